"""Small linear regressions on signals. Regressors are the rows of an array of shape (regressors, samples)."""

import numpy as np

from identifier.arrays import Floats

_LEAST_SQUARED_NORM = 1e-200  # for a row of zeros; the product of two such norms is still far from underflow
_RIDGE = 1e-13  # on a unit diagonal: a few hundred roundings, so that dependent rows still have an inverse


def project(rows: Floats, target: Floats) -> Floats:
    """The coefficients c that minimise |target - c @ rows|. The rows may be dependent and of any size.

    It solves the normal equations of the rows scaled to unit length, and regains the accuracy that those lose with one
    step of iterative refinement. On 1,500 samples or more, `scipy.linalg.lstsq` takes about four times as long or more.
    """
    gram = rows @ rows.T
    norms = np.sqrt(np.maximum(gram.diagonal(), _LEAST_SQUARED_NORM))
    scaling = np.outer(norms, norms)
    inverse = np.linalg.inv(gram / scaling + _RIDGE * np.eye(len(norms))) / scaling
    coefficients = inverse @ (rows @ target)
    residual = target - coefficients @ rows
    return coefficients + inverse @ (rows @ residual)


def unexplained(rows: Floats, target: Floats) -> Floats:
    """The residual of the target after least squares on some rows."""
    return target - project(rows, target) @ rows


def lagged(values: Floats, lags: int) -> Floats:
    """Row i holds the values i samples earlier, for i from 0 to `lags`. The first `lags` samples have no column."""
    return np.array([values[lags - lag : len(values) - lag] for lag in range(lags + 1)])


def autoregression(values: Floats, order: int) -> Floats:
    """The weights a of the best prediction a1 v[k - 1] + a2 v[k - 2] + ... of v[k]."""
    rows = lagged(values, order)
    return project(rows[1:], target=rows[0])


def prediction_errors(signals: Floats, weights: Floats) -> Floats:
    """v[k] - a1 v[k - 1] - a2 v[k - 2] - ... for each signal v, with the `weights` a of an autoregression.

    Time is the last axis, and loses a sample for each weight. At these low orders `scipy.signal.lfilter` is slower.
    """
    order = len(weights)
    samples = signals.shape[-1]
    errors = signals[..., order:]
    for lag, weight in enumerate(weights, 1):
        errors = errors - weight * signals[..., order - lag : samples - lag]
    return errors
