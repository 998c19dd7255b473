"""A model is its equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node

TIME = graph.leaf("time")


def state(index: int, delay: Node | None = None) -> Node:
    """A state, now or `delay` ago."""
    return graph.leaf("state", index, delay=None if delay is graph.ZERO else delay)


def input_signal(index: int, delay: Node | None = None) -> Node:
    """An input, now or `delay` ago."""
    return graph.leaf("input", index, delay=None if delay is graph.ZERO else delay)


def parameter(index: int) -> Node:
    """A parameter."""
    return graph.leaf("parameter", index)


def innovation(index: int) -> Node:
    """An output's measured value less its simulated one, held from each sample to the next."""
    return graph.leaf("innovation", index)


def at_delay(signal: Node, delay: Node | None) -> Node:
    """The same state or input, at another delay."""
    return (state if signal.op == "state" else input_signal)(int(signal.value), delay)


def delayed(formula: Node, delay: Node) -> Node:
    """A formula as it was `delay` ago."""

    def earlier(node: Node) -> Node | None:
        if node is TIME:
            return graph.subtract(TIME, delay)
        if node.op in ("state", "input"):
            return at_delay(node, graph.add(node.delay or graph.ZERO, delay))
        return None

    return graph.rewrite([formula], earlier)[0]


def formulas_of_time(formulas: Sequence[Node]) -> list[Node]:
    """The parts of some formulas that depend on t alone, and are short enough to walk, as formulas in one variable."""
    found: dict[Node, None] = {}
    for node in graph.ordered(graph.substitute(formulas, {TIME: graph.leaf("variable")})):
        if node.op in ("number", "variable") or (node.args and all(arg in found for arg in node.args)):
            found[node] = None
    return [node for node in found if node.args and node.size <= limits.FORMULA_CHAIN]


@dataclass(frozen=True)
class Model:
    """A delay differential equation in first-order form, with named parts:

        states' = rates(t, states, inputs, parameters),    outputs = readings(t, states, inputs, parameters)

    Each state and input in those formulas may carry a delay, which is a formula of the parameters. An equation of
    second order gives the two states `x` and `x'`. `signals` holds the named intermediate formulas.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[Node, ...]
    readings: tuple[Node, ...]
    signals: tuple[tuple[str, Node], ...] = ()

    @cached_property
    def delayed_signals(self) -> list[Node]:
        """The states and inputs that are read at a delay."""
        return [node for node in graph.leaves(self.rates + self.readings, "state", "input") if node.delay]

    @cached_property
    def delays(self) -> tuple[Node, ...]:
        """The distinct delays. Two of them stay distinct even while their values are equal."""
        return tuple(dict.fromkeys(node.delay for node in self.delayed_signals if node.delay))

    @cached_property
    def delayed_states(self) -> list[int]:
        """The states that need a history."""
        return sorted({int(node.value) for node in self.delayed_signals if node.op == "state"})

    @cached_property
    def delay_parameters(self) -> list[int]:
        """The parameters on which a delay depends."""
        return sorted(int(node.value) for node in graph.leaves(self.delays, "parameter"))

    @cached_property
    def uses_time(self) -> bool:
        """Whether t appears other than in a delay."""
        return bool(graph.leaves(self.rates + self.readings, "time"))

    @cached_property
    def companions(self) -> list[set[int]]:
        """For each parameter, those on which its effect depends. It is among them unless it enters linearly."""
        formulas = self.rates + self.readings
        effects = (partials(formulas, parameter(i)) for i in range(len(self.parameters)))
        return [{int(node.value) for node in graph.leaves(effect, "parameter")} for effect in effects]

    def delay_values(self, values: Floats) -> Floats:
        """The length of each delay, at these values of the parameters."""
        return np.array(graph.compute(self.delays, lambda node: values[int(node.value)]), dtype=float)

    def with_known(self, known: Mapping[str, float]) -> "Model":
        """The model with some parameters replaced by numbers. The others keep their order."""
        if not known:
            return self
        kept = tuple(name for name in self.parameters if name not in known)
        meanings = [
            graph.number(known[name]) if name in known else parameter(kept.index(name)) for name in self.parameters
        ]
        return replace(self.substituted({parameter(i): each for i, each in enumerate(meanings)}), parameters=kept)

    def substituted(self, meanings: Mapping[Node, Node]) -> "Model":
        """The model with some leaves replaced, inside its delays too."""

        def meaning(node: Node) -> Node | None:
            return at_delay(node, graph.substitute([node.delay], meanings)[0]) if node.delay else meanings.get(node)

        def rewritten(formulas: Sequence[Node]) -> tuple[Node, ...]:
            return tuple(graph.rewrite(formulas, meaning))

        signals = tuple((name, rewritten([formula])[0]) for name, formula in self.signals)
        return replace(self, rates=rewritten(self.rates), readings=rewritten(self.readings), signals=signals)
