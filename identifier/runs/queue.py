"""The Huey queue. An entry is only a job's name and ticket, so the store can always rebuild the queue."""

import json
import logging
import sqlite3
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from huey import Huey, PriorityRedisHuey, SqliteHuey
from huey.registry import Message
from huey.serializer import Serializer
from redis.exceptions import RedisError

from identifier.runs.job import Job
from identifier.runs.store import Store

OUTAGES = (RedisError, sqlite3.Error, OSError)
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


class Queue:
    """Jobs take turns: each goes to the back after a slice. A first slice goes ahead, so that a run shows at once."""

    def __init__(self, store: Store, handle: Callable[[Job, str], None] | None = None) -> None:
        self.store, settings = store, store.settings
        options: dict[str, Any] = {"name": "delaylab", "results": False, "serializer": _Json()}
        self.huey: Huey
        if settings.redis_url:
            self.huey = PriorityRedisHuey(url=settings.redis_url, blocking=False, **options)
            self.huey.storage.pool.connection_kwargs.update(socket_timeout=3, socket_connect_timeout=3)
        else:
            self.huey = SqliteHuey(filename=str(settings.data / "queue.sqlite"), fsync=False, timeout=10, **options)

        def advance(name: str, ticket: str) -> None:
            if handle:
                handle(Job(store.root, name), ticket)

        self._advance = self.huey.task()(advance)

    def put(self, job: Job, *, first: bool = False, delay: float = 0.0) -> None:
        """Queue a job's next slice. If the queue is down, `recover` does it later."""
        ticket = self.store.issue_ticket(job)
        try:
            self.huey.enqueue(self._advance.s(job.name, ticket, priority=int(first), delay=delay or None))
        except OUTAGES as error:
            log.warning("The queue is out of reach (%s); the run will go on when it is back.", type(error).__name__)

    def work(self) -> bool:
        """Run one entry that is due; returns whether there was any."""
        for task in self.huey.read_schedule():
            self.huey.enqueue(task)
        task = self.huey.dequeue()
        if task is not None:
            self.huey.execute(task)
        return task is not None

    def recover(self, is_busy: Callable[[Job], bool]) -> None:
        """Queue again every active job that has no entry and that no worker holds."""
        started = time.time()
        queued = {task.args[1] for task in self.huey.pending() + self.huey.scheduled()}
        for job in self.store.active():
            ticket, age = self.store.ticket(job)
            if ticket not in queued and age > 1 + time.time() - started and not is_busy(job):
                self.put(job)
