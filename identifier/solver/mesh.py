"""Choosing steps: their ceiling, and the breaks at which one must end."""

import math

import numpy as np

from identifier import limits
from identifier.adaptive.assembly import Setup
from identifier.arrays import Floats, round_down
from identifier.errors import InputError
from identifier.expressions.formula import is_rough
from identifier.solver.kernels.layout import GRADIENT
from identifier.solver.sources import MOST_EDGES, fastest_rate, spread

RADIANS_PER_STEP = 0.25
EPOCH_CELLS = 8192
_GENERATIONS = 4  # each passage through a delay smooths a jump by one derivative, and the method has order four


def linear_rate(setup: Setup) -> float:
    """A bound on how fast the linear part of plant and observer moves, in rad/s."""
    model, n, rate = setup.model, setup.model.n, 0.0
    for regime in range(max(len(setup.regimes), 1)):
        coupling = setup.coupling(regime)
        parts = [coupling[:n, :, 1 : 1 + n]]
        if setup.design:
            parts.append(
                coupling[n:, :, 1 + model.signals :][..., :n] - coupling[n:, :, [setup.error_signal]] * model.C
            )
        rate = max(rate, *(float(np.abs(np.linalg.eigvals(np.abs(part).sum(axis=1))).max()) for part in parts))
    return rate


def ringing_rate(setup: Setup) -> float:
    """How fast the input alone makes the gradient law ring, in rad/s: sqrt(|C T0| Phi' Gamma Phi)."""
    if setup.design is None or setup.law != GRADIENT:
        return 0.0
    of_input = np.array([unknown.kind == "B" for unknown in setup.design.unknowns], dtype=bool)
    return math.sqrt(abs(setup.model.CT0) * np.diag(setup.design.gain)[of_input].sum()) * setup.source.amplitude


def has_rough_terms(setup: Setup) -> bool:
    """Whether a nonlinearity keeps the method from its full order."""
    return any(map(is_rough, setup.model.phi + setup.model.psi))


def longest_step(setup: Setup, duration: float, fewest: int = 200) -> float:
    """The ceiling of the automatic step.

    Error control sees how the state reacts but not what it was never shown, so the ceiling resolves whatever
    drives it: the input, the histories and the noise.
    """
    starts = [start for start in (setup.past, setup.design and setup.design.start) if start]
    earlier = [node for start in starts for node in start.history or ()] + [getattr(setup.source, "history", None)]
    rates = [fastest_rate(node, spread(-setup.delays[-1], 0)) for node in earlier if node and node.args]
    rate = max(setup.source.rate, linear_rate(setup), *rates, 1e-300)
    step = min(RADIANS_PER_STEP / max(rate, ringing_rate(setup) / 8), max(duration / fewest, setup.delays[-1] / 2e4))
    return min(round_down(step), setup.source.longest_step)


def check_effort(setup: Setup, step: float, duration: float, field: str) -> None:
    """Refuse a run that would take too many steps, or too much memory for its history."""
    per_second = 1 / step + setup.source.edge_rate * len(setup.input_delays)
    remedy = (
        "take a longer step" if field == "run.step" else "slow the input, lower the gains or space the noise samples"
    )
    if duration * per_second > limits.STEPS:
        message = f"needs {duration * per_second:.2g} steps, over the limit of {limits.STEPS:.0e}"
        raise InputError("run.duration", f"{message}; shorten the run, or {remedy}")
    most = history_rows_allowed(setup)
    if setup.delays[-1] * per_second > 0.9 * most:
        message = f"a delay of {setup.delays[-1]:g} s spans {setup.delays[-1] * per_second:.2g} steps of {step:.2g} s"
        raise InputError(field, f"{message}, over the limit of {0.9 * most:.2g}; shorten the delay, or {remedy}")


def history_rows_allowed(setup: Setup) -> int:
    """The largest ring that fits the memory limit."""
    return 1 << int(math.log2(limits.HISTORY_BYTES / (8 * (4 * setup.width + 3))))


def _descendants(first: Floats, delays: Floats, most: float, sure: int) -> Floats:
    """Sums of `first` with more and more delays, while there are at most `most`, or `sure` after one delay."""
    offsets = first
    for generation in range(1, _GENERATIONS):
        wider = np.unique(np.add.outer(offsets, delays).ravel())
        wider = wider[np.r_[True, np.diff(wider) > 1e-13 * wider[1:]]]
        if len(wider) > (max(most, sure) if generation == 1 else most):
            break
        offsets = wider
    return offsets


class Breaks:
    """The coming times at which the solution is not smooth: each edge, and its echoes through the delays.

    They are found an epoch at a time. Epochs depend on the setup alone, never on where a caller pauses.
    """

    def __init__(self, setup: Setup, step: float) -> None:
        self.source, self.step = setup.source, step
        self.pending = np.zeros(0)
        self.searched = setup.origin
        self.event_echoes = _descendants(setup.delays, setup.state_delays, 400, 400)
        affordable = 0.1 / max(setup.source.edge_rate * step, 1e-3 / 4)  # echoes may add a tenth to the steps
        self.edge_echoes = _descendants(setup.input_delays, setup.state_delays, affordable, 64)

    def add_events(self, times: Floats) -> None:
        """Note times at which any signal may jump."""
        self._add(times, self.event_echoes)

    def _add(self, times: Floats, echoes: Floats) -> None:
        self.pending = np.union1d(self.pending, np.add.outer(times, echoes))

    def upcoming(self, now: float, end: float) -> Floats:
        """The breaks after `now`, closed by the end of the epoch, or by `end` if that comes first."""
        self.pending = self.pending[np.searchsorted(self.pending, now, side="right") :]
        if self.searched <= now:
            edges = self.source.edges(now, self.step, EPOCH_CELLS)
            self.searched = edges[-1] if len(edges) >= MOST_EDGES else now + EPOCH_CELLS * self.step
            self._add(edges, self.edge_echoes)
        last = end if end < self.searched + 1e-3 * self.step else self.searched
        return np.append(self.pending[: np.searchsorted(self.pending, last)], last)
