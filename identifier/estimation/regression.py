"""Small linear regressions on signals."""

import numpy as np

from identifier.arrays import Floats


def project(rows: Floats, target: Floats) -> Floats:
    """The least-squares coefficients of some rows, which may be dependent and of any size."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    inverse = np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))) / np.outer(sizes, sizes)
    first = inverse @ (rows @ target)
    return first + inverse @ (rows @ (target - first @ rows))


def unexplained(rows: Floats, target: Floats) -> Floats:
    """What least squares on some rows leaves of the target."""
    return target - project(rows, target) @ rows


def lagged(values: Floats, lags: int) -> Floats:
    """Row i holds the values i samples earlier, for i from 0 to `lags`. The first `lags` samples have no column."""
    return np.array([values[lags - lag : len(values) - lag] for lag in range(lags + 1)])


def autoregression(values: Floats, order: int) -> Floats:
    """The weights a of the best prediction a1 v[k - 1] + a2 v[k - 2] + ... of v[k]."""
    rows = lagged(values, order)
    return project(rows[1:], rows[0])


def prediction_errors(signals: Floats, weights: Floats) -> Floats:
    """What an autoregression leaves of each signal. Time is the last axis, and loses a sample for each weight."""
    order = len(weights)
    errors = signals[..., order:]
    for lag, weight in enumerate(weights, 1):
        errors = errors - weight * signals[..., order - lag : signals.shape[-1] - lag]
    return errors
