"""Tables from columns that are already numbers: named arrays, or a data frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from identifier.data.reading.table import LARGEST_EXACT_INTEGER, Column, Table, check_extent, row_numbers
from identifier.data.record import frame_columns
from identifier.data.tidying import as_numbers
from identifier.errors import InputError

# NumPy's codes for the kinds of data type.
_INTEGER = "i"
_CLOCK_KINDS = ("M", "m")  # dates, and durations
_TIME_KINDS = (*_CLOCK_KINDS, "f")  # and floats


def _column(name: str, values: Any) -> Column:
    """An array as a column, which has a fault if the values are not numbers, dates or durations."""
    try:
        numbers = as_numbers(values, name)
    except InputError:
        return Column(name, np.full(np.size(values), np.nan), fault="the values are not numbers; convert them")
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind == _INTEGER and len(numbers) and numbers.min() > LARGEST_EXACT_INTEGER:  # such as nanoseconds since 1970
        exact = np.asarray(values, dtype=np.int64).ravel()
        offsets = (exact - exact[0]).astype(float)
        return Column(name, numbers, origin=int(exact[0]), offsets=offsets)
    return Column(name, numbers, is_clock=kind in _CLOCK_KINDS)


def _table(columns: list[Column]) -> Table:
    lengths = {len(column.values) for column in columns}
    if len(lengths) != 1:
        raise InputError("record", "has no columns, or columns of different lengths; give one value for each sample")
    return Table(columns, row_numbers(lengths.pop()))


def table_from_arrays(arrays: Mapping[str, ArrayLike]) -> Table:
    """A table with a column for each named array. This is all that the reader of a new format needs to end with.

    The time column and its unit are found later, from the names and the values, as they are in any other log.

    Args:
        arrays: Vectors of one length, of numbers, dates or durations. NaN marks a missing value. A name may end in a
            unit, as `time (ms)` does. A vector of anything else is refused only if the user chooses it.

    Raises:
        InputError: If there are no arrays, their lengths differ, or the table is past the limits of a record.

    Example:
        >>> table = table_from_arrays({"time (ms)": [0, 10, 20], "level": [1.5, 1.6, 1.8]})
        >>> table.column(2).name, table.column(2).values.tolist()
        ('level', [1.5, 1.6, 1.8])
    """
    table = _table([_column(name, values) for name, values in arrays.items()])
    check_extent(len(table.rows), len(table.columns))
    return table


def frame_table(frame: Any) -> Table:
    """The columns of a dict or a data frame, and after them its index if that may be a time."""
    columns = [_column(name, values) for name, values in frame_columns(frame).items()]
    index = getattr(frame, "index", None)
    if index is not None and (index.name or index.dtype.kind in _TIME_KINDS):
        columns.append(_column(str(index.name or "time"), index))
    return _table(columns)
