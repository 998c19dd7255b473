"""The run of a law on a scenario's derived form."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.derived.law import Given
from identifier.adaptive.derived.samples import Measurements
from identifier.adaptive.derived.state import estimate_state
from identifier.certificates.certificate import Certificate
from identifier.estimation.named import NamedParameter
from identifier.laws import law_named
from identifier.scenarios.certifying import certify_sampled
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import Logger, fine_logger
from identifier.scenarios.result import LISTENING, NEVER_ADAPTED, Outcome
from identifier.scenarios.sampled_run import Findings, SampledRun, Updates

_AT_THE_END = 1e-6  # of a range's width


class DerivedRun(SampledRun):
    """V is worked out here, since it takes the true values."""

    def __init__(self, scenario: Scenario, certificate: Certificate, saved: Mapping[str, Any]) -> None:
        plan = scenario.sampled
        assert plan is not None and plan.form is not None
        logger = Logger.restored(saved) if saved else fine_logger(scenario, plan.form)
        super().__init__(scenario, certificate, scenario.law, logger, saved)
        log = self.log
        is_on_grid = math.isclose(log.time[-1], (len(log.time) - 1) * logger.sample_time, rel_tol=1e-9)
        self.measurements = Measurements(
            logger.sample_time, log.outputs if is_on_grid else log.outputs[:-1], log.source
        )
        self.law = plan.implementation(
            Given(plan.form, self.measurements, plan.knowledge, plan.settings), saved.get("law", {})
        )
        no_functional = np.full((1, int(law_named(plan.law).has_functional)), np.nan)
        self._updates = (
            Updates(**saved["updates"]) if saved else Updates(np.zeros(1), self.law.estimates[None], no_functional)
        )
        if not saved:
            self.close()

    def save(self) -> dict[str, Any]:
        return super().save() | {"law": self.law.save(), "updates": self._updates._asdict()}

    @property
    def updates(self) -> Updates:
        return self._updates

    @property
    def samples_due(self) -> int:
        return self.law.samples_due

    def _update(self, samples: int, deadline: float) -> bool:
        law = self.law
        law.update(min(samples, len(self.measurements.outputs)))
        if law.designed_K and law.designed_K != self.certificate.K:
            self.certificate = certify_sampled(self.scenario, law.designed_K)
        earlier = self._updates
        functional = np.full(earlier.functional.shape[1], law.functional(self.truth_at(law.time)))
        self._updates = Updates(
            np.append(earlier.samples, samples),
            np.vstack([earlier.estimates, law.estimates]),
            np.vstack([earlier.functional, functional]),
        )
        return True

    def _range_warnings(self) -> list[str]:
        found = []
        for name, estimate in zip(self.plan.model.parameters, self.law.estimates, strict=True):
            low, high = self.plan.knowledge.ranges.get(name, (-math.inf, math.inf))
            presses = min(estimate - low, high - estimate) <= _AT_THE_END * (high - low) < math.inf
            if presses and low < high and abs(estimate) > _AT_THE_END * (high - low):
                found.append(f"{name} is at the end of its range, {low:.6g} to {high:.6g}. Widen the range.")
        return found

    def _findings(self, outcome: Outcome) -> Findings:
        law = self.law
        design = law.design()
        if not (design and law.has_estimates):
            return Findings(design=design)
        errors = law.standard_errors()
        parameters = [
            NamedParameter(name=name, estimate=law.estimates[i], stderr=errors[i] if np.isfinite(errors[i]) else None)
            for i, name in enumerate(self.plan.model.parameters)
        ]
        findings = Findings(parameters=parameters, excitation=law.excitation(), design=design, warnings=design.notes)
        if outcome == "running":
            return findings
        assert design.filter is not None
        so_far = self.measurements._replace(outputs=self.measurements.outputs[: self.seen])
        findings.state = estimate_state(law.form, so_far, law.estimates, design.filter)
        findings.warnings += self._range_warnings() + law.doubts()
        return findings

    def _why_no_estimate(self, outcome: Outcome) -> str:
        if self.law.listens:
            return NEVER_ADAPTED if outcome == "finished" else LISTENING
        return super()._why_no_estimate(outcome)
