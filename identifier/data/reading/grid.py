"""Lines cut into cells. Rows may differ in length, as a preamble's and a table's do."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import Mark
from identifier.data.reading.table import check_raw_extent
from identifier.data.reading.texts import Lines, Texts

Row = list[str]
_SEPARATORS = ("\t", ";", ",", "|", " ")
_LIKELY_MARKS: dict[str, Mark] = {";": ",", ",": "."}
_PADDING = ' \t\r\n"'
_SPACE_MERIT = 0.7  # spaces occur inside cells too, so another separator wins a tie
_ROWS_AT_ONCE = 100_000  # Python's strings take ten times the memory of Arrow's


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i is `lengths[i]` of the `cells`, from `starts[i]` on. It is row `numbers[i]` of the file."""

    cells: Texts
    starts: Integers
    lengths: Integers
    numbers: Integers
    separator: str = ""  # none in a worksheet

    @property
    def is_aligned(self) -> bool:
        """Whether an empty cell keeps its place in the row."""
        return self.separator != " "

    @property
    def likely_mark(self) -> Mark | None:
        """The decimal mark that usually goes with the separator."""
        return _LIKELY_MARKS.get(self.separator) if self.separator else "."

    @cached_property
    def _initials(self) -> np.ndarray:
        return texts.initials(self.cells)

    @cached_property
    def filled(self) -> Integers:
        """Each row's length without its trailing empty cells."""
        if self._initials.all():
            return self.lengths
        ends = np.arange(1, len(self.cells) + 1, dtype=np.int32)
        last_ends = np.maximum.accumulate(np.where(self._initials > 0, ends, 0))
        return np.maximum(last_ends[self.starts + self.lengths - 1] - self.starts, 0)

    def row(self, place: SupportsInt) -> Row:
        """The cells of one row."""
        return self.cells.slice(int(self.starts[int(place)]), int(self.lengths[int(place)])).to_pylist()

    def initials(self, column: int) -> np.ndarray:
        """The first byte of each row's cell in a column, or 0 if it has none."""
        found = self._initials.take(self.starts + column, mode="clip")
        found[self.lengths <= column] = 0
        return found

    def column(self, column: int, places: Integers) -> Texts:
        """A column's cells in some rows."""
        is_short = self.lengths[places] <= column
        if not is_short.any():
            return self.cells.take(self.starts[places] + column)
        return self.cells.take(pa.array(self.starts[places] + column, mask=is_short)).fill_null("")

    def where(self, mask: np.ndarray) -> "Grid":
        """The rows that a mask marks."""
        if mask.all():
            return self
        return Grid(self.cells, self.starts[mask], self.lengths[mask], self.numbers[mask], self.separator)


def split(line: str, separator: str) -> Row:
    """One line at a time, so that a stray quote cannot swallow the rest of the file."""
    if '"' not in line:
        return line.split() if separator == " " else line.rstrip("\r\n").split(separator)
    try:
        text = " ".join(line.split()) if separator == " " else line.rstrip("\r\n")
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _merit(lines: list[str], separator: str, fewest: int) -> float:
    """How much of the text a separator turns into rows of values, all of one length."""
    shares: defaultdict[int, float] = defaultdict(float)
    for line in lines:
        row = split(line, separator)
        values = sum(map(cells.is_reading, row))
        is_broken = any("\t" in cell.strip() or ";" in cell or cell.endswith(",") for cell in row)
        if values < fewest or len(row) < 2 or is_broken:
            continue
        present = max(sum(not words.is_missing(cell) for cell in row), values)
        shares[len(row)] += (values / present) ** 0.5 * (_SPACE_MERIT if separator == " " else 1)
        if separator == "," and any(map(_is_two_halves, row)):
            shares[len(row)] -= _SPACE_MERIT
    return max(shares.values(), default=0)


def _is_two_halves(cell: str) -> bool:
    """Whether a cell is what lies between the decimal commas of `1,5 20,3`."""
    return " " in cell.strip() and cell.replace(" ", "").replace("-", "").isdigit()


def grid_of_rows(rows: Iterable[Row], numbers: Iterable[int]) -> Grid:
    """A grid of rows that are already cut into cells."""
    chunks = []
    waiting: Row = []
    lengths = []
    for row in rows:
        waiting += row
        lengths.append(len(row))
        if len(lengths) % _ROWS_AT_ONCE == 0:
            chunks.append(texts.texts_of(waiting))
            waiting = []
    flat = pc.ascii_trim_whitespace(pa.concat_arrays([*chunks, texts.texts_of(waiting)]))
    sizes = np.array(lengths, dtype=np.int32)
    return Grid(flat, np.cumsum(sizes) - sizes, sizes, np.fromiter(numbers, int))


def _mended(grid: Grid, lines: Lines, places: Integers) -> Grid:
    """The grid with some lines cut again by the rules of CSV, since they have a separator between quotes."""
    rows = (split(line.as_py(), grid.separator) for line in lines.texts.take(places))
    again = grid_of_rows(rows, places)
    starts = grid.starts.copy()
    starts[places] = again.starts + len(grid.cells)
    lengths = grid.lengths.copy()
    lengths[places] = again.lengths
    return Grid(pa.concat_arrays([grid.cells, again.cells]), starts, lengths, grid.numbers, grid.separator)


def _cut(lines: Lines, separator: str) -> Grid:
    if separator == " ":
        rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines.texts))
    else:
        rows = pc.split_pattern(lines.texts, separator)
    offsets = rows.offsets.to_numpy()
    grid = Grid(pc.ascii_trim(rows.values, _PADDING), offsets[:-1], np.diff(offsets), lines.numbers, separator)
    cut_in_quotes = np.flatnonzero(np.bincount(texts.holders(rows.values, '"')) % 2)
    if not len(cut_in_quotes):
        return grid
    return _mended(grid, lines, np.unique(np.searchsorted(offsets, cut_in_quotes, side="right") - 1))


def grid_of(lines: Lines) -> Grid:
    """Lines cut at the separator that suits them best, without the empty rows."""
    some = lines.sample()
    merits = {each: _merit(some, each, fewest=2) for each in _SEPARATORS}
    if not any(merits.values()):  # behind a time stamp, a name and one value are a row
        merits = {each: _merit(some, each, fewest=1) for each in _SEPARATORS}
    separator = max(merits, key=merits.__getitem__)
    content = texts.parts(lines.texts)[1]
    if separator == " ":
        is_space = content <= ord(" ")
        separators = int(np.count_nonzero(is_space[1:] > is_space[:-1]))
    else:
        separators = texts.count_of(content, separator)
    check_raw_extent(len(lines.texts), separators)
    grid = _cut(lines, separator)
    return grid.where(grid.filled > 0)
