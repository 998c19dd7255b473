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

from identifier.scenario.formula import GOLDEN, JUMPING, MIXERS, SEED_STRIDE, Node

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2)
_INTRINSICS = {"abs": "fabs", "^": "pow"} | {name: name for name in ("exp", "log", "sqrt", "floor")}
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}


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

    def value(self, node: Node, held: bool = False) -> Any:
        if node.op == "number":
            return DOUBLE(node.value)
        if node.op == "variable":
            return self.code.load(self.code.gep(self.function.args[0], [WORD(1 if held else int(node.value))]))
        held = held or (self.hold_jumps and node.op in JUMPING)
        args = [self.value(arg, held) for arg in node.args]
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

    def sin(self, x: Any, quarter_turns: int = 0) -> Any:
        """Taylor's series on a quarter turn. It is as accurate as the argument's own rounding, and has no branch."""
        code, fused = self.code, {"flags": ("contract",)}
        turns = code.fadd(code.fmul(x, DOUBLE(0.5 / math.pi)), DOUBLE(quarter_turns / 4))
        turns = code.fsub(turns, self.call("llvm.rint.f64", turns))
        turns = self.max(self.min(turns, code.fsub(DOUBLE(0.5), turns)), code.fsub(DOUBLE(-0.5), turns))
        square, series = code.fmul(turns, turns), DOUBLE(0)
        for power in range(19, 0, -2):
            coefficient = DOUBLE((-1) ** (power // 2) * math.tau**power / math.factorial(power))
            series = code.fadd(code.fmul(series, square, **fused), coefficient, **fused) if power < 19 else coefficient
        return code.fmul(series, turns)

    def cos(self, x: Any) -> Any:
        return self.sin(x, 1)

    def cbrt(self, x: Any) -> Any:
        """A third of the exponent gives 5 bits, and two rounds of a fourth-order iteration give the rest.

        The C library's cube root would take half of the stepper's time on the paper's example.
        """
        code = self.code
        size = self.call("llvm.fabs.f64", x)
        safe = self.max(size, DOUBLE(1e-300))
        inverse = code.bitcast(code.sub(WORD(0x553EF0FF289DD796), code.udiv(code.bitcast(safe, WORD), WORD(3))), DOUBLE)
        fused = {"flags": ("contract",)}
        for _ in range(2):
            cube = code.fmul(code.fmul(safe, inverse), code.fmul(inverse, inverse), **fused)
            miss = code.fsub(DOUBLE(1), cube, **fused)
            series = code.fadd(DOUBLE(2 / 9), code.fmul(miss, DOUBLE(14 / 81), **fused), **fused)
            series = code.fadd(DOUBLE(1 / 3), code.fmul(miss, series, **fused), **fused)
            inverse = code.fadd(inverse, code.fmul(code.fmul(inverse, miss), series, **fused), **fused)
        return code.fmul(code.fmul(x, inverse), inverse)

    def coin(self, index: Any, seed: Any) -> Any:
        code = self.code
        index, seed = (code.fptosi(self.min(self.max(v, DOUBLE(-1e18)), DOUBLE(1e18)), WORD) for v in (index, seed))
        mixed = code.mul(code.add(index, code.mul(seed, WORD(SEED_STRIDE))), WORD(GOLDEN))
        for shift, factor in MIXERS:
            mixed = code.mul(code.xor(mixed, code.lshr(mixed, WORD(shift))), WORD(factor))
        return code.select(code.icmp_signed("<", mixed, WORD(0)), DOUBLE(1), DOUBLE(-1))

    def finish(self, nodes: Sequence[Node]) -> str:
        for position, value in enumerate([self.value(node) for node in nodes]):
            self.code.store(value, self.code.gep(self.function.args[1], [WORD(position)]))
        self.code.ret_void()
        return str(self.module)


@lru_cache(maxsize=256)
def compile_formulas(nodes: tuple[Node, ...], hold_jumps: bool = False) -> Native:
    """Compile `out[i] = nodes[i](in)`. With `hold_jumps` the one variable is `in[0]`, but `in[1]` inside a jump."""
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
