"""Nested dicts of arrays as NumPy archives. Nothing is pickled."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from identifier.errors import InputError

FORMAT = 2  # format 1 lacks the arrays of designs, reviews and derived forms, and is read as it is


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, np.asarray(value)


def _unflatten(archive: Mapping[str, Any]) -> dict[str, Any]:
    """Nest the arrays again, by the dots in their keys."""
    tree: dict[str, Any] = {}
    for key, array in archive.items():
        *parents, name = key.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = array
    return tree


def write(file: IO[bytes], header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write a JSON header, and nested dicts of arrays under dotted keys."""
    text = json.dumps({"format": FORMAT, **header})
    header_bytes = np.frombuffer(text.encode(), np.uint8)
    np.savez(file, header=header_bytes, allow_pickle=False, **dict(_flatten(arrays)))


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. Raises `InputError` for a damaged file or one from a later release."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = _unflatten(archive)
        header = json.loads(arrays.pop("header").tobytes())
        version = header["format"]
    except PermissionError:  # the file may be sound, so it is not reported as damaged
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        message = f"is damaged or missing ({type(error).__name__}); start the run again"
        raise InputError("checkpoint", message) from error
    if version not in (1, FORMAT):
        raise InputError("checkpoint", f"has format {version}, but this release reads {FORMAT}; upgrade Delay Lab")
    return header, arrays
