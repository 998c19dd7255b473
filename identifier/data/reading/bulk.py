"""The bulk of a long table, read by Arrow's CSV reader once the two ends of the file have shown its form.

The file is read in blocks of lines. A block with anything unusual in it joins the ends, and takes the general path.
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
from identifier.data.reading.cells import Mark
from identifier.data.reading.grid import grid_of
from identifier.data.reading.long_tables import long_table
from identifier.data.reading.parsing import marks_of, read_column, tidied
from identifier.data.reading.quantities import LARGE
from identifier.data.reading.sheet import STARTS_COMMENT, Sheet, TextColumn, sheet_of
from identifier.data.reading.table import Column, check_extent
from identifier.data.reading.texts import Lines, Texts
from identifier.data.reading.units import DAY
from identifier.errors import InputError

BLOCK = 10_000  # lines
_FEWEST_BLOCKS = 4
_MISSING = ["", "-", "NA", "N/A", "n/a", "null", "NULL", "None", "#N/A"]
_UNIX_EPOCH = date(1970, 1, 1).toordinal() * DAY  # as the origin of a clock
_NANOSECONDS = 10**9


class Bulk(NamedTuple):
    """The `blocks` that Arrow has read, their `rows` in the file, and the `other` lines."""

    blocks: pa.Table
    rows: Integers
    other: Lines
    mark: Mark


def _is_plain(column: TextColumn) -> bool:
    """Whether no cell has a unit or a switch's word, which could change the meaning of the numbers beside it."""
    examples = (shape.example for shape in texts.shapes(column.cells))
    return not any(words.is_switch(cell) or (cells.is_value(cell) and not cells.is_number(cell)) for cell in examples)


def _type_of(text: TextColumn, column: Column) -> Any:
    """How Arrow should read a column. As strings, if it would not read it just as the general path does."""
    if column.fault or np.isnan(column.values).all():
        return pa.string()
    if not column.is_clock:
        return pa.float64() if _is_plain(text) and np.nanmax(np.abs(column.values)) < LARGE else pa.string()
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            return texts.texts_of(text.seen).cast(pa.timestamp("ns", zone)).type
    return pa.string()


def _mark_of(sheet: Sheet) -> Mark | None:
    """The decimal mark, unless the sheet leaves it in doubt."""
    shown = marks_of(sheet).shown or ({"."} if sheet.likely_mark != "," else set())
    return shown.pop() if len(shown) == 1 else None


def _is_simple(sheet: Sheet) -> bool:
    """Whether each column can be read without the others."""
    joined = tidied(sheet)
    is_unchanged = [id(each.cells) for each in joined.columns] == [id(each.cells) for each in sheet.columns]
    return is_unchanged and long_table(joined, marks_of(sheet)) is None


def _read_block(block: Texts, types: dict[str, Any], separator: str, mark: Mark) -> pa.Table | None:
    """The block's cells, if every line is a whole row."""
    offsets, content = texts.parts(block)
    data = pa.py_buffer(content[offsets[0] :])
    try:
        found = csv.read_csv(
            data,
            csv.ReadOptions(column_names=list(types), use_threads=False, block_size=data.size + 1),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=types, null_values=_MISSING, decimal_point=mark, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(found) != len(block) or STARTS_COMMENT[texts.initials(block)].any():
        return None
    typed = [column for column in found.columns if column.type not in (pa.string(), pa.null())]
    may_have_empty_row = all(column.null_count for column in typed)
    return None if may_have_empty_row else found


def read_bulk(lines: Lines) -> Bulk | None:
    """What Arrow can read of the lines; None if they are few, or no simple table."""
    count = len(lines.numbers)
    starts = range(BLOCK, count - BLOCK, BLOCK)
    if len(starts) < _FEWEST_BLOCKS:
        return None
    is_other = np.ones(count, bool)
    is_other[BLOCK : starts[-1]] = False
    try:
        grid = grid_of(lines.where(is_other))
        sheet = sheet_of(grid)
    except InputError:  # the general path gives the reason, having seen all the lines
        return None
    if not len(sheet.rows) or not (mark := _mark_of(sheet)) or mark == grid.separator or not _is_simple(sheet):
        return None
    check_extent(starts[-1] - BLOCK, len(sheet.columns))
    marks = marks_of(sheet)
    kinds = [_type_of(each, read_column(each, sheet.rows, marks)) for each in sheet.columns]
    trailing = [pa.null()] * (int(np.median(grid.lengths)) - len(kinds))
    types = {str(place): kind for place, kind in enumerate(kinds + trailing)}
    blocks = []
    for start in starts[:-1]:
        if (block := _read_block(lines.texts.slice(start, BLOCK), types, grid.separator, mark)) is None:
            is_other[start : start + BLOCK] = True
        else:
            blocks.append(block)
    if not blocks:
        return None
    read = pa.concat_tables(blocks).select(range(len(kinds)))
    return Bulk(read, lines.numbers[~is_other], lines.where(is_other), mark)


def _values(read: pa.ChunkedArray, like: Column) -> Floats:
    if not like.is_clock:
        return read.to_numpy()
    start = (like.origin - _UNIX_EPOCH) * _NANOSECONDS
    return pc.subtract(read.cast(pa.int64()), start).to_numpy() / _NANOSECONDS


def _inserted(values: np.ndarray, places: Integers, others: np.ndarray) -> np.ndarray:
    """NumPy's `insert`, but quick where the places are a few, each many times over."""
    cuts, firsts = np.unique(places, return_index=True)
    pairs = zip(np.split(values, cuts), [*np.split(others, firsts[1:]), others[:0]], strict=True)
    return np.concatenate([piece for pair in pairs for piece in pair])


def _fits(bulk: Bulk, sheet: Sheet) -> bool:
    """Whether the lines that took the general path have the form that the bulk was read in."""
    if len(sheet.columns) != bulk.blocks.num_columns or not len(sheet.rows) or _mark_of(sheet) != bulk.mark:
        return False
    numeric = [text for text, read in zip(sheet.columns, bulk.blocks.columns, strict=True) if read.type == pa.float64()]
    return sheet.rows[0] < bulk.rows[0] and bulk.rows[-1] < sheet.rows[-1] and all(map(_is_plain, numeric))


def with_bulk(sheet: Sheet, bulk: Bulk) -> tuple[list[Column], Integers] | None:
    """The columns and the row numbers of the whole table, given the sheet of the other lines; None if they clash."""
    if not _fits(bulk, sheet):
        return None
    check_extent(len(bulk.rows) + len(sheet.rows), len(sheet.columns))
    places = np.searchsorted(bulk.rows, sheet.rows)
    rows = _inserted(bulk.rows, places, sheet.rows)
    marks = marks_of(sheet)
    columns = []
    for text, read in zip(tidied(sheet).columns, bulk.blocks.columns, strict=False):
        if read.type == pa.string():
            order = _inserted(np.arange(len(read)), places, len(read) + np.arange(len(places)))
            strings = pa.concat_arrays([*pc.ascii_trim_whitespace(read).chunks, text.cells]).take(order)
            columns.append(read_column(replace(text, cells=strings), rows, marks))
            continue
        column = read_column(text, sheet.rows, marks)
        if column.offsets is not None or column.is_clock != pa.types.is_timestamp(read.type):
            return None
        values = _inserted(_values(read, column), places, column.values)
        values[np.isinf(values)] = np.nan
        columns.append(replace(column, values=values))
    return columns, rows
