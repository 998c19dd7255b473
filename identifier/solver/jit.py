"""How kernels are compiled and cached."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from identifier.errors import InputError
from identifier.expressions.native import ROUTINE, SIGNATURE
from identifier.folders import private_temporary_folder

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would cost more than the arithmetic.
# Sums may be reordered, but NaN and infinity keep their meaning, since divergence is detected by them.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}

# Numba notices changes to a kernel's own file only, so the cache key also holds the files that it calls into.
_SOURCES = sorted((Path(__file__).parent / "kernels").glob("*.py"))
_SOURCE_BYTES = b"".join(path.read_bytes() for path in [Path(__file__), *_SOURCES])
_VERSION = hashlib.sha256(_SOURCE_BYTES).hexdigest()[:12]


def inlined(function: F) -> F:
    """Compile a part of a kernel, to be merged into its callers."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


class _Cache(FunctionCache):
    """Numba's cache, except that a damaged file or a full disk only costs the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()  # an empty index in place of a damaged one


def _attach_cache(dispatcher: Any) -> None:
    dispatcher._cache = _Cache(dispatcher.py_func)  # noqa: SLF001 - Numba has no way to name another class of cache


def cached(dispatcher: Any) -> Any:
    """Cache a compiled function on disk, in the first place that can be written.

    That is next to its source, in the user's cache, or in a temporary folder. Failing all three, it is not cached.
    """
    try:
        _attach_cache(dispatcher)
    except RuntimeError:  # Numba has found no folder that it can write
        with suppress(InputError, RuntimeError):
            folder = str(private_temporary_folder("kernels"))
            os.environ["NUMBA_CACHE_DIR"] = folder
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
            _attach_cache(dispatcher)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a kernel that Python calls, and cache it on disk."""
    function.__qualname__ += f"_{_VERSION}"
    return cast(F, cached(numba.njit(nogil=True, **_OPTIONS)(function)))


def data_pointer(context: Any, builder: ir.IRBuilder, array_type: Any, array: Any) -> Any:
    """Within an intrinsic, the address of an array's first entry."""
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def _call_formulas(_context: Any, _address: Any, source_type: Any, _start: Any, target_type: Any, _offset: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, _signature: Any, args: Any) -> None:
        address, source, start, target, offset = args
        values = builder.gep(data_pointer(context, builder, source_type, source), [start])
        results = builder.gep(data_pointer(context, builder, target_type, target), [offset])
        formulas = builder.inttoptr(address, SIGNATURE.as_pointer())
        builder.call(formulas, [values, results])

    return numba.void(numba.int64, source_type, numba.int64, target_type, numba.int64), generate


# call_formulas(address, source, start, target, offset) runs compiled formulas on source[start:] into target[offset:].
call_formulas = cast(Callable[[int, Any, int, Any, int], None], _call_formulas)


@intrinsic
def _call_routine(_context: Any, _address: Any, state: Any, instant: Any, signals: Any, rates: Any, table: Any) -> Any:
    array_types = (state, instant, signals, rates, table)

    def generate(context: Any, builder: ir.IRBuilder, _signature: Any, args: Any) -> None:
        address, *arrays = args
        pointers = [
            data_pointer(context, builder, array_type, array)
            for array_type, array in zip(array_types, arrays, strict=True)
        ]
        routine = builder.inttoptr(address, ROUTINE.as_pointer())
        builder.call(routine, pointers)

    return numba.void(numba.int64, *array_types), generate


# call_routine(address, state, instant, signals, rates, table) runs a compiled routine on these arrays.
call_routine = cast(Callable[[int, Any, Any, Any, Any, Any], None], _call_routine)
