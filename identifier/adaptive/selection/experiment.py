"""The stretch of samples that selection and the output-error polish work on."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from identifier.adaptive.least_squares import START_UP, LeastSquares, input_corner, still_corner
from identifier.adaptive.samples import GAUSS, REACH, Samples
from identifier.arrays import Floats
from identifier.estimation.stretches import white_noise_size
from identifier.models.matrix import MatrixModel
from identifier.solver.sources import RecordSource, Source


@dataclass(frozen=True, eq=False)
class Experiment:
    """`count` samples from index `first` on. It holds the known model, the input and what y gave; nothing else."""

    model: MatrixModel
    source: Source
    samples: Samples
    first: int
    count: int
    decay: float

    @classmethod
    def seen_by(cls, law: LeastSquares, source: Source, since: float) -> "Experiment":
        """All that the law still holds of the time after `since` and after the plant's last change."""
        samples = law.samples
        end = samples.end - REACH
        first = max(samples.first + samples.lead, math.ceil(since / samples.spacing) + samples.lead if since else 0)
        recorded = isinstance(source, RecordSource)
        if samples.first < 0 and samples.data[Samples.MEAN_Y, : -samples.first].any() and (recorded or law.model.n > 1):
            # Away from zero the past is unknown, so the free runs start once the observer has found the state.
            found = math.log(START_UP) / max(law.tuning.decay * samples.spacing, 1e-9)
            first = max(first, int(min(samples.lead + found, end / 4)))
        # On a record, or late in a run, an alarm more likely shows the model's own error than a change.
        if not recorded and law.since > 1 and end - law.since > 2 * law.horizon:
            first = max(first, law.since)
        return cls(law.model, source, samples, first, end - first, law.tuning.decay)

    @property
    def spacing(self) -> float:
        """The time between samples."""
        return self.samples.spacing

    @property
    def window(self) -> list[float]:
        """The first and the last time."""
        return [self.first * self.spacing, (self.first + self.count) * self.spacing]

    @cached_property
    def corner(self) -> float:
        """A corner for filtering the regression, in rad/s: the geometric mean of u's frequencies, weighed by power."""
        lead = self.samples.lead
        return input_corner(self.signals[-1, lead:], self.spacing) or still_corner(self.spacing, lead * self.spacing)

    @cached_property
    def record(self) -> RecordSource | None:
        """The samples of a log that the window and its delays span. The law has seen them all."""
        if not isinstance(self.source, RecordSource):
            return None
        start = (self.first - self.samples.lead - REACH) * self.spacing
        return self.source.between(start, (self.first + self.count + REACH) * self.spacing)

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
    def _recorded(self) -> tuple[Floats, Floats] | None:
        """A record's own samples nearest to the grid. Its interval means would carry the error of interpolating it."""
        if not isinstance(self.source, RecordSource):
            return None
        grid = (self.first + np.arange(self.count) - 0.5) * self.spacing
        nearest = np.minimum(np.searchsorted(self.source.time, grid), len(self.source.time) - 1)
        return np.maximum(self.source.time[nearest], self.window[0]), self.source.y[nearest]

    @cached_property
    def output(self) -> Floats:
        """y at each sample of a record; in a simulated run, its mean over the interval that follows."""
        means = self.samples.data[Samples.MEAN_Y, self.first - self.samples.first :][: self.count]
        return self._recorded[1] if self._recorded else means

    @cached_property
    def output_times(self) -> Floats:
        """A row for each entry of `output`: the times at which to average a free run to compare with it."""
        starts = self.first + np.arange(self.count)
        return self._recorded[0][:, None] if self._recorded else (starts[:, None] + GAUSS) * self.spacing

    @cached_property
    def noise(self) -> float:
        """The size of the white part of `output`."""
        return white_noise_size(self.output)

    @cached_property
    def sizes(self) -> Floats:
        """The root mean square of each signal."""
        return np.maximum(np.sqrt(np.mean(self.signals**2, axis=1)), 1e-100)
