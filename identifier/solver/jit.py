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
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in [Path(__file__), *_SOURCES])).hexdigest()[:12]


def inlined(function: F) -> F:
    """A part of a kernel, merged into its callers."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


class _Cache(FunctionCache):
    """A cache that is damaged, or on a full disk, only costs the time to compile."""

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
    """Keep its machine code beside the source or in the user's cache; failing those in a temporary folder, or not."""
    try:
        _attach_cache(dispatcher)
    except RuntimeError:  # Numba has found no folder that it can write
        with suppress(InputError, RuntimeError):
            numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(private_temporary_folder("kernels"))  # type: ignore[attr-defined]
            _attach_cache(dispatcher)
    return dispatcher


def kernel(function: F) -> F:
    """A kernel that Python calls, cached on disk."""
    function.__qualname__ += f"_{_VERSION}"
    return cast(F, cached(numba.njit(nogil=True, **_OPTIONS)(function)))


@intrinsic
def _call(_context: Any, address: Any, source: Any, start: Any, target: Any, offset: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointers = [
            builder.gep(context.make_array(signature.args[i])(context, builder, args[i]).data, [args[i + 1]])
            for i in (1, 3)
        ]
        builder.call(builder.inttoptr(args[0], SIGNATURE.as_pointer()), pointers)

    return numba.void(numba.int64, source, numba.int64, target, numba.int64), generate


# call_formulas(address, source, start, target, offset) runs compiled formulas on source[start:] into target[offset:].
call_formulas = cast(Callable[[int, Any, int, Any, int], None], _call)


@intrinsic
def _run(_context: Any, address: Any, state: Any, instant: Any, signals: Any, rates: Any, table: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:], args[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        builder.call(builder.inttoptr(args[0], ROUTINE.as_pointer()), pointers)

    return numba.void(numba.int64, state, instant, signals, rates, table), generate


# call_routine(address, state, instant, signals, rates, table) runs a compiled routine on these arrays.
call_routine = cast(Callable[[int, Any, Any, Any, Any, Any], None], _run)
