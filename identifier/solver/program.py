"""A model as routines for the stepper, with the equations of its sensitivities.

For x' = f(x, x(t - tau), p), the sensitivity S = dx/dp obeys

    S' = df/dx S + df/dx(t - tau) [S(t - tau) - x'(t - tau) dtau/dp] + df/dp

which is the derivative of f along a direction. Each leaf's direction is a row, with one lane for each unknown.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.calculus import derivatives, partials
from identifier.expressions.formula import Node
from identifier.expressions.native import Native, Store, compile_formulas, compile_routines
from identifier.models.model import Model, input_signal, parameter, state
from identifier.solver.kernels.lanes import padded
from identifier.solver.kernels.layout import GUARD, INPUTS, NOW, RATE, RATE_ABOVE, RATE_BELOW
from identifier.solver.problem import TABLE, stored, stored_row
from identifier.solver.switches import LONGEST_STEP, slope, with_switches

KINK = graph.number(1e-4)  # of its argument's size: how near to 0 the infinite slope of a root is tapered off
_GUARD_COLUMNS = 4


class Program(NamedTuple):
    """Compiled routines in the order of `Equations`, with the layout that they assume.

    The routines read the model's parameters and then the longest step from the array `parameters`.
    """

    native: Native
    values: int  # the padded number of states; their rows follow
    width: int
    is_floor: tuple[bool, ...]
    outputs_look_back: bool


class _Memory:
    """Where a model's leaves and their rows lie in the stepper's arrays."""

    def __init__(self, model: Model, row: int, moving: frozenset[int]) -> None:
        self.model = model
        self.row = row
        self.moving = moving
        self.n = len(model.states)
        self.values = padded(self.n)
        self.first_row = padded(self.n + len(model.inputs))
        self.width = self.first_row + self.n * row

    def _tap(self, delay: Node | None) -> int:
        return 1 + self.model.delays.index(delay) if delay else 0

    def _signal(self, kind: str, node: Node) -> int:
        return self._tap(node.delay) * self.width + int(node.value) + (self.n if kind == "input" else 0)

    def _signal_row(self, node: Node) -> int:
        return self._tap(node.delay) * self.width + self.first_row + int(node.value) * self.row

    def number_of(self, node: Node, from_taps: bool) -> Node | None:
        """A leaf's place. The present states are those of the stepper's trial, unless they come `from_taps`."""
        if node.op == "number":
            return None
        index = int(node.value)
        match node.op:
            case "state" if not (node.delay or from_taps):
                return stored("state", index)
            case "input" if not node.delay:
                return stored("instant", INPUTS + index)
            case "state" | "input":
                return stored("taps", self._signal(node.op, node))
            case "slope" if node.delay:
                return stored("slopes", self._signal(node.name, node))
            case "slope":
                return stored("instant", INPUTS + len(self.model.inputs) + index)
            case "time":
                return stored("instant", NOW)
            case "parameter" | "innovation" | "mode":
                return stored(f"{node.op}s", index)
        return stored("parameters", len(self.model.parameters)) if node is LONGEST_STEP else None

    def row_of(self, node: Node, from_taps: bool) -> Node:
        """A leaf's sensitivities."""
        index = int(node.value)
        match node.op:
            case "parameter" if index in self.moving:
                return stored_row("seeds", index * self.row)
            case "innovation":
                return stored_row("innovation_rows", index * self.row)
            case "state" if not (node.delay or from_taps):
                return stored_row("state", self.values + index * self.row)
            case "state":
                return graph.subtract(stored_row("taps", self._signal_row(node)), self._by_delay(node))
            case "input":
                return graph.apply("neg", self._by_delay(node))
            case "slope" if node.name == "state":
                return stored_row("slopes", self._signal_row(node))
        return graph.ZERO

    def _by_delay(self, node: Node) -> Node:
        if not (node.delay and delay_moves(node.delay, self.moving)):
            return graph.ZERO
        return graph.multiply(slope(node), stored_row("delay_seeds", self._tap(node.delay) * self.row))

    def numbers(
        self, array: str, places: Sequence[int], formulas: Sequence[Node], from_taps: bool = False
    ) -> list[Store]:
        """Stores of formulas."""
        placed = graph.rewrite(formulas, lambda node: self.number_of(node, from_taps))
        return [Store(array, place, formula) for place, formula in zip(places, placed, strict=True)]

    def rows(self, array: str, first: int, formulas: Sequence[Node], from_taps: bool = False) -> list[Store]:
        """Stores of the formulas' sensitivities, one row after another."""
        if not self.row:
            return []
        changes = derivatives(formulas, lambda node: self.row_of(node, from_taps), _kink_width)
        places = range(first, first + len(formulas) * self.row, self.row)
        return [store._replace(is_row=True) for store in self.numbers(array, places, changes, from_taps)]


def delay_moves(delay: Node, moving: frozenset[int]) -> bool:
    """Whether a delay depends on any of these parameters."""
    return any(int(node.value) in moving for node in graph.leaves([delay], "parameter"))


def _kink_width(argument: Node) -> Node:
    def size(node: Node) -> Node:
        return stored("scale", int(node.value)) if node.op == "state" else graph.ZERO

    return graph.multiply(KINK, derivatives([argument], size)[0])


@lru_cache(maxsize=128)
def compile_model(model: Model, row: int, moving: frozenset[int]) -> Program:
    """Routines with rows of `row` sensitivities, in which the parameters at the indices `moving` may have a share."""
    memory = _Memory(model, row, moving)
    rates, switches = with_switches(model.rates)
    states = [state(i) for i in range(memory.n)]
    present = states + [input_signal(i) for i in range(len(model.inputs))]
    signals = memory.numbers("signals", range(len(present)), present) + memory.rows("signals", memory.first_row, states)
    stage = memory.numbers("rates", range(memory.n), rates) + memory.rows("rates", memory.values, rates)
    guards = memory.rows("guard_rows", 0, [switch.guard for switch in switches])
    for k, switch in enumerate(switches):
        places = [k * _GUARD_COLUMNS + column for column in (GUARD, RATE, RATE_ABOVE, RATE_BELOW)]
        guards += memory.numbers("guards", places, [switch.guard, switch.rate, switch.rate_above, switch.rate_below])
    outputs = memory.numbers("signals", range(len(model.outputs)), model.readings, from_taps=True)
    outputs += memory.rows("rates", 0, model.readings, from_taps=True)
    whole = stage + signals + guards
    return Program(
        native=compile_routines([whole, whole, signals, outputs], TABLE, row),
        values=memory.values,
        width=memory.width,
        is_floor=tuple(switch.is_floor for switch in switches),
        outputs_look_back=any(node.delay for node in graph.leaves(model.readings, "state", "input")),
    )


@lru_cache(maxsize=128)
def compile_delays(model: Model, by: tuple[int, ...]) -> Native:
    """Formulas of the parameters: the delays, and then each delay's derivatives by the parameters at `by`."""
    slopes = [partials([delay], parameter(index))[0] for delay in model.delays for index in by]
    variables = {parameter(i): graph.leaf("variable", i) for i in range(len(model.parameters))}
    return compile_formulas(tuple(graph.substitute([*model.delays, *slopes], variables)))
