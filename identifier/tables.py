"""Writing JSON and CSV, and files into a folder."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from identifier.errors import InputError


def json_text(data: Any) -> str:
    """Strict JSON."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote; a missing number is left empty."""
    if isinstance(value, str):
        return (
            "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
        )
    return "" if value is None or value != value else value


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table with a header row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_cell, header), *(map(_cell, row) for row in rows)])
    return text.getvalue()


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write into a folder, making it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError("out", f"cannot write to {str(folder)!r} ({error.strerror}); choose another folder") from None
