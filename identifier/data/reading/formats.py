"""File formats, told apart by their content: text, Excel workbooks and MAT files.

Each format's reader is imported when it is needed, since the libraries behind them are slow to load.
"""

from contextlib import suppress
from pathlib import Path

from identifier import limits
from identifier.data.reading.table import Table
from identifier.errors import InputError
from identifier.text import check_size, read_bytes, recoded

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_HEAD = 512  # bytes, which hold every format's signature


def _size_limit(head: bytes) -> int:
    """Plain text takes the most bytes for each number, and the least memory for each byte."""
    return limits.UPLOAD_BYTES if 0 in head or head.startswith(b"MATLAB") else limits.TEXT_LOG_BYTES


def _is_mat(content: bytes, name: str) -> bool:
    if content[126:128] in (b"IM", b"MI") and (content.startswith(b"MATLAB") or 0 in content[124:126]):
        return True
    return content.startswith(b"MATLAB 7.3") or (name.lower().endswith(".mat") and 0 in content[:20])


def read_table(content: bytes, name: str = "") -> Table:
    """The table in a file. `name` matters only for the oldest MAT files, which have no signature."""
    check_size(len(content), "record", _size_limit(content[:_HEAD]))
    if content.startswith(_ZIP):
        from identifier.data.reading.workbooks import workbook_table

        return workbook_table(content)
    if _is_mat(content, name):
        from identifier.data.reading.mat_files import mat_table

        return mat_table(content)
    if content.startswith(_OLD_OFFICE):
        raise InputError("record", "is an old xls workbook, or one with a password; save it as xlsx or CSV")
    from identifier.data.reading.text_logs import text_table

    content, doubt = recoded(content, "record")
    table = text_table(content)
    if doubt:
        table.notes.append(f"The file {doubt}; if the names look wrong, save it as UTF-8.")
    return table


def table_at(path: Path) -> Table:
    """The table in the file at a path."""
    head = b""
    with suppress(OSError):  # reading the whole file will give the reason
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                head = file.read(_HEAD)
    return read_table(read_bytes(path, "record", _size_limit(head)), path.name)
