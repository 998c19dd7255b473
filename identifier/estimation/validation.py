"""Which samples are fitted and which held out, and the checks of a free run against them."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.signal import correlate

from identifier.arrays import Floats
from identifier.data.record import FEWEST_SAMPLES, Record
from identifier.errors import InputError
from identifier.estimation.uncertainty import fit_percent
from identifier.reports import Report

POOR_FIT = 50.0
UNUSED, FITTED, HELD_OUT, SECOND_FILE = range(4)
ROLES = ("unused", "fitted", "held out", "second file")


class Series(NamedTuple):
    """The samples beside the free run, each with its role. A second file's samples follow the first's."""

    time: Floats
    u: Floats
    y: Floats
    simulated: Floats
    role: Floats

    def joined(self, other: "Series") -> "Series":
        """These samples, then those."""
        return Series(*np.hstack([self, other]))


class Correlations(Report):
    """Of the free run's residual, with itself and with the earlier input. White noise would stay within `band`."""

    lags: list[float]
    auto: list[float]
    cross: list[float]
    band: float


class Options(BaseModel):
    """The settings of a fit; see `fit`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    order: int | None = Field(default=None, ge=1, le=4)
    max_delay: float | None = Field(default=None, ge=0)
    fit_range: tuple[float, float] | None = None
    validate_range: tuple[float, float] | None = None
    between_samples: Literal["held", "smooth"] | None = None
    subtract: Literal["first", "mean"] | None = None


def roles_of(record: Record, options: Options) -> Floats:
    """Each sample's role. Held-out samples are never fitted, even if the two ranges overlap."""

    def within(ends: tuple[float, float]) -> Any:
        return (record.time >= ends[0]) & (record.time <= ends[1]) & np.isfinite(record.y)

    roles = np.where(within(options.fit_range or (0, math.inf)), FITTED, UNUSED).astype(float)
    if options.validate_range:
        roles[within(options.validate_range)] = HELD_OUT
    for field, role in [("fit_range", FITTED)] + [("validate_range", HELD_OUT)] * bool(options.validate_range):
        if (count := np.sum(roles == role)) < FEWEST_SAMPLES:
            remedy = f"widen it within the record's 0 to {record.time[-1]:.6g} s"
            raise InputError(field, f"leaves {count} samples, too short to determine or judge a model; {remedy}")
    used = np.flatnonzero(roles == FITTED)
    if np.ptp(np.r_[record._earlier_input, record.u[: used[-1]]]) == 0:
        raise InputError(
            "input", "is constant over the data to fit, so it cannot determine a model; use a stretch where it changes"
        )
    if np.ptp(record.y[used]) == 0:
        raise InputError(
            "output", "is constant over the data to fit, so it cannot determine a model; choose another column"
        )
    return roles


def _correlations(time: Floats, residual: Floats, u: Floats) -> Correlations | None:
    """On an even grid, so that a lag is a time."""
    count = min(round(np.ptp(time) / np.median(np.diff(time))) + 1, 4 * len(time))
    grid = np.linspace(time[0], time[-1], count)
    nearest = np.minimum(np.searchsorted(time, grid - (grid[1] - grid[0]) / 2), len(time) - 1)
    if not (np.isfinite(residual).all() and np.ptp(residual[nearest])):
        return None
    error, drive = ((each - each.mean()) / (each.std() or 1) for each in (residual[nearest], u[nearest]))
    lags = min(count // 4, 50) + 1
    auto, cross = (correlate(error, each, method="fft")[count - 1 :][:lags] / count for each in (error, drive))
    return Correlations(
        lags=(grid[:lags] - grid[0]).tolist(),
        auto=auto.tolist(),
        cross=cross.tolist(),
        band=2.58 / math.sqrt(len(time)),
    )


def judged(record: Record, series: Series, warnings: list[str]) -> dict[str, Any]:
    """The fields that every fit has."""
    known = np.isfinite(series.y)
    fitted, held = series.role == FITTED, (series.role >= HELD_OUT) & known
    fit = fit_percent(series.y[fitted], series.simulated[fitted])
    validation = fit_percent(series.y[held], series.simulated[held]) if held.any() else None
    found = []
    if fit is None or fit < POOR_FIT:
        found.append(
            "The model explains little of the output, so do not trust its figures. "
            "Check the columns and the delays' range."
        )
    elif held.any() and (validation is None or validation < fit - 15):
        found.append(
            "The model does much worse on the held-out data: it is overfitted, or the rig drifts or is nonlinear."
        )
    return {
        "input": record.names[0],
        "output": record.names[1],
        "fit": fit,
        "validation_fit": validation,
        "warnings": found + warnings + record.notes,
        "correlations": _correlations(series.time[fitted], (series.y - series.simulated)[fitted], series.u[fitted]),
    }
