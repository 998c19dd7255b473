"""Which long step a computation is in, such as compiling or certifying, for progress displays."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Phase = Literal["compiling", "certifying", "simulating", "selecting", "fitting"]

_open_phases: ContextVar[list[Phase] | None] = ContextVar("open_phases", default=None)


@contextmanager
def tracked() -> Iterator[list[Phase]]:
    """A list that always holds the phases which this thread is in, the innermost last. Other threads may read it."""
    phases: list[Phase] = []
    token = _open_phases.set(phases)
    try:
        yield phases
    finally:
        _open_phases.reset(token)


@contextmanager
def phase(name: Phase) -> Iterator[None]:
    """Mark a block as being in a phase. As a decorator, it marks a whole function.

    >>> with tracked() as phases, phase("certifying"), phase("compiling"):
    ...     print(phases)
    ['certifying', 'compiling']
    """
    phases = _open_phases.get()
    if phases is None:  # nobody is following this thread's progress
        phases = []
    phases.append(name)
    try:
        yield
    finally:
        phases.pop()
