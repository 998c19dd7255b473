"""From a lead to a finished fit, with the history and the weights that the data supports."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import Descents
from identifier.estimation.fitter import CLOSE_DAMPING
from identifier.estimation.output_error import OutputError, Solution
from identifier.estimation.residuals import NEGLIGIBLE, colour, leaves_more_than_noise, mean_squares
from identifier.estimation.search import HIGH, MIDDLE
from identifier.estimation.starts import Start, first_states
from identifier.estimation.stretches import Stretch

_HEAD_SAMPLES = 200  # those from which a stretch's first state is found
_REWEIGHINGS = 2
_LONGEST_HISTORY = 0.5  # of a stretch


class Found(NamedTuple):
    """A finished fit on the short data, with the first states from which it was started."""

    solution: Solution
    states: Floats
    is_white: bool

    @property
    def start(self) -> Start:
        """For the same fit on other data."""
        return Start(self.solution.values, self.states)

    @property
    def gains(self) -> Floats | None:
        """The fitted gains of a prediction; None for a free run."""
        objective = self.solution.objective
        return self.solution.point[objective.task.count : objective.shared] if objective.fits_gains else None


def leaves_noise_only(descents: Descents, solution: Solution) -> bool:
    """Whether a solution's errors are white, or negligible."""
    spreads = descents.task.data_sizes.spreads
    negligible = max(NEGLIGIBLE, 10 * solution.objective.effort.tolerance)
    return solution.cost < math.inf and not descents.journal.number(
        lambda: any(leaves_more_than_noise(solution.errors, spreads, negligible))
    )


def tracking_gains(descents: Descents, stretch: Stretch, bandwidth: float = HIGH) -> Floats:
    """Gains that hold the measured states to the data."""
    task = descents.task
    return task.observer.gains(bandwidth / task.time_scale, stretch.spacings, deep=False)


def start_on(descents: Descents, stretches: Sequence[Stretch], start: Start, gains: Floats | None) -> Start:
    """The same parameters on other stretches, with each first state fitted to that stretch's first samples."""
    task = descents.task
    states = first_states(task, stretches)
    for row, stretch in zip(states, stretches, strict=True):
        head = stretch.part(0, max(_HEAD_SAMPLES, int(20 * task.time_scale / stretch.sample_time)))
        objective = descents.objective([head], tracking_gains(descents, head, MIDDLE) if gains is None else gains)
        guesses = [Start(start.values, np.where(np.isnan(row), hidden, row)).point for hidden in start.states]
        domain = objective.domain.holding(list(range(task.count)), guesses[0])
        tries = [descents.descend(objective, guess, 10, 1.0, domain=domain) for guess in guesses]
        row[:] = min(tries, key=lambda each: each.cost).point[task.count :]
    return Start(start.values, states)


class Finisher:
    """Fits one start on some stretches, in each way that they may have begun.

    With `gains` the error is that of prediction, and the gains are fitted too.
    """

    def __init__(
        self, descents: Descents, stretches: Sequence[Stretch], start: Start, gains: Floats | None, fine: bool
    ) -> None:
        self.descents = descents
        self.task = descents.task
        self.stretches = stretches
        self.start = start
        self.shared = start.values if gains is None else np.concatenate([start.values, gains])
        self.template = replace(descents.objective(stretches, gains, fine), fits_gains=gains is not None)

    def steady(self, from_zero: bool = False) -> tuple[OutputError, Floats]:
        """The objective and its start, if the plant had been steady. Its inputs were too, or they were zero."""
        stretches = [replace(each, inputs=each.inputs.from_zero) if from_zero else each for each in self.stretches]
        beginnings = [pasts.steady(self.task, stretch) for stretch in stretches]
        return replace(self.template, beginnings=beginnings), np.concatenate([self.shared, self.start.states.ravel()])

    def _tracked_states(self, which: int, last: int) -> Floats:
        head = self.stretches[which].part(0, last + 2)
        objective = self.descents.objective([head], tracking_gains(self.descents, head))
        return objective.response(Start(self.start.values, self.start.states[which]).point, 0).states[: last + 1]

    def observed(
        self, firsts: Sequence[int] | None = None, corrected: bool = True
    ) -> tuple[OutputError, Floats] | None:
        """The same, if each stretch's first samples are its history; None if no delay reads so far back."""
        task = self.task
        if firsts is None:
            firsts = [
                min(pasts.history_samples(task, each, self.start.values), int(_LONGEST_HISTORY * len(each.time)))
                for each in self.stretches
            ]
        if not any(firsts):
            return None
        beginnings = []
        offsets = []
        for which, (stretch, first) in enumerate(zip(self.stretches, firsts, strict=True)):
            if first == 0:
                beginnings.append(pasts.steady(task, stretch))
                offsets.append(self.start.states[which])
                continue
            estimate = cache(partial(self._tracked_states, which, first))
            beginnings.append(pasts.observed(task, stretch, first, estimate, corrected))
            state = self.descents.journal.entry(partial(_state_at_origin, beginnings[-1]))
            offsets.append(np.pad(state, (0, len(beginnings[-1].sizes) - len(state))))
        return replace(self.template, beginnings=beginnings), np.concatenate([self.shared, *offsets])

    def may_start_from_zero(self) -> bool:
        """Whether it would make a difference if the inputs had been zero before the record."""
        reads_inputs = any(node.op == "input" for node in self.task.model.delayed_signals)
        return reads_inputs and any(
            each.inputs.earlier.any() and each.time[0] - each.inputs.time[0] < self.task.reach
            for each in self.stretches
        )

    def finish(self, evaluations: int, precision: float, hold_values: bool = False) -> Solution:
        """The best fit. A steady start explains more samples with fewer numbers, so it stands unless it is refuted."""

        def descend(objective: OutputError, point: Floats) -> Solution:
            domain = objective.domain.holding(list(range(self.task.count)), point) if hold_values else None
            return self.descents.descend(objective, point, evaluations, precision, 100 * CLOSE_DAMPING, domain)

        best = descend(*self.steady())
        if self.may_start_from_zero():
            best = min(best, descend(*self.steady(from_zero=True)), key=lambda each: each.cost)
        if (other := self.observed()) is not None:
            flexible = descend(*other)
            if flexible.cost < best.cost and self.descents.journal.number(partial(_refutes, flexible, best)):
                return flexible
        return best


def _state_at_origin(beginning: pasts.Beginning) -> Floats:
    past = beginning.make_past()
    return past.before(np.array([past.origin]))[0, :, 0]


def _refutes(flexible: Solution, steady: Solution) -> bool:
    """Whether the steady fit's cost is higher than its further samples and fewer unknowns account for."""
    freedom = steady.objective.samples - flexible.objective.samples + len(flexible.point) - len(steady.point)
    excess = (steady.cost - flexible.cost) / (flexible.mean_square + NEGLIGIBLE**2) - freedom
    return excess > 3 * math.sqrt(2 * freedom * colour(flexible.errors)) + 4


def reweighed(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """Weigh each output by the size of its own errors, which makes the fit one of maximum likelihood."""
    spreads = descents.task.data_sizes.spreads
    for _ in range(_REWEIGHINGS if len(spreads) > 1 and solution.cost < math.inf else 0):
        sizes = descents.journal.entry(lambda solution=solution: np.sqrt(mean_squares(solution.errors)))  # type: ignore[misc]
        objective = replace(solution.objective, noise=np.maximum(sizes, NEGLIGIBLE * spreads))
        solution = descents.descend(objective, solution.point, evaluations, damping=CLOSE_DAMPING)
    return solution


def with_input_between_samples(descents: Descents, solution: Solution, which: int, evaluations: int) -> Solution:
    """The same fit with one input held in place of smooth, or the other way round."""
    beginnings = []
    for each in solution.objective.beginnings:
        inputs = each.stretch.inputs
        held = tuple(not flag if i == which else flag for i, flag in enumerate(inputs.held))
        beginnings.append(each._replace(stretch=replace(each.stretch, inputs=replace(inputs, held=held))))
    objective = replace(solution.objective, beginnings=beginnings)
    return descents.descend(objective, solution.point, evaluations, damping=CLOSE_DAMPING)
