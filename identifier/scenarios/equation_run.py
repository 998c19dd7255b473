"""The run of a scenario with equations: its plant's log is shown to the output-error law a sample at a time."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import BaseModel

from identifier.adaptive.divergence import Divergence
from identifier.adaptive.excitation import INSUFFICIENT, Excitation
from identifier.adaptive.output_error_law import OutputErrorLaw
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.journal import Paused
from identifier.estimation.named import NamedParameter
from identifier.estimation.output_error import Solution
from identifier.estimation.residuals import leaves_more_than_noise
from identifier.estimation.stretches import Inputs, Stretch, mostly_constant
from identifier.estimation.summary import doubts, named_parameters, uncertainty_of
from identifier.estimation.task import Knowledge
from identifier.models.model import Model
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import default_sample_time, equation_log
from identifier.scenarios.result import Outcome, Result, assess

_POINTS_PER_SETTING = 8  # a run has about this many points for each of `run.points`
_NOTHING_SEEN = Excitation(verdict="insufficient", level=0.0, window=[0, 0], eigenvalues=[], inseparable=[], history=[])


def equation_curves(model: Model) -> list[str]:
    """The time, the inputs, the measured outputs, the states and the estimates, by the user's own names."""
    outputs = [f"{name} measured" if name in model.states else name for name in model.outputs]
    names = [*model.inputs, *outputs, *model.states, *model.parameters]
    return ["time", *("time (the model's)" if name == "time" else name for name in names)]


class _Findings(BaseModel):
    """What the latest fit said besides its estimates."""

    parameters: list[NamedParameter] = []
    state: list[float] = []
    excitation: Excitation = _NOTHING_SEEN
    warnings: list[str] = []


def _findings(solution: Solution, truth: Mapping[str, float], history: list[list[float]]) -> _Findings:
    task = solution.objective.task
    names = task.model.parameters
    uncertainty = uncertainty_of(solution)
    end = float(task.stretches[0].time[-1])
    excitation = _NOTHING_SEEN
    if uncertainty:
        idle, inseparable, barely_separable = uncertainty.separability
        level = max(float(uncertainty.strengths[0]), 0.0)
        excitation = Excitation(
            verdict="insufficient"
            if idle or inseparable
            else "weak"
            if barely_separable or level < INSUFFICIENT
            else "sufficient",
            level=level,
            window=[0.0, end],
            eigenvalues=uncertainty.strengths.tolist(),
            inseparable=[
                ", ".join(names[i] for i in group) for group in [*inseparable, *barely_separable, idle] if group
            ],
            history=[*history, [end, level]],
        )
    warnings = doubts(task, solution.values, uncertainty)
    if any(leaves_more_than_noise(solution.errors, task.data_sizes.spreads)):
        warnings.append("The latest fit leaves more than noise, so a better one may exist. Give ranges or guesses.")
    return _Findings(
        parameters=named_parameters(names, solution.values, uncertainty, truth),
        state=solution.objective.response(solution.point, 0).states[-1].tolist(),
        excitation=excitation,
        warnings=warnings,
    )


class EquationRun:
    """The law sees the inputs and the noisy outputs up to the present, and neither the states nor the true values."""

    def __init__(self, scenario: Scenario, certificate: Certificate, saved: Mapping[str, Any]) -> None:
        assert scenario.equations is not None
        self.scenario = scenario
        self.certificate = certificate
        self.system = system = scenario.equations
        self.settings = scenario.document.run
        self.sample_time = float(saved.get("sample_time", 0.0)) or default_sample_time(scenario)
        self.log = equation_log(scenario, self.sample_time, self.settings.duration)
        self.law = OutputErrorLaw(system.model, Knowledge(system.ranges, system.guesses), saved.get("law"))
        self.findings = _Findings.model_validate_json(str(saved.get("findings", "{}")))
        self.seen = int(saved.get("seen", 1))  # samples
        self.drawn = int(saved.get("drawn", 0))
        self.divergence: Divergence | None = None
        self.names = equation_curves(system.model)
        self.points: list[Floats] = []
        self._stride = max(len(self.log.time) // (_POINTS_PER_SETTING * self.settings.points), 1)
        if not saved:
            self.close()

    def save(self) -> dict[str, Any]:
        """Everything but the curves. The plant's log is simulated again."""
        counts = {"seen": self.seen, "drawn": self.drawn, "sample_time": self.sample_time}
        return counts | {"law": self.law.save(), "findings": self.findings.model_dump_json()}

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.log.time[self.seen - 1])

    def _stretch(self, count: int) -> Stretch:
        log = self.log
        values = log.inputs[:count].T
        inputs = Inputs(
            log.time[:count], values, np.zeros(len(values)), tuple(map(mostly_constant, values)), log.source
        )
        return Stretch(log.time[:count], log.outputs[:count], inputs)

    def _draw(self, end: int) -> None:
        """Add the points for the samples up to `end`, each with the extremes since the point before."""
        log = self.log
        rows = slice(self.drawn, end)
        if end <= self.drawn:
            return
        latest = np.searchsorted(self.law.updates[:, 0], np.arange(self.drawn, end) + 1, side="right") - 1
        values = np.column_stack(
            [log.time[rows], log.inputs[rows], log.outputs[rows], log.states[rows], self.law.updates[latest, 1:]]
        )
        starts = np.arange(0, len(values), self._stride)
        lasts = np.minimum(starts + self._stride, len(values)) - 1
        self.points.append(
            np.stack([values[lasts], np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1)
        )
        self.drawn = end

    def leg(self, until: float, deadline: float) -> None:
        """Go on past `until`, or to the next fit. A fit that is not done by the `deadline` is paused."""
        total = len(self.log.time)
        has_unknowns = bool(self.system.model.parameters) and self.log.divergence is None
        due = min(max(self.law.samples_due, self.seen + 1), total) if has_unknowns else total
        wanted = min(int(np.searchsorted(self.log.time, until)) + 1, due)
        if wanted == due and has_unknowns:
            self.seen = max(due - 1, self.seen)
            first_piece = iter([True])  # so that every leg gets something done
            with suppress(Paused):
                solution = self.law.update(
                    self._stretch(due), lambda: next(first_piece, False) or time.monotonic() < deadline
                )
                if solution:
                    self.findings = _findings(solution, self.system.truth, self.findings.excitation.history)
                self.seen = due
        else:
            self.seen = max(wanted, self.seen)
        self._draw(total if self.seen == total else self.seen - (self.seen - self.drawn) % self._stride)
        if self.seen == total:
            self.divergence = self.log.divergence

    def close(self) -> None:
        """Bring the curves up to the present."""
        self._draw(self.seen)

    def mark_change(self) -> None:
        """Only the duration can change, and that leaves the past as it was."""

    def _settling_time(self, truth: Floats) -> float | None:
        within = (np.abs(self.law.updates[:, 1:] - truth) <= self.settings.tolerance).all(axis=1)
        since = len(within) - int(np.argmin(np.append(within[::-1], False)))
        return float(self.log.time[max(int(self.law.updates[since, 0]) - 1, 0)]) if since < len(within) else None

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        findings = self.findings
        truth = self.system.true_values()
        max_error = float(np.abs(self.law.estimates - truth).max()) if findings.parameters else None
        settling_time = self._settling_time(truth) if findings.parameters else None
        if self.divergence:
            assessment = self.divergence.message
        elif not len(truth):
            assessment = "The model has no unknowns, so it is only simulated."
        elif max_error is None:
            assessment = "There is no estimate yet: the data so far is too short, or too still, to fit."
        else:
            assessment = assess(max_error, self.settings.tolerance, settling_time, findings.excitation)
        is_close = (math.inf if max_error is None else max_error) <= self.settings.tolerance
        return Result(
            title=self.scenario.title,
            law="output-error",
            outcome=outcome,
            time=self.time,
            duration=self.settings.duration,
            state=self.log.states[self.seen - 1].tolist(),
            state_estimate=findings.state,
            parameters=list(findings.parameters),
            max_error=max_error,
            settling_time=settling_time,
            converged=is_close and findings.excitation.verdict == "sufficient" and not self.divergence,
            assessment=assessment,
            excitation=findings.excitation,
            certificate=self.certificate,
            selection=None,
            divergence=self.divergence,
            detected_changes=[],
            step=self.log.step,
            steps=self.log.steps * self.seen // len(self.log.time),
            warnings=([self.divergence.message] if self.divergence else []) + findings.warnings,
        )
