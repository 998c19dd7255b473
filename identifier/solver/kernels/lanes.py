"""Eight numbers at a time, for kernels.

The stepper's loops run over 10 to 30 numbers, too few for the compiler to vectorise by itself, and that would cost
half of the speed. So the arrays are padded to whole groups of `LANES`, and a loop reads

    for i in range(0, len(state), LANES):
        store(trial, i, load(state, i) + step * load(rate, i))

A loaded group takes `+ - * /` with another or with a number. Positions count through an array as if it were flat.

Each operation is a Numba intrinsic: a function of its arguments' types, which returns the signature and a function
that emits the LLVM instructions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES as LANES
from identifier.expressions.instructions import VECTOR, spread
from identifier.solver.jit import data_pointer

_LANE_INDEX = ir.IntType(32)
_NUMBER_BYTES = 8


def padded(count: int) -> int:
    """`count`, rounded up to whole groups of lanes."""
    return math.ceil(count / LANES) * LANES


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line. A group that straddles two lines is slow to read back once written."""
    buffer = np.zeros(values.size + LANES)
    numbers_past_line = buffer.ctypes.data // _NUMBER_BYTES % LANES
    start = (LANES - numbers_past_line) % LANES
    result = buffer[start : start + values.size].reshape(values.shape)
    result[...] = values
    return result


class _GroupType(types.Type):
    """Numba's type for a group of lanes, which LLVM holds as a vector."""

    def __init__(self) -> None:
        super().__init__(name="lanes")


_GROUP = _GroupType()


@register_model(_GroupType)
def _group_model(manager: Any, kind: Any) -> Any:
    return models.PrimitiveModel(manager, kind, VECTOR)


def _group_or_number(kind: Any) -> Any:
    return _GROUP if kind == _GROUP else types.float64


def _group_pointer(context: Any, builder: Any, array_type: Any, array: Any, position: Any) -> Any:
    first = builder.gep(data_pointer(context, builder, array_type, array), [position])
    return builder.bitcast(first, VECTOR.as_pointer())


def _load(_context: Any, array_type: Any, _position_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        array, position = args
        pointer = _group_pointer(context, builder, array_type, array, position)
        return builder.load(pointer, align=_NUMBER_BYTES, typ=VECTOR)

    return _GROUP(array_type, types.int64), generate


def _store(_context: Any, array_type: Any, _position_type: Any, value_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        array, position, value = args
        group = spread(builder, value)
        pointer = _group_pointer(context, builder, array_type, array, position)
        builder.store(group, pointer, align=_NUMBER_BYTES)

    return types.void(array_type, types.int64, _group_or_number(value_type)), generate


def _gather(_context: Any, array_type: Any, indices_type: Any, _position_type: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        array, indices, position = args
        first_value = data_pointer(context, builder, array_type, array)
        first_index = data_pointer(context, builder, indices_type, indices)
        group = VECTOR(None)
        for lane in range(LANES):
            lane_position = builder.add(position, position.type(lane))
            index = builder.load(builder.gep(first_index, [lane_position]))
            value = builder.load(builder.gep(first_value, [index]))
            group = builder.insert_element(group, value, _LANE_INDEX(lane))
        return group

    return _GROUP(array_type, indices_type, types.int64), generate


def _total(_context: Any, _group_type: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        (group,) = args
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double, VECTOR])
        add_lanes = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(add_lanes, [double(0), group], fastmath=("reassoc", "nsz"))

    return types.float64(_GROUP), generate


def _zeros(_context: Any) -> Any:
    def generate(_target: Any, _builder: Any, _signature: Any, _args: Any) -> Any:
        return VECTOR(None)

    return _GROUP(), generate


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """The intrinsic that applies `emit(builder, a, b)` to two groups. A number stands for itself in every lane."""

    def typer(_context: Any, left_type: Any, right_type: Any) -> Any:
        def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
            left, right = args
            return emit(builder, spread(builder, left), spread(builder, right))

        return _GROUP(_group_or_number(left_type), _group_or_number(right_type)), generate

    return intrinsic(typer)


def _choice(comparison: str) -> Any:
    """The intrinsic that gives a where `a comparison b` holds, and b in the other lanes."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    return _lanewise(emit)


def _define_operator(python_operator: Any, instruction: str) -> None:
    """Let an operator work on groups. A product may be fused with a sum, but nothing is reordered."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    operation = _lanewise(emit)

    @overload(python_operator, jit_options={"forceinline": True})
    def implementation(a: Any, b: Any) -> Any:
        if _GROUP not in (a, b):
            return None

        def on_groups(a: Any, b: Any) -> Any:
            return operation(a, b)

        return on_groups


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

load: Any = intrinsic(_load)  # load(array, i) is array[i : i + LANES]
store: Any = intrinsic(_store)  # store(array, i, value) is array[i : i + LANES] = value
gather: Any = intrinsic(_gather)  # gather(array, indices, i) is array[indices[i : i + LANES]]
total: Any = intrinsic(_total)  # the sum of a group's lanes
zeros: Any = intrinsic(_zeros)
# Where either operand is NaN, these two give the second.
greater: Any = _choice(">")
lesser: Any = _choice("<")
