"""Starting values for unknown frequencies, as in cos(w*t).

The cost has a minimum for each cycle gained or lost over the record, so a descent finds a frequency only from very
near. The spectrum of the data supplies such starts.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.model import TIME, Model

# The phase that one unit of each function's argument makes. Square waves and sawtooths are written with `floor`.
_RADIANS_PER_UNIT = {"sin": 1.0, "cos": 1.0, "floor": 2 * np.pi}
_MOST_PEAKS = 4  # each costs a descent for every unknown frequency
_ZERO_PADDING = 8  # times the signal's length, which places a peak to an eighth of a cycle over the record
_FEWEST_SAMPLES = 4  # the window zeroes both ends, so fewer leave no spectrum


class Frequency(NamedTuple):
    """A parameter p that sets the angular frequency `factor * p^power`."""

    parameter: int
    factor: float
    power: int  # 1 for a frequency, and -1 for a period

    def value_at(self, radians_per_time: float) -> float:
        """The value of the parameter that gives this frequency."""
        return float((radians_per_time / self.factor) ** self.power)


def unknown_frequencies(model: Model) -> list[Frequency]:
    """The parameters that are a frequency or a period of some forcing."""
    frequencies = {}
    for periodic in graph.leaves(model.rates + model.readings, *_RADIANS_PER_UNIT):
        (argument_rate,) = partials(periodic.args, TIME)
        unknowns = graph.leaves([argument_rate], "parameter")
        if len(unknowns) != 1 or graph.leaves([argument_rate], "time", "state", "input"):
            continue
        index = int(unknowns[0].value)
        # Doubling a frequency doubles the rate, and doubling a period halves it.
        (rates,) = graph.compute([argument_rate], lambda _: np.array([1.0, 2.0]))
        rate_at_one, rate_at_two = np.abs(rates)
        for power in (1, -1):
            if np.isclose(rate_at_two, rate_at_one * 2.0**power, atol=0):
                frequencies[index] = Frequency(index, rate_at_one * _RADIANS_PER_UNIT[periodic.op], power)
    return list(frequencies.values())


def spectral_peaks(time: Floats, values: Floats) -> list[float]:
    """The angular frequencies of the highest peaks in a signal's spectrum, the highest first."""
    is_known = np.isfinite(values)
    if is_known.sum() < _FEWEST_SAMPLES:
        return []
    grid = np.linspace(time[0], time[-1], len(time))
    resampled = np.interp(grid, time[is_known], values[is_known])
    windowed = (resampled - resampled.mean()) * np.hanning(len(grid))
    size = _ZERO_PADDING * len(grid)
    amplitudes = np.abs(fft.rfft(windowed, size))
    peaks, _ = scipy.signal.find_peaks(amplitudes)
    highest = peaks[np.argsort(-amplitudes[peaks])][:_MOST_PEAKS]
    cycles_per_time = fft.rfftfreq(size, grid[1] - grid[0])
    return (2 * np.pi * cycles_per_time[highest]).tolist()
