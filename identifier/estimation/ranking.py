"""Comparing finished fits: which is best, which are its rivals, and whether a free run can follow the data."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import FinishedFit
from identifier.estimation.output_error import Solution, effects_of_start
from identifier.estimation.residuals import advantage
from identifier.estimation.search import OTHER_MINIMUM, are_alike
from identifier.estimation.summary import uncertainty_of
from identifier.estimation.task import Task

AS_GOOD = 6.0  # a rival this close in chi-square is at least a twentieth as likely as the best
MOST_RIVALS = 3  # each costs a fit of all the data
_NEARLY_AS_GOOD = 5 * AS_GOOD  # on the short data: a rival this close may yet win on all of it
_PRICE_OF_UNKNOWN = 2  # in chi-square, as in Akaike's criterion
_SAME_MINIMUM = 3.0  # standard errors, within which two fits differ only as their descents happened to end

# The growth of a free run is the factor by which it magnifies a change of its starting state.
_EARLY_PARTS = 10  # the change's size is taken from the first of so many parts of the stretch
_GROWTH_HARD_TO_FOLLOW = 10.0  # more than the transient of a stable plant usually gives
_GROWTH_TOO_FAST_TO_FOLLOW = 100.0  # an error of 1% in the start grows as large as the signal
_GROWTH_HIDING_PARAMETERS = 1e4  # past this, rounding hides what the data says of the parameters

# Shares of the outputs' variance that a free run leaves.
_DOES_NOT_FOLLOW = 0.5  # it misses more than it explains
_EXPLAINS_LITTLE = 0.75  # a fit of 13%: poor enough to prefer even a prediction that leaves more than noise

_WEAK_INJECTION = 0.3  # an observer that feeds back less than this share of each error leaves the work to its model
_FAR_WORSE = 10.0  # times such an observer's mean square, which its injection alone would not account for


def advantage_of(descents: Descents, first: Solution, second: Solution) -> float:
    """By how much the first is better, in chi-square, less two for each further unknown that it has.

    Against a fit that needs no history, each sample taken as history is one more unknown that is met exactly. That
    gains one, and costs two.
    """
    if not (first.is_finite and second.is_finite):
        return math.inf if first.cost < second.cost else -math.inf
    spreads = descents.task.data_sizes.spreads
    credit = _PRICE_OF_UNKNOWN * (len(second.point) - len(first.point))
    if not (first.objective.uses_history and second.objective.uses_history):
        credit += first.objective.samples - second.objective.samples
    return descents.journal.number(lambda: advantage(first.errors, second.errors, spreads, credit))


class Ranking:
    """Finished fits of one kind, either free runs or predictions. The best is first, and the rest are in no order."""

    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.fits: list[FinishedFit] = []

    @property
    def best(self) -> FinishedFit | None:
        return self.fits[0] if self.fits else None

    def add(self, fit: FinishedFit) -> bool:
        """Keep a fit, if it could be simulated. Returns whether it is clearly the best so far."""
        if not fit.solution.is_finite:
            return False
        best = self.best
        margin = math.inf if best is None else advantage_of(self.descents, fit.solution, best.solution)
        if margin > 0:
            self.fits.insert(0, fit)
        else:
            self.fits.append(fit)
        return margin > AS_GOOD

    def runners_up(self) -> list[FinishedFit]:
        """The other minima that come near enough to the best to be tried on all the data."""
        best, *others = self.fits
        others.sort(key=lambda fit: fit.solution.mean_square)
        distinct = other_minima(self.descents, best.solution, [fit.solution for fit in others])
        near = [other for other in distinct if advantage_of(self.descents, best.solution, other) < _NEARLY_AS_GOOD]
        return [fit for fit in others if fit.solution in near[:MOST_RIVALS]]


def _standard_errors(solution: Solution) -> Floats:
    uncertainty = uncertainty_of(solution)
    if uncertainty is None:
        return np.zeros(len(solution.values))
    return np.sqrt(uncertainty.covariance.diagonal())


def other_minima(descents: Descents, best: Solution, others: Sequence[Solution]) -> list[Solution]:
    """Those of the `others` that lie outside the uncertainty of the best, and of one another."""
    if not others:
        return []
    standard_errors = np.array(descents.journal.entry(partial(_standard_errors, best)))

    def is_same_minimum(solution: Solution, known: Solution) -> bool:
        excess = np.abs(solution.values - known.values) - _SAME_MINIMUM * standard_errors
        return are_alike(descents.task, solution.values, solution.values + excess.clip(0))

    distinct: list[Solution] = []
    for solution in others:
        if not any(is_same_minimum(solution, known) for known in [best, *distinct]):
            distinct.append(solution)
    return distinct


def simplest(task: Task, solutions: Sequence[Solution]) -> Solution:
    """Of fits that are equally good: the nearest to the guesses, with the shortest delays and the fewest minus signs.

    Periodic data repeats a delay's effect, and an odd function repeats a sign's.
    """

    def total_delay(solution: Solution) -> float:
        return task.model.delay_values(solution.values).sum()

    def complexity(solution: Solution) -> tuple[int, int, int]:
        values = solution.values
        far_from_guess = [i for i, guess in task.guesses.items() if abs(values[i] - guess) > abs(guess) / 2]
        # It is rounded, so that delays within a time scale of the first solution's tie with those.
        further_delay = round((total_delay(solution) - total_delay(solutions[0])) / (2 * task.time_scale))
        minus_signs = int(np.count_nonzero(values < 0))
        return len(far_from_guess), further_delay, minus_signs

    return min(solutions, key=complexity)


def _growth(solution: Solution) -> float:
    """The largest effect of the starting state on a free run, over its largest effect early on."""
    objective, point = solution.objective.free_running(solution.point)
    effects = effects_of_start(objective, point)
    early_samples = len(effects) // _EARLY_PARTS + 2
    early_effect = float(effects[:early_samples].max())
    if early_effect in (0, math.inf):  # the start has no effect, or the free run fails
        return early_effect
    return float(effects.max()) / early_effect


def _is_nearly_free(prediction: FinishedFit) -> bool:
    """Whether a prediction leaves only noise with so little injection that its model must be nearly exact."""
    if not prediction.is_white or prediction.gains is None:
        return False
    objective = prediction.solution.objective
    spacings = objective.stretches[0].spacings
    shares_fed_back = [
        gain * spacings[injection.output]
        for injection, gain in zip(objective.task.observer.injections, prediction.gains, strict=True)
        if injection.depth == 0
    ]
    return max(shares_fed_back) < _WEAK_INJECTION


def is_conclusive(descents: Descents, free_run: FinishedFit) -> bool:
    """Whether a free run leaves only noise, other than by balancing an unstable plant on its starting state."""
    if not free_run.is_white:
        return False
    return descents.journal.number(partial(_growth, free_run.solution)) < _GROWTH_HIDING_PARAMETERS


def needs_prediction(descents: Descents, free_run: FinishedFit, prediction: FinishedFit) -> bool:
    """Whether to report the prediction. A free run is the stronger evidence, so it is used if it follows the data."""
    free_error = free_run.solution.mean_square
    prediction_error = prediction.solution.mean_square
    if free_error < 2 * prediction_error and is_conclusive(descents, free_run):
        return False

    # The prediction's model is chaotic or unstable.
    growth = descents.journal.number(partial(_growth, prediction.solution))
    if growth > _GROWTH_TOO_FAST_TO_FOLLOW:
        return prediction.is_white or free_error > _DOES_NOT_FOLLOW

    # The prediction's model is nearly exact, and the free run has failed to reach it.
    if _is_nearly_free(prediction) and free_error > _FAR_WORSE * prediction_error:
        agree = are_alike(descents.task, prediction.solution.values, free_run.solution.values, OTHER_MINIMUM)
        if growth > _GROWTH_HARD_TO_FOLLOW or not agree:
            return True

    # The free run is poor, as it is when noise drives the plant.
    tolerated = _DOES_NOT_FOLLOW if prediction.is_white else _EXPLAINS_LITTLE
    return free_error > max(tolerated, 2 * prediction_error)
