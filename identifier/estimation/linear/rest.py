"""How a record may have started. One that is seen to start at rest is believed."""

import math
from typing import NamedTuple

import numpy as np

from identifier.estimation.linear.model import Data, LinearModel, Start
from identifier.estimation.linear.response import Signal

_FEWEST_QUIET = 5  # samples
_STILL_INPUT = 0.03  # of an input's range: a measured input wanders by this much without having moved
_NEGLIGIBLE_MOTION = 0.02  # of y's range
_LARGEST_UNSEEN_MOTION = 0.3  # of y's range; if the noise could hide more, the quiet samples prove nothing
_FIRST_SAMPLES = 3
_MISSED = 2.5  # times the usual error


class Past(NamedTuple):
    """What the record leaves open of the time before it. The most general of the `starts` comes last."""

    starts: tuple[Start, ...]
    may_drift: bool  # an input changes among the samples, so an integrator's gain can be told from its drift


AT_REST = Past(("rest",), may_drift=False)


def _first_change(u: Signal) -> float:
    moved = np.flatnonzero(np.abs(u.values - u.before) > _STILL_INPUT)
    return float(u.knots[moved[0]]) if len(moved) else math.inf


def quiet_samples(data: Data) -> int:
    """How many samples come before any input has moved."""
    return int(np.searchsorted(data.times, min(map(_first_change, data.inputs)), side="right"))


def is_seen_at_rest(data: Data, lag: float) -> bool:
    """Whether y stands still until an input first moves.

    A slope in those samples would grow to a motion of slope times `lag`, the rig's time constant. That motion must
    be negligible or lost in the noise, and the noise too small to hide a large one.
    """
    count = quiet_samples(data)
    if count < _FEWEST_QUIET:
        return False
    times = data.times[:count] - data.times[:count].mean()
    y = data.y[:count] - data.y[:count].mean()
    slope = times @ y / (times @ times)
    left = y - slope * times
    stderr = math.sqrt(left @ left / (count - 2) / (times @ times))
    reach = max(min(lag, data.span), np.ptp(times)) / np.ptp(data.y)
    is_still = abs(slope) < 3 * stderr or abs(slope) * reach < _NEGLIGIBLE_MOTION
    return bool(is_still and (abs(slope) + 2 * stderr) * reach + np.ptp(y) / np.ptp(data.y) < _LARGEST_UNSEEN_MOTION)


def open_past(data: Data, lag: float) -> Past:
    """For a record whose inputs change, and whose earlier inputs nobody has given."""
    if is_seen_at_rest(data, lag):
        return Past(("rest",), may_drift=True)
    starts_steady = all(u.before == u.values[0] for u in data.inputs)
    starts_on = any(u.before != off for u, off in zip(data.inputs, data.off_levels, strict=True))
    return Past(("rest", "off", "moving") if starts_steady and starts_on else ("rest", "moving"), may_drift=True)


def misses_the_start(data: Data, model: LinearModel, usual_loss: float) -> bool:
    """Whether a model's errors are far larger than usual at the first samples, or within its first dead time."""
    delay = max(0.0, *(branch.delay for branch in model.branches))
    count = int(np.searchsorted(data.times, data.times[0] + delay)) + _FIRST_SAMPLES
    errors = np.convolve(model.errors(data)[:count], np.ones(_FIRST_SAMPLES) / _FIRST_SAMPLES, mode="valid")
    return bool(np.abs(errors).max() > _MISSED * math.sqrt(usual_loss))


def started(model: LinearModel, past: Past) -> list[LinearModel]:
    """The model with each start; if it integrates, both with and without a drift."""
    found = [model._replace(start=start, drifts=False) for start in past.starts]
    if model.integrators and past.may_drift:
        found += [model._replace(start=start, drifts=True) for start in past.starts if start != "moving"]
    return found
