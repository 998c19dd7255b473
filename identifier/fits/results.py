"""What a fit reports."""

from os import PathLike
from pathlib import Path
from typing import Literal

from pydantic import Field, PrivateAttr

from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import Alternative, Parameter, figure, parameters_csv
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.validation import HELD_OUT, ROLES, SECOND_FILE, Correlations, Series
from identifier.reports import Report, number
from identifier.scenarios.files import Scenario
from identifier.tables import csv_text, json_text, write_files


class Oscillation(Report):
    """A pair of complex poles. The frequency is the natural one, in rad/s."""

    frequency: float
    damping: float
    frequency_stderr: float
    damping_stderr: float


class StandardErrors(Report):
    """One standard deviation of each figure of a linear model."""

    gain: float
    delay: float
    time_constants: list[float]


class OrderFit(Report):
    """The best model of one order."""

    order: int
    zeros: int
    fit: float | None
    gain: float
    delay: float
    time_constants: list[float]


class DelayProfile(Report):
    """The free-run fit as one delay is moved."""

    delays: list[float]
    fits: list[float | None]


class Fit(Report):
    """A model of a record, with its validation. docs/records.md describes each field."""

    kind: Literal["linear", "scenario"]
    outcome: Literal["finished", "diverged"] = "finished"
    input: str
    output: str
    fit: float | None
    validation_fit: float | None
    equation: str
    warnings: list[str]
    correlations: Correlations | None
    delay_profile: DelayProfile | None
    scenario_toml: str | None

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

    parameters: list[Parameter] | None = None
    observer_fit: float | None = None
    alternatives: list[Alternative] = Field(default_factory=list)
    certificate: Certificate | None = None
    excitation: Excitation | None = None

    _series: Series = PrivateAttr()

    def _attach(self, series: Series) -> "Fit":
        self._series = series
        return self

    @property
    def simulated(self) -> Floats:
        """The free run at each time of the record; NaN where it was not run."""
        return self._series.simulated[self._series.role != SECOND_FILE]

    def to_scenario(self) -> Scenario:
        """The fitted model as a simulated plant to experiment on."""
        return Scenario.from_toml(self.scenario_toml or "")

    def _figures(self) -> list[tuple[str, str]]:
        """The main numbers, each with its name, for reading."""

        def uncertain(value: float, stderr: float, unit: str = "") -> str:
            return " \N{PLUS-MINUS SIGN} ".join(filter(None, figure(value, stderr))) + unit

        def percent(value: float | None) -> str:
            return "the free run diverges" if value is None else f"{value:.2f}%"

        found = [("Free-run fit, on the data fitted", percent(self.fit))]
        if (self._series.role >= HELD_OUT).any():
            found.append(("Free-run fit, on held-out data", percent(self.validation_fit)))
        if self.observer_fit is not None:
            found.append(("Observer's fit (it sees y, so this validates nothing)", percent(self.observer_fit)))
        if self.stderr and self.gain is not None and self.delay is not None and self.time_constants:
            constants = ", ".join(map(uncertain, self.time_constants, self.stderr.time_constants))
            found += [
                ("Gain", uncertain(self.gain, self.stderr.gain)),
                ("Dead time", uncertain(self.delay, self.stderr.delay, " s")),
            ]
            found.append(("Time constants", constants + " s"))
            for each in self.oscillations:
                found.append(("Natural frequency", uncertain(each.frequency, each.frequency_stderr, " rad/s")))
                found.append(("Damping", uncertain(each.damping, each.damping_stderr)))
            found.append(("Output at zero input", number(self.offset, 5)))
        return found

    def _order_table(self) -> tuple[list[str], list[list[str]]]:
        """The orders that were tried, as a header and rows."""
        rows = [
            [
                f"{each.order}{' (chosen)' * (each.order == self.order)}",
                *(str(each.zeros), number(each.fit), number(each.gain), number(each.delay, 3)),
                ", ".join(number(constant, 3) for constant in each.time_constants),
            ]
            for each in self.orders
        ]
        return ["Order", "Zeros", "Fit (%)", "Gain", "Dead time (s)", "Time constants (s)"], rows

    def _code(self) -> dict[str, str]:
        """The transfer function for python-control and MATLAB, by file name."""
        if self.numerator is None or self.denominator is None:
            return {}
        arguments = ", ".join(
            "[" + ", ".join(f"{c:.10g}" for c in side) + "]" for side in (self.numerator, self.denominator)
        )
        python = f"import control\n\nG = control.tf({arguments})\ndelay = {self.delay:.10g}\n"
        python += "G_delayed = G * control.tf(*control.pade(delay, 5))  # python-control has no exact dead time\n"
        return {"model.py": python, "model.m": f"G = tf({arguments}, 'InputDelay', {self.delay:.10g});\n"}

    def _file(self, name: str) -> str | None:
        """One of `FILES`; None if this kind of fit has no such file."""
        if name == "validation.csv":
            *values, roles = (column.tolist() for column in self._series)
            rows = zip(*values, (ROLES[int(role)] for role in roles), strict=True)
            return csv_text(["time", self.input, self.output, "free run", "role"], rows)
        files = {"fit.json": json_text(self.to_dict()), "scenario.toml": self.scenario_toml, **self._code()}
        return (files | {"parameters.csv": parameters_csv(self.parameters) if self.parameters else None}).get(name)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the fit as JSON, as a scenario and as code, and its free run as CSV."""
        write_files(Path(folder), {name: text for name in FILES if (text := self._file(name))})


FILES = ("model.py", "model.m", "scenario.toml", "parameters.csv", "validation.csv", "fit.json")
