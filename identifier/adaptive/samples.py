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

REACH = 3  # samples on each side that reading between samples takes
_NODES = np.arange(1 - REACH, 1 + REACH)
LAGRANGE = np.linalg.inv(np.vander(_NODES.astype(float), increasing=True)).T  # from those samples to the powers
GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def delayed(signals: Floats, lag: float, first: int, count: int, stride: int = 1) -> Floats:
    """`signals[..., first - lag + stride * k]` for k below `count`, where `lag` need not be whole."""

    def window(start: int) -> Floats:
        return signals[..., start : start + count * stride : stride][..., :count]

    if abs(lag - round(lag)) < 1e-9:
        return window(first - round(lag))
    whole = math.ceil(lag)
    weights = LAGRANGE @ (whole - lag) ** np.arange(2 * REACH)
    total = weights[0] * window(first - whole + _NODES[0])
    for weight, node in zip(weights[1:], _NODES[1:], strict=True):
        total += weight * window(first - whole + node)
    return total


def longest_delay(model: MatrixModel, unknowns: Sequence[Unknown]) -> float:
    """How far back the regression looks."""
    return max([0.0, *model.known, *(unknown.delay for unknown in unknowns)])


class Samples:
    """The latest samples. Column i of `data` is sample `first + i`; its rows are named below."""

    MEAN_Y, SLOPE_Y, SIGNALS = (
        0,
        1,
        slice(2, None),
    )  # the mean of y over the following interval; y'; [xhat, phi, psi, u]

    def __init__(self, setup: Setup, spacing: float, keep: int, saved: Mapping[str, Any] | None = None) -> None:
        assert setup.design is not None
        self.spacing = spacing
        self.lead = math.ceil(longest_delay(setup.model, setup.design.unknowns) / spacing) + 2 * REACH
        self.keep = keep + self.lead
        if saved:
            self.data, self.first, self.last_moment = saved["data"], int(saved["first"]), saved["last_moment"]
            return
        starts = spacing * np.arange(-self.lead - 1, 0)
        rows = setup.sampled
        early, late = (
            setup.earlier_signals(starts + node * spacing, starts + node * spacing)[rows].T for node in GAUSS
        )
        moments = np.stack([early + late, early * GAUSS[0] + late * GAUSS[1]], axis=1) / 2
        self.data, self.first, self.last_moment = np.zeros((1 + len(rows), 0)), -self.lead, moments[:1]
        self.append(moments[1:])

    def with_moments(self, first: int, earlier: Floats, moments: Floats) -> "Samples":
        """Another signal on the same grid, from sample `first` on; `earlier` are its `lead` columns before that."""
        other = copy.copy(self)
        other.data, other.first, other.last_moment = earlier, first - self.lead, moments[:1]
        other.append(moments)
        return other

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"data": self.data, "first": self.first, "last_moment": self.last_moment}

    @property
    def end(self) -> int:
        """The index of the first sample still to come."""
        return self.first + self.data.shape[1]

    def append(self, moments: Floats) -> None:
        """Take the plain and ramped means of whole intervals, of shape (intervals, 2, 1 + signals)."""
        moments = np.concatenate([self.last_moment, moments])
        plain, ramped = moments[:, 0].T, moments[:, 1].T
        triangles = ramped[1:, :-1] + plain[1:, 1:] - ramped[1:, 1:]
        self.data = np.hstack([self.data, np.vstack([plain[0, 1:], np.diff(plain[0]) / self.spacing, triangles])])
        self.last_moment = moments[-1:]

    def trim(self) -> None:
        """Forget all but the latest samples."""
        extra = max(self.data.shape[1] - self.keep, 0)
        self.data, self.first = self.data[:, extra:], self.first + extra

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
        for row, unknown in zip(rows, unknowns, strict=False):
            row[:] = delayed(signals[model.column(unknown)], unknown.delay / self.spacing, first - self.first, count)
        rows[-1] = self.target(model, first, count)
        return rows
