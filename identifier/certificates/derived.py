"""The certificate of a law on a derived form, whose error system holds no unknown and no true value."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.certificates import lmi
from identifier.certificates.certificate import Certificate, Form, Verdict, not_covered
from identifier.certificates.derivation import derivation_of
from identifier.certificates.error_system import Channel, ErrorSystem
from identifier.certificates.hypotheses import Hypothesis
from identifier.certificates.solver import SolverFailure
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.derived.form import DerivedForm
from identifier.models.model import parameter
from identifier.text import spoken_list

_DEPENDENT = 1e-9  # a singular value of the scaled Jacobian that is rounding
_INVOLVED = 1e-6  # a parameter's squared share in the changes that leave every coefficient as it is


def _undelayed_system(A: Floats, K: Floats, C: Floats) -> ErrorSystem:
    n = len(A)
    return ErrorSystem((Channel(0.0, A, np.zeros((n, 0)), K, np.zeros(n)),), C, C, np.eye(n))


class ErrorDynamics(NamedTuple):
    """What must be stable for a law's proof to hold: a system for each derived equation, and any K in them."""

    systems: list[ErrorSystem]
    K: Sequence[float] = ()
    form: Form = "derived"


def observer_errors(K: Sequence[float]) -> ErrorDynamics:
    """e' = -K e + (theta - thetahat) . Phi for each equation, which is the paper's with A = 0 and C = T0 = 1."""
    systems = [_undelayed_system(np.zeros((1, 1)), np.array([damping]), np.ones(1)) for damping in K]
    return ErrorDynamics(systems, K)


def _filter_error(order: int) -> ErrorSystem:
    """A chain of lags, with time in units of 1 / lam."""
    return _undelayed_system(np.eye(order, k=-1) - np.eye(order), np.zeros(order), np.zeros(order))


def filter_errors(form: DerivedForm) -> ErrorDynamics:
    """For a law with no observer, in which an error can only lie in the stages of the regression's filter."""
    return ErrorDynamics([_filter_error(form.filter_order(equation)) for equation in form.equations])


def measured_terms(form: DerivedForm) -> Hypothesis:
    """Whether every regressor can be made from the measured signals."""
    if not form.estimated:
        detail = "Every term is a function of measured signals, or the derivative of one, so the form is exact."
        return Hypothesis(name="measured-terms", status="holds", detail=detail)
    terms = spoken_list([form.signals.text(each) for each in form.estimated[:4]])
    return Hypothesis(
        name="measured-terms",
        status="fails",
        detail=f"A derivative that is not measured has to be estimated in {terms}, and its error is outside the proof.",
        remedy='Measure that derivative too, or compare with law = "output-error".',
    )


def _delays(form: DerivedForm) -> Hypothesis:
    if not form.unknown_delays:
        return Hypothesis(name="delays", status="holds", detail="Every delay is known.")
    names = spoken_list([form.model.parameters[i] for i in form.unknown_delays])
    return Hypothesis(
        name="delays",
        status="unknown",
        detail=(
            f"Theorem 2 needs the true value of {names} among its candidates. It may lie between them, and is then "
            "interpolated, with a small error that is outside the proof."
        ),
    )


def solved_back(form: DerivedForm) -> Hypothesis:
    """Whether the coefficients fix the parameters, by their Jacobian's rank at a point with nothing special."""
    names = form.model.parameters
    point = np.random.default_rng(0).uniform(0.5, 1.0, len(names))
    formulas = [each.coefficient for each in form.regressors] + [parameter(i) for i in form.unknown_delays]
    slopes = [
        graph.compute(partials(formulas, parameter(i)), lambda leaf: point[int(leaf.value)]) for i in range(len(names))
    ]
    jacobian = np.array(slopes, dtype=float).T
    if not np.isfinite(jacobian).all():
        return Hypothesis(
            name="solved-back", status="assumed", detail="The run's excitation will show whether they do."
        )
    for axis in (1, 0):
        jacobian /= np.linalg.norm(jacobian, axis=axis, keepdims=True).clip(1e-300)
    _, strengths, directions = np.linalg.svd(jacobian)
    unseen = directions[np.sum(strengths > _DEPENDENT) :]
    tied = [name for name, share in zip(names, np.sum(unseen**2, axis=0), strict=True) if share > _INVOLVED]
    if not tied:
        return Hypothesis(
            name="solved-back", status="holds", detail="No small change of the parameters keeps them all."
        )
    return Hypothesis(
        name="solved-back",
        status="fails",
        detail=f"The coefficients converge, but {spoken_list(tied)} can change together and leave them as they are.",
        remedy=f"Make {len(unseen)} of them known.",
    )


def certify_derived(
    form: DerivedForm, errors: ErrorDynamics, others: Sequence[Hypothesis], time_limit: float
) -> Certificate:
    """Solve and verify an LMI for each equation.

    `others` are the hypotheses that depend on the experiment. One of them stands in for any of the same name.
    """
    deadline = time.monotonic() + time_limit
    own = (measured_terms(form), _delays(form), solved_back(form))
    lines = list({line.name: line for line in (*own, *others)}.values())
    reasons = [line.sentence for line in lines if line.leaves_gap]
    verdict: Verdict = "conditional" if reasons else "certified"
    try:
        solved = [lmi.solve(system, 0.0, deadline) for system in errors.systems]
    except SolverFailure as failure:
        solved = []
        verdict = "solver-failed"
        reasons.insert(0, f"The solver failed: {failure}.")
    proofs = [solution.proof for solution in solved if solution.proof]
    if len(proofs) < len(solved):
        proofs = []
        verdict = "not-certified"
        reasons.insert(0, 'Nothing damps the output error. Make identifier.K positive, or set it to "auto".')
    findings = {
        "verdict": verdict,
        "form": errors.form,
        "reasons": reasons,
        "margin": min((solution.margin for solution in solved), default=None),
        "P": proofs[0].P if proofs else None,
        "K": list(errors.K),
        "hypotheses": lines,
        "error_roots": [[-K, 0.0] for K in sorted(errors.K)],
        "proofs": proofs,
        "derivation": derivation_of(form),
    }
    return not_covered("").model_copy(update=findings)
