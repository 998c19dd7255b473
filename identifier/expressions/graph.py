"""Building and rewriting formulas as graphs in which equal parts are one object.

Sharing makes "is it the same formula?" a test of identity, lets the compiler compute each part once, and lets a
compiled function be found again in its cache. Every traversal here is a loop, since such graphs can be deep.
"""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from identifier.expressions.formula import PRIMITIVES, Node

_shared_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_shared_nodes_lock = threading.Lock()


def _node(op: str, args: tuple[Node, ...], value: float = 0.0, name: str = "", delay: Node | None = None) -> Node:
    """The one node that has these fields. It is made if it does not exist yet."""
    key = (op, *map(id, args), value, name, id(delay))
    with _shared_nodes_lock:
        node = _shared_nodes.get(key)
        if node is None:
            node = Node(op, args, value, name, delay)
            _shared_nodes[key] = node
        return node


def leaf(op: str, index: int = 0, name: str = "", delay: Node | None = None) -> Node:
    """A quantity that comes from outside the formula, such as the `state` or the `parameter` at an index."""
    return _node(op, (), float(index), name, delay)


def number(value: float) -> Node:
    """A constant."""
    return _node("number", (), float(value) + 0.0)  # adding 0.0 turns -0.0 into 0.0


ZERO = number(0)
ONE = number(1)
_MINUS_ONE = number(-1)


def apply(op: str, *args: Node) -> Node:
    """An operation, with constants folded and with zeros and ones simplified away.

    >>> x = leaf("state")
    >>> apply("+", apply("*", ONE, x), apply("sin", ZERO)) is x
    True
    """
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(PRIMITIVES[op](*(arg.value for arg in args)))
    return _simplified(op, args) or _node(op, args)


def _simplified(op: str, args: tuple[Node, ...]) -> Node | None:
    """A simpler formula with the same value; None if no rule applies. The first rule that matches is taken."""
    first = args[0]
    last = args[-1]
    match op:
        case "+" | "-" if last is ZERO:
            return first
        case "+" if first is ZERO:
            return last
        case "-" if first is ZERO:
            return apply("neg", last)
        case "-" if first is last:
            return ZERO
        case "+" if last.op == "neg":
            return apply("-", first, last.args[0])
        case "-" if last.op == "neg":
            return apply("+", first, last.args[0])
        case "*" if ZERO in args:
            return ZERO
        case "/" if first is ZERO:
            return ZERO
        case "*" | "/" | "^" | "power" if last is ONE:
            return first
        case "*" | "/" if last is _MINUS_ONE:
            return apply("neg", first)
        case "*" if first in (ONE, _MINUS_ONE):
            return apply("*", last, first)
        case "^" | "power" if last is ZERO:
            return ONE
        case "power" if last.op == "number" and last.value.is_integer():
            return apply("^", first, last)
        case "neg" if first.op == "neg":
            return first.args[0]
        case "neg" if first.op == "-":
            return apply("-", first.args[1], first.args[0])
        case "+" if first.op == "neg":
            return apply("-", last, first.args[0])
        case "select" if args[1] is last:
            return last
        case "select" if first.op == "number":
            return args[1] if first.value >= 0 else last
    return None


def add(first: Node, second: Node) -> Node:
    """first + second"""
    return apply("+", first, second)


def subtract(first: Node, second: Node) -> Node:
    """first - second"""
    return apply("-", first, second)


def multiply(first: Node, second: Node) -> Node:
    """first * second"""
    return apply("*", first, second)


def divide(first: Node, second: Node) -> Node:
    """first / second"""
    return apply("/", first, second)


def select(condition: Node, if_not_negative: Node, otherwise: Node) -> Node:
    """One of two values, by the sign of `condition`."""
    return apply("select", condition, if_not_negative, otherwise)


def total(terms: Iterable[Node]) -> Node:
    """A sum, added in pairs so that no addition waits for a long chain of others."""
    level = [term for term in terms if term is not ZERO]
    while len(level) > 1:
        pairs = [add(first, second) for first, second in zip(level[::2], level[1::2], strict=False)]
        unpaired = level[2 * len(pairs) :]
        level = pairs + unpaired
    return level[0] if level else ZERO


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Every part of some formulas once, each after its arguments."""
    found: dict[Node, None] = {}  # a set that keeps its order
    pending = list(roots)[::-1]
    while pending:
        missing = [arg for arg in pending[-1].args if arg not in found]
        if missing:
            pending += missing[::-1]
        else:
            found[pending.pop()] = None
    return list(found)


def leaves(roots: Iterable[Node], *kinds: str) -> list[Node]:
    """The parts whose `op` is one of `kinds`, in the order of their first use."""
    return [node for node in ordered(roots) if node.op in kinds]


def rewrite(roots: Sequence[Node], replacement: Callable[[Node], Node | None]) -> list[Node]:
    """Rebuild formulas from the leaves up. `replacement` sees each rebuilt part, and may give another in its place."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        if node.args:
            rebuilt = apply(node.op, *(new[arg] for arg in node.args))
        else:
            rebuilt = _node(node.op, (), node.value, node.name, node.delay)
        new[node] = replacement(rebuilt) or rebuilt
    return [new[root] for root in roots]


def substitute(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """Formulas with some of their leaves replaced."""
    return rewrite(roots, values.get)


def compute(roots: Sequence[Node], value_of: Callable[[Node], Any]) -> list[Any]:
    """Evaluate with NumPy. `value_of` gives each leaf's value, as a number or an array."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):  # callers look for values that are not finite
        for node in ordered(roots):
            if node.args:
                values[node] = PRIMITIVES[node.op](*(values[arg] for arg in node.args))
            elif node.op == "number":
                values[node] = node.value
            else:
                values[node] = value_of(node)
    return [values[root] for root in roots]
