"""Which theorem covers a scenario, as far as that is known without solving its LMI."""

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

_FEW_ROOTS = 24  # states times known delays; with more, the zeros take too long to find as the user types


class Coverage(NamedTuple):
    """`word` is `covered`, `conditional` or `not-covered`."""

    word: str
    sentence: str


def _theorem(scenario: Scenario, has_unknown_delays: bool) -> str:
    theorem = f"The paper's Theorem {2 if has_unknown_delays else 1} covers this plant"
    return theorem if scenario.law == GRADIENT else f"{theorem}, and {spoken_name(scenario.law)} runs in its place"


def _of_matrices(scenario: Scenario) -> Coverage:
    system = scenario.system
    model, design, plant, *_ = system
    matching, delays = hypotheses.model_class(system)
    lines = [matching] if design.select else [matching, delays]
    if not scenario.sampled and model.n * max(len(model.known), 1) <= _FEW_ROOTS:
        lines.append(hypotheses.stable_zeros(rightmost_roots(zero_dynamics(model).linear_part())))
    if failed := next((line for line in lines if line.status == "fails"), None):
        return Coverage("not-covered", failed.sentence)
    true_delays = {term.delay for term in truth_of(model, plant.regimes[0].blocks).terms} if plant else set()
    theorem = _theorem(scenario, has_unknown_delays=bool({each.delay for each in design.unknowns} - true_delays))
    route = ", through its derived form" if scenario.sampled else ""
    return Coverage("covered", f"{theorem.replace('plant', 'plant' + route)}. Run solves its LMI first.")


def coverage_of(scenario: Scenario) -> Coverage:
    """Raises `InputError` for settings that do not fit the derived form."""
    plan = scenario.sampled
    if plan and plan.form is None:
        return Coverage("not-covered", plan.obstacle)
    if plan and plan.form and plan.implementation.error_dynamics(plan.form, plan.settings) is None:
        return Coverage("not-covered", without_proof(plan.law))
    if plan is None or plan.form is None or not scenario.equations:
        return _of_matrices(scenario)
    form = plan.form
    if failed := next((line for line in (solved_back(form), measured_terms(form)) if line.status == "fails"), None):
        return Coverage("conditional", failed.sentence)
    delays = spoken_list([form.model.parameters[index] for index in form.unknown_delays]) if form.unknown_delays else ""
    route = ", through its derived form" + (f" and candidates for {delays}" if delays else "")
    return Coverage("covered", f"{_theorem(scenario, bool(delays)).replace('plant', 'plant' + route)}.")
