"""The least-squares law in an identifier run: it takes each chunk's moments, and adds its estimates to the curves."""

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
    Updates,
    observer_decay,
    still_corner,
)
from identifier.adaptive.samples import Samples, longest_delay
from identifier.arrays import Floats
from identifier.solver.kernels.layout import GREATEST, LATEST, LEAST, SIDES, TIME

REVIEW_SAMPLES = 2**17  # the most that a review works on, which bounds its time and the size of a checkpoint


class OnlineFit:
    """The samples, the law, and the estimates' share of the curves.

    `envelope`, of the shape (sides, unknowns), has the latest estimates and their extremes since the last point.
    """

    def __init__(self, setup: Setup, spacing: float, saved: Mapping[str, Any] | None) -> None:
        model = setup.model
        design = setup.design
        assert design is not None
        saved = saved or {}
        self.samples = Samples(setup, spacing, keep=REVIEW_SAMPLES, saved=saved.get("samples"))
        if saved:
            corner, decay = saved["tuning"].tolist()
        else:
            corner = still_corner(spacing, longest_delay(model, design.unknowns))
            decay = observer_decay(model)
        tuning = Tuning(corner=design.filter_corner or corner, decay=decay, memory=design.forgetting or math.inf)
        self.law = LeastSquares(model, design, self.samples, tuning, sparse=design.select, saved=saved.get("law"))
        self.envelope = np.array(saved.get("envelope", np.tile(design.estimates, (SIDES, 1))))

    def keep_samples(self, for_reviews: bool) -> None:
        """Keep as many as a review works on, or only those that the law itself needs."""
        count = REVIEW_SAMPLES if for_reviews else TUNING_SAMPLES + RECENT_SAMPLES
        self.samples.keep = self.samples.lead + count

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {
            "samples": self.samples.save(),
            "law": self.law.save(),
            "tuning": np.array([self.law.tuning.corner, self.law.tuning.decay]),
            "envelope": self.envelope,
        }

    def take(self, moments: Floats) -> tuple[Updates, Floats]:
        """Use a chunk's moments. Returns the law's updates, and the regressor samples for the excitation meter."""
        self.samples.append(moments)
        updates, regressors = self.law.update()
        self.samples.trim()
        durations = np.full(regressors.shape[1], self.samples.spacing)
        return updates, np.column_stack([durations, regressors.T])

    def with_estimates(self, points: Floats, updates: Updates) -> Floats:
        """The points, with channels for the estimates that were current at each, and for their extremes."""
        estimates = np.empty((len(points), *self.envelope.shape))
        updates_by_point = np.searchsorted(updates.times, points[:, LATEST, TIME], side="right")
        used = 0
        for i, count in enumerate(updates_by_point):
            self.widen_envelope(updates.estimates[used:count])
            used = count
            estimates[i] = self.envelope
            self.envelope[LEAST] = self.envelope[LATEST]
            self.envelope[GREATEST] = self.envelope[LATEST]
        self.widen_envelope(updates.estimates[used:])
        return np.concatenate([points, estimates], axis=2)

    def widen_envelope(self, estimates: Floats) -> None:
        """Take in successive estimates, of the shape (updates, unknowns)."""
        if len(estimates):
            self.envelope[LATEST] = estimates[-1]
            self.envelope[LEAST] = np.minimum(self.envelope[LEAST], estimates.min(axis=0))
            self.envelope[GREATEST] = np.maximum(self.envelope[GREATEST], estimates.max(axis=0))
