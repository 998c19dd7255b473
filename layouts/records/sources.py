"""From what the form holds to a record."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dash import State

from identifier.data.reading.columns import record_of
from identifier.data.reading.formats import read_table
from identifier.data.reading.table import Table
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.scenarios.paste import read_number
from identifier.scenarios.samples import SAMPLES, sample_log
from layouts.web.access import helpers
from layouts.web.uploads import uploaded

NO_TIME = NOT_BOUND = "none"
FURTHER = ("more-inputs", "more-outputs")
COLUMNS = ("time-column", "input-column", "output-column", "sample-time", "time-unit", *FURTHER, "fit-mode")
RANGES = ("fit-from", "fit-to", "validate-from", "validate-to")
FORM = [State(name, "value") for name in COLUMNS + RANGES]


T = TypeVar("T")
Bound = dict[str, dict[str, int]]  # for inputs and for outputs, the column of each name
_SMALL_BYTES = 300_000  # of plain text, which is read in hundredths of a second
_HEAD = 512


@lru_cache(maxsize=3)
def _parsed(path: Path, name: str) -> Table:
    return read_table(path.read_bytes(), name)


class Log(NamedTuple):
    """An upload at a `path`, or else the sample of that key."""

    name: str
    path: Path | None
    sample: str = ""

    @classmethod
    def of(cls, log: dict[str, str] | None) -> "Log":
        """From what the page's stores hold. Raises `InputError` if there is none, or if it has gone."""
        if not log:
            raise InputError("record", "there is none yet; choose a file, paste a table or try a sample")
        name = log.get("name", "")
        return cls(name, None, log["sample"]) if log.get("sample") in SAMPLES else cls(name, uploaded(log))

    @property
    def is_light(self) -> bool:
        """A workbook or a MAT file never is, since a small one may unpack to a large table."""
        if self.path is None:
            return True
        with self.path.open("rb") as file:
            return self.path.stat().st_size <= _SMALL_BYTES and 0 not in file.read(_HEAD)

    def table(self) -> Table:
        """Its content."""
        return _parsed(self.path, self.name) if self.path else read_table(sample_log(self.sample).encode())


def with_logs(logs: Iterable[Log], function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that reads these logs: in this process if all are light, and otherwise in a helper."""
    return function(*arguments) if all(log.is_light for log in logs) else helpers().call(function, *arguments)


def optional_number(text: str | None, field: str) -> float | None:
    """A field that may be left empty."""
    value = read_number(text) if text else None
    if text and text.strip() and value is None:
        raise InputError(field, f"{excerpt(text)} is not a number; write one such as 0.5, or leave it empty")
    return value


def record_in(log: Log, form: dict[str, Any], bound: Bound | None = None, like: Table | None = None) -> Record:
    """The record in the form's columns, or in those `bound` to names. A further file's are those named as in `like`."""
    time, u, y = (None if form[name] in (NO_TIME, None) else int(form[name]) for name in COLUMNS[:3])
    if bound is None and (u is None or y is None):
        raise InputError("columns", "choose the input and the output; or, for a log with no input, type its equations")
    sample_time = optional_number(form["sample-time"], "Sample time") if time is None else None

    def column(number: Any) -> Any:
        return like.columns[number - 1].name if like and number else number

    def chosen(side: str, first: int | None) -> Any:
        if bound:
            return {name: column(number) for name, number in bound[side].items()}
        further = form[f"more-{side}s"] if form["fit-mode"] == "linear" else None
        return [column(number) for number in dict.fromkeys([first, *map(int, further or [])])]

    inputs = chosen("input", u)
    outputs = chosen("output", y)
    unit = None if form["time-unit"] == "s" else form["time-unit"]
    return record_of(log.table(), inputs, outputs, column(time), sample_time, unit)


def input_before_in(form: dict[str, Any]) -> list[float | None] | None:
    """What the inputs were before the log: one number, or one for each with semicolons or spaces between."""
    words = (form["input-before"] or "").replace(";", " ").replace(", ", " ").split()
    return [optional_number(word, "Input before the log") for word in words] or None


def ranges_in(form: dict[str, Any], record: Record) -> dict[str, tuple[float, float] | None]:
    """The ranges to fit and to hold out. An end left empty is the record's own."""
    found: dict[str, tuple[float, float] | None] = {}
    for name, label in (("fit", "Fit"), ("validate", "Hold out")):
        start, end = (optional_number(form[f"{name}-{side}"], f"{label} {side}") for side in ("from", "to"))
        found[f"{name}_range"] = (
            None if start is end is None else (start or 0.0, float(record.time[-1]) if end is None else end)
        )
    return found
