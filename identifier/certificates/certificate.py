"""The certificate: a verdict on the stability of the error system, with its evidence and its reasons.

`certify_system` makes that of a scenario in matrix form, and `derived.certify_derived` that of a derived form.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pydantic import Field

from identifier.arrays import Floats
from identifier.certificates import decision, hypotheses, lmi
from identifier.certificates.derivation import Derivation
from identifier.certificates.error_system import bounded_error, gradient_error, zero_dynamics
from identifier.certificates.hypotheses import Hypothesis
from identifier.certificates.proof import Proof, Rows
from identifier.certificates.roots import describe, rightmost_roots
from identifier.certificates.solver import SolverFailure
from identifier.certificates.verdicts import SCOPES, Form, Verdict
from identifier.expressions.lipschitz import SECONDS as LIPSCHITZ_SECONDS
from identifier.expressions.lipschitz import LipschitzBounds, lipschitz_bounds
from identifier.models.matrix import Blocks, Design, MatrixModel, System
from identifier.models.truth import departures, listing
from identifier.phases import phase
from identifier.reports import Report, number

TIME_LIMIT = 30.0  # seconds for the LMI, unless the caller says otherwise: room for many delays, at a bearable wait
_LEAST_LIPSCHITZ_SECONDS = 1.0  # for bounding the slope of phi, so that a short limit on the LMI does not cut it off


class Certificate(Report):
    """What is proved about a scenario before it runs: whether its error system is stable, and on what conditions.

    `certify` returns one, and a `Result` holds one. It is read-only, and `to_dict()` gives the fields as plain types.
    docs/certificate.md states the LMI, and shows how to check a proof again.

    Attributes:
        verdict: `certified` if the LMI holds, with all else that the proof needs. `conditional` if the LMI holds, but
            a hypothesis fails or is not established. `not-certified` if there is no proof, which does not show
            instability. `solver-failed` if the solver gave no answer. `not-covered` if the law has no theorem.
        form: Which error system the LMI is about: `true-plant`, `bounded`, `least-squares`, `derived` or `none`.
        reasons: Why the verdict is not `certified`, and what to do about it.
        warnings: Remarks that leave the verdict as it is, such as a simulated plant outside `identifier.bound`.
        margin: With a proof, how far inside the LMI it lies, from 0 to 1. Without one, the solver's best margin,
            which is not positive; or None if no LMI was solved.
        P: The Lyapunov matrix of the first proof, as rows. None without a proof.
        K: The output injection at delay 0 that was used, whether given or designed. On a derived form it has a
            number for each equation.
        lipschitz: The Lipschitz constant of phi that the LMI used. None if there is no phi.
        max_lipschitz: The largest constant that is certified with this K. None if there is no limit, no constant
            works, or time ran out.
        hypotheses: Each has a `name`, a `status`, a `detail` and a `remedy`.
        roots: The rightmost characteristic roots of the simulated plant's linear part, as `[re, im]` in 1/s,
            rightmost first. Empty on a derived form.
        error_roots: The same for the linear part of the error system. On a derived form they are the values of -K.
        zeros: The same for the zero dynamics. Empty on a derived form.
        proofs: Solutions of the LMI with all their data: one for each regime of the plant, or each derived equation.
        derivation: The derived form in words, if the law runs on one.

    Example:
        >>> from identifier import Scenario, certify
        >>> certificate = certify(Scenario.load("quick-start"))
        >>> certificate.verdict, certificate.form
        ('certified', 'true-plant')
        >>> certificate.margin > 0
        True
        >>> refused = certify(Scenario.load("unstable-zero"))
        >>> refused.verdict
        'not-certified'
        >>> [each.name for each in refused.hypotheses if each.status == "fails"]
        ['zero-dynamics']
    """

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
        """Whether some values of the unknowns give the simulated plant exactly.

        A run that `selects` its terms looks between the candidate delays, so the true ones need not be listed.
        """
        needed = ("matching",) if selects else ("matching", "delays")
        return all(each.status != "fails" for each in self.hypotheses if each.name in needed)

    @property
    def summary(self) -> str:
        """The verdict and its scope, in a sentence.

        Example:
            >>> from identifier import Scenario, certify
            >>> certify(Scenario.load("quick-start")).summary
            'The error system is proved stable for this simulated plant only, using its true parameters.'
        """
        scope = SCOPES.get(self.form)
        gaps = " and ".join(hypotheses.GAPS[each.name] for each in self.hypotheses if each.leaves_gap)
        return {
            "certified": f"The error system is proved stable {scope}.",
            "conditional": f"The LMI holds {scope}, but the proof also needs {gaps}.",
            "not-certified": "There is no certificate. That does not show instability: the run is allowed, unproved.",
            "solver-failed": "The solver gave no answer, so nothing is known either way. The run is allowed, unproved.",
            "not-covered": "No theorem of the lab covers this run, so nothing about it is proved.",
        }[self.verdict]

    def figures(self) -> list[tuple[str, str]]:
        """The main numbers, each with its name, for reading."""
        if self.verdict == "not-covered":
            return []
        figures = [("Margin", number(self.margin, 3))]
        if self.K and self.form != "least-squares":
            figures.append(("K", _vector_text(self.K)))
        if self.P:
            figures.append(("P", "[" + ", ".join(map(_vector_text, self.P)) + "]"))
        if self.lipschitz is not None:
            figures.append(("Lipschitz constant used", number(self.lipschitz)))
            has_no_limit = bool(self.proofs) and not self.proofs[0].uses_phi
            limit = "no limit" if has_no_limit else number(self.max_lipschitz, 6)
            figures.append(("Largest that the LMI tolerates", limit))
        for name, roots in (("plant's linear part", self.roots), ("error system", self.error_roots)):
            if roots:
                figures.append((f"Rightmost root of the {name}", describe(complex(*roots[0]))))
        return figures


def _vector_text(values: list[float]) -> str:
    return "[" + ", ".join(map(number, values)) + "]"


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


def _assumed_lipschitz(model: MatrixModel, bounds: LipschitzBounds) -> float | None:
    """The declared constant; else the bound from the formulas of phi; else None."""
    if model.lipschitz is not None:
        return model.lipschitz
    return None if math.isinf(bounds.upper) else bounds.upper


def least_injection(model: MatrixModel, design: Design, estimated: Blocks) -> Floats:
    """A modest K that meets the LMI for the box, or else for an estimated plant; zero if none is found."""
    error = gradient_error(model, design, estimated) if design.bound is None else bounded_error(model, design)
    lipschitz = _assumed_lipschitz(model, lipschitz_bounds(model.phi, model.n))
    if lipschitz is None:
        lipschitz = decision.TRIAL_LIPSCHITZ
    deadline = time.monotonic() + TIME_LIMIT
    with suppress(SolverFailure):
        K = decision.working_gain({0.0: error}, lipschitz, deadline)
        if K is not None and lmi.solve(error.with_gain(K), lipschitz, deadline).proof:
            return K
    return np.zeros(model.n)


def bound_warnings(system: System) -> list[str]:
    """A warning if the simulated plant lies outside the box of `identifier.bound`."""
    outside = departures(system).outside
    if not outside:
        return []
    return [
        f"The simulated plant lies outside identifier.bound in {listing(outside)}, "
        "so what is proved or selected for that box does not cover it. Widen the bound."
    ]


def _uses_phi(system: System) -> bool:
    """Whether phi multiplies an unknown, a known part or a part of the simulated plant."""
    if any(unknown.kind == "D" for unknown in system.design.unknowns):
        return True
    blocks = list(system.model.known.values())
    if system.plant:
        for regime in system.plant.regimes:
            blocks.extend(regime.blocks.values())
    D_columns = system.model.columns("D")
    return any(block[:, D_columns].any() for block in blocks)


def _plant_roots(system: System) -> list[complex]:
    """The rightmost roots of the simulated plant's A terms, before any jump."""
    if system.plant is None:
        return []
    n = system.model.n
    matrices = {0.0: np.zeros((n, n))}
    for delay, block in system.plant.regimes[0].blocks.items():
        matrices[delay] = block[:, :n]
    return rightmost_roots(matrices)


def _gradient_error_roots(system: System, K: Floats) -> list[complex]:
    """The rightmost roots of the gradient law's error: for the simulated plant, or else at the centre of the box."""
    if system.plant:
        error = gradient_error(system.model, system.design, system.plant.regimes[0].blocks)
    elif system.design.bound is not None:
        error = bounded_error(system.model, system.design)
    else:
        return []
    return rightmost_roots(error.with_gain(K).linear_part())


def _as_pairs(roots: list[complex]) -> Rows:
    return [[root.real, root.imag] for root in roots]


@phase("certifying")
def certify_system(system: System, pilot: Callable[[], hypotheses.Pilot], time_limit: float) -> Certificate:
    """Solve and verify the LMI of a scenario in matrix form, and check the hypotheses around it.

    Args:
        system: The model, the identifier's settings and any simulated plant.
        pilot: Simulates the plant alone for a short while, to see whether it stays bounded.
        time_limit: Seconds for the LMI. They start after the pilot, which may first have to compile the stepper.
    """
    model = system.model
    form = decision.form_of(system.design)
    if form == "none":
        uncovered = not_covered(f"The {system.design.law} law has no proof in matrix form.")
        return uncovered.model_copy(update={"K": system.design.injection[0.0].tolist()})  # the run takes K from here

    lipschitz_seconds = min(max(time_limit, _LEAST_LIPSCHITZ_SECONDS), LIPSCHITZ_SECONDS)
    bounds = lipschitz_bounds(model.phi, model.n, lipschitz_seconds)
    zeros = rightmost_roots(zero_dynamics(model).linear_part())
    roots = _plant_roots(system)
    matching, delays = hypotheses.model_class(system)
    stable_zeros = hypotheses.stable_zeros(zeros)
    checked = [
        matching,
        hypotheses.relative_degree(model),
        stable_zeros,
        delays,
        hypotheses.lipschitz(model.lipschitz, bounds, needed=_uses_phi(system)),
        hypotheses.bounded_plant(system, roots, pilot),
        hypotheses.periodic_input(system),
    ]
    gaps = [each.sentence for each in checked if each.leaves_gap]

    deadline = time.monotonic() + time_limit
    decided = decision.decide(system, form, stable_zeros, _assumed_lipschitz(model, bounds), deadline)
    error_roots = zeros if form == "least-squares" else _gradient_error_roots(system, decided.K)
    largest = decided.max_lipschitz
    return Certificate(
        verdict="conditional" if gaps and decided.verdict == "certified" else decided.verdict,
        form=form,
        reasons=decided.reasons + gaps,
        warnings=bound_warnings(system),
        margin=decided.margin,
        P=decided.proofs[0].P if decided.proofs else None,
        K=decided.K.tolist(),
        lipschitz=decided.lipschitz if model.phi else None,
        max_lipschitz=largest if largest is not None and math.isfinite(largest) else None,
        hypotheses=checked,
        roots=_as_pairs(roots),
        error_roots=_as_pairs(error_roots),
        zeros=_as_pairs(zeros),
        proofs=list(decided.proofs),
    )
