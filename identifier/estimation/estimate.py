"""`estimate`: the values of a model's parameters that fit some data best, found with no starting guess."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import (
    Finisher,
    Found,
    anchored,
    leaves_noise_only,
    reweighed,
    start_on,
    with_input_between_samples,
)
from identifier.estimation.fitter import CLOSE_DAMPING
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import FINE, Effort, Solution
from identifier.estimation.profiles import Profile, delay_profiles
from identifier.estimation.residuals import advantage
from identifier.estimation.search import HIGH, LOW, MIDDLE, Lead, Round, Search, are_alike
from identifier.estimation.starts import Start, Starts
from identifier.estimation.summary import uncertainty_of
from identifier.estimation.task import Task

AS_GOOD = 6.0  # a rival this close in chi-square is at least a twentieth as likely as the best
_CLEARLY_BETTER = 12.0
_BUDGET = 1.5e7  # steps of the stepper for the whole search
_PATIENCE = 5  # rounds with no clear gain, after which a fit that leaves more than noise is taken as the best
_STARTS = 18  # in a round, and more for each delay
_STARTS_PER_DELAY = 8
_SENSITIVE = 100.0  # a free run that magnifies a change of its start this much cannot be held to the data
_FOLLOWS = 0.5  # a free run follows the data if it leaves less than this share of the variance
_EXPLAINS_LITTLE = 0.75
_MOST_RIVALS = 3
_NEAR = 5.0  # times `AS_GOOD`: a rival this close on the short data is tried on all of it
_SAME_MINIMUM = 3.0  # standard errors
_WORTH_FOLLOWING = 2.0  # times the best cost, for a low point of a profile
_SEARCH_SHARE = 0.7  # of the progress bar

_OPENING = (
    Round((HIGH, MIDDLE, LOW), deep=False, mid_run=True, spread=0.7),
    Round((HIGH, MIDDLE, LOW), deep=True, mid_run=False, spread=0.7),
    Round((), deep=False, mid_run=False, spread=1.0),
)
_LATER = (
    Round((), deep=False, mid_run=False, spread=1.0, near_best=True),
    Round((MIDDLE, LOW), deep=False, mid_run=False, spread=1.2),
    Round((HIGH, MIDDLE, LOW), deep=True, mid_run=True, spread=1.5),
    Round((MIDDLE, LOW), deep=False, mid_run=True, spread=1.0, near_best=True),
    Round((LOW,), deep=False, mid_run=False, spread=2.0),
)


class Estimate(NamedTuple):
    """The best solution on all the data, other minima that are about as good, and the cost against each delay."""

    solution: Solution
    rivals: list[Solution]
    profiles: list[Profile]


def _advantage(descents: Descents, first: Solution, second: Solution) -> float:
    """By how much the first is better, less two for each further unknown that it has."""
    if math.isinf(first.cost) or math.isinf(second.cost):
        return math.inf if first.cost < second.cost else -math.inf
    spreads = descents.task.data_sizes.spreads
    gain = descents.journal.number(lambda: advantage(first.errors, second.errors, spreads))
    return gain - 2 * (len(first.point) - len(second.point))


class _Standings:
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
        gain = _advantage(self.descents, found.solution, self.entries[0].solution) if self.entries else math.inf
        self.entries.insert(0 if gain > 0 else len(self.entries), found)
        return gain > AS_GOOD

    def runners_up(self) -> list[Found]:
        """Other minima that come near the best."""
        best, *others = self.entries
        others.sort(key=lambda each: each.solution.mean_square)
        distinct = _other_minima(self.descents, best.solution, [each.solution for each in others])
        near = [each for each in distinct if _advantage(self.descents, best.solution, each) < _NEAR * AS_GOOD]
        return [each for each in others if each.solution in near[:_MOST_RIVALS]]


def _standard_errors(solution: Solution) -> Floats:
    uncertainty = uncertainty_of(solution)
    return np.sqrt(uncertainty.covariance.diagonal()) if uncertainty else np.zeros(len(solution.values))


def _other_minima(descents: Descents, best: Solution, others: Sequence[Solution]) -> list[Solution]:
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
    objective, point = found.solution.objective.free_running(found.solution.point)
    response = objective.response(point, 0)
    with np.errstate(all="ignore"):
        effects = np.abs(response.sensitivities[..., objective.shared :] * objective.beginnings[0].offsets.scale).max(
            axis=(1, 2)
        )
        growth = effects.max() / effects[: len(effects) // 10 + 2].max()
    return float(growth) if response.ending == "finished" and growth < math.inf else math.inf


class _Estimator:
    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.task = descents.task
        self.free_runs = _Standings(descents)
        self.predictions = _Standings(descents)
        self.chosen = self.free_runs
        self.followed: list[Floats] = []

    def _finished(self, start: Start, gains: Floats | None) -> Found:
        finisher = Finisher(self.descents, self.task.short, start, gains, fine=False)
        solution = finisher.finish(evaluations=40, precision=0.3)
        states = start.states
        if not any(each.first for each in solution.objective.beginnings):
            states = solution.point[solution.objective.shared :].reshape(states.shape)
        return Found(solution, states, leaves_noise_only(self.descents, solution))

    def _follow(self, lead: Lead) -> set[_Standings]:
        """Finish a lead as a free run and, if that leaves more than noise, as a prediction. Returns where it won."""
        if any(are_alike(self.task, earlier, lead.start.values) for earlier in self.followed):
            return set()
        self.followed.append(lead.start.values)
        won = {self.free_runs} if self.free_runs.enter(self._finished(lead.start, None)) else set()
        gains = lead.tracking.objective.gains
        if gains is not None and not (self.free_runs.best and self.free_runs.best.is_white):
            start = Start(lead.tracking.values, lead.start.states)
            won |= {self.predictions} if self.predictions.enter(self._finished(start, gains)) else set()
        return won

    def _choose_kind(self) -> _Standings:
        """A free run is the stronger evidence, so it is used wherever it can follow the data."""
        free = self.free_runs.best
        predicted = self.predictions.best
        if free is None or predicted is None:
            return self.predictions if predicted else self.free_runs
        if free.is_white and free.solution.mean_square < 2 * predicted.solution.mean_square:
            return self.free_runs
        if self.descents.journal.number(partial(_growth, predicted)) > _SENSITIVE:
            follows = free.solution.mean_square < _FOLLOWS and not predicted.is_white
            return (
                self.free_runs
                if follows or free.solution.mean_square < predicted.solution.mean_square
                else self.predictions
            )
        explains_little = free.solution.mean_square > max(_EXPLAINS_LITTLE, 2 * predicted.solution.mean_square)
        return self.predictions if explains_little else self.free_runs

    def _round(self, number: int, plan: Round, starts: Starts) -> bool:
        """Returns whether it found a clearly better fit."""
        descents = self.descents
        task = self.task
        count = _STARTS + _STARTS_PER_DELAY * len(task.delays)
        best = self.chosen.best
        points = starts.around(best.start, count) if plan.near_best and best else starts.draw(count, plan.spread)
        leads = []
        from_zero = number % 2 == 1 and Finisher(descents, task.short, points[0], None, False).may_start_from_zero()
        search = Search(descents, plan, from_zero)
        if number == 0:
            points.insert(0, starts.central())
            if task.guesses:  # a guess is always followed to its own minimum, whatever the race makes of it
                leads = Search(descents, _OPENING[-1], False, scans_delays=False).leads(points[:1])
        won = {each for lead in leads + search.leads(points) for each in self._follow(lead)}
        before = self.chosen
        self.chosen = self._choose_kind()
        return self.chosen in won or self.chosen is not before

    def search(self, patience: int = _PATIENCE) -> None:
        """Search in rounds, until the best fit leaves only noise, or stops improving, or the budget is spent."""
        descents = self.descents
        starts = Starts(self.task)
        idle = 0
        for number, plan in enumerate(chain(_OPENING, cycle(_LATER))):
            share = max(descents.work / _BUDGET, number / (number + 4))
            descents.show(phase=f"searching, round {number + 1}", share=_SEARCH_SHARE * share)
            too_stiff, simulations = descents.too_stiff, descents.simulations
            idle = 0 if self._round(number, plan, starts) else idle + 1
            if descents.too_stiff - too_stiff > (descents.simulations - simulations) / 3:
                allowed = min(4 * descents.rough.steps_per_sample, FINE.steps_per_sample)
                descents.rough = Effort(descents.rough.tolerance, allowed)
            best = self.chosen.best
            if best:
                descents.show(best=best.solution)
            # Prediction can whiten the errors of a wrong model, so it needs a second round to agree.
            is_settled = best is not None and best.is_white and (self.chosen is self.free_runs or idle > 0)
            if is_settled or idle >= patience or descents.work > _BUDGET:
                return

    def take_up(self, values: Floats) -> bool:
        """Follow some values down in each way. Returns whether they lead to a fit that leaves only noise."""
        start = Starts(self.task).central()._replace(values=values)
        for plan in _OPENING:
            for lead in Search(self.descents, plan, False, scans_delays=False).leads([start]):
                self._follow(lead)
            self.chosen = self._choose_kind()
            if self.chosen.best and self.chosen.best.is_white:
                self.descents.show(best=self.chosen.best.solution)
                return True
        return False

    def profiles(self) -> list[Profile]:
        """The cost against each delay. Any other low point on the way is followed up, and may become the best."""
        profiles: list[Profile] = []
        for _ in range(2):
            best = self.chosen.entries[0]
            profiles = delay_profiles(self.descents, best)
            minima = [each for profile in profiles for each in profile.minima() if each is not best.solution]
            minima.sort(key=lambda each: each.mean_square)
            gains = [
                self.chosen.enter(self._finished(Start(each.values, best.states), best.gains))
                for each in minima[:_MOST_RIVALS]
                if each.mean_square < _WORTH_FOLLOWING * best.solution.mean_square
            ]
            if not any(gains):
                break
        return profiles

    def on_all_data(self, found: Found, evaluations: int) -> Solution:
        """A fit of the short data, carried to all of it at full accuracy."""
        descents = self.descents
        task = self.task
        if task.short == task.stretches:
            solution = descents.descend(
                replace(found.solution.objective, effort=FINE), found.solution.point, evaluations, damping=CLOSE_DAMPING
            )
            return anchored(descents, reweighed(descents, solution, evaluations), evaluations)
        start = start_on(descents, task.stretches, found.start, found.gains)
        if found.gains is None:
            start = self._eased(start, found.solution.mean_square)
        solution = Finisher(descents, task.stretches, start, found.gains, fine=True).finish(evaluations, 0.01)
        return anchored(descents, reweighed(descents, solution, evaluations), evaluations)

    def _eased(self, start: Start, expected: float) -> Start:
        """Over a longer time a free run may drift out of step. Then it is led back by falling gains."""
        descents = self.descents
        task = self.task
        stretches = task.stretches
        free = descents.objective(stretches)
        held = free.domain.holding(list(range(len(start.point))), start.point)
        if descents.descend(free, start.point, 0, domain=held).mean_square < 3 * expected + 0.01:
            return start
        point = start.point
        for bandwidth in (LOW, LOW / 5, LOW / 25):
            gains = task.observer.gains(bandwidth / task.time_scale, stretches[0].spacings, deep=False)
            point = descents.descend(descents.objective(stretches, gains), point, 8, 1.0).point
        return Start(point[: task.count], point[task.count :].reshape(start.states.shape))


def _no_fit(descents: Descents) -> InputError:
    if descents.too_stiff > descents.simulations / 4:
        reason = f"is too stiff to simulate: it needs over {FINE.steps_per_sample} steps for each sample"
        return InputError("equations", f"{reason}. Replace its fastest state by the value at which that settles")
    reason = "could not be simulated from any start: it diverges, or a formula is undefined"
    return InputError("equations", f"{reason}. Check the signs and the known values, or give ranges or guesses")


def _shortest_delays(descents: Descents, solutions: Sequence[Solution]) -> Solution:
    """Of fits that are equally good, the one with the shortest delays: periodic data repeats a delay's effect."""
    model = descents.task.model
    shortest = min(solutions, key=lambda each: model.delay_values(each.values).sum())
    gain = model.delay_values(solutions[0].values).sum() - model.delay_values(shortest.values).sum()
    return shortest if gain > descents.task.time_scale else solutions[0]


def estimate(descents: Descents, may_reinterpret_inputs: bool) -> Estimate:
    """Fit a task. Raises `Paused` when the journal says so, and `InputError` if the model cannot be simulated."""
    task = descents.task
    estimator = _Estimator(descents)
    estimator.search()
    if estimator.chosen.best is None:
        raise _no_fit(descents)
    descents.show(phase="scanning the delays", share=_SEARCH_SHARE)
    profiles = estimator.profiles()
    found = estimator.chosen.entries[0]
    descents.show(phase="fitting all the data", share=0.8, best=found.solution)
    best = estimator.on_all_data(found, 100)
    others = []
    for runner_up in estimator.chosen.runners_up():
        descents.show(best=best if best.cost < math.inf else found.solution)
        other = estimator.on_all_data(runner_up, 30)
        if _advantage(descents, other, best) > 0:
            other, best = best, other
        others.append(other)
    if math.isinf(best.cost):
        raise _no_fit(descents)
    others = _other_minima(descents, best, others)
    close = [best, *(other for other in others if _advantage(descents, best, other) < AS_GOOD)]
    best = _shortest_delays(descents, close)
    rivals = [each for each in close if each is not best]
    descents.show(best=best, share=0.9)
    for which in range(len(task.model.inputs) if may_reinterpret_inputs else 0):
        other = with_input_between_samples(descents, best, which, 30)
        if _advantage(descents, other, best) > _CLEARLY_BETTER:
            best = other
            descents.show(best=best)
    return Estimate(best, rivals, profiles)


def from_guesses(descents: Descents) -> Estimate:
    """The minimum that the guesses lead to, with no search for others. Injection is used only if it is needed."""
    task = descents.task
    descents.show(phase="fitting from the guesses")
    start = Starts(task).central()
    if task.short == task.stretches:
        rough = descents.descend(descents.objective(task.stretches), start.point, 30, 1.0, 100 * CLOSE_DAMPING)
        direct = descents.descend(replace(rough.objective, effort=FINE), rough.point, 10, damping=CLOSE_DAMPING)
        if direct.converged and leaves_noise_only(descents, direct):
            return Estimate(reweighed(descents, direct, 30), [], [])
    estimator = _Estimator(descents)
    estimator.take_up(start.values)
    found = estimator.chosen.best
    if found is None or math.isinf((solution := estimator.on_all_data(found, 100)).cost):
        raise _no_fit(descents)
    return Estimate(solution, [], [])


def track(descents: Descents, latest: Floats | None) -> Solution | None:
    """A quicker fit for data that is still coming: a search is made only if the `latest` values lead nowhere."""
    estimator = _Estimator(descents)
    if latest is None or not estimator.take_up(latest):
        estimator.search(patience=2)
    found = estimator.chosen.best
    solution = estimator.on_all_data(found, 30) if found else None
    return solution if solution and solution.cost < math.inf else None


def best_so_far(task: Task, best: Solution) -> Estimate:
    """What a search that was stopped has to show: its best values as they are, started on all the data."""
    descents = Descents(task, Journal())
    objective = best.objective
    n = len(task.model.states)
    start = Start(best.values, np.array([best.point[place][:n] for place in objective.places]))
    gains = best.point[task.count : objective.shared] if objective.fits_gains else None
    start = start_on(descents, task.stretches, start, gains)
    return Estimate(
        Finisher(descents, task.stretches, start, gains, fine=True).finish(2, 1.0, hold_values=True), [], []
    )
