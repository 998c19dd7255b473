"""Summing a run up as a `Result`."""

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.course import Course
from identifier.adaptive.design_report import LawDesign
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


def _step_warnings(course: Course) -> list[str]:
    integrator, clock = course.integrator, course.integrator.clock
    rough = clock["rough_steps"] / max(clock["steps"], 1)
    if integrator.automatic:
        return ["The automatic step could not keep its accuracy: a nonlinearity chatters. Smooth it."] * bool(
            rough > 0.01
        )
    ceiling = steps.longest_step(course.setup, course.run.duration, fewest=1)
    if rough > 0.002 or integrator.step > 2 * ceiling:
        return [
            f"run.step = {integrator.step:g} s is too coarse for this input and these gains, so the curves may look "
            "calm and still be wrong. Leave it out for an accurate automatic step."
        ]
    return []


def _warnings(certificate: Certificate, course: Course) -> list[str]:
    if course.divergence:
        return [course.divergence.message, *certificate_warnings(certificate)]
    return certificate_warnings(certificate) + _step_warnings(course)


def _parameters(course: Course, review: Review | None) -> list[Parameter]:
    if review and review.selection:
        return review.parameters
    estimates = course.estimates.tolist()
    errors: list[float | None] = [None] * len(estimates)
    if review and review.parameters:
        estimates = [each.estimate for each in review.parameters]
        errors = [each.stderr for each in review.parameters]
    elif course.fit and not course.divergence and (own := course.fit.law.standard_errors()) is not None:
        errors = own.tolist()
    rows = zip(course.unknowns, estimates, course.truth, errors, strict=True)
    return [parameter(unknown, estimate, true=true, stderr=stderr) for unknown, estimate, true, stderr in rows]


def _settling_time(course: Course) -> float:
    """If only the final review is within the tolerance, that is the present."""
    is_outside = (np.abs(course.estimates - course.truth) > course.run.tolerance).any()
    return course.time if is_outside else max(float(course.integrator.clock["unsettled"]), 0.0)


def snapshot(
    scenario: Scenario,
    certificate: Certificate,
    course: Course,
    outcome: Outcome,
    review: Review | None,
    design: LawDesign | None,
    noise_share: float,
) -> Result:
    """The result of a course so far, without its curves. `noise_share` is the noise's share of y's variance."""
    n, work, run = course.setup.model.n, course.integrator.work, course.run
    parameters = _parameters(course, review)
    max_error = max((abs(each.estimate - each.true) for each in parameters if each.true is not None), default=None)
    selection = review.selection if review else None
    if review and selection:
        max_error = review.max_error
    close = max_error is not None and max_error <= run.tolerance
    settling_time = _settling_time(course) if close and outcome != "diverged" else None
    excitation = (review and review.excitation) or course.meter.report(noise_share if course.fit else 0.0)
    in_class = certificate.holds_plant(selects=selection is not None)
    fault = structural_fault(certificate, selects=scenario.system.design.select)
    assessment = assess(max_error, run.tolerance, settling_time, excitation, in_class, fault)
    if scenario.system.design.auto_gain and scenario.law == "gradient" and parameters and not (design or selection):
        assessment = NEVER_ADAPTED if outcome == "finished" else LISTENING
    return Result(
        title=scenario.title,
        law=scenario.system.design.law,
        outcome=outcome,
        time=course.time,
        duration=run.duration,
        state=work.state[:n].tolist() if course.setup.regimes else None,
        state_estimate=work.nodes[0, 1 + course.setup.model.signals :][:n].tolist(),
        parameters=list(parameters),
        max_error=max_error,
        settling_time=settling_time,
        converged=close and in_class and excitation.verdict == "sufficient" and outcome != "diverged",
        assessment=course.divergence.message if course.divergence else assessment,
        excitation=excitation,
        certificate=certificate,
        design=design,
        selection=selection,
        divergence=course.divergence,
        detected_changes=course.fit.law.changes.tolist() if course.fit else [],
        step=course.integrator.step,
        steps=int(course.integrator.clock["steps"]),
        warnings=_warnings(certificate, course)
        + (design.notes if design else [])
        + (review.warnings if review else []),
    )
