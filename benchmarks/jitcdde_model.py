"""The paper's example with the gradient law, written out by hand for JiTCDDE."""

import tempfile
import warnings
from contextlib import chdir

import numpy as np
import symengine
from jitcdde import jitcdde, t, y

from identifier.arrays import Floats

# The paper's own values.
DELAYS = (0, 1, 1.7, 2.3)
FREQUENCIES = (2.3, 10, 20.2, 35.7, 51.9)
GAIN = 400
FIRST_ESTIMATE = 4  # in the state, after x and xhat
UNKNOWNS = 24


def build() -> jitcdde:
    """Compile the 28 equations: x, xhat, and the 24 estimates in Delay Lab's order. The input has no pulse."""
    cbrt, fabs, fmax = map(symengine.Function, ("cbrt", "fabs", "fmax"))

    def state(index: int, delay: float) -> symengine.Expr:
        return y(index, t - delay) if delay else y(index)

    def psi(delay: float) -> symengine.Expr:
        output = state(0, delay) + 3 * state(1, delay)
        return output * fabs(output)

    def u(delay: float) -> symengine.Expr:
        return sum(symengine.sin(omega * fmax(t - delay, 0)) for omega in FREQUENCIES)

    x1, x2, xhat1, xhat2 = map(y, range(FIRST_ESTIMATE))
    of_states = [state(2 + i, delay) for delay in DELAYS for i in range(2)]
    regressors = [*of_states, *map(cbrt, of_states), *map(psi, DELAYS), *map(u, DELAYS)]
    names = symengine.symbols([f"regressor_{i}" for i in range(UNKNOWNS)])  # so that each is computed once
    shared = dict(zip(regressors, names, strict=True))

    plant = -2 * x1 - 4 * x2 - 0.1 * state(0, 1) + 0.2 * state(1, 1)
    plant += -0.5 * cbrt(state(0, 1.7)) - 0.8 * cbrt(state(1, 1.7))
    plant += -2 * shared[psi(0)] + shared[u(0)] - shared[u(2.3)]
    observer = sum(y(FIRST_ESTIMATE + i) * name for i, name in enumerate(names))
    error = x1 + 3 * x2 - xhat1 - 3 * xhat2
    equations = [x2, plant, xhat2, observer, *(GAIN * name * error for name in names)]
    solver = jitcdde(equations, helpers=list(zip(names, regressors, strict=True)), delays=DELAYS[1:], verbose=False)
    with tempfile.TemporaryDirectory() as elsewhere, chdir(elsewhere):  # its build would read our pyproject.toml
        solver.compile_C(simplify=False, do_cse=False, chunk_size=0)
    return solver


def integrate(solver: jitcdde, duration: float, tolerance: float) -> Floats:
    """The estimates after `duration` from rest."""
    solver.purge_past()
    solver.constant_past(np.zeros(FIRST_ESTIMATE + UNKNOWNS))
    solver.set_integration_parameters(
        rtol=tolerance, atol=tolerance / 10, first_step=1e-4, max_step=0.1, min_step=1e-14
    )
    solver.initial_discontinuities_handled = True  # the input starts from zero, so the start is smooth
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return np.array(solver.integrate(duration))[FIRST_ESTIMATE:]
