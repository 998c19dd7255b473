"""How a record may have started. One that is seen to start at rest is believed."""

import math
from typing import NamedTuple

import numpy as np

from identifier.estimation.linear.model import Data, LinearModel, Start
from identifier.estimation.stillness import first_change, is_seen_at_rest

_FIRST_SAMPLES = 3  # over which errors are averaged, so that one noisy sample is not taken for a miss
_MISSED = 2.5  # times the usual error: over four standard deviations of such a mean of white noise


class PossibleStarts(NamedTuple):
    """What the record leaves open of the time before it."""

    starts: tuple[Start, ...]  # the most general comes last
    may_drift: bool  # an input changes among the samples, so an integrator's gain can be told from its drift


AT_REST = PossibleStarts(("rest",), may_drift=False)
AT_REST_OR_MOVING = PossibleStarts(("rest", "moving"), may_drift=True)


def open_past(data: Data, lag: float) -> PossibleStarts:
    """The possible starts of a record whose inputs change, and whose earlier inputs nobody has given.

    `lag` is about the rig's longest time constant.
    """
    first_move = min(first_change(u.knots, u.values, u.before) for u in data.inputs)
    if is_seen_at_rest(data.times, data.y, first_move, lag):
        return PossibleStarts(("rest",), may_drift=True)
    starts_steady = all(u.before == u.values[0] for u in data.inputs)
    starts_on = any(u.before != off for u, off in zip(data.inputs, data.off_levels, strict=True))
    if starts_steady and starts_on:
        return PossibleStarts(("rest", "off", "moving"), may_drift=True)
    return AT_REST_OR_MOVING


def misses_the_start(data: Data, model: LinearModel, usual_loss: float) -> bool:
    """Whether a model's errors are far larger than usual at the first samples, or within its first dead time."""
    end_of_dead_time = data.times[0] + max(0.0, model.longest_delay)
    count = int(np.searchsorted(data.times, end_of_dead_time)) + _FIRST_SAMPLES
    moving_average = np.ones(_FIRST_SAMPLES) / _FIRST_SAMPLES
    errors = np.convolve(model.errors(data)[:count], moving_average, mode="valid")
    return bool(np.abs(errors).max() > _MISSED * math.sqrt(usual_loss))


def with_each_start(model: LinearModel, past: PossibleStarts) -> list[LinearModel]:
    """The model with each start; if it integrates, both with and without a drift. A moving start always has one."""
    found = [model._replace(start=start, drifts=False) for start in past.starts]
    if model.integrators and past.may_drift:
        found += [model._replace(start=start, drifts=True) for start in past.starts if start != "moving"]
    return found
