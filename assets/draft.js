// The editor's draft as the scripts see it. Telling Dash of an edit is slow, so that waits for a pause in the typing.
window.Draft = (() => {
  const TYPING_PAUSE = 250; // ms; longer than most gaps between two keys
  const NOTICES = ["refusal", "editor-notice", "mode-notice"];
  const FIELD_TYPE = '"type":"field"'; // Dash writes a field's id as JSON, with this last
  let choices = []; // {key, value} of those that have changed since the draft was stored, as Dash reported them
  let timer;

  const fields = () => [...document.querySelectorAll(`[id$='${FIELD_TYPE}}']`)];
  const keyOf = (field) => JSON.parse(field.id).key;
  const asText = (value) => String(value ?? "");
  const textIn = (draft, field) => asText(draft.text[keyOf(field)]);
  const stored = () => JSON.parse(sessionStorage.getItem("draft"));

  // The stored draft, with what has been typed and chosen since.
  function current() {
    const draft = stored();
    const typed = fields().map((field) => ({ key: keyOf(field), value: field.value }));
    if (!draft || !typed.length) return draft;
    for (const { key, value } of [...typed, ...choices]) {
      if (asText(value) !== asText(draft.text[key])) draft.text[key] = value;
    }
    if (draft.mode === "toml") draft.toml = document.getElementById("toml").value;
    return draft;
  }

  function clearNotices() {
    for (const id of NOTICES) {
      if (document.getElementById(id).firstChild) window.dash_clientside.set_props(id, { children: null });
    }
  }

  // Tell Dash of any edits.
  function record() {
    clearTimeout(timer);
    const draft = current();
    choices = [];
    if (JSON.stringify(draft) === JSON.stringify(stored())) return;
    window.dash_clientside.set_props("draft", { data: draft });
    clearNotices();
  }

  function recordBeforePress(event) {
    if (event.target.closest("button") && !window.Sliders.isBusy()) record();
  }

  // The choice that the user has made. When several fields change at once, the form has only been drawn.
  function changedChoice(choiceFields) {
    const triggers = window.dash_clientside.callback_context.triggered;
    if (triggers.length !== 1) return undefined;
    return choiceFields.find(({ id }) => triggers[0].prop_id.includes(JSON.stringify(id.key)));
  }

  // Dash calls this after any change of a field, whoever made it. A choice is recorded at once, and typing at a pause.
  function noteEdit(choiceFields) {
    const choice = changedChoice(choiceFields);
    if (choice) {
      choices.push({ key: choice.id.key, value: choice.value });
      setTimeout(record);
    } else {
      clearTimeout(timer);
      timer = setTimeout(record, TYPING_PAUSE);
    }
  }

  // Show the values of a draft of the same form, ahead of `replace`.
  function preview(draft) {
    if (draft.mode === "toml") return;
    for (const field of fields()) {
      const text = textIn(draft, field);
      if (field.value === text) continue;
      field.value = text;
      field.isAheadOfDash = true;
    }
  }

  // Give Dash a draft that has been previewed.
  function replace(draft) {
    const { set_props } = window.dash_clientside;
    set_props("draft", { data: draft });
    if (draft.mode === "toml") {
      set_props("toml", { value: draft.toml });
      return;
    }
    for (const field of fields().filter((each) => each.isAheadOfDash)) {
      field.isAheadOfDash = false;
      set_props({ type: "field", key: keyOf(field) }, { value: textIn(draft, field) });
    }
  }

  // The stage follows each key, without waiting for Dash.
  document.addEventListener("input", (event) => {
    if (!event.target.id.includes(FIELD_TYPE)) return;
    window.Stage.describe(current());
    setTimeout(clearNotices);
  });

  // A press ends the typing. An edit that was recorded after it would clear the notice that answers the press.
  document.addEventListener("click", recordBeforePress, { capture: true });

  // Edits that Dash has not heard of survive a reload too.
  window.addEventListener("pagehide", () => {
    const draft = current();
    if (draft) sessionStorage.setItem("draft", JSON.stringify(window.Sliders.draft() ?? draft));
  });

  return { current, record, noteEdit, preview, replace };
})();
