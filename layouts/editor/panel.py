"""The editor's frame, and everything that replaces its content: examples, files, links, terms and pastes."""

import time
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios import links
from identifier.scenarios.files import Scenario, gallery_names
from identifier.scenarios.notations import state_space
from identifier.text import decode, read_bytes
from layouts.editor import builder, checks, edits, equation_form, matrix_form
from layouts.editor.draft import Draft, Origin
from layouts.editor.fields import about_section
from layouts.editor.state import EDITOR, FIELDS, FIRST_EXAMPLE, current_draft, stored_draft
from layouts.editor.templates import TEMPLATES, draft_with, from_template
from layouts.results.controls import play
from layouts.web.uploads import uploaded
from layouts.widgets import KEPT, attributes, button, file_button, menu, refusal, script, segments, select
from layouts.wording import reworded

_SECTIONS = {
    "plant": "Plant",
    "model": "Model",
    "identifier": "Identifier",
    "input": "Input and noise",
    "about": "Title and notes",
}
_EDITORS = {"equations": "Equations", "form": "Matrices", "toml": "TOML"}
_STORES = (
    "scenario-upload",
    "scenario-offer",
    "paste",
    "hint",
    "link-opened",
    "link-made",
    "previewed",
    "editor-action",
)
_OTHER_PLANT = ("example", "template", "link-opened", "scenario-upload")  # actions after which old results mean nothing


def picker() -> html.Section:
    """The gallery, and the ways in and out for a scenario."""
    titles = {name: Scenario.load(name).title for name in gallery_names()}
    link = [
        dmc.Textarea(
            id="link-text",
            label="Anyone who opens this link gets the scenario",
            readOnly=True,
            autosize=True,
            maxRows=5,
        ),
        dmc.CopyButton("Copy", id="link-copy", copiedChildren="Copied", mt="sm"),
    ]
    templates = [dmc.MenuItem(each.label, id={"type": "template", "key": key}) for key, each in TEMPLATES.items()]
    actions = [
        menu("New", templates, position="bottom-start", returnFocus=False),
        file_button("Open", "scenario-upload", limits.SCENARIO_BYTES),
        button("Save", "save", size="xs"),
        button("Link", "link", size="xs"),
        button("Undo", "undo", size="xs", disabled=True),
    ]
    name = attributes(aria_label="Example")
    return html.Section(
        [
            html.Div(actions, className="row"),
            select("", "example", titles, FIRST_EXAMPLE, placeholder="Open an example", **name, **KEPT),
            html.Div(id="editor-notice"),
            html.Div(id="heading", className="heading"),
            dmc.Modal(
                link, id="link-dialog", title="Link to this scenario", closeButtonProps=attributes(aria_label="Close")
            ),
            dcc.Download(id="download"),
            *(dcc.Store(id=name, storage_type="session") for name in ("draft", "earlier-draft")),
            *(dcc.Store(id=name) for name in _STORES),
        ],
        className="picker card stack",
    )


def layout() -> html.Section:
    """The forms or the TOML."""
    items = [
        dmc.AccordionItem(
            [
                dmc.AccordionControl(title),
                dmc.AccordionPanel(html.Div(id={"type": "section", "key": key}, className="stack")),
            ],
            value=key,
            className=f"section-{key}",
        )
        for key, title in _SECTIONS.items()
    ]
    sections = dmc.Accordion(
        items,
        id="sections",
        multiple=True,
        value=["identifier", "plant"],
        order=3,
        keepMountedMode="display-none",
        **KEPT,
    )
    toml = dmc.Textarea(id="toml", label="Scenario file", className="code", autosize=True, minRows=12, spellCheck=False)
    editors = segments("Editor", "mode", _EDITORS, "form", size="xs", fullWidth=True, className="editors")
    children = [
        editors,
        html.Div(id="mode-notice"),
        html.Div(sections, className="forms"),
        html.Div(toml, className="toml"),
    ]
    return html.Section(
        children, id="editor", className="editor card", **attributes(data_mode="form", aria_label="Settings")
    )


def _replacement(action: str, key: str, value: Any, draft: Draft) -> Draft:
    """The draft after an action; `draft` itself is left as it was. `key` tells which of several buttons it was."""
    match action:
        case "example":
            return edits.from_gallery(Origin(value if value in gallery_names() else FIRST_EXAMPLE), draft)
        case "hint":
            origin = draft.with_origin(Origin(value["example"], value["hint"])).origin
            return edits.from_gallery(origin, draft) if origin else draft
        case "template":
            return from_template(key)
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
        case "paste" if value["text"].count("=") > 1 and state_space.is_meant(value["text"]):
            return draft_with(value["text"])
    changed = draft.model_copy(deep=True)
    match action:
        case "paste":
            edits.paste(changed, value["cell"], value["text"])
        case "name":
            edits.name_numbers(changed)
        case "add":
            edits.add_row(changed, key)
        case "remove":
            edits.remove_row(changed, key)
    return changed


def _sections(draft: Draft) -> list[Any]:
    """In the order of `_SECTIONS`. Equations are their own model."""
    form = equation_form if draft.form_mode == "equations" else matrix_form
    try:
        model = matrix_form.model_section(draft) if form is matrix_form else None
        own = [form.plant_section(draft), model, form.identifier_section(draft), form.input_section(draft)]
    except InputError:  # a reload in the midst of typing the number of states
        draft.text["n"] = max(sum(key.startswith("model.C.") for key in draft.text), 1)
        return _sections(draft)
    return [*own, about_section(draft)]


def _follow_up(action: str, value: Any, before: Draft, after: Draft) -> None:
    """All that an action changes besides the editor's content."""
    if action != "mode" or before.form_mode != after.form_mode:
        set_props("earlier-draft", {"data": before.model_dump()})
        set_props("undo", {"disabled": False})
    if action != "example" and after.origin is None:
        set_props("example", {"value": None})
    if action == "template":
        set_props("sections", {"value": ["plant", "identifier"]})
    if action == "hint" or (action == "link-opened" and value.get("presents")):
        set_props("run", {"data": play(after)})
    elif action in _OTHER_PLANT:
        set_props("run", {"data": None})


def _register_replacing(app: Dash) -> None:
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
    def replace(asked: dict[str, Any] | None, *_: Any) -> tuple[Any, ...]:
        draft = current_draft()
        is_drawn = bool(ctx.states_list[-1])
        action, key, value = ((asked or {}).get(name, "") for name in ("action", "key", "value"))
        notices = dict.fromkeys(("editor-notice", "mode-notice", "refusal"))
        try:
            changed = _replacement(action, key, value, draft) if action else draft
        except InputError as error:
            changed = draft
            message = refusal(error) if draft.mode == "toml" else reworded(refusal(error), None)
            notices["mode-notice" if action in ("mode", "paste", "add") else "editor-notice"] = message
        for name, message in notices.items():
            set_props(name, {"children": message})
        if changed is not draft:
            _follow_up(action, value, draft, changed)
        elif is_drawn:
            return no_update, [no_update] * len(_SECTIONS), no_update, draft.mode
        sections = _sections(changed)
        return changed.model_dump(), sections, changed.toml, changed.mode


def register(app: Dash) -> None:
    """Add the editor's callbacks."""
    _register_replacing(app)
    checks.register(app)
    builder.register(app)
    app.clientside_callback(
        script("recordTyping"),
        Input("toml", "value"),
        *(Input(fields, "value") for fields in FIELDS),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        script("followDraft"),
        Output("editor", "data-mode"),
        Output("previewed", "data"),
        Input("draft", "data"),
        Input("sections", "value"),
    )

    @app.callback(Output("download", "data"), Input("save", "n_clicks"), *EDITOR, prevent_initial_call=True)
    def save(*_: Any) -> Any:
        try:
            return {"content": current_draft().text_of_file(), "filename": "scenario.toml"}
        except InputError as error:
            set_props("editor-notice", {"children": refusal(error)})
            return no_update

    @app.callback(
        Output("link-made", "data"),
        Input("link", "n_clicks"),
        Input("present-link", "n_clicks"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def link(*_: Any) -> Any:
        try:
            return {"fragment": links.write_link(current_draft().text_of_file()), "at": time.time()}
        except InputError as error:
            set_props("editor-notice", {"children": refusal(error)})
            return no_update

    app.clientside_callback(script("followLinks"), Output("link-opened", "data"), Input("editor", "id"))
    app.clientside_callback(
        script("showLink"),
        Output("link-text", "value"),
        Output("link-copy", "value"),
        Output("link-dialog", "opened"),
        Input("link-made", "data"),
        prevent_initial_call=True,
    )
