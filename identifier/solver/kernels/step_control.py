"""Choosing the length of each step.

The *error ratio* of a step is its error estimate over the tolerance. That estimate grows as the fourth power of the
step, so the step that would just meet the tolerance is step / ratio^(1/4).
"""

import math

from identifier.solver.jit import inlined
from identifier.solver.kernels.layout import Control, Work

LOOSE_RATIO = 300.0  # the error ratio that a rough nonlinearity must meet; above it, a fixed step is too coarse

_STATE_OVERLAP_PASSES = 4  # each pass over a step that is longer than a delay gains one order
_INPUT_OVERLAP_PASSES = 2  # an input does not depend on the step, so the first pass writes it exactly

_SMALLEST_SHARE = 1e-7  # of the longest step: no automatic step is planned shorter
_TINY_SHARE = 4e-3  # of the longest step: a long series of shorter steps is a collapse
_SHORTEST_RETRY = 8  # resolutions: a step this short is accepted, since a shorter one would hardly move the time

_SAFETY = 0.85  # of the step that would just do: a little more work in each step, for fewer rejections
_MOST_SHRINKING = 0.2  # one large error cuts the step to no less than this share
_MOST_GROWTH = 3  # nor does one small error lengthen it by more than this factor
_RETRY_SHARE = 0.9  # a rejected step is tried again with at most this share of its length
_OVERFLOW_RATIO = 1e300  # such an error says nothing of the right step,
_OVERFLOW_CUT = 8  # so the step is just divided by this
_LEAST_RATIO = 1e-12  # added to the error ratio, which may be 0
_ROUNDING_MARGIN = 1.001  # a step is the difference of two times, and so may come out longer than planned

# Between these error ratios the step is left alone, which lets the processor start the next before this error is known.
_GROW_BELOW = 0.25
_SHRINK_ABOVE = 0.7
_TELLING_SHARE = 0.25  # of the planned step: one that a break has cut shorter is no reason to grow


@inlined
def _fitting_step(control: Control, step: float, error_ratio: float) -> float:
    """The step to take after one with this error ratio."""
    smallest = _SMALLEST_SHARE * control.longest_step
    if not error_ratio < _OVERFLOW_RATIO:  # NaN too
        return max(step / _OVERFLOW_CUT, smallest)
    factor = _SAFETY / math.sqrt(math.sqrt(error_ratio + _LEAST_RATIO))
    fitting = step * max(factor, _MOST_SHRINKING)
    loosely_fitting = min(control.rough_step, fitting * LOOSE_RATIO**0.25)
    fitting = max(fitting, loosely_fitting)
    return min(max(fitting, smallest), control.longest_step)


@inlined
def judge_step(control: Control, work: Work, step: float, error_ratio: float, resolution: float) -> bool:
    """Return whether an automatic step is accepted, and plan the next."""
    clock = work.clock[0]
    planned = clock.step
    allowed_ratio = LOOSE_RATIO if step <= control.rough_step * _ROUNDING_MARGIN else 1.0
    if not error_ratio <= allowed_ratio:
        shortest = max(2 * _SMALLEST_SHARE * control.longest_step, _SHORTEST_RETRY * resolution)
        if step > shortest:
            clock.step = min(_fitting_step(control, step, error_ratio), _RETRY_SHARE * step)
            return False

    may_grow = error_ratio < _GROW_BELOW and planned < control.longest_step and step > _TELLING_SHARE * planned
    if error_ratio > _SHRINK_ABOVE or may_grow:
        clock.step = min(_fitting_step(control, step, error_ratio), _MOST_GROWTH * planned)
    if planned < _TINY_SHARE * control.longest_step:
        clock.tiny_steps += 1
    elif clock.tiny_steps > 0:
        clock.tiny_steps -= 1
    return True


@inlined
def passes_needed(control: Control, step: float, resolution: float) -> int:
    """How often a step is computed. One that is longer than a delay reads its own cubic, and so is repeated."""
    if step > control.shortest_state_delay + resolution:
        return _STATE_OVERLAP_PASSES
    if step > control.shortest_delay + resolution:
        return _INPUT_OVERLAP_PASSES
    return 1


@inlined
def step_end(control: Control, work: Work, next_break: float, resolution: float) -> float:
    """The time at which the coming step ends. It never stops just short of a break, which would leave a sliver."""
    clock = work.clock[0]
    sliver = 2 * resolution
    if not control.automatic:
        steps_so_far = math.floor((clock.time + sliver) / control.longest_step)
        end = (steps_so_far + 1) * control.longest_step
        return next_break if next_break < end + sliver else end

    step = clock.step
    progress_per_pass = step / passes_needed(control, step, resolution)
    if progress_per_pass < control.shortest_delay < step:  # single passes of that delay's length get further
        step = control.shortest_delay
    to_break = next_break - clock.time
    if to_break < step + sliver:
        return next_break
    return clock.time + max(min(step, to_break / 2), sliver)  # the last two steps before a break are equal
