"""Worker processes that live as long as their parent."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from identifier.settings import Settings

_GRACE = 5.0  # seconds for the workers to finish their slices; Docker kills the whole container after ten
_CHECK_EVERY = 0.25  # seconds between two looks for a worker that has died


def child_environment(settings: Settings) -> dict[str, str]:
    """For a process that works for this one: the same code and settings, and one thread of linear algebra."""
    paths = [str(Path(__file__).parents[2])]
    if inherited := os.environ.get("PYTHONPATH"):
        paths.append(inherited)
    own = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(paths)}
    return os.environ | settings.environment() | own


class Pool:
    """Starts `settings.workers` processes, replaces any that dies, and ends them on `close`.

    Each worker watches a pipe from its parent, so it also ends when the parent is killed outright.
    """

    def __init__(self, settings: Settings) -> None:
        self._environment = child_environment(settings)
        self._closing = threading.Event()
        self._processes = [self._spawn() for _ in range(settings.workers)]
        self._keeper = threading.Thread(target=self._replace_the_dead, daemon=True)
        self._keeper.start()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-P", "-m", "identifier.cli", "worker", "--follow-parent"]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=self._environment, start_new_session=True)

    def wait_until_ready(self) -> None:
        """Block until each first worker has loaded its kernels, or died."""
        for process in list(self._processes):
            with suppress(ValueError):
                assert process.stdout is not None
                process.stdout.readline()

    def _replace_the_dead(self) -> None:
        while not self._closing.wait(_CHECK_EVERY):
            for place, process in enumerate(self._processes):
                if process.poll() is not None:
                    _release(process)
                    self._processes[place] = self._spawn()

    def close(self) -> None:
        """Let the workers finish their slices, and kill any that takes too long."""
        self._closing.set()
        self._keeper.join()
        for process in self._processes:
            assert process.stdin is not None
            process.stdin.close()
        deadline = time.monotonic() + _GRACE
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            process.kill()
            _release(process)


def _release(process: "subprocess.Popen[bytes]") -> None:
    with process:  # closes its pipes and waits for it
        pass
