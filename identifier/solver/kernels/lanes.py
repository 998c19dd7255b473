"""Eight numbers at a time, for kernels.

The stepper's loops run over 10 to 30 numbers, too few for the compiler to vectorise by itself, and that would cost
half of the speed. So the arrays are padded to whole groups of `LANES`, and a loop reads

    for i in range(0, len(state), LANES):
        store(trial, i, load(state, i) + step * load(rate, i))

A loaded group takes `+ - * /` with another or with a number. Positions count through an array as if it were flat.
"""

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

_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """The least whole number of groups' worth that holds `count`."""
    return -(-count // LANES) * LANES


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line. A group that straddles two lines is slow to read back once written."""
    room = np.zeros(values.size + LANES)
    start = -room.ctypes.data // 8 % LANES
    result = room[start : start + values.size].reshape(values.shape)
    result[...] = values
    return result


class _GroupType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_GROUP = _GroupType()
register_model(_GroupType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), VECTOR.as_pointer())


def _load(_context: Any, array: Any, position: Any) -> Any:
    return _GROUP(array, types.int64), lambda *call: call[1].load(_pointer(*call), align=8, typ=VECTOR)


def _store(_context: Any, array: Any, position: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(spread(builder, args[2]), _pointer(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _operand(group)), generate


def _gather(_context: Any, array: Any, index: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, places = (context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 1))
        result = VECTOR(None)
        for lane in range(LANES):
            place = builder.load(builder.gep(places, [builder.add(args[2], args[2].type(lane))]))
            result = builder.insert_element(result, builder.load(builder.gep(values, [place])), _INDEX(lane))
        return result

    return _GROUP(array, index, types.int64), generate


def _operand(kind: Any) -> Any:
    return _GROUP if kind == _GROUP else types.float64


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(_context: Any, a: Any, b: Any) -> Any:
        def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return emit(builder, spread(builder, args[0]), spread(builder, args[1]))

        return _GROUP(_operand(a), _operand(b)), generate

    return intrinsic(typer)


def _define(symbol: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    overload(symbol, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if _GROUP in (a, b) else None
    )


def _total(_context: Any, group: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(reduce, [ir.DoubleType()(0), args[0]], fastmath=("reassoc", "nsz"))

    return types.float64(_GROUP), generate


for _symbol, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _symbol), _instruction)

load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
gather: Any = intrinsic(_gather)  # gather(array, index, i) is array[index[i : i + LANES]]
total: Any = intrinsic(_total)
# Where either operand is NaN, these two give the second.
greater: Any = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
lesser: Any = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
zeros: Any = intrinsic(lambda _context: (_GROUP(), lambda *_call: VECTOR(None)))
