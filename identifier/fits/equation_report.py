"""The report of a fit of equations."""

import math
from typing import Literal

import numpy as np

from identifier.adaptive.parameters import Alternative
from identifier.estimation.estimate import Estimate, best_so_far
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
from identifier.estimation.validation import Findings, Series, common_fields
from identifier.exports.equation_scenario import fitted_scenario
from identifier.fits.earning import findings_of
from identifier.fits.equation_runs import held_in, output_series, unforced_outputs
from identifier.fits.equations import EquationFit
from identifier.fits.results import DelayProfile, Fit, FittedInput, attach_series
from identifier.text import spoken_list


def _between_samples(is_held: bool) -> Literal["held", "smooth"]:
    return "held" if is_held else "smooth"


def _percent(relative_mean_square: float) -> float:
    """The fit in percent, from the mean square error as a share of the output's variance."""
    return 100 * (1 - math.sqrt(relative_mean_square))


def _overall_percent(solution: Solution) -> float | None:
    """The fit of a solution over all its outputs; None if its run fails."""
    if not solution.cost < math.inf:
        return None
    variances = solution.objective.task.data_sizes.spreads**2
    relative_mean_squares = mean_squares(solution.errors) / variances
    return _percent(relative_mean_squares.mean())


class _Report:
    """Builds the `Fit` of an estimate. A fit that was stopped gets no uncertainties and no checks of its inputs."""

    def __init__(self, plan: EquationFit, estimate: Estimate, is_finished: bool) -> None:
        self.plan = plan
        self.task = plan.task
        self.model = plan.task.model
        self.first_record = plan.records[0]
        self.estimate = estimate
        self.solution = estimate.solution
        self.objective = estimate.solution.objective
        self.is_finished = is_finished
        self.held = held_in(estimate.solution)

    def _uncertainty(self) -> Uncertainty | None:
        """From the Jacobian, and allowing for the other solutions that fit as well."""
        if not self.is_finished:
            return None
        uncertainty = uncertainty_of(self.estimate.evidence or self.solution)
        if uncertainty is None:
            return None
        equally_good = list(self.estimate.rivals)
        for profile in self.estimate.profiles:
            equally_good += profile.equally_good()
        return with_rivals(uncertainty, self.solution.values, [each.values for each in equally_good])

    def _inseparable(self, uncertainty: Uncertainty | None) -> list[list[str]]:
        """The groups of parameters that only act together. One that has no effect is a group of its own."""
        if uncertainty is None:
            return []
        separability = uncertainty.separability
        groups = separability.inseparable + [[i] for i in separability.without_effect]
        return [[self.model.parameters[i] for i in group] for group in groups]

    def _outputs_with_more_than_noise(self) -> list[str]:
        flags = leaves_more_than_noise(self.solution.errors, self.task.data_sizes.spreads)
        return [name for name, flag in zip(self.model.outputs, flags, strict=True) if flag]

    def _findings(self, series: list[Series]) -> list[Findings]:
        if not self.model.inputs or not self.is_finished:
            return [Findings()] * len(series)
        unforced = unforced_outputs(self.plan, self.solution)
        return [findings_of(self.first_record, each, unforced[:, output]) for output, each in enumerate(series)]

    def _responses(self, uncertainty: Uncertainty | None) -> list[Responses]:
        """Of the model linearised about the mean of the first fitted stretch."""
        if uncertainty is None or not self.model.inputs:
            return []
        stretch = self.objective.beginnings[0].stretch
        covariance = uncertainty.covariance.copy()
        without_effect = uncertainty.separability.without_effect
        covariance[without_effect, :] = 0
        covariance[:, without_effect] = 0
        fitted = Fitted(
            values=self.solution.values,
            covariance=covariance,
            mean_state=self.objective.response(self.solution.point, 0).states.mean(axis=0),
            mean_inputs=stretch.inputs.values[:, self.plan.fitted[0].samples].mean(axis=1),
            sample_time=stretch.sample_time,
            span=stretch.span,
        )
        inputs = [channel.column for channel in self.first_record.data.input_channels]
        outputs = [channel.column for channel in self.first_record.data.output_channels]
        return small_signal_responses(self.model, fitted, inputs, outputs)

    def _describe(self, rival: Solution) -> str:
        """A rival's values, and any input that it reads differently between samples."""
        phrases = [f"{name} = {value:.4g}" for name, value in zip(self.model.parameters, rival.values, strict=True)]
        for name, rival_holds, best_holds in zip(self.model.inputs, held_in(rival), self.held, strict=True):
            if rival_holds != best_holds:
                phrases.append(f"if {name} is {_between_samples(rival_holds)} between samples")
        return ", ".join(phrases)

    def _warnings(self, uncertainty: Uncertainty | None, more_than_noise: list[str]) -> list[str]:
        if not self.is_finished:
            return ["The fit was stopped. These are the best values so far; they may be far from the best there are."]
        warnings = list(doubts(self.task, self.solution.values, uncertainty))
        if more_than_noise:
            warnings.append(
                f"The fit leaves more than white noise in {spoken_list(more_than_noise)}. The noise may be coloured, "
                "a term may be missing, or a better fit may have been missed: look at the residual, and try guesses."
            )
            if any(mostly_constant(u) for u in self.plan.whole_records[0].inputs.values):
                warnings.append(
                    "A step of an input is taken to fall on the sample that first shows it. "
                    "If steps fell between samples, that alone leaves errors, and shortens a delay by up to a sample."
                )
        if not (self.estimate.evidence or self.solution).converged:
            warnings.append(
                "The fit was still improving when its steps ran out. Give these values as guesses to go on."
            )
        for rival in self.estimate.rivals:
            warnings.append(f"Another minimum fits about as well: {self._describe(rival)}.")
        if self.objective.presses_on_step_limit(self.solution.point):
            warnings.append(
                "This model is nearly the stiffest that can be simulated, so the fit could try no faster rates."
            )
        return warnings

    def _method_notes(self) -> list[str]:
        notes = []
        if self.objective.fits_gains:
            evidence = self.estimate.evidence
            by_segments = evidence is not None and evidence.objective.gains is None
            method = "free runs over short segments" if by_segments else "predicting each sample from earlier ones"
            notes.append(
                "No free run of this model follows all the data. The plant may be chaotic, unstable or driven by "
                f"noise; if it is none of those, the model is wrong. It was fitted by {method}."
            )
        history = max(beginning.first for beginning in self.objective.beginnings)
        if history:
            notes.append(f"The first {history} samples serve as the history that the delays read, and are not scored.")
        return notes

    def _input_notes(self) -> list[str]:
        """Where the search reads the inputs differently from the plan."""
        notes = []
        planned = self.plan.whole_records[0].inputs.held
        for name, is_held, was_held in zip(self.model.inputs, self.held, planned, strict=True):
            if is_held != was_held:
                reading = _between_samples(is_held)
                notes.append(f"{name} is taken as {reading} between its samples, which fits clearly better.")
        for beginning, part in zip(self.objective.beginnings, self.plan.fitted, strict=True):
            planned_past = self.plan.stretch(part).inputs.earlier
            if (beginning.stretch.inputs.earlier != planned_past).any():
                notes.append("The inputs are taken as zero before the record, which fits better than steady ones.")
                break
        return notes

    def _has_interpolated_inputs(self) -> bool:
        """Whether a smooth input has missing values."""
        if not self.model.inputs:
            return False
        for record, whole in zip(self.plan.records, self.plan.whole_records, strict=True):
            is_smooth = ~np.array(whole.inputs.held)
            if record.data.inputs_missing[is_smooth].any():
                return True
        return False

    def _notes(self) -> list[str]:
        notes = [*self.plan.binding.notes, *self._method_notes(), *self._input_notes(), *self.plan.notes]
        if self._has_interpolated_inputs():  # a record's own note says that every missing input is held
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
                fits=[_percent(each.mean_square) if each.cost < math.inf else None for each in profile.solutions],
            )
            for profile in self.estimate.profiles
        ]

    def _alternatives(self) -> list[Alternative]:
        rivals = self.estimate.rivals
        return [Alternative(equation=self._describe(rival), fit=_overall_percent(rival)) for rival in rivals]

    def _inputs(self) -> list[FittedInput]:
        channels = self.first_record.data.input_channels
        return [
            FittedInput(name=name, column=channel.column, between_samples=_between_samples(is_held))
            for name, channel, is_held in zip(self.model.inputs, channels, self.held, strict=False)
        ]

    def _starting_states(self) -> list[dict[str, float]]:
        """For each fitted stretch, by name."""
        point = self.solution.point
        return [dict(zip(self.model.states, point[place].tolist(), strict=False)) for place in self.objective.places]

    def fit(self) -> Fit:
        typed = self.plan.typed
        model = self.model
        values = self.solution.values
        uncertainty = self._uncertainty()
        more_than_noise = self._outputs_with_more_than_noise()
        warnings = self._warnings(uncertainty, more_than_noise)

        series = output_series(self.plan, self.solution)
        columns = [channel.column for channel in self.first_record.data.output_channels]
        output_names = list(zip(model.outputs, columns, strict=True))
        scores = common_fields(self.first_record, series, self._findings(series), warnings, output_names, self._notes())

        starting_times = [float(beginning.stretch.time[beginning.first]) for beginning in self.objective.beginnings]
        starting_states = self._starting_states()
        scenario_toml = fitted_scenario(
            typed.equations, self.task, values, typed.known, starting_times[0], starting_states[0]
        )
        profiles = self._profiles()
        covariance = None
        if uncertainty and not uncertainty.undetermined:
            covariance = uncertainty.covariance.tolist()

        report = Fit(
            kind="equations",
            outcome="finished" if self.is_finished else "stopped",
            **scores,
            equation=typed.equations.strip(),
            delay_profile=profiles[0] if profiles else None,
            delay_profiles=profiles,
            scenario_toml=scenario_toml,
            parameters=list(named_parameters(model.parameters, values, uncertainty, typed.truth)),
            alternatives=self._alternatives(),
            method="prediction" if self.objective.fits_gains else "free-run",
            inputs=self._inputs(),
            known=typed.known,
            starting_times=starting_times,
            starting_states=starting_states,
            covariance=covariance,
            inseparable=self._inseparable(uncertainty),
            at_end_of_range=[model.parameters[i] for i in at_end_of_range(self.task, values)],
            more_than_noise=more_than_noise,
            bad_samples=self.plan.bad_samples,
            responses=self._responses(uncertainty),
        )
        return attach_series(report, series)


def conclude(plan: EquationFit, found: Estimate | None) -> Fit | None:
    """The report; with nothing `found`, that of the best model so far, or None if there is none yet."""
    if found:
        return _Report(plan, found, is_finished=True).fit()
    if plan.progress.best:
        return _Report(plan, best_so_far(plan.task, plan.progress.best), is_finished=False).fit()
    return None
