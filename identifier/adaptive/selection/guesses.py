"""First guesses at a structure, by equation error. Each suits another kind of plant."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.equation_error import Fit, Regression
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.filters import low_pass
from identifier.adaptive.selection.output_error import Candidate, FreeRun
from identifier.adaptive.selection.readings import Reading
from identifier.adaptive.selection.stepwise import clear_terms
from identifier.adaptive.selection.structure import SHORT_DELAY, Rules, Structure
from identifier.estimation.uncertainty import fit_percent

_INDEPENDENT_RESIDUALS = 100.0  # an equation error is biased, so it counts as few
_ALWAYS_GUESSED = 3  # a wrong structure's error can pass for coloured noise, so the first few are made all the same
_PROMISING_FIT = 90.0  # percent of y that a guess's free run must fit for it to be taken up at once
_FALLBACK_PRECISION = 1e-6  # of its misfit: the fallback may be the result, so its delays are refined in full
_HIGHEST_CORNER = 0.5  # radians per sample: a faster filter would hardly filter
_MOST_DELAYED_INPUTS = 2  # where no state is delayed; more would pile up to imitate the missing dynamics

# A state's delay is at least the shorter of these, unless the strategy allows short delays.
_SHORTEST_PHASE = 3  # radians at the experiment's corner: about half a period, too long for a finite difference
_PARTS_OF_RANGE = 6  # one part in this many of the longest candidate, so that most of the range stays open


class _Strategy(NamedTuple):
    """A way to find the clear terms by equation error.

    States at short delays can imitate y' and so shrink the whole equation, noise and all, so most keep them out.
    Smooth signals can do that at any delay, so one does without delayed states altogether.
    """

    corner: float = 1.0  # of the filter, as a multiple of the experiment's own
    delayed_states: bool = True
    short_delays: bool = False
    per_input: bool = False  # whether the error is measured against the terms in u


_STRATEGIES = (
    _Strategy(per_input=True),
    _Strategy(),  # for a plant that owes little to its input, such as an oscillator
    _Strategy(per_input=True, short_delays=True),
    _Strategy(corner=4, per_input=True),
    _Strategy(delayed_states=False),
    _Strategy(corner=0.2),
)


def _shortest_state_delay(experiment: Experiment, rules: Rules, strategy: _Strategy) -> float:
    if strategy.short_delays:
        return SHORT_DELAY * rules.grid
    if not strategy.delayed_states:
        return math.inf
    longest = max(delays[-1] for delays in rules.candidates.values())
    return min(_SHORTEST_PHASE / experiment.corner, longest / _PARTS_OF_RANGE)


def _regression(experiment: Experiment, rules: Rules, strategy: _Strategy) -> Regression:
    """The equation error through the strategy's filter, and under its stricter rules."""
    stricter = rules.without_short_delays(_shortest_state_delay(experiment, rules, strategy))
    if not strategy.delayed_states:
        stricter.most_terms = len(rules.undelayed) + _MOST_DELAYED_INPUTS
    corner = min(strategy.corner * experiment.corner, _HIGHEST_CORNER / experiment.spacing)
    return Regression(experiment, stricter, low_pass(experiment, corner))


class Guess(NamedTuple):
    """A model to start from."""

    candidate: Candidate
    runner: FreeRun  # with a step that suits it
    fit: float  # the percentage of y that its free run fits


class Guesser:
    """Makes guesses as they are asked for.

    Attributes:
        fallback: The first guess by the plain equation error, for when no free run follows y.
    """

    def __init__(self, experiment: Experiment, rules: Rules, reading: Reading | None) -> None:
        self.experiment = experiment
        self.rules = rules
        self.reading = reading
        self.fallback: Fit | None = None
        self._guessed: list[Structure] = []

    def _guess(self, strategy: _Strategy) -> Guess | None:
        """None if the guess is not new, or if its free run is worse than a constant."""
        experiment = self.experiment
        regression = _regression(experiment, self.rules, strategy)
        found = clear_terms(regression, _INDEPENDENT_RESIDUALS, strategy.per_input)
        if found is None or not found.terms:
            return None
        if self.fallback is None and not strategy.per_input:
            self.fallback = regression.fit(found.terms, _FALLBACK_PRECISION)
        if any(self.rules.alike(found.terms, earlier) for earlier in self._guessed):
            return None
        self._guessed.append(found.terms)

        candidate = Candidate(found.terms, found.values, shift=np.zeros(experiment.model.n))
        runner = FreeRun(experiment, self.rules, candidate, reading=self.reading)
        fit = fit_percent(experiment.output, runner.simulate(candidate))
        if fit is not None and fit > 0:
            return Guess(candidate, runner, fit)
        return None

    def guesses(self, seems_done: Callable[[], bool]) -> Iterator[Guess]:
        """The usable guesses: the first few always, and more until the search `seems_done`.

        To improve a poor guess costs more than to guess again. So it waits for the next, and the better goes first.
        """
        waiting: list[Guess] = []
        for number, strategy in enumerate(_STRATEGIES[: self.rules.effort.guesses]):
            if number >= _ALWAYS_GUESSED and seems_done():
                return
            has_waited = bool(waiting)
            if guess := self._guess(strategy):
                waiting.append(guess)
                waiting.sort(key=lambda each: -each.fit)
            if waiting and (has_waited or waiting[0].fit > _PROMISING_FIT):
                yield waiting.pop(0)
        yield from waiting
