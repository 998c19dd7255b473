"""The run of the output-error law, on a model that no theorem covers."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.excitation import INSUFFICIENT, NOTHING_SEEN, Excitation
from identifier.adaptive.output_error_law import OutputErrorLaw
from identifier.certificates.certificate import Certificate
from identifier.estimation.journal import Paused
from identifier.estimation.output_error import Solution
from identifier.estimation.residuals import leaves_more_than_noise
from identifier.estimation.stretches import Inputs, Stretch, mostly_constant
from identifier.estimation.summary import doubts, named_parameters, uncertainty_of
from identifier.phases import phase
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import Logger, default_sample_time
from identifier.scenarios.result import Outcome
from identifier.scenarios.sampled_run import Findings, SampledRun, Updates


def _findings_of(solution: Solution, history: list[list[float]]) -> Findings:
    task = solution.objective.task
    names = task.model.parameters
    uncertainty = uncertainty_of(solution)
    end = float(task.stretches[0].time[-1])
    excitation = NOTHING_SEEN
    if uncertainty:
        idle, inseparable, barely_separable = uncertainty.separability
        level = max(float(uncertainty.strengths[0]), 0.0)
        excitation = Excitation(
            verdict="insufficient"
            if idle or inseparable
            else "weak"
            if barely_separable or level < INSUFFICIENT
            else "sufficient",
            level=level,
            window=[0.0, end],
            eigenvalues=uncertainty.strengths.tolist(),
            inseparable=[
                ", ".join(names[i] for i in group) for group in [*inseparable, *barely_separable, idle] if group
            ],
            history=[*history, [end, level]],
        )
    warnings = doubts(task, solution.values, uncertainty)
    if any(leaves_more_than_noise(solution.errors, task.data_sizes.spreads)):
        warnings.append("The latest fit leaves more than noise, so a better one may exist. Give ranges or guesses.")
    return Findings(
        parameters=named_parameters(names, solution.values, uncertainty, {}),
        state=solution.objective.response(solution.point, 0).states[-1].tolist(),
        excitation=excitation,
        warnings=warnings,
    )


class OutputErrorRun(SampledRun):
    """`findings` are those of the latest fit."""

    def __init__(self, scenario: Scenario, certificate: Certificate, saved: Mapping[str, Any]) -> None:
        logger = Logger.restored(saved) if saved else Logger(default_sample_time(scenario))
        super().__init__(scenario, certificate, "output-error", logger, saved)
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
        rows = self.law.updates
        return Updates(rows[:, 0], rows[:, 1:], np.zeros((len(rows), 0)))

    @property
    def samples_due(self) -> int:
        return self.law.samples_due

    def _stretch(self, count: int) -> Stretch:
        log = self.log
        values = log.inputs[:count].T
        inputs = Inputs(
            log.time[:count], values, np.zeros(len(values)), tuple(map(mostly_constant, values)), log.source
        )
        return Stretch(log.time[:count], log.outputs[:count], inputs)

    @phase("fitting")
    def _update(self, samples: int, deadline: float) -> bool:
        first_piece = iter([True])  # so that every leg gets something done
        try:
            solution = self.law.update(
                self._stretch(samples), lambda: next(first_piece, False) or time.monotonic() < deadline
            )
        except Paused:
            return False
        if solution:
            self.findings = _findings_of(solution, self.findings.excitation.history)
        return True

    def _findings(self, outcome: Outcome) -> Findings:
        return self.findings
