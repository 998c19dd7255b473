"""A place to write for a user who has no home that can be written."""

import os
import stat
import tempfile
from pathlib import Path

from identifier.errors import InputError


def private_temporary_folder(purpose: str) -> Path:
    """The same one each time, unless another user has taken its name. Raises `InputError` if there is none."""
    try:
        if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
            return Path(tempfile.gettempdir()) / f"delaylab-{purpose}"
        folder = Path(tempfile.gettempdir()) / f"delaylab-{purpose}-{os.getuid()}"
        folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
        found = folder.lstat()
        is_private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | stat.S_IRWXU
        return folder if is_private else Path(tempfile.mkdtemp(prefix=f"delaylab-{purpose}-"))
    except OSError:
        raise InputError("DELAYLAB_DATA", "is needed, since no home or temporary folder can be written") from None
