"""File formats, told apart by their content: delimited text, Excel workbooks and MAT files."""

import csv
import io
import subprocess
import sys
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from identifier import limits
from identifier.data.reading import cells
from identifier.data.reading.table import Column, Row, Table, check_extent, sample, table_of
from identifier.errors import InputError
from identifier.text import check_size, decode

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAT_SECONDS = 60


def _split(line: str, separator: str) -> Row:
    """One line at a time, so that a stray quote cannot swallow the rest of the file."""
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        text = " ".join(line.split()) if separator == " " else line
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _merit(lines: list[str], separator: str) -> float:
    """How much of the text a separator turns into rows of values, all of one length."""
    rows = [_split(line, separator) for line in lines]
    shares: defaultdict[int, float] = defaultdict(float)
    for row in rows:
        values, words = sum(map(cells.is_value, row)), sum(not cells.is_missing(cell) for cell in row)
        broken = any(mark in cell.strip() for cell in row for mark in "\t;") or any(cell.endswith(",") for cell in row)
        if values >= 2 and not broken:
            shares[len(row)] += (values / words) ** 0.5 * (0.7 if separator == " " else 1)
            if separator == "," and any(
                " " in cell.strip() and cell.replace(" ", "").replace("-", "").isdigit() for cell in row
            ):
                shares[len(row)] -= 0.7
    return max(shares.values(), default=0)


def _text_table(text: str) -> Table:
    check_extent(text.count("\n") // 2, 1)
    lines = text.split("\n")
    numbers = [i for i, line in enumerate(lines, 1) if line.strip(' \t,;|"\ufeff')]
    lines = [lines[i - 1] for i in numbers]
    some = [line[:20_000] for line in sample(lines, 100)]
    separator = max(_SEPARATORS, key=lambda each: _merit(some, each))
    if separator == " ":
        check_extent(len(lines), max((len(line.split()) for line in some), default=0))
    else:
        check_extent(len(lines), text.count(separator) // max(len(lines), 1))
    rows = [_split(line, separator) for line in lines]
    return table_of(rows, numbers, aligned=separator != " ", hint={";": ",", ",": "."}.get(separator))  # type: ignore[arg-type]


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(int(value)) if isinstance(value, bool) else str(value)


def _sheet_table(values: Iterable[tuple[Any, ...]]) -> Table:
    rows: list[Row] = []
    numbers, widest = [], 0
    for number, row in enumerate(values, 1):
        texts = [_cell_text(value) for value in row[: limits.RECORD_COLUMNS + 1]]
        if any(text.strip() for text in texts):
            rows.append(texts)
            numbers.append(number)
            widest = max(widest, len(texts))
        check_extent(number // 2, 1)
        check_extent(len(rows), widest)
    return table_of(rows, numbers, hint=".")


def _workbook_table(content: bytes) -> Table:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(
                sum(member.file_size for member in archive.infolist()), "record, unzipped,", limits.UNZIPPED_BYTES
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            sheets = load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()
                try:
                    table = _sheet_table(sheet.iter_rows(values_only=True))
                except InputError as error:
                    if sheet is sheets[-1] or "has no " not in str(error):
                        raise
                    continue
                table.notes.extend([f"Of {len(sheets)} sheets, {sheet.title!r} was read."] * (len(sheets) > 1))
                return table
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip, XML or spreadsheet layers
        raise InputError("record", "is not a readable xlsx workbook; save it again as xlsx or CSV") from error
    raise InputError("record", "has no worksheet; save the data as xlsx or CSV")


def _mat_table(content: bytes) -> Table:
    """SciPy's reader can crash on a damaged file, so it runs in a process of its own."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("record", "is a MAT file of version 7.3; save it again with save(name, '-v7')")
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab.py")), str(limits.RECORD_CELLS)]
    try:
        answer = subprocess.run(command, input=content, capture_output=True, timeout=_MAT_SECONDS, check=True).stdout
    except subprocess.SubprocessError:
        raise InputError(
            "record",
            f"is a damaged MAT file, or has over {limits.RECORD_CELLS:,} numbers; save just the signals with '-v7'",
        ) from None
    with np.load(io.BytesIO(answer), allow_pickle=False) as found:
        names, values = found["names"].tolist(), found["values"]
    if len(names) < 2:
        raise InputError(
            "record", "has no two vectors of one length; save plain vectors or a matrix, not a table or iddata"
        )
    check_extent(*values.shape[::-1])
    values[~np.isfinite(values)] = np.nan
    return Table(
        [Column(name, row) for name, row in zip(names, values, strict=True)], np.arange(values.shape[1]) + 1, []
    )


def read_table(content: bytes, name: str = "") -> Table:
    """The table in a file. `name` matters only for the oldest MAT files, which have no signature."""
    check_size(len(content), "record", limits.UPLOAD_BYTES)
    if content.startswith(b"PK"):
        return _workbook_table(content)
    if content[126:128] in (b"IM", b"MI") and (content.startswith(b"MATLAB") or 0 in content[124:126]):
        return _mat_table(content)
    if name.lower().endswith(".mat") and 0 in content[:20]:
        return _mat_table(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("record", "is an old xls workbook, or one with a password; save it as xlsx or CSV")
    return _text_table(decode(content, "record"))
