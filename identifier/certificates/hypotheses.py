"""The hypotheses of the theorems, each checked as far as it can be."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from identifier.arrays import significant
from identifier.certificates.roots import describe
from identifier.errors import InputError
from identifier.expressions.formula import Node
from identifier.expressions.lipschitz import LipschitzBounds
from identifier.expressions.periodicity import period_of
from identifier.models.matrix import MatrixModel, Plant, System
from identifier.models.truth import departures, listing
from identifier.models.unknowns import Unknown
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

# The hypotheses that the proof of stability needs, each in words that follow "the proof also needs".
GAPS = {
    "matching": "the matching condition",
    "delays": "the true delays to be candidates",
    "lipschitz": "a Lipschitz constant",
    "measured-terms": "a measured derivative",
    "solved-back": "a way back from the coefficients to the parameters",
}

_MOST_PILOT_OPERATIONS = 3000  # in phi and psi; more take seconds to compile
_ON_THE_AXIS = 1e-10  # of the largest root's size: a smaller real part is rounding, and does not show stability
_BOUND_ROUNDING = 1e-12  # a declared Lipschitz constant may fall short of the upper bound by this share
_SLOPE_ROUNDING = 1e-9  # a sampled slope must exceed the declared constant by this share to refute it
_UP_IN_SIX_DIGITS = 1 + 1e-5  # these factors keep a bound true once it is rounded for printing
_UP_IN_THREE_DIGITS = 1.005


class Pilot(NamedTuple):
    """How the plant behaves in a short simulation over the start of the run, alone and free of noise."""

    reached: float  # the plant time at which the simulation ended, in s
    escaped: bool  # whether it diverged
    peak: float  # of |y|
    spread: float  # the standard deviation of y


class Hypothesis(Report):
    """One hypothesis of a theorem, and what was found of it.

    The status `assumed` marks what only a simulated plant can show; `unknown` what could be neither shown nor refuted.
    """

    name: str  # a key of TITLES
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


def _hypothesis(name: str, status: Status, detail: str, remedy: str = "") -> Hypothesis:
    return Hypothesis(name=name, status=status, detail=detail, remedy=remedy)


def _matching(unmatched: list[Unknown]) -> Hypothesis:
    if not unmatched:
        return _hypothesis("matching", "holds", "The plant differs from the known parts along T0 only.")
    detail = f"The matching condition fails: the plant differs from the known parts off T0 in {listing(unmatched)}."
    return _hypothesis("matching", "fails", detail, "Put that part in model.terms, or change T0.")


def _listed_delays(unlisted: list[Unknown], selects: bool) -> Hypothesis:
    if not unlisted:
        return _hypothesis("delays", "holds", "Every unknown term of the plant is among the candidates.")
    detail = f"The plant has terms whose delay is not among the candidates: {listing(unlisted)}."
    if selects:
        return _hypothesis("delays", "fails", detail, "Selection looks for them between the candidates.")
    return _hypothesis("delays", "fails", detail, "Add those delays to identifier.delays.")


def model_class(system: System) -> tuple[Hypothesis, Hypothesis]:
    """The matching condition, and that the true delays are among the candidates."""
    if system.plant:
        found = departures(system)
        return _matching(found.unmatched), _listed_delays(found.unlisted, system.design.select)
    matching = _hypothesis(
        "matching", "assumed", "With no simulated plant, matching is taken on trust.", "Judge by the free-run fit."
    )
    delays = _hypothesis(
        "delays", "assumed", "With no simulated plant, the candidates are taken on trust.", "List a wide range."
    )
    return matching, delays


def relative_degree(model: MatrixModel) -> Hypothesis:
    """That C T0 is not zero. It always holds, since a scenario with C T0 = 0 runs on its derived form."""
    return _hypothesis("relative-degree", "holds", f"C T0 = {model.CT0:.4g}.")


def _are_stable(roots: list[complex]) -> bool:
    """Whether the first of some roots, which is the rightmost, lies clearly in the left half-plane."""
    return roots[0].real < -_ON_THE_AXIS * max(map(abs, roots))


def stable_zeros(zeros: list[complex]) -> Hypothesis:
    """That the zeros, which no output injection can move, are stable. They are given rightmost first."""
    name = "zero-dynamics"
    if not zeros:
        return _hypothesis(name, "holds", "The output gives the whole state, so there are no zeros.")
    if _are_stable(zeros):
        return _hypothesis(name, "holds", f"The rightmost zero is at {describe(zeros[0])}.")
    detail = f"There is an unstable zero at s = {describe(zeros[0])}, and no gain K moves a zero."
    return _hypothesis(name, "fails", detail, "Measure another combination of the states: change model.C.")


def _lipschitz_remedy(bounds: LipschitzBounds) -> str:
    if math.isfinite(bounds.upper):
        return f"Raise model.lipschitz to {bounds.upper * _UP_IN_SIX_DIGITS:.6g}, or leave it out."
    if bounds.is_cut_short:
        return "Its formulas are too long to bound in the time allowed; shorten them."
    return "Use a phi with a bounded slope, such as tanh, or move a function of y alone to psi."


def lipschitz(declared: float | None, bounds: LipschitzBounds, needed: bool) -> Hypothesis:
    """That phi has the `declared` Lipschitz constant or, with none declared, that its formulas give one."""
    name = "lipschitz"
    if not needed:
        return _hypothesis(name, "holds", "phi does not enter this scenario.")
    is_declared_enough = declared is None or declared >= bounds.upper * (1 - _BOUND_ROUNDING)
    if math.isfinite(bounds.upper) and is_declared_enough:
        detail = f"The formulas of phi give a Lipschitz constant of at most {bounds.upper:.6g}."
        return _hypothesis(name, "holds", detail)
    remedy = _lipschitz_remedy(bounds)
    if declared is None:
        return _hypothesis(name, "unknown", "No Lipschitz constant could be established for phi.", remedy)
    subject = f"The declared Lipschitz constant {declared:g}"
    if bounds.lower > declared * (1 + _SLOPE_ROUNDING):
        detail = f"{subject} is too small: phi has a slope of {bounds.lower:.4g} or more."
        return _hypothesis(name, "fails", detail, remedy)
    return _hypothesis(name, "unknown", f"{subject} could not be established for phi.", remedy)


def _is_linear_and_constant(model: MatrixModel, plant: Plant) -> bool:
    """Whether the plant has neither jumps, nor terms in phi or psi."""
    if len(plant.regimes) > 1:
        return False
    nonlinear_columns = slice(model.columns("D").start, model.columns("G").stop)
    return not any(block[:, nonlinear_columns].any() for block in plant.regimes[0].blocks.values())


def bounded_plant(system: System, roots: list[complex], pilot: Callable[[], Pilot]) -> Hypothesis:
    """That the plant stays bounded. A linear plant's `roots` decide; any other is only seen in a short simulation."""
    name = "bounded-plant"
    model = system.model
    if system.plant is None:
        detail = "With no simulated plant, boundedness is taken on trust."
        return _hypothesis(name, "assumed", detail, "Look at the record.")
    if sum(formula.size for formula in model.phi + model.psi) > _MOST_PILOT_OPERATIONS:
        detail = "Not proved, and the formulas are too long for a quick simulation."
        return _hypothesis(name, "unknown", detail, "The run stops if it diverges.")
    try:
        trial = pilot()
    except InputError:
        return _hypothesis(name, "unknown", "The plant could not be simulated.", "Run it to see why.")
    remedy = "Stabilise the plant or weaken the input."
    if trial.escaped:
        return _hypothesis(name, "fails", f"The plant alone diverges at t = {trial.reached:.3g} s.", remedy)
    if roots and _is_linear_and_constant(model, system.plant):  # roots that lie very far left are not found
        if _are_stable(roots):
            return _hypothesis(name, "holds", "The plant is linear and stable, so a bounded input keeps it bounded.")
        return _hypothesis(name, "fails", f"The plant is linear with a root at {describe(roots[0])}.", remedy)
    peak = trial.peak * _UP_IN_THREE_DIGITS
    duration = significant(trial.reached, 3)
    detail = f"Not proved; alone, the plant keeps |y| under {peak:.3g} for its first {duration:g} s."
    return _hypothesis(name, "unknown", detail, "The run stops if it diverges later.")


def periodic_input(system: System) -> Hypothesis:
    """That the input of a matrix scenario is periodic."""
    if system.plant is None:
        remedy = "Rely on the excitation that the run measures."
        return _hypothesis("periodic-input", "unknown", "The input comes from a record.", remedy)
    return periodic_inputs([system.u])


def periodic_inputs(formulas: Sequence[Node]) -> Hypothesis:
    """That the inputs have a common period, which the paper's invariance argument needs."""
    name = "periodic-input"
    if not formulas:
        return _hypothesis(name, "unknown", "There is no input.", "Rely on the excitation that the run measures.")
    total = formulas[0]
    for formula in formulas[1:]:
        total = Node("+", (total, formula))
    period = period_of(total)
    if period is None:
        detail = "The input is not periodic, as the paper's proof of convergence asks."
        remedy = "Rely on the excitation that the run measures, or give the parts a common period."
        return _hypothesis(name, "fails", detail, remedy)
    if period == 0:
        return _hypothesis(name, "holds", "The input is constant.")
    return _hypothesis(name, "holds", f"The input repeats every {period:.5g} s.")
