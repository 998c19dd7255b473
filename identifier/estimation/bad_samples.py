"""Readings that no plant made: spikes and dropouts, found before any model is fitted.

A bad stretch is one that the signal jumps into and, soon after, back out of. Each jump must dwarf the noise, the
sensor's resolution and the steps around it. A fast plant jumps too, so jumps that follow an input's steps do not count.

Step k is the difference from sample k to the next. A jump is given by the index of its step.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from identifier.arrays import Floats, Integers
from identifier.estimation.regression import project

_FEWEST_SAMPLES = 20  # with fewer, the size of the noise cannot be judged
_SLOPE_STEPS = 7  # their median is the local slope, which up to three jumps among them do not move

# What a jump must exceed. Lower thresholds would find smaller spikes, and take more sound samples for bad ones.
_NOISE_MULTIPLE = 5.5  # standard deviations of a step: normal noise passes this less than once in ten million
_RESOLUTION_MULTIPLE = 3.5  # a quantised reading may flicker by a few levels
_NEIGHBOUR_MULTIPLE = 2.5  # times the usual step nearby, so that a fast part of the signal is not all jumps
_HARMLESS = 0.01  # of the signal's range: a smaller jump would not move a fit

_NORMAL_SIZES = {0.5: 0.674, 0.8: 1.28}  # quantiles of |normal|; the second serves where most steps are exactly 0
_MOST_MOVING_SHARE = 0.9  # of the steps: a reading that moves more often is not limited by its resolution
_NEIGHBOURS = 10  # steps on either side, enough to outnumber the jumps of one bad stretch
_USUAL_STEP_QUANTILE = 0.7  # among those: above the median, and still below such jumps
_MOST_JUMPS_SHARE = 0.2  # of the samples: a signal that jumps more often does so by nature

_LONGEST_SHARE = 0.1  # of the record, for a bad stretch; the signal's range is taken without this share at either end
_LONGEST_SPIKE = 3  # samples; a longer stretch could be a level that the rig held, and needs more proof
_MOST_JUMPS = 4  # in one bad stretch: into it, out of it, and two within
_SMALL_PART = 0.3  # of a jump or a range: less than this counts as none of it, which allows for noise and drift
_SURROUNDINGS = 10  # times a long stretch's length, on either side: the samples that it must lie beyond
_MOST_AT_AN_END = 2  # bad samples at either end of the record, where there is only one jump to go by

_LARGE_INPUT_STEP = 0.2  # of the input's largest step, or of its range: well above an input's own noise
_FOLLOWS_INPUT = 0.7  # the share of y's squared steps, at an input's large steps, that those must explain
_LEAD_PARTS = 10  # y may lead its input by one of so many parts of the record, as it does if the input is logged late
_RESPONSE_TAPS = range(-1, 3)  # samples around the best lag, over which a fast plant completes its response


def _detrended(steps: Floats) -> Floats:
    """Each step less the local slope."""
    padded = np.pad(steps, _SLOPE_STEPS // 2, mode="reflect")
    return steps - np.median(sliding_window_view(padded, _SLOPE_STEPS), axis=1)


def _resolution(step_sizes: Floats) -> float:
    """The smallest step of a quantised reading; 0 for any other, and for one whose few moves may all be jumps."""
    moves = step_sizes[step_sizes != 0]
    is_quantised = 2 * _MOST_JUMPS < len(moves) < _MOST_MOVING_SHARE * len(step_sizes)
    return moves.min() if is_quantised else 0.0


def _usual_range(values: Floats) -> Floats:
    """The lowest and the highest value, without the share at either end that may be bad."""
    return np.quantile(values, [_LONGEST_SHARE, 1 - _LONGEST_SHARE])


def _jumps(values: Floats, detrended_steps: Floats) -> Integers:
    """The steps that dwarf the noise, the resolution and their neighbours."""
    step_sizes = np.abs(np.diff(values))
    detrended_sizes = np.abs(detrended_steps)
    noise = max(np.quantile(detrended_sizes, share) / size for share, size in _NORMAL_SIZES.items())
    threshold = max(
        _NOISE_MULTIPLE * noise,
        _RESOLUTION_MULTIPLE * _resolution(step_sizes),
        _HARMLESS * np.ptp(_usual_range(values)),
    )
    large = np.flatnonzero(detrended_sizes > threshold)
    if len(large) > _MOST_JUMPS_SHARE * len(values):
        return np.zeros(0, dtype=int)
    padded = np.pad(step_sizes, _NEIGHBOURS, mode="reflect")
    neighbours = sliding_window_view(padded, 2 * _NEIGHBOURS + 1)[large]
    usual_steps = np.quantile(neighbours, _USUAL_STEP_QUANTILE, axis=1)
    return large[detrended_sizes[large] > _NEIGHBOUR_MULTIPLE * usual_steps]


def _best_lag(steps: Floats, input_steps: Floats) -> int:
    """The lag, in samples, at which y's steps correlate most with an input's."""
    count = len(steps)
    size = fft.next_fast_len(2 * count, real=True)
    correlation = fft.irfft(fft.rfft(steps, size) * fft.rfft(input_steps, size).conj(), size)
    lags = np.arange(-count // _LEAD_PARTS, count // 2)
    return int(lags[np.argmax(np.abs(correlation[lags]))])


def _tapped(signal: Floats, lag: int) -> Floats:
    """A signal delayed by `lag` plus each of the taps, with zeros beyond its ends; of shape (taps, samples)."""
    count = len(signal)
    padded = np.pad(signal, count)
    starts = [count - lag - tap for tap in _RESPONSE_TAPS]
    return np.array([padded[start : start + count] for start in starts])


def _steps_from_input(steps: Floats, input_steps: Floats) -> Floats:
    """The part of y's steps that an input's own steps account for; zeros unless they do so at least twice."""
    nothing = np.zeros(len(steps))
    is_large = np.abs(input_steps) > _LARGE_INPUT_STEP * np.abs(input_steps).max()
    if is_large.sum() < 2:
        return nothing
    lag = _best_lag(steps, input_steps)
    # Where some taps lie beyond the record, the input seems to jump, and that could account for any spike.
    has_all_taps = _tapped(np.ones(len(steps)), lag).all(axis=0)
    regressors = np.where(has_all_taps, _tapped(input_steps, lag), 0.0)
    response = project(regressors, steps) @ regressors

    is_large_by_tap = _tapped(is_large, lag)
    follows_large_step = is_large_by_tap.any(axis=0) & has_all_taps
    residual = (steps - response)[follows_large_step]
    is_explained = residual @ residual < (1 - _FOLLOWS_INPUT) * np.sum(steps[follows_large_step] ** 2)
    responses_in_record = is_large_by_tap.sum(axis=1).max()
    return response if is_explained and responses_in_record >= 2 else nothing


def _unexplained_jumps(values: Floats, detrended_steps: Floats, jumps: Integers, inputs: Sequence[Floats]) -> Integers:
    """The jumps that are no input's doing. The inputs are at the samples of `values`."""
    # The regression is also tried with the outliers clipped, since they may hide what y follows.
    low, high = _usual_range(values)
    margin = (high - low) / 2 if high > low else np.inf
    clipped = values.clip(low - margin, high + margin)
    for u in inputs:
        for signal in (values, clipped):
            from_input = _steps_from_input(np.diff(signal), np.diff(u))
            explained_shares = from_input[jumps] / detrended_steps[jumps]
            jumps = jumps[explained_shares < _SMALL_PART]
    return jumps


def _is_implausible(values: Floats, stretch: range) -> bool:
    """Whether a stretch is no level that the rig held: it is a spike, or stuck, or beyond its surroundings."""
    inside = values[stretch.start : stretch.stop]
    if len(inside) <= _LONGEST_SPIKE or not np.ptp(inside):
        return True
    width = _SURROUNDINGS * len(inside)
    before = values[max(stretch.start - width, 0) : stretch.start]
    after = values[stretch.stop : stretch.stop + width]
    surroundings = np.concatenate([before, after])
    margin = _SMALL_PART * np.ptp(surroundings)
    is_below = inside.max() < surroundings.min() - margin
    is_above = inside.min() > surroundings.max() + margin
    return bool(is_below or is_above)


def _excursions(values: Floats, detrended_steps: Floats, jumps: Integers) -> Iterator[range]:
    """From each jump, the samples up to a later one that brings the signal back, or that ends a stuck reading."""
    longest = max(_LONGEST_SHARE * len(values), _LONGEST_SPIKE)
    for position, entering in enumerate(jumps):
        following = jumps[position : position + _MOST_JUMPS]
        following = following[following - entering <= longest]
        displacements = np.cumsum(detrended_steps[following])  # after each of these jumps
        for k in range(1, len(following)):
            leaving = following[k]
            stretch = range(entering + 1, leaving + 1)
            has_returned = abs(displacements[k]) < _SMALL_PART * np.abs(displacements[:k]).max()
            is_stuck = len(stretch) > 2 and np.ptp(values[stretch.start : stretch.stop]) == 0
            has_turned = detrended_steps[entering] * detrended_steps[leaving] < 0
            if (has_returned or (is_stuck and has_turned)) and _is_implausible(values, stretch):
                yield stretch
                break


def _bad_stretches(values: Floats, detrended_steps: Floats, jumps: Integers) -> Iterator[range]:
    """The excursions, and the first or last samples if a large jump cuts them off from the rest.

    Each jump serves one stretch, the shortest first. Otherwise the good samples between two spikes would be one too.
    """
    is_step_used = np.zeros(len(values), dtype=bool)
    for stretch in sorted(_excursions(values, detrended_steps, jumps), key=len):
        its_steps = slice(stretch.start - 1, stretch.stop)
        if not is_step_used[its_steps].any():
            is_step_used[its_steps] = True
            yield stretch

    inner_range = np.ptp(values[_MOST_AT_AN_END:-_MOST_AT_AN_END])
    for jump in jumps[~is_step_used[jumps]]:
        if abs(detrended_steps[jump]) > inner_range / 2:
            before = range(jump + 1)
            after = range(jump + 1, len(values))
            if len(after) <= _MOST_AT_AN_END:
                yield after
            elif len(before) <= _MOST_AT_AN_END:
                yield before


def _steps_as_log_begins(u: Floats, earlier: float, samples: int) -> bool:
    """Whether an input moves far from its `earlier` value within its first samples."""
    return bool(np.ptp(np.r_[earlier, u[:samples]]) > _LARGE_INPUT_STEP * np.ptp(u))


def bad_samples(y: Floats, inputs: Sequence[Floats], earlier_inputs: Sequence[float] = ()) -> Integers:
    """The indices of an output's bad samples, in order.

    `y` has NaN where it is missing. `earlier_inputs` holds each input's value before the record.

    >>> bad_samples(np.where(np.arange(50) == 30, 0, 20 + np.sin(np.arange(50) / 5)), [])
    array([30])
    """
    known = np.flatnonzero(np.isfinite(y))
    values = y[known]
    if len(values) < _FEWEST_SAMPLES or not np.ptp(values):
        return np.zeros(0, dtype=int)
    detrended_steps = _detrended(np.diff(values))
    jumps = _jumps(values, detrended_steps)
    if not len(jumps):
        return np.zeros(0, dtype=int)
    jumps = _unexplained_jumps(values, detrended_steps, jumps, [u[known] for u in inputs])
    head = known[_MOST_AT_AN_END] + 1
    if any(_steps_as_log_begins(u, earlier, head) for u, earlier in zip(inputs, earlier_inputs, strict=False)):
        jumps = jumps[jumps >= _MOST_AT_AN_END]  # the first jumps may be the response to that step
    is_bad = np.zeros(len(values), dtype=bool)
    for stretch in _bad_stretches(values, detrended_steps, jumps):
        is_bad[stretch.start : stretch.stop] = True
    return known[is_bad]
