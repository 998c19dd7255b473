"""Bounds on the global Lipschitz constant of phi: a sound one from above, and a witnessed one from below."""

import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier.expressions.formula import PRIMITIVES, Node, evaluate
from identifier.expressions.intervals import EVERYTHING, FAR, Interval, point

SECONDS = 10.0
ZERO, ONE = point(0.0), point(1.0)
Enclosure = tuple[Interval, Interval]  # a formula's values and slopes


class LipschitzBounds(NamedTuple):
    """The constant is at least `lower` and at most `upper`, which is infinite when no bound could be found."""

    lower: float
    upper: float
    is_cut_short: bool = False


def _unary(op: str, x: Interval) -> Enclosure:
    match op:
        case "neg":
            return -x, -ONE
        case "sin":
            return x.sin(), x.sin(np.pi / 2)
        case "cos":
            return x.sin(np.pi / 2), -x.sin()
        case "tanh":
            return x.through(np.tanh), _sech2(x)
        case "atan":
            return x.through(np.arctan), (ONE + x**2) ** -1
        case "asinh":
            return x.through(np.arcsinh), (ONE + x**2) ** -0.5
        case "sinh":
            return x.through(np.sinh), abs(x).through(np.cosh)
        case "cosh":
            return abs(x).through(np.cosh), x.through(np.sinh)
        case "exp":
            return x.exp(), x.exp()
        case "log":
            return x.through(np.log), (x**-1) if np.all(x.low >= 0) else EVERYTHING
        case "sqrt":
            return x**0.5, point(0.5) * x**-0.5
        case "cbrt":
            return x.through(np.cbrt), point(1 / 3) * abs(x) ** (-2 / 3)
        case "abs":
            return abs(x), ONE.choose(x.low >= 0, -ONE, x.high <= 0)
        case "sign" | "floor" | "heaviside":
            value = x.through(PRIMITIVES[op])
            return value, ZERO.choose(value.low == value.high, EVERYTHING, False)
    return EVERYTHING, EVERYTHING


def _sech2(x: Interval) -> Interval:
    """The slope of tanh, which is at most 4 exp(-2 |x|)."""
    tail = (point(-2.0) * abs(x)).exp()
    return tail * Interval(0.0, 4.0) if tail.power else ONE - x.through(np.tanh) ** 2


def _binary(node: Node, left: Enclosure, right: Enclosure) -> Enclosure:
    (a, da), (b, db) = left, right
    match node.op:
        case "+":
            return a + b, da + db
        case "-":
            return a - b, da - db
        case "*":
            return a * b, da * b + a * db
        case "/":
            return a * b**-1, da * b**-1 - a * db * b**-2
        case "^" if node.args[1].op == "number":
            exponent = node.args[1].value
            return a**exponent, point(exponent) * a ** (exponent - 1) * da
        case "^" if node.args[0].op == "number" and node.args[0].value > 0:
            rate = point(np.log(node.args[0].value))
            return (rate * b).exp(), rate * (rate * b).exp() * db
        case "min" | "max":
            a, b, pick = a.at_power(0.0), b.at_power(0.0), PRIMITIVES[node.op]
            below, above = a.high <= b.low, b.high <= a.low
            slope = da.choose(below, db, above) if node.op == "min" else da.choose(above, db, below)
            return Interval(pick(a.low, b.low), pick(a.high, b.high)), slope
    return EVERYTHING, EVERYTHING


class _Enclosures:
    """Of the parts of one formula. A part that lacks the variable has the same enclosure for every such variable."""

    def __init__(self, formula: Node, deadline: float) -> None:
        self.formula = formula
        self.deadline = deadline
        self.variables: dict[Node, frozenset[int]] = {}
        for node in reversed(list(formula.walk())):
            own = frozenset([int(node.value)] if node.op == "variable" else [])
            self.variables[node] = own.union(*(self.variables[arg] for arg in node.args))
        self._anywhere: dict[Node, Enclosure] = {}

    def _of(self, node: Node, variable: int, cells: Interval) -> Enclosure:
        """A part and its derivative by one variable, which lies in `cells` while the others are anywhere."""
        is_free = variable not in self.variables[node]
        if is_free and node in self._anywhere:
            return self._anywhere[node]
        if node.op == "number":
            return point(node.value), ZERO
        if node.op == "variable":
            return (EVERYTHING, ZERO) if is_free else (cells, ONE)
        if time.monotonic() > self.deadline:
            raise TimeoutError
        args = [self._of(arg, variable, cells) for arg in node.args]
        if len(args) == 2:
            found = _binary(node, *args)
        else:
            value, slope = _unary(node.op, args[0][0])
            found = value, slope * args[0][1]
        if is_free:
            self._anywhere[node] = found
        return found

    def steepest(self, variable: int) -> float:
        """A bound on one partial derivative, over the whole state space."""
        if variable not in self.variables[self.formula]:
            return 0.0
        half = np.geomspace(1e-7, FAR, 4000)
        knots = np.r_[-half[::-1], 0.0, half]
        regions = Interval(knots[:-1], knots[1:]), Interval(1.0, 1.0, 1.0), Interval(-1.0, -1.0, 1.0)
        with np.errstate(all="ignore"):
            slopes = (self._of(self.formula, variable, cells)[1] for cells in regions)
            return max(float(np.max(abs(slope).at_power(0.0).high)) for slope in slopes)


def _witnessed(phi: tuple[Node, ...], n: int) -> float:
    """The largest ratio |phi(a) - phi(b)| / |a - b| among pairs of points at many scales."""
    random, count = np.random.default_rng(0), 3000
    sizes = 10 ** random.uniform(-6, 3, count)
    centres = random.standard_normal((n, count)) * sizes
    directions = random.standard_normal((n, count))
    directions[:, : count // 2] *= np.arange(n)[:, None] == random.integers(n, size=count // 2)
    shifts = directions * sizes * 10 ** random.uniform(-3, 0, count)
    a, b = (np.array([evaluate(node, centres + sign * shifts) for node in phi]) for sign in (1, -1))
    with np.errstate(all="ignore"):
        rise = np.linalg.norm(a - b, axis=0) - 1e-14 * np.linalg.norm(a, axis=0)
        ratios = rise / np.linalg.norm(2 * shifts, axis=0)
    return float(ratios[np.isfinite(ratios)].max(initial=0.0))


@lru_cache(maxsize=64)
def lipschitz_bounds(phi: tuple[Node, ...], n: int, seconds: float = SECONDS) -> LipschitzBounds:
    """The upper bound is the norm of the matrix of bounds on the Jacobian's entries; infinite after `seconds`.

    >>> from identifier.expressions.formula import parse
    >>> lipschitz_bounds((parse("tanh(2*x1)", ("x1",)),), 1).upper
    2.0
    """
    if not phi:
        return LipschitzBounds(0.0, 0.0)
    deadline = time.monotonic() + seconds
    try:
        entries = np.array([list(map(_Enclosures(node, deadline).steepest, range(n))) for node in phi])
    except TimeoutError:
        return LipschitzBounds(_witnessed(phi, n), np.inf, is_cut_short=True)
    upper = float(np.linalg.norm(entries, 2)) if (entries < 1e100).all() else np.inf
    return LipschitzBounds(_witnessed(phi, n), upper)
