"""The Lyapunov-Krasovskii functional of the certificate, along a run.

With eps = x - xhat, and d the errors of the estimates,

    V = eps' P eps + sum_i (the integral of eps' S_i eps over the last tau_i) + d' inv(Gamma) d

One running integral of eps eps' serves all the delays: each takes the difference of two of its values.
"""

import math

from identifier.arrays import Floats
from identifier.solver.jit import inlined
from identifier.solver.kernels.dynamics import first_observer_signal
from identifier.solver.kernels.history import cubic_at, share_of, slot_of
from identifier.solver.kernels.layout import (
    K2,
    K3,
    LATEST,
    PLANT_SIGNALS,
    SPAN_END,
    SPAN_START,
    STATES,
    Equations,
    History,
    Monitor,
    Work,
)

GAUSS_OFFSET = 0.5 / math.sqrt(3)  # of an interval: its two Gauss points lie this far to each side of its middle

# The rows of `Work.rates` that hold eps at the two Gauss points. They are free between steps.
_EARLY_ROW = K2
_LATE_ROW = K3


@inlined
def _errors_at_gauss_points(equations: Equations, history: History, work: Work, row: int, first_share: float) -> float:
    """Compute eps at the Gauss points of a row's part from `first_share` on, and return the weight of each point."""
    slot = slot_of(history, row)
    observer = first_observer_signal(equations)
    for point in range(2):
        side = 2 * point - 1
        share = first_share + (0.5 + side * GAUSS_OFFSET) * (1 - first_share)
        for i in range(equations.n):
            x = cubic_at(history, slot, PLANT_SIGNALS + i, share)
            xhat = cubic_at(history, slot, observer + i, share)
            work.rates[_EARLY_ROW + point, i] = x - xhat
    return 0.5 * (1 - first_share) * (history.spans[slot, SPAN_END] - history.spans[slot, SPAN_START])


@inlined
def _gauss_sum(early: Floats, late: Floats, i: int, j: int) -> float:
    """Entry (i, j) of eps eps', summed over the two Gauss points."""
    return early[i] * early[j] + late[i] * late[j]


@inlined
def _extend_error_integral(equations: Equations, history: History, work: Work, monitor: Monitor) -> None:
    """Bring the running integral of eps eps' up to the newest row. Only its lower triangle is kept."""
    clock = work.clock[0]
    filled = monitor.filled[0]
    integral = monitor.error_integral
    oldest_row = history.cursors[monitor.S_taps[-1]]
    early = work.rates[_EARLY_ROW]
    late = work.rates[_LATE_ROW]
    for row in range(max(filled.error_integral, oldest_row), clock.rows):
        weight = _errors_at_gauss_points(equations, history, work, row, 0.0)
        slot = slot_of(history, row)
        slot_before = slot_of(history, row - 1)
        for i in range(equations.n):
            for j in range(i + 1):
                so_far = integral[slot_before, i, j] if row > oldest_row else 0.0
                integral[slot, i, j] = so_far + weight * _gauss_sum(early, late, i, j)
    filled.error_integral = clock.rows


@inlined
def _delay_terms(equations: Equations, history: History, work: Work, monitor: Monitor) -> float:
    """The sum over the delays of the integral of eps' S eps."""
    clock = work.clock[0]
    integral = monitor.error_integral
    early = work.rates[_EARLY_ROW]
    late = work.rates[_LATE_ROW]
    newest_slot = slot_of(history, clock.rows - 1)
    value = 0.0
    for k in range(len(monitor.S_taps)):
        tap = monitor.S_taps[k]
        row = history.cursors[tap]  # the one in which this delay's window starts
        slot = slot_of(history, row)
        share = share_of(history, slot, clock.time - equations.delays[tap])
        weight = _errors_at_gauss_points(equations, history, work, row, share)
        for i in range(equations.n):
            for j in range(i + 1):
                over_later_rows = integral[newest_slot, i, j] - integral[slot, i, j]
                over_window = over_later_rows + weight * _gauss_sum(early, late, i, j)
                entries = 1 if i == j else 2  # of the symmetric matrix that this one stands for
                value += entries * monitor.S[k, i, j] * over_window
    return value


@inlined
def functional(equations: Equations, history: History, work: Work, monitor: Monitor) -> float:
    """V at the present time. The envelope must be up to date, since it supplies eps."""
    n = equations.n
    eps = monitor.envelope[LATEST, STATES + 2 * n :]
    value = 0.0
    if len(monitor.S_taps):
        _extend_error_integral(equations, history, work, monitor)
        value = _delay_terms(equations, history, work, monitor)
    for i in range(n):
        for j in range(n):
            value += monitor.P[i, j] * eps[i] * eps[j]
    inverse_gain = monitor.inverse_gain
    estimates = work.state[equations.routine_states :]
    for entry in range(len(inverse_gain.value)):
        i = inverse_gain.row[entry]
        j = inverse_gain.column[entry]
        value += inverse_gain.value[entry] * (estimates[i] - monitor.truth[i]) * (estimates[j] - monitor.truth[j])
    return value
