"""A column of dates and times of day, as seconds."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
from dateutil.parser import parserinfo

from identifier.arrays import Flags, Floats, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import Column
from identifier.data.reading.texts import Bytes, Texts
from identifier.data.reading.units import DAY, HOUR, MINUTE

# The orders of a date's fields, as messages name them.
_DAY_FIRST = "day, month, year"
_MONTH_FIRST = "month, day, year"
_YEAR_FIRST = "year, month, day"

# The forms of a time of day.
_HOURS_MINUTES_SECONDS = "h:m:s"
_HOURS_MINUTES = "h:m"  # 12:34
_MINUTES_SECONDS = "m:s"  # 12:34.5

_NO_DATE = -1  # in place of a position among the dates; it indexes an extra last entry
_CLEARLY_EVENER = 20  # a ratio of longest steps; a wrong order turns a step of one day into a month or a year
_FIRST_SHORT_YEAR = 1970  # a year of two digits is one of the hundred from this on
_FRACTION_DIGITS = 12  # of a second, that are read; a float holds no more beside the time of day
_BACKWARD_WRAP = 0.75  # of its period: in a log that is newest first, a clock that jumps ahead by this has wrapped
_MONTH_NAMES = parserinfo()

_Spans = dict[str, tuple[int, int]]  # where each field that a cell has begins and ends


class _ParsedCells:
    """Each cell's time of day, and its date as text: what that means depends on the order of day, month and year."""

    def __init__(self, column: Texts) -> None:
        self.times_of_day = np.full(len(column), np.nan)  # seconds; NaN for a cell that is no date or time
        self.dates: dict[str, int] = {}  # each distinct date, and its code
        self.date_codes = np.full(len(column), _NO_DATE, np.int32)
        self.unreadable: list[int] = []  # the first position of each group that is neither a time nor missing
        self.time_forms: set[str] = set()
        for group in texts.cell_groups(column):
            if example := cells.match_datetime(group.example):
                matrix = texts.byte_matrix(texts.take_rising(column, group.positions))
                self._read_group(example, matrix, group.positions)
            elif not words.is_missing(group.example):
                self.unreadable.append(int(group.positions[0]))

    def _read_group(self, example: re.Match[str], matrix: Bytes, positions: Integers) -> None:
        """Read cells, given as the rows of a matrix, that have their fields just where the example has them."""
        spans = {name: example.span(name) for name, text in example.groupdict().items() if text}
        if "hours" in spans:
            self.time_forms.add(_time_form(spans))
            self.times_of_day[positions] = _times_of_day(example, matrix, spans)
        else:
            self.times_of_day[positions] = 0.0
        if "date" in spans:
            start, end = spans["date"]
            dates, codes_in_group = texts.distinct(texts.row_texts(matrix[:, start:end]))
            codes = [self.dates.setdefault(text, len(self.dates)) for text in dates]
            self.date_codes[positions] = np.array(codes, np.int32)[codes_in_group]


def _time_form(spans: _Spans) -> str:
    if "seconds" in spans:
        return _HOURS_MINUTES_SECONDS
    return _MINUTES_SECONDS if "fraction" in spans else _HOURS_MINUTES


def _integers(matrix: Bytes, start: int, end: int) -> Integers:
    """The number that each row of bytes spells between two positions."""
    value = np.zeros(len(matrix), np.int64)
    for position in range(start, end):
        value *= 10
        value += matrix[:, position] - np.uint8(ord("0"))
    return value


def _hours(example: re.Match[str], matrix: Bytes, spans: _Spans) -> Integers:
    """The first field of each time, with AM or PM and any whole days counted in."""
    hours = _integers(matrix, *spans["hours"])
    if "half" in spans:
        hours %= 12
        if example["half"][0] in "pP":
            hours += 12
    if "days" in spans:
        hours += DAY // HOUR * _integers(matrix, *spans["days"])
    return hours


def _zone_offsets(example: re.Match[str], matrix: Bytes, spans: _Spans) -> Integers:
    """The seconds by which each time is ahead of UTC, from a zone such as +01, +0130 or -01:30."""
    start, end = spans["zone"]
    hours_end = start + len("+01")
    offsets = HOUR * _integers(matrix, start + 1, hours_end)
    if end > hours_end:
        offsets += MINUTE * _integers(matrix, end - 2, end)
    return offsets if example["zone"][0] == "+" else -offsets


def _times_of_day(example: re.Match[str], matrix: Bytes, spans: _Spans) -> Floats:
    """The seconds since midnight, in UTC if the cells name a zone."""
    # The fields are digits in base 60. In the form 12:34.5, the two that the pattern finds are minutes and seconds.
    seconds: Integers = 60 * _hours(example, matrix, spans) + _integers(matrix, *spans["minutes"])
    if _time_form(spans) != _MINUTES_SECONDS:
        seconds *= MINUTE
    if "seconds" in spans:
        seconds += _integers(matrix, *spans["seconds"])
    if "zone" in spans:
        seconds -= _zone_offsets(example, matrix, spans)
    if "fraction" not in spans:
        return seconds.astype(float)
    start, end = spans["fraction"]
    digits = min(end - start, _FRACTION_DIGITS)
    return seconds + _integers(matrix, start, start + digits) / 10**digits


class _DateFields(NamedTuple):
    year: str
    month: str  # a number or a name
    day: str


def _date_fields(text: str, order: str) -> _DateFields:
    """A date's fields in some order. A long year or a month's name at the start overrides that order."""
    if text.isdigit():  # 20250314
        return _DateFields(year=text[:4], month=text[4:6], day=text[6:])
    first, second, third = re.findall(r"\d+|[a-zA-Z]+", text)
    may_begin_with_year = order == _YEAR_FIRST and len(third) <= 2
    if first.isdigit() and (len(first) > 2 or may_begin_with_year):
        return _DateFields(year=first, month=second, day=third)
    if first.isalpha() or (order == _MONTH_FIRST and second.isdigit()):
        return _DateFields(month=first, day=second, year=third)
    return _DateFields(day=first, month=second, year=third)


def _day_number(text: str, order: str) -> float:
    """A date's ordinal, or NaN if it is no date in that order."""
    fields = _date_fields(text, order)
    if len(fields.year) == 3:  # neither a short year nor a full one
        return np.nan
    year = int(fields.year)
    if len(fields.year) <= 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    month = int(fields.month) if fields.month.isdigit() else _MONTH_NAMES.month(fields.month)
    if month is None:
        return np.nan
    try:
        return date(year, month, int(fields.day)).toordinal()
    except (ValueError, OverflowError):
        return np.nan


def _wraps(times: Floats, period: int) -> Integers:
    """How often a clock has wrapped round, as at midnight, since its first value; negative in a log newest first."""
    if np.ptp(times) > period:  # a duration, which never wraps
        return np.zeros(len(times), int)
    steps = np.diff(times, prepend=times[0])
    wraps: Integers = np.cumsum(steps < -period / 2, dtype=int)
    is_newest_first = np.count_nonzero(steps < 0) > len(steps) / 2
    if is_newest_first:
        wraps -= np.cumsum((steps > _BACKWARD_WRAP * period) & (steps < period))
    return wraps


def _with_undated_filled(days: Floats, times: Floats, is_dated: Flags, period: int) -> Floats:
    """The days. A bare time belongs to the last date before it, or the first one after, and may pass midnight."""
    days_passed = _wraps(times, period) * period / DAY
    if not is_dated.any():
        return days_passed
    first_dated = is_dated.argmax()
    last_dated = np.maximum.accumulate(np.where(is_dated, np.arange(len(days)), first_dated))
    return days[last_dated] + days_passed - days_passed[last_dated]


class _Interpretation(NamedTuple):
    """The times that the cells give if their dates are in one order."""

    order: str
    values: Floats  # seconds from the start of the first day
    first_day: int  # its ordinal; 0 if there are no dates

    @property
    def missing(self) -> int:
        """The number of cells that give no time."""
        return int(np.isnan(self.values).sum())

    @property
    def longest_step(self) -> float:
        known = self.values[np.isfinite(self.values)]
        return float(np.abs(np.diff(known)).max(initial=0))

    def agrees_with(self, other: "_Interpretation") -> bool:
        return np.array_equal(self.values, other.values, equal_nan=True)

    def is_evener_than(self, other: "_Interpretation") -> bool:
        return _CLEARLY_EVENER * self.longest_step < other.longest_step

    def is_better_than(self, other: "_Interpretation") -> bool:
        """Whether it reads more of the cells, or as many with clearly evener steps."""
        if self.missing != other.missing:
            return self.missing < other.missing
        return self.is_evener_than(other)


def _interpretation(parsed: _ParsedCells, order: str, day_numbers: Floats) -> _Interpretation:
    """The times, given the ordinal of each distinct date."""
    days = np.append(day_numbers, 0)[parsed.date_codes]  # 0 for a cell without a date
    is_known = np.isfinite(days + parsed.times_of_day)
    if not is_known.any():
        return _Interpretation(order, np.full(len(days), np.nan), first_day=0)
    is_dated = parsed.date_codes != _NO_DATE
    if (is_known & ~is_dated).any():
        period = HOUR if parsed.time_forms == {_MINUTES_SECONDS} else DAY
        times = parsed.times_of_day[is_known]
        days[is_known] = _with_undated_filled(days[is_known], times, is_dated[is_known], period)
    first_day = int(days[is_known.argmax()])
    return _Interpretation(order, (days - first_day) * DAY + parsed.times_of_day, first_day)


def _interpretations(parsed: _ParsedCells) -> dict[str, _Interpretation]:
    """With the day first, and in each other order that the dates allow and that gives other days."""

    def day_numbers(order: str) -> Floats:
        return np.array([_day_number(text, order) for text in parsed.dates], float)

    other_orders = [_YEAR_FIRST]
    if any(re.match(r"\d{1,2}[-/]\d", text) for text in parsed.dates):  # dates with dots never have the month first
        other_orders.append(_MONTH_FIRST)
    by_day_first = day_numbers(_DAY_FIRST)
    found = {_DAY_FIRST: _interpretation(parsed, _DAY_FIRST, by_day_first)}
    for order in other_orders:
        days = day_numbers(order)
        if not np.array_equal(days, by_day_first, equal_nan=True):
            found[order] = _interpretation(parsed, order, days)
    return found


def _prefers_year_first(year_first: _Interpretation, other: _Interpretation) -> bool:
    """A short year is seldom first, so reading a few more dates does not outweigh clearly less even steps."""
    if year_first.missing < other.missing:
        other_fails_mostly = other.missing > len(other.values) / 2
        return other_fails_mostly or not other.is_evener_than(year_first)
    return year_first.is_better_than(other)


def _best_interpretation(by_order: dict[str, _Interpretation]) -> tuple[_Interpretation, _Interpretation | None]:
    """The order that reads every date and keeps the steps even; and an alternative, if one does so too and differs."""
    best = by_order[_DAY_FIRST]
    alternative = None
    if month_first := by_order.get(_MONTH_FIRST):
        if month_first.is_better_than(best):
            best = month_first
        elif not (best.is_better_than(month_first) or best.agrees_with(month_first)):
            alternative = month_first
    year_first = by_order.get(_YEAR_FIRST)
    if year_first and _prefers_year_first(year_first, best):
        return year_first, None
    return best, alternative


def is_clock(column: TextColumn) -> bool:
    """Whether most cells are dates or times of day."""
    return cells.most(cells.is_datetime, column.examples)


def clock_column(column: TextColumn, rows: Integers) -> Column:
    """Seconds from the start of the first day. The column has a fault if a cell is no time, or reads two ways."""
    parsed = _ParsedCells(column.cells)
    by_order = _interpretations(parsed)
    best, alternative = _best_interpretation(by_order)

    impossible_dates = np.flatnonzero(np.isnan(best.values) & np.isfinite(parsed.times_of_day))
    unreadable = parsed.unreadable + impossible_dates[:1].tolist()
    fault = ""
    if unreadable:
        quoted = column.quote(min(unreadable), rows)
        fault = f"{quoted}, which is not a time like the rest; correct it or leave it empty"
    elif alternative:
        differs = np.abs(best.values - alternative.values) > 0
        quoted = column.quote(int(differs.argmax()), rows)
        fault = f"{quoted}, where day and month could be either way; write dates as 2024-12-31"

    notes = []
    if len(by_order) > 1 and len(parsed.dates) > 1:
        notes.append(f"The dates were read as {best.order}; write them as 2024-12-31 if they are not.")
    if parsed.time_forms == {_HOURS_MINUTES} and not parsed.dates:
        notes.append("Times such as 12:34 were read as hours and minutes; write 0:12:34 for minutes and seconds.")
    return Column(
        name=column.name,
        values=best.values,
        unit=column.unit,
        is_clock=True,
        fault=fault,
        notes=tuple(notes),
        origin=best.first_day * DAY,
    )
