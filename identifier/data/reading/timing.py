"""Which column is the time, and what its unit is. A unit that the file does not state always gets a note."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.reading import names
from identifier.data.reading.table import Column, Table, unnamed
from identifier.data.reading.units import DAY, YEAR
from identifier.errors import excerpt

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": float(DAY), "years": YEAR}
SAMPLES = "samples"
_SPOKEN = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_SPOKEN |= {60.0: "minutes", 3600.0: "hours", float(DAY): "days"}
_TICK = 1e-7
# Each count's name, its unit in seconds, and the year from which it counts.
_EPOCHS = (
    ("seconds since 1970", 1.0, 1970),
    ("milliseconds since 1970", 1e-3, 1970),
    ("microseconds since 1970", 1e-6, 1970),
    ("nanoseconds since 1970", 1e-9, 1970),
    ("Windows file times", _TICK, 1601),
    (".NET ticks", _TICK, 1),
)
_DAY_NUMBERS = (("a spreadsheet's day numbers", 1900), ("MATLAB's day numbers", 0))
_EARLIEST_YEAR = 1995
_LATEST_YEAR = 2060
_LONG_INTERVALS = 60 * np.array([3, 4, 5, 10, 15, 20, 30, 60, 120, 180, 240])  # in seconds, as people choose them
_ROUND_NUMBERS = np.array([1, 2, 2.5, 4, 5, 8, 10])
_SHORT_STEP = 2e-3  # under three minutes in days; in seconds, a rate at which nobody logs the time of day
_AGREEMENT = 0.05  # of two clocks of one log
_COUNTER_STEP = 10  # a board's microseconds also reach 1e9, but in larger steps than seconds since 1970


class Times(NamedTuple):
    """The time of each row since the `first` time, both in the `unit`."""

    elapsed: Floats
    first: float
    unit: str
    notes: list[str]


class _Scale(NamedTuple):
    """What a column's numbers count, and that in seconds. A date's distance from its epoch means nothing."""

    what: str
    seconds: float
    is_date: bool = False


def known(column: Column) -> Floats:
    """The values that are not missing, less the column's origin."""
    values = column.from_origin
    is_known = np.isfinite(values)
    return values if is_known.all() else values[is_known]


def rises(column: Column) -> bool:
    """Whether a column goes up about as evenly as a time does."""
    steps = np.diff(known(column))
    return len(steps) > 1 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.9 and steps.std() < 2 * steps.mean()


def is_ordered(column: Column) -> bool:
    """Whether a column moves one way only, however unevenly."""
    steps = np.diff(known(column))
    return len(steps) > 0 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.99 and (steps != 0).mean() > 0.5


def counts_rows(column: Column) -> bool:
    """Whether a column goes up by one from row to row, apart from rows that were lost."""
    values = known(column)
    return len(values) > 1 and (np.diff(values) == 1).mean() > 0.9 and bool((values == np.round(values)).all())


def time_column(table: Table, taken: tuple[int, ...] = ()) -> int | None:
    """The number of the likeliest time column that is not `taken`."""
    free = {
        number: column
        for number, column in enumerate(table.columns, 1)
        if number not in taken and (column.entries is None or np.count_nonzero(column.entries) > len(table.rows) / 2)
    }
    mostly_filled = (column for column in free.values() if len(known(column)) > len(table.rows) / 2)
    leftmost = next(mostly_filled, None)
    signs: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.is_time,
        lambda column: names.is_time(column.name) and (column.name.split()[0] != "T" or rises(column)),
        lambda column: column.is_clock,
        lambda column: names.may_be_time(column) and (is_ordered(column) if column is leftmost else rises(column)),
        lambda column: rises(column) if column is leftmost else False,
    )
    return next((number for sign in signs for number, column in free.items() if sign(column)), None)


def _usual_step(values: Floats) -> float:
    """The mean step without the gaps. Unlike the median, it averages out the rounding of the times."""
    steps = np.abs(np.diff(values))
    if not steps.any():
        return 0.0
    return float(steps[steps <= 3 * np.median(steps[steps > 0])].mean())


def _is_recent(seconds: float, year: int) -> bool:
    return _EARLIEST_YEAR < year + seconds / YEAR < _LATEST_YEAR


def _epoch_scale(column: Column, first: float, wanted: str | None) -> _Scale | None:
    for what, seconds, year in _EPOCHS:
        if _is_recent(first * seconds, year):
            is_counter = seconds == 1 > TIME_UNITS[wanted or "s"] and _usual_step(known(column)) >= _COUNTER_STEP
            return None if is_counter else _Scale(what, seconds, is_date=True)
    return None


def _day_numbers(first: float) -> str | None:
    return next((what for what, year in _DAY_NUMBERS if _is_recent(first * DAY, year)), None)


def _day_scale(column: Column, first: float) -> _Scale | None:
    """Day numbers look like seconds since midnight. Their step tells them apart: it is round only once converted."""
    if not (what := _day_numbers(first)) or not (step := _usual_step(known(column))):
        return None
    leading = step / 10 ** math.floor(math.log10(step))
    is_round = np.isclose(leading, _ROUND_NUMBERS, rtol=0.004).any()
    is_named_date = step <= 1 and bool({"date", "datum", "datenum", "excel"} & set(names.words_in(column.name)))
    is_interval = np.isclose(step * DAY, _LONG_INTERVALS, rtol=0.001).any()
    if is_named_date or is_interval or (step < _SHORT_STEP and not is_round):
        return _Scale(what, DAY, is_date=True)
    return None


def _witnessed_scale(table: Table, column: Column) -> _Scale | None:
    """The unit in which the column agrees with a clock beside it, or with the sample time that the file states."""
    clock = next((each for each in table.columns if each.is_clock and not each.fault and len(known(each))), None)
    if clock is None and (column.is_time or not table.sample_time):
        return None
    own = float(np.ptp(known(column))) if clock else _usual_step(known(column))
    other = float(np.ptp(known(clock))) if clock else table.sample_time or 0.0
    witness = f"column {excerpt(clock.name)}" if clock else "the sample time in the file"
    for seconds, spoken in _SPOKEN.items():
        if other and math.isclose(own * seconds, other, rel_tol=_AGREEMENT):
            return _Scale(f"{spoken}, to agree with {witness}", seconds)
    return None


def is_sample_count(table: Table, column: Column) -> bool:
    """Whether a column numbers the rows. A data frame's index is saved as a first column without a name."""
    is_index = column.name == unnamed(1) and len(table.columns) > 1 and table.columns[1].name != unnamed(2)
    return (is_index or names.is_counter(column)) and counts_rows(column)


def _assumption(column: Column, first: float, wanted: str | None) -> str:
    start = f"Column {excerpt(column.name)} names no unit of time, so it was taken to be in"
    if wanted:
        return f"{start} {_spoken(wanted)}, as asked; to convert from another unit, name it as in 'time (s)'."
    doubt = f", though it may be {what}" if (what := _day_numbers(first)) else ""
    return f"{start} seconds{doubt}; if not, give the unit of time (--time-unit), or name it as in 'time (ms)'."


def _spoken(unit: str) -> str:
    return _SPOKEN.get(TIME_UNITS[unit], unit)


def _scale(table: Table, column: Column, first: float, wanted: str | None) -> tuple[_Scale, list[str]]:
    unit = wanted or "s"
    if column.is_clock:
        return _Scale("seconds", 1.0, is_date=True), []
    if stated := names.stated_unit(column):
        what, seconds = stated
        is_date = _is_recent(first * seconds, 1970) or (seconds == DAY and _day_numbers(first) is not None)
        notes = [] if seconds == TIME_UNITS[unit] else [f"The time was converted from {what} to {_spoken(unit)}."]
        return _Scale(what, seconds, is_date), notes
    if table.sample_time and is_sample_count(table, column):
        note = f"Column {excerpt(column.name)} counts samples, and the file puts them {table.sample_time:.6g} s apart."
        return _Scale(SAMPLES, table.sample_time), [note]
    if scale := _epoch_scale(column, first, wanted) or _witnessed_scale(table, column) or _day_scale(column, first):
        remedy = "if it is not, put the unit in its name, as in 'time (s)'"
        return scale, [f"Column {excerpt(column.name)} was taken to be in {scale.what}; {remedy}."]
    return _Scale(unit, TIME_UNITS[unit]), [_assumption(column, first, wanted)]


def times_of(table: Table, column: Column, wanted: str | None) -> Times:
    """A column's times in the `wanted` unit, by default seconds. One that shows no unit is taken to be in that one."""
    values = known(column)
    if not len(values):
        return Times(column.values, 0.0, wanted or "s", [])
    elapsed = column.from_origin - values[0]
    first = column.origin + float(values[0])
    if not (wanted or table.sample_time or column.is_clock) and is_sample_count(table, column):
        note = f"Column {excerpt(column.name)} numbers the rows, so times are counted in samples; give the sample time."
        return Times(elapsed, first, SAMPLES, [note])
    scale, notes = _scale(table, column, first, wanted)
    factor = scale.seconds / TIME_UNITS[wanted or "s"]
    return Times(elapsed * factor, 0.0 if scale.is_date else first * factor, wanted or "s", notes)
