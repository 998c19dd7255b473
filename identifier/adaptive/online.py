"""The least-squares law beside the stepper: it takes each leg's moments, and completes the curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.least_squares import (
    RECENT_SAMPLES,
    TUNING_SAMPLES,
    LeastSquares,
    Tuning,
    observer_decay,
    still_corner,
)
from identifier.adaptive.samples import Samples, longest_delay
from identifier.arrays import Floats
from identifier.solver.kernels.watch import TIME

SELECTION_SAMPLES = 1 << 17


class OnlineFit:
    """Samples, the law, and the estimates' share of the curves."""

    def __init__(self, setup: Setup, spacing: float, saved: Mapping[str, Any] | None) -> None:
        assert setup.design is not None
        model, design, saved = setup.model, setup.design, saved or {}
        self.samples = Samples(setup, spacing, SELECTION_SAMPLES, saved.get("samples"))
        if saved:
            corner, decay = saved["tuning"].tolist()
        else:
            corner = still_corner(spacing, longest_delay(model, design.unknowns))
            decay = observer_decay(model)
        tuning = Tuning(design.filter_corner or corner, decay, design.forgetting or math.inf)
        self.law = LeastSquares(model, design, self.samples, tuning, design.select, saved.get("law"))
        self.envelope = np.array(saved.get("envelope", np.tile(design.estimates, (3, 1))))

    def keep_samples(self, for_reviews: bool) -> None:
        """As many as a review works on, or only those that the law itself needs."""
        self.samples.keep = self.samples.lead + (SELECTION_SAMPLES if for_reviews else TUNING_SAMPLES + RECENT_SAMPLES)

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {
            "samples": self.samples.save(),
            "law": self.law.save(),
            "tuning": np.array([self.law.tuning.corner, self.law.tuning.decay]),
            "envelope": self.envelope,
        }

    def take(self, moments: Floats) -> tuple[Floats, Floats]:
        """Returns rows of `[time, estimates]`, and rows of `[time stood for, Phi]` for the excitation integral."""
        self.samples.append(moments)
        updates, regressors = self.law.update()
        self.samples.trim()
        return updates, np.column_stack([np.full(regressors.shape[1], self.samples.spacing), regressors.T])

    def complete(self, points: Floats, updates: Floats) -> Floats:
        """Add to each point the estimates that were current then, and their extremes since the point before."""
        estimates, used = np.empty((len(points), *self.envelope.shape)), 0
        for i, count in enumerate(np.searchsorted(updates[:, 0], points[:, 0, TIME], side="right")):
            self.widen(updates[used:count, 1:])
            estimates[i], used = self.envelope, count
            self.envelope[1:] = self.envelope[0]
        self.widen(updates[used:, 1:])
        return np.concatenate([points, estimates], axis=2)

    def widen(self, values: Floats) -> None:
        """Note rows of estimates in the open stretch of the curves."""
        if len(values):
            low, high = (
                np.minimum(self.envelope[1], values.min(axis=0)),
                np.maximum(self.envelope[2], values.max(axis=0)),
            )
            self.envelope[:] = values[-1], low, high
