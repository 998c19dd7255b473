"""One identifier's course through time: the stepper with everything that follows it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup
from identifier.adaptive.divergence import Divergence, diagnose
from identifier.adaptive.excitation import ExcitationMeter
from identifier.adaptive.online import OnlineFit
from identifier.adaptive.recorder import Recorder
from identifier.adaptive.samples import longest_delay
from identifier.arrays import Floats, round_down
from identifier.certificates.proof import Proof
from identifier.errors import InputError
from identifier.models.matrix import Design
from identifier.models.truth import truth_of
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import LEAST_SQUARES, PAUSED
from identifier.solver.sources import RecordSource, Source


class RunSettings(NamedTuple):
    """How long and how finely to integrate: the keys of a scenario's `[run]`."""

    duration: float
    step: float | None
    tolerance: float
    points: int


def sample_time(source: Source, design: Design, duration: float) -> float:
    """How often the identifier samples its signals: it resolves the input and the gaps between candidate delays."""
    if isinstance(source, RecordSource):
        return source.sample_time
    gaps = np.diff(np.unique([0.0, *(unknown.delay for unknown in design.unknowns)]))
    wanted = min(0.3 / source.rate if source.rate else math.inf, max(duration / 2000, gaps.sum() / 1e5))
    return round_down(max(min(wanted, gaps.min(initial=math.inf) / 5), wanted / 20))


def checked_step(setup: Setup, run: RunSettings) -> float:
    """The fixed step, or the automatic one's ceiling; refused if the run would pass a limit."""
    assert setup.design is not None
    if run.points * len(setup.design.unknowns) > limits.CURVE_DENSITY:
        most = limits.CURVE_DENSITY // len(setup.design.unknowns)
        raise InputError("run.points", f"is over the limit of {most} for so many unknowns; lower it")
    step = min(run.step, run.duration) if run.step else steps.longest_step(setup, run.duration)
    listed = setup.delays[-1] in {unknown.delay for unknown in setup.design.unknowns}
    steps.check_effort(
        setup, step, run.duration, "run.step" if run.step else "identifier.delays" if listed else "plant.terms"
    )
    if setup.law == LEAST_SQUARES or setup.design.select:
        spacing, span = (
            sample_time(setup.source, setup.design, run.duration),
            longest_delay(setup.model, setup.design.unknowns),
        )
        if max(span, step) / spacing > limits.SAMPLES_PER_DELAY:
            message = f"spans {max(span, step) / spacing:.2g} samples, over the limit of {limits.SAMPLES_PER_DELAY:.0e}"
            raise InputError(
                "identifier.delays" if span > step else "run.step", f"{message}; shorten it, or slow the input"
            )
    return step


class Course:
    """Advances in legs. Nothing that it computes depends on where the legs end.

    Once a review has corrected the law, its `estimates` are the law's own plus `correction`. Under selection they are
    `correction` itself, which holds until the next review. A detected change of a simulated plant ends a correction.
    """

    def __init__(
        self, setup: Setup, run: RunSettings, proofs: list[Proof], saved: Mapping[str, Any] | None = None
    ) -> None:
        assert setup.design is not None
        self.setup, self.run, self.proofs, self.unknowns = setup, run, proofs, setup.design.unknowns
        saved = saved or {}
        step = checked_step(setup, run)
        spacing = min(run.duration / 4, 500 * steps.longest_step(setup, run.duration)) / run.points
        self.grid = saved.get(
            "grid", np.array([sample_time(setup.source, setup.design, run.duration), spacing, 1 / run.points])
        )
        self.integrator = Integrator(setup, step, run.step is None, saved.get("integrator"))
        self.recorder = Recorder(self.integrator, self.grid, run.duration, run.tolerance, saved.get("recorder"))
        self.meter = ExcitationMeter(self.unknowns, saved.get("meter"))
        self.fit = None
        if setup.law == LEAST_SQUARES:
            self.fit = OnlineFit(setup, float(self.grid[0]), saved.get("fit"))
        self.divergence: Divergence | None = None
        self.selects = setup.design.select
        self.correction = np.array(saved.get("correction", np.zeros(0)))
        self._truths = [truth_of(setup.model, regime.blocks).aimed_at(setup.design) for regime in setup.regimes]
        self._enter_regime()
        self.points = [] if saved else [self._completed(self.recorder.first_point())]
        if not saved:
            self._note_errors(np.r_[0.0, self.estimates][None], self.estimates)

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        parts: dict[str, Any] = {
            "integrator": self.integrator,
            "recorder": self.recorder,
            "meter": self.meter,
            "fit": self.fit,
        }
        return {"grid": self.grid, "correction": self.correction} | {
            name: part.save() for name, part in parts.items() if part
        }

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.integrator.time

    @property
    def is_corrected(self) -> bool:
        """Whether a review is in force."""
        return len(self.correction) > 0

    @property
    def _own_estimates(self) -> Floats:
        if self.fit:
            return self.fit.law.estimates
        return self.integrator.work.state[self.integrator.equations.head :][: len(self.unknowns)]

    def _corrected(self, estimates: Floats) -> Floats:
        if not self.is_corrected:
            return estimates
        if self.selects:
            return np.broadcast_to(self.correction, estimates.shape)
        bound = self.setup.design.bound if self.setup.design else None
        return estimates + self.correction if bound is None else np.clip(estimates + self.correction, *bound.T)

    @property
    def estimates(self) -> Floats:
        """The present estimates."""
        return self._corrected(self._own_estimates)

    def correct(self, reviewed: Floats | None) -> None:
        """Let the estimates go on from a review's; with None, from the law's own."""
        before = self.estimates
        if reviewed is None:
            self.correction = np.zeros(0)
        else:
            self.correction = reviewed if self.selects else reviewed - self._own_estimates
        self._note_errors(np.r_[self.time, self.estimates][None], before)
        if self.fit:
            self.fit.widen(self.estimates[None])

    @property
    def truth(self) -> Floats:
        """The present true values; NaN where there is none."""
        return self._truths[self.integrator.regime] if self._truths else np.full(len(self.unknowns), np.nan)

    def _enter_regime(self) -> None:
        self._regime = self.integrator.regime
        proofs = [proof for proof in self.proofs if proof.start <= self.time]
        self.recorder.compare_with(self.truth, proofs[-1] if proofs else None)

    def _completed(self, points: Floats, updates: Floats | None = None) -> Floats:
        if self.fit:
            return self.fit.complete(points, np.zeros((0, 1)) if updates is None else updates)
        if self.is_corrected:
            points[..., -len(self.correction) :] = self.correction
        return points

    def _note_errors(self, updates: Floats, before: Floats) -> None:
        """An estimate that was out of tolerance stayed so until the update that followed it."""
        held = np.vstack([before, updates[:, 1:]])
        outside = (np.abs(held - self.recorder.watch.truth[: len(before)]) > self.run.tolerance).any(axis=1)
        if outside.any():
            self.integrator.clock["unsettled"] = np.r_[updates[:, 0], self.time][outside][-1]

    def _take(self, fit: OnlineFit, moments: Floats) -> tuple[Floats, Floats]:
        """As `OnlineFit.take`, with the updates corrected up to the first change that they detect."""
        before = self.estimates
        last_change = fit.law.changes.max(initial=-math.inf)
        updates, glances = fit.take(moments)
        changes = fit.law.changes[fit.law.changes > last_change] if self.setup.regimes else np.zeros(0)
        earlier = updates[:, 0] < changes.min(initial=math.inf)
        updates[earlier, 1:] = self._corrected(updates[earlier, 1:])
        if len(changes):
            self.correction = np.zeros(0)
        self._note_errors(updates, before)
        return updates, glances

    def leg(self, until: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`."""
        unsettled = float(self.integrator.clock["unsettled"])
        if self.fit:
            until = min(until, self.time + self.fit.law.span_of_a_leg)
        status, points, glances, moments = self.recorder.leg(until)
        updates = None
        if self.fit:
            updates, glances = self._take(self.fit, moments)
        elif self.is_corrected:  # the stepper has judged the law's own estimates
            self.integrator.clock["unsettled"] = unsettled
            self._note_errors(np.zeros((0, 1 + len(self.unknowns))), self.estimates)
        self.meter.add(glances)
        if len(points := self._completed(points, updates)):
            self.points.append(points)
        if self.integrator.regime != self._regime:
            self._enter_regime()
        if status != PAUSED:
            self.divergence = diagnose(self.integrator, status, self.run.duration)
            self.integrator.clock["strain"] = -30 * self.integrator.clock["steps"]  # no second trial for a long while
            if self.divergence:
                self.close()

    def close(self) -> None:
        """Bring the curves up to the present."""
        self.points.append(self._completed(self.recorder.last_point()))

    def present_point(self) -> Floats:
        """A point of the curves for this instant alone."""
        return self._completed(self.recorder.last_point(even_if_empty=True))
