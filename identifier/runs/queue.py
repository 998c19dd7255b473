"""The Huey queues. An entry is only a job's name and ticket, so the store can always rebuild them, or stand in.

There are two: one for jobs whose last slice was slow, and one for the rest.
"""

import json
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, NamedTuple

from huey import Huey, PriorityRedisHuey, SqliteHuey
from huey.registry import Message
from huey.serializer import Serializer
from redis.exceptions import RedisError

from identifier.runs.job import Job
from identifier.runs.store import Store

OUTAGES = (RedisError, sqlite3.Error, OSError)
_RETRY_AFTER = 2.0  # seconds for which a queue that has failed is left alone
_WARN_EVERY = 20.0  # seconds without a failure, after which the next one is logged again
_SQLITE_TIMEOUT = 10  # seconds to wait for another process's lock
_LOST_AFTER = 1.0  # seconds; a younger ticket's entry may still be on its way to the queue
_TURN = 0.1  # seconds from one slice of a job to its next, while the store stands in
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
log = logging.getLogger("delaylab")


class _Json(Serializer):
    """Huey pickles by default, which would let anyone who can write to Redis run code in the workers."""

    def _serialize(self, data: Message) -> bytes:
        due = data.eta.isoformat() if data.eta else None
        return json.dumps(data._asdict() | {"eta": due}).encode()

    def _deserialize(self, data: bytes) -> Message:
        fields = json.loads(data)
        fields["eta"] = datetime.fromisoformat(fields["eta"]) if fields["eta"] else None
        fields["args"] = tuple(fields["args"])
        return Message(**fields)


class _Lane(NamedTuple):
    huey: Huey
    advance: Any  # the task that runs a slice


class _Lanes(NamedTuple):
    quick: _Lane
    slow: _Lane


class Queue:
    """Jobs take turns: each goes to the back after a slice. A first slice goes ahead, so that a run shows at once."""

    def __init__(self, store: Store, handle: Callable[[Job, str], None] | None = None) -> None:
        self.store = store
        self._handle = handle or (lambda _job, _ticket: None)
        self._file = store.settings.data / "queue.sqlite"
        self._lanes: _Lanes | None = None
        self._opened_file = 0
        self._failed_at = -math.inf
        self._took_slow = False

    def _lane(self, name: str) -> _Lane:
        """Connect to one queue, on Redis if there is one and otherwise in the data folder."""
        options: dict[str, Any] = {"name": name, "results": False, "serializer": _Json()}
        huey: Huey
        if url := self.store.settings.redis_url:
            huey = PriorityRedisHuey(url=url, blocking=False, **options)
            huey.storage.pool.connection_kwargs.update(socket_timeout=1, socket_connect_timeout=1)
        else:
            huey = SqliteHuey(filename=str(self._file), fsync=False, timeout=_SQLITE_TIMEOUT, **options)

        def advance(name: str, ticket: str) -> None:
            self._handle(Job(self.store.root, name), ticket)

        return _Lane(huey, huey.task(name="advance")(advance))

    def _file_number(self) -> int:
        """It changes when another process has replaced a damaged file."""
        return self._file.stat().st_ino if self._file.exists() else 0

    def _open(self) -> _Lanes:
        if self._lanes is None:
            self._lanes = _Lanes(quick=self._lane("delaylab"), slow=self._lane("delaylabslow"))
            self._opened_file = self._file_number()
        return self._lanes

    @property
    def is_down(self) -> bool:
        """Whether it has failed within the last moments."""
        return time.monotonic() < self._failed_at + _RETRY_AFTER

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Note a failure rather than raise it. A damaged file is removed, since it holds nothing of its own."""
        try:
            yield
        except (*OUTAGES, ValueError, KeyError) as error:
            if time.monotonic() > self._failed_at + _WARN_EVERY:
                log.warning("The queue cannot be used (%s); runs go on from the store.", type(error).__name__)
            self._failed_at = time.monotonic()
            self._lanes = None
            if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
                for path in self._file.parent.glob(f"{self._file.name}*"):
                    with suppress(OSError):
                        path.unlink()

    def answers(self) -> bool:
        """Ask the queue itself, for the health check."""
        if not self.is_down:
            with self._surviving():
                self._open().quick.huey.pending_count()
        return not self.is_down

    def put(self, job: Job, *, first: bool = False, delay: float = 0.0) -> None:
        """Queue a job's next slice. If the queue is down, the workers find the job in the store."""
        with self._surviving():
            ticket = self.store.issue_ticket(job)
            if not self.is_down:
                lane = self._open().slow if job.is_slow else self._open().quick
                lane.huey.enqueue(lane.advance.s(job.name, ticket, priority=int(first), delay=delay or None))

    def ask_to_stop(self, job: Job) -> None:
        """A slow job changes lanes, so that it need not wait its turn behind other slow ones."""
        with suppress(FileNotFoundError):
            (job.folder / "stop").touch()
            if job.is_slow and job.status().active:
                job.set_slow(False)
                self.put(job, first=True)

    def _next_entry(self, takes_slow: bool) -> tuple[Huey, Any] | None:
        """The lanes take turns."""
        quick, slow = self._open()
        if not takes_slow:
            order = [quick]
        elif self._took_slow:
            order = [quick, slow]
        else:
            order = [slow, quick]
        for lane in order:
            for task in lane.huey.read_schedule():
                lane.huey.enqueue(task)
            task = lane.huey.dequeue()
            if task is not None:
                self._took_slow = lane is slow
                return lane.huey, task
        return None

    def _work_from_store(self, takes_slow: bool, is_busy: Callable[[Job], bool]) -> bool:
        """The job that has waited longest."""
        tickets = {job: self.store.ticket(job) for job in self.store.active() if takes_slow or not job.is_slow}
        for job in sorted(tickets, key=lambda job: -tickets[job].age):
            if tickets[job].age > _TURN and not is_busy(job):
                self._handle(job, tickets[job].code)
                return True
        return False

    def work(self, takes_slow: bool = True, is_busy: Callable[[Job], bool] = lambda _: False) -> bool:
        """Run one entry that is due; returns whether there was any."""
        if self.is_down:
            return self._work_from_store(takes_slow, is_busy)
        entry = None
        with self._surviving():
            entry = self._next_entry(takes_slow)
        if entry:
            huey, task = entry
            huey.execute(task)
        return entry is not None

    def recover(self, is_busy: Callable[[Job], bool]) -> None:
        """Queue again every active job that has no entry and that no worker holds."""
        if self.is_down:
            return
        with self._surviving():
            if self._file_number() != self._opened_file:
                self._lanes = None
            started = time.time()
            queued = self._queued_tickets()
            for job in self.store.active():
                ticket = self.store.ticket(job)
                age_at_start = ticket.age - (time.time() - started)
                if ticket.code not in queued and age_at_start > _LOST_AFTER and not is_busy(job):
                    self.put(job)

    def _queued_tickets(self) -> set[str]:
        entries = [task.args for lane in self._open() for task in lane.huey.pending() + lane.huey.scheduled()]
        return {ticket for _name, ticket in entries}
