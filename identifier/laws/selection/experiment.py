"""The stretch of samples that selection and the output-error polish work on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identifier.arrays import Floats
from identifier.laws.least_squares import LeastSquares
from identifier.laws.samples import REACH, Samples
from identifier.scenario.system import Model
from identifier.simulation.sources import Source


@dataclass(frozen=True, eq=False)
class Experiment:
    """`count` samples from index `first` on. It holds the known model, the input and what y gave; nothing else."""

    model: Model
    source: Source
    samples: Samples
    first: int
    count: int
    corner: float
    decay: float

    @classmethod
    def seen_by(cls, law: LeastSquares, source: Source, since: float) -> "Experiment":
        """All that the law still holds of the time after `since` and after the plant's last change."""
        samples = law.samples
        end = samples.end - REACH
        first = max(samples.first + samples.lead, math.ceil(since / samples.spacing) + samples.lead if since else 0)
        if law.since > 1 and end - law.since > 2 * law.horizon:  # a late alarm more likely means a missing term
            first = max(first, law.since)
        return cls(law.model, source, samples, first, end - first, law.tuning.corner, law.tuning.decay)

    @property
    def spacing(self) -> float:
        """The time between samples."""
        return self.samples.spacing

    @property
    def window(self) -> list[float]:
        """The first and the last time."""
        return [self.first * self.spacing, (self.first + self.count) * self.spacing]

    @cached_property
    def signals(self) -> Floats:
        """[xhat, phi, psi, u], with `samples.lead` columns before the first sample and a few after the last."""
        start = self.first - self.samples.first
        return self.samples.data[Samples.SIGNALS, start - self.samples.lead : start + self.count + REACH]

    @cached_property
    def target(self) -> Floats:
        """(y' - C f0) / (C T0) at each sample."""
        return self.samples.target(self.model, self.first, self.count)

    @cached_property
    def output(self) -> Floats:
        """The mean of y over the interval after each sample."""
        return self.samples.data[Samples.MEAN_Y, self.first - self.samples.first :][: self.count]

    @cached_property
    def noise(self) -> float:
        """The size of the white part of `output`, from its fourth differences."""
        return float(np.median(np.abs(np.diff(self.output, 4))) / 0.6745 / math.sqrt(70))

    @cached_property
    def sizes(self) -> Floats:
        """The root mean square of each signal."""
        return np.maximum(np.sqrt(np.mean(self.signals**2, axis=1)), 1e-100)
