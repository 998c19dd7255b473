"""A short version of the data for the search, so that its cost does not grow with the log."""

import math
from collections.abc import Sequence

import numpy as np

from identifier.arrays import TINY, Floats
from identifier.estimation.stretches import RADIANS_TO_MOVE, Inputs, Stretch

_SEARCH_SAMPLES = 1500  # of a single stretch; more would tell minima apart better, and slow every trial
_MOST_STRETCHES = 4  # each adds a simulation to every trial, and a starting state to the unknowns
_SLACK = 1.3  # a stretch may be this many times too long, since shortening it would save little
_DELAYS_PER_STRETCH = 4  # a stretch stays this many times as long as the longest delay, so that it shows the effect


def _block_means(values: Floats, block: int) -> Floats:
    """The mean of each block of samples along the first axis, without the missing values."""
    starts = np.arange(0, len(values), block)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return sums / np.where(counts > 0, counts, np.nan)


def _thinned(stretch: Stretch, block: int) -> Stretch:
    """Each block of samples as its mean. The inputs are held at theirs, which keeps their areas."""
    if block == 1:
        return stretch
    inputs = stretch.inputs
    input_means = Inputs(
        time=inputs.time[::block],
        values=_block_means(inputs.values.T, block).T,
        earlier=inputs.earlier,
        held=(True,) * len(inputs.held),
        is_past_given=inputs.is_past_given,
    )
    return Stretch(_block_means(stretch.time, block), _block_means(stretch.outputs, block), input_means)


def _most_active_part(stretch: Stretch, samples: int) -> Stretch:
    """The part in which the outputs move most; the first part, unless another moves twice as much."""
    if len(stretch.time) <= _SLACK * samples:
        return stretch
    highest = np.nanmax(stretch.outputs, axis=0, initial=-np.inf)
    lowest = np.nanmin(stretch.outputs, axis=0, initial=np.inf)
    ranges = np.maximum(np.nan_to_num(highest - lowest), TINY)
    changes = np.nan_to_num(np.diff(stretch.outputs, axis=0) / ranges)
    motion_so_far = np.r_[0, np.cumsum(np.sum(changes**2, axis=1))]
    motion_by_start = motion_so_far[samples:] - motion_so_far[:-samples]
    first = 0 if motion_by_start[0] > 0.5 * motion_by_start.max() else int(motion_by_start.argmax())
    return stretch.part(first, first + samples)


def _shortened(stretch: Stretch, samples: int, longest_delay: float) -> Stretch:
    """About so many samples: thinned as far as the outputs change little within a block, and then cut."""
    largest_block = int(RADIANS_TO_MOVE * stretch.time_scale / stretch.sample_time)
    needed_block = math.ceil(len(stretch.time) / (_SLACK * samples))
    thin = _thinned(stretch, block=max(min(largest_block, needed_block), 1))
    needed_by_delay = math.ceil(_DELAYS_PER_STRETCH * longest_delay / thin.sample_time)
    return _most_active_part(thin, max(samples, needed_by_delay))


def condensed(stretches: Sequence[Stretch], longest_delay: float) -> list[Stretch]:
    """The longest few stretches, in their order. Each of k is shortened to about `_SEARCH_SAMPLES` / sqrt(k)."""
    longest_first = sorted(range(len(stretches)), key=lambda index: -len(stretches[index].time))
    chosen = sorted(longest_first[:_MOST_STRETCHES])
    samples = int(_SEARCH_SAMPLES / math.sqrt(len(chosen)))
    return [_shortened(stretches[index], samples, longest_delay) for index in chosen]
