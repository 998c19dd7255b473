"""The form for equations: the box, and the fields that follow from what is typed in it."""

from typing import Any

import dash_mantine_components as dmc
from dash import html

from identifier.errors import InputError
from identifier.expressions.tex import symbol
from identifier.laws import LAWS
from layouts.editor.draft import Draft
from layouts.editor.equation_fields import AUTOMATIC_LAW, EQUATIONS, OUTPUTS, TypedForm, key_of
from layouts.editor.fields import (
    accuracy_fields,
    choice_field,
    filter_field,
    folded,
    input_tools,
    lines_field,
    memory_field,
    message_line,
    noise_fields,
    only_with,
    region,
    side_by_side,
    text_field,
)
from layouts.mathml import typeset
from layouts.widgets import attributes, button, select

_ROLES = {"unknown": "unknown", "known": "known", "input": "an input"}
_EXAMPLE = "x'' = -2*x - 0.5*x' + u(t - 0.4)"


def _row(draft: Draft, form: TypedForm, name: str) -> html.Tr:
    """A name's row in the table: its role, its value unless it is an input, and its range if it is unknown."""

    def field(part: str, label: str) -> dmc.TextInput:
        key = key_of(name, part)
        aria = attributes(aria_label=f"{label} {name}")
        return text_field(draft, key, "", size="xs", placeholder=form.usual.get(key, ""), **aria)

    role = form.role(name)
    identity = {"type": "choice", "key": key_of(name, "role")}
    role_choice = select("", identity, _ROLES, role, size="xs", **attributes(aria_label=f"Role of {name}"))
    heading = html.Th(typeset([[symbol(name)]], "inline"), scope="row", **attributes(aria_label=name))
    if name in form.plant.values:  # the number stands in the equations, and is edited there
        value = html.Td(form.value_text(name), className="typed")
    else:
        value = html.Td(None if role == "input" else field("value", "Value of"))
    low = html.Td(field("low", "Least") if role == "unknown" else None)
    high = html.Td(field("high", "Greatest") if role == "unknown" else None)
    return html.Tr([heading, html.Td(role_choice), value, low, high])


def _table(draft: Draft, form: TypedForm) -> list[Any]:
    """The table of parameters, with a line for its errors."""
    if not form.names:
        return []
    titles = [html.Th(title, scope="col") for title in ("Name", "Is", "True value", "From", "To")]
    head = html.Thead(html.Tr(titles))
    body = html.Tbody([_row(draft, form, name) for name in form.names])
    parts = [html.Table([head, body], className="parameters typed-plant"), message_line("parameters")]
    if form.plant.values:
        hint = html.P("The numbers above are the true values.", className="hint")
        name_them = button("Move them here", {"type": "name", "key": "numbers"}, "subtle", size="compact-xs")
        parts.append(html.Div([hint, name_them], className="spread"))
    return parts


def _measured(_draft: Draft, form: TypedForm) -> list[Any]:
    """The choice of outputs."""
    chosen = form.chosen_outputs()
    field = dmc.MultiSelect(
        id={"type": "choice", "key": OUTPUTS},
        label="Measured",
        data=list(form.words.measurable),
        value=chosen,
        placeholder="" if chosen else ", ".join(form.model.outputs),
        hidePickedOptions=True,
        size="xs",
        className="measured",
    )
    return [field]


def _numbers(draft: Draft, form: TypedForm, labels: dict[str, str], usual: str) -> list[Any]:
    fields = [
        text_field(draft, key, label, size="xs", placeholder=form.usual.get(key, usual))
        for key, label in labels.items()
    ]
    return [html.Div(fields, className="numbers")]


def _starts(draft: Draft, form: TypedForm) -> list[Any]:
    """The plant's initial state, and a guess for each unknown."""
    unknowns = [name for name in form.names if form.role(name) == "unknown"]
    states = {f"plant.initial.{name}": f"{name}(0)" for name in form.model.states}
    guesses = {key_of(name, "guess"): f"Guess of {name}" for name in unknowns}
    return [*_numbers(draft, form, states, usual="0"), *_numbers(draft, form, guesses, usual="none")]


def _inputs(draft: Draft, form: TypedForm) -> list[Any]:
    if not form.model.inputs:
        return [html.P("These equations have no input. Write u in them for one.", className="hint")]
    keys = {name: f"input.{name}" for name in form.model.inputs}
    return [lines_field(draft, key, f"{name}(t)", placeholder=form.usual.get(key, "")) for name, key in keys.items()]


_REGIONS = {"table": _table, "measured": _measured, "starts": _starts, "inputs": _inputs}


def region_shape(draft: Draft, key: str) -> str:
    """Text that changes exactly when a region must be drawn again. Raises `InputError` for faulty equations."""
    form = TypedForm(draft.text)
    roles = [(name, form.role(name)) for name in form.names]
    shapes = {
        "table": (roles, form.plant.values),
        "measured": (form.words.measurable, form.model.outputs),
        "starts": (form.model.states, roles),
        "inputs": form.model.inputs,
    }
    return str(shapes[key])


def region_content(draft: Draft, key: str) -> list[Any]:
    """The fields whose number depends on the equations."""
    return _REGIONS[key](draft, TypedForm(draft.text))


def _region(draft: Draft, key: str) -> html.Div:
    try:
        return region(key, region_shape(draft, key), region_content(draft, key))
    except InputError:
        return region(key, "", [])


def plant_section(draft: Draft) -> list[Any]:
    """The equations and their parameters."""
    hint = "Or a transfer function in s, or A, B and C from MATLAB"
    return [
        lines_field(draft, EQUATIONS, "Equations", hint, placeholder=_EXAMPLE, minRows=2, className="code large"),
        html.Div(id="model-preview", className="equation"),
        _region(draft, "table"),
        _region(draft, "measured"),
        folded("Start and guesses", _region(draft, "starts")),
    ]


def input_section(draft: Draft) -> list[Any]:
    """A formula for each input, and the noise."""
    return [_region(draft, "inputs"), *input_tools(), *noise_fields(draft)]


def identifier_section(draft: Draft) -> list[Any]:
    """The law and its settings."""
    laws = {AUTOMATIC_LAW: "Any"} | {name: law.title for name, law in LAWS.items()}
    gain = text_field(draft, "identifier.gain", "Adaptation gain", placeholder="auto")
    injection = text_field(draft, "identifier.K", "Injection K", placeholder="auto")
    return [
        choice_field(draft, "identifier.law", "Law", laws, size="xs"),
        only_with("gain", side_by_side(gain, only_with("K", injection))),
        text_field(draft, "run.duration", "Duration (s)", placeholder="100"),
        folded(
            "Filter, tolerance and more",
            side_by_side(only_with("filter", filter_field(draft)), memory_field(draft)),
            *accuracy_fields(draft),
        ),
    ]
