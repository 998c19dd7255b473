"""The unit of a time column, and its conversion. A unit that the file does not state always gets a note."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.reading import names
from identifier.data.reading.table import Column, Table
from identifier.data.reading.timing import is_sample_count
from identifier.data.reading.units import DAY, HOUR, MINUTE, YEAR
from identifier.errors import excerpt

# The units that a user may ask for, in seconds.
TIME_UNITS = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": float(MINUTE),
    "h": float(HOUR),
    "days": float(DAY),
    "years": YEAR,
}
SAMPLES = "samples"  # the unit of time of a log that has none
# What messages call a unit, by its length in seconds.
_FULL_NAMES = {
    1.0: "seconds",
    1e-3: "milliseconds",
    1e-6: "microseconds",
    1e-9: "nanoseconds",
    float(MINUTE): "minutes",
    float(HOUR): "hours",
    float(DAY): "days",
}


class _DateCount(NamedTuple):
    """A way to write a date as one number: the units of so many `seconds` since the start of a `year`."""

    name: str
    seconds: float
    year: int


_UNIX_YEAR = 1970
_EPOCH_COUNTS = (
    _DateCount("seconds since 1970", 1.0, _UNIX_YEAR),
    _DateCount("milliseconds since 1970", 1e-3, _UNIX_YEAR),
    _DateCount("microseconds since 1970", 1e-6, _UNIX_YEAR),
    _DateCount("nanoseconds since 1970", 1e-9, _UNIX_YEAR),
    _DateCount("Windows file times", 1e-7, 1601),
    _DateCount(".NET ticks", 1e-7, 1),
)
_DAY_COUNTS = (
    _DateCount("a spreadsheet's day numbers", DAY, 1900),
    _DateCount("MATLAB's day numbers", DAY, 0),
)
# A number may be a date if it falls between these years. A wider range would take more plain times for dates.
_EARLIEST_YEAR = 1995
_LATEST_YEAR = 2060
_COUNTER_STEP = 10  # a board's microseconds also reach 1e9, but in larger steps than seconds since 1970

# Telling day numbers from seconds since midnight, by their step.
_DATE_WORDS = frozenset({"date", "datum", "datenum", "excel"})
_LONG_INTERVALS = MINUTE * np.array([3, 4, 5, 10, 15, 20, 30, 60, 120, 180, 240])  # in seconds, as people choose them
_INTERVAL_TOLERANCE = 0.001  # relative; tight, since a round step in seconds must not pass for one of those
_ROUND_MANTISSAS = np.array([1, 2, 2.5, 4, 5, 8, 10])  # of a step that someone chose in the column's own unit
_ROUND_TOLERANCE = 0.004  # relative; it allows for a logger's jitter
_SHORT_STEP = 2e-3  # under three minutes in days; in seconds, a rate at which nobody logs the time of day

_GAP_STEPS = 3  # a step of more than so many median steps is a gap
_AGREEMENT = 0.05  # relative, between two clocks of one log; any two units differ by far more


class Times(NamedTuple):
    """The time of each row since the `first` time, both in the `unit`."""

    elapsed: Floats  # (rows,)
    first: float  # 0 for a date, whose distance from its epoch means nothing
    unit: str
    notes: list[str]


class _Scale(NamedTuple):
    """What a column's numbers count, and that in seconds."""

    name: str
    seconds: float
    is_date: bool = False


def _usual_step(column: Column) -> float:
    """The mean step without the gaps. Unlike the median, it averages out the rounding of the times."""
    steps = np.abs(np.diff(column.known()))
    if not steps.any():
        return 0.0
    median_step = np.median(steps[steps > 0])
    return float(steps[steps <= _GAP_STEPS * median_step].mean())


def _is_recent(seconds: float, since_year: int) -> bool:
    return _EARLIEST_YEAR < since_year + seconds / YEAR < _LATEST_YEAR


def _recent_count(first: float, counts: tuple[_DateCount, ...]) -> _DateCount | None:
    """The first of some ways of counting in which a number is a recent date."""
    return next((count for count in counts if _is_recent(first * count.seconds, count.year)), None)


def _epoch_scale(column: Column, first: float, wanted: str | None) -> _Scale | None:
    """The scale of a column of seconds, or fractions of them, since an epoch."""
    count = _recent_count(first, _EPOCH_COUNTS)
    if count is None:
        return None
    wants_fractions = TIME_UNITS[wanted or "s"] < 1
    if count.seconds == 1 and wants_fractions and _usual_step(column) >= _COUNTER_STEP:
        return None
    return _Scale(count.name, count.seconds, is_date=True)


def _day_scale(column: Column, first: float) -> _Scale | None:
    """The scale of a column of day numbers.

    Day numbers look like seconds since midnight. Their step tells them apart: it is round only once converted.
    """
    count = _recent_count(first, _DAY_COUNTS)
    if count is None:
        return None
    step = _usual_step(column)
    if not step:
        return None
    mantissa = step / 10 ** math.floor(math.log10(step))
    is_round = np.isclose(mantissa, _ROUND_MANTISSAS, rtol=_ROUND_TOLERANCE).any()
    is_named_date = step <= 1 and not _DATE_WORDS.isdisjoint(names.words_in(column.name))
    is_usual_interval = np.isclose(step * DAY, _LONG_INTERVALS, rtol=_INTERVAL_TOLERANCE).any()
    if is_named_date or is_usual_interval or (step < _SHORT_STEP and not is_round):
        return _Scale(count.name, DAY, is_date=True)
    return None


def _agreeing_scale(duration: float, reference_seconds: float, reference: str) -> _Scale | None:
    """The unit in which a duration is as long as a reference says."""
    if not reference_seconds:
        return None
    for seconds, name in _FULL_NAMES.items():
        if math.isclose(duration * seconds, reference_seconds, rel_tol=_AGREEMENT):
            return _Scale(f"{name}, to agree with {reference}", seconds)
    return None


def _scale_from_reference(table: Table, column: Column) -> _Scale | None:
    """The unit in which the column agrees with a clock in the table, or with the sample time that the file states."""
    for clock in table.columns:
        if clock.is_clock and not clock.fault and len(clock.known()):
            own_span = float(np.ptp(column.known()))
            clock_span = float(np.ptp(clock.known()))
            return _agreeing_scale(own_span, clock_span, f"column {excerpt(clock.name)}")
    if table.sample_time and not column.is_time:
        return _agreeing_scale(_usual_step(column), table.sample_time, "the sample time in the file")
    return None


def _full_name(unit: str) -> str:
    return _FULL_NAMES.get(TIME_UNITS[unit], unit)


def _assumed_unit_note(column: Column, first: float, wanted: str | None) -> str:
    start = f"Column {excerpt(column.name)} names no unit of time, so it was taken to be in"
    if wanted:
        return f"{start} {_full_name(wanted)}, as asked; to convert from another unit, name it as in 'time (s)'."
    day_count = _recent_count(first, _DAY_COUNTS)
    doubt = f", though it may be {day_count.name}" if day_count else ""
    return f"{start} seconds{doubt}; if not, give the unit of time (--time-unit), or name it as in 'time (ms)'."


def _stated_scale(stated: names.TimeUnit, first: float) -> _Scale:
    is_unix_time = _is_recent(first * stated.seconds, _UNIX_YEAR)
    is_day_number = stated.seconds == DAY and _recent_count(first, _DAY_COUNTS) is not None
    return _Scale(stated.name, stated.seconds, is_date=is_unix_time or is_day_number)


def _scale(table: Table, column: Column, first: float, wanted: str | None) -> tuple[_Scale, list[str]]:
    """A column's scale by the surest evidence that there is, and notes on it. docs/reading.md lists the order."""
    unit = wanted or "s"
    if column.is_clock:
        return _Scale("seconds", 1.0, is_date=True), []
    if stated := names.stated_unit(column):
        notes = []
        if stated.seconds != TIME_UNITS[unit]:
            notes.append(f"The time was converted from {stated.name} to {_full_name(unit)}.")
        return _stated_scale(stated, first), notes
    if table.sample_time and is_sample_count(table, column):
        note = f"Column {excerpt(column.name)} counts samples, and the file puts them {table.sample_time:.6g} s apart."
        return _Scale(SAMPLES, table.sample_time), [note]
    inferred = _epoch_scale(column, first, wanted) or _scale_from_reference(table, column) or _day_scale(column, first)
    if inferred:
        remedy = "if it is not, put the unit in its name, as in 'time (s)'"
        return inferred, [f"Column {excerpt(column.name)} was taken to be in {inferred.name}; {remedy}."]
    return _Scale(unit, TIME_UNITS[unit]), [_assumed_unit_note(column, first, wanted)]


def times_of(table: Table, column: Column, wanted: str | None) -> Times:
    """A column's times in the `wanted` unit, by default seconds. One that shows no unit is taken to be in that one."""
    unit = wanted or "s"
    known = column.known()
    if not len(known):
        return Times(column.values, first=0.0, unit=unit, notes=[])
    elapsed = column.from_origin - known[0]
    first = column.origin + float(known[0])
    has_scale = wanted or table.sample_time or column.is_clock
    if not has_scale and is_sample_count(table, column):
        note = f"Column {excerpt(column.name)} numbers the rows, so times are counted in samples; give the sample time."
        return Times(elapsed, first, SAMPLES, [note])
    scale, notes = _scale(table, column, first, wanted)
    factor = scale.seconds / TIME_UNITS[unit]
    first_in_unit = 0.0 if scale.is_date else first * factor
    return Times(elapsed * factor, first_in_unit, unit, notes)
