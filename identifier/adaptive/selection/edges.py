"""The edges of a logged input: between which samples it jumps, and what the samples say about when."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import convolution_matrix

from identifier.arrays import Floats, Integers

_UNIFORM_STD = 1 / math.sqrt(12)  # the standard deviation of a uniform variable, over its range

# Jumps on a curve show as bursts in its roughness, which is a high difference of its changes.
_ORDER = 4  # differences of this order leave little of a smooth curve
_STENCIL = np.diff(np.pad([1.0], _ORDER), _ORDER)  # the roughness of a unit jump
_QUARTILE = 0.32  # a quarter of a Gaussian's values are within this many standard deviations of zero
_OUTLIER = 8.0  # standard deviations: noise is never so rough
_LEAST_JUMP = 0.01  # of the input's range; a smaller one is left to the curve
_LEFT_OVER = 0.02  # of a burst's peak: fitted jumps leave less of a burst that jumps made, and more of a bend's
_LONGEST_BURST = 60  # samples; a longer rough stretch is fast motion, and not a few jumps
_MOST_IN_A_ROW = 3  # jumps; a pulse with a sample on its flank makes three

# Edges on the ticks of a clock.
_FEWEST_TICKS = 8  # edges; fewer would fit some clock by chance
_SHORTEST_PERIOD = 2.5  # sample times; a faster clock fits almost any edges
_MOST_CLOCKS = 4  # that take turns: enough for the rising and falling edges of two pulses
_CLOCK_SLACK = 0.02  # sample times by which an edge may miss its interval, for rounding in the time stamps
_GAP_ERROR = 1.5  # sample times; the gap between two edges is logged to within one, and the rest is a margin
_TRIAL_PERIODS = 601  # across that error in the gap from first to last, so 0.005 sample times apart there
_LARGEST_STRAY = 3.0  # sample times; a clock's edges stray less from the line through its first and its last


class Jumps(NamedTuple):
    """Jumps of some `sizes`, each after the sample at its index in `after` and no later than the next."""

    after: Integers
    sizes: Floats

    @classmethod
    def none(cls) -> "Jumps":
        """Those of an input that never jumps."""
        return cls(np.zeros(0, dtype=int), np.zeros(0))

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
        if len(changes) <= _ORDER:
            return cls.none()
        roughness = np.diff(changes, _ORDER)
        noise = np.quantile(np.abs(roughness), 0.25) / _QUARTILE  # the lowest quarter has no jumps in it
        threshold = max(_OUTLIER * noise, _LEAST_JUMP * np.ptp(u))
        is_rough = scipy.ndimage.binary_dilation(np.abs(roughness) > threshold, iterations=_ORDER // 2)
        bursts, _ = scipy.ndimage.label(is_rough)
        sizes = np.zeros(len(changes))
        for (burst,) in scipy.ndimage.find_objects(bursts):
            sizes[burst.start + _ORDER : burst.stop] = _fewest_jumps(roughness[burst], threshold, noise)
        after = np.flatnonzero(sizes)
        return cls(after, sizes[after])

    def staircase(self, count: int) -> Floats:
        """Their sum at each of `count` samples."""
        changes = np.zeros(count)
        changes[self.after + 1] = self.sizes
        return np.cumsum(changes)


def _fewest_jumps(roughness: Floats, threshold: float, noise: float) -> Floats:
    """The jump in each interval of a burst, by backward elimination; all zero unless a few jumps explain it.

    A jump stays if the burst's sum of squared errors would rise by more than `threshold` squared without it.
    """
    intervals = max(len(roughness) - _ORDER, 0)
    sizes = np.zeros(intervals)
    if not 0 < intervals <= _LONGEST_BURST:
        return sizes
    patterns = convolution_matrix(_STENCIL, intervals)  # column k is the roughness of a unit jump in interval k
    kept = np.arange(intervals)
    while len(kept):
        regressors = patterns[:, kept]
        inverse = np.linalg.inv(regressors.T @ regressors)
        values = inverse @ (roughness @ regressors)
        losses = values**2 / inverse.diagonal()
        if losses.min() > threshold**2:
            sizes[kept] = values
            break
        kept = np.delete(kept, losses.argmin())

    tolerance = max(_OUTLIER * noise, _LEFT_OVER * np.abs(roughness).max())
    is_explained = np.abs(roughness - patterns @ sizes).max() < tolerance
    distances = kept[_MOST_IN_A_ROW:] - kept[:-_MOST_IN_A_ROW]
    has_too_many_in_a_row = (distances == _MOST_IN_A_ROW).any()
    if is_explained and not has_too_many_in_a_row:
        return sizes
    return np.zeros(intervals)


class Timing(NamedTuple):
    """Edges at `expected + uncertainty @ offsets`, where the offsets are unknown, independent and of unit variance."""

    expected: Floats  # (edges,), in seconds
    uncertainty: sparse.csr_array  # (edges, offsets), in seconds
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
            if clocked := _clocks_in_turn(earliest, latest, count):
                return clocked
        deviations = _UNIFORM_STD * (latest - earliest)
        return cls((earliest + latest) / 2, sparse.diags_array(deviations, format="csr"))


def _clocks_in_turn(earliest: Floats, latest: Floats, count: int) -> Timing | None:
    """The timing if `count` clocks take turns to make the edges; None unless a clock fits each one's share."""
    shares = [np.arange(first, len(latest), count) for first in range(count)]
    clocks = []
    for edges in shares:
        clock = _clock(earliest[edges], latest[edges])
        if clock is None:
            return None
        clocks.append(clock)
    expected = np.concatenate([clock.expected for clock in clocks])
    uncertainty = sparse.block_diag([clock.uncertainty for clock in clocks], format="csr")
    in_time_order = np.argsort(np.concatenate(shares))
    return Timing(expected[in_time_order], uncertainty[in_time_order], is_clocked=True)


def _ticks(times: Floats, sample_time: float) -> Floats | None:
    """The number of each edge's tick, less their mean; None if no clock can fit the edges."""
    gaps = np.diff(times)
    # One period spans either of two numbers of samples.
    is_one_period = gaps < gaps.min() + _GAP_ERROR * sample_time
    rough_period = gaps[is_one_period].mean()
    if rough_period < _SHORTEST_PERIOD * sample_time:
        return None
    ticks = np.r_[0, np.cumsum(np.round(gaps / rough_period))]
    ticks -= ticks.mean()
    line = ticks * (times[-1] - times[0]) / np.ptp(ticks)
    if np.ptp(times - line) > _LARGEST_STRAY * sample_time:
        return None
    return ticks


def _clock(earliest: Floats, latest: Floats) -> Timing | None:
    """Edges at `phase + period * whole numbers`, if some phase and period put every edge in its interval.

    The logger's samples fall at ever other phases of the clock, so together they time it far better than one can.
    The result is the mean of all the clocks that fit, and its two offsets are the phase and the period.
    """
    if len(latest) < _FEWEST_TICKS:
        return None
    sample_time = float(np.median(latest - earliest))
    ticks = _ticks(latest, sample_time)
    if ticks is None:
        return None

    # Each trial period has a range of phases that fit, which may be empty.
    duration_errors = sample_time * np.linspace(-_GAP_ERROR, _GAP_ERROR, _TRIAL_PERIODS)
    periods = (latest[-1] - latest[0] + duration_errors) / np.ptp(ticks)
    slack = _CLOCK_SLACK * sample_time
    first_phases = np.array([np.max(earliest - period * ticks) for period in periods]) - slack
    last_phases = np.array([np.min(latest - period * ticks) for period in periods]) + slack
    widths = np.maximum(last_phases - first_phases, 0)
    if not widths.any():
        return None

    phases = (first_phases + last_phases) / 2
    phase = np.average(phases, weights=widths)
    period = np.average(periods, weights=widths)
    phase_variance = np.average((phases - phase) ** 2 + (_UNIFORM_STD * widths) ** 2, weights=widths)
    period_variance = np.average((periods - period) ** 2, weights=widths)
    by_phase = np.full(len(ticks), math.sqrt(phase_variance))
    by_period = math.sqrt(period_variance) * ticks
    uncertainty = sparse.csr_array(np.column_stack([by_phase, by_period]))
    return Timing(phase + period * ticks, uncertainty, is_clocked=True)
