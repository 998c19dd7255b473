"""A worker: takes slices from the queue until told to end, and keeps the queue and the store in order."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from importlib import import_module

from filelock import FileLock, Timeout

from identifier.errors import InputError
from identifier.runs.crew import Membership, is_locked
from identifier.runs.fits import advance_fit
from identifier.runs.job import Job
from identifier.runs.queue import OUTAGES, Queue, log
from identifier.runs.slices import advance_run, certify_only, stop_as_stored
from identifier.runs.store import RESERVE, Store, disk_error
from identifier.runs.sweeps import advance_sweep
from identifier.runs.watchdog import Allowance, Cause, Interrupted, supervised
from identifier.settings import Settings
from identifier.threads import single_threaded
from identifier.warmup import warm_up

CRASHES = 3  # in a row; one or two may be the machine's fault and not the job's
_RECOVER_EVERY = 1.5  # seconds, as are the times below
_EXPIRE_EVERY = 3600.0  # retention is counted in days
_GRACE = 0.2  # in which a slice may end by itself after Stop
_CLOSING_GRACE = 1.0  # for the slice that then sums the job up
_QUICK = 1.0  # the most that a slice may take on the worker that is kept for quick work
_QUICK_AGAIN = 0.5  # a slow job whose slice has taken less is given to that worker again
_RETRY_AFTER = 1.0  # when the store is out of reach, or not even a failure could be written
_POLL = 0.01  # between two looks at an empty queue; a slider waits for this
_QUIET_POLL = 0.02  # the same once no work is expected soon
_QUIET_POLLS = 100  # a second with no work, after which none is expected soon
_NICENESS = 5  # below the web process, so that the page stays quick when every core is busy


def _is_busy(job: Job) -> bool:
    return job.folder.is_dir() and is_locked(job.folder / "lock")


class Worker:
    """One process's share of the work. If it `is_replaceable`, it may end its process to end a slice."""

    def __init__(self, settings: Settings, is_replaceable: bool = False) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.queue = Queue(self.store, self.handle)
        self.membership = Membership(settings.data)
        self.is_replaceable = is_replaceable
        self.ending = threading.Event()

    def handle(self, job: Job, ticket: str) -> None:
        """Run one slice of a job, unless the entry is out of date."""
        if job.is_gone:
            self.store.retire(job)
            return
        try:
            with FileLock(job.folder / "lock", blocking=False):  # the system releases it when its holder dies
                if self.store.ticket(job).code != ticket:
                    return
                pause = self._guarded_slice(job) if job.status().active else None
                if pause is None:
                    self.store.retire(job)
                    if job.status().active:  # its owner has continued it just now
                        pause = 0.0
        except Timeout:
            return
        if pause is not None:
            self.queue.put(job, first=job.stop_requested, delay=pause)

    def _guarded_slice(self, job: Job) -> float | None:
        """Whatever goes wrong ends this job alone, with a message."""
        attempts = job.folder / "attempts"
        try:
            if attempts.exists() and attempts.stat().st_size >= CRASHES:
                raise InputError("run", f"has taken its worker down {CRASHES} times in a row; try a smaller problem")
            with attempts.open("ab") as file:
                file.write(b".")
            pause = self._supervised_slice(job)
            attempts.unlink(missing_ok=True)
            return pause
        except InputError as error:
            failure = error
        except OSError as error:
            failure = disk_error(error)
        except MemoryError:
            failure = self._overrun(Cause.OUT_OF_MEMORY)
        except Exception as error:
            log.exception("Job %s failed.", job.id)
            failure = InputError(
                "run", f"failed unexpectedly ({type(error).__name__}); the server's log has the details"
            )
        return self._fail(job, failure)

    def _fail(self, job: Job, failure: InputError) -> float | None:
        with suppress(OSError):
            (job.folder / RESERVE).unlink(missing_ok=True)
            job.fail(str(failure))
        return _RETRY_AFTER if job.status().active else None

    def _overrun(self, cause: Cause) -> InputError:
        if cause is Cause.OUT_OF_TIME:
            found = f"took over {self.settings.step_seconds:g} s for one step that cannot be divided"
        else:
            found = f"needs over {self.settings.worker_megabytes:,} MB of memory"
        return InputError("run", f"{found}, which is this lab's limit; use fewer unknowns or samples")

    def _supervised_slice(self, job: Job) -> float | None:
        """A slice under the watchdog. Returns the pause before the next, or None if the job has ended."""
        is_closing = job.stop_requested
        allowance = Allowance(
            after_stop=_CLOSING_GRACE if is_closing else _GRACE,
            if_quick=_QUICK if self.membership.is_kept_quick and not is_closing else math.inf,
            seconds=self.settings.step_seconds,
            megabytes=self.settings.worker_megabytes,
        )
        started = time.monotonic()
        before_exit = partial(self._before_exit, job) if self.is_replaceable else None
        try:
            with supervised(job, allowance, before_exit):
                pause = self._slice(job)
        except Interrupted as interruption:
            if interruption.cause is Cause.OUT_OF_MEMORY and self.is_replaceable:
                self.ending.set()  # a process seldom gives memory back, and the next job would be blamed
            return self._after_interruption(job, interruption.cause, is_closing)
        seconds = time.monotonic() - started
        if seconds > _QUICK:
            job.set_slow(True)
        elif seconds < _QUICK_AGAIN:
            job.set_slow(False)
        return pause

    def _after_interruption(self, job: Job, cause: Cause, is_closing: bool) -> float | None:
        """A slice that Stop cuts short is followed by one that sums the job up, unless it was that one."""
        match cause:
            case Cause.DELETED:
                return None
            case Cause.NOT_QUICK:
                job.set_slow(True)
                return 0.0
            case Cause.STOPPED if not is_closing or job.request.kind == "sweep":
                return 0.0
            case Cause.STOPPED:
                stop_as_stored(job)
                return None
        return self._fail(job, self._overrun(cause))

    def _before_exit(self, job: Job, cause: Cause) -> None:
        """Leave the job as an interruption would. That is no crash of its making."""
        (job.folder / "attempts").unlink(missing_ok=True)
        if self._after_interruption(job, cause, is_closing=True) is None:
            self.store.retire(job)

    @single_threaded
    def _slice(self, job: Job) -> float | None:
        """Do the next piece of the job's work. One that is stopped with nothing to sum up ends at once."""
        if job.stop_requested and job.request.kind != "sweep" and (job.is_case or job.status().state == "queued"):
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
        idle_polls = 0
        while not self.ending.is_set():
            try:
                if time.monotonic() > recovered + _RECOVER_EVERY:
                    recovered = time.monotonic()
                    self.membership.renew(self.settings.quick_worker)
                    self.queue.recover(_is_busy)
                if time.monotonic() > expired + _EXPIRE_EVERY:
                    expired = time.monotonic()
                    self.store.expire(time.time())
                had_work = self.queue.work(takes_slow=not self.membership.is_kept_quick, is_busy=_is_busy)
                idle_polls = 0 if had_work else idle_polls + 1
            except (*OUTAGES, ValueError) as error:
                log.warning("The store is out of reach (%s); trying again.", type(error).__name__)
                self.ending.wait(_RETRY_AFTER)
            if idle_polls == _QUIET_POLLS:
                import_module("scipy.signal")  # or the first least-squares run would wait a second for it
            if idle_polls:
                self.ending.wait(_POLL if idle_polls < _QUIET_POLLS else _QUIET_POLL)


def run_worker(settings: Settings) -> None:
    """Be one of a `Pool`'s workers, until a signal comes or standard input closes."""
    worker = Worker(settings, is_replaceable=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: worker.ending.set())

    def follow_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        worker.ending.set()

    warm_up()
    threading.Thread(target=follow_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    worker.membership.renew(settings.quick_worker)
    print("A worker is ready.", flush=True)
    worker.serve()
