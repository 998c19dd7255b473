"""Which terms are worth adding to a fit.

With J the fit's Jacobian and r its residual, new regressors S lower the misfit by g' H^-1 g, where

    g = S r - S J' (J J')^-1 J r,    H = S S' - S J' (J J')^-1 J S'

are the gradient and the Gram matrix of the part of S that J does not explain. In this form they need only inner
products, which one scan gives for every lag. For single regressors, to project by SciPy's QR of J is no faster.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.equation_error import LEAST_ENERGY, Fit, Regression, inverse_gram
from identifier.adaptive.selection.structure import Structure, at_delay, delays_of
from identifier.arrays import Floats, Integers

_PEAKS = 3  # the delays that are offered for each group of signals
# Ridges, as shares of a regressor's energy, so that one which the fit already explains promises nothing.
_SCAN_RIDGE = 1e-8  # the larger, since the scan finds what is unexplained as a difference of inner products
_RIDGE = 1e-10


class Addition(NamedTuple):
    """Terms to add, and the fall in the misfit that they promise."""

    gain: float
    terms: Structure


def additions(regression: Regression, fit: Fit) -> Iterator[Addition]:
    """Each signal, and each kind's signals together, at their best lags; then each signal at the delays in use."""
    inverse = inverse_gram(fit.jacobian)
    yield from _at_best_lags(regression, fit, inverse)
    yield from _at_delays_in_use(regression, fit, inverse)


def _groups(signals: Structure) -> list[list[int]]:
    """The indices of signals to add together: each one alone, and all those of a kind that has several."""
    groups = [[index] for index in range(len(signals))]
    for kind in ("A", "D", "G"):
        of_kind = [index for index, signal in enumerate(signals) if signal.kind == kind]
        if len(of_kind) > 1:
            groups.append(of_kind)
    return groups


def _highest_peaks(gains: Floats) -> Integers:
    """The indices of the highest local maxima, which may lie at either end."""
    padded = np.r_[0, gains, 0]
    peaks = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]))
    return peaks[np.argsort(-gains[peaks])][:_PEAKS]


def _at_best_lags(regression: Regression, fit: Fit, inverse: Floats) -> Iterator[Addition]:
    """Try each group of signals at every whole number of samples within its range. `inverse` is (J J')^-1."""
    rules = regression.rules
    scan = regression.scan
    products = scan.correlate(np.vstack([fit.residual, fit.jacobian]) * regression.weights)
    with_residual = products[:, 0]  # S r, of shape (lags, signals)
    with_jacobian = products[:, 1:]  # J S', of shape (lags, rows of J, signals)
    step = inverse @ (fit.jacobian @ fit.residual)
    gradients = with_residual - step @ with_jacobian
    grams = scan.gram - with_jacobian.transpose(0, 2, 1) @ inverse @ with_jacobian

    energies = scan.gram[0].diagonal()
    delays = regression.spacing * np.arange(scan.lags)
    half_a_sample = regression.spacing / 2
    for group in _groups(rules.signals):
        signals = [rules.signals[index] for index in group]
        ridge = np.diag(_SCAN_RIDGE * energies[group] + LEAST_ENERGY)
        gram = grams[:, group][:, :, group] + ridge
        gradient = gradients[:, group]
        coefficients = np.linalg.solve(gram, gradient[..., None])[..., 0]
        gains = np.sum(gradient * coefficients, axis=1)

        low, high = rules.span(signals[0].kind)
        is_out_of_range = (delays < low - half_a_sample) | (delays > high + half_a_sample)
        gains[is_out_of_range] = 0
        for lag in _highest_peaks(gains):
            delay = np.clip(delays[lag], low, high)
            yield Addition(float(gains[lag]), at_delay(signals, delay))


def _at_delays_in_use(regression: Regression, fit: Fit, inverse: Floats) -> Iterator[Addition]:
    """Try each signal at 0 and at the fit's own delays, where it needs no new delay. `inverse` is (J J')^-1."""
    rules = regression.rules
    for delay in [0.0, *delays_of(fit.terms)]:
        for term in at_delay(rules.signals, delay):
            if term in fit.terms or not rules.allows((term,)):
                continue
            regressor = regression.regressor(term)
            explained = (inverse @ (fit.jacobian @ regressor)) @ fit.jacobian
            unexplained = regressor - explained
            energy = unexplained @ unexplained + _RIDGE * (regressor @ regressor) + LEAST_ENERGY
            gradient = unexplained @ fit.residual
            yield Addition(float(gradient**2 / energy), (term,))
