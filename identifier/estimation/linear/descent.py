"""Moving a linear model's poles, dead times and noise model to the nearest minimum of its errors.

This is variable projection: at each trial, least squares gives the coefficients that the output is linear in.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.estimation.linear.model import Branch, Data, LinearModel

DIFFERENCE_STEP = 1e-5  # for derivatives: the figures are of about unit size, and rounding would spoil a smaller one
FASTEST = 20.0  # per sample: a faster pole cannot be told from dead time
_LONGEST_LAG = 100.0  # times the record's length: a longer lag cannot be told from an integrator
_LEAST_DAMPING = 2e-3  # such a pair rings for hundreds of periods
_MOST_DAMPING = 1e3  # such a pair is two lags that are millions of times apart
_DELAY_SCALE = 0.1  # of the longest lag: a large change of the dead time, unless a sample is longer
_RELATIVE_GAIN = 1e-7  # a fit ends once its cost can fall by no more than this share
_EXACT_LOSS = 1e-24  # a smaller mean square is rounding
_EFFORT = 40  # trial steps of a fit; most converge sooner


class Fitted(NamedTuple):
    """A model with the mean square of its errors."""

    model: LinearModel
    loss: float


class Delays(NamedTuple):
    """Where the dead times may lie, in samples. A negative one is an output that leads its input."""

    shortest: float
    longest: float


class _Limits(NamedTuple):
    """Of one searched figure. `scale` is the size of a large change."""

    low: float
    high: float
    scale: float = 1.0


def best_of(fits: Iterable[Fitted]) -> Fitted:
    """The one with the smallest errors."""
    return min(fits, key=lambda each: each.loss)


class Coordinates:
    """A model's searched figures as one vector: the shape and the dead time of some branches, then the noise model."""

    def __init__(self, model: LinearModel, moved: Sequence[int] | None = None, with_delays: bool = True) -> None:
        """`moved` has the indices of those branches, and None means all. `point` is the vector of `model` itself."""
        self._model = model
        self._moved = range(len(model.branches)) if moved is None else moved
        self._with_delays = with_delays
        parts = [self._figures(model.branches[which]) for which in self._moved]
        self.point = np.concatenate([*parts, model.noise])

    def _figures(self, branch: Branch) -> Floats:
        return np.append(branch.shape, branch.delay) if self._with_delays else branch.shape

    def at(self, point: Floats) -> LinearModel:
        """The model at another point."""
        model = self._model
        remaining = point
        for which in self._moved:
            branch = model.branches[which]
            shape, remaining = np.split(remaining, [len(branch.shape)])
            branch = branch._replace(shape=shape)
            if self._with_delays:
                branch = branch._replace(delay=float(remaining[0]))
                remaining = remaining[1:]
            model = model.with_branch(which, branch)
        return model._replace(noise=remaining)

    def domain(self, data: Data, delays: Delays) -> Domain:
        """Stable poles that the record can show, and dead times within their limits."""
        rate = _Limits(-math.log(_LONGEST_LAG * data.span), math.log(FASTEST))
        damping = _Limits(np.log(_LEAST_DAMPING), np.log(_MOST_DAMPING))
        spacing = float(np.median(np.diff(data.times)))
        limits = []
        for which in self._moved:
            branch = self._model.branches[which]
            pairs, left_over = divmod(len(branch.shape), 2)
            limits += [rate, damping] * pairs + [rate] * left_over
            if self._with_delays:
                delay_scale = max(_DELAY_SCALE * branch.longest_lag, spacing)
                limits.append(_Limits(delays.shortest, delays.longest, delay_scale))
        limits += [_Limits(-math.inf, math.inf)] * len(self._model.noise)
        low, high, scale = np.transpose(limits)
        return Domain.between(low, high, scale)


def refine(
    data: Data,
    model: LinearModel,
    delays: Delays | None,
    effort: int = _EFFORT,
    moved: Sequence[int] | None = None,
) -> Fitted:
    """Minimise the errors over all the branches, or the `moved` ones, in at most `effort` trial steps.

    With no `delays` the dead times are held.
    """
    delays = delays or Delays(0.0, 0.0)
    coordinates = Coordinates(model, moved, with_delays=delays.longest > delays.shortest)
    if not len(coordinates.point):
        return Fitted(model, model.loss(data))

    def misfit(point: Floats) -> Misfit:
        errors = coordinates.at(point).errors(data)

        def jacobian() -> Floats:
            steps = DIFFERENCE_STEP * np.eye(len(point))
            differences = [errors - coordinates.at(point + step).errors(data) for step in steps]
            return np.transpose(differences) / DIFFERENCE_STEP

        return Misfit(errors, jacobian)

    count = len(data.y) - len(model.noise)
    found = minimise(
        misfit,
        start=coordinates.point,
        domain=coordinates.domain(data, delays),
        evaluations=effort,
        precision=_RELATIVE_GAIN * count,
        floor=_EXACT_LOSS * count,
    )
    return Fitted(coordinates.at(found.point), found.cost / count)


def refine_across_samples(data: Data, model: LinearModel, delays: Delays, effort: int = _EFFORT) -> Fitted:
    """Refine; and again with each dead time in the middle of the sample before, and of the sample after.

    With a held input the error has a kink at each whole sample of delay, and often a minimum on either side.
    """
    best = refine(data, model, delays, effort)
    for which in range(len(model.branches)):
        branch = best.model.branches[which]
        middle = math.floor(branch.delay) + 0.5
        fits = [best]
        for delay in (middle - 1, middle + 1):
            if delays.shortest < delay < delays.longest:
                start = best.model.with_branch(which, branch._replace(delay=delay))
                fits.append(refine(data, start, delays, effort))
        best = best_of(fits)
    return best
