"""`estimate`: the values of a model's parameters that fit some data best, found with no starting guess."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.descents import FINAL_PRECISION, SEARCH_PRECISION, Descents
from identifier.estimation.finishing import FinishedFit, Finisher, leaves_noise_only, start_on, tracking_gains
from identifier.estimation.fitter import CLOSE_DAMPING, MODERATE_DAMPING
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import FINE, Solution, lowest_cost
from identifier.estimation.profiles import Profile
from identifier.estimation.ranking import AS_GOOD, advantage_of, is_conclusive, other_minima, simplest
from identifier.estimation.refinement import refined, reweighted, with_other_interpolation
from identifier.estimation.rounds import SEARCH_SHARE, Rounds
from identifier.estimation.search import LOW_BANDWIDTH, start_of
from identifier.estimation.shooting import by_shooting
from identifier.estimation.starts import Start, Starts
from identifier.estimation.stretches import mostly_constant
from identifier.estimation.task import Task
from identifier.solver.simulate import STABLE_RADIANS, fastest_decay

# The most evaluations in a descent on all the data. Each limits the time that a slow descent may take.
_FINAL_EVALUATIONS = 100  # for the fit that is reported
_REFIT_EVALUATIONS = 30  # for a rival or a variant of it, and for an estimate that will soon be replaced
_DIRECT_EVALUATIONS = 40  # straight from the guesses; if that is too few, injection is tried
_GAIN_EVALUATIONS = 15  # for an observer's gains, with the parameters held
_REALIGNING_EVALUATIONS = 8  # at each of the falling gains
_STOPPED_EVALUATIONS = 2  # for the starting states of a fit that the user has stopped, and is waiting for

# On the progress bar, after the search.
_ALL_DATA_SHARE = 0.8
_LAST_CHECKS_SHARE = 0.9

# A free run is in step with the data if it leaves less than this factor times the short fit's error, plus this share.
_IN_STEP_FACTOR = 3  # other samples always fit somewhat worse than those that were fitted
_IN_STEP_SHARE = 0.01  # of the variance, for a short fit that left next to nothing
_REALIGNING_BANDWIDTHS = (LOW_BANDWIDTH, LOW_BANDWIDTH / 5, LOW_BANDWIDTH / 25)  # on from the search's last

_CLEARLY_BETTER = 2 * AS_GOOD  # in chi-square, to overrule the way that an input looks between its samples
_DIRECT_SAMPLES = 20_000  # up to so many, guesses are tried on all the data at once; more make a bad guess too costly
_OFTEN_STIFF = 4  # a failure is put down to stiffness if more than one simulation in so many ran out of steps
_TRACKING_PATIENCE = 2  # rounds with no gain; few, since the fit is repeated as the data grows


class Estimate(NamedTuple):
    """The result of a fit."""

    solution: Solution  # the best, on all the data
    rivals: list[Solution]  # other minima that are about as good
    profiles: list[Profile]  # the cost against each delay
    evidence: Solution | None = None  # for a prediction: the fit that gave the values, and gives their uncertainty


def estimate(descents: Descents, may_reinterpret_inputs: bool) -> Estimate:
    """Fit a task with a search.

    Args:
        descents: The task, and the journal of the work so far.
        may_reinterpret_inputs: Whether to try each input both held and smooth between its samples.

    Raises:
        Paused: When the journal asks for a pause.
        InputError: If the model cannot be simulated.
    """
    rounds = Rounds(descents)
    rounds.search()
    if rounds.chosen.best is None:
        raise _failure(descents)

    descents.show(phase="looking for rival fits", share=SEARCH_SHARE)
    rounds.try_exchanges()
    profiles = rounds.profiles()

    equally_good = _best_on_all_data(descents, rounds)
    best = simplest(descents.task, equally_good)
    rivals = [solution for solution in equally_good if solution is not best]

    descents.show(best=best, share=_LAST_CHECKS_SHARE)
    if may_reinterpret_inputs:
        best, further_rivals = _best_interpolation(descents, best)
        rivals += further_rivals
    return _final_estimate(descents, best, rivals, profiles)


def from_guesses(descents: Descents) -> Estimate:
    """The minimum that the guesses lead to, with no search for others. Injection is used only if it is needed."""
    task = descents.task
    descents.show(phase="fitting from the guesses")
    if sum(len(stretch.time) for stretch in task.stretches) <= _DIRECT_SAMPLES:
        direct = _direct_free_run(descents)
        if direct is not None:
            return Estimate(reweighted(descents, direct, _REFIT_EVALUATIONS), rivals=[], profiles=[])
    rounds = Rounds(descents)
    rounds.descend_from(Starts(task).central().values)
    if rounds.chosen.best is None:
        raise _failure(descents)
    solution = _on_all_data(descents, rounds.chosen.best, _FINAL_EVALUATIONS)
    if not solution.is_finite:
        raise _failure(descents)
    return _final_estimate(descents, solution, rivals=[], profiles=[])


def track(descents: Descents, latest: Floats | None) -> Solution | None:
    """A quicker fit for data that is still coming; None if the model cannot be simulated.

    A search is made only if the `latest` values do not lead to a fit that leaves only noise.
    """
    rounds = Rounds(descents)
    if latest is None or not rounds.descend_from(latest):
        rounds.search(fewest_rounds=1, patience=_TRACKING_PATIENCE)
    if rounds.chosen.best is None:
        return None
    solution = _on_all_data(descents, rounds.chosen.best, _REFIT_EVALUATIONS)
    return solution if solution.is_finite else None


def best_so_far(task: Task, best: Solution) -> Estimate:
    """The result of a search that was stopped: its best values as they are, with starting states for all the data."""
    descents = Descents(task, Journal())
    n = len(task.model.states)
    states = np.array([best.point[place][:n] for place in best.objective.places])
    start = start_on(descents, task.stretches, Start(best.values, states), best.gains)
    finisher = Finisher(descents, task.stretches, start, best.gains, fine=True)
    solution = finisher.finish(_STOPPED_EVALUATIONS, SEARCH_PRECISION, hold_values=True)
    return Estimate(solution, rivals=[], profiles=[])


def _direct_free_run(descents: Descents) -> Solution | None:
    """A free run on all the data, fitted straight from the guesses; None unless it is conclusive."""
    task = descents.task
    start = Starts(task, task.stretches).central()
    objective = descents.objective(task.stretches, fine=True)
    solution = descents.descend(objective, start.point, _DIRECT_EVALUATIONS, damping=MODERATE_DAMPING)
    if not solution.converged:
        return None
    fit = FinishedFit(solution, start.states, is_white=leaves_noise_only(descents, solution))
    return solution if is_conclusive(descents, fit) else None


def _on_all_data(descents: Descents, fit: FinishedFit, evaluations: int) -> Solution:
    """A fit of the short data, carried to all of it at full accuracy."""
    task = descents.task
    if task.short == task.stretches:
        objective = replace(fit.solution.objective, effort=FINE)
        solution = descents.descend(objective, fit.solution.point, evaluations, damping=CLOSE_DAMPING)
    else:
        start = start_on(descents, task.stretches, fit.start, fit.gains)
        if fit.gains is None:
            start = _realigned(descents, start, expected_mean_square=fit.solution.mean_square)
        finisher = Finisher(descents, task.stretches, start, fit.gains, fine=True)
        solution = finisher.finish(evaluations, FINAL_PRECISION)
    return refined(descents, solution, evaluations)


def _realigned(descents: Descents, start: Start, expected_mean_square: float) -> Start:
    """Over all the data a free run may drift out of step. Then it is led back by an observer with falling gains."""
    task = descents.task
    free_run = descents.objective(task.stretches)
    all_held = free_run.domain.holding(list(range(len(start.point))), start.point)
    solution = descents.linearised(free_run, start.point, all_held)
    if solution.mean_square < _IN_STEP_FACTOR * expected_mean_square + _IN_STEP_SHARE:
        return start
    for bandwidth in _REALIGNING_BANDWIDTHS:
        objective = descents.objective(task.stretches, tracking_gains(task, task.stretches[0], bandwidth))
        solution = descents.descend(objective, solution.point, _REALIGNING_EVALUATIONS, SEARCH_PRECISION)
    return start_of(solution)


def _best_on_all_data(descents: Descents, rounds: Rounds) -> list[Solution]:
    """Carry the search's best fits to all the data. Returns the best there, and then other minima about as good."""
    short_best = rounds.chosen.fits[0]
    descents.show(phase="fitting all the data", share=_ALL_DATA_SHARE, best=short_best.solution)
    best = _on_all_data(descents, short_best, _FINAL_EVALUATIONS)
    others = []
    for runner_up in rounds.chosen.runners_up():
        descents.show(best=best if best.is_finite else short_best.solution)
        other = _on_all_data(descents, runner_up, _REFIT_EVALUATIONS)
        if advantage_of(descents, other, best) > 0:
            others.append(best)
            best = other
        else:
            others.append(other)
    if not best.is_finite:
        raise _failure(descents)
    distinct = other_minima(descents, best, others)
    as_good = [other for other in distinct if advantage_of(descents, best, other) < AS_GOOD]
    return [best, *as_good]


def _best_interpolation(descents: Descents, best: Solution) -> tuple[Solution, list[Solution]]:
    """Try each input the other way between its samples. Returns the best fit, and any that are about as good.

    Held and smooth differ by half a sample's lag, which a fast state or a delay can absorb. An input that looks like
    steps is surely held, but one that looks smooth may have come through a converter that holds it.
    """
    rivals = []
    for which, values in enumerate(descents.task.stretches[0].inputs.values):
        other = with_other_interpolation(descents, best, which, _REFIT_EVALUATIONS)
        margin = advantage_of(descents, other, best)
        if margin > _CLEARLY_BETTER:
            best = other
            descents.show(best=best)
        elif margin > -_CLEARLY_BETTER and not mostly_constant(values):
            rivals += other_minima(descents, best, [other])
    return best, rivals


def _final_estimate(descents: Descents, best: Solution, rivals: list[Solution], profiles: list[Profile]) -> Estimate:
    """A prediction takes its values from multiple shooting where it can. Its gains are then fitted to those."""
    if best.gains is None:
        return Estimate(best, rivals, profiles)
    task = descents.task
    evidence = by_shooting(descents, best) or best
    objective = replace(best.objective, anchors={})
    high_gains = task.observer.gains(1 / task.time_scale, objective.stretches[0].spacings, deep=True)
    trials = []
    for gains in (best.gains, high_gains):  # gains that were fitted to other values may lose track of the data
        point = np.concatenate([evidence.values, gains, best.offsets])
        domain = objective.holding_values(point)
        trials.append(descents.descend(objective, point, _GAIN_EVALUATIONS, SEARCH_PRECISION, domain=domain))
    return Estimate(lowest_cost(trials), rivals, profiles, evidence)


def _is_stiff_at_start(descents: Descents) -> bool:
    """Whether even the shortest step allowed is unstable, which looks like divergence."""
    task = descents.task
    start = Starts(task).central()
    simulator = descents.objective(task.short).simulators[0]
    simulator.run(start.values, start.states[0], most_steps=0)
    if simulator.integrator is None:
        return False
    radians_per_sample = fastest_decay(simulator.integrator) * task.short[0].sample_time
    return radians_per_sample > STABLE_RADIANS * FINE.steps_per_sample


def _failure(descents: Descents) -> InputError:
    """The error that says why no start could be simulated."""
    if descents.too_stiff > descents.simulations / _OFTEN_STIFF or _is_stiff_at_start(descents):
        reason = f"is too stiff to simulate: it needs over {FINE.steps_per_sample} steps for each sample"
        return InputError("equations", f"{reason}. Replace its fastest state by the value at which that settles")
    reason = "could not be simulated from any start: it diverges, or a formula is undefined"
    return InputError("equations", f"{reason}. Check the signs and the known values, or give ranges or guesses")
