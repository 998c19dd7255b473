"""Whether an input was set by a controller that watches the output."""

from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.regression import lagged, project, unexplained

_LAGS = 4  # enough for a filtered PID controller
_FEWEST_SAMPLES = 60
_MOST_SAMPLES = 20_000
_LIVELY = 0.5  # of the samples: an input that changes in fewer is a schedule or a switch, which does no such harm
_TELLING = 0.6  # y must shrink the errors of predicting u to this share
_ROUNDS = 12
_LAW_EXPLAINS = 0.9  # of u's variance


class Controller(NamedTuple):
    """`direction` is the sign with which u first follows y. It `needs_no_set_point` if y alone gives u."""

    direction: float
    needs_no_set_point: bool


def _robust_fit(rows: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Weights and errors that are not moved by a few large errors, such as a set point's steps make."""
    trust = np.ones(len(target))
    for _ in range(_ROUNDS):
        weights = project(rows * trust, target * trust)
        errors = target - weights @ rows
        trust = 1 / np.sqrt(1 + (errors / (3 * np.median(np.abs(errors)) + 1e-12)) ** 2)
    return weights, errors


def controller_between(u: Floats, y: Floats) -> Controller | None:
    """Under feedback, what is new in u at each sample comes from y's latest samples (a test of Granger's kind)."""
    known = np.flatnonzero(np.isfinite(y))[:_MOST_SAMPLES]
    if len(known) < _FEWEST_SAMPLES or np.mean(np.diff(u[known]) != 0) < _LIVELY or not np.ptp(y[known]):
        return None
    u, y = ((each[known] - each[known].mean()) / each[known].std() for each in (u, y))
    inputs = lagged(u, _LAGS)
    outputs = lagged(y, _LAGS)
    own_past = np.vstack([inputs[1:], np.ones(inputs.shape[1])])
    news = _robust_fit(own_past, inputs[0])[1]
    weights, left = _robust_fit(np.vstack([outputs, own_past]), inputs[0])
    # Sines have no news: their errors keep their sign from sample to sample, and any related signal reduces them.
    is_random = np.mean(news[1:] * news[:-1] > 0) < 0.7
    if not is_random or np.median(np.abs(left)) >= _TELLING * np.median(np.abs(news)):
        return None
    first = weights[0] if abs(weights[0]) > 0.2 * abs(weights[1]) else weights[1]
    count = np.arange(inputs.shape[1])
    law = np.vstack([outputs, np.cumsum(outputs[0]), count, np.ones(len(count))])
    return Controller(float(np.sign(first)), bool(unexplained(law, inputs[0]).var() < 1 - _LAW_EXPLAINS))
