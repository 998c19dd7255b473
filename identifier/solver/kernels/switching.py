"""What happens where the right-hand side jumps: at a corner of a delayed signal, and where a switch changes side.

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
    EDGE,
    GUARD,
    NO_SWITCH,
    RATE,
    RATE_ABOVE,
    RATE_BELOW,
    Drive,
    Equations,
    History,
    Switches,
    Work,
)

_BEFORE, _AFTER = 1, 2  # rows of `Work.rates` that are free between steps
_LOOKS = 4  # places within a step at which a guard is looked at
_HALVINGS = 50
_ROUNDING = 1e-9  # a smaller relative difference between the two sides of a corner is no jump


@inlined
def remember_guards(switches: Switches) -> None:
    """Note the guards as they are at the start of the coming step."""
    for k in range(len(switches.modes)):
        for column in range(switches.guards.shape[1]):
            switches.earlier[k, column] = switches.guards[k, column]


@inlined
def _attracts(switches: Switches, k: int) -> bool:
    """Whether the switch pushes its own guard towards the surface, as friction does."""
    return not switches.is_floor[k] and switches.guards[k, RATE_BELOW] > switches.guards[k, RATE_ABOVE]


@inlined
def _slides(switches: Switches, k: int) -> bool:
    return switches.modes[k] == 0 and _attracts(switches, k)


@inlined
def _side_left(switches: Switches, k: int, guard: float) -> int:
    """+1 or -1 if the guard lies above or below what the mode allows; otherwise 0."""
    mode = switches.modes[k]
    if switches.is_floor[k]:
        return 1 if guard >= mode + 1 else -1 if guard < mode else 0
    if guard > 0 and mode <= 0:
        return 1
    return -1 if guard < 0 and mode >= 0 else 0


@inlined
def _guard_within(switches: Switches, k: int, step: float, share: float) -> float:
    """Hermite's cubic through the guard's values and rates at the step's ends."""
    start = switches.earlier[k, GUARD]
    rise = switches.guards[k, GUARD] - start
    bend = (1 - share) * (step * switches.earlier[k, RATE] - rise) + share * (rise - step * switches.guards[k, RATE])
    return switches.guards[k, GUARD] if share == 1 else start + share * (rise + (1 - share) * bend)


@inlined
def _crossing(switches: Switches, k: int, step: float) -> tuple[float, int]:
    """The share of the step at which a guard leaves its side, and the direction; infinity if it does not."""
    for look in range(1, _LOOKS + 1):
        late = look / _LOOKS
        direction = _side_left(switches, k, _guard_within(switches, k, step, late))
        if direction == 0:
            continue
        early = late - 1 / _LOOKS
        for _ in range(_HALVINGS):
            middle = (early + late) / 2
            if _side_left(switches, k, _guard_within(switches, k, step, middle)) == direction:
                late = middle
            else:
                early = middle
        return late, direction
    return math.inf, 0


@inlined
def _breakaway(switches: Switches, k: int) -> tuple[float, int]:
    """The same for a sliding switch, which comes free where one of its sides stops pushing back."""
    for direction in (1, -1):
        column = RATE_ABOVE if direction > 0 else RATE_BELOW
        first = direction * switches.earlier[k, column]
        last = direction * switches.guards[k, column]
        if last > 0:
            return (first / (first - last) if first < 0 else 0.0), direction
    return math.inf, 0


@inlined
def find_crossing(switches: Switches, step: float) -> float:
    """The share of the step at which a mode first changes, noted in `switches.event`; else infinity."""
    event = switches.event[0]
    earliest = math.inf
    for k in range(len(switches.modes)):
        share, direction = _breakaway(switches, k) if _slides(switches, k) else _crossing(switches, k, step)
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
        column = RATE_ABOVE if event.direction > 0 else RATE_BELOW
        return step * switches.guards[k, column] / (switches.guards[k, column] - switches.earlier[k, column])
    level = switches.modes[k] + max(event.direction, 0) if switches.is_floor[k] else 0.0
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
    fill_rates(equations, work, work.state, work.instants[EDGE], True, row)


@inlined
def _add_jump(equations: Equations, work: Work, timing: Floats, factor: float) -> None:
    """Add (f- - f+) dt*/dp to the sensitivities, where dt*/dp is `factor` times `timing`."""
    for i in range(equations.n):
        change = factor * (work.rates[_BEFORE, i] - work.rates[_AFTER, i])
        for lane in range(0, len(timing), LANES):
            place = equations.controlled + i * len(timing) + lane
            store(work.state, place, load(work.state, place) + change * load(timing, lane))


@inlined
def _follow_guards(equations: Equations, work: Work, gap: float) -> None:
    """Evaluate into the row `_AFTER`, once every switch whose guard has jumped is on its new side, or has come free."""
    switches = work.switches
    for _ in range(len(switches.modes) + 1):  # one guard may hold another switch
        _evaluate(equations, work, _AFTER)
        changed = False
        for k in range(len(switches.modes)):
            guard = switches.guards[k, GUARD]
            slack = _ROUNDING * abs(guard) + 8 * gap * abs(switches.guards[k, RATE])
            if abs(guard - switches.earlier[k, GUARD]) <= slack:
                mode = _mode_on_surface(switches, k) if _slides(switches, k) else switches.modes[k]
            elif switches.is_floor[k]:
                mode = float(math.floor(guard))
            else:
                mode = _mode_on_surface(switches, k) if guard == 0 else math.copysign(1.0, guard)
            changed = changed or mode != switches.modes[k]
            switches.modes[k] = mode
            switches.earlier[k, GUARD] = guard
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
    for lane in range(len(switches.timing)):
        switches.timing[lane] = switches.guard_rows[k, lane]
    if switches.is_floor[k]:
        switches.modes[k] += event.direction
    else:
        beyond = switches.guards[k, RATE_ABOVE if event.direction > 0 else RATE_BELOW]
        is_pushed_back = beyond * event.direction < 0 and _attracts(switches, k) and not was_at_rest
        switches.modes[k] = 0.0 if is_pushed_back else event.direction
    switches.earlier[k, GUARD] = switches.guards[k, GUARD]
    _evaluate(equations, work, _AFTER)
    if rate * event.direction > 0 and not was_at_rest:
        _add_jump(equations, work, switches.timing, -1 / rate)


@inlined
def _tap_jumps(equations: Equations, history: History, work: Work, tap: int, nudge: float) -> bool:
    """Move one tap from the left of the present time to its right, and tell whether that changed it."""
    before = work.nodes[-1]
    first = tap * equations.width
    for i in range(equations.signals):
        before[i] = work.taps[first + i]
    read_tap(equations, history, work, tap, work.clock[0].time, nudge, work.clock[0].rows - 1)
    for i in range(equations.signals):  # noqa: SIM110 - kernels cannot use generators
        if abs(work.taps[first + i] - before[i]) > _ROUNDING * abs(before[i]):
            return True
    return False


@inlined
def turn_corner(equations: Equations, drive: Drive, history: History, work: Work, gap: float) -> None:
    """Bring the modes and the sensitivities from just before the present time to just after it.

    An edge that arrives through a delay moves with that delay. The taps are moved across one at a time, so each
    delay is charged with its own share of the jump, even when two delays are equal.
    """
    clock = work.clock[0]
    event = work.switches.event[0]
    instant = work.instants[EDGE]
    nudge = 1.5 * gap
    if len(equations.moving_taps) and clock.steps > 0 and event.corner != clock.time:
        read_instant(drive, clock.time, clock.time - nudge, instant)
        read_taps(equations, history, work, clock.time, -nudge, clock.rows - 1)
        _evaluate(equations, work, _BEFORE)
        for tap in equations.moving_taps:
            if _tap_jumps(equations, history, work, tap, nudge):
                _follow_guards(equations, work, gap)
                _add_jump(equations, work, work.delay_seeds[tap], 1.0)
                for i in range(equations.n):
                    work.rates[_BEFORE, i] = work.rates[_AFTER, i]
    event.corner = clock.time
    if len(work.switches.modes):
        read_instant(drive, clock.time, clock.time + nudge, instant)
        read_input_slopes(drive, instant, work.instants[-1], gap)
        read_taps(equations, history, work, clock.time, nudge, clock.rows - 1)
        if event.due != NO_SWITCH:
            _change_side(equations, work)
        _follow_guards(equations, work, gap)
