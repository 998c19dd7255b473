"""What the laws take from the outputs so far: the filter's corner, the noise, and each unknown delay's candidates."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, significant
from identifier.estimation.stretches import audible_noise
from identifier.models.derived.form import DerivedForm

_FASTEST = 0.3  # radians of the corner for each sample
_ABOVE_NOISE = 10.0  # times the noise's level: power under this is not counted as the output's motion
_CANDIDATE_SPACING = 0.25  # radians of the corner
_COARSEST_SPACING = 0.6  # the corner is lowered to keep the candidates this close
_FEWEST_CANDIDATES = 9
_MOST_CANDIDATES = 121
_MOST_COEFFICIENTS = 300
_OTHER_CORNER = 1.4  # a change by this factor is worth filtering the samples again
_OTHER_NOISE = 1.03


class Tuning(NamedTuple):
    """The filter's corner in rad/s, and the standard deviation of each output's white noise."""

    corner: float
    noise: tuple[float, ...]

    def is_like(self, other: "Tuning") -> bool:
        """Whether the difference is too small to start again for."""

        def within(first: float, second: float, factor: float) -> bool:
            return max(first, second) <= factor * min(first, second)

        noises = zip(self.noise, other.noise, strict=True)
        return within(self.corner, other.corner, _OTHER_CORNER) and all(within(*pair, _OTHER_NOISE) for pair in noises)


def _typical_frequency(values: Floats, noise: float, spacing: float) -> float:
    """The geometric mean of an output's frequencies, each weighed by its power times itself, in rad/s."""
    window = np.hanning(len(values))
    power = np.abs(np.fft.rfft((values - values.mean()) * window))[1:] ** 2
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(values), spacing)[1:]
    weights = np.where(power > _ABOVE_NOISE * noise**2 * (window @ window), power, 0.0) * frequencies
    return math.exp(weights @ np.log(frequencies) / weights.sum()) if weights.sum() > 1e-200 else frequencies[0]


def _most_candidates(form: DerivedForm) -> int:
    delayed = sum(regressor.delay is not None for regressor in form.regressors)
    return int(np.clip(_MOST_COEFFICIENTS // max(delayed, 1), _FEWEST_CANDIDATES, _MOST_CANDIDATES))


def tune(form: DerivedForm, outputs: Floats, spacing: float, corner: float | None) -> Tuning:
    """From outputs of shape (samples, outputs). `corner` is the user's own, if any."""
    noise = tuple(audible_noise(values) for values in outputs.T)
    if corner is None:
        used = [equation.output for equation in form.equations]
        typical = math.exp(np.mean([math.log(_typical_frequency(outputs[:, i], noise[i], spacing)) for i in used]))
        widest = max((form.swing(delay) for delay in form.unknown_delays), default=0.0)
        resolved = _COARSEST_SPACING * (_most_candidates(form) - 1) / widest if widest else math.inf
        corner = significant(min(typical, resolved, _FASTEST / spacing))
    return Tuning(corner, noise)


def candidates(form: DerivedForm, corner: float) -> dict[int, Floats]:
    """Values across each unknown delay's range, so close that a filtered signal can be interpolated between them."""
    found = {}
    for delay in form.unknown_delays:
        wanted = 1 + math.ceil(form.swing(delay) * corner / _CANDIDATE_SPACING)
        count = min(max(wanted, _FEWEST_CANDIDATES), _most_candidates(form))
        found[delay] = np.linspace(*form.delay_ranges[delay], count)
    return found
