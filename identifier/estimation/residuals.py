"""What a fit leaves: whether it is noise, and which of two fits is the better.

Errors have the shape (samples, outputs), with NaN where a sample was not scored.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import chdtri

from identifier.arrays import Floats

NEGLIGIBLE = 2e-4  # of an output's spread: a smaller error may be the simulation's own, or that of interpolation
_LAGS = 30
_FALSE_ALARM = 1e-4
_MATERIAL = 0.08  # a long record shows even smaller correlations, which do not matter


def mean_squares(errors: Floats) -> Floats:
    """Of each output."""
    return np.nansum(errors**2, axis=0) / np.maximum(np.isfinite(errors).sum(axis=0), 1)


def autocorrelation(values: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`, about zero rather than the mean, since an offset is an error too."""
    size = fft.next_fast_len(len(values) + lags, real=True)
    products = fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: lags + 1]
    return products[1:] / max(products[0], 1e-300)


def leaves_more_than_noise(errors: Floats, spreads: Floats, negligible: float = NEGLIGIBLE) -> list[bool]:
    """For each output, whether its errors are correlated in time, by Ljung and Box's test."""
    found = []
    for column, spread in zip(errors.T, spreads, strict=True):
        values = column[np.isfinite(column)]
        count = len(values)
        lags = min(_LAGS, count // 5)
        if lags == 0 or np.mean(values**2) < (negligible * spread) ** 2:
            found.append(False)
            continue
        correlations = autocorrelation(values, lags)
        statistic = count * (count + 2) * np.sum(correlations**2 / (count - np.arange(1, lags + 1)))
        found.append(bool(statistic > chdtri(lags, _FALSE_ALARM) and np.abs(correlations).max() > _MATERIAL))
    return found


def colour(errors: Floats) -> float:
    """How many samples are worth one independent sample: the sum of the squared correlations at all lags."""
    found = 1.0
    for column in errors.T:
        values = column[np.isfinite(column)]
        correlations = autocorrelation(values, len(values) // 4)
        clear = np.abs(correlations) > 3 / math.sqrt(len(values) + 1)
        found = max(found, 1 + 2 * float(np.sum(correlations[clear] ** 2)))
    return found


def advantage(errors: Floats, others: Floats, spreads: Floats, credit: float = 0.0) -> float:
    """By how much some errors are smaller than others, on the samples that both have, in units of a chi-square.

    `credit` is added first, and like the rest counts for less where the errors are coloured.
    """
    common = np.isfinite(errors) & np.isfinite(others)
    floor = (NEGLIGIBLE * spreads) ** 2 / 100
    own, other = (mean_squares(np.where(common, each, np.nan)) + floor for each in (errors, others))
    gain = float(common.sum(axis=0) @ np.log(other / own)) + credit
    return gain / colour(errors if gain > 0 else others)
