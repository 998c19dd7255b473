"""The cost against each delay."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import Finisher, Found
from identifier.estimation.output_error import Solution
from identifier.estimation.standings import AS_GOOD
from identifier.estimation.starts import Start

_ACROSS = 19  # points across a delay's range
_NEAR = np.array([-1, -0.5, -0.2, 0.2, 0.5, 1])  # and beside the estimate, in time scales
_EVALUATIONS = 5
_FOLLOWS = 0.6  # of the variance
_WIDEST = 3.0  # a parameter such as the v of L/v is moved by up to this factor, if it has no range


class Profile(NamedTuple):
    """The best fit of the other unknowns at each value of one parameter, in order."""

    parameter: int
    solutions: list[Solution]

    def minima(self) -> list[Solution]:
        """The points that are lower than both their neighbours."""
        costs = [math.inf, *(each.mean_square for each in self.solutions), math.inf]
        return [each for k, each in enumerate(self.solutions) if costs[k] > each.mean_square < costs[k + 2]]

    def floor(self) -> list[Solution]:
        """The points that fit about as well as the lowest."""
        lowest = min(self.solutions, key=lambda each: each.mean_square)
        highest = lowest.mean_square * (1 + AS_GOOD / lowest.objective.samples)
        return [each for each in self.solutions if each.mean_square <= highest]


def _refitted(descents: Descents, found: Found, others: Floats, index: int, value: float) -> Solution:
    template = found.solution.objective
    values = others.copy()
    values[index] = value
    stretches = [each.stretch for each in template.beginnings]
    finisher = Finisher(descents, stretches, Start(values, found.states), found.gains, fine=False)
    observed = finisher.observed() if any(each.first for each in template.beginnings) else None
    objective, point = observed or finisher.steady()
    return descents.descend(objective, point, _EVALUATIONS, 1.0, domain=objective.domain.holding([index], point))


def _grid(descents: Descents, index: int, estimate: float) -> Sequence[float]:
    task = descents.task
    if index in task.delays:
        across = np.linspace(task.low[index], task.high[index], _ACROSS)
        near = estimate + _NEAR * min(task.time_scale, across[1] - across[0])
        points = np.concatenate([across, near])
    else:
        points = estimate * np.geomspace(1 / _WIDEST, _WIDEST, _ACROSS - 1)
    return sorted(set(points.clip(task.low[index], task.high[index]).tolist()))


def _outwards(descents: Descents, found: Found, index: int, values: Sequence[float]) -> list[Solution]:
    """Each point starts from the best fit and, while that still follows the data, from its neighbour."""
    solutions: list[Solution] = []
    for value in values:
        origins = [found.solution, *(each for each in solutions[-1:] if each.mean_square < _FOLLOWS)]
        tries = [_refitted(descents, found, origin.values, index, value) for origin in origins]
        solutions.append(min(tries, key=lambda each: each.mean_square))
    return solutions


def delay_profiles(descents: Descents, found: Found) -> list[Profile]:
    """A profile of each parameter on which a delay depends, on the search's data."""
    profiles = []
    for index in descents.task.model.delay_parameters:
        estimate = float(found.solution.values[index])
        grid = _grid(descents, index, estimate)
        below = _outwards(descents, found, index, [value for value in grid[::-1] if value < estimate])
        above = _outwards(descents, found, index, [value for value in grid if value > estimate])
        profiles.append(Profile(index, [*below[::-1], found.solution, *above]))
    return profiles
