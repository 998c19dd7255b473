"""Choosing the time, the inputs and the outputs among a table's columns."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.data.reading.formats import read_table
from identifier.data.reading.table import Column, Table
from identifier.data.record import Channel, Record, Rows, as_numbers, frame_columns, is_frame
from identifier.errors import InputError, excerpt
from identifier.text import read_bytes

Choice = str | int | None
Choices = (
    Choice | Sequence[str | int] | Mapping[str, str | int]
)  # one column, several, or several by the names they get
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "days": 86_400.0}
_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "msec": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hours": 3600.0,
    "days": 86_400.0,
}
_TIME = r"t|(elapsed|date)?[ _]?time.*|.*\.(t|time)|date|zeit|temps|tiempo|epoch|secs?|seconds|millis"
_INPUT = r"u\d?|co|op|mv|q\d?|pwm|.*(input|control|command|valve|voltage|power|duty).*"
_OUTPUT = r"y\d?|pv|t\d|.*(output|temp|level|speed|position|measure).*"


class Guess(NamedTuple):
    """Column numbers, from 1."""

    time: int | None
    input: int | None
    output: int


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[].*[)\]]$", "", name)


def _bare(name: str) -> str:
    return _without_unit(name).casefold()


def _rises(column: Column) -> bool:
    steps = np.diff(column.values[np.isfinite(column.values)])
    return len(steps) > 1 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.9 and steps.std() < 2 * steps.mean()


def _time_column(table: Table, taken: tuple[int, ...] = ()) -> int | None:
    free = [(i, column) for i, column in enumerate(table.columns, 1) if i not in taken]
    named = [
        i
        for i, column in free
        if re.fullmatch(_TIME, _bare(column.name)) and (column.name.split()[0] != "T" or _rises(column))
    ]
    clocks = [i for i, column in free if column.is_clock]
    return next(iter(named + clocks + [i for i, column in free[:1] if _rises(column)]), None)


def guess_columns(table: Table) -> Guess:
    """By their names where those tell; otherwise the input is the column that changes least often."""
    time = _time_column(table)
    if len(table.columns) == 2:  # a time and an output only if the name says so
        if time and re.fullmatch(_TIME, _bare(table.columns[time - 1].name)):
            return Guess(time, None, 3 - time)
        time = None
    others = {i: column for i, column in enumerate(table.columns, 1) if i != time}
    usable = [i for i, each in others.items() if not (each.fault or each.is_clock) and len(np.unique(each.values)) > 1]
    usable = usable if len(usable) > 1 else list(others)

    def named(pattern: str, among: list[int]) -> list[int]:
        return [i for i in among if re.fullmatch(pattern, _bare(others[i].name).rpartition(".")[2])]

    u = next(iter(named(_INPUT, usable)), None) or min(
        usable, key=lambda i: np.count_nonzero(np.diff(others[i].values)) > 0.7 * len(table.rows)
    )
    rest = [i for i in usable if i != u]
    return Guess(time, u, (named(_OUTPUT, rest) or rest or [u])[0])


def _find(table: Table, choice: str | int, field: str) -> int:
    names, text = [column.name for column in table.columns], " ".join(str(choice).split())
    for form in (str, str.casefold, _bare):
        if isinstance(choice, str) and (found := [i for i, name in enumerate(names, 1) if form(name) == form(text)]):
            if len(found) > 1:
                raise InputError(
                    field, f"columns {found[0]} and {found[1]} are both named {excerpt(text)}; give the number"
                )
            return found[0]
    if text in map(str, range(1, len(names) + 1)):
        return int(text)
    listed = ", ".join(f"{i} {excerpt(name)}" for i, name in enumerate(names[:20], 1))
    raise InputError(field, f"there is no column {excerpt(text)}; give a name or a number from: {listed}")


def named_column(table: Table, name: str) -> int | None:
    """The number of the one column that has just this name, apart from its unit."""
    found = [i for i, column in enumerate(table.columns, 1) if _without_unit(column.name) == name]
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
        found.append((Channel(name or _without_unit(spoken), column, name is not None), number))
    return found


def _times(table: Table, number: int, time_unit: str | None) -> tuple[Floats, float, list[str]]:
    """The times since the first, that first time, and notes. A column that names no unit is in the one wanted."""
    column = _usable(table, number, "time")
    unit = (
        "s" if column.is_clock else (column.unit or "".join(re.findall(r"[(\[_ /](\w+)[)\]]?$", column.name))).lower()
    )
    factor = _SECONDS[unit] / TIME_UNITS[time_unit or "s"] if unit in _SECONDS else 1.0
    first = next(iter(column.values[np.isfinite(column.values)]), 0.0)
    elapsed = column.values - first
    notes = []
    if factor != 1:
        notes.append(f"The time was converted from {unit} to {'seconds' if time_unit in (None, 's') else time_unit}.")
    elif time_unit is None and 1e12 < first < 3e12:
        notes.append(
            "The time looks like milliseconds since 1970, but is taken as seconds; "
            "name the column 'time (ms)' if it is."
        )
    elif time_unit is None and not column.is_clock and 30_000 < first < 60_000 and np.nanmax(elapsed) < 100:
        notes.append(
            "The time may be a spreadsheet's day numbers, but is taken as seconds; "
            "name the column 'time (days)' if it is."
        )
    return elapsed * factor, 0.0 if column.is_clock else first * factor, notes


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
    taken = tuple(number for _, number in inputs + outputs)
    clock = _find(table, time, "time") if time is not None else None if sample_time else _time_column(table, taken)
    if clock in taken or {number for _, number in inputs} & {number for _, number in outputs}:
        raise InputError("output", "the time, the input and the output must be different columns; choose another")
    notes = list(table.notes)
    first_time = 0.0
    if clock is None:
        times = np.arange(len(table.rows)) * (sample_time or 1.0)
        if not sample_time:
            notes.append("There is no time column and no sample time, so times are counted in samples.")
    else:
        times, first_time, about_time = _times(table, clock, time_unit)
        if time is None:
            notes.append(f"Column {excerpt(table.columns[clock - 1].name)} was taken as the time.")
        notes += about_time
    return Record._from_rows(
        Rows(
            time=times,
            inputs=[(channel, _usable(table, number, "input").values) for channel, number in inputs],
            outputs=[(channel, _usable(table, number, "output").values) for channel, number in outputs],
            numbers=table.rows,
            notes=notes,
            time_unit=time_unit or "s",
            time_offset=first_time,
        )
    )


def _frame_column(name: str, values: Any) -> Column:
    try:
        is_clock = getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m")
        return Column(name, as_numbers(values, name), is_clock=is_clock)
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
    """Read a log in CSV, TSV, a whitespace table, xlsx or MAT; or take a data frame, or a dict of arrays.

    A column is a name, or a number from 1. `input` and `output` are each one column, a list of them, or a dict from
    the names that the equations use to columns. With neither `time` nor `sample_time`, the time column is guessed.
    Times come out in `time_unit`, by default seconds. Raises `InputError`.

    >>> log = {"t": range(20), "heater": [0, 1] * 10, "temp": range(20)}
    >>> list(read_record(log, input={"u": "heater"}, output={"T": "temp"}).outputs)
    ['T']
    """
    if is_frame(path):
        table = _frame_table(path)
    else:
        table = read_table(read_bytes(Path(path), "record", limits.UPLOAD_BYTES), Path(path).name)
    return record_of(table, input, output, time, sample_time, time_unit)
