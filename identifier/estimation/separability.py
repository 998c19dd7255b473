"""Which parameters the data can tell apart."""

from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Flags, Floats
from identifier.estimation.uncertainty import Information

_INVOLVED = 1e-4  # a parameter's squared share in the changes that leave the output as it is: 1% of such a change
_NO_EFFECT = 1e-8  # of the errors' unit, from a large change of a parameter: far below the simulation's own error
_LARGE_ERROR = 0.3  # of the estimate: with this standard error it is only about three of them from 0
_HIGH_CORRELATION = 0.98  # knowing one of two such parameters would cut the other's standard error to a fifth


class Separability(NamedTuple):
    """Parameters that the data does not determine well, by their indices."""

    without_effect: list[int]
    inseparable: list[list[int]]  # groups that can change together with no trace in the outputs
    barely_separable: list[list[int]]  # groups that are highly correlated, and in which a standard error is large


def _groups(members: list[int], is_linked: Flags) -> list[list[int]]:
    """The connected groups of some parameters. `is_linked` has the shape (parameters, parameters)."""
    if not members:
        return []
    links = is_linked[np.ix_(members, members)]
    count, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
    groups: list[list[int]] = [[] for _ in range(count)]
    for member, label in zip(members, labels, strict=True):
        groups[label].append(member)
    return groups


def without_effect(jacobian: Floats, scale: Floats) -> Flags:
    """Which unknowns change nothing when they move by their `scale`, for a Jacobian of shape (unknowns, samples)."""
    effects = np.sqrt(np.mean(jacobian**2, axis=1)) * scale
    return effects < _NO_EFFECT


def separability(information: Information, covariance: Floats, values: Floats) -> Separability:
    """Judge the first `len(values)` unknowns. Those after them are starting states, which may well be undetermined."""
    count = len(values)
    null_space = information.null_space[:count]
    projector = null_space @ null_space.T
    no_effect = [i for i in range(count) if information.has_no_effect[i]]
    inseparable = [i for i in range(count) if projector[i, i] > _INVOLVED and i not in no_effect]
    determined = [i for i in range(count) if i not in no_effect and i not in inseparable]

    standard_errors = np.sqrt(covariance.diagonal()[:count])
    is_correlated = np.abs(covariance[:count, :count]) > _HIGH_CORRELATION * np.outer(standard_errors, standard_errors)
    imprecise = [i for i in determined if standard_errors[i] > _LARGE_ERROR * abs(values[i])]
    with_imprecise = [i for i in determined if is_correlated[i, imprecise].any()]
    return Separability(
        without_effect=no_effect,
        inseparable=_groups(inseparable, np.abs(projector) > _INVOLVED),
        barely_separable=[group for group in _groups(with_imprecise, is_correlated) if len(group) > 1],
    )
