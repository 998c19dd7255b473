"""Summing a run up as a `Result`."""

import numpy as np

from identifier import laws
from identifier.adaptive import steps
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import Excitation
from identifier.adaptive.identifier_run import IdentifierRun
from identifier.adaptive.parameters import Parameter, parameter
from identifier.adaptive.reviews import Review
from identifier.certificates.certificate import Certificate
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import (
    LISTENING,
    NEVER_ADAPTED,
    Outcome,
    Result,
    assess,
    certificate_warnings,
    structural_fault,
)
from identifier.solver.kernels.layout import START_NODE

# A warning is given if more than this share of the steps had an error far over the tolerance. A few at kinks are usual.
_ROUGH_AUTOMATIC_SHARE = 0.01
_ROUGH_FIXED_SHARE = 0.002
_COARSE_STEP = 2  # times the automatic step's ceiling: a longer fixed step may pass over what its error never shows


def _step_warnings(run: IdentifierRun) -> list[str]:
    integrator = run.integrator
    rough_share = integrator.clock["rough_steps"] / max(integrator.steps_taken, 1)
    if integrator.automatic:
        if rough_share > _ROUGH_AUTOMATIC_SHARE:
            return ["The automatic step could not keep its accuracy: a nonlinearity chatters. Smooth it."]
        return []
    ceiling = steps.longest_step(run.setup, run.settings.duration, fewest=1)
    if rough_share > _ROUGH_FIXED_SHARE or integrator.step > _COARSE_STEP * ceiling:
        return [
            f"run.step = {integrator.step:g} s is too coarse for this input and these gains, so the curves may look "
            "calm and still be wrong. Leave it out for an accurate automatic step."
        ]
    return []


def _warnings(
    certificate: Certificate, run: IdentifierRun, design: LawDesign | None, review: Review | None
) -> list[str]:
    if run.divergence:
        warnings = [run.divergence.message, *certificate_warnings(certificate)]
    else:
        warnings = certificate_warnings(certificate) + _step_warnings(run)
    if design:
        warnings += design.notes
    if review:
        warnings += review.warnings
    return warnings


def _own_standard_errors(run: IdentifierRun) -> list[float | None]:
    """Those of least squares. The gradient law has none."""
    if run.fit and not run.divergence:
        errors = run.fit.law.standard_errors()
        if errors is not None:
            return errors.tolist()
    return [None] * len(run.unknowns)


def _parameters(run: IdentifierRun, review: Review | None) -> list[Parameter]:
    if review and review.selection:
        return review.parameters
    if review and review.parameters:
        estimates = [each.estimate for each in review.parameters]
        errors = [each.stderr for each in review.parameters]
    else:
        estimates = run.estimates.tolist()
        errors = _own_standard_errors(run)
    rows = zip(run.unknowns, estimates, run.truth, errors, strict=True)
    return [parameter(unknown, estimate, true=true, stderr=stderr) for unknown, estimate, true, stderr in rows]


def _max_error(parameters: list[Parameter], review: Review | None) -> float | None:
    """The largest error of an estimate. A selection has its own, which counts the true terms that it missed."""
    if review and review.selection:
        return review.max_error
    errors = [abs(each.estimate - each.true) for each in parameters if each.true is not None]
    return max(errors, default=None)


def _settling_time(run: IdentifierRun) -> float:
    """Since when the estimates have been within the tolerance. If only the final review is, that is the present."""
    is_outside = (np.abs(run.estimates - run.truth) > run.settings.tolerance).any()
    if is_outside:
        return run.time
    return max(float(run.integrator.clock["unsettled"]), 0.0)


def _excitation(run: IdentifierRun, review: Review | None, noise_share: float) -> Excitation:
    """That of the selected terms, if there are any. The gradient law's meter reads signals that are free of noise."""
    if review and review.excitation:
        return review.excitation
    return run.meter.report(noise_share if run.fit else 0.0)


def snapshot(
    scenario: Scenario,
    certificate: Certificate,
    run: IdentifierRun,
    outcome: Outcome,
    review: Review | None,
    design: LawDesign | None,
    noise_share: float,
) -> Result:
    """The result of a run so far, without its curves. `noise_share` is the noise's share of y's variance."""
    tolerance = run.settings.tolerance
    given = scenario.system.design
    selection = review.selection if review else None
    parameters = _parameters(run, review)
    max_error = _max_error(parameters, review)
    has_settled = max_error is not None and max_error <= tolerance and outcome != "diverged"
    settling_time = _settling_time(run) if has_settled else None
    excitation = _excitation(run, review, noise_share)
    in_class = certificate.holds_plant(selects=selection is not None)

    designs_gain = given.auto_gain and scenario.law == laws.GRADIENT and bool(parameters)
    if run.divergence:
        assessment = run.divergence.message
    elif designs_gain and not (design or selection):
        assessment = NEVER_ADAPTED if outcome == "finished" else LISTENING
    else:
        fault = structural_fault(certificate, selects=given.select)
        assessment = assess(max_error, tolerance, settling_time, excitation, in_class, fault)

    n = run.setup.model.n
    work = run.integrator.work
    observer_signals = work.nodes[START_NODE, run.setup.observer_signals]
    return Result(
        title=scenario.title,
        law=given.law,
        outcome=outcome,
        time=run.time,
        duration=run.settings.duration,
        state=work.state[:n].tolist() if run.setup.regimes else None,
        state_estimate=observer_signals[:n].tolist(),
        parameters=list(parameters),
        max_error=max_error,
        settling_time=settling_time,
        converged=has_settled and in_class and excitation.verdict == "sufficient",
        assessment=assessment,
        excitation=excitation,
        certificate=certificate,
        design=design,
        selection=selection,
        divergence=run.divergence,
        detected_changes=run.fit.law.changes.tolist() if run.fit else [],
        step=run.integrator.step,
        steps=run.integrator.steps_taken,
        warnings=_warnings(certificate, run, design, review),
    )
