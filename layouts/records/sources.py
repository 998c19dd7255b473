"""Logs, and the record that the form makes of one. A `form` holds the value of each field by its id."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from identifier.data.reading.columns import Choices, record_of
from identifier.data.reading.formats import read_table
from identifier.data.reading.table import Table
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.scenarios.paste import read_number
from identifier.scenarios.samples import SAMPLES, sample_log
from layouts.web.access import helpers
from layouts.web.uploads import uploaded

NO_TIME = "none"  # choices that are no column
NOT_BOUND = "none"

# The ids of the fields that say which record a log holds.
MAIN_COLUMNS = ("time-column", "input-column", "output-column")
FURTHER_COLUMNS = ("more-inputs", "more-outputs")
RANGES = ("fit-from", "fit-to", "validate-from", "validate-to")
RECORD_FIELDS = (*MAIN_COLUMNS, "sample-time", "time-unit", *FURTHER_COLUMNS, "fit-mode", *RANGES)

T = TypeVar("T")
_SMALL_BYTES = 300_000  # of plain text, which is read in hundredths of a second
_HEAD_BYTES = 512  # a binary file has a zero byte among this many
_CACHED_TABLES = 3  # each edit of the form needs the table again, but a table can be large


class Bound(NamedTuple):
    """The column of each of a model's signals, counted from 1."""

    inputs: dict[str, int]
    outputs: dict[str, int]


@lru_cache(maxsize=_CACHED_TABLES)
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
        if log.get("sample") in SAMPLES:
            return cls(name, path=None, sample=log["sample"])
        return cls(name, path=uploaded(log))

    @property
    def is_light(self) -> bool:
        """Whether it is quick to read. A workbook or a MAT file never is: a small one may unpack to a large table."""
        if self.path is None:
            return True
        with self.path.open("rb") as file:
            is_text = b"\0" not in file.read(_HEAD_BYTES)
        return is_text and self.path.stat().st_size <= _SMALL_BYTES

    def table(self) -> Table:
        """Its content."""
        if self.path is None:
            return read_table(sample_log(self.sample).encode())
        return _parsed(self.path, self.name)


def with_logs(logs: Iterable[Log], function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that reads these logs: in this process if all are light, and otherwise in a helper."""
    if all(log.is_light for log in logs):
        return function(*arguments)
    return helpers().call(function, *arguments)


def column_choices(titles: list[str]) -> list[dict[str, str]]:
    """The entries of a drop-down list of columns, whose values count from 1."""
    return [{"value": str(number), "label": title} for number, title in enumerate(titles, 1)]


def optional_number(text: str | None, field: str) -> float | None:
    """A field that may be left empty."""
    if not text or not text.strip():
        return None
    value = read_number(text)
    if value is None:
        raise InputError(field, f"{excerpt(text)} is not a number; write one such as 0.5, or leave it empty")
    return value


def _chosen_columns(form: dict[str, Any], main_field: str, further_field: str) -> list[int]:
    """The main column and, for a linear model, the further ones, each once."""
    if form[main_field] is None:
        raise InputError("columns", "choose the input and the output; or, for a log with no input, type its equations")
    choices = [form[main_field]]
    if form["fit-mode"] == "linear":
        choices += form[further_field] or []
    return list(dict.fromkeys(map(int, choices)))


def record_in(log: Log, form: dict[str, Any], bound: Bound | None = None, like: Table | None = None) -> Record:
    """The record in the form's columns, or in those `bound` to names.

    The numbers of the columns are those of the first log. For a further log, pass the first one's table as `like`,
    and the columns are found by their names.
    """

    def column(number: int) -> int | str:
        return like.columns[number - 1].name if like else number

    inputs: Choices
    outputs: Choices
    if bound:
        inputs = {name: column(number) for name, number in bound.inputs.items()}
        outputs = {name: column(number) for name, number in bound.outputs.items()}
    else:
        inputs = [column(number) for number in _chosen_columns(form, "input-column", "more-inputs")]
        outputs = [column(number) for number in _chosen_columns(form, "output-column", "more-outputs")]
    time = sample_time = None
    if form["time-column"] in (NO_TIME, None):
        sample_time = optional_number(form["sample-time"], "Sample time")
    else:
        time = column(int(form["time-column"]))
    unit = None if form["time-unit"] == "s" else form["time-unit"]
    return record_of(log.table(), inputs, outputs, time=time, sample_time=sample_time, time_unit=unit)


def input_before_in(form: dict[str, Any]) -> list[float | None] | None:
    """What the inputs were before the log: one number, or one for each with semicolons or spaces between."""
    text = form["input-before"] or ""
    words = text.replace(";", " ").replace(", ", " ").split()
    return [optional_number(word, "Input before the log") for word in words] or None


def _range_in(form: dict[str, Any], record: Record, name: str, label: str) -> tuple[float, float] | None:
    start = optional_number(form[f"{name}-from"], f"{label} from")
    end = optional_number(form[f"{name}-to"], f"{label} to")
    if start is None and end is None:
        return None
    if end is None:
        end = float(record.time[-1])
    return start or 0.0, end


def ranges_in(form: dict[str, Any], record: Record) -> dict[str, tuple[float, float] | None]:
    """The ranges to fit and to hold out, as the fit's options. An end left empty is the record's own."""
    return {
        "fit_range": _range_in(form, record, "fit", "Fit"),
        "validate_range": _range_in(form, record, "validate", "Hold out"),
    }
