"""Standard errors that allow for residuals that are not white."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from identifier.arrays import TINY, Floats
from identifier.estimation.residuals import autocorrelation

_LEAST_EIGENVALUE = 1e-12  # of the scaled information: a change of the unknowns with a smaller effect is rounding
_NULL_EIGENVALUE = _LEAST_EIGENVALUE / 100  # taken for such a change, so that its variance is huge but finite
_NORM_IF_NO_EFFECT = 1e-100  # stands in for 0 as a divisor, with room left to divide by its square

_LONGEST_AUTOREGRESSION = 12  # enough for a drift and a few resonances; smoothing deals with the rest
_SAMPLES_PER_COEFFICIENT = 10  # the fewest, so that an autoregression does not fit the noise of a short record
_WHITE_FLOOR = 1e-10  # of the variance, added as white noise so that the equations of a pure sine can be solved
_LEAST_UNPREDICTED = 1e-12  # of the variance, so that rounding cannot give its logarithm a negative argument
_FEWEST_SMOOTHING_WINDOWS = 8  # in a short transform, so that the spectrum keeps some shape
_NARROWEST_SMOOTHING = 3  # frequencies: each with its two neighbours


class Uncertain(NamedTuple):
    """Values, each with its standard error."""

    value: Floats
    stderr: Floats

    @classmethod
    def through(cls, value: Floats, slopes: Floats, covariance: Floats) -> "Uncertain":
        """Propagate a fit's covariance to values that depend on its unknowns: variance = slopes' covariance slopes.

        `slopes` has the shape (unknowns, values).
        """
        variances = np.einsum("pv,pq,qv->v", slopes, covariance, slopes)
        return cls(value, np.sqrt(np.abs(variances)))


def _smoothing_width(size: int) -> int:
    """Over how many frequencies to smooth a periodogram of `size` samples: an odd number, about sqrt(size)."""
    width = min(int(size**0.5), size // _FEWEST_SMOOTHING_WINDOWS)
    width = max(width, _NARROWEST_SMOOTHING)
    return width if width % 2 == 1 else width + 1


def long_run_variance(residual: Floats, probes: Floats) -> Floats:
    """For each row of `probes`, the variance of white noise that would disturb `probe @ residual` as much.

    It is the residual's spectrum averaged over the probe's. The spectrum is smoothed widely enough to fill the
    notches that a fit leaves at the input's frequencies.
    """
    size = fft.next_fast_len(len(residual), real=True)
    periodogram = np.abs(fft.rfft(residual, size)) ** 2 / len(residual)
    smoothed = uniform_filter1d(periodogram, _smoothing_width(size), mode="mirror")
    spectrum = np.maximum(smoothed, 0)  # a running mean can round to below 0
    probe_power = np.abs(fft.rfft(probes, size)) ** 2
    total_power = probe_power.sum(axis=-1)
    has_power = total_power > 0
    averages = probe_power @ spectrum / np.where(has_power, total_power, 1)
    return np.where(has_power, averages, np.mean(residual**2))


def _whitening_filter(values: Floats) -> Floats:
    """The filter [1, -a1, -a2, ...] of the Yule-Walker autoregression that Schwarz's criterion prefers."""
    count = len(values)
    highest_order = min(_LONGEST_AUTOREGRESSION, count // _SAMPLES_PER_COEFFICIENT)
    correlations = autocorrelation(values, highest_order)  # from the lag 1 on
    first_column = np.r_[1.0 + _WHITE_FLOOR, correlations]
    best_filter = np.ones(1)
    best_criterion = 0.0
    for order in range(1, highest_order + 1):
        coefficients = solve_toeplitz(first_column[:order], correlations[:order])
        unpredicted_share = max(1 - coefficients @ correlations[:order], _LEAST_UNPREDICTED)
        criterion = count * math.log(unpredicted_share) + order * math.log(count)
        if criterion < best_criterion:
            best_filter = np.r_[1.0, -coefficients]
            best_criterion = criterion
    return best_filter


def _filtered(values: Floats, taps: Floats) -> Floats:
    """The output of a finite filter, with zeros until it has filled."""
    output = np.convolve(taps, values)[: len(values)]
    output[: len(taps) - 1] = 0
    return output


def _cross_spectra(errors: Floats, size: int) -> Floats:
    """The spectra (frequencies, outputs, outputs) of errors (samples, outputs), which have NaN for the missing.

    A smoothed periodogram would flatten the narrow peak that slow drift makes. So an autoregression takes the
    peaks out first, and they are put back after the smoothing.
    """
    counts = np.maximum(np.isfinite(errors).sum(axis=0), 1)
    signals = np.nan_to_num(errors).T
    filters = [_whitening_filter(signal) for signal in signals]
    whitened = np.array([_filtered(signal, taps) for signal, taps in zip(signals, filters, strict=True)])
    transforms = fft.rfft(whitened, size).T / np.sqrt(counts)
    periodograms = transforms[:, :, None] * transforms[:, None, :].conj()
    smoothed = uniform_filter1d(periodograms, 2 * _smoothing_width(size) + 1, axis=0, mode="mirror")
    colouring = 1 / np.array([fft.rfft(taps, size) for taps in filters]).T
    return smoothed * colouring[:, :, None] * colouring[:, None, :].conj()


def _spectral_covariance(influence: Floats, errors: Floats) -> Floats:
    """The covariance of sum(influence * errors) for stationary errors with the spectra S:

        (1 / size) sum over frequencies of  conj(F) S F',    F = the transform of the influence

    `influence` has the shape (unknowns, samples, outputs), and `errors` (samples, outputs).
    """
    size = 2 * fft.next_fast_len(len(errors) // 2 + _LONGEST_AUTOREGRESSION, real=True)
    transforms = fft.rfft(influence, size, axis=1)
    weighted = np.einsum("pfo,foq->pfq", transforms.conj(), _cross_spectra(errors, size))
    weighted[:, 1:-1] *= 2  # for the negative frequencies
    return np.tensordot(weighted, transforms, axes=((1, 2), (1, 2))).real / size


def _newey_west_variances(influence: Floats, errors: Floats) -> Floats:
    """The variances of the same sums, from their parts in sliding windows. They allow for errors of changing size."""
    terms = np.sum(influence * np.nan_to_num(errors), axis=2)  # (unknowns, samples)
    window = math.isqrt(len(errors)) + 1
    running_sums = np.cumsum(np.pad(terms, [(0, 0), (window, window)]), axis=1)
    window_sums = running_sums[:, window:] - running_sums[:, :-window]
    return np.sum(window_sums**2, axis=1) / window


class Information:
    """The information matrix J J' of a Jacobian of shape (unknowns, samples), with each row scaled to unit length.

    Attributes:
        has_no_effect: Which rows are zero.
        null_space: The changes of the scaled unknowns that have no effect, of shape (unknowns, changes).
    """

    def __init__(self, jacobian: Floats) -> None:
        norms = np.linalg.norm(jacobian, axis=1)
        self.has_no_effect = norms == 0
        self._norms = np.where(self.has_no_effect, _NORM_IF_NO_EFFECT, norms)
        self._jacobian = jacobian / self._norms[:, None]
        self._matrix = self._jacobian @ self._jacobian.T
        eigenvalues, eigenvectors = np.linalg.eigh(self._matrix)
        is_determined = eigenvalues > _LEAST_EIGENVALUE
        self.null_space = eigenvectors[:, ~is_determined]
        determined = eigenvectors[:, is_determined]
        self._pseudo_inverse = (determined / eigenvalues[is_determined]) @ determined.T

    def eigenvalues(self, count: int) -> Floats:
        """The eigenvalues of the first `count` unknowns' information once the others are fitted: a Schur complement."""
        own = self._matrix[:count, :count]
        cross = self._matrix[:count, count:]
        others = self._matrix[count:, count:]
        return np.linalg.eigvalsh(own - cross @ np.linalg.pinv(others, _LEAST_EIGENVALUE) @ cross.T)

    def covariance(self, stretches: Sequence[Floats], count: int | None = None) -> Floats:
        """The covariance of the first `count` unknowns, as a sandwich with the errors' own covariance R inside:

            inv(J J') J R J' inv(J J')

        Each stretch holds errors of shape (samples, outputs). Those that are not NaN are, in order, the Jacobian's.
        """
        influence = self._pseudo_inverse[:count] @ self._jacobian  # of each error on each estimate
        unknowns = len(influence)
        sandwich = np.zeros((unknowns, unknowns))
        newey_west = np.zeros(unknowns)
        samples = 0
        for errors in stretches:
            is_scored = np.isfinite(errors)
            end = samples + int(is_scored.sum())
            own_influence = np.zeros((unknowns, *errors.shape))
            own_influence[:, is_scored] = influence[:, samples:end]
            newey_west += _newey_west_variances(own_influence, errors)
            sandwich += _spectral_covariance(own_influence, errors)
            samples = end

        # A few frequencies can look quiet by chance, so no variance is less than white errors or Newey and West give.
        mean_square = sum(float(np.nansum(errors**2)) for errors in stretches) / samples
        if_white = mean_square * self._pseudo_inverse.diagonal()[:count]
        shortfall = np.maximum(if_white, newey_west) / sandwich.diagonal().clip(TINY)
        widening = np.sqrt(np.maximum(shortfall, 1))

        null_space = self.null_space[:count]
        undetermined = mean_square * null_space @ null_space.T / _NULL_EIGENVALUE
        scaled_covariance = sandwich * np.outer(widening, widening) + undetermined
        degrees_of_freedom = max(samples - len(self._norms), 1)
        norms = self._norms[:count]
        return samples / degrees_of_freedom * scaled_covariance / np.outer(norms, norms)


def covariance(jacobian: Floats, residual: Floats) -> Floats:
    """The covariance of a least-squares fit of one output, with `jacobian` of shape (parameters, samples)."""
    return Information(jacobian).covariance([residual[:, None]])


def fit_percent(measured: Floats, simulated: Floats) -> float | None:
    """100 (1 - |y - simulated| / |y - mean y|); None if the simulation failed or y is constant."""
    spread = np.linalg.norm(measured - measured.mean())
    error = np.linalg.norm(measured - simulated)
    if spread > 0 and np.isfinite(error):
        return float(100 * (1 - error / spread))
    return None
