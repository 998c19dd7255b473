"""Formulas as machine code.

A formula's tree is written straight to LLVM, which takes milliseconds. The stepper receives the address of the
result, so it is compiled once for all formulas. There are two kinds of function:

- `void f(double *in, double *out)` gives formulas of a few variables, such as the input as a formula of t.
- A *routine* is a list of stores into the stepper's arrays. Its formulas read those arrays through `load` leaves, and
  through `lanes` leaves, which stand for a whole row of sensitivities. What depends on such a row is computed for
  `LANES` entries at a time, in a loop; the rest is computed once, before the loop.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from identifier.expressions import graph
from identifier.expressions.formula import JUMPING, Node
from identifier.expressions.instructions import DOUBLE, FUSED, LANES, VECTOR, WORD, Emitter, spread
from identifier.phases import phase

SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2)
_LARGE_MODULE = 500_000  # characters of instructions; past this, the optimiser's time grows faster than its gain

ARGUMENTS = ("state", "instant", "signals", "rates")  # a routine's other arrays come in a table of addresses
ROUTINE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * len(ARGUMENTS) + [WORD.as_pointer()])


class Native(NamedTuple):
    """Compiled functions. Their addresses are valid for as long as `engine` lives."""

    addresses: tuple[int, ...]
    engine: Any


class Store(NamedTuple):
    """array[position] = value; or, if it `is_row`, a whole row of sensitivities from there on."""

    array: str
    position: int
    value: Node
    is_row: bool = False


def looped_sum(first: int, taps: Sequence[int]) -> Node:
    """The sum of parameters[first + k] * taps[taps[k]], over whole groups of lanes.

    It is compiled as a loop. Written out term by term, a large matrix would take minutes to compile.
    """
    return Node("looped sum", tuple(map(graph.number, taps)), first)


class _FormulaWriter(Emitter):
    def __init__(self, module: ir.Module, hold_jumps: bool) -> None:
        super().__init__(module, SIGNATURE)
        self.hold_jumps = hold_jumps
        self.known: dict[tuple[Node, bool], Any] = {}

    def value(self, node: Node, held: bool = False) -> Any:
        """A node's value, computed once however often the node is used."""
        if (node, held) not in self.known:
            self.known[node, held] = self._compute(node, held)
        return self.known[node, held]

    def _compute(self, node: Node, held: bool) -> Any:
        if node.op == "number":
            return DOUBLE(node.value)
        if node.op == "variable":
            return self.code.load(self.code.gep(self.function.args[0], [WORD(1 if held else int(node.value))]))
        held = held or (self.hold_jumps and node.op in JUMPING)
        return self.operation(node, list(map(self.value, node.args, [held] * len(node.args))))

    def write(self, nodes: Sequence[Node]) -> None:
        for position, value in enumerate([self.value(node) for node in nodes]):
            self.code.store(value, self.code.gep(self.function.args[1], [WORD(position)]))
        self.code.ret_void()


class _RoutineWriter(Emitter):
    def __init__(self, module: ir.Module, table: Sequence[str]) -> None:
        super().__init__(module, ROUTINE)
        *arguments, addresses = self.function.args
        self.arrays = dict(zip(ARGUMENTS, arguments, strict=True))
        for position, name in enumerate(table):
            address = self.code.load(self.code.gep(addresses, [WORD(position)]))
            self.arrays[name] = self.code.inttoptr(address, DOUBLE.as_pointer())
        self.known: dict[Node, Any] = {}

    def place(self, array: str, index: float) -> Any:
        return self.code.gep(self.arrays[array], [WORD(int(index))])

    def group_at(self, array: str, index: float, lane: Any) -> Any:
        return self.code.bitcast(self.code.gep(self.place(array, index), [lane]), VECTOR.as_pointer())

    def compute(self, node: Node, lane: Any = None) -> None:
        if node.op == "number":
            self.known[node] = DOUBLE(node.value)
        elif node.op == "load":
            self.known[node] = self.code.load(self.place(node.name, node.value))
        elif node.op == "lanes":
            self.known[node] = self.code.load(self.group_at(node.name, node.value, lane), align=8)
        elif node.op == "looped sum":
            self.known[node] = self.sum_in_loop(node.value, [int(arg.value) for arg in node.args])
        else:
            self.known[node] = self.operation(node, [self.known[arg] for arg in node.args], FUSED)

    def sum_in_loop(self, first: float, taps: Sequence[int]) -> Any:
        code = self.code
        table = cgutils.global_constant(
            self.module, self.module.get_unique_name("taps"), ir.ArrayType(WORD, len(taps))(taps)
        )
        sums = cgutils.alloca_once_value(code, VECTOR(None))
        with cgutils.for_range(code, WORD(len(taps) // LANES)) as loop:
            start = code.mul(loop.index, WORD(LANES))
            signals = VECTOR(None)
            for lane in range(LANES):
                tap = code.load(code.gep(table, [WORD(0), code.add(start, WORD(lane))]))
                signals = code.insert_element(signals, code.load(code.gep(self.arrays["taps"], [tap])), WORD(lane))
            weights = code.load(self.group_at("parameters", first, start), align=8)
            code.store(code.fadd(code.load(sums), code.fmul(weights, signals)), sums)
        lanes = code.load(sums)
        return reduce(code.fadd, [code.extract_element(lanes, WORD(lane)) for lane in range(LANES)])

    def store_numbers(self, stores: Sequence[Store]) -> None:
        """Rates are stored a group at a time, since a load of a group stalls on the stores of its single lanes."""
        groups: dict[int, Any] = {}
        for array, index, value, _ in stores:
            if array == "rates":
                first = index - index % LANES
                lane = ir.IntType(32)(index % LANES)
                groups[first] = self.code.insert_element(groups.get(first, VECTOR(None)), self.known[value], lane)
            else:
                self.code.store(self.known[value], self.place(array, index))
        for first, group in groups.items():
            self.code.store(group, self.group_at("rates", first, WORD(0)), align=8)

    def write(self, stores: Sequence[Store], row_length: int) -> None:
        in_loop: dict[Node, None] = {}
        for node in graph.ordered(store.value for store in stores):
            if node.op == "lanes" or any(arg in in_loop for arg in node.args):
                in_loop[node] = None
            else:
                self.compute(node)
        self.store_numbers([store for store in stores if not store.is_row])
        if rows := [store for store in stores if store.is_row]:
            with cgutils.for_range(self.code, WORD(row_length // LANES)) as loop:
                lane = self.code.mul(loop.index, WORD(LANES))
                for node in in_loop:
                    self.compute(node, lane)
                for array, index, value, _ in rows:
                    self.code.store(spread(self.code, self.known[value]), self.group_at(array, index, lane), align=8)
        self.code.ret_void()


def _compiled(module: ir.Module, functions: Sequence[ir.Function]) -> Native:
    source = str(module)
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(),
            features=binding.get_host_cpu_features().flatten(),
            opt=2 if len(source) < _LARGE_MODULE else 0,
            jit=True,
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        return Native(tuple(engine.get_function_address(function.name) for function in functions), engine)


@lru_cache(maxsize=256)
@phase("compiling")
def compile_formulas(nodes: tuple[Node, ...], hold_jumps: bool = False) -> Native:
    """Compile `out[i] = nodes[i](in)`. With `hold_jumps` the one variable is `in[0]`, but `in[1]` inside a jump."""
    writer = _FormulaWriter(ir.Module(), hold_jumps)
    writer.write(nodes)
    return _compiled(writer.module, [writer.function])


@phase("compiling")
def compile_routines(routines: Sequence[Sequence[Store]], table: Sequence[str], row_length: int = 0) -> Native:
    """Compile routines whose rows hold `row_length` numbers. `table` names the arrays in the table of addresses."""
    module = ir.Module()
    functions = {}
    for stores in dict.fromkeys(map(tuple, routines)):
        writer = _RoutineWriter(module, table)
        writer.write(stores, row_length)
        functions[stores] = writer.function
    return _compiled(module, [functions[tuple(stores)] for stores in routines])
