"""Weighting an output error, so that neither coloured noise nor the uncertain times of edges admit a false term.

The error of the true model is `S offsets + noise`. The columns of S are how y answers a move of the input's edges,
the offsets have unit variance, and the noise is an autoregression that a filter F whitens to a variance s^2. The
weighted error has the least square sum that any offsets can give:

    |F (error - S offsets)|^2 + s^2 |offsets|^2
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular

from identifier.arrays import Floats, Integers
from identifier.estimation.residuals import autocorrelation

_LONGEST_FILTER = 64  # noise that is white but for a slow part needs a long autoregression
_SAMPLES_PER_COEFFICIENT = 40  # of the filter, so that a short log cannot be whitened by chance
_ALTERNATIONS = 3  # between estimating the offsets and the noise's colour


def whitening_filter(noise: Floats, floor: float) -> Floats:
    """F = [1, a1, a2, ...] by Levinson's recursion, of the order that Schwarz's criterion prefers.

    White noise of variance `floor` is added first, so that F never magnifies the simulation's own error. The
    recursion passes through every order on its way, where SciPy's `solve_toeplitz` returns only the last.
    """
    count = len(noise)
    highest_order = min(_LONGEST_FILTER, count // _SAMPLES_PER_COEFFICIENT)
    variance = float(np.mean(noise**2))
    correlations = autocorrelation(noise, highest_order) * variance / (variance + floor)
    taps = np.ones(1)
    best = taps
    best_score = 0.0
    unexplained = 1.0  # the share of the variance that the filter leaves
    for order in range(1, highest_order + 1):
        reflection = -float(taps @ correlations[:order][::-1]) / unexplained
        extended = np.append(taps, 0.0)
        taps = extended + reflection * extended[::-1]
        unexplained *= 1 - reflection**2
        score = count * math.log(unexplained) + order * math.log(count)
        if score < best_score:
            best = taps
            best_score = score
    return best


def filtered(taps: Floats, rows: Floats) -> Floats:
    """Each row through the filter, and zero until that has filled."""
    if len(taps) == 1:
        return rows
    result = np.zeros(rows.shape)
    result[:, len(taps) - 1 :] = scipy.signal.oaconvolve(rows, taps[None], mode="valid", axes=1)
    return result


@dataclass(frozen=True, eq=False)
class EdgeResponses:
    """The matrix S: y changes with offset k by row k of `shapes`, from sample `starts[k]` on."""

    starts: Integers  # (offsets,)
    shapes: Floats  # (offsets, samples in a response)

    def _samples(self) -> Integers:
        """The sample that each entry of `shapes` belongs to."""
        return self.starts[:, None] + np.arange(self.shapes.shape[1])

    def whitened(self, taps: Floats, count: int) -> sparse.csr_array:
        """(F S)', of shape (offsets, count)."""
        length = self.shapes.shape[1]
        shapes = scipy.signal.oaconvolve(self.shapes, taps[None], axes=1)[:, :length]
        samples = self._samples()
        is_used = (samples >= len(taps) - 1) & (samples < count)  # as in `filtered`, once the filter has filled
        row_ends = np.r_[0, np.cumsum(np.count_nonzero(is_used, axis=1))]
        return sparse.csr_array((shapes[is_used], samples[is_used], row_ends), shape=(len(shapes), count))

    def total(self, offsets: Floats, count: int) -> Floats:
        """S offsets, at `count` samples."""
        parts = self.shapes * offsets[:, None]
        return np.bincount(self._samples().ravel(), weights=parts.ravel(), minlength=count)[:count]


@dataclass(frozen=True, eq=False)
class Weighting:
    """The filter F as `taps`; and where the times of edges are uncertain, (F S)' as `responses` and s as `noise`."""

    taps: Floats
    responses: sparse.csr_array | None = None
    noise: float = 0.0

    @classmethod
    def none(cls) -> "Weighting":
        """The plain output error."""
        return cls(np.ones(1))

    @classmethod
    def of(cls, error: Floats, floor: float, edges: EdgeResponses | None, offsets: Floats) -> "Weighting":
        """The weighting that suits the `error` of a free run which had its edges at `offsets`.

        The best offsets also absorb some of the noise, which would then seem weakest just where terms are judged.
        So the noise is measured at offsets drawn at random from those that the data allows.
        """
        if edges is None:
            return cls(whitening_filter(error, floor))
        random = np.random.default_rng(0)
        count = len(error)
        noise = error
        for _ in range(_ALTERNATIONS):
            taps = whitening_filter(noise, floor)
            whitened = filtered(taps, noise[None])
            deviation = math.sqrt(np.mean(whitened**2) + floor)
            weighting = cls(taps, responses=edges.whitened(taps, count), noise=deviation)
            # This has the covariance of the best offsets, s^2 (S' F' F S + s^2 I)^-1.
            scatter = deviation * solve_triangular(weighting._factor, random.standard_normal(len(offsets)))
            moves = weighting.best_offsets(error, offsets) - offsets + scatter
            noise = error - edges.total(moves, count)
        return weighting

    @cached_property
    def _factor(self) -> Floats:
        """The upper Cholesky factor of S' F' F S + s^2 I."""
        assert self.responses is not None
        gram = (self.responses @ self.responses.T).toarray()
        return cholesky(gram + self.noise**2 * np.eye(len(gram)))

    def _solve(self, right: Floats) -> Floats:
        return cho_solve((self._factor, False), right, check_finite=False)

    def best_offsets(self, error: Floats, offsets: Floats) -> Floats:
        """The likeliest offsets, from the `error` of a free run at `offsets`."""
        if self.responses is None:
            return offsets
        whitened = filtered(self.taps, error[None])[0]
        gradient = self.responses @ whitened - self.noise**2 * offsets
        return offsets + self._solve(gradient)

    def residual(self, error: Floats, offsets: Floats) -> Floats:
        """The weighted `error` of a free run at `offsets`: an entry for each sample, then one for each offset."""
        whitened = filtered(self.taps, error[None])[0]
        if self.responses is None:
            return whitened
        best = self.best_offsets(error, offsets)
        explained_by_edges = self.responses.T @ (best - offsets)
        return np.r_[whitened - explained_by_edges, -self.noise * best]

    def jacobian(self, rows: Floats) -> Floats:
        """The same for derivatives of the free run, of shape (unknowns, samples)."""
        whitened = filtered(self.taps, rows)
        if self.responses is None:
            return whitened
        moves = self._solve(self.responses @ whitened.T)  # of the offsets, that best imitate each row
        explained_by_edges = self.responses.T @ moves
        return np.hstack([whitened - explained_by_edges.T, -self.noise * moves.T])

    def cost(self, count: int) -> float:
        """The penalty on its own unknowns, in the units of a chi-square.

        It is ln(count) for each coefficient of the filter, and ln det(I + S' F' F S / s^2) for the offsets.
        """
        of_filter = (len(self.taps) - 1) * math.log(count)
        if self.responses is None:
            return of_filter
        of_offsets = 2 * float(np.log(self._factor.diagonal() / self.noise).sum())
        return of_filter + of_offsets
