"""The identifier's signals on a uniform grid, in a form in which the regression holds exactly.

Sample k of a signal is its mean under a triangle that peaks at `k * spacing` and is two spacings wide. The same
mean of y' is a difference of two plain means of y. So `(y' - C f0) / (C T0) = kappa . Phi` carries over to the
samples with no differentiation and no error from the spacing, even where the input jumps.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.arrays import Floats
from identifier.models.matrix import MatrixModel
from identifier.models.unknowns import Unknown
from identifier.solver.kernels.layout import PLAIN_MEAN, RAMPED_MEAN

REACH = 3  # samples on each side that reading between samples takes
_NODES = np.arange(1 - REACH, 1 + REACH)
LAGRANGE = np.linalg.inv(np.vander(_NODES.astype(float), increasing=True)).T  # from those samples to the powers
GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # the two Gauss points of an interval, as shares of it
_WHOLE_LAG = 1e-9  # samples: a lag this near to a whole number is one, but for rounding


def delayed(signals: Floats, lag: float, first: int, count: int, stride: int = 1) -> Floats:
    """`signals[..., first - lag + stride * k]` for k below `count`, by Lagrange's rule if `lag` is not whole."""

    def window(start: int) -> Floats:
        return signals[..., start : start + count * stride : stride][..., :count]

    if abs(lag - round(lag)) < _WHOLE_LAG:
        return window(first - round(lag))
    whole = math.ceil(lag)
    powers = (whole - lag) ** np.arange(len(_NODES))
    weights = LAGRANGE @ powers
    total = weights[0] * window(first - whole + _NODES[0])
    for weight, node in zip(weights[1:], _NODES[1:], strict=True):
        total += weight * window(first - whole + node)
    return total


def longest_delay(model: MatrixModel, unknowns: Sequence[Unknown]) -> float:
    """How far back the regression looks."""
    return max([0.0, *model.known, *(unknown.delay for unknown in unknowns)])


def _earlier_moments(setup: Setup, spacing: float, intervals: int) -> Floats:
    """The moments of the last sampling intervals before t = 0, by Gauss's two-point rule."""
    starts = spacing * np.arange(-intervals, 0)

    def signals_at(share: float) -> Floats:
        times = starts + share * spacing
        return setup.earlier_signals(times, times)[setup.sampled].T

    early_share, late_share = GAUSS
    early = signals_at(early_share)
    late = signals_at(late_share)
    plain = (early + late) / 2
    ramped = (early * early_share + late * late_share) / 2
    return np.stack([plain, ramped], axis=1)


class Samples:
    """The latest samples. Column i of `data` is sample `first + i`.

    `lead` is how many samples the regression reads before the one that it is for. `trim` leaves the last `keep`.
    """

    # The rows of `data`
    MEAN_Y = 0  # the plain mean of y over the interval that follows the sample
    SLOPE_Y = 1  # y'
    SIGNALS = slice(2, None)  # [xhat, phi, psi, u]
    INPUT = -1  # the last of those

    def __init__(self, setup: Setup, spacing: float, keep: int, saved: Mapping[str, Any] | None = None) -> None:
        assert setup.design is not None
        self.spacing = spacing
        self.lead = math.ceil(longest_delay(setup.model, setup.design.unknowns) / spacing) + 2 * REACH
        self.keep = keep + self.lead
        if saved:
            self.data = saved["data"]
            self.first = int(saved["first"])
            self.last_moment = saved["last_moment"]
        else:
            moments = _earlier_moments(setup, spacing, intervals=self.lead + 1)
            self.data = np.zeros((self.SIGNALS.start + setup.model.signals, 0))
            self.first = -self.lead
            self.last_moment = moments[:1]  # a triangle spans two intervals, so each needs the one before
            self.append(moments[1:])

    def with_moments(self, first: int, earlier: Floats, moments: Floats) -> "Samples":
        """Another signal on the same grid, from sample `first` on; `earlier` are its `lead` columns before that."""
        other = copy.copy(self)
        other.data = earlier
        other.first = first - self.lead
        other.last_moment = moments[:1]
        other.append(moments)
        return other

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"data": self.data, "first": self.first, "last_moment": self.last_moment}

    @property
    def end(self) -> int:
        """The index of the first sample still to come."""
        return self.first + self.data.shape[1]

    def inputs(self, first: int, end: int) -> Floats:
        """u from the sample `first` up to `end`."""
        return self.data[self.INPUT, first - self.first : end - self.first]

    def append(self, moments: Floats) -> None:
        """Take the plain and ramped means of y and the signals over whole intervals: (intervals, 2, 1 + signals)."""
        moments = np.concatenate([self.last_moment, moments])
        y_means = moments[:, PLAIN_MEAN, 0]
        plain = moments[:, PLAIN_MEAN, 1:].T
        ramped = moments[:, RAMPED_MEAN, 1:].T
        # A triangle is a rising ramp over the interval before its sample, and 1 less that ramp over the one after.
        triangles = ramped[:, :-1] + plain[:, 1:] - ramped[:, 1:]
        columns = np.vstack([y_means[1:], np.diff(y_means) / self.spacing, triangles])
        self.data = np.hstack([self.data, columns])
        self.last_moment = moments[-1:]

    def trim(self) -> None:
        """Forget all but the latest samples."""
        extra = max(self.data.shape[1] - self.keep, 0)
        self.data = self.data[:, extra:]
        self.first += extra

    def target(self, model: MatrixModel, first: int, count: int) -> Floats:
        """(y' - C f0) / (C T0) at `count` samples from `first` on."""
        start = first - self.first
        total = self.data[self.SLOPE_Y, start : start + count].copy()
        for delay, block in model.known.items():
            for weight, signal in zip(model.C @ block, self.data[self.SIGNALS], strict=True):
                if weight:
                    total -= weight * delayed(signal, delay / self.spacing, start, count)
        return total / model.CT0

    def regression(self, model: MatrixModel, unknowns: Sequence[Unknown], first: int, count: int) -> Floats:
        """The regressors and, as the last row, the target; of shape (unknowns + 1, count)."""
        rows = np.empty((len(unknowns) + 1, count))
        signals = self.data[self.SIGNALS]
        start = first - self.first
        for i, unknown in enumerate(unknowns):
            lag = unknown.delay / self.spacing
            rows[i] = delayed(signals[model.column(unknown)], lag, start, count)
        rows[-1] = self.target(model, first, count)
        return rows
