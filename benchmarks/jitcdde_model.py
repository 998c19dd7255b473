"""The paper's example with the gradient law, written out by hand for JiTCDDE."""

import tempfile
import warnings
from contextlib import chdir

import numpy as np
import symengine
from jitcdde import jitcdde, t, y

from identifier.arrays import Floats

DELAYS = (0, 1, 1.7, 2.3)
FREQUENCIES = (2.3, 10, 20.2, 35.7, 51.9)
GAIN = 400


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

    regressors = [state(2 + i, delay) for delay in DELAYS for i in range(2)]
    regressors += (
        [cbrt(each) for each in regressors] + [psi(delay) for delay in DELAYS] + [u(delay) for delay in DELAYS]
    )
    names = symengine.symbols([f"regressor_{i}" for i in range(24)])
    error = y(0) + 3 * y(1) - y(2) - 3 * y(3)
    plant = -2 * y(0) - 4 * y(1) - 0.1 * state(0, 1) + 0.2 * state(1, 1) - 2 * names[16] + names[20] - names[23]
    plant += -0.5 * cbrt(state(0, 1.7)) - 0.8 * cbrt(state(1, 1.7))
    observer = sum(y(4 + i) * name for i, name in enumerate(names))
    equations = [y(1), plant, y(3), observer, *(GAIN * name * error for name in names)]
    solver = jitcdde(equations, helpers=list(zip(names, regressors, strict=True)), delays=DELAYS[1:], verbose=False)
    with tempfile.TemporaryDirectory() as elsewhere, chdir(elsewhere):  # its build would read our pyproject.toml
        solver.compile_C(simplify=False, do_cse=False, chunk_size=0)
    return solver


def integrate(solver: jitcdde, duration: float, tolerance: float) -> Floats:
    """The state after `duration` from rest."""
    solver.purge_past()
    solver.constant_past(np.zeros(28))
    solver.set_integration_parameters(
        rtol=tolerance, atol=tolerance / 10, first_step=1e-4, max_step=0.1, min_step=1e-14
    )
    solver.initial_discontinuities_handled = True  # the input starts from zero, so the start is smooth
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return np.array(solver.integrate(duration))
