"""Choosing the time, the input and the output among a table's columns."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.data.reading.formats import read_table
from identifier.data.reading.table import Column, Table
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.text import read_bytes

Choice = str | int | None
_SECONDS = {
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
    input: int
    output: int


def _bare(name: str) -> str:
    return re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()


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
    return next(iter(named + clocks + [i for i, column in free[:1] if _rises(column) and len(table.columns) > 2]), None)


def guess_columns(table: Table) -> Guess:
    """By their names where those tell; otherwise the input is the column that changes least often."""
    time = _time_column(table) if len(table.columns) > 2 else None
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


def _usable(table: Table, number: int, field: str) -> Column:
    column = table.columns[number - 1]
    if column.fault:
        raise InputError(field, f"in column {excerpt(column.name)}, {column.fault}")
    return column


def record_of(
    table: Table, u: str | int, y: str | int, time: Choice = None, sample_time: float | None = None
) -> Record:
    """The record in three columns of a table; see `read_record`."""
    if time is not None and sample_time is not None:
        raise InputError("time", "is given together with a sample time; keep one of the two")
    if sample_time is not None and not (sample_time > 0 and math.isfinite(sample_time)):
        raise InputError("sample_time", f"is {sample_time:g}; give the seconds between rows")
    chosen, notes = (_find(table, u, "input"), _find(table, y, "output")), list(table.notes)
    clock = _find(table, time, "time") if time is not None else None if sample_time else _time_column(table, chosen)
    if len({*chosen, clock}) < 3:
        raise InputError("output", "the time, the input and the output must be different columns; choose another")
    if clock is None:
        times = np.arange(len(table.rows)) * (sample_time or 1.0)
        notes += [] if sample_time else ["There is no time column and no sample time, so times are counted in samples."]
    else:
        column = _usable(table, clock, "time")
        unit = (column.unit or "".join(re.findall(r"[(\[_ /](\w+)[)\]]?$", column.name))).lower()
        factor = 1.0 if column.is_clock else _SECONDS.get(unit, 1.0)
        times = (column.values - next(iter(column.values[np.isfinite(column.values)]), 0.0)) * factor
        notes += [f"Column {excerpt(column.name)} was taken as the time."] * (time is None)
        notes += [f"The time was converted from {unit} to seconds."] * (factor != 1)
        if factor == 1 and 1e12 < column.values[0] < 3e12:
            notes.append(
                "The time looks like milliseconds since 1970, but is taken as seconds; "
                "name the column 'time (ms)' if it is."
            )
        if factor == 1 and not column.is_clock and 30_000 < column.values[0] < 60_000 and np.nanmax(times) < 100:
            notes.append(
                "The time may be a spreadsheet's day numbers, but is taken as seconds; "
                "name the column 'time (days)' if it is."
            )
    first, second = _usable(table, chosen[0], "input"), _usable(table, chosen[1], "output")
    return Record._from_rows(times, first.values, second.values, table.rows, (first.name, second.name), notes)


def read_record(
    path: str | PathLike[str],
    *,
    input: str | int,
    output: str | int,
    time: Choice = None,
    sample_time: float | None = None,
) -> Record:
    """Read a log in CSV, TSV, a whitespace table, xlsx or MAT. A column is a name, or a number from 1.

    With neither `time` nor `sample_time`, the time column is guessed. Raises `InputError`.
    """
    table = read_table(read_bytes(Path(path), "record", limits.UPLOAD_BYTES), Path(path).name)
    return record_of(table, input, output, time, sample_time)
