"""The LLVM instructions of each operation that a formula can hold."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from identifier.arrays import TINY
from identifier.expressions.formula import GOLDEN, LARGEST_HASHED, MIXERS, SEED_STRIDE, Node

LANES = 8  # numbers in a vector: they fill one 512-bit register, or two of 256 bits
DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
LANE_INDEX = ir.IntType(32)
VECTOR = ir.VectorType(DOUBLE, LANES)
FUSED = ("contract",)  # LLVM's flag that lets a product and a sum become one fused multiply-add

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_INTRINSICS = {"abs": "fabs", "^": "pow", "exp": "exp", "log": "log", "sqrt": "sqrt", "floor": "floor"}
# Operations that `Emitter` writes with its method of the same name. All others are calls into the C library.
_WRITTEN_OUT = ("min", "max", "sign", "heaviside", "sin", "cos", "cbrt", "coin", "select", "power")
_MULTIPLIED_EXPONENTS = range(1, 17)  # these take at most six products, which is cheaper than a call of pow

# sin(2 pi z) / z as a series in z^2. For |z| <= 1/4, the first term left out is about one rounding error.
_SINE_SERIES = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]
# (1 - z)^(-2/3) as a series in z. For |z| of about 0.1, the first term left out is below one rounding error.
_CUBE_ROOT_SERIES = [math.prod((j + 2 / 3) / (j + 1) for j in range(k)) for k in range(16)]
# The bits of a float, read as an integer, are nearly linear in its logarithm. So this number, less a third of the bits
# of x, gives the bits of x^(-1/3) to a few percent. It is about 4/3 of the bits of 1.0.
_INVERSE_CUBE_ROOT_BITS = 0x553EF0FF289DD796


def spread(code: ir.IRBuilder, value: Any) -> Any:
    """A vector with a number in every lane. A value that is already a vector is returned as it is."""
    if value.type == VECTOR:
        return value
    in_first_lane = code.insert_element(VECTOR(None), value, LANE_INDEX(0))
    all_from_first_lane = ir.VectorType(LANE_INDEX, LANES)(None)
    return code.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


class Emitter:
    """Writes the arithmetic of one LLVM function. Each method adds instructions, and returns their result."""

    def __init__(self, module: ir.Module, kind: ir.FunctionType) -> None:
        self.module = module
        self.function = ir.Function(module, kind, module.get_unique_name("formulas"))
        self.code = ir.IRBuilder(self.function.append_basic_block())

    def operation(self, node: Node, args: list[Any], flags: tuple[str, ...] = ()) -> Any:
        """A node's value from those of its arguments. Only arithmetic and `select` may be given vectors."""
        if node.op in _ARITHMETIC:
            instruction = getattr(self.code, _ARITHMETIC[node.op])
            return instruction(*self.broadcast(args), flags=flags)
        if node.op == "^":
            exponent = node.args[1]
            if exponent.op == "number" and exponent.value in _MULTIPLIED_EXPONENTS:
                return self.whole_power(args[0], int(exponent.value))
        if node.op in _WRITTEN_OUT:
            return getattr(self, node.op)(*args)
        if node.op in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[node.op], *args)
        return self.call(node.op, *args)

    def call(self, name: str, *args: Any) -> Any:
        """Call a function of numbers, such as the C library's `tanh`."""
        callee = self.module.globals.get(name)
        if callee is None:
            signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(args))
            callee = ir.Function(self.module, signature, name)
        return self.code.call(callee, args)

    def intrinsic(self, name: str, *args: Any) -> Any:
        """Call a function that LLVM knows. It becomes an instruction, or else a call into the C library."""
        return self.call(f"llvm.{name}.f64", *args)

    def broadcast(self, values: Sequence[Any]) -> Sequence[Any]:
        """The values as vectors, if any of them is one."""
        if any(value.type == VECTOR for value in values):
            return [spread(self.code, value) for value in values]
        return values

    def indicator(self, a: Any, comparison: str, b: Any) -> Any:
        """1.0 if the comparison holds, else 0.0."""
        return self.code.uitofp(self.code.fcmp_ordered(comparison, a, b), DOUBLE)

    def select(self, condition: Any, if_not_negative: Any, otherwise: Any) -> Any:
        is_not_negative = self.code.fcmp_ordered(">=", condition, DOUBLE(0))
        return self.code.select(is_not_negative, *self.broadcast([if_not_negative, otherwise]))

    def power(self, base: Any, exponent: Any) -> Any:
        """As `formula.power`, by exp and log, because the derivative by the exponent needs the same logarithm."""
        code = self.code
        base_size = self.max(self.intrinsic("fabs", base), DOUBLE(TINY))
        logarithm = self.intrinsic("log", base_size)
        size = self.intrinsic("exp", code.fmul(exponent, logarithm))
        half = code.fmul(exponent, DOUBLE(0.5))
        remainder = code.fsub(half, self.intrinsic("floor", half))
        one_if_even = self.indicator(remainder, "==", DOUBLE(0))
        one_if_odd = self.indicator(remainder, "==", DOUBLE(0.5))
        sign_for_negative_base = code.fsub(one_if_even, one_if_odd)  # 0 for a fractional exponent
        return code.fmul(size, self.select(base, DOUBLE(1), sign_for_negative_base))

    def whole_power(self, base: Any, exponent: int) -> Any:
        """base^exponent by repeated squaring."""
        if exponent == 1:
            return base
        even_power = self.whole_power(self.code.fmul(base, base), exponent // 2)
        if exponent % 2 == 0:
            return even_power
        return self.code.fmul(even_power, base)

    def min(self, a: Any, b: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered(">", a, b), b, a)

    def max(self, a: Any, b: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered("<", a, b), b, a)

    def heaviside(self, x: Any) -> Any:
        return self.indicator(x, ">=", DOUBLE(0))

    def sign(self, x: Any) -> Any:
        return self.code.fsub(self.heaviside(x), self.heaviside(self.code.fneg(x)))

    def polynomial(self, coefficients: Sequence[float], x: Any) -> Any:
        """The sum of coefficients[k] x^k by Estrin's scheme, whose products do not wait for one another as Horner's do.

        Each round merges neighbouring terms, which leaves a polynomial in x^2 with half as many.
        """
        code = self.code
        terms = [DOUBLE(each) for each in coefficients]
        while len(terms) > 1:
            merged = []
            for low, high in zip(terms[::2], terms[1::2], strict=False):
                product = code.fmul(high, x, flags=FUSED)
                merged.append(code.fadd(low, product, flags=FUSED))
            unpaired = terms[2 * len(merged) :]
            terms = merged + unpaired
            x = code.fmul(x, x)
        return terms[0]

    def sin(self, x: Any) -> Any:
        return self.sine_of_turns(self.turns(x))

    def cos(self, x: Any) -> Any:
        quarter_turn = DOUBLE(0.25)
        return self.sine_of_turns(self.code.fadd(self.turns(x), quarter_turn))

    def turns(self, radians: Any) -> Any:
        return self.code.fmul(radians, DOUBLE(0.5 / math.pi))

    def sine_of_turns(self, turns: Any) -> Any:
        """sin(2 pi turns) by Taylor's series. It is as accurate as the argument's own rounding, and has no branch.

        With the C library's sine, the paper's example takes about 30% longer, and a run with an input of 20 sines twice
        as long. With its cosine, a fit of a pendulum takes about 20% longer (benchmarks/elementary_functions.py).
        """
        code = self.code
        angle = code.fsub(turns, self.intrinsic("rint", turns))  # from -1/2 to 1/2
        # The sine is symmetric about 1/4 and about -1/4, so reflections bring the angle between those two.
        below_peak = self.min(angle, code.fsub(DOUBLE(0.5), angle))
        reduced = self.max(below_peak, code.fsub(DOUBLE(-0.5), angle))
        series = self.polynomial(_SINE_SERIES, code.fmul(reduced, reduced))
        return code.fmul(series, reduced)

    def cbrt(self, x: Any) -> Any:
        """The cube root as x r^2 (1 - z)^(-2/3), where r is a rough |x|^(-1/3) and z = 1 - |x| r^3 is its residual.

        With the C library's, the paper's example takes about 30% longer (benchmarks/elementary_functions.py).
        """
        code = self.code
        size = self.intrinsic("fabs", x)
        third_of_bits = code.udiv(code.bitcast(size, WORD), WORD(3))
        r = code.bitcast(code.sub(WORD(_INVERSE_CUBE_ROOT_BITS), third_of_bits), DOUBLE)
        r_squared = code.fmul(r, r)
        nearly_one = code.fmul(code.fmul(size, r), r_squared, flags=FUSED)
        residual = code.fsub(DOUBLE(1), nearly_one, flags=FUSED)
        rough_root = code.fmul(x, r_squared)
        return code.fmul(rough_root, self.polynomial(_CUBE_ROOT_SERIES, residual))

    def as_integer(self, x: Any) -> Any:
        clipped = self.min(self.max(x, DOUBLE(-LARGEST_HASHED)), DOUBLE(LARGEST_HASHED))
        return self.code.fptosi(clipped, WORD)

    def coin(self, index: Any, seed: Any) -> Any:
        """As `formula.coin`."""
        code = self.code
        whole_index = self.as_integer(index)
        seed_offset = code.mul(self.as_integer(seed), WORD(SEED_STRIDE))
        mixed = code.mul(code.add(whole_index, seed_offset), WORD(GOLDEN))
        for shift, factor in MIXERS:
            shifted = code.lshr(mixed, WORD(shift))
            mixed = code.mul(code.xor(mixed, shifted), WORD(factor))
        has_top_bit = code.icmp_signed("<", mixed, WORD(0))
        return code.select(has_top_bit, DOUBLE(1), DOUBLE(-1))
