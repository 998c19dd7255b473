"""What one cell's text means: a number in either decimal convention, a number with a unit, or a date or a time."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from identifier.data.reading.units import is_unit
from identifier.data.reading.words import is_switch

Mark = Literal[".", ","]
_LONGEST_CELL = 60
# What other programs write in a number, and what Python would write there.
RESPELLINGS = {"\N{MINUS SIGN}": "-", "D": "e", "d": "e", "'": "", "\u2019": "", "\xa0": "", "\u202f": "", "%": ""}
_RESPELL = str.maketrans(RESPELLINGS)
_DIGITS_TO_ONES = str.maketrans("0123456789", "1" * 10)
_NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?: \d{3})+|\d|[.,]\d)[\d.,]*(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_WITH_UNIT = re.compile(r"(?P<number>.*?\d)(?P<space>\s?)(?P<unit>(?:[^\W\d]|[°%℃℉])[^\s.,;:=]{0,11}(?: [CF])?)")

_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,4}[- /][a-z]{3,9}\.?[- ,/]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>\d\d?)(?::(?P<seconds>\d\d?))?(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)?"
)
_ZONE = r" ?(?:z|(?:utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)"
_COMPACT = (
    r"(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)[-t_ ]?"
    r"(?P<hours>[0-2]\d):?(?P<minutes>[0-5]\d):?(?P<seconds>[0-5]\d)(?:\.(?P<fraction>\d+))?"
)
_MOMENTS = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        rf"(?:(?:{_WEEKDAY})?(?P<date>{_DATE})(?:$|[t_]|,? +))?(?:{_CLOCK}{_ZONE})?",
        rf"(?P<days>\d{{1,5}}) days?,? {_CLOCK}",
        _COMPACT + _ZONE,
    )
]


class Quantity(NamedTuple):
    """The two parts of a cell such as `20.5 °C`. The unit may be empty."""

    number: str
    unit: str


def number(cell: str, mark: Mark) -> float | None:
    """The cell's value if `mark` is the decimal mark and the other one may group thousands."""
    text = cell.translate(_RESPELL).strip()
    if len(text) > _LONGEST_CELL or not _NUMBER.fullmatch(text):
        return None
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[mark].fullmatch(text):
        return None
    try:
        return float(text.replace(other, "").replace(" ", "").replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def quantity(cell: str) -> Quantity | None:
    """A number and its unit. Only a well-known unit may touch the number, since `2O` is a slip of the finger."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < _LONGEST_CELL else None
    if found and found["unit"] != "%" and is_number(found["number"]) and (found["space"] or is_unit(found["unit"])):
        return Quantity(found["number"], found["unit"])
    return Quantity(cell, "") if is_number(cell) else None


def moment(cell: str) -> re.Match[str] | None:
    """The fields of a date, a time of day, or both."""
    if not cell or len(cell) >= _LONGEST_CELL:
        return None
    return next(filter(None, (pattern.fullmatch(cell) for pattern in _MOMENTS)), None)


def is_moment(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    return moment(cell.strip()) is not None


@lru_cache(maxsize=4096)  # the same sample of cells is looked at for several purposes
def is_value(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit, or a moment."""
    return is_number(cell) or is_moment(cell) or quantity(cell.strip()) is not None


def is_reading(cell: str) -> bool:
    """Whether a cell is a value or a switch's state."""
    return is_value(cell) or is_switch(cell)


def marks_shown(texts: Iterable[str]) -> set[Mark]:
    """The decimal marks that some cell can only be read with. 1,234 shows neither."""
    marks: set[Mark] = set()
    outlines = {cell[:2] + cell[2:].translate(_DIGITS_TO_ONES) for cell in texts}  # only a leading 0 matters
    for cell in outlines:
        if ("," in cell or "." in cell) and (found := quantity(cell)):
            with_point = number(found.number, ".") is not None
            with_comma = number(found.number, ",") is not None
            if with_point != with_comma:
                marks.add("." if with_point else ",")
    return marks
