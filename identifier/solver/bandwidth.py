"""How fast a formula in t moves, so that the step and the sampling can resolve it."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.formula import Node, evaluate

_SPREAD_COUNT = 1024  # times: enough to meet a formula's steepest parts, and cheap to evaluate
_SHIFT = 1e-6  # times the root of the range of times: the span of a difference, which must grow with their rounding
_LEAST_RANGE = 1e-9  # seconds
_ROUNDING = 1e-14  # of a value: a smaller second difference is no curvature
_HIGHEST_HARMONIC = 8  # that a power is credited with; its higher ones are weak
_NEGLIGIBLE_EXPONENT = -10  # below it an exponential is nil, however steep

# These move as fast as their argument does.
_SHAPING_FUNCTIONS = ("sin", "cos", "tan", "tanh", "atan", "cosh")


def spread(start: float, end: float, count: int = _SPREAD_COUNT) -> Floats:
    """Times that fill a range without falling into step with any periodic signal: multiples of the golden ratio."""
    shares = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return start + (end - start) * shares


class _Motion(NamedTuple):
    """A formula's value, and the magnitudes of its first two derivatives, at some times."""

    value: Floats
    slope: Floats
    curvature: Floats


def _motion(node: Node, times: Floats) -> _Motion:
    """By central differences within the formula's smooth pieces. A derivative that is not finite counts as 0."""
    shift = _SHIFT * max(np.ptp(times), _LEAST_RANGE) ** 0.5
    before = evaluate(node, [times - shift], [times])
    value = evaluate(node, [times], [times])
    after = evaluate(node, [times + shift], [times])
    with np.errstate(all="ignore"):
        slope = np.abs(after - before) / (2 * shift)
        second_difference = np.abs(after - 2 * value + before)
        curvature = np.maximum(second_difference - _ROUNDING * np.abs(value), 0) / shift**2
        return _Motion(value, np.nan_to_num(slope, posinf=0), np.nan_to_num(curvature, posinf=0))


def _own_rate(node: Node, times: Floats) -> float:
    """The frequency that a function makes of its argument's motion; 0 if it makes none."""
    if node.op not in (*_SHAPING_FUNCTIONS, "floor", "exp"):
        return 0.0
    argument = _motion(node.args[0], times)
    if node.op == "exp":  # a bell is as fast as it is narrow
        is_felt = argument.value > _NEGLIGIBLE_EXPONENT
        return max(float(np.sqrt(argument.curvature.max())), float(argument.slope[is_felt].max(initial=0)))
    steepest = float(argument.slope.max())
    return math.tau * steepest if node.op == "floor" else steepest  # a floor has a cycle for each unit


def fastest_rate(node: Node, times: Floats) -> float:
    """An estimate of the highest frequency in a formula of t, in rad/s, from its values around `times`."""
    if not node.args:
        return 0.0
    rates = [fastest_rate(arg, times) for arg in node.args]
    if node.op == "*":
        return sum(rates)
    if node.op == "^" and node.args[1].op == "number":
        harmonic = min(max(abs(node.args[1].value), 1), _HIGHEST_HARMONIC)
        return rates[0] * harmonic
    return max(*rates, _own_rate(node, times))
