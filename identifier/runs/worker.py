"""A worker: takes slices from the queue until told to end, and keeps the queue and the store in order."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module

from filelock import FileLock, Timeout

from identifier.errors import InputError
from identifier.runs.fits import advance_fit
from identifier.runs.job import Job
from identifier.runs.queue import OUTAGES, Queue, log
from identifier.runs.slices import advance_run, certify_only, stop_as_stored
from identifier.runs.store import RESERVE, Store, disk_error
from identifier.runs.sweeps import advance_sweep
from identifier.runs.watchdog import Interrupted, watching
from identifier.settings import Settings
from identifier.threads import single_threaded
from identifier.warmup import warm_up

CRASHES = 3
_RECOVER_EVERY, _EXPIRE_EVERY = 1.5, 3600.0
_GRACE = 0.3  # seconds in which a slice may end by itself after Stop
_CLOSING_GRACE = {"run": 0.7, "certify": 0.0, "fit": 10.0, "sweep": math.inf}
_QUIET_POLLS = 100  # a second with no work, after which none is expected soon


def _lock(job: Job) -> FileLock:
    """The system releases it when its holder dies."""
    return FileLock(job.folder / "lock", blocking=False)


def _is_busy(job: Job) -> bool:
    try:
        if job.folder.is_dir():
            with _lock(job):
                return False
    except Timeout:
        return True
    return False


class Worker:
    """One process's share of the work."""

    def __init__(self, settings: Settings) -> None:
        self.store = Store(settings)
        self.queue = Queue(self.store, self.handle)
        self.ending = threading.Event()

    def handle(self, job: Job, ticket: str) -> None:
        """Run one slice of a job, unless the entry is out of date."""
        if not job.folder.is_dir():
            self.store.retire(job)
            return
        try:
            with _lock(job):
                if self.store.ticket(job)[0] != ticket:
                    return
                pause = self._guarded_slice(job) if job.status().active else None
                if pause is None:
                    self.store.retire(job)
                    pause = 0.0 if job.status().active else None  # its owner may have continued it just now
        except Timeout:
            return
        if pause is not None:
            self.queue.put(job, delay=pause)

    def _guarded_slice(self, job: Job) -> float | None:
        """Whatever goes wrong ends this job alone, with a message."""
        attempts = job.folder / "attempts"
        try:
            if attempts.exists() and attempts.stat().st_size >= CRASHES:
                raise InputError("run", f"has taken its worker down {CRASHES} times in a row; try a smaller problem")
            with attempts.open("ab") as file:
                file.write(b".")
            pause = self._watched_slice(job)
            attempts.unlink(missing_ok=True)
            return pause
        except InputError as error:
            failure = error
        except OSError as error:
            failure = disk_error(error)
        except Exception as error:
            log.exception("Job %s failed.", job.id)
            failure = InputError(
                "run", f"failed unexpectedly ({type(error).__name__}); the server's log has the details"
            )
        with suppress(OSError):
            (job.folder / RESERVE).unlink(missing_ok=True)
            job.update(state="failed", message=str(failure), seconds_left=None)
        return 5.0 if job.status().active else None

    def _watched_slice(self, job: Job) -> float | None:
        """A slice that Stop cuts short is followed by one that closes the job with what it has."""
        is_closing = job.stop_requested
        try:
            with watching(job, _CLOSING_GRACE[job.request.kind] if is_closing else _GRACE):
                return self._slice(job)
        except Interrupted:
            if not job.folder.is_dir():
                return None
            if not is_closing:
                return 0.0
        stop_as_stored(job)
        return None

    @single_threaded
    def _slice(self, job: Job) -> float | None:
        if job.stop_requested and job.status().state == "queued" and job.request.kind != "sweep":
            stop_as_stored(job)
            return None
        match job.request.kind:
            case "run":
                return advance_run(job)
            case "fit":
                return advance_fit(job)
            case "sweep":
                return advance_sweep(job, self.queue)
        certify_only(job)
        return None

    def serve(self) -> None:
        """Work until `ending` is set."""
        recovered = expired = -math.inf
        idle = 0
        while not self.ending.is_set():
            try:
                if time.monotonic() > recovered + _RECOVER_EVERY:
                    recovered = time.monotonic()
                    self.queue.recover(_is_busy)
                if time.monotonic() > expired + _EXPIRE_EVERY:
                    expired = time.monotonic()
                    self.store.expire(time.time())
                idle = 0 if self.queue.work() else idle + 1
            except (*OUTAGES, ValueError) as error:
                log.warning("The queue or the store is out of reach (%s); trying again.", type(error).__name__)
                self.ending.wait(1)
            if idle == _QUIET_POLLS:
                import_module("scipy.signal")  # or the first least-squares run would wait a second for it
            if idle:
                self.ending.wait(0.01 if idle < _QUIET_POLLS else 0.02)


def run_worker(settings: Settings, follow_parent: bool = False) -> None:
    """Be a worker until a signal comes or, with `follow_parent`, until standard input closes."""
    worker = Worker(settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: worker.ending.set())

    def watch_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        worker.ending.set()

    warm_up()
    if follow_parent:
        threading.Thread(target=watch_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)  # the page stays quick when every core is busy
    print("A worker is ready.", flush=True)
    worker.serve()
