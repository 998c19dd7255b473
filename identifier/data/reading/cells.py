"""What one cell's text means: a number in either decimal convention, a number with a unit, or a date or a time."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from identifier.data.reading.units import is_unit
from identifier.data.reading.words import CACHED_CELLS, is_switch

DecimalMark = Literal[".", ","]
_LONGEST_CELL = 60  # characters; no number or date is longer, and this bounds the time that a pattern can take

# What other programs write in a number, and what Python would write there.
RESPELLINGS = {
    "\N{MINUS SIGN}": "-",
    "D": "e",  # Fortran's exponent
    "d": "e",
    "'": "",  # this and the next three group thousands
    "\N{RIGHT SINGLE QUOTATION MARK}": "",
    "\N{NO-BREAK SPACE}": "",
    "\N{NARROW NO-BREAK SPACE}": "",
    "%": "",
}
_RESPELL = str.maketrans(RESPELLINGS)
_DIGITS_TO_ONES = str.maketrans("0123456789", "1" * 10)

_NUMBER = re.compile(
    r"""
    [-+]?
    (?: \d{1,3} (?:[ ]\d{3})+   # thousands grouped by spaces, as in 1 234
      | \d
      | [.,]\d                  # no digit before the mark, as in .5
    )
    [\d.,]*
    (?: [eE] [-+]? \d{1,3} )?
    """,
    re.ASCII | re.VERBOSE,
)
# By the decimal mark, a number whose thousands are grouped by the other mark.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),  # 1,234.5
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),  # 1.234,5
}
_WITH_UNIT = re.compile(  # 20.5 °C, 5mV, 70 deg F
    r"""
    (?P<number> .*?\d )
    (?P<space> \s? )
    (?P<unit>
        (?: [^\W\d] | [°%℃℉] )  # a letter or a symbol
        [^\s.,;:=]{0,11}
        (?: [ ][CF] )?
    )
    """,
    re.VERBOSE,
)

# The parts of a date and time. `datetimes` reads their fields by the names of the groups.
_NUMERIC_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"  # 2025-03-14, 14.03.25
_NAMED_MONTH_BETWEEN = r"\d{1,4}[- /][a-z]{3,9}\.?[- ,/]+\d{2,4}"  # 14-Mar-2025
_NAMED_MONTH_FIRST = r"[a-z]{3,9}\.? \d{1,2},? \d{4}"  # March 14, 2025
_DATE = rf"(?P<date>{_NUMERIC_DATE}|{_NAMED_MONTH_BETWEEN}|{_NAMED_MONTH_FIRST})"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_AFTER_DATE = r"(?:$|[t_]|,? +)"
_WHOLE_SECONDS = r"(?P<hours>\d{1,6}):(?P<minutes>\d\d?)(?::(?P<seconds>\d\d?))?"  # 23:59, 23:59:58
_FRACTION = r"(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d+)"  # .12, or milliseconds after a colon as in :120
_AM_OR_PM = r"(?P<half>[ap]\.?m\.?)"
_TIME_OF_DAY = rf"{_WHOLE_SECONDS}(?:{_FRACTION})? ?{_AM_OR_PM}?"
_ZONE = r" ?(?:z|(?:utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)"  # Z, UTC, +01:00, or nothing
_COMPACT_DATE = r"(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)"  # 20250314
_COMPACT_TIME = r"(?P<hours>[0-2]\d):?(?P<minutes>[0-5]\d):?(?P<seconds>[0-5]\d)(?:\.(?P<fraction>\d+))?"  # 235958.1
_DATETIMES = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        rf"(?:(?:{_WEEKDAY})?{_DATE}{_AFTER_DATE})?(?:{_TIME_OF_DAY}{_ZONE})?",  # Fri 14 Mar 2025 23:59, or either half
        rf"(?P<days>\d{{1,5}}) days?,? {_TIME_OF_DAY}",  # 2 days, 3:04:05
        rf"{_COMPACT_DATE}[-t_ ]?{_COMPACT_TIME}{_ZONE}",  # 20250314T235958Z
    )
]


class Quantity(NamedTuple):
    """The two parts of a cell such as `20.5 °C`. The unit may be empty."""

    number: str
    unit: str


class DecimalMarks(NamedTuple):
    """What a whole file tells of its decimal mark."""

    shown: set[DecimalMark]  # the marks that some cell can only be read with
    likely: DecimalMark | None  # the mark that usually goes with the file's separator


def thousands_mark(mark: DecimalMark) -> str:
    """The mark that may group thousands where `mark` is the decimal mark."""
    return "," if mark == "." else "."


def number(cell: str, mark: DecimalMark) -> float | None:
    """The cell's value with a given decimal mark, or None if it is no number with that mark.

    >>> number("1,234", "."), number("1,234", ","), number("1,2", ".")
    (1234.0, 1.234, None)
    """
    text = cell.translate(_RESPELL).strip()
    if len(text) > _LONGEST_CELL or not _NUMBER.fullmatch(text):
        return None
    grouping = thousands_mark(mark)
    if grouping in text and not _GROUPED[mark].fullmatch(text):
        return None
    ungrouped = text.replace(grouping, "").replace(" ", "")
    try:
        return float(ungrouped.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def quantity(cell: str) -> Quantity | None:
    """A number and its unit. Only a well-known unit may touch the number, since `2O` is a typing error."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < _LONGEST_CELL else None
    if found and found["unit"] != "%" and is_number(found["number"]):  # a lone percent sign is part of the number
        unit = found["unit"]
        if found["space"] or is_unit(unit):
            return Quantity(found["number"], unit)
    return Quantity(cell, "") if is_number(cell) else None


def match_datetime(cell: str) -> re.Match[str] | None:
    """The fields of a date, a time of day, or both."""
    if not cell or len(cell) >= _LONGEST_CELL:
        return None
    for pattern in _DATETIMES:
        if found := pattern.fullmatch(cell):
            return found
    return None


def is_datetime(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    return match_datetime(cell.strip()) is not None


@lru_cache(maxsize=CACHED_CELLS)
def is_value(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit, or a date or a time."""
    return is_number(cell) or is_datetime(cell) or quantity(cell.strip()) is not None


def is_value_or_switch(cell: str) -> bool:
    """Whether a cell is a value, or a switch's state such as `on`."""
    return is_value(cell) or is_switch(cell)


def count(test: Callable[[str], object], texts: Iterable[str]) -> int:
    """How many of some texts pass a test."""
    return sum(1 for text in texts if test(text))


def most(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    """Whether more than half of some texts pass a test."""
    return count(test, texts) > len(texts) / 2


def _template(cell: str) -> str:
    """The cell with its later digits made ones. The first two stay, since 0,125 or -0,125 groups no thousands."""
    return cell[:2] + cell[2:].translate(_DIGITS_TO_ONES)


def marks_shown(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some cell can only be read with.

    >>> marks_shown(["1,234"]), marks_shown(["1,234", "1,5"])
    (set(), {','})
    """
    marks: set[DecimalMark] = set()
    for cell in {_template(text) for text in texts}:
        if "," not in cell and "." not in cell:
            continue
        found = quantity(cell)
        if found is None:
            continue
        reads_with_point = number(found.number, ".") is not None
        reads_with_comma = number(found.number, ",") is not None
        if reads_with_point != reads_with_comma:
            marks.add("." if reads_with_point else ",")
    return marks
