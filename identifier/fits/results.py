"""What a fit reports."""

from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, PrivateAttr

from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import Alternative, AnyParameter, parameters_csv
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.linear.reports import LinearChannel, OrderFit, Oscillation, StandardErrors
from identifier.estimation.responses import Responses
from identifier.estimation.validation import FITTED, ROLES, Correlations, Feedback, OutputFit, Series
from identifier.exports.functions import matlab_functions, python_functions
from identifier.exports.transfer import matrix_code, single_code
from identifier.models.equations import read_model
from identifier.reports import Report, SparseReport
from identifier.scenarios.files import Scenario
from identifier.tables import csv_text, json_text, write_files


class BadSample(Report):
    """A reading that no plant made. `record` counts a fit's records from 1, and `row` is as in the file."""

    record: int
    column: str
    row: int
    time: float
    value: float


class DelayProfile(SparseReport):
    """The fit as one delay is moved. In equations that delay has a `name`."""

    name: str | None = None
    delays: list[float]
    fits: list[float | None]


class FittedInput(Report):
    """An input of some equations, its column, and what it was taken to do between samples."""

    name: str
    column: str
    between_samples: Literal["held", "smooth"]


class FitProgress(Report):
    """How a fit of equations stands: its phase, roughly the share that is done, and its best values so far."""

    phase: str
    share: float
    parameters: dict[str, float]


class Fit(Report):
    """A model of a record, with its validation. docs/records.md describes each field."""

    kind: Literal["linear", "scenario", "equations"]
    outcome: Literal["finished", "diverged", "stopped"] = "finished"
    input: str
    output: str
    fit: float | None
    validation_fit: float | None
    equation: str
    warnings: list[str]
    correlations: Correlations | None
    delay_profile: DelayProfile | None
    scenario_toml: str | None
    rmse: float | None = None
    validation_rmse: float | None = None
    prediction_fit: float | None = None
    validation_prediction_fit: float | None = None
    outputs: list[OutputFit] = Field(default_factory=list)
    time_unit: str = "s"
    fit_from_input: float | None = None
    idle_inputs: list[str] = Field(default_factory=list)
    feedback: Feedback | None = None
    bad_samples: list[BadSample] = Field(default_factory=list)
    responses: list[Responses] = Field(default_factory=list)

    order: int | None = None
    gain: float | None = None
    delay: float | None = None
    time_constants: list[float] | None = None
    oscillations: list[Oscillation] = Field(default_factory=list)
    numerator: list[float] | None = None
    denominator: list[float] | None = None
    offset: float | None = None
    stderr: StandardErrors | None = None
    orders: list[OrderFit] = Field(default_factory=list)
    integrators: int | None = None
    lead: float | None = None
    channels: list[LinearChannel] = Field(default_factory=list)

    parameters: list[AnyParameter] | None = None
    observer_fit: float | None = None
    alternatives: list[Alternative] = Field(default_factory=list)
    certificate: Certificate | None = None
    excitation: Excitation | None = None

    method: Literal["free-run", "prediction"] = "free-run"
    inputs: list[FittedInput] = Field(default_factory=list)
    known: dict[str, float] = Field(default_factory=dict)
    starting_times: list[float] = Field(default_factory=list)
    starting_states: list[dict[str, float]] = Field(default_factory=list)
    covariance: list[list[float]] | None = None
    inseparable: list[list[str]] = Field(default_factory=list)
    at_end_of_range: list[str] = Field(default_factory=list)
    more_than_noise: list[str] = Field(default_factory=list)
    delay_profiles: list[DelayProfile] = Field(default_factory=list)

    _series: list[Series] = PrivateAttr()  # one for each output

    def _attach(self, series: list[Series]) -> "Fit":
        self._series = series
        return self

    @property
    def simulated(self) -> Floats:
        """The first output's free run at each time of the first record; NaN where it was not run."""
        return self._series[0].simulated[self._series[0].record == 0]

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's estimate, by its name or label."""
        return {each.label: each.estimate for each in self.parameters or []}

    def to_scenario(self) -> Scenario:
        """The fitted model as a simulated plant to experiment on."""
        return Scenario.from_toml(self.scenario_toml or "")

    def _refusals(self) -> int:
        """How many of the first warnings say that the model must not be used."""
        inputs = len(self.inputs) or len({each.input for each in self.channels}) or 1
        return sum(each.feedback == "fixed-set-point" or len(each.idle_inputs) == inputs for each in self.outputs)

    def _bindings(self) -> str:
        """Which column each of the equations' signals is."""
        inputs = [f"{u.name} is the column {u.column!r}, {u.between_samples} between samples" for u in self.inputs]
        return "Here " + "; ".join([*inputs, *(f"{y.name} is the column {y.column!r}" for y in self.outputs)]) + "."

    def _functions(self) -> dict[str, str]:
        model = read_model(
            self.equation, tuple(each.name for each in self.inputs), tuple(each.name for each in self.outputs)
        )
        values = [(self.known | self.values)[name] for name in model.parameters]
        first_state = list(self.starting_states[0].values())
        matlab = matlab_functions(model, values, first_state, float(np.median(np.diff(self._series[0].time))))
        return {"model.py": python_functions(model, values, self.starting_times[0], first_state)} | (
            {"model.m": matlab} if matlab else {}
        )

    def _free_run_csv(self) -> str:
        first = self._series[0]
        columns = [("time", first.time)]
        if self.input:
            columns.append((self.input, first.u))
        for name, series in zip([each.column for each in self.outputs] or [self.output], self._series, strict=True):
            of = f" of {name}" if len(self._series) > 1 else ""
            columns += [(name, series.y), (f"free run{of}", series.simulated)]
            if series.is_predicted:
                columns.append((f"prediction{of}", series.predicted))
        if len(set(first.record[first.role == FITTED])) > 1:
            columns.append(("record", first.record.astype(int) + 1))
        rows = zip(*(values.tolist() for _, values in columns), (ROLES[int(role)] for role in first.role), strict=True)
        return csv_text([*(name for name, _ in columns), "role"], rows)

    def _code(self) -> dict[str, str]:
        """The model for Python and for MATLAB, by file name."""
        if self.kind == "equations":
            return self._functions()
        if len(self.channels) > 1:
            return matrix_code(self.channels)
        if self.numerator is None or self.denominator is None or self.delay is None:
            return {}
        return single_code(self.numerator, self.denominator, self.delay)

    def _file(self, name: str) -> str | None:
        """One of `FILES`; None if this kind of fit has no such file."""
        if name == "validation.csv":
            return self._free_run_csv()
        files = {"fit.json": json_text(self.to_dict()), "scenario.toml": self.scenario_toml, **self._code()}
        return (files | {"parameters.csv": parameters_csv(self.parameters) if self.parameters else None}).get(name)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the fit as JSON, as a scenario and as code, and its free run as CSV."""
        write_files(Path(folder), {name: text for name in FILES if (text := self._file(name))})


FILES = ("model.py", "model.m", "scenario.toml", "parameters.csv", "validation.csv", "fit.json")
