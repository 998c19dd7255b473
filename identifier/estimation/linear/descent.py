"""Moving a linear model's poles, dead times and noise model to the nearest minimum of its errors."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.estimation.linear.model import Branch, Data, LinearModel

NUDGE = 1e-5  # for derivatives by differences
FASTEST = 20.0  # per sample: a faster pole cannot be told from dead time
_LONGEST_LAG = 100.0  # times the record's length
_DAMPINGS = (2e-3, 1e3)
_RELATIVE_GAIN = 1e-7  # a fit ends once its cost can fall by no more than this share


class Fitted(NamedTuple):
    """A model with the mean square of its errors."""

    model: LinearModel
    loss: float


class Delays(NamedTuple):
    """Where the dead times may lie, in samples. A negative one is an output that leads its input."""

    shortest: float
    longest: float


def best_of(fits: Iterable[Fitted]) -> Fitted:
    """The one with the smallest errors."""
    return min(fits, key=lambda each: each.loss)


class Coordinates:
    """A model's searched figures as one vector: the shape and the dead time of some branches, then the noise model."""

    def __init__(self, model: LinearModel, moved: Sequence[int] | None = None, with_delays: bool = True) -> None:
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
        for which in self._moved:
            branch = model.branches[which]
            shape, point = np.split(point, [len(branch.shape)])
            branch = branch._replace(shape=shape)
            if self._with_delays:
                branch = branch._replace(delay=float(point[0]))
                point = point[1:]
            model = model.with_branch(which, branch)
        return model._replace(noise=point)

    def domain(self, data: Data, delays: Delays) -> Domain:
        """Stable poles that the record can show, and dead times within their limits."""
        rate = (-math.log(_LONGEST_LAG * data.span), math.log(FASTEST), 1.0)
        damping = (*np.log(_DAMPINGS), 1.0)
        spacing = float(np.median(np.diff(data.times)))
        limits = []
        for branch in (self._model.branches[which] for which in self._moved):
            pairs, lone = divmod(len(branch.shape), 2)
            limits += [rate, damping] * pairs + [rate] * lone
            if self._with_delays:
                limits.append((*delays, max(0.1 * branch.longest_lag, spacing)))
        limits += [(-math.inf, math.inf, 1.0)] * len(self._model.noise)
        low, high, scale = np.transpose(limits)
        return Domain.between(low, high, scale)


def refine(
    data: Data,
    model: LinearModel,
    delays: Delays | None,
    effort: int = 40,
    moved: Sequence[int] | None = None,
) -> Fitted:
    """Minimise the errors over all the branches, or the `moved` ones. With no `delays` the dead times are held."""
    delays = delays or Delays(0.0, 0.0)
    coordinates = Coordinates(model, moved, with_delays=delays.longest > delays.shortest)
    if not len(coordinates.point):
        return Fitted(model, model.loss(data))

    def misfit(point: Floats) -> Misfit:
        errors = coordinates.at(point).errors(data)

        def jacobian() -> Floats:
            nudges = NUDGE * np.eye(len(point))
            return np.transpose([errors - coordinates.at(point + nudge).errors(data) for nudge in nudges]) / NUDGE

        return Misfit(errors, jacobian)

    count = len(data.y) - len(model.noise)
    domain = coordinates.domain(data, delays)
    found = minimise(misfit, coordinates.point, domain, effort, _RELATIVE_GAIN * count, floor=1e-24 * count)
    return Fitted(coordinates.at(found.point), found.cost / count)


def refine_across_samples(
    data: Data, model: LinearModel, delays: Delays, effort: int = 40, moved: Sequence[int] | None = None
) -> Fitted:
    """With a held input the error has a kink at each whole sample of delay, and often a minimum on either side."""
    best = refine(data, model, delays, effort, moved)
    for which in range(len(model.branches)) if moved is None else moved:
        branch = best.model.branches[which]
        neighbours = [math.floor(branch.delay) + side for side in (-0.5, 1.5)]
        starts = [
            best.model.with_branch(which, branch._replace(delay=delay))
            for delay in neighbours
            if delays.shortest < delay < delays.longest
        ]
        best = best_of([best, *(refine(data, start, delays, effort, moved) for start in starts)])
    return best
