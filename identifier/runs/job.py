"""One job's folder in the store.

`request.json` never changes. The worker that holds the job's lock owns `status.json`, `result.json`, the checkpoint
and the points. Anyone else speaks to it through small files of their own: `stop`, `pace.json` and `resume.json`.
Every file is replaced whole, except the points, which only grow. Empty files mark a job that is a slider's `trial`, one
whose last slice was `slow`, and one that is `deleted` but could not yet be removed.
"""

import json
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel

from identifier.arrays import Floats
from identifier.errors import InputError

FORMAT = 1  # of a job's folder, as request.json states it
TRIAL = "trial"
DELETED = "deleted"
_PAUSES = (0.01, 0.05, 0.2, 0.5)  # seconds before each further try of a file that is refused
_POINT_TYPE = np.dtype("<f8")  # the same on every machine that shares the store, and what the page's script reads
_SIDES = 3  # of a point: its value, and the least and the greatest since the point before
Kind = Literal["run", "certify", "fit", "sweep"]
State = Literal["waiting", "queued", "running", "finished", "stopped", "diverged", "failed", "expired"]
T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)


def open_for_update(path: Path) -> IO[bytes]:
    """Open a file to write within it, making it if need be. No mode of `open` does both: "a" can only append."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    return os.fdopen(os.open(path, flags, 0o666), "r+b")


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses a file for a moment while another process has it open, be that a reader or a virus scanner."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


class Request(BaseModel):
    """What was asked for."""

    format: int = FORMAT
    kind: Kind
    title: str
    created: float
    scenario: dict[str, Any] | None = None
    options: dict[str, Any] = {}


class Status(BaseModel):
    """How a job stands: small, so that it is cheap to poll. `version` counts updates, and `stage` continuations."""

    state: State = "queued"
    message: str = ""
    version: int = 0
    stage: int = 0
    updated: float = 0.0
    time: float = 0.0
    duration: float = 0.0
    seconds_left: float | None = None
    rows: int = 0
    channels: int = 0
    verdict: str | None = None
    max_error: float | None = None
    settling_time: float | None = None
    converged: bool = False
    listening: bool = False
    listened: float = 0.0

    @property
    def active(self) -> bool:
        """Whether a worker still has something to do."""
        return self.state in ("queued", "running")


class Job:
    """`name` is the folder's path inside the store."""

    def __init__(self, root: Path, name: str) -> None:
        self.root = root
        self.name = name
        self.folder = root / name

    @property
    def id(self) -> str:
        """The name that its owner knows it by."""
        return self.folder.name

    @property
    def is_case(self) -> bool:
        """Whether it lies inside another job, a sweep."""
        return self.name.count("/") > 1

    def child(self, name: str) -> "Job":
        """A job inside this one."""
        return Job(self.root, f"{self.name}/{name}")

    @contextmanager
    def replacing(self, name: str) -> Iterator[IO[bytes]]:
        """Write a file so that readers see the old one or the new one, whole."""
        draft = self.folder / f"{name}.{secrets.token_hex(4)}.part"
        try:
            with draft.open("wb") as file:
                yield file
            patiently(lambda: draft.replace(self.folder / name))
        finally:
            draft.unlink(missing_ok=True)

    def write(self, name: str, data: Any) -> None:
        """Replace a JSON file."""
        with self.replacing(name) as file:
            file.write(json.dumps(data).encode())

    def read(self, name: str) -> Any:
        """A JSON file's content; None if there is none yet. Raises `InputError` if it is damaged."""
        try:
            return json.loads(patiently((self.folder / name).read_bytes))
        except FileNotFoundError:
            return None
        except PermissionError:  # which says nothing against the file
            raise
        except (OSError, ValueError) as error:
            raise damaged(name) from error

    def read_as(self, name: str, model: type[M]) -> M:
        """A JSON file that must be there, checked against its model."""
        data = self.read(name)
        try:
            return model.model_validate(data)
        except ValueError as error:
            raise damaged(name) from error

    @cached_property
    def request(self) -> Request:
        """What was asked for. Raises `InputError` if that cannot be read."""
        request = self.read_as("request.json", Request)
        if request.format != FORMAT:
            raise InputError("run", f"has format {request.format}, but this release reads {FORMAT}; upgrade Delay Lab")
        return request

    def status(self) -> Status:
        """How the job stands. Damage shows as a failure, so that a list of jobs never breaks on one of them."""
        try:
            return self.read_as("status.json", Status)
        except InputError as error:
            return Status(state="failed", message=str(error))

    def update(self, **changes: Any) -> Status:
        """Change the status. Only for the holder of the lock, or for a job that is not active."""
        old = self.status()
        status = old.model_copy(update={"version": old.version + 1, "updated": time.time(), **changes})
        self.write("status.json", status.model_dump())
        return status

    def fail(self, message: str) -> None:
        """On a full disk the status is written over the old one, whose block it fits in."""
        try:
            self.update(state="failed", message=message, seconds_left=None)
        except OSError:
            old = self.status()
            status = old.model_copy(update={"state": "failed", "message": message, "version": old.version + 1})
            with (self.folder / "status.json").open("r+b", buffering=0) as file:
                old_size = os.fstat(file.fileno()).st_size
                file.write(status.model_dump_json().encode().ljust(old_size))

    @property
    def is_gone(self) -> bool:
        """Whether it has been deleted, or its sweep has."""
        top = self.folder.parent if self.is_case else self.folder
        return not self.folder.is_dir() or (top / DELETED).exists()

    @property
    def is_begun(self) -> bool:
        """Whether a worker has ever taken it up."""
        return any((self.folder / name).exists() for name in ("attempts", "slow", "checkpoint.npz"))

    @property
    def is_slow(self) -> bool:
        """Whether its last slice took too long for the worker that is kept for quick work."""
        return (self.folder / "slow").exists()

    def set_slow(self, is_slow: bool) -> None:
        """It only chooses a queue, so it may fail."""
        mark = self.folder / "slow"
        with suppress(OSError):
            if is_slow:
                mark.touch()
            else:
                mark.unlink()

    @property
    def stop_requested(self) -> bool:
        """Whether its owner has pressed Stop."""
        return (self.folder / "stop").exists()

    @property
    def is_trial(self) -> bool:
        """Whether it is a passing run, which no list shows and no limit counts."""
        return (self.folder / TRIAL).exists()

    def phase(self) -> str:
        """The long step that its latest slice is in, such as `selecting`; empty if there is none."""
        try:
            return (self.folder / "phase").read_text()
        except (OSError, ValueError):
            return ""

    def set_phase(self, name: str) -> None:
        """Only for the holder of the lock."""
        if name:
            with self.replacing("phase") as file:
                file.write(name.encode())
        else:
            (self.folder / "phase").unlink(missing_ok=True)

    def append_points(self, points: Floats, rows: int) -> int:
        """Write after the first `rows` points, over whatever a crashed slice left there. Returns the new count."""
        _, sides, channels = points.shape
        start = rows * sides * channels * _POINT_TYPE.itemsize
        with open_for_update(self.folder / "points.f64") as file:
            if file.seek(0, os.SEEK_END) < start:
                raise damaged("points.f64")
            file.seek(start)
            file.write(points.astype(_POINT_TYPE).tobytes())
        return rows + len(points)

    def points(self, status: Status, first: int = 0, most: int | None = None) -> Floats:
        """The points that `status` counts, from row `first` on; of shape (rows, sides, channels)."""
        rows = status.rows - first
        if most is not None:
            rows = min(rows, most)
        shape = (max(rows, 0), _SIDES, status.channels)
        if rows <= 0:
            return np.zeros(shape)
        numbers_in_row = _SIDES * status.channels
        offset = first * numbers_in_row * _POINT_TYPE.itemsize
        read = partial(np.fromfile, self.folder / "points.f64", _POINT_TYPE, rows * numbers_in_row, offset=offset)
        try:
            return patiently(read).reshape(shape)
        except PermissionError:
            raise
        except (OSError, ValueError) as error:
            raise damaged("points.f64") from error


def damaged(name: str) -> InputError:
    """The error for a stored file that cannot be used."""
    return InputError("run", f"is damaged: its {name} cannot be read. Start it again; no other run is affected")
