"""Starting values for a branch: from correlations, from state-variable filters, and from grids."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from identifier.arrays import Floats
from identifier.estimation.linear.condensing import SEARCH_ROWS
from identifier.estimation.linear.descent import FASTEST, Delays
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, denominator_of, filtered, shape_of
from identifier.estimation.regression import project, unexplained

_MOST_LAGS = 4
_FILTER_ROUNDS = 5
_TELLING = 0.2  # of y's variance


def lags(*constants: float) -> Floats:
    """The shape that has these time constants."""
    return shape_of(-1 / np.array(constants, dtype=complex))


def correlated_lags(u: Signal, times: Floats, y: Floats, delays: Delays) -> list[Branch]:
    """First-order branches whose response correlates best with y, at any dead time, best first."""
    span = times[-1] - times[0]
    count = min(max(round(span / np.median(np.diff(times))), 8), 2 * SEARCH_ROWS)
    pace = span / count
    shifts = math.ceil((delays.longest - delays.shortest) / pace) + 1
    even = np.interp(times[0] + pace * np.arange(count), times, y)
    input_times = times[0] - delays.shortest + pace * np.arange(1 - shifts, count)
    size = fft.next_fast_len(count + shifts)
    transform = fft.rfft(even - even.mean(), size).conj()
    shift_delays = np.minimum(delays.shortest + pace * np.arange(shifts), delays.longest)
    preference = 1 - 0.02 * np.abs(shift_delays) / (pace * shifts)  # of a periodic input's equal peaks, the nearest
    peaks = []
    for constant in np.geomspace(pace / 2, span, 12):
        response = filtered(np.array([-1 / constant + 0j]), u, input_times, 1)[0]
        products = fft.irfft(fft.rfft(response, size) * transform, size)[:shifts]
        sums, squares = (np.r_[0, np.cumsum(each)] for each in (response, response**2))
        spread = squares[count:] - squares[:-count] - (sums[count:] - sums[:-count]) ** 2 / count
        merit = np.pad((products**2 / (spread + 1e-9 * count))[::-1] * preference, 1)
        is_peak = (merit[1:-1] > merit[:-2]) & (merit[1:-1] >= merit[2:])
        peaks += [(merit[1 + shift], constant, shift_delays[shift]) for shift in np.flatnonzero(is_peak)]
    found: list[Branch] = []
    for _, constant, delay in sorted(peaks, reverse=True):
        is_new = all(abs(delay - each.delay) > 2 * pace + max(constant, each.longest_lag) / 2 for each in found)
        if is_new:
            found.append(Branch(lags(constant), float(delay)))
        if len(found) == _MOST_LAGS:
            break
    return found or [Branch(lags(10 * pace), 0.0)]


def blind_time(data: Data, delays: Delays) -> float:
    """For how long y may answer an input from before the record; 0 if the inputs change too seldom for that."""
    longest = 0.0
    for u in data.inputs:
        branch = correlated_lags(u, data.times, data.y, delays)[0]
        left = unexplained(np.vstack([branch.rows(u, data.times), np.ones(len(data.y))]), data.y)
        if left.var() > (1 - _TELLING) * data.y.var():  # so weak an input's dead time may be anything
            continue
        reach = 1.2 * branch.delay + min(branch.longest_lag, branch.delay) / 2 + 1.5
        is_likely = (len(u.knots) - 1) * reach > 0.1 * data.span
        is_cheap = reach < 0.01 * data.span
        if len(u.knots) > 6 and (is_likely or is_cheap):
            longest = max(longest, reach)
    return longest


def by_filters(data: Data, model: LinearModel, which: int, y: Signal) -> LinearModel:
    """Filter u and y by a branch's denominator, regress to get a new one, and repeat (Steiglitz and McBride).

    `y` is the output less what the other inputs add to it.
    """
    for _ in range(_FILTER_ROUNDS):
        branch = model.branches[which]
        poles = branch.poles
        rows = np.vstack([filtered(poles, y, data.times, len(poles)), model.rows(data)])
        polynomial = denominator_of(poles) - np.r_[0, project(rows, data.y)[: len(poles)][::-1]]
        if not np.isfinite(polynomial).all():
            break
        shape = np.clip(shape_of(np.roots(polynomial)), -25, math.log(FASTEST))
        model = model.with_branch(which, branch._replace(shape=shape))
    return model


def delay_grid(delays: Delays, count: int) -> list[float]:
    """Dead times that lie closer together the shorter they are."""
    reach = delays.longest - delays.shortest
    return np.unique(delays.shortest + (np.geomspace(1, reach + 1, count) - 1).round(1).clip(0, reach)).tolist()


def best_starts(
    data: Data, model: LinearModel, which: int, branches: Sequence[Branch], count: int
) -> list[LinearModel]:
    """The models with those of the branches that fit best as they stand."""
    trials = [model.with_branch(which, branch) for branch in branches]
    return sorted(trials, key=lambda trial: trial.loss(data))[:count]
