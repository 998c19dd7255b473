"""The input builder: it appends a signal to the formula for u."""

from typing import Any, NamedTuple

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, html, set_props

from identifier.expressions.formula import FormulaError, parse
from identifier.scenarios.paste import read_number
from layouts.editor.state import EDITOR, current_draft, first_input
from layouts.widgets import button, select


class Signal(NamedTuple):
    """A kind of test signal."""

    label: str
    formula: str  # with {0} and {1} for its settings
    settings: dict[str, str]  # the label and the default of each, two at most


SIGNALS = {
    "sine": Signal("Sine", "sin({0}*t + {1})", {"Rad/s": "3", "Phase": "0"}),
    "square": Signal("Square", "square(t, {0}, {1})", {"Period (s)": "4", "Duty": "0.5"}),
    "pulse": Signal("Pulse", "pulse(t, {0}, {1})", {"Period (s)": "1", "Duty": "0.1"}),
    "step": Signal("Step", "step(t, {0})", {"Start (s)": "1"}),
    "chirp": Signal("Chirp", "chirp(t, 0, {0}, {1})", {"Up to (Hz)": "2", "Span (s)": "20"}),
    "prbs": Signal("PRBS", "prbs(t, {0}, {1})", {"Bit (s)": "0.5", "Seed": "1"}),
}
_SETTING_FIELDS = ("builder-first", "builder-second")
_FIELDS = ("builder-size", *_SETTING_FIELDS)


def layout() -> html.Div:
    """A kind of signal, its settings, and a button."""
    kinds = {name: signal.label for name, signal in SIGNALS.items()}
    kind = select("Signal", "builder-kind", kinds, "sine", size="xs")
    settings = {"Amplitude": "1"} | SIGNALS["sine"].settings
    fields = [
        dmc.TextInput(id=identity, label=label, value=value, size="xs")
        for identity, (label, value) in zip(_FIELDS, settings.items(), strict=True)
    ]
    children = [
        html.Div([kind, *fields], className="side-by-side"),
        button("Add to u(t)", "builder-add", "light", size="xs"),
        html.Div(id="builder-message", className="message", role="alert"),
    ]
    return html.Div(children, className="term stack")


def _number_text(label: str, text: str | None) -> str:
    number = read_number(text or "")
    if number is None:
        raise FormulaError(f"{label} is not a number; write one such as 0.5")
    return f"{number:.12g}"


def with_signal(u: str, kind: str, amplitude: str, settings: list[str]) -> str:
    """The formula `u` with one more term. Raises `FormulaError` for settings that make no signal.

    >>> with_signal("sin(t)", "sine", "-2", ["3", "0"])
    'sin(t) - 2*sin(3*t)'
    """
    signal = SIGNALS[kind]
    factor = _number_text("Amplitude", amplitude)
    values = [_number_text(label, text) for label, text in zip(signal.settings, settings, strict=False)]
    term = signal.formula.format(*values).replace(" + 0)", ")")
    if factor != "1":
        term = f"{factor}*{term}"
    parse(term, ("t",))  # refuses such settings as a period of zero
    if u.strip() in ("", "0"):
        return term
    return f"{u.strip()} + {term}".replace("+ -", "- ")


def register(app: Dash) -> None:
    """Follow the chosen kind, and append on a click."""

    @app.callback(
        [Output(identity, name) for identity in _SETTING_FIELDS for name in ("label", "value", "disabled")],
        Input("builder-kind", "value"),
        prevent_initial_call=True,
    )
    def relabel(kind: str) -> list[Any]:
        settings = list(SIGNALS[kind].settings.items())
        if len(settings) < len(_SETTING_FIELDS):
            settings.append(("Not used", ""))
        outputs = []
        for label, default in settings:
            is_disabled = not default
            outputs += [label, default, is_disabled]
        return outputs

    @app.callback(
        Output("builder-message", "children"),
        Input("builder-add", "n_clicks"),
        *(Input(identity, "value") for identity in _FIELDS),
        State("builder-kind", "value"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def append(clicks: int | None, amplitude: str, first: str, second: str, kind: str, *_editor: Any) -> str:
        if "builder-add.n_clicks" not in ctx.triggered_prop_ids or not clicks:
            return ""  # an edit of a setting clears the message
        u = first_input(current_draft())
        if u is None:
            return "There is no input to add to; write u in the equations."
        try:
            formula = with_signal(u.formula, kind, amplitude, [first, second])
        except FormulaError as error:
            return str(error)
        set_props({"type": "field", "key": u.key}, {"value": formula})
        return ""
