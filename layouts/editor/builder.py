"""The input builder: it appends a signal to the formula for u."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, html, set_props

from identifier.expressions.formula import FormulaError, parse
from identifier.scenarios.paste import read_number
from layouts.editor.state import EDITOR, current_draft, first_input
from layouts.widgets import button, select

# A signal's label, its formula, and its two settings with their defaults.
SIGNALS: dict[str, tuple[str, str, dict[str, str]]] = {
    "sine": ("Sine", "sin({0}*t + {1})", {"Rad/s": "3", "Phase": "0"}),
    "square": ("Square", "square(t, {0}, {1})", {"Period (s)": "4", "Duty": "0.5"}),
    "pulse": ("Pulse", "pulse(t, {0}, {1})", {"Period (s)": "1", "Duty": "0.1"}),
    "step": ("Step", "step(t, {0})", {"Start (s)": "1"}),
    "chirp": ("Chirp", "chirp(t, 0, {0}, {1})", {"Up to (Hz)": "2", "Span (s)": "20"}),
    "prbs": ("PRBS", "prbs(t, {0}, {1})", {"Bit (s)": "0.5", "Seed": "1"}),
}
_FIELDS = ("builder-size", "builder-first", "builder-second")


def layout() -> html.Div:
    """A kind of signal, its settings, and a button."""
    kinds = {name: label for name, (label, _, _) in SIGNALS.items()}
    settings = {"Amplitude": "1"} | SIGNALS["sine"][2]
    fields = [
        dmc.TextInput(id=identity, label=label, value=value, size="xs")
        for identity, (label, value) in zip(_FIELDS, settings.items(), strict=True)
    ]
    row = html.Div([select("Signal", "builder-kind", kinds, "sine", size="xs"), *fields], className="side-by-side")
    message = html.Div(id="builder-message", className="message", role="alert")
    return html.Div([row, button("Add to u(t)", "builder-add", "light", size="xs"), message], className="term stack")


def with_signal(u: str, kind: str, texts: list[str]) -> str:
    """The formula with one more term. Raises `FormulaError` for settings that make no signal."""
    _, formula, settings = SIGNALS[kind]
    numbers = [read_number(text or "") for text in texts[: 1 + len(settings)]]
    for label, number in zip(["Amplitude", *settings], numbers, strict=True):
        if number is None:
            raise FormulaError(f"{label} is not a number; write one such as 0.5")
    size, *values = (f"{number:.12g}" for number in numbers)
    term = ("" if size == "1" else f"{size}*") + formula.format(*values).replace(" + 0)", ")")
    parse(term, ("t",))
    return term if u.strip() in ("", "0") else f"{u.strip()} + {term}".replace("+ -", "- ")


def register(app: Dash) -> None:
    """Follow the chosen kind, and append on a click."""

    @app.callback(
        [Output(identity, name) for identity in _FIELDS[1:] for name in ("label", "value", "disabled")],
        Input("builder-kind", "value"),
        prevent_initial_call=True,
    )
    def relabel(kind: str) -> list[Any]:
        settings = [*SIGNALS[kind][2].items(), ("Not used", "")][:2]
        return [each for label, value in settings for each in (label, value, not value)]

    @app.callback(
        Output("builder-message", "children"),
        Input("builder-add", "n_clicks"),
        *(Input(identity, "value") for identity in _FIELDS),
        State("builder-kind", "value"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def append(clicks: int | None, size: str, first: str, second: str, kind: str, *_: Any) -> str:
        if ctx.triggered_id != "builder-add" or not clicks:
            return ""
        if (found := first_input(current_draft())) is None:
            return "There is no input to add to; write u in the equations."
        try:
            formula = with_signal(found.formula, kind, [size, first, second])
        except FormulaError as error:
            return str(error)
        set_props({"type": "field", "key": found.key}, {"value": formula})
        return ""
