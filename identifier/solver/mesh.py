"""The breaks at which a step must end, and the size of the history.

A jump of a signal comes back through each delay, one derivative smoother each time. These returns are its *echoes*.
"""

import math
from collections.abc import Iterable

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.solver.kernels.layout import CUBIC_TERMS, SPAN_COLUMNS
from identifier.solver.problem import Problem
from identifier.solver.sources import MOST_EDGES

RADIANS_PER_STEP = 0.25  # of the fastest known motion, at the longest step: 25 steps to its period

_NUMBER_BYTES = 8
_EPOCH_STEPS = 8192  # longest steps that are searched for edges at once: few calls, and short lists of breaks
_LEAST_LAST_EPOCH = 1e-3  # of a step: less than this before the end is added to the epoch before
_GENERATIONS = 4  # of a jump and its echoes; later ones are too smooth to matter to a method of order four
_SAME_ECHO = 1e-13  # relative: sums of the same delays in another order differ by less

# Echoes multiply with the number of delays, and each costs a step. Past these limits, error control has to find them.
_MOST_ECHOES = 400  # of one jump
_SURE_EDGE_ECHOES = 64  # the first echoes of an input's edge are kept up to this number, whatever they cost
_ECHO_STEP_SHARE = 0.1  # further ones may add this share to the steps


def history_rows_allowed(width: int) -> int:
    """The largest ring of `width` signals that fits the memory limit. It is a power of two."""
    row_bytes = _NUMBER_BYTES * (CUBIC_TERMS * width + SPAN_COLUMNS)
    return 1 << int(math.log2(limits.HISTORY_BYTES / row_bytes))


def _distinct(times: list[float]) -> list[float]:
    """Sorted times, without those that differ from the one before by rounding alone."""
    kept = []
    before = -math.inf
    for time in times:
        if time - before > _SAME_ECHO * time:
            kept.append(time)
        before = time
    return kept


def _echoes(arrivals: Iterable[float], delays: list[float], most: float, sure: int) -> Floats:
    """How long after a jump it and its echoes arrive: the sums of its first `arrivals` with more and more delays.

    `delays` holds 0, so each generation includes those before. One is left out if it would bring the number over
    `most`; the first only if it would also be over `sure`.
    """
    offsets = sorted(set(arrivals))
    if not offsets or not any(delays):
        return np.array(offsets)
    for generation in range(1, _GENERATIONS):
        sums = _distinct(sorted({offset + delay for offset in offsets for delay in delays}))
        allowed = max(most, sure) if generation == 1 else most
        if len(sums) > allowed:
            break
        offsets = sums
    return np.array(offsets)


class Breaks:
    """The coming times at which the solution is not smooth: each edge, and its echoes through the delays.

    They are found an epoch at a time. Epochs depend on the problem alone, never on where a caller pauses.
    `pending` holds the breaks found so far, in order, and `searched` is the end of the present epoch.
    """

    def __init__(self, problem: Problem, step: float) -> None:
        self.source = problem.source
        self.stops = problem.stops
        self.step = step
        self.pending = np.zeros(0)
        self.searched = problem.origin
        state_delays = problem.state_delays.tolist()
        self.event_echoes = _echoes(problem.delays.tolist(), state_delays, most=_MOST_ECHOES, sure=_MOST_ECHOES)
        edges_per_step = max(self.source.edge_rate * step, _ECHO_STEP_SHARE / _MOST_ECHOES)
        affordable = _ECHO_STEP_SHARE / edges_per_step
        input_delays = problem.input_delays.tolist() if self.source.count else []
        self.edge_echoes = _echoes(input_delays, state_delays, most=affordable, sure=_SURE_EDGE_ECHOES)

    def add_events(self, times: Floats) -> None:
        """Note times at which any signal may jump."""
        self._add((times[:, None] + self.event_echoes).ravel())

    def _add(self, times: Floats) -> None:
        if len(times):
            self.pending = np.sort(np.concatenate([self.pending, times]))

    def _search_epoch(self, start: float) -> None:
        edges = self.source.edges(start, self.step, _EPOCH_STEPS)
        is_cut_short = len(edges) >= MOST_EDGES
        self.searched = edges[-1] if is_cut_short else start + _EPOCH_STEPS * self.step
        self._add((edges[:, None] + self.edge_echoes).ravel())
        if len(self.stops):
            first, last = self.stops.searchsorted([start, self.searched], side="right")
            self._add(self.stops[first:last])

    def upcoming(self, now: float, end: float) -> Floats:
        """The breaks after `now`, closed by the end of the epoch, or by `end` if that comes first."""
        passed = self.pending.searchsorted(now, side="right")
        self.pending = self.pending[passed:]
        if self.searched <= now:
            self._search_epoch(now)
        last = end if end < self.searched + _LEAST_LAST_EPOCH * self.step else self.searched
        before_last = self.pending[: self.pending.searchsorted(last)]
        return np.concatenate([before_last, [last]])
