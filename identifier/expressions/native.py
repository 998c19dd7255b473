"""Formulas as machine code.

A formula's tree is written straight to LLVM, which takes milliseconds. The stepper receives the address of the
result, so it is compiled once for all formulas. Every function has the form `void f(double *in, double *out)`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

from identifier.expressions.formula import GOLDEN, JUMPING, MIXERS, SEED_STRIDE, Node

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2)
_INTRINSICS = {"abs": "fabs", "^": "pow"} | {name: name for name in ("exp", "log", "sqrt", "floor")}
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_FUSED = ("contract",)
_SINE = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]
_CUBE_ROOT = [math.prod((j + 2 / 3) / (j + 1) for j in range(k)) for k in range(16)]
ADDED = Node("added")  # stands for what out[0] holds when the function is called


class Native(NamedTuple):
    """A compiled function. Its address is valid for as long as `engine` lives."""

    address: int
    engine: Any


class _Emitter:
    """Writes the instructions of one function."""

    def __init__(self, hold_jumps: bool) -> None:
        self.module = ir.Module()
        self.function = ir.Function(self.module, SIGNATURE, "formulas")
        self.code = ir.IRBuilder(self.function.append_basic_block())
        self.hold_jumps = hold_jumps
        self.known: dict[tuple[Node, bool], Any] = {}

    def value(self, node: Node, held: bool = False) -> Any:
        """A node's value, computed once however often the node is used."""
        if (node, held) not in self.known:
            self.known[node, held] = self._compute(node, held)
        return self.known[node, held]

    def _compute(self, node: Node, held: bool) -> Any:
        if node is ADDED:
            return self.code.load(self.function.args[1])
        if node.op == "number":
            return DOUBLE(node.value)
        if node.op == "variable":
            return self.code.load(self.code.gep(self.function.args[0], [WORD(1 if held else int(node.value))]))
        held = held or (self.hold_jumps and node.op in JUMPING)
        args = list(map(self.value, node.args, [held] * len(node.args)))
        if node.op in _ARITHMETIC:
            return getattr(self.code, _ARITHMETIC[node.op])(*args)
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(1, 17):
            return self.whole_power(args[0], int(node.args[1].value))
        if node.op in ("min", "max", "sign", "heaviside", "sin", "cos", "cbrt", "coin"):
            return getattr(self, node.op)(*args)
        return self.call(f"llvm.{_INTRINSICS[node.op]}.f64" if node.op in _INTRINSICS else node.op, *args)

    def call(self, name: str, *args: Any) -> Any:
        callee = self.module.globals.get(name) or ir.Function(
            self.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(args)), name
        )
        return self.code.call(callee, args)

    def whole_power(self, base: Any, exponent: int) -> Any:
        if exponent == 1:
            return base
        half = self.whole_power(self.code.fmul(base, base), exponent // 2)
        return self.code.fmul(half, base) if exponent % 2 else half

    def min(self, a: Any, b: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered(">", a, b), b, a)

    def max(self, a: Any, b: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered("<", a, b), b, a)

    def heaviside(self, x: Any) -> Any:
        return self.code.uitofp(self.code.fcmp_ordered(">=", x, DOUBLE(0)), DOUBLE)

    def sign(self, x: Any) -> Any:
        return self.code.fsub(self.heaviside(x), self.heaviside(self.code.fneg(x)))

    def polynomial(self, coefficients: Sequence[float], x: Any) -> Any:
        """Estrin's scheme, lowest power first. Its products do not wait for one another as Horner's do."""
        code, terms = self.code, [DOUBLE(each) for each in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            merged = [code.fadd(low, code.fmul(high, x, flags=_FUSED), flags=_FUSED) for low, high in pairs]
            terms, x = merged + terms[2 * len(merged) :], code.fmul(x, x)
        return terms[0]

    def sin(self, x: Any, quarter_turns: int = 0) -> Any:
        """Taylor's series on a quarter turn. It is as accurate as the argument's own rounding, and has no branch."""
        code = self.code
        turns = code.fmul(x, DOUBLE(0.5 / math.pi))
        turns = code.fadd(turns, DOUBLE(quarter_turns / 4)) if quarter_turns else turns
        turns = code.fsub(turns, self.call("llvm.rint.f64", turns))
        turns = self.max(self.min(turns, code.fsub(DOUBLE(0.5), turns)), code.fsub(DOUBLE(-0.5), turns))
        return code.fmul(self.polynomial(_SINE, code.fmul(turns, turns)), turns)

    def cos(self, x: Any) -> Any:
        return self.sin(x, 1)

    def cbrt(self, x: Any) -> Any:
        """A third of the exponent gives r near |x|^(-1/3), and the root is x r^2 (|x| r^3)^(-2/3), by a series.

        The C library's cube root would take half of the stepper's time on the paper's example.
        """
        code, size = self.code, self.call("llvm.fabs.f64", x)
        third = code.udiv(code.bitcast(size, WORD), WORD(3))
        r = code.bitcast(code.sub(WORD(0x553EF0FF289DD796), third), DOUBLE)
        square = code.fmul(r, r)
        miss = code.fsub(DOUBLE(1), code.fmul(code.fmul(size, r), square, flags=_FUSED), flags=_FUSED)
        return code.fmul(code.fmul(x, square), self.polynomial(_CUBE_ROOT, miss))

    def coin(self, index: Any, seed: Any) -> Any:
        code = self.code
        index, seed = (code.fptosi(self.min(self.max(v, DOUBLE(-1e18)), DOUBLE(1e18)), WORD) for v in (index, seed))
        mixed = code.mul(code.add(index, code.mul(seed, WORD(SEED_STRIDE))), WORD(GOLDEN))
        for shift, factor in MIXERS:
            mixed = code.mul(code.xor(mixed, code.lshr(mixed, WORD(shift))), WORD(factor))
        return code.select(code.icmp_signed("<", mixed, WORD(0)), DOUBLE(1), DOUBLE(-1))

    def finish(self, nodes: Sequence[Node | None]) -> str:
        for position, value in {i: self.value(node) for i, node in enumerate(nodes) if node}.items():
            self.code.store(value, self.code.gep(self.function.args[1], [WORD(position)]))
        self.code.ret_void()
        return str(self.module)


@lru_cache(maxsize=256)
def compile_formulas(nodes: tuple[Node | None, ...], hold_jumps: bool = False) -> Native:
    """Compile `out[i] = nodes[i](in)`, where there is a node.

    With `hold_jumps` the one variable is `in[0]`, but `in[1]` inside a jump.
    """
    source = _Emitter(hold_jumps).finish(nodes)
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=binding.get_host_cpu_features().flatten(), opt=2, jit=True
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        return Native(engine.get_function_address("formulas"), engine)
