"""A scenario's certificate."""

from collections.abc import Sequence

from identifier.certificates import hypotheses
from identifier.certificates.certificate import TIME_LIMIT, Certificate, bound_warnings, certify_system, not_covered
from identifier.certificates.derived import certify_derived
from identifier.certificates.hypotheses import Hypothesis
from identifier.phases import phase
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import pilot
from identifier.threads import single_threaded


def without_proof(law: str) -> str:
    """Why a law that supplies no error system is not covered."""
    return f'The {law} law has no proof. For a certificate, set identifier.law to "gradient" or "least-squares".'


def _experiment_hypotheses(scenario: Scenario) -> list[Hypothesis]:
    """The hypotheses that concern the plant and its input, and not the derived form."""
    bounded = Hypothesis(
        name="bounded-plant", status="unknown", detail="Not proved.", remedy="The run stops if it diverges."
    )
    if scenario.equations:
        inputs = list(scenario.equations.inputs.values())
        return [bounded, hypotheses.periodic_inputs(inputs)]
    system = scenario.system
    return [*hypotheses.model_class(system), bounded, hypotheses.periodic_input(system)]


def _warnings_on_matrices(scenario: Scenario) -> list[str]:
    given = scenario.to_dict().get("identifier", {})
    ignored_keys = [f"identifier.{key}" for key in ("x0", "history", "delayed_K") if given.get(key)]
    warnings = bound_warnings(scenario.system)
    if ignored_keys:
        warnings.append(f"The derived form has no observer of x, so {' and '.join(ignored_keys)} has no effect.")
    return warnings


@phase("certifying")
def certify_sampled(
    scenario: Scenario, designed_K: Sequence[float] = (), time_limit: float = TIME_LIMIT
) -> Certificate:
    """Certify a scenario that is identified from samples. `designed_K` is any K that the law has chosen for itself."""
    plan = scenario.sampled
    assert plan is not None
    if plan.form is None:
        return not_covered(plan.obstacle)
    error_dynamics = plan.implementation.error_dynamics(plan.form, plan.settings, designed_K)
    if error_dynamics is None:
        return not_covered(without_proof(plan.law))
    certificate = certify_derived(plan.form, error_dynamics, _experiment_hypotheses(scenario), time_limit)
    if scenario.equations:
        return certificate
    return certificate.model_copy(update={"warnings": _warnings_on_matrices(scenario)})


@single_threaded
def certify(scenario: Scenario, *, time_limit: float = TIME_LIMIT) -> Certificate:
    """Solve and verify the scenario's LMI, and check the hypotheses around it.

    A run that designs its own K solves the LMI again once it has, and its result holds that certificate.

    Args:
        scenario: The model and the identifier's settings. It need not have a plant.
        time_limit: How long the LMI may take, in seconds.

    Returns:
        The certificate. Its `verdict` is `certified`, `conditional`, `not-certified`, `solver-failed` or `not-covered`.
        A proof that fails is a verdict, and raises nothing.

    Raises:
        InputError: If the plant has to be simulated to check that it stays bounded, and cannot be.

    Example:
        >>> certify(Scenario.load("quick-start")).verdict
        'certified'
        >>> certify(Scenario.load("paper")).verdict  # its cube root is not Lipschitz
        'conditional'
    """
    if scenario.sampled:
        return certify_sampled(scenario, time_limit=time_limit)
    return certify_system(scenario.system, lambda: pilot(scenario), time_limit)
