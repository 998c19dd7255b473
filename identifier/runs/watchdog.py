"""A thread beside a slice. It tells the job's owner which phase the slice is in, and ends a slice that nobody wants.

A slice replaces its files whole, so it may be ended at any point, as it may by a crash.
"""

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from identifier import phases
from identifier.runs.job import Job

_TICK = 0.05  # seconds
_SIGNAL = getattr(signal, "SIGUSR1", None) or signal.SIGBREAK  # type: ignore[attr-defined]
_FRAGILE = ("importlib", "numba", "llvmlite")  # an exception within these can leave them broken for later jobs


class Interrupted(BaseException):
    """A slice was ended from outside. It is no `Exception`, so that nothing within the slice catches it."""


def _is_fragile(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _FRAGILE:
            return True
        frame = frame.f_back
    return False


class _Watch:
    def __init__(self, job: Job, open_phases: list[phases.Phase], grace: float) -> None:
        self.job = job
        self.open_phases = open_phases
        self.grace = grace
        self.is_unwanted = False
        self.is_over = threading.Event()
        self.published: str | None = None

    def _publish(self, name: str) -> None:
        if name != self.published:
            self.published = name
            with suppress(OSError):  # the job has gone, or the disk is full; the slice will find out
                self.job.set_phase(name)

    def run(self, can_interrupt: bool) -> None:
        stop_seen = None
        while not self.is_over.wait(_TICK):
            self._publish("".join(self.open_phases[-1:]))
            if stop_seen is None and self.job.stop_requested:
                stop_seen = time.monotonic()
            is_overdue = stop_seen is not None and time.monotonic() > stop_seen + self.grace
            self.is_unwanted = is_overdue or not self.job.folder.is_dir()
            if self.is_unwanted and can_interrupt:
                _thread.interrupt_main(_SIGNAL)
        if self.published is None:
            self._publish("")

    def on_signal(self, _number: int, frame: FrameType | None) -> None:
        if self.is_unwanted and not self.is_over.is_set() and not _is_fragile(frame):
            self.is_over.set()
            raise Interrupted


@contextmanager
def watching(job: Job, grace: float) -> Iterator[None]:
    """Raises `Interrupted` within the block once the job is deleted, or `grace` seconds after it was asked to stop.

    Only the main thread can be interrupted.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    with phases.watched() as open_phases:
        watch = _Watch(job, open_phases, grace)
        if is_main_thread:
            signal.signal(_SIGNAL, watch.on_signal)
        thread = threading.Thread(target=watch.run, args=(is_main_thread,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            watch.is_over.set()
            thread.join()
