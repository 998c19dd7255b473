"""Which of a model's states follow directly from its outputs, and how formulas of those signals are written."""

from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.calculus import derivatives, partials
from identifier.expressions.formula import Node
from identifier.expressions.printing import as_typed
from identifier.models.derived.polynomials import Monomial, has_signals
from identifier.models.model import TIME, Model, delayed, state

_ARITHMETIC = ("+", "-", "neg", "*", "/")


class Measured(NamedTuple):
    """An output, or one of its derivatives in time."""

    output: int
    derivative: int = 0


class Signals:
    """The measured signals of a model, and the states that follow from them.

    A measured signal is a `state` leaf too, numbered after the model's own states, so that a delay applies to both
    alike. The outputs come first, then their first derivatives, and so on.

    Attributes:
        from_outputs: For each state that follows from an output or from its derivatives, its formula of those.
        output_of: For each of those states, the output that it follows from.
        used_outputs: The outputs whose equations were solved for a state.
        used_states: The states whose equations were solved for another state, as x' = v is for v.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.from_outputs: dict[int, Node] = {}
        self.output_of: dict[int, int] = {}
        self.used_outputs: set[int] = set()
        self.used_states: set[int] = set()
        for output, reading in enumerate(model.readings):
            solved = self._solve_for_state(reading, self.leaf(Measured(output)), output)
            if solved is not None:
                self.used_outputs.add(output)
        pending = list(self.from_outputs)
        while pending:
            index = pending.pop(0)
            measured_rate = self.rate_of(self.from_outputs[index])
            solved = self._solve_for_state(model.rates[index], measured_rate, self.output_of[index])
            if solved is not None:
                self.used_states.add(index)
                pending.append(solved)

    def _solve_for_state(self, formula: Node, value: Node, output: int) -> int | None:
        """Solve `formula = value` for x, if the formula is a x + b with constant a and b and a hidden state x.

        Returns the index of x, which is then in `from_outputs`; None for any other formula.
        """
        signals = graph.leaves([formula], "state", "input", "time")
        if len(signals) != 1:
            return None
        (x,) = signals
        if x.delay or not self.is_hidden(x):
            return None
        (slope,) = partials([formula], x)
        is_arithmetic = all(part.op in _ARITHMETIC for part in graph.ordered([formula]) if part.args)
        if not is_arithmetic or slope is graph.ZERO or has_signals(slope):
            return None
        (offset,) = graph.substitute([formula], {x: graph.ZERO})
        index = int(x.value)
        self.from_outputs[index] = graph.divide(graph.subtract(value, offset), slope)
        self.output_of[index] = output
        return index

    def leaf(self, signal: Measured, delay: Node | None = None) -> Node:
        """The leaf that stands for a measured signal."""
        place = signal.derivative * len(self.model.outputs) + signal.output
        return state(len(self.model.states) + place, delay)

    def measured(self, node: Node) -> Measured | None:
        """What a leaf stands for, if it is a measured signal."""
        place = int(node.value) - len(self.model.states)
        if node.op != "state" or place < 0:
            return None
        derivative, output = divmod(place, len(self.model.outputs))
        return Measured(output, derivative)

    def is_hidden(self, node: Node) -> bool:
        """Whether a leaf is a state that does not follow directly from the outputs."""
        return node.op == "state" and self.measured(node) is None and int(node.value) not in self.from_outputs

    def rate_of(self, formula: Node) -> Node:
        """The derivative in time of a formula of measured signals."""

        def of_leaf(node: Node) -> Node:
            signal = self.measured(node)
            if signal is None:
                return graph.ZERO
            return self.leaf(Measured(signal.output, signal.derivative + 1))

        return derivatives([formula], of_leaf)[0]

    def rewritten(self, formula: Node, keep_output: int | None = None) -> Node:
        """A formula in terms of measured signals, as far as it can be.

        They replace the states in `from_outputs`, and the whole formula of each output other than `keep_output` that
        was not solved for a state.
        """
        outputs_by_formula = {}
        for output, reading in enumerate(self.model.readings):
            if output in self.used_outputs or output == keep_output or not graph.leaves([reading], "state"):
                continue
            for delay in (graph.ZERO, *self.model.delays):
                outputs_by_formula[delayed(reading, delay)] = self.leaf(Measured(output), delay)

        def replacement(node: Node) -> Node | None:
            if node.op == "state" and int(node.value) in self.from_outputs:
                return delayed(self.from_outputs[int(node.value)], node.delay or graph.ZERO)
            return None

        with_outputs = graph.substitute([formula], outputs_by_formula)
        return graph.rewrite(with_outputs, replacement)[0]

    def name(self, signal: Measured) -> str:
        """A measured signal as it would be typed, such as y'."""
        return self.model.outputs[signal.output] + "'" * signal.derivative

    def text(self, formula: Node) -> str:
        """A formula in the user's own names."""
        return as_typed(formula, self._leaf_text)

    def _leaf_text(self, node: Node) -> str:
        if node is TIME:
            return "t"
        signal = self.measured(node)
        names = {"state": self.model.states, "input": self.model.inputs, "parameter": self.model.parameters}
        name = names[node.op][int(node.value)] if signal is None else self.name(signal)
        if node.delay is None:
            return name
        time = graph.subtract(TIME, node.delay)
        return f"{name}({self.text(time)})"

    def formula(self, monomial: Monomial, weight: float = 1.0) -> Node:
        """A monomial as a formula. Its factors come in the order of their names, so that it is always the same one."""
        powers = dict(monomial)
        numerator = graph.number(weight)
        denominator = graph.ONE
        for factor in sorted(powers, key=self.text):
            raised = graph.apply("^", factor, graph.number(abs(powers[factor])))
            if powers[factor] > 0:
                numerator = graph.multiply(numerator, raised)
            else:
                denominator = graph.multiply(denominator, raised)
        return graph.divide(numerator, denominator)
