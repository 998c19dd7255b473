"""Reading the outputs at chosen times, and feeding their errors back."""

import math

from identifier.expressions.instructions import LANES
from identifier.solver.jit import call_routine, inlined
from identifier.solver.kernels.drive import read_instant
from identifier.solver.kernels.history import read_signals, read_taps
from identifier.solver.kernels.lanes import load, store
from identifier.solver.kernels.layout import EDGE, Drive, Equations, History, Probes, Watch, Work


@inlined
def _hold_innovations(work: Work, probes: Probes, sample: int) -> None:
    """Each output's error is held until its next sample. A missing sample leaves the last error in force."""
    length = probes.rows.shape[2]
    for output in range(len(work.innovations)):
        error = probes.measured[sample, output] - probes.outputs[sample, output]
        if math.isnan(probes.measured[sample, output]):
            continue
        weight = probes.weights[sample, output]
        work.innovations[output] = weight * error
        for lane in range(0, length, LANES):
            store(work.innovation_rows, output * length + lane, -weight * load(probes.rows[sample, output], lane))


@inlined
def take_probes(equations: Equations, drive: Drive, history: History, work: Work, watch: Watch, gap: float) -> None:
    """Read the outputs at the requested times up to now. At an edge of the input they take its new value."""
    clock = work.clock[0]
    filled = watch.filled[0]
    probes = watch.probes
    instant = work.instants[EDGE]
    while filled.probes < len(probes.times) and probes.times[filled.probes] <= clock.time + gap:
        sample = filled.probes
        time = probes.times[sample]
        read_instant(drive, time, time + 1.5 * gap, instant)
        if equations.outputs_look_back:
            read_taps(equations, history, work, time, 1.5 * gap, clock.rows - 1)
        if time < clock.time - gap:
            read_signals(history, clock.rows - 1, time, work.taps)
        else:
            call_routine(equations.signals_routine, work.state, instant, work.taps, work.taps, work.addresses)
        outputs = probes.outputs[sample]
        call_routine(equations.outputs_routine, work.state, instant, outputs, probes.rows[sample], work.addresses)
        for i in range(probes.states.shape[1]):
            probes.states[sample, i] = work.taps[i]
        if len(probes.measured):
            _hold_innovations(work, probes, sample)
        filled.probes += 1
