"""One identifier run: the stepper, with the law, the curves and the excitation meter that follow it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.divergence import Divergence, diagnose
from identifier.adaptive.excitation import ExcitationMeter
from identifier.adaptive.least_squares import Updates
from identifier.adaptive.online import OnlineFit
from identifier.adaptive.recorder import Recorder
from identifier.adaptive.steps import RunSettings, Spacings, checked_step, plan_spacings
from identifier.arrays import Floats
from identifier.certificates.proof import Proof
from identifier.models.truth import truth_of
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import LEAST_SQUARES, PAUSED

_NO_CORRECTION = np.zeros(0)
_DIAGNOSIS_RESPITE = 30  # times the steps so far: after a false alarm, this many tiny steps pass before another


class IdentifierRun:
    """A law on a plant or a record. It advances in chunks, and nothing that it computes depends on where they end.

    The gradient law runs inside the stepper. Least squares runs after each chunk, as `fit`.

    Once a review has corrected the law, its `estimates` are the law's own plus `correction`. Under selection they are
    `correction` itself, which holds until the next review. A detected change of a simulated plant ends a correction.

    `points` gathers the curves, in arrays of the shape (points, sides, channels), until the caller takes them away.
    """

    def __init__(
        self, setup: Setup, settings: RunSettings, proofs: list[Proof], saved: Mapping[str, Any] | None = None
    ) -> None:
        assert setup.design is not None
        saved = saved or {}
        self.setup = setup
        self.settings = settings
        self.proofs = proofs
        self.unknowns = setup.design.unknowns
        self.selects = setup.design.select
        self.bound = setup.design.bound
        step = checked_step(setup, settings)
        self.spacings = Spacings(*saved["grid"].tolist()) if "grid" in saved else plan_spacings(setup, settings)
        self.integrator = Integrator(setup, step, automatic=settings.step is None, saved=saved.get("integrator"))
        self.recorder = Recorder(self.integrator, self.spacings, settings, saved.get("recorder"))
        self.meter = ExcitationMeter(self.unknowns, saved.get("meter"))
        self.fit: OnlineFit | None = None
        if setup.law == LEAST_SQUARES:
            self.fit = OnlineFit(setup, self.spacings.sample_time, saved.get("fit"))
        self.divergence: Divergence | None = None
        self.correction = np.array(saved.get("correction", _NO_CORRECTION))
        self.points: list[Floats] = []
        self._no_updates = Updates.none(len(self.unknowns))
        self._truths = [truth_of(setup.model, regime.blocks).targets(setup.design) for regime in setup.regimes]
        self._enter_regime()
        if not saved:
            self.points.append(self._with_estimates(self.recorder.first_point(), self._no_updates))
            self._track_settling(self.estimates, Updates.single(0.0, self.estimates))

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        saved = {
            "grid": np.array(self.spacings),
            "correction": self.correction,
            "integrator": self.integrator.save(),
            "recorder": self.recorder.save(),
            "meter": self.meter.save(),
        }
        if self.fit:
            saved["fit"] = self.fit.save()
        return saved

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
        first = self.integrator.equations.routine_states
        return self.integrator.work.state[first : first + len(self.unknowns)]

    def _corrected(self, estimates: Floats) -> Floats:
        if not self.is_corrected:
            return estimates
        if self.selects:
            return np.broadcast_to(self.correction, estimates.shape)
        corrected = estimates + self.correction
        if self.bound is None:
            return corrected
        lower, upper = self.bound.T
        return np.clip(corrected, lower, upper)

    @property
    def estimates(self) -> Floats:
        """The present estimates."""
        return self._corrected(self._own_estimates)

    def correct(self, reviewed: Floats | None) -> None:
        """Let the estimates go on from a review's; with None, from the law's own."""
        before = self.estimates
        if reviewed is None:
            self.correction = _NO_CORRECTION
        elif self.selects:
            self.correction = reviewed
        else:
            self.correction = reviewed - self._own_estimates
        update = Updates.single(self.time, self.estimates)
        self._track_settling(before, update)
        if self.fit:
            self.fit.widen_envelope(update.estimates)

    @property
    def truth(self) -> Floats:
        """The present true values; NaN where there is none."""
        if not self._truths:
            return np.full(len(self.unknowns), np.nan)
        return self._truths[self.integrator.regime]

    def _enter_regime(self) -> None:
        self._regime = self.integrator.regime
        proofs_so_far = [proof for proof in self.proofs if proof.start <= self.time]
        self.recorder.compare_with(self.truth, proofs_so_far[-1] if proofs_so_far else None)

    def _with_estimates(self, points: Floats, updates: Updates) -> Floats:
        """The stepper's points, with the estimates that it does not know of: least squares', or a review's."""
        if self.fit:
            return self.fit.with_estimates(points, updates)
        if self.is_corrected:
            points[..., -len(self.correction) :] = self.correction
        return points

    def _track_settling(self, before: Floats, updates: Updates) -> None:
        """Note the last time that an estimate was out of tolerance. It held its value until the following update."""
        held = np.vstack([before, updates.estimates])
        held_until = np.r_[updates.times, self.time]
        truth = self.recorder.monitor.truth[: len(self.unknowns)]
        is_outside = (np.abs(held - truth) > self.settings.tolerance).any(axis=1)
        if is_outside.any():
            self.integrator.clock["unsettled"] = held_until[is_outside][-1]

    def _update_least_squares(self, fit: OnlineFit, moments: Floats) -> tuple[Updates, Floats]:
        """As `OnlineFit.take`, with the updates corrected up to the first change of the plant that they detect."""
        before = self.estimates
        last_change = fit.law.changes.max(initial=-math.inf)
        updates, regressor_samples = fit.take(moments)
        new_changes = fit.law.changes[fit.law.changes > last_change]
        has_changed = bool(self.setup.regimes) and len(new_changes) > 0
        corrected_until = new_changes.min() if has_changed else math.inf
        is_earlier = updates.times < corrected_until
        updates.estimates[is_earlier] = self._corrected(updates.estimates[is_earlier])
        if has_changed:
            self.correction = _NO_CORRECTION
        self._track_settling(before, updates)
        return updates, regressor_samples

    def advance_chunk(self, until: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`."""
        clock = self.integrator.clock
        unsettled_before = float(clock["unsettled"])
        if self.fit:
            until = min(until, self.time + self.fit.law.chunk_duration)
        chunk = self.recorder.record_chunk(until)

        updates = self._no_updates
        regressor_samples = chunk.regressor_samples
        if self.fit:
            updates, regressor_samples = self._update_least_squares(self.fit, chunk.moments)
        elif self.is_corrected:  # the stepper has judged the law's own estimates, which are not the ones in force
            clock["unsettled"] = unsettled_before
            self._track_settling(self.estimates, updates)
        self.meter.add(regressor_samples)
        points = self._with_estimates(chunk.points, updates)
        if len(points):
            self.points.append(points)

        if self.integrator.regime != self._regime:
            self._enter_regime()
        if chunk.status != PAUSED:
            self.divergence = diagnose(self.integrator, chunk.status, self.settings.duration)
            clock["tiny_steps"] = -_DIAGNOSIS_RESPITE * clock["steps"]
            if self.divergence:
                self.close()

    def close(self) -> None:
        """Bring the curves up to the present."""
        self.points.append(self._with_estimates(self.recorder.last_point(), self._no_updates))

    def present_point(self) -> Floats:
        """A point of the curves for this instant alone."""
        return self._with_estimates(self.recorder.last_point(even_if_empty=True), self._no_updates)
