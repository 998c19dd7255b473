"""Readings that no plant made: spikes and dropouts, found before any model is fitted.

A bad stretch is one that the signal jumps into and, soon after, back out of. Each jump must dwarf the noise, the
sensor's resolution and the steps around it. A fast plant jumps too, so jumps that follow an input's steps do not count.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from identifier.arrays import Floats, Integers
from identifier.estimation.regression import project

_FEWEST_SAMPLES = 20
_NOISE_MULTIPLE = 5.5  # of the standard deviation of the difference of two samples
_RESOLUTION_MULTIPLE = 3.5
_NEIGHBOUR_MULTIPLE = 2.5
_HARMLESS = 0.01  # of the signal's range
_NEIGHBOURS = 10  # steps on either side
_SLOPE_STEPS = 7  # whose median is the local slope
_MOST_JUMPS_SHARE = 0.2  # a signal that jumps more often does so by nature
_LONGEST_SHARE = 0.1  # of the record
_LONGEST_SPIKE = 3  # samples
_MOST_JUMPS = 4  # in one bad stretch
_RETURN = 0.3  # of the jump: how far from its course the signal may come back
_AT_AN_END = 2  # the most bad samples at either end, where there is only one jump to go by
_FOLLOWS_INPUT = 0.7  # the share of y's steps, at an input's steps, that those must explain
_ANSWER_TAPS = range(-1, 3)  # around the lag at which y follows an input best


def _surprises(steps: Floats) -> Floats:
    """Each step less the local slope."""
    windows = sliding_window_view(np.pad(steps, _SLOPE_STEPS // 2, mode="reflect"), _SLOPE_STEPS)
    return steps - np.median(windows, axis=1)


def _jumps(values: Floats, surprises: Floats) -> Integers:
    """The steps that are jumps. Step k leads from sample k to the next."""
    steps = np.abs(np.diff(values))
    sizes = np.abs(surprises)
    noise = max(np.quantile(sizes, 0.5) / 0.674, np.quantile(sizes, 0.8) / 1.28)  # quantiles of a normal's size
    moves = steps[steps != 0]
    is_quantised = 2 * _MOST_JUMPS < len(moves) < 0.9 * len(steps)
    resolution = moves.min() if is_quantised else 0.0
    extent = np.ptp(np.quantile(values, [0.1, 0.9]))
    places = np.flatnonzero(sizes > max(_NOISE_MULTIPLE * noise, _RESOLUTION_MULTIPLE * resolution, _HARMLESS * extent))
    if len(places) > _MOST_JUMPS_SHARE * len(values):
        return places[:0]
    around = sliding_window_view(np.pad(steps, _NEIGHBOURS, mode="reflect"), 2 * _NEIGHBOURS + 1)[places]
    return places[sizes[places] > _NEIGHBOUR_MULTIPLE * np.quantile(around, 0.7, axis=1)]


def _answer(steps: Floats, input_steps: Floats) -> Floats:
    """The steps of y that an input's own steps account for, at one lag; zeros unless they do so time after time."""
    is_large = np.abs(input_steps) > 0.2 * np.abs(input_steps).max()
    if is_large.sum() < 2:
        return np.zeros(len(steps))
    size = fft.next_fast_len(2 * len(steps), real=True)
    products = fft.irfft(fft.rfft(steps, size) * fft.rfft(input_steps, size).conj(), size)
    lags = np.arange(-len(steps) // 10, len(steps) // 2)
    lag = lags[np.argmax(np.abs(products[lags]))]

    def shifted(signal: Floats) -> Floats:
        padded = np.pad(signal, len(steps))
        return np.array([padded[len(steps) - lag - tap :][: len(steps)] for tap in _ANSWER_TAPS])

    rows = shifted(input_steps)
    answer = project(rows, steps) @ rows
    large = shifted(is_large)
    after_steps = large.any(axis=0)
    left = (steps - answer)[after_steps]
    follows = left @ left < (1 - _FOLLOWS_INPUT) * np.sum(steps[after_steps] ** 2)
    return answer if follows and large.sum(axis=1).max() >= 2 else np.zeros(len(steps))


def _is_unlike_the_rest(values: Floats, first: int, end: int) -> bool:
    """A run longer than a spike could be a level that the rig held, unless it is stuck or beyond its neighbours."""
    own = values[first:end]
    if len(own) <= _LONGEST_SPIKE or not np.ptp(own):
        return True
    reach = 10 * len(own)
    others = np.r_[values[max(first - reach, 0) : first], values[end : end + reach]]
    margin = _RETURN * np.ptp(others)
    return bool(own.max() < others.min() - margin or own.min() > others.max() + margin)


def _excursions(values: Floats, surprises: Floats, jumps: Integers) -> Iterator[range]:
    """Runs of samples between jumps that add up to nothing, or over which the reading is stuck."""
    longest = max(_LONGEST_SHARE * len(values), 3)
    for place, first in enumerate(jumps):
        own = jumps[place : place + _MOST_JUMPS]
        away = np.cumsum(surprises[own])
        for count, last in enumerate(own[own - first <= longest][1:], 1):
            has_returned = abs(away[count]) < _RETURN * np.abs(away[:count]).max()
            is_stuck = last - first > 2 and np.ptp(values[first + 1 : last + 1]) == 0
            has_turned = surprises[first] * surprises[last] < 0
            if (has_returned or (is_stuck and has_turned)) and _is_unlike_the_rest(values, first + 1, last + 1):
                yield range(first + 1, last + 1)
                break


def _bad_stretches(values: Floats, surprises: Floats, jumps: Integers) -> Iterator[range]:
    """Each jump serves one stretch, the shortest first; otherwise the good samples between two spikes would be one."""
    is_spent = np.zeros(len(values), dtype=bool)
    for stretch in sorted(_excursions(values, surprises, jumps), key=len):
        if not is_spent[stretch.start - 1 : stretch.stop].any():
            is_spent[stretch.start - 1 : stretch.stop] = True
            yield stretch
    extent = np.ptp(values[_AT_AN_END:-_AT_AN_END])
    for jump in jumps[~is_spent[jumps] & (np.abs(surprises[jumps]) > extent / 2)]:
        if jump >= len(values) - 1 - _AT_AN_END:
            yield range(jump + 1, len(values))
        elif jump < _AT_AN_END:
            yield range(jump + 1)


def bad_samples(y: Floats, inputs: Sequence[Floats], earlier_inputs: Sequence[float] = ()) -> Integers:
    """The places of an output's bad samples, in order. `y` has NaN where it is missing.

    >>> bad_samples(np.where(np.arange(50) == 30, 0, 20 + np.sin(np.arange(50) / 5)), [])
    array([30])
    """
    known = np.flatnonzero(np.isfinite(y))
    values = y[known]
    if len(values) < _FEWEST_SAMPLES or not np.ptp(values):
        return known[:0]
    surprises = _surprises(np.diff(values))
    jumps = _jumps(values, surprises)
    if not len(jumps):
        return known[:0]
    low, high = np.quantile(values, [_LONGEST_SHARE, 1 - _LONGEST_SHARE])
    reach = (high - low) / 2 or np.inf
    tamed_steps = np.diff(values.clip(low - reach, high + reach))  # so that the spikes do not hide what y follows
    for u, steps in product(inputs, (np.diff(values), tamed_steps)):
        answer = _answer(steps, np.diff(u[known]))
        jumps = jumps[answer[jumps] / surprises[jumps] < _RETURN]
    head = known[_AT_AN_END] + 1
    if any(
        np.ptp(np.r_[before, u[:head]]) > 0.2 * np.ptp(u) for before, u in zip(earlier_inputs, inputs, strict=False)
    ):
        jumps = jumps[jumps >= _AT_AN_END]  # a step as the log begins can make the first jump
    is_bad = np.zeros(len(values), dtype=bool)
    for stretch in _bad_stretches(values, surprises, jumps):
        is_bad[stretch.start : stretch.stop] = True
    return known[is_bad]
