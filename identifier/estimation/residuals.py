"""Tests of a fit's residuals: whether they are white noise, and which of two fits is the better.

`errors` have the shape (samples, outputs), with NaN where a sample was not scored.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import chdtri

from identifier.arrays import TINY, Floats

NEGLIGIBLE = 2e-4  # of an output's spread: a smaller error may be the simulation's own, or that of interpolation

_WHITENESS_LAGS = 30  # more would find slower patterns, but dilute the test of the first few lags
_SAMPLES_PER_WHITENESS_LAG = 5  # with fewer, the statistic is far from its chi-square distribution
_FALSE_ALARM_RATE = 1e-4  # low, since a rejection both prolongs the search and warns the user
_MATERIAL_CORRELATION = 0.08  # a long record shows even smaller correlations, which do not matter
_SAMPLES_PER_COLOUR_LAG = 4  # the correlation at a longer lag rests on too few products
_SIGNIFICANT_CORRELATION = 3  # standard errors; below this, summing many lags would add up chance alone
_FLOOR_DIVISOR = 100  # two exact fits tie once their mean squares are this far below a negligible one


def mean_squares(errors: Floats) -> Floats:
    """The mean square of each output's scored errors."""
    counts = np.isfinite(errors).sum(axis=0)
    return np.nansum(errors**2, axis=0) / np.maximum(counts, 1)


def autocorrelation(values: Floats, lags: int) -> Floats:
    """The autocorrelation at lags 1 to `lags`, about zero rather than the mean, since an offset is an error too."""
    size = fft.next_fast_len(len(values) + lags, real=True)
    power = np.abs(fft.rfft(values, size)) ** 2
    lagged_products = fft.irfft(power, size)
    return lagged_products[1 : lags + 1] / max(lagged_products[0], TINY)


def _is_correlated(values: Floats, negligible_size: float) -> bool:
    """Ljung and Box's test of N values with correlations r_k: Q = N (N + 2) sum_k r_k^2 / (N - k) is a chi-square."""
    count = len(values)
    lags = min(_WHITENESS_LAGS, count // _SAMPLES_PER_WHITENESS_LAG)
    if lags == 0 or np.mean(values**2) < negligible_size**2:
        return False
    correlations = autocorrelation(values, lags)
    pairs = count - np.arange(1, lags + 1)
    statistic = count * (count + 2) * np.sum(correlations**2 / pairs)
    is_significant = statistic > chdtri(lags, _FALSE_ALARM_RATE)
    return bool(is_significant and np.abs(correlations).max() > _MATERIAL_CORRELATION)


def leaves_more_than_noise(errors: Floats, spreads: Floats, negligible: float = NEGLIGIBLE) -> list[bool]:
    """For each output, whether its errors are correlated in time and larger than `negligible` times its spread."""
    return [
        _is_correlated(column[np.isfinite(column)], negligible * spread)
        for column, spread in zip(errors.T, spreads, strict=True)
    ]


def colour(errors: Floats) -> float:
    """How many samples are worth one independent sample: 1 + 2 sum_k r_k^2, of the most correlated output."""
    largest = 1.0
    for column in errors.T:
        values = column[np.isfinite(column)]
        correlations = autocorrelation(values, len(values) // _SAMPLES_PER_COLOUR_LAG)
        is_significant = np.abs(correlations) > _SIGNIFICANT_CORRELATION / math.sqrt(len(values) + 1)
        sum_of_squares = float(np.sum(correlations[is_significant] ** 2))
        largest = max(largest, 1 + 2 * sum_of_squares)
    return largest


def advantage(errors: Floats, others: Floats, spreads: Floats, credit: float = 0.0) -> float:
    """By how much some errors are smaller than others, in units of a chi-square.

        (sum over outputs of  N log(mean(others^2) / mean(errors^2))  +  credit) / colour

    Only the N samples that both fits have scored count. The colour is that of the better fit's errors.
    """
    is_common = np.isfinite(errors) & np.isfinite(others)
    floor = (NEGLIGIBLE * spreads) ** 2 / _FLOOR_DIVISOR
    own_squares = mean_squares(np.where(is_common, errors, np.nan)) + floor
    other_squares = mean_squares(np.where(is_common, others, np.nan)) + floor
    counts = is_common.sum(axis=0)
    chi_square = float(counts @ np.log(other_squares / own_squares)) + credit
    better_errors = errors if chi_square > 0 else others
    return chi_square / colour(better_errors)
