"""The editor's frame: the gallery, the buttons that open, save and share a scenario, and the place for the forms."""

import time
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, dcc, html, no_update, set_props

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios import links
from identifier.scenarios.files import Scenario, gallery_names
from layouts.editor import actions, builder, checks
from layouts.editor.state import EDITOR, FIELDS, FIRST_EXAMPLE, current_draft
from layouts.editor.templates import TEMPLATES
from layouts.widgets import KEPT, attributes, button, file_button, menu, refusal, script, segments, select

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


def _link_dialog() -> dmc.Modal:
    label = "Anyone who opens this link gets the scenario"
    return dmc.Modal(
        [
            dmc.Textarea(id="link-text", label=label, readOnly=True, autosize=True, maxRows=5),
            dmc.CopyButton("Copy", id="link-copy", copiedChildren="Copied", mt="sm"),
        ],
        id="link-dialog",
        title="Link to this scenario",
        closeButtonProps=attributes(aria_label="Close"),
    )


def picker() -> html.Section:
    """The gallery, and the ways in and out for a scenario."""
    titles = {name: Scenario.load(name).title for name in gallery_names()}
    templates = [dmc.MenuItem(each.label, id={"type": "template", "key": key}) for key, each in TEMPLATES.items()]
    buttons = [
        menu("New", templates, position="bottom-start", returnFocus=False),
        file_button("Open", "scenario-upload", limits.SCENARIO_BYTES),
        button("Save", "save", size="xs"),
        button("Link", "link", size="xs"),
        button("Undo", "undo", size="xs", disabled=True),
    ]
    aria = attributes(aria_label="Example")
    children = [
        html.Div(buttons, className="row"),
        select("", "example", titles, FIRST_EXAMPLE, placeholder="Open an example", **aria, **KEPT),
        html.Div(id="editor-notice"),
        html.Div(id="heading", className="heading"),
        _link_dialog(),
        dcc.Download(id="download"),
        dcc.Store(id="draft", storage_type="session"),
        dcc.Store(id="earlier-draft", storage_type="session"),
        *(dcc.Store(id=name) for name in _STORES),
    ]
    return html.Section(children, className="picker card stack")


def _section(key: str, title: str) -> dmc.AccordionItem:
    content = html.Div(id={"type": "section", "key": key}, className="stack")
    children = [dmc.AccordionControl(title), dmc.AccordionPanel(content)]
    return dmc.AccordionItem(children, value=key, className=f"section-{key}")


def layout() -> html.Section:
    """The forms or the TOML."""
    sections = dmc.Accordion(
        [_section(key, title) for key, title in actions.SECTIONS.items()],
        id="sections",
        multiple=True,
        value=["identifier", "plant"],
        order=3,  # the titles are h3 headings
        keepMountedMode="display-none",
        **KEPT,
    )
    toml = dmc.Textarea(id="toml", label="Scenario file", className="code", autosize=True, minRows=12, spellCheck=False)
    children = [
        segments("Editor", "mode", _EDITORS, "form", size="xs", fullWidth=True, className="editors"),
        html.Div(id="mode-notice"),
        html.Div(sections, className="forms"),
        html.Div(toml, className="toml"),
    ]
    return html.Section(
        children, id="editor", className="editor card", **attributes(data_mode="form", aria_label="Settings")
    )


def register(app: Dash) -> None:
    """Add the editor's callbacks."""
    actions.register(app)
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
            fragment = links.write_link(current_draft().text_of_file())
            return {"fragment": fragment, "at": time.time()}  # the time makes a second press a change too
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
