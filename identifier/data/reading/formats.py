"""The register of file formats, which are told apart by their content.

To add a format, write one module with a function that recognises it and a function that reads it, and list the two in
`FORMATS`. `frames.table_from_arrays` makes the table from named arrays. This module is loaded for every log, so a slow
library is best imported inside the function that reads.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from identifier import limits
from identifier.data.reading import mat_files
from identifier.data.reading.table import Table
from identifier.errors import InputError
from identifier.text import check_size, read_bytes, recoded

ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_HEAD_BYTES = 512  # enough to tell text from the binary formats


class Format(NamedTuple):
    """A kind of file that logs come in."""

    name: str
    # Takes the file's content and its name, which may be empty. It may be asked about any file, and must not raise.
    recognises: Callable[[bytes, str], bool]
    # Takes the content. Raises `InputError` if the file is damaged or holds no table.
    read: Callable[[bytes], Table]


def _is_zip(content: bytes, file_name: str) -> bool:
    return content.startswith(ZIP_SIGNATURE)


def _read_workbook(content: bytes) -> Table:
    from identifier.data.reading.workbooks import workbook_table  # openpyxl is slow to load

    return workbook_table(content)


def _is_old_office_file(content: bytes, file_name: str) -> bool:
    return content.startswith(_OLD_OFFICE_SIGNATURE)


def _refuse_old_workbook(content: bytes) -> NoReturn:
    raise InputError("record", "is an old xls workbook, or one with a password; save it as xlsx or CSV")


def _is_anything(content: bytes, file_name: str) -> bool:
    return True


def _read_text(content: bytes) -> Table:
    from identifier.data.reading.text_logs import text_table  # PyArrow is slow to load

    content, doubt = recoded(content, "record")
    table = text_table(content)
    if doubt:
        table.notes.append(f"The file {doubt}; if the names look wrong, save it as UTF-8.")
    return table


# The first format that recognises a file reads it. The workbook takes every zip archive, so any other format that is a
# zip goes above it. Text takes whatever is left, and stays last.
FORMATS = (
    Format("Excel workbook", recognises=_is_zip, read=_read_workbook),
    Format("MAT file", recognises=mat_files.is_mat_file, read=mat_files.mat_table),
    Format("Old Excel workbook", recognises=_is_old_office_file, read=_refuse_old_workbook),
    Format("Text", recognises=_is_anything, read=_read_text),
)


def format_of(content: bytes, name: str = "") -> Format:
    """The format of a file. Its `name` matters only for the oldest MAT files, which have no signature.

    >>> format_of(b"t,u,y").name
    'Text'
    """
    return next(each for each in FORMATS if each.recognises(content, name))


def _size_limit(head: bytes) -> int:
    """Plain text may be larger: it takes the most bytes for each number, and the least memory for each byte."""
    is_binary = 0 in head or head.startswith(b"MATLAB")
    return limits.UPLOAD_BYTES if is_binary else limits.TEXT_LOG_BYTES


def read_table(content: bytes, name: str = "") -> Table:
    """The table in a file, given its content and its name."""
    check_size(len(content), "record", _size_limit(content[:_HEAD_BYTES]))
    return format_of(content, name).read(content)


def table_at(path: Path) -> Table:
    """The table in the file at a path."""
    head = b""
    with suppress(OSError):  # reading the whole file will give the reason
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
    return read_table(read_bytes(path, "record", _size_limit(head)), path.name)
