// The callbacks that run in the browser, because they are too frequent or too small for a trip to the server.
window.dash_clientside = window.dash_clientside || {};
window.dash_clientside.lab = (() => {
  const dash = window.dash_clientside;
  const DETAIL_TABS = ["map", "excitation", "table"];

  // Changes at a job's turning points only: its first points, the end of its listening, each continuation, and its end.
  const milestone = (status) => (status ? [status.id, status.stage, status.state, status.rows > 0, status.listening].join() : "");

  return {
    same: (value) => value,
    nothing: () => null,

    recordTyping(toml, _fields, _choices, draft) {
      if (!draft) return dash.no_update;
      const fields = dash.callback_context.inputs_list.slice(1).flat();
      const changed = fields.filter(({ id, value }) => String(value ?? "") !== String(draft.text[id.key] ?? ""));
      const typed = draft.mode === "toml" && fields.length ? toml ?? "" : draft.toml;
      if (!changed.length && typed === draft.toml) return dash.no_update;
      return { ...draft, toml: typed, text: { ...draft.text, ...Object.fromEntries(changed.map(({ id, value }) => [id.key, value])) } };
    },

    editorMode: (draft) => draft?.mode ?? "form",

    followLinks() {
      // Left in the address, a link would replace the user's edits at the next reload.
      const take = () => {
        const fragment = location.hash;
        history.replaceState(null, "", location.pathname + location.search);
        return fragment.startsWith("#scenario=") ? { fragment, at: Date.now() } : null;
      };
      window.onhashchange = () => dash.set_props("link-opened", { data: take() });
      return take();
    },

    showLink({ fragment }) {
      const address = location.origin + location.pathname + fragment;
      return [address, address, true];
    },

    followRun: (run) => void window.Live.follow("run", run?.id),
    followFit(fit) {
      window.Live.follow("fit", fit?.id);
      if (fit) setTimeout(() => document.getElementById("fit-progress").scrollIntoView({ block: "start" }), 400);
    },
    followSweep: (sweep) => void window.Live.follow("sweep", sweep?.id),

    runControls(status, settings, run) {
      const active = Boolean(status) && window.Live.isActive(status);
      const resumable = status?.rows > 0 && !active && status.state !== "diverged";
      const fresh = !run || !settings || settings === run.print;
      return [!active && !run?.overlays?.some(window.Live.isGoing), !resumable, !(status?.rows > 0), fresh];
    },

    runProgress(status, tab, lastMilestone, lastDetail) {
      const turned = milestone(status) !== lastMilestone;
      const due = turned || tab !== lastDetail?.tab || status?.version !== lastDetail.version;
      const shows = status?.rows ? "run" : status?.verdict ? "certificate" : "nothing";
      const detail = DETAIL_TABS.includes(tab) && due ? { tab, version: status?.version } : dash.no_update;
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

// What was typed in the instant before a reload has not reached the stored draft yet.
window.addEventListener("pagehide", () => {
  const draft = JSON.parse(sessionStorage.getItem("draft"));
  const fields = document.querySelectorAll('[id$=\'"type":"field"}\']');
  if (!draft || !fields.length) return;
  for (const field of fields) draft.text[JSON.parse(field.id).key] = field.value;
  if (draft.mode === "toml") draft.toml = document.getElementById("toml").value;
  sessionStorage.setItem("draft", JSON.stringify(draft));
});
