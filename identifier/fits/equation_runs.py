"""Runs of fitted equations through a fit's records, which its scores are taken from."""

from dataclasses import replace

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.held_out import run_held_out
from identifier.estimation.output_error import Solution
from identifier.estimation.stretches import Stretch
from identifier.estimation.validation import FITTED, UNUSED, Series, warm_up_samples
from identifier.fits.equations import EquationFit


def held_in(solution: Solution) -> tuple[bool, ...]:
    """For each input, whether a solution holds it between samples. The search may have changed the plan's choice."""
    return solution.objective.beginnings[0].stretch.inputs.held


def _blank_outputs(plan: EquationFit) -> list[Floats]:
    """For each record, NaN of shape (samples, outputs)."""
    return [np.full(whole.outputs.shape, np.nan) for whole in plan.whole_records]


def _free_runs(solution: Solution) -> list[Floats]:
    """For each fitted stretch, the run with no output injection."""
    if solution.objective.gains is None:
        return solution.simulated
    objective, point = solution.objective.free_running(solution.point)
    return objective.simulated(point)


def output_series(plan: EquationFit, solution: Solution) -> list[Series]:
    """For each output, every record's samples in turn, with their roles, the free run and any prediction."""
    objective = solution.objective
    free_runs = _free_runs(solution)
    simulated = _blank_outputs(plan)
    predicted = _blank_outputs(plan)
    roles = [np.full(len(whole.time), float(UNUSED)) for whole in plan.whole_records]
    for part in plan.parts:
        if part.role == FITTED:
            index = plan.fitted.index(part)
            unscored = objective.beginnings[index].first
            free_run = free_runs[index]
            prediction = solution.simulated[index] if objective.fits_gains else None
        else:
            stretch = plan.stretch(part)
            stretch = replace(stretch, inputs=replace(stretch.inputs, held=held_in(solution)))
            longest_delay = plan.task.model.delay_values(solution.values).max(initial=0.0)
            unscored = warm_up_samples(plan.options, len(stretch.time), longest_delay / stretch.sample_time)
            free_run, prediction = run_held_out(solution, stretch, unscored)
        simulated[part.record][part.samples] = free_run
        if prediction is not None:
            predicted[part.record][part.samples] = prediction
        roles[part.record][part.samples][unscored:] = part.role

    def series_of(record: int, output: int) -> Series:
        return Series.of(
            plan.records[record],
            record,
            y=plan.whole_records[record].outputs[:, output],
            simulated=simulated[record][:, output],
            role=roles[record],
            predicted=predicted[record][:, output],
        )

    series = []
    for output in range(len(plan.task.model.outputs)):
        pieces = [series_of(record, output) for record in range(len(plan.records))]
        series.append(Series(*np.hstack(pieces)))
    return series


def _with_steady_inputs(stretch: Stretch) -> Stretch:
    """The same stretch, with the inputs held at their last values before it."""
    inputs = stretch.inputs
    first = int(np.searchsorted(inputs.time, stretch.time[0]))
    last_values = inputs.values[:, first - 1] if first > 0 else inputs.earlier
    steady = inputs.values.copy()
    steady[:, first:] = last_values[:, None]
    return replace(stretch, inputs=replace(inputs, values=steady))


def unforced_outputs(plan: EquationFit, solution: Solution) -> Floats:
    """The free runs with steady inputs, of shape (all samples, outputs); NaN outside the fitted stretches."""
    objective, point = solution.objective.free_running(solution.point)
    beginnings = [each._replace(stretch=_with_steady_inputs(each.stretch)) for each in objective.beginnings]
    runs = replace(objective, beginnings=beginnings).simulated(point)
    outputs = _blank_outputs(plan)
    for part, run in zip(plan.fitted, runs, strict=True):
        outputs[part.record][part.samples] = run
    return np.vstack(outputs)
