"""The certificate of a law on a derived form, whose error system holds no unknown and no true value."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import TINY, Floats
from identifier.certificates import lmi
from identifier.certificates.certificate import Certificate
from identifier.certificates.derivation import derivation_of
from identifier.certificates.error_system import Channel, ErrorSystem
from identifier.certificates.hypotheses import Hypothesis
from identifier.certificates.solver import SolverFailure
from identifier.certificates.verdicts import Form, Verdict
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.derived.form import DerivedForm
from identifier.models.model import parameter
from identifier.text import spoken_list

_ZERO_SINGULAR_VALUE = 1e-9  # of the scaled Jacobian: a smaller one is rounding
_INVOLVED = 1e-6  # a parameter with a larger squared share in the Jacobian's null space is not fixed
_MOST_TERMS_NAMED = 4  # to keep a sentence short


class ErrorDynamics(NamedTuple):
    """What must be stable for a law's proof to hold. `DerivedLaw.error_dynamics` returns it.

    The LMI is solved for each system, and the verdict says no more than that they are all stable. That the law's
    estimates converge once they are is for the law's own proof to show. `filter_errors` and `observer_errors` give the
    two usual cases.

    Attributes:
        systems: An error system for each derived equation.
        K: For a law with an observer, the injection of each equation in 1/s. The certificate reports it, and gives
            the values of -K as its `error_roots`.
        form: The certificate's `form`, which words the scope of its summary.
    """

    systems: list[ErrorSystem]
    K: Sequence[float] = ()
    form: Form = "derived"


def _undelayed_system(A: Floats, K: Floats, C: Floats) -> ErrorSystem:
    """eps' = (A - K C) eps, with T0 = C'."""
    n = len(A)
    channel = Channel(delay=0.0, A=A, D=np.zeros((n, 0)), K=K, radius=np.zeros(n))
    return ErrorSystem((channel,), C=C, T0=C, basis=np.eye(n))


def observer_errors(K: Sequence[float]) -> ErrorDynamics:
    """The error dynamics of a law with an observer of each equation, whose injections are `K`.

    Each is e' = -K e + (theta - thetahat) . Phi, which is the paper's with A = 0 and C = T0 = 1.
    """
    systems = [_undelayed_system(A=np.zeros((1, 1)), K=np.array([damping]), C=np.ones(1)) for damping in K]
    return ErrorDynamics(systems, K)


def filter_errors(form: DerivedForm) -> ErrorDynamics:
    """The error dynamics of a law with no observer, which works on the rows of a `FilteredRegression` alone.

    An error can then lie only in the stages of the filter. Each equation has a chain of first-order lags,
    eps_k' = eps_(k-1) - eps_k, with time in units of 1 / lam.
    """
    systems = []
    for equation in form.equations:
        order = form.filter_order(equation)
        chain = np.eye(order, k=-1) - np.eye(order)
        systems.append(_undelayed_system(A=chain, K=np.zeros(order), C=np.zeros(order)))
    return ErrorDynamics(systems)


def measured_terms(form: DerivedForm) -> Hypothesis:
    """That every regressor can be made from the measured signals."""
    if not form.estimated:
        detail = "Every term is a function of measured signals, or the derivative of one, so the form is exact."
        return Hypothesis(name="measured-terms", status="holds", detail=detail)
    terms = spoken_list([form.signals.text(each) for each in form.estimated[:_MOST_TERMS_NAMED]])
    return Hypothesis(
        name="measured-terms",
        status="fails",
        detail=f"A derivative that is not measured has to be estimated in {terms}, and its error is outside the proof.",
        remedy='Measure that derivative too, or compare with law = "output-error".',
    )


def _known_delays(form: DerivedForm) -> Hypothesis:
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


def _generic_jacobian(form: DerivedForm) -> Floats:
    """The derivatives of the coefficients and the unknown delays by the parameters, with a column for each.

    They are taken at a random point, where the rank is almost surely the greatest that it can be.
    """
    count = len(form.model.parameters)
    point = np.random.default_rng(0).uniform(0.5, 1.0, count)
    formulas = [regressor.coefficient for regressor in form.regressors]
    formulas += [parameter(i) for i in form.unknown_delays]
    columns = []
    for i in range(count):
        derivatives = partials(formulas, parameter(i))
        columns.append(graph.compute(derivatives, lambda leaf: point[int(leaf.value)]))
    return np.array(columns, dtype=float).T


def solved_back(form: DerivedForm) -> Hypothesis:
    """That the coefficients fix the parameters, at least locally: their Jacobian has no null space."""
    name = "solved-back"
    jacobian = _generic_jacobian(form)
    if not np.isfinite(jacobian).all():
        return Hypothesis(name=name, status="assumed", detail="The run's excitation will show whether they do.")
    jacobian /= np.linalg.norm(jacobian, axis=1, keepdims=True).clip(TINY)
    jacobian /= np.linalg.norm(jacobian, axis=0, keepdims=True).clip(TINY)
    _, singular_values, directions = np.linalg.svd(jacobian)
    rank = np.count_nonzero(singular_values > _ZERO_SINGULAR_VALUE)
    null_space = directions[rank:]
    shares = np.sum(null_space**2, axis=0)
    unfixed = [each for each, share in zip(form.model.parameters, shares, strict=True) if share > _INVOLVED]
    if not unfixed:
        return Hypothesis(name=name, status="holds", detail="No small change of the parameters keeps them all.")
    return Hypothesis(
        name=name,
        status="fails",
        detail=f"The coefficients converge, but {spoken_list(unfixed)} can change together and leave them as they are.",
        remedy=f"Make {len(null_space)} of them known.",
    )


def certify_derived(
    form: DerivedForm, errors: ErrorDynamics, others: Sequence[Hypothesis], time_limit: float
) -> Certificate:
    """Solve and verify an LMI for each equation, within `time_limit` seconds.

    `others` are the hypotheses that depend on the experiment. Each replaces any of the form's own with the same name.
    """
    deadline = time.monotonic() + time_limit
    of_the_form = [measured_terms(form), _known_delays(form), solved_back(form)]
    by_name = {each.name: each for each in [*of_the_form, *others]}
    hypotheses = list(by_name.values())
    reasons = [each.sentence for each in hypotheses if each.leaves_gap]
    verdict: Verdict = "conditional" if reasons else "certified"
    try:
        solutions = [lmi.solve(system, lipschitz=0.0, deadline=deadline) for system in errors.systems]
    except SolverFailure as failure:
        solutions = []
        verdict = "solver-failed"
        reasons.insert(0, f"The solver failed: {failure}.")
    proofs = [solution.proof for solution in solutions if solution.proof]
    if len(proofs) < len(solutions):
        proofs = []
        verdict = "not-certified"
        undamped = 'Nothing damps the output error. Make identifier.K positive, or set it to "auto".'
        reasons.insert(0, undamped if errors.K else "The LMI of the law's error system has no solution.")
    return Certificate(
        verdict=verdict,
        form=errors.form,
        reasons=reasons,
        warnings=[],
        margin=min((solution.margin for solution in solutions), default=None),
        P=proofs[0].P if proofs else None,
        K=list(errors.K),
        lipschitz=None,
        max_lipschitz=None,
        hypotheses=hypotheses,
        roots=[],
        error_roots=[[-K, 0.0] for K in sorted(errors.K)],
        zeros=[],
        proofs=proofs,
        derivation=derivation_of(form),
    )
