"""Leaving out the rows in which a load with dry friction may be stuck.

While it sticks, friction takes whatever value holds it, and that is not the sign of any estimate of its speed. Every
row of the regression holds by itself, so rows can be given any weights. These change smoothly under noise, since a
sudden change would let the noise of a derivative through the filter.
"""

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import JUMPING
from identifier.models.derived.form import DerivedForm

_CLEARLY = 3.0  # standard deviations of the estimated speed
_ROUNDING = 1e-9  # of the output, from one sample to the next


def sticking_outputs(form: DerivedForm) -> list[int]:
    """Those whose present speed is the argument of a function that jumps."""
    arguments = [node.args[0] for node in graph.ordered(form.estimated) if node.op in JUMPING]
    signals = (form.signals.measured(leaf) for leaf in graph.leaves(arguments, "state") if not leaf.delay)
    return sorted({signal.output for signal in signals if signal and signal.derivative == 1})


def margin(differentiator: Floats, order: int) -> int:
    """How many samples on each side of its own a row's weight depends on."""
    return 3 * (len(differentiator) // 2) + order


def moving_weights(samples: Floats, differentiator: Floats, noise: float, order: int) -> Floats:
    """1 where an output clearly moves, and 0 within `order` samples of where it may not.

    There is one for each sample but the `margin` at each end. `differentiator` weighs samples to estimate a speed.
    """
    half_width = len(differentiator) // 2
    speeds = np.correlate(samples, differentiator, "valid")
    doubt = _CLEARLY * noise * np.linalg.norm(differentiator) + _ROUNDING * np.abs(samples[half_width:-half_width])
    ramp = half_width // 2
    is_slow = (np.abs(speeds) <= doubt).astype(float)
    is_still = scipy.ndimage.minimum_filter1d(is_slow, 2 * ramp + 1)  # a mere reversal is shorter
    may_stick = scipy.ndimage.maximum_filter1d(is_still, 2 * (order + 2 * ramp) + 1)
    window = np.hanning(2 * ramp + 3)[1:-1]
    weights = 1 - np.convolve(may_stick, window / window.sum(), "same")
    return weights[2 * half_width + order : -2 * half_width - order]
