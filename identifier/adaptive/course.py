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
    """Advances in legs. Nothing that it computes depends on where the legs end."""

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
        self._truths = [truth_of(setup.model, regime.blocks).values(self.unknowns) for regime in setup.regimes]
        self._enter_regime()
        self.points = [] if saved else [self._completed(self.recorder.first_point())]
        if not saved:
            self._note_errors(np.r_[0.0, self.estimates][None], self.estimates)

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        parts = {"integrator": self.integrator, "recorder": self.recorder, "meter": self.meter, "fit": self.fit}
        return {"grid": self.grid} | {name: part.save() for name, part in parts.items() if part}  # type: ignore[attr-defined]

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.integrator.time

    @property
    def estimates(self) -> Floats:
        """The present estimates."""
        if self.fit:
            return self.fit.law.estimates
        return self.integrator.work.state[self.integrator.equations.head :][: len(self.unknowns)]

    @property
    def truth(self) -> Floats:
        """The present true values; NaN where there is none."""
        return self._truths[self.integrator.regime] if self._truths else np.full(len(self.unknowns), np.nan)

    def _enter_regime(self) -> None:
        self._regime = self.integrator.regime
        proofs = [proof for proof in self.proofs if proof.start <= self.time]
        self.recorder.compare_with(self.truth, proofs[-1] if proofs else None)

    def _completed(self, points: Floats, updates: Floats | None = None) -> Floats:
        return self.fit.complete(points, np.zeros((0, 1)) if updates is None else updates) if self.fit else points

    def _note_errors(self, updates: Floats, before: Floats) -> None:
        """An estimate that was out of tolerance stayed so until the update that followed it."""
        held = np.vstack([before, updates[:, 1:]])
        outside = (np.abs(held - self.recorder.watch.truth[: len(before)]) > self.run.tolerance).any(axis=1)
        if outside.any():
            self.integrator.clock["unsettled"] = np.r_[updates[:, 0], self.time][outside][-1]

    def leg(self, until: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`."""
        status, points, glances, moments = self.recorder.leg(until)
        updates = None
        if self.fit:
            before = self.estimates
            updates, glances = self.fit.take(moments)
            self._note_errors(updates, before)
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
