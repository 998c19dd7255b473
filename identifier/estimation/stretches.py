"""Stretches of records, with their channels in a model's order; and short versions of them for searching."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.solver.sources import SampledSource, Source

SEARCH_SAMPLES = 1500
_SEARCH_STRETCHES = 4
_ROUGHNESS = 5e-4  # of a signal's spread
_LEAPING = 0.05
_MOVED = 0.1  # a signal has moved appreciably once its squared change is this share of its variance
_RADIANS_TO_MOVE = math.acos(1 - _MOVED / 2)  # the phase over which a sine does so
_SMOOTHING_WINDOWS = (5, 7, 11, 17, 25, 41, 65, 101)


def white_noise_size(values: Floats) -> float:
    """The standard deviation of a signal's white part, from its fourth differences."""
    differences = np.diff(values[np.isfinite(values)], 4)
    if not len(differences):
        return 0.0
    return float(np.median(np.abs(differences)) / 0.6745 / math.sqrt(70))


def audible_noise(values: Floats) -> float:
    """The same; or 0 if it is so small that it may be the roughness of the signal itself."""
    size = white_noise_size(values)
    return size if size and size > _ROUGHNESS * values.std() else 0.0


def mostly_constant(values: Floats) -> bool:
    """Whether an input looks like steps, and so is best held between its samples."""
    return bool(np.mean(np.diff(values) == 0) > 0.3)


def leaps(values: Floats) -> bool:
    """Whether an input has power right up to half the sampling rate, as a controller's output may."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    return bool(power[len(power) * 9 // 10 :].mean() > _LEAPING * power.mean())


@cache
def _cubic_projection(window: int) -> Floats:
    powers = np.vander(np.linspace(-1, 1, window), 4)
    return powers @ np.linalg.pinv(powers)


def _local_cubics(values: Floats, window: int) -> Floats:
    """Savitzky and Golay's smoother. SciPy's finds its weights anew at each call, at the cost of a simulation."""
    projection = _cubic_projection(window)
    half = window // 2
    middle = np.convolve(values, projection[half], mode="valid")
    return np.concatenate([projection[:half] @ values[:window], middle, projection[-half:] @ values[-window:]])


def _time_to_move(time: Floats, values: Floats) -> float:
    """The lag at which a signal's mean squared change, less that of its noise, reaches `_MOVED` of its variance."""
    known = np.isfinite(values)
    time = time[known]
    values = values[known]
    if len(values) < 4 or not values.var():
        return math.inf
    noise = min(white_noise_size(values) ** 2, 0.8 * values.var())
    wanted = _MOVED * (values.var() - noise)
    lag = 1
    while (change := np.mean((values[lag:] - values[:-lag]) ** 2) - 2 * noise) < wanted and lag < len(values) // 3:
        lag = math.ceil(1.3 * lag)
    return float(np.median(time[lag:] - time[:-lag]) * math.sqrt(wanted / max(change, wanted)))


@dataclass(frozen=True, eq=False)
class Inputs:
    """A record's inputs, of shape (inputs, samples). They are `earlier` before it, and each is `held` or smooth.

    In a simulated run they are known at every instant, and `exact` gives them.
    """

    time: Floats
    values: Floats
    earlier: Floats
    held: tuple[bool, ...]
    exact: Source | None = None
    is_past_given: bool = False  # `earlier` is the user's word, and no other past is tried

    @cached_property
    def source(self) -> Source:
        """The same for the stepper."""
        return self.exact or SampledSource(self.time, self.values, self.held, self.earlier)

    @cached_property
    def from_zero(self) -> Inputs:
        """As if they had been switched on at the first sample."""
        return replace(self, earlier=np.zeros(len(self.earlier)))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive samples of the outputs, of shape (samples, outputs) with NaN for the missing.

    The inputs are those of the whole record, so that a delay can read them before the stretch starts.
    """

    time: Floats
    outputs: Floats
    inputs: Inputs

    @property
    def span(self) -> float:
        """From the first sample to the last."""
        return float(self.time[-1] - self.time[0])

    @cached_property
    def sample_time(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.time)))

    @cached_property
    def time_scale(self) -> float:
        """The time in which the liveliest output turns through about a radian."""
        quickest = min(_time_to_move(self.time, values) for values in self.outputs.T) / _RADIANS_TO_MOVE
        return float(np.clip(quickest, self.sample_time / 2, self.span / 4))

    @cached_property
    def spacings(self) -> Floats:
        """The usual time between the samples that each output has."""
        return np.array(
            [
                np.median(np.diff(self.time[np.isfinite(row)]) if np.isfinite(row).sum() > 1 else self.span)
                for row in self.outputs.T
            ]
        )

    @cached_property
    def feedback_weights(self) -> Floats:
        """An error that is held across a gap is weakened, so that it pushes no further than usual."""
        weights = np.ones_like(self.outputs)
        for output, values in enumerate(self.outputs.T):
            known = np.flatnonzero(np.isfinite(values))
            waits = np.diff(self.time[known], append=self.time[-1] + self.sample_time)
            weights[known, output] = np.minimum(self.spacings[output] / waits, 1)
        return weights

    def part(self, first: int, end: int) -> Stretch:
        """Some consecutive samples."""
        if first == 0 and end >= len(self.time):
            return self
        return replace(self, time=self.time[first:end], outputs=self.outputs[first:end])

    def smoothed(self, output: int) -> scipy.interpolate.CubicSpline | None:
        """A curve through an output, smoothed as far as leaves only noise behind; None if it has too few samples."""
        known = np.isfinite(self.outputs[:, output])
        if known.sum() < 2:
            return None
        time = self.time[known]
        grid = np.linspace(time[0], time[-1], len(time))
        values = best = np.interp(grid, time, self.outputs[known, output])
        noise = white_noise_size(values)
        for window in (each for each in _SMOOTHING_WINDOWS if each <= len(values)):
            smooth = _local_cubics(values, window)
            if np.std(values - smooth) > 1.05 * noise:
                break
            best = smooth
        return scipy.interpolate.CubicSpline(grid, best)


def _block_means(values: Floats, block: int) -> Floats:
    """Means along the first axis, without the missing values."""
    starts = np.arange(0, len(values), block)
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan)


def _thinned(stretch: Stretch, block: int) -> Stretch:
    """Each block of samples as its mean. The inputs are held at theirs, which keeps their areas."""
    if block == 1:
        return stretch
    inputs = stretch.inputs
    means = Inputs(
        inputs.time[::block], _block_means(inputs.values.T, block).T, inputs.earlier, (True,) * len(inputs.held)
    )
    return Stretch(_block_means(stretch.time, block), _block_means(stretch.outputs, block), means)


def _liveliest(stretch: Stretch, samples: int) -> Stretch:
    """The part in which the outputs move most; the first, unless another is much better."""
    if len(stretch.time) <= 1.3 * samples:
        return stretch
    sizes = np.nan_to_num(
        np.nanmax(stretch.outputs, axis=0, initial=-np.inf) - np.nanmin(stretch.outputs, axis=0, initial=np.inf)
    )
    changes = np.nan_to_num(np.diff(stretch.outputs, axis=0) / np.maximum(sizes, 1e-300))
    motion = np.r_[0, np.cumsum(np.sum(changes**2, axis=1))]
    within = motion[samples:] - motion[:-samples]
    first = 0 if within[0] > 0.5 * within.max() else int(within.argmax())
    return stretch.part(first, first + samples)


def condensed(stretches: Sequence[Stretch], longest_delay: float) -> list[Stretch]:
    """About `SEARCH_SAMPLES` in all: thinned as far as the outputs' own pace allows, then cut."""
    chosen = sorted(sorted(range(len(stretches)), key=lambda k: -len(stretches[k].time))[:_SEARCH_STRETCHES])
    samples = int(SEARCH_SAMPLES / math.sqrt(len(chosen)))
    short = []
    for stretch in (stretches[k] for k in chosen):
        allowed = int(_RADIANS_TO_MOVE * stretch.time_scale / stretch.sample_time)
        thin = _thinned(stretch, max(min(allowed, math.ceil(len(stretch.time) / (1.3 * samples))), 1))
        short.append(_liveliest(thin, max(samples, math.ceil(4 * longest_delay / thin.sample_time))))
    return short
