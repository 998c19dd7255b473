"""The right-hand side: a compiled routine, and on top of it the gradient law."""

from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import call_routine, inlined
from identifier.solver.kernels.lanes import gather, load, store, total, zeros
from identifier.solver.kernels.layout import GRADIENT, Columns, Equations, Work


@inlined
def fill_signals(equations: Equations, work: Work, state: Floats, instant: Floats, signals: Floats) -> None:
    """The undelayed signals of a state."""
    call_routine(equations.signals_routine, state, instant, signals, signals, work.addresses)


@inlined
def fill_rates(equations: Equations, work: Work, state: Floats, instant: Floats, whole: bool, stage: int) -> None:
    """The derivative of a state, from delayed taps that are up to date; `whole` if its signals go to the history."""
    routine = equations.whole_routine if whole else equations.stage_routine
    call_routine(routine, state, instant, work.taps, work.rates[stage], work.addresses)
    if equations.law == GRADIENT:
        _adapt(equations, work, state, work.rates[stage])


@inlined
def _combine(matrix: Columns, vector: Floats, row: int) -> Any:
    """The group of rows of matrix @ vector that starts at `row`."""
    result = zeros()
    for j in range(len(matrix.places)):
        result = result + vector[matrix.places[j]] * load(matrix.values, j * matrix.values.shape[1] + row)
    return result


@inlined
def _adapt(equations: Equations, work: Work, state: Floats, rates: Floats) -> None:
    """kappahat' = sign(C T0) Gamma Phi e, and T0 kappahat . Phi added to the observer's rates."""
    law = equations.adaptation
    head = equations.head
    error = work.taps[2 * equations.signals + 1]
    explained = zeros()
    for i in range(0, len(work.regressors), LANES):
        Phi = gather(work.taps, law.regressors, i)
        store(work.regressors, i, Phi)
        store(rates, head + i, load(law.gain, i) * Phi * error)
        explained = explained + load(state, head + i) * Phi
    if len(law.cross_gain.places):
        for i in range(0, len(work.regressors), LANES):
            store(rates, head + i, load(rates, head + i) + _combine(law.cross_gain, work.regressors, i) * error)
    push = total(explained)
    for i in range(0, head, LANES):
        store(rates, i, load(rates, i) + push * load(law.channel, i))
