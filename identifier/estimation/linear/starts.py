"""Starting values for a branch: from correlations, from state-variable filters, and from grids."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from identifier.arrays import Floats
from identifier.estimation.linear.condensing import SEARCH_ROWS
from identifier.estimation.linear.descent import FASTEST, Delays
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, denominator_of, filtered, shape_of
from identifier.estimation.regression import project, unexplained

# The correlation of y with lagged inputs, on an even grid of times.
_FEWEST_POINTS = 8  # of that grid
_MOST_POINTS = 2 * SEARCH_ROWS
_TRIAL_LAGS = 12  # time constants, evenly in their logarithm from half a step of the grid to the whole record
_DELAY_PENALTY = 0.02  # of a peak's height at the longest delay: of a periodic input's equal peaks, the nearest wins
_LEAST_VARIANCE = 1e-9  # of a lagged input, so that a constant one correlates with nothing
_MOST_STARTS = 4  # each costs a fit
_DEFAULT_LAG = 10  # steps of the grid, for where nothing correlates

# When y's first samples may answer an input from before the record.
_LEAST_EXPLAINED = 0.2  # of y's variance: the dead time of an input that explains less may be anything
_DELAY_MARGIN = 1.2  # times a dead time that comes from the correlation alone, and so is rough
_SPARE_SAMPLES = 1.5  # beyond that, for the rounding of a short one
_STEP_TEST_KNOTS = 6  # an input with no more pieces is a test by hand, which starts from steady inputs
_LIKELY_CHANGES = 0.1  # changes of the input to be expected within a dead time, from which one is allowed for
_CHEAP = 0.01  # of the record: so few samples are left out even where such a change is unlikely

_FILTER_ROUNDS = 5  # enough for a start, which a fit then refines
_LEAST_LOGARITHM = -25  # in a shape; it keeps a root at zero from overflowing the next round


class _Peak(NamedTuple):
    """A local maximum of the correlation over the dead time. Peaks sort by their height."""

    height: float
    time_constant: float
    delay: float


def lags(*constants: float) -> Floats:
    """The shape that has these time constants."""
    return shape_of(-1 / np.array(constants, dtype=complex))


def _window_sums(values: Floats, width: int) -> Floats:
    """The sum of each run of `width` consecutive values."""
    totals = np.r_[0, np.cumsum(values)]
    return totals[width:] - totals[:-width]


def _correlation_peaks(u: Signal, start: float, step: float, y: Floats, span: float, delays: Delays) -> Iterator[_Peak]:
    """For each trial lag, the dead times at which its response to u explains the most of y.

    `y` has a sample every `step` from `start` on. With r the delayed response, a peak's height is the sum of squares
    that it explains: (r . (y - mean y))^2 / |r - mean r|^2.
    """
    count = len(y)
    shifts = math.ceil((delays.longest - delays.shortest) / step) + 1
    trial_delays = np.minimum(delays.shortest + step * np.arange(shifts), delays.longest)
    preference = 1 - _DELAY_PENALTY * np.abs(trial_delays) / (step * shifts)
    input_times = start - delays.shortest + step * np.arange(1 - shifts, count)
    size = fft.next_fast_len(count + shifts)
    y_spectrum = fft.rfft(y - y.mean(), size).conj()

    for time_constant in np.geomspace(step / 2, span, _TRIAL_LAGS):
        pole = -1 / time_constant + 0j
        (response,) = filtered(np.array([pole]), u, input_times, count=1)
        # Each window of `count` samples is the response at one dead time, the longest first.
        products = fft.irfft(fft.rfft(response, size) * y_spectrum, size)[:shifts]
        energies = _window_sums(response**2, count) - _window_sums(response, count) ** 2 / count
        explained = products**2 / (energies + _LEAST_VARIANCE * count)
        heights = explained[::-1] * preference
        padded = np.pad(heights, 1)
        is_peak = (heights > padded[:-2]) & (heights >= padded[2:])
        for shift in np.flatnonzero(is_peak):
            yield _Peak(heights[shift], time_constant, trial_delays[shift])


def _is_distinct(peak: _Peak, branch: Branch, step: float) -> bool:
    """Whether two dead times differ by more than two steps and half a lag, within which the peaks are one."""
    longer_lag = max(peak.time_constant, branch.longest_lag)
    return abs(peak.delay - branch.delay) > 2 * step + longer_lag / 2


def correlated_lags(u: Signal, times: Floats, y: Floats, delays: Delays) -> list[Branch]:
    """First-order branches whose response correlates best with y, at distinct dead times, best first."""
    span = times[-1] - times[0]
    usual_intervals = round(span / np.median(np.diff(times)))
    count = min(max(usual_intervals, _FEWEST_POINTS), _MOST_POINTS)
    step = span / count
    even_y = np.interp(times[0] + step * np.arange(count), times, y)
    peaks = _correlation_peaks(u, start=times[0], step=step, y=even_y, span=span, delays=delays)
    found: list[Branch] = []
    for peak in sorted(peaks, reverse=True):
        if all(_is_distinct(peak, branch, step) for branch in found):
            found.append(Branch(lags(peak.time_constant), float(peak.delay)))
        if len(found) == _MOST_STARTS:
            break
    return found or [Branch(lags(_DEFAULT_LAG * step), delay=0.0)]


def unlogged_response_time(data: Data, delays: Delays) -> float:
    """For how long y may answer an input from before the record; 0 if the inputs change too seldom for that."""
    longest = 0.0
    for u in data.inputs:
        branch = correlated_lags(u, data.times, data.y, delays)[0]
        regressors = np.vstack([branch.rows(u, data.times), np.ones(len(data.y))])
        residual = unexplained(regressors, data.y)
        if residual.var() > (1 - _LEAST_EXPLAINED) * data.y.var():
            continue
        hidden_in_lag = min(branch.longest_lag, branch.delay) / 2  # a fitted lag can take up some of the dead time
        duration = _DELAY_MARGIN * branch.delay + hidden_in_lag + _SPARE_SAMPLES
        changes = len(u.knots) - 1
        is_likely = changes * duration > _LIKELY_CHANGES * data.span
        is_cheap = duration < _CHEAP * data.span
        if len(u.knots) > _STEP_TEST_KNOTS and (is_likely or is_cheap):
            longest = max(longest, duration)
    return longest


def by_filters(data: Data, model: LinearModel, which: int, y: Signal) -> LinearModel:
    """Filter u and y by a branch's denominator, regress to get a new one, and repeat (Steiglitz and McBride).

    With the present denominator D, the regression is y = (E / D) y + (N / D) u, and the next denominator is D - E.
    `y` is the output less what the other inputs add to it.
    """
    for _ in range(_FILTER_ROUNDS):
        branch = model.branches[which]
        poles = branch.poles
        order = len(poles)
        regressors = np.vstack([filtered(poles, y, data.times, order), model.rows(data)])
        correction = project(regressors, data.y)[:order]  # E, with its constant first
        denominator = denominator_of(poles) - np.r_[0, correction[::-1]]
        if not np.isfinite(denominator).all():
            break
        shape = np.clip(shape_of(np.roots(denominator)), _LEAST_LOGARITHM, math.log(FASTEST))
        model = model.with_branch(which, branch._replace(shape=shape))
    return model


def delay_grid(delays: Delays, count: int) -> list[float]:
    """Up to `count` dead times, which lie closer together the shorter they are."""
    width = delays.longest - delays.shortest
    beyond_shortest = np.geomspace(1, width + 1, count) - 1
    rounded = beyond_shortest.round(1).clip(0, width)
    return np.unique(delays.shortest + rounded).tolist()


def best_starts(
    data: Data, model: LinearModel, which: int, branches: Sequence[Branch], count: int
) -> list[LinearModel]:
    """The model with each of the `count` branches that fit best as they stand, in the place of branch `which`."""
    trials = [model.with_branch(which, branch) for branch in branches]
    trials.sort(key=lambda trial: trial.loss(data))
    return trials[:count]
