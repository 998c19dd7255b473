"""Whether an input was set by a controller that measures the output."""

from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, standardised
from identifier.estimation.regression import lagged, project, unexplained

_LAGS = 4  # enough for a filtered PID controller
_FEWEST_SAMPLES = 60  # about six for each coefficient of the regression
_MOST_SAMPLES = 20_000  # more would take longer, and hardly sharpen the test
_LEAST_ACTIVITY = 0.5  # of the samples: an input that changes in fewer is a schedule or a switch, and does no harm
_SAME_SIGN_SHARE = 0.7  # of neighbouring errors: white noise gives a half, and a smooth signal nearly all
_ERROR_RATIO = 0.6  # y must shrink the errors of predicting u to this share, which is far more than chance does
_IMMEDIATE_SHARE = 0.2  # of the next weight: a smaller weight of y's present sample means that the controller lags
_PID_EXPLAINS = 0.9  # of u's variance; the rest allows for filters and limits, but not for a moving set point

_REWEIGHTINGS = 12  # a fixed number, since only the typical size of the errors matters
_OUTLIER_SIZE = 3  # times the median error, or about two standard deviations: such an error gets half the weight
_LEAST_OUTLIER_SIZE = 1e-12  # of a unit variance, for an input that is predicted exactly


class Controller(NamedTuple):
    """What a log shows of the controller that set an input."""

    direction: float  # the sign with which u first follows y
    needs_no_set_point: bool  # whether y alone gives u


class _Regression(NamedTuple):
    coefficients: Floats
    errors: Floats


def _robust_regression(rows: Floats, target: Floats) -> _Regression:
    """A regression that is not moved by a few large errors, such as a set point's steps make.

    It is least squares, reweighted for Cauchy's loss. That loss in `scipy.optimize.least_squares` needs the errors'
    size beforehand, and takes twice as long.
    """
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):
        coefficients = project(rows * weights, target * weights)
        errors = target - coefficients @ rows
        outlier_size = _OUTLIER_SIZE * np.median(np.abs(errors)) + _LEAST_OUTLIER_SIZE
        weights = 1 / np.sqrt(1 + (errors / outlier_size) ** 2)
    return _Regression(coefficients, errors)


def _is_pid_of(u: Floats, lagged_y: Floats) -> bool:
    """Whether u is a PID law of y at a fixed set point. That set point gives a constant, and its integral a ramp."""
    integral = np.cumsum(lagged_y[0])
    ramp = np.arange(len(u))
    regressors = np.vstack([lagged_y, integral, ramp, np.ones(len(u))])
    return bool(unexplained(regressors, u).var() < 1 - _PID_EXPLAINS)


def controller_between(u: Floats, y: Floats) -> Controller | None:
    """The controller that set u from y; None if the log shows none.

    The test is of Granger's kind. Under feedback, the part of u[k] that u's own past does not predict comes from
    y[k], y[k - 1] and so on.
    """
    known = np.flatnonzero(np.isfinite(y))[:_MOST_SAMPLES]
    u = u[known]
    y = y[known]
    if len(known) < _FEWEST_SAMPLES or np.mean(np.diff(u) != 0) < _LEAST_ACTIVITY or not np.ptp(y):
        return None
    lagged_u = lagged(standardised(u), _LAGS)
    lagged_y = lagged(standardised(y), _LAGS)
    present_u = lagged_u[0]
    own_past = np.vstack([lagged_u[1:], np.ones(len(present_u))])

    innovations = _robust_regression(own_past, present_u).errors
    # Sines have no innovations: their errors keep their sign for long, and any related signal reduces them.
    if np.mean(innovations[1:] * innovations[:-1] > 0) >= _SAME_SIGN_SHARE:
        return None
    with_y = _robust_regression(np.vstack([lagged_y, own_past]), present_u)
    if np.median(np.abs(with_y.errors)) >= _ERROR_RATIO * np.median(np.abs(innovations)):
        return None

    immediate, one_sample_later = with_y.coefficients[:2]
    first_reaction = immediate if abs(immediate) > _IMMEDIATE_SHARE * abs(one_sample_later) else one_sample_later
    return Controller(direction=float(np.sign(first_reaction)), needs_no_set_point=_is_pid_of(present_u, lagged_y))
