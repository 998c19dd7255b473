"""Summing a run up as a `Result`."""

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.course import Course
from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import parameter
from identifier.adaptive.selection.report import Selected
from identifier.certificates.certificate import Certificate
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import pilot
from identifier.scenarios.result import Outcome, Result, assess, certificate_warnings
from identifier.solver.sources import FormulaSource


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


def _excitation(scenario: Scenario, course: Course, selected: Selected | None) -> Excitation:
    source = course.setup.source
    std = source.noise.std if isinstance(source, FormulaSource) and (course.fit or selected) else 0.0
    meter = selected.meter if selected and selected.meter else course.meter
    return meter.report(min(std / max(pilot(scenario).spread, 1e-300), 1.0) ** 2 if std else 0.0)


def snapshot(
    scenario: Scenario, certificate: Certificate, course: Course, outcome: Outcome, selected: Selected | None
) -> Result:
    """The result of a course so far, without its curves."""
    n, work, run = course.setup.model.n, course.integrator.work, course.run
    estimates, truth = course.estimates, course.truth
    errors = np.abs(estimates - truth)
    max_error = float(np.nanmax(errors)) if np.isfinite(errors).any() else None
    settled = max_error is not None and max_error <= run.tolerance and outcome != "diverged"
    settling_time = max(float(course.integrator.clock["unsettled"]), 0.0) if settled else None
    if selected and selected.selection:
        parameters, max_error = selected.parameters, selected.max_error
    else:
        stderr = course.fit.law.standard_errors() if course.fit and not course.divergence else None
        parameters = [
            parameter(unknown, estimates[i], true=truth[i], stderr=None if stderr is None else stderr[i])
            for i, unknown in enumerate(course.unknowns)
        ]
    excitation = _excitation(scenario, course, selected)
    in_class = certificate.holds_plant(selects=bool(selected and selected.selection))
    assessment = assess(max_error, run.tolerance, settling_time, excitation, in_class)
    close = max_error is not None and max_error <= run.tolerance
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
        selection=selected.selection if selected else None,
        divergence=course.divergence,
        detected_changes=course.fit.law.changes.tolist() if course.fit else [],
        step=course.integrator.step,
        steps=int(course.integrator.clock["steps"]),
        warnings=_warnings(certificate, course) + (selected.warnings if selected else []),
    )
