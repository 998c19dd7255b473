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
_TURN = 0.1  # seconds from one slice of a job to its next, while the store stands in
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
log = logging.getLogger("delaylab")


class _Json(Serializer):
    """Huey pickles by default, which would let anyone who can write to Redis run code in the workers."""

    def _serialize(self, data: Message) -> bytes:
        return json.dumps(data._asdict() | {"eta": data.eta and data.eta.isoformat()}).encode()

    def _deserialize(self, data: bytes) -> Message:
        fields = json.loads(data)
        return Message(
            **fields | {"eta": fields["eta"] and datetime.fromisoformat(fields["eta"]), "args": tuple(fields["args"])}
        )


class _Lane(NamedTuple):
    huey: Huey
    advance: Any  # the task that runs a slice


class Queue:
    """Jobs take turns: each goes to the back after a slice. A first slice goes ahead, so that a run shows at once."""

    def __init__(self, store: Store, handle: Callable[[Job, str], None] | None = None) -> None:
        self.store = store
        self._handle = handle or (lambda _job, _ticket: None)
        self._file = store.settings.data / "queue.sqlite"
        self._lanes: list[_Lane] = []
        self._opened_file = 0
        self._failed_at = -math.inf
        self._took_slow = False

    def _lane(self, name: str) -> _Lane:
        options: dict[str, Any] = {"name": name, "results": False, "serializer": _Json()}
        huey: Huey
        if url := self.store.settings.redis_url:
            huey = PriorityRedisHuey(url=url, blocking=False, **options)
            huey.storage.pool.connection_kwargs.update(socket_timeout=1, socket_connect_timeout=1)
        else:
            huey = SqliteHuey(filename=str(self._file), fsync=False, timeout=10, **options)

        def advance(name: str, ticket: str) -> None:
            self._handle(Job(self.store.root, name), ticket)

        return _Lane(huey, huey.task(name="advance")(advance))

    def _file_number(self) -> int:
        """It changes when another process has replaced a damaged file."""
        return self._file.stat().st_ino if self._file.exists() else 0

    def _open(self) -> list[_Lane]:
        """The quick lane and the slow one."""
        if not self._lanes:
            self._lanes = [self._lane("delaylab"), self._lane("delaylabslow")]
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
            if time.monotonic() > self._failed_at + 10 * _RETRY_AFTER:
                log.warning("The queue cannot be used (%s); runs go on from the store.", type(error).__name__)
            self._failed_at = time.monotonic()
            self._lanes = []
            if getattr(error, "sqlite_errorname", "").startswith(_DAMAGE):
                for path in self._file.parent.glob(f"{self._file.name}*"):
                    with suppress(OSError):
                        path.unlink()

    def answers(self) -> bool:
        """Ask the queue itself, for the health check."""
        if not self.is_down:
            with self._surviving():
                self._open()[0].huey.pending_count()
        return not self.is_down

    def put(self, job: Job, *, first: bool = False, delay: float = 0.0) -> None:
        """Queue a job's next slice. If the queue is down, the workers find the job in the store."""
        with self._surviving():
            ticket = self.store.issue_ticket(job)
            if not self.is_down:
                huey, advance = self._open()[job.is_slow]
                huey.enqueue(advance.s(job.name, ticket, priority=int(first), delay=delay or None))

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
        order = ([quick, slow] if self._took_slow else [slow, quick]) if takes_slow else [quick]
        for lane in order:
            for task in lane.huey.read_schedule():
                lane.huey.enqueue(task)
            if (task := lane.huey.dequeue()) is not None:
                self._took_slow = lane is slow
                return lane.huey, task
        return None

    def _work_from_store(self, takes_slow: bool, is_busy: Callable[[Job], bool]) -> bool:
        """The job that has waited longest."""
        tickets = {job: self.store.ticket(job) for job in self.store.active() if takes_slow or not job.is_slow}
        for job in sorted(tickets, key=lambda job: -tickets[job][1]):
            ticket, age = tickets[job]
            if age > _TURN and not is_busy(job):
                self._handle(job, ticket)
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
                self._lanes = []
            started = time.time()
            queued = {task.args[1] for huey, _ in self._open() for task in huey.pending() + huey.scheduled()}
            for job in self.store.active():
                ticket, age = self.store.ticket(job)
                if ticket not in queued and age > 1 + time.time() - started and not is_busy(job):
                    self.put(job)
