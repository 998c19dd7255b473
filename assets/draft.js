// The editor's draft as the scripts see it. Dash keeps it in the tab's storage, a moment after each key.
window.Draft = (() => {
  const fields = () => [...document.querySelectorAll('[id$=\'"type":"field"}\']')];
  const keyOf = (field) => JSON.parse(field.id).key;

  // The stored draft, with what has been typed since.
  function current() {
    const draft = JSON.parse(sessionStorage.getItem("draft"));
    if (!draft || !fields().length) return draft;
    for (const field of fields()) {
      if (field.value !== String(draft.text[keyOf(field)] ?? "")) draft.text[keyOf(field)] = field.value;
    }
    if (draft.mode === "toml") draft.toml = document.getElementById("toml").value;
    return draft;
  }

  // Put a draft of the same form in the editor.
  function replace(draft) {
    const { set_props } = window.dash_clientside;
    set_props("draft", { data: draft });
    if (draft.mode === "toml") return set_props("toml", { value: draft.toml });
    for (const field of fields()) {
      const value = String(draft.text[keyOf(field)] ?? "");
      if (field.value !== value) set_props({ type: "field", key: keyOf(field) }, { value });
    }
  }

  // The equations are typeset without waiting for Dash.
  document.addEventListener("input", (event) => {
    if (event.target.id.includes('"model.equations"')) window.Stage.describe(current());
  });

  window.addEventListener("pagehide", () => {
    if (current()) sessionStorage.setItem("draft", JSON.stringify(window.Sliders.draft() ?? current()));
  });

  return { current, replace };
})();
