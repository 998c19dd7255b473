"""What is recorded after each step. Nothing here changes the integration.

The curves are thinned: the *envelope* gathers each channel's latest, least and greatest value until the next point is
due, so that peaks between points are kept.
"""

import math

from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined, kernel
from identifier.solver.kernels.drive import read_instant
from identifier.solver.kernels.dynamics import error_signal, fill_signals, first_observer_signal
from identifier.solver.kernels.functional import GAUSS_OFFSET, functional
from identifier.solver.kernels.history import cubics_at, read_taps, slot_of
from identifier.solver.kernels.lanes import gather, greater, lesser, load, store, total, zeros
from identifier.solver.kernels.layout import (
    AT_END,
    DURATION,
    ERROR,
    FIRST_REGRESSOR,
    GRADIENT,
    GREATEST,
    INVERSE_LENGTH,
    LATEST,
    LEAST,
    MEASURED_Y,
    MOMENTS,
    NO_LAW,
    PLAIN_MEAN,
    PLANT_SIGNALS,
    RAMPED_MEAN,
    SIDES,
    SPAN_START,
    START_NODE,
    STATES,
    TIME,
    Y_ESTIMATE,
    Drive,
    Equations,
    History,
    Monitor,
    U,
    V,
    Work,
    Y,
)

_REGRESSOR_STRIDE = 3  # sample times between samples of the regressors; a mean of Phi Phi' needs no finer grid


@inlined
def _note_signals(equations: Equations, work: Work, monitor: Monitor, time: float) -> None:
    """Put the present signals into the envelope. A plant alone counts as its own observer."""
    n = equations.n
    signals = work.taps
    latest = monitor.envelope[LATEST]
    observer = PLANT_SIGNALS if equations.law == NO_LAW else first_observer_signal(equations)
    error = signals[error_signal(equations)] if equations.law == GRADIENT else 0.0
    u = signals[observer + equations.signal_count - 1]
    y = signals[MEASURED_Y]
    latest[TIME] = time
    latest[U] = u
    latest[Y] = y
    latest[Y_ESTIMATE] = y - error
    latest[ERROR] = error
    for i in range(n):
        x = signals[PLANT_SIGNALS + i]
        xhat = signals[observer + i]
        latest[STATES + i] = x
        latest[STATES + n + i] = xhat
        latest[STATES + 2 * n + i] = x - xhat


@inlined
def _note_estimates(equations: Equations, work: Work, monitor: Monitor, time: float) -> None:
    """Put the gradient law's estimates into the envelope, and note the time if any is out of tolerance."""
    latest = monitor.envelope[LATEST]
    first_channel = len(latest) - len(work.regressors)
    over_tolerance = zeros()
    for i in range(0, len(work.regressors), LANES):
        estimates = load(work.state, equations.routine_states + i)
        store(latest, first_channel + i, estimates)
        errors = estimates - load(monitor.truth, i)
        over_tolerance = over_tolerance + greater(errors * errors - monitor.tolerance**2, 0.0)
    if total(over_tolerance) > 0:
        work.clock[0].unsettled = time


@inlined
def _update_envelope(equations: Equations, work: Work, monitor: Monitor, time: float) -> None:
    """Widen the envelope to hold the present values."""
    _note_signals(equations, work, monitor, time)
    _note_estimates(equations, work, monitor, time)
    envelope = monitor.envelope
    channels = envelope.shape[1]
    for i in range(0, channels, LANES):
        latest = load(envelope, LATEST * channels + i)
        least = load(envelope, LEAST * channels + i)
        store(envelope, LEAST * channels + i, lesser(latest, least))
        greatest = load(envelope, GREATEST * channels + i)
        store(envelope, GREATEST * channels + i, greater(latest, greatest))


@inlined
def _emit_point(equations: Equations, history: History, work: Work, monitor: Monitor) -> None:
    """Add the envelope to the curves, and start it again. Points grow apart with time, so their number barely grows."""
    clock = work.clock[0]
    filled = monitor.filled[0]
    envelope = monitor.envelope
    value = functional(equations, history, work, monitor) if len(monitor.P) else math.nan
    for side in range(SIDES):
        envelope[side, V] = value
        for i in range(envelope.shape[1]):
            monitor.points[filled.points, side, i] = envelope[side, i]
            envelope[side, i] = envelope[LATEST, i]
    filled.points += 1
    clock.next_point = clock.time + max(monitor.point_spacing, monitor.point_growth * clock.time)


@kernel
def emit_first_point(
    equations: Equations, drive: Drive, history: History, work: Work, monitor: Monitor, inside: float
) -> None:
    """Add the point at t = 0 to the curves, with the input on the smooth piece that holds the time `inside`."""
    instant = work.instants[AT_END]
    read_taps(equations, history, work, 0.0, 0.0, work.clock[0].rows - 1)
    read_instant(drive, 0.0, inside, instant)
    fill_signals(equations, work, work.state, instant, work.taps)
    for i in range(equations.width):
        work.nodes[START_NODE, i] = work.taps[i]
    for i in range(monitor.envelope.shape[1]):
        monitor.envelope[LEAST, i] = math.inf
        monitor.envelope[GREATEST, i] = -math.inf
    _update_envelope(equations, work, monitor, 0.0)
    _emit_point(equations, history, work, monitor)


@inlined
def _sample_regressors(work: Work, monitor: Monitor, is_at_break: bool) -> None:
    """Record the regressors for the excitation integral, every few sample times and at every break."""
    clock = work.clock[0]
    filled = monitor.filled[0]
    elapsed = clock.time - clock.last_regressor_sample
    if is_at_break or elapsed >= _REGRESSOR_STRIDE * monitor.sample_time:
        sample = monitor.regressor_samples[filled.regressor_samples]
        sample[DURATION] = elapsed
        for i in range(0, len(work.regressors), LANES):
            store(sample, FIRST_REGRESSOR + i, gather(work.taps, monitor.regressor_taps, i))
        filled.regressor_samples += 1
        clock.last_regressor_sample = clock.time


@inlined
def _close_interval(equations: Equations, work: Work, monitor: Monitor) -> None:
    """Move the open sampling interval's moments to the buffer, and open the next interval."""
    filled = monitor.filled[0]
    size = MOMENTS * equations.width
    for i in range(0, size, LANES):
        store(monitor.moments, size * filled.moments + i, load(monitor.moment, i))
        store(monitor.moment, i, 0.0)
    filled.moments += 1
    work.clock[0].interval += 1


@inlined
def _integrate_moments(equations: Equations, history: History, work: Work, monitor: Monitor) -> None:
    """Add the last step to the signals' moments, by Gauss's two-point rule on its part in each sampling interval."""
    clock = work.clock[0]
    moment = monitor.moment
    width = equations.width
    slot = slot_of(history, clock.rows - 1)
    start = history.spans[slot, SPAN_START]
    left = start
    while left < clock.time:
        interval_end = (clock.interval + 1) * monitor.sample_time
        right = min(interval_end, clock.time)
        weight = 0.5 * (right - left) / monitor.sample_time
        for gauss_point in (0.5 - GAUSS_OFFSET, 0.5 + GAUSS_OFFSET):
            time = left + gauss_point * (right - left)
            share = (time - start) * history.spans[slot, INVERSE_LENGTH]
            ramp = time / monitor.sample_time - clock.interval
            for i in range(0, width, LANES):
                values = weight * cubics_at(history, slot, i, share)
                plain = PLAIN_MEAN * width + i
                ramped = RAMPED_MEAN * width + i
                store(moment, plain, load(moment, plain) + values)
                store(moment, ramped, load(moment, ramped) + values * ramp)
        if right == interval_end:
            _close_interval(equations, work, monitor)
        left = right


@inlined
def monitor_step(equations: Equations, history: History, work: Work, monitor: Monitor, is_at_break: bool) -> None:
    """Record whatever the monitor has buffers for, after a step."""
    clock = work.clock[0]
    if len(monitor.regressor_samples):
        _sample_regressors(work, monitor, is_at_break)
    if len(monitor.moments):
        _integrate_moments(equations, history, work, monitor)
    if len(monitor.points):
        _update_envelope(equations, work, monitor, clock.time)
        if clock.time >= min(clock.next_point, monitor.end_time):
            _emit_point(equations, history, work, monitor)
