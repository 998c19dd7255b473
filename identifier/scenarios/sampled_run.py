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
from identifier.arrays import Flags, Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.named import NamedParameter
from identifier.laws import law_named
from identifier.models.model import Model
from identifier.models.truth import truth_of
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import plant_log
from identifier.scenarios.result import Outcome, Result, assess, certificate_warnings, structural_fault
from identifier.scenarios.sample_times import Logger

_POINTS_PER_SETTING = 8  # a run's curves have at least this many points for each of `run.points`, if the log has


def sampled_curves(model: Model, law: str) -> list[str]:
    """The curves' names: time, the inputs, the measured outputs, the states, the law's V if any, and the estimates.

    They are the user's own names, and one that would clash gets a remark.
    """
    outputs = [f"{name} measured" if name in model.states else name for name in model.outputs]
    signals = [*model.inputs, *outputs, *model.states]
    if law_named(law).has_functional:
        is_taken = "V" in signals or "V" in model.parameters
        signals.append("V (the functional)" if is_taken else "V")
    names = ["time"]
    for name in [*signals, *model.parameters]:
        names.append("time (the model's)" if name == "time" else name)
    return names


class Updates(NamedTuple):
    """A law's updates so far. The fields' names are keys of a checkpoint."""

    samples: Floats  # (updates,): how many samples each had seen
    estimates: Floats  # (updates, parameters)
    functional: Floats  # V, of shape (updates, 1); or (updates, 0) if the law has none


class _TrueValues(NamedTuple):
    """The simulated plant's parameters, which are constant between its jumps."""

    start_times: Floats  # (regimes,)
    values: Floats  # (regimes, parameters), with NaN where there is none


def _true_values(scenario: Scenario) -> _TrueValues:
    if scenario.equations:
        return _TrueValues(start_times=np.zeros(1), values=scenario.equations.true_values()[None])
    system = scenario.system
    regimes = system.plant.regimes if system.plant else ()
    values = [truth_of(system.model, regime.blocks).values(system.design.unknowns) for regime in regimes]
    return _TrueValues(start_times=np.array([regime.start for regime in regimes]), values=np.array(values))


def _largest_error(parameters: list[AnyParameter]) -> float | None:
    """None if no parameter has a true value."""
    errors = [abs(each.estimate - each.true) for each in parameters if each.true is not None]
    return max(errors, default=None)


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
        self.samples_seen = int(saved.get("seen", 1))
        self._samples_in_curves = int(saved.get("drawn", 0))
        self.divergence: Divergence | None = None
        self.names = sampled_curves(self.plan.model, law)
        self.points: list[Floats] = []
        wanted_points = _POINTS_PER_SETTING * self.settings.points
        self._samples_per_point = max(len(self.log.time) // wanted_points, 1)
        self._truth = _true_values(scenario)

    @property
    @abstractmethod
    def updates(self) -> Updates:
        """The law's updates so far. The first row is its start, with no samples."""

    @property
    @abstractmethod
    def samples_due(self) -> int:
        """How many samples the law's next update waits for."""

    @abstractmethod
    def _update(self, samples: int, deadline: float) -> bool:
        """Show the law so many samples. False if it had to pause at the `deadline`."""

    @abstractmethod
    def _findings(self, outcome: Outcome) -> Findings:
        """What the law has found so far. Costly findings may wait until the `outcome` is no longer `running`."""

    def _why_no_estimate(self, outcome: Outcome) -> str:
        return "There is no estimate yet: the data so far is too short, or too still, to fit."

    def save(self) -> dict[str, Any]:
        """Everything but the curves. The plant's log is simulated again."""
        return {"seen": self.samples_seen, "drawn": self._samples_in_curves} | self.logger._asdict()

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.log.time[self.samples_seen - 1])

    def truth_at(self, times: Floats | float) -> Floats:
        """The true parameters; NaN where there is none."""
        regime = np.searchsorted(self._truth.start_times, times, side="right") - 1
        return self._truth.values[regime]

    def _extend_curves(self, end: int) -> None:
        """Add the points for the samples up to `end`, each with the extremes since the point before."""
        first = self._samples_in_curves
        if end <= first:
            return
        log = self.log
        updates = self.updates
        rows = slice(first, end)
        sample_counts = np.arange(first, end) + 1
        latest_update = np.searchsorted(updates.samples, sample_counts, side="right") - 1
        signals = [log.time[rows], log.inputs[rows], log.outputs[rows], log.states[rows]]
        values = np.column_stack([*signals, updates.functional[latest_update], updates.estimates[latest_update]])

        group_starts = np.arange(0, len(values), self._samples_per_point)
        group_ends = np.minimum(group_starts + self._samples_per_point, len(values))
        last = values[group_ends - 1]
        least = np.fmin.reduceat(values, group_starts)
        greatest = np.fmax.reduceat(values, group_starts)
        self.points.append(np.stack([last, least, greatest], axis=1))
        self._samples_in_curves = end

    def advance_chunk(self, until: float, deadline: float) -> None:
        """Go on past `until`, or to the next update. One that is not done by the `deadline` may be paused."""
        total = len(self.log.time)
        identifies = bool(self.plan.model.parameters) and self.log.divergence is None
        next_update = total
        if identifies:
            next_update = min(max(self.samples_due, self.samples_seen + 1), total)
        past_until = int(np.searchsorted(self.log.time, until)) + 1
        reached = min(past_until, next_update)
        if identifies and reached == next_update:
            is_done = self._update(next_update, deadline)
            if not is_done:
                reached -= 1  # so that the next chunk takes this update up again
        self.samples_seen = max(reached, self.samples_seen)

        if self.samples_seen == total:
            self._extend_curves(total)
            self.divergence = self.log.divergence
        else:
            # Only whole points are added, so that the curves do not depend on where the run pauses.
            left_over = (self.samples_seen - self._samples_in_curves) % self._samples_per_point
            self._extend_curves(self.samples_seen - left_over)

    def close(self) -> None:
        """Bring the curves up to the present."""
        self._extend_curves(self.samples_seen)

    def mark_change(self) -> None:  # noqa: B027 - there is nothing to do for any law
        """Only the duration can change, and that leaves the past as it was."""

    def _within_tolerance(self, estimates: Floats, times: Floats) -> Flags:
        """For each row of estimates, whether all are within the tolerance of the truth at that row's time."""
        truth = self.truth_at(times)
        is_close = np.abs(estimates - truth) <= self.settings.tolerance
        return (is_close | np.isnan(truth)).all(axis=1)

    def _settling_time(self) -> float | None:
        """The time of the first update from which on every error stays within the tolerance.

        An update's estimates hold until the next one, so they are judged at both ends of that time.
        """
        updates = self.updates
        last_samples = np.maximum(updates.samples.astype(int) - 1, 0)
        starts = self.log.time[last_samples]
        ends = np.append(starts[1:], self.time)
        is_settled = self._within_tolerance(updates.estimates, starts) & self._within_tolerance(updates.estimates, ends)
        if not is_settled[-1]:
            return None
        unsettled = np.flatnonzero(~is_settled)
        first_settled = unsettled[-1] + 1 if len(unsettled) else 0
        return float(starts[first_settled])

    def _with_true_values(self, estimates: list[NamedParameter]) -> list[AnyParameter]:
        """The parameters to report, which for a matrix scenario are its terms. `estimates` may still be empty."""
        truth = self.truth_at(self.time).tolist()
        if self.scenario.equations:
            return [each.model_copy(update={"true": true}) for each, true in zip(estimates, truth, strict=False)]
        unknowns = self.scenario.system.design.unknowns
        return [
            parameter(unknown, each.estimate, true=true, stderr=each.stderr)
            for unknown, each, true in zip(unknowns, estimates, truth, strict=False)
        ]

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        findings = self._findings(outcome)
        parameters = self._with_true_values(findings.parameters)
        max_error = _largest_error(parameters)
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
        warnings = certificate_warnings(self.certificate) + findings.warnings
        if self.divergence:
            warnings.insert(0, self.divergence.message)
        return Result(
            title=self.scenario.title,
            law=self.law_name,
            outcome=outcome,
            time=self.time,
            duration=self.settings.duration,
            state=self.log.states[self.samples_seen - 1].tolist(),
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
            steps=self.log.steps * self.samples_seen // len(self.log.time),
            warnings=warnings,
        )
