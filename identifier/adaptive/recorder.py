"""The buffers that the stepper writes to while a run is watched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup, pad, sparse
from identifier.arrays import Floats
from identifier.certificates.proof import Proof
from identifier.solver.integrator import Integrator, blind_watch
from identifier.solver.kernels.lanes import aligned, padded
from identifier.solver.kernels.layout import GRADIENT
from identifier.solver.kernels.watch import STATES, TIME, V, follow_start

LEG_NUMBERS = 400_000  # a leg is one call of the stepper; this bounds what it may write to each buffer


class Recorder:
    """Runs an integrator a leg at a time, and hands over what the leg produced."""

    def __init__(
        self,
        integrator: Integrator[Setup],
        grid: Floats,
        duration: float,
        tolerance: float,
        saved: Mapping[str, Any] | None,
    ) -> None:
        """`grid` holds the sample time, the least length of a stretch of the curves, and the stretches' growth."""
        self.integrator, setup = integrator, integrator.problem
        self.estimated = len(setup.design.unknowns) if setup.design and setup.law == GRADIENT else 0
        count, head = len(integrator.work.regressors), STATES + 3 * setup.model.n
        channels = padded(head) + count
        self._shown = np.r_[:head, padded(head) + np.arange(self.estimated)]
        self.steps = min(max(LEG_NUMBERS // channels, 200), 10_000)
        self.room = self.steps + 2
        adaptive = setup.law == GRADIENT
        intervals = 0 if adaptive else self.room + int(integrator.step / grid[0]) + 2
        self.watch = blind_watch()._replace(
            sample_time=float(grid[0]),
            spacing=float(grid[1]),
            growth=float(grid[2]),
            final=duration,
            tolerance=tolerance,
            envelope=aligned(saved["envelope"] if saved else np.zeros((3, channels))),
            points=np.empty((self.room, 3, channels)),
            glanced=setup.regressor_taps(of_plant=bool(setup.regimes)),
            glances=np.empty((self.room * adaptive, 1 + count)),
            moment=aligned(saved["moment"] if saved else np.zeros((2, setup.width))),
            moments=np.empty((intervals, 2, setup.width)),
        )
        self._cubics: Floats | None = None

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"envelope": self.watch.envelope, "moment": self.watch.moment}

    def compare_with(self, truth: Floats, proof: Proof | None) -> None:
        """Set the true values that settling is judged by, and the functional V to evaluate."""
        setup, blind = self.integrator.problem, blind_watch()
        self.watch = self.watch._replace(truth=pad(truth, np.nan), P=blind.P, lags=blind.lags)
        if proof is None or not proof.P or not setup.regimes or setup.design is None:
            return
        basis, terms, n = np.array(proof.basis), proof.terms[1:], setup.model.n
        self.watch = self.watch._replace(
            P=basis @ np.array(proof.P) @ basis.T,
            lags=np.searchsorted(setup.delays, [term.delay for term in terms]).astype(np.int64),
            S=np.array([basis @ np.array(term.S) @ basis.T for term in terms]).reshape(-1, n, n),
            inverse_gain=sparse(np.linalg.inv(setup.design.gain)) if setup.law == GRADIENT else blind.inverse_gain,
        )
        self._cubics = None

    def _prepare(self) -> None:
        """Empty the buffers; and when the ring has been laid anew, start V's running integral again."""
        filled, history, n = self.watch.filled[0], self.integrator.history, self.integrator.problem.model.n
        filled["points"] = filled["glances"] = filled["moments"] = 0
        if self._cubics is not history.cubics:
            self._cubics, filled["energy"] = history.cubics, 0
            self.watch = self.watch._replace(energy=np.zeros((len(history.spans) if len(self.watch.lags) else 0, n, n)))

    def first_point(self) -> Floats:
        """The point at t = 0."""
        self._prepare()
        each = self.integrator
        follow_start(each.equations, each.drive, each.history, each.work, self.watch, 1e-6 * each.step)
        return self.watch.points[:1, :, self._shown]

    def leg(self, until: float) -> tuple[int, Floats, Floats, Floats]:
        """The stepper's status, the new points of the curves, the glances at the regressors, and the moments."""
        self._prepare()
        watch, filled = self.watch, self.watch.filled[0]
        if len(watch.moments):
            until = min(until, self.integrator.time + self.steps * watch.sample_time)
        status = self.integrator.advance(watch.final, until, self.steps, watch)
        points, glances = watch.points[: filled["points"], :, self._shown], watch.glances[: filled["glances"]]
        moments = watch.moments[: filled["moments"], :, self.integrator.problem.sampled]
        return status, points, glances[:, : 1 + self.estimated], moments

    def last_point(self, even_if_empty: bool = False) -> Floats:
        """Close the open stretch of a run that ends early, if it holds a step."""
        envelope = self.watch.envelope
        point = envelope[None, :, self._shown][: int(even_if_empty or envelope[2, TIME] > envelope[1, TIME])]
        point[:, :, V] = np.nan
        envelope[1:] = envelope[0]
        return point
