"""`estimate`: the values of a model's parameters that fit some data best, found with no starting guess."""

import math
from dataclasses import replace
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import (
    Finisher,
    Found,
    leaves_noise_only,
    reweighed,
    settled,
    start_on,
    with_input_between_samples,
)
from identifier.estimation.fitter import CLOSE_DAMPING
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import FINE, Effort, Solution
from identifier.estimation.profiles import Profile, delay_profiles
from identifier.estimation.search import HIGH, LOW, MIDDLE, Lead, Round, Search, are_alike, start_of
from identifier.estimation.shooting import by_shooting
from identifier.estimation.standings import (
    AS_GOOD,
    MOST_RIVALS,
    Standings,
    advantage_of,
    is_conclusive,
    needs_prediction,
    other_minima,
    plainest,
)
from identifier.estimation.starts import Start, Starts
from identifier.estimation.stretches import mostly_constant
from identifier.estimation.task import Task
from identifier.solver.simulate import STABLE_RADIANS, fastest_decay

_CLEARLY_BETTER = 12.0
_BUDGET = 1.5e7  # steps of the stepper for the whole search
_PATIENCE = 5  # rounds with no clear gain, after which a fit that leaves more than noise is taken as the best
_STARTS = 18  # in a round, and more for each delay
_STARTS_PER_DELAY = 8
_WORTH_FOLLOWING = 2.0  # times the best cost, for a low point of a profile
_DIRECT_SAMPLES = 20_000  # up to so many, guesses are tried on all the data at once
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
    """The best solution on all the data, other minima that are about as good, and the cost against each delay.

    `evidence` is the fit that gave the values and gives their uncertainty, where that is not the solution itself.
    """

    solution: Solution
    rivals: list[Solution]
    profiles: list[Profile]
    evidence: Solution | None = None


class _Estimator:
    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.task = descents.task
        self.free_runs = Standings(descents)
        self.predictions = Standings(descents)
        self.chosen = self.free_runs
        self.followed: list[Floats] = []

    def _finished(self, start: Start, gains: Floats | None) -> Found:
        finisher = Finisher(self.descents, self.task.short, start, gains, fine=False)
        solution = finisher.finish(evaluations=40, precision=0.3)
        states = start.states
        if not any(each.first for each in solution.objective.beginnings):
            states = start_of(solution).states
        return Found(solution, states, leaves_noise_only(self.descents, solution))

    def _follow(self, lead: Lead) -> set[Standings]:
        """Finish a lead as a free run and, if that leaves more than noise, as a prediction. Returns where it won."""
        if any(are_alike(self.task, earlier, lead.start.values) for earlier in self.followed):
            return set()
        self.followed.append(lead.start.values)
        won = {self.free_runs} if self.free_runs.enter(self._finished(lead.start, None)) else set()
        gains = lead.tracking.objective.gains
        if gains is not None and not (self.free_runs.best and is_conclusive(self.descents, self.free_runs.best)):
            start = Start(lead.tracking.values, lead.start.states)
            won |= {self.predictions} if self.predictions.enter(self._finished(start, gains)) else set()
        return won

    def _choose_kind(self) -> Standings:
        free = self.free_runs.best
        predicted = self.predictions.best
        if predicted and (free is None or needs_prediction(self.descents, free, predicted)):
            return self.predictions
        return self.free_runs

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
                leads = Search(descents, _OPENING[-1], False, scans=False).leads(points[:1])
        won = {each for lead in leads + search.leads(points) for each in self._follow(lead)}
        before = self.chosen
        self.chosen = self._choose_kind()
        return self.chosen in won or self.chosen is not before

    def search(self, fewest: int = len(_OPENING), patience: int = _PATIENCE) -> None:
        """Search in rounds, until the best fit leaves only noise, or stops improving, or the budget is spent.

        The `fewest` rounds are made in any case, since a rival minimum may fit just as well.
        """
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
            if (is_settled and number + 1 >= fewest) or idle >= patience or descents.work > _BUDGET:
                return

    def try_exchanges(self) -> None:
        """Look for a twin of the best fit, in which two lags have changed places."""
        best = self.chosen.entries[0]
        plan = _OPENING[-1] if best.gains is None else _OPENING[1]
        starts = Starts(self.task).exchanged(best.start)
        for lead in Search(self.descents, plan, from_zero=False).twins(starts, best.solution.values):
            self._follow(lead)

    def take_up(self, values: Floats) -> bool:
        """Follow some values down in each way. Returns whether they lead to a fit that leaves only noise."""
        start = Starts(self.task).central()._replace(values=values)
        for plan in _OPENING:
            for lead in Search(self.descents, plan, False, scans=False).leads([start]):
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
                for each in minima[:MOST_RIVALS]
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
            return settled(descents, solution, evaluations)
        start = start_on(descents, task.stretches, found.start, found.gains)
        if found.gains is None:
            start = self._eased(start, found.solution.mean_square)
        solution = Finisher(descents, task.stretches, start, found.gains, fine=True).finish(evaluations, 0.01)
        return settled(descents, solution, evaluations)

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


def _starts_stiff(descents: Descents) -> bool:
    """A model may be so stiff that even the shortest step is unstable, which looks like divergence."""
    task = descents.task
    start = Starts(task).central()
    simulator = descents.objective(task.short).simulators[0]
    simulator.run(start.values, start.states[0], most_steps=0)
    decay = fastest_decay(simulator.integrator) if simulator.integrator else 0.0
    return decay * task.short[0].sample_time > STABLE_RADIANS * FINE.steps_per_sample


def _no_fit(descents: Descents) -> InputError:
    if descents.too_stiff > descents.simulations / 4 or _starts_stiff(descents):
        reason = f"is too stiff to simulate: it needs over {FINE.steps_per_sample} steps for each sample"
        return InputError("equations", f"{reason}. Replace its fastest state by the value at which that settles")
    reason = "could not be simulated from any start: it diverges, or a formula is undefined"
    return InputError("equations", f"{reason}. Check the signs and the known values, or give ranges or guesses")


def _concluded(descents: Descents, best: Solution, rivals: list[Solution], profiles: list[Profile]) -> Estimate:
    """A prediction takes its values from multiple shooting where it can. With those, it gets its best gains."""
    if best.gains is None:
        return Estimate(best, rivals, profiles)
    task = descents.task
    evidence = by_shooting(descents, best) or best
    objective = replace(best.objective, anchors={})
    high = task.observer.gains(1 / task.time_scale, objective.beginnings[0].stretch.spacings, deep=True)
    tries = []
    for gains in (best.gains, high):  # gains tuned to other values may lose hold
        point = np.concatenate([evidence.values, gains, best.point[objective.shared :]])
        held = objective.holding_values(point)
        tries.append(descents.descend(objective, point, 15, 1.0, domain=held))
    return Estimate(min(tries, key=lambda each: each.cost), rivals, profiles, evidence)


def _between_samples(descents: Descents, best: Solution) -> tuple[Solution, list[Solution]]:
    """Try each input the other way between its samples. Gives the best fit, and any that are about as good.

    Half a sample's lag is the whole difference, and a fast state or a delay can take that up. Only steps speak for
    themselves: a smooth curve may as well have come through a converter that holds it.
    """
    rivals = []
    for which, values in enumerate(descents.task.stretches[0].inputs.values):
        other = with_input_between_samples(descents, best, which, 30)
        gain = advantage_of(descents, other, best)
        if gain > _CLEARLY_BETTER:
            best = other
            descents.show(best=best)
        elif gain > -_CLEARLY_BETTER and not mostly_constant(values):
            rivals += other_minima(descents, best, [other])
    return best, rivals


def estimate(descents: Descents, may_reinterpret_inputs: bool) -> Estimate:
    """Fit a task. Raises `Paused` when the journal says so, and `InputError` if the model cannot be simulated."""
    task = descents.task
    estimator = _Estimator(descents)
    estimator.search()
    if estimator.chosen.best is None:
        raise _no_fit(descents)
    descents.show(phase="looking for rival fits", share=_SEARCH_SHARE)
    estimator.try_exchanges()
    profiles = estimator.profiles()
    found = estimator.chosen.entries[0]
    descents.show(phase="fitting all the data", share=0.8, best=found.solution)
    best = estimator.on_all_data(found, 100)
    others = []
    for runner_up in estimator.chosen.runners_up():
        descents.show(best=best if best.cost < math.inf else found.solution)
        other = estimator.on_all_data(runner_up, 30)
        if advantage_of(descents, other, best) > 0:
            other, best = best, other
        others.append(other)
    if math.isinf(best.cost):
        raise _no_fit(descents)
    others = other_minima(descents, best, others)
    close = [best, *(other for other in others if advantage_of(descents, best, other) < AS_GOOD)]
    best = plainest(task, close)
    rivals = [each for each in close if each is not best]
    descents.show(best=best, share=0.9)
    if may_reinterpret_inputs:
        best, further = _between_samples(descents, best)
        rivals += further
    return _concluded(descents, best, rivals, profiles)


def from_guesses(descents: Descents) -> Estimate:
    """The minimum that the guesses lead to, with no search for others. Injection is used only if it is needed."""
    task = descents.task
    descents.show(phase="fitting from the guesses")
    if sum(len(stretch.time) for stretch in task.stretches) <= _DIRECT_SAMPLES:
        start = Starts(task, task.stretches).central()
        direct = descents.descend(
            descents.objective(task.stretches, fine=True), start.point, 40, damping=100 * CLOSE_DAMPING
        )
        if direct.converged and is_conclusive(
            descents, Found(direct, start.states, leaves_noise_only(descents, direct))
        ):
            return Estimate(reweighed(descents, direct, 30), [], [])
    estimator = _Estimator(descents)
    estimator.take_up(Starts(task).central().values)
    found = estimator.chosen.best
    if found is None or math.isinf((solution := estimator.on_all_data(found, 100)).cost):
        raise _no_fit(descents)
    return _concluded(descents, solution, [], [])


def track(descents: Descents, latest: Floats | None) -> Solution | None:
    """A quicker fit for data that is still coming: a search is made only if the `latest` values lead nowhere."""
    estimator = _Estimator(descents)
    if latest is None or not estimator.take_up(latest):
        estimator.search(fewest=1, patience=2)
    found = estimator.chosen.best
    solution = estimator.on_all_data(found, 30) if found else None
    return solution if solution and solution.cost < math.inf else None


def best_so_far(task: Task, best: Solution) -> Estimate:
    """What a search that was stopped has to show: its best values as they are, started on all the data."""
    descents = Descents(task, Journal())
    objective = best.objective
    n = len(task.model.states)
    start = Start(best.values, np.array([best.point[place][:n] for place in objective.places]))
    gains = best.gains
    start = start_on(descents, task.stretches, start, gains)
    return Estimate(
        Finisher(descents, task.stretches, start, gains, fine=True).finish(2, 1.0, hold_values=True), [], []
    )
