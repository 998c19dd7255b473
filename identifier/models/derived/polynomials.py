"""Formulas multiplied out, as polynomials whose variables are leaves and whatever cannot be multiplied out."""

from collections.abc import Iterable, Sequence
from functools import reduce

from identifier.expressions import graph
from identifier.expressions.formula import Node

Monomial = frozenset[tuple[Node, int]]  # each factor with its power, which may be negative
Polynomial = dict[Monomial, float]  # the weight of each monomial

UNIT: Monomial = frozenset()  # the monomial 1
# These limits bound the work that a user's formula can ask for. Raising them covers larger models, more slowly.
MOST_TERMS = 3000  # of one polynomial
_MOST_PRODUCTS = 20 * MOST_TERMS  # of two terms, in one product of polynomials; many of them merge
_MOST_TERMS_IN_MINORS = 3 * MOST_TERMS  # in all the minors that a determinant keeps at once
_HIGHEST_POWER = 6  # of a sum that is multiplied out
_CANCELLED = 1e-12  # a sum this small, relative to its largest part, is zero but for rounding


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
    if len(first) * len(second) > _MOST_PRODUCTS:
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
    """The determinant of a square matrix, by Laplace's expansion, a row at a time.

    The minors of the rows so far are keyed by the columns that they use, so that entries of zero cost nothing.
    """
    minors: dict[frozenset[int], Polynomial] = {frozenset(): {UNIT: 1.0}}
    for row in rows:
        summands: dict[frozenset[int], list[Polynomial]] = {}  # of each minor that includes this row
        for used, minor in minors.items():
            for column, entry in enumerate(row):
                if not entry or column in used:
                    continue
                inversions = len([other for other in used if other > column])
                summand = scaled(product(minor, entry), (-1) ** inversions)
                summands.setdefault(used | {column}, []).append(summand)
        minors = {used: total(each) for used, each in summands.items()}
        if sum(map(len, minors.values())) > _MOST_TERMS_IN_MINORS:
            raise TooLarge
    all_columns = frozenset(range(len(rows)))
    return minors.get(all_columns, {})


def has_signals(node: Node) -> bool:
    """Whether a formula changes with time."""
    return bool(graph.leaves([node], "state", "input", "time"))


def has_parameters(node: Node) -> bool:
    """Whether a formula holds a parameter, other than in a delay."""
    return bool(graph.leaves([node], "parameter"))


def _as_one_factor(node: Node, power: int = 1) -> Polynomial | None:
    """A part as one factor; None if it mixes parameters with signals."""
    if has_signals(node) and has_parameters(node):
        return None
    return variable(node, power)


def _raised(base: Node, expanded: Polynomial, power: int) -> Polynomial | None:
    """base^power, where `expanded` is the base multiplied out; None if parameters and signals cannot be parted.

    A power of a sum is multiplied out only if the sum mixes the two.
    """
    if len(expanded) == 1:
        monomial, weight = next(iter(expanded.items()))
        raised = frozenset((factor, own_power * power) for factor, own_power in monomial)
        return {raised: weight**power}
    as_one_factor = _as_one_factor(base, power)
    if as_one_factor is not None:
        return as_one_factor
    if 0 < power <= _HIGHEST_POWER:
        return reduce(product, [expanded] * power)
    return None


def _expanded(node: Node, args: list[Polynomial]) -> Polynomial | None:
    """One part multiplied out, given its arguments multiplied out; None if parameters and signals cannot be parted."""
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
            return None if inverse is None else product(args[0], inverse)
        case "^" if node.args[1].op == "number" and node.args[1].value.is_integer():
            return _raised(node.args[0], args[0], int(node.args[1].value))
    return _as_one_factor(node)


def expand(formula: Node) -> Polynomial:
    """Multiply out, so that each factor holds either parameters or signals. Raises `Entangled` or `TooLarge`.

    >>> x = graph.leaf("state")
    >>> r = graph.leaf("parameter")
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
