"""Everything that replaces the editor's content: examples, files, links, terms, pastes and a change of editor."""

from typing import Any, NamedTuple

from dash import ALL, Dash, Input, Output, State, ctx, no_update, set_props

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios import links
from identifier.scenarios.files import gallery_names
from identifier.scenarios.notations import state_space
from identifier.text import decode, read_bytes
from layouts.editor import edits, equation_form, matrix_form
from layouts.editor.draft import Draft, Origin
from layouts.editor.fields import about_section
from layouts.editor.state import EDITOR, FIRST_EXAMPLE, current_draft, stored_draft
from layouts.editor.templates import draft_with, from_template
from layouts.results.controls import play
from layouts.web.uploads import uploaded
from layouts.widgets import refusal, script
from layouts.wording import reworded

SECTIONS = {
    "plant": "Plant",
    "model": "Model",
    "identifier": "Identifier",
    "input": "Input and noise",
    "about": "Title and notes",
}
_OTHER_PLANT = ("example", "template", "link-opened", "scenario-upload")  # actions after which old results mean nothing
_IN_THE_FORM = ("mode", "paste", "add")  # actions whose errors are shown above the form rather than under the gallery
_NOTICES = ("editor-notice", "mode-notice", "refusal")


class _Action(NamedTuple):
    """What the user did, as assets/callbacks.js reports it."""

    name: str  # the id or the type of the control; empty as the page loads
    key: str  # tells which of several buttons of a type it was
    value: Any  # the control's new value


def _is_state_space(text: str) -> bool:
    """Whether a paste holds A, B and C together, rather than one matrix."""
    return text.count("=") > 1 and state_space.is_meant(text)


def _draft_after(action: _Action, draft: Draft) -> Draft:
    """The draft after an action; `draft` itself is left as it was. Raises `InputError`."""
    value = action.value
    match action.name:
        case "":
            return draft
        case "example":
            example = value if value in gallery_names() else FIRST_EXAMPLE
            return edits.from_gallery(Origin(example), draft)
        case "hint":
            origin = Origin(value["example"], value["hint"])
            return edits.from_gallery(origin, draft) if origin.is_in_gallery else draft
        case "template":
            return from_template(action.key)
        case "link-opened":
            return edits.from_text(links.read_link(value["fragment"]), draft)
        case "scenario-upload":
            content = read_bytes(uploaded(value), "scenario", limits.SCENARIO_BYTES)
            return edits.from_text(decode(content, "scenario"), draft)
        case "scenario-offer":
            return edits.from_text(value["toml"], draft)
        case "mode":
            return edits.in_mode(draft, value)
        case "undo":
            return stored_draft(ctx.states["earlier-draft.data"])
        case "paste" if _is_state_space(value["text"]):
            return draft_with(value["text"])
    changed = draft.model_copy(deep=True)
    match action.name:
        case "paste":
            edits.paste(changed, value["cell"], value["text"])
        case "name":
            edits.name_numbers(changed)
        case "add":
            edits.add_term(changed, action.key)
        case "remove":
            edits.remove_term(changed, action.key)
    return changed


def _sections(draft: Draft) -> list[Any]:
    """The content of each of `SECTIONS`. The form for equations has nothing under Model."""
    form = equation_form if draft.form_mode == "equations" else matrix_form
    try:
        return [
            form.plant_section(draft),
            matrix_form.model_section(draft) if form is matrix_form else None,
            form.identifier_section(draft),
            form.input_section(draft),
            about_section(draft),
        ]
    except InputError:  # a reload in the midst of typing the number of states
        cells_of_C = [key for key in draft.text if key.startswith("model.C.")]
        draft.text["n"] = max(len(cells_of_C), 1)
        return _sections(draft)


def _follow_up(action: _Action, before: Draft, after: Draft) -> None:
    """Update all that an action changes besides the editor's content."""
    is_only_another_view = action.name == "mode" and before.form_mode == after.form_mode
    if not is_only_another_view:
        set_props("earlier-draft", {"data": before.model_dump()})
        set_props("undo", {"disabled": False})
    if action.name != "example" and after.origin is None:
        set_props("example", {"value": None})
    if action.name == "template":
        set_props("sections", {"value": ["plant", "identifier"]})
    is_presentation = action.name == "link-opened" and action.value.get("presents")
    if action.name == "hint" or is_presentation:
        set_props("run", {"data": play(after)})
    elif action.name in _OTHER_PLANT:
        set_props("run", {"data": None})


def register(app: Dash) -> None:
    """Add the callbacks that carry out an action and draw the forms again."""
    # Dash also calls back when a button is merely drawn. The script passes on only what the user did.
    app.clientside_callback(
        script("editorAction"),
        Output("editor-action", "data"),
        Input("link-opened", "data"),
        Input("example", "value"),
        Input("mode", "value"),
        Input("undo", "n_clicks"),
        *(Input(name, "data") for name in ("scenario-upload", "scenario-offer", "paste", "hint")),
        *(Input({"type": kind, "key": ALL}, "n_clicks") for kind in ("add", "remove", "template", "name")),
        State("draft", "data"),
    )

    @app.callback(
        Output("draft", "data"),
        Output({"type": "section", "key": ALL}, "children"),
        Output("toml", "value"),
        Output("mode", "value"),
        Input("editor-action", "data"),
        State("earlier-draft", "data"),
        *EDITOR,
    )
    def replace(reported: dict[str, Any] | None, *_states: Any) -> tuple[Any, ...]:
        reported = reported or {}
        action = _Action(name=reported.get("action", ""), key=reported.get("key", ""), value=reported.get("value", ""))
        draft = current_draft()
        notices = dict.fromkeys(_NOTICES)
        try:
            changed = _draft_after(action, draft)
        except InputError as error:
            changed = draft
            notice_id = "mode-notice" if action.name in _IN_THE_FORM else "editor-notice"
            notices[notice_id] = refusal(error) if draft.mode == "toml" else reworded(refusal(error), None)
        for notice_id, message in notices.items():
            set_props(notice_id, {"children": message})
        is_form_drawn = bool(ctx.states_list[-1])  # the last state lists the form's choices
        if changed is not draft:
            _follow_up(action, draft, changed)
        elif is_form_drawn:
            return no_update, [no_update] * len(SECTIONS), no_update, draft.mode
        sections = _sections(changed)  # first, since it may mend the number of states
        return changed.model_dump(), sections, changed.toml, changed.mode
