"""What a run has found so far, or in the end."""

from os import PathLike
from pathlib import Path
from typing import Literal

from pydantic import PrivateAttr

from identifier.analysis.certificate import Certificate
from identifier.analysis.excitation import Excitation
from identifier.laws.parameters import Parameter, Selection
from identifier.reports import Report
from identifier.scenario.files import Scenario
from identifier.simulation.curves import Curves
from identifier.simulation.divergence import Divergence

Outcome = Literal["running", "finished", "stopped", "diverged"]


class Result(Report):
    """A snapshot of a run. docs/python.md describes each field."""

    title: str
    law: str
    outcome: Outcome
    time: float
    duration: float
    state: list[float] | None
    state_estimate: list[float]
    parameters: list[Parameter]
    max_error: float | None
    settling_time: float | None
    converged: bool
    assessment: str
    excitation: Excitation
    certificate: Certificate
    selection: Selection | None
    divergence: Divergence | None
    detected_changes: list[float]
    step: float
    steps: int
    warnings: list[str]
    _scenario: Scenario = PrivateAttr()
    _curves: Curves = PrivateAttr()

    def _attach(self, scenario: Scenario, curves: Curves) -> "Result":
        self._scenario, self._curves = scenario, curves
        return self

    @property
    def scenario(self) -> Scenario:
        """The settings in force at this time."""
        return self._scenario

    @property
    def curves(self) -> Curves:
        """The signals and estimates over time."""
        return self._curves

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, scenario.toml, curves.csv and result.mat into a folder."""
        from identifier.exports.tables import save_result  # exports build on this module

        save_result(self, Path(folder))


def assess(max_error: float | None, tolerance: float, settling_time: float | None, excitation: Excitation) -> str:
    """Say how far the estimates can be trusted. Only good excitation earns the word "converged"."""
    poor = excitation.verdict != "sufficient"
    if max_error is None:
        return f"There are no true values to compare with. {excitation.summary}"
    if max_error > tolerance:
        reason = f" {excitation.summary}" if poor else ""
        return f"Not settled: the largest error is {max_error:.3g}, and the tolerance {tolerance:g}.{reason}"
    since = "" if settling_time is None else f" since t = {settling_time:.4g} s"
    if poor:
        return (
            f"Every error is under {tolerance:g}{since}, but only the simulated truth shows that. {excitation.summary}"
        )
    return f"Converged: every error is under {tolerance:g}{since}."
