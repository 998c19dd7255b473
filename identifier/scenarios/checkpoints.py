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


def write(file: IO[bytes], header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write a JSON header and arrays."""
    text = json.dumps({"format": FORMAT, **header}).encode()
    np.savez(file, header=np.frombuffer(text, np.uint8), allow_pickle=False, **dict(_flatten(arrays)))


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. Raises `InputError` for a damaged file or one from a later release."""
    tree: dict[str, Any] = {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            for key in archive.files:
                *folders, name = key.split(".")
                branch = tree
                for folder in folders:
                    branch = branch.setdefault(folder, {})
                branch[name] = archive[key]
        header = json.loads(tree.pop("header").tobytes())
        version = header["format"]
    except PermissionError:  # which says nothing against the file
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            "checkpoint", f"is damaged or missing ({type(error).__name__}); start the run again"
        ) from error
    if version not in (1, FORMAT):
        raise InputError("checkpoint", f"has format {version}, but this release reads {FORMAT}; upgrade Delay Lab")
    return header, tree
