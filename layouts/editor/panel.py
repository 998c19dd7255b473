"""The editor's frame, and everything that replaces its content: examples, files, links, terms and pastes."""

import time
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios import links
from identifier.scenarios.files import Scenario, gallery_names
from identifier.text import decode, read_bytes
from layouts.editor import builder, checks, edits
from layouts.editor.draft import Draft
from layouts.editor.form import SECTIONS
from layouts.editor.state import EDITOR, FIELDS, FIRST_EXAMPLE, current_draft, stored_draft
from layouts.web.uploads import uploaded
from layouts.widgets import KEPT, attributes, button, file_button, refusal, script, segments, select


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
    actions = [
        file_button("Open", "scenario-upload", limits.SCENARIO_BYTES),
        button("Save", "save", size="xs"),
        button("Link", "link", size="xs"),
        button("Undo", "undo", size="xs", disabled=True),
        segments("Editor", "mode", {"form": "Forms", "toml": "TOML"}, "form", size="xs", ml="auto"),
    ]
    return html.Section(
        [
            select("Example", "example", titles, FIRST_EXAMPLE, placeholder="Your own scenario", **KEPT),
            html.Div(actions, className="row"),
            html.Div(id="editor-notice"),
            dmc.Modal(
                link, id="link-dialog", title="Link to this scenario", closeButtonProps=attributes(aria_label="Close")
            ),
            dcc.Download(id="download"),
            *(dcc.Store(id=name, storage_type="session") for name in ("draft", "earlier-draft")),
            *(
                dcc.Store(id=name)
                for name in ("scenario-upload", "scenario-offer", "paste", "settings-print", "link-opened", "link-made")
            ),
        ],
        className="picker card stack",
    )


def layout() -> html.Section:
    """The equation over the forms or the TOML."""
    items = [
        dmc.AccordionItem(
            [
                dmc.AccordionControl(title),
                dmc.AccordionPanel(html.Div(id={"type": "section", "key": key}, className="stack")),
            ],
            value=key,
        )
        for key, (title, _) in SECTIONS.items()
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
    equation = html.Div(id="equation", className="equation")
    convert = button("Convert to equations", "convert", "subtle", size="xs")
    children = [equation, html.Div([sections, convert], className="forms"), html.Div(toml, className="toml")]
    return html.Section(
        children, id="editor", className="editor card", **attributes(data_mode="form", aria_label="Settings")
    )


def _replacement(trigger: Any, value: Any, draft: Draft) -> Draft:
    """The draft after an action; `draft` itself is left as it was."""
    if trigger == "example":
        return edits.from_text(Scenario.load(value if value in gallery_names() else FIRST_EXAMPLE).to_toml(), draft)
    if trigger == "link-opened":
        return edits.from_text(links.read_link(value["fragment"]), draft)
    if trigger == "scenario-upload":
        return edits.from_text(
            decode(read_bytes(uploaded(value), "scenario", limits.SCENARIO_BYTES), "scenario"), draft
        )
    if trigger == "scenario-offer":
        return edits.from_text(value["toml"], draft)
    if trigger == "mode":
        return edits.in_mode(draft, value)
    if trigger == "convert":
        return edits.from_text(draft.scenario().to_equations().to_toml(), draft)
    if trigger == "undo":
        return stored_draft(ctx.states["earlier-draft.data"])
    changed = draft.model_copy(deep=True)
    if trigger == "paste":
        edits.paste(changed, value["cell"], value["text"])
    else:
        (edits.add_row if trigger["type"] == "add" else edits.remove_row)(changed, trigger["key"])
    return changed


def _sections(draft: Draft) -> list[Any]:
    try:
        return [content(draft) for _, content in SECTIONS.values()]
    except InputError:  # a reload in the midst of typing the number of states
        draft.text["n"] = max(sum(key.startswith("model.C.") for key in draft.text), 1)
        return _sections(draft)


def _register_replacing(app: Dash) -> None:
    @app.callback(
        Output("draft", "data"),
        Output({"type": "section", "key": ALL}, "children"),
        Output("toml", "value"),
        Output("mode", "value"),
        Output("editor-notice", "children"),
        Input("link-opened", "data"),
        Input("example", "value"),
        Input("mode", "value"),
        Input("undo", "n_clicks"),
        Input("convert", "n_clicks"),
        *(Input(name, "data") for name in ("scenario-upload", "scenario-offer", "paste")),
        *(Input({"type": kind, "key": ALL}, "n_clicks") for kind in ("add", "remove")),
        State("earlier-draft", "data"),
        *EDITOR,
    )
    def replace(link: dict[str, str] | None, *_: Any) -> tuple[Any, ...]:
        draft, drawn, message = current_draft(), bool(ctx.states_list[-1]), None
        trigger, value = (ctx.triggered_id, ctx.triggered[0]["value"]) if drawn else (None, None)
        if link and trigger in (None, "link-opened") and (trigger or not drawn):
            trigger, value = "link-opened", link
            set_props("view", {"value": "lab"})
        elif drawn and (not value or (trigger == "mode" and value == draft.mode)):
            raise PreventUpdate
        try:
            changed = _replacement(trigger, value, draft) if trigger else draft
        except InputError as error:
            changed, message = draft, refusal(error)
            if drawn:
                return no_update, [no_update] * len(SECTIONS), no_update, draft.mode, message
        if changed is not draft and trigger != "mode":
            set_props("earlier-draft", {"data": draft.model_dump()})
            set_props("undo", {"disabled": False})
            if trigger in ("link-opened", "scenario-upload", "scenario-offer", "undo", "convert"):
                set_props("example", {"value": None})
        sections = _sections(changed)
        return changed.model_dump(), sections, changed.toml, changed.mode, message


def register(app: Dash) -> None:
    """Add the editor's callbacks."""
    _register_replacing(app)
    checks.register(app)
    builder.register(app)
    app.clientside_callback(
        script("recordTyping"),
        Output("draft", "data", allow_duplicate=True),
        Input("toml", "value"),
        *(Input(fields, "value") for fields in FIELDS),
        State("draft", "data"),
        prevent_initial_call=True,
    )
    app.clientside_callback(script("editorMode"), Output("editor", "data-mode"), Input("draft", "data"))

    @app.callback(Output("download", "data"), Input("save", "n_clicks"), *EDITOR, prevent_initial_call=True)
    def save(*_: Any) -> Any:
        try:
            return {"content": current_draft().text_of_file(), "filename": "scenario.toml"}
        except InputError as error:
            set_props("editor-notice", {"children": refusal(error)})
            return no_update

    @app.callback(Output("link-made", "data"), Input("link", "n_clicks"), *EDITOR, prevent_initial_call=True)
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
