"""Finding the basin of the best fit with no guess.

The error of a free run has many minima, and none that is useful if the plant is chaotic or unstable. With strong
output injection the model is held to the data, and the error is close to that of a filtered regression, with few
minima. So many starts take a few steps at a high gain, the best go on, and the gain is lowered in stages.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import SEARCH_PRECISION, Descents
from identifier.estimation.frequencies import spectral_peaks, unknown_frequencies
from identifier.estimation.output_error import OutputError, Solution, lowest_cost
from identifier.estimation.starts import Exchange, Start
from identifier.estimation.task import Task

# The observer's bandwidth, over the outputs' typical frequency. Each is about a quarter of the one before, so that
# one stage's minimum is a good start for the next.
HIGH_BANDWIDTH = 2.0
MIDDLE_BANDWIDTH = 0.5
LOW_BANDWIDTH = 0.12

# Relative differences between two sets of parameters.
_SAME_MINIMUM = 0.02  # about what the search's rough descents leave unsettled
OTHER_MINIMUM = 0.3  # too much for one minimum that the data determines well
_LEAST_SIZE = 0.1  # of a parameter's scale: the difference of a smaller value is measured against this


class _Stage(NamedTuple):
    """A stage of successive halving."""

    evaluations: int  # for each start
    kept_share: float  # of the starts, which go on to the next stage


_STAGES = (_Stage(5, 1 / 3), _Stage(10, 1 / 2), _Stage(30, 1.0))  # each stage takes about the same work in all
_CANDIDATES = 3  # minima that a round gives; the best at a high gain need not be the best free run
_EVALUATIONS_PER_BANDWIDTH = 20  # from the last bandwidth's minimum, which is near
_EVALUATIONS_AT_FREQUENCY = 5  # to fit an amplitude and a phase while the frequency is held
_EVALUATIONS_WITH_PAIR_HELD = 10  # for the other unknowns to adapt to an exchange
_EVALUATIONS_WITH_PAIR_FREE = 30  # as in the last stage of successive halving
_UNSCORED_SHARE = 1 / 8  # of a stretch, at most, is left to the observer while the history is unknown
_LOST_TRACK = 30.0  # times the cost at the last bandwidth: the observer no longer follows the data
_SCAN_POINTS_PER_TIME_SCALE = 2  # a delay's minimum is about a time scale wide
_FEWEST_SCAN_POINTS = 12  # however narrow the range is
_MOST_SCAN_POINTS = 150  # each costs a simulation
_SCAN_MINIMA = 3  # of each delay's scan are descended from


class Round(NamedTuple):
    """One way to search. No single way suits every plant, so the search takes them in turn."""

    bandwidths: tuple[float, ...]  # falling; with none the model runs freely from the start
    deep: bool  # whether hidden states get injection too
    mid_run: bool  # whether the data is taken to start in the midst of an unknown history
    spread: float  # of the starts' logarithms
    near_best: bool = False  # whether the starts are drawn about the best fit so far


class Candidate(NamedTuple):
    """A minimum that is worth finishing."""

    start: Start  # for a free run: the minimum at the lowest bandwidth that still followed the data
    tracking: Solution  # the minimum at the bandwidth that followed the data best


def start_of(solution: Solution) -> Start:
    """The parameters and first states of a solution whose stretches begin steadily."""
    stretch_count = len(solution.objective.beginnings)
    return Start(solution.values, solution.offsets.reshape(stretch_count, -1))


def are_alike(task: Task, first: Floats, second: Floats, tolerance: float = _SAME_MINIMUM) -> bool:
    """Whether two sets of parameters agree within a relative tolerance."""
    sizes = np.maximum(np.abs(first), _LEAST_SIZE * task.domain.scale)
    return bool(np.all(np.abs(first - second) <= tolerance * sizes))


def _best_distinct(task: Task, solutions: Sequence[Solution], most: int) -> list[Solution]:
    """The best few that could be simulated, each minimum once, and the best first."""
    kept: list[Solution] = []
    for solution in sorted(solutions, key=lambda each: each.cost):
        if solution.is_finite and not any(are_alike(task, other.values, solution.values) for other in kept):
            kept.append(solution)
    return kept[:most]


def _local_minima(scan: Sequence[Solution]) -> list[Solution]:
    """The local minima of a scan, the best first. A flat minimum counts once."""
    costs = [math.inf, *(solution.cost for solution in scan), math.inf]
    minima = [
        solution
        for solution, before, after in zip(scan, costs[:-2], costs[2:], strict=True)
        if solution.cost < before and solution.cost <= after
    ]
    return sorted(minima, key=lambda solution: solution.cost)


def _objectives(descents: Descents, plan: Round, from_zero: bool) -> list[OutputError]:
    """The objective at each of a round's bandwidths, on the short data."""
    task = descents.task
    stretches = [stretch.with_inputs_from_zero() for stretch in task.short] if from_zero else task.short
    if not (plan.bandwidths and task.observer.injections):
        return [descents.objective(stretches)]
    unscored_time = 0.0
    if plan.mid_run:
        shortest_span = min(stretch.span for stretch in stretches)
        unscored_time = min(task.longest_delay, _UNSCORED_SHARE * shortest_span)
    anchors = {}
    if unscored_time:  # then nothing else would keep a measured first state near the data
        first_states = enumerate(task.first_states.ravel(), start=task.parameter_count)
        anchors = {index: value for index, value in first_states if math.isfinite(value)}
    spacings = np.max([stretch.spacings for stretch in stretches], axis=0)
    objectives = []
    for bandwidth in plan.bandwidths:
        gains = task.observer.gains(bandwidth / task.time_scale, spacings, plan.deep)
        objectives.append(replace(descents.objective(stretches, gains), unscored_time=unscored_time, anchors=anchors))
    return objectives


class Search:
    """One round of the search. With `from_zero` the inputs are taken as zero before the record."""

    def __init__(self, descents: Descents, plan: Round, *, from_zero: bool = False) -> None:
        self.descents = descents
        self.task = descents.task
        self.first_objective, *self.later_objectives = _objectives(descents, plan, from_zero)

    def candidates(self, starts: Sequence[Start], *, scans: bool = True) -> list[Candidate]:
        """The best minima from these starts. With `scans`, the best is also tried at other delays and frequencies."""
        minima = self._successive_halving([start.point for start in starts])
        if minima and scans:
            best = minima[0]
            minima += self._successive_halving(self._other_delays(best) + self._other_frequencies(best))
        return self._candidates_from(minima)

    def exchanged_candidates(self, exchanges: Sequence[Exchange], other_than: Floats) -> list[Candidate]:
        """Minima far from some known values. Each exchanged pair is held at first, or it would just change back."""
        minima = []
        for start, pair in exchanges:
            adapted = self._descend(start.point, _EVALUATIONS_WITH_PAIR_HELD, held=pair)
            minimum = self._descend(adapted.point, _EVALUATIONS_WITH_PAIR_FREE)
            if not are_alike(self.task, other_than, minimum.values, OTHER_MINIMUM):
                minima.append(minimum)
        return self._candidates_from(minima)

    def _descend(self, point: Floats, evaluations: int, held: list[int] | None = None) -> Solution:
        """Minimise at the first bandwidth, with the unknowns at the indices `held` as they are."""
        objective = self.first_objective
        domain = objective.domain.holding(held, point) if held else objective.domain
        return self.descents.descend(objective, point, evaluations, SEARCH_PRECISION, domain=domain)

    def _successive_halving(self, points: Sequence[Floats]) -> list[Solution]:
        """Every start takes a few steps, and only the better ones take more. Returns the last few, the best first."""
        survivors: list[Solution] = []
        for stage in _STAGES:
            solutions = []
            for point in points:
                solution = self._descend(point, stage.evaluations)
                self._show_if_best(solution)
                solutions.append(solution)
            kept = max(math.ceil(stage.kept_share * len(solutions)), _CANDIDATES)
            survivors = _best_distinct(self.task, solutions, kept)
            points = [survivor.point for survivor in survivors]
        return survivors

    def _show_if_best(self, solution: Solution) -> None:
        """Costs compare only within one objective, so the best of another objective stays on show."""
        shown = self.descents.progress.best
        if shown is None:
            is_best = solution.is_finite
        else:
            is_best = shown.objective is solution.objective and solution.cost < shown.cost
        if is_best:
            self.descents.show(best=solution)

    def _other_delays(self, best: Solution) -> list[Floats]:
        """Move each delay across its range, and keep the points where the other unknowns are predicted to fit best."""
        task = self.task
        objective = best.objective
        points = []
        for i in task.delays:
            wanted = _SCAN_POINTS_PER_TIME_SCALE * (task.high[i] - task.low[i]) / task.time_scale
            count = int(np.clip(wanted, _FEWEST_SCAN_POINTS, _MOST_SCAN_POINTS))
            scan = []
            for delay in np.linspace(task.low[i], task.high[i], count):
                point = best.point.copy()
                point[i] = delay
                scan.append(self.descents.linearised(objective, point, objective.domain.holding([i], point)))
            points += [minimum.point for minimum in _local_minima(scan)[:_SCAN_MINIMA]]
        return points

    def _other_frequencies(self, best: Solution) -> list[Floats]:
        """Put each unknown frequency on each spectral peak of the first output, and of its residual."""
        frequencies = unknown_frequencies(self.task.model)
        if not frequencies:
            return []
        stretch = best.objective.stretches[0]

        def peaks() -> list[float]:
            output = stretch.outputs[:, 0]
            residual = best.errors[: len(stretch.time), 0]
            return spectral_peaks(stretch.time, output) + spectral_peaks(stretch.time, residual)

        points = []
        for peak in self.descents.journal.entry(peaks):
            for frequency in frequencies:
                point = best.point.copy()
                point[frequency.parameter] = frequency.value_at(peak)
                adapted = self._descend(point, _EVALUATIONS_AT_FREQUENCY, held=[frequency.parameter])
                points.append(adapted.point)
        return points

    def _candidates_from(self, minima: Sequence[Solution]) -> list[Candidate]:
        return [self._with_falling_gains(minimum) for minimum in _best_distinct(self.task, minima, _CANDIDATES)]

    def _with_falling_gains(self, minimum: Solution) -> Candidate:
        """Follow a minimum through the lower bandwidths, for as long as the observer follows the data."""
        minima = [minimum]
        for objective in self.later_objectives:
            last = minima[-1]
            following = self.descents.descend(objective, last.point, _EVALUATIONS_PER_BANDWIDTH, SEARCH_PRECISION)
            if not following.cost < _LOST_TRACK * last.cost:
                break
            minima.append(following)
        return Candidate(start=start_of(minima[-1]), tracking=lowest_cost(minima))
