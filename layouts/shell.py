"""The frame of the page: the header, the theme and the views."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, html

from layouts import sweeps
from layouts.editor import panel as editor
from layouts.records import form, loading, outcome, submission
from layouts.results import controls, history
from layouts.results import tabs as results
from layouts.widgets import attributes, script, segments

# Mantine takes ten shades of a colour, from light to dark. It fills with the seventh, or the ninth in the dark theme.
_BLUES = ["#e6f2fa", "#cce3f3", "#99c7e6", "#66aad9", "#338ecc", "#117dc0", "#0069a8", "#005c94", "#0069a8", "#004066"]
_THEME: Any = {
    "colors": {"lab": _BLUES},
    "primaryColor": "lab",
    "defaultRadius": "md",
    "fontFamily": "var(--text-font)",
    "respectReducedMotion": True,
}


_VIEWS = {"lab": "Lab", "present": "Present", "records": "Records", "sweeps": "Sweeps"}


def _header() -> html.Header:
    theme_switch = dmc.ColorSchemeToggle(
        lightIcon=html.Span("\N{BLACK SUN WITH RAYS}"),
        darkIcon=html.Span("\N{LAST QUARTER MOON}"),
        variant="default",
        size="lg",
        **attributes(aria_label="Switch between light and dark"),
    )
    return html.Header(
        [
            html.H1([html.Span(className="logo"), "Delay Lab"]),
            html.Nav(segments("View", "view", _VIEWS, "lab")),
            html.P("Identify time-delay systems from input and output", className="tagline"),
            theme_switch,
        ]
    )


def layout() -> dmc.MantineProvider:
    """Every view is always there, and all but one hidden, so that switching loses nothing.

    Present has no elements of its own: it is the Lab in larger type, with less in it.
    """
    lab_results = html.Section([controls.layout(), results.layout()], className="stage")
    fit_results = html.Section([outcome.layout(), loading.preview()], className="stage")
    views = [
        html.Div([editor.picker(), lab_results, editor.layout()], className="view lab"),
        html.Div([loading.picker(), form.layout(), fit_results], className="view records"),
        html.Div(sweeps.layout(), className="view sweeps"),
    ]
    return dmc.MantineProvider([_header(), html.Main(views, id="views")], theme=_THEME, defaultColorScheme="auto")


def register(app: Dash) -> None:
    """Add every panel's callbacks."""
    app.clientside_callback(
        script("showView"), Input("view", "value"), Input("results", "value"), prevent_initial_call=True
    )
    for panel in (editor, controls, results, history, loading, form, submission, outcome, sweeps):
        panel.register(app)
