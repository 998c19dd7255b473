"""Pausing a long computation, and continuing it later or in another process.

The search is written as ordinary code, and each costly step in it passes through `Journal.entry`. To pause, an entry
raises `Paused`. To continue, the same code runs again from its start, and the steps that are in the journal return
their recorded results at once. So a fit's whole state is a list of numbers, and its result does not depend on where
it paused.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from identifier.arrays import Floats

_VERSION_LENGTH = 16  # hexadecimal digits: 64 bits, so that two versions do not agree by chance


class Paused(Exception):
    """The computation has been asked to wait."""


class Journal:
    """`entries` are the results of the work so far, and grow in place. `keep_going` is asked before each new one."""

    def __init__(self, entries: list[list[float]] | None = None, keep_going: Callable[[], bool] = lambda: True) -> None:
        self.entries = [] if entries is None else entries
        self.keep_going = keep_going
        self._position = 0

    def entry(self, work: Callable[[], Iterable[float] | Floats]) -> list[float]:
        """The result of the next step: the recorded one, or else that of `work`, which must make no entries itself."""
        is_recorded = self._position < len(self.entries)
        if not is_recorded:
            if not self.keep_going():
                raise Paused
            self.entries.append([float(number) for number in work()])
        result = self.entries[self._position]
        self._position += 1
        return result

    def number(self, work: Callable[[], float]) -> float:
        """An entry whose result is one number."""
        return self.entry(lambda: [work()])[0]

    def flag(self, work: Callable[[], bool]) -> bool:
        """An entry whose result is true or false."""
        return bool(self.number(work))


@cache
def search_version() -> str:
    """A hash of this package's source.

    Entries only make sense to the code that made them, so a stored journal of another version is begun again.
    """
    paths = sorted(Path(__file__).parent.glob("*.py"))
    source = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(source).hexdigest()[:_VERSION_LENGTH]
