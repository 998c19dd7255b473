"""A scenario's certificate."""

from identifier.certificates.certificate import Certificate, certify_system, not_covered
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import pilot
from identifier.threads import single_threaded


@single_threaded
def certify(scenario: Scenario, *, time_limit: float = 30.0) -> Certificate:
    """Solve and verify the scenario's LMI, and check the hypotheses around it. `time_limit` is in seconds.

    >>> certify(Scenario.load("paper")).verdict
    'conditional'
    """
    if scenario.equations and scenario.equations.model.parameters:
        return not_covered(
            "Equations are identified by output error on the data so far. The certified laws need the matrix form."
        )
    if scenario.equations:
        return not_covered("The model has no unknowns, so there is no identifier to certify.")
    return certify_system(scenario.system, lambda: pilot(scenario), time_limit)
