"""Settings from DELAYLAB_* environment variables. docs/hosting.md lists them."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from identifier.errors import Problem, raise_problems
from identifier.folders import private_temporary_folder
from identifier.schemas import problems_of

Count = Annotated[int, Field(ge=1)]

# By default there is a worker for each core, within these bounds.
_FEWEST_WORKERS = 2  # so that one long job does not hold up all the others
_MOST_WORKERS = 4  # each loads its own copy of the compiler and the libraries


def _variable(field: str) -> str:
    return f"DELAYLAB_{field.upper()}"


def _usual_workers() -> int:
    cores = os.cpu_count() or _FEWEST_WORKERS
    return min(max(cores, _FEWEST_WORKERS), _MOST_WORKERS)


def _usual_data_folder() -> Path:
    """`~/.delaylab`, or a temporary folder if that cannot be written."""
    with suppress(RuntimeError):  # the user has no home at all
        folder = Path.home() / ".delaylab"
        nearest_existing = folder if folder.exists() else folder.parent
        if os.access(nearest_existing, os.W_OK):
            return folder
    folder = private_temporary_folder("data")
    logging.getLogger("delaylab").warning(
        "The home folder cannot be written, so runs are kept in %s. Set DELAYLAB_DATA to keep them.", folder
    )
    return folder


class Settings(BaseModel):
    """Each field is read from the variable of the same name, in capitals, after DELAYLAB_."""

    model_config = ConfigDict(frozen=True)

    data: Path = Field(default_factory=_usual_data_folder)
    redis_url: Annotated[str, Field(pattern=r"^(redis|rediss|unix)://")] | None = None
    workers: Annotated[int, Field(ge=0, le=256)] = _usual_workers()
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8050
    prefix: Annotated[str, Field(pattern=r"^[\w./~-]*$")] = "/"
    password: str | None = Field(default=None, repr=False)
    active_runs: Count = 4
    stored_runs: Count = 200
    retention_days: Annotated[float, Field(ge=0)] = 30
    sweep_lanes: Count = 4
    step_seconds: Annotated[float, Field(gt=0, le=1e6)] = 600
    worker_megabytes: Count = 4000
    quick_worker: bool = True

    @field_validator("prefix")
    @classmethod
    def _between_slashes(cls, prefix: str) -> str:
        return f"/{prefix.strip('/')}/".replace("//", "/")

    @field_validator("data")
    @classmethod
    def _absolute(cls, data: Path) -> Path:
        return data.expanduser().absolute()

    @classmethod
    def from_environment(cls, **overrides: object) -> "Settings":
        """Read the environment; an override that is not None comes first. Raises `InputError`."""
        given: dict[str, object] = {}
        for name in cls.model_fields:
            if text := os.environ.get(_variable(name)):
                given[name] = text
        given |= {name: value for name, value in overrides.items() if value is not None}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise_problems([Problem(_variable(field), message) for field, message in problems_of(error, cls)])
            raise

    def environment(self) -> dict[str, str]:
        """The variables that give a worker process these settings."""
        values = self.model_dump(exclude={"password"})
        return {_variable(name): "" if value is None else str(value) for name, value in values.items()}
