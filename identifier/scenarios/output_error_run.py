"""The run of the output-error law, on a model that no theorem covers."""

import time
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from identifier.adaptive.excitation import INSUFFICIENT, NOTHING_SEEN, Excitation
from identifier.adaptive.output_error_law import OutputErrorLaw
from identifier.certificates.certificate import Certificate
from identifier.estimation.journal import Paused
from identifier.estimation.output_error import Solution
from identifier.estimation.residuals import leaves_more_than_noise
from identifier.estimation.stretches import Inputs, Stretch, mostly_constant
from identifier.estimation.summary import Uncertainty, doubts, named_parameters, uncertainty_of
from identifier.estimation.task import Task
from identifier.laws import OUTPUT_ERROR
from identifier.phases import phase
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Outcome
from identifier.scenarios.sample_times import Logger, default_sample_time
from identifier.scenarios.sampled_run import Findings, SampledRun, Updates


def _excitation_of(task: Task, uncertainty: Uncertainty, history: list[list[float]]) -> Excitation:
    """How well the data so far separates the parameters. `history` holds the earlier pairs of a time and a level."""
    separability = uncertainty.separability
    level = max(float(uncertainty.eigenvalues[0]), 0.0)
    verdict: Literal["insufficient", "weak", "sufficient"]
    if separability.without_effect or separability.inseparable:
        verdict = "insufficient"
    elif separability.barely_separable or level < INSUFFICIENT:
        verdict = "weak"
    else:
        verdict = "sufficient"

    names = task.model.parameters
    groups = [*separability.inseparable, *separability.barely_separable, separability.without_effect]
    end = float(task.stretches[0].time[-1])
    return Excitation(
        verdict=verdict,
        level=level,
        window=[0.0, end],
        eigenvalues=uncertainty.eigenvalues.tolist(),
        inseparable=[", ".join(names[i] for i in group) for group in groups if group],
        history=[*history, [end, level]],
    )


def _findings_of(solution: Solution, excitation_history: list[list[float]]) -> Findings:
    task = solution.objective.task
    uncertainty = uncertainty_of(solution)
    warnings = doubts(task, solution.values, uncertainty)
    if any(leaves_more_than_noise(solution.errors, task.data_sizes.spreads)):
        warnings.append("The latest fit leaves more than noise, so a better one may exist. Give ranges or guesses.")
    response = solution.objective.response(solution.point, 0)
    return Findings(
        parameters=named_parameters(task.model.parameters, solution.values, uncertainty, {}),
        state=response.states[-1].tolist(),
        excitation=_excitation_of(task, uncertainty, excitation_history) if uncertainty else NOTHING_SEEN,
        warnings=warnings,
    )


class OutputErrorRun(SampledRun):
    """Fits the model to the log so far, again and again as the log grows. `findings` are those of the latest fit."""

    def __init__(self, scenario: Scenario, certificate: Certificate, saved: Mapping[str, Any]) -> None:
        logger = Logger.restored(saved) if saved else Logger(default_sample_time(scenario))
        super().__init__(scenario, certificate, OUTPUT_ERROR, logger, saved)
        self.law = OutputErrorLaw(self.plan.model, self.plan.knowledge, saved.get("law"))
        self.findings = Findings.model_validate_json(str(saved.get("findings", "{}")))
        if not saved:
            self.close()

    @staticmethod
    def wrote(saved: Mapping[str, Any]) -> bool:
        """Whether a checkpoint is of this law. Such a run keeps it, whichever law its scenario would start with."""
        return "findings" in saved

    def save(self) -> dict[str, Any]:
        return super().save() | {"law": self.law.save(), "findings": self.findings.model_dump_json()}

    @property
    def updates(self) -> Updates:
        rows = self.law.updates  # each is a count of samples, and then the estimates
        return Updates(samples=rows[:, 0], estimates=rows[:, 1:], functional=np.zeros((len(rows), 0)))

    @property
    def samples_due(self) -> int:
        return self.law.samples_due

    def _first_samples(self, count: int) -> Stretch:
        log = self.log
        values = log.inputs[:count].T
        inputs = Inputs(
            time=log.time[:count],
            values=values,
            earlier=np.zeros(len(values)),
            held=tuple(mostly_constant(row) for row in values),
            exact=log.source,
        )
        return Stretch(log.time[:count], log.outputs[:count], inputs)

    @phase("fitting")
    def _update(self, samples: int, deadline: float) -> bool:
        has_started = False

        def keep_going() -> bool:
            """The first answer is always yes, so that every chunk gets something done."""
            nonlocal has_started
            if not has_started:
                has_started = True
                return True
            return time.monotonic() < deadline

        try:
            solution = self.law.update(self._first_samples(samples), keep_going)
        except Paused:
            return False
        if solution:
            self.findings = _findings_of(solution, self.findings.excitation.history)
        return True

    def _findings(self, outcome: Outcome) -> Findings:
        return self.findings
