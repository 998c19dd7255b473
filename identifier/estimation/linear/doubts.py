"""What a linear model's errors can show: an idle input, an output that leads its input, and a changing gain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.input_effect import Effect, adds_effect, has_effect
from identifier.estimation.linear.criterion import Criterion
from identifier.estimation.linear.descent import NUDGE, Coordinates, Delays, best_of, refine
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal
from identifier.estimation.linear.search import own_part
from identifier.estimation.linear.starts import correlated_lags
from identifier.estimation.regression import project, unexplained
from identifier.estimation.uncertainty import covariance

LEAST_LEAD = 1.1  # samples. Up to one is an input that changed between two samples and was logged at the second
_CLEARLY_BETTER = 6.0  # in chi-square
_AT_ONCE = 0.5  # of a step response's peak
_DIED_AWAY = 0.3
_GAIN_RATIO = 1.2  # between the ends of the range; less is not worth a warning
_STANDARD_ERRORS = 4.0
_ERROR_EXPLAINED = 0.15  # of the errors' variance


def sensitivities(data: Data, model: LinearModel, weights: Floats) -> Floats:
    """The free run's derivatives by the searched figures and then the weights; of shape (figures, samples)."""
    coordinates = Coordinates(model)
    rows = model.rows(data)
    simulated = weights @ rows
    nudges = NUDGE * np.eye(len(coordinates.point))
    slopes = [(weights @ coordinates.at(coordinates.point + each).rows(data) - simulated) / NUDGE for each in nudges]
    return np.vstack([*slopes, rows])


def effects_of(data: Data, model: LinearModel) -> list[bool]:
    """For each input, whether it explains anything. A step before the first sample cannot be put to the test."""
    coefficients, simulated = model.free_run(data)
    shares = model.shares(data, coefficients.numerators)
    unforced = [simulated - shares.sum(axis=0)] if model.start == "moving" else []
    effects = []
    for which, (branch, numerator) in enumerate(zip(model.branches, coefficients.numerators, strict=True)):
        alone = LinearModel((branch,), model.start if model.start == "off" else "rest")
        own = replace(data, inputs=(data.inputs[which],), off_levels=(data.off_levels[which],))
        effects.append(Effect(shares[which], sensitivities(own, alone, np.r_[numerator, 0.0])[:-1]))
    together = Effect(shares.sum(axis=0), np.vstack([effect.slopes for effect in effects]), len(effects))
    is_testable = [np.any((u.knots > data.times[0]) & (u.knots < data.times[-1])) for u in data.inputs]
    if all(is_testable) and not has_effect(data.times, data.y, together, unforced):
        return [False] * len(effects)
    if len(effects) == 1:
        return [True]
    return [
        not is_testable[which]
        or adds_effect(data.times, data.y, effect, [*np.delete(shares, which, axis=0), *unforced])
        for which, effect in enumerate(effects)
    ]


def leading_model(data: Data, model: LinearModel, which: int) -> LinearModel | None:
    """A model in which the output moves before an input does, if that fits clearly better than `model`."""
    branch = model.branches[which]
    delays = Delays(-data.span / 4, max(each.delay for each in model.branches) + 1)
    starts = correlated_lags(data.inputs[which], data.times, own_part(data, model, which), Delays(delays.shortest, 0))
    starts = [*starts[:2], branch._replace(delay=-2.0), branch._replace(delay=starts[0].delay)]
    best = best_of(refine(data, model.with_branch(which, start), delays, 15) for start in starts)
    if best.model.branches[which].delay > -LEAST_LEAD:
        return None
    # A lead of up to a sample is ordinary, so that is what the longer one has to beat.
    usual = refine(data, model, Delays(-1.0, delays.longest), 15)
    criterion = Criterion.on(data, best_of([usual, best]))
    return best.model if criterion.score(best) < criterion.score(usual) - _CLEARLY_BETTER else None


def is_like_inverse_controller(branch: Branch, numerator: Floats) -> bool:
    """Whether the step response comes within a sample, as a P controller's inverse does, or dies away, as a PI's."""
    step = Signal(np.zeros(1), np.ones(1), np.zeros(1), 0.0)
    response = np.abs(numerator @ branch._replace(delay=0.0).rows(step, np.geomspace(1, 1000, 100)))
    return bool(response[0] > _AT_ONCE * response.max() or response[-1] < _DIED_AWAY * response.max())


class GainChange(NamedTuple):
    """The gain at a low and at a high input, as multiples of the linear model's."""

    low_input: float
    high_input: float
    low_gain: float
    high_gain: float


def gain_change(data: Data, model: LinearModel, which: int) -> GainChange | None:
    """Whether the errors follow the square of an input, before the lag or after it, as a curved characteristic's do."""
    u = data.input(which, model.start)
    levels = np.r_[u.before, u.values]
    low, high = np.quantile(levels, [0.02, 0.98]) if len(levels) > 100 else (levels.min(), levels.max())
    if not np.any(np.abs(levels - (low + high) / 2) < 0.4 * (high - low)):  # a line goes through any two levels
        return None
    weights, errors = model.solve(data)
    branch = model.branches[which]
    numerator = model.named(weights).numerators[which]
    squared = Signal(u.knots, u.values**2, u.slopes * (2 * u.values + u.slopes), u.before**2)
    response = numerator @ branch.rows(u, data.times)
    curves = [(numerator @ branch.rows(squared, data.times), low, high)]
    if not branch.integrators and numerator[0]:
        reached = np.quantile(response / numerator[0], [0.02, 0.98]).clip(low, high)
        curves.append((response**2 / numerator[0], *reached))
    linear = sensitivities(data, model, weights)
    curve, low, high = min(curves, key=lambda each: unexplained(np.vstack([linear, each[0]]), errors).var())
    rows = np.vstack([curve, linear])
    changes = project(rows, errors)
    left = errors - changes @ rows
    bend = changes[0]
    is_clear = abs(bend) > _STANDARD_ERRORS * np.sqrt(covariance(rows, left)[0, 0])
    middle = 1 + project(np.vstack([response, curve, model.rows_without_input(data)]), errors)[0]
    gains = middle + 2 * bend * np.array([low, high])
    is_large = np.ptp(gains) > (_GAIN_RATIO - 1) * np.abs(gains).min()
    if is_clear and is_large and left.var() < (1 - _ERROR_EXPLAINED) * errors.var():
        return GainChange(low, high, *gains)
    return None
