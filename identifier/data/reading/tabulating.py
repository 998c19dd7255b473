"""From a sheet of text to a table, whichever way the signals and their times are laid out in it."""

from identifier.arrays import Integers
from identifier.data.reading import preamble
from identifier.data.reading.clocks import with_side_by_side_merged
from identifier.data.reading.long_tables import long_table
from identifier.data.reading.parsing import joined_and_named, read_column
from identifier.data.reading.sheet import Sheet
from identifier.data.reading.subseconds import with_subseconds
from identifier.data.reading.table import Column, NoDataError, Table


def table_of(sheet: Sheet) -> Table:
    """The values of a long table, of signals beside their own times, or of a row for each sample."""
    if not len(sheet.rows):
        raise NoDataError("record", "has no rows of numbers outside its comments; check that it has the data")
    sheet = joined_and_named(sheet)
    marks = sheet.decimal_marks()
    if table := long_table(sheet, marks):
        return table
    columns = [read_column(column, sheet.rows, marks) for column in sheet.columns]
    return wide_table(sheet, columns, sheet.rows)


def wide_table(sheet: Sheet, columns: list[Column], rows: Integers) -> Table:
    """A table with a column for each signal, from the columns that were read and all that the sheet tells of times."""
    columns = with_subseconds(columns)
    marks = sheet.decimal_marks()
    mark = next(iter(marks.shown)) if len(marks.shown) == 1 else marks.likely
    stated = preamble.stated_above(sheet.top, mark) or preamble.stated_in_column(columns)
    table = with_side_by_side_merged(Table(columns, rows, sheet.notes))
    return preamble.with_stated_time(table, stated)
