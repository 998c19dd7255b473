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
from identifier.solver.kernels.layout import GUARD, GUARD_COLUMNS, INPUTS, NOW, RATE, RATE_ABOVE, RATE_BELOW
from identifier.solver.problem import ROUTINE_ARRAYS, stored, stored_row
from identifier.solver.switches import LONGEST_STEP, Switch, slope, with_switches

KINK = graph.number(1e-4)  # of its argument's size: how near to 0 the infinite slope of a root is tapered off


class Program(NamedTuple):
    """Compiled routines in the order of `Equations`, with the layout that they assume.

    The routines read the model's parameters and then the longest step from the array `parameters`.
    """

    native: Native
    padded_states: int  # in the stepper's state, their rows of sensitivities follow
    width: int  # the padded length of the signals
    is_floor: tuple[bool, ...]  # for each switch
    has_delayed_outputs: bool


def tap_of(model: Model, delay: Node | None) -> int:
    """The tap that holds a model's signals at one of its delays. Tap 0 is the undelayed one."""
    return 1 + model.delays.index(delay) if delay else 0


class _Layout:
    """Where a model's leaves and their rows lie in the stepper's arrays."""

    def __init__(self, model: Model, row: int, moving: frozenset[int]) -> None:
        self.model = model
        self.row = row
        self.moving = moving
        self.n = len(model.states)
        self.padded_states = padded(self.n)
        self.first_row = padded(self.n + len(model.inputs))  # among the signals, after the states and the inputs
        self.width = self.first_row + self.n * row

    def _tap_start(self, node: Node) -> int:
        """The index among the taps at which those of a leaf's delay start."""
        return tap_of(self.model, node.delay) * self.width

    def _signal(self, kind: str, node: Node) -> int:
        """The index among the taps of a state or an input."""
        first_of_kind = self.n if kind == "input" else 0
        return self._tap_start(node) + first_of_kind + int(node.value)

    def _signal_row(self, node: Node) -> int:
        """The index among the taps of a state's row."""
        return self._tap_start(node) + self.first_row + int(node.value) * self.row

    def _number_of(self, node: Node, from_taps: bool) -> Node | None:
        """What reads a leaf's value from the stepper's arrays; None for any other node.

        The undelayed states are those of the stepper's trial, unless they come `from_taps`.
        """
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
            case "parameter":
                return stored("parameters", index)
            case "innovation":
                return stored("innovations", index)
            case "mode":
                return stored("modes", index)
        if node is LONGEST_STEP:
            return stored("parameters", len(self.model.parameters))
        return None

    def _row_of(self, node: Node, from_taps: bool) -> Node:
        """What reads a leaf's sensitivities from the stepper's arrays."""
        index = int(node.value)
        match node.op:
            case "parameter" if index in self.moving:
                return stored_row("seeds", index * self.row)
            case "innovation":
                return stored_row("innovation_rows", index * self.row)
            case "state" if not (node.delay or from_taps):
                return stored_row("state", self.padded_states + index * self.row)
            case "state":
                return graph.subtract(stored_row("taps", self._signal_row(node)), self._by_delay(node))
            case "input":
                return graph.apply("neg", self._by_delay(node))
            case "slope" if node.name == "state":
                return stored_row("slopes", self._signal_row(node))
        return graph.ZERO

    def _by_delay(self, node: Node) -> Node:
        """x'(t - tau) dtau/dp, for a delayed state or input."""
        if not (node.delay and delay_moves(node.delay, self.moving)):
            return graph.ZERO
        delay_row = stored_row("delay_seeds", tap_of(self.model, node.delay) * self.row)
        return graph.multiply(slope(node), delay_row)

    def numbers(
        self, array: str, places: Sequence[int], formulas: Sequence[Node], from_taps: bool = False
    ) -> list[Store]:
        """The stores that write formulas' values to these places of an array."""
        placed = graph.rewrite(formulas, lambda node: self._number_of(node, from_taps))
        return [Store(array, place, formula) for place, formula in zip(places, placed, strict=True)]

    def rows(self, array: str, first: int, formulas: Sequence[Node], from_taps: bool = False) -> list[Store]:
        """The stores that write formulas' sensitivities to an array, one row after another from `first` on."""
        if not self.row:
            return []
        changes = derivatives(formulas, lambda node: self._row_of(node, from_taps), _kink_width)
        places = range(first, first + len(formulas) * self.row, self.row)
        return [store._replace(is_row=True) for store in self.numbers(array, places, changes, from_taps)]


def delay_moves(delay: Node, moving: frozenset[int]) -> bool:
    """Whether a delay depends on any of these parameters."""
    return any(int(node.value) in moving for node in graph.leaves([delay], "parameter"))


def _kink_width(argument: Node) -> Node:
    """`KINK` times the size of a root's argument, which is how far it moves if each state moves by its own size."""

    def size(node: Node) -> Node:
        return stored("scale", int(node.value)) if node.op == "state" else graph.ZERO

    return graph.multiply(KINK, derivatives([argument], size)[0])


def _guard_stores(layout: _Layout, switches: Sequence[Switch]) -> list[Store]:
    """The stores that fill `Switches.guard_rows` and `Switches.guards`."""
    stores = layout.rows("guard_rows", 0, [switch.guard for switch in switches])
    for k, switch in enumerate(switches):
        columns = {GUARD: switch.guard, RATE: switch.rate, RATE_ABOVE: switch.rate_above, RATE_BELOW: switch.rate_below}
        places = [k * GUARD_COLUMNS + column for column in columns]
        stores += layout.numbers("guards", places, list(columns.values()))
    return stores


@lru_cache(maxsize=128)
def compile_model(model: Model, row: int, moving: frozenset[int]) -> Program:
    """Routines with rows of `row` sensitivities, in which the parameters at the indices `moving` may have a share."""
    layout = _Layout(model, row, moving)
    rates, switches = with_switches(model.rates)
    states = [state(i) for i in range(layout.n)]
    inputs = [input_signal(i) for i in range(len(model.inputs))]

    signal_stores = layout.numbers("signals", range(len(states) + len(inputs)), states + inputs)
    signal_stores += layout.rows("signals", layout.first_row, states)
    rate_stores = layout.numbers("rates", range(layout.n), rates)
    rate_stores += layout.rows("rates", layout.padded_states, rates)
    all_stores = rate_stores + signal_stores + _guard_stores(layout, switches)
    output_stores = layout.numbers("signals", range(len(model.outputs)), model.readings, from_taps=True)
    output_stores += layout.rows("rates", 0, model.readings, from_taps=True)

    routines = [all_stores, all_stores, signal_stores, output_stores]  # one routine serves every stage
    return Program(
        native=compile_routines(routines, ROUTINE_ARRAYS, row),
        padded_states=layout.padded_states,
        width=layout.width,
        is_floor=tuple(switch.is_floor for switch in switches),
        has_delayed_outputs=any(node.delay for node in graph.leaves(model.readings, "state", "input")),
    )


@lru_cache(maxsize=128)
def compile_delays(model: Model, by: tuple[int, ...]) -> Native:
    """Formulas of the parameters: the delays, and then each delay's derivatives by the parameters at `by`."""
    gradients = [partials([delay], parameter(index))[0] for delay in model.delays for index in by]
    variables = {parameter(i): graph.leaf("variable", i) for i in range(len(model.parameters))}
    formulas = graph.substitute([*model.delays, *gradients], variables)
    return compile_formulas(tuple(formulas))
