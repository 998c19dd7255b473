"""The profile of the cost against each delay: the best fit of the other unknowns at each of its values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import SEARCH_PRECISION, Descents
from identifier.estimation.finishing import FinishedFit, Finisher
from identifier.estimation.output_error import Solution
from identifier.estimation.ranking import AS_GOOD
from identifier.estimation.starts import Start
from identifier.estimation.task import Task

_POINTS_ACROSS = 19  # a delay's range: enough to draw a curve, and each costs one or two descents
_POINTS_NEARBY = np.array([-1, -0.5, -0.2, 0.2, 0.5, 1])  # time scales from the estimate, to resolve its minimum
_EVALUATIONS = 5  # at each point; few, since it starts from a fit nearby
_USEFUL_NEIGHBOUR = 0.6  # a point that leaves more than this share of the variance is no start for the next
_WIDEST_FACTOR = 3.0  # a parameter such as the v of L/v is moved up and down by this factor, within its range


class Profile(NamedTuple):
    """The best fit of the other unknowns at each value of one parameter, in rising order of that value."""

    parameter: int
    solutions: list[Solution]

    def minima(self) -> list[Solution]:
        """The points that are lower than both their neighbours."""
        costs = [math.inf, *(solution.mean_square for solution in self.solutions), math.inf]
        return [
            solution
            for solution, before, after in zip(self.solutions, costs[:-2], costs[2:], strict=True)
            if solution.mean_square < min(before, after)
        ]

    def equally_good(self) -> list[Solution]:
        """The points that fit about as well as the lowest."""
        lowest = min(self.solutions, key=lambda solution: solution.mean_square)
        limit = lowest.mean_square * (1 + AS_GOOD / lowest.objective.samples)
        return [solution for solution in self.solutions if solution.mean_square <= limit]


def _refitted(descents: Descents, fit: FinishedFit, start_values: Floats, index: int, value: float) -> Solution:
    """A fit with the same kind of history, from `start_values`, and with the parameter `index` held at `value`."""
    fitted = fit.solution.objective
    values = start_values.copy()
    values[index] = value
    finisher = Finisher(descents, fitted.stretches, Start(values, fit.states), fit.gains, fine=False)
    with_history = finisher.observed() if fitted.uses_history else None
    objective, point = with_history or finisher.steady()
    domain = objective.domain.holding([index], point)
    return descents.descend(objective, point, _EVALUATIONS, SEARCH_PRECISION, domain=domain)


def _grid(task: Task, index: int, estimate: float) -> list[float]:
    """The values at which a parameter is profiled, rising."""
    low = task.low[index]
    high = task.high[index]
    if index in task.delays:
        across = np.linspace(low, high, _POINTS_ACROSS)
        spacing = across[1] - across[0]
        nearby = estimate + _POINTS_NEARBY * min(task.time_scale, spacing)
        points = np.concatenate([across, nearby])
    else:  # an even number of points, so that none repeats the estimate
        points = estimate * np.geomspace(1 / _WIDEST_FACTOR, _WIDEST_FACTOR, _POINTS_ACROSS - 1)
    return sorted(set(points.clip(low, high).tolist()))


def _outwards(descents: Descents, fit: FinishedFit, index: int, values: Sequence[float]) -> list[Solution]:
    """One side of a profile. Each point starts from the best fit and, while that follows the data, its neighbour."""
    solutions: list[Solution] = []
    for value in values:
        origins = [fit.solution]
        if solutions and solutions[-1].mean_square < _USEFUL_NEIGHBOUR:
            origins.append(solutions[-1])
        trials = [_refitted(descents, fit, origin.values, index, value) for origin in origins]
        solutions.append(min(trials, key=lambda trial: trial.mean_square))
    return solutions


def delay_profiles(descents: Descents, fit: FinishedFit) -> list[Profile]:
    """A profile of each parameter on which a delay depends, on the search's data."""
    profiles = []
    for index in descents.task.model.delay_parameters:
        estimate = float(fit.solution.values[index])
        grid = _grid(descents.task, index, estimate)
        below = _outwards(descents, fit, index, [value for value in reversed(grid) if value < estimate])
        above = _outwards(descents, fit, index, [value for value in grid if value > estimate])
        profiles.append(Profile(index, [*reversed(below), fit.solution, *above]))
    return profiles
