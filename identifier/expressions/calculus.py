"""Derivatives of formulas, by the chain rule from the leaves up."""

from collections.abc import Callable, Sequence

from identifier.expressions.formula import JUMPING, Node
from identifier.expressions.graph import (
    ONE,
    ZERO,
    add,
    apply,
    divide,
    multiply,
    number,
    ordered,
    select,
    subtract,
)

_TINY = number(1e-300)
_PIECEWISE_CONSTANT = JUMPING | {"coin"}


def derivatives(
    roots: Sequence[Node], of_leaf: Callable[[Node], Node], kink_width: Callable[[Node], Node] = lambda _: ZERO
) -> list[Node]:
    """The derivatives of some formulas along one direction, given that of each leaf.

    An operation that jumps has the derivative 0; the stepper accounts for the jump itself. The slope of a root is
    infinite at 0, so it is tapered off within `kink_width(argument)` of there.
    """
    found: dict[Node, Node] = {}
    for node in ordered(roots):
        if not node.args:
            found[node] = ZERO if node.op == "number" else of_leaf(node)
            continue
        changes = [found[arg] for arg in node.args]
        if node.op in _PIECEWISE_CONSTANT or all(change is ZERO for change in changes):
            found[node] = ZERO
        else:
            found[node] = _chain_rule(node, changes, kink_width)
    return [found[root] for root in roots]


def partials(roots: Sequence[Node], by: Node) -> list[Node]:
    """The partial derivatives of some formulas by one leaf.

    >>> from identifier.expressions.graph import leaf
    >>> x = leaf("state")
    >>> partials([apply("sin", x)], x) == [apply("cos", x)]
    True
    """
    return derivatives(roots, lambda node: ONE if node is by else ZERO)


def _chain_rule(node: Node, changes: list[Node], kink_width: Callable[[Node], Node]) -> Node:
    first = node.args[0]
    last = node.args[-1]
    match node.op:
        case "+" | "-" | "neg":
            return apply(node.op, *changes)
        case "*":
            return add(multiply(changes[0], last), multiply(first, changes[1]))
        case "/":
            return multiply(subtract(changes[0], multiply(node, changes[1])), divide(ONE, last))
        case "min":
            return select(subtract(last, first), *changes)
        case "max":
            return select(subtract(first, last), *changes)
        case "select":
            return select(first, *changes[1:])
        case "^" | "power":
            by_base = multiply(_slope_of_power(node, kink_width), changes[0])
            logarithm = apply("log", apply("max", apply("abs", first), _TINY))
            return add(by_base, multiply(multiply(node, logarithm), changes[1]))
        case "sqrt" | "cbrt":
            exponent = number(1 / 2 if node.op == "sqrt" else 1 / 3)
            slope = divide(apply("abs", node), _distance_from_kink(first, kink_width(first)))
            return multiply(multiply(exponent, slope), changes[0])
    return multiply(_slope(node), changes[0])


def _distance_from_kink(argument: Node, width: Node) -> Node:
    return apply("max", apply("abs", argument), add(apply("abs", width), _TINY))


def _slope_of_power(node: Node, kink_width: Callable[[Node], Node]) -> Node:
    """b a^(b - 1), which is b a^b / a unless b is a whole number."""
    base, exponent = node.args
    if exponent.op == "number" and exponent.value.is_integer():
        return multiply(exponent, apply("^", base, number(exponent.value - 1)))
    is_root = multiply(exponent, subtract(ONE, exponent))
    distance = _distance_from_kink(base, select(is_root, kink_width(base), ZERO))
    return divide(multiply(exponent, node), select(base, distance, apply("neg", distance)))


def _slope(node: Node) -> Node:
    """The derivative of a smooth function of one argument."""
    (x,) = node.args
    square = multiply(x, x)
    match node.op:
        case "sin":
            return apply("cos", x)
        case "cos":
            return apply("neg", apply("sin", x))
        case "tan":
            return add(ONE, multiply(node, node))
        case "asin" | "acos":
            return divide(number(1 if node.op == "asin" else -1), apply("sqrt", subtract(ONE, square)))
        case "atan":
            return divide(ONE, add(ONE, square))
        case "sinh":
            return apply("cosh", x)
        case "cosh":
            return apply("sinh", x)
        case "tanh":
            return subtract(ONE, multiply(node, node))
        case "asinh":
            return divide(ONE, apply("sqrt", add(ONE, square)))
        case "exp":
            return node
        case "log":
            return divide(ONE, x)
        case "abs":
            return select(x, ONE, number(-1))
    raise ValueError(f"no rule differentiates {node.op}")
