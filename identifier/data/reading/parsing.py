"""From a sheet's columns of text to columns of values."""

from dataclasses import replace

import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading import cells, texts
from identifier.data.reading.cells import DecimalMarks
from identifier.data.reading.datetimes import clock_column, is_clock
from identifier.data.reading.quantities import number_column
from identifier.data.reading.sheet import Sheet, TextColumn
from identifier.data.reading.table import Column, default_name
from identifier.data.reading.units import is_unit


def read_column(column: TextColumn, rows: Integers, marks: DecimalMarks) -> Column:
    """Times or numbers, whichever most of the cells are."""
    return clock_column(column, rows) if is_clock(column) else number_column(column, rows, marks)


def _are_date_and_time(dates: TextColumn, times: TextColumn) -> bool:
    if not dates.examples or not times.examples:
        return False
    date = dates.examples[0]
    time = times.examples[0]
    if ":" not in time or any(":" in cell for cell in dates.examples):
        return False
    return cells.is_datetime(date) and cells.is_datetime(f"{date} {time}")


def _with_dates_joined(columns: list[TextColumn]) -> list[TextColumn]:
    """The columns, with a date and the time of day beside it joined. Both of their columns get the joined cells."""
    date_on_left = [(i, i + 1) for i in range(len(columns) - 1)]
    date_on_right = [(i + 1, i) for i in range(len(columns) - 1)]
    for date, time in date_on_left + date_on_right:
        if not _are_date_and_time(columns[date], columns[time]):
            continue
        contents = [column.cells for column in columns]
        contents[date] = contents[time] = texts.joined(contents[date], contents[time])
        is_header_short = any(column.name for column in columns) and not columns[-1].name
        if is_header_short:  # spaces split the date from the time, and the header has one name for the two
            del contents[time]
        return [replace(column, cells=content) for column, content in zip(columns, contents, strict=False)]
    return columns


def _are_changing_units(column: TextColumn) -> bool:
    units = set(column.examples)
    return len(units) > 1 and all(map(is_unit, units))


def _with_units_joined(columns: list[TextColumn]) -> list[TextColumn]:
    """A column of units that change, as a multimeter's do with its range, belongs to the numbers before it."""
    result = columns.copy()
    for position in range(len(columns) - 1):
        numbers = columns[position]
        units = columns[position + 1]
        if _are_changing_units(units) and any(map(cells.is_number, numbers.examples)):
            with_units = texts.joined(numbers.cells, units.cells)
            is_number = texts.matches(numbers.cells, r"\d$")
            result[position] = replace(numbers, cells=pc.if_else(is_number, with_units, numbers.cells))
    return result


def joined_and_named(sheet: Sheet) -> Sheet:
    """The sheet with the cells joined that only together have a meaning, and with a name for every column."""
    columns = _with_units_joined(_with_dates_joined(sheet.columns))
    for position, column in enumerate(columns):
        if not column.name:
            columns[position] = replace(column, name=default_name(position + 1))
    return replace(sheet, columns=columns)
