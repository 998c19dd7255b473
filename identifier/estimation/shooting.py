"""Multiple shooting, as the last step for a chaotic plant.

An observer with constant gains loses track of such a plant now and then. That makes the cost of prediction rugged, and
its curvature a poor guide to the uncertainty. Free runs over short segments, each from a state of its own, have no
such fault. They need a deterministic plant, which shows in white errors, and a state with no history. A plant that
is simply unstable is left to prediction, which tracks it evenly and is the more precise.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import Descents
from identifier.estimation.output_error import OutputError, Solution
from identifier.estimation.residuals import autocorrelation

_MOST_SEGMENTS = 96  # each adds a state to the unknowns of a dense Jacobian; the data after them is left out
_FEWEST_SEGMENTS = 4  # with fewer, they are hardly shorter than the free run that failed
_SHORTEST_TIME_SCALES = 2.0  # a shorter segment shows little but its own starting state
_FEWEST_SAMPLES_PER_STATE = 6  # in a segment, so that its starting state cannot absorb the noise
_LENGTHS = 6  # of segment are tried, each twice the last; longer ones determine the parameters better
_EVALUATIONS = 40  # at each length; a descent that needs more has met a rugged cost
_BOUNDED = 10.0  # times an output's spread: a chaotic free run stays within this, and an unstable one does not
_WHITE = 0.1  # the correlation of neighbouring errors. A fuller test would see the many fitted states, and object
_AS_CLOSE = 1.03  # times the last mean square: segments that leave more have become too long to follow


class _Segment(NamedTuple):
    """Where a segment starts."""

    stretch: int
    sample: int


def _shortest_length(objective: OutputError) -> int:
    """The samples in the shortest segment. It is long enough for the output that is logged most seldom."""
    task = objective.task
    stretch = objective.stretches[0]
    spacing = stretch.spacings.max()
    by_time = int(_SHORTEST_TIME_SCALES * task.time_scale / spacing)
    by_states = _FEWEST_SAMPLES_PER_STATE * len(task.model.states)
    return round(max(by_time, by_states) * spacing / stretch.sample_time)


def _segments(objective: OutputError, length: int) -> list[_Segment]:
    """Segments end to end. The last of a stretch has at least half the length."""
    segments = []
    for which, beginning in enumerate(objective.beginnings):
        end = len(beginning.stretch.time) - length // 2
        segments += [_Segment(which, sample) for sample in range(beginning.first, end, length)]
    return segments[:_MOST_SEGMENTS]


def _free_runs_over(objective: OutputError, segments: list[_Segment], length: int) -> OutputError:
    """The objective in which each segment is a stretch of its own."""
    stretches = objective.stretches
    parts = [stretches[which].part(sample, sample + length) for which, sample in segments]
    beginnings = [pasts.steady(objective.task, part) for part in parts]
    return replace(objective, beginnings=beginnings, gains=None, fits_gains=False, anchors={})


def _observer_states(prediction: Solution, segments: list[_Segment]) -> Floats:
    """The observer's state at the start of each segment, end to end."""
    objective = prediction.objective
    runs = [objective.response(prediction.point, which).states for which in range(len(objective.beginnings))]
    states = [runs[which][sample - objective.beginnings[which].first] for which, sample in segments]
    return np.concatenate(states)


def _neighbour_correlation(solution: Solution) -> float:
    """The errors' autocorrelation at one sample, of the output in which it is largest."""
    scored_errors = [column[np.isfinite(column)] for column in solution.errors.T]
    return max(float(autocorrelation(errors, lags=1)[0]) for errors in scored_errors)


def _stays_bounded(prediction: Solution) -> bool:
    """Whether a free run of the prediction's model stays near the range of the data."""
    objective, point = prediction.objective.free_running(prediction.point)
    means = np.nanmean(objective.stretches[0].outputs, axis=0)
    distances = np.abs(objective.response(point, 0).outputs - means)
    return bool((distances < _BOUNDED * objective.task.data_sizes.spreads).all())


def by_shooting(descents: Descents, prediction: Solution) -> Solution | None:
    """The fit on the longest segments that still leave only noise; None if even the shortest leave more."""
    model = descents.task.model
    journal = descents.journal
    if model.delayed_states or not journal.flag(partial(_stays_bounded, prediction)):
        return None
    n = len(model.states)
    shortest = _shortest_length(prediction.objective)
    best = None
    fitted_states: dict[_Segment, Floats] = {}  # at the last length; a better start than the observer's
    for doublings in range(_LENGTHS):
        length = shortest * 2**doublings
        segments = _segments(prediction.objective, length)
        if len(segments) < _FEWEST_SEGMENTS:
            break
        observed = np.reshape(journal.entry(partial(_observer_states, prediction, segments)), (-1, n))
        states = [fitted_states.get(segment, state) for segment, state in zip(segments, observed, strict=True)]
        last = best or prediction
        objective = _free_runs_over(prediction.objective, segments, length)
        solution = descents.descend(objective, np.concatenate([last.values, *states]), _EVALUATIONS)
        follows_data = solution.converged and solution.mean_square < _AS_CLOSE * last.mean_square
        if not (follows_data and journal.number(partial(_neighbour_correlation, solution)) < _WHITE):
            break
        best = solution
        fitted_states = dict(zip(segments, solution.offsets.reshape(-1, n), strict=True))
    return best
