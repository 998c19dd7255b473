"""How a callback gets at the editor's content."""

from typing import Any, NamedTuple

from dash import ALL, State, ctx

from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from layouts.editor.draft import Draft, Origin
from layouts.editor.equation_fields import TypedForm

FIELDS = [{"type": "field", "key": ALL}, {"type": "choice", "key": ALL}]
FIRST_EXAMPLE = "quick-start"

# The fields are read as well as the draft, so that a value typed an instant before a click counts.
EDITOR = [State("draft", "data"), State("toml", "value"), *(State(fields, "value") for fields in FIELDS)]


def stored_draft(data: Any) -> Draft:
    """A draft from the browser's storage; the first example if there is none."""
    try:
        return Draft.model_validate(data)
    except ValueError:
        return Draft.of(Scenario.load(FIRST_EXAMPLE)).with_origin(Origin(FIRST_EXAMPLE))


def current_draft() -> Draft:
    """The editor's content, in a callback whose last states are `EDITOR`."""
    stored, toml, *groups = ctx.states_list[-len(EDITOR) :]
    draft = stored_draft(stored.get("value"))
    fields = [field for group in groups for field in group]
    for field in fields:
        draft.text[field["id"]["key"]] = field.get("value")
    if fields and draft.mode == "toml":  # until the editor has been drawn, its box is empty
        draft.toml = toml.get("value") or ""
    return draft


class FirstInput(NamedTuple):
    """The key of an input's field, its formula, and the text of the run's duration."""

    key: str
    formula: str
    duration: str


def first_input(draft: Draft) -> FirstInput | None:
    """None if there is no input, or if the equations cannot be read."""
    if draft.form_mode == "form":
        return FirstInput("input.u", draft.get("input.u"), draft.get("run.duration"))
    try:
        form = TypedForm(draft.text)
    except InputError:
        return None
    if not form.model.inputs:
        return None
    key = f"input.{form.model.inputs[0]}"
    return FirstInput(key, form.get(key), form.get("run.duration"))
