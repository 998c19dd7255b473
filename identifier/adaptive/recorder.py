"""The buffers that the stepper writes to during an identifier run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from identifier.adaptive.assembly import Setup, pad
from identifier.adaptive.steps import RunSettings, Spacings
from identifier.arrays import Floats
from identifier.certificates.proof import Proof
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.lanes import aligned, padded
from identifier.solver.kernels.layout import (
    FIRST_REGRESSOR,
    GRADIENT,
    GREATEST,
    LATEST,
    LEAST,
    MOMENTS,
    SIDES,
    STATES,
    TIME,
    Sparse,
    V,
)
from identifier.solver.kernels.monitoring import emit_first_point
from identifier.solver.monitors import empty_monitor

# A chunk is one call of the stepper. Longer ones spend less time in Python, and need larger buffers.
_CHUNK_NUMBERS = 400_000  # steps times channels
_FEWEST_CHUNK_STEPS = 200
_MOST_CHUNK_STEPS = 10_000
_SPARE_ROWS = 2  # of each buffer, for what is only partly within a chunk at its two ends
_JUST_AFTER = 1e-6  # of a step: the first point shows the input as it is this long after an edge at t = 0


class Chunk(NamedTuple):
    """What one call of the stepper recorded. `regressor_samples` holds only until the next."""

    status: int  # why the stepper returned
    points: Floats  # (points, SIDES, channels)
    regressor_samples: Floats  # (samples, 1 + unknowns); under the gradient law only
    moments: Floats  # (intervals, MOMENTS, 1 + signals); under least squares only


def _sparse(matrix: Floats) -> Sparse:
    """The entries that are not zero, column by column."""
    columns, rows = np.nonzero(matrix.T)
    return Sparse(row=rows.astype(np.uint32), column=columns.astype(np.uint32), value=matrix[rows, columns])


class Recorder:
    """Runs an integrator a chunk at a time, and hands over what each recorded, without the stepper's padding."""

    def __init__(
        self, integrator: Integrator[Setup], spacings: Spacings, settings: RunSettings, saved: Mapping[str, Any] | None
    ) -> None:
        setup = integrator.problem
        self.integrator = integrator
        self._estimate_count = len(setup.stepper_unknowns)
        padded_estimates = len(integrator.work.regressors)
        signal_channels = STATES + 3 * setup.model.n  # with x, xhat and their difference
        first_estimate = padded(signal_channels)
        channels = first_estimate + padded_estimates
        self._used_channels = np.r_[np.arange(signal_channels), first_estimate + np.arange(self._estimate_count)]
        self._chunk_steps = min(max(_CHUNK_NUMBERS // channels, _FEWEST_CHUNK_STEPS), _MOST_CHUNK_STEPS)

        capacity = self._chunk_steps + _SPARE_ROWS
        if setup.law == GRADIENT:
            sample_capacity = capacity
            moment_capacity = 0
        else:
            sample_capacity = 0
            intervals_in_last_step = int(integrator.step / spacings.sample_time)
            moment_capacity = capacity + intervals_in_last_step + _SPARE_ROWS
        self.monitor = empty_monitor()._replace(
            point_spacing=spacings.point_spacing,
            point_growth=spacings.point_growth,
            end_time=settings.duration,
            envelope=aligned(saved["envelope"] if saved else np.zeros((SIDES, channels))),
            points=np.empty((capacity, SIDES, channels)),
            tolerance=settings.tolerance,
            sample_time=spacings.sample_time,
            regressor_taps=setup.regressor_taps(of_plant=bool(setup.regimes)),
            regressor_samples=np.empty((sample_capacity, FIRST_REGRESSOR + padded_estimates)),
            moment=aligned(saved["moment"] if saved else np.zeros((MOMENTS, setup.width))),
            moments=np.empty((moment_capacity, MOMENTS, setup.width)),
        )
        self._integrated_ring: Floats | None = None  # the history's cubics that V's running integral belongs to

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"envelope": self.monitor.envelope, "moment": self.monitor.moment}

    def compare_with(self, truth: Floats, proof: Proof | None) -> None:
        """Set the true values that settling is judged by, and the functional V to evaluate."""
        setup = self.integrator.problem
        empty = empty_monitor()
        self.monitor = self.monitor._replace(truth=pad(truth, np.nan), P=empty.P, S_taps=empty.S_taps)
        if proof is None or not proof.P or not setup.regimes or setup.design is None:
            return
        n = setup.model.n
        basis = np.array(proof.basis)
        delayed_terms = proof.terms[1:]
        S = [basis @ np.array(term.S) @ basis.T for term in delayed_terms]
        S_taps = np.searchsorted(setup.delays, [term.delay for term in delayed_terms])
        self.monitor = self.monitor._replace(
            P=basis @ np.array(proof.P) @ basis.T,
            S=np.array(S).reshape(-1, n, n),
            S_taps=S_taps.astype(np.int64),
            inverse_gain=_sparse(np.linalg.inv(setup.design.gain)) if setup.law == GRADIENT else empty.inverse_gain,
        )
        self._integrated_ring = None

    def _empty_buffers(self) -> None:
        """Empty the buffers; and if the history has a new ring, start V's running integral again."""
        filled = self.monitor.filled[0]
        filled["points"] = 0
        filled["regressor_samples"] = 0
        filled["moments"] = 0
        history = self.integrator.history
        if self._integrated_ring is not history.cubics:
            self._integrated_ring = history.cubics
            filled["error_integral"] = 0
            n = self.integrator.problem.model.n
            rows = len(history.spans) if len(self.monitor.S_taps) else 0
            self.monitor = self.monitor._replace(error_integral=np.zeros((rows, n, n)))

    def first_point(self) -> Floats:
        """The point at t = 0."""
        self._empty_buffers()
        integrator = self.integrator
        inside = _JUST_AFTER * integrator.step
        emit_first_point(
            integrator.equations, integrator.drive, integrator.history, integrator.work, self.monitor, inside
        )
        return self.monitor.points[:1, :, self._used_channels]

    def record_chunk(self, until: float) -> Chunk:
        """Integrate for as long as the buffers are sure to last, stopping once past `until`."""
        self._empty_buffers()
        monitor = self.monitor
        integrator = self.integrator
        if len(monitor.moments):
            until = min(until, integrator.time + self._chunk_steps * monitor.sample_time)
        status = integrator.advance(monitor.end_time, until=until, steps=self._chunk_steps, monitor=monitor)
        filled = monitor.filled[0]
        used_columns = FIRST_REGRESSOR + self._estimate_count
        return Chunk(
            status=status,
            points=monitor.points[: filled["points"], :, self._used_channels],
            regressor_samples=monitor.regressor_samples[: filled["regressor_samples"], :used_columns],
            moments=monitor.moments[: filled["moments"], :, integrator.problem.sampled],
        )

    def last_point(self, even_if_empty: bool = False) -> Floats:
        """The envelope as a point, for a run that ends early; no point if there has been no step since the last."""
        envelope = self.monitor.envelope
        holds_a_step = envelope[GREATEST, TIME] > envelope[LEAST, TIME]
        points = envelope[None, :, self._used_channels]
        points[:, :, V] = np.nan
        envelope[LEAST] = envelope[LATEST]
        envelope[GREATEST] = envelope[LATEST]
        return points if holds_a_step or even_if_empty else points[:0]
