"""What a cell's text means: a number in either decimal convention, a date or a time, or nothing."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Literal

import numpy as np
from dateutil import parser

from identifier.arrays import Floats

Mark = Literal[".", ","]
DAY = 86_400
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        "?",
        "\N{EM DASH}",
        "\N{EN DASH}",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "missing",
        "\\n",
    }
    | {"inf", "-inf", "+inf", "err", "error", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
)
_TIDY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "D": "e", "d": "e", "'": None, "\u2019": None, "\xa0": None, "\u202f": None, "%": None}
)
_NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?: \d{3})+|\d|[.,]\d)[\d.,]*(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][a-z]{3,9}\.?[- ,]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = r"(\d{1,6}):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_MOMENT = re.compile(rf"(?:({_DATE})(?:$|[t_]|,? +))?(?:{_CLOCK})?", re.ASCII | re.IGNORECASE)


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in MISSING


def number(cell: str, mark: Mark) -> float | None:
    """The cell's value if `mark` is the decimal mark and the other one may group thousands."""
    text = cell.translate(_TIDY).strip()
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        return None
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[mark].fullmatch(text):
        return None
    try:
        return float(text.replace(other, "").replace(" ", "").replace(",", "."))
    except ValueError:
        return None


def is_moment(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    return 3 < len(cell) < 60 and bool(_MOMENT.fullmatch(cell.strip() or "?"))


def is_value(cell: str) -> bool:
    """Whether a cell could be data."""
    return number(cell, ".") is not None or number(cell, ",") is not None or is_moment(cell)


def marks_shown(cells: Sequence[str]) -> set[Mark]:
    """The decimal marks that some cell can only be read with. 1,234 shows neither."""
    marks: set[Mark] = set()
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = number(cell, ".") is not None, number(cell, ",") is not None
            if point != comma:
                marks.add("." if point else ",")
    return marks


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> float:
    parts = re.split(r"[-/.]", text)
    try:
        date = parser.parse(text, dayfirst=day_first and len(parts[0]) < 4, default=datetime(2000, 1, 1))
    except (ValueError, OverflowError):
        return math.nan
    if len(parts) == 3 and len(parts[0]) < 4 and parts[1].isdigit() and date.day != int(parts[0 if day_first else 1]):
        return math.nan  # the parser quietly swaps day and month when it must
    return float(date.toordinal())


def _day_and_clock(cell: str, day_first: bool) -> tuple[float, float]:
    match = _MOMENT.fullmatch(cell.strip()) if is_moment(cell) else None
    if match is None:
        return math.nan, math.nan
    date, hours, minutes, seconds, fraction, half, zone = match.groups()
    clock = 0.0
    if hours:
        hour = int(hours) % 12 + 12 * (half[0] in "pP") if half else int(hours)
        short = fraction and not seconds  # 12:34.5 is minutes and seconds
        clock = 60 * hour + int(minutes) if short else 3600 * hour + 60 * int(minutes) + int(seconds or 0)
        clock += float("0." + fraction[1:]) if fraction else 0.0
    if zone and zone[0] in "+-":
        clock -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0))
    return _day(date, day_first) if date else 0.0, clock


def moments(cells: Sequence[str], day_first: bool) -> Floats:
    """Seconds from the start of the first day; NaN where a cell is no moment. Times of day may pass midnight."""
    days, clocks = np.array([_day_and_clock(cell, day_first) for cell in cells]).T
    known = np.isfinite(days)
    if not known.any():
        return days
    if not days[known].any():
        days[known] = np.cumsum(np.diff(clocks[known], prepend=clocks[known][0]) < -DAY / 2)
    return (days - days[known][0]) * DAY + clocks
