// The Lab's answer: the two equations, the verdict and the live figures. They follow the draft and the run on show.
window.Stage = (() => {
  const ANSWER_PAUSE = 250; // ms between two answers about a run that is going
  const CROWDED = 110; // characters in the plant's equations, past which a presentation sets them smaller
  const GHOST_STYLE = { opacity: 0.28, showlegend: false, hoverinfo: "skip" }; // visible, but clearly not the present
  const NOT_IDENTIFIED = '<p class="hint">Appears here as the run goes.</p>';
  const NONE_IDENTIFIED = '<p class="hint">This run gave no model.</p>';
  const STALE = "The settings have changed since these results.";
  const LONG = "This run is long, so it waits for you to press Run.";
  const written = new WeakMap(); // element -> its HTML

  let valid = {}; // the latest description of a draft that had no problem
  let latest = null; // the latest description of any draft
  let describedDraft = ""; // the JSON of the draft that was last asked about
  let questions = 0; // counts the descriptions asked for, so that a late one is dropped
  let shown = { run: null, figures: {}, answer: {} };
  let ghost = null; // what was on show before a slider moved
  let awaited = null; // a trial that takes the stage once it has points
  let wasLeftToRun = false; // a slider has moved, and did not start the run
  let logTime = false;

  // GET a route of layouts/web/stage.py, or POST a body of JSON to it.
  async function ask(path, body) {
    const options = body ? { method: "POST", headers: { "Content-Type": "application/json" }, body } : {};
    const response = await fetch(window.Live.url(`api/${path}`), options);
    if (!response.ok) throw new Error(`${path}: ${response.status}`);
    return response.json();
  }

  function write(id, html) {
    const place = document.getElementById(id);
    if (!place || written.get(place) === html) return;
    written.set(place, html);
    place.innerHTML = html;
  }

  // A figure's JSON, with faded copies of the ghost's curves if that had the same figure.
  function withGhost(name, text) {
    if (!text || !ghost?.figures[name]) return text;
    const figure = JSON.parse(text);
    const earlier = JSON.parse(ghost.figures[name]);
    if (figure.layout.title.text !== earlier.layout.title.text) return text;
    const curves = earlier.data.filter((trace) => trace.meta.job === ghost.run.id && trace.meta.colour !== "faint");
    for (const trace of curves) {
      const meta = { ...trace.meta, isGhost: true };
      figure.data.push({ ...trace, ...GHOST_STYLE, meta });
    }
    return JSON.stringify(figure);
  }

  // Whether the run on show has other settings than the draft, by their fingerprints.
  const isStale = () => Boolean(shown.run && latest && latest.print !== shown.run.print);

  function renderText() {
    const answer = isStale() ? {} : shown.answer;
    const withoutModel = shown.answer.hasEnded ? NONE_IDENTIFIED : NOT_IDENTIFIED;
    const summary = answer.summary ?? valid.theorem;
    write("heading", valid.heading ?? "");
    write("model-preview", latest.model ?? valid.model ?? "");
    write("equation", answer.plant ?? valid.plant ?? "");
    write("identified", shown.answer.identified || withoutModel);
    write("problems", latest.problems ?? "");
    write("summary", latest.problems ? "" : summary);
  }

  function renderRemarks() {
    const remarks = [];
    if (isStale()) remarks.push(STALE);
    if (wasLeftToRun) remarks.push(LONG);
    write("stale", remarks.join(" "));
    document.getElementById("stale").hidden = remarks.length === 0 || Boolean(latest.problems);
  }

  // The style sheets read these, to hide fields, dim results and choose sizes.
  function renderFlags() {
    Object.assign(document.documentElement.dataset, {
      lawKeys: valid.lawKeys ?? "forgetting",
      model: valid.isMatrices ? "matrices" : "equations",
      crowded: document.getElementById("equation").textContent.length > CROWDED,
      stale: isStale(),
      flawed: Boolean(latest.problems),
    });
  }

  // Before any run, the figures are the draft's, with its true values alone.
  function renderFigures() {
    const hasCurves = Object.keys(shown.figures).length > 0;
    for (const plot of document.querySelectorAll("[data-curve]")) {
      const name = plot.dataset.curve;
      const figure = hasCurves ? withGhost(name, shown.figures[name]) : valid.figures?.[name];
      const text = figure ?? "";
      if (plot.dataset.figure !== text) plot.dataset.figure = text;
    }
  }

  function render() {
    if (!latest) return;
    renderText();
    renderRemarks();
    renderFlags();
    renderFigures();
    window.Sliders.show(valid.sliders ?? []);
  }

  function adopt(description) {
    const hasLeftExample = latest?.isExample && !description.isExample;
    if (hasLeftExample) window.dash_clientside.set_props("example", { value: null });
    latest = description;
    if (!description.problems || description.isBlank) valid = description;
  }

  // Ask what a draft says, and show that.
  async function describe(draft) {
    const body = JSON.stringify(draft);
    if (window.Sliders.isBusy()) return;
    if (body === describedDraft) return render(); // the forms may have been drawn again
    describedDraft = body;
    questions += 1;
    const question = questions;
    try {
      const description = await ask("description", body);
      if (question !== questions) return;
      adopt(description);
      render();
    } catch {
      describedDraft = ""; // the next edit asks again
    }
  }

  // Ask for the equations and the verdict of the run on show, with one request at a time.
  async function refreshAnswer() {
    const stage = shown;
    stage.isOutdated = true;
    if (stage.isAsking || !stage.run) return;
    stage.isAsking = true;
    while (stage.isOutdated && stage === shown) {
      stage.isOutdated = false;
      stage.answer = await ask(`answers/${stage.run.id}`).catch(() => stage.answer);
      render();
      if (window.Live.isGoing(stage.run.id)) await new Promise((wake) => setTimeout(wake, ANSWER_PAUSE));
    }
    stage.isAsking = false;
  }

  // Show the run that Dash's store names, or none.
  async function follow(run, isLogarithmic) {
    const isSlidersTrial = run?.isTrial && window.Sliders.hasStarted(run.id);
    const isSameAxis = Boolean(isLogarithmic) === logTime;
    if (isSlidersTrial && isSameAxis && shown.run?.isTrial) return; // Dash only echoes what a slider has shown
    logTime = Boolean(isLogarithmic);
    if (!run?.isTrial) ghost = null;
    awaited = null;
    wasLeftToRun = false;
    const isSame = run && run.id === shown.run?.id;
    const stage = { run, figures: run ? shown.figures : {}, answer: isSame ? shown.answer : {} };
    shown = stage;
    window.Live.follow("run", run?.id);
    render();
    if (!run) return;
    refreshAnswer();
    const ids = [run.id, ...(run.overlays ?? [])];
    const query = ids.map((id) => `run=${id}`);
    if (logTime) query.push("log");
    stage.figures = await ask(`figures?${query.join("&")}`).catch(() => ({}));
    render();
  }

  // Live calls this whenever the status of the run that it follows has changed.
  function onStatus(id, status) {
    const hasSomethingToShow = status.rows > 0 || !window.Live.isActive(status);
    if (awaited?.run.id === id && hasSomethingToShow) {
      const answer = { ...shown.answer, plant: undefined }; // the last verdict stays until the next, to avoid flicker
      shown = { run: awaited.run, figures: awaited.figures, answer };
      adopt(awaited.description);
      awaited.arrived();
      awaited = null;
      render();
    }
    if (shown.run?.id === id) refreshAnswer();
  }

  // Move a slider. Returns the new draft and run, and `arrival`, which is fulfilled when that run takes the stage.
  async function tryValue(draft, key, value) {
    const keep = [shown.run?.id, ghost?.run.id].filter(Boolean);
    const trial = await ask("trials", JSON.stringify({ draft, key, value, keep, log_time: logTime }));
    questions += 1;
    describedDraft = JSON.stringify(trial.draft);
    wasLeftToRun = Boolean(trial.description && !trial.run);
    if (trial.refusal) adopt({ problems: trial.refusal });
    else if (!trial.run) adopt(trial.description);
    if (!trial.run) {
      render();
      return trial;
    }
    const arrival = new Promise((arrived) => {
      awaited = { ...trial, arrived };
    });
    window.Live.follow("run", trial.run.id);
    return { ...trial, arrival };
  }

  function keepGhost() {
    if (shown.run && window.Live.rows(shown.run.id)) ghost = shown;
  }

  function dropGhost() {
    ghost = null;
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-hint]");
    if (!button) return;
    keepGhost();
    const hint = button.dataset.hint === "" ? null : Number(button.dataset.hint);
    window.dash_clientside.set_props("hint", { data: { example: button.dataset.example, hint, at: Date.now() } });
  });

  return { describe, follow, onStatus, tryValue, keepGhost, dropGhost };
})();
