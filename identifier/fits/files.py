"""A fit as files: its JSON, its free run as a table, and its model as a scenario and as code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from identifier.adaptive.parameters import parameters_csv
from identifier.estimation.validation import FITTED, ROLES
from identifier.exports.functions import matlab_functions, python_functions
from identifier.exports.transfer import matrix_code, single_code
from identifier.models.equations import read_model
from identifier.tables import csv_text, json_text

if TYPE_CHECKING:
    from identifier.fits.results import Fit

FILES = ("model.py", "model.m", "scenario.toml", "parameters.csv", "validation.csv", "fit.json")


def _equations_as_code(fit: Fit) -> dict[str, str]:
    inputs = tuple(each.name for each in fit.inputs)
    outputs = tuple(each.name for each in fit.outputs)
    model = read_model(fit.equation, inputs, outputs)
    values = [(fit.known | fit.values)[name] for name in model.parameters]
    first_state = list(fit.starting_states[0].values())
    sample_time = float(np.median(np.diff(fit.series[0].time)))
    code = {"model.py": python_functions(model, values, fit.starting_times[0], first_state)}
    if matlab := matlab_functions(model, values, first_state, sample_time):
        code["model.m"] = matlab
    return code


def model_code(fit: Fit) -> dict[str, str]:
    """The model for Python and for MATLAB, by file name. A matrix scenario's has none."""
    if fit.kind == "equations":
        return _equations_as_code(fit)
    if len(fit.channels) > 1:
        return matrix_code(fit.channels)
    if fit.numerator is None or fit.denominator is None or fit.delay is None:
        return {}
    return single_code(fit.numerator, fit.denominator, fit.delay)


def output_columns(fit: Fit) -> list[str]:
    """The log's column for each of `fit.series`. A fit stored by the first release has no `outputs`."""
    return [each.column for each in fit.outputs] or [fit.output]


def _free_run_csv(fit: Fit) -> str:
    """A row for each sample: the log, the free run, and whether it was fitted or held out."""
    first = fit.series[0]
    columns = [("time", first.time)]
    if fit.input:
        columns.append((fit.input, first.u))
    for name, series in zip(output_columns(fit), fit.series, strict=True):
        of = f" of {name}" if len(fit.series) > 1 else ""
        columns += [(name, series.y), (f"free run{of}", series.simulated)]
        if series.is_predicted:
            columns.append((f"prediction{of}", series.predicted))
    fitted_records = set(first.record[first.role == FITTED])
    if len(fitted_records) > 1:
        columns.append(("record", first.record.astype(int) + 1))
    header = [name for name, _ in columns]
    cells = [values.tolist() for _, values in columns]
    roles = (ROLES[int(role)] for role in first.role)
    return csv_text([*header, "role"], zip(*cells, roles, strict=True))


def fit_file(fit: Fit, name: str) -> str | None:
    """The text of one of `FILES`; None if this kind of fit has no such file."""
    match name:
        case "validation.csv":
            return _free_run_csv(fit)
        case "fit.json":
            return json_text(fit.to_dict())
        case "scenario.toml":
            return fit.scenario_toml
        case "parameters.csv":
            return parameters_csv(fit.parameters) if fit.parameters else None
    return model_code(fit).get(name)
