"""A solution's parameters by name, with their uncertainty and what is in doubt about them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.named import NamedParameter
from identifier.estimation.output_error import Solution
from identifier.estimation.separability import Separability, separability, without_effect
from identifier.estimation.task import Task
from identifier.estimation.uncertainty import Information
from identifier.text import spoken_list

_CLEARLY = 5.0  # standard errors
_AT_THE_END = 1e-6  # of a parameter's scale


class Uncertainty(NamedTuple):
    """Of the model's parameters. `strengths` are the eigenvalues of their scaled information, the least first."""

    covariance: Floats
    separability: Separability
    strengths: Floats

    @property
    def undetermined(self) -> list[int]:
        """The parameters that have no standard error."""
        return self.separability.without_effect + [i for group in self.separability.inseparable for i in group]


def uncertainty_of(solution: Solution) -> Uncertainty | None:
    """None if the solution cannot be simulated."""
    objective = solution.objective.within_stability(solution.point)
    count = objective.task.count
    misfit = objective(solution.point)
    if misfit is None or not np.isfinite(jacobian := misfit.jacobian().T).all():
        return None
    scale = np.maximum(objective.domain.scale, np.abs(solution.point))
    jacobian[without_effect(jacobian, scale)] = 0
    stretches = []
    first = 0
    for scored in objective.scored:
        stretches.append(np.full(scored.shape, np.nan))
        stretches[-1][scored] = misfit.residual[first : first + scored.sum()]
        first += scored.sum()
    information = Information(jacobian)
    covariance = information.covariance(stretches, count)
    return Uncertainty(covariance, separability(information, covariance, solution.values), information.strengths(count))


def with_rivals(uncertainty: Uncertainty, values: Floats, rivals: Sequence[Floats]) -> Uncertainty:
    """Along a valley of equal fits, a parameter may stand still at the estimate and yet move further on.

    So whatever differs in an equally good fit joins the first inseparable group.
    """
    groups = uncertainty.separability.inseparable
    if not (groups and rivals):
        return uncertainty
    has_moved = (np.abs(np.array(rivals) - values) > _CLEARLY * np.sqrt(uncertainty.covariance.diagonal())).any(axis=0)
    joining = [i for i in np.flatnonzero(has_moved).tolist() if i not in uncertainty.undetermined]
    widened = uncertainty.separability._replace(inseparable=[sorted(groups[0] + joining), *groups[1:]])
    return uncertainty._replace(separability=widened)


def named_parameters(
    names: Sequence[str], values: Floats, uncertainty: Uncertainty | None, truth: Mapping[str, float]
) -> list[NamedParameter]:
    """The estimates as they are reported."""
    found = []
    for i, name in enumerate(names):
        is_determined = uncertainty is not None and i not in uncertainty.undetermined
        stderr = math.sqrt(uncertainty.covariance[i, i]) if uncertainty and is_determined else None
        found.append(NamedParameter(name=name, estimate=values[i], stderr=stderr, true=truth.get(name)))
    return found


def at_end_of_range(task: Task, values: Floats) -> list[int]:
    """The parameters that press on a bound."""
    nearest = np.minimum(values - task.low, task.high - values)
    return np.flatnonzero(nearest <= _AT_THE_END * task.domain.scale).tolist()


def doubts(task: Task, values: Floats, uncertainty: Uncertainty | None) -> list[str]:
    """What the data does not settle about the parameters, in sentences."""
    names = task.model.parameters

    def spoken(group: Sequence[int]) -> str:
        return spoken_list([names[i] for i in group])

    found = []
    if uncertainty:
        idle, inseparable, barely_separable = uncertainty.separability
        for group in inseparable:
            if len(group) > 1:
                found.append(
                    f"The data cannot separate {spoken(group)}: they can change together and leave the output "
                    "as it is, so their values are one choice of many. Make one of them known."
                )
            else:
                found.append(f"The data cannot separate {spoken(group)} from the starting state. Make it known.")
        if idle:
            found.append(f"The data does not determine {spoken(idle)}: a small change leaves the output as it is.")
        for group in barely_separable:
            found.append(
                f"The data can barely separate {spoken(group)}; see their standard errors. Log a livelier run."
            )
    for i in at_end_of_range(task, values):
        if i in task.delays and values[i] <= _AT_THE_END * task.time_scale:
            found.append(f"{names[i]} is 0, the end of its range: the data shows no such delay.")
        else:
            found.append(
                f"{names[i]} is at the end of its range, {task.low[i]:.6g} to {task.high[i]:.6g}. Widen the range."
            )
    return found
