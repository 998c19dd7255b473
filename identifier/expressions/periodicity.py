"""Whether an input formula repeats."""

import math
from fractions import Fraction

import numpy as np

from identifier.expressions.formula import Node, evaluate

# Times at which formulas are compared. Multiples of the golden ratio, modulo 1, never fall into step with a period.
# Cubing them crowds the times towards 0, so that fast and slow signals are both seen within the 100 s.
_TIMES = 100 * (np.arange(1, 400) * (math.sqrt(5) - 1) / 2 % 1) ** 3
_TIMES_PER_PERIOD = 30  # the span of `_TIMES` that is stretched over one period, so that they cover about three
_LATE_FACTOR = 1e3  # stretches `_TIMES` to about a day, to catch an input that changes late
_SLOPE_INTERVAL = 1024.0  # seconds; a power of two, so that dividing by it is exact
_LINE_TOLERANCE = 1e-9  # relative; well above the rounding of a straight line's formula
_REPEAT_TOLERANCE = 1e-6  # relative to the peak; it allows for the rounding of a phase at late times
# Two periods have a common multiple if their ratio is a fraction with at most this denominator, to this relative
# tolerance. A larger denominator or tolerance would let irrational ratios pass.
_LARGEST_DENOMINATOR = 10_000
_RATIO_TOLERANCE = 1e-12
_MOST_CYCLES = 1e7  # of one part within the common period; a period this long is of no use to a run
# By how much the argument of each operation grows in one cycle. `floor` is what makes pulses and square waves repeat.
_CYCLE_LENGTHS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": 2 * math.pi, "floor": 1}


def _slope(node: Node) -> float | None:
    """The slope of a formula that is a straight line in t; None for any other formula, and for a constant."""
    start, end = evaluate(node, [np.array([0.0, _SLOPE_INTERVAL])])
    slope = (end - start) / _SLOPE_INTERVAL
    if slope == 0:
        return None
    is_line = np.allclose(evaluate(node, [_TIMES]), start + slope * _TIMES, rtol=_LINE_TOLERANCE)
    return slope if is_line else None


def _periods_of_parts(node: Node) -> list[float]:
    periods = []
    for part in node.walk():
        if part.op not in _CYCLE_LENGTHS:
            continue
        slope = _slope(part.args[0])
        if slope is not None:
            periods.append(_CYCLE_LENGTHS[part.op] / abs(slope))
    return periods


def _common_period(periods: list[float]) -> float | None:
    """The least common multiple of some periods; None if they have none."""
    cycles = 1  # of the first period
    for period in periods:
        ratio = period / periods[0]
        fraction = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        if fraction == 0 or abs(fraction - ratio) > _RATIO_TOLERANCE * fraction:
            return None
        cycles = math.lcm(cycles, fraction.numerator)
    return cycles * periods[0] if cycles < _MOST_CYCLES else None


def _repeats(node: Node, period: float) -> bool:
    """Whether f(t + period) = f(t) at early times, throughout a few periods, and at late times."""
    times = np.r_[_TIMES, _TIMES * period / _TIMES_PER_PERIOD, _TIMES * _LATE_FACTOR]
    values = evaluate(node, [times])
    a_period_later = evaluate(node, [times + period])
    mismatch = np.abs(a_period_later - values).max()
    return bool(mismatch <= _REPEAT_TOLERANCE * np.abs(values).max())


def period_of(node: Node) -> float | None:
    """A period of the formula: 0 if it is constant, None if its parts share none or it does not repeat."""
    if not any(part.op == "variable" for part in node.walk()):
        return 0.0
    periods = _periods_of_parts(node)
    if not periods:
        return None
    common = _common_period(periods)
    if common is None or not _repeats(node, common):
        return None
    return common
