"""A solution's parameters by name, with their uncertainty and what is in doubt about them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Flags, Floats
from identifier.estimation.named import NamedParameter
from identifier.estimation.output_error import Solution
from identifier.estimation.separability import Separability, separability, without_effect
from identifier.estimation.task import Task
from identifier.estimation.uncertainty import Information
from identifier.text import spoken_list

_CLEARLY_MOVED = 5.0  # standard errors: an equally good fit in the same minimum is never so far away
_AT_THE_END = 1e-6  # of a parameter's scale; a descent stops exactly on a bound, so this only allows for rounding


class Uncertainty(NamedTuple):
    """The uncertainty of the model's parameters."""

    covariance: Floats  # (parameters, parameters)
    separability: Separability
    eigenvalues: Floats  # the eigenvalues of their scaled information, the least first

    @property
    def undetermined(self) -> list[int]:
        """The parameters that have no standard error."""
        inseparable = [i for group in self.separability.inseparable for i in group]
        return self.separability.without_effect + inseparable


def _by_stretch(residual: Floats, scored: Sequence[Flags]) -> list[Floats]:
    """A residual as an array of shape (samples, outputs) for each stretch, with NaN where nothing is scored."""
    arrays = []
    first = 0
    for mask in scored:
        end = first + mask.sum()
        errors = np.full(mask.shape, np.nan)
        errors[mask] = residual[first:end]
        arrays.append(errors)
        first = end
    return arrays


def uncertainty_of(solution: Solution) -> Uncertainty | None:
    """The uncertainty of a solution's parameters; None if it cannot be simulated."""
    objective = solution.objective.within_stability(solution.point)
    misfit = objective(solution.point)
    if misfit is None:
        return None
    jacobian = misfit.jacobian().T  # (unknowns, samples)
    if not np.isfinite(jacobian).all():
        return None
    scale = np.maximum(objective.domain.scale, np.abs(solution.point))
    jacobian[without_effect(jacobian, scale)] = 0
    information = Information(jacobian)
    count = objective.task.parameter_count
    covariance = information.covariance(_by_stretch(misfit.residual, objective.scored), count)
    return Uncertainty(
        covariance, separability(information, covariance, solution.values), information.eigenvalues(count)
    )


def with_rivals(uncertainty: Uncertainty, values: Floats, rivals: Sequence[Floats]) -> Uncertainty:
    """Add to the first inseparable group each parameter that differs in one of the `rivals`, which fit equally well.

    Along a valley of equal fits, a parameter may stand still at the estimate and yet move further on.
    """
    groups = uncertainty.separability.inseparable
    if not (groups and rivals):
        return uncertainty
    standard_errors = np.sqrt(uncertainty.covariance.diagonal())
    distances = np.abs(np.array(rivals) - values)  # (rivals, parameters)
    has_moved = (distances > _CLEARLY_MOVED * standard_errors).any(axis=0)
    joining = [i for i in np.flatnonzero(has_moved).tolist() if i not in uncertainty.undetermined]
    first_group, *other_groups = groups
    widened = uncertainty.separability._replace(inseparable=[sorted(first_group + joining), *other_groups])
    return uncertainty._replace(separability=widened)


def named_parameters(
    names: Sequence[str], values: Floats, uncertainty: Uncertainty | None, truth: Mapping[str, float]
) -> list[NamedParameter]:
    """The estimates as they are reported."""
    parameters = []
    for i, name in enumerate(names):
        stderr = None
        if uncertainty is not None and i not in uncertainty.undetermined:
            stderr = math.sqrt(uncertainty.covariance[i, i])
        parameters.append(NamedParameter(name=name, estimate=values[i], stderr=stderr, true=truth.get(name)))
    return parameters


def at_end_of_range(task: Task, values: Floats) -> list[int]:
    """The parameters that lie on a bound."""
    distances = np.minimum(values - task.low, task.high - values)
    return np.flatnonzero(distances <= _AT_THE_END * task.domain.scale).tolist()


def _separability_warnings(names: Sequence[str], findings: Separability) -> list[str]:
    """A sentence for each group of parameters that the data cannot tell apart, or hardly can."""

    def spoken(group: Sequence[int]) -> str:
        return spoken_list([names[i] for i in group])

    warnings = []
    for group in findings.inseparable:
        if len(group) > 1:
            warnings.append(
                f"The data cannot separate {spoken(group)}: they can change together and leave the output "
                "as it is, so their values are one choice of many. Make one of them known."
            )
        else:
            warnings.append(f"The data cannot separate {spoken(group)} from the starting state. Make it known.")
    if findings.without_effect:
        subject = spoken(findings.without_effect)
        warnings.append(f"The data does not determine {subject}: a small change leaves the output as it is.")
    for group in findings.barely_separable:
        warnings.append(f"The data can barely separate {spoken(group)}; see their standard errors. Log a livelier run.")
    return warnings


def doubts(task: Task, values: Floats, uncertainty: Uncertainty | None) -> list[str]:
    """What the data does not settle about the parameters, in sentences."""
    names = task.model.parameters
    warnings = _separability_warnings(names, uncertainty.separability) if uncertainty else []
    for i in at_end_of_range(task, values):
        if i in task.delays and values[i] <= _AT_THE_END * task.time_scale:
            warnings.append(f"{names[i]} is 0, the end of its range: the data shows no such delay.")
        else:
            ends = f"{task.low[i]:.6g} to {task.high[i]:.6g}"
            warnings.append(f"{names[i]} is at the end of its range, {ends}. Widen the range.")
    return warnings
