"""The edges of a logged input: between which samples it jumps, and what the samples say about when."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import convolution_matrix

from identifier.arrays import Floats, Integers

UNIFORM = 1 / math.sqrt(12)  # the standard deviation of a uniform variable, over its range

_ORDER = 4  # differences of this order of the input's changes leave little of a smooth curve
_STENCIL = np.diff(np.pad([1.0], _ORDER), _ORDER)
_QUARTILE = 0.32  # a quarter of a Gaussian's values are within this many standard deviations of zero
_OUTLIER = 8.0  # standard deviations
_LEAST_JUMP = 0.01  # of the input's range
_LEFT_OVER = 0.02  # of a burst: jumps leave less of their own, and more of a bend's
_LONGEST_BURST = 60  # samples; a longer rough stretch is fast motion, and not a few jumps
_MOST_IN_A_ROW = 3  # jumps; a pulse with a sample on its flank makes three

_FEWEST_TICKS = 8  # edges; fewer would fit some clock by chance
_SHORTEST_PERIOD = 2.5  # sample times; a faster clock fits almost any edges
_MOST_CLOCKS = 4
_CLOCK_SLACK = 0.02  # sample times by which an edge may miss its interval, for rounding in the time stamps
_TRIAL_PERIODS = 601
_HOPELESS = 3.0  # sample times; a clock's edges stray less from the line through its first and its last


class Jumps(NamedTuple):
    """Jumps of some `sizes`, each after the sample at its index in `after` and no later than the next."""

    after: Integers
    sizes: Floats

    @classmethod
    def at_every_change(cls, u: Floats) -> "Jumps":
        """The jumps of a staircase."""
        changes = np.diff(u)
        after = np.flatnonzero(changes)
        return cls(after, changes[after])

    @classmethod
    def on_a_curve(cls, u: Floats) -> "Jumps":
        """The jumps of an input that also moves smoothly: the few that explain each burst in its high differences."""
        changes = np.diff(u)
        sizes = np.zeros(len(changes))
        if len(changes) > _ORDER:
            roughness = np.diff(changes, _ORDER)
            usual = np.quantile(np.abs(roughness), 0.25) / _QUARTILE
            threshold = max(_OUTLIER * usual, _LEAST_JUMP * np.ptp(u))
            is_rough = scipy.ndimage.binary_dilation(np.abs(roughness) > threshold, iterations=_ORDER // 2)
            bursts, _ = scipy.ndimage.label(is_rough)
            for (burst,) in scipy.ndimage.find_objects(bursts):
                sizes[burst.start + _ORDER : burst.stop] = _fewest_jumps(roughness[burst], threshold, usual)
        after = np.flatnonzero(sizes)
        return cls(after, sizes[after])

    def staircase(self, count: int) -> Floats:
        """Their sum at each of `count` samples."""
        changes = np.zeros(count)
        changes[self.after + 1] = self.sizes
        return np.cumsum(changes)


def _fewest_jumps(roughness: Floats, threshold: float, usual: float) -> Floats:
    """The jump in each interval of a burst, by backward elimination; all zero unless a few jumps explain it."""
    sizes = np.zeros(max(len(roughness) - _ORDER, 0))
    if not 0 < len(sizes) <= _LONGEST_BURST:
        return sizes
    patterns = convolution_matrix(_STENCIL, len(sizes))
    kept = np.arange(len(sizes))
    while len(kept):
        inverse = np.linalg.inv(patterns[:, kept].T @ patterns[:, kept])
        values = inverse @ (roughness @ patterns[:, kept])
        losses = values**2 / inverse.diagonal()
        if losses.min() > threshold**2:
            sizes[kept] = values
            break
        kept = np.delete(kept, losses.argmin())
    tolerance = max(_OUTLIER * usual, _LEFT_OVER * np.abs(roughness).max())
    is_explained = np.abs(roughness - patterns @ sizes).max() < tolerance
    is_sparse = not (kept[_MOST_IN_A_ROW:] - kept[:-_MOST_IN_A_ROW] == _MOST_IN_A_ROW).any()
    return sizes if is_explained and is_sparse else np.zeros(len(sizes))


class Timing(NamedTuple):
    """Edges at `expected + doubt @ offsets`, where the offsets are unknown, independent and of unit variance.

    `doubt` is sparse, in seconds, and of shape (edges, offsets).
    """

    expected: Floats
    doubt: sparse.csr_array
    is_clocked: bool = False

    @classmethod
    def certain(cls, times: Floats) -> "Timing":
        """Edges at known times."""
        return cls(times, sparse.csr_array((len(times), 0)))

    @classmethod
    def between(cls, earliest: Floats, latest: Floats) -> "Timing":
        """Edges that each lie anywhere in an interval, unless clocks tie them together.

        A binary sequence has one clock. In a train of pulses the rising edges have one and the falling edges another.
        """
        for count in range(1, _MOST_CLOCKS + 1):
            turns = [np.arange(first, len(latest), count) for first in range(count)]
            clocks = [clock for turn in turns if (clock := _clock(earliest[turn], latest[turn]))]
            if len(clocks) == count:
                in_time = np.argsort(np.concatenate(turns))
                expected = np.concatenate([clock.expected for clock in clocks])
                doubt = sparse.block_diag([clock.doubt for clock in clocks], format="csr")
                return cls(expected[in_time], doubt[in_time], is_clocked=True)
        return cls((earliest + latest) / 2, sparse.diags_array(UNIFORM * (latest - earliest), format="csr"))


def _clock(earliest: Floats, latest: Floats) -> Timing | None:
    """Edges at `phase + period * whole numbers`, if some phase and period put every edge in its interval.

    The logger's samples fall at ever other phases of the clock, so together they time it far better than one can.
    The result is the mean of all the clocks that fit, and its two offsets are the phase and the period.
    """
    if len(latest) < _FEWEST_TICKS:
        return None
    width = float(np.median(latest - earliest))
    gaps = np.diff(latest)
    rough_period = gaps[gaps < gaps.min() + 1.5 * width].mean()  # one period spans either of two numbers of samples
    if rough_period < _SHORTEST_PERIOD * width:
        return None
    ticks = np.r_[0, np.cumsum(np.round(gaps / rough_period))]
    ticks -= ticks.mean()
    if np.ptp(latest - ticks * (latest[-1] - latest[0]) / np.ptp(ticks)) > _HOPELESS * width:
        return None
    periods = (latest[-1] - latest[0] + width * np.linspace(-1.5, 1.5, _TRIAL_PERIODS)) / np.ptp(ticks)
    first_phases = np.array([np.max(earliest - period * ticks) for period in periods]) - _CLOCK_SLACK * width
    last_phases = np.array([np.min(latest - period * ticks) for period in periods]) + _CLOCK_SLACK * width
    room = np.maximum(last_phases - first_phases, 0)
    if not room.any():
        return None
    phases = (first_phases + last_phases) / 2
    phase = np.average(phases, weights=room)
    period = np.average(periods, weights=room)
    phase_doubt = math.sqrt(np.average((phases - phase) ** 2 + (UNIFORM * room) ** 2, weights=room))
    period_doubt = math.sqrt(np.average((periods - period) ** 2, weights=room))
    doubt = np.column_stack([np.full(len(ticks), phase_doubt), period_doubt * ticks])
    return Timing(phase + period * ticks, sparse.csr_array(doubt), is_clocked=True)
