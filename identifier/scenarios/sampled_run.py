"""A run in which the plant is logged, and a law is shown that log a few samples at a time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.excitation import NOTHING_SEEN, Excitation
from identifier.adaptive.parameters import AnyParameter, parameter
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.named import NamedParameter
from identifier.laws import law_named
from identifier.models.model import Model
from identifier.models.truth import truth_of
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import Logger, plant_log
from identifier.scenarios.result import Outcome, Result, assess, certificate_warnings, structural_fault

_POINTS_PER_SETTING = 8  # a run has about this many points for each of `run.points`


def sampled_curves(model: Model, law: str) -> list[str]:
    """The time, the inputs, the measured outputs, the states, the law's V if it has one, and the estimates.

    They have the user's own names, and a name that would clash gets a remark.
    """
    outputs = [f"{name} measured" if name in model.states else name for name in model.outputs]
    signals = [*model.inputs, *outputs, *model.states]
    if law_named(law).has_functional:
        signals.append("V (the functional)" if "V" in (*signals, *model.parameters) else "V")
    names = [*signals, *model.parameters]
    return ["time", *("time (the model's)" if name == "time" else name for name in names)]


class Updates(NamedTuple):
    """A law's updates so far: how many samples each had seen, its estimates, and V in a column if the law has it."""

    samples: Floats
    estimates: Floats
    functional: Floats


class Findings(BaseModel):
    """What the latest update said. With no `parameters` there is no estimate yet."""

    parameters: list[NamedParameter] = []
    state: list[float] = []
    excitation: Excitation = NOTHING_SEEN
    warnings: list[str] = []
    design: LawDesign | None = None


class SampledRun(ABC):
    """The law sees the inputs and the noisy outputs up to the present, and neither the states nor the true values."""

    def __init__(
        self, scenario: Scenario, certificate: Certificate, law: str, logger: Logger, saved: Mapping[str, Any]
    ) -> None:
        assert scenario.sampled is not None
        self.scenario = scenario
        self.certificate = certificate
        self.plan = scenario.sampled
        self.law_name = law
        self.settings = scenario.document.run
        self.logger = logger
        self.log = plant_log(scenario, logger, self.settings.duration)
        self.seen = int(saved.get("seen", 1))  # samples
        self.drawn = int(saved.get("drawn", 0))
        self.divergence: Divergence | None = None
        self.names = sampled_curves(self.plan.model, law)
        self.points: list[Floats] = []
        self._stride = max(len(self.log.time) // (_POINTS_PER_SETTING * self.settings.points), 1)
        if scenario.equations:
            self._regime_starts = np.zeros(1)
            self._truths = scenario.equations.true_values()[None]
        else:
            system = scenario.system
            regimes = system.plant.regimes if system.plant else ()
            self._regime_starts = np.array([regime.start for regime in regimes])
            self._truths = np.array(
                [truth_of(system.model, each.blocks).values(system.design.unknowns) for each in regimes]
            )

    @property
    @abstractmethod
    def updates(self) -> Updates:
        """The first is the start, with no samples."""

    @property
    @abstractmethod
    def samples_due(self) -> int:
        """How many samples the law's next update waits for."""

    @abstractmethod
    def _update(self, samples: int, deadline: float) -> bool:
        """Show the law so many samples. False if it had to pause at the `deadline`."""

    @abstractmethod
    def _findings(self, outcome: Outcome) -> Findings:
        """As they stand."""

    def _why_no_estimate(self, outcome: Outcome) -> str:
        return "There is no estimate yet: the data so far is too short, or too still, to fit."

    def save(self) -> dict[str, Any]:
        """Everything but the curves. The plant's log is simulated again."""
        return {"seen": self.seen, "drawn": self.drawn} | self.logger._asdict()

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.log.time[self.seen - 1])

    def truth_at(self, times: Floats | float) -> Floats:
        """The true parameters; NaN where there is none."""
        return self._truths[np.searchsorted(self._regime_starts, times, side="right") - 1]

    def _draw(self, end: int) -> None:
        """Add the points for the samples up to `end`, each with the extremes since the point before."""
        if end <= self.drawn:
            return
        log = self.log
        rows = slice(self.drawn, end)
        updates = self.updates
        latest = np.searchsorted(updates.samples, np.arange(self.drawn, end) + 1, side="right") - 1
        signals = [log.time[rows], log.inputs[rows], log.outputs[rows], log.states[rows]]
        values = np.column_stack([*signals, updates.functional[latest], updates.estimates[latest]])
        starts = np.arange(0, len(values), self._stride)
        lasts = np.minimum(starts + self._stride, len(values)) - 1
        self.points.append(
            np.stack([values[lasts], np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1)
        )
        self.drawn = end

    def advance_chunk(self, until: float, deadline: float) -> None:
        """Go on past `until`, or to the next update. One that is not done by the `deadline` may be paused."""
        total = len(self.log.time)
        has_unknowns = bool(self.plan.model.parameters) and self.log.divergence is None
        due = min(max(self.samples_due, self.seen + 1), total) if has_unknowns else total
        wanted = min(int(np.searchsorted(self.log.time, until)) + 1, due)
        if wanted == due and has_unknowns:
            self.seen = due if self._update(due, deadline) else max(due - 1, self.seen)
        else:
            self.seen = max(wanted, self.seen)
        self._draw(total if self.seen == total else self.seen - (self.seen - self.drawn) % self._stride)
        if self.seen == total:
            self.divergence = self.log.divergence

    def close(self) -> None:
        """Bring the curves up to the present."""
        self._draw(self.seen)

    def mark_change(self) -> None:  # noqa: B027 - there is nothing to do for any law
        """Only the duration can change, and that leaves the past as it was."""

    def _settling_time(self) -> float | None:
        """An update's estimates hold until the next one, so they are judged at both ends of that time."""
        updates = self.updates
        starts = self.log.time[np.maximum(updates.samples.astype(int) - 1, 0)]
        within = np.ones(len(starts), dtype=bool)
        for times in (starts, np.append(starts[1:], self.time)):
            truth = self.truth_at(times)
            within &= (np.isnan(truth) | (np.abs(updates.estimates - truth) <= self.settings.tolerance)).all(axis=1)
        since = len(within) - int(np.argmin(np.append(within[::-1], False)))
        return float(starts[since]) if since < len(within) else None

    def _parameters(self, found: list[NamedParameter]) -> list[AnyParameter]:
        """With their true values, and as terms if the scenario has matrices."""
        pairs = list(zip(found, self.truth_at(self.time).tolist(), strict=False))
        if self.scenario.equations:
            return [each.model_copy(update={"true": true}) for each, true in pairs]
        return [
            parameter(unknown, each.estimate, true=true, stderr=each.stderr)
            for unknown, (each, true) in zip(self.scenario.system.design.unknowns, pairs, strict=False)
        ]

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        findings = self._findings(outcome)
        parameters = self._parameters(findings.parameters)
        max_error = max((abs(each.estimate - each.true) for each in parameters if each.true is not None), default=None)
        settling_time = None if max_error is None else self._settling_time()
        is_close = max_error is not None and max_error <= self.settings.tolerance
        if self.divergence:
            assessment = self.divergence.message
        elif not self.plan.model.parameters:
            assessment = "The model has no unknowns, so it is only simulated."
        elif not parameters:
            assessment = self._why_no_estimate(outcome)
        else:
            in_class = self.certificate.holds_plant()
            fault = structural_fault(self.certificate)
            assessment = assess(max_error, self.settings.tolerance, settling_time, findings.excitation, in_class, fault)
            is_close = is_close and in_class
        breakdown = [self.divergence.message] if self.divergence else []
        return Result(
            title=self.scenario.title,
            law=self.law_name,
            outcome=outcome,
            time=self.time,
            duration=self.settings.duration,
            state=self.log.states[self.seen - 1].tolist(),
            state_estimate=findings.state,
            parameters=parameters,
            max_error=max_error,
            settling_time=settling_time,
            converged=is_close and findings.excitation.verdict == "sufficient" and not self.divergence,
            assessment=assessment,
            excitation=findings.excitation,
            certificate=self.certificate,
            design=findings.design,
            selection=None,
            divergence=self.divergence,
            detected_changes=[],
            step=self.log.step,
            steps=self.log.steps * self.seen // len(self.log.time),
            warnings=breakdown + certificate_warnings(self.certificate) + findings.warnings,
        )
