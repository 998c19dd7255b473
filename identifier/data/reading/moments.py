"""A column of dates and times of day, as seconds."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
from dateutil.parser import parserinfo

from identifier.arrays import Floats, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import Column
from identifier.data.reading.texts import Texts
from identifier.data.reading.units import DAY
from identifier.errors import excerpt

_HOUR = 3600
_DAY_FIRST = "day, month, year"
_MONTH_FIRST = "month, day, year"
_YEAR_FIRST = "year, month, day"
_NO_DATE = -1
_CLEARLY_EVENER = 20  # a wrong order turns a step of one day into a month or a year
_FIRST_SHORT_YEAR = 1970
_FRACTION_DIGITS = 12
_MONTHS = parserinfo()


class _Fields:
    """Each cell's time of day in seconds, NaN if it is no moment; and its date, as a position among the `dates`."""

    def __init__(self, column: Texts) -> None:
        self.clocks = np.full(len(column), np.nan)
        self.date_codes = np.full(len(column), _NO_DATE, np.int32)
        self.dates: dict[str, int] = {}
        self.unread: list[int] = []  # the first cell of each shape that is neither a moment nor missing
        self.forms: set[str] = set()
        for example, places in texts.shapes(column):
            if found := cells.moment(example):
                self._read(found, texts.byte_matrix(texts.chosen(column, places)), places)
            elif not words.is_missing(example):
                self.unread.append(int(places[0]))

    def _read(self, example: re.Match[str], matrix: np.ndarray, places: Integers) -> None:
        spans = {name: example.span(name) for name, text in example.groupdict().items() if text}
        if "hours" in spans:
            self.forms.add("h:m:s" if "seconds" in spans else "m:s" if "fraction" in spans else "h:m")
        self.clocks[places] = _seconds(example, matrix, spans)
        if "date" in spans:
            dates, codes = texts.distinct(texts.row_texts(matrix[:, slice(*spans["date"])]))
            known = np.array([self.dates.setdefault(text, len(self.dates)) for text in dates], np.int32)
            self.date_codes[places] = known[codes]


def _digits(matrix: np.ndarray, start: int, end: int) -> Integers:
    """The number that each row of bytes spells between two positions."""
    value = np.zeros(len(matrix), np.int64)
    for position in range(start, end):
        value *= 10
        value += matrix[:, position] - np.uint8(ord("0"))
    return value


def _seconds(example: re.Match[str], matrix: np.ndarray, spans: dict[str, tuple[int, int]]) -> Floats:
    """The times of day of cells that have their fields where the example has them."""
    if "hours" not in spans:
        return np.zeros(len(matrix))
    hours = _digits(matrix, *spans["hours"])
    if "half" in spans:
        hours %= 12
        hours += 12 if example["half"][0] in "pP" else 0
    if "days" in spans:
        hours += 24 * _digits(matrix, *spans["days"])
    whole: Integers = 60 * hours + _digits(matrix, *spans["minutes"])
    if "seconds" in spans:
        whole *= 60
        whole += _digits(matrix, *spans["seconds"])
    elif "fraction" not in spans:  # 12:34 is hours and minutes, but 12:34.5 is minutes and seconds
        whole *= 60
    if "zone" in spans:
        start, end = spans["zone"]
        ahead = _HOUR * _digits(matrix, start + 1, start + 3)
        if end > start + 3:
            ahead += 60 * _digits(matrix, end - 2, end)
        whole -= ahead if example["zone"][0] == "+" else -ahead
    if "fraction" not in spans:
        return whole.astype(float)
    start, end = spans["fraction"]
    end = min(end, start + _FRACTION_DIGITS)
    return whole + _digits(matrix, start, end) / 10 ** (end - start)


def _day_number(text: str, order: str) -> float:
    """A date's ordinal, or NaN if it is no date in that order. A long year or a leading month's name sets the order."""
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+|[a-zA-Z]+", text)
    may_begin_with_year = order == _YEAR_FIRST and len(fields[2]) <= 2
    if fields[0].isdigit() and (len(fields[0]) > 2 or may_begin_with_year):
        year, month, day = fields
    elif fields[0].isalpha() or (order == _MONTH_FIRST and fields[1].isdigit()):
        month, day, year = fields
    else:
        day, month, year = fields
    if len(year) == 3:
        return np.nan
    full_year = int(year) if len(year) > 2 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    try:
        return date(full_year, int(month) if month.isdigit() else _MONTHS.month(month) or 0, int(day)).toordinal()
    except (ValueError, OverflowError):
        return np.nan


def _turns(clocks: Floats, period: int) -> Integers:
    """How often a clock has come round since its first reading; negative in a log that is newest first."""
    if np.ptp(clocks) > period:  # a duration, which never comes round
        return np.zeros(len(clocks), int)
    steps = np.diff(clocks, prepend=clocks[0])
    is_forward = steps < -period / 2
    is_backward = (steps > 0.75 * period) & (steps < period) & (np.count_nonzero(steps < 0) > len(steps) / 2)
    return np.cumsum(is_forward) - np.cumsum(is_backward)


class _Reading(NamedTuple):
    """The times if the dates are in one `order`, in seconds from the start of the first day."""

    order: str
    values: Floats
    first_day: int

    @property
    def lost(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def longest_step(self) -> float:
        return float(np.abs(np.diff(self.values[np.isfinite(self.values)])).max(initial=0))

    def agrees_with(self, other: "_Reading") -> bool:
        return np.array_equal(self.values, other.values, equal_nan=True)

    def is_evener_than(self, other: "_Reading") -> bool:
        return _CLEARLY_EVENER * self.longest_step < other.longest_step


def _reading(fields: _Fields, order: str, day_numbers: Floats) -> _Reading:
    days = np.append(day_numbers, 0)[fields.date_codes]
    is_known = np.isfinite(days + fields.clocks)
    if not is_known.any():
        return _Reading(order, np.full(len(days), np.nan), 0)
    is_dated = fields.date_codes != _NO_DATE
    if (is_known & ~is_dated).any():
        period = _HOUR if fields.forms == {"m:s"} else DAY
        days[is_known] = _with_undated(days[is_known], fields.clocks[is_known], is_dated[is_known], period)
    first_day = int(days[is_known.argmax()])
    return _Reading(order, (days - first_day) * DAY + fields.clocks, first_day)


def _with_undated(days: Floats, clocks: Floats, is_dated: np.ndarray, period: int) -> Floats:
    """A bare time of day belongs to the last date before it, or the first one after it, and may pass midnight."""
    passed = _turns(clocks, period) * period / DAY
    if not is_dated.any():
        return passed
    anchors = np.maximum.accumulate(np.where(is_dated, np.arange(len(days)), is_dated.argmax()))
    return days[anchors] + passed - passed[anchors]


def _readings(fields: _Fields) -> dict[str, _Reading]:
    """By day first, and by each other order that the dates allow and that gives other days."""
    orders = [_DAY_FIRST, _YEAR_FIRST]
    if any(re.match(r"\d{1,2}[-/]\d", text) for text in fields.dates):  # dates with dots never have the month first
        orders.append(_MONTH_FIRST)
    numbers = {order: np.array([_day_number(text, order) for text in fields.dates], float) for order in orders}
    return {
        order: _reading(fields, order, days)
        for order, days in numbers.items()
        if order == _DAY_FIRST or not np.array_equal(days, numbers[_DAY_FIRST], equal_nan=True)
    }


def _best_reading(readings: dict[str, _Reading]) -> tuple[_Reading, _Reading | None]:
    """The order that reads every date and keeps the time even; and a rival, if another does so too and differs."""
    best = readings[_DAY_FIRST]
    rival = readings.get(_MONTH_FIRST)
    if rival and (rival.lost < best.lost or (rival.lost == best.lost and rival.is_evener_than(best))):
        best = rival
        rival = None
    elif rival and (rival.lost > best.lost or best.is_evener_than(rival) or best.agrees_with(rival)):
        rival = None
    if year_first := readings.get(_YEAR_FIRST):
        reads_more = year_first.lost < best.lost
        is_only_reading = reads_more and (best.lost > len(best.values) / 2 or not best.is_evener_than(year_first))
        if is_only_reading or (year_first.lost <= best.lost and year_first.is_evener_than(best)):
            return year_first, None
    return best, rival


def is_clock(column: TextColumn) -> bool:
    """Whether most cells are dates or times of day."""
    seen = column.seen
    return sum(map(cells.is_moment, seen)) > len(seen) / 2


def clock_column(column: TextColumn, rows: Integers) -> Column:
    """Seconds from the start of the first day. The column has a fault if a cell is no time, or reads two ways."""
    fields = _Fields(column.cells)
    readings = _readings(fields)
    best, rival = _best_reading(readings)
    unread = fields.unread + np.flatnonzero(np.isnan(best.values) & np.isfinite(fields.clocks))[:1].tolist()

    def cell(place: int) -> str:
        return f"row {rows[place]} has {excerpt(column.cells[place].as_py())}"

    fault = ""
    if unread:
        fault = f"{cell(min(unread))}, which is not a time like the rest; correct it or leave it empty"
    elif rival:
        place = int(np.argmax(np.abs(best.values - rival.values) > 0))
        fault = f"{cell(place)}, where day and month could be either way; write dates as 2024-12-31"
    notes = []
    if len(readings) > 1 and len(fields.dates) > 1:
        notes.append(f"The dates were read as {best.order}; write them as 2024-12-31 if they are not.")
    if fields.forms == {"h:m"} and not fields.dates:
        notes.append("Times such as 12:34 were read as hours and minutes; write 0:12:34 for minutes and seconds.")
    return Column(column.name, best.values, column.unit, True, fault, tuple(notes), origin=best.first_day * DAY)
