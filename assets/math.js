// Fills every element that has a data-mathml attribute with that markup, which the server made from parsed formulas.
(() => {
  const filled = new WeakMap(); // element -> the markup that it holds

  function fill() {
    for (const place of document.querySelectorAll("[data-mathml]")) {
      if (filled.get(place) === place.dataset.mathml) continue;
      filled.set(place, place.dataset.mathml);
      place.innerHTML = place.dataset.mathml;
    }
  }

  // Plots and progress bars change all the time, and hold no mathematics.
  const mayHoldMath = (change) => !change.target.closest?.(".plot, .progress");
  const observer = new MutationObserver((changes) => {
    if (changes.some(mayHoldMath)) fill();
  });
  observer.observe(document.documentElement, { subtree: true, childList: true, attributeFilter: ["data-mathml"] });
})();
