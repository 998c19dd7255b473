"""A thread that supervises a slice: it tells the job's owner its phase, and ends it if it must not go on.

A slice replaces its files whole, so it may be ended at any point, as it may by a crash. It is first interrupted by an
exception. Native code does not heed that, so a worker that has a parent to replace it then ends its own process.
"""

import _thread
import faulthandler
import math
import os
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from types import FrameType
from typing import NamedTuple

import psutil

from identifier import phases
from identifier.runs.job import Job

_TICK = 0.05  # seconds between two looks at the job
_MEGABYTE = 1e6
_HEEDING = 0.6  # seconds for an interruption to take effect
_HEEDING_IF_SLOW = 2.0  # longer, since nobody waits for that job and a library may be loading
_LAST_RESORT = 30.0  # seconds past the limit, for code that never lets this thread run
_SIGNAL = getattr(signal, "SIGUSR1", None) or signal.SIGBREAK  # type: ignore[attr-defined]
_FRAGILE = ("importlib", "numba", "llvmlite")  # an exception within these can leave them broken for later jobs


class Cause(Enum):
    """Why a slice is ended."""

    DELETED = auto()
    STOPPED = auto()
    NOT_QUICK = auto()
    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()


class Allowance(NamedTuple):
    """The seconds that a slice may take after Stop, on a worker that is kept for quick work, and at all."""

    after_stop: float
    if_quick: float
    seconds: float
    megabytes: float


class Interrupted(BaseException):
    """A slice was ended from outside. It is no `Exception`, so that nothing within the slice catches it."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


def _is_fragile(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] in _FRAGILE:
            return True
        frame = frame.f_back
    return False


class _Watchdog:
    def __init__(self, job: Job, open_phases: list[phases.Phase], allowance: Allowance) -> None:
        self.job = job
        self.open_phases = open_phases
        self.allowance = allowance
        self.started = time.monotonic()
        self.stop_seen = math.inf
        self.cause: Cause | None = None
        self.is_over = threading.Event()
        self.published: str | None = None
        self.raised: weakref.ref[Interrupted] | None = None

    def _publish(self, name: str) -> None:
        if name != self.published:
            self.published = name
            with suppress(OSError):  # the job has gone, or the disk is full; the slice will find out
                self.job.set_phase(name)

    def _cause(self) -> Cause | None:
        """The weightiest reason to end the slice now, if there is any."""
        now = time.monotonic()
        if self.job.stop_requested:
            self.stop_seen = min(self.stop_seen, now)
        causes = {
            Cause.DELETED: self.job.is_gone,
            Cause.OUT_OF_MEMORY: psutil.Process().memory_info().rss > _MEGABYTE * self.allowance.megabytes,
            Cause.STOPPED: now > self.stop_seen + self.allowance.after_stop,
            Cause.OUT_OF_TIME: now > self.started + self.allowance.seconds,
            Cause.NOT_QUICK: now > self.started + self.allowance.if_quick,
        }
        return next((cause for cause, holds in causes.items() if holds), None)

    def _is_unwinding(self) -> bool:
        """Whether an interruption is on its way out. Python drops one raised within a finaliser, and then it is not."""
        return self.raised is not None and self.raised() is not None

    def _interruption(self, cause: Cause) -> Interrupted:
        interruption = Interrupted(cause)
        self.raised = weakref.ref(interruption)
        return interruption

    def run(self, can_interrupt: bool, before_exit: Callable[[Cause], object] | None) -> None:
        """Until the slice is over: publish its phase, and interrupt it again and again once there is cause."""
        heed_by = math.inf
        while not self.is_over.wait(_TICK):
            self._publish("".join(self.open_phases[-1:]))  # the innermost phase, read in one step
            self.cause = self._cause() or self.cause
            if self.cause is None or not can_interrupt or self._is_unwinding():
                continue
            patience = _HEEDING_IF_SLOW if self.cause is Cause.NOT_QUICK else _HEEDING
            heed_by = min(heed_by, time.monotonic() + patience)
            if before_exit and time.monotonic() > heed_by:
                try:
                    before_exit(self.cause)
                finally:
                    os._exit(1)
            _thread.interrupt_main(_SIGNAL)
        if self.published is None:
            self._publish("")

    def on_signal(self, _number: int, frame: FrameType | None) -> None:
        if self.is_over.is_set() or self._is_unwinding() or _is_fragile(frame):
            return
        if self.cause:
            raise self._interruption(self.cause)


@contextmanager
def supervised(job: Job, allowance: Allowance, before_exit: Callable[[Cause], object] | None) -> Iterator[None]:
    """Raises `Interrupted` within the block, if that runs on the main thread.

    If that takes no effect, `before_exit` is called from another thread, and the process ends. With None it never does.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    with phases.tracked() as open_phases:
        watchdog = _Watchdog(job, open_phases, allowance)
        if is_main_thread:
            signal.signal(_SIGNAL, watchdog.on_signal)
        if before_exit:
            faulthandler.dump_traceback_later(allowance.seconds + _LAST_RESORT, exit=True)
        thread = threading.Thread(target=watchdog.run, args=(is_main_thread, before_exit), daemon=True)
        thread.start()
        try:
            yield
        finally:
            watchdog.is_over.set()
            thread.join()
            if before_exit:
                faulthandler.cancel_dump_traceback_later()
