"""The exact response of first-order modes to a sampled signal, at any times."""

import cmath
from typing import Any

from identifier.arrays import Floats
from identifier.solver.jit import inlined, kernel


@inlined
def _weights(pole: complex, span: float) -> tuple[complex, complex, complex]:
    """What the state, a constant input and a ramp each give after `span`."""
    x = pole * span
    if abs(x.real) + abs(x.imag) < 1e-3:  # the closed forms cancel here
        ramp = 0.5 + x * (1 / 6 + x * (1 / 24 + x / 120))
        return 1 + x * (1 + x * ramp), span * (1 + x * ramp), span * span * ramp
    growth = cmath.exp(x)
    return growth, (growth - 1) / pole, (growth - 1 - x) / (pole * pole)


@kernel
def mode_response(
    pole: complex, knots: Floats, values: Floats, slopes: Floats, before: float, times: Floats, out: Any
) -> None:
    """z' = pole z + u at increasing `times`. From knot i on u is a straight line; until the first it is `before`."""
    state, knot = -before / pole, 0
    whole, part = -1.0, -1.0  # the last spans, whose weights serve again when the sampling is even
    across = within = (0j, 0j, 0j)
    for k in range(len(times)):
        while knot + 1 < len(knots) and knots[knot + 1] <= times[k]:
            if abs(knots[knot + 1] - knots[knot] - whole) > 1e-9 * whole or whole < 0:
                whole = knots[knot + 1] - knots[knot]
                across = _weights(pole, whole)
            state = across[0] * state + across[1] * values[knot] + across[2] * slopes[knot]
            knot += 1
        if times[k] <= knots[knot]:
            out[k] = state
            continue
        if abs(times[k] - knots[knot] - part) > 1e-9 * part or part < 0:
            part = times[k] - knots[knot]
            within = _weights(pole, part)
        out[k] = within[0] * state + within[1] * values[knot] + within[2] * slopes[knot]
