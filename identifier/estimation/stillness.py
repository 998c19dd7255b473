"""Whether a record is seen to start at rest."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.stretches import white_noise_size

_FEWEST_QUIET = 5  # samples
_STILL_INPUT = (0.003, 0.03)  # of its range: the least and the most that an input's noise may excuse
_NOISE_MULTIPLE = 5
_NEGLIGIBLE_MOTION = 0.02  # of y's range
_LARGEST_UNSEEN_MOTION = 0.3  # of y's range; if the noise could hide more, the quiet samples prove nothing


def first_change(times: Floats, u: Floats, before: float) -> float:
    """When an input first leaves the value that it had before the record."""
    extent = np.ptp(np.r_[before, u])
    tolerance = np.clip(_NOISE_MULTIPLE * white_noise_size(u), *np.multiply(_STILL_INPUT, extent))
    moved = np.flatnonzero(np.abs(u - before) > tolerance)
    return float(times[moved[0]]) if len(moved) else math.inf


def is_seen_at_rest(times: Floats, y: Floats, first_move: float, lag: float) -> bool:
    """Whether y stands still until an input first moves.

    A slope in those samples would grow to a motion of slope times `lag`, the rig's time constant. That motion must
    be negligible or lost in the noise, and the noise too small to hide a large one.
    """
    count = int(np.searchsorted(times, first_move, side="right"))
    if count < _FEWEST_QUIET:
        return False
    quiet_times = times[:count] - times[:count].mean()
    quiet = (y[:count] - y[:count].mean()) / np.ptp(y)
    slope = quiet_times @ quiet / (quiet_times @ quiet_times)
    left = quiet - slope * quiet_times
    stderr = math.sqrt(left @ left / (count - 2) / (quiet_times @ quiet_times))
    reach = max(min(lag, np.ptp(times)), np.ptp(quiet_times))
    is_still = abs(slope) < 3 * stderr or abs(slope) * reach < _NEGLIGIBLE_MOTION
    return bool(is_still and (abs(slope) + 2 * stderr) * reach + np.ptp(quiet) < _LARGEST_UNSEEN_MOTION)
