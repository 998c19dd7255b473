"""The LLVM instructions of each operation that a formula can hold."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from identifier.expressions.formula import GOLDEN, MIXERS, SEED_STRIDE, Node

LANES = 8
DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)
_INTRINSICS = {"abs": "fabs", "^": "pow"} | {name: name for name in ("exp", "log", "sqrt", "floor")}
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
FUSED = ("contract",)
_SINE = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]
_CUBE_ROOT = [math.prod((j + 2 / 3) / (j + 1) for j in range(k)) for k in range(16)]


def spread(code: ir.IRBuilder, value: Any) -> Any:
    """A number in every lane; a group of lanes as it is."""
    if value.type == VECTOR:
        return value
    index = ir.IntType(32)
    first = code.insert_element(VECTOR(None), value, index(0))
    return code.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


class Emitter:
    """Writes the arithmetic of one function."""

    def __init__(self, module: ir.Module, kind: ir.FunctionType) -> None:
        self.module = module
        self.function = ir.Function(module, kind, module.get_unique_name("formulas"))
        self.code = ir.IRBuilder(self.function.append_basic_block())

    def operation(self, node: Node, args: list[Any], flags: tuple[str, ...] = ()) -> Any:
        """A node's value from those of its arguments. Groups of lanes meet only arithmetic and `select`."""
        if node.op in _ARITHMETIC:
            return getattr(self.code, _ARITHMETIC[node.op])(*self.alike(args), flags=flags)
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(1, 17):
            return self.whole_power(args[0], int(node.args[1].value))
        if node.op in ("min", "max", "sign", "heaviside", "sin", "cos", "cbrt", "coin", "select", "power"):
            return getattr(self, node.op)(*args)
        return self.call(f"llvm.{_INTRINSICS[node.op]}.f64" if node.op in _INTRINSICS else node.op, *args)

    def alike(self, values: Sequence[Any]) -> Sequence[Any]:
        if any(value.type == VECTOR for value in values):
            return [spread(self.code, value) for value in values]
        return values

    def select(self, condition: Any, first: Any, second: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered(">=", condition, DOUBLE(0)), *self.alike([first, second]))

    def power(self, base: Any, exponent: Any) -> Any:
        """As `formula.power`, by exp and log, because the derivative by the exponent needs the same logarithm."""
        code = self.code
        logarithm = self.call("llvm.log.f64", self.max(self.call("llvm.fabs.f64", base), DOUBLE(1e-300)))
        size = self.call("llvm.exp.f64", code.fmul(exponent, logarithm))
        half = code.fmul(exponent, DOUBLE(0.5))
        remainder = code.fsub(half, self.call("llvm.floor.f64", half))
        is_even, is_odd = (code.uitofp(code.fcmp_ordered("==", remainder, DOUBLE(r)), DOUBLE) for r in (0, 0.5))
        return code.fmul(size, self.select(base, DOUBLE(1), code.fsub(is_even, is_odd)))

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
            merged = [code.fadd(low, code.fmul(high, x, flags=FUSED), flags=FUSED) for low, high in pairs]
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
        miss = code.fsub(DOUBLE(1), code.fmul(code.fmul(size, r), square, flags=FUSED), flags=FUSED)
        return code.fmul(code.fmul(x, square), self.polynomial(_CUBE_ROOT, miss))

    def coin(self, index: Any, seed: Any) -> Any:
        code = self.code
        index, seed = (code.fptosi(self.min(self.max(v, DOUBLE(-1e18)), DOUBLE(1e18)), WORD) for v in (index, seed))
        mixed = code.mul(code.add(index, code.mul(seed, WORD(SEED_STRIDE))), WORD(GOLDEN))
        for shift, factor in MIXERS:
            mixed = code.mul(code.xor(mixed, code.lshr(mixed, WORD(shift))), WORD(factor))
        return code.select(code.icmp_signed("<", mixed, WORD(0)), DOUBLE(1), DOUBLE(-1))
