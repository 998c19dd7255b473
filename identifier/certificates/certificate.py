"""The certificate: a verdict on the stability of the error system, with its evidence and its reasons."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from identifier.arrays import Floats
from identifier.certificates import hypotheses, lmi
from identifier.certificates.derivation import Derivation
from identifier.certificates.error_system import ErrorSystem, bounded_error, gradient_error, zero_dynamics
from identifier.certificates.hypotheses import Hypothesis
from identifier.certificates.proof import Proof, Rows
from identifier.certificates.roots import describe, rightmost_roots
from identifier.certificates.solver import SolverFailure
from identifier.expressions.lipschitz import SECONDS as LIPSCHITZ_SECONDS
from identifier.expressions.lipschitz import LipschitzBounds, lipschitz_bounds
from identifier.models.matrix import Blocks, Design, MatrixModel, System
from identifier.models.truth import departures, listing
from identifier.phases import phase
from identifier.reports import Report, number

TIME_LIMIT = 30.0  # seconds, unless the caller says otherwise
Verdict = Literal["certified", "conditional", "not-certified", "solver-failed", "not-covered"]
Form = Literal["true-plant", "bounded", "least-squares", "derived", "none"]
SCOPES = {
    "true-plant": "for this simulated plant only, using its true parameters",
    "bounded": "for every plant within identifier.bound, using no true value",
    "least-squares": "for any values of the unknowns",
    "derived": "for any values of the unknowns, on the derived form",
}


class Certificate(Report):
    """What is proved about a scenario before it runs. docs/certificate.md describes each field."""

    verdict: Verdict
    form: Form
    reasons: list[str]
    warnings: list[str]
    margin: float | None
    P: Rows | None
    K: list[float]
    lipschitz: float | None
    max_lipschitz: float | None
    hypotheses: list[Hypothesis]
    roots: Rows
    error_roots: Rows
    zeros: Rows
    proofs: list[Proof]
    derivation: list[Derivation] = Field(default_factory=list, exclude_if=lambda equations: not equations)

    def holds_plant(self, selects: bool = False) -> bool:
        """Whether the simulated plant is one that the identifier can hold. Selection looks between the candidates."""
        needed = ("matching",) if selects else ("matching", "delays")
        return all(line.status != "fails" for line in self.hypotheses if line.name in needed)

    @property
    def summary(self) -> str:
        """The verdict and its scope, in a sentence."""
        scope = SCOPES.get(self.form)
        gaps = " and ".join(hypotheses.GAPS[line.name] for line in self.hypotheses if line.leaves_gap)
        return {
            "certified": f"The error system is proved stable {scope}.",
            "conditional": f"The LMI holds {scope}, but the proof also needs {gaps}.",
            "not-certified": "There is no certificate. That does not show instability: the run is allowed, unproved.",
            "solver-failed": "The solver gave no answer, so nothing is known either way. The run is allowed, unproved.",
            "not-covered": "No theorem of the lab covers this run, so nothing about it is proved.",
        }[self.verdict]

    def figures(self) -> list[tuple[str, str]]:
        """The main numbers, each with its name, for reading."""

        def row(values: list[float]) -> str:
            return "[" + ", ".join(map(number, values)) + "]"

        if self.verdict == "not-covered":
            return []
        found = [("Margin", number(self.margin, 3))]
        if self.K and self.form != "least-squares":
            found.append(("K", row(self.K)))
        if self.P:
            found.append(("P", "[" + ", ".join(map(row, self.P)) + "]"))
        if self.lipschitz is not None:
            found.append(("Lipschitz constant used", number(self.lipschitz)))
            free = self.proofs and not any(row for term in self.proofs[0].terms for row in term.D)
            found.append(("Largest that the LMI tolerates", "no limit" if free else number(self.max_lipschitz, 6)))
        for name, roots in (("plant's linear part", self.roots), ("error system", self.error_roots)):
            if roots:
                found.append((f"Rightmost root of the {name}", describe(complex(*roots[0]))))
        return found


def not_covered(reason: str) -> Certificate:
    """The certificate of a run that lies outside every theorem."""
    return Certificate(
        verdict="not-covered",
        form="none",
        reasons=[reason],
        warnings=[],
        margin=None,
        P=None,
        K=[],
        lipschitz=None,
        max_lipschitz=None,
        hypotheses=[],
        roots=[],
        error_roots=[],
        zeros=[],
        proofs=[],
    )


class _Finding(NamedTuple):
    verdict: Verdict
    K: Floats
    reasons: list[str]
    proofs: tuple[Proof, ...] = ()
    margin: float | None = None
    lipschitz: float | None = None
    max_lipschitz: float | None = None


def _error_systems(system: System) -> tuple[Form, dict[float, ErrorSystem]]:
    """The form, and what must be stable from each time on."""
    model, design = system.model, system.design
    if design.law == "least-squares":
        return "least-squares", {0.0: zero_dynamics(model)}
    if design.bound is not None:
        return "bounded", {0.0: bounded_error(model, design)}
    regimes = system.plant.regimes if system.plant else ()
    return "true-plant", {regime.start: gradient_error(model, design, regime.blocks) for regime in regimes}


def _working_gain(errors: dict[float, ErrorSystem], lipschitz: float, deadline: float) -> Floats | None:
    gains = []
    for error in errors.values():
        zero = np.zeros(len(error.C))
        fine = lmi.solve(error.with_gain(zero), lipschitz, deadline).slack > 1e-4
        gains.append(zero if fine else lmi.least_gain(error, lipschitz, deadline, along_T0=len(errors) > 1))
    found = [gain for gain in gains if gain is not None]
    return max(found, key=lambda gain: float(gain @ gain)) if len(found) == len(gains) else None


def _assumed_lipschitz(model: MatrixModel, bounds: LipschitzBounds) -> float | None:
    return model.lipschitz if model.lipschitz is not None or math.isinf(bounds.upper) else bounds.upper


def least_injection(model: MatrixModel, design: Design, estimated: Blocks) -> Floats:
    """A modest K that meets the LMI for the box, or else for an estimated plant; zero if none is found."""
    error = gradient_error(model, design, estimated) if design.bound is None else bounded_error(model, design)
    lipschitz = _assumed_lipschitz(model, lipschitz_bounds(model.phi, model.n))
    lipschitz = 1.0 if lipschitz is None else lipschitz
    deadline = time.monotonic() + TIME_LIMIT
    with suppress(SolverFailure):
        found = _working_gain({0.0: error}, lipschitz, deadline)
        if found is not None and lmi.solve(error.with_gain(found), lipschitz, deadline).proof:
            return found
    return np.zeros(model.n)


def _largest(
    errors: dict[float, ErrorSystem], lipschitz: float, solved: list[lmi.Solution], deadline: float
) -> float | None:
    with suppress(SolverFailure):  # the verdict stands without this figure
        pairs = zip(errors.values(), solved, strict=True)
        limits = [lmi.largest_lipschitz(error, (lipschitz, solution), deadline) for error, solution in pairs]
        return None if None in limits else min(limit for limit in limits if limit is not None)
    return None


def _why_not(system: System, errors: dict[float, ErrorSystem], finding: _Finding, deadline: float) -> list[str]:
    reasons, lipschitz = [], finding.lipschitz or 0.0
    for error in errors.values():
        roots = rightmost_roots(error.linear_part())
        if roots and roots[0].real >= 0 and system.design.bound is None:
            reasons.append(
                f"With this K the linear part of the error system has an unstable root at {describe(roots[0])}."
            )
    if finding.max_lipschitz is not None:
        reasons.append(
            f"phi is too steep: the LMI tolerates a Lipschitz constant of {finding.max_lipschitz:g}, "
            f"not {lipschitz:g}. "
            "Weaken phi, or lower model.lipschitz if it is generous."
        )
    if system.design.law == "gradient" and not system.design.auto_K:
        with suppress(SolverFailure):
            if (K := _working_gain(errors, lipschitz, deadline)) is not None:
                gain = ", ".join(f"{entry:.4g}" for entry in K)
                return [
                    *reasons,
                    f'Another output injection meets the LMI: set identifier.K to "auto", which gives [{gain}].',
                ]
    if finding.max_lipschitz is None:
        reasons.append(
            "The part of the state that y does not show is not damped enough against the delayed and nonlinear terms "
            "that act on it. The LMI must hold for delays of any length, and no K at delay 0 was found that helps. "
            "Weaken those terms in model.terms, or change model.C."
        )
    return reasons


def _solve(system: System, errors: dict[float, ErrorSystem], lipschitz: float | None, deadline: float) -> _Finding:
    """Solve for the constant given or, with none, for nearly the largest that works."""
    K, trial = system.design.injection[0.0], 1.0 if lipschitz is None else lipschitz
    if system.design.law == "gradient" and system.design.auto_K:
        found = _working_gain(errors, trial, deadline)
        K = K if found is None else found
        errors = {start: error.with_gain(K) for start, error in errors.items()}
    solved = [lmi.solve(error, trial, deadline, start) for start, error in errors.items()]
    largest = _largest(errors, trial, solved, deadline)
    if lipschitz is None and largest and largest < trial:
        trial = 0.9 * largest
        solved = [lmi.solve(error, trial, deadline, start) for start, error in errors.items()]
    proofs = tuple(solution.proof for solution in solved if solution.proof)
    finding = _Finding("certified", K, [], proofs, min(solution.margin for solution in solved), trial, largest)
    if len(proofs) == len(solved):
        return finding
    return finding._replace(verdict="not-certified", proofs=(), reasons=_why_not(system, errors, finding, deadline))


def _decide(
    system: System, errors: dict[float, ErrorSystem], zeros: Hypothesis, L: float | None, deadline: float
) -> _Finding:
    K = system.design.injection[0.0]
    matched = system.design.law != "gradient" or system.design.bound is not None or not departures(system).unmatched
    if zeros.status == "fails" and matched:
        return _Finding("not-certified", K, [zeros.sentence], lipschitz=L)
    if not errors:
        reason = "The gradient law's LMI needs a simulated plant or a bound on the unknowns. Set identifier.bound."
        return _Finding("not-certified", K, [reason], lipschitz=L)
    try:
        return _solve(system, errors, L, deadline)
    except SolverFailure as failure:
        reason = f"The solver failed: {failure}. Use fewer distinct delays or ranges, or states of more similar size."
        return _Finding("solver-failed", K, [reason], lipschitz=L)


def _pairs(roots: list[complex]) -> Rows:
    return [[root.real, root.imag] for root in roots]


def _uses_phi(system: System) -> bool:
    regimes, columns = system.plant.regimes if system.plant else (), system.model.columns("D")
    blocks = [*system.model.known.values(), *(block for regime in regimes for block in regime.blocks.values())]
    return any(unknown.kind == "D" for unknown in system.design.unknowns) or any(b[:, columns].any() for b in blocks)


def bound_warnings(system: System) -> list[str]:
    """Whether the simulated plant lies outside the box."""
    if outside := departures(system).outside:
        return [
            f"The simulated plant lies outside identifier.bound in {listing(outside)}, "
            "so what is proved or selected for that box does not cover it. Widen the bound."
        ]
    return []


@phase("certifying")
def certify_system(system: System, pilot: Callable[[], hypotheses.Pilot], time_limit: float) -> Certificate:
    """Solve and verify the LMI, and check the hypotheses around it. `pilot` simulates the plant alone.

    The `time_limit` is the LMI's own: the pilot may first have to compile the stepper.
    """
    model = system.model
    declared = model.lipschitz
    bounds = lipschitz_bounds(model.phi, model.n, min(max(time_limit, 1.0), LIPSCHITZ_SECONDS))
    lipschitz = _assumed_lipschitz(model, bounds)
    zeros = rightmost_roots(zero_dynamics(model).linear_part())
    blocks = system.plant.regimes[0].blocks if system.plant else None
    linear = {0.0: np.zeros((model.n, model.n))} | {
        delay: block[:, : model.n] for delay, block in (blocks or {}).items()
    }
    roots = [] if blocks is None else rightmost_roots(linear)
    matching, delays = hypotheses.model_class(system)
    lines = [
        matching,
        hypotheses.relative_degree(model),
        hypotheses.stable_zeros(zeros),
        delays,
        hypotheses.lipschitz(declared, bounds, _uses_phi(system)),
        hypotheses.bounded_plant(system, roots, pilot),
        hypotheses.periodic_input(system),
    ]
    form, errors = _error_systems(system)
    finding = _decide(system, errors, lines[2], lipschitz, time.monotonic() + time_limit)
    gaps = [line.sentence for line in lines if line.leaves_gap]
    error_roots = zeros
    if form != "least-squares":
        shown = errors.get(0.0) if blocks is None else gradient_error(model, system.design, blocks)
        error_roots = rightmost_roots(shown.with_gain(finding.K).linear_part()) if shown else []
    largest = finding.max_lipschitz
    return Certificate(
        verdict="conditional" if gaps and finding.verdict == "certified" else finding.verdict,
        form=form,
        reasons=finding.reasons + gaps,
        warnings=bound_warnings(system),
        margin=finding.margin,
        P=finding.proofs[0].P if finding.proofs else None,
        K=finding.K.tolist(),
        lipschitz=finding.lipschitz if model.phi else None,
        max_lipschitz=largest if largest is not None and math.isfinite(largest) else None,
        hypotheses=lines,
        roots=_pairs(roots),
        error_roots=_pairs(error_roots),
        zeros=_pairs(zeros),
        proofs=list(finding.proofs),
    )
