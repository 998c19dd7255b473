"""The equations of the plant, the observers and the gradient law."""

from typing import Any

from identifier.arrays import Floats
from identifier.solver.jit import call_formulas, inlined
from identifier.solver.kernels.lanes import LANES, gather, load, store, total, zeros
from identifier.solver.kernels.layout import GRADIENT, NO_LAW, Columns, Equations, Work


@inlined
def fill_signals(equations: Equations, state: Floats, u: float, added: float, whole: bool, signals: Floats) -> None:
    """The undelayed signals of a state, where the measured y is C x + `added`; `whole` if they go to the history."""
    signals[0] = added
    call_formulas(equations.all_signals if whole else equations.stage_signals, state, 0, signals, 0)
    signals[equations.signals] = u
    if equations.law != NO_LAW:
        signals[2 * equations.signals] = u


@inlined
def combine(matrix: Columns, taps: Floats, row: int) -> Any:
    """The group of rows of matrix @ taps that starts at `row`."""
    result = zeros()
    for j in range(len(matrix.places)):
        result = result + taps[matrix.places[j]] * load(matrix.values, j * matrix.values.shape[1] + row)
    return result


@inlined
def fill_rates(equations: Equations, work: Work, stage: int) -> None:
    """The derivative of the trial state, from taps that are up to date."""
    at = stage * len(work.state)
    explained = _adapt(equations, work, at) if equations.law == GRADIENT else 0.0
    for i in range(0, len(work.forcing), LANES):
        known = load(work.forcing, i) + combine(equations.instant, work.taps, i)
        store(work.rates, at + i, known + explained * load(equations.channel, i))


@inlined
def _adapt(equations: Equations, work: Work, at: int) -> float:
    """Write kappahat' = sign(C T0) Gamma Phi e into the rates that start at `at`, and return kappahat . Phi."""
    head, error, explained = len(work.forcing), work.taps[2 * equations.signals + 1], zeros()
    for i in range(0, len(work.regressors), LANES):
        Phi = gather(work.taps, equations.regressors, i)
        store(work.regressors, i, Phi)
        store(work.rates, at + head + i, load(equations.gain, i) * Phi * error)
        explained = explained + load(work.trial, head + i) * Phi
    if len(equations.cross_gain.places):
        for i in range(0, len(work.regressors), LANES):
            change = combine(equations.cross_gain, work.regressors, i) * error
            store(work.rates, at + head + i, load(work.rates, at + head + i) + change)
    return total(explained)
