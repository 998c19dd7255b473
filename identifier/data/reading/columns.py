"""Choosing the time, the inputs and the outputs among a table's columns."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Integers
from identifier.data.contents import Channel, Rows
from identifier.data.reading.alignment import aligned
from identifier.data.reading.formats import table_at
from identifier.data.reading.frames import frame_table
from identifier.data.reading.guessing import Guess, guess_columns
from identifier.data.reading.names import bare, is_time, without_unit
from identifier.data.reading.table import Column, Table
from identifier.data.reading.time_units import SAMPLES, TIME_UNITS, Times, times_of
from identifier.data.reading.timing import time_column
from identifier.data.record import Record, as_record, is_frame
from identifier.data.tidying import tidy
from identifier.errors import InputError, excerpt

__all__ = ["TIME_UNITS", "Choice", "Choices", "Guess", "guess_columns", "named_column", "read_record", "record_of"]

Choice = str | int | None  # a column's name, or its number from 1
Choices = Choice | Sequence[str | int] | Mapping[str, str | int]  # one column, several, or several by their new names
_MOST_LISTED_COLUMNS = 20  # in a message; more would bury it


class _Chosen(NamedTuple):
    """An input or an output, and where it is in the table."""

    channel: Channel
    number: int
    column: Column


def _last_part(name: str) -> str:
    """The `temp` of `sensor.temp`, of `rig/temp` and of `Tank temp`."""
    return re.split(r"[./ ]", bare(name))[-1]


def _number_by_name(table: Table, name: str, field: str) -> int | None:
    """The column with just this name; failing that in any case, and failing that also without its unit."""
    for normalised in (str, str.casefold, bare):
        wanted = normalised(name)
        found = [number for number, column in enumerate(table.columns, 1) if normalised(column.name) == wanted]
        if len(found) > 1:
            message = f"columns {found[0]} and {found[1]} are both named {excerpt(name)}; give the number"
            raise InputError(field, message)
        if found:
            return found[0]
    return None


def _find(table: Table, choice: str | int, field: str) -> int:
    """The number of a column that was chosen by its name, its number, its alias or the last part of its name."""
    text = " ".join(str(choice).split())
    if isinstance(choice, str):
        named = _number_by_name(table, text, field)
        if named is not None:
            return named
    columns = dict(enumerate(table.columns, 1))
    if text in map(str, columns):
        return int(text)
    by_alias = [number for number, column in columns.items() if text and column.alias == text]
    by_last_part = [number for number, column in columns.items() if _last_part(column.name) == text.casefold()]
    found = by_alias or by_last_part
    if len(found) == 1 and not text.isdigit():
        return found[0]
    titles = [f"{number} {excerpt(column.name)}" for number, column in columns.items()]
    listed = ", ".join(titles[:_MOST_LISTED_COLUMNS])
    raise InputError(field, f"there is no column {excerpt(text)}; give a name or a number from: {listed}")


def named_column(titles: Sequence[str], name: str) -> int | None:
    """The number of the one column that has just this name, apart from its unit."""
    found = [number for number, title in enumerate(titles, 1) if without_unit(title) == name]
    return found[0] if len(found) == 1 else None


def _choose_one(table: Table, choice: Any, field: str, given_name: str | None = None) -> _Chosen:
    """A signal without a given name is called as it was chosen; or, if that was by number, after its column."""
    number = _find(table, choice, field)
    column = table.column(number)
    is_by_number = str(choice).strip().isdigit()
    title = column.name if is_by_number else str(choice)
    channel = Channel(given_name or without_unit(title), column.name, is_named=given_name is not None)
    return _Chosen(channel, number, column)


def _choose(table: Table, choices: Choices, field: str) -> list[_Chosen]:
    if choices is None:
        return []
    if isinstance(choices, Mapping):
        return [_choose_one(table, choice, field, str(name)) for name, choice in choices.items()]
    if isinstance(choices, list | tuple):
        return [_choose_one(table, choice, field) for choice in choices]
    return [_choose_one(table, choices, field)]


def _check_usable(column: Column, field: str) -> None:
    if column.fault:
        raise InputError(field, f"in column {excerpt(column.name)}, {column.fault}")


def _counted_times(table: Table, columns: list[Column], sample_time: float | None, time_unit: str | None) -> Times:
    """Times from counting the samples of the chosen columns."""
    counts = np.arange(len(table.rows), dtype=float)
    if sample_time is None:
        note = "There is no time column, so times are counted in samples; give the sample time (--sample-time)."
        return Times(counts, first=0.0, unit=SAMPLES, notes=[note])
    if any(column.is_time for column in table.columns):  # so some rows may belong to other signals alone
        has_entry = columns[0].has_entry
        if not all(np.array_equal(column.has_entry, has_entry) for column in columns):
            raise InputError("sample_time", "cannot be used, since each signal has its own times; leave it out")
        counts = np.cumsum(has_entry) - 1.0
    return Times(counts * sample_time, first=0.0, unit=time_unit or "s", notes=[])


def _logged_times(table: Table, column: Column, time_unit: str | None, is_guessed: bool) -> Times:
    """Times from a column, with a note if it was guessed from its values alone."""
    _check_usable(column, "time")
    times = times_of(table, column, time_unit)
    notes = []
    if is_guessed and not (column.is_time or is_time(column.name)):
        notes.append(f"Column {excerpt(column.name)} was taken as the time.")
    return times._replace(notes=[*notes, *column.notes, *times.notes])


def _row_numbers(table: Table, columns: list[Column]) -> Integers:
    """Each sample's row in the file: that of the first of the columns that has an entry for it."""
    numbers = table.rows
    for column in reversed(columns):
        numbers = table.rows if column.entries is None else np.where(column.has_entry, column.entries, numbers)
    return numbers


def _record(table: Table, times: Times, inputs: list[_Chosen], outputs: list[_Chosen]) -> Record:
    """The record of the rows in which the chosen signals are known."""
    input_columns = [each.column for each in inputs]
    output_columns = [each.column for each in outputs]
    columns = input_columns + output_columns
    numbers = _row_numbers(table, output_columns + input_columns)
    alignment = aligned(times.elapsed, input_columns, output_columns, numbers)
    kept = slice(None) if alignment.is_kept.all() else alignment.is_kept  # a slice copies nothing
    column_notes = [note for column in columns for note in column.notes]
    entries = [numbers if column.entries is None else column.entries for column in columns]
    rows = Rows(
        time=times.elapsed[kept],
        inputs=[(each.channel, each.column.values[kept]) for each in inputs],
        outputs=[(each.channel, each.column.values[kept]) for each in outputs],
        numbers=numbers[kept],
        notes=[*table.notes, *times.notes, *column_notes, *alignment.notes],
        time_unit=times.unit,
        time_offset=times.first,
        entries=[each[kept] for each in entries],
    )
    return as_record(tidy(rows))


def _check_time_options(time: Choice, sample_time: float | None, time_unit: str | None) -> None:
    if time is not None and sample_time is not None:
        raise InputError("time", "is given together with a sample time; keep one of the two")
    if sample_time is not None and not (sample_time > 0 and math.isfinite(sample_time)):
        raise InputError("sample_time", f"is {sample_time:g}; give the seconds between rows")
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise InputError("time_unit", f"is {excerpt(time_unit)}; choose from {', '.join(TIME_UNITS)}")


def _check_signals(inputs: list[_Chosen], outputs: list[_Chosen], time_number: int | None) -> None:
    """Refuse a column that has two roles, or a fault."""
    input_numbers = {each.number for each in inputs}
    output_numbers = {each.number for each in outputs}
    if time_number in input_numbers | output_numbers or input_numbers & output_numbers:
        raise InputError("output", "the time, the input and the output must be different columns; choose another")
    for each in inputs:
        _check_usable(each.column, "input")
    for each in outputs:
        _check_usable(each.column, "output")


def record_of(
    table: Table,
    u: Choices,
    y: Choices,
    time: Choice = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
) -> Record:
    """The record in some columns of a table; see `read_record`."""
    _check_time_options(time, sample_time, time_unit)
    inputs = _choose(table, u, "input")
    outputs = _choose(table, y, "output")
    if not outputs:
        raise InputError("output", "is missing; give at least one measured signal")
    signals = inputs + outputs

    time_number: int | None = None
    if time is not None:
        time_number = _find(table, time, "time")
    elif sample_time is None:
        time_number = time_column(table, taken=tuple(each.number for each in signals))
    _check_signals(inputs, outputs, time_number)

    if time_number is None:
        times = _counted_times(table, [each.column for each in signals], sample_time, time_unit)
    else:
        times = _logged_times(table, table.column(time_number), time_unit, is_guessed=time is None)
    return _record(table, times, inputs, outputs)


def read_record(
    path: str | PathLike[str] | Any,
    *,
    output: Choices,
    input: Choices = None,
    time: Choice = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
) -> Record:
    """Read a log into a `Record`. The file's format is told by its content.

    A column is chosen by its name, with or without its unit, or by its number from 1. Whatever had to be inferred or
    left out is in the record's `notes`.

    Args:
        path: A file of text, an xlsx workbook or a MAT file; or a data frame, or a dict of arrays.
        output: The measured signal: one column, a list of them, or a dict from the equations' names to columns.
        input: The input, chosen in the same ways. None if there is no input.
        time: The time column. With neither this nor `sample_time`, it is guessed.
        sample_time: The time between rows, in `time_unit`, in place of a time column.
        time_unit: The unit of the record's times: `s` (the default), `ms`, `us`, `ns`, `min`, `h`, `days` or `years`.
            A time column that shows no unit of its own is taken to be in this one.

    Returns:
        The record, with its times counted from the first sample. If neither the log nor `sample_time` gives any
        times, they are counted in samples.

    Raises:
        InputError: If the file cannot be read or is past a limit, if a chosen column is not there or has a cell that
            could be misread, or if too few samples are usable. The message names the row, where there is one.

    Example:
        >>> log = {"time (ms)": range(0, 10_000, 500), "heater": [0, 1] * 10, "temp": range(20)}
        >>> record = read_record(log, input="heater", output={"T": "temp"})
        >>> record
        <Record from heater to T: 20 samples over 9.5 s>
        >>> record.notes
        ['The time was converted from ms to seconds.']
    """
    table = frame_table(path) if is_frame(path) else table_at(Path(path))
    return record_of(table, input, output, time, sample_time, time_unit)
