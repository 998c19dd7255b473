"""Choosing a structure: searches propose, and free-run simulation decides."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.equation_error import Fit, Regression, impulse_response, inverse_gram, low_pass
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.stepwise import RESOLUTION, independent_samples, ranked_structures
from identifier.adaptive.selection.structure import Rules, Structure
from identifier.estimation.uncertainty import fit_percent, long_run_variance

AS_GOOD = 6.0  # a rival this close in the criterion is at least a twentieth as likely as the best
UNEXPLAINED = 0.5  # a free run that leaves more than this share of y cannot judge
_GUESSES = ((1, True), (1, False), (0.2, True), (4, True))  # the filter's corner over the law's; delayed states
_ROUNDS = 8
_RIVALS = 3


class Choice(NamedTuple):
    """The best structure and its close rivals. Where no free run follows y, `best` is the regression's own."""

    best: Polished
    rivals: list[Polished]
    by_free_run: bool
    explained: bool


def _first_guess(
    experiment: Experiment, rules: Rules, corner: float, delayed_states: bool
) -> tuple[Regression, Fit | None]:
    """The clear terms, by equation error.

    States at short delays can imitate y' and so shrink the whole equation, noise and all, so they stay out here.
    Smooth signals can play that trick at any delay, so a second guess does without delayed states altogether.
    """
    longest = max(delays[-1] for delays in rules.candidates.values())
    cautious = rules.without_short_delays(min(3 / experiment.corner, longest / 6) if delayed_states else math.inf)
    if not delayed_states:  # or delayed inputs would pile up to imitate the missing dynamics
        cautious.most_terms = len(rules.undelayed) + 2
    regression = Regression(experiment, cautious, low_pass(experiment, corner))
    return regression, next(iter(ranked_structures(regression, (), 100)), None)


class _Judge:
    """Compares structures by their polished free runs."""

    def __init__(self, runner: FreeRun, first: Polished) -> None:
        self.runner, self.rules = runner, runner.rules
        self.tried = [first]
        self.known = {self.rules.signature(first.candidate.terms)}
        self._follow(first)

    def _follow(self, best: Polished) -> None:
        output = self.runner.experiment.output
        floor = RESOLUTION**2 * len(output) * output.var() / self.rules.term_cost
        replay, (terms, values, _) = self.runner.replay(best.candidate), best.candidate
        self.regression = Regression(replay, self.rules, impulse_response(replay, terms, values), best.residual)
        self.best, self.variance = (
            best,
            max(float(long_run_variance(best.residual, output - output.mean())), floor, 1e-300),
        )

    def score(self, fit: Polished) -> float:
        return fit.misfit / self.variance + self.rules.cost(fit.candidate.terms)

    def consider(self, fit: Fit | None) -> bool:
        """Polish a regression's fit; returns whether it is the new best."""
        if fit is None or self.rules.budget.steps < 0 or self.rules.signature(fit.terms) in self.known:
            return False
        self.known.add(self.rules.signature(fit.terms))
        to_beat = (self.score(self.best) + AS_GOOD - self.rules.cost(fit.terms)) * self.variance
        polished = self.runner.polish(Candidate(fit.terms, fit.values, self.best.candidate.shift), to_beat)
        if polished is None or not self.rules.allows(polished.candidate.terms):
            return False
        self.tried.append(polished)
        before, old = self.score(self.best), self.best
        # The variance in use belongs to the best so far, which makes a much better fit look only a little better.
        gain = old.misfit / self.variance * math.log(max(old.misfit, 1e-300) / max(polished.misfit, 1e-300))
        # The simulation's own error jostles the scores, and within that the simpler structure is the better one.
        doubt = 2 * self.runner.error * math.sqrt(len(old.residual) / self.variance)
        dearer = np.sign(self.rules.cost(fit.terms) - self.rules.cost(old.candidate.terms))
        better = bool(self.score(polished) + dearer * min(doubt, 2 * self.rules.term_cost) < before)
        better = better or (polished.misfit < old.misfit / 2 and gain > self.rules.cost(fit.terms))
        if better:
            self._follow(polished)
        return better

    def simpler(self) -> Iterator[Structure]:
        """The best with a term dropped or two delays merged, where its own Jacobian says that little is lost."""
        fit, rules = self.best, self.rules
        terms, covariance = fit.candidate.terms, inverse_gram(fit.jacobian) * self.variance
        losses = fit.candidate.values**2 / covariance.diagonal()[: len(terms)]
        for i in np.argsort(losses):
            if losses[i] < 2 * (rules.term_cost + rules.delay_cost):
                yield terms[:i] + terms[i + 1 :]
        spread = dict(zip(fit.delays, covariance.diagonal()[len(terms) :], strict=False))
        for merged in rules.merges(terms):
            (gone,) = {term.delay for term in terms} - {term.delay for term in merged}
            near = min({0.0, *(term.delay for term in merged)}, key=lambda delay: abs(delay - gone))
            if (gone - near) ** 2 < 4 * rules.delay_cost * (spread.get(gone, 0) + spread.get(near, 0)):
                yield merged

    def improve(self) -> None:
        """Search the output error linearised about the best, and polish what looks better, until nothing does."""
        for _ in range(_ROUNDS):
            regression, terms = self.regression, self.best.candidate.terms
            samples = independent_samples(regression, regression.fit(terms, 1e-4))
            ranking = ranked_structures(regression, terms, samples)
            simpler = (regression.fit(each, 1e-5) for each in self.simpler())
            if not (any(map(self.consider, ranking[:_RIVALS])) or any(map(self.consider, simpler))):
                return

    def rivals(self) -> list[Polished]:
        close: list[Polished] = [self.best]
        for fit in sorted(self.tried, key=self.score):
            fresh = not any(self.rules.alike(fit.candidate.terms, other.candidate.terms) for other in close)
            if fresh and self.score(fit) < self.score(self.best) + AS_GOOD:
                close.append(fit)
        return close[1:]


def _is_noise(experiment: Experiment, fit: Polished) -> bool:
    """Whether what a free run leaves is white, or too small to matter, so that no further search can help."""
    output, variance = experiment.output, fit.misfit / experiment.count
    in_band = float(long_run_variance(fit.residual, output - output.mean()))
    return in_band < 3 * variance or variance < (10 * RESOLUTION) ** 2 * output.var()


def choose(experiment: Experiment, rules: Rules) -> Choice | None:
    """Select the terms of an experiment; None if it holds nothing to fit."""
    judges, fallback, no_shift = [], None, np.zeros(experiment.model.n)
    for factor, delayed_states in _GUESSES:
        corner = min(factor * experiment.corner, 0.5 / experiment.spacing)
        regression, guess = _first_guess(experiment, rules, corner, delayed_states)
        if guess is None or not guess.terms:
            continue
        fallback = fallback or regression.fit(guess.terms, 1e-6)
        candidate = Candidate(guess.terms, guess.values, no_shift)
        runner = FreeRun(experiment, rules, candidate)
        usable = (fit_percent(experiment.output, runner.simulate(candidate)) or -math.inf) > 0
        if usable and (first := runner.polish(candidate)):
            judges.append(_Judge(runner, first))
            judges[-1].improve()
            if _is_noise(experiment, judges[-1].best) or min(rules.budget.rows, rules.budget.steps) < 0:
                break
    variance = min((judge.variance for judge in judges), default=1.0)
    judge = min(
        judges, key=lambda each: each.best.misfit / variance + rules.cost(each.best.candidate.terms), default=None
    )
    if judge and judge.best.misfit < UNEXPLAINED**2 * experiment.count * experiment.output.var():
        judge.tried = [fit for each in judges for fit in each.tried]
        return Choice(judge.best, judge.rivals(), True, _is_noise(experiment, judge.best))
    if fallback is None:
        return None
    candidate = Candidate(fallback.terms, fallback.values, no_shift)
    return Choice(
        Polished(candidate, fallback.residual, fallback.design, rules.free_delays(fallback.terms)), [], False, False
    )
