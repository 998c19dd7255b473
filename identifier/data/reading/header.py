"""The names and the units of the columns, from the rows above the data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from identifier.data.reading import cells
from identifier.data.reading.grid import Row, filled_length
from identifier.data.reading.units import seconds_in

# Units that nobody would name a column after.
_UNIT_ROW_WORDS = frozenset(
    {"s", "sec", "secs", "seconds", "ms", "min", "h", "v", "mv", "ma", "volt", "volts", "w", "kw", "%", "-", "unit"}
    | {"c", "f", "k", "degc", "degf", "deg", "°c", "°f", "bar", "pa", "kpa", "rpm", "m", "mm", "kg", "rad"}
    | {"l/min", "m/s"}
)
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_NAME_WITH_UNIT = re.compile(  # temp, temp (deg C), temp [K]
    r"""
    [^\s,;]+
    (?: [ ]? [(\[] [^)\]]* [)\]] )?
    """,
    re.VERBOSE,
)
_COMMENT_CHARACTERS = "#%/; \t"  # that may come before the first name
_CELLS_PER_KNOWN_UNIT = 3  # a row is one of units if one cell in so many is a known unit; the rest may be rarer ones
_LONGEST_NAME = 200  # characters; the rest is cut off


class Header(NamedTuple):
    """A name and a unit for each column. Either is empty where the file gives none."""

    names: list[str]
    units: list[str]


def _unit_likeness(cell: str) -> float:
    """1 for a cell that is surely a unit, 0 for one that is not, and a half for one such as `millis`."""
    if cell.lower() in _UNIT_ROW_WORDS or _IN_BRACKETS.fullmatch(cell):
        return 1.0
    return 0.5 if seconds_in(cell) else 0.0


def _has_only_units(row: Row, width: int) -> bool:
    filled = [cell for cell in row if cell]
    return len(row) >= width and bool(filled) and all(map(_unit_likeness, filled))


def _is_units_row(row: Row) -> bool:
    likeness = [_unit_likeness(cell) for cell in row if cell]
    return sum(likeness) >= len(likeness) / _CELLS_PER_KNOWN_UNIT


def _candidate_rows(above: Sequence[Row], width: int) -> list[Row]:
    """The rows that could name the columns or give their units, each with `width` cells."""
    is_only_row = len(above) == 1
    candidates: list[Row] = []
    for first_cell, *other_cells in above:
        row = [first_cell.lstrip(_COMMENT_CHARACTERS), *other_cells]
        # A header need not have the data's separator, so it is also split at any spaces, commas and semicolons.
        resplit = _NAME_WITH_UNIT.findall(" ".join(row))
        names_most_columns = cells.count(bool, row[:width]) > width / 2
        reaches_last_column = is_only_row and filled_length(row) >= width > 1
        gives_units = bool(candidates) and _has_only_units(row, width)
        if names_most_columns or reaches_last_column or gives_units:
            if filled_length(row) != width and len(resplit) == width:
                candidates.append(resplit)
            else:
                padded = row + [""] * width
                candidates.append(padded[:width])
        elif len(resplit) == width and not candidates:
            candidates.append(resplit)
    return candidates


def _tidy_name(name: str) -> str:
    unquoted = name.strip("\"'")
    return " ".join(unquoted.split())[:_LONGEST_NAME]


def header_of(above: Sequence[Row], width: int) -> Header:
    """The names and the units, from the last rows above the data that are about as wide as it.

    >>> header_of([["Rig 4"], ["# t", "power", "temp"], ["[s]", "[W]", "[K]"]], width=3)
    Header(names=['t', 'power', 'temp'], units=['s', 'W', 'K'])
    """
    candidates = _candidate_rows(above, width)
    names = candidates[-1] if candidates else [""] * width
    units = [""] * width
    if len(candidates) > 1 and _is_units_row(candidates[-1]):
        names = candidates[-2]
        units = [cell.strip("()[] ") for cell in candidates[-1]]
    return Header([_tidy_name(name) for name in names], units)
