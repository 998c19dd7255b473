"""Inner products of some rows with some signals at every whole lag, by the fast Fourier transform."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from identifier.adaptive.samples import REACH
from identifier.arrays import Floats

# Segments overlap by the longest lag. Longer ones waste less on that overlap, and each transform costs more.
_LAGS_PER_SEGMENT = 4
_SHORTEST_SEGMENT = 256  # rows of the regression


class LagScan:
    """Computes `sum_k row[k] signal[lead - lag + stride k]` for each lag from 0 to `lags - 1`.

    The signals are cut into overlapping segments and transformed once. One product in frequency then correlates any
    row with all of them, at every lag.

    Attributes:
        gram: The inner products of the weighted signals with one another, when all have the same lag; of shape
            (lags, signals, signals).
    """

    def __init__(self, signals: Floats, weights: Floats, lead: int, stride: int) -> None:
        """`signals` has `lead` columns before the regression's first row. `weights` has an entry for each row."""
        self.lags = lead - 2 * REACH + 1
        self._lead = lead
        self._stride = stride
        self._count = len(weights)
        rows_in_transform = max(_LAGS_PER_SEGMENT * lead // stride, _SHORTEST_SEGMENT)
        self._size = fft.next_fast_len(rows_in_transform, real=True) * stride  # samples in a segment
        self._rows_per_segment = (self._size - lead) // stride
        self._segments = math.ceil(self._count / self._rows_per_segment)
        self._spectra = self._segment_spectra(signals)

        squared_weights = weights[None] ** 2
        gram_rows = []
        for signal in signals:
            products = self._segment_spectra(signals * signal)
            gram_rows.append(self._correlate(squared_weights, products)[:, 0])
        self.gram = np.stack(gram_rows, axis=1)

    def correlate(self, rows: Floats) -> Floats:
        """The product of each row with each signal at each lag; of shape (lags, rows, signals)."""
        return self._correlate(rows, self._spectra)

    def _segment_spectra(self, signals: Floats) -> Floats:
        """Of shape (frequencies, segments, signals)."""
        hop = self._rows_per_segment * self._stride
        covered = self._segments * hop
        padded = np.pad(signals, [(0, 0), (0, covered + self._size)])
        segments = sliding_window_view(padded, self._size, axis=1)[:, :covered:hop]
        return np.ascontiguousarray(fft.rfft(segments).transpose(2, 1, 0))

    def _correlate(self, rows: Floats, spectra: Floats) -> Floats:
        padding = self._segments * self._rows_per_segment - self._count
        segments = np.pad(rows, [(0, 0), (0, padding)]).reshape(len(rows), self._segments, -1)
        row_spectra = fft.fft(segments, self._size // self._stride)
        row_spectra = row_spectra.conj().transpose(2, 0, 1)  # (frequencies, rows, segments)
        # A row has an entry at every `stride`-th sample only, so at the signals' rate its spectrum repeats.
        repeated = row_spectra[np.arange(len(spectra)) % len(row_spectra)]
        correlations = fft.irfft(repeated @ spectra, self._size, axis=0)
        return correlations[self._lead - np.arange(self.lags)]
