"""The undelayed signals of a state, written as formulas and compiled into one function.

Its input is the stepper's state. Its output is the signal vector that kernels/layout.py describes, whose first
entry holds, beforehand, what is added to C x to give the measured y. The entries for u are left to the stepper.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from identifier.expressions.formula import Node
from identifier.expressions.native import ADDED, Native, compile_formulas
from identifier.solver.kernels.layout import LEAST_SQUARES, NO_LAW


class Outputs(NamedTuple):
    """What the signals depend on, in a form that can key a cache."""

    C: tuple[float, ...]
    T0: tuple[float, ...]
    phi: tuple[Node, ...]
    psi: tuple[Node, ...]


def _substituted(node: Node, values: Sequence[Node]) -> Node:
    if node.op == "variable":
        return values[int(node.value)]
    return Node(node.op, tuple([_substituted(arg, values) for arg in node.args]), node.value)


def _dot(weights: Sequence[float], values: Sequence[Node]) -> Node:
    terms = [
        Node("*", (Node("number", value=weight), value))
        for weight, value in zip(weights, values, strict=True)
        if weight
    ]
    return reduce(lambda a, b: Node("+", (a, b)), terms) if terms else Node("number")


@lru_cache(maxsize=128)
def compile_signals(model: Outputs, law: int, simulated: bool, plant_phi: bool) -> Native:
    """Without `plant_phi`, phi(x) is left out: at most stages only the history would want it."""
    n = len(model.C)
    x, observer = ([Node("variable", value=first + i) for i in range(n)] for first in (0, n))

    def block(state: list[Node], y: Node, with_phi: bool) -> list[Node | None]:
        phi = [_substituted(node, state) if with_phi else None for node in model.phi]
        return [*state, *phi, *(_substituted(node, [y]) for node in model.psi), None]

    output = _dot(model.C, x)
    y = Node("+", (output, ADDED)) if simulated else ADDED
    plant = block(x, output, plant_phi)
    signals = [y, *(plant if simulated else [None] * len(plant))]
    if law != NO_LAW:
        error = Node("-", (y, _dot(model.C, observer)))
        if law == LEAST_SQUARES:  # xhat = z + T0 (y - C z) / (C T0), which leaves no output error
            CT0 = sum(c * t for c, t in zip(model.C, model.T0, strict=True))
            observer = [Node("+", (z, _dot([t / CT0], [error]))) for z, t in zip(observer, model.T0, strict=True)]
            error = Node("number")
        signals += [*block(observer, y, with_phi=True), error]
    return compile_formulas(tuple(signals))
