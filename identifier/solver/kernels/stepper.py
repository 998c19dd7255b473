"""Classical Runge-Kutta on a mesh that ends a step at every break, with cubic history."""

import math
from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined, kernel
from identifier.solver.kernels.drive import read_input_slopes, read_instant
from identifier.solver.kernels.dynamics import fill_rates, fill_signals
from identifier.solver.kernels.history import open_row, read_taps, slot, write_row
from identifier.solver.kernels.lanes import greater, load, store, total, zeros
from identifier.solver.kernels.layout import (
    CENTRE,
    EARLIER,
    EDGE,
    ESCAPED,
    FIRST,
    HISTORY_FULL,
    MIDDLE,
    NO_SWITCH,
    PAUSED,
    SPARE,
    STRAINED,
    Control,
    Drive,
    Equations,
    History,
    Watch,
    Work,
)
from identifier.solver.kernels.probes import take_probes
from identifier.solver.kernels.switching import find_crossing, overshoot, remember_guards, turn_corner
from identifier.solver.kernels.watch import close_stretch, follow_curves, glance, integrate_moments

OVERLAP_PASSES = 4  # each pass over a step that is longer than a delay gains one order
INPUT_OVERLAP_PASSES = 2  # an input does not depend on the step, so the first pass writes it exactly
AIMS = 2  # steps aimed at one crossing of a switch: by the guard's cubic, then by Newton's rule
LOOSE = 300.0  # times the tolerance: what a rough nonlinearity must meet, and what makes a fixed step too coarse
TINY, SMALLEST = 4e-3, 1e-7  # shares of the longest step
STRAIN_LIMIT = 100_000


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(0, len(target), LANES):
        store(target, i, load(source, i))


@inlined
def _trial_state(work: Work, stage: int, step: float) -> None:
    """The state at which a stage evaluates the equations. Stage 0 is the step's start and stage 4 its result."""
    k, size = work.rates, len(work.state)
    if stage == 0:
        _copy(work.state, work.trial)
    elif stage == 4:
        for i in range(0, size, LANES):
            slope = load(k, i) + 2 * (load(k, size + i) + load(k, 2 * size + i)) + load(k, 3 * size + i)
            store(work.trial, i, load(work.state, i) + step * (1 / 6) * slope)
    else:
        reach = step if stage == 3 else step / 2
        for i in range(0, size, LANES):
            store(work.trial, i, load(work.state, i) + reach * load(k, (stage - 1) * size + i))


@inlined
def _interpolate(equations: Equations, work: Work, step: float, share: float, between: Floats) -> None:
    """The state within the step, by Hermite's cubic."""
    for i in range(0, equations.head, LANES):
        rise = load(work.trial, i) - load(work.state, i)
        first, last = step * load(work.rates, i), step * load(work.rates, 4 * len(work.state) + i)
        bend = (1 - share) * (first - rise) + share * (rise - last)
        store(between, i, load(work.state, i) + share * (rise + (1 - share) * bend))


@inlined
def _attempt(
    equations: Equations, drive: Drive, history: History, work: Work, end: float, gap: float, again: bool
) -> None:
    """Compute the step to `end` into `work.trial` and the next history row, without committing either."""
    clock = work.clock[0]
    nodes = work.nodes
    start = clock.time
    step = end - start
    middle = start + step / 2
    newest = clock.rows if again else clock.rows - 1
    for stage in range(0 if clock.last_step == 0 else 1, 5):
        instant = work.instants[CENTRE if stage == 1 or stage == 2 else EDGE]
        if stage != 2 and stage != 4:  # these two share their time with the stage before
            time, nudge = (start, 1.5 * gap) if stage == 0 else (middle, 0.0) if stage == 1 else (end, -1.5 * gap)
            read_instant(drive, time, middle, instant)
            if len(work.switches.modes):
                read_input_slopes(drive, instant, work.instants[-1], gap)
            read_taps(equations, history, work, time, nudge, newest)
        _trial_state(work, stage, step)
        fill_rates(equations, work, work.trial, instant, stage == 0 or stage == 4, stage)
        if stage == 0:
            _copy(work.taps, nodes[FIRST])
            remember_guards(work.switches)

    # A cubic needs a fourth value. The last step's middle is free; after a break one more is computed.
    borrowed = clock.last_step > step / 8
    for node in range(1 if borrowed else 2):
        if node:
            read_instant(drive, start + step / 4, middle, work.instants[CENTRE])
        _interpolate(equations, work, step, 0.25 if node else 0.5, work.rates[1])
        fill_signals(equations, work, work.rates[1], work.instants[CENTRE], nodes[SPARE if node else MIDDLE])
    extra, at = (EARLIER, -0.5 * clock.last_step / step) if borrowed else (SPARE, 0.25)
    open_row(history, clock.rows, start, end)
    write_row(history, clock.rows, nodes, work.taps, extra, at)


@inlined
def _sizes(work: Work, i: int) -> Any:
    """The largest size that each of a group of states has had, the trial included."""
    return greater(greater(load(work.trial, i), 0 - load(work.trial, i)), load(work.scale, i))


@inlined
def _error(equations: Equations, control: Control, work: Work, step: float) -> float:
    """The step's distance from its embedded third-order solution, relative to the sizes of the states.

    It is infinite, or NaN, if the trial has passed the ceiling.
    """
    size = len(work.state)
    head = min(equations.head, equations.controlled)
    ceiling = control.ceiling
    states, squares, beyond = zeros(), zeros(), zeros()
    for i in range(0, head, LANES):
        states = states + _sizes(work, i)
    floor = control.least_size * total(states)
    for i in range(0, equations.controlled, LANES):
        sizes = greater(_sizes(work, i), floor if i < head else 0.0)
        share = (load(work.rates, 3 * size + i) - load(work.rates, 4 * size + i)) / sizes
        squares, beyond = squares + share * share, beyond + greater(sizes - ceiling, 0.0) + 0 * load(work.trial, i)
    return step * (1 / 6) * math.sqrt(total(squares)) if total(beyond) == 0 else math.inf


@inlined
def _next_step(control: Control, step: float, excess: float) -> float:
    """The step that would just meet the tolerance, given that this one's error was `excess` times it."""
    if not excess < 1e300:
        return max(step / 8, SMALLEST * control.longest)
    fitting = step * max(0.85 / math.sqrt(math.sqrt(excess + 1e-12)), 0.2)
    fitting = max(fitting, min(control.rough_floor, fitting * LOOSE**0.25))
    return min(max(fitting, SMALLEST * control.longest), control.longest)


@inlined
def _accepted(control: Control, work: Work, step: float, excess: float, gap: float) -> bool:
    """Judge an automatic step, and plan the next."""
    clock = work.clock[0]
    planned, allowed = clock.step, LOOSE if step <= control.rough_floor * 1.001 else 1.0
    if not excess <= allowed and step > max(2 * SMALLEST * control.longest, 8 * gap):
        clock.step = min(_next_step(control, step, excess), 0.9 * step)
        return False
    # Leaving a good step alone lets the processor start the next one before this error is known.
    if excess > 0.7 or (excess < 0.25 and planned < control.longest and step > planned / 4):
        clock.step = min(_next_step(control, step, excess), 3 * planned)
    clock.strain += 1 if planned < TINY * control.longest else -(clock.strain > 0)
    return True


@inlined
def _passes(control: Control, step: float, gap: float) -> int:
    """A step that is longer than a delay reads its own cubic, and so is repeated."""
    if step > control.shortest_state_delay + gap:
        return OVERLAP_PASSES
    return INPUT_OVERLAP_PASSES if step > control.shortest_delay + gap else 1


@inlined
def _step_end(control: Control, work: Work, next_break: float, gap: float) -> float:
    clock = work.clock[0]
    if not control.automatic:
        end = (math.floor((clock.time + 2 * gap) / control.longest) + 1) * control.longest
        return next_break if next_break < end + 2 * gap else end
    step = clock.step
    if step / _passes(control, step, gap) < control.shortest_delay < step:
        step = control.shortest_delay
    left = next_break - clock.time
    return next_break if left < step + 2 * gap else clock.time + max(min(step, left / 2), 2 * gap)


@inlined
def _commit(work: Work, end: float, corner: bool) -> None:
    clock = work.clock[0]
    for i in range(0, len(work.state), LANES):
        store(work.scale, i, _sizes(work, i))
        store(work.state, i, load(work.trial, i))
        store(work.rates, i, load(work.rates, 4 * len(work.state) + i))
    _copy(work.taps, work.nodes[FIRST])
    _copy(work.nodes[MIDDLE], work.nodes[EARLIER])
    clock.last_step = 0.0 if corner else end - clock.time
    clock.time = end
    clock.rows += 1
    clock.steps += 1


@inlined
def _has_room(control: Control, history: History, work: Work) -> bool:
    """Whether the row that the next step overwrites has passed out of the longest delay's reach."""
    clock = work.clock[0]
    reach = clock.time - control.reach
    return clock.rows + 2 < len(history.spans) or history.spans[slot(history, clock.rows + 2), 1] < reach


@inlined
def _watch_step(equations: Equations, history: History, work: Work, watch: Watch, corner: bool) -> None:
    clock = work.clock[0]
    if len(watch.glances):
        glance(work, watch, corner)
    if len(watch.moments):
        integrate_moments(equations, history, work, watch)
    if len(watch.points):
        follow_curves(equations, work, watch, clock.time)
        if clock.time >= min(clock.next_point, watch.final):
            close_stretch(equations, history, work, watch)


@kernel
def advance(
    equations: Equations,
    drive: Drive,
    control: Control,
    history: History,
    work: Work,
    watch: Watch,
    until: float,
    steps: int,
) -> int:
    """Take up to `steps` steps, until the time reaches `until` or the last break. Returns why it stopped.

    `until` does not shorten a step, so the mesh is the same wherever the caller pauses.
    """
    clock = work.clock[0]
    switches = work.switches
    event = switches.event[0]
    has_jumps = len(switches.modes) > 0 or len(equations.moving_taps) > 0
    last_count = clock.steps + steps
    upcoming = 0
    crossing = 0.0  # the time that the step aims at, while `aims` is not 0
    aims = 0
    flips_in_place = 0
    while True:
        gap = 1e-9 * control.longest + 2e-15 * clock.time  # times closer than this are the same time
        if len(watch.probes.times):
            take_probes(equations, drive, history, work, watch, gap)
        if clock.time >= until or clock.steps >= last_count or clock.time >= control.breaks[-1]:
            return PAUSED
        if not _has_room(control, history, work):
            return HISTORY_FULL
        if has_jumps and clock.last_step == 0 and (event.corner != clock.time or event.due != NO_SWITCH):
            turn_corner(equations, drive, history, work, gap)
        while upcoming + 1 < len(control.breaks) and (
            control.breaks[upcoming] <= clock.time + gap or control.breaks[upcoming] >= control.breaks[-1] - gap
        ):
            upcoming += 1
        next_break = control.breaks[upcoming]
        end = crossing if aims else _step_end(control, work, next_break, gap)
        step = end - clock.time
        for attempt in range(_passes(control, step, gap)):
            _attempt(equations, drive, history, work, end, gap, attempt > 0)

        excess = _error(equations, control, work, step) / control.tolerance
        if control.automatic and not aims and not _accepted(control, work, step, excess, gap):
            continue
        if not excess < math.inf:
            return ESCAPED
        if aims:
            crossing = end - overshoot(switches, step)
            if aims < AIMS and 4 * gap < abs(crossing - end) < step / 2 and crossing < next_break - 4 * gap:
                aims += 1
                continue
            event.due = event.sought
        elif len(switches.modes) and flips_in_place <= 2 * len(switches.modes):  # a chattering switch must move on
            crossing = clock.time + step * find_crossing(switches, step)
            if crossing < clock.time + 4 * gap:
                event.due = event.sought
                clock.last_step = 0.0
                flips_in_place += 1
                continue
            if crossing < end - 4 * gap:
                aims = 1
                continue
            event.due = event.sought if crossing < math.inf else NO_SWITCH
        aims = 0
        flips_in_place = 0
        clock.rough_steps += excess > LOOSE
        corner = end == next_break or event.due != NO_SWITCH
        _commit(work, end, corner)
        remember_guards(switches)
        _watch_step(equations, history, work, watch, corner)
        if clock.strain > STRAIN_LIMIT:
            return STRAINED
