"""The derived form's regression, filtered:  z' = known + theta . Phi.

For an equation of order n the filter is F = lam^(q - n + 1) / (p + lam)^q, so that z = F y^(n-1) and Phi_j = F g_j.
Its order q is that of the highest derivative, which keeps the noise in every term finite. The rows fade in before they
are filtered. Each of them holds exactly, so the filter starts at rest and leaves no transient.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy
from scipy.special import betainc

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.samples import Measurements, Sampler
from identifier.adaptive.derived.tuning import Tuning, candidates
from identifier.arrays import Floats
from identifier.models.derived.form import DerivedForm

_CHUNK = 1024  # rows that are computed together. Each depends on its own past alone
_SEED_SAMPLES = 32


def _with_added_noise(outputs: Floats, noise: tuple[float, ...]) -> Floats:
    """The outputs as they are, and with noise like their own added and subtracted.

    The ups and downs of the first samples are the seed, so a log always gets the same draw, and other logs get others.
    """
    seed = (np.diff(outputs[:_SEED_SAMPLES], axis=0) > 0).astype(int).ravel()
    added = np.random.default_rng([1, *seed]).standard_normal(outputs.shape) * noise
    return np.stack([outputs, outputs + added, outputs - added], axis=-1)


class FilteredRegression:
    """Hands out the filtered rows in order. With `adds_noise`, noisy outputs give three versions of each row.

    `next_row` and `memory`, the filter's state where that row's chunk starts, are all that it needs to go on.
    """

    def __init__(self, form: DerivedForm, measurements: Measurements, tuning: Tuning, adds_noise: bool) -> None:
        self.tuning = tuning
        self.spacing = measurements.spacing
        self.coefficients = Coefficients(form, candidates(form, tuning.corner))
        outputs = measurements.outputs
        outputs = _with_added_noise(outputs, tuning.noise) if adds_noise and any(tuning.noise) else outputs[..., None]
        self.sampler = Sampler(self.coefficients, measurements, tuning, outputs)
        self.next_row = self.first_row
        equation_of = np.r_[self.coefficients.equation_of, np.arange(len(form.equations))]
        self._orders = np.array([form.filter_order(equation) for equation in form.equations])[equation_of]
        self._gains = tuning.corner ** (1.0 - np.array([equation.order for equation in form.equations])[equation_of])
        self.memory = np.zeros((self._orders.max(), 2, len(equation_of), outputs.shape[2]))
        self._chunk: tuple[Floats, Floats] | None = None  # its rows, and the filter's state after them

    def save(self) -> dict[str, Any]:
        """The arrays that `restore` takes back."""
        return {"next_row": self.next_row, "memory": self.memory}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from where a saved regression stood."""
        self.next_row = int(saved["next_row"])
        self.memory = saved["memory"]

    @property
    def first_row(self) -> int:
        """The index of the first row's sample."""
        return self.sampler.first_row

    @property
    def fade_in(self) -> float:
        """How many rows it takes them to reach their full weight."""
        return (self.sampler.order + 1) / (self.tuning.corner * self.spacing)

    def _filtered_chunk(self, first: int) -> tuple[Floats, Floats]:
        sampler = self.sampler
        rows = sampler.rows(first, min(_CHUNK, len(sampler.outputs) - sampler.lag - first))
        progress = np.minimum((first - self.first_row + 1 + np.arange(len(rows))) / self.fade_in, 1.0)
        rows *= betainc(sampler.order, sampler.order, progress)[:, None, None] * self._gains[:, None]
        pole = math.exp(-self.tuning.corner * self.spacing)
        memory = self.memory.copy()
        for order in np.unique(self._orders):
            sections = np.tile([1 - pole, 0, 0, 1, -pole, 0], (order, 1))
            own = self._orders == order
            rows[:, own], memory[:order, :, own] = scipy.signal.sosfilt(
                sections, rows[:, own], axis=0, zi=memory[:order, :, own]
            )
        return rows, memory

    def take(self, samples: int) -> Iterator[Floats]:
        """The rows that the first `samples` samples add, in pieces of shape (rows, columns, versions)."""
        while (wanted := samples - self.sampler.lag - self.next_row) > 0:
            offset = (self.next_row - self.first_row) % _CHUNK
            self._chunk = self._chunk or self._filtered_chunk(self.next_row - offset)
            rows, memory = self._chunk
            piece = rows[offset : offset + wanted]
            self.next_row += len(piece)
            if offset + len(piece) == _CHUNK:
                self.memory = memory
                self._chunk = None
            yield piece
