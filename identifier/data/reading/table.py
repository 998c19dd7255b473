"""A table of named columns: what every format is read into."""

from dataclasses import dataclass, field, replace

import numpy as np

from identifier import limits
from identifier.arrays import Flags, Floats, Integers
from identifier.errors import InputError

NO_ENTRY = 0  # in place of a row number; the rows of a file count from 1
LARGEST_EXACT_INTEGER = 2**53  # that a float holds without rounding
SAMPLE_SIZE = 300  # cells or rows by which a long column or table is judged; more would be surer, and slower
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples, modulo 1, fill the unit interval evenly and never repeat
_LINES_PER_ROW = 2  # allowed before the data are found, since a file may have a blank line after each row


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row of a table, with NaN for the missing. Only the name and the values are required.

    A *clock* is a column of dates or times of day. It holds seconds from the start of its first day, and its `origin`
    is that day, in seconds. In any other column that a float would round, such as nanoseconds since 1970, the exact
    value is `origin + offsets`.
    """

    name: str
    values: Floats  # (rows,)
    unit: str = ""
    is_clock: bool = False
    fault: str = ""  # why the column cannot be used, should someone choose it
    notes: tuple[str, ...] = ()  # what someone who chooses it must be told
    alias: str = ""  # a second name to choose it by
    is_time: bool = False  # whether the form of the file shows it to be the time
    entries: Integers | None = None  # (rows,), of a signal with its own times: each value's row in the file or NO_ENTRY
    origin: int = 0
    offsets: Floats | None = None  # (rows,)

    @property
    def from_origin(self) -> Floats:
        """The values less the `origin`."""
        return self.values if self.offsets is None else self.offsets

    @property
    def has_entry(self) -> Flags:
        """For each row, whether the signal was logged in it, be it as a missing value."""
        if self.entries is None:
            return np.ones(len(self.values), bool)
        return self.entries != NO_ENTRY

    def known(self) -> Floats:
        """The values that are not missing, less the `origin`."""
        values = self.from_origin
        is_known = np.isfinite(values)
        return values if is_known.all() else values[is_known]

    def with_note(self, note: str) -> "Column":
        """The column with one more note."""
        return replace(self, notes=(*self.notes, note))

    def at(self, positions: Integers | Flags) -> "Column":
        """The column in some of its rows, given by their positions or by a mask."""
        return replace(
            self,
            values=self.values[positions],
            entries=None if self.entries is None else self.entries[positions],
            offsets=None if self.offsets is None else self.offsets[positions],
        )

    def spread(self, positions: Integers, length: int, rows: Integers) -> "Column":
        """The column as entries at some `positions` of a table of `length` rows. They came from the file's `rows`."""

        def scattered(values: np.ndarray, elsewhere: float) -> np.ndarray:
            result = np.full(length, elsewhere)
            result[positions] = values
            return result

        return replace(
            self,
            values=scattered(self.values, np.nan),
            entries=scattered(rows, NO_ENTRY),
            offsets=None if self.offsets is None else scattered(self.offsets, np.nan),
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. `frames.table_from_arrays` builds a table from named arrays."""

    columns: list[Column]
    rows: Integers  # (rows,), each row's number in the file, for messages
    notes: list[str] = field(default_factory=list)  # what the user must be told, whichever columns are chosen
    sample_time: float | None = None  # if the file states one; in seconds, unless the file gives it no unit

    def column(self, number: int) -> Column:
        """The column with a number, counted from 1."""
        return self.columns[number - 1]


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
            message = f"has more than {limit:,} {what}, which is the limit; keep the part that you need"
            raise InputError("record", message)


def check_raw_extent(lines: int, cells: int) -> None:
    """Refuse what is far past the limits, before the data are told from headings and blank lines."""
    rows = lines // _LINES_PER_ROW
    columns = cells // max(lines, 1)
    check_extent(rows, columns=1)
    check_extent(max(rows, 1), columns)


def row_numbers(count: int) -> Integers:
    """The numbers 1 to `count`, for a table whose rows have no others."""
    return np.arange(count) + 1


def sample_positions(length: int, count: int = SAMPLE_SIZE) -> Integers:
    """About `count` positions from all along a sequence, or all of a short one.

    They are unevenly spaced, so that they cannot keep missing one row of a repeating group.
    """
    if length <= 2 * count:
        return np.arange(length)
    fractions = np.arange(count) * _GOLDEN_RATIO % 1
    return np.unique((fractions * length).astype(int))


def default_name(number: int) -> str:
    """The name of a column that has none in the file."""
    return f"column {number}"
