"""What is noted after each step. Nothing here changes the integration.

The channels of the curves are `[time, V, u, y, yhat, e, x, xhat, x - xhat, estimates]`, padded before and after the
estimates.
"""

import math

from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined, kernel
from identifier.solver.kernels.drive import read_instant
from identifier.solver.kernels.dynamics import fill_signals
from identifier.solver.kernels.history import cubic_at, cubics_at, read_taps, slot
from identifier.solver.kernels.lanes import gather, greater, lesser, load, store, total, zeros
from identifier.solver.kernels.layout import EDGE, GRADIENT, NO_LAW, Drive, Equations, History, Watch, Work

TIME, V, U, Y, Y_ESTIMATE, ERROR, STATES = range(7)
_GAUSS = 0.5 / math.sqrt(3)


@inlined
def follow_curves(equations: Equations, work: Work, watch: Watch, time: float) -> None:
    """Widen the open stretch's envelope to hold the present values."""
    n, signals, now = equations.n, work.taps, watch.envelope[0]
    known = 1 + equations.signals if equations.law != NO_LAW else 1
    error = signals[2 * equations.signals + 1] if equations.law == GRADIENT else 0.0
    now[TIME], now[U], now[Y] = time, signals[known + equations.signals - 1], signals[0]
    now[Y_ESTIMATE], now[ERROR] = signals[0] - error, error
    for i in range(n):
        now[STATES + i], now[STATES + n + i] = signals[1 + i], signals[known + i]
        now[STATES + 2 * n + i] = signals[1 + i] - signals[known + i]
    outside, channels = zeros(), len(now)
    for i in range(0, len(work.regressors), LANES):
        estimates = load(work.state, equations.head + i)
        store(now, channels - len(work.regressors) + i, estimates)
        miss = estimates - load(watch.truth, i)
        outside = outside + greater(miss * miss - watch.tolerance**2, 0.0)
    if total(outside) > 0:
        work.clock[0].unsettled = time
    for i in range(0, channels, LANES):
        store(watch.envelope, channels + i, lesser(load(now, i), load(watch.envelope, channels + i)))
        store(watch.envelope, 2 * channels + i, greater(load(now, i), load(watch.envelope, 2 * channels + i)))


@inlined
def close_stretch(equations: Equations, history: History, work: Work, watch: Watch) -> None:
    """Emit the open stretch as a point of the curves. Stretches lengthen with time, so their number barely grows."""
    clock, filled = work.clock[0], watch.filled[0]
    value = _functional(equations, history, work, watch) if len(watch.P) else math.nan
    for side in range(3):
        watch.envelope[side, V] = value
        for i in range(watch.envelope.shape[1]):
            watch.points[filled.points, side, i] = watch.envelope[side, i]
            watch.envelope[side, i] = watch.envelope[0, i]
    filled.points += 1
    clock.next_point = clock.time + max(watch.spacing, watch.growth * clock.time)


@kernel
def follow_start(equations: Equations, drive: Drive, history: History, work: Work, watch: Watch, moment: float) -> None:
    """Emit the point at t = 0, with the input as it is a `moment` later."""
    read_taps(equations, history, work, 0.0, 0.0, work.clock[0].rows - 1)
    read_instant(drive, 0.0, moment, work.instants[EDGE])
    fill_signals(equations, work, work.state, work.instants[EDGE], work.taps)
    for i in range(equations.width):
        work.nodes[0, i] = work.taps[i]
    for i in range(watch.envelope.shape[1]):
        watch.envelope[1, i], watch.envelope[2, i] = math.inf, -math.inf
    follow_curves(equations, work, watch, 0.0)
    close_stretch(equations, history, work, watch)


@inlined
def _errors_within(equations: Equations, history: History, work: Work, row: int, first: float) -> float:
    """Put eps at the two Gauss points of a row, from the share `first` on, in two spare rates. Returns their weight."""
    place, known = slot(history, row), 1 + equations.signals
    for node in range(2):
        share = first + (0.5 + (2 * node - 1) * _GAUSS) * (1 - first)
        for i in range(equations.n):
            work.rates[1 + node, i] = cubic_at(history, place, 1 + i, share) - cubic_at(
                history, place, known + i, share
            )
    return 0.5 * (1 - first) * (history.spans[place, 1] - history.spans[place, 0])


@inlined
def _delay_integrals(equations: Equations, history: History, work: Work, watch: Watch) -> float:
    """The sum over the delays of the integral of eps' S eps, bringing the running integral up to date first."""
    clock, filled, energy, n = work.clock[0], watch.filled[0], watch.energy, equations.n
    oldest, early, late, value = history.cursors[watch.lags[-1]], work.rates[1], work.rates[2], 0.0
    for row in range(max(filled.energy, oldest), clock.rows):
        weight, place, before = (
            _errors_within(equations, history, work, row, 0.0),
            slot(history, row),
            slot(history, row - 1),
        )
        for i in range(n):
            for j in range(i + 1):
                running = energy[before, i, j] if row > oldest else 0.0
                energy[place, i, j] = running + weight * (early[i] * early[j] + late[i] * late[j])
    filled.energy, newest = clock.rows, slot(history, clock.rows - 1)
    for lag in range(len(watch.lags)):
        row = history.cursors[watch.lags[lag]]
        place = slot(history, row)
        share = (clock.time - equations.delays[watch.lags[lag]] - history.spans[place, 0]) * history.spans[place, 2]
        weight = _errors_within(equations, history, work, row, share)
        for i in range(n):
            for j in range(i + 1):
                integral = (
                    energy[newest, i, j] - energy[place, i, j] + weight * (early[i] * early[j] + late[i] * late[j])
                )
                value += (1 + (i != j)) * watch.S[lag, i, j] * integral
    return value


@inlined
def _functional(equations: Equations, history: History, work: Work, watch: Watch) -> float:
    """V = eps' P eps + the integrals over the delays + the estimates' errors weighed by the inverse of Gamma."""
    n, errors = equations.n, watch.envelope[0, STATES + 2 * equations.n :]
    value = _delay_integrals(equations, history, work, watch) if len(watch.lags) else 0.0
    for i in range(n):
        for j in range(n):
            value += watch.P[i, j] * errors[i] * errors[j]
    weights, estimates = watch.inverse_gain, work.state[equations.head :]
    for i in range(len(weights.value)):
        a, b = weights.row[i], weights.column[i]
        value += weights.value[i] * (estimates[a] - watch.truth[a]) * (estimates[b] - watch.truth[b])
    return value


@inlined
def glance(work: Work, watch: Watch, corner: bool) -> None:
    """Note the regressors for the excitation integral, every few samples and at every corner of the input."""
    clock, filled = work.clock[0], watch.filled[0]
    elapsed = clock.time - clock.last_glance
    if corner or elapsed >= 3 * watch.sample_time:
        watch.glances[filled.glances, 0] = elapsed
        for i in range(0, len(work.regressors), LANES):
            store(watch.glances, filled.glances * watch.glances.shape[1] + 1 + i, gather(work.taps, watch.glanced, i))
        filled.glances += 1
        clock.last_glance = clock.time


@inlined
def integrate_moments(equations: Equations, history: History, work: Work, watch: Watch) -> None:
    """Add the last step to the signals' means over each sampling interval."""
    clock, filled, moment = work.clock[0], watch.filled[0], watch.moment
    place, width = slot(history, clock.rows - 1), equations.width
    start = left = history.spans[place, 0]
    while left < clock.time:
        border = (clock.interval + 1) * watch.sample_time
        right = min(border, clock.time)
        weight = 0.5 * (right - left) / watch.sample_time
        for node in (0.5 - _GAUSS, 0.5 + _GAUSS):
            time = left + node * (right - left)
            share, ramp = (time - start) * history.spans[place, 2], time / watch.sample_time - clock.interval
            for i in range(0, width, LANES):
                values = weight * cubics_at(history, place, i, share)
                store(moment, i, load(moment, i) + values)
                store(moment, width + i, load(moment, width + i) + values * ramp)
        if right == border:
            for i in range(0, 2 * width, LANES):
                store(watch.moments, 2 * width * filled.moments + i, load(moment, i))
                store(moment, i, 0.0)
            filled.moments += 1
            clock.interval += 1
        left = right
