"""Which parameters the data can tell apart."""

from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.estimation.uncertainty import Information

_INVOLVED = 1e-4  # a parameter's squared share in the changes that leave the output as it is
_NO_EFFECT = 1e-8  # of the errors' unit, from a large change of a parameter
_LOOSE = 0.3  # a standard error of this share of the estimate
_ENTANGLED = 0.98  # a correlation


class Separability(NamedTuple):
    """Indices of parameters."""

    without_effect: list[int]
    inseparable: list[list[int]]  # groups that can change together with no trace in the outputs
    barely_separable: list[list[int]]


def _groups(members: list[int], linked: Floats) -> list[list[int]]:
    if not members:
        return []
    count, labels = scipy.sparse.csgraph.connected_components(linked[np.ix_(members, members)], directed=False)
    return [[i for i, label in zip(members, labels, strict=True) if label == group] for group in range(count)]


def without_effect(jacobian: Floats, scale: Floats) -> Floats:
    """Which unknowns change nothing, for a Jacobian of shape (unknowns, samples)."""
    return np.sqrt(np.mean(jacobian**2, axis=1)) * scale < _NO_EFFECT


def separability(information: Information, covariance: Floats, values: Floats) -> Separability:
    """Judge the first `len(values)` unknowns. Those after them are starting states, which may well be undetermined."""
    count = len(values)
    unseen = information.unseen_directions[:count]
    projector = unseen @ unseen.T
    idle = [i for i in range(count) if information.is_idle[i]]
    involved = [i for i in range(count) if projector[i, i] > _INVOLVED and i not in idle]
    errors = np.sqrt(covariance.diagonal()[:count])
    loose = [i for i in range(count) if errors[i] > _LOOSE * abs(values[i]) and i not in idle + involved]
    entangled = np.abs(covariance[:count, :count]) > _ENTANGLED * np.outer(errors, errors)
    partners = [i for i in range(count) if i not in idle + involved and entangled[i, loose].any()]
    return Separability(
        without_effect=idle,
        inseparable=_groups(involved, np.abs(projector) > _INVOLVED),
        barely_separable=[group for group in _groups(partners, entangled) if len(group) > 1],
    )
