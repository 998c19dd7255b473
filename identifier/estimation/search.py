"""Finding the basin of the best fit with no guess.

The error of a free run has many minima, and none that is useful if the plant is chaotic or unstable. With strong
output injection the model is held to the data, and the error is close to that of a filtered regression, with few
minima. So many starts take a few steps at a high gain, the best go on, and the gain is lowered rung by rung.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.frequencies import spectral_peaks, unknown_frequencies
from identifier.estimation.output_error import OutputError, Solution
from identifier.estimation.starts import Start
from identifier.estimation.task import Task

HIGH, MIDDLE, LOW = 2.0, 0.5, 0.12  # the observer's bandwidth, over the outputs' typical frequency
_HEATS = ((5, 1 / 3), (10, 1 / 2), (30, 1.0))  # evaluations for each start, and the share of them that goes on
_FINALISTS = 3
_SEARCH_PRECISION = 1.0
_UNSCORED_SHARE = 1 / 8  # of a stretch, at most, is left to the observer while the history is unknown
_LOST = 30.0  # a rung whose cost is this many times the last one's has lost hold of the data
_SCAN_POINTS = (12, 150)
_SCAN_MINIMA = 3
CLEARLY_OTHER = 0.3  # values that differ by this share are another minimum
_SAME = 0.02  # values that agree within this share are the same minimum


class Round(NamedTuple):
    """One way to search. No single way suits every plant, so the search takes them in turn."""

    rungs: tuple[float, ...]  # bandwidths; with none the model runs freely from the start
    deep: bool  # whether hidden states get injection too
    mid_run: bool  # whether the data is taken to start in the midst of an unknown history
    spread: float  # of the starts' logarithms
    near_best: bool = False


class Lead(NamedTuple):
    """A minimum to follow up: the start that it gives a free run, and the solution that held the data best."""

    start: Start
    tracking: Solution


def start_of(solution: Solution) -> Start:
    """The parameters and first states of a solution whose stretches begin steadily."""
    objective = solution.objective
    return Start(solution.values, solution.point[objective.shared :].reshape(len(objective.beginnings), -1))


def are_alike(task: Task, first: Floats, second: Floats, share: float = _SAME) -> bool:
    """Whether two sets of parameters are the same for the search's purposes."""
    sizes = np.maximum(np.abs(first), 0.1 * task.domain.scale)
    return bool(np.all(np.abs(first - second) <= share * sizes))


def _distinct(task: Task, solutions: Sequence[Solution], most: int) -> list[Solution]:
    """The best few that could be simulated, each minimum once."""
    kept: list[Solution] = []
    for each in sorted(solutions, key=lambda each: each.cost):
        if each.cost < math.inf and not any(are_alike(task, other.values, each.values) for other in kept):
            kept.append(each)
    return kept[:most]


class Search:
    """One round."""

    def __init__(self, descents: Descents, plan: Round, from_zero: bool, scans: bool = True) -> None:
        self.descents = descents
        self.task = task = descents.task
        self.scans = scans
        stretches = [replace(each, inputs=each.inputs.from_zero) for each in task.short] if from_zero else task.short
        skipped = min(task.reach, _UNSCORED_SHARE * min(each.span for each in stretches)) if plan.mid_run else 0.0
        spacings = np.max([each.spacings for each in stretches], axis=0)
        ladder = [task.observer.gains(rung / task.time_scale, spacings, plan.deep) for rung in plan.rungs]
        # With its first samples unscored, nothing else would keep a measured first state near the data.
        shown = task.first_states.ravel() if skipped else np.zeros(0)
        anchors = {task.count + int(i): shown[i] for i in np.flatnonzero(np.isfinite(shown))}
        self.objectives = [
            replace(descents.objective(stretches, gains), skipped=skipped, anchors=anchors) for gains in ladder
        ]
        if not (ladder and task.observer.links):
            self.objectives = [descents.objective(stretches)]

    def _race(self, objective: OutputError, points: Sequence[Floats]) -> list[Solution]:
        """Successive halving: every start takes a few steps, and only the better ones take more."""
        field: list[Solution] = []
        for evaluations, share in _HEATS:
            field = []
            for point in points:
                field.append(self.descents.descend(objective, point, evaluations, _SEARCH_PRECISION))
                self._show(field[-1])
            field = _distinct(self.task, field, max(math.ceil(share * len(field)), _FINALISTS))
            points = [each.point for each in field]
        return field

    def _show(self, solution: Solution) -> None:
        best = self.descents.progress.best
        if solution.cost < (math.inf if best is None else best.cost if best.objective is solution.objective else 0):
            self.descents.show(best=solution)

    def _other_delays(self, best: Solution) -> list[Floats]:
        """Move each delay across its range, and keep the points where the rest promise to fit best."""
        task = self.task
        objective = best.objective
        points = []
        for i in task.delays:
            count = int(np.clip(2 * (task.high[i] - task.low[i]) / task.time_scale, *_SCAN_POINTS))
            scan = []
            for delay in np.linspace(task.low[i], task.high[i], count):
                point = best.point.copy()
                point[i] = delay
                scan.append(self.descents.descend(objective, point, 0, domain=objective.domain.holding([i], point)))
            costs = [math.inf, *(each.cost for each in scan), math.inf]
            minima = [each for k, each in enumerate(scan) if costs[k] > each.cost <= costs[k + 2]]
            points += [each.point for each in sorted(minima, key=lambda each: each.cost)[:_SCAN_MINIMA]]
        return points

    def _other_frequencies(self, best: Solution) -> list[Floats]:
        """Put each unknown frequency on each strong line of the first output, and of what the best model leaves."""
        frequencies = unknown_frequencies(self.task.model)
        if not frequencies:
            return []
        stretch = best.objective.beginnings[0].stretch

        def lines() -> list[float]:
            signals = (stretch.outputs[:, 0], best.errors[: len(stretch.time), 0])
            return [line for signal in signals for line in spectral_peaks(stretch.time, signal)]

        points = []
        for line in self.descents.journal.entry(lines):
            for frequency in frequencies:
                point = best.point.copy()
                point[frequency.parameter] = frequency.value_at(line)
                held = best.objective.domain.holding([frequency.parameter], point)
                points.append(self.descents.descend(best.objective, point, 5, _SEARCH_PRECISION, domain=held).point)
        return points

    def _down_the_ladder(self, top: Solution) -> Lead:
        rungs = [top]
        for objective in self.objectives[1:]:
            lower = self.descents.descend(objective, rungs[-1].point, 20, _SEARCH_PRECISION)
            if not lower.cost < _LOST * rungs[-1].cost:
                break
            rungs.append(lower)
        return Lead(start_of(rungs[-1]), min(rungs, key=lambda each: each.cost))

    def twins(self, starts: Sequence[tuple[Start, list[int]]], other_than: Floats) -> list[Lead]:
        """Minima far from known values, from starts in which some values are held until the others have adapted."""
        top = self.objectives[0]
        field = []
        for start, held in starts:
            adapted = self.descents.descend(
                top, start.point, 10, _SEARCH_PRECISION, domain=top.domain.holding(held, start.point)
            )
            field.append(self.descents.descend(top, adapted.point, 30, _SEARCH_PRECISION))
        field = [each for each in field if not are_alike(self.task, other_than, each.values, CLEARLY_OTHER)]
        return [self._down_the_ladder(each) for each in _distinct(self.task, field, _FINALISTS)]

    def leads(self, starts: Sequence[Start]) -> list[Lead]:
        """The most promising minima that these starts lead to."""
        top = self.objectives[0]
        field = self._race(top, [start.point for start in starts])
        if field and self.scans and (others := self._other_delays(field[0]) + self._other_frequencies(field[0])):
            field += self._race(top, others)
        return [self._down_the_ladder(each) for each in _distinct(self.task, field, _FINALISTS)]
