"""Formulas as machine code.

A formula's tree is written straight to LLVM, which takes milliseconds. The stepper receives the address of the
result, so it is compiled once for all formulas. There are two kinds of function:

- `void f(double *in, double *out)` gives formulas of a few variables, such as the input as a formula of t.
- A *routine* is a list of stores into the stepper's arrays. Its formulas read those arrays through `load` leaves, and
  through `lanes` leaves, which stand for a whole row of sensitivities. What depends on such a row is computed for
  `LANES` entries at a time, in a loop; the rest is computed once, before the loop.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from identifier.expressions import graph
from identifier.expressions.formula import JUMPING, Node
from identifier.expressions.instructions import DOUBLE, FUSED, LANE_INDEX, LANES, VECTOR, WORD, Emitter, spread
from identifier.phases import phase

SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2)
_LARGE_MODULE = 500_000  # characters of instructions; past this, the optimiser's time grows faster than its gain
_ALIGNMENT = 8  # bytes; a vector may start at any number in an array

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
    """Writes `void f(double *in, double *out)`, as `compile_formulas` describes it."""

    def __init__(self, module: ir.Module, hold_jumps: bool) -> None:
        super().__init__(module, SIGNATURE)
        self.variables, self.results = self.function.args
        self.hold_jumps = hold_jumps
        self.computed: dict[tuple[Node, bool], Any] = {}

    def value(self, node: Node, held: bool = False) -> Any:
        """A node's value, computed once however often the node is used. It is `held` inside a jump that is."""
        if (node, held) not in self.computed:
            self.computed[node, held] = self._compute(node, held)
        return self.computed[node, held]

    def _compute(self, node: Node, held: bool) -> Any:
        if node.op == "number":
            return DOUBLE(node.value)
        if node.op == "variable":
            index = 1 if held else int(node.value)
            return self.code.load(self.code.gep(self.variables, [WORD(index)]))
        if self.hold_jumps and node.op in JUMPING:
            held = True
        args = []
        for arg in node.args:  # a comprehension would take one more stack frame at each level of a deep formula
            args.append(self.value(arg, held))
        return self.operation(node, args)

    def write(self, nodes: Sequence[Node]) -> None:
        values = [self.value(node) for node in nodes]
        for position, value in enumerate(values):
            self.code.store(value, self.code.gep(self.results, [WORD(position)]))
        self.code.ret_void()


class _RoutineWriter(Emitter):
    """Writes one routine. Its arrays are the `ARGUMENTS`, and those that `table` names."""

    def __init__(self, module: ir.Module, table: Sequence[str]) -> None:
        super().__init__(module, ROUTINE)
        *arguments, addresses = self.function.args
        self.arrays = dict(zip(ARGUMENTS, arguments, strict=True))
        for position, name in enumerate(table):
            address = self.code.load(self.code.gep(addresses, [WORD(position)]))
            self.arrays[name] = self.code.inttoptr(address, DOUBLE.as_pointer())
        self.computed: dict[Node, Any] = {}

    def pointer(self, array: str, index: float) -> Any:
        """The address of array[index]."""
        return self.code.gep(self.arrays[array], [WORD(int(index))])

    def vector_pointer(self, array: str, index: float, offset: Any) -> Any:
        """The address of the vector that starts at array[index + offset], where `offset` is known only at run time."""
        first = self.code.gep(self.pointer(array, index), [offset])
        return self.code.bitcast(first, VECTOR.as_pointer())

    def load_vector(self, array: str, index: float, offset: Any) -> Any:
        return self.code.load(self.vector_pointer(array, index, offset), align=_ALIGNMENT)

    def store_vector(self, vector: Any, array: str, index: float, offset: Any) -> None:
        self.code.store(vector, self.vector_pointer(array, index, offset), align=_ALIGNMENT)

    def value(self, node: Node, offset: Any = None) -> Any:
        """The value of a node whose arguments have been computed. A row is read from `offset` on."""
        match node.op:
            case "number":
                return DOUBLE(node.value)
            case "load":
                return self.code.load(self.pointer(node.name, node.value))
            case "lanes":
                return self.load_vector(node.name, node.value, offset)
            case "looped sum":
                return self.sum_in_loop(node.value, [int(arg.value) for arg in node.args])
        return self.operation(node, [self.computed[arg] for arg in node.args], FUSED)

    def sum_in_loop(self, first: float, taps: Sequence[int]) -> Any:
        """The value of a `looped_sum`. Each lane keeps a sum of its own, and those are added at the end."""
        code = self.code
        indices = ir.ArrayType(WORD, len(taps))(taps)
        table = cgutils.global_constant(self.module, self.module.get_unique_name("taps"), indices)
        sums = cgutils.alloca_once_value(code, VECTOR(None))
        with cgutils.for_range(code, WORD(len(taps) // LANES)) as loop:
            offset = code.mul(loop.index, WORD(LANES))
            signals = self.gather_taps(table, offset)
            weights = self.load_vector("parameters", first, offset)
            code.store(code.fadd(code.load(sums), code.fmul(weights, signals)), sums)
        final_sums = code.load(sums)
        lanes = [code.extract_element(final_sums, WORD(lane)) for lane in range(LANES)]
        return reduce(code.fadd, lanes)

    def gather_taps(self, table: Any, offset: Any) -> Any:
        """The vector of taps[table[offset + lane]]."""
        code = self.code
        signals = VECTOR(None)
        for lane in range(LANES):
            entry = code.add(offset, WORD(lane))
            tap = code.load(code.gep(table, [WORD(0), entry]))
            signal = code.load(code.gep(self.arrays["taps"], [tap]))
            signals = code.insert_element(signals, signal, WORD(lane))
        return signals

    def store_numbers(self, stores: Sequence[Store]) -> None:
        """Rates are stored a vector at a time, since a load of a vector stalls on the stores of its single lanes."""
        rate_vectors: dict[int, Any] = {}  # by the position of the first lane
        for store in stores:
            value = self.computed[store.value]
            if store.array == "rates":
                lane = store.position % LANES
                first = store.position - lane
                vector = rate_vectors.get(first, VECTOR(None))
                rate_vectors[first] = self.code.insert_element(vector, value, LANE_INDEX(lane))
            else:
                self.code.store(value, self.pointer(store.array, store.position))
        for first, vector in rate_vectors.items():
            self.store_vector(vector, "rates", first, WORD(0))

    def store_rows(self, stores: Sequence[Store], nodes: Iterable[Node], row_length: int) -> None:
        """A loop along the rows, which computes `nodes` and makes the stores for one vector at a time."""
        with cgutils.for_range(self.code, WORD(row_length // LANES)) as loop:
            offset = self.code.mul(loop.index, WORD(LANES))
            for node in nodes:
                self.computed[node] = self.value(node, offset)
            for store in stores:
                vector = spread(self.code, self.computed[store.value])
                self.store_vector(vector, store.array, store.position, offset)

    def write(self, stores: Sequence[Store], row_length: int) -> None:
        """The whole routine: first what depends on no row, and then the loop along the rows."""
        in_loop: dict[Node, None] = {}  # a set that keeps its order
        for node in graph.ordered(store.value for store in stores):
            if node.op == "lanes" or any(arg in in_loop for arg in node.args):
                in_loop[node] = None
            else:
                self.computed[node] = self.value(node)
        self.store_numbers([store for store in stores if not store.is_row])
        rows = [store for store in stores if store.is_row]
        if rows:
            self.store_rows(rows, in_loop, row_length)
        self.code.ret_void()


def _compiled(module: ir.Module, functions: Sequence[ir.Function]) -> Native:
    """Compile a module for this processor. LLVM is shared with Numba, so Numba's lock guards it."""
    source = str(module)
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(
            cpu=binding.get_host_cpu_name(),
            features=binding.get_host_cpu_features().flatten(),
            opt=2 if len(source) < _LARGE_MODULE else 0,
            jit=True,
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        addresses = tuple(engine.get_function_address(function.name) for function in functions)
        return Native(addresses, engine)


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
    distinct_routines = dict.fromkeys(map(tuple, routines))
    for stores in distinct_routines:
        writer = _RoutineWriter(module, table)
        writer.write(stores, row_length)
        functions[stores] = writer.function
    return _compiled(module, [functions[tuple(stores)] for stores in routines])
