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
from layouts.records.sources import NOT_BOUND, Log, optional_number, with_logs
from layouts.widgets import KEPT, attributes, notice

FIRST_EQUATIONS = "T*y' = K*u(t - L) + y0 - y"
_CELLS = {"low": "From", "high": "To", "guess": "Guess", "known": "Known"}


def _binding(side: str, name: Any) -> dict[str, Any]:
    return {"type": "binding", "side": side, "key": name}


def _cell(what: Any, name: Any) -> dict[str, Any]:
    return {"type": "parameter", "what": what, "key": name}


BINDINGS = {"type": "binding", "side": ALL, "key": ALL}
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


def _inputs(words: Vocabulary, further: list[str]) -> list[str]:
    return list(dict.fromkeys([*words.inputs, *words.read_at_times, *(name for name in further if name in words.free)]))


def _binding_rows(names: Mapping[str, Any], log: dict[str, Any], usual: Mapping[str, str | None]) -> list[Any]:
    """A signal starts on the column of its own name; the first input and the default output on the guessed ones."""
    source = Log.of(log)
    titles = with_logs([source], work.outline, source).names
    columns = [{"value": str(i), "label": title} for i, title in enumerate(titles, 1)]
    rows = []
    for side, unbound, default in (
        ("input", "Choose a column", names["inputs"][:1]),
        ("output", "Not measured", [names["output"]]),
    ):
        offered = names["inputs" if side == "input" else "measurable"]
        matched = {name: str(number) for name in offered if (number := named_column(titles, name))}
        for name in offered:
            guessed = usual[side] if name in default and (side == "input" or not matched) else None
            rows.append(
                dmc.Select(
                    id=_binding(side, name),
                    label=f"{side.capitalize()} {name}",
                    data=[{"value": NOT_BOUND, "label": unbound}, *columns],
                    value=matched.get(name) or guessed or NOT_BOUND,
                    allowDeselect=False,
                    size="xs",
                    persistence=log.get("id") or log.get("sample"),
                    persistence_type="session",
                )
            )
    return [html.H3("Columns to bind"), html.Div(rows, className="bindings")]


def _parameter_table(names: Mapping[str, Any]) -> list[Any]:
    if not names["parameters"]:
        return [html.P("These equations have no parameters, so only the starting state is fitted.", className="hint")]

    def cell(what: str, name: str) -> html.Td:
        is_delay = name in names["delays"]
        placeholder = {"low": "0", "high": "auto"}.get(what, "") if is_delay else ""
        label = attributes(aria_label=f"{_CELLS[what]}: {name}")
        return html.Td(
            dmc.TextInput(
                id=_cell(what, name), value="", placeholder=placeholder, size="xs", autoComplete="off", **label, **KEPT
            )
        )

    head = html.Thead(html.Tr([html.Th("Name"), *map(html.Th, _CELLS.values())]))
    rows = [html.Tr([html.Td(name), *(cell(what, name) for what in _CELLS)]) for name in names["parameters"]]
    hint = "Every cell may stay empty: no guess is needed. A range for each delay helps most."
    table = html.Table([head, html.Tbody(rows)], className="parameters")
    return [html.H3("Parameters"), table, html.P(hint, className="hint")]


def bound_columns(states: list[dict[str, Any]]) -> dict[str, dict[str, int]]:
    """The chosen column of each input and each measured signal, from a callback's list for `BINDINGS`."""
    found: dict[str, dict[str, int]] = {"input": {}, "output": {}}
    for state in states:
        side, name = state["id"]["side"], state["id"]["key"]
        if state.get("value") not in (None, NOT_BOUND):
            found[side][name] = int(state["value"])
        elif side == "input":
            raise InputError(f"Input {name}", "has no column yet; choose one")
    if not found["output"]:
        raise InputError("Columns to bind", "nothing is measured yet; choose a column for at least one output")
    return found


def typed_in(equations: str, states: list[dict[str, Any]]) -> Typed | None:
    """The equations, with what the table says of their parameters, from a callback's list for `CELLS`."""
    said: dict[str, dict[str, float]] = {what: {} for what in _CELLS}
    for state in states:
        what, name = state["id"]["what"], state["id"]["key"]
        if (value := optional_number(state.get("value"), f"{_CELLS[what]}: {name}")) is not None:
            said[what][name] = value
    ranges = {name: (said["low"].get(name), said["high"].get(name)) for name in said["low"] | said["high"]}
    return typed_model(equations, None, ranges=ranges, guesses=said["guess"], known=said["known"])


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
    def read(text: str | None, further: list[str] | None, before: Any) -> tuple[Any, ...]:
        try:
            words = vocabulary(text or "")
            model = read_model(text or "", tuple(_inputs(words, further or [])))
        except InputError as error:
            return error.problems[0].message, no_update, no_update, no_update
        names = {
            "inputs": list(model.inputs),
            "output": words.output,
            "measurable": list(words.measurable),
            "parameters": list(model.parameters),
            "delays": [model.parameters[i] for i in model.delay_parameters],
        }
        offered = [name for name in words.free if name not in words.read_at_times]
        return False, typeset(typed_equations(text or "")), no_update if names == before else names, offered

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
            return _binding_rows(names, log, {"input": u, "output": y})
        except InputError as error:
            return notice([str(error)], "bad")

    @app.callback(Output("parameters", "children"), Input("typed-names", "data"))
    def offer_parameters(names: Any) -> Any:
        return _parameter_table(names) if names else no_update
