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
from identifier.scenarios.logs import Log
from identifier.scenarios.result import LISTENING, NEVER_ADAPTED, Outcome
from identifier.scenarios.sample_times import Logger, fine_logger
from identifier.scenarios.sampled_run import Findings, SampledRun, Updates

_END_OF_RANGE = 1e-6  # of a range's width: an estimate this near to an end has been held there
_GRID_ROUNDING = 1e-9  # relative; the last sample may miss the uniform grid by this much


def _uniform_measurements(log: Log, sample_time: float) -> Measurements:
    """A log's last sample is at the run's duration, and is left out if that lies off the uniform grid."""
    grid_end = (len(log.time) - 1) * sample_time
    is_on_grid = math.isclose(log.time[-1], grid_end, rel_tol=_GRID_ROUNDING)
    outputs = log.outputs if is_on_grid else log.outputs[:-1]
    return Measurements(sample_time, outputs, log.source)


def _is_at_end_of_range(estimate: float, low: float, high: float) -> bool:
    """An estimate of zero does not count: it says that a term is absent, and not that the range is too narrow."""
    margin = _END_OF_RANGE * (high - low)
    if not (low < high and margin < math.inf):
        return False
    distance_to_end = min(estimate - low, high - estimate)
    return distance_to_end <= margin and abs(estimate) > margin


class DerivedRun(SampledRun):
    """Feeds a `DerivedLaw` and keeps its updates. V is computed here, since it needs the true values."""

    def __init__(self, scenario: Scenario, certificate: Certificate, saved: Mapping[str, Any]) -> None:
        plan = scenario.sampled
        assert plan is not None and plan.form is not None
        logger = Logger.restored(saved) if saved else fine_logger(scenario, plan.form)
        super().__init__(scenario, certificate, scenario.law, logger, saved)
        self.measurements = _uniform_measurements(self.log, logger.sample_time)
        given = Given(plan.form, self.measurements, plan.knowledge, plan.settings)
        self.law = plan.implementation(given, saved.get("law", {}))
        if saved:
            self._updates = Updates(**saved["updates"])
        else:
            functional_columns = 1 if law_named(plan.law).has_functional else 0
            self._updates = Updates(
                samples=np.zeros(1),
                estimates=self.law.estimates[None],
                functional=np.full((1, functional_columns), np.nan),
            )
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
            samples=np.append(earlier.samples, samples),
            estimates=np.vstack([earlier.estimates, law.estimates]),
            functional=np.vstack([earlier.functional, functional]),
        )
        return True

    def _range_warnings(self) -> list[str]:
        warnings = []
        for name, estimate in zip(self.plan.model.parameters, self.law.estimates, strict=True):
            low, high = self.plan.knowledge.ranges.get(name, (-math.inf, math.inf))
            if _is_at_end_of_range(estimate, low, high):
                warnings.append(f"{name} is at the end of its range, {low:.6g} to {high:.6g}. Widen the range.")
        return warnings

    def _named_estimates(self) -> list[NamedParameter]:
        columns = zip(self.plan.model.parameters, self.law.estimates, self.law.standard_errors(), strict=True)
        return [
            NamedParameter(name=name, estimate=estimate, stderr=stderr if np.isfinite(stderr) else None)
            for name, estimate, stderr in columns
        ]

    def _findings(self, outcome: Outcome) -> Findings:
        law = self.law
        design = law.design()
        if not (design and law.has_estimates):
            return Findings(design=design)
        parameters = self._named_estimates()
        findings = Findings(parameters=parameters, excitation=law.excitation(), design=design, warnings=design.notes)
        if outcome == "running":
            return findings
        assert design.filter is not None
        so_far = self.measurements._replace(outputs=self.measurements.outputs[: self.samples_seen])
        findings.state = estimate_state(law.form, so_far, law.estimates, design.filter)
        findings.warnings += self._range_warnings() + law.doubts()
        return findings

    def _why_no_estimate(self, outcome: Outcome) -> str:
        if self.law.listens:
            return NEVER_ADAPTED if outcome == "finished" else LISTENING
        return super()._why_no_estimate(outcome)
