"""Processes that do the page's own heavy work, such as reading a large upload, so that the server only serves.

Calls and answers are pickled, between the server and its own children alone. An upload travels as a path.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import psutil

from identifier.errors import InputError, Problem, raise_problems
from identifier.runs.pool import child_environment
from identifier.settings import Settings

T = TypeVar("T")
_HELPERS = 2  # so that one long read does not hold up all others; each may take as much memory as a worker
_MOST_WAITING = 6  # requests, each of which holds one of the server's threads
_MOST_SECONDS = 120.0  # for one call, unless the settings allow a step less
_IDLE_SECONDS = 600.0  # after which a helper ends, and so frees the tables that it keeps
_MONITOR_SECONDS = 0.1  # between two checks of a call's time and memory
_NICENESS = 5  # a helper gives way to the server
_MEGABYTE = 1e6  # bytes


class _Helper:
    """One process, started when it is first needed."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.seconds = min(settings.step_seconds, _MOST_SECONDS)
        self.process: subprocess.Popen[bytes] | None = None
        self.overrun = ""  # the limit that the present call has passed, in words

    def _started(self) -> "subprocess.Popen[bytes]":
        if self.process is None or self.process.poll() is not None:
            self.close()
            command = [sys.executable, "-P", "-m", __name__]
            pipe = subprocess.PIPE
            self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=child_environment(self.settings))
        return self.process

    def _monitor(self, process: "subprocess.Popen[bytes]", is_done: threading.Event) -> None:
        """Kill the process if the present call passes the limit on its time or its memory."""
        deadline = time.monotonic() + self.seconds
        most_bytes = _MEGABYTE * self.settings.worker_megabytes
        while not is_done.wait(_MONITOR_SECONDS) and process.poll() is None:
            if time.monotonic() > deadline:
                self.overrun = f"takes over {self.seconds:g} s"
            elif psutil.Process(process.pid).memory_info().rss > most_bytes:
                self.overrun = f"needs over {self.settings.worker_megabytes:,} MB of memory"
            if self.overrun:
                process.kill()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Send a call to the process, and wait for its value. Raises `InputError`."""
        process = self._started()
        assert process.stdin and process.stdout
        self.overrun = ""
        is_done = threading.Event()
        threading.Thread(target=self._monitor, args=(process, is_done), daemon=True).start()
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            problems, value = pickle.load(process.stdout)  # noqa: S301 - from our own child
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            reason = f"{self.overrun}, which is this lab's limit" if self.overrun else "could not be handled"
            raise InputError("file", f"{reason}; save the log as CSV, or keep the part that you need") from None
        finally:
            is_done.set()
        raise_problems(problems)
        return value

    def close(self) -> None:
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None


class Helpers:
    """The pool of helpers. The one that was last used is used first, since it may still hold the table."""

    def __init__(self, settings: Settings) -> None:
        self._all = [_Helper(settings) for _ in range(_HELPERS)]
        self._idle: queue.LifoQueue[_Helper] = queue.LifoQueue()
        self._places = threading.Semaphore(_MOST_WAITING)
        for helper in self._all:
            self._idle.put(helper)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function` must be importable. Raises its `InputError`, or one for work past the limits."""
        if not self._places.acquire(blocking=False):
            raise InputError("file", "must wait, since the lab is busy with other large files; try again in a minute")
        helper = self._idle.get()
        try:
            return helper.call(function, *arguments)
        finally:
            self._idle.put(helper)
            self._places.release()

    def close(self) -> None:
        """End the processes. They also end by themselves when the server does, since its pipes then close."""
        for helper in self._all:
            helper.close()


def _serve() -> None:
    """A helper's main loop. Standard output carries the answers, so whatever a call prints goes to standard error."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    sys.stdout = sys.stderr
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    while True:
        idle = threading.Timer(_IDLE_SECONDS, os._exit, [0])
        idle.start()
        try:
            function, arguments = pickle.load(sys.stdin.buffer)  # noqa: S301 - from our own parent
        except (EOFError, KeyboardInterrupt):
            return
        finally:
            idle.cancel()
        try:
            answer: tuple[list[Problem], Any] = [], function(*arguments)
        except InputError as error:
            answer = error.problems, None
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
