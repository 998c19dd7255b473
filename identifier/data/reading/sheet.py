"""Finding the data among a grid's rows, apart from titles, headers, comments and messages."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from identifier.arrays import Flags, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import DecimalMark, DecimalMarks
from identifier.data.reading.grid import Grid, Row, filled_length
from identifier.data.reading.header import header_of
from identifier.data.reading.table import NoDataError, check_extent, sample_positions
from identifier.data.reading.texts import Texts
from identifier.errors import InputError, excerpt

_COMMENT_MARKS = ("#", "%", "//")
STARTS_COMMENT = texts.byte_set("#%/")
_IS_DIGIT = texts.byte_set("0123456789")
_IS_SIGN_OR_POINT = texts.byte_set("-+.")  # which may begin a number, or a mark of a missing one such as `--`
_HEADER_ROWS = 30  # above the data, in which the names are looked for
PREAMBLE_ROWS = 200  # from the top of the file, in which the sample time is looked for
_SPARSE_SHARE = 0.1  # a column filled in a smaller share of the rows does not tell data from headings
_COMMON_WIDTH_SHARE = 0.25  # a width that is this frequent, relative to the commonest, is not just that of flawed rows


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A column's cells, before they are read as values. The name is empty if the file gives none."""

    name: str
    unit: str
    cells: Texts

    @cached_property
    def examples(self) -> list[str]:
        """Some cells from all along the column, without the missing ones."""
        return words.without_missing(texts.sample(self.cells))

    @cached_property
    def marks_shown(self) -> frozenset[DecimalMark]:
        """The decimal marks that some of the examples can only be read with."""
        return frozenset(cells.marks_shown(self.examples))

    def cell(self, position: int) -> str:
        """The text of one cell."""
        return self.cells[int(position)].as_py()

    def quote(self, position: int, rows: Integers) -> str:
        """One cell for a message, as in `row 7 has 'Bad'`. `rows` are the cells' rows in the file."""
        return f"row {rows[position]} has {excerpt(self.cell(position))}"


@dataclass(frozen=True, eq=False)
class Sheet:
    """The data of a file, still as text."""

    columns: list[TextColumn]
    rows: Integers  # each data row's number in the file
    top: list[Row]  # the file's first rows, data or not
    notes: list[str]
    likely_mark: DecimalMark | None = None

    def decimal_marks(self) -> DecimalMarks:
        """What all the columns together tell of the decimal mark."""
        shown = {mark for column in self.columns for mark in column.marks_shown}
        return DecimalMarks(shown, self.likely_mark)


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not cells.is_value_or_switch(cell)


@dataclass(frozen=True)
class _RowForm:
    """What a row of data looks like."""

    width: int  # in cells
    value_columns: list[int]  # the positions of the columns that hold values
    fewest_values: int
    has_words: bool  # whether there are also columns of words, as in a long table

    def _present(self, row: Row) -> list[str]:
        """A row's cells in the columns of values, without the missing ones."""
        return words.without_missing(row[column] for column in self.value_columns if column < len(row))

    def is_data(self, row: Row) -> bool:
        """Whether a row has enough values, and nothing else where values belong."""
        present = self._present(row)
        if len(present) < self.fewest_values:
            return False
        return all(map(cells.is_value_or_switch, present)) and any(map(cells.is_value, present))

    def is_flawed_data(self, row: Row, is_below_header: bool) -> bool:
        """Whether a row above the first whole one is data with a cell missing or mistyped, rather than a heading."""
        present = self._present(row) if len(row) >= self.width else []
        values = cells.count(cells.is_value, present)
        if present and values == len(present):
            return True
        if not is_below_header:
            return False
        has_one_mistyped_cell = values >= max(2, len(present) - 1)
        is_full_entry = self.has_words and filled_length(row) == self.width
        return has_one_mistyped_cell or (is_full_entry and any(map(cells.is_datetime, present)))

    def is_text(self, row: Row) -> bool:
        """Whether a row among the data is a line of words, such as a repeated header or a stamped message."""
        present = self._present(row)
        if len(row) >= self.width:
            return bool(present) and not any(map(cells.is_value_or_switch, present))
        values = cells.count(cells.is_value, present)
        is_stamped_message = values == 1 and any(map(_is_word, present))
        return values == 0 or is_stamped_message


def _has_values(row: Row, fewest_values: int) -> bool:
    return cells.count(cells.is_value_or_switch, row) >= fewest_values and any(map(cells.is_value, row))


def _usual_width(rows: list[Row]) -> int:
    """The greatest of the common widths, since the last columns may often be empty."""
    counts = Counter(map(filled_length, rows))
    least_count = _COMMON_WIDTH_SHARE * max(counts.values())
    return max(width for width, count in counts.items() if count >= least_count)


def _most_present(test: Callable[[str], bool], column: Sequence[str]) -> bool:
    return cells.most(test, words.without_missing(column))


def _row_form(grid: Grid, fewest_values: int) -> _RowForm:
    """The form of the data, judged by a sample of the rows that have values."""
    sampled = (grid.row(position) for position in sample_positions(len(grid)))
    rows = [row for row in sampled if _has_values(row, fewest_values)]
    if not rows:
        message = "has no rows with two or more numbers; it needs a column each for the input and the output"
        raise NoDataError("record", message)
    width = _usual_width(rows)
    check_extent(rows=0, columns=width)
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    filled_counts = [cells.count(bool, column) for column in columns]
    dense = [i for i in range(width) if filled_counts[i] > _SPARSE_SHARE * len(rows)]
    value_columns = [i for i in dense if _most_present(cells.is_value, columns[i])]
    if len(value_columns) < fewest_values:  # so sparse columns and switches must count too
        value_columns = [i for i in range(width) if _most_present(cells.is_value_or_switch, columns[i])]
    has_words = any(i not in value_columns for i in dense)
    return _RowForm(width, value_columns, fewest_values, has_words)


def _first_row(grid: Grid, form: _RowForm) -> int:
    """The position of the first row of data, be it a flawed one."""
    shortest = form.fewest_values if grid.keeps_empty_cells else form.width
    long_enough = np.flatnonzero(grid.lengths >= shortest)
    first = next((int(position) for position in long_enough if form.is_data(grid.row(position))), None)
    if first is None:
        raise NoDataError("record", "has no two columns of numbers; check that it has one row for each sample")
    while first > 0 and form.is_flawed_data(grid.row(first - 1), is_below_header=first > 1):
        first -= 1
    return first


def _last_row(grid: Grid, form: _RowForm, first: int) -> int:
    """The position of the last row of data.

    One short row at the end was cut off as it was written. Several short ones belong to the longer columns.
    """
    for position in range(len(grid) - 1, first, -1):
        row = grid.row(position)
        is_like_previous = grid.keeps_empty_cells and len(row) == grid.lengths[position - 1]
        if (len(row) >= form.width or is_like_previous) and form.is_data(row):
            return position
    return first


def _full_width(grid: Grid, form: _RowForm, first: int, last: int) -> int:
    """The width with the named columns that are mostly empty, as one that holds only the sample time is."""
    if first == 0 or not grid.keeps_empty_cells:
        return form.width
    filled_lengths = grid.filled_lengths[first : last + 1]
    if filled_lengths.max() <= form.width:
        return form.width
    names_and_units = slice(max(first - 2, 0), first)
    named_width = grid.filled_lengths[names_and_units].max()
    lengths = grid.lengths[first : last + 1]
    is_regular = lengths == np.median(lengths)  # in other rows, a stray separator may have moved the cells along
    is_regular[0] = True  # a single value stands in the first row, which may then be the only long one
    is_counted = is_regular & (filled_lengths <= named_width)
    return int(filled_lengths[is_counted].max(initial=form.width))


def _is_plainly_data(grid: Grid, form: _RowForm, width: int) -> Flags:
    """The rows that the first bytes of their cells show to be data, so that they need no closer look."""
    begin_with_digit = np.zeros(len(grid), np.int16)  # for each row, the number of such cells
    begin_with_sign = np.zeros(len(grid), np.int16)
    for column in form.value_columns:
        first_bytes = grid.first_bytes(column)
        begin_with_digit += _IS_DIGIT.take(first_bytes)
        begin_with_sign += _IS_SIGN_OR_POINT.take(first_bytes)
    has_numbers = (begin_with_digit > 0) | (begin_with_sign == len(form.value_columns))
    is_whole = (grid.lengths >= form.width) & has_numbers
    if grid.keeps_empty_cells:
        is_whole |= begin_with_digit + begin_with_sign >= 2
    may_be_comment = STARTS_COMMENT[grid.first_bytes(0)]
    return is_whole & (grid.filled_lengths <= width) & ~may_be_comment


def _is_comment(row: Row) -> bool:
    """A spreadsheet's error, such as `#N/A`, is no comment."""
    first_cell = row[0]
    if not first_cell.startswith(_COMMENT_MARKS):
        return False
    return " " in first_cell or not words.is_missing(first_cell)


def _check_width(grid: Grid, row: Row, number: int, width: int) -> None:
    """Refuse a row whose values cannot be matched to the columns."""
    filled = filled_length(row)
    has_extra_number = filled > width and cells.is_number(row[filled - 1])
    has_lost_cell = len(row) < width and not grid.keeps_empty_cells
    if has_extra_number or has_lost_cell:
        found = f"row {number} has {filled} values where the others have {width}"
        raise InputError("record", f"{found}; correct or delete that row")


def _data_rows(grid: Grid, form: _RowForm, *, width: int, first: int, last: int) -> tuple[Integers, list[str]]:
    """The positions of the data rows, and notes on the lines that were left out."""
    is_kept = np.zeros(len(grid), bool)
    is_kept[first : last + 1] = True
    text_rows = []
    for position in np.flatnonzero(is_kept & ~_is_plainly_data(grid, form, width)):
        row = grid.row(position)
        if _is_comment(row):
            is_kept[position] = False
        elif form.is_text(row):
            is_kept[position] = False
            text_rows.append(grid.numbers[position])
        else:
            _check_width(grid, row, grid.numbers[position], width)
    notes = []
    if text_rows:
        notes.append(f"{len(text_rows)} line(s) of text among the data were left out, first row {text_rows[0]}.")
    trailing_rows = grid.numbers[last + 1 :]
    if len(trailing_rows):
        count = len(trailing_rows)
        notes.append(f"{count} line(s) after the last whole row were left out, from row {trailing_rows[0]}.")
    return np.flatnonzero(is_kept), notes


def sheet_of(grid: Grid, fewest_values: int = 2) -> Sheet:
    """The data in a grid: the rows that have at least so many values, and all that lies between them."""
    form = _row_form(grid, fewest_values)
    first = _first_row(grid, form)
    last = _last_row(grid, form, first)
    width = _full_width(grid, form, first, last)
    positions, notes = _data_rows(grid, form, width=width, first=first, last=last)
    check_extent(len(positions), width)

    header_start = max(first - _HEADER_ROWS, 0)
    header = header_of([grid.row(position) for position in range(header_start, first)], width)
    columns = [TextColumn(header.names[i], header.units[i], grid.column(i, positions)) for i in range(width)]

    top_end = min(first + _HEADER_ROWS, PREAMBLE_ROWS, len(grid))  # settings may also stand beside the first data
    top = [grid.row(position) for position in range(top_end)]
    return Sheet(columns, grid.numbers[positions], top, notes, grid.likely_mark)
