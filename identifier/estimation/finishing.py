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
from identifier.estimation.output_error import OutputError, Solution, effects_of_start
from identifier.estimation.residuals import NEGLIGIBLE, colour, leaves_more_than_noise, mean_squares
from identifier.estimation.search import HIGH, LOW, MIDDLE
from identifier.estimation.starts import Start
from identifier.estimation.stretches import Stretch, white_noise_size

_HEAD_SAMPLES = 200  # those from which a stretch's first state is found
_REWEIGHINGS = 2
_DOUBLINGS = 6
_FORGOTTEN = 0.01
_COARSE = 4.0  # samples to a time scale, under which a held input leaves a minimum between each two samples
_ACROSS_A_SAMPLE = 0.7
_GOOD_START = 0.005  # a fit that leaves less than this share of the variance is where the next kind of past starts
_LEAST_MISS = 0.01  # of an output's spread
_LONG_LOG = 50_000  # samples; past this, an alternative must show promise in its first few evaluations
_TRIAL_EVALUATIONS = 3
_FAR_BEHIND = 0.05  # of the cost
_HOPELESS = 2.0  # times the best cost, for what the linearised model promises
_BY_CHANCE = 4.0  # a gain in chi-square that proves nothing
_MISREAD = 3.0  # times its noise: further than a steady state can be from its measurement
_MODEL_ERROR = 10.0  # errors this many times the sensor's white noise are the model's own
_RESOLVED = 10.0  # samples to a time scale, from which on the data shows a derivative
_ANCHORING_PRICE = 4.0  # a start that raises the cost by more than this factor was not measured well after all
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
        return self.solution.gains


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
    states = np.array([task.shown_state(stretch) for stretch in stretches])
    for row, stretch in zip(states, stretches, strict=True):
        head = stretch.part(0, max(_HEAD_SAMPLES, int(20 * task.time_scale / stretch.sample_time)))
        objective = descents.objective([head], tracking_gains(descents, head, MIDDLE) if gains is None else gains)
        guesses = [Start(start.values, np.where(np.isnan(row), hidden, row)).point for hidden in start.states]
        domain = objective.holding_values(guesses[0])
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
            offsets.append(np.pad(state, (0, len(beginnings[-1].offsets.scale) - len(state))))
        return replace(self.template, beginnings=beginnings), np.concatenate([self.shared, *offsets])

    def may_start_from_zero(self) -> bool:
        """Whether it would make a difference if the inputs had been zero before the record."""
        reads_inputs = any(node.op == "input" for node in self.task.model.delayed_signals)
        return reads_inputs and any(
            each.inputs.earlier.any()
            and not each.inputs.is_past_given
            and each.time[0] - each.inputs.time[0] < self.task.reach
            for each in self.stretches
        )

    def _kinked_delays(self) -> list[int]:
        """The delays whose cost may have a kink at each whole sample, and a minimum on either side of it."""
        stretch = self.stretches[0]
        is_coarse = self.task.time_scale < _COARSE * stretch.sample_time and len(stretch.time) <= _HEAD_SAMPLES
        return self.task.delays if is_coarse and any(stretch.inputs.held) else []

    def finish(self, evaluations: int, precision: float, hold_values: bool = False) -> Solution:
        """The best fit. A steady start explains more samples with fewer numbers, so it stands unless it is refuted."""

        def descend(objective: OutputError, point: Floats, after: Solution | None = None) -> Solution:
            if after and after.mean_square < _GOOD_START:
                point = np.concatenate([after.point[: objective.shared], point[objective.shared :]])
            domain = objective.holding_values(point) if hold_values else None
            return self.descents.descend(objective, point, evaluations, precision, 100 * CLOSE_DAMPING, domain)

        best = descend(*self.steady())
        if self.may_start_from_zero():
            other = descend(*self.steady(from_zero=True), after=best)
            best = other if other.cost < best.cost - _BY_CHANCE * other.mean_square else best
        for index in () if hold_values else self._kinked_delays():
            for side in (-_ACROSS_A_SAMPLE, _ACROSS_A_SAMPLE):
                point = best.point.copy()
                point[index] += side * self.stretches[0].sample_time
                best = min(best, descend(best.objective, point), key=lambda each: each.cost)
        if (observed := self.observed()) is not None:
            flexible = descend(*observed, after=best)
            if flexible.cost < best.cost and self.descents.journal.number(partial(_refutes, flexible, best)):
                return flexible
        return best


def _state_at_origin(beginning: pasts.Beginning) -> Floats:
    past = beginning.make_past()
    return past.before(np.array([past.origin]))[0, :, 0]


def _refutes(flexible: Solution, steady: Solution) -> bool:
    """Whether the steady fit's cost is higher than its further samples and fewer unknowns account for.

    It is refuted too if it has moved a measured state away from the data, to make up for a history that was not steady.
    """
    task = steady.objective.task
    for (stretch, *_), place in zip(steady.objective.beginnings, steady.objective.places, strict=True):
        misses = np.abs(steady.point[place] - task.shown_state(stretch))
        for i, (output, order) in task.measured.items():
            noise = white_noise_size(stretch.outputs[:, output]) + _LEAST_MISS * task.data_sizes.spreads[output]
            if order == 0 and i in task.model.delayed_states and misses[i] > _MISREAD * noise:
                return True
    freedom = steady.objective.samples - flexible.objective.samples + len(flexible.point) - len(steady.point)
    excess = (steady.cost - flexible.cost) / (flexible.mean_square + NEGLIGIBLE**2) - freedom
    return excess > 3 * math.sqrt(2 * freedom * colour(flexible.errors)) + _BY_CHANCE


def _anchors(solution: Solution) -> Floats:
    """For each unknown, the measured value at which to hold it; NaN for one that stays free."""
    objective = solution.objective
    task = objective.task
    anchors = np.full(len(solution.point), np.nan)
    error_sizes = np.sqrt(mean_squares(solution.errors))
    for (stretch, first, *_), place in zip(objective.beginnings, objective.places, strict=True):
        shown = task.shown_state(stretch, first)
        for i, (output, order) in task.measured.items():
            noise = max(white_noise_size(stretch.outputs[:, output]), NEGLIGIBLE * task.data_sizes.spreads[output])
            is_resolved = order == 0 or (order == 1 and stretch.time_scale > _RESOLVED * stretch.sample_time)
            if (
                is_resolved
                and error_sizes[output] > _MODEL_ERROR * noise
                and np.isfinite(stretch.outputs[first, output])
            ):
                anchors[place.start + i] = shown[i]
    return anchors


def _anchored(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """Where the model's error dwarfs the noise, a measured state starts as it was measured.

    Left free, that start would move far from the measurement in order to hide some of the model's error.
    """
    if math.isinf(solution.cost):
        return solution
    values = descents.journal.entry(partial(_anchors, solution))
    anchors = {index: value for index, value in enumerate(values) if math.isfinite(value)}
    if not anchors:
        return solution
    held = descents.descend(replace(solution.objective, anchors=anchors), solution.point, evaluations)
    return held if held.cost < _ANCHORING_PRICE * solution.cost else solution


def reweighed(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """Weigh each output by the size of its own errors, which makes the fit one of maximum likelihood."""
    spreads = descents.task.data_sizes.spreads
    for _ in range(_REWEIGHINGS if len(spreads) > 1 and solution.cost < math.inf else 0):
        sizes = descents.journal.entry(lambda solution=solution: np.sqrt(mean_squares(solution.errors)))  # type: ignore[misc]
        objective = replace(solution.objective, noise=np.maximum(sizes, NEGLIGIBLE * spreads))
        solution = descents.descend(objective, solution.point, evaluations, damping=CLOSE_DAMPING)
    return solution


def _forgets_its_start(predicted: Solution) -> bool:
    effects = effects_of_start(predicted.objective, predicted.point)
    return bool(effects[len(effects) // 2 :].max() < _FORGOTTEN * effects.max())


def _with_firm_gains(descents: Descents, predicted: Solution, evaluations: int) -> Solution:
    """Hold the gains, and raise them until the observer forgets its start.

    Fitted gains can creep on for long, and down to where an unstable plant is only balanced on its starting state.
    """
    task = descents.task
    places = range(task.count, predicted.objective.shared)
    least = tracking_gains(descents, predicted.objective.beginnings[0].stretch, LOW)
    gains = predicted.point[places]
    first = None
    for _ in range(_DOUBLINGS):
        objective = replace(
            predicted.objective, anchors={**predicted.objective.anchors, **dict(zip(places, gains, strict=True))}
        )
        found = descents.descend(objective, predicted.point, evaluations, damping=CLOSE_DAMPING)
        first = first or found
        if not found.cost < _HOPELESS * first.cost:
            break
        if descents.journal.number(partial(_forgets_its_start, found)):
            return found
        gains = np.maximum(2 * gains, least)
    return first or predicted


def settled(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """The last touches to a fit of all the data."""
    solution = _anchored(descents, reweighed(descents, solution, evaluations), evaluations)
    if solution.objective.fits_gains and solution.cost < math.inf:
        return _with_firm_gains(descents, solution, evaluations)
    return solution


def with_input_between_samples(descents: Descents, solution: Solution, which: int, evaluations: int) -> Solution:
    """The same fit with one input held in place of smooth, or the other way round."""
    beginnings = []
    for each in solution.objective.beginnings:
        inputs = each.stretch.inputs
        held = tuple(not flag if i == which else flag for i, flag in enumerate(inputs.held))
        beginnings.append(each._replace(stretch=replace(each.stretch, inputs=replace(inputs, held=held))))
    objective = replace(solution.objective, beginnings=beginnings)
    start = descents.descend(objective, solution.point, 0)
    if start.cost > _HOPELESS * solution.cost:
        return solution
    if objective.samples > _LONG_LOG:
        tried = descents.descend(objective, start.point, _TRIAL_EVALUATIONS, damping=CLOSE_DAMPING)
        still_behind = tried.cost - solution.cost
        if still_behind > max(start.cost - tried.cost, _FAR_BEHIND * solution.cost):
            return solution
        start = tried
    return descents.descend(objective, start.point, evaluations, damping=CLOSE_DAMPING)
