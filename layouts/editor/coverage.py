"""Which theorem covers a scenario, as far as that is known without solving its LMI."""

from collections.abc import Iterable
from typing import NamedTuple

from identifier.certificates import hypotheses
from identifier.certificates.derived import measured_terms, solved_back
from identifier.certificates.error_system import zero_dynamics
from identifier.certificates.roots import rightmost_roots
from identifier.laws import GRADIENT, spoken_name
from identifier.models.truth import truth_of
from identifier.scenarios.certifying import without_proof
from identifier.scenarios.files import Scenario
from identifier.text import spoken_list

_LARGEST_ZERO_PROBLEM = 24  # states times known delays; with more, the zeros take too long to find as the user types
_DERIVED_ROUTE = ", through its derived form"


class Coverage(NamedTuple):
    """`word` is `covered`, `conditional` or `not-covered`."""

    word: str
    sentence: str


def _theorem(scenario: Scenario, has_unknown_delays: bool, route: str) -> str:
    """The sentence for a plant that is covered. `route` says how, if the theorem does not apply directly."""
    number = 2 if has_unknown_delays else 1
    sentence = f"The paper's Theorem {number} covers this plant{route}"
    if scenario.law != GRADIENT:
        sentence += f", and {spoken_name(scenario.law)} runs in its place"
    return f"{sentence}."


def _first_failure(checks: Iterable[hypotheses.Hypothesis]) -> str | None:
    return next((check.sentence for check in checks if check.status == "fails"), None)


def _of_matrices(scenario: Scenario) -> Coverage:
    """Check matching, the candidate delays unless terms are selected, and the zeros of a small model."""
    system = scenario.system
    model = system.model
    matching, delays = hypotheses.model_class(system)
    checks = [matching] if system.design.select else [matching, delays]
    zero_problem_size = model.n * max(len(model.known), 1)
    if not scenario.sampled and zero_problem_size <= _LARGEST_ZERO_PROBLEM:
        zeros = rightmost_roots(zero_dynamics(model).linear_part())
        checks.append(hypotheses.stable_zeros(zeros))
    if failure := _first_failure(checks):
        return Coverage("not-covered", failure)
    spare_delays = {unknown.delay for unknown in system.design.unknowns}
    if system.plant:
        truth = truth_of(model, system.plant.regimes[0].blocks)
        spare_delays -= {term.delay for term in truth.terms}
    route = _DERIVED_ROUTE if scenario.sampled else ""
    theorem = _theorem(scenario, has_unknown_delays=bool(spare_delays), route=route)
    return Coverage("covered", f"{theorem} Run solves its LMI first.")


def coverage_of(scenario: Scenario) -> Coverage:
    """The theorem that applies, or why none does. Raises `InputError` for settings that do not fit the derived form."""
    plan = scenario.sampled
    if plan is None:
        return _of_matrices(scenario)
    form = plan.form
    if form is None:
        return Coverage("not-covered", plan.obstacle)
    if plan.implementation.error_dynamics(form, plan.settings) is None:
        return Coverage("not-covered", without_proof(plan.law))
    if not scenario.equations:
        return _of_matrices(scenario)
    if failure := _first_failure([solved_back(form), measured_terms(form)]):
        return Coverage("conditional", failure)
    delays = [form.model.parameters[index] for index in form.unknown_delays]
    route = _DERIVED_ROUTE
    if delays:
        route += f" and candidates for {spoken_list(delays)}"
    return Coverage("covered", _theorem(scenario, has_unknown_delays=bool(delays), route=route))
