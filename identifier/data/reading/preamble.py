"""A sample time that a file states: above the data, in a field of the header, or in a column of its own."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.data.reading import cells, names, timing
from identifier.data.reading.cells import Mark
from identifier.data.reading.table import Column, Table
from identifier.data.reading.units import seconds_in
from identifier.errors import excerpt

_OF_SAMPLES = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|record(?:ing)?|acquisition|measurement|data|update)[\s_.-]*"
_INTERVAL = (
    rf"{_OF_SAMPLES}(?:interval|period)|sampl(?:e|ing)[\s_]*time|(?:time|horizontal)[\s_]*(?:step|interval|increment)"
    r"|delta[\s_]*[xt]|δt|dt|(?-i:T_?s)|[xt][\s_]?inc(?:r|rement)?|increment|hresolution"
    r"|interval|abtast(?:zeit|intervall)"
)
_RATE = rf"{_OF_SAMPLES}(?:rate|freq(?:uency)?)|f_?s|srate|abtast(?:rate|frequenz)|sampled at"
_KEY = rf"(?:(?P<interval>{_INTERVAL})|(?P<rate>{_RATE}))(?:\s*[(\[_](?P<key_unit>[^\s)\]:=]+)[)\]]?)?"
_STATEMENT = re.compile(
    rf"(?:^|[\s#%,;.(]){_KEY}(?:\s*[:=]\s*|\s+)(?:is\s+|ch\d:\s*)?"
    r"(?P<value>\d+:\d\d:\d\d(?:\.\d+)?|[.,]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
    r"(?P<space>\s*)(?P<unit>samples? per second|[^\W\d]+(?:/\w+)?(?![\w/]|\s*[:=]))?",
    re.IGNORECASE,
)
_RATE_UNIT = re.compile(r"([kKMGm]?) ?(?i:hz|sa?/s(?:ec)?|sps|samples?(?:/| per )s(?:ec|econd)?)")
_RATE_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_ALWAYS_SECONDS = r"delta_x|[xt][\s_]?inc.*|increment|hresolution"  # LabVIEW's and the oscilloscopes' own keys
_LONGEST_LINE = 1000
_ROUNDING = 0.01  # by which a stated rate and a stated interval may disagree


class Statement(NamedTuple):
    """The time between samples, and the words that gave it. Unless it `has_unit`, seconds are only assumed."""

    interval: float
    source: str
    has_unit: bool
    fault: str = ""


def _interval(key: re.Match[str], value: float, unit: str, source: str) -> Statement | None:
    """A value in a unit, which may be none, as a time between samples."""
    if not 0 < value < np.inf:
        return None
    if seconds := seconds_in(unit):  # loggers also call an interval a rate
        return Statement(value * seconds, source, has_unit=True)
    if rate := _RATE_UNIT.fullmatch(unit):
        return Statement(1 / (value * _RATE_PREFIXES[rate[1]]), source, has_unit=True)
    if unit:
        return None
    if key["rate"]:
        return Statement(1 / value, f"{source}, taken to be in Hz", has_unit=True)
    return Statement(value, source, has_unit=bool(re.fullmatch(_ALWAYS_SECONDS, key["interval"], re.IGNORECASE)))


def _stated(found: re.Match[str], mark: Mark | None) -> Statement | None:
    source = excerpt(" ".join(found[0].strip("#%,;.( \t").split()), 60)
    if ":" in found["value"]:
        hours, minutes, seconds = map(float, found["value"].split(":"))
        return _interval(found, 3600 * hours + 60 * minutes + seconds, "s", source)
    own = cells.marks_shown([found["value"]])
    value = cells.number(found["value"], own.pop() if own else mark or ".")
    unit = found["unit"] or ""
    is_next_cell = found["space"] == "\t" and not (seconds_in(unit) or _RATE_UNIT.fullmatch(unit))
    return _interval(found, value or 0.0, found["key_unit"] or ("" if is_next_cell else unit), source)


def _lines(top: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each row as a line; and each field of a header with the cell below it, as Rigol's oscilloscopes write them."""
    for row in top:
        line = "\t".join(row)[:_LONGEST_LINE]
        yield re.sub(r"(?<=\d)\t(?=\d{3} ?[^\W\d])", "", line)  # 1,000 Hz in a file that is cut at commas
    for row, below, further in zip(top, top[1:], top[2:], strict=False):
        for place, (key, value) in enumerate(zip(row, below, strict=False)):
            if key and not "".join(further[place : place + 1]) and re.fullmatch(_KEY, key, re.IGNORECASE):
                yield f"{key}\t{value}"


def stated_above(top: Sequence[Sequence[str]], mark: Mark | None) -> Statement | None:
    """The sample time in a file's first rows."""
    matches = (found for line in _lines(top) for found in _STATEMENT.finditer(line))
    statements = [(statement, found) for found in matches if (statement := _stated(found, mark))]
    if not statements:
        return None
    first, found = max(statements, key=lambda each: each[0].has_unit)
    with_units = (each for each, _ in statements if each.has_unit)
    rivals = [each.source for each in with_units if not math.isclose(each.interval, first.interval, rel_tol=_ROUNDING)]
    per_channel = [cell for cell in found.string[found.end("value") :].split("\t") if cells.is_number(cell)]
    if (found["interval"] or "").lower() == "delta_x":
        rivals += [excerpt(cell) for cell in per_channel if cell != found["value"]]
    if rivals:
        return first._replace(fault=f"the file gives {first.source} but also {rivals[0]}; give the sample time")
    return first


def stated_by_name(name: str, value: float) -> Statement | None:
    """The sample time, if a variable or a column with one value has such a name as `Ts`."""
    key = re.fullmatch(_KEY, name.rpartition(".")[2], re.IGNORECASE)
    return _interval(key, value, key["key_unit"] or "", excerpt(f"{name} = {value:g}", 60)) if key else None


def stated_in_column(columns: Sequence[Column]) -> Statement | None:
    """A `Ts` that fills its column may be a steady temperature, so that name counts only with a single value."""
    for column in columns:
        if not re.fullmatch(_KEY, column.name, re.IGNORECASE):
            continue
        values = timing.known(column)
        is_steady = len(values) > 1 and values.min() == values.max() and names.bare(column.name) != "ts"
        if (len(values) == 1 or is_steady) and (found := stated_by_name(column.name, float(values[0]))):
            return found
    return None


def with_stated_time(table: Table, statement: Statement | None) -> Table:
    """The table with its sample time; and with a last column of times, if it had none or only numbers its rows."""
    if statement is None:
        return table
    if not statement.fault:
        table = replace(table, sample_time=statement.interval)
    counts = np.arange(len(table.rows), dtype=float)
    if number := timing.time_column(table):
        column = table.columns[number - 1]
        is_named_time = column.is_clock or column.is_time or names.may_be_time(column)
        if is_named_time or not timing.counts_rows(column):
            return table
        counts = column.values - timing.known(column)[0]
    unit = " s" if statement.has_unit else ""
    note = f"The sample time of {statement.interval:.6g}{unit} is from {statement.source}; give another if it is wrong."
    time = Column(
        name="time (s)" if statement.has_unit else "time",
        values=counts * statement.interval,
        fault=statement.fault,
        notes=(note,),
        is_time=True,
    )
    return replace(table, columns=[*table.columns, time])
