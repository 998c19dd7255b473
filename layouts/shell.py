"""The frame of the page: the header, the theme and the views."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, html

from layouts import sweeps
from layouts.editor import panel as editor
from layouts.records import outcome, setup
from layouts.results import controls, history
from layouts.results import tabs as results
from layouts.widgets import attributes, script, segments

_BLUES = ["#e6f2fa", "#cce3f3", "#99c7e6", "#66aad9", "#338ecc", "#117dc0", "#0069a8", "#005c94", "#0069a8", "#004066"]
_THEME: Any = {
    "colors": {"lab": _BLUES},
    "primaryColor": "lab",
    "defaultRadius": "md",
    "fontFamily": "var(--text-font)",
    "respectReducedMotion": True,
}


def _views() -> dict[str, tuple[str, list[Any]]]:
    lab = [editor.picker(), html.Section([controls.layout(), results.layout()], className="stage"), editor.layout()]
    records = [setup.picker(), setup.layout(), html.Section([outcome.layout(), setup.preview()], className="stage")]
    return {
        "lab": ("Lab", lab),
        "present": ("Present", []),
        "records": ("Records", records),
        "sweeps": ("Sweeps", sweeps.layout()),
    }


def layout() -> dmc.MantineProvider:
    """Every view is always there, and all but one hidden, so that switching loses nothing.

    Present is the Lab in larger type, with less in it.
    """
    views = _views()
    labels = {name: label for name, (label, _) in views.items()}
    header = html.Header(
        [
            html.H1([html.Span(className="logo"), "Delay Lab"]),
            html.Nav(segments("View", "view", labels, "lab")),
            html.P("Identify time-delay systems from input and output", className="tagline"),
            dmc.ColorSchemeToggle(
                lightIcon=html.Span("\N{BLACK SUN WITH RAYS}"),
                darkIcon=html.Span("\N{LAST QUARTER MOON}"),
                variant="default",
                size="lg",
                **attributes(aria_label="Switch between light and dark"),
            ),
        ]
    )
    bodies = [html.Div(content, className=f"view {name}") for name, (_, content) in views.items() if content]
    main = html.Main(bodies, id="views")
    return dmc.MantineProvider([header, main], theme=_THEME, defaultColorScheme="auto")


def register(app: Dash) -> None:
    """Add every panel's callbacks."""
    app.clientside_callback(
        script("showView"), Input("view", "value"), Input("results", "value"), prevent_initial_call=True
    )
    for panel in (editor, controls, results, history, setup, outcome, sweeps):
        panel.register(app)
