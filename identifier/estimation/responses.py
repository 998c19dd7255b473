"""Step and frequency responses of a fitted model, with their uncertainty."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.uncertainty import Uncertain
from identifier.reports import Report

# Enough points for a smooth plot, and few enough to keep a report small.
STEP_POINTS = 241
_FREQUENCY_POINTS = 161

_BELOW_SLOWEST = 0.1  # the grid starts a decade below the slowest corner, where the gain has levelled off
_NARROWEST_BAND = 100  # the ratio of its highest frequency to its lowest: two decades
_DECIBELS_PER_NEPER = 20 / math.log(10)


class Responses(Report):
    """From one input to one output. Each curve has its standard error; frequencies are in radians per unit of time.

    `step` answers a step of 1 in the input at time 0. `magnitude` is in decibels and `phase` in degrees.
    """

    input: str
    output: str
    time: list[float]
    step: list[float]
    step_stderr: list[float]
    frequency: list[float]
    magnitude: list[float]
    magnitude_stderr: list[float]
    phase: list[float]
    phase_stderr: list[float]

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        time: Floats,
        step: Uncertain,
        frequency: Floats,
        log_gain: Uncertain,
        phase: Uncertain,
    ) -> "Responses":
        """From the names of the input and the output, the natural logarithm of the gain, and the phase in radians."""
        input_name, output_name = names
        return cls(
            input=input_name,
            output=output_name,
            time=time.tolist(),
            step=step.value.tolist(),
            step_stderr=step.stderr.tolist(),
            frequency=frequency.tolist(),
            magnitude=(_DECIBELS_PER_NEPER * log_gain.value).tolist(),
            magnitude_stderr=(_DECIBELS_PER_NEPER * log_gain.stderr).tolist(),
            phase=np.degrees(phase.value).tolist(),
            phase_stderr=np.degrees(phase.stderr).tolist(),
        )


def frequency_grid(slowest: float, sample_time: float, span: float) -> Floats:
    """Angular frequencies up to Nyquist's, on a logarithmic scale.

    They start well below the corner of the `slowest` time constant, or at one radian in the record if that is lower.
    """
    nyquist = math.pi / sample_time
    lowest = min(_BELOW_SLOWEST / slowest, 1 / span, nyquist / _NARROWEST_BAND)
    return np.geomspace(lowest, nyquist, _FREQUENCY_POINTS)
