"""Whether a record is seen to start at rest."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.stretches import white_noise_size

# An input has moved once it differs from its earlier value by more than its noise, within these limits.
_NOISE_MULTIPLE = 5  # standard deviations, which noise alone hardly ever passes
_LEAST_INPUT_MOVE = 0.003  # of its range, so that a flicker of its last digit is no move
_SURE_INPUT_MOVE = 0.03  # of its range, so that a rough input's real moves are not taken for noise

_FEWEST_QUIET_SAMPLES = 5  # a line through fewer leaves too few residuals to show the noise
_SIGNIFICANT_SLOPE = 3  # standard errors
_NEGLIGIBLE_MOTION = 0.02  # of y's range, and so about as much of a fitted gain
_LARGEST_UNSEEN_MOTION = 0.3  # of y's range; if the noise could hide more, the quiet samples prove nothing


def first_change(times: Floats, u: Floats, before: float) -> float:
    """When an input first leaves the value that it had before the record; infinite if it never does."""
    input_range = np.ptp(np.r_[before, u])
    noise = _NOISE_MULTIPLE * white_noise_size(u)
    tolerance = np.clip(noise, _LEAST_INPUT_MOVE * input_range, _SURE_INPUT_MOVE * input_range)
    moved = np.flatnonzero(np.abs(u - before) > tolerance)
    return float(times[moved[0]]) if len(moved) else math.inf


def is_seen_at_rest(times: Floats, y: Floats, first_move: float, lag: float) -> bool:
    """Whether y stands still until an input first moves.

    A slope in those samples would grow to a motion of slope times `lag`, the rig's time constant. That motion must
    be negligible or lost in the noise, and the noise too small to hide a large one.
    """
    count = int(np.searchsorted(times, first_move, side="right"))
    if count < _FEWEST_QUIET_SAMPLES:
        return False

    # A line through the quiet samples, in units of y's range. SciPy's `linregress` gives a flat one no error.
    quiet_times = times[:count] - times[:count].mean()
    quiet_y = (y[:count] - y[:count].mean()) / np.ptp(y)
    sum_of_squared_times = quiet_times @ quiet_times
    slope = quiet_times @ quiet_y / sum_of_squared_times
    residual = quiet_y - slope * quiet_times
    slope_stderr = math.sqrt(residual @ residual / (count - 2) / sum_of_squared_times)

    duration = max(min(lag, np.ptp(times)), np.ptp(quiet_times))
    is_lost_in_noise = abs(slope) < _SIGNIFICANT_SLOPE * slope_stderr
    is_negligible = abs(slope) * duration < _NEGLIGIBLE_MOTION
    largest_possible_motion = (abs(slope) + 2 * slope_stderr) * duration + np.ptp(quiet_y)
    return bool((is_lost_in_noise or is_negligible) and largest_possible_motion < _LARGEST_UNSEEN_MOTION)
