"""An input that is a single sine. Its answer holds two figures, and even a lag with dead time has three."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.estimation.frequencies import spectral_peaks
from identifier.estimation.linear.model import Data
from identifier.estimation.regression import unexplained

_FEWEST_CYCLES = 2
_IMPURITY = 0.005  # of the input's variance; a triangle wave has 0.015
_ANSWERED = 0.5  # of y's variance


class LoneSine(NamedTuple):
    """Its period in samples, and whether most of the output swings with that period too."""

    period: float
    is_answered: bool


def _share_left(times: Floats, values: Floats, frequency: float) -> float:
    rows = np.array([np.ones(len(times)), np.cos(frequency * times), np.sin(frequency * times)])
    return float(unexplained(rows, values).var() / values.var())


def lone_sine(data: Data, which: int) -> LoneSine | None:
    """None unless an input is a constant plus one sine, over all of the samples."""
    u = data.inputs[which]
    values = u.values[np.maximum(np.searchsorted(u.knots, data.times, side="right") - 1, 0)]
    if not np.ptp(values) or not np.ptp(data.y) or not (peaks := spectral_peaks(data.times, values)):
        return None
    times = data.times - data.times[0]
    one_cycle = 2 * math.pi / data.span
    best = scipy.optimize.minimize_scalar(
        lambda cycles: _share_left(times, values, peaks[0] + cycles * one_cycle), bounds=(-0.25, 0.25)
    )
    frequency = peaks[0] + best.x * one_cycle
    if best.fun > _IMPURITY or frequency < _FEWEST_CYCLES * one_cycle:
        return None
    return LoneSine(2 * math.pi / frequency, _share_left(times, data.y, frequency) < 1 - _ANSWERED)
