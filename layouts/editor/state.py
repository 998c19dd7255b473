"""How a callback gets at the editor's content."""

from typing import Any

from dash import ALL, State, ctx

from identifier.scenarios.files import Scenario
from layouts.editor.draft import Draft

FIELDS = [{"type": "field", "key": ALL}, {"type": "choice", "key": ALL}]
FIRST_EXAMPLE = "quick-start"

# The fields are read as well as the draft, so that a value typed an instant before a click counts.
EDITOR = [State("draft", "data"), State("toml", "value"), *(State(fields, "value") for fields in FIELDS)]


def stored_draft(data: Any) -> Draft:
    """A draft from the browser's storage; the first example if there is none."""
    try:
        return Draft.model_validate(data)
    except ValueError:
        return Draft.of(Scenario.load(FIRST_EXAMPLE))


def current_draft() -> Draft:
    """The editor's content, in a callback whose last states are `EDITOR`."""
    stored, toml, *groups = ctx.states_list[-len(EDITOR) :]
    draft = stored_draft(stored.get("value"))
    fields = [field for group in groups for field in group]
    draft.text |= {field["id"]["key"]: field.get("value") for field in fields}
    if fields and draft.mode == "toml":
        draft.toml = toml.get("value") or ""
    return draft
