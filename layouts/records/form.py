"""The form of the Records view: the kind of model, the log's columns, and the data to use."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, html, set_props

from identifier import limits
from identifier.data.reading.columns import TIME_UNITS
from layouts.records import equations
from layouts.widgets import (
    KEPT,
    attributes,
    button,
    file_button,
    script,
    segments,
    select,
)

_ORDERS = ("1", "2", "3", "4")
_INTEGRATORS = ("0", "1", "2")
# The labels of the fields that hold a time, without their unit.
_TIMED = {
    "sample-time": "Sample time",
    "max-delay": "Largest dead time",
    "fit-from": "Fit from",
    "fit-to": "Fit to",
    "validate-from": "Hold out from",
    "validate-to": "Hold out to",
}


def _text(identity: str, label: str, placeholder: str = "") -> dmc.TextInput:
    return dmc.TextInput(id=identity, label=label, placeholder=placeholder, value="", autoComplete="off", **KEPT)


def _timed(identity: str, placeholder: str = "") -> dmc.TextInput:
    return _text(identity, f"{_TIMED[identity]} (s)", placeholder)


def _further(label: str, identity: str) -> dmc.MultiSelect:
    return dmc.MultiSelect(id=identity, label=label, placeholder="add", data=[], value=[], hidePickedOptions=True)


def _pair(*children: Any, only: str = "") -> html.Div:
    """Fields side by side. The classes `linear`, `equations` and `scenario` show a part only for that kind of model."""
    return html.Div(list(children), className=f"side-by-side {only}")


def _count(label: str, identity: str, counts: tuple[str, ...]) -> dmc.Select:
    choices = {"auto": "Choose for me"} | {count: count for count in counts}
    return select(label, identity, choices, "auto", **KEPT)


def _model_fields() -> list[Any]:
    """The kind of model, and the settings of each kind."""
    modes = {"linear": "None in mind", "equations": "My equations", "scenario": "The Lab's model"}
    levels = {"none": "Use u and y as logged", "first": "Subtract the first sample", "mean": "Subtract the means"}
    columns = _pair(select("Input", "input-column", {}, None), select("Output", "output-column", {}, None))
    order = _count("Order", "order", _ORDERS)
    integrators = _count("Integrators", "integrators", _INTEGRATORS)
    hint = "The model, law, candidate delays and bound are those now in the Lab. Its plant and input are not used."
    return [
        html.H3("Model"),
        segments("Kind of model", "fit-mode", modes, "linear", fullWidth=True, size="xs", **KEPT),
        equations.layout(),
        html.Div(columns, className="linear scenario"),
        _pair(_further("More inputs", "more-inputs"), _further("More outputs", "more-outputs"), only="linear"),
        _pair(order, integrators, only="linear"),
        html.P(hint, className="hint scenario"),
        html.Div(select("Operating point", "subtract", levels, "none", **KEPT), className="scenario"),
    ]


def _data_fields() -> list[Any]:
    """The time, the ranges, and further files."""
    second_file = [
        file_button("Validate on a second file", "second-log", limits.UPLOAD_BYTES),
        button("Remove", "drop-second", "subtle", size="compact-xs"),
    ]
    more_buttons = [
        file_button("Add a record of the same rig", "added-log", limits.UPLOAD_BYTES),
        button("Remove them", "drop-more", "subtle", size="compact-xs"),
    ]
    more_records = [html.Div(more_buttons, className="row"), html.P(id="more-names", className="hint")]
    return [
        html.H3("Data to use"),
        _pair(select("Time", "time-column", {}, None), _timed("sample-time")),
        _pair(_timed("fit-from", "the start"), _timed("fit-to", "the end")),
        _pair(_timed("validate-from", "nothing"), _timed("validate-to", "the end")),
        _text("input-before", "Input before the log", "as in its first row"),
        html.Div(second_file, className="row"),
        html.P(id="second-name", className="hint"),
        html.Div(more_records, className="stack equations"),
    ]


def _rarer_fields() -> html.Details:
    """The settings that are folded away."""
    units = {unit: unit for unit in TIME_UNITS}
    between = {"auto": "Automatic", "held": "Held", "smooth": "Smooth"}
    unit = select("Unit of time", "time-unit", units, "s", **KEPT)
    return html.Details(
        [
            html.Summary("More"),
            _pair(unit, _text("warm-up", "Warm-up samples", "automatic")),
            select("The input between samples", "between", between, "auto", **KEPT),
            _timed("max-delay", "automatic"),
            dmc.Checkbox(id="keep-bad", label="Keep bad samples in the fit", checked=False, mt="xs", **KEPT),
        ]
    )


def layout() -> html.Section:
    """The form, with Fit and Stop at its foot."""
    buttons = [
        button("Fit", "fit-start", "filled", px="xl", className="main"),
        button("Stop", "fit-stop", disabled=True),
    ]
    foot = html.Div([html.Div(buttons, className="row"), html.Div(id="fit-refusal")], className="stack actions")
    return html.Section(
        [*_model_fields(), *_data_fields(), _rarer_fields(), foot],
        id="fit-form",
        className="editor form card stack",
        **attributes(data_mode="linear", aria_label="Fit settings"),
    )


def show_units(chosen: str, of_record: str) -> None:
    """Put the unit of time in the labels. The two units differ in a log with no time, whose ranges count samples."""
    for identity, label in _TIMED.items():
        unit = chosen if identity == "sample-time" else of_record
        set_props(identity, {"label": f"{label} ({unit})"})


def register(app: Dash) -> None:
    """Add the callbacks that show the fields of the chosen kind of model."""
    equations.register(app)
    app.clientside_callback(script("same"), Output("fit-form", "data-mode"), Input("fit-mode", "value"))
