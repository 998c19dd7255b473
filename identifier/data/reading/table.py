"""A table of named columns: what every format is read into."""

from dataclasses import dataclass, field, replace

import numpy as np

from identifier import limits
from identifier.arrays import Floats, Integers
from identifier.errors import InputError

NO_ENTRY = 0  # rows of a file count from 1
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row of a table, with NaN for the missing.

    A clock holds seconds from the start of its first day, and its `origin` is that day. In any other column that a
    float would round, such as nanoseconds since 1970, the exact value is `origin + offsets`.
    """

    name: str
    values: Floats
    unit: str = ""
    is_clock: bool = False
    fault: str = ""  # why the column cannot be used, should someone choose it
    notes: tuple[str, ...] = ()  # what someone who chooses it must be told
    alias: str = ""  # a second name to choose it by
    is_time: bool = False  # whether the form of the file shows it to be the time
    entries: Integers | None = None  # of a signal on its own clock: the file's row of each value, or NO_ENTRY
    origin: int = 0
    offsets: Floats | None = None

    @property
    def from_origin(self) -> Floats:
        """The values less the `origin`."""
        return self.values if self.offsets is None else self.offsets

    @property
    def has_entry(self) -> np.ndarray:
        """For each row, whether the signal was logged in it, be it as a missing value."""
        return np.ones(len(self.values), bool) if self.entries is None else self.entries != NO_ENTRY

    def at(self, places: np.ndarray) -> "Column":
        """The column in some of its rows, given by their positions or by a mask."""
        return replace(
            self,
            values=self.values[places],
            entries=None if self.entries is None else self.entries[places],
            offsets=None if self.offsets is None else self.offsets[places],
        )

    def spread(self, places: Integers, length: int, rows: Integers) -> "Column":
        """The column as entries at some `places` of a longer table. They came from the file's `rows`."""

        def scattered(values: np.ndarray, elsewhere: float) -> np.ndarray:
            result = np.full(length, elsewhere)
            result[places] = values
            return result

        return replace(
            self,
            values=scattered(self.values, np.nan),
            entries=scattered(rows, NO_ENTRY),
            offsets=None if self.offsets is None else scattered(self.offsets, np.nan),
        )


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` holds each row's number in the file, for messages. `sample_time` is one that the file states.

    The sample time is in seconds, unless the file gives it no unit.
    """

    columns: list[Column]
    rows: Integers
    notes: list[str] = field(default_factory=list)
    sample_time: float | None = None


class NoDataError(InputError):
    """A file or a sheet in which no table was found."""


def check_extent(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    extents = (
        (rows, limits.RECORD_ROWS, "rows"),
        (columns, limits.RECORD_COLUMNS, "columns"),
        (rows * columns, limits.RECORD_CELLS, "cells"),
    )
    for size, limit, what in extents:
        if size > limit:
            raise InputError(
                "record", f"has more than {limit:,} {what}, which is the limit; keep the part that you need"
            )


def check_raw_extent(lines: int, cells: int) -> None:
    """Refuse what is far past the limits, before the data are told from headings and blank lines."""
    check_extent(lines // 2, 1)
    check_extent(lines // 2 or 1, cells // max(lines, 1))


def sample_places(length: int, count: int = 300) -> Integers:
    """Positions from all along a sequence. They are unevenly spaced, so that no cycle of rows hides from them."""
    if length <= 2 * count:
        return np.arange(length)
    return np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * length).astype(int))


def unnamed(number: int) -> str:
    """The name of a column that has none."""
    return f"column {number}"
