"""A place to write for a user who has no home that can be written."""

import os
import stat
import tempfile
from pathlib import Path

from identifier.errors import InputError


def private_temporary_folder(purpose: str) -> Path:
    """A temporary folder that only this user can open.

    It is the same folder each time, unless another user has taken its name. Raises `InputError` if none can be made.
    """
    try:
        if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
            return Path(tempfile.gettempdir()) / f"delaylab-{purpose}"
        folder = Path(tempfile.gettempdir()) / f"delaylab-{purpose}-{os.getuid()}"
        folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
        status = folder.lstat()  # of a link itself, which another user could have put there
        is_ours = status.st_uid == os.getuid()
        is_private_folder = status.st_mode == stat.S_IFDIR | stat.S_IRWXU
        if is_ours and is_private_folder:
            return folder
        return Path(tempfile.mkdtemp(prefix=f"delaylab-{purpose}-"))
    except OSError:
        raise InputError("DELAYLAB_DATA", "is needed, since no home or temporary folder can be written") from None
