"""Standard errors that allow for residuals that are not white."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from identifier.arrays import Floats
from identifier.estimation.residuals import autocorrelation

_UNSEEN = 1e-12  # a change of the unknowns with a smaller squared effect than this is rounding
_LONGEST_AUTOREGRESSION = 12


class Uncertain(NamedTuple):
    """Values, each with its standard error."""

    value: Floats
    stderr: Floats

    @classmethod
    def through(cls, value: Floats, slopes: Floats, covariance: Floats) -> "Uncertain":
        """Of values that depend on a fit's unknowns with `slopes`, of shape (unknowns, values)."""
        return cls(value, np.sqrt(np.abs(np.einsum("pv,pq,qv->v", slopes, covariance, slopes))))


def _smoothing_width(size: int) -> int:
    return max(min(int(size**0.5), size // 8), 3) | 1


def long_run_variance(residual: Floats, probes: Floats) -> Floats:
    """For each row of `probes`, the variance of white noise that would disturb `probe . residual` as much.

    It is the residual's spectrum averaged over the probe's. The spectrum is smoothed widely enough to fill the
    notches that a fit leaves at the input's frequencies.
    """
    size = fft.next_fast_len(len(residual), real=True)
    spectrum = np.abs(fft.rfft(residual, size)) ** 2 / len(residual)
    spectrum = np.maximum(uniform_filter1d(spectrum, _smoothing_width(size), mode="mirror"), 0)
    power = np.abs(fft.rfft(probes, size)) ** 2
    total = power.sum(axis=-1)
    return np.where(total > 0, power @ spectrum / np.where(total > 0, total, 1), np.mean(residual**2))


def _whitening_filter(values: Floats) -> Floats:
    """The autoregression that Schwarz's criterion prefers, as the filter that whitens these values."""
    most = min(_LONGEST_AUTOREGRESSION, len(values) // 10)
    correlations = np.r_[1.0, autocorrelation(values, most)]
    best = np.ones(1)
    best_score = 0.0
    for order in range(1, most + 1):
        coefficients = solve_toeplitz(correlations[:order] + 1e-10 * np.eye(order)[0], correlations[1 : order + 1])
        left = max(1 - coefficients @ correlations[1 : order + 1], 1e-12)
        score = len(values) * math.log(left) + order * math.log(len(values))
        if score < best_score:
            best = np.r_[1.0, -coefficients]
            best_score = score
    return best


def _cross_spectra(errors: Floats, size: int) -> Floats:
    """Of errors (samples, outputs) with NaN for the missing; of shape (frequencies, outputs, outputs).

    A smoothed periodogram would flatten the narrow peak that slow drift makes. So an autoregression takes the
    peaks out first, and they are put back after the smoothing.
    """
    known = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    filled = np.nan_to_num(errors)
    filters = [_whitening_filter(column) for column in filled.T]
    whitened = np.array(
        [np.convolve(each, column)[: len(column)] for each, column in zip(filters, filled.T, strict=True)]
    )
    for row, each in zip(whitened, filters, strict=True):
        row[: len(each) - 1] = 0  # the filter has not filled
    transforms = fft.rfft(whitened, size).T / np.sqrt(known)
    products = transforms[:, :, None] * transforms[:, None, :].conj()
    smoothed = uniform_filter1d(products, _smoothing_width(size) * 2 + 1, axis=0, mode="mirror")
    colours = 1 / np.array([fft.rfft(each, size) for each in filters]).T
    return smoothed * colours[:, :, None] * colours[:, None, :].conj()


def _variance_of_sums(terms: Floats) -> Floats:
    """Of each row's sum, from its sums over sliding windows (Newey and West). It allows for errors of changing size."""
    window = math.isqrt(terms.shape[1]) + 1
    running = np.cumsum(np.pad(terms, [(0, 0), (window, window)]), axis=1)
    return np.sum((running[:, window:] - running[:, :-window]) ** 2, axis=1) / window


class Information:
    """What a Jacobian of shape (unknowns, samples) determines, with each unknown scaled to a unit effect."""

    def __init__(self, jacobian: Floats) -> None:
        sizes = np.linalg.norm(jacobian, axis=1)
        self.is_idle = sizes == 0
        self._sizes = np.where(self.is_idle, 1e-100, sizes)
        self._scaled = jacobian / self._sizes[:, None]
        strengths, directions = np.linalg.eigh(self._scaled @ self._scaled.T)
        is_seen = strengths > _UNSEEN
        self.unseen_directions = directions[:, ~is_seen]
        self._inverse = directions[:, is_seen] / strengths[is_seen] @ directions[:, is_seen].T

    def strengths(self, count: int) -> Floats:
        """The eigenvalues of the first `count` unknowns' information, once the others have explained what they can."""
        gram = self._scaled @ self._scaled.T
        shared = gram[:count, count:]
        return np.linalg.eigvalsh(
            gram[:count, :count] - shared @ np.linalg.pinv(gram[count:, count:], _UNSEEN) @ shared.T
        )

    def covariance(self, stretches: Sequence[Floats], count: int | None = None) -> Floats:
        """The covariance of the first `count` unknowns, as a sandwich with the errors' own spectra inside.

        Each stretch holds errors of shape (samples, outputs). Those that are not NaN are, in order, the Jacobian's.
        """
        influence = self._inverse[:count] @ self._scaled
        total = np.zeros((len(influence), len(influence)))
        in_time = np.zeros(len(influence))
        first = 0
        for errors in stretches:
            known = np.isfinite(errors)
            spread_out = np.zeros((len(influence), *errors.shape))
            spread_out[:, known] = influence[:, first : first + known.sum()]
            first += int(known.sum())
            in_time += _variance_of_sums(np.sum(spread_out * np.nan_to_num(errors), axis=2))
            size = 2 * fft.next_fast_len(len(errors) // 2 + _LONGEST_AUTOREGRESSION, real=True)
            transforms = fft.rfft(spread_out, size, axis=1)
            shaped = np.einsum("pfo,foq->pfq", transforms.conj(), _cross_spectra(errors, size))
            shaped[:, 1:-1] *= 2  # for the negative frequencies
            total += np.tensordot(shaped, transforms, ((1, 2), (1, 2))).real / size
        # A few frequencies can look quiet by chance, so the noise is never taken as less than the errors' mean square.
        mean_square = sum(float(np.nansum(errors**2)) for errors in stretches) / first
        least = np.maximum(mean_square * self._inverse.diagonal()[:count], in_time)
        raised = np.sqrt(np.maximum(least / total.diagonal().clip(1e-300), 1))
        unseen = self.unseen_directions[:count]
        total = total * np.outer(raised, raised) + mean_square * unseen @ unseen.T / (_UNSEEN / 100)
        freedom = first / max(first - len(self._sizes), 1)
        return freedom * total / np.outer(self._sizes[:count], self._sizes[:count])


def covariance(jacobian: Floats, residual: Floats) -> Floats:
    """The covariance of a least-squares fit of one output, with `jacobian` of shape (parameters, samples)."""
    return Information(jacobian).covariance([residual[:, None]])


def fit_percent(measured: Floats, simulated: Floats) -> float | None:
    """100 (1 - |y - simulated| / |y - mean y|); None if the simulation failed or y is constant."""
    spread, miss = np.linalg.norm(measured - measured.mean()), np.linalg.norm(measured - simulated)
    return float(100 * (1 - miss / spread)) if spread > 0 and np.isfinite(miss) else None
