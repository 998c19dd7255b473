"""Derivatives of formulas, by the chain rule from the leaves up."""

from collections.abc import Callable, Sequence

from identifier.arrays import TINY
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

_TINY = number(TINY)
_PIECEWISE_CONSTANT = JUMPING | {"coin"}
_ROOT_EXPONENTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


def derivatives(
    roots: Sequence[Node], of_leaf: Callable[[Node], Node], kink_width: Callable[[Node], Node] = lambda _: ZERO
) -> list[Node]:
    """The derivatives of some formulas along one direction, given that of each leaf.

    An operation that jumps has the derivative 0; the stepper accounts for the jump itself. The slope of a root is
    infinite at 0, so it is tapered off within `kink_width(argument)` of there.
    """
    found: dict[Node, Node] = {}
    for node in ordered(roots):
        if node.op == "number" or node.op in _PIECEWISE_CONSTANT:
            found[node] = ZERO
        elif not node.args:
            found[node] = of_leaf(node)
        elif all(found[arg] is ZERO for arg in node.args):
            found[node] = ZERO
        else:
            found[node] = _chain_rule(node, [found[arg] for arg in node.args], kink_width)
    return [found[root] for root in roots]


def partials(roots: Sequence[Node], by: Node) -> list[Node]:
    """The partial derivatives of some formulas by one leaf.

    >>> from identifier.expressions.graph import leaf
    >>> x = leaf("state")
    >>> partials([apply("sin", x)], x) == [apply("cos", x)]
    True
    """
    return derivatives(roots, lambda node: ONE if node is by else ZERO)


def _chain_rule(node: Node, of_args: list[Node], kink_width: Callable[[Node], Node]) -> Node:
    """The derivative of an operation on a and b, from their derivatives da and db. With one argument, b is a."""
    a = node.args[0]
    b = node.args[-1]
    da = of_args[0]
    db = of_args[-1]
    match node.op:
        case "+" | "-" | "neg":
            return apply(node.op, *of_args)
        case "*":
            return add(multiply(da, b), multiply(a, db))
        case "/":  # (da - (a/b) db) / b, where the derivatives along all directions share one 1/b
            numerator = subtract(da, multiply(node, db))
            return multiply(numerator, divide(ONE, b))
        case "min":
            return select(subtract(b, a), da, db)
        case "max":
            return select(subtract(a, b), da, db)
        case "select":
            condition = a
            return select(condition, *of_args[1:])
        case "^" | "power":  # b a^(b - 1) da + a^b log|a| db
            by_base = multiply(_slope_of_power(node, kink_width), da)
            logarithm = apply("log", apply("max", apply("abs", a), _TINY))
            by_exponent = multiply(multiply(node, logarithm), db)
            return add(by_base, by_exponent)
        case "sqrt" | "cbrt":  # p |a^p| / |a| da
            exponent = number(_ROOT_EXPONENTS[node.op])
            ratio = divide(apply("abs", node), _distance_from_kink(a, kink_width(a)))
            return multiply(multiply(exponent, ratio), da)
    return multiply(_slope(node), da)


def _distance_from_kink(argument: Node, width: Node) -> Node:
    """|argument|, but at least |width| and never 0."""
    least = add(apply("abs", width), _TINY)
    return apply("max", apply("abs", argument), least)


def _slope_of_power(node: Node, kink_width: Callable[[Node], Node]) -> Node:
    """The derivative of a^b by a. It is written b a^(b - 1) if b is a whole number, and b a^b / a otherwise."""
    base, exponent = node.args
    if exponent.op == "number" and exponent.value.is_integer():
        return multiply(exponent, apply("^", base, number(exponent.value - 1)))
    root_test = multiply(exponent, subtract(ONE, exponent))  # b (1 - b) is not negative for a root, with b from 0 to 1
    width = select(root_test, kink_width(base), ZERO)
    distance = _distance_from_kink(base, width)
    base_away_from_zero = select(base, distance, apply("neg", distance))
    return divide(multiply(exponent, node), base_away_from_zero)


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
        case "asin":
            return divide(ONE, apply("sqrt", subtract(ONE, square)))
        case "acos":
            return divide(number(-1), apply("sqrt", subtract(ONE, square)))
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
