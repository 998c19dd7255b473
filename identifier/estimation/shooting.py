"""Multiple shooting, as the last step for a chaotic plant.

An observer with constant gains loses hold of such a plant now and then. That makes the cost of prediction rugged, and
its curvature a poor guide to the uncertainty. Free runs over short segments, each from a state of its own, have no
such fault. They need a deterministic plant, which shows in white errors, and a state with no history. A plant that
is simply unstable is left to prediction, which holds it evenly and is the more precise.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import Descents
from identifier.estimation.output_error import Solution
from identifier.estimation.residuals import autocorrelation

_MOST_SEGMENTS = 96
_FEWEST_SEGMENTS = 4
_SHORTEST = 2.0  # time scales
_SAMPLES_PER_STATE = 6
_BOUNDED = 10.0  # times an output's spread
_DOUBLINGS = 5
_EVALUATIONS = 40
_WHITE = 0.1  # the correlation of neighbouring errors. A fuller test would see the many fitted states, and object
_AS_CLOSE = 1.03  # times the last mean square: segments that leave more have become too long to follow


class _Segment(NamedTuple):
    """Where a segment starts."""

    stretch: int
    sample: int


def _segments(predicted: Solution, length: int) -> Iterator[_Segment]:
    for which, (stretch, first, *_) in enumerate(predicted.objective.beginnings):
        for sample in range(first, len(stretch.time) - length // 2, length):
            yield _Segment(which, sample)


def _observed_states(predicted: Solution, segments: list[_Segment]) -> Floats:
    objective = predicted.objective
    states = [objective.response(predicted.point, which).states for which in range(len(objective.beginnings))]
    return np.concatenate([states[which][sample - objective.beginnings[which].first] for which, sample in segments])


def _memory(solution: Solution) -> float:
    return max(float(autocorrelation(column[np.isfinite(column)], 1)[0]) for column in solution.errors.T)


def _stays_bounded(predicted: Solution) -> bool:
    objective, point = predicted.objective.free_running(predicted.point)
    strays = objective.response(point, 0).outputs - np.nanmean(objective.beginnings[0].stretch.outputs, axis=0)
    return bool((np.abs(strays) < _BOUNDED * objective.task.data_sizes.spreads).all())


def by_shooting(descents: Descents, predicted: Solution) -> Solution | None:
    """The fit on the longest segments that still leave only noise; None if even the shortest leave more."""
    task = descents.task
    if task.model.delayed_states or not descents.journal.number(partial(_stays_bounded, predicted)):
        return None
    n = len(task.model.states)
    stretches = [each.stretch for each in predicted.objective.beginnings]
    shortest = max(int(_SHORTEST * task.time_scale / stretches[0].spacings.max()), _SAMPLES_PER_STATE * n)
    shortest = round(shortest * stretches[0].spacings.max() / stretches[0].sample_time)
    best = None
    fitted_states: dict[_Segment, Floats] = {}
    for length in (shortest << doubling for doubling in range(_DOUBLINGS + 1)):
        segments = list(_segments(predicted, length))[:_MOST_SEGMENTS]
        if len(segments) < _FEWEST_SEGMENTS:
            break
        observed = np.reshape(descents.journal.entry(partial(_observed_states, predicted, segments)), (-1, n))
        states = [fitted_states.get(segment, state) for segment, state in zip(segments, observed, strict=True)]
        beginnings = [pasts.steady(task, stretches[which].part(sample, sample + length)) for which, sample in segments]
        objective = replace(predicted.objective, beginnings=beginnings, gains=None, fits_gains=False, anchors={})
        last = best or predicted
        found = descents.descend(objective, np.concatenate([last.values, *states]), _EVALUATIONS)
        is_as_close = found.mean_square < _AS_CLOSE * last.mean_square
        if not (found.converged and is_as_close and descents.journal.number(partial(_memory, found)) < _WHITE):
            break
        best = found
        fitted_states = dict(zip(segments, found.point[task.count :].reshape(-1, n), strict=True))
    return best
