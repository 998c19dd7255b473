"""From a sheet of text to a table, whichever way the signals and their times are laid out in it."""

from identifier.arrays import Integers
from identifier.data.reading import preamble
from identifier.data.reading.clocks import with_side_by_side
from identifier.data.reading.long_tables import long_table
from identifier.data.reading.parsing import marks_of, read_column, tidied
from identifier.data.reading.sheet import Sheet
from identifier.data.reading.subseconds import with_subseconds
from identifier.data.reading.table import Column, NoDataError, Table


def table_of(sheet: Sheet) -> Table:
    """The values of a long table, of signals beside their own times, or of a row for each sample."""
    if not len(sheet.rows):
        raise NoDataError("record", "has no rows of numbers outside its comments; check that it has the data")
    sheet = tidied(sheet)
    marks = marks_of(sheet)
    if table := long_table(sheet, marks):
        return table
    return wide_table(sheet, [read_column(column, sheet.rows, marks) for column in sheet.columns], sheet.rows)


def wide_table(sheet: Sheet, columns: list[Column], rows: Integers) -> Table:
    """The columns that were read from a sheet, with all that the file tells of their times."""
    columns = with_subseconds(columns)
    marks = marks_of(sheet)
    mark = next(iter(marks.shown)) if len(marks.shown) == 1 else marks.likely
    statement = preamble.stated_above(sheet.top, mark) or preamble.stated_in_column(columns)
    return preamble.with_stated_time(with_side_by_side(Table(columns, rows, sheet.notes)), statement)
