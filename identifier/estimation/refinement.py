"""The last steps of a fit of all the data: its weights, starting states and gains, and its inputs between samples."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import tracking_gains
from identifier.estimation.fitter import CLOSE_DAMPING
from identifier.estimation.output_error import OutputError, Solution, effects_of_start
from identifier.estimation.residuals import NEGLIGIBLE, mean_squares
from identifier.estimation.search import LOW_BANDWIDTH
from identifier.estimation.stretches import white_noise_size

_REWEIGHTINGS = 2  # the weights depend little on the fit, so they settle almost at once
_MODEL_ERROR = 10.0  # errors this many times the sensor's white noise are the model's own
_SAMPLES_FOR_DERIVATIVE = 10.0  # to a time scale, from which on the data shows a first derivative well
_ANCHORING_PRICE = 4.0  # a start that raises the cost by more than this factor was not measured well after all
_MOST_GAIN_TRIALS = 6  # each doubles the gains, which leads from a low bandwidth to about a high one
_FORGOTTEN = 0.01  # of its largest effect: the most that a starting state may still do in a stretch's second half
_HOPELESS = 2.0  # times the cost to beat: an alternative that leaves more is given up
_LONG_LOG = 50_000  # samples; past this, an alternative must show promise in its first few evaluations
_TRIAL_EVALUATIONS = 3  # those few; a descent from so near gains most in its first steps
_FAR_BEHIND = 0.05  # of the cost, which on a long log is thousands in chi-square


def _error_sizes(solution: Solution) -> Floats:
    """The root mean square of each output's errors."""
    return np.sqrt(mean_squares(solution.errors))


def reweighted(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """Weigh each output by the size of its own errors, which makes the fit one of maximum likelihood."""
    spreads = descents.task.data_sizes.spreads
    if len(spreads) == 1 or not solution.is_finite:
        return solution
    for _ in range(_REWEIGHTINGS):
        sizes = descents.journal.entry(partial(_error_sizes, solution))
        objective = replace(solution.objective, noise=np.maximum(sizes, NEGLIGIBLE * spreads))
        solution = descents.descend(objective, solution.point, evaluations, damping=CLOSE_DAMPING)
    return solution


def _anchor_values(solution: Solution) -> Floats:
    """For each unknown, the measured value at which to hold it; NaN for one that stays free."""
    objective = solution.objective
    task = objective.task
    values = np.full(len(solution.point), np.nan)
    error_sizes = _error_sizes(solution)
    for beginning, place in zip(objective.beginnings, objective.places, strict=True):
        stretch = beginning.stretch
        measured_state = task.measured_state(stretch, beginning.first)
        shows_derivatives = stretch.time_scale > _SAMPLES_FOR_DERIVATIVE * stretch.sample_time
        for i, (output, order) in task.measured.items():
            noise = max(white_noise_size(stretch.outputs[:, output]), NEGLIGIBLE * task.data_sizes.spreads[output])
            is_resolved = order == 0 or (order == 1 and shows_derivatives)
            is_logged = np.isfinite(beginning.outputs[0, output])
            if is_resolved and is_logged and error_sizes[output] > _MODEL_ERROR * noise:
                values[place.start + i] = measured_state[i]
    return values


def _anchored(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """Where the model's error dwarfs the noise, a measured state starts as it was measured.

    Left free, that start would move far from the measurement in order to hide some of the model's error.
    """
    if not solution.is_finite:
        return solution
    values = descents.journal.entry(partial(_anchor_values, solution))
    anchors = {index: value for index, value in enumerate(values) if math.isfinite(value)}
    if not anchors:
        return solution
    anchored = descents.descend(replace(solution.objective, anchors=anchors), solution.point, evaluations)
    return anchored if anchored.cost < _ANCHORING_PRICE * solution.cost else solution


def _forgets_its_start(prediction: Solution) -> bool:
    effects = effects_of_start(prediction.objective, prediction.point)
    second_half = effects[len(effects) // 2 :]
    return bool(second_half.max() < _FORGOTTEN * effects.max())


def _with_held_gains(descents: Descents, prediction: Solution, evaluations: int) -> Solution:
    """Hold the gains, and raise them until the observer forgets its start. Failing that, they stay as fitted.

    Fitted gains can creep on for long, and down to where an unstable plant is only balanced on its starting state.
    """
    objective = prediction.objective
    gain_indices = range(descents.task.parameter_count, objective.shared)
    least_raised_gains = tracking_gains(descents.task, objective.stretches[0], LOW_BANDWIDTH)
    gains = prediction.point[gain_indices]
    trials = []
    for _ in range(_MOST_GAIN_TRIALS):
        anchors = dict(objective.anchors) | dict(zip(gain_indices, gains, strict=True))
        held = replace(objective, anchors=anchors)
        trial = descents.descend(held, prediction.point, evaluations, damping=CLOSE_DAMPING)
        trials.append(trial)
        if not trial.cost < _HOPELESS * trials[0].cost:
            break
        if descents.journal.flag(partial(_forgets_its_start, trial)):
            return trial
        gains = np.maximum(2 * gains, least_raised_gains)
    return trials[0]


def refined(descents: Descents, solution: Solution, evaluations: int) -> Solution:
    """A fit of all the data, with its final weights, starting states and gains."""
    solution = reweighted(descents, solution, evaluations)
    solution = _anchored(descents, solution, evaluations)
    if solution.objective.fits_gains and solution.is_finite:
        return _with_held_gains(descents, solution, evaluations)
    return solution


def _with_hold_toggled(objective: OutputError, which: int) -> OutputError:
    beginnings = []
    for beginning in objective.beginnings:
        stretch = beginning.stretch
        held = list(stretch.inputs.held)
        held[which] = not held[which]
        inputs = replace(stretch.inputs, held=tuple(held))
        beginnings.append(beginning._replace(stretch=replace(stretch, inputs=inputs)))
    return replace(objective, beginnings=beginnings)


def with_other_interpolation(descents: Descents, solution: Solution, which: int, evaluations: int) -> Solution:
    """The same fit with the input `which` held in place of smooth, or the other way round.

    If that shows no promise, the solution itself is returned.
    """
    objective = _with_hold_toggled(solution.objective, which)
    start = descents.linearised(objective, solution.point)
    if start.cost > _HOPELESS * solution.cost:
        return solution
    if objective.samples > _LONG_LOG:
        trial = descents.descend(objective, start.point, _TRIAL_EVALUATIONS, damping=CLOSE_DAMPING)
        still_behind = trial.cost - solution.cost
        gained = start.cost - trial.cost
        if still_behind > max(gained, _FAR_BEHIND * solution.cost):
            return solution
        start = trial
    return descents.descend(objective, start.point, evaluations, damping=CLOSE_DAMPING)
