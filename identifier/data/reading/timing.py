"""Which of a table's columns is the time."""

from collections.abc import Callable

import numpy as np

from identifier.data.reading import names
from identifier.data.reading.table import Column, Table, default_name

# Shares of the steps from one row to the next. None is 1, since real logs have lost, repeated and swapped rows.
_ORDERED_SHARE = 0.99  # that do not go against the direction of a time
_ADVANCING_SHARE = 0.9  # at which an even time advances, or a count of rows goes up by one
_MOVING_SHARE = 0.5  # at which even a coarse time changes; a staircase input changes at fewer
_MOST_SCATTER = 2  # the steps' standard deviation over their mean; it is 1 for events at random times


def rises(column: Column) -> bool:
    """Whether a column goes up about as evenly as a time does."""
    steps = np.diff(column.known())
    return (
        len(steps) > 1
        and (steps >= 0).mean() > _ORDERED_SHARE
        and (steps > 0).mean() > _ADVANCING_SHARE
        and steps.std() < _MOST_SCATTER * steps.mean()
    )


def is_ordered(column: Column) -> bool:
    """Whether a column moves one way only, however unevenly."""
    steps = np.diff(column.known())
    if not len(steps):
        return False
    never_falling = (steps >= 0).mean()
    never_rising = (steps <= 0).mean()
    return max(never_falling, never_rising) > _ORDERED_SHARE and (steps != 0).mean() > _MOVING_SHARE


def counts_rows(column: Column) -> bool:
    """Whether a column holds whole numbers that go up by one from row to row, apart from rows that were lost."""
    values = column.known()
    if len(values) < 2:
        return False
    goes_up_by_one = (np.diff(values) == 1).mean() > _ADVANCING_SHARE
    return goes_up_by_one and bool((values == np.round(values)).all())


def is_sample_count(table: Table, column: Column) -> bool:
    """Whether a column numbers the rows. A data frame's index is saved as a first column without a name."""
    second_has_name = len(table.columns) > 1 and table.column(2).name != default_name(2)
    is_index = column.name == default_name(1) and second_has_name
    return (is_index or names.is_counter(column)) and counts_rows(column)


def _has_time_name(column: Column) -> bool:
    """A capital T is a temperature, unless it rises as a time does."""
    if not names.is_time(column.name):
        return False
    first_word = column.name.split()[0]
    return first_word != "T" or rises(column)


def time_column(table: Table, taken: tuple[int, ...] = ()) -> int | None:
    """The number of the likeliest time column, among those whose numbers are not `taken`."""
    half_the_rows = len(table.rows) / 2
    candidates = {}
    for number, column in enumerate(table.columns, 1):
        is_in_most_rows = column.entries is None or np.count_nonzero(column.entries) > half_the_rows
        if number not in taken and is_in_most_rows:
            candidates[number] = column
    mostly_filled = (column for column in candidates.values() if len(column.known()) > half_the_rows)
    leftmost = next(mostly_filled, None)

    def is_suggested_by_name(column: Column) -> bool:
        if not names.may_be_time(column):
            return False
        return is_ordered(column) if column is leftmost else rises(column)

    tests_from_surest: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.is_time,
        _has_time_name,
        lambda column: column.is_clock,
        is_suggested_by_name,
        lambda column: column is leftmost and rises(column),
    )
    for test in tests_from_surest:
        for number, column in candidates.items():
            if test(column):
                return number
    return None
