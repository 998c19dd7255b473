"""Which workers are alive, and which of them is kept for quick work. The system frees a dead process's locks."""

import secrets
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

_QUICK = "quick"


def is_locked(path: Path) -> bool:
    """Whether some process holds the lock of that file."""
    try:
        with FileLock(path, blocking=False):
            return False
    except Timeout:
        return True


def living_workers(data: Path) -> int:
    """How many workers serve a data folder, on any machine that shares it."""
    living = 0
    for path in (data / "workers").glob("worker-*"):
        with suppress(OSError):
            if is_locked(path):
                living += 1
            else:
                path.unlink()
    return living


class Membership:
    """One worker's place among them. Of two or more, one takes only quick work, so that nobody waits for long work."""

    def __init__(self, data: Path) -> None:
        self._data = data
        self._path = data / "workers" / f"worker-{secrets.token_hex(8)}"
        self._presence = FileLock(self._path, blocking=False)
        self._quick = FileLock(data / "workers" / _QUICK, blocking=False)

    @property
    def is_kept_quick(self) -> bool:
        """As of the last `renew`."""
        return self._quick.is_locked

    def renew(self, may_be_quick: bool) -> None:
        """Be counted, and take or give up the quick work as other workers come and go."""
        with suppress(OSError):  # another holds that lock, or the disk is full
            if not (self._presence.is_locked and self._path.exists()):
                self._presence.release()
                self._presence.acquire()
            if not (may_be_quick and living_workers(self._data) > 1):
                self._quick.release()
            elif not self._quick.is_locked:
                self._quick.acquire()
