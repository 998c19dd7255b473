"""Choosing a structure: searches propose, and free-run simulation decides."""

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy

from identifier.adaptive.selection.calibration import Calibrated, calibrate
from identifier.adaptive.selection.equation_error import Fit, Regression, impulse_response, inverse_gram, low_pass
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.readings import Reading, readings_of
from identifier.adaptive.selection.stepwise import RESOLUTION, clear_terms, independent_samples, ranked_structures
from identifier.adaptive.selection.structure import SHORT, Rules, Structure, structure
from identifier.adaptive.selection.weighting import filtered
from identifier.estimation.stretches import white_noise_size
from identifier.estimation.uncertainty import fit_percent, long_run_variance

AS_GOOD = 6.0  # a rival this close in the criterion is at least a twentieth as likely as the best
UNEXPLAINED = 0.5  # a free run that leaves more than this share of y cannot judge
_GUESS_SAMPLES = 100.0  # an equation error is biased, so it counts as few residuals
_ALWAYS_GUESSED = 3
_PROMISING = 90.0  # percent of y that a guess's free run must fit for it to be taken up at once
_CHANCE = 25.0  # in chi-square: noise seldom correlates so well with any signal at any lag
_SUSPECT = 0.1  # of y: a larger coloured error is not taken for noise


class _Guess(NamedTuple):
    """A way to find the clear terms by equation error. `corner` is the filter's, over the experiment's own."""

    corner: float = 1.0
    delayed_states: bool = True
    per_input: bool = False
    short_delays: bool = False


_GUESSES = (
    _Guess(per_input=True),
    _Guess(),  # for a plant that owes little to its input, such as an oscillator
    _Guess(per_input=True, short_delays=True),
    _Guess(corner=4, per_input=True),
    _Guess(delayed_states=False),
    _Guess(corner=0.2),
)


class Choice(NamedTuple):
    """The best structure and its close rivals. Where no free run follows y, `best` is the regression's own."""

    best: Polished
    rivals: list[Polished]
    by_free_run: bool
    explained: bool


def _first_guess(experiment: Experiment, rules: Rules, guess: _Guess) -> tuple[Regression, Fit | None]:
    """The clear terms, by equation error.

    States at short delays can imitate y' and so shrink the whole equation, noise and all, so they stay out of most.
    Smooth signals can play that trick at any delay, so one guess does without delayed states altogether.
    """
    longest = max(delays[-1] for delays in rules.candidates.values())
    shortest = min(3 / experiment.corner, longest / 6) if guess.delayed_states else math.inf
    cautious = rules.without_short_delays(SHORT * rules.grid if guess.short_delays else shortest)
    if not guess.delayed_states:  # or delayed inputs would pile up to imitate the missing dynamics
        cautious.most_terms = len(rules.undelayed) + 2
    corner = min(guess.corner * experiment.corner, 0.5 / experiment.spacing)
    regression = Regression(experiment, cautious, low_pass(experiment, corner))
    return regression, clear_terms(regression, _GUESS_SAMPLES, guess.per_input)


class _Judge:
    """Compares structures by their polished free runs. A log has `readings`, and a simulated run has none."""

    def __init__(self, runner: FreeRun, first: Polished, readings: list[Reading]) -> None:
        self.runner = runner
        self.rules = runner.rules
        self.readings = readings
        self.tried = [first]
        self.known = {self.rules.signature(first.candidate.terms)}
        self._follow(first)

    def _follow(self, best: Polished) -> None:
        """Make a fit the best so far, and measure the noise by what it leaves."""
        if self.readings:
            self.runner, best = calibrate(self.runner, best, self.readings)
            self.tried = [best]  # misfits under the earlier weighting do not compare with those to come
            self.known = {self.rules.signature(best.candidate.terms)}
        self.best = best
        taps = self.runner.weighting.taps
        output = self.runner.experiment.output
        residual = best.residual[: len(output)]
        self.replay = self.runner.replay(best.candidate)
        self.response = np.convolve(impulse_response(self.replay, best.candidate.terms, best.candidate.values), taps)
        self.regression = Regression(self.replay, self.rules, self.response, residual)
        whitened = filtered(taps, output[None] - output.mean())[0]
        floor = RESOLUTION**2 * len(output) * whitened.var() / self.rules.term_cost
        if self.readings:  # fitted edges take noise out of the band of the signals
            floor = max(floor, best.misfit / len(output))
        self.variance = max(float(long_run_variance(residual, whitened)), floor, 1e-300)

    def _depends_on_the_signals(self) -> bool:
        """Whether a push by u or by a power of y, at any lag up to thrice the longest, explains some of the error."""
        replay = self.replay
        lead = replay.samples.lead
        signals = replay.signals[:, lead : lead + replay.count]
        y = replay.model.C @ signals[: replay.model.n]
        y = (y - y.mean()) / (y.std() or 1.0)
        pushes = np.array([signals[-1], y, y**2 - 1, y**3 - np.mean(y**4) * y])
        residual = self.best.residual[: replay.count]
        for probe in scipy.signal.oaconvolve(pushes, self.response[None], axes=1)[:, : replay.count]:
            products = scipy.signal.correlate(residual, probe)[replay.count - 1 :][: 3 * lead]
            if np.max(products**2) > _CHANCE * self.variance * (probe @ probe):
                return True
        return False

    def leaves_white_noise(self) -> bool:
        """Whether the error is white or negligible, so that no further search can help."""
        output = self.runner.experiment.output
        variance = np.mean(self.best.error**2)
        in_band = float(long_run_variance(self.best.error, output - output.mean()))
        white = white_noise_size(self.best.error) ** 2 if self.readings else variance  # a run's noise is smoothed
        return bool(max(in_band, variance) < 3 * white or variance < (10 * RESOLUTION) ** 2 * output.var())

    def leaves_only_noise(self) -> bool:
        """The same; or on a log, whether a coloured error is small and seems to owe nothing to u or y."""
        if self.leaves_white_noise():
            return True
        is_small = np.mean(self.best.error**2) < _SUSPECT**2 * self.runner.experiment.output.var()
        return bool(self.readings and is_small and not self._depends_on_the_signals())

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
            is_unsure = (gone - near) ** 2 < 4 * rules.delay_cost * (spread.get(gone, 0) + spread.get(near, 0))
            # Other states make up for a short delay to first order, so the Jacobian overrates how sure that is.
            if is_unsure or (near == 0 and gone < SHORT * rules.grid):
                yield merged

    def undelayed(self) -> Iterator[Structure]:
        """The best with a state that appears only delayed moved to delay 0, or put there as well.

        Its derivatives can make up for quite a long delay. The two fits then lie far apart, and no step joins them.
        """
        terms = self.best.candidate.terms
        for term in terms if self.runner.experiment.model.n > 1 else ():
            twin = term._replace(delay=0.0)
            if term.kind == "A" and twin in self.rules.undelayed and twin not in terms:
                yield structure(twin if other == term else other for other in terms)
                yield structure([*terms, twin])

    def improve(self) -> None:
        """Search the output error linearised about the best, and polish what looks better, until nothing does."""
        for _ in range(self.rules.effort.rounds):
            regression, terms = self.regression, self.best.candidate.terms
            samples = independent_samples(regression, regression.fit(terms, 1e-4) or regression.frozen(terms))
            ranking = ranked_structures(regression, terms, samples)
            simpler = (regression.fit(each, 1e-5) for each in chain(self.simpler(), self.undelayed()))
            if not (any(map(self.consider, ranking[: self.rules.effort.rivals])) or any(map(self.consider, simpler))):
                return

    def rivals(self) -> list[Polished]:
        close: list[Polished] = [self.best]
        for fit in sorted(self.tried, key=self.score):
            fresh = not any(self.rules.alike(fit.candidate.terms, other.candidate.terms) for other in close)
            if fresh and self.score(fit) < self.score(self.best) + AS_GOOD:
                close.append(fit)
        return close[1:]


def _winner(judges: list[_Judge]) -> _Judge:
    """The judge with the best fit. Where they all weigh alike, it takes over what the others tried."""
    if judges[0].readings:
        return min(
            judges,
            key=lambda each: Calibrated(each.runner, each.best).deviance + each.rules.cost(each.best.candidate.terms),
        )
    variance = min(judge.variance for judge in judges)
    winner = min(judges, key=lambda each: each.best.misfit / variance + each.rules.cost(each.best.candidate.terms))
    winner.tried = [fit for each in judges for fit in each.tried]
    return winner


class _Start(NamedTuple):
    """A guess, the runner that suits it, and the percentage of y that its free run fits."""

    runner: FreeRun
    candidate: Candidate
    fit: float


class _Guesser:
    """Makes guesses as they are asked for. `fallback` is the first by the plain equation error."""

    def __init__(self, experiment: Experiment, rules: Rules, reading: Reading | None) -> None:
        self.experiment = experiment
        self.rules = rules
        self.reading = reading
        self.fallback: Fit | None = None
        self._guessed: list[Structure] = []

    def _start(self, way: _Guess) -> _Start | None:
        """None if the guess is not new, or if its free run is worse than a constant."""
        regression, guess = _first_guess(self.experiment, self.rules, way)
        if guess is None or not guess.terms:
            return None
        if self.fallback is None and not way.per_input:
            self.fallback = regression.fit(guess.terms, 1e-6)
        if any(self.rules.alike(guess.terms, earlier) for earlier in self._guessed):
            return None
        self._guessed.append(guess.terms)
        candidate = Candidate(guess.terms, guess.values, np.zeros(self.experiment.model.n))
        runner = FreeRun(self.experiment, self.rules, candidate, reading=self.reading)
        fit = fit_percent(self.experiment.output, runner.simulate(candidate)) or -math.inf
        return _Start(runner, candidate, fit) if fit > 0 else None

    def starts(self, seems_done: Callable[[], bool]) -> Iterator[_Start]:
        """The usable guesses. To mend a poor one costs more than to guess again, so it waits for the next.

        A wrong structure's error can pass for coloured noise, so the first few are made though the search `seems_done`.
        """
        waiting: list[_Start] = []
        for number, way in enumerate(_GUESSES[: self.rules.effort.guesses]):
            if number >= _ALWAYS_GUESSED and seems_done():
                return
            has_waited = bool(waiting)
            if start := self._start(way):
                waiting = sorted([*waiting, start], key=lambda each: -each.fit)
            if waiting and (has_waited or waiting[0].fit > _PROMISING):
                yield waiting.pop(0)
        yield from waiting


def choose(experiment: Experiment, rules: Rules) -> Choice | None:
    """Select the terms of an experiment; None if it holds nothing to fit."""
    readings = readings_of(experiment.record) if experiment.record else []
    guesser = _Guesser(experiment, rules, readings[0] if readings else None)
    judges: list[_Judge] = []
    for start in guesser.starts(lambda: any(judge.leaves_only_noise() for judge in judges)):
        if judges and rules.pressing(start.candidate.terms) & rules.pressing(judges[-1].best.candidate.terms):
            break  # the guesses agree on a delay beyond the candidates, and more terms could only imitate it
        first = start.runner.polish_merging(start.candidate)
        if first and not any(rules.alike(first.candidate.terms, judge.best.candidate.terms) for judge in judges):
            judges.append(_Judge(start.runner, first, readings))
            judges[-1].improve()
            if judges[-1].leaves_white_noise() or min(rules.budget.rows, rules.budget.steps) < 0:
                break
    judge = _winner(judges) if judges else None
    if judge and np.mean(judge.best.error**2) < UNEXPLAINED**2 * experiment.output.var():
        return Choice(judge.best, judge.rivals(), True, judge.leaves_only_noise())
    fallback = guesser.fallback
    if fallback is None:
        return None
    candidate = Candidate(fallback.terms, fallback.values, np.zeros(experiment.model.n))
    delays = rules.free_delays(fallback.terms)
    return Choice(Polished(candidate, fallback.residual, fallback.design, delays, fallback.residual), [], False, False)
