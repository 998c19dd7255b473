"""The store: a folder for each owner, and in it a folder for each job."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from identifier.errors import InputError
from identifier.runs.job import DELETED, TRIAL, Job, Request, Status, open_for_update
from identifier.settings import Settings

DAY = 86_400  # seconds
RESERVE = "reserve"  # space set aside, so that a full disk can still be reported
_FULL = (errno.ENOSPC, errno.EDQUOT)
_RESERVE_BYTES = 8192  # two disk blocks: enough for a status with a message
_LEAST_ROOM = 1_000_000  # bytes; about what a short run stores
_NAME_DIGITS = 32  # hexadecimal, so 128 bits: of a job's id, and of the hash that names its owner's folder
_UPLOAD_LIFE = 7 * DAY
_KEPT_AFTER_EXPIRY = ("request.json", "status.json")


def disk_error(error: OSError) -> InputError:
    """The error for a store that cannot be written."""
    return InputError(
        "storage", f"cannot be written ({error.strerror}); delete old runs or free some disk space, and try again"
    )


def set_reserve_aside(job: Job) -> None:
    """Take the space that is given back when a failure has to be written."""
    (job.folder / RESERVE).write_bytes(bytes(_RESERVE_BYTES))


class Ticket(NamedTuple):
    """A job's latest permit to run. Its `code` is empty if the job is not marked active."""

    code: str
    age: float  # seconds


class Store:
    """Jobs on disk. An owner is any secret string; only its hash is stored."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.root = settings.data / "runs"
        self._markers = settings.data / "active"
        try:
            self._make_folders()
        except OSError as error:
            if error.errno not in _FULL:  # there may be room later, and until then each new job is refused
                raise InputError(
                    "DELAYLAB_DATA", f"cannot use {str(settings.data)!r} ({error.strerror}); name another folder"
                ) from None

    def _make_folders(self) -> None:
        self.root.mkdir(parents=True, exist_ok=True)
        self._markers.mkdir(exist_ok=True)

    @property
    def has_room(self) -> bool:
        """Whether a new job could be stored."""
        return os.access(self.root, os.W_OK) and shutil.disk_usage(self.root).free >= _LEAST_ROOM

    def home(self, owner: str) -> Path:
        """An owner's folder."""
        return self.root / hashlib.sha256(owner.encode()).hexdigest()[:_NAME_DIGITS]

    def create(self, owner: str, request: Request, is_trial: bool = False) -> Job:
        """A new job that is not yet queued. Raises `InputError` at the owner's limits, or on a full disk."""
        if not is_trial:
            self.check_room(owner)
        job = Job(self.root, f"{self.home(owner).name}/{secrets.token_hex(_NAME_DIGITS // 2)}")
        self.lay_out(job, request, is_trial=is_trial)
        return job

    def lay_out(self, job: Job, request: Request, is_trial: bool = False) -> None:
        """Make a job's folder."""
        try:
            self._make_folders()
            job.folder.mkdir(parents=True, exist_ok=True)
            if is_trial:
                (job.folder / TRIAL).touch()
            set_reserve_aside(job)
            job.write("status.json", Status(state="waiting", updated=time.time()).model_dump())
            job.write("request.json", request.model_dump())
        except OSError as error:
            shutil.rmtree(job.folder, ignore_errors=True)
            raise disk_error(error) from None

    def check_room(self, owner: str) -> None:
        """Refuse an owner who may not have one more job."""
        self.check_capacity(owner)
        if len(self.jobs(owner)) >= self.settings.stored_runs:
            raise InputError(
                "runs", f"you have {self.settings.stored_runs} stored, which is the limit; delete some under History"
            )

    def check_capacity(self, owner: str) -> None:
        """Refuse an owner who has all the active jobs allowed."""
        prefix = self.home(owner).name + "/"
        own = [
            job
            for job in self.active()
            if job.name.startswith(prefix) and not (job.is_case or job.is_trial or job.is_gone)
        ]
        if sum(job.status().active for job in own) >= self.settings.active_runs:
            raise InputError(
                "runs", f"you have {self.settings.active_runs} going, which is the limit; stop one or wait for it"
            )

    def find(self, owner: str, job_id: object) -> Job:
        """One of the owner's jobs. Another's is not told apart from one that does not exist."""
        job = Job(self.root, f"{self.home(owner).name}/{job_id}")
        is_an_id = isinstance(job_id, str) and len(job_id) == _NAME_DIGITS and re.fullmatch("[0-9a-f]+", job_id)
        if not is_an_id or job.is_gone:
            raise InputError("run", "is not among your runs; it may have been deleted, or started in another browser")
        return job

    def jobs(self, owner: str) -> list[Job]:
        """All of an owner's jobs but the trials, in no order."""
        return [job for job in self._jobs_in(self.home(owner).name) if not (job.is_trial or job.is_gone)]

    def trials(self, owner: str) -> list[Job]:
        """An owner's trials, the oldest first."""
        started = {}
        for job in self._jobs_in(self.home(owner).name):
            with suppress(OSError):
                started[job] = (job.folder / TRIAL).stat().st_mtime_ns
        return sorted(started, key=started.__getitem__)

    def _jobs_in(self, homes: str) -> list[Job]:
        folders = self.root.glob(f"{homes}/{'?' * _NAME_DIGITS}")
        return [Job(self.root, f"{folder.parent.name}/{folder.name}") for folder in folders]

    def _marker(self, job: Job) -> Path:
        return self._markers / job.name.replace("/", ".")

    def issue_ticket(self, job: Job) -> str:
        """Mark a job active with a new ticket. Only the queue entry that holds the latest ticket counts."""
        ticket = secrets.token_hex(8)
        with open_for_update(self._marker(job)) as file:
            file.write(ticket.encode())  # over the old one, which takes no new space
        return ticket

    def ticket(self, job: Job) -> Ticket:
        """The latest one that was issued."""
        marker = self._marker(job)
        try:
            return Ticket(code=marker.read_text(), age=time.time() - marker.stat().st_mtime)
        except (OSError, ValueError):
            return Ticket(code="", age=0.0)

    def retire(self, job: Job) -> None:
        """Take the active mark away."""
        self._marker(job).unlink(missing_ok=True)

    def active(self) -> list[Job]:
        """The jobs that are marked active, of every owner."""
        return [Job(self.root, path.name.replace(".", "/")) for path in self._markers.glob("*")]

    def delete(self, job: Job) -> None:
        """Remove a job, active or not. A worker that is busy with it finds it gone and moves on.

        Windows refuses to rename a folder with an open file in it. The job is then only marked, until `expire`.
        """
        doomed = job.folder.with_name(f"deleted-{job.id}")
        try:
            job.folder.rename(doomed)
        except OSError:
            with suppress(FileNotFoundError):
                (job.folder / DELETED).touch()
        shutil.rmtree(doomed, ignore_errors=True)

    def expiry(self, status: Status) -> float | None:
        """When a job's results will be removed; None if they are kept."""
        days = self.settings.retention_days
        if not days or status.active or status.state == "expired":
            return None
        return status.updated + days * DAY

    def _remove_results(self, job: Job) -> None:
        message = f"The results were removed after {self.settings.retention_days:g} days. The settings are kept."
        job.update(state="expired", rows=0, message=message)
        for path in job.folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name not in _KEPT_AFTER_EXPIRY:
                path.unlink()

    def expire(self, now: float) -> None:
        """Remove results past their time. The job stays listed, with its scenario and a note of what happened."""
        for job in self._jobs_in("*"):
            status = job.status()
            expiry = self.expiry(status)
            if job.is_gone or (job.is_trial and status.updated < now - DAY):
                self.delete(job)
            elif status.updated and expiry and expiry < now:
                self._remove_results(job)
        for path in self.root.glob("*/deleted-*"):
            shutil.rmtree(path, ignore_errors=True)
        for path in self.root.glob("*/upload-*"):  # a job keeps its own copy of the columns that it uses
            if path.stat().st_mtime < now - _UPLOAD_LIFE:
                path.unlink()
