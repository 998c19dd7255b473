"""The one minimiser of output error: Levenberg-Marquardt within bounds.

SciPy's `least_squares` cannot be paused and taken up again, and spends longer on an iteration than a simulation takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from identifier.arrays import TINY, Floats

# The damping is relative to the diagonal of J'J. Near 0 a step is Gauss-Newton's; far above 1 it follows the gradient.
FIRST_DAMPING = 1e-2  # for a start that may be far from its minimum
CLOSE_DAMPING = 1e-5  # for a start that is believed to be near its minimum
MODERATE_DAMPING = 100 * CLOSE_DAMPING  # for a guess, or the minimum of a related objective
_LEAST_DAMPING = 1e-13  # a few hundred roundings, so that a singular J'J can still be factorised
_STALLED_DAMPING = 1e5  # steps are then too short to matter
_DAMPING_GROWTH_IF_SINGULAR = 100  # large, so that few factorisations are wasted
_FIRST_DAMPING_GROWTH = 4.0  # the factor on the damping after one rejected step
_GROWTH_ACCELERATION = 3  # on that factor after each further one, since each rejection wastes a simulation

# The gain ratio of a step is the fall in the cost over the predicted fall. The thresholds are a trust region's usual.
_GOOD_GAIN_RATIO = 0.75
_POOR_GAIN_RATIO = 0.25
_LINEAR_TOLERANCE = 0.02  # a gain ratio this near to 1 shows that the residual is as good as linear
_DAMPING_CUT_IF_LINEAR = 0.003  # deep, to cross a narrow valley such as that of a gain and an offset in a few steps
_DAMPING_CUT_IF_GOOD = 0.1  # Marquardt's factor of ten

_LARGEST_LOG_STEP = 2.3  # a step multiplies an unknown by at most about ten
_NEAR_ZERO = 0.02  # of its scale; a smaller unknown steps by differences, so that it can pass through zero
_LEAST_BY_RATIO = 1e-100  # stands in for 0 as a divisor, with room left so that the quotient does not overflow


class Misfit(NamedTuple):
    """An objective's value at a point. The Jacobian is asked for at most once, before the next evaluation."""

    residual: Floats  # (samples,): measured less simulated
    jacobian: Callable[[], Floats]  # (samples, unknowns): the derivatives of the simulated values


Objective = Callable[[Floats], Misfit | None]  # None where the model cannot be simulated


class Domain(NamedTuple):
    """Where the unknowns may lie, and how they move. Each field has an entry for each unknown.

    An unknown steps by a ratio, as if its logarithm were fitted, while its relative change is under `by_ratio`. That
    straightens the valleys that products and quotients of unknowns make in the cost.
    """

    low: Floats
    high: Floats  # an unknown with equal bounds is held
    scale: Floats  # the size of a large change
    by_ratio: Floats  # 0 to step by differences always, and infinite to step by ratios wherever that is possible

    @classmethod
    def between(cls, low: Floats, high: Floats, scale: Floats) -> "Domain":
        """Bounded unknowns that all step by differences."""
        return cls(low, high, scale, by_ratio=np.zeros(len(scale)))

    @classmethod
    def unbounded(cls, scale: Floats) -> "Domain":
        """Unbounded unknowns that all step by differences."""
        infinity = np.full(len(scale), np.inf)
        return cls.between(-infinity, infinity, scale)

    def joined(self, other: "Domain") -> "Domain":
        """The domain of these unknowns followed by the other's."""
        return Domain(
            low=np.concatenate([self.low, other.low]),
            high=np.concatenate([self.high, other.high]),
            scale=np.concatenate([self.scale, other.scale]),
            by_ratio=np.concatenate([self.by_ratio, other.by_ratio]),
        )

    def holding(self, indices: list[int], point: Floats) -> "Domain":
        """The domain in which some unknowns stay as they are at `point`."""
        low = self.low.copy()
        high = self.high.copy()
        low[indices] = high[indices] = point[indices]
        return self._replace(low=low, high=high)

    def moved(self, point: Floats, change: Floats) -> Floats:
        """The point after a step: p exp(change / p) by a ratio, or else p + change, within the bounds."""
        size = np.abs(point)
        is_clear_of_zero = size > _NEAR_ZERO * self.scale
        is_small_change = np.abs(change) / self.by_ratio.clip(_LEAST_BY_RATIO) < size
        steps_by_ratio = is_clear_of_zero & is_small_change
        log_step = change / np.where(steps_by_ratio, point, np.inf)
        ratio = np.exp(log_step.clip(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP))
        return np.where(steps_by_ratio, point * ratio, point + change).clip(self.low, self.high)


class Minimum(NamedTuple):
    """Where a descent stands. To go on, start another from its `point` with its `damping`."""

    point: Floats
    cost: float  # the sum of the squared residuals; infinite if even the start could not be simulated
    predicted_cost: float  # the cost that the linearised model predicts at its own minimum
    damping: float
    converged: bool


class _GaussNewton:
    """The quadratic model of the cost about a point, for a residual r with the Jacobian J:

        cost(point + units d) = |r|^2 - 2 g'd + d'H d,    g = (J units)' r,    H = (J units)' (J units)

    An unknown that the gradient pushes against its bound gets the unit 0, and so stays there.
    """

    def __init__(self, misfit: Misfit, point: Floats, domain: Domain) -> None:
        jacobian = misfit.jacobian()
        downhill = misfit.residual @ jacobian
        is_blocked = np.where(downhill > 0, point >= domain.high, point <= domain.low)
        own_sizes = np.where(domain.by_ratio > 0, np.abs(point), 0.0)
        self.units = np.where(is_blocked, 0.0, np.maximum(domain.scale, own_sizes))
        self.g = downhill * self.units
        self.H = (jacobian.T @ jacobian) * self.units * self.units[:, None]
        self.cost = float(misfit.residual @ misfit.residual)
        self.samples = len(misfit.residual)
        self.is_finite = math.isfinite(self.H.sum())
        # Marquardt's scaling, plus a term that keeps an unknown with little effect from running away.
        self.D = np.diag(self.H.diagonal() + (self.cost + TINY))

    def step(self, damping: float) -> tuple[Floats, float]:
        """Solve (H + damping D) d = g. Returns the change of the unknowns, and the predicted fall in the cost."""
        _, d, failure = dposv(self.H + damping * self.D, self.g)
        if failure:
            return self.step(_DAMPING_GROWTH_IF_SINGULAR * damping)
        predicted_fall = float(d @ (2 * self.g - self.H @ d))
        return d * self.units, predicted_fall

    def largest_fall(self) -> float:
        """The fall in the cost that an undamped step predicts."""
        _, predicted_fall = self.step(_LEAST_DAMPING)
        return predicted_fall


def _damping_factor(gain_ratio: float) -> float:
    """The factor on the damping after an accepted step."""
    if abs(gain_ratio - 1) < _LINEAR_TOLERANCE:
        return _DAMPING_CUT_IF_LINEAR
    if gain_ratio > _GOOD_GAIN_RATIO:
        return _DAMPING_CUT_IF_GOOD
    if gain_ratio > _POOR_GAIN_RATIO:
        return 0.5
    return 2.0


def _model_at(objective: Objective, point: Floats, domain: Domain, cost_to_beat: float) -> _GaussNewton | None:
    """The quadratic model about a point; None if the point cannot be simulated, or costs too much."""
    misfit = objective(point)
    if misfit is None or not misfit.residual @ misfit.residual < cost_to_beat:
        return None
    model = _GaussNewton(misfit, point, domain)
    return model if model.is_finite else None


@np.errstate(all="ignore")  # a trial that overflows is rejected like any other that is worse
def minimise(
    objective: Objective,
    start: Floats,
    domain: Domain,
    evaluations: int,
    precision: float = 0.01,
    damping: float = FIRST_DAMPING,
    floor: float = 0.0,
) -> Minimum:
    """Minimise the sum of the squared residuals, with at most `evaluations` trial steps.

    It has converged once the cost can fall by less than `precision` times a mean squared residual, plus `floor`. So
    `precision` is a chi-square, and at 0.01 the point is within a tenth of a standard error of the minimum.

    >>> t = np.linspace(0, 1, 9)
    >>> def decay(rate):
    ...     return Misfit(np.exp(-3 * t) - np.exp(-rate * t), lambda: (-t * np.exp(-rate * t))[:, None])
    >>> minimise(decay, np.ones(1), Domain.unbounded(np.ones(1)), 20).point.round(6)
    array([3.])
    """
    point = start.clip(domain.low, domain.high)
    model = _model_at(objective, point, domain, cost_to_beat=math.inf)
    if model is None:
        return Minimum(point, cost=math.inf, predicted_cost=math.inf, damping=damping, converged=True)
    relative_precision = precision / model.samples
    fall_left = model.largest_fall()
    growth = _FIRST_DAMPING_GROWTH
    for _ in range(evaluations):
        negligible = relative_precision * model.cost + floor
        if fall_left <= negligible:
            break
        change, predicted_fall = model.step(damping)
        trial = domain.moved(point, change)
        better = _model_at(objective, trial, domain, cost_to_beat=model.cost)
        if better is not None:
            gain_ratio = (model.cost - better.cost) / max(predicted_fall, TINY)
            damping = max(damping * _damping_factor(gain_ratio), _LEAST_DAMPING)
            growth = _FIRST_DAMPING_GROWTH
            point = trial
            model = better
            fall_left = model.largest_fall()
        elif predicted_fall <= negligible or damping > _STALLED_DAMPING:
            # What is left to gain is below the simulation's own error.
            return Minimum(point, cost=model.cost, predicted_cost=model.cost, damping=damping, converged=True)
        else:
            damping *= growth
            growth *= _GROWTH_ACCELERATION
    converged = fall_left <= relative_precision * model.cost + floor
    return Minimum(point, cost=model.cost, predicted_cost=model.cost - fall_left, damping=damping, converged=converged)
