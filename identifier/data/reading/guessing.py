"""A first choice of the time, the input and the output among a table's columns."""

import re
from typing import NamedTuple

import numpy as np

from identifier.data.reading import names, timing
from identifier.data.reading.table import Column, Table

# These match the last part of a name, in lower case.
_INPUT_NAME = re.compile(
    r"""
      u\d? | u_?(est|val)
    | co | op | mv          # a controller's output, or the manipulated variable
    | q\d? | pwm
    | @                     # a 3D printer's heater power
    | heater[ ]?\d? | drive
    | .* (input|control|command|valve|voltage|power|duty) .*
    """,
    re.VERBOSE,
)
_OUTPUT_NAME = re.compile(
    r"""
      y\d? | y_?(est|val)
    | pv                    # the process variable
    | t\d                   # a numbered temperature
    | .* (output|temp|level|speed|position|measure) .*
    """,
    re.VERBOSE,
)
_MEASURED_CHANGE_SHARE = 0.7  # noise changes a measured signal at more of its samples than this; an input is held


class Guess(NamedTuple):
    """Column numbers, from 1."""

    time: int | None
    input: int | None
    output: int


def _could_be_signal(table: Table, column: Column) -> bool:
    """Whether a column is usable, varies, and is neither a time nor a count of the samples."""
    if column.fault or column.is_clock or column.is_time:
        return False
    values = column.known()
    if not len(values) or values.min() == values.max():
        return False
    if not timing.counts_rows(column):
        return True
    return not (table.sample_time or timing.is_sample_count(table, column))


def _signal_columns(table: Table, time: int | None) -> list[int]:
    """The numbers of the columns to guess among. If too few look like signals, any will do."""
    others = [number for number in range(1, len(table.columns) + 1) if number != time]
    signals = [number for number in others if _could_be_signal(table, table.column(number))]
    if len(signals) >= 2:
        return signals
    not_times = [number for number in others if not table.column(number).is_time]
    return not_times or others or [1]


def _first_named(table: Table, numbers: list[int], pattern: re.Pattern[str]) -> int | None:
    for number in numbers:
        last_part = names.bare(table.column(number).name).rpartition(".")[2]
        if pattern.fullmatch(last_part):
            return number
    return None


def _first_held(table: Table, numbers: list[int]) -> int:
    """The first of some columns that does not change at nearly every sample; failing that, the first."""
    signals = [table.column(number).known() for number in numbers]
    most_changes = _MEASURED_CHANGE_SHARE * max(map(len, signals))
    for number, values in zip(numbers, signals, strict=True):
        if np.count_nonzero(np.diff(values)) <= most_changes:
            return number
    return numbers[0]


def _is_declared_time(column: Column) -> bool:
    return column.is_time or column.is_clock or names.is_time(column.name) or names.may_be_time(column)


def guess_columns(table: Table) -> Guess:
    """The columns by their names, where those tell. Otherwise the input is the first that is held between changes."""
    time = timing.time_column(table)
    if time and len(table.columns) == 2:  # a time and an output only if the name or the form says so
        if _is_declared_time(table.column(time)):
            return Guess(time, input=None, output=2 if time == 1 else 1)
        time = None
    signals = _signal_columns(table, time)
    u = _first_named(table, signals, _INPUT_NAME) or _first_held(table, signals)
    others = [number for number in signals if number != u]
    if not others:
        return Guess(time, input=u, output=u)
    y = _first_named(table, others, _OUTPUT_NAME) or others[0]
    return Guess(time, input=u, output=y)
