// Fills every element that has a data-mathml attribute with that markup, which the server made from parsed formulas.
(() => {
  const filled = new WeakMap();

  function fill() {
    for (const place of document.querySelectorAll("[data-mathml]")) {
      if (filled.get(place) === place.dataset.mathml) continue;
      filled.set(place, place.dataset.mathml);
      place.innerHTML = place.dataset.mathml;
    }
  }

  new MutationObserver((changes) => {
    if (changes.some((change) => !change.target.closest?.(".plot, .progress"))) fill();
  }).observe(document.documentElement, { subtree: true, childList: true, attributeFilter: ["data-mathml"] });
})();
