"""A first choice of the time, the input and the output among a table's columns."""

import re
from typing import NamedTuple

import numpy as np

from identifier.data.reading import names, timing
from identifier.data.reading.table import Column, Table

_INPUT = r"u\d?|u_?(est|val)|co|op|mv|q\d?|pwm|@|heater ?\d?|drive"
_INPUT += r"|.*(input|control|command|valve|voltage|power|duty).*"
_OUTPUT = r"y\d?|y_?(est|val)|pv|t\d|.*(output|temp|level|speed|position|measure).*"
_RESTLESS = 0.7  # the share of its samples at which a measured signal changes


class Guess(NamedTuple):
    """Column numbers, from 1."""

    time: int | None
    input: int | None
    output: int


def _could_be_signal(table: Table, column: Column) -> bool:
    values = timing.known(column)
    if column.fault or column.is_clock or column.is_time or not len(values) or values.min() == values.max():
        return False
    return not timing.counts_rows(column) or not (table.sample_time or timing.is_sample_count(table, column))


def _calmest(table: Table, numbers: list[int]) -> int:
    """The first of some columns that does not change at nearly every sample."""
    values = {number: timing.known(table.columns[number - 1]) for number in numbers}
    most_samples = max(map(len, values.values()))
    return min(numbers, key=lambda number: np.count_nonzero(np.diff(values[number])) > _RESTLESS * most_samples)


def guess_columns(table: Table) -> Guess:
    """By their names where those tell; otherwise the input is the column that changes least often."""
    time = timing.time_column(table)
    if len(table.columns) == 2 and time:  # a time and an output only if the name or the form says so
        column = table.columns[time - 1]
        if column.is_time or column.is_clock or names.is_time(column.name) or names.may_be_time(column):
            return Guess(time, None, 3 - time)
        time = None
    others = {number: column for number, column in enumerate(table.columns, 1) if number != time}
    usable = [number for number, column in others.items() if _could_be_signal(table, column)]
    if len(usable) < 2:
        usable = [number for number, column in others.items() if not column.is_time] or list(others) or [1]

    def named(pattern: str, among: list[int]) -> list[int]:
        last_parts = {number: names.bare(table.columns[number - 1].name).rpartition(".")[2] for number in among}
        return [number for number, name in last_parts.items() if re.fullmatch(pattern, name)]

    inputs = named(_INPUT, usable)
    u = inputs[0] if inputs else _calmest(table, usable)
    rest = [number for number in usable if number != u]
    return Guess(time, u, (named(_OUTPUT, rest) or rest or [u])[0])
