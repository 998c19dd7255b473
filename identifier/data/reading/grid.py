"""Lines cut into cells. Rows may differ in length, as a preamble's and a table's do."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from identifier.arrays import Flags, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import DecimalMark
from identifier.data.reading.table import check_raw_extent
from identifier.data.reading.texts import Bytes, Lines, Texts

Row = list[str]
_SEPARATORS = ("\t", ";", ",", "|", " ")  # of two that score the same, the earlier is taken
_LIKELY_MARKS: dict[str, DecimalMark] = {";": ",", ",": "."}  # by the separator
_PADDING = ' \t\r\n"'
_SPACE_WEIGHT = 0.7  # of a row's score; spaces occur inside cells too, so another separator wins a tie
_ROWS_AT_ONCE = 100_000  # that are held as Python's strings, which take ten times the memory of Arrow's


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of many rows, end to end. Row i is `lengths[i]` of the `cells`, from `starts[i]` on."""

    cells: Texts
    starts: Integers  # (rows,)
    lengths: Integers  # (rows,)
    numbers: Integers  # (rows,), each row's number in the file
    separator: str = ""  # none in a worksheet

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def keeps_empty_cells(self) -> bool:
        """Whether an empty cell keeps its place in the row, so that the later cells stay in their columns."""
        return self.separator != " "

    @property
    def likely_mark(self) -> DecimalMark | None:
        """The decimal mark that usually goes with the separator."""
        return _LIKELY_MARKS.get(self.separator) if self.separator else "."

    @cached_property
    def _first_bytes(self) -> Bytes:
        return texts.first_bytes(self.cells)

    @cached_property
    def filled_lengths(self) -> Integers:
        """Each row's length without its trailing empty cells."""
        if self._first_bytes.all():
            return self.lengths
        cell_ends = np.arange(1, len(self.cells) + 1, dtype=np.int32)
        last_filled_ends = np.maximum.accumulate(np.where(self._first_bytes > 0, cell_ends, 0))
        last_cells = self.starts + self.lengths - 1
        return np.maximum(last_filled_ends[last_cells] - self.starts, 0)

    def row(self, position: SupportsInt) -> Row:
        """The cells of one row."""
        start = int(self.starts[int(position)])
        length = int(self.lengths[int(position)])
        return self.cells.slice(start, length).to_pylist()

    def first_bytes(self, column: int) -> Bytes:
        """The first byte of each row's cell in a column, or 0 if it has none."""
        found = self._first_bytes.take(self.starts + column, mode="clip")
        found[self.lengths <= column] = 0
        return found

    def column(self, column: int, positions: Integers) -> Texts:
        """A column's cells in some rows. A row that ends before that column gives an empty cell."""
        cell_positions = self.starts[positions] + column
        is_short = self.lengths[positions] <= column
        if not is_short.any():
            return self.cells.take(cell_positions)
        return self.cells.take(pa.array(cell_positions, mask=is_short)).fill_null("")

    def where(self, mask: Flags) -> "Grid":
        """The rows that a mask marks."""
        if mask.all():
            return self
        return replace(self, starts=self.starts[mask], lengths=self.lengths[mask], numbers=self.numbers[mask])


def filled_length(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    length = len(row)
    while length and not row[length - 1]:
        length -= 1
    return length


def _split(line: str, separator: str) -> Row:
    """The cells of a line. Lines are split one at a time, so that a stray quote cannot swallow the rest of the file."""
    if '"' not in line:
        return line.split() if separator == " " else line.rstrip("\r\n").split(separator)
    text = " ".join(line.split()) if separator == " " else line.rstrip("\r\n")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _has_other_separator(cell: str) -> bool:
    return "\t" in cell.strip() or ";" in cell or cell.endswith(",")


def _is_between_decimal_commas(cell: str) -> bool:
    """Whether a cell is like the `5 20` that is left when `1,5 20,3` is split at its commas."""
    return " " in cell.strip() and cell.replace(" ", "").replace("-", "").isdigit()


def _score(lines: list[str], separator: str, fewest_values: int) -> float:
    """About how many of the lines a separator turns into rows of values, all of one length.

    A row counts as the square root of the share of its cells that are values, so that a column of words costs little.
    """
    score_by_length: defaultdict[int, float] = defaultdict(float)
    weight = _SPACE_WEIGHT if separator == " " else 1
    for line in lines:
        row = _split(line, separator)
        values = cells.count(cells.is_value_or_switch, row)
        if values < fewest_values or len(row) < 2 or any(map(_has_other_separator, row)):
            continue
        present = max(len(words.without_missing(row)), values)
        score_by_length[len(row)] += (values / present) ** 0.5 * weight
        if separator == "," and any(map(_is_between_decimal_commas, row)):
            score_by_length[len(row)] -= _SPACE_WEIGHT
    return max(score_by_length.values(), default=0)


def _best_separator(lines: list[str]) -> str:
    scores = {separator: _score(lines, separator, fewest_values=2) for separator in _SEPARATORS}
    if not any(scores.values()):  # behind a time stamp, a name and one value are a row
        scores = {separator: _score(lines, separator, fewest_values=1) for separator in _SEPARATORS}
    return max(scores, key=lambda separator: scores[separator])


def _count_separators(lines: Lines, separator: str) -> int:
    """A run of white space counts once."""
    content = texts.buffers(lines.texts).content
    if separator != " ":
        return texts.count_of(content, separator)
    is_space = content <= ord(" ")
    starts_run = is_space[1:] > is_space[:-1]
    return int(np.count_nonzero(starts_run))


def grid_of_rows(rows: Iterable[Row], numbers: Iterable[int]) -> Grid:
    """A grid of rows that are already cut into cells. `numbers` is read only after the last of the rows."""
    chunks = []
    waiting: list[str] = []
    row_lengths = []
    for row in rows:
        waiting += row
        row_lengths.append(len(row))
        if len(row_lengths) % _ROWS_AT_ONCE == 0:
            chunks.append(texts.texts_of(waiting))
            waiting = []
    chunks.append(texts.texts_of(waiting))
    all_cells = pc.ascii_trim_whitespace(pa.concat_arrays(chunks))
    lengths = np.array(row_lengths, dtype=np.int32)
    starts = np.cumsum(lengths) - lengths
    return Grid(all_cells, starts, lengths, np.fromiter(numbers, int))


def _with_quotes_respected(grid: Grid, lines: Lines, positions: Integers) -> Grid:
    """The grid with some lines cut again by the rules of CSV, since they have a separator between quotes."""
    rows = (_split(line.as_py(), grid.separator) for line in lines.texts.take(positions))
    corrected = grid_of_rows(rows, positions)
    starts = grid.starts.copy()
    starts[positions] = corrected.starts + len(grid.cells)
    lengths = grid.lengths.copy()
    lengths[positions] = corrected.lengths
    return replace(grid, cells=pa.concat_arrays([grid.cells, corrected.cells]), starts=starts, lengths=lengths)


def _cut(lines: Lines, separator: str) -> Grid:
    """Cut all the lines at every separator, which is quick, and then correct those that were cut between quotes."""
    if separator == " ":
        rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines.texts))
    else:
        rows = pc.split_pattern(lines.texts, separator)
    offsets = rows.offsets.to_numpy()
    grid = Grid(
        cells=pc.ascii_trim(rows.values, _PADDING),
        starts=offsets[:-1],
        lengths=np.diff(offsets),
        numbers=lines.numbers,
        separator=separator,
    )
    quotes_in_cell = np.bincount(texts.occurrences(rows.values, '"'))
    unbalanced_cells = np.flatnonzero(quotes_in_cell % 2)
    if not len(unbalanced_cells):
        return grid
    unbalanced_rows = np.unique(np.searchsorted(offsets, unbalanced_cells, side="right") - 1)
    return _with_quotes_respected(grid, lines, unbalanced_rows)


def grid_of(lines: Lines) -> Grid:
    """Lines cut at the separator that suits them best, without the empty rows."""
    separator = _best_separator(lines.sample())
    check_raw_extent(lines=len(lines.texts), cells=_count_separators(lines, separator))
    grid = _cut(lines, separator)
    return grid.where(grid.filled_lengths > 0)
