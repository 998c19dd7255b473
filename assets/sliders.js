// Sliders. A move goes straight to the server; Dash, which is slow, is told once the user pauses or leaves.
window.Sliders = (() => {
  const PATIENCE = 350; // ms that a trial may take to show before the next value cancels it
  const REST = 2000; // ms without a move, after which Dash is told; sooner if it has a tab of details to draw
  const USUALLY_PRESENTED = 6; // sliders in Present when none is starred
  const SHOWN_DIGITS = 4; // significant ones, beside a slider
  const LOGARITHMIC_DIGITS = 2; // so that a gain is a round number
  const LINEAR_DIGITS = 10; // which drops only the rounding noise of a sum of steps
  const started = new Set(); // the ids of the trials that sliders have started
  const wanted = new Map(); // key -> the value that is still to be tried
  let unsaved = null; // the draft and the run that the editor has not been told of
  let isSending = false;
  let isHeld = false; // by the pointer
  let restTimer;

  const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));
  const rounded = (value, digits) => Number(value.toPrecision(digits));
  const rows = () => [...document.querySelectorAll("#sliders .slider")];
  const pinned = () => JSON.parse(sessionStorage.getItem("pinned") ?? "[]");
  const isBusy = () => isSending || wanted.size > 0;

  // Whether the tab in view has only live curves, which need nothing from Dash. V shares its tab with the certificate.
  function showsOnlyCurves() {
    const plots = [...document.querySelectorAll(".results [data-curve]")];
    return plots.some((plot) => plot.offsetParent && plot.dataset.curve !== "functional");
  }

  function valueOf(row) {
    const position = row.querySelector("input").valueAsNumber;
    if (row.slider.is_logarithmic) return rounded(10 ** position, LOGARITHMIC_DIGITS);
    return rounded(position, LINEAR_DIGITS);
  }

  function showValue(row, value) {
    const text = String(rounded(value, SHOWN_DIGITS));
    row.querySelector(".value").textContent = text;
    row.querySelector("input").setAttribute("aria-valuetext", text);
  }

  function showLabel(row, label) {
    const name = row.querySelector(".name");
    name.textContent = label;
    name.title = label;
    row.querySelector("input").ariaLabel = `Slider of ${label}`;
  }

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function newRow(slider) {
    const name = element("span", { className: "name" });
    const value = element("span", { className: "value" });
    const pin = element("button", { className: "pin", title: "Show in Present", ariaLabel: `Present ${slider.label}` });
    const input = element("input", { type: "range" });
    return element("div", { className: "slider" }, name, value, pin, input);
  }

  // A row for each slider, and a heading before each group.
  function newRows(sliders) {
    const elements = [];
    let group;
    for (const slider of sliders) {
      if (slider.group !== group) elements.push(element("p", { className: "group" }, slider.group));
      group = slider.group;
      elements.push(newRow(slider));
    }
    return elements;
  }

  // A slider keeps its ends while the user moves it, and gets wider ones on being left at one of them.
  function staysAsItIs(row, slider) {
    if (!row.slider) return false;
    if (isBusy() || isHeld) return true;
    const input = row.querySelector("input");
    const isAtEnd = [input.min, input.max].includes(input.value) && slider.value !== 0;
    return valueOf(row) === slider.value && !isAtEnd;
  }

  function update(row, slider) {
    showLabel(row, slider.label);
    if (staysAsItIs(row, slider)) return;
    row.slider = slider;
    const positionOf = slider.is_logarithmic ? Math.log10 : Number;
    const input = row.querySelector("input");
    input.min = positionOf(slider.low);
    input.max = positionOf(slider.high);
    input.step = slider.step;
    input.value = positionOf(slider.value);
    showValue(row, slider.value);
  }

  // The keys of the sliders that Present shows.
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

  // The rows are made anew only for another set of sliders, so that a drag is never cut short.
  function show(sliders) {
    const box = document.getElementById("sliders");
    if (box.sliders === sliders) return;
    box.sliders = sliders;
    const keys = sliders.map(({ key, group }) => `${group} ${key}`).join();
    if (box.keys !== keys) {
      box.keys = keys;
      box.replaceChildren(...newRows(sliders));
    }
    rows().forEach((row, i) => update(row, sliders[i]));
    showPins();
  }

  function pin(keys) {
    sessionStorage.setItem("pinned", JSON.stringify(keys));
    showPins();
  }

  function togglePin(key) {
    const keys = pinned();
    pin(keys.includes(key) ? keys.filter((each) => each !== key) : [...keys, key]);
  }

  // Tell Dash of the draft and the run that the sliders have led to.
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

  // Try one value, and wait until its run is on show or overdue.
  async function sendValue(key, value) {
    const draft = unsaved?.draft ?? window.Draft.current();
    const trial = await window.Stage.tryValue(draft, key, value);
    if (trial.draft) {
      unsaved = { draft: trial.draft, run: trial.run ?? unsaved?.run };
      window.Draft.preview(trial.draft);
    }
    if (trial.run) {
      started.add(trial.run.id);
      await Promise.race([trial.arrival, overdue(trial.run.id)]);
    }
  }

  // Try the wanted values one at a time. The loop also meets those that are added while it waits.
  async function send() {
    if (isSending) return;
    isSending = true;
    clearTimeout(restTimer);
    window.Live.hush(true);
    try {
      for (const [key, value] of wanted) {
        wanted.delete(key);
        await sendValue(key, value);
      }
    } catch {
      wanted.clear();
      window.Live.complain("run");
    }
    isSending = false;
    if (unsaved) restTimer = setTimeout(save, showsOnlyCurves() ? REST : 0);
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

  function release() {
    isHeld = false;
  }
  document.addEventListener("pointerup", release);
  document.addEventListener("pointercancel", release);

  // Dash must know the draft before the user reaches anything else that reads it.
  function saveOnLeaving(event) {
    if (!isHeld && !event.target.closest("#sliders, .plot")) save();
  }
  document.addEventListener("focusin", saveOnLeaving);
  document.addEventListener("pointerover", saveOnLeaving);

  function saveOnOtherKey(event) {
    const isForSlider = event.target.closest(".slider") && event.key !== "Enter";
    if (!isForSlider) save();
  }
  document.addEventListener("keydown", saveOnOtherKey, { capture: true });

  document.addEventListener("click", (event) => {
    if (event.target.matches(".slider .pin")) togglePin(event.target.parentNode.slider.key);
  });

  return { show, pin, presented, isBusy, hasStarted: (id) => started.has(id), draft: () => unsaved?.draft };
})();
