"""The exact response of a first-order mode to a sampled signal, at any times.

Over a span h in which u is a straight line, z' = pole z + u has the solution

    z(h) = exp(x) z(0) + (exp(x) - 1) / pole u(0) + (exp(x) - 1 - x) / pole^2 u',        x = pole h
"""

import cmath
from typing import Any, NamedTuple

from identifier.arrays import Floats
from identifier.solver.jit import inlined, kernel

_SERIES_LIMIT = 1e-3  # of |x|: below it the closed forms cancel, and four terms of the series are exact to rounding
_SAME_SPAN = 1e-9  # relative: evenly spaced times differ by less than this, from rounding alone
_NO_SPAN = -1.0


class _Weights(NamedTuple):
    """What z(0), u(0) and u' are multiplied by in z(h)."""

    state: complex
    value: complex
    slope: complex


@inlined
def _weights(pole: complex, span: float) -> _Weights:
    x = pole * span
    if abs(x.real) + abs(x.imag) < _SERIES_LIMIT:
        ramp = 0.5 + x * (1 / 6 + x * (1 / 24 + x / 120))  # (exp(x) - 1 - x) / x^2
        return _Weights(1 + x * (1 + x * ramp), span * (1 + x * ramp), span * span * ramp)
    growth = cmath.exp(x)
    return _Weights(growth, (growth - 1) / pole, (growth - 1 - x) / (pole * pole))


@kernel
def mode_response(
    pole: complex, knots: Floats, values: Floats, slopes: Floats, before: float, times: Floats, out: Any
) -> None:
    """Write to `out` the solution of z' = pole z + u at increasing `times`.

    From knot i on, u = values[i] + slopes[i] (t - knots[i]). Until the first knot, u = `before` and z is at rest.
    """
    state = -before / pole
    knot = 0
    # The last spans from knot to knot and from a knot to a time. Their weights serve again when the sampling is even.
    whole_span = _NO_SPAN
    part_span = _NO_SPAN
    whole = _Weights(0j, 0j, 0j)
    part = _Weights(0j, 0j, 0j)
    for k in range(len(times)):
        while knot + 1 < len(knots) and knots[knot + 1] <= times[k]:
            span = knots[knot + 1] - knots[knot]
            if abs(span - whole_span) > _SAME_SPAN * whole_span or whole_span < 0:
                whole_span = span
                whole = _weights(pole, span)
            state = whole.state * state + whole.value * values[knot] + whole.slope * slopes[knot]
            knot += 1
        if times[k] <= knots[knot]:
            out[k] = state
            continue
        span = times[k] - knots[knot]
        if abs(span - part_span) > _SAME_SPAN * part_span or part_span < 0:
            part_span = span
            part = _weights(pole, span)
        out[k] = part.state * state + part.value * values[knot] + part.slope * slopes[knot]
