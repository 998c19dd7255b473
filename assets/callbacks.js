// The callbacks that run in the browser, because they are too frequent or too small for a trip to the server.
window.dash_clientside = window.dash_clientside || {};
window.dash_clientside.lab = (() => {
  const dash = window.dash_clientside;
  let isEditorStarted = false;

  // Changes at a job's turning points only: its first points, the end of its listening, each continuation, and its end.
  const milestone = (status) => (status ? [status.id, status.stage, status.state, status.rows > 0, status.listening].join() : "");

  // After New, the user can type at once.
  function focusBlankEquations() {
    const box = document.querySelector(".large textarea");
    if (box && !box.value && !box.hasHadFocus) box.focus();
    if (box) box.hasHadFocus = !box.value;
  }

  return {
    same: (value) => value,
    nothing: () => null,

    recordTyping: () => void window.Draft.noteEdit(dash.callback_context.inputs_list.at(-1)),

    editorAction(link, ...others) {
      const draft = others.at(-1);
      if (!isEditorStarted) {
        isEditorStarted = true;
        return link ? { action: "link-opened", value: link } : {};
      }
      const [{ value } = {}] = dash.callback_context.triggered;
      const id = dash.callback_context.triggered_id;
      if (!value || (id === "mode" && value === draft?.mode)) return dash.no_update;
      window.Draft.record();
      return { action: id.type ?? id, key: id.key ?? "", value, at: Date.now() };
    },

    followDraft(draft, sections) {
      if (!draft) return dash.no_update;
      window.Stage.describe(window.Sliders.draft() ?? draft);
      setTimeout(focusBlankEquations, 50);
      return [draft.mode, sections.includes("input") ? draft : dash.no_update];
    },

    followLinks: () => window.Address.start(),
    showView: (view, tab) => void window.Address.show(view, tab),

    showLink({ fragment }) {
      const address = window.Address.linkTo(fragment);
      return [address, address, true];
    },

    followRun: (run, logTime) => void window.Stage.follow(run, logTime),
    followFit(fit) {
      window.Live.follow("fit", fit?.id);
      if (fit) setTimeout(() => document.getElementById("fit-progress").scrollIntoView({ block: "start" }), 400);
    },
    followSweep: (sweep) => void window.Live.follow("sweep", sweep?.id),

    runControls(status, run) {
      const active = Boolean(status) && window.Live.isActive(status);
      const resumable = status?.rows > 0 && !active && status.state !== "diverged";
      return [!active && !run?.overlays?.some(window.Live.isGoing), !resumable, !(status?.rows > 0)];
    },

    runProgress(status, tab, lastMilestone, lastDetail, refreshes) {
      const turned = milestone(status) !== lastMilestone;
      const due = turned || tab !== lastDetail?.tab || (refreshes[tab] === "always" && status?.version !== lastDetail.version);
      if (!refreshes[tab] && lastDetail?.tab) dash.set_props("run-detail", { data: {} });
      const shows = status?.rows ? "run" : status?.verdict ? "certificate" : "nothing";
      const detail = refreshes[tab] && due ? { tab, id: status?.id, version: status?.version } : dash.no_update;
      return [turned ? milestone(status) : dash.no_update, detail, shows];
    },

    jobProgress(status, last) {
      const active = Boolean(status) && window.Live.isActive(status);
      const due = milestone(status) !== last?.milestone || Date.now() - last.at > 800;
      return [due ? { milestone: milestone(status), at: Date.now() } : dash.no_update, !active];
    },

    continuedTo({ duration }, toml) {
      dash.set_props({ type: "field", key: "run.duration" }, { value: String(duration) });
      dash.set_props("toml", { value: toml?.replace(/^(\s*duration\s*=\s*)[^\s#]+/m, `$1${duration}`) });
    },
  };
})();
