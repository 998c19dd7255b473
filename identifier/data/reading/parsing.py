"""From a sheet's columns of text to columns of values."""

from dataclasses import replace

import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading import cells, texts
from identifier.data.reading.cells import Mark
from identifier.data.reading.moments import clock_column, is_clock
from identifier.data.reading.quantities import Marks, number_column
from identifier.data.reading.sheet import Sheet, TextColumn
from identifier.data.reading.table import Column, unnamed
from identifier.data.reading.units import is_unit


def marks_of(sheet: Sheet) -> Marks:
    """What the whole sheet shows of its decimal mark."""
    shown: set[Mark] = set().union(*(column.marks_shown for column in sheet.columns))
    return Marks(shown, sheet.likely_mark)


def read_column(column: TextColumn, rows: Integers, marks: Marks) -> Column:
    """Times or numbers, whichever most of the cells are."""
    return clock_column(column, rows) if is_clock(column) else number_column(column, rows, marks)


def _are_date_and_clock(dates: list[str], clocks: list[str]) -> bool:
    if not dates or not clocks or any(":" in cell for cell in dates) or ":" not in clocks[0]:
        return False
    return cells.is_moment(dates[0]) and cells.is_moment(f"{dates[0]} {clocks[0]}")


def _with_dates_joined(columns: list[TextColumn]) -> list[TextColumn]:
    """A date beside a time of day is one moment. Where spaces split it, the header has one name for the two."""
    seen = [column.seen for column in columns]
    neighbours = [(i, i + 1) for i in range(len(columns) - 1)]
    for date, clock in neighbours + [(right, left) for left, right in neighbours]:
        if not _are_date_and_clock(seen[date], seen[clock]):
            continue
        contents = [column.cells for column in columns]
        contents[date] = contents[clock] = texts.joined(contents[date], contents[clock])
        if any(column.name for column in columns) and not columns[-1].name:
            del contents[clock]
        return [replace(column, cells=content) for column, content in zip(columns, contents, strict=False)]
    return columns


def _with_units_joined(columns: list[TextColumn]) -> list[TextColumn]:
    """A column of units that change, as a multimeter's do with its range, belongs to the numbers before it."""
    result = columns.copy()
    for place in range(1, len(columns)):
        units = set(columns[place].seen)
        numbers = columns[place - 1]
        if len(units) > 1 and all(map(is_unit, units)) and any(map(cells.is_number, numbers.seen)):
            with_units = texts.joined(numbers.cells, columns[place].cells)
            is_number = texts.matches(numbers.cells, r"\d$")
            result[place - 1] = replace(numbers, cells=pc.if_else(is_number, with_units, numbers.cells))
    return result


def tidied(sheet: Sheet) -> Sheet:
    """The sheet with a name for every column, and with the cells joined that only together have a meaning."""
    columns = _with_units_joined(_with_dates_joined(sheet.columns))
    named = [each if each.name else replace(each, name=unnamed(number)) for number, each in enumerate(columns, 1)]
    return replace(sheet, columns=named)
