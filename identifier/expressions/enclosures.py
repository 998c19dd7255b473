"""The rules of differentiation in interval arithmetic: bounds on an operation's value and slope, from its arguments'.

An exponential overflows long before the cells end, and the chain rule then multiplies a tiny factor by an unbounded
one: the slope of 1 / (1 + exp(x)) comes out unbounded. So a part that holds an exponential also carries its growth
rate f' / f, which stays small, and the slope is found from that where the chain rule is about to fail.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from identifier.expressions.formula import PRIMITIVES, Node
from identifier.expressions.intervals import EVERYTHING, ONE, ZERO, Interval, at_common_power, hull, point, where

_NEAR_OVERFLOW = 1e100  # the cube of a slope this large is about the largest float
_ZERO_TO_ONE = Interval(0.0, 1.0)
_ANY_SIGN = Interval(-1.0, 1.0)


class Enclosure(NamedTuple):
    """Bounds on a formula f and on its derivative f' by one variable, for each cell. A jump has an unbounded slope."""

    value: Interval
    slope: Interval
    growth: Interval | None = None  # f' / f, if the formula holds an exponential

    def growth_rate(self) -> Interval:
        """f' / f of any formula."""
        return self.slope / self.value if self.growth is None else self.growth


_UNKNOWN = Enclosure(EVERYTHING, EVERYTHING)


def _slope_of_tanh(x: Interval) -> Interval:
    """1 / cosh(x)^2, which is at most 4 exp(-2 |x|)."""
    if x.power >= 1:
        decay = (point(-2.0) * abs(x)).exp()
        if decay.power < 0:
            return decay * Interval(0.0, 4.0)
    return x.cosh() ** -2


def _function(op: str, x: Interval) -> Enclosure:
    """A function of one argument, and its derivative by that argument."""
    match op:
        case "neg":
            return Enclosure(-x, point(-1.0))
        case "sin":
            return Enclosure(x.sin(), x.cos())
        case "cos":
            return Enclosure(x.cos(), -x.sin())
        case "tanh":
            return Enclosure(x.tanh(), _slope_of_tanh(x))
        case "atan":
            return Enclosure(x.through(np.arctan), (ONE + x**2).reciprocal())
        case "asinh":
            return Enclosure(x.through(np.arcsinh), (ONE + x**2) ** Fraction(-1, 2))
        case "sinh":
            return Enclosure(x.sinh(), x.cosh())
        case "cosh":
            return Enclosure(x.cosh(), x.sinh())
        case "exp":
            value = x.exp()
            return Enclosure(value, value)
        case "log":
            return Enclosure(x.log(), x.reciprocal() if np.all(x.low >= 0) else EVERYTHING)
        case "sqrt":
            return Enclosure(x ** Fraction(1, 2), point(0.5) * x ** Fraction(-1, 2))
        case "cbrt":
            return Enclosure(x.through(np.cbrt), abs(x) ** Fraction(-2, 3) / point(3.0))
        case "abs":
            unless_positive = where(x.high <= 0, point(-1.0), _ANY_SIGN)
            return Enclosure(abs(x), where(x.low >= 0, ONE, unless_positive))
        case "sign" | "floor" | "heaviside":  # these never fall, and have no rounding error
            low = PRIMITIVES[op](x.plain().low)
            high = PRIMITIVES[op](x.plain().high)
            return Enclosure(Interval(low, high), where(low == high, ZERO, EVERYTHING))
    return _UNKNOWN


def _of_chosen(op: str, a: Interval, b: Interval, *, of_a: Interval, of_b: Interval, of_either: Interval) -> Interval:
    """A quantity of whichever argument `min` or `max` chooses; `of_either` on a cell where the choice may change."""
    lead_of_a = a - b if op == "max" else b - a
    unless_a = where(lead_of_a.high <= 0, of_b, of_either)
    return where(lead_of_a.low >= 0, of_a, unless_a)


def _extremum(op: str, a: Interval, b: Interval) -> Interval:
    """min(a, b) or max(a, b). It keeps a power of r only if it certainly grows or falls like that power."""
    choose = PRIMITIVES[op]

    def by_ends(first: Interval, second: Interval) -> Interval:
        return Interval(choose(first.low, second.low), choose(first.high, second.high), first.power)

    if a.power == 0 and b.power == 0:
        return by_ends(a, b)
    with_power = by_ends(*at_common_power(a, b))
    excludes_zero = (with_power.low > 0) | (with_power.high < 0)
    either = where(excludes_zero, with_power, by_ends(a.plain(), b.plain()))
    return _of_chosen(op, a, b, of_a=a, of_b=b, of_either=either)


def _has_constant_exponent(node: Node) -> bool:
    return node.op == "^" and node.args[1].op == "number"


def _has_constant_base(node: Node) -> bool:
    return node.op == "^" and node.args[0].op == "number" and node.args[0].value > 0


def _chain_rule(node: Node, args: list[Enclosure]) -> Enclosure:
    """An operation on a, or on a and b, whose slopes are da and db."""
    a = args[0].value
    da = args[0].slope
    if len(args) == 1:
        outer = _function(node.op, a)
        return Enclosure(outer.value, outer.slope * da)
    b = args[1].value
    db = args[1].slope
    match node.op:
        case "+":
            return Enclosure(a + b, da + db)
        case "-":
            return Enclosure(a - b, da - db)
        case "*":
            return Enclosure(a * b, da * b + a * db)
        case "/":
            inverse = b.reciprocal()
            return Enclosure(a * inverse, da * inverse - a * db * b**-2)
        case "^" if _has_constant_exponent(node):
            exponent = Fraction(node.args[1].value)
            return Enclosure(a**exponent, b * a ** (exponent - 1) * da)
        case "min" | "max":
            slope = _of_chosen(node.op, a, b, of_a=da, of_b=db, of_either=hull(da, db))
            return Enclosure(_extremum(node.op, a, b), slope)
    return _UNKNOWN


def _smaller(first: Interval, second: Interval) -> Interval:
    """Of two bounds on the same quantity, the one that is nearer to zero on each cell."""
    a, b = at_common_power(abs(first), abs(second))
    return where(b.high < a.high, second, first)


def _growth_from_term(term: Enclosure, ratio: Interval, total: Interval) -> Interval:
    """a' / (a + b) for the term a of a sum, which is also (a' / a) / (1 + b / a). `ratio` is b / a."""
    return _smaller(term.slope / total, term.growth_rate() / (ONE + ratio))


def _growth_of_sum(first: Enclosure, second: Enclosure, total: Interval) -> Interval:
    from_first = _growth_from_term(first, second.value / first.value, total)
    from_second = _growth_from_term(second, first.value / second.value, total)
    return from_first + from_second


def _growth(node: Node, args: list[Enclosure], found: Enclosure) -> Interval:
    """f' / f of an operation, without dividing two numbers that may have overflowed."""
    a = args[0]
    b = args[-1]
    match node.op:
        case "exp":
            return a.slope
        case "cosh":
            return a.slope * a.value.tanh()
        case "sinh":
            return a.slope / a.value.tanh()
        case "neg" | "abs":
            return a.growth_rate()
        case "+":
            return _growth_of_sum(a, b, found.value)
        case "-":
            return _growth_of_sum(a, Enclosure(-b.value, -b.slope, b.growth), found.value)
        case "*":
            return a.growth_rate() + b.growth_rate()
        case "/":
            return a.growth_rate() - b.growth_rate()
        case "^" if _has_constant_exponent(node):
            return b.value * a.growth_rate()
        case "sqrt":
            return a.growth_rate() / point(2.0)
        case "cbrt":
            return a.growth_rate() / point(3.0)
        case "min" | "max":
            of_a = a.growth_rate()
            of_b = b.growth_rate()
            return _of_chosen(node.op, a.value, b.value, of_a=of_a, of_b=of_b, of_either=hull(of_a, of_b))
    return found.growth_rate()


def _slope_by_logarithm(op: str, x: Interval) -> Interval:
    """x f'(x), which stays small for a function that levels off as x grows."""
    of_atan = (x + x.reciprocal()).reciprocal()  # x / (1 + x^2)
    match op:
        case "atan":
            return of_atan
        case "tanh":  # cosh(x)^2 is at least 1 + x^2
            return _ZERO_TO_ONE * of_atan
        case "exp":  # exp(|x|) is at least 1 + x^2
            return where(x.high <= 0, _ZERO_TO_ONE * of_atan, EVERYTHING)
    return _ANY_SIGN  # of asinh


def _with_growth(node: Node, args: list[Enclosure], found: Enclosure) -> Enclosure:
    """The enclosure with its growth rate, and with a slope from growth rates on the cells that are near overflow."""
    growth = _growth(node, args, found)
    steepest_argument = np.maximum(args[0].slope.magnitude, args[-1].slope.magnitude)
    is_near_overflow = steepest_argument > _NEAR_OVERFLOW
    if not np.any(is_near_overflow):
        return Enclosure(found.value, found.slope, growth)
    if node.op in ("atan", "tanh", "exp", "asinh"):
        from_growth = _slope_by_logarithm(node.op, args[0].value) * args[0].growth_rate()
    else:
        from_growth = found.value * growth
    slope = where(is_near_overflow, _smaller(found.slope, from_growth), found.slope)
    return Enclosure(found.value, slope, growth)


def enclose(node: Node, args: list[Enclosure]) -> Enclosure:
    """The enclosure of an operation, from those of its arguments. It is unbounded for one that has no rule here."""
    if _has_constant_base(node):  # c^x = exp(log(c) x)
        logarithm = Enclosure(args[0].value.log(), ZERO)
        return enclose(Node("exp"), [enclose(Node("*"), [logarithm, args[1]])])
    found = _chain_rule(node, args)
    holds_exponential = node.op in ("exp", "sinh", "cosh") or any(arg.growth is not None for arg in args)
    return _with_growth(node, args, found) if holds_exponential else found
