"""The stepper's main loop: classical Runge-Kutta on a mesh that ends a step at every break, with cubic history."""

import math

from identifier.solver.jit import inlined, kernel
from identifier.solver.kernels.history import slot_of
from identifier.solver.kernels.layout import (
    ESCAPED,
    HISTORY_FULL,
    NO_SWITCH,
    PAUSED,
    SPAN_END,
    STEP_COLLAPSED,
    Control,
    Drive,
    Equations,
    History,
    Monitor,
    Work,
)
from identifier.solver.kernels.monitoring import monitor_step
from identifier.solver.kernels.probes import take_probes
from identifier.solver.kernels.runge_kutta import commit_step, estimate_error, try_step
from identifier.solver.kernels.step_control import LOOSE_RATIO, judge_step, passes_needed, step_end
from identifier.solver.kernels.switching import cross_break, find_crossing, overshoot, remember_guards

# The resolution of time is the sum of a share of the longest step and a share of the time itself.
_STEP_RESOLUTION = 1e-9
_TIME_RESOLUTION = 2e-15  # about ten roundings of a double

_MOST_AIMS = 2  # steps aimed at one crossing of a switch: by the guard's cubic, then by Newton's rule
_CROSSING_RESOLUTIONS = 4  # a crossing this near to an end of the step counts as lying on it
_FLIPS_PER_SWITCH = 2  # at one time; after more, the switches chatter, and the time must move on
_MOST_TINY_STEPS = 100_000  # before a collapse is reported: fewer would raise an alarm at a fast transient
_FREE_ROWS = 2  # of the history, kept ahead of the row being written


@inlined
def _has_room(control: Control, history: History, work: Work) -> bool:
    """Whether the rows that the next step overwrites have passed out of the longest delay's reach."""
    clock = work.clock[0]
    earliest_needed = clock.time - control.reach
    row = clock.rows + _FREE_ROWS
    if row < len(history.spans):  # the ring has not wrapped around yet
        return True
    return history.spans[slot_of(history, row), SPAN_END] < earliest_needed


@inlined
def _next_break_index(control: Control, index: int, time: float, resolution: float) -> int:
    """The first break from `index` on that lies after `time`. Any that coincide with the last one give way to it."""
    breaks = control.breaks
    while index + 1 < len(breaks):
        is_ahead = breaks[index] > time + resolution
        is_apart_from_last = breaks[index] < breaks[-1] - resolution
        if is_ahead and is_apart_from_last:
            break
        index += 1
    return index


@kernel
def advance(
    equations: Equations,
    drive: Drive,
    control: Control,
    history: History,
    work: Work,
    monitor: Monitor,
    until: float,
    steps: int,
) -> int:
    """Take up to `steps` steps, until the time reaches `until` or the last break. Returns why it stopped.

    `until` does not shorten a step, so the mesh is the same wherever the caller pauses.

    Each turn of the loop tries one step. It is tried again if its error is too large, or if a switch changes side
    within it; the next try is then *aimed* at that crossing.
    """
    clock = work.clock[0]
    switches = work.switches
    event = switches.event[0]
    has_switches = len(switches.modes) > 0
    has_jumps = has_switches or len(equations.moving_taps) > 0
    step_limit = clock.steps + steps
    break_index = 0
    aims = 0  # how many tries have been aimed at the present crossing
    crossing = 0.0  # its time
    flips_in_place = 0
    while True:
        resolution = _STEP_RESOLUTION * control.longest_step + _TIME_RESOLUTION * clock.time
        if len(monitor.probes.times):
            take_probes(equations, drive, history, work, monitor, resolution)
        if clock.time >= until or clock.steps >= step_limit or clock.time >= control.breaks[-1]:
            return PAUSED
        if not _has_room(control, history, work):
            return HISTORY_FULL
        if has_jumps and clock.last_step == 0:
            is_new_break = event.last_break != clock.time
            if is_new_break or event.due != NO_SWITCH:
                cross_break(equations, drive, history, work, resolution)

        # Try a step.
        break_index = _next_break_index(control, break_index, clock.time, resolution)
        next_break = control.breaks[break_index]
        end = crossing if aims else step_end(control, work, next_break, resolution)
        step = end - clock.time
        for index in range(passes_needed(control, step, resolution)):
            try_step(equations, drive, history, work, end, resolution, index > 0)

        # Judge its error. An aimed step is part of one that has been accepted.
        error_ratio = estimate_error(equations, control, work, step) / control.tolerance
        if control.automatic and not aims and not judge_step(control, work, step, error_ratio, resolution):
            continue
        if not error_ratio < math.inf:  # NaN too
            return ESCAPED

        # Make it end where the first switch changes side, if one does.
        margin = _CROSSING_RESOLUTIONS * resolution
        if aims:
            crossing = end - overshoot(switches, step)
            is_worth_correcting = margin < abs(crossing - end) < step / 2
            if aims < _MOST_AIMS and is_worth_correcting and crossing < next_break - margin:
                aims += 1
                continue
            event.due = event.sought
        elif has_switches and flips_in_place <= _FLIPS_PER_SWITCH * len(switches.modes):
            crossing = clock.time + step * find_crossing(switches, step)
            if crossing < clock.time + margin:  # at the step's start
                event.due = event.sought
                clock.last_step = 0.0
                flips_in_place += 1
                continue
            if crossing < end - margin:  # within the step
                aims = 1
                continue
            event.due = event.sought if crossing < math.inf else NO_SWITCH

        # Keep it.
        aims = 0
        flips_in_place = 0
        if error_ratio > LOOSE_RATIO:
            clock.rough_steps += 1
        ends_at_break = end == next_break or event.due != NO_SWITCH
        commit_step(work, end, ends_at_break)
        remember_guards(switches)
        monitor_step(equations, history, work, monitor, ends_at_break)
        if clock.tiny_steps > _MOST_TINY_STEPS:
            return STEP_COLLAPSED
