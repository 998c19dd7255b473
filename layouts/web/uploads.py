"""Files that a browser has sent, kept in its owner's folder until they are used."""

import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO

from identifier.errors import InputError
from identifier.runs.store import disk_error
from layouts.web.access import lab, owner

_KEPT = 12  # uploads of one browser: twice the six files that a fit from the page can use
_ID_BYTES = 16  # random
_ID = re.compile(f"[0-9a-f]{{{2 * _ID_BYTES}}}")


def _make_room(home: Path) -> None:
    """Delete the oldest uploads, so that one more can be kept."""
    with suppress(FileNotFoundError):  # another request is doing the same
        newest_first = sorted(home.glob("upload-*"), key=lambda each: -each.stat().st_mtime)
        for old in newest_first[_KEPT - 1 :]:
            old.unlink()


def keep_upload(stream: IO[bytes]) -> str:
    """Store a file, and return its id. Only a browser's latest few are kept."""
    home = lab().store.home(owner())
    upload_id = secrets.token_hex(_ID_BYTES)
    path = home / f"upload-{upload_id}"
    try:
        home.mkdir(parents=True, exist_ok=True)
        _make_room(home)
        with path.open("wb") as file:
            shutil.copyfileobj(stream, file)
    except OSError as error:
        path.unlink(missing_ok=True)
        raise disk_error(error) from None
    return upload_id


def uploaded(upload: dict[str, str]) -> Path:
    """The file behind what assets/files.js reports; raises the error that it reports instead."""
    if "error" in upload:
        raise InputError("file", upload["error"])
    path = lab().store.home(owner()) / f"upload-{upload['id']}"
    if not (_ID.fullmatch(upload["id"]) and path.is_file()):
        raise InputError("file", "is no longer on the server; choose it again")
    return path
