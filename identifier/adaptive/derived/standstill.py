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

# An output clearly moves if its estimated speed exceeds the sum of these two.
_NOISE_DEVIATIONS = 3.0  # standard deviations of that estimate, which noise alone seldom reaches
_ROUNDING = 1e-9  # of the output, from one sample to the next


def sticking_outputs(form: DerivedForm) -> list[int]:
    """The outputs whose present speed is the argument of a function that jumps, as in sign(x')."""
    arguments = [node.args[0] for node in graph.ordered(form.estimated) if node.op in JUMPING]
    outputs = set()
    for leaf in graph.leaves(arguments, "state"):
        if leaf.delay:
            continue
        signal = form.signals.measured(leaf)
        if signal and signal.derivative == 1:
            outputs.add(signal.output)
    return sorted(outputs)


def margin(differentiator: Floats, order: int) -> int:
    """How many samples on each side of its own a row's weight depends on.

    The estimate of the speed takes one half-width of the differentiator, and the windows that follow take two more.
    """
    half_width = len(differentiator) // 2
    return 3 * half_width + order


def moving_weights(samples: Floats, differentiator: Floats, noise: float, order: int) -> Floats:
    """Weights that are 1 where an output clearly moves, and 0 within `order` samples of where it may not.

    Args:
        samples: Of one output. There is a weight for each but the `margin` at each end.
        differentiator: The weights of neighbouring samples in an estimate of the speed.
        noise: The standard deviation of the output's noise.
        order: How many intervals a row of the regression spans.
    """
    half_width = len(differentiator) // 2
    speeds = np.correlate(samples, differentiator, "valid")
    noise_level = _NOISE_DEVIATIONS * noise * np.linalg.norm(differentiator)
    rounding_level = _ROUNDING * np.abs(samples[half_width:-half_width])
    is_slow = (np.abs(speeds) <= noise_level + rounding_level).astype(float)

    ramp = half_width // 2  # the half-width of a change of weight, in samples
    is_still = scipy.ndimage.minimum_filter1d(is_slow, 2 * ramp + 1)  # a mere reversal is shorter
    widening = order + 2 * ramp  # a row's span, the ramp that the last line took off, and the one that smoothing will
    may_stick = scipy.ndimage.maximum_filter1d(is_still, 2 * widening + 1)
    window = np.hanning(2 * ramp + 3)[1:-1]  # without the zeros at its ends
    weights = 1 - np.convolve(may_stick, window / window.sum(), "same")
    surplus = margin(differentiator, order) - half_width
    return weights[surplus:-surplus]
