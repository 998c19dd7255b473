"""The hypotheses of the theorems, each checked as far as it can be."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from identifier.arrays import significant
from identifier.certificates.roots import describe
from identifier.errors import InputError
from identifier.expressions.formula import Node
from identifier.expressions.lipschitz import LipschitzBounds
from identifier.expressions.periodicity import period_of
from identifier.models.matrix import MatrixModel, System
from identifier.models.truth import departures, listing
from identifier.reports import Report

Status = Literal["holds", "fails", "unknown", "assumed"]
TITLES = {
    "matching": "Matching",
    "relative-degree": "C T0 is not zero",
    "zero-dynamics": "Stable zero dynamics",
    "delays": "True delays are candidates",
    "lipschitz": "Lipschitz constant of phi",
    "measured-terms": "Terms are measured",
    "solved-back": "Coefficients fix the parameters",
    "bounded-plant": "Bounded plant",
    "periodic-input": "Periodic input",
}

_PILOTS_OPERATIONS = 3000  # in phi and psi; more take seconds to compile

GAPS = {  # the hypotheses that a proof needs
    "matching": "the matching condition",
    "delays": "the true delays to be candidates",
    "lipschitz": "a Lipschitz constant",
    "measured-terms": "a measured derivative",
    "solved-back": "a way back from the coefficients to the parameters",
}


class Pilot(NamedTuple):
    """How the plant behaves alone and free of noise, over the start of the run."""

    reached: float
    escaped: bool
    peak: float
    spread: float


class Hypothesis(Report):
    """`assumed` marks what only a simulated plant can show; `unknown` what could be neither shown nor refuted."""

    name: str
    status: Status
    detail: str
    remedy: str = ""

    @property
    def leaves_gap(self) -> bool:
        """Whether the proof of stability needs this, and does not have it."""
        return self.name in GAPS and self.status in ("fails", "unknown")

    @property
    def sentence(self) -> str:
        """The finding and its remedy."""
        return f"{self.detail} {self.remedy}".strip()


def _line(name: str, status: Status, detail: str, remedy: str = "") -> Hypothesis:
    return Hypothesis(name=name, status=status, detail=detail, remedy=remedy)


def model_class(system: System) -> tuple[Hypothesis, Hypothesis]:
    """Matching, and the true delays being among the candidates."""
    if system.plant is None:
        return (
            _line(
                "matching",
                "assumed",
                "With no simulated plant, matching is taken on trust.",
                "Judge by the free-run fit.",
            ),
            _line(
                "delays", "assumed", "With no simulated plant, the candidates are taken on trust.", "List a wide range."
            ),
        )
    found = departures(system)
    matching = _line("matching", "holds", "The plant differs from the known parts along T0 only.")
    if found.unmatched:
        detail = (
            "The matching condition fails: "
            f"the plant differs from the known parts off T0 in {listing(found.unmatched)}."
        )
        matching = _line("matching", "fails", detail, "Put that part in model.terms, or change T0.")
    delays = _line("delays", "holds", "Every unknown term of the plant is among the candidates.")
    if found.unlisted:
        detail = f"The plant has terms whose delay is not among the candidates: {listing(found.unlisted)}."
        remedy = (
            "Selection looks for them between the candidates."
            if system.design.select
            else "Add those delays to identifier.delays."
        )
        delays = _line("delays", "fails", detail, remedy)
    return matching, delays


def relative_degree(model: MatrixModel) -> Hypothesis:
    """This always holds, since a scenario with C T0 = 0 runs on its derived form."""
    return _line("relative-degree", "holds", f"C T0 = {model.CT0:.4g}.")


def stable_zeros(zeros: list[complex]) -> Hypothesis:
    """The roots that no output injection can move."""
    if not zeros:
        return _line("zero-dynamics", "holds", "The output gives the whole state, so there are no zeros.")
    if zeros[0].real < -1e-10 * max(map(abs, zeros)):
        return _line("zero-dynamics", "holds", f"The rightmost zero is at {describe(zeros[0])}.")
    detail = f"There is an unstable zero at s = {describe(zeros[0])}, and no gain K moves a zero."
    return _line("zero-dynamics", "fails", detail, "Measure another combination of the states: change model.C.")


def lipschitz(declared: float | None, bounds: LipschitzBounds, needed: bool) -> Hypothesis:
    """Compare the declared constant with what the formulas allow."""
    if not needed:
        return _line("lipschitz", "holds", "phi does not enter this scenario.")
    if math.isfinite(bounds.upper):
        if declared is None or declared >= bounds.upper * (1 - 1e-12):
            return _line(
                "lipschitz", "holds", f"The formulas of phi give a Lipschitz constant of at most {bounds.upper:.6g}."
            )
        remedy = f"Raise model.lipschitz to {bounds.upper * (1 + 1e-5):.6g}, or leave it out."
    elif bounds.is_cut_short:
        remedy = "Its formulas are too long to bound in the time allowed; shorten them."
    else:
        remedy = "Use a phi with a bounded slope, such as tanh, or move a function of y alone to psi."
    if declared is not None and bounds.lower > declared * (1 + 1e-9):
        detail = (
            f"The declared Lipschitz constant {declared:g} is too small: phi has a slope of {bounds.lower:.4g} or more."
        )
        return _line("lipschitz", "fails", detail, remedy)
    subject = "No Lipschitz constant" if declared is None else f"The declared Lipschitz constant {declared:g}"
    return _line(
        "lipschitz", "unknown", f"{subject} could {'' if declared is None else 'not '}be established for phi.", remedy
    )


def bounded_plant(system: System, roots: list[complex], pilot: Callable[[], Pilot]) -> Hypothesis:
    """Proved for a stable linear part with bounded nonlinearities; otherwise observed in a short simulation."""
    name = "bounded-plant"
    if system.plant is None:
        return _line(name, "assumed", "With no simulated plant, boundedness is taken on trust.", "Look at the record.")
    if sum(formula.size for formula in system.model.phi + system.model.psi) > _PILOTS_OPERATIONS:
        detail = "Not proved, and the formulas are too long for a quick simulation."
        return _line(name, "unknown", detail, "The run stops if it diverges.")
    remedy = "Stabilise the plant or weaken the input."
    try:
        trial = pilot()
    except InputError:
        return _line(name, "unknown", "The plant could not be simulated.", "Run it to see why.")
    if trial.escaped:
        return _line(name, "fails", f"The plant alone diverges at t = {trial.reached:.3g} s.", remedy)
    linear = not any(np.any(block[:, system.model.n : -1]) for r in system.plant.regimes for block in r.blocks.values())
    if linear and len(system.plant.regimes) == 1:
        if roots and roots[0].real < -1e-10 * max(map(abs, roots)):
            return _line(name, "holds", "The plant is linear and stable, so a bounded input keeps it bounded.")
        return _line(name, "fails", f"The plant is linear with a root at {describe(roots[0])}.", remedy)
    detail = (
        "Not proved; alone, "
        f"the plant keeps |y| under {trial.peak * 1.005:.3g} for its first {significant(trial.reached, 3):g} s."
    )
    return _line(name, "unknown", detail, "The run stops if it diverges later.")


def periodic_input(system: System) -> Hypothesis:
    """Of a matrix scenario."""
    if system.plant is None:
        remedy = "Rely on the excitation that the run measures."
        return _line("periodic-input", "unknown", "The input comes from a record.", remedy)
    return periodic_inputs([system.u])


def periodic_inputs(formulas: Sequence[Node]) -> Hypothesis:
    """The paper's invariance argument needs a period."""
    name, remedy = "periodic-input", "Rely on the excitation that the run measures, or give the parts a common period."
    if not formulas:
        return _line(name, "unknown", "There is no input.", "Rely on the excitation that the run measures.")
    period = period_of(reduce(lambda first, second: Node("+", (first, second)), formulas))
    if period is None:
        return _line(name, "fails", "The input is not periodic, as the paper's proof of convergence asks.", remedy)
    return _line(name, "holds", f"The input repeats every {period:.5g} s." if period else "The input is constant.")
