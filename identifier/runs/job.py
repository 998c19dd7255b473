"""One job's folder in the store.

`request.json` never changes. The worker that holds the job's lock owns `status.json`, `result.json`, the checkpoint
and the points. Anyone else speaks to it through small files of their own: `stop`, `pace.json` and `resume.json`.
Every file is replaced whole, except the points, which only grow. A job that holds the file `trial` is a slider's.
"""

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel

from identifier.arrays import Floats
from identifier.errors import InputError

FORMAT = 1
TRIAL = "trial"
Kind = Literal["run", "certify", "fit", "sweep"]
State = Literal["waiting", "queued", "running", "finished", "stopped", "diverged", "failed", "expired"]
M = TypeVar("M", bound=BaseModel)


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
        self.root, self.name, self.folder = root, name, root / name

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
            for pause in (0.01, 0.05, 0.2, None):
                try:
                    draft.replace(self.folder / name)
                    break
                except PermissionError:  # Windows refuses while a reader has the old file open
                    if pause is None:
                        raise
                    time.sleep(pause)
        finally:
            draft.unlink(missing_ok=True)

    def write(self, name: str, data: Any) -> None:
        """Replace a JSON file."""
        with self.replacing(name) as file:
            file.write(json.dumps(data).encode())

    def read(self, name: str) -> Any:
        """A JSON file's content; None if there is none yet. Raises `InputError` if it is damaged."""
        try:
            return json.loads((self.folder / name).read_bytes())
        except FileNotFoundError:
            return None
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
        row_bytes = 8 * points.shape[1] * points.shape[2]
        with os.fdopen(
            os.open(self.folder / "points.f64", os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b"
        ) as file:
            if file.seek(0, os.SEEK_END) < rows * row_bytes:
                raise damaged("points.f64")
            file.seek(rows * row_bytes)
            file.write(points.astype("<f8").tobytes())
        return rows + len(points)

    def points(self, status: Status, first: int = 0, most: int | None = None) -> Floats:
        """The points that `status` counts, from row `first` on; of shape (rows, 3, channels)."""
        count = max(status.rows - first, 0) if most is None else max(min(status.rows - first, most), 0)
        shape = (count, 3, status.channels)
        if not count:
            return np.zeros(shape)
        try:
            size = 3 * status.channels
            return np.fromfile(self.folder / "points.f64", "<f8", count * size, offset=8 * size * first).reshape(shape)
        except (OSError, ValueError) as error:
            raise damaged("points.f64") from error


def damaged(name: str) -> InputError:
    """The error for a stored file that cannot be used."""
    return InputError("run", f"is damaged: its {name} cannot be read. Start it again; no other run is affected")
