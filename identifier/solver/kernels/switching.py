"""What happens where the right-hand side jumps: at an edge of a delayed signal, and where a switch changes side.

A *switch* is a `sign`, `heaviside` or `floor`, and its *guard* is its argument. Its *mode* is frozen during a step, so
that the step is smooth, and a step ends where a guard leaves its side. The mode of a sign is +1, -1, or 0 on the
surface. There it slides if both sides push it back (Filippov), which is how a load with dry friction sticks.

If the time t* of a jump depends on the parameters p, the sensitivities jump too:

    S+ = S- + (f- - f+) dt*/dp
"""

import math

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined
from identifier.solver.kernels.drive import read_input_slopes, read_instant
from identifier.solver.kernels.dynamics import fill_rates
from identifier.solver.kernels.history import read_tap, read_taps
from identifier.solver.kernels.lanes import load, store
from identifier.solver.kernels.layout import (
    AT_END,
    GUARD,
    K2,
    K3,
    NO_SWITCH,
    NUDGE,
    RATE,
    RATE_ABOVE,
    RATE_BELOW,
    SPARE_INSTANT,
    SPARE_NODE,
    Drive,
    Equations,
    History,
    Switches,
    Work,
)

# The rows of `Work.rates` that hold f- and f+. They are free between steps.
_BEFORE = K2
_AFTER = K3

_TEST_POINTS = 4  # within a step, so that a guard that crosses and comes back is seldom missed
_BISECTIONS = 50  # which place a crossing within its step to the last bit
_ROUNDING = 1e-9  # a smaller relative difference between the two sides of a break is no jump
_DRIFT_RESOLUTIONS = 8  # nor is a guard's own motion over this time, which covers the nudges to both sides


@inlined
def remember_guards(switches: Switches) -> None:
    """Note the guards as they are at the start of the coming step."""
    for k in range(len(switches.modes)):
        for column in range(switches.guards.shape[1]):
            switches.start_guards[k, column] = switches.guards[k, column]


@inlined
def _attracts(switches: Switches, k: int) -> bool:
    """Whether the switch pushes its own guard towards the surface, as friction does."""
    return not switches.is_floor[k] and switches.guards[k, RATE_BELOW] > switches.guards[k, RATE_ABOVE]


@inlined
def _slides(switches: Switches, k: int) -> bool:
    return switches.modes[k] == 0 and _attracts(switches, k)


@inlined
def _exit_direction(switches: Switches, k: int, guard: float) -> int:
    """+1 or -1 if the guard lies above or below what the mode allows; otherwise 0."""
    mode = switches.modes[k]
    if switches.is_floor[k]:
        is_above = guard >= mode + 1
        is_below = guard < mode
    else:
        is_above = guard > 0 and mode <= 0
        is_below = guard < 0 and mode >= 0
    if is_above:
        return 1
    return -1 if is_below else 0


@inlined
def _rate_column(direction: int) -> int:
    """The column of the guard's rate with its switch on the side that `direction` leads to."""
    return RATE_ABOVE if direction > 0 else RATE_BELOW


@inlined
def _guard_within(switches: Switches, k: int, step: float, share: float) -> float:
    """Hermite's cubic through the guard's values and rates at the step's ends."""
    start = switches.start_guards[k, GUARD]
    end = switches.guards[k, GUARD]
    rise = end - start
    start_slope = step * switches.start_guards[k, RATE]
    end_slope = step * switches.guards[k, RATE]
    bend = (1 - share) * (start_slope - rise) + share * (rise - end_slope)
    return end if share == 1 else start + share * (rise + (1 - share) * bend)


@inlined
def _crossing(switches: Switches, k: int, step: float) -> tuple[float, int]:
    """The share of the step at which a guard leaves its side, and the direction; infinity if it does not."""
    for point in range(1, _TEST_POINTS + 1):
        late = point / _TEST_POINTS
        direction = _exit_direction(switches, k, _guard_within(switches, k, step, late))
        if direction == 0:
            continue
        early = late - 1 / _TEST_POINTS
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            if _exit_direction(switches, k, _guard_within(switches, k, step, middle)) == direction:
                late = middle
            else:
                early = middle
        return late, direction
    return math.inf, 0


@inlined
def _breakaway(switches: Switches, k: int) -> tuple[float, int]:
    """The same for a sliding switch, which comes free where one of its sides stops pushing back."""
    for direction in (1, -1):
        column = _rate_column(direction)
        outward_at_start = direction * switches.start_guards[k, column]
        outward_at_end = direction * switches.guards[k, column]
        if outward_at_end > 0:
            share = outward_at_start / (outward_at_start - outward_at_end) if outward_at_start < 0 else 0.0
            return share, direction
    return math.inf, 0


@inlined
def find_crossing(switches: Switches, step: float) -> float:
    """The share of the step at which a mode first changes, noted in `switches.event`; else infinity."""
    event = switches.event[0]
    earliest = math.inf
    for k in range(len(switches.modes)):
        if _slides(switches, k):
            share, direction = _breakaway(switches, k)
        else:
            share, direction = _crossing(switches, k, step)
        if share < earliest:
            earliest = share
            event.sought = k
            event.direction = direction
    return earliest


@inlined
def overshoot(switches: Switches, step: float) -> float:
    """By how much time the step just computed has passed the crossing that it sought, by Newton's rule."""
    event = switches.event[0]
    k = event.sought
    if _slides(switches, k):
        column = _rate_column(event.direction)
        rate_at_end = switches.guards[k, column]
        return step * rate_at_end / (rate_at_end - switches.start_guards[k, column])
    level = 0.0
    if switches.is_floor[k]:
        level = switches.modes[k] + max(event.direction, 0)
    return (switches.guards[k, GUARD] - level) / switches.guards[k, RATE]


@inlined
def _mode_on_surface(switches: Switches, k: int) -> float:
    """A guard at 0 leaves to the side to which both modes drive it, and otherwise stays."""
    above = switches.guards[k, RATE_ABOVE]
    below = switches.guards[k, RATE_BELOW]
    if min(above, below) > 0:
        return 1.0
    return -1.0 if max(above, below) < 0 else 0.0


@inlined
def _evaluate(equations: Equations, work: Work, row: int) -> None:
    """Compute the rates of the present state into a row, and with them the guards."""
    all_signals = True
    fill_rates(equations, work, work.state, work.instants[AT_END], row, all_signals)


@inlined
def _add_jump(equations: Equations, work: Work, timing: Floats, factor: float) -> None:
    """Add (f- - f+) dt*/dp to the sensitivities, where dt*/dp is `factor` times `timing`."""
    for i in range(equations.n):
        change = factor * (work.rates[_BEFORE, i] - work.rates[_AFTER, i])
        for lane in range(0, len(timing), LANES):
            position = equations.controlled_states + i * len(timing) + lane
            store(work.state, position, load(work.state, position) + change * load(timing, lane))


@inlined
def _mode_after_break(switches: Switches, k: int, resolution: float) -> float:
    """A switch follows its guard if that has jumped. Otherwise it keeps its mode, unless it has come free."""
    guard = switches.guards[k, GUARD]
    slack = _ROUNDING * abs(guard) + _DRIFT_RESOLUTIONS * resolution * abs(switches.guards[k, RATE])
    is_continuous = abs(guard - switches.start_guards[k, GUARD]) <= slack
    if is_continuous:
        return _mode_on_surface(switches, k) if _slides(switches, k) else switches.modes[k]
    if switches.is_floor[k]:
        return float(math.floor(guard))
    if guard == 0:
        return _mode_on_surface(switches, k)
    return math.copysign(1.0, guard)


@inlined
def _settle_modes(equations: Equations, work: Work, resolution: float) -> None:
    """Put every switch on the side that it takes after a break, and leave the rates in the row `_AFTER`."""
    switches = work.switches
    for _ in range(len(switches.modes) + 1):  # one guard may hold another switch
        _evaluate(equations, work, _AFTER)
        changed = False
        for k in range(len(switches.modes)):
            mode = _mode_after_break(switches, k, resolution)
            if mode != switches.modes[k]:
                changed = True
            switches.modes[k] = mode
            switches.start_guards[k, GUARD] = switches.guards[k, GUARD]
        if not changed:
            return


@inlined
def _change_side(equations: Equations, work: Work) -> None:
    """Flip the switch whose guard has reached its surface, where dt*/dp = -(dg/dp) / g'."""
    switches = work.switches
    event = switches.event[0]
    k = event.due
    event.due = NO_SWITCH
    _evaluate(equations, work, _BEFORE)
    rate = switches.guards[k, RATE]
    was_at_rest = switches.modes[k] == 0 and not switches.is_floor[k]
    for lane in range(len(switches.crossing_row)):
        switches.crossing_row[lane] = switches.guard_rows[k, lane]
    if switches.is_floor[k]:
        switches.modes[k] += event.direction
    else:
        rate_beyond = switches.guards[k, _rate_column(event.direction)]
        is_pushed_back = rate_beyond * event.direction < 0 and _attracts(switches, k) and not was_at_rest
        switches.modes[k] = 0.0 if is_pushed_back else event.direction
    switches.start_guards[k, GUARD] = switches.guards[k, GUARD]
    _evaluate(equations, work, _AFTER)
    if rate * event.direction > 0 and not was_at_rest:
        _add_jump(equations, work, switches.crossing_row, -1 / rate)


@inlined
def _tap_jumps(equations: Equations, history: History, work: Work, tap: int, nudge: float) -> bool:
    """Move one tap from the left of the present time to its right, and tell whether that changed it."""
    clock = work.clock[0]
    before = work.nodes[SPARE_NODE]
    first = tap * equations.width
    for i in range(equations.signal_count):
        before[i] = work.taps[first + i]
    read_tap(equations, history, work, tap, clock.time, nudge, clock.rows - 1)
    for i in range(equations.signal_count):
        if abs(work.taps[first + i] - before[i]) > _ROUNDING * abs(before[i]):
            return True
    return False


@inlined
def cross_break(equations: Equations, drive: Drive, history: History, work: Work, resolution: float) -> None:
    """Bring the modes and the sensitivities from just before the present time to just after it.

    An edge that arrives through a delay moves with that delay. The taps are moved across one at a time, so each
    delay is charged with its own share of the jump, even when two delays are equal.
    """
    clock = work.clock[0]
    event = work.switches.event[0]
    instant = work.instants[AT_END]
    nudge = NUDGE * resolution
    is_new_break = clock.steps > 0 and event.last_break != clock.time
    if len(equations.moving_taps) and is_new_break:
        read_instant(drive, clock.time, clock.time - nudge, instant)
        read_taps(equations, history, work, clock.time, -nudge, clock.rows - 1)
        _evaluate(equations, work, _BEFORE)
        for tap in equations.moving_taps:
            if _tap_jumps(equations, history, work, tap, nudge):
                _settle_modes(equations, work, resolution)
                _add_jump(equations, work, work.delay_seeds[tap], 1.0)
                for i in range(equations.n):
                    work.rates[_BEFORE, i] = work.rates[_AFTER, i]
    event.last_break = clock.time
    if len(work.switches.modes):
        read_instant(drive, clock.time, clock.time + nudge, instant)
        read_input_slopes(drive, instant, work.instants[SPARE_INSTANT], resolution)
        read_taps(equations, history, work, clock.time, nudge, clock.rows - 1)
        if event.due != NO_SWITCH:
            _change_side(equations, work)
        _settle_modes(equations, work, resolution)
