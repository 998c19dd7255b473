"""The one minimiser of output error: Levenberg-Marquardt within bounds.

SciPy's `least_squares` cannot be paused and taken up again, and spends longer on an iteration than a simulation takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from identifier.arrays import Floats

FIRST_DAMPING = 1e-2
CLOSE_DAMPING = 1e-5  # for a start that is believed to be near its minimum
_LEAST_DAMPING = 1e-13
_STALLED = 1e5  # a damping at which steps are too short to matter
_LARGEST_RATIO = 2.3  # a step multiplies an unknown by at most about ten
_KNEE = 0.02  # of its scale; a smaller unknown steps by differences, so that it can pass through zero


class Misfit(NamedTuple):
    """Measured less simulated values, and a function that gives the derivatives of the simulated ones.

    That has the shape (samples, unknowns). It is called at most once, before the next evaluation.
    """

    residual: Floats
    jacobian: Callable[[], Floats]


Objective = Callable[[Floats], Misfit | None]  # None where the model cannot be simulated


class Domain(NamedTuple):
    """Where the unknowns may lie, and how they move. One with equal bounds is held.

    `scale` is the size of a large change. An unknown steps by a ratio, as if its logarithm were fitted, while its
    relative change is under `by_ratio`; that straightens the valleys that products and quotients make.
    """

    low: Floats
    high: Floats
    scale: Floats
    by_ratio: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats, scale: Floats) -> "Domain":
        """Unknowns that all step by differences."""
        return cls(low, high, scale, np.zeros(len(scale)))

    @classmethod
    def unbounded(cls, scale: Floats) -> "Domain":
        """The same, with no bounds."""
        return cls.between(np.full(len(scale), -np.inf), np.full(len(scale), np.inf), scale)

    def joined(self, other: "Domain") -> "Domain":
        """These unknowns, then those."""
        return Domain(*map(np.concatenate, zip(self, other, strict=True)))

    def holding(self, indices: list[int], point: Floats) -> "Domain":
        """The domain in which some unknowns stay as they are at `point`."""
        low = self.low.copy()
        high = self.high.copy()
        low[indices] = high[indices] = point[indices]
        return self._replace(low=low, high=high)

    def moved(self, point: Floats, change: Floats) -> Floats:
        """The point after a step."""
        size = np.abs(point)
        by_ratio = (size > _KNEE * self.scale) & (np.abs(change) / self.by_ratio.clip(1e-100) < size)
        ratio = (change / np.where(by_ratio, point, np.inf)).clip(-_LARGEST_RATIO, _LARGEST_RATIO)
        return np.where(by_ratio, point * np.exp(ratio), point + change).clip(self.low, self.high)


class Minimum(NamedTuple):
    """Where a descent stands. To go on, start another from its `point` with its `damping`."""

    point: Floats
    cost: float  # the sum of the squared residuals; infinite if even the start could not be simulated
    promise: float  # the cost that the linearised model expects at its own minimum
    damping: float
    converged: bool


class _Quadratic:
    """The Gauss-Newton model of the cost about a point, in the unknowns that are free to move."""

    def __init__(self, misfit: Misfit, point: Floats, domain: Domain) -> None:
        jacobian = misfit.jacobian()
        gradient = misfit.residual @ jacobian
        is_blocked = np.where(gradient > 0, point >= domain.high, point <= domain.low)
        self.units = np.where(is_blocked, 0.0, np.maximum(domain.scale, np.abs(point) * (domain.by_ratio > 0)))
        self.gradient = gradient * self.units
        self.gram = (jacobian.T @ jacobian) * self.units * self.units[:, None]
        self.cost = float(misfit.residual @ misfit.residual)
        self.is_finite = math.isfinite(self.gram.sum())
        # Marquardt's scaling, plus a term that keeps an unknown with little effect from running away.
        self._weights = np.diag(self.gram.diagonal() + (self.cost + 1e-300))

    def step(self, damping: float) -> tuple[Floats, float]:
        """A change of the unknowns, and the fall in the cost that it promises."""
        _, change, failure = dposv(self.gram + damping * self._weights, self.gradient)
        if failure:
            return self.step(100 * damping)
        return change * self.units, float(change @ (2 * self.gradient - self.gram @ change))


def _damping_factor(agreement: float) -> float:
    """By how much to change the damping after a step that gained this share of what it promised."""
    if abs(agreement - 1) < 0.02:  # as good as linear, as along the narrow valley of a gain and an offset
        return 0.003
    if agreement > 0.75:
        return 0.1
    return 0.5 if agreement > 0.25 else 2.0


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
    """Descend until the cost can fall by less than `precision` times a mean squared residual, plus `floor`.

    At a precision of 0.01 the point is within a tenth of a standard error of the minimum.

    >>> t = np.linspace(0, 1, 9)
    >>> def decay(rate):
    ...     return Misfit(np.exp(-3 * t) - np.exp(-rate * t), lambda: (-t * np.exp(-rate * t))[:, None])
    >>> minimise(decay, np.ones(1), Domain.unbounded(np.ones(1)), 20).point.round(6)
    array([3.])
    """
    point = start.clip(domain.low, domain.high)
    misfit = objective(point)
    if misfit is None or not (model := _Quadratic(misfit, point, domain)).is_finite or not model.cost < math.inf:
        return Minimum(point, math.inf, math.inf, damping, True)
    share = precision / len(misfit.residual)
    gain_left = model.step(_LEAST_DAMPING)[1]
    growth = 4.0
    for _ in range(evaluations):
        negligible = share * model.cost + floor
        if gain_left <= negligible:
            break
        change, promised = model.step(damping)
        trial = domain.moved(point, change)
        misfit = objective(trial)
        gained = model.cost - float(misfit.residual @ misfit.residual) if misfit else -math.inf
        if misfit and gained > 0 and (better := _Quadratic(misfit, trial, domain)).is_finite:
            point = trial
            model = better
            gain_left = model.step(_LEAST_DAMPING)[1]
            damping = max(damping * _damping_factor(gained / max(promised, 1e-300)), _LEAST_DAMPING)
            growth = 4.0
        elif promised <= negligible or damping > _STALLED:  # what is left is below the simulation's own error
            return Minimum(point, model.cost, model.cost, damping, True)
        else:
            damping *= growth
            growth *= 3
    return Minimum(point, model.cost, model.cost - gain_left, damping, gain_left <= share * model.cost + floor)
