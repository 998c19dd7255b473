"""Whether an input formula repeats."""

import math
from fractions import Fraction

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.formula import Node, evaluate

_TIMES = 100 * (np.arange(1, 400) * (math.sqrt(5) - 1) / 2 % 1) ** 3


def _slope(node: Node) -> float | None:
    """The slope of a formula that is a straight line in t."""
    start, end = evaluate(node, [np.array([0.0, 1024.0])])
    slope = (end - start) / 1024
    return slope if slope and np.allclose(evaluate(node, [_TIMES]), start + slope * _TIMES, rtol=1e-9) else None


def _repeats(node: Node, period: float, times: Floats) -> bool:
    now, later = evaluate(node, [times]), evaluate(node, [times + period])
    return bool(np.abs(later - now).max() <= 1e-6 * np.abs(now).max())


def period_of(node: Node) -> float | None:
    """A period of the formula: 0 if it is constant, None if its parts share none or it does not repeat."""
    if not any(part.op == "variable" for part in node.walk()):
        return 0.0
    periods = [
        (1 if part.op == "floor" else 2 * math.pi) / abs(slope)
        for part in node.walk()
        if part.op in ("sin", "cos", "tan", "floor") and (slope := _slope(part.args[0]))
    ]
    if not periods:
        return None
    multiple = 1
    for period in periods:
        ratio = Fraction(period / periods[0]).limit_denominator(10_000)
        if abs(ratio - period / periods[0]) > 1e-12 * ratio or not ratio:
            return None
        multiple = math.lcm(multiple, ratio.numerator)
    common = multiple * periods[0]
    times = np.r_[_TIMES, _TIMES * common / 30, _TIMES * 1e3]
    return common if multiple < 1e7 and _repeats(node, common, times) else None
