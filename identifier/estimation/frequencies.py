"""Unknown frequencies, as in cos(w*t). The cost has a minimum for each cycle gained or lost over the record, so a
descent finds a frequency only from very near. The spectrum of the data supplies such starts."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.model import TIME, Model

_RADIANS_PER_UNIT = {"sin": 1.0, "cos": 1.0, "floor": 2 * np.pi}
_PEAKS = 4
_PADDING = 8


class Frequency(NamedTuple):
    """A parameter p that sets the angular frequency `factor * p^power`: a frequency itself, or a period."""

    parameter: int
    factor: float
    power: int

    def value_at(self, radians_per_time: float) -> float:
        """The parameter that gives this frequency."""
        return float((radians_per_time / self.factor) ** self.power)


def unknown_frequencies(model: Model) -> list[Frequency]:
    """The parameters that are a frequency or a period of some forcing."""
    found = {}
    for node in graph.leaves(model.rates + model.readings, *_RADIANS_PER_UNIT):
        (rate,) = partials(node.args, TIME)
        unknowns = graph.leaves([rate], "parameter")
        if len(unknowns) != 1 or graph.leaves([rate], "time", "state", "input"):
            continue
        at_one, at_two = np.abs(graph.compute([rate], lambda _: np.array([1.0, 2.0]))[0])
        for power in (1, -1):
            if np.isclose(at_two, at_one * 2.0**power, atol=0):
                index = int(unknowns[0].value)
                found[index] = Frequency(index, at_one * _RADIANS_PER_UNIT[node.op], power)
    return list(found.values())


def spectral_peaks(time: Floats, values: Floats) -> list[float]:
    """The angular frequencies of a signal's strongest lines."""
    known = np.isfinite(values)
    if known.sum() < 4:
        return []
    grid = np.linspace(time[0], time[-1], len(time))
    even = np.interp(grid, time[known], values[known])
    power = np.abs(fft.rfft((even - even.mean()) * np.hanning(len(even)), _PADDING * len(even)))
    peaks = scipy.signal.find_peaks(power)[0]
    strongest = peaks[np.argsort(-power[peaks])][:_PEAKS]
    return (2 * np.pi * fft.rfftfreq(_PADDING * len(even), grid[1] - grid[0])[strongest]).tolist()
