"""From a candidate to a finished fit, with the kind of history that the data supports."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import SEARCH_PRECISION, Descents
from identifier.estimation.fitter import MODERATE_DAMPING
from identifier.estimation.output_error import OutputError, Solution, lowest_cost
from identifier.estimation.residuals import NEGLIGIBLE, colour, leaves_more_than_noise
from identifier.estimation.search import HIGH_BANDWIDTH, MIDDLE_BANDWIDTH
from identifier.estimation.starts import Start
from identifier.estimation.stretches import Stretch, white_noise_size
from identifier.estimation.task import Task

# A stretch's first state is fitted to its head, which is the longer of these two. Later samples say little of it.
_HEAD_SAMPLES = 200
_HEAD_TIME_SCALES = 20
_FIRST_STATE_EVALUATIONS = 10  # few, since an observer's error is nearly linear in its first state

# In a short, coarse log a held input gives a delay's cost a kink at each whole sample, with a minimum on either side.
_COARSE_SAMPLING = 4.0  # samples to a time scale; with more, the kinks are too slight to hold a descent
_SHORT_LOG = 200  # samples; a longer log averages the kinks out
_ACROSS_A_KINK = 0.7  # of a sample: over half, to pass the nearest kink, and under one, so as not to pass two

_LONGEST_HISTORY = 0.5  # of a stretch, so that at least as many samples are scored
_GOOD_START = 0.005  # a fit that leaves less than this share of the variance is where the next kind of past starts
_BY_CHANCE = 4.0  # a gain in chi-square that proves nothing: two standard errors
_SIGNIFICANT = 3  # standard deviations, for a misplaced state or an excess of cost that refutes a steady past
_LEAST_NOISE = 0.01  # of an output's spread; it is added to the noise, for the error of smoothing a clean signal


class FinishedFit(NamedTuple):
    """A fit of the short data, with the best kind of history."""

    solution: Solution
    states: Floats  # (stretches, n): the state at each stretch's first sample, from which it can be started again
    is_white: bool  # whether it leaves only noise

    @property
    def start(self) -> Start:
        """The start of a similar fit."""
        return Start(self.solution.values, self.states)

    @property
    def gains(self) -> Floats | None:
        """The fitted gains of a prediction; None for a free run."""
        return self.solution.gains


class Problem(NamedTuple):
    """An objective, and the point from which to minimise it."""

    objective: OutputError
    point: Floats


def leaves_noise_only(descents: Descents, solution: Solution) -> bool:
    """Whether a solution's errors are white, or negligible."""
    if not solution.is_finite:
        return False
    spreads = descents.task.data_sizes.spreads
    negligible = max(NEGLIGIBLE, solution.objective.effort.global_error)
    return not descents.journal.flag(lambda: any(leaves_more_than_noise(solution.errors, spreads, negligible)))


def tracking_gains(task: Task, stretch: Stretch, bandwidth: float) -> Floats:
    """Gains that hold the measured states to the data. The bandwidth is relative to the outputs' typical frequency."""
    return task.observer.gains(bandwidth / task.time_scale, stretch.spacings, deep=False)


def _first_state(descents: Descents, stretch: Stretch, start: Start, gains: Floats | None) -> Floats:
    """Fit a stretch's first state with an observer. Its hidden part is tried from each of the start's states."""
    task = descents.task
    head_samples = max(_HEAD_SAMPLES, int(_HEAD_TIME_SCALES * task.time_scale / stretch.sample_time))
    head = stretch.part(0, head_samples)
    if gains is None:
        gains = tracking_gains(task, head, MIDDLE_BANDWIDTH)
    objective = descents.objective([head], gains)
    measured = task.measured_state(stretch)
    trials = []
    for hidden in start.states:
        point = Start(start.values, np.where(np.isnan(measured), hidden, measured)).point
        domain = objective.holding_values(point)
        trials.append(descents.descend(objective, point, _FIRST_STATE_EVALUATIONS, SEARCH_PRECISION, domain=domain))
    return lowest_cost(trials).offsets


def start_on(descents: Descents, stretches: Sequence[Stretch], start: Start, gains: Floats | None) -> Start:
    """The same parameters on other stretches, with each first state fitted to that stretch's first samples."""
    states = [_first_state(descents, stretch, start, gains) for stretch in stretches]
    return Start(start.values, np.array(states))


class Finisher:
    """Fits one start on some stretches, with each kind of past that they may have had.

    With `gains` the error is that of prediction, and the gains are fitted too. `fine` asks for full accuracy.
    """

    def __init__(
        self, descents: Descents, stretches: Sequence[Stretch], start: Start, gains: Floats | None, *, fine: bool
    ) -> None:
        self.descents = descents
        self.task = descents.task
        self.stretches = stretches
        self.start = start
        self.shared_values = start.values if gains is None else np.concatenate([start.values, gains])
        self.template = replace(descents.objective(stretches, gains, fine), fits_gains=gains is not None)

    def _problem(self, beginnings: Sequence[pasts.Beginning], offsets: Sequence[Floats]) -> Problem:
        return Problem(replace(self.template, beginnings=beginnings), np.concatenate([self.shared_values, *offsets]))

    def steady(self, from_zero: bool = False) -> Problem:
        """The problem if the plant had been steady. Its inputs were steady too, or with `from_zero` they were zero."""
        stretches = [stretch.with_inputs_from_zero() for stretch in self.stretches] if from_zero else self.stretches
        beginnings = [pasts.steady(self.task, stretch) for stretch in stretches]
        return self._problem(beginnings, list(self.start.states))

    def observed(self, history_lengths: Sequence[int] | None = None, corrects_measured: bool = True) -> Problem | None:
        """The problem if each stretch's first samples are its history; None if no delay reads from before the data."""
        if history_lengths is None:
            history_lengths = [self._history_length(stretch) for stretch in self.stretches]
        if not any(history_lengths):
            return None
        beginnings = []
        offsets = []
        for stretch, state, first in zip(self.stretches, self.start.states, history_lengths, strict=True):
            if first == 0:
                beginnings.append(pasts.steady(self.task, stretch))
                offsets.append(state)
                continue
            estimate = cache(partial(self._tracked_states, stretch, state, first))
            beginning = pasts.observed(self.task, stretch, first, estimate, corrects_measured)
            state_at_origin = self.descents.journal.entry(partial(_state_at_origin, beginning))
            corrections = np.zeros(beginning.offset_count - len(state_at_origin))
            beginnings.append(beginning)
            offsets.append(np.concatenate([state_at_origin, corrections]))
        return self._problem(beginnings, offsets)

    def _history_length(self, stretch: Stretch) -> int:
        needed = pasts.history_samples(self.task, stretch, self.start.values)
        return min(needed, int(_LONGEST_HISTORY * len(stretch.time)))

    def _tracked_states(self, stretch: Stretch, first_state: Floats, last: int) -> Floats:
        """A high-gain observer's states at a stretch's samples up to `last`, of shape (last + 1, n)."""
        head = stretch.part(0, last + 2)
        objective = self.descents.objective([head], tracking_gains(self.task, head, HIGH_BANDWIDTH))
        response = objective.response(Start(self.start.values, first_state).point, 0)
        return response.states[: last + 1]

    def _kinked_delays(self) -> list[int]:
        """The delays whose cost may have a kink at each whole sample."""
        stretch = self.stretches[0]
        is_coarse = self.task.time_scale < _COARSE_SAMPLING * stretch.sample_time
        if is_coarse and len(stretch.time) <= _SHORT_LOG and any(stretch.inputs.held):
            return self.task.delays
        return []

    def finish(self, evaluations: int, precision: float, hold_values: bool = False) -> Solution:
        """The best fit. A steady start explains more samples with fewer numbers, so it stands unless it is refuted."""

        def solve(problem: Problem, earlier: Solution | None = None) -> Solution:
            objective, point = problem
            if earlier is not None and earlier.mean_square < _GOOD_START:
                point = np.concatenate([earlier.point[: objective.shared], point[objective.shared :]])
            domain = objective.holding_values(point) if hold_values else None
            return self.descents.descend(objective, point, evaluations, precision, MODERATE_DAMPING, domain)

        best = solve(self.steady())

        if may_start_from_zero(self.task, self.stretches):
            from_zero = solve(self.steady(from_zero=True), earlier=best)
            if from_zero.cost < best.cost - _BY_CHANCE * from_zero.mean_square:
                best = from_zero

        if not hold_values:
            for index in self._kinked_delays():
                for shift in (-_ACROSS_A_KINK, _ACROSS_A_KINK):
                    point = best.point.copy()
                    point[index] += shift * self.stretches[0].sample_time
                    best = lowest_cost([best, solve(Problem(best.objective, point))])

        problem = self.observed()
        if problem is not None:
            with_history = solve(problem, earlier=best)
            if with_history.cost < best.cost and self.descents.journal.flag(partial(_refutes, with_history, best)):
                return with_history
        return best


def may_start_from_zero(task: Task, stretches: Sequence[Stretch]) -> bool:
    """Whether the inputs may have been zero before the record, and a delay would read the difference."""
    if not any(signal.op == "input" for signal in task.model.delayed_signals):
        return False
    return any(
        stretch.inputs.earlier.any()
        and not stretch.inputs.is_past_given
        and stretch.inputs_logged_before < task.longest_delay
        for stretch in stretches
    )


def _state_at_origin(beginning: pasts.Beginning) -> Floats:
    """The state in which a history ends, before any correction."""
    past = beginning.make_past()
    base = past.before(np.array([past.origin]))[0]  # (n, times)
    return base[:, 0]


def _misplaces_a_state(steady: Solution) -> bool:
    """Whether a steady fit has moved a delayed, measured state off the data, to imitate a moving history."""
    objective = steady.objective
    task = objective.task
    for stretch, place in zip(objective.stretches, objective.places, strict=True):
        distances = np.abs(steady.point[place] - task.measured_state(stretch))
        for i, (output, order) in task.measured.items():
            noise = white_noise_size(stretch.outputs[:, output]) + _LEAST_NOISE * task.data_sizes.spreads[output]
            if order == 0 and i in task.model.delayed_states and distances[i] > _SIGNIFICANT * noise:
                return True
    return False


def _refutes(with_history: Solution, steady: Solution) -> bool:
    """Whether a steady fit misplaces a state, or costs more than its further samples and fewer unknowns account for.

    If the past was steady, the difference of the costs is a chi-square with k degrees of freedom, one for each such
    sample or unknown. That has the mean k and the variance 2 k, or more if the errors are coloured.
    """
    if _misplaces_a_state(steady):
        return True
    further_samples = steady.objective.samples - with_history.objective.samples
    fewer_unknowns = len(with_history.point) - len(steady.point)
    degrees_of_freedom = further_samples + fewer_unknowns
    chi_square = (steady.cost - with_history.cost) / (with_history.mean_square + NEGLIGIBLE**2)
    deviation = math.sqrt(2 * degrees_of_freedom * colour(with_history.errors))
    return chi_square - degrees_of_freedom > _SIGNIFICANT * deviation + _BY_CHANCE
