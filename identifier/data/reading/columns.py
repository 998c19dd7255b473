"""Choosing the time, the inputs and the outputs among a table's columns."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from identifier.arrays import Integers
from identifier.data.contents import Channel, Rows
from identifier.data.reading.alignment import aligned
from identifier.data.reading.formats import table_at
from identifier.data.reading.guessing import Guess, guess_columns
from identifier.data.reading.names import bare, is_time, without_unit
from identifier.data.reading.table import Column, Table
from identifier.data.reading.timing import SAMPLES, TIME_UNITS, Times, time_column, times_of
from identifier.data.record import Record, as_record, frame_columns, is_frame
from identifier.data.tidying import as_numbers, tidy
from identifier.errors import InputError, excerpt

__all__ = ["TIME_UNITS", "Choice", "Choices", "Guess", "guess_columns", "named_column", "read_record", "record_of"]

Choice = str | int | None
Choices = (
    Choice | Sequence[str | int] | Mapping[str, str | int]
)  # one column, several, or several by the names they get
_LARGEST_EXACT = 2**53  # of the integers that a float holds


def _last_part(name: str) -> str:
    """The `temp` of `sensor.temp`, of `rig/temp` and of `Tank temp`."""
    return re.split(r"[./ ]", bare(name))[-1]


def _find(table: Table, choice: str | int, field: str) -> int:
    names = [column.name for column in table.columns]
    text = " ".join(str(choice).split())
    for form in (str, str.casefold, bare):
        if isinstance(choice, str) and (found := [i for i, name in enumerate(names, 1) if form(name) == form(text)]):
            if len(found) > 1:
                raise InputError(
                    field, f"columns {found[0]} and {found[1]} are both named {excerpt(text)}; give the number"
                )
            return found[0]
    if text in map(str, range(1, len(names) + 1)):
        return int(text)
    found = [i for i, column in enumerate(table.columns, 1) if text and column.alias == text]
    found = found or [i for i, name in enumerate(names, 1) if _last_part(name) == text.casefold()]
    if len(found) == 1 and not text.isdigit():
        return found[0]
    listed = ", ".join(f"{i} {excerpt(name)}" for i, name in enumerate(names[:20], 1))
    raise InputError(field, f"there is no column {excerpt(text)}; give a name or a number from: {listed}")


def named_column(titles: Sequence[str], name: str) -> int | None:
    """The number of the one column that has just this name, apart from its unit."""
    found = [i for i, title in enumerate(titles, 1) if without_unit(title) == name]
    return found[0] if len(found) == 1 else None


def _usable(table: Table, number: int, field: str) -> Column:
    column = table.columns[number - 1]
    if column.fault:
        raise InputError(field, f"in column {excerpt(column.name)}, {column.fault}")
    return column


def _chosen(table: Table, choices: Choices, field: str) -> list[tuple[Channel, int]]:
    """Each channel with the number of its column. One that is not named is called as it was chosen."""
    if isinstance(choices, Mapping):
        pairs: list[tuple[str | None, Any]] = [(str(name), choice) for name, choice in choices.items()]
    elif isinstance(choices, list | tuple):
        pairs = [(None, choice) for choice in choices]
    else:
        pairs = [] if choices is None else [(None, choices)]
    found = []
    for name, choice in pairs:
        number = _find(table, choice, field)
        column = table.columns[number - 1].name
        spoken = column if str(choice).strip().isdigit() else str(choice)
        found.append((Channel(name or without_unit(spoken), column, name is not None), number))
    return found


def _counted_times(table: Table, columns: list[Column], sample_time: float | None, time_unit: str | None) -> Times:
    """Times from the places of the samples alone."""
    counts = np.arange(len(table.rows), dtype=float)
    if sample_time is None:
        note = "There is no time column, so times are counted in samples; give the sample time (--sample-time)."
        return Times(counts, 0.0, SAMPLES, [note])
    if any(column.is_time for column in table.columns):
        if not all(np.array_equal(column.has_entry, columns[0].has_entry) for column in columns):
            raise InputError("sample_time", "cannot be used, since each signal has its own times; leave it out")
        counts = np.cumsum(columns[0].has_entry) - 1.0
    return Times(counts * sample_time, 0.0, time_unit or "s", [])


def _logged_times(table: Table, number: int, is_guessed: bool, time_unit: str | None) -> Times:
    column = _usable(table, number, "time")
    times = times_of(table, column, time_unit)
    is_plain = not is_guessed or column.is_time or is_time(column.name)
    notes = [] if is_plain else [f"Column {excerpt(column.name)} was taken as the time."]
    return times._replace(notes=[*notes, *column.notes, *times.notes])


def _row_numbers(table: Table, columns: list[Column]) -> Integers:
    """Each sample's row in the file: that of the first of the columns that has an entry for it."""
    numbers = table.rows
    for column in reversed(columns):
        numbers = table.rows if column.entries is None else np.where(column.has_entry, column.entries, numbers)
    return numbers


def _record(
    table: Table, times: Times, inputs: list[tuple[Channel, Column]], outputs: list[tuple[Channel, Column]]
) -> Record:
    columns = [column for _, column in inputs + outputs]
    numbers = _row_numbers(table, [column for _, column in outputs + inputs])
    is_kept, about_rows = aligned(times.elapsed, columns[: len(inputs)], columns[len(inputs) :], numbers)
    kept = slice(None) if is_kept.all() else is_kept
    about_columns = [note for column in columns for note in column.notes]
    rows = Rows(
        time=times.elapsed[kept],
        inputs=[(channel, column.values[kept]) for channel, column in inputs],
        outputs=[(channel, column.values[kept]) for channel, column in outputs],
        numbers=numbers[kept],
        notes=[*table.notes, *times.notes, *about_columns, *about_rows],
        time_unit=times.unit,
        time_offset=times.first,
        entries=[(numbers if column.entries is None else column.entries)[kept] for column in columns],
    )
    return as_record(tidy(rows))


def record_of(
    table: Table,
    u: Choices,
    y: Choices,
    time: Choice = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
) -> Record:
    """The record in some columns of a table; see `read_record`."""
    if time is not None and sample_time is not None:
        raise InputError("time", "is given together with a sample time; keep one of the two")
    if sample_time is not None and not (sample_time > 0 and math.isfinite(sample_time)):
        raise InputError("sample_time", f"is {sample_time:g}; give the seconds between rows")
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise InputError("time_unit", f"is {excerpt(time_unit)}; choose from {', '.join(TIME_UNITS)}")
    inputs = _chosen(table, u, "input")
    outputs = _chosen(table, y, "output")
    if not outputs:
        raise InputError("output", "is missing; give at least one measured signal")
    taken = tuple(number for _, number in inputs + outputs)
    clock = _find(table, time, "time") if time is not None else None if sample_time else time_column(table, taken)
    if clock in taken or {number for _, number in inputs} & {number for _, number in outputs}:
        raise InputError("output", "the time, the input and the output must be different columns; choose another")
    input_columns = [(channel, _usable(table, number, "input")) for channel, number in inputs]
    output_columns = [(channel, _usable(table, number, "output")) for channel, number in outputs]
    if clock:
        times = _logged_times(table, clock, time is None, time_unit)
    else:
        times = _counted_times(table, [table.columns[number - 1] for number in taken], sample_time, time_unit)
    return _record(table, times, input_columns, output_columns)


def _frame_column(name: str, values: Any) -> Column:
    try:
        kind = getattr(getattr(values, "dtype", None), "kind", "")
        numbers = as_numbers(values, name)
        if kind == "i" and len(numbers) and numbers.min() > _LARGEST_EXACT:
            exact = np.asarray(values, dtype=np.int64).ravel()
            return Column(name, numbers, origin=int(exact[0]), offsets=(exact - exact[0]).astype(float))
        return Column(name, numbers, is_clock=kind in ("M", "m"))
    except InputError:
        return Column(name, np.full(np.size(values), np.nan), fault="the values are not numbers; convert them")


def _frame_table(frame: Any) -> Table:
    """The columns of a dict or a data frame, and after them its index if that is a time."""
    columns = [_frame_column(name, values) for name, values in frame_columns(frame).items()]
    if (index := getattr(frame, "index", None)) is not None and (index.name or index.dtype.kind in "Mmf"):
        columns.append(_frame_column(str(index.name or "time"), index))
    if len({len(column.values) for column in columns}) != 1:
        raise InputError("record", "has no columns, or columns of different lengths; give one value for each sample")
    return Table(columns, np.arange(len(columns[0].values)) + 1, [])


def read_record(
    path: str | PathLike[str] | Any,
    *,
    output: Choices,
    input: Choices = None,
    time: Choice = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
) -> Record:
    """Read a log in text, xlsx or MAT; or take a data frame, or a dict of arrays.

    A column is a name, or a number from 1. `input` and `output` are each one column, a list of them, or a dict from
    the names that the equations use to columns. With neither `time` nor `sample_time`, the time column is guessed.
    Times come out in `time_unit`, by default seconds; in a log with no time, in samples. Raises `InputError`.

    >>> log = {"t": range(20), "heater": [0, 1] * 10, "temp": range(20)}
    >>> list(read_record(log, input={"u": "heater"}, output={"T": "temp"}).outputs)
    ['T']
    """
    table = _frame_table(path) if is_frame(path) else table_at(Path(path))
    return record_of(table, input, output, time, sample_time, time_unit)
