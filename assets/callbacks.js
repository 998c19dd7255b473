// The callbacks that run in the browser, because they are too frequent or too small for a trip to the server.
// Their inputs and outputs are listed where layouts/ registers each, by `script(name)`.
window.dash_clientside = window.dash_clientside || {};
window.dash_clientside.lab = (() => {
  const FOCUS_DELAY = 50; // ms, in which Dash draws the new form
  const SCROLL_DELAY = 400; // ms, in which a new fit's progress bar appears
  const JOB_REDRAW_PAUSE = 800; // ms between two drawings of a fit or a sweep that is going; each asks the server
  const TOML_DURATION = /^(\s*duration\s*=\s*)[^\s#]+/m;
  const dash = window.dash_clientside;
  let isEditorStarted = false;

  const isActive = (status) => Boolean(status) && window.Live.isActive(status);

  // After New, the user can type at once.
  function focusBlankEquations() {
    const box = document.querySelector(".large textarea");
    if (!box) return;
    const isBlank = !box.value;
    if (isBlank && !box.wasBlank) box.focus();
    box.wasBlank = isBlank;
  }

  // Dash may report several changes in one call, and the user's need not be the first of them.
  function userAction(draft) {
    for (const { prop_id: property, value } of dash.callback_context.triggered) {
      const name = property.slice(0, property.lastIndexOf("."));
      const isModeOfDraft = name === "mode" && value === draft?.mode; // the server set it, not the user
      if (!value || isModeOfDraft) continue;
      const { type, key } = name.startsWith("{") ? JSON.parse(name) : { type: name, key: "" };
      return { action: type, key, value, at: Date.now() };
    }
    return null;
  }

  // What the results have to show, for the style sheet.
  function contentOf(status) {
    if (status?.rows) return "run";
    return status?.verdict ? "certificate" : "nothing";
  }

  return {
    same: (value) => value,
    nothing: () => null,

    recordTyping() {
      const choiceFields = dash.callback_context.inputs_list.at(-1);
      window.Draft.noteEdit(choiceFields);
    },

    // What the user did to the editor. The first call is the page's loading, perhaps with a link.
    editorAction(link, ...others) {
      const isLoading = !isEditorStarted;
      isEditorStarted = true;
      if (isLoading && link) return { action: "link-opened", value: link };
      const draft = others.at(-1);
      const action = userAction(draft);
      if (!action) return isLoading ? {} : dash.no_update;
      window.Draft.record();
      return action;
    },

    // The input is previewed only while its section is open.
    followDraft(draft, openSections) {
      if (!draft) return dash.no_update;
      window.Stage.describe(window.Sliders.draft() ?? draft);
      setTimeout(focusBlankEquations, FOCUS_DELAY);
      const previewed = openSections.includes("input") ? draft : dash.no_update;
      return [draft.mode, previewed];
    },

    followLinks: () => window.Address.start(),

    showView(view, tab) {
      window.Address.show(view, tab);
    },

    showLink({ fragment }) {
      const address = window.Address.linkTo(fragment);
      const isDialogOpen = true;
      return [address, address, isDialogOpen];
    },

    followRun(run, logTime) {
      window.Stage.follow(run, logTime);
    },

    followFit(fit) {
      window.Live.follow("fit", fit?.id);
      if (!fit) return;
      setTimeout(() => document.getElementById("fit-progress").scrollIntoView({ block: "start" }), SCROLL_DELAY);
    },

    followSweep(sweep) {
      window.Live.follow("sweep", sweep?.id);
    },

    // Whether Stop, Continue and Export are disabled.
    runControls(status, run) {
      const hasPoints = status?.rows > 0;
      const canStop = isActive(status) || run?.overlays?.some(window.Live.isGoing);
      const canContinue = hasPoints && !isActive(status) && status.state !== "diverged";
      return [!canStop, !canContinue, !hasPoints];
    },

    // A new milestone, a request to draw the tab in view, and what there is to show.
    // `refreshes` says when to draw each tab that the server draws.
    runProgress(status, tab, lastMilestone, lastDetail, refreshes) {
      const milestone = window.Live.milestone(status);
      const isNewMilestone = milestone !== lastMilestone;
      let detail = dash.no_update;
      if (refreshes[tab]) {
        const isNewTab = tab !== lastDetail?.tab;
        const hasAdvanced = refreshes[tab] === "always" && status?.version !== lastDetail?.version;
        if (isNewMilestone || isNewTab || hasAdvanced) detail = { tab, id: status?.id, version: status?.version };
      } else if (lastDetail?.tab) {
        dash.set_props("run-detail", { data: {} }); // so that the last tab is drawn afresh on coming back to it
      }
      return [isNewMilestone ? milestone : dash.no_update, detail, contentOf(status)];
    },

    // A tick whenever a fit or a sweep should be drawn again, and whether its Stop is disabled.
    jobProgress(status, lastTick) {
      const milestone = window.Live.milestone(status);
      const isDue = milestone !== lastTick?.milestone || Date.now() - lastTick.at > JOB_REDRAW_PAUSE;
      const tick = isDue ? { milestone, at: Date.now() } : dash.no_update;
      return [tick, !isActive(status)];
    },

    // Write the duration that Continue chose into both editors.
    continuedTo({ duration }, toml) {
      dash.set_props({ type: "field", key: "run.duration" }, { value: String(duration) });
      dash.set_props("toml", { value: toml?.replace(TOML_DURATION, `$1${duration}`) });
    },
  };
})();
