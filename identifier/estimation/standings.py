"""Comparing finished fits: which is best, which are its rivals, and whether a free run can follow the data."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import Found
from identifier.estimation.output_error import Solution, effects_of_start
from identifier.estimation.residuals import advantage
from identifier.estimation.search import CLEARLY_OTHER, are_alike
from identifier.estimation.summary import uncertainty_of
from identifier.estimation.task import Task

AS_GOOD = 6.0  # a rival this close in chi-square is at least a twentieth as likely as the best
MOST_RIVALS = 3
_NEAR = 5.0  # times `AS_GOOD`: a rival this close on the short data is tried on all of it
_SAME_MINIMUM = 3.0  # standard errors
_SENSITIVE = 100.0  # a free run that magnifies a change of its start this much cannot be held to the data
_BALANCED = 1e4  # past this, rounding hides what the data says of the parameters
_TOUCHY = 10.0  # and one that does so this much is hard to hold
_FOLLOWS = 0.5  # a free run follows the data if it leaves less than this share of the variance
_EXPLAINS_LITTLE = 0.75
_LIGHT_TOUCH = 0.3  # an observer that feeds back less than this share of each error leaves the work to its model
_FAR_WORSE = 10.0


def advantage_of(descents: Descents, first: Solution, second: Solution) -> float:
    """By how much the first is better, less two for each further unknown that it has.

    Against a fit that needs no history, each sample taken as history is one more unknown that is met exactly. That
    gains one, and costs two.
    """
    if math.isinf(first.cost) or math.isinf(second.cost):
        return math.inf if first.cost < second.cost else -math.inf
    spreads = descents.task.data_sizes.spreads
    credit = 2 * (len(second.point) - len(first.point))
    if not all(any(each.first for each in fit.objective.beginnings) for fit in (first, second)):
        credit += first.objective.samples - second.objective.samples
    return descents.journal.number(lambda: advantage(first.errors, second.errors, spreads, credit))


class Standings:
    """Finished fits of one kind, the best first."""

    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.entries: list[Found] = []

    @property
    def best(self) -> Found | None:
        return self.entries[0] if self.entries else None

    def enter(self, found: Found) -> bool:
        """Returns whether it is clearly the best so far."""
        if math.isinf(found.solution.cost):
            return False
        gain = advantage_of(self.descents, found.solution, self.entries[0].solution) if self.entries else math.inf
        self.entries.insert(0 if gain > 0 else len(self.entries), found)
        return gain > AS_GOOD

    def runners_up(self) -> list[Found]:
        """Other minima that come near the best."""
        best, *others = self.entries
        others.sort(key=lambda each: each.solution.mean_square)
        distinct = other_minima(self.descents, best.solution, [each.solution for each in others])
        near = [each for each in distinct if advantage_of(self.descents, best.solution, each) < _NEAR * AS_GOOD]
        return [each for each in others if each.solution in near[:MOST_RIVALS]]


def _standard_errors(solution: Solution) -> Floats:
    uncertainty = uncertainty_of(solution)
    return np.sqrt(uncertainty.covariance.diagonal()) if uncertainty else np.zeros(len(solution.values))


def other_minima(descents: Descents, best: Solution, others: Sequence[Solution]) -> list[Solution]:
    """Those that lie outside the uncertainty of the best, and of one another."""
    kept = [best]
    errors = np.array(descents.journal.entry(partial(_standard_errors, best))) if others else 0.0
    for each in others:
        differences = (np.abs(each.values - other.values) - _SAME_MINIMUM * errors for other in kept)
        if not any(are_alike(descents.task, each.values, each.values + excess.clip(0)) for excess in differences):
            kept.append(each)
    return kept[1:]


def _growth(found: Found) -> float:
    """How much more a free run depends on its start late than early."""
    effects = effects_of_start(*found.solution.objective.free_running(found.solution.point))
    early = float(effects[: len(effects) // 10 + 2].max())
    return float(effects.max()) / early if 0 < early < math.inf else early


def plainest(task: Task, solutions: Sequence[Solution]) -> Solution:
    """Of fits that are equally good: the nearest to the guesses, with the shortest delays and the fewest minus signs.

    Periodic data repeats a delay's effect, and an odd function repeats a sign's.
    """

    def oddness(solution: Solution) -> tuple[int, int, int]:
        values = solution.values
        strays = sum(abs(values[i] - guess) > abs(guess) / 2 for i, guess in task.guesses.items())
        delays = task.model.delay_values(values).sum() - task.model.delay_values(solutions[0].values).sum()
        return strays, round(delays / (2 * task.time_scale)), int(np.sum(values < 0))

    return min(solutions, key=oddness)


def _is_nearly_free(predicted: Found) -> bool:
    """Whether a prediction leaves only noise with so little injection that its model must be nearly exact."""
    objective = predicted.solution.objective
    spacings = objective.beginnings[0].stretch.spacings
    pairs = zip(objective.task.observer.links, predicted.solution.point[objective.task.count :], strict=False)
    shares = [gain * spacings[link.output] for link, gain in pairs if link.depth == 0]
    return predicted.is_white and max(shares) < _LIGHT_TOUCH


def is_conclusive(descents: Descents, free: Found) -> bool:
    """Whether a free run leaves only noise, other than by balancing an unstable plant on its starting state."""
    return free.is_white and descents.journal.number(partial(_growth, free)) < _BALANCED


def needs_prediction(descents: Descents, free: Found, predicted: Found) -> bool:
    """A free run is the stronger evidence, so it is used wherever it can follow the data."""
    left = free.solution.mean_square
    if left < 2 * predicted.solution.mean_square and is_conclusive(descents, free):
        return False
    growth = descents.journal.number(partial(_growth, predicted))
    if growth > _SENSITIVE:
        return predicted.is_white or left > _FOLLOWS
    if _is_nearly_free(predicted) and left > _FAR_WORSE * predicted.solution.mean_square:
        agree = are_alike(descents.task, predicted.solution.values, free.solution.values, CLEARLY_OTHER)
        if growth > _TOUCHY or not agree:
            return True
    return left > max(_FOLLOWS if predicted.is_white else _EXPLAINS_LITTLE, 2 * predicted.solution.mean_square)
