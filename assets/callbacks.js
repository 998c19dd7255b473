// The callbacks that run in the browser, because they are too frequent or too small for a trip to the server.
window.dash_clientside = window.dash_clientside || {};
window.dash_clientside.lab = (() => {
  const dash = window.dash_clientside;
  const DETAIL_TABS = { map: "always", excitation: "always", table: "always", certificate: "at milestones", design: "at milestones" };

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

    recordTyping(toml, _fields, _choices, draft) {
      if (!draft) return dash.no_update;
      const fields = dash.callback_context.inputs_list.slice(1).flat();
      const changed = fields.filter(({ id, value }) => String(value ?? "") !== String(draft.text[id.key] ?? ""));
      const typed = draft.mode === "toml" && fields.length ? toml ?? "" : draft.toml;
      if (!changed.length && typed === draft.toml) return dash.no_update;
      for (const notice of ["refusal", "editor-notice", "mode-notice"]) {
        if (document.getElementById(notice).firstChild) dash.set_props(notice, { children: null });
      }
      return { ...draft, toml: typed, text: { ...draft.text, ...Object.fromEntries(changed.map(({ id, value }) => [id.key, value])) } };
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

    runProgress(status, tab, lastMilestone, lastDetail) {
      const turned = milestone(status) !== lastMilestone;
      const due = turned || tab !== lastDetail?.tab || (DETAIL_TABS[tab] === "always" && status?.version !== lastDetail.version);
      if (!DETAIL_TABS[tab] && lastDetail?.tab) dash.set_props("run-detail", { data: {} });
      const shows = status?.rows ? "run" : status?.verdict ? "certificate" : "nothing";
      const detail = DETAIL_TABS[tab] && due ? { tab, id: status?.id, version: status?.version } : dash.no_update;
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
