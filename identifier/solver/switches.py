"""A model's rates with each function that jumps replaced by a switch, whose mode the stepper sets.

kernels/switching.py has the other half, and explains the words.
"""

from collections.abc import Sequence
from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.calculus import derivatives
from identifier.expressions.formula import JUMPING, Node
from identifier.expressions.graph import ONE, ZERO, add, apply, divide, multiply, number, select, subtract
from identifier.models.model import TIME

LONGEST_STEP = graph.leaf("longest step")
_MINUS_ONE = number(-1)
_SWEEPS = 12  # of Gauss and Seidel's iteration, for switches that slide together and push on one another


class Switch(NamedTuple):
    """A guard with its rate; and the rates that decide whether it slides, with the switch at +1 and at -1."""

    is_floor: bool
    guard: Node
    rate: Node
    rate_above: Node
    rate_below: Node


def mode(index: int) -> Node:
    """The number that the stepper keeps for a switch."""
    return graph.leaf("mode", index)


def _side(index: int) -> Node:
    """Stands for a sign's value: its mode, or while it slides whatever holds the guard at 0."""
    return graph.leaf("side", index)


def _resting(index: int) -> Node:
    """Stands for 1 while a guard is 0 and does not slide, and otherwise for 0."""
    return graph.leaf("resting", index)


def slope(signal: Node) -> Node:
    """The derivative in time of an input or a delayed state."""
    return graph.leaf("slope", int(signal.value), signal.op, signal.delay)


def _in_time(guard: Node, rates: Sequence[Node]) -> Node:
    def of_leaf(node: Node) -> Node:
        if node.op == "state" and not node.delay:
            return rates[int(node.value)]
        if node.op in ("state", "input"):
            return slope(node)
        return ONE if node is TIME else ZERO

    return derivatives([guard], of_leaf)[0]


def _with_stand_ins(rates: Sequence[Node]) -> tuple[list[Node], list[tuple[bool, Node]]]:
    """The rates, and whether each switch is a floor with its guard. Signs of g and of -g are one switch."""
    found: dict[tuple[bool, Node], int] = {}

    def stand_in(node: Node) -> Node | None:
        if node.op not in JUMPING:
            return None
        (guard,) = node.args
        if node.op == "floor":
            return mode(found.setdefault((True, guard), len(found)))
        opposite = apply("neg", guard)
        is_mirrored = guard.op == "neg" or (False, opposite) in found
        index = found.setdefault((False, opposite if is_mirrored else guard), len(found))
        sign = apply("neg", _side(index)) if is_mirrored else _side(index)
        return sign if node.op == "sign" else multiply(number(0.5), add(add(ONE, sign), _resting(index)))

    return graph.rewrite(rates, stand_in), list(found)


def _if_on_surface(index: int, value: Node, otherwise: Node) -> Node:
    return select(apply("neg", apply("abs", mode(index))), value, otherwise)


def _drift(guard: Node) -> Node:
    """A sliding guard obeys g' + drift = 0, so that rounding does not carry it off its surface."""
    return divide(guard, LONGEST_STEP)


def _either_side(index: int, guard: Node, rate: Node, meanings: dict[Node, Node]) -> tuple[Node, Node]:
    above, below = (
        graph.substitute([rate], meanings | {_side(index): value, _resting(index): ZERO})[0]
        for value in (ONE, _MINUS_ONE)
    )
    return (above, below) if above is below else (add(above, _drift(guard)), add(below, _drift(guard)))


def with_switches(rates: Sequence[Node]) -> tuple[list[Node], list[Switch]]:
    """The rates in terms of modes, and the switches."""
    rates, found = _with_stand_ins(rates)
    meanings = {_side(k): mode(k) for k in range(len(found))}
    meanings |= {_resting(k): _if_on_surface(k, ONE, ZERO) for k in range(len(found))}
    guards = graph.substitute([guard for _, guard in found], meanings)
    guard_rates = [_in_time(guard, rates) for guard in guards]
    sides: dict[int, tuple[Node, Node]] = {}
    for _ in range(_SWEEPS):
        before = dict(meanings)
        for k, guard in enumerate(guards):
            above, below = sides[k] = _either_side(k, guard, guard_rates[k], meanings)
            if above is not below:
                repels = subtract(above, below)
                balance = divide(add(above, below), subtract(below, above))
                meanings[_side(k)] = _if_on_surface(k, select(repels, ZERO, balance), mode(k))
                meanings[_resting(k)] = _if_on_surface(k, select(repels, ONE, ZERO), ZERO)
        if meanings == before:
            break
    rates = graph.substitute(rates, meanings)
    for k, guard in enumerate(guards):
        above, below = sides[k]
        if guard.op == "state" and not guard.delay and above is not below:
            # A stuck velocity gets its rate exactly. Forces that cancel would leave rounding for the step to chase.
            i = int(guard.value)
            rates[i] = _if_on_surface(
                k, select(subtract(above, below), rates[i], apply("neg", _drift(guard))), rates[i]
            )
    return rates, [
        Switch(is_floor, guard, _in_time(guard, rates), *sides[k])
        for k, ((is_floor, _), guard) in enumerate(zip(found, guards, strict=True))
    ]
