"""A text file as a table: delimited rows, perhaps with stamps and event lines, or lines of named values."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from identifier.data.reading import stamps, texts
from identifier.data.reading.bulk import read_bulk, with_bulk
from identifier.data.reading.events import find_events, with_events, without_events
from identifier.data.reading.grid import Grid, grid_of
from identifier.data.reading.pairs import pair_lines, pairs_table
from identifier.data.reading.sheet import PREAMBLE_ROWS, Sheet, TextColumn, sheet_of
from identifier.data.reading.table import Table, unnamed
from identifier.data.reading.tabulating import table_of, wide_table
from identifier.data.reading.texts import Lines
from identifier.errors import InputError

_LABVIEW = b"LabVIEW Measurement"
_STARTS_SETTING = texts.byte_set("ABCDEFGHIJKLMNOPQRSTUVWXYZ*")


def _labview_sheet(grid: Grid) -> Sheet:
    """Each segment of the data has settings above it, such as `Samples 150 150`, which look like rows of numbers."""
    is_setting = _STARTS_SETTING[grid.initials(0)]
    settings = {int(place): grid.row(place) for place in np.flatnonzero(is_setting)[:PREAMBLE_ROWS]}
    headers = [place for place, row in settings.items() if row[0] == "X_Value"]
    is_setting[headers[:1]] = False
    return replace(sheet_of(grid.where(~is_setting)), top=list(settings.values()))


def _stamped_table(lines: Lines, times: TextColumn) -> Table:
    events = find_events(lines, times)
    sheet = sheet_of(grid_of(stamps.without_label(without_events(lines, events))), fewest=1)
    own_times = replace(times, cells=times.cells.take(np.searchsorted(lines.numbers, sheet.rows)))
    table = stamps.with_time_chosen(table_of(replace(sheet, columns=[own_times, *sheet.columns])))
    return with_events(table, lines, events)


def _bulk_table(lines: Lines) -> Table | None:
    if (bulk := read_bulk(lines)) is None:
        return None
    events = find_events(bulk.other, None)
    sheet = sheet_of(grid_of(without_events(bulk.other, events)))
    whole = with_bulk(sheet, bulk)
    return with_events(wide_table(sheet, *whole), bulk.other, events) if whole else None


def _delimited_table(lines: Lines) -> Table:
    events = find_events(lines, None)
    return with_events(table_of(sheet_of(grid_of(without_events(lines, events)))), lines, events)


def _numbered_as_words(table: Table, lines: Lines) -> Table:
    """Lines such as `u: 1 y: 20` are also a table that is split by spaces, and its columns keep their numbers there."""
    with suppress(InputError):
        words = table_of(sheet_of(grid_of(lines)))
        columns = words.columns.copy()
        for named in table.columns:
            equal = (i for i, each in enumerate(words.columns) if np.array_equal(each.values, named.values, True))
            if (place := next((i for i in equal if columns[i].name == unnamed(i + 1)), None)) is None:
                return table
            columns[place] = named
        return replace(table, columns=columns)
    return table


def _table(lines: Lines) -> Table:
    times = None
    rests = lines
    if pattern := stamps.marked_stamp(lines.sample()):
        times, rests = stamps.split_stamps(lines, pattern)
    examples = pair_lines(rests.sample())
    if not examples:
        return _stamped_table(rests, times) if times else _bulk_table(lines) or _delimited_table(lines)
    if times:
        return pairs_table(rests, times, examples)
    if pattern := stamps.bare_stamp(examples):
        times, rests = stamps.split_stamps(lines, pattern)
    return _numbered_as_words(pairs_table(rests, times, examples), lines)


def text_table(content: bytes) -> Table:
    """The table in UTF-8 text whose lines end in newlines."""
    lines = texts.lines_of(content)
    table = table_of(_labview_sheet(grid_of(lines))) if content.startswith(_LABVIEW) else _table(lines)
    pa.default_memory_pool().release_unused()
    return table
