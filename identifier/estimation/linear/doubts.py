"""What a linear model's errors can show: an idle input, an output that leads its input, and a changing gain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.input_effect import Effect, adds_effect, has_effect
from identifier.estimation.linear.criterion import DECISIVE, Criterion
from identifier.estimation.linear.descent import DIFFERENCE_STEP, Coordinates, Delays, best_of, refine
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal
from identifier.estimation.linear.search import own_part
from identifier.estimation.linear.starts import correlated_lags
from identifier.estimation.regression import project, unexplained
from identifier.estimation.uncertainty import covariance

# An output that leads its input.
LEAST_LEAD = 1.1  # samples. Up to one is an input that changed between two samples and was logged at the second
_LONGEST_LEAD = 0.25  # of the record, so that most of y still has its input in the log
_SHORT_LEAD = 2.0  # samples: a starting value just beyond what is ordinary
_LEAD_EFFORT = 15  # trial steps of each fit; a lead that is found is searched again in full

# The step response of a controller's inverse.
_STEP_TIMES = np.geomspace(1, 1000, 100)  # samples, from the first to when most lags have settled
_AT_ONCE = 0.5  # of its peak, reached by the first of them
_DIED_AWAY = 0.3  # of its peak, left at the last

# A changing gain.
_RANGE = (0.02, 0.98)  # the quantiles that bound a signal's range, so that a few outliers do not
_MANY_LEVELS = 100  # with no more than these, each level counts towards the range
_MIDDLE = 0.4  # of the range, on either side of its centre: some level must lie there to show a curve
_GAIN_RATIO = 1.2  # between the ends of the range; less is not worth a warning
_STANDARD_ERRORS = 4.0  # by which the curvature must differ from zero, which chance seldom does
_ERROR_EXPLAINED = 0.15  # of the errors' variance; if the curve explains less, the model's main fault is another


def sensitivities(data: Data, model: LinearModel, weights: Floats) -> Floats:
    """The free run's derivatives by the searched figures and then the weights; of shape (figures, samples)."""
    coordinates = Coordinates(model)
    rows = model.rows(data)
    simulated = weights @ rows
    derivatives = []
    for step in DIFFERENCE_STEP * np.eye(len(coordinates.point)):
        moved = weights @ coordinates.at(coordinates.point + step).rows(data)
        derivatives.append((moved - simulated) / DIFFERENCE_STEP)
    return np.vstack([*derivatives, rows])


def _branch_sensitivities(data: Data, model: LinearModel, which: int, numerator: Floats) -> Floats:
    """The derivatives of what one input adds to the output, by its branch's figures and its numerator."""
    alone = LinearModel((model.branches[which],), start="off" if model.start == "off" else "rest")
    own_data = replace(data, inputs=(data.inputs[which],), off_levels=(data.off_levels[which],))
    weights = np.r_[numerator, 0.0]  # the last is the offset, which the input does not add
    return sensitivities(own_data, alone, weights)[:-1]


def _changes_within(u: Signal, times: Floats) -> bool:
    return bool(np.any((u.knots > times[0]) & (u.knots < times[-1])))


def effects_of(data: Data, model: LinearModel) -> list[bool]:
    """For each input, whether it explains anything. A step before the first sample cannot be put to the test."""
    coefficients, simulated = model.free_run(data)
    shares = model.shares(data, coefficients.numerators)
    forced = shares.sum(axis=0)
    unforced = [simulated - forced] if model.start == "moving" else []
    effects = [
        Effect(shares[which], _branch_sensitivities(data, model, which, numerator))
        for which, numerator in enumerate(coefficients.numerators)
    ]
    together = Effect(forced, np.vstack([effect.slopes for effect in effects]), inputs=len(effects))
    is_testable = [_changes_within(u, data.times) for u in data.inputs]
    if all(is_testable) and not has_effect(data.times, data.y, together, unforced):
        return [False] * len(effects)
    if len(effects) == 1:
        return [True]

    def adds_to_the_others(which: int) -> bool:
        others = [*np.delete(shares, which, axis=0), *unforced]
        return adds_effect(data.times, data.y, effects[which], others)

    return [not is_testable[which] or adds_to_the_others(which) for which in range(len(effects))]


def leading_model(data: Data, model: LinearModel, which: int) -> LinearModel | None:
    """A model in which the output moves before an input does, if that fits clearly better than `model`."""
    branch = model.branches[which]
    delays = Delays(shortest=-_LONGEST_LEAD * data.span, longest=model.longest_delay + 1)
    leads_only = delays._replace(longest=0)
    correlated = correlated_lags(data.inputs[which], data.times, own_part(data, model, which), leads_only)
    starts = [*correlated[:2], branch._replace(delay=-_SHORT_LEAD), branch._replace(delay=correlated[0].delay)]
    best = best_of(refine(data, model.with_branch(which, start), delays, _LEAD_EFFORT) for start in starts)
    if best.model.branches[which].delay > -LEAST_LEAD:
        return None
    # A lead of up to a sample is ordinary, so that is what the longer one has to beat.
    ordinary = refine(data, model, delays._replace(shortest=-1.0), _LEAD_EFFORT)
    criterion = Criterion.on(data, best_of([ordinary, best]))
    return best.model if criterion.score(best) < criterion.score(ordinary) - DECISIVE else None


def is_like_inverse_controller(branch: Branch, numerator: Floats) -> bool:
    """Whether the step response comes within a sample, as a P controller's inverse does, or dies away, as a PI's."""
    unit_step = Signal(knots=np.zeros(1), values=np.ones(1), slopes=np.zeros(1), before=0.0)
    undelayed = branch._replace(delay=0.0)
    response = np.abs(numerator @ undelayed.rows(unit_step, _STEP_TIMES))
    peak = response.max()
    return bool(response[0] > _AT_ONCE * peak or response[-1] < _DIED_AWAY * peak)


class GainChange(NamedTuple):
    """The gain at a low and at a high input, as multiples of the linear model's."""

    low_input: float
    high_input: float
    low_gain: float
    high_gain: float


class _Square(NamedTuple):
    """What a square adds to the output, and the range of inputs over which the record shows it."""

    response: Floats
    low: float
    high: float


def _range_with_a_middle(u: Signal) -> tuple[float, float] | None:
    """An input's lowest and highest level; None if it has none between, since a line goes through any two."""
    levels = np.r_[u.before, u.values]
    if len(levels) > _MANY_LEVELS:
        low, high = np.quantile(levels, _RANGE)
    else:
        low = levels.min()
        high = levels.max()
    is_in_middle = np.abs(levels - (low + high) / 2) < _MIDDLE * (high - low)
    return (low, high) if is_in_middle.any() else None


def _squared(u: Signal) -> Signal:
    """u^2, with each piece as its chord over one sample."""
    return Signal(u.knots, values=u.values**2, slopes=u.slopes * (2 * u.values + u.slopes), before=u.before**2)


def _gains_at_ends(square: _Square, response: Floats, errors: Floats, without_input: Floats, bend: float) -> Floats:
    """The slope of (1 + a) u + `bend` u^2 at both ends of the range, where a is fitted to the errors."""
    rows = np.vstack([response, square.response, without_input])
    gain_at_zero = 1 + project(rows, errors)[0]
    return gain_at_zero + 2 * bend * np.array([square.low, square.high])


def gain_change(data: Data, model: LinearModel, which: int) -> GainChange | None:
    """Whether the errors follow the square of an input, before the lag or after it, as a curved characteristic's do."""
    u = data.input(which, model.start)
    input_range = _range_with_a_middle(u)
    if input_range is None:
        return None
    low, high = input_range
    weights, errors = model.solve(data)
    branch = model.branches[which]
    numerator = model.named(weights).numerators[which]
    gain = numerator[0]
    response = numerator @ branch.rows(u, data.times)

    squares = [_Square(numerator @ branch.rows(_squared(u), data.times), low, high)]
    if not branch.integrators and gain:  # after the lag, which may not reach the ends of the input's range
        lowest, highest = np.quantile(response / gain, _RANGE).clip(low, high)
        squares.append(_Square(response**2 / gain, lowest, highest))
    linear = sensitivities(data, model, weights)
    square = min(squares, key=lambda each: unexplained(np.vstack([linear, each.response]), errors).var())

    # The square must explain what no change of the linear model's own figures can.
    rows = np.vstack([square.response, linear])
    coefficients = project(rows, errors)
    residual = errors - coefficients @ rows
    bend = coefficients[0]
    bend_stderr = np.sqrt(covariance(rows, residual)[0, 0])
    gains = _gains_at_ends(square, response, errors, without_input=model.rows_without_input(data), bend=bend)
    is_clear = abs(bend) > _STANDARD_ERRORS * bend_stderr
    is_large = np.ptp(gains) > (_GAIN_RATIO - 1) * np.abs(gains).min()
    explains_errors = residual.var() < (1 - _ERROR_EXPLAINED) * errors.var()
    if is_clear and is_large and explains_errors:
        return GainChange(low_input=square.low, high_input=square.high, low_gain=gains[0], high_gain=gains[1])
    return None
