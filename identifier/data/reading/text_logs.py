"""A text file as a table: delimited rows, perhaps with stamps and event lines, or lines of named values."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from identifier.data.reading import stamps, texts
from identifier.data.reading.bulk import read_bulk, with_bulk
from identifier.data.reading.events import find_events, with_events, without_events
from identifier.data.reading.grid import grid_of
from identifier.data.reading.pairs import pair_lines, pairs_table
from identifier.data.reading.sheet import PREAMBLE_ROWS, Sheet, TextColumn, sheet_of
from identifier.data.reading.table import Column, NoDataError, Table, default_name
from identifier.data.reading.tabulating import table_of, wide_table
from identifier.data.reading.texts import Lines
from identifier.errors import InputError

_LABVIEW_SIGNATURE = b"LabVIEW Measurement"
_STARTS_LABVIEW_SETTING = texts.byte_set("ABCDEFGHIJKLMNOPQRSTUVWXYZ*")


def _labview_sheet(lines: Lines) -> Sheet:
    """Each segment of the data has settings above it, such as `Samples 150 150`, which look like rows of numbers."""
    grid = grid_of(lines)
    is_setting = _STARTS_LABVIEW_SETTING[grid.first_bytes(0)]
    positions = np.flatnonzero(is_setting)[:PREAMBLE_ROWS]
    settings = [grid.row(position) for position in positions]
    for position, row in zip(positions, settings, strict=True):
        if row[0] == "X_Value":  # the first segment's header names the columns
            is_setting[position] = False
            break
    sheet = sheet_of(grid.where(~is_setting))
    return replace(sheet, top=settings)


def _stamped_table(lines: Lines, line_stamps: TextColumn) -> Table:
    """Delimited rows whose stamps have been split off. The stamps become the first column."""
    events = find_events(lines, line_stamps)
    data_lines = stamps.without_label(without_events(lines, events))
    sheet = sheet_of(grid_of(data_lines), fewest_values=1)
    positions = np.searchsorted(lines.numbers, sheet.rows)
    row_stamps = replace(line_stamps, cells=line_stamps.cells.take(positions))
    table = table_of(replace(sheet, columns=[row_stamps, *sheet.columns]))
    return with_events(stamps.with_time_chosen(table), lines, events)


def _bulk_table(lines: Lines) -> Table | None:
    """Delimited rows by the quick path, or None if that does not suit them."""
    bulk = read_bulk(lines)
    if bulk is None:
        return None
    events = find_events(bulk.other_lines)
    sheet = sheet_of(grid_of(without_events(bulk.other_lines, events)))
    whole = with_bulk(sheet, bulk)
    if whole is None:
        return None
    columns, rows = whole
    return with_events(wide_table(sheet, columns, rows), bulk.other_lines, events)


def _delimited_table(lines: Lines) -> Table:
    """Delimited rows by the general path."""
    events = find_events(lines)
    table = table_of(sheet_of(grid_of(without_events(lines, events))))
    return with_events(table, lines, events)


def _unnamed_copy(column: Column, others: list[Column]) -> int | None:
    """The position of the first of the others that has no name and the same values."""
    for position, other in enumerate(others):
        is_unnamed = other.name == default_name(position + 1)
        if is_unnamed and np.array_equal(other.values, column.values, equal_nan=True):
            return position
    return None


def _numbered_as_delimited(table: Table, lines: Lines) -> Table:
    """Lines such as `u: 1 y: 20` are also a table that is split by spaces, and its columns keep their numbers there."""
    try:
        delimited = table_of(sheet_of(grid_of(lines)))
    except InputError:
        return table
    columns = delimited.columns.copy()
    for column in table.columns:
        position = _unnamed_copy(column, columns)
        if position is None:
            return table
        columns[position] = column
    return replace(table, columns=columns)


def _unmarked_pairs_table(lines: Lines, example_lines: list[str]) -> Table:
    """Lines of pairs with no marked stamp. They may still begin with a bare time."""
    if pattern := stamps.bare_stamp(example_lines):
        line_stamps, rests = stamps.split_stamps(lines, pattern)
        table = pairs_table(rests, line_stamps, example_lines)
    else:
        table = pairs_table(lines, None, example_lines)
    return _numbered_as_delimited(table, lines)


def _table(lines: Lines) -> Table:
    """The table in lines that may or may not have stamps, and may hold pairs or delimited values."""
    sample = lines.sample()
    if pattern := stamps.marked_stamp(sample):
        line_stamps, rests = stamps.split_stamps(lines, pattern)
        if example_lines := pair_lines(rests.sample()):
            return pairs_table(rests, line_stamps, example_lines)
        return _stamped_table(rests, line_stamps)
    if example_lines := pair_lines(sample):
        return _unmarked_pairs_table(lines, example_lines)
    return _bulk_table(lines) or _delimited_table(lines)


def text_table(content: bytes) -> Table:
    """The table in UTF-8 text whose lines end in newlines."""
    lines = texts.lines_of(content)
    is_labview = content.startswith(_LABVIEW_SIGNATURE)
    table = table_of(_labview_sheet(lines)) if is_labview else _table(lines)
    pa.default_memory_pool().release_unused()  # Arrow would otherwise keep the memory of all the cells
    if not table.columns:  # lines of pairs, none of whose names has several values
        raise NoDataError("record", "has no two columns of numbers; check that it has one row for each sample")
    return table
