"""Reading the outputs at chosen times, and feeding their errors back."""

import math

from identifier.expressions.instructions import LANES
from identifier.solver.jit import call_routine, inlined
from identifier.solver.kernels.drive import read_instant
from identifier.solver.kernels.dynamics import fill_signals
from identifier.solver.kernels.history import read_signals, read_taps
from identifier.solver.kernels.lanes import load, store
from identifier.solver.kernels.layout import AT_END, NUDGE, Drive, Equations, History, Monitor, Probes, Work


@inlined
def _hold_innovations(work: Work, probes: Probes, sample: int) -> None:
    """Set innovation = weight (measured - output), and its sensitivities, to be held until the next sample.

    A missing sample leaves the last innovation in force.
    """
    row_length = probes.rows.shape[2]
    for output in range(len(work.innovations)):
        measured = probes.measured[sample, output]
        error = measured - probes.outputs[sample, output]
        if math.isnan(measured):
            continue
        weight = probes.weights[sample, output]
        work.innovations[output] = weight * error
        for lane in range(0, row_length, LANES):
            sensitivities = load(probes.rows[sample, output], lane)
            store(work.innovation_rows, output * row_length + lane, -weight * sensitivities)


@inlined
def take_probes(
    equations: Equations, drive: Drive, history: History, work: Work, monitor: Monitor, resolution: float
) -> None:
    """Read the outputs at the requested times up to now. At an edge of the input they take its new value."""
    clock = work.clock[0]
    filled = monitor.filled[0]
    probes = monitor.probes
    instant = work.instants[AT_END]
    while filled.probes < len(probes.times) and probes.times[filled.probes] <= clock.time + resolution:
        sample = filled.probes
        time = probes.times[sample]
        nudge = NUDGE * resolution
        read_instant(drive, time, time + nudge, instant)
        if equations.has_delayed_outputs:
            read_taps(equations, history, work, time, nudge, clock.rows - 1)
        is_within_last_step = time < clock.time - resolution
        if is_within_last_step:
            read_signals(history, clock.rows - 1, time, work.taps)
        else:
            fill_signals(equations, work, work.state, instant, work.taps)
        outputs = probes.outputs[sample]
        call_routine(equations.outputs_routine, work.state, instant, outputs, probes.rows[sample], work.addresses)
        for i in range(probes.states.shape[1]):
            probes.states[sample, i] = work.taps[i]
        if len(probes.measured):
            _hold_innovations(work, probes, sample)
        filled.probes += 1
