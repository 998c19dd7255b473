"""An input that is a single sine. It shows one gain and one phase, and even a delayed lag has three figures."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.estimation.frequencies import spectral_peaks
from identifier.estimation.linear.model import Data
from identifier.estimation.regression import unexplained

_FEWEST_CYCLES = 2  # in the record; part of a cycle fits any slow curve
_IMPURITY = 0.005  # of the input's variance; a triangle wave has 0.015
_ANSWERED = 0.5  # of y's variance: most of it
_PEAK_ERROR = 0.25  # cycles in the record, by which a peak of the spectrum may miss the sine's frequency


class LoneSine(NamedTuple):
    """Its period in samples, and whether most of the output swings with that period too."""

    period: float
    is_answered: bool


def _share_left(times: Floats, values: Floats, frequency: float) -> float:
    """The share of the variance that a constant and a sine of this angular frequency do not explain."""
    rows = np.array([np.ones(len(times)), np.cos(frequency * times), np.sin(frequency * times)])
    return float(unexplained(rows, values).var() / values.var())


def lone_sine(data: Data, which: int) -> LoneSine | None:
    """None unless an input is a constant plus one sine, over all of the samples."""
    u = data.inputs[which]
    values = u.values[u.pieces_at(data.times)]
    if np.ptp(values) == 0 or np.ptp(data.y) == 0:
        return None
    peaks = spectral_peaks(data.times, values)
    if not peaks:
        return None
    times = data.times - data.times[0]
    one_cycle = 2 * math.pi / data.span  # the frequency that has one cycle in the record

    def impurity(extra_cycles: float) -> float:
        return _share_left(times, values, peaks[0] + extra_cycles * one_cycle)

    best = scipy.optimize.minimize_scalar(impurity, bounds=(-_PEAK_ERROR, _PEAK_ERROR))
    frequency = peaks[0] + best.x * one_cycle
    if best.fun > _IMPURITY or frequency < _FEWEST_CYCLES * one_cycle:
        return None
    is_answered = _share_left(times, data.y, frequency) < 1 - _ANSWERED
    return LoneSine(period=2 * math.pi / frequency, is_answered=is_answered)
