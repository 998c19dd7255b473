"""The derived form's regression, filtered:  z' = known + theta . Phi.

For an equation of order n the filter is F = lam^(q - n + 1) / (p + lam)^q, so that z = F y^(n-1) and Phi_j = F g_j.
Its order q is at least that of the highest derivative, which keeps the noise in every term finite. The rows fade in
before they are filtered. Each of them holds exactly, so the filter starts at rest and leaves no transient.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import betainc

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.samples import Measurements, Sampler
from identifier.adaptive.derived.tuning import Tuning, candidates
from identifier.arrays import Floats
from identifier.models.derived.form import DerivedForm

_CHUNK = 1024  # rows that are computed together, to spread NumPy's overhead. Each depends on its own past alone
_SEED_SAMPLES = 32  # enough for different logs to get different seeds, and all seen before the first update


def _with_added_noise(outputs: Floats, noise: tuple[float, ...]) -> Floats:
    """The outputs as they are, and with noise like their own added and subtracted, of shape (samples, outputs, 3).

    The ups and downs of the first samples are the seed, so a log always gets the same draw, and other logs get others.
    """
    rises = np.diff(outputs[:_SEED_SAMPLES], axis=0) > 0
    random = np.random.default_rng([1, *rises.astype(int).ravel()])
    added = random.standard_normal(outputs.shape) * noise
    return np.stack([outputs, outputs + added, outputs - added], axis=-1)


class _Chunk(NamedTuple):
    rows: Floats  # (rows, columns, versions), filtered
    final_filter_state: Floats


class FilteredRegression:
    """Hands out the rows of the filtered regression in order, one for each sample.

    A row has a column for each regressor, and then one for each equation's target z' - known. With the true
    coefficients theta and no noise, equation i holds in every row:

        own = coefficients.equation_of == i
        row[coefficients.count + i] = theta[own] @ row[: coefficients.count][own]

    The rows start a little after the model's longest delay of a state, and stay a few samples behind the newest, which
    they need for interpolation.

    Args:
        form: The derived form.
        measurements: The sampled outputs, and the inputs.
        tuning: The filter's corner, and the outputs' noise. The corner also sets the candidates of unknown delays.
        adds_noise: Whether noisy outputs give three versions of each row: as measured, and with more noise of the same
            size added and subtracted. Least squares removes its bias with them. Otherwise there is only the first.

    Attributes:
        coefficients: The layout of theta that matches the rows, and its value for given parameters.
        tuning: As given.
        next_row: The index of the sample whose row comes next.
    """

    def __init__(self, form: DerivedForm, measurements: Measurements, tuning: Tuning, adds_noise: bool) -> None:
        self.tuning = tuning
        self.spacing = measurements.spacing
        self.coefficients = Coefficients(form, candidates(form, tuning.corner))
        if adds_noise and any(tuning.noise):
            outputs = _with_added_noise(measurements.outputs, tuning.noise)
        else:
            outputs = measurements.outputs[..., None]
        self._sampler = Sampler(self.coefficients, measurements, tuning, outputs)
        self.next_row = self.first_row

        # Each column passes through q lags of unit gain, and is multiplied by lam^(1 - n).
        equation_of_column = np.r_[self.coefficients.equation_of, np.arange(len(form.equations))]
        filter_orders = np.array([form.filter_order(equation) for equation in form.equations])
        equation_orders = np.array([equation.order for equation in form.equations])
        self._column_orders = filter_orders[equation_of_column]
        self._column_gains = tuning.corner ** (1.0 - equation_orders[equation_of_column])

        # The state where the chunk of `next_row` starts, in the layout of `sosfilt`: (lags, 2, columns, versions).
        self._filter_state = np.zeros((filter_orders.max(), 2, len(equation_of_column), outputs.shape[2]))
        self._chunk: _Chunk | None = None

    def save(self) -> dict[str, Any]:
        """The position and the filter's state, under the keys `next_row` and `memory`. A law saves its own tuning."""
        return {"next_row": self.next_row, "memory": self._filter_state}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from where a saved regression stood. Call it before `take`, on one made with the same arguments.

        Args:
            saved: What `save` returned. Other keys are ignored, so a law can pass all that it saved.
        """
        self.next_row = int(saved["next_row"])
        self._filter_state = saved["memory"]

    @property
    def first_row(self) -> int:
        """The index of the first row's sample."""
        return self._sampler.first_row

    def _fade_in_weights(self, first: int, count: int) -> Floats:
        """The weights of `count` rows from `first` on. They rise from 0 to 1 as smoothly as the derivatives need."""
        order = self._sampler.order
        fade_in_rows = (order + 1) / (self.tuning.corner * self.spacing)
        rows_so_far = first - self.first_row + 1 + np.arange(count)
        progress = np.minimum(rows_so_far / fade_in_rows, 1.0)
        return betainc(order, order, progress)

    def _filtered_chunk(self, first: int) -> _Chunk:
        """The chunk that starts at row `first`. The last one of a run is shorter."""
        sampler = self._sampler
        count = min(_CHUNK, len(sampler.outputs) - sampler.lag - first)
        rows = sampler.rows(first, count)
        rows *= self._fade_in_weights(first, count)[:, None, None] * self._column_gains[:, None]

        pole = math.exp(-self.tuning.corner * self.spacing)
        lag_section = [1 - pole, 0, 0, 1, -pole, 0]  # (1 - pole) / (1 - pole / z), as a second-order section
        state = self._filter_state.copy()
        for order in np.unique(self._column_orders):
            sections = np.tile(lag_section, (order, 1))
            columns = self._column_orders == order
            filtered, final = scipy.signal.sosfilt(sections, rows[:, columns], axis=0, zi=state[:order, :, columns])
            rows[:, columns] = filtered
            state[:order, :, columns] = final
        return _Chunk(rows, state)

    def take(self, samples: int) -> Iterator[Floats]:
        """Yield the rows that the first `samples` samples allow, and that have not been taken yet.

        The regression moves on only as they are taken. The rows are the same however the calls divide them.

        Args:
            samples: How many samples may be read, counted from the start of the run; at most as many as there are.

        Yields:
            Consecutive rows, of shape (rows, coefficients + equations, versions). `rows[..., 0]` is as measured.
        """
        end_row = samples - self._sampler.lag
        while self.next_row < end_row:
            offset = (self.next_row - self.first_row) % _CHUNK
            if self._chunk is None:
                self._chunk = self._filtered_chunk(self.next_row - offset)
            wanted = end_row - self.next_row
            rows = self._chunk.rows[offset : offset + wanted]
            self.next_row += len(rows)
            if offset + len(rows) == _CHUNK:
                self._filter_state = self._chunk.final_filter_state
                self._chunk = None
            yield rows
