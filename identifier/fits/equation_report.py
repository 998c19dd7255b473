"""The report of a fit of equations."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from identifier.adaptive.parameters import Alternative
from identifier.arrays import Floats
from identifier.estimation.estimate import Estimate, best_so_far
from identifier.estimation.held_out import run_held_out
from identifier.estimation.output_error import Solution
from identifier.estimation.residuals import leaves_more_than_noise, mean_squares
from identifier.estimation.responses import Responses
from identifier.estimation.small_signal import Fitted, small_signal_responses
from identifier.estimation.stretches import mostly_constant
from identifier.estimation.summary import (
    Uncertainty,
    at_end_of_range,
    doubts,
    named_parameters,
    uncertainty_of,
    with_rivals,
)
from identifier.estimation.validation import (
    FITTED,
    UNUSED,
    Findings,
    Series,
    judged,
    warm_up_samples,
)
from identifier.exports.equation_scenario import fitted_scenario
from identifier.fits.earning import findings_of
from identifier.fits.equations import EquationFit
from identifier.fits.results import DelayProfile, Fit, FittedInput, attach_series
from identifier.text import spoken_list


def _between(held: bool) -> Literal["held", "smooth"]:
    return "held" if held else "smooth"


def _percent(solution: Solution) -> float | None:
    """The fit of a solution, as the root mean square over its outputs."""
    shares = mean_squares(solution.errors) / solution.objective.task.data_sizes.spreads**2
    return 100 * (1 - math.sqrt(shares.mean())) if solution.cost < math.inf else None


class _Report:
    def __init__(self, plan: EquationFit, found: Estimate, is_finished: bool) -> None:
        self.plan = plan
        self.task = plan.task
        self.model = plan.task.model
        self.found = found
        self.solution = found.solution
        self.objective = found.solution.objective
        self.is_finished = is_finished
        self.held = self.objective.beginnings[0].stretch.inputs.held

    @cached_property
    def free_run(self) -> list[Floats]:
        if self.objective.gains is None:
            return self.solution.simulated
        objective, point = self.objective.free_running(self.solution.point)
        return objective.simulated(point)

    def series(self) -> list[Series]:
        """For each output, every record's samples in turn."""
        plan = self.plan
        simulated = [np.full(whole.outputs.shape, np.nan) for whole in plan.wholes]
        predicted = [each.copy() for each in simulated]
        roles = [np.full(len(whole.time), float(UNUSED)) for whole in plan.wholes]
        for part in plan.parts:
            if part.role == FITTED:
                which = plan.fitted.index(part)
                unscored = self.objective.beginnings[which].first
                free = self.free_run[which]
                ahead = self.solution.simulated[which] if self.objective.fits_gains else None
            else:
                stretch = plan.stretch(part)
                stretch = replace(stretch, inputs=replace(stretch.inputs, held=self.held))
                delay = self.model.delay_values(self.solution.values).max(initial=0.0)
                unscored = warm_up_samples(plan.options, len(stretch.time), delay / stretch.sample_time)
                free, ahead = run_held_out(self.solution, stretch, unscored)
            simulated[part.record][part.samples] = free
            predicted[part.record][part.samples] = np.nan if ahead is None else ahead
            roles[part.record][part.samples][unscored:] = part.role
        found = []
        for output in range(len(self.model.outputs)):
            pieces = [
                Series.of(
                    record, k, whole.outputs[:, output], simulated[k][:, output], roles[k], predicted[k][:, output]
                )
                for k, (record, whole) in enumerate(zip(plan.records, plan.wholes, strict=True))
            ]
            found.append(Series(*np.hstack(pieces)))
        return found

    def _unforced(self) -> Floats:
        """The free runs with the inputs held as they were before each stretch; of shape (all samples, outputs)."""
        plan = self.plan
        objective, point = self.objective.free_running(self.solution.point)
        beginnings = []
        for beginning in objective.beginnings:
            inputs = beginning.stretch.inputs
            before = int(np.searchsorted(inputs.time, beginning.stretch.time[0]))
            steady = inputs.values.copy()
            steady[:, before:] = (inputs.values[:, before - 1] if before else inputs.earlier)[:, None]
            stretch = replace(beginning.stretch, inputs=replace(inputs, values=steady))
            beginnings.append(beginning._replace(stretch=stretch))
        runs = [np.full(whole.outputs.shape, np.nan) for whole in plan.wholes]
        for part, run in zip(plan.fitted, replace(objective, beginnings=beginnings).simulated(point), strict=True):
            runs[part.record][part.samples] = run
        return np.vstack(runs)

    def _findings(self, series: list[Series]) -> list[Findings]:
        if not self.model.inputs or not self.is_finished:
            return [Findings()] * len(series)
        record = self.plan.records[0]
        return [findings_of(record, *each) for each in zip(series, self._unforced().T, strict=True)]

    def _responses(self, uncertainty: Uncertainty | None) -> list[Responses]:
        if uncertainty is None or not self.model.inputs:
            return []
        record = self.plan.records[0]
        stretch = self.objective.beginnings[0].stretch
        covariance = uncertainty.covariance.copy()
        idle = uncertainty.separability.without_effect
        covariance[idle] = covariance[:, idle] = 0
        fitted = Fitted(
            values=self.solution.values,
            covariance=covariance,
            mean_state=self.objective.response(self.solution.point, 0).states.mean(axis=0),
            mean_inputs=stretch.inputs.values[:, self.plan.fitted[0].samples].mean(axis=1),
            sample_time=stretch.sample_time,
            span=stretch.span,
        )
        inputs, outputs = (
            [each.column for each in side] for side in (record.data.input_channels, record.data.output_channels)
        )
        return small_signal_responses(self.model, fitted, inputs, outputs)

    def _values_text(self, solution: Solution) -> str:
        pairs = zip(self.model.parameters, solution.values, strict=True)
        ways = zip(self.model.inputs, solution.objective.beginnings[0].stretch.inputs.held, self.held, strict=True)
        return ", ".join(
            [
                *(f"{name} = {value:.4g}" for name, value in pairs),
                *(f"if {name} is {_between(held)} between samples" for name, held, own in ways if held != own),
            ]
        )

    def _warnings(self, more_than_noise: list[str]) -> list[str]:
        if not self.is_finished:
            return ["The fit was stopped. These are the best values so far; they may be far from the best there are."]
        found = []
        if more_than_noise:
            found.append(
                f"The fit leaves more than white noise in {spoken_list(more_than_noise)}. The noise may be coloured, "
                "a term may be missing, or a better fit may have been missed: look at the residual, and try guesses."
            )
            if any(map(mostly_constant, self.plan.wholes[0].inputs.values)):
                found.append(
                    "A step of an input is taken to fall on the sample that first shows it. "
                    "If steps fell between samples, that alone leaves errors, and shortens a delay by up to a sample."
                )
        if not (self.found.evidence or self.solution).converged:
            found.append("The fit was still improving when its steps ran out. Give these values as guesses to go on.")
        found += [f"Another minimum fits about as well: {self._values_text(rival)}." for rival in self.found.rivals]
        if self.objective.presses_on_step_limit(self.solution.point):
            found.append(
                "This model is nearly the stiffest that can be simulated, so the fit could try no faster rates."
            )
        return found

    def _notes(self) -> list[str]:
        plan = self.plan
        notes = list(plan.binding.notes)
        if self.objective.fits_gains:
            by_segments = self.found.evidence is not None and self.found.evidence.objective.gains is None
            way = "free runs over short segments" if by_segments else "predicting each sample from earlier ones"
            notes.append(
                "No free run of this model follows all the data. The plant may be chaotic, unstable or driven by "
                f"noise; if it is none of those, the model is wrong. It was fitted by {way}."
            )
        if history := max(each.first for each in self.objective.beginnings):
            notes.append(f"The first {history} samples serve as the history that the delays read, and are not scored.")
        for name, held, before in zip(self.model.inputs, self.held, plan.wholes[0].inputs.held, strict=True):
            if held != before:
                how = _between(held)
                notes.append(f"{name} is taken as {how} between its samples, which fits clearly better.")
        if any(
            (each.stretch.inputs.earlier != plan.stretch(part).inputs.earlier).any()
            for each, part in zip(self.objective.beginnings, plan.fitted, strict=True)
        ):
            notes.append("The inputs are taken as zero before the record, which fits better than steady ones.")
        notes += plan.notes
        if any(
            whole.inputs.values.size and record.data.inputs_missing[~np.array(whole.inputs.held)].any()
            for record, whole in zip(plan.records, plan.wholes, strict=True)
        ):
            notes = [
                note.replace("taken to stay as they were", "interpolated, or kept where the input is held")
                for note in notes
            ]
        return list(dict.fromkeys(notes))

    def _profiles(self) -> list[DelayProfile]:
        return [
            DelayProfile(
                name=self.model.parameters[profile.parameter],
                delays=[each.values[profile.parameter] for each in profile.solutions],
                fits=[
                    100 * (1 - math.sqrt(each.mean_square)) if each.cost < math.inf else None
                    for each in profile.solutions
                ],
            )
            for profile in self.found.profiles
        ]

    def fit(self) -> Fit:
        plan = self.plan
        model = self.model
        solution = self.solution
        first = plan.records[0]
        uncertainty = uncertainty_of(self.found.evidence or solution) if self.is_finished else None
        if uncertainty:
            as_good = self.found.rivals + [each for profile in self.found.profiles for each in profile.floor()]
            uncertainty = with_rivals(uncertainty, solution.values, [each.values for each in as_good])
        flags = leaves_more_than_noise(solution.errors, self.task.data_sizes.spreads)
        more_than_noise = [name for name, flag in zip(model.outputs, flags, strict=True) if flag]
        warnings = (doubts(self.task, solution.values, uncertainty) if self.is_finished else []) + self._warnings(
            more_than_noise
        )
        series = self.series()
        columns = [channel.column for channel in first.data.output_channels]
        parameters = named_parameters(model.parameters, solution.values, uncertainty, plan.typed.truth)
        states = [
            dict(zip(model.states, solution.point[place].tolist(), strict=False)) for place in self.objective.places
        ]
        times = [float(each.stretch.time[each.first]) for each in self.objective.beginnings]
        profiles = self._profiles()
        groups = uncertainty.separability.inseparable if uncertainty else []
        idle = uncertainty.separability.without_effect if uncertainty else []
        inputs = [
            FittedInput(name=name, column=channel.column, between_samples=_between(held))
            for name, channel, held in zip(model.inputs, first.data.input_channels, self.held, strict=False)
        ]
        report = Fit(
            kind="equations",
            outcome="finished" if self.is_finished else "stopped",
            **judged(
                first,
                series,
                self._findings(series),
                warnings,
                list(zip(model.outputs, columns, strict=True)),
                self._notes(),
            ),
            equation=plan.typed.equations.strip(),
            delay_profile=next(iter(profiles), None),
            delay_profiles=profiles,
            scenario_toml=fitted_scenario(
                plan.typed.equations, self.task, solution.values, plan.typed.known, times[0], states[0]
            ),
            parameters=list(parameters),
            alternatives=[
                Alternative(equation=self._values_text(each), fit=_percent(each)) for each in self.found.rivals
            ],
            method="prediction" if self.objective.fits_gains else "free-run",
            inputs=inputs,
            known=plan.typed.known,
            starting_times=times,
            starting_states=states,
            covariance=uncertainty.covariance.tolist() if uncertainty and not uncertainty.undetermined else None,
            inseparable=[[model.parameters[i] for i in group] for group in groups + [[i] for i in idle]],
            at_end_of_range=[model.parameters[i] for i in at_end_of_range(self.task, solution.values)],
            more_than_noise=more_than_noise,
            bad_samples=plan.bad_samples,
            responses=self._responses(uncertainty),
        )
        return attach_series(report, series)


def conclude(plan: EquationFit, found: Estimate | None) -> Fit | None:
    """The report; with nothing `found`, that of the best model so far, or None if there is none yet."""
    if found:
        return _Report(plan, found, is_finished=True).fit()
    best = plan.progress.best
    return _Report(plan, best_so_far(plan.task, best), is_finished=False).fit() if best else None
