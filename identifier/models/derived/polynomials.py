"""Formulas multiplied out, as polynomials whose variables are leaves and whatever cannot be multiplied out."""

from collections.abc import Iterable, Sequence
from functools import reduce

from identifier.expressions import graph
from identifier.expressions.formula import Node

Monomial = frozenset[tuple[Node, int]]  # each factor with its power, which may be negative
Polynomial = dict[Monomial, float]

UNIT: Monomial = frozenset()
MOST_TERMS = 3000
_CANCELLED = 1e-12  # a sum this small beside its parts is rounding
_HIGHEST_POWER = 6  # of a sum that is multiplied out


class TooLarge(Exception):
    """Multiplying out gives more than `MOST_TERMS` terms."""


class Entangled(Exception):
    """`part` holds a parameter that cannot be taken out in front of its signals."""

    def __init__(self, part: Node) -> None:
        self.part = part


def variable(factor: Node, power: int = 1) -> Polynomial:
    """One factor, to a power."""
    return {frozenset({(factor, power)}): 1.0}


def collected(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    """The sum of some terms, without those that cancel."""
    sums: Polynomial = {}
    largest: Polynomial = {}
    for monomial, weight in terms:
        sums[monomial] = sums.get(monomial, 0.0) + weight
        largest[monomial] = max(largest.get(monomial, 0.0), abs(weight))
        if len(sums) > MOST_TERMS:
            raise TooLarge
    return {monomial: weight for monomial, weight in sums.items() if abs(weight) > _CANCELLED * largest[monomial]}


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    """A sum."""
    return collected(term for polynomial in polynomials for term in polynomial.items())


def scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    """A multiple."""
    return {monomial: weight * factor for monomial, weight in polynomial.items()}


def _times(first: Monomial, second: Monomial) -> Monomial:
    powers = dict(first)
    for factor, power in second:
        powers[factor] = powers.get(factor, 0) + power
    return frozenset((factor, power) for factor, power in powers.items() if power)


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    """first * second"""
    if len(first) * len(second) > 20 * MOST_TERMS:
        raise TooLarge
    return collected(
        (_times(left, right), left_weight * right_weight)
        for left, left_weight in first.items()
        for right, right_weight in second.items()
    )


def reciprocal(monomial: Monomial, weight: float) -> Polynomial:
    """1 / (weight * monomial)"""
    return {frozenset((factor, -power) for factor, power in monomial): 1 / weight}


def determinant(rows: Sequence[Sequence[Polynomial]]) -> Polynomial:
    """By Laplace's expansion, a row at a time. Minors are keyed by the columns that they use, so zeros cost nothing."""
    minors: dict[frozenset[int], Polynomial] = {frozenset(): {UNIT: 1.0}}
    for row in rows:
        parts: dict[frozenset[int], list[Polynomial]] = {}
        for used, minor in minors.items():
            for column, entry in enumerate(row):
                if entry and column not in used:
                    sign = (-1) ** sum(other > column for other in used)
                    parts.setdefault(used | {column}, []).append(scaled(product(minor, entry), sign))
        minors = {used: total(each) for used, each in parts.items()}
        if sum(map(len, minors.values())) > 3 * MOST_TERMS:
            raise TooLarge
    return next(iter(minors.values()), {})


def has_signals(node: Node) -> bool:
    """Whether a formula changes with time."""
    return bool(graph.leaves([node], "state", "input", "time"))


def has_parameters(node: Node) -> bool:
    """Whether a formula holds a parameter, other than in a delay."""
    return bool(graph.leaves([node], "parameter"))


def _whole(node: Node, power: int = 1) -> Polynomial | None:
    """A part as one factor; None if it mixes parameters with signals."""
    return None if has_signals(node) and has_parameters(node) else variable(node, power)


def _raised(base: Node, expanded: Polynomial, power: int) -> Polynomial | None:
    if len(expanded) == 1:
        ((monomial, weight),) = expanded.items()
        return {frozenset((factor, own * power) for factor, own in monomial): weight**power}
    if (whole := _whole(base, power)) or not 0 < power <= _HIGHEST_POWER:
        return whole
    return reduce(product, [expanded] * power)


def _expanded(node: Node, args: list[Polynomial]) -> Polynomial | None:
    match node.op:
        case "number":
            return {UNIT: node.value} if node.value else {}
        case "+":
            return total(args)
        case "-":
            return total([args[0], scaled(args[1], -1)])
        case "neg":
            return scaled(args[0], -1)
        case "*":
            return product(*args)
        case "/":
            inverse = _raised(node.args[1], args[1], -1)
            return inverse and product(args[0], inverse)
        case "^" if node.args[1].op == "number" and node.args[1].value.is_integer():
            return _raised(node.args[0], args[0], int(node.args[1].value))
    return _whole(node)


def expand(formula: Node) -> Polynomial:
    """Multiply out, so that each factor holds either parameters or signals. Raises `Entangled` or `TooLarge`.

    >>> x, r = graph.leaf("state"), graph.leaf("parameter")
    >>> expand(graph.multiply(x, graph.subtract(r, x))) == {frozenset({(x, 1), (r, 1)}): 1, frozenset({(x, 2)}): -1}
    True
    """
    found: dict[Node, Polynomial] = {}
    for node in graph.ordered([formula]):
        try:
            polynomial = _expanded(node, [found[arg] for arg in node.args])
        except OverflowError:
            raise TooLarge from None
        if polynomial is None:
            raise Entangled(node)
        found[node] = polynomial
    return found[formula]
