"""The breaks at which a step must end, and the size of the history."""

import math
from collections.abc import Iterable

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.solver.problem import Problem
from identifier.solver.sources import MOST_EDGES

RADIANS_PER_STEP = 0.25
EPOCH_CELLS = 8192
_GENERATIONS = 4  # each passage through a delay smooths a jump by one derivative, and the method has order four
_MOST_EVENT_ECHOES = 400
_SURE_EDGE_ECHOES = 64


def history_rows_allowed(width: int) -> int:
    """The largest ring of `width` signals that fits the memory limit."""
    return 1 << int(math.log2(limits.HISTORY_BYTES / (8 * (4 * width + 3))))


def _echoes(first: Iterable[float], delays: list[float], most: float, sure: int) -> Floats:
    """Sums of `first` with more and more delays, while there are at most `most`, or `sure` after one delay."""
    offsets = sorted(set(first))
    for generation in range(1, _GENERATIONS if offsets and any(delays) else 1):
        sums = sorted({offset + delay for offset in offsets for delay in delays})
        wider = [each for before, each in zip([-1.0, *sums], sums, strict=False) if each - before > 1e-13 * each]
        if len(wider) > (max(most, sure) if generation == 1 else most):
            break
        offsets = wider
    return np.array(offsets)


class Breaks:
    """The coming times at which the solution is not smooth: each edge, and its echoes through the delays.

    They are found an epoch at a time. Epochs depend on the problem alone, never on where a caller pauses.
    """

    def __init__(self, problem: Problem, step: float) -> None:
        self.source = problem.source
        self.stops = problem.stops
        self.step = step
        self.pending = np.zeros(0)
        self.searched = problem.origin
        state_delays = problem.state_delays.tolist()
        self.event_echoes = _echoes(problem.delays.tolist(), state_delays, _MOST_EVENT_ECHOES, _MOST_EVENT_ECHOES)
        affordable = 0.1 / max(self.source.edge_rate * step, 1e-3 / 4)  # echoes may add a tenth to the steps
        input_delays = problem.input_delays.tolist() if self.source.count else []
        self.edge_echoes = _echoes(input_delays, state_delays, affordable, _SURE_EDGE_ECHOES)

    def add_events(self, times: Floats) -> None:
        """Note times at which any signal may jump."""
        self._add((times[:, None] + self.event_echoes).ravel())

    def _add(self, times: Floats) -> None:
        if len(times):
            self.pending = np.sort(np.concatenate([self.pending, times]))

    def upcoming(self, now: float, end: float) -> Floats:
        """The breaks after `now`, closed by the end of the epoch, or by `end` if that comes first."""
        self.pending = self.pending[self.pending.searchsorted(now, side="right") :]
        if self.searched <= now:
            edges = self.source.edges(now, self.step, EPOCH_CELLS)
            self.searched = edges[-1] if len(edges) >= MOST_EDGES else now + EPOCH_CELLS * self.step
            self._add((edges[:, None] + self.edge_echoes).ravel())
            if len(self.stops):
                self._add(self.stops[slice(*self.stops.searchsorted([now, self.searched], side="right"))])
        last = end if end < self.searched + 1e-3 * self.step else self.searched
        return np.concatenate([self.pending[: self.pending.searchsorted(last)], [last]])
