"""A sample time that a file states: above the data, in a field of the header, or in a column of its own."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.data.reading import cells, names, timing
from identifier.data.reading.cells import DecimalMark
from identifier.data.reading.table import Column, Table
from identifier.data.reading.units import HOUR, MINUTE, seconds_in
from identifier.errors import excerpt

# A setting is a key and a value, as in `Sample rate: 1 kHz`, `dt = 0.05` or `Sampling interval (ms),20`.
_OF_SAMPLES = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|record(?:ing)?|acquisition|measurement|data|update)[\s_.-]*"
_INTERVAL_KEYS = (
    rf"{_OF_SAMPLES}(?:interval|period)",  # Logging interval
    r"sampl(?:e|ing)[\s_]*time",
    r"(?:time|horizontal)[\s_]*(?:step|interval|increment)",
    r"delta[\s_]*[xt]|δt|dt",  # LabVIEW's Delta_X
    r"(?-i:T_?s)",  # only with a capital, since `ts` is a time stamp
    r"[xt][\s_]?inc(?:r|rement)?|increment|hresolution",  # oscilloscopes'
    r"interval|abtast(?:zeit|intervall)",
)
_RATE_KEYS = (
    rf"{_OF_SAMPLES}(?:rate|freq(?:uency)?)",  # Scan rate
    r"f_?s|srate|abtast(?:rate|frequenz)|sampled at",
)
_UNIT_IN_KEY = r"\s*[(\[_](?P<key_unit>[^\s)\]:=]+)[)\]]?"  # (ms), [Hz], _ms
_KEY = re.compile(
    rf"(?:(?P<interval>{'|'.join(_INTERVAL_KEYS)})|(?P<rate>{'|'.join(_RATE_KEYS)}))(?:{_UNIT_IN_KEY})?",
    re.IGNORECASE,
)
_BEFORE_KEY = r"(?:^|[\s#%,;.(])"
_BEFORE_VALUE = r"(?:\s*[:=]\s*|\s+)(?:is\s+|ch\d:\s*)?"  # a sign or a space, and perhaps `is` or `CH1:`
_DURATION = r"\d+:\d\d:\d\d(?:\.\d+)?"  # 00:01:30
_NUMBER = r"[.,]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"  # 0,05 or 4.0e-07
_UNIT = r"samples? per second|[^\W\d]+(?:/\w+)?(?![\w/]|\s*[:=])"  # ms or MSa/s, but not the key of the next setting
_SETTING = re.compile(
    rf"{_BEFORE_KEY}{_KEY.pattern}{_BEFORE_VALUE}(?P<value>{_DURATION}|{_NUMBER})(?P<space>\s*)(?P<unit>{_UNIT})?",
    re.IGNORECASE,
)
_RATE_UNIT = re.compile(
    r"""
    (?P<prefix> [kKMGm]? ) [ ]?
    (?i: hz | sa?/s(?:ec)? | sps | samples? (?:/|[ ]per[ ]) s(?:ec|econd)? )    # Hz, Sa/s, SPS, samples per second
    """,
    re.VERBOSE,
)
_RATE_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
# LabVIEW's and the oscilloscopes' own keys.
_ALWAYS_SECONDS = re.compile(r"delta_x|[xt][\s_]?inc.*|increment|hresolution", re.IGNORECASE)
_CUT_THOUSANDS = re.compile(r"(?<=\d)\t(?=\d{3} ?[^\W\d])")  # where `1,000 Hz` was cut into two cells at its comma
_LONGEST_LINE = 1000  # characters of a row that are searched; this bounds the time that the patterns can take
_LONGEST_SOURCE = 60  # characters of a setting that a message quotes
_ROUNDING = 0.01  # relative, by which a stated rate and a stated interval may disagree


class StatedSampleTime(NamedTuple):
    """The time between samples, as a file gives it."""

    interval: float  # in seconds if it `has_unit`; otherwise seconds are only assumed
    source: str  # the words that gave it, for messages
    has_unit: bool
    fault: str = ""  # why it cannot be used


def _sample_time(key: re.Match[str], value: float, unit: str, source: str) -> StatedSampleTime | None:
    """A key's value in a unit, which may be empty, as a time between samples."""
    if not 0 < value < np.inf:
        return None
    if seconds := seconds_in(unit):  # whatever the key, since loggers also call an interval a rate
        return StatedSampleTime(value * seconds, source, has_unit=True)
    if rate_unit := _RATE_UNIT.fullmatch(unit):
        hertz = value * _RATE_PREFIXES[rate_unit["prefix"]]
        return StatedSampleTime(1 / hertz, source, has_unit=True)
    if unit:
        return None
    if key["rate"]:
        return StatedSampleTime(1 / value, f"{source}, taken to be in Hz", has_unit=True)
    return StatedSampleTime(value, source, has_unit=bool(_ALWAYS_SECONDS.fullmatch(key["interval"])))


def _unit_of(setting: re.Match[str]) -> str:
    """The unit in the key, or else after the value. A word in the next cell counts only if it is a unit of sampling."""
    if setting["key_unit"]:
        return setting["key_unit"]
    unit = setting["unit"] or ""
    is_in_next_cell = setting["space"] == "\t"
    if is_in_next_cell and not (seconds_in(unit) or _RATE_UNIT.fullmatch(unit)):
        return ""
    return unit


def _read_setting(setting: re.Match[str], file_mark: DecimalMark | None) -> StatedSampleTime | None:
    """The sample time in a match of `_SETTING`, if it gives one."""
    words = setting[0].strip("#%,;.( \t").split()
    source = excerpt(" ".join(words), _LONGEST_SOURCE)
    text = setting["value"]
    if ":" in text:
        hours, minutes, seconds = map(float, text.split(":"))
        return _sample_time(setting, HOUR * hours + MINUTE * minutes + seconds, "s", source)
    own_marks = cells.marks_shown([text])
    mark = own_marks.pop() if own_marks else file_mark
    value = cells.number(text, mark or ".")
    if value is None:
        return None
    return _sample_time(setting, value, _unit_of(setting), source)


def _lines(top: Sequence[Sequence[str]]) -> Iterator[str]:
    """Each row as a line; and each field of a header with the cell below it, as Rigol's oscilloscopes write them."""
    for row in top:
        line = "\t".join(row)[:_LONGEST_LINE]
        yield _CUT_THOUSANDS.sub("", line)
    for row, below, two_below in zip(top, top[1:], top[2:], strict=False):
        for position, (key, value) in enumerate(zip(row, below, strict=False)):
            has_more_values = position < len(two_below) and two_below[position] != ""
            if not has_more_values and _KEY.fullmatch(key):
                yield f"{key}\t{value}"


def _other_channel_intervals(setting: re.Match[str]) -> list[str]:
    """LabVIEW gives a `Delta_X` for each channel. These are the ones that differ from the first."""
    key = setting["interval"] or ""
    if key.lower() != "delta_x":
        return []
    later_cells = setting.string[setting.end("value") :].split("\t")
    return [excerpt(cell) for cell in later_cells if cells.is_number(cell) and cell != setting["value"]]


def stated_above(top: Sequence[Sequence[str]], mark: DecimalMark | None) -> StatedSampleTime | None:
    """The sample time in a file's first rows: the first that has a unit, or else the first.

    It has a fault if the file also gives a different one.

    >>> stated_above([["Logger 3"], ["Sample rate: 1 kHz"]], mark=".").interval
    0.001
    """
    by_setting = {}
    for line in _lines(top):
        for setting in _SETTING.finditer(line):
            if stated := _read_setting(setting, mark):
                by_setting[setting] = stated
    if not by_setting:
        return None
    with_unit = {setting: stated for setting, stated in by_setting.items() if stated.has_unit}
    preferred = with_unit or by_setting
    setting, chosen = next(iter(preferred.items()))
    conflicts = [
        other.source
        for other in with_unit.values()
        if not math.isclose(other.interval, chosen.interval, rel_tol=_ROUNDING)
    ]
    conflicts += _other_channel_intervals(setting)
    if conflicts:
        return chosen._replace(fault=f"the file gives {chosen.source} but also {conflicts[0]}; give the sample time")
    return chosen


def stated_by_name(name: str, value: float) -> StatedSampleTime | None:
    """The sample time, if a variable or a column with one value has such a name as `Ts`."""
    field_name = name.rpartition(".")[2]
    key = _KEY.fullmatch(field_name)
    if key is None:
        return None
    source = excerpt(f"{name} = {value:g}", _LONGEST_SOURCE)
    return _sample_time(key, value, key["key_unit"] or "", source)


def _holds_one_value(column: Column) -> bool:
    """A `Ts` that fills its column may be a steady temperature, so that name counts only with a single value."""
    values = column.known()
    if len(values) <= 1:
        return len(values) == 1
    return values.min() == values.max() and names.bare(column.name) != "ts"


def stated_in_column(columns: Sequence[Column]) -> StatedSampleTime | None:
    """The sample time in a column that is named for it, and has only one value."""
    for column in columns:
        if _KEY.fullmatch(column.name) and _holds_one_value(column):
            stated = stated_by_name(column.name, float(column.known()[0]))
            if stated:
                return stated
    return None


def _sample_counts(table: Table) -> np.ndarray | None:
    """Each row's count of samples since the first, or None if the table has real times."""
    number = timing.time_column(table)
    if number is None:
        return np.arange(len(table.rows), dtype=float)
    column = table.column(number)
    is_named_time = column.is_clock or column.is_time or names.may_be_time(column)
    if is_named_time or not timing.counts_rows(column):
        return None
    return column.values - column.known()[0]


def with_stated_time(table: Table, stated: StatedSampleTime | None) -> Table:
    """The table with its sample time; and with a last column of times, if it had none or only numbers its rows."""
    if stated is None:
        return table
    if not stated.fault:
        table = replace(table, sample_time=stated.interval)
    counts = _sample_counts(table)
    if counts is None:
        return table
    unit = " s" if stated.has_unit else ""
    note = f"The sample time of {stated.interval:.6g}{unit} is from {stated.source}; give another if it is wrong."
    time = Column(
        name="time (s)" if stated.has_unit else "time",
        values=counts * stated.interval,
        fault=stated.fault,
        notes=(note,),
        is_time=True,
    )
    return replace(table, columns=[*table.columns, time])
