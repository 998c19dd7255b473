"""The stretch of samples that selection and the output-error polish work on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from identifier.adaptive.least_squares import START_UP, LeastSquares, input_corner, still_corner
from identifier.adaptive.samples import GAUSS, REACH, Samples
from identifier.arrays import Floats
from identifier.estimation.stretches import white_noise_size
from identifier.models.matrix import MatrixModel
from identifier.solver.sources import RecordSource, Source

_LEAST_DECAY = 1e-9  # per sample: a floor for an observer whose error does not decay
_TRANSIENT_SHARE = 0.25  # of the samples: the most that is given up to the observer's transient
_LEAST_SIZE = 1e-100  # of a signal that is always zero, so that its reciprocal can still be squared


class _Logged(NamedTuple):
    """Samples of a record's output."""

    times: Floats
    y: Floats


def _end_of_transient(law: LeastSquares, end: int) -> int:
    """The sample by which the observer has found the state, but no later than a quarter of the way to `end`."""
    decay_per_sample = max(law.tuning.decay * law.samples.spacing, _LEAST_DECAY)
    transient = math.log(START_UP) / decay_per_sample
    return int(min(law.samples.lead + transient, _TRANSIENT_SHARE * end))


@dataclass(frozen=True, eq=False)
class Experiment:
    """`count` samples from index `first` on. It holds the known model, the input and what y gave; nothing else."""

    model: MatrixModel
    source: Source
    samples: Samples
    first: int
    count: int
    decay: float  # the rate at which the observer's error fades, in 1/s

    @classmethod
    def seen_by(cls, law: LeastSquares, source: Source, since: float) -> "Experiment":
        """All that the law still holds of the time after `since` and after the plant's last change."""
        samples = law.samples
        is_record = isinstance(source, RecordSource)
        end = samples.end - REACH
        first = samples.first + samples.lead
        if since:
            first = max(first, math.ceil(since / samples.spacing) + samples.lead)

        # Away from zero the past is unknown, so the free runs start once the observer has found the state.
        starts_away_from_zero = samples.first < 0 and samples.data[Samples.MEAN_Y, : -samples.first].any()
        if starts_away_from_zero and (is_record or law.model.n > 1):
            first = max(first, _end_of_transient(law, end))

        # On a record, or late in a run, an alarm more likely shows the model's own error than a change.
        has_restarted = law.since > 1
        if not is_record and has_restarted and end - law.since > 2 * law.horizon:
            first = max(first, law.since)
        return cls(law.model, source, samples, first=first, count=end - first, decay=law.tuning.decay)

    @property
    def spacing(self) -> float:
        """The time between samples."""
        return self.samples.spacing

    @property
    def start_time(self) -> float:
        """The time of the first sample."""
        return self.first * self.spacing

    @property
    def end_time(self) -> float:
        """The end of the interval that follows the last sample."""
        return (self.first + self.count) * self.spacing

    @cached_property
    def corner(self) -> float:
        """A corner for filtering the regression, in rad/s: the geometric mean of u's frequencies, weighed by power."""
        lead = self.samples.lead
        u = self.signals[-1, lead:]
        return input_corner(u, self.spacing) or still_corner(self.spacing, lead * self.spacing)

    @cached_property
    def record(self) -> RecordSource | None:
        """The samples of a log that the experiment and its delays span. The law has seen them all."""
        if not isinstance(self.source, RecordSource):
            return None
        start = (self.first - self.samples.lead - REACH) * self.spacing
        end = (self.first + self.count + REACH) * self.spacing
        return self.source.between(start, end)

    @cached_property
    def signals(self) -> Floats:
        """The rows [xhat, phi, psi, u], with `samples.lead` columns before the first sample and `REACH` at the end."""
        start = self.first - self.samples.first
        columns = slice(start - self.samples.lead, start + self.count + REACH)
        return self.samples.data[Samples.SIGNALS, columns]

    @cached_property
    def target(self) -> Floats:
        """(y' - C f0) / (C T0) at each sample."""
        return self.samples.target(self.model, self.first, self.count)

    @cached_property
    def _logged(self) -> _Logged | None:
        """A record's own samples nearest to the grid. Its interval means would carry the error of interpolating it."""
        if not isinstance(self.source, RecordSource):
            return None
        times = self.source.time
        half_a_sample_early = (self.first + np.arange(self.count) - 0.5) * self.spacing
        nearest = np.minimum(np.searchsorted(times, half_a_sample_early), len(times) - 1)
        return _Logged(times=np.maximum(times[nearest], self.start_time), y=self.source.y[nearest])

    @cached_property
    def output(self) -> Floats:
        """y at each sample of a record; in a simulated run, its mean over the interval that follows."""
        if self._logged:
            return self._logged.y
        start = self.first - self.samples.first
        return self.samples.data[Samples.MEAN_Y, start : start + self.count]

    @cached_property
    def output_times(self) -> Floats:
        """The times at which to average a free run to compare it with `output`; of shape (count, nodes).

        A record has one node, the sample's own time. A simulated run has the two Gauss points of each interval.
        """
        if self._logged:
            return self._logged.times[:, None]
        starts = self.first + np.arange(self.count)
        return (starts[:, None] + GAUSS) * self.spacing

    def as_measured(self, simulated: Floats) -> Floats:
        """The mean over each sample's `output_times`: from shape (count * nodes, 1, ...) to (count, ...)."""
        nodes = self.output_times.shape[1]
        total = simulated[::nodes, 0]
        for node in range(1, nodes):
            total = total + simulated[node::nodes, 0]
        return total / nodes

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the white part of `output`."""
        return white_noise_size(self.output)

    @cached_property
    def sizes(self) -> Floats:
        """The root mean square of each signal."""
        mean_squares = np.mean(self.signals**2, axis=1)
        return np.maximum(np.sqrt(mean_squares), _LEAST_SIZE)
