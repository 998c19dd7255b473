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


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote; a missing number is left empty."""
    if isinstance(value, str):
        return "'" + value if _looks_like_formula(value) else value
    is_nan = value != value
    return "" if value is None or is_nan else value


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table with a header row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write into a folder, making it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            encoded = content.encode() if isinstance(content, str) else content
            (folder / name).write_bytes(encoded)
    except OSError as error:
        raise InputError("out", f"cannot write to {str(folder)!r} ({error.strerror}); choose another folder") from None
