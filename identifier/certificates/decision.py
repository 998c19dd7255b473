"""The LMI's verdict on a scenario in matrix form: which error systems must be stable, with what K, and why not."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.certificates import lmi
from identifier.certificates.error_system import ErrorSystem, bounded_error, gradient_error, zero_dynamics
from identifier.certificates.hypotheses import Hypothesis
from identifier.certificates.proof import Proof
from identifier.certificates.roots import describe, rightmost_roots
from identifier.certificates.solver import SolverFailure
from identifier.certificates.verdicts import Form, Verdict
from identifier.laws import GRADIENT, LEAST_SQUARES
from identifier.models.matrix import Design, System
from identifier.models.truth import departures

TRIAL_LIPSCHITZ = 1.0  # tried first when no Lipschitz constant of phi is known
_SHARE_OF_LARGEST = 0.9  # if that fails, this share of the largest constant that works is used, to leave a margin
_CLEAR_SLACK = 1e-4  # in the LMI's scaled units: K = 0 is kept only if it passes by more than the solver's accuracy

ErrorSystems = dict[float, ErrorSystem]  # each under the time from which it holds, since a plant may jump


class Decision(NamedTuple):
    """What the LMI says, before the hypotheses around it are counted. The fields are as in `Certificate`."""

    verdict: Verdict
    K: Floats  # (n,), at delay 0
    reasons: list[str]
    proofs: tuple[Proof, ...] = ()
    margin: float | None = None
    lipschitz: float | None = None
    max_lipschitz: float | None = None  # infinite if there is no limit


def form_of(design: Design) -> Form:
    """Which error system the law's proof is about; `none` for a law that has no proof in matrix form."""
    if design.law == LEAST_SQUARES:
        return "least-squares"
    if design.law == GRADIENT:
        return "true-plant" if design.bound is None else "bounded"
    return "none"


def _error_systems(system: System, form: Form) -> ErrorSystems:
    """What must be stable. The true-plant form has nothing without a simulated plant."""
    model = system.model
    design = system.design
    match form:
        case "least-squares":
            return {0.0: zero_dynamics(model)}
        case "bounded":
            return {0.0: bounded_error(model, design)}
        case "true-plant":
            regimes = system.plant.regimes if system.plant else ()
            return {regime.start: gradient_error(model, design, regime.blocks) for regime in regimes}
    raise ValueError(f"a scenario in matrix form has no error system in the form {form!r}")


def working_gain(errors: ErrorSystems, lipschitz: float, deadline: float) -> Floats | None:
    """A modest K at delay 0 for all the error systems, or None if one of them has none. Raises `SolverFailure`.

    With several, each gain is sought along T0. More never hurts in that direction, so the largest serves them all.
    """
    gains = []
    for error in errors.values():
        zero = np.zeros(len(error.C))
        if lmi.solve(error.with_gain(zero), lipschitz, deadline).slack > _CLEAR_SLACK:
            gains.append(zero)
            continue
        K = lmi.least_gain(error, lipschitz, deadline, along_T0=len(errors) > 1)
        if K is None:
            return None
        gains.append(K)
    return max(gains, key=lambda K: float(K @ K))


def _solve_each(errors: ErrorSystems, lipschitz: float, deadline: float) -> list[lmi.Solution]:
    return [lmi.solve(error, lipschitz, deadline, start) for start, error in errors.items()]


def _largest_lipschitz(
    errors: ErrorSystems, lipschitz: float, solutions: list[lmi.Solution], deadline: float
) -> float | None:
    """The largest constant that every error system tolerates, given their `solutions` for `lipschitz`."""
    limits = []
    for error, solution in zip(errors.values(), solutions, strict=True):
        try:
            limit = lmi.largest_lipschitz(error, lipschitz, solution, deadline)
        except SolverFailure:  # the verdict stands without this figure
            return None
        if limit is None:
            return None
        limits.append(limit)
    return min(limits)


def _why_not(
    design: Design, errors: ErrorSystems, lipschitz: float, max_lipschitz: float | None, deadline: float
) -> list[str]:
    """The likely causes of an LMI that has no solution, with their remedies."""
    reasons = []
    if design.bound is None:
        for error in errors.values():
            roots = rightmost_roots(error.linear_part())
            if roots and roots[0].real >= 0:
                reasons.append(
                    f"With this K the linear part of the error system has an unstable root at {describe(roots[0])}."
                )
    if max_lipschitz is not None:
        reasons.append(
            f"phi is too steep: the LMI tolerates a Lipschitz constant of {max_lipschitz:g}, not {lipschitz:g}. "
            "Weaken phi, or lower model.lipschitz if it is generous."
        )
    better_K = None
    if design.law == GRADIENT and not design.auto_K:
        with suppress(SolverFailure):  # the verdict stands without this advice
            better_K = working_gain(errors, lipschitz, deadline)
    if better_K is not None:
        entries = ", ".join(f"{entry:.4g}" for entry in better_K)
        reasons.append(f'Another output injection meets the LMI: set identifier.K to "auto", which gives [{entries}].')
    elif max_lipschitz is None:
        reasons.append(
            "The part of the state that y does not show is not damped enough against the delayed and nonlinear terms "
            "that act on it. The LMI must hold for delays of any length, and no K at delay 0 was found that helps. "
            "Weaken those terms in model.terms, or change model.C."
        )
    return reasons


def _solve(design: Design, errors: ErrorSystems, known_lipschitz: float | None, deadline: float) -> Decision:
    """Design K if that is asked for, and solve the LMI of each error system. Raises `SolverFailure`."""
    K = design.injection[0.0]
    lipschitz = TRIAL_LIPSCHITZ if known_lipschitz is None else known_lipschitz
    if design.law == GRADIENT and design.auto_K:
        designed = working_gain(errors, lipschitz, deadline)
        if designed is not None:
            K = designed
        errors = {start: error.with_gain(K) for start, error in errors.items()}

    solutions = _solve_each(errors, lipschitz, deadline)
    largest = _largest_lipschitz(errors, lipschitz, solutions, deadline)
    if known_lipschitz is None and largest and largest < lipschitz:
        lipschitz = _SHARE_OF_LARGEST * largest
        solutions = _solve_each(errors, lipschitz, deadline)

    proofs = tuple(solution.proof for solution in solutions if solution.proof)
    margin = min(solution.margin for solution in solutions)
    if len(proofs) == len(solutions):
        return Decision("certified", K, [], proofs=proofs, margin=margin, lipschitz=lipschitz, max_lipschitz=largest)
    reasons = _why_not(design, errors, lipschitz, largest, deadline)
    return Decision("not-certified", K, reasons, margin=margin, lipschitz=lipschitz, max_lipschitz=largest)


def decide(system: System, form: Form, stable_zeros: Hypothesis, lipschitz: float | None, deadline: float) -> Decision:
    """Whether the LMI holds in this form. `lipschitz` is None if no constant is known for phi."""
    K = system.design.injection[0.0]
    # The zeros are those of the known parts. A simulated plant that breaks the matching condition has others.
    has_other_zeros = form == "true-plant" and bool(departures(system).unmatched)
    if stable_zeros.status == "fails" and not has_other_zeros:
        return Decision("not-certified", K, [stable_zeros.sentence], lipschitz=lipschitz)
    errors = _error_systems(system, form)
    if not errors:
        reason = "The gradient law's LMI needs a simulated plant or a bound on the unknowns. Set identifier.bound."
        return Decision("not-certified", K, [reason], lipschitz=lipschitz)
    try:
        return _solve(system.design, errors, lipschitz, deadline)
    except SolverFailure as failure:
        reason = f"The solver failed: {failure}. Use fewer distinct delays or ranges, or states of more similar size."
        return Decision("solver-failed", K, [reason], lipschitz=lipschitz)
