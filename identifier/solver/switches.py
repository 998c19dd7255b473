"""A model's rates with each function that jumps replaced by a switch, whose mode the stepper sets.

kernels/switching.py has the other half, and explains the words.

A guard's rate is linear in the value s of its sign. With the rates `above` at s = +1 and `below` at s = -1, the guard
slides if above < below, and the value that holds it at 0 is Filippov's

    s = (above + below) / (below - above)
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


class _Jump(NamedTuple):
    """What makes two functions that jump the same switch."""

    is_floor: bool
    guard: Node


class _Sides(NamedTuple):
    """A guard's rate with its switch at +1 and at -1."""

    above: Node
    below: Node

    @property
    def can_slide(self) -> bool:
        """Whether the switch acts on its own guard. Equal formulas are the same node."""
        return self.above is not self.below

    def if_repelled(self, value: Node, otherwise: Node) -> Node:
        """`value` where the switch does not push its guard towards the surface."""
        return select(subtract(self.above, self.below), value, otherwise)

    @property
    def holding_value(self) -> Node:
        """The value of the sign at which the guard's rate is 0."""
        return divide(add(self.above, self.below), subtract(self.below, self.above))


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


def _time_derivative(guard: Node, rates: Sequence[Node]) -> Node:
    """A guard's rate, where the states have these rates."""

    def of_leaf(node: Node) -> Node:
        if node.op == "state" and not node.delay:
            return rates[int(node.value)]
        if node.op in ("state", "input"):
            return slope(node)
        return ONE if node is TIME else ZERO

    return derivatives([guard], of_leaf)[0]


def _with_stand_ins(rates: Sequence[Node]) -> tuple[list[Node], list[_Jump]]:
    """The rates with a stand-in for each function that jumps, and the switches. Signs of g and of -g are one switch."""
    indices: dict[_Jump, int] = {}

    def index_of(jump: _Jump) -> int:
        return indices.setdefault(jump, len(indices))

    def stand_in(node: Node) -> Node | None:
        if node.op not in JUMPING:
            return None
        (guard,) = node.args
        if node.op == "floor":
            return mode(index_of(_Jump(is_floor=True, guard=guard)))
        mirrored = _Jump(is_floor=False, guard=apply("neg", guard))
        if guard.op == "neg" or mirrored in indices:
            index = index_of(mirrored)
            sign = apply("neg", _side(index))
        else:
            index = index_of(_Jump(is_floor=False, guard=guard))
            sign = _side(index)
        if node.op == "sign":
            return sign
        return multiply(number(0.5), add(add(ONE, sign), _resting(index)))  # heaviside, which is 1 at 0

    rewritten = graph.rewrite(rates, stand_in)
    return rewritten, list(indices)


def _if_on_surface(index: int, value: Node, otherwise: Node) -> Node:
    """`value` while a switch's mode is 0."""
    return select(apply("neg", apply("abs", mode(index))), value, otherwise)


def _drift(guard: Node) -> Node:
    """A sliding guard obeys g' + drift = 0, so that rounding does not carry it off its surface."""
    return divide(guard, LONGEST_STEP)


def _sides_of(index: int, guard: Node, guard_rate: Node, meanings: dict[Node, Node]) -> _Sides:
    """The two rates of one switch's guard, with the other switches' stand-ins replaced by their `meanings`."""

    def rate_at(sign: Node) -> Node:
        (rate,) = graph.substitute([guard_rate], meanings | {_side(index): sign, _resting(index): ZERO})
        return rate

    sides = _Sides(above=rate_at(ONE), below=rate_at(_MINUS_ONE))
    if not sides.can_slide:
        return sides
    return _Sides(above=add(sides.above, _drift(guard)), below=add(sides.below, _drift(guard)))


def _meanings_without_sliding(count: int) -> dict[Node, Node]:
    """The formula for each stand-in, if no switch slides."""
    meanings = {}
    for k in range(count):
        meanings[_side(k)] = mode(k)
        meanings[_resting(k)] = _if_on_surface(k, ONE, ZERO)
    return meanings


def _solve_sliding(guards: Sequence[Node], rates: Sequence[Node]) -> tuple[dict[Node, Node], list[_Sides]]:
    """The formula for each stand-in, with each sliding sign at its holding value; and the sides of each switch."""
    meanings = _meanings_without_sliding(len(guards))
    guard_rates = [_time_derivative(guard, rates) for guard in guards]
    all_sides: list[_Sides] = []
    for _ in range(_SWEEPS):
        before = dict(meanings)
        all_sides = []
        for k, guard in enumerate(guards):
            sides = _sides_of(k, guard, guard_rates[k], meanings)
            all_sides.append(sides)
            if sides.can_slide:
                meanings[_side(k)] = _if_on_surface(k, sides.if_repelled(ZERO, sides.holding_value), mode(k))
                meanings[_resting(k)] = _if_on_surface(k, sides.if_repelled(ONE, ZERO), ZERO)
        if meanings == before:
            break
    return meanings, all_sides


def with_switches(rates: Sequence[Node]) -> tuple[list[Node], list[Switch]]:
    """The rates in terms of modes, and the switches."""
    rates, jumps = _with_stand_ins(rates)
    guards = graph.substitute([jump.guard for jump in jumps], _meanings_without_sliding(len(jumps)))
    meanings, all_sides = _solve_sliding(guards, rates)
    rates = graph.substitute(rates, meanings)
    for k, (guard, sides) in enumerate(zip(guards, all_sides, strict=True)):
        if guard.op == "state" and not guard.delay and sides.can_slide:
            # A stuck velocity gets its rate exactly. Forces that cancel would leave rounding for the step to chase.
            i = int(guard.value)
            stuck_rate = apply("neg", _drift(guard))
            rates[i] = _if_on_surface(k, sides.if_repelled(rates[i], stuck_rate), rates[i])
    switches = [
        Switch(
            is_floor=jump.is_floor,
            guard=guard,
            rate=_time_derivative(guard, rates),
            rate_above=sides.above,
            rate_below=sides.below,
        )
        for jump, guard, sides in zip(jumps, guards, all_sides, strict=True)
    ]
    return rates, switches
