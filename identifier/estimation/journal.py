"""A long computation in slices.

The search is written as ordinary code, and each piece of real work in it passes through `Journal.entry`. To pause, an
entry raises `Paused`. To go on, the same code runs again from its start with the entries kept so far, which are
answered at once. So a fit's whole state is a list of numbers, and its result does not depend on where it paused.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from identifier.arrays import Floats


class Paused(Exception):
    """The computation has been asked to wait."""


class Journal:
    """`entries` are the results of the work so far, and grow in place. `keep_going` is asked before each new one."""

    def __init__(self, entries: list[list[float]] | None = None, keep_going: Callable[[], bool] = lambda: True) -> None:
        self.entries = [] if entries is None else entries
        self.keep_going = keep_going
        self._position = 0

    def entry(self, work: Callable[[], Iterable[float] | Floats]) -> list[float]:
        """The result of the next piece of work. The work itself must make no entries."""
        if self._position == len(self.entries):
            if not self.keep_going():
                raise Paused
            self.entries.append([float(each) for each in work()])
        self._position += 1
        return self.entries[self._position - 1]

    def number(self, work: Callable[[], float]) -> float:
        """The same, for a result that is one number."""
        return self.entry(lambda: [work()])[0]


@cache
def search_version() -> str:
    """Entries only make sense to the code that made them. A stored journal of another version is begun again."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
