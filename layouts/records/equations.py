"""The equation box of the Records view: the typeset model, the columns to bind, and the table of its parameters."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, dcc, html, no_update

from identifier.data.reading.columns import named_column
from identifier.errors import InputError
from identifier.fits.binding import Typed
from identifier.fits.fitting import typed_model
from identifier.models.equations import Vocabulary, read_model, vocabulary
from layouts.formulas import typed_equations
from layouts.mathml import typeset
from layouts.records import work
from layouts.records.sources import NOT_BOUND, Bound, Log, column_choices, optional_number, with_logs
from layouts.widgets import KEPT, attributes, notice

FIRST_EQUATIONS = "T*y' = K*u(t - L) + y0 - y"
_CELLS = {"low": "From", "high": "To", "guess": "Guess", "known": "Known"}


def _binding(side: Any, name: Any) -> dict[str, Any]:
    return {"type": "binding", "side": side, "key": name}


def _cell(what: Any, name: Any) -> dict[str, Any]:
    return {"type": "parameter", "what": what, "key": name}


BINDINGS = _binding(ALL, ALL)
CELLS = _cell(ALL, ALL)


def layout() -> html.Div:
    """The box, and room for what follows from its text."""
    box = dmc.Textarea(
        id="equations",
        label="Equations",
        description="One to a line. Write x' and x'' for derivatives, and u(t - tau) for a delay.",
        value=FIRST_EQUATIONS,
        className="code",
        autosize=True,
        minRows=2,
        spellCheck=False,
        **KEPT,
    )
    further = dmc.MultiSelect(
        id="further-inputs",
        label="Further inputs",
        placeholder="Names that are logged signals",
        data=[],
        value=[],
        **KEPT,
    )
    children = [
        box,
        html.Div(id="typed-model", className="equation"),
        html.Div(id="bindings", className="stack"),
        html.Div(id="parameters", className="stack"),
        further,
        dcc.Store(id="typed-names"),
    ]
    return html.Div(children, className="stack equations")


def _inputs(words: Vocabulary, further: list[str]) -> tuple[str, ...]:
    """The names that are inputs by the way they are written, and the further ones that the equations still have."""
    still_there = [name for name in further if name in words.free]
    return tuple(dict.fromkeys([*words.inputs, *words.read_at_times, *still_there]))


def _namesakes(titles: list[str], signals: list[str]) -> dict[str, str | None]:
    """The column of each signal that has one of its own name."""
    numbers = {name: named_column(titles, name) for name in signals}
    return {name: str(number) for name, number in numbers.items() if number}


def _binding_rows(
    names: Mapping[str, Any], log: dict[str, Any], guessed_input: str | None, guessed_output: str | None
) -> list[Any]:
    """A choice of column for each input and each signal that can be measured.

    A signal starts on the column of its own name. Failing that, the first input starts on the guessed column, and so
    does the default output unless another signal is measured.
    """
    source = Log.of(log)
    titles = with_logs([source], work.outline, source).names
    input_columns = _namesakes(titles, names["inputs"])
    if names["inputs"]:
        input_columns.setdefault(names["inputs"][0], guessed_input)
    output_columns = _namesakes(titles, names["measurable"]) or {names["output"]: guessed_output}

    def choice(side: str, name: str, column: str | None, unbound_label: str) -> dmc.Select:
        return dmc.Select(
            id=_binding(side, name),
            label=f"{side.capitalize()} {name}",
            data=[{"value": NOT_BOUND, "label": unbound_label}, *column_choices(titles)],
            value=column or NOT_BOUND,
            allowDeselect=False,
            size="xs",
            persistence=log.get("id") or log.get("sample"),  # a choice is kept for this log alone
            persistence_type="session",
        )

    inputs = [choice("input", name, input_columns.get(name), "Choose a column") for name in names["inputs"]]
    outputs = [choice("output", name, output_columns.get(name), "Not measured") for name in names["measurable"]]
    return [html.H3("Columns to bind"), html.Div(inputs + outputs, className="bindings")]


def _parameter_row(name: str, is_delay: bool) -> html.Tr:
    placeholders = {"low": "0", "high": "auto"} if is_delay else {}
    cells = [html.Td(name)]
    for what, title in _CELLS.items():
        field = dmc.TextInput(
            id=_cell(what, name),
            value="",
            placeholder=placeholders.get(what, ""),
            size="xs",
            autoComplete="off",
            **attributes(aria_label=f"{title}: {name}"),
            **KEPT,
        )
        cells.append(html.Td(field))
    return html.Tr(cells)


def _parameter_table(names: Mapping[str, Any]) -> list[Any]:
    if not names["parameters"]:
        return [html.P("These equations have no parameters, so only the starting state is fitted.", className="hint")]
    titles = [html.Th(title) for title in ("Name", *_CELLS.values())]
    rows = [_parameter_row(name, is_delay=name in names["delays"]) for name in names["parameters"]]
    table = html.Table([html.Thead(html.Tr(titles)), html.Tbody(rows)], className="parameters")
    hint = "Every cell may stay empty: no guess is needed. A range for each delay helps most."
    return [html.H3("Parameters"), table, html.P(hint, className="hint")]


def bound_columns(states: list[dict[str, Any]]) -> Bound:
    """The chosen column of each input and each measured signal, from a callback's list for `BINDINGS`."""
    bound = Bound(inputs={}, outputs={})
    for state in states:
        name = state["id"]["key"]
        is_input = state["id"]["side"] == "input"
        if state.get("value") not in (None, NOT_BOUND):
            columns = bound.inputs if is_input else bound.outputs
            columns[name] = int(state["value"])
        elif is_input:
            raise InputError(f"Input {name}", "has no column yet; choose one")
    if not bound.outputs:
        raise InputError("Columns to bind", "nothing is measured yet; choose a column for at least one output")
    return bound


def typed_in(equations: str, states: list[dict[str, Any]]) -> Typed | None:
    """The equations, with what the table says of their parameters, from a callback's list for `CELLS`."""
    numbers: dict[str, dict[str, float]] = {what: {} for what in _CELLS}
    for state in states:
        what = state["id"]["what"]
        name = state["id"]["key"]
        value = optional_number(state.get("value"), f"{_CELLS[what]}: {name}")
        if value is not None:
            numbers[what][name] = value
    lows = numbers["low"]
    highs = numbers["high"]
    ranges = {name: (lows.get(name), highs.get(name)) for name in lows | highs}
    return typed_model(equations, None, ranges=ranges, guesses=numbers["guess"], known=numbers["known"])


def register(app: Dash) -> None:
    """Add the box's callbacks. While the text has a fault, the tables stay as they were."""

    @app.callback(
        Output("equations", "error"),
        Output("typed-model", "children"),
        Output("typed-names", "data"),
        Output("further-inputs", "data"),
        Input("equations", "value"),
        Input("further-inputs", "value"),
        State("typed-names", "data"),
    )
    def read(text: str | None, further: list[str] | None, old_names: Any) -> tuple[Any, ...]:
        text = text or ""
        try:
            words = vocabulary(text)
            model = read_model(text, _inputs(words, further or []))
        except InputError as error:
            return error.problems[0].message, no_update, no_update, no_update
        names = {
            "inputs": list(model.inputs),
            "output": words.output,
            "measurable": list(words.measurable),
            "parameters": list(model.parameters),
            "delays": [model.parameters[i] for i in model.delay_parameters],
        }
        new_names = no_update if names == old_names else names  # the tables are drawn again whenever this is set
        possible_inputs = [name for name in words.free if name not in words.read_at_times]
        return False, typeset(typed_equations(text)), new_names, possible_inputs

    @app.callback(
        Output("bindings", "children"),
        Input("typed-names", "data"),
        Input("log-head", "children"),
        State("log", "data"),
        State("input-column", "value"),
        State("output-column", "value"),
    )
    def offer_columns(names: Any, _head: Any, log: dict[str, Any] | None, u: str | None, y: str | None) -> Any:
        if not (names and log):
            return html.P("Choose a log, and its columns can be bound to these names.", className="hint")
        try:
            return _binding_rows(names, log, guessed_input=u, guessed_output=y)
        except InputError as error:
            return notice([str(error)], "bad")

    @app.callback(Output("parameters", "children"), Input("typed-names", "data"))
    def offer_parameters(names: Any) -> Any:
        return _parameter_table(names) if names else no_update
