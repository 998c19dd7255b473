"""Curves through the samples of a signal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.solver.kernels.layout import CUBIC_TERMS, Table

_GAP = 2.5  # sample times; a spline would swing wide across a longer interval
_FINE_DEGREE = 7  # at six samples to a period, such a spline's error is a thousandth of a cubic's


def new_cursor() -> Floats:
    """For a table. Each integration needs its own, since it moves as the table is read."""
    return np.zeros(1, np.int64)


NO_TABLE = Table(
    knots=np.zeros(0), coefficients=np.zeros((0, 0, CUBIC_TERMS)), held=np.zeros(0, bool), cursor=new_cursor()
)


def table_of(time: Floats, signals: Floats, held: Sequence[bool]) -> Table:
    """Each row of `signals` as steps if it is `held`, or else as a spline with straight lines across gaps.

    After the last sample, its value stays.
    """
    intervals = np.diff(time)
    gaps = np.flatnonzero(intervals > _GAP * np.median(intervals))
    coefficients = np.zeros((len(time), len(signals), CUBIC_TERMS))
    for signal, values in enumerate(signals):
        cubics = coefficients[:, signal]
        cubics[:, 0] = values
        if not held[signal]:
            spline = scipy.interpolate.CubicSpline(time, values, bc_type="natural")
            cubics[:-1] = spline.c[::-1].T  # SciPy has the highest power first
            cubics[gaps, 1] = np.diff(values)[gaps] / intervals[gaps]
            cubics[gaps, 2:] = 0
    return Table(
        knots=np.array(time, dtype=float),
        coefficients=coefficients,
        held=np.array(held, dtype=bool),
        cursor=new_cursor(),
    )


def smooth_curve(time: Floats, values: Floats) -> scipy.interpolate.PPoly:
    """Cubic pieces through the samples of a smooth signal.

    A cubic spline loses (omega * sample time)^4 / 720 of a sine, which a long record shows. So unless there are gaps,
    the pieces are half a sample long and follow a spline of high degree.
    """
    intervals = np.diff(time)
    if len(time) > _FINE_DEGREE and intervals.max() < _GAP * intervals.min():
        knots = np.union1d(time, time[:-1] + intervals / 2)
        fine = scipy.interpolate.make_interp_spline(time, values, _FINE_DEGREE)
        return scipy.interpolate.CubicSpline(knots, fine(knots))
    cubics = table_of(time, values[None], held=[False]).coefficients[:-1, 0]
    return scipy.interpolate.PPoly(cubics[:, ::-1].T, time)
