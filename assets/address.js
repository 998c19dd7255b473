// The address names the view, as in #records or #lab/certificate, so that Back and bookmarks work.
// A link may carry a scenario instead: #scenario=1.<data>, followed by &present=<sliders> for a presentation.
window.Address = (() => {
  const VIEWS = ["lab", "present", "records", "sweeps"];
  const FIRST_TAB = "estimates";
  const page = () => location.pathname + location.search; // the address without its fragment
  const isTab = (name) => /^\w+$/.test(name ?? "") && document.querySelector(`.tab-${name}`);

  function fragmentOf(view, tab) {
    if (view !== "lab") return `#${view}`;
    return tab === FIRST_TAB ? "" : `#lab/${tab}`;
  }

  // Take any link out of the address, and return it. Left there, it would replace the user's edits at the next reload.
  function takeLink() {
    if (!location.hash.startsWith("#scenario=")) return null;
    const [fragment, sliders] = location.hash.split("&present=");
    const presents = sliders !== undefined;
    history.replaceState(null, "", page() + (presents ? "#present" : ""));
    if (presents) {
      const decoded = new URLSearchParams(`keys=${sliders}`).get("keys"); // this never throws on a link cut short
      window.Sliders.pin(decoded.split(","));
    }
    window.Stage.dropGhost();
    return { fragment, presents, at: Date.now() };
  }

  function goToAddress() {
    const [view, tab] = location.hash.slice(1).split("/");
    const shown = VIEWS.includes(view) ? view : "lab";
    window.dash_clientside.set_props("view", { value: shown });
    if (shown === "lab") window.dash_clientside.set_props("results", { value: isTab(tab) ? tab : FIRST_TAB });
  }

  // Returns the link that the page was opened with, if any.
  function start() {
    window.onpopstate = () => {
      const link = takeLink();
      if (link) window.dash_clientside.set_props("link-opened", { data: link });
      goToAddress();
    };
    const link = takeLink();
    if (location.hash) setTimeout(goToAddress);
    return link;
  }

  // Show a view, and give it an entry in the browser's history.
  function show(view, tab) {
    document.documentElement.dataset.view = view;
    const viewName = view[0].toUpperCase() + view.slice(1);
    document.title = view === "lab" ? "Delay Lab" : `${viewName} - Delay Lab`;
    if (view === "present" && tab !== FIRST_TAB) window.dash_clientside.set_props("results", { value: FIRST_TAB });
    const fragment = fragmentOf(view, tab);
    const present = location.hash === "#lab" ? "" : location.hash;
    if (fragment !== present) history.pushState(null, "", page() + fragment);
  }

  function linkTo(fragment) {
    const link = location.origin + location.pathname + fragment;
    if (document.documentElement.dataset.view !== "present") return link;
    const sliders = window.Sliders.presented().map(encodeURIComponent).join();
    return `${link}&present=${sliders}`;
  }

  function pressMainButton() {
    const buttons = [...document.querySelectorAll("button.main")];
    const visible = buttons.find((button) => button.offsetParent);
    visible?.click();
  }

  // Ctrl+Enter presses the main button of the view.
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    setTimeout(pressMainButton);
  });

  document.documentElement.dataset.view = "lab";
  return { start, show, linkTo };
})();
