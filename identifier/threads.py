"""Keeping BLAS to one thread: the matrices are small, workers share the cores, and sums must be reproducible."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")
_controller = cache(ThreadpoolController)  # made once, on first use, since it searches all the loaded libraries


def single_threaded(function: Callable[P, T]) -> Callable[P, T]:
    """Limit BLAS for the length of each call, and leave the caller's own setting alone."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with _controller().limit(limits=1):
            return function(*args, **kwargs)

    return limited
