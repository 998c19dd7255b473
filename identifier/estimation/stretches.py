"""Stretches of records, with their channels in a model's order, and what their signals show of noise and speed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.solver.sources import SampledSource, Source

_DIFFERENCE_ORDER = 4  # differences of this order remove any cubic, and so most of a well-sampled signal
_DIFFERENCE_VARIANCE = math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)  # of white noise with the variance 1
_NORMAL_MEDIAN = 0.6745  # the median size of a standard normal variable
_ROUGHNESS = 5e-4  # of a signal's spread: what kinks and curvature alone may leave in those differences
_STEP_LIKE_SHARE = 0.3  # of the samples repeat the one before; a smooth signal seldom does, even when it is rounded
_TOP_BAND_TENTHS = 9  # the band next to half the sampling rate starts at this many tenths of it
_TOP_BAND_POWER = 0.05  # of the mean power: a smooth input that is sampled well has far less in that band

# A time scale is read from a small change, so that it is that of a signal's fastest large part.
_APPRECIABLE_CHANGE = 0.1  # a mean squared change, as a share of the signal's variance
RADIANS_TO_MOVE = math.acos(1 - _APPRECIABLE_CHANGE / 2)  # the phase over which a sine changes by that much
_FEWEST_TIMED_SAMPLES = 4  # with fewer, no lag can be tried
_MOST_NOISE_SHARE = 0.8  # of the variance, so that some signal is left however rough it is
_LAG_GROWTH = 1.3  # between the lags that are tried; the crossing is then interpolated
_SAMPLES_PER_LAG = 3  # the longest lag is a third of the signal, so that enough pairs of samples remain
_TIME_SCALES_PER_SPAN = 4  # the fewest, so that a mere drift does not make the time scale as long as the record

_SMOOTHING_WINDOWS = (5, 7, 11, 17, 25, 41, 65, 101)  # samples: odd, and each about half as long again as the last
_CUBIC_TERMS = 4  # 1, t, t^2 and t^3
_OVERSMOOTHED = 1.05  # times the noise: a smoother that removes more has begun to remove signal


def white_noise_size(values: Floats) -> float:
    """The standard deviation of a signal's white part, from the median size of its fourth differences."""
    differences = np.diff(values[np.isfinite(values)], _DIFFERENCE_ORDER)
    if not len(differences):
        return 0.0
    return float(np.median(np.abs(differences)) / _NORMAL_MEDIAN / math.sqrt(_DIFFERENCE_VARIANCE))


def significant_noise(values: Floats) -> float:
    """`white_noise_size`; or 0 if that is so small that it may be the roughness of the signal itself."""
    size = white_noise_size(values)
    if size and size > _ROUGHNESS * values.std():
        return size
    return 0.0


def mostly_constant(values: Floats) -> bool:
    """Whether an input looks like steps, and so is best held between its samples."""
    return bool(np.mean(np.diff(values) == 0) > _STEP_LIKE_SHARE)


def is_broadband(values: Floats) -> bool:
    """Whether an input has power right up to half the sampling rate, as a controller's output may."""
    windowed = (values - values.mean()) * np.hanning(len(values))
    power = np.abs(np.fft.rfft(windowed)) ** 2
    top_band = power[len(power) * _TOP_BAND_TENTHS // 10 :]
    return bool(top_band.mean() > _TOP_BAND_POWER * power.mean())


@cache
def _cubic_projection(window: int) -> Floats:
    """The matrix that takes a window of samples to the least-squares cubic through them."""
    powers = np.vander(np.linspace(-1, 1, window), _CUBIC_TERMS)
    return powers @ np.linalg.pinv(powers)


def _savitzky_golay(values: Floats, window: int) -> Floats:
    """Smoothing by local cubics. SciPy's `savgol_filter` finds its weights at each call, and takes 40 times as long."""
    projection = _cubic_projection(window)
    half = window // 2
    head = projection[:half] @ values[:window]
    middle = np.convolve(values, projection[half], mode="valid")
    tail = projection[-half:] @ values[-window:]
    return np.concatenate([head, middle, tail])


def _time_to_move(time: Floats, values: Floats) -> float:
    """The lag at which a signal's mean squared change, less that of its noise, becomes appreciable."""
    is_known = np.isfinite(values)
    time = time[is_known]
    values = values[is_known]
    if len(values) < _FEWEST_TIMED_SAMPLES or not values.var():
        return math.inf
    noise_variance = min(white_noise_size(values) ** 2, _MOST_NOISE_SHARE * values.var())
    threshold = _APPRECIABLE_CHANGE * (values.var() - noise_variance)

    def squared_change(lag: int) -> float:
        return np.mean((values[lag:] - values[:-lag]) ** 2) - 2 * noise_variance

    lag = 1
    change = squared_change(lag)
    while change < threshold and lag < len(values) // _SAMPLES_PER_LAG:
        lag = math.ceil(_LAG_GROWTH * lag)
        change = squared_change(lag)
    lag_time = np.median(time[lag:] - time[:-lag])
    # A small change grows in proportion to the lag, which places the crossing before this lag.
    return float(lag_time * math.sqrt(threshold / max(change, threshold)))


@dataclass(frozen=True, eq=False)
class Inputs:
    """A record's inputs, and what they are between its samples and before them."""

    time: Floats  # (samples,)
    values: Floats  # (inputs, samples)
    earlier: Floats  # (inputs,): their values before the record
    held: tuple[bool, ...]  # for each input, whether it is held between samples, or else smooth
    exact: Source | None = None  # the inputs at every instant, which are known in a simulated run
    is_past_given: bool = False  # the user has stated `earlier`, and no other past is tried

    @cached_property
    def source(self) -> Source:
        """The inputs as the integrator reads them."""
        return self.exact or SampledSource(self.time, self.values, self.held, self.earlier)

    @cached_property
    def from_zero(self) -> Inputs:
        """The same inputs, as if they had been switched on at the first sample."""
        return replace(self, earlier=np.zeros(len(self.earlier)))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive samples of a record's outputs."""

    time: Floats  # (samples,)
    outputs: Floats  # (samples, outputs), with NaN for the missing
    inputs: Inputs  # of the whole record, so that a delay can read them before the stretch starts

    @property
    def span(self) -> float:
        """The time from the first sample to the last."""
        return float(self.time[-1] - self.time[0])

    @property
    def inputs_logged_before(self) -> float:
        """For how long the inputs had been logged when the stretch starts."""
        return self.time[0] - self.inputs.time[0]

    @cached_property
    def sample_time(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.time)))

    @cached_property
    def time_scale(self) -> float:
        """The time in which the fastest output turns through about a radian."""
        shortest = min(_time_to_move(self.time, values) for values in self.outputs.T)
        return float(np.clip(shortest / RADIANS_TO_MOVE, self.sample_time / 2, self.span / _TIME_SCALES_PER_SPAN))

    @cached_property
    def spacings(self) -> Floats:
        """For each output, the usual time between the samples that it has."""
        spacings = []
        for values in self.outputs.T:
            times = self.time[np.isfinite(values)]
            spacings.append(np.median(np.diff(times)) if len(times) > 1 else self.span)
        return np.array(spacings)

    @cached_property
    def feedback_weights(self) -> Floats:
        """The weight of each error in an observer, of shape (samples, outputs).

        An error that is held across a gap is weakened, so that it moves the state no further than usual.
        """
        weights = np.ones_like(self.outputs)
        for output, values in enumerate(self.outputs.T):
            known = np.flatnonzero(np.isfinite(values))
            held_for = np.diff(self.time[known], append=self.time[-1] + self.sample_time)
            weights[known, output] = np.minimum(self.spacings[output] / held_for, 1)
        return weights

    def part(self, first: int, end: int) -> Stretch:
        """The samples from `first` up to `end`, which is not included."""
        if first == 0 and end >= len(self.time):
            return self
        return replace(self, time=self.time[first:end], outputs=self.outputs[first:end])

    def with_inputs_from_zero(self) -> Stretch:
        """The same stretch, with inputs that were zero before the record."""
        return replace(self, inputs=self.inputs.from_zero)

    def smoothed(self, output: int) -> scipy.interpolate.CubicSpline | None:
        """A curve through an output, smoothed as far as removes only noise; None if it has too few samples."""
        is_known = np.isfinite(self.outputs[:, output])
        if is_known.sum() < 2:
            return None
        time = self.time[is_known]
        grid = np.linspace(time[0], time[-1], len(time))
        values = np.interp(grid, time, self.outputs[is_known, output])
        noise = white_noise_size(values)
        smoothest = values
        for window in _SMOOTHING_WINDOWS:
            if window > len(values):
                break
            smooth = _savitzky_golay(values, window)
            if np.std(values - smooth) > _OVERSMOOTHED * noise:
                break
            smoothest = smooth
        return scipy.interpolate.CubicSpline(grid, smoothest)
