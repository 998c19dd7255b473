"""`Model`: a delay differential equation, held as formulas of its states, inputs and parameters."""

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
    if signal.op == "state":
        return state(int(signal.value), delay)
    return input_signal(int(signal.value), delay)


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
    in_one_variable = graph.substitute(formulas, {TIME: graph.leaf("variable")})
    found: dict[Node, None] = {}  # a set that keeps its order
    for node in graph.ordered(in_one_variable):
        if node.args:
            depends_on_time_alone = all(arg in found for arg in node.args)
        else:
            depends_on_time_alone = node.op in ("number", "variable")
        if depends_on_time_alone:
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
    rates: tuple[Node, ...]  # the derivative of each state
    readings: tuple[Node, ...]  # the formula of each output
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
    def coupled_parameters(self) -> list[set[int]]:
        """For each parameter, those on which its effect depends. It is among them unless it enters linearly."""
        formulas = self.rates + self.readings
        coupled_parameters = []
        for index in range(len(self.parameters)):
            slopes = partials(formulas, parameter(index))
            coupled_parameters.append({int(node.value) for node in graph.leaves(slopes, "parameter")})
        return coupled_parameters

    def delay_values(self, values: Floats) -> Floats:
        """The length of each delay, at these values of the parameters."""
        return np.array(graph.compute(self.delays, lambda node: values[int(node.value)]), dtype=float)

    def with_known(self, known: Mapping[str, float]) -> "Model":
        """The model with some parameters replaced by numbers. The others keep their order."""
        if not known:
            return self
        kept = tuple(name for name in self.parameters if name not in known)
        replacements = {}
        for index, name in enumerate(self.parameters):
            if name in known:
                replacements[parameter(index)] = graph.number(known[name])
            else:
                replacements[parameter(index)] = parameter(kept.index(name))
        return replace(self.substituted(replacements), parameters=kept)

    def substituted(self, meanings: Mapping[Node, Node]) -> "Model":
        """The model with the leaves in `meanings` replaced by their formulas, inside its delays too."""

        def replacement(node: Node) -> Node | None:
            if node.delay is None:
                return meanings.get(node)
            (delay,) = graph.substitute([node.delay], meanings)
            return at_delay(node, delay)

        def rewritten(formulas: Sequence[Node]) -> tuple[Node, ...]:
            return tuple(graph.rewrite(formulas, replacement))

        signals = tuple((name, rewritten([formula])[0]) for name, formula in self.signals)
        return replace(self, rates=rewritten(self.rates), readings=rewritten(self.readings), signals=signals)
