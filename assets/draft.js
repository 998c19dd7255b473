// The editor's draft as the scripts see it. Telling Dash of an edit is slow, so that waits for a pause in the typing.
window.Draft = (() => {
  const PAUSE = 250; // ms
  const NOTICES = ["refusal", "editor-notice", "mode-notice"];
  const fields = () => [...document.querySelectorAll('[id$=\'"type":"field"}\']')];
  const keyOf = (field) => JSON.parse(field.id).key;
  let choices = []; // those that have changed since the draft was stored, as Dash reported them
  let timer;

  // The stored draft, with what has been typed and chosen since.
  function current() {
    const draft = JSON.parse(sessionStorage.getItem("draft"));
    if (!draft || !fields().length) return draft;
    for (const [key, value] of [...fields().map((field) => [keyOf(field), field.value]), ...choices]) {
      if (String(value ?? "") !== String(draft.text[key] ?? "")) draft.text[key] = value;
    }
    if (draft.mode === "toml") draft.toml = document.getElementById("toml").value;
    return draft;
  }

  function clearNotices() {
    for (const notice of NOTICES.filter((id) => document.getElementById(id).firstChild)) {
      window.dash_clientside.set_props(notice, { children: null });
    }
  }

  function record() {
    clearTimeout(timer);
    const draft = current();
    choices = [];
    if (JSON.stringify(draft) === JSON.stringify(JSON.parse(sessionStorage.getItem("draft")))) return;
    window.dash_clientside.set_props("draft", { data: draft });
    clearNotices();
  }

  function recordSoon() {
    clearTimeout(timer);
    timer = setTimeout(record, PAUSE);
  }

  // Dash calls this after any change of a field, whoever made it.
  function noteEdit(choiceFields) {
    const triggers = window.dash_clientside.callback_context.triggered.map((trigger) => trigger.prop_id);
    const [only] = triggers.length === 1 ? triggers : [""];
    const chosen = choiceFields.find(({ id }) => only.includes(JSON.stringify(id.key)));
    if (!chosen) return recordSoon();
    choices.push([chosen.id.key, chosen.value]);
    setTimeout(record);
  }

  const textIn = (draft, field) => String(draft.text[keyOf(field)] ?? "");

  // Show the values of a draft of the same form, ahead of `replace`.
  function preview(draft) {
    if (draft.mode === "toml") return;
    for (const field of fields().filter((each) => each.value !== textIn(draft, each))) {
      field.value = textIn(draft, field);
      field.isAheadOfDash = true;
    }
  }

  function replace(draft) {
    const { set_props } = window.dash_clientside;
    set_props("draft", { data: draft });
    if (draft.mode === "toml") return set_props("toml", { value: draft.toml });
    for (const field of fields().filter((each) => each.isAheadOfDash)) {
      field.isAheadOfDash = false;
      set_props({ type: "field", key: keyOf(field) }, { value: textIn(draft, field) });
    }
  }

  // The stage follows each key, without waiting for Dash.
  document.addEventListener("input", (event) => {
    if (!event.target.id.includes('"type":"field"')) return;
    window.Stage.describe(current());
    setTimeout(clearNotices);
  });

  window.addEventListener("pagehide", () => {
    if (current()) sessionStorage.setItem("draft", JSON.stringify(window.Sliders.draft() ?? current()));
  });

  return { current, record, noteEdit, preview, replace };
})();
