"""The right-hand side: a compiled routine, and on top of it the gradient law."""

from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import call_routine, inlined
from identifier.solver.kernels.lanes import gather, load, store, total, zeros
from identifier.solver.kernels.layout import GRADIENT, PLANT_SIGNALS, Columns, Equations, Work


@inlined
def first_observer_signal(equations: Equations) -> int:
    """Where `[xhat, phi(xhat), psi(y), u]` starts among the signals."""
    return PLANT_SIGNALS + equations.signal_count


@inlined
def error_signal(equations: Equations) -> int:
    """Where e lies among the signals."""
    return PLANT_SIGNALS + 2 * equations.signal_count


@inlined
def fill_signals(equations: Equations, work: Work, state: Floats, instant: Floats, signals: Floats) -> None:
    """Compute the undelayed signals of a state into `signals`."""
    call_routine(equations.signals_routine, state, instant, signals, signals, work.addresses)


@inlined
def fill_rates(equations: Equations, work: Work, state: Floats, instant: Floats, row: int, all_signals: bool) -> None:
    """Compute the derivative of a state into a row of `work.rates`. The delayed taps must be up to date.

    The undelayed tap gets the signals that the rates need; or `all_signals`, if they are to go into the history.
    """
    routine = equations.whole_routine if all_signals else equations.stage_routine
    call_routine(routine, state, instant, work.taps, work.rates[row], work.addresses)
    if equations.law == GRADIENT:
        _add_gradient_law(equations, work, state, work.rates[row])


@inlined
def _product_rows(matrix: Columns, vector: Floats, first_row: int) -> Any:
    """The group of rows of matrix @ vector that starts at `first_row`."""
    rows = matrix.values.shape[1]
    result = zeros()
    for j in range(len(matrix.indices)):
        result = result + vector[matrix.indices[j]] * load(matrix.values, j * rows + first_row)
    return result


@inlined
def _add_gradient_law(equations: Equations, work: Work, state: Floats, rates: Floats) -> None:
    """Set kappahat' = sign(C T0) Gamma Phi e, and add T0 kappahat . Phi to the observer's rates."""
    law = equations.adaptation
    first_estimate = equations.routine_states
    error = work.taps[error_signal(equations)]
    products = zeros()
    for i in range(0, len(work.regressors), LANES):
        Phi = gather(work.taps, law.regressor_taps, i)
        store(work.regressors, i, Phi)
        store(rates, first_estimate + i, load(law.gain, i) * Phi * error)
        products = products + load(state, first_estimate + i) * Phi
    if len(law.cross_gain.indices):
        for i in range(0, len(work.regressors), LANES):
            diagonal_part = load(rates, first_estimate + i)
            cross_part = _product_rows(law.cross_gain, work.regressors, i) * error
            store(rates, first_estimate + i, diagonal_part + cross_part)
    kappahat_Phi = total(products)
    for i in range(0, equations.routine_states, LANES):
        store(rates, i, load(rates, i) + kappahat_Phi * load(law.T0, i))
