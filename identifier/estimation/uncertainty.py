"""Standard errors that allow for residuals that are not white."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from identifier.arrays import Floats


def long_run_variance(residual: Floats, probes: Floats) -> Floats:
    """For each row of `probes`, the variance of white noise that would disturb `probe . residual` as much.

    It is the residual's spectrum averaged over the probe's. The spectrum is smoothed widely enough to fill the
    notches that a fit leaves at the input's frequencies.
    """
    size = fft.next_fast_len(len(residual), real=True)
    spectrum = np.abs(fft.rfft(residual, size)) ** 2 / len(residual)
    spectrum = np.maximum(uniform_filter1d(spectrum, max(min(int(size**0.5), size // 8), 3) | 1, mode="mirror"), 0)
    power = np.abs(fft.rfft(probes, size)) ** 2
    total = power.sum(axis=-1)
    return np.where(total > 0, power @ spectrum / np.where(total > 0, total, 1), np.mean(residual**2))


def covariance(jacobian: Floats, residual: Floats) -> Floats:
    """The covariance of a least-squares fit with `jacobian` of shape (parameters, samples)."""
    sizes = np.linalg.norm(jacobian, axis=1)
    sizes[sizes == 0] = 1e-100
    scaled = jacobian / sizes[:, None]
    inverse = np.linalg.inv(scaled @ scaled.T + 1e-14 * np.eye(len(sizes)))
    freedom = len(residual) / max(len(residual) - len(sizes), 1)
    # A few frequencies can look quiet by chance, so the noise is never taken as less than the residual's mean square.
    variances = np.maximum(long_run_variance(residual, inverse @ scaled), np.mean(residual**2))
    spread = np.sqrt(freedom * variances) / sizes
    return inverse * np.outer(spread, spread)


def fit_percent(measured: Floats, simulated: Floats) -> float | None:
    """100 (1 - |y - simulated| / |y - mean y|); None if the simulation failed or y is constant."""
    spread, miss = np.linalg.norm(measured - measured.mean()), np.linalg.norm(measured - simulated)
    return float(100 * (1 - miss / spread)) if spread > 0 and np.isfinite(miss) else None
