"""Building a `Monitor`, which tells the stepper what to record."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.solver.kernels.lanes import aligned
from identifier.solver.kernels.layout import FILLED, Monitor, Probes, Sparse


def probes_at(times: Floats, outputs: int, row: int = 0, states: int = 0) -> Probes:
    """Buffers for outputs at increasing times. What the integration does not reach stays NaN.

    At each time they hold `outputs` outputs, a `row` of sensitivities for each, and the first `states` signals.
    """
    count = len(times)
    return Probes(
        times=np.array(times, dtype=float),
        outputs=np.full((count, outputs), np.nan),
        rows=aligned(np.zeros((count, outputs, row))),
        states=np.full((count, states), np.nan),
        measured=np.zeros((0, 0)),
        weights=np.zeros((0, 0)),
    )


def empty_monitor() -> Monitor:
    """A monitor that records nothing. Callers switch parts on by replacing their buffers.

    Each empty array has the type and the number of axes of a full one, so that one compiled stepper serves all.
    """
    vector = np.zeros(0)
    matrix = np.zeros((0, 0))
    matrices = np.zeros((0, 0, 0))
    return Monitor(
        filled=np.zeros(1, FILLED),
        point_spacing=1.0,
        point_growth=0.0,
        end_time=math.inf,
        envelope=matrix,
        points=matrices,
        truth=vector,
        tolerance=1.0,
        P=matrix,
        S=matrices,
        S_taps=np.zeros(0, np.int64),
        error_integral=matrices,
        inverse_gain=Sparse(row=np.zeros(0, np.uint32), column=np.zeros(0, np.uint32), value=vector),
        sample_time=1.0,
        regressor_taps=np.zeros(0, np.int32),
        regressor_samples=matrix,
        moment=matrix,
        moments=matrices,
        probes=probes_at(vector, outputs=0),
    )


def probing_monitor(probes: Probes) -> Monitor:
    """A monitor that records these probes and nothing else."""
    return empty_monitor()._replace(probes=probes)
