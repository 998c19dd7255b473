"""The step of an online run: its ceiling, and the limits on the effort that it takes."""

import math

import numpy as np

from identifier import limits
from identifier.adaptive.assembly import Setup
from identifier.arrays import round_down
from identifier.errors import InputError
from identifier.solver.kernels.layout import GRADIENT
from identifier.solver.mesh import RADIANS_PER_STEP, history_rows_allowed
from identifier.solver.sources import fastest_rate, spread


def linear_rate(setup: Setup) -> float:
    """A bound on how fast the linear part of plant and observer moves, in rad/s."""
    model, n, rate = setup.model, setup.model.n, 0.0
    for regime in range(max(len(setup.regimes), 1)):
        coupling = setup.coupling(regime)
        parts = [coupling[:n, :, 1 : 1 + n]]
        if setup.design:
            parts.append(
                coupling[n:, :, 1 + model.signals :][..., :n] - coupling[n:, :, [setup.error_signal]] * model.C
            )
        rate = max(rate, *(float(np.abs(np.linalg.eigvals(np.abs(part).sum(axis=1))).max()) for part in parts))
    return rate


def ringing_rate(setup: Setup) -> float:
    """How fast the input alone makes the gradient law ring, in rad/s: sqrt(|C T0| Phi' Gamma Phi).

    Where Gamma is not diagonal, the other regressors may cancel most of the input's share, and the least is taken.
    """
    if setup.design is None or setup.law != GRADIENT or not setup.design.gain.any():
        return 0.0
    of_input = np.array([unknown.kind == "B" for unknown in setup.design.unknowns], dtype=bool)
    gain = setup.design.gain
    is_diagonal = np.count_nonzero(gain) == len(gain)
    own_gains = np.diag(gain) if is_diagonal else 1 / np.diag(np.linalg.inv(gain))
    return math.sqrt(abs(setup.model.CT0) * own_gains[of_input].sum()) * setup.source.amplitude


def longest_step(setup: Setup, duration: float, fewest: int = 200) -> float:
    """The ceiling of the automatic step.

    Error control sees how the state reacts but not what it was never shown, so the ceiling resolves whatever
    drives it: the input, the histories and the noise.
    """
    starts = [start for start in (setup.past, setup.design and setup.design.start) if start]
    earlier = [node for start in starts for node in start.history or ()] + [*getattr(setup.source, "histories", ())]
    rates = [fastest_rate(node, spread(-setup.delays[-1], 0)) for node in earlier if node and node.args]
    rate = max(setup.source.rate, linear_rate(setup), *rates, 1e-300)
    step = min(RADIANS_PER_STEP / max(rate, ringing_rate(setup) / 8), max(duration / fewest, setup.delays[-1] / 2e4))
    return min(round_down(step), setup.source.longest_step)


def check_effort(setup: Setup, step: float, duration: float, field: str) -> None:
    """Refuse a run that would take too many steps, or too much memory for its history."""
    per_second = 1 / step + setup.source.edge_rate * len(setup.input_delays)
    remedy = (
        "take a longer step" if field == "run.step" else "slow the input, lower the gains or space the noise samples"
    )
    if duration * per_second > limits.STEPS:
        message = f"needs {duration * per_second:.2g} steps, over the limit of {limits.STEPS:.0e}"
        raise InputError("run.duration", f"{message}; shorten the run, or {remedy}")
    most = history_rows_allowed(setup.width)
    if setup.delays[-1] * per_second > 0.9 * most:
        message = f"a delay of {setup.delays[-1]:g} s spans {setup.delays[-1] * per_second:.2g} steps of {step:.2g} s"
        raise InputError(field, f"{message}, over the limit of {0.9 * most:.2g}; shorten the delay, or {remedy}")
