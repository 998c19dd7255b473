"""What the outputs show of a model's states, and the names of it all."""

from collections.abc import Iterable
from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.calculus import derivatives, partials
from identifier.expressions.formula import Node
from identifier.expressions.printing import as_typed
from identifier.models.derived.polynomials import Monomial, has_signals
from identifier.models.model import TIME, Model, delayed, state


class Measured(NamedTuple):
    """An output, or one of its derivatives in time."""

    output: int
    derivative: int = 0


class Signals:
    """Measured signals are state leaves too, numbered after the model's own, so that a delay applies to both alike.

    `shown` gives each state that is an output, or an output's derivative, as a formula of those. `settled` holds the
    states whose equations only served to show another state, and `read` the outputs that showed one.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shown: dict[int, Node] = {}
        self.settled: set[int] = set()
        self.read: set[int] = set()
        self.output_of: dict[int, int] = {}
        for output, reading in enumerate(model.readings):
            if self._solve(reading, self.leaf(Measured(output)), output):
                self.read.add(output)
        pending = list(self.shown)
        while pending:
            index = pending.pop(0)
            if self._solve(model.rates[index], self.rate_of(self.shown[index]), self.output_of[index]):
                self.settled.add(index)
                pending.append(list(self.shown)[-1])

    def _solve(self, formula: Node, value: Node, output: int) -> bool:
        """Show the state x in `formula = a x + b = value`, if a and b are constants and x is still hidden."""
        signals = graph.leaves([formula], "state", "input", "time")
        if len(signals) != 1 or signals[0].delay or not self.is_hidden(signals[0]):
            return False
        (x,) = signals
        (slope,) = partials([formula], x)
        is_affine = all(part.op in ("+", "-", "neg", "*", "/") for part in graph.ordered([formula]) if part.args)
        if not is_affine or slope is graph.ZERO or has_signals(slope):
            return False
        (offset,) = graph.substitute([formula], {x: graph.ZERO})
        self.shown[int(x.value)] = graph.divide(graph.subtract(value, offset), slope)
        self.output_of[int(x.value)] = output
        return True

    def leaf(self, signal: Measured, delay: Node | None = None) -> Node:
        """The leaf that stands for a measured signal."""
        model = self.model
        return state(len(model.states) + signal.derivative * len(model.outputs) + signal.output, delay)

    def measured(self, node: Node) -> Measured | None:
        """What a leaf stands for, if it is a measured signal."""
        place = int(node.value) - len(self.model.states)
        if node.op != "state" or place < 0:
            return None
        derivative, output = divmod(place, len(self.model.outputs))
        return Measured(output, derivative)

    def is_hidden(self, node: Node) -> bool:
        """Whether a leaf is a state that the outputs do not show directly."""
        return node.op == "state" and self.measured(node) is None and int(node.value) not in self.shown

    def rate_of(self, formula: Node) -> Node:
        """The derivative in time of a formula of measured signals."""

        def of_leaf(node: Node) -> Node:
            signal = self.measured(node)
            return self.leaf(signal._replace(derivative=signal.derivative + 1)) if signal else graph.ZERO

        return derivatives([formula], of_leaf)[0]

    def rewritten(self, formula: Node, keep_output: int | None = None) -> Node:
        """A formula with measured signals in place of the states that they show, and of the other outputs' formulas."""
        model = self.model
        meanings = {
            delayed(reading, delay): self.leaf(Measured(output), delay)
            for output, reading in enumerate(model.readings)
            if output not in self.read and output != keep_output and graph.leaves([reading], "state")
            for delay in (graph.ZERO, *model.delays)
        }

        def shown(node: Node) -> Node | None:
            if node.op == "state" and int(node.value) in self.shown:
                return delayed(self.shown[int(node.value)], node.delay or graph.ZERO)
            return None

        return graph.rewrite(graph.substitute([formula], meanings), shown)[0]

    def name(self, signal: Measured) -> str:
        """As it would be typed."""
        return self.model.outputs[signal.output] + "'" * signal.derivative

    def text(self, formula: Node) -> str:
        """A formula in the user's own names."""
        model = self.model

        def leaf_text(node: Node) -> str:
            if node is TIME:
                return "t"
            signal = self.measured(node)
            names = {"state": model.states, "input": model.inputs, "parameter": model.parameters}[node.op]
            name = self.name(signal) if signal else names[int(node.value)]
            return f"{name}({self.text(graph.subtract(TIME, node.delay))})" if node.delay else name

        return as_typed(formula, leaf_text)

    def formula(self, monomial: Monomial, weight: float = 1.0) -> Node:
        """A monomial as a formula. Its factors come in the order of their names, so that it is always the same one."""

        def multiplied(factors: Iterable[tuple[Node, int]], first: Node) -> Node:
            for factor, power in sorted(factors, key=lambda each: self.text(each[0])):
                first = graph.multiply(first, graph.apply("^", factor, graph.number(abs(power))))
            return first

        above = multiplied((each for each in monomial if each[1] > 0), graph.number(weight))
        return graph.divide(above, multiplied((each for each in monomial if each[1] < 0), graph.ONE))
