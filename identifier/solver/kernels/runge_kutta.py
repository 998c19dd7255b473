"""One step of classical Runge-Kutta, with its error estimate and its row of the history.

For a step h from the state x, with the rates k1 to k4 of the four stages,

    x_new = x + h (k1 + 2 k2 + 2 k3 + k4) / 6

The rate at x_new starts the next step, so it costs nothing. In place of k4 it gives a solution of third order, and the
difference between the two is the error estimate.
"""

import math
from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined
from identifier.solver.kernels.drive import read_input_slopes, read_instant
from identifier.solver.kernels.dynamics import fill_rates, fill_signals
from identifier.solver.kernels.history import read_taps, write_cubics, write_span
from identifier.solver.kernels.lanes import greater, load, store, total, zeros
from identifier.solver.kernels.layout import (
    AT_END,
    AT_MIDDLE,
    EARLIER_NODE,
    END_RATE,
    K1,
    K2,
    K3,
    K4,
    MIDDLE_NODE,
    NUDGE,
    SPARE_INSTANT,
    SPARE_NODE,
    STAGES,
    START_NODE,
    Control,
    Drive,
    Equations,
    History,
    Work,
)
from identifier.solver.kernels.switching import remember_guards

_MOST_STEP_RATIO = 8  # after a step so many times shorter, its middle lies too near this one's start to fit a cubic on
_SPARE_SHARE = 0.25  # of the step: where the cubics' fourth node lies if the last step cannot give it


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(0, len(target), LANES):
        store(target, i, load(source, i))


@inlined
def _rate(work: Work, stage: int, i: int) -> Any:
    """A stage's rates of the group of states that starts at `i`."""
    return load(work.rates, stage * len(work.state) + i)


@inlined
def _set_trial(work: Work, stage: int, step: float) -> None:
    """Put into `work.trial` the state at which a stage evaluates the equations."""
    if stage == K1:
        _copy(work.state, work.trial)
    elif stage == END_RATE:
        for i in range(0, len(work.state), LANES):
            slope = _rate(work, K1, i) + 2 * (_rate(work, K2, i) + _rate(work, K3, i)) + _rate(work, K4, i)
            store(work.trial, i, load(work.state, i) + step * (1 / 6) * slope)
    else:
        span = step if stage == K4 else step / 2
        for i in range(0, len(work.state), LANES):
            store(work.trial, i, load(work.state, i) + span * _rate(work, stage - 1, i))


@inlined
def _interpolate(equations: Equations, work: Work, step: float, share: float, between: Floats) -> None:
    """Put into `between` the state a share of the way through the step, by Hermite's cubic."""
    for i in range(0, equations.routine_states, LANES):
        rise = load(work.trial, i) - load(work.state, i)
        start_slope = step * _rate(work, K1, i)
        end_slope = step * _rate(work, END_RATE, i)
        bend = (1 - share) * (start_slope - rise) + share * (rise - end_slope)
        store(between, i, load(work.state, i) + share * (rise + (1 - share) * bend))


@inlined
def _stage_time(stage: int, start: float, middle: float, end: float, resolution: float) -> tuple[float, float]:
    """A stage's time, and the nudge that makes a delayed jump be read from within the step."""
    if stage == K1:
        return start, NUDGE * resolution
    if stage == K2:
        return middle, 0.0
    return end, -NUDGE * resolution


@inlined
def try_step(
    equations: Equations, drive: Drive, history: History, work: Work, end: float, resolution: float, is_repeat: bool
) -> None:
    """Compute the step to `end` into `work.trial` and the next history row, without committing either.

    A repeat of a step may read the row that its last pass wrote. The stages and the nodes are loops, since each call
    that is written out is compiled again.
    """
    clock = work.clock[0]
    start = clock.time
    step = end - start
    middle = start + step / 2
    newest_row = clock.rows if is_repeat else clock.rows - 1
    first_stage = K1 if clock.last_step == 0 else K2  # except at a break, k1 is the last step's end rate
    for stage in range(first_stage, STAGES):
        is_at_middle = K2 <= stage <= K3
        instant = work.instants[AT_MIDDLE if is_at_middle else AT_END]
        if stage != K3 and stage != END_RATE:  # these two share their time with the stage before
            time, nudge = _stage_time(stage, start, middle, end, resolution)
            read_instant(drive, time, middle, instant)
            if len(work.switches.modes):
                read_input_slopes(drive, instant, work.instants[SPARE_INSTANT], resolution)
            read_taps(equations, history, work, time, nudge, newest_row)
        _set_trial(work, stage, step)
        is_a_node = stage < K2 or stage > K4  # the step's start or its result, whose signals the history keeps
        fill_rates(equations, work, work.trial, instant, stage, is_a_node)
        if stage == K1:
            _copy(work.taps, work.nodes[START_NODE])
            remember_guards(work.switches)

    # A cubic needs a fourth node. The last step's middle is free; after a break, one more is computed.
    reuses_last_middle = clock.last_step > step / _MOST_STEP_RATIO
    between = work.rates[K2]  # that stage's rates have been used, so its row is free
    for index in range(1 if reuses_last_middle else 2):
        if index == 0:
            node = MIDDLE_NODE
            share = 0.5
        else:
            node = SPARE_NODE
            share = _SPARE_SHARE
            read_instant(drive, start + step * _SPARE_SHARE, middle, work.instants[AT_MIDDLE])
        _interpolate(equations, work, step, share, between)
        fill_signals(equations, work, between, work.instants[AT_MIDDLE], work.nodes[node])
    if reuses_last_middle:
        fourth_node = EARLIER_NODE
        fourth_share = -0.5 * clock.last_step / step
    else:
        fourth_node = SPARE_NODE
        fourth_share = _SPARE_SHARE
    write_span(history, clock.rows, start, end)
    write_cubics(history, clock.rows, work.nodes, work.taps, fourth_node, fourth_share)


@inlined
def _sizes(work: Work, i: int) -> Any:
    """The largest size that each of a group of states has had, the trial included."""
    trial = load(work.trial, i)
    magnitudes = greater(trial, 0 - trial)
    return greater(magnitudes, load(work.scale, i))


@inlined
def estimate_error(equations: Equations, control: Control, work: Work, step: float) -> float:
    """The norm of h (k4 - the end rate) / 6, with each state relative to its size.

    It is infinite, or NaN, if the trial has passed the divergence limit or is not finite.
    """
    plant_states = min(equations.routine_states, equations.controlled_states)  # without estimates or sensitivities
    limit = control.divergence_limit
    summed_sizes = zeros()
    for i in range(0, plant_states, LANES):
        summed_sizes = summed_sizes + _sizes(work, i)
    least_size = control.least_size * total(summed_sizes)

    squares = zeros()
    over_limit = zeros()
    for i in range(0, equations.controlled_states, LANES):
        sizes = greater(_sizes(work, i), least_size if i < plant_states else 0.0)
        difference = (_rate(work, K4, i) - _rate(work, END_RATE, i)) / sizes
        squares = squares + difference * difference
        nan_if_not_finite = 0 * load(work.trial, i)
        over_limit = over_limit + greater(sizes - limit, 0.0) + nan_if_not_finite
    if total(over_limit) == 0:
        return step * (1 / 6) * math.sqrt(total(squares))
    return math.inf


@inlined
def commit_step(work: Work, end: float, ends_at_break: bool) -> None:
    """Make the trial the state, and keep what the next step can reuse."""
    clock = work.clock[0]
    for i in range(0, len(work.state), LANES):
        store(work.scale, i, _sizes(work, i))
        store(work.state, i, load(work.trial, i))
        store(work.rates, K1 * len(work.state) + i, _rate(work, END_RATE, i))
    _copy(work.taps, work.nodes[START_NODE])
    _copy(work.nodes[MIDDLE_NODE], work.nodes[EARLIER_NODE])
    clock.last_step = 0.0 if ends_at_break else end - clock.time
    clock.time = end
    clock.rows += 1
    clock.steps += 1
