"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from openpyxl import load_workbook

from identifier import limits
from identifier.data.reading.grid import Row, grid_of_rows
from identifier.data.reading.sheet import sheet_of
from identifier.data.reading.table import NoDataError, Table, check_raw_extent
from identifier.data.reading.tabulating import table_of
from identifier.errors import InputError
from identifier.text import check_size


def _cell_text(value: Any) -> str:
    """A cell's value as a text log would have it, so that both are read by the same rules."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime) and value.time() == time.min:  # a date, which a column of times may complete
        return str(value.date())
    return str(value)


def _worksheet_table(worksheet: Any) -> Table:
    """The table in one worksheet. Rows are converted one at a time, so that too large a sheet is refused early."""
    row_numbers: list[int] = []

    def filled_rows() -> Iterator[Row]:
        cell_count = 0
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            row = [_cell_text(value) for value in values[: limits.RECORD_COLUMNS + 1]]  # one more shows the excess
            if any(cell.strip() for cell in row):
                row_numbers.append(number)
                cell_count += len(row)
                yield row
            check_raw_extent(lines=number, cells=cell_count)

    worksheet.reset_dimensions()  # some programs store wrong ones
    grid = grid_of_rows(filled_rows(), row_numbers)
    return table_of(sheet_of(grid))


def _first_table(worksheets: list[Any]) -> Table:
    """If no worksheet has a table, the error is that of the last."""
    for worksheet in worksheets:
        try:
            table = _worksheet_table(worksheet)
        except NoDataError:
            if worksheet is worksheets[-1]:
                raise
            continue
        if len(worksheets) > 1:
            table.notes.append(f"Of {len(worksheets)} sheets, {worksheet.title!r} was read.")
        return table
    raise InputError("record", "has no worksheet; save the data as xlsx or CSV")


def workbook_table(content: bytes) -> Table:
    """The table in the first sheet that has one."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unzipped = sum(member.file_size for member in archive.infolist())
        check_size(unzipped, "record, unzipped,", limits.UNZIPPED_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            workbook = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _first_table(workbook.worksheets)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip, XML or spreadsheet layers
        raise InputError("record", "is not a readable xlsx workbook; save it again as xlsx or CSV") from error
