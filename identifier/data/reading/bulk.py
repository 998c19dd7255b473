"""The quick path: the bulk of a large table, read by Arrow's CSV reader once the file's two ends have shown its form.

The file is read in blocks of lines. A block with anything unusual in it joins the ends, and takes the general path
through `grid`, `sheet` and `parsing`. Both paths must give the same table.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from identifier.arrays import Floats, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import DecimalMark
from identifier.data.reading.grid import Grid, grid_of
from identifier.data.reading.long_tables import long_table
from identifier.data.reading.parsing import joined_and_named, read_column
from identifier.data.reading.quantities import LARGE
from identifier.data.reading.sheet import STARTS_COMMENT, Sheet, TextColumn, sheet_of
from identifier.data.reading.table import Column, check_extent
from identifier.data.reading.texts import Lines, Texts
from identifier.data.reading.units import DAY
from identifier.errors import InputError

BLOCK_LINES = 10_000  # longer blocks need fewer calls of Arrow, but send more lines down the general path for each flaw
_FEWEST_BLOCKS = 3  # between the two ends; with fewer, reading the ends twice leaves little to gain
_MISSING = ["-", "NA", "N/A", "n/a", "null", "NULL", "None", "#N/A"]  # the commonest that `words` takes as missing
_UNIX_EPOCH = date(1970, 1, 1).toordinal() * DAY  # as the origin of a clock
_NANOSECONDS_PER_SECOND = 10**9


class Bulk(NamedTuple):
    """A file split into what Arrow has read, and what is left for the general path."""

    table: pa.Table
    rows: Integers  # the number in the file of each of the table's rows
    other_lines: Lines
    mark: DecimalMark  # with which the table was read


def _has_unit_or_switch(cell: str) -> bool:
    return words.is_switch(cell) or (cells.is_value(cell) and not cells.is_number(cell))


def _is_plain(column: TextColumn) -> bool:
    """Whether no cell has a unit or a switch's word, which could change the meaning of the numbers beside it."""
    return not any(_has_unit_or_switch(group.example) for group in texts.cell_groups(column.cells))


def _arrow_type(text: TextColumn, column: Column) -> Any:
    """How Arrow should read a column. As strings, if it would not read it just as the general path does."""
    if column.fault or np.isnan(column.values).all():
        return pa.string()
    if not column.is_clock:
        floats_suffice = np.nanmax(np.abs(column.values)) < LARGE
        return pa.float64() if floats_suffice and _is_plain(text) else pa.string()
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            return texts.texts_of(text.examples).cast(pa.timestamp("ns", zone)).type
    return pa.string()


def _arrow_types(grid: Grid, sheet: Sheet) -> dict[str, Any]:
    """A type for each cell of a line, under a name that is just its position. Trailing separators add empty cells."""
    marks = sheet.decimal_marks()
    types = [_arrow_type(text, read_column(text, sheet.rows, marks)) for text in sheet.columns]
    trailing_cells = int(np.median(grid.lengths)) - len(types)
    types += [pa.null()] * trailing_cells
    return {str(position): each for position, each in enumerate(types)}


def _certain_mark(sheet: Sheet) -> DecimalMark | None:
    """The decimal mark, unless the sheet leaves it in doubt."""
    shown = sheet.decimal_marks().shown
    if not shown:
        return None if sheet.likely_mark == "," else "."
    return shown.pop() if len(shown) == 1 else None


def _has_independent_columns(sheet: Sheet) -> bool:
    """Whether each column can be read without the others: no cells are joined, and it is no long table."""
    joined = joined_and_named(sheet)
    if len(joined.columns) != len(sheet.columns):
        return False
    pairs = zip(sheet.columns, joined.columns, strict=True)
    if any(before.cells is not after.cells for before, after in pairs):
        return False
    return long_table(joined, sheet.decimal_marks()) is None


def _has_empty_string(column: pa.ChunkedArray) -> bool:
    return column.type == pa.string() and pc.any(pc.equal(column, "")).as_py()


def _read_block(block: Texts, types: dict[str, Any], separator: str, mark: DecimalMark) -> pa.Table | None:
    """The block's cells, if every line is a whole row."""
    data = pa.py_buffer(texts.buffers(block).own_content)
    # Between spaces, an empty cell is a lost one, and the cells after it may have moved to the wrong columns.
    allows_empty_cells = separator != " "
    missing = ["", *_MISSING] if allows_empty_cells else _MISSING
    try:
        table = csv.read_csv(
            data,
            csv.ReadOptions(column_names=list(types), use_threads=False, block_size=data.size + 1),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=types, null_values=missing, decimal_point=mark, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != len(block) or STARTS_COMMENT[texts.first_bytes(block)].any():
        return None
    if not allows_empty_cells and any(map(_has_empty_string, table.columns)):
        return None
    value_columns = [column for column in table.columns if column.type not in (pa.string(), pa.null())]
    may_have_empty_row = all(column.null_count for column in value_columns)
    return None if may_have_empty_row else table


def read_bulk(lines: Lines) -> Bulk | None:
    """What Arrow can read of the lines; None if they are few, or no simple table."""
    count = len(lines.numbers)
    # One block is left at the start, and between one and two at the end.
    block_starts = range(BLOCK_LINES, count - 2 * BLOCK_LINES, BLOCK_LINES)
    if len(block_starts) < _FEWEST_BLOCKS:
        return None
    bulk_lines = len(block_starts) * BLOCK_LINES
    is_other = np.ones(count, bool)
    is_other[BLOCK_LINES : BLOCK_LINES + bulk_lines] = False
    try:
        grid = grid_of(lines.where(is_other))
        sheet = sheet_of(grid)
    except InputError:  # the general path gives the reason, having seen all the lines
        return None
    if not len(sheet.rows):
        return None
    mark = _certain_mark(sheet)
    if mark is None or mark == grid.separator or not _has_independent_columns(sheet):
        return None
    check_extent(bulk_lines, len(sheet.columns))

    types = _arrow_types(grid, sheet)
    blocks = []
    for start in block_starts:
        block = _read_block(lines.texts.slice(start, BLOCK_LINES), types, grid.separator, mark)
        if block is None:
            is_other[start : start + BLOCK_LINES] = True
        else:
            blocks.append(block)
    if not blocks:
        return None
    table = pa.concat_tables(blocks).select(range(len(sheet.columns)))
    return Bulk(table, rows=lines.numbers[~is_other], other_lines=lines.where(is_other), mark=mark)


def _values(bulk_column: pa.ChunkedArray, like: Column) -> Floats:
    """A column of the bulk, on the scale of the same column in the other lines."""
    if not like.is_clock:
        return bulk_column.to_numpy()
    origin = (like.origin - _UNIX_EPOCH) * _NANOSECONDS_PER_SECOND
    nanoseconds = pc.subtract(bulk_column.cast(pa.int64()), origin)
    return nanoseconds.to_numpy() / _NANOSECONDS_PER_SECOND


def _inserted(values: np.ndarray, positions: Integers, others: np.ndarray) -> np.ndarray:
    """As `np.insert` with rising positions, but quick where the positions are a few, each many times over."""
    cuts, run_starts = np.unique(positions, return_index=True)
    first_piece, *later_pieces = np.split(values, cuts)
    runs = np.split(others, run_starts[1:])
    pieces = [first_piece]
    for run, piece in zip(runs, later_pieces, strict=True):
        pieces += [run, piece]
    return np.concatenate(pieces)


def _has_same_form(bulk: Bulk, sheet: Sheet) -> bool:
    """Whether the lines that took the general path have the form that the bulk was read in, and enclose it."""
    if len(sheet.columns) != bulk.table.num_columns or not len(sheet.rows):
        return False
    if _certain_mark(sheet) != bulk.mark:
        return False
    encloses_bulk = sheet.rows[0] < bulk.rows[0] and bulk.rows[-1] < sheet.rows[-1]
    pairs = zip(sheet.columns, bulk.table.columns, strict=True)
    read_as_floats = [text for text, bulk_column in pairs if bulk_column.type == pa.float64()]
    return encloses_bulk and all(map(_is_plain, read_as_floats))


def _all_cells(bulk_column: pa.ChunkedArray, positions: Integers, other_cells: Texts) -> Texts:
    """A column of the bulk that was left as strings, with the other lines' cells inserted at some positions."""
    end_to_end = pa.concat_arrays([*pc.ascii_trim_whitespace(bulk_column).chunks, other_cells])
    from_bulk = np.arange(len(bulk_column))
    from_others = len(bulk_column) + np.arange(len(positions))
    return end_to_end.take(_inserted(from_bulk, positions, from_others))


def with_bulk(sheet: Sheet, bulk: Bulk) -> tuple[list[Column], Integers] | None:
    """The columns and the row numbers of the whole table, given the sheet of the other lines; None if they clash."""
    if not _has_same_form(bulk, sheet):
        return None
    check_extent(len(bulk.rows) + len(sheet.rows), len(sheet.columns))
    positions = np.searchsorted(bulk.rows, sheet.rows)
    rows = _inserted(bulk.rows, positions, sheet.rows)
    marks = sheet.decimal_marks()
    columns = []
    for text, bulk_column in zip(joined_and_named(sheet).columns, bulk.table.columns, strict=False):
        if bulk_column.type == pa.string():
            whole_text = replace(text, cells=_all_cells(bulk_column, positions, text.cells))
            columns.append(read_column(whole_text, rows, marks))
            continue
        column = read_column(text, sheet.rows, marks)
        if column.offsets is not None or column.is_clock != pa.types.is_timestamp(bulk_column.type):
            return None
        values = _inserted(_values(bulk_column, column), positions, column.values)
        values[np.isinf(values)] = np.nan
        columns.append(replace(column, values=values))
    return columns, rows
