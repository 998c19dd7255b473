"""Choosing a structure: improve one first guess after another, and take the best result."""

from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.calibration import Calibrated
from identifier.adaptive.selection.equation_error import Fit
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.guesses import Guesser
from identifier.adaptive.selection.judge import Judge
from identifier.adaptive.selection.output_error import Candidate, Polished
from identifier.adaptive.selection.readings import Reading, readings_of
from identifier.adaptive.selection.structure import Rules

_LARGEST_ERROR = 0.5  # of y's spread: a free run with a larger error does not follow y, and cannot judge


class Choice(NamedTuple):
    """The result of a selection."""

    best: Polished
    rivals: list[Polished]  # other structures that fit about as well
    by_free_run: bool  # if not, no free run follows y, and `best` is a fit of the equation error
    leaves_only_noise: bool


def _improved_guesses(guesser: Guesser, rules: Rules, readings: list[Reading]) -> list[Judge]:
    """A judge for each distinct guess, until one leaves white noise or the budget is spent."""
    judges: list[Judge] = []

    def seems_done() -> bool:
        return any(judge.leaves_only_noise() for judge in judges)

    for guess in guesser.guesses(seems_done):
        if judges and rules.at_longest_delay(guess.candidate.terms) & rules.at_longest_delay(judges[-1].best.terms):
            break  # the guesses agree on a delay beyond the candidates, and more terms could only imitate it
        first = guess.runner.polish_merging(guess.candidate)
        if first is None or any(rules.alike(first.terms, judge.best.terms) for judge in judges):
            continue
        judge = Judge(guess.runner, first, readings)
        judge.improve()
        judges.append(judge)
        if judge.leaves_white_noise() or rules.budget.is_spent:
            break
    return judges


def _winner_on_a_log(judges: list[Judge]) -> Judge:
    """The judge with the best fit. Each has a weighting of its own, so only their likelihoods compare."""

    def score(judge: Judge) -> float:
        return Calibrated(judge.runner, judge.best).deviance + judge.rules.cost(judge.best.terms)

    return min(judges, key=score)


def _winner_in_a_run(judges: list[Judge]) -> Judge:
    """The judge with the best fit. They all weigh errors alike, so it takes over what the others tried."""
    variance = min(judge.variance for judge in judges)

    def score(judge: Judge) -> float:
        return judge.best.misfit / variance + judge.rules.cost(judge.best.terms)

    winner = min(judges, key=score)
    winner.tried = [fit for judge in judges for fit in judge.tried]
    return winner


def _by_equation_error(experiment: Experiment, rules: Rules, fit: Fit) -> Choice:
    best = Polished(
        candidate=Candidate(fit.terms, fit.values, shift=np.zeros(experiment.model.n)),
        residual=fit.residual,
        jacobian=fit.jacobian,
        delays=rules.free_delays(fit.terms),
        error=fit.residual,
    )
    return Choice(best, rivals=[], by_free_run=False, leaves_only_noise=False)


def choose(experiment: Experiment, rules: Rules) -> Choice | None:
    """Select the terms of an experiment; None if it holds nothing to fit."""
    readings = readings_of(experiment.record) if experiment.record else []
    guesser = Guesser(experiment, rules, reading=readings[0] if readings else None)
    judges = _improved_guesses(guesser, rules, readings)
    if judges:
        winner = _winner_on_a_log(judges) if readings else _winner_in_a_run(judges)
        follows_y = np.mean(winner.best.error**2) < _LARGEST_ERROR**2 * experiment.output.var()
        if follows_y:
            return Choice(winner.best, winner.rivals(), by_free_run=True, leaves_only_noise=winner.leaves_only_noise())
    if guesser.fallback is None:
        return None
    return _by_equation_error(experiment, rules, guesser.fallback)
