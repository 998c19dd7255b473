// Sliders. A move goes straight to the server; Dash, which is slow, hears of it once the hand has rested or left.
window.Sliders = (() => {
  const PATIENCE = 350; // ms that a trial may take to show before the next value cancels it
  const REST = 2000; // ms without a move, after which Dash is told; sooner if it has a tab of details to draw
  const USUALLY_PRESENTED = 6;
  const started = new Set(); // the ids of the trials that sliders have started
  const wanted = new Map(); // key -> the value that is still to be tried
  let unsaved = null; // the draft and the run that the editor has not been told of
  let isSending = false;
  let isHeld = false;
  let restTimer;

  const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));
  const figure = (value) => String(Number(value.toPrecision(4)));
  const rows = () => [...document.querySelectorAll("#sliders .slider")];
  const pinned = () => JSON.parse(sessionStorage.getItem("pinned") ?? "[]");
  const isOnCurves = () => [...document.querySelectorAll(".results [data-curve]")].some((plot) => plot.offsetParent && plot.dataset.curve !== "functional");
  const isBusy = () => isSending || wanted.size > 0;

  function valueOf(row) {
    const position = row.querySelector("input").valueAsNumber;
    return row.slider.is_logarithmic ? Number((10 ** position).toPrecision(2)) : Number(position.toPrecision(10));
  }

  function showValue(row, value) {
    row.querySelector(".value").textContent = figure(value);
    row.querySelector("input").setAttribute("aria-valuetext", figure(value));
  }

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function build(slider) {
    const input = element("input", { type: "range", ariaLabel: `Slider of ${slider.label}` });
    const pin = element("button", { className: "pin", title: "Show in Present", ariaLabel: `Present ${slider.label}` });
    const name = element("span", { className: "name", title: slider.label }, slider.label);
    return element("div", { className: "slider" }, name, element("span", { className: "value" }), pin, input);
  }

  // A slider keeps its ends while its own hand moves it, and gets wider ones on being left at one of them.
  function update(row, slider) {
    const input = row.querySelector("input");
    const scale = slider.is_logarithmic ? Math.log10 : Number;
    const isOwnMove = row.slider && (isBusy() || isHeld || valueOf(row) === slider.value);
    const isAtEnd = [input.min, input.max].includes(input.value) && slider.value !== 0;
    if (isOwnMove && (isBusy() || isHeld || !isAtEnd)) return;
    row.slider = slider;
    Object.assign(input, { min: scale(slider.low), max: scale(slider.high), step: slider.step });
    input.value = scale(slider.value);
    showValue(row, slider.value);
  }

  function presented() {
    const keys = rows().map((row) => row.slider.key);
    const chosen = keys.filter((key) => pinned().includes(key));
    return chosen.length ? chosen : keys.slice(0, USUALLY_PRESENTED);
  }

  function showPins() {
    const onStage = presented();
    for (const row of rows()) {
      row.querySelector(".pin").ariaPressed = pinned().includes(row.slider.key);
      row.classList.toggle("presented", onStage.includes(row.slider.key));
    }
  }

  function show(sliders) {
    const box = document.getElementById("sliders");
    if (box.sliders === sliders) return;
    box.sliders = sliders;
    const keys = sliders.map(({ key, group }) => `${group} ${key}`).join();
    if (box.keys !== keys) {
      box.keys = keys;
      const heading = (slider, i) => (slider.group === sliders[i - 1]?.group ? [] : [element("p", { className: "group" }, slider.group)]);
      box.replaceChildren(...sliders.flatMap((slider, i) => [...heading(slider, i), build(slider)]));
    }
    rows().forEach((row, i) => {
      update(row, sliders[i]);
      Object.assign(row.querySelector(".name"), { textContent: sliders[i].label, title: sliders[i].label });
      row.querySelector("input").ariaLabel = `Slider of ${sliders[i].label}`;
    });
    showPins();
  }

  function pin(keys) {
    sessionStorage.setItem("pinned", JSON.stringify(keys));
    showPins();
  }

  function save() {
    clearTimeout(restTimer);
    if (!unsaved || isBusy()) return;
    const { draft, run } = unsaved;
    unsaved = null;
    window.Draft.replace(draft);
    if (run) window.dash_clientside.set_props("run", { data: run });
    window.Live.hush(false);
  }

  // A trial that still waits its turn on a busy server is not cancelled, or none would ever be computed.
  async function overdue(id) {
    do await sleep(PATIENCE);
    while (window.Live.isWaiting(id));
  }

  async function send() {
    if (isSending) return;
    isSending = true;
    clearTimeout(restTimer);
    window.Live.hush(true);
    try {
      for (const [key, value] of wanted) {
        wanted.delete(key);
        const trial = await window.Stage.tryValue(unsaved?.draft ?? window.Draft.current(), key, value);
        if (trial.draft) unsaved = { draft: trial.draft, run: trial.run ?? unsaved?.run };
        if (trial.draft) window.Draft.preview(trial.draft);
        if (trial.run) started.add(trial.run.id);
        if (trial.run) await Promise.race([trial.arrival, overdue(trial.run.id)]);
      }
    } catch {
      wanted.clear();
      window.Live.complain("run");
    }
    isSending = false;
    if (unsaved) restTimer = setTimeout(save, isOnCurves() ? REST : 0);
    else window.Live.hush(false);
  }

  document.addEventListener("input", (event) => {
    const row = event.target.closest(".slider");
    if (!row) return;
    if (!isHeld && !isBusy()) window.Stage.keepGhost();
    showValue(row, valueOf(row));
    wanted.set(row.slider.key, valueOf(row));
    send();
  });

  document.addEventListener("pointerdown", (event) => {
    isHeld = event.target.matches(".slider input");
    if (isHeld) window.Stage.keepGhost();
    else save();
  });
  for (const type of ["focusin", "pointerover"]) {
    document.addEventListener(type, (event) => isHeld || event.target.closest("#sliders, .plot") || save());
  }
  for (const type of ["pointerup", "pointercancel"]) document.addEventListener(type, () => (isHeld = false));
  document.addEventListener("keydown", (event) => (event.target.closest(".slider") && event.key !== "Enter") || save(), true);

  document.addEventListener("click", (event) => {
    const key = event.target.matches(".slider .pin") && event.target.parentNode.slider.key;
    if (key) pin(pinned().includes(key) ? pinned().filter((each) => each !== key) : [...pinned(), key]);
  });

  return { show, pin, presented, isBusy, hasStarted: (id) => started.has(id), draft: () => unsaved?.draft };
})();
