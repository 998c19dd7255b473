"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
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
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime) and value.time() == time():  # so that it can be joined to a column of times
        return str(value.date())
    return str(value)


def _sheet_table(values: Iterable[tuple[Any, ...]]) -> Table:
    numbers: list[int] = []

    def filled_rows() -> Iterator[Row]:
        count = 0
        for number, row in enumerate(values, 1):
            texts = [_cell_text(value) for value in row[: limits.RECORD_COLUMNS + 1]]
            if any(text.strip() for text in texts):
                numbers.append(number)
                count += len(texts)
                yield texts
            check_raw_extent(number, count)

    return table_of(sheet_of(grid_of_rows(filled_rows(), numbers)))


def _first_table(sheets: list[Any]) -> Table:
    for sheet in sheets:
        sheet.reset_dimensions()
        try:
            table = _sheet_table(sheet.iter_rows(values_only=True))
        except NoDataError:
            if sheet is sheets[-1]:
                raise
            continue
        if len(sheets) > 1:
            table.notes.append(f"Of {len(sheets)} sheets, {sheet.title!r} was read.")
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
            return _first_table(load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip, XML or spreadsheet layers
        raise InputError("record", "is not a readable xlsx workbook; save it again as xlsx or CSV") from error
