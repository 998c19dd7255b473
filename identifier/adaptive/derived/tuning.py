"""What the laws take from the outputs so far: the filter's corner, the noise, and each unknown delay's candidates."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, significant
from identifier.estimation.stretches import significant_noise
from identifier.models.derived.form import DerivedForm

_MOST_RADIANS_PER_SAMPLE = 0.3  # of the corner: about 20 samples to a period, so that interpolation stays accurate
_ABOVE_NOISE = 10.0  # times the noise's mean power at one frequency, which noise alone hardly ever reaches
_NO_MOTION = 1e-200  # a total weight of the frequencies under this means that the output is constant

# Closer candidates interpolate a delay better. Each is one more coefficient, which slows the laws.
_CANDIDATE_SPACING = 0.25  # radians of the corner
_COARSEST_SPACING = 0.6  # radians: where the candidates run out, the corner is lowered to keep them this close
_FEWEST_CANDIDATES = 9  # for one delay
_MOST_CANDIDATES = 121
_MOST_COEFFICIENTS = 300  # shared among the regressors that have an unknown delay

# A tuning that differs by more than these factors is worth filtering the samples again.
_CORNER_CHANGE = 1.4  # the corner need only be about right
_NOISE_CHANGE = 1.03  # an error in the noise's size leaves twice that share of the bias


def _within_factor(first: float, second: float, factor: float) -> bool:
    return max(first, second) <= factor * min(first, second)


class Tuning(NamedTuple):
    """The settings of a `FilteredRegression`. `tune` chooses them from the outputs, or a law can give its own.

    Attributes:
        corner: The filter's corner lam, in rad/s. It belongs near the frequencies at which the plant moves: a higher
            one lets more noise through, and a lower one hides the faster dynamics.
        noise: The standard deviation of the white noise on each of the model's outputs, in that output's unit. With
            zeros, no estimated derivative is smoothed and no noise is added.
    """

    corner: float
    noise: tuple[float, ...]

    def is_like(self, other: "Tuning") -> bool:
        """Whether the difference is too small to start again for."""
        if not _within_factor(self.corner, other.corner, _CORNER_CHANGE):
            return False
        pairs = zip(self.noise, other.noise, strict=True)
        return all(_within_factor(own, others, _NOISE_CHANGE) for own, others in pairs)


def _typical_frequency(values: Floats, noise: float, spacing: float) -> float:
    """The geometric mean of an output's frequencies, each weighed by its power times itself, in rad/s."""
    window = np.hanning(len(values))
    spectrum = np.fft.rfft((values - values.mean()) * window)
    power = np.abs(spectrum[1:]) ** 2
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(values), spacing)[1:]
    noise_threshold = _ABOVE_NOISE * noise**2 * (window @ window)
    weights = np.where(power > noise_threshold, power, 0.0) * frequencies
    if weights.sum() > _NO_MOTION:
        return math.exp(weights @ np.log(frequencies) / weights.sum())
    return frequencies[0]


def _most_candidates(form: DerivedForm) -> int:
    delayed_regressors = [regressor for regressor in form.regressors if regressor.delay is not None]
    for_each = _MOST_COEFFICIENTS // max(len(delayed_regressors), 1)
    return int(np.clip(for_each, _FEWEST_CANDIDATES, _MOST_CANDIDATES))


def _highest_corner(form: DerivedForm, spacing: float) -> float:
    """The highest that both the samples and the candidates of the unknown delays can resolve, in rad/s."""
    highest = _MOST_RADIANS_PER_SAMPLE / spacing
    widest_range = max((form.delay_span(delay) for delay in form.unknown_delays), default=0.0)
    if widest_range:
        intervals = _most_candidates(form) - 1
        highest = min(highest, _COARSEST_SPACING * intervals / widest_range)
    return highest


def tune(form: DerivedForm, outputs: Floats, spacing: float, corner: float | None) -> Tuning:
    """Estimate the outputs' noise, and put the filter's corner at their typical frequency.

    Args:
        form: The derived form.
        outputs: The samples so far, of shape (samples, outputs).
        spacing: The time between them, in seconds.
        corner: The user's own corner in rad/s, which is kept; or None.
    """
    noise = tuple(significant_noise(values) for values in outputs.T)
    if corner is None:
        used_outputs = [equation.output for equation in form.equations]
        frequencies = [_typical_frequency(outputs[:, i], noise[i], spacing) for i in used_outputs]
        geometric_mean = math.exp(np.mean([math.log(frequency) for frequency in frequencies]))
        corner = significant(min(geometric_mean, _highest_corner(form, spacing)))
    return Tuning(corner, noise)


def candidates(form: DerivedForm, corner: float) -> dict[int, Floats]:
    """Values across each unknown delay's range, so close that a filtered signal can be interpolated between them."""
    by_parameter = {}
    for delay in form.unknown_delays:
        wanted = 1 + math.ceil(form.delay_span(delay) * corner / _CANDIDATE_SPACING)
        count = min(max(wanted, _FEWEST_CANDIDATES), _most_candidates(form))
        low, high = form.delay_ranges[delay]
        by_parameter[delay] = np.linspace(low, high, count)
    return by_parameter
