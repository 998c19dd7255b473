"""Finding the data among a grid's rows, and the names and units above them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from identifier.arrays import Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import Mark
from identifier.data.reading.grid import Grid, Row
from identifier.data.reading.table import NoDataError, check_extent, sample_places
from identifier.data.reading.texts import Texts
from identifier.data.reading.units import seconds_in
from identifier.errors import InputError

# Units that nobody would name a column after.
_UNIT_ROW_WORDS = frozenset(
    {"s", "sec", "secs", "seconds", "ms", "min", "h", "v", "mv", "ma", "volt", "volts", "w", "kw", "%", "-", "unit"}
    | {"c", "f", "k", "degc", "degf", "deg", "°c", "°f", "bar", "pa", "kpa", "rpm", "m", "mm", "kg", "rad"}
    | {"l/min", "m/s"}
)
_COMMENT_MARKS = ("#", "%", "//")
STARTS_COMMENT = texts.byte_set("#%/")
_STARTS_NUMBER = texts.byte_set("0123456789")
_STARTS_SIGNED = texts.byte_set("-+.")
_HEADER_ROWS = 30  # above the data, in which the names are looked for
PREAMBLE_ROWS = 200  # in which the sample time is looked for
_LONGEST_NAME = 200
_SPARSE = 0.1  # a column filled in a smaller share of the rows does not tell data from headings


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A column's cells, before they are read as values. The name is empty if the file gives none."""

    name: str
    unit: str
    cells: Texts

    @cached_property
    def seen(self) -> list[str]:
        """Some of the cells that are not missing."""
        return [cell for cell in texts.sample(self.cells) if not words.is_missing(cell)]

    @cached_property
    def marks_shown(self) -> frozenset[Mark]:
        """The decimal marks that some of the cells can only be read with."""
        return frozenset(cells.marks_shown(self.seen))


@dataclass(frozen=True, eq=False)
class Sheet:
    """The data as text. `rows` are their numbers in the file, and `top` is the file's first rows, data or not."""

    columns: list[TextColumn]
    rows: Integers
    top: list[Row]
    notes: list[str]
    likely_mark: Mark | None = None


def _filled(row: Row) -> int:
    """The length of a row without its trailing separators."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def _mostly(column: Sequence[str], switches_count: bool) -> bool:
    present = [cell for cell in column if not words.is_missing(cell)]
    return sum(map(cells.is_reading if switches_count else cells.is_value, present)) > len(present) / 2


@dataclass(frozen=True)
class _Form:
    """What a row of data looks like: its `width`, the columns that hold values, and the `fewest` that it has."""

    width: int
    numeric: list[int]
    fewest: int
    has_words: bool

    def _present(self, row: Row) -> Row:
        return [row[i] for i in self.numeric if i < len(row) and not words.is_missing(row[i])]

    def is_data(self, row: Row) -> bool:
        present = self._present(row)
        return len(present) >= self.fewest and all(map(cells.is_reading, present)) and any(map(cells.is_value, present))

    def is_flawed_data(self, row: Row, is_below_header: bool) -> bool:
        """Whether a row above the first whole one is data with a cell missing or mistyped, rather than a heading."""
        present = self._present(row) if len(row) >= self.width else []
        values = sum(map(cells.is_value, present))
        if 0 < values == len(present):
            return True
        is_dated_entry = self.has_words and _filled(row) == self.width and any(map(cells.is_moment, present))
        return is_below_header and (is_dated_entry or values >= max(2, len(present) - 1))

    def is_text(self, row: Row) -> bool:
        """Whether a row among the data is a line of words, such as a repeated header or a stamped message."""
        present = self._present(row)
        values = sum(map(cells.is_value, present))
        if len(row) >= self.width:
            return bool(present) and not any(map(cells.is_reading, present))
        return values == 0 or (
            values == 1 and any(cell[:1].isalpha() and not cells.is_reading(cell) for cell in present)
        )


def _form_of(grid: Grid, fewest: int) -> _Form:
    some = (grid.row(place) for place in sample_places(len(grid.starts)))
    body = [row for row in some if sum(map(cells.is_reading, row)) >= fewest and any(map(cells.is_value, row))]
    if not body:
        raise NoDataError(
            "record", "has no rows with two or more numbers; it needs a column each for the input and the output"
        )
    widths = Counter(map(_filled, body))
    width = max(width for width, count in widths.items() if count >= max(widths.values()) / 4)
    check_extent(0, width)
    columns = list(zip_longest(*body, fillvalue=""))[:width]
    dense = [i for i, column in enumerate(columns) if sum(map(bool, column)) > _SPARSE * len(body)]
    numeric = [i for i in dense if _mostly(columns[i], switches_count=False)]
    if len(numeric) < fewest:
        numeric = [i for i, column in enumerate(columns) if _mostly(column, switches_count=True)]
    return _Form(width, numeric, fewest, has_words=not set(dense) <= set(numeric))


def _first_row(grid: Grid, form: _Form) -> int:
    places = np.flatnonzero(grid.lengths >= (form.fewest if grid.is_aligned else form.width))
    first = next((int(place) for place in places if form.is_data(grid.row(place))), None)
    if first is None:
        raise NoDataError("record", "has no two columns of numbers; check that it has one row for each sample")
    while first and form.is_flawed_data(grid.row(first - 1), is_below_header=first > 1):
        first -= 1
    return first


def _last_row(grid: Grid, form: _Form, first: int) -> int:
    """A short last row was cut off as it was written. Several short ones belong to the longer columns."""
    for place in range(len(grid.starts) - 1, first, -1):
        row = grid.row(place)
        is_like_previous = grid.is_aligned and len(row) == grid.lengths[place - 1]
        if (len(row) >= form.width or is_like_previous) and form.is_data(row):
            return place
    return first


def _full_width(grid: Grid, form: _Form, first: int, last: int) -> int:
    """The width with the named columns that are mostly empty, as one that holds only the sample time is."""
    if not first or not grid.is_aligned:
        return form.width
    named = grid.filled[max(first - 2, 0) : first].max()
    filled = grid.filled[first : last + 1]
    lengths = grid.lengths[first : last + 1]
    if filled.max() <= form.width:
        return form.width
    is_in_place = lengths == np.median(lengths)
    is_in_place[0] = True
    return int(filled[is_in_place & (filled <= named)].max(initial=form.width))


def _plainly_data(grid: Grid, form: _Form, width: int) -> np.ndarray:
    """The rows that need no closer look."""
    numbers = np.zeros(len(grid.starts), np.int16)
    signed = np.zeros(len(grid.starts), np.int16)
    for column in form.numeric:
        initials = grid.initials(column)
        numbers += _STARTS_NUMBER.take(initials)
        signed += _STARTS_SIGNED.take(initials)
    is_whole = (grid.lengths >= form.width) & ((numbers > 0) | (signed == len(form.numeric)))
    if grid.is_aligned:
        is_whole |= numbers + signed >= 2
    return is_whole & (grid.filled <= width) & ~STARTS_COMMENT[grid.initials(0)]


def _body(grid: Grid, form: _Form, width: int, first: int, last: int) -> tuple[Integers, list[str]]:
    """The positions of the data rows, and notes on the lines that were left out."""
    is_kept = np.zeros(len(grid.starts), bool)
    is_kept[first : last + 1] = True
    skipped = []
    for place in np.flatnonzero(is_kept & ~_plainly_data(grid, form, width)):
        row = grid.row(place)
        filled = _filled(row)
        if row[0].startswith(_COMMENT_MARKS) and not _is_spreadsheet_error(row[0]):
            is_kept[place] = False
        elif form.is_text(row):
            is_kept[place] = False
            skipped.append(grid.numbers[place])
        elif (filled > width and cells.is_number(row[filled - 1])) or (len(row) < width and not grid.is_aligned):
            found = f"row {grid.numbers[place]} has {filled} values where the others have {width}"
            raise InputError("record", f"{found}; correct or delete that row")
    notes = []
    if skipped:
        notes.append(f"{len(skipped)} line(s) of text among the data were left out, first row {skipped[0]}.")
    if after := len(grid.starts) - last - 1:
        notes.append(f"{after} line(s) after the last whole row were left out, from row {grid.numbers[last + 1]}.")
    return np.flatnonzero(is_kept), notes


def _is_spreadsheet_error(cell: str) -> bool:
    return " " not in cell and words.is_missing(cell)


def _unit_likeness(cell: str) -> float:
    if cell.lower() in _UNIT_ROW_WORDS or re.fullmatch(r"[(\[].*[)\]]", cell):
        return 1.0
    return 0.5 if seconds_in(cell) else 0.0  # `millis` may as well be a name


def _header(above: Sequence[Row], width: int) -> tuple[Row, Row]:
    """The names and the units, from the last lines above the data that are as wide as it."""
    fitting: list[Row] = []
    for row in above:
        entries = [row[0].lstrip("#%/; \t"), *row[1:]]
        loose = re.findall(r"[^\s,;]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(entries))
        is_wide = sum(map(bool, entries[:width])) > width / 2 or (_filled(entries) >= width > 1 and len(above) == 1)
        is_units = bool(fitting) and len(entries) >= width and all(map(_unit_likeness, filter(None, entries)))
        if is_wide or (is_units and any(entries)):
            fitting.append(loose if _filled(entries) != width and len(loose) == width else entries + [""] * width)
        elif len(loose) == width and (not fitting or len(above) == 1):
            fitting.append(loose)
    names = fitting[-1][:width] if fitting else [""] * width
    units = [""] * width
    likeness = [_unit_likeness(cell) for cell in names if cell]
    if len(fitting) > 1 and sum(likeness) >= len(likeness) / 3:
        units = [cell.strip("()[] ") for cell in names]
        names = fitting[-2][:width]
    return [" ".join(name.strip("\"'").split())[:_LONGEST_NAME] for name in names], units


def sheet_of(grid: Grid, fewest: int = 2) -> Sheet:
    """The data in a grid: the rows that have the `fewest` values or more, and all that lies between them."""
    form = _form_of(grid, fewest)
    first = _first_row(grid, form)
    last = _last_row(grid, form, first)
    width = _full_width(grid, form, first, last)
    places, notes = _body(grid, form, width, first, last)
    check_extent(len(places), width)
    names, units = _header([grid.row(place) for place in range(max(first - _HEADER_ROWS, 0), first)], width)
    columns = [TextColumn(names[i], units[i], grid.column(i, places)) for i in range(width)]
    top = [grid.row(place) for place in range(min(first + _HEADER_ROWS, PREAMBLE_ROWS, len(grid.starts)))]
    return Sheet(columns, grid.numbers[places], top, notes, grid.likely_mark)
