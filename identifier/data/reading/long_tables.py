"""Long tables: a row for each name, time and value, in any order of the columns and of the rows."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading import cells, names, texts
from identifier.data.reading.clocks import Signal, merged, on_same_day
from identifier.data.reading.moments import is_clock
from identifier.data.reading.parsing import read_column
from identifier.data.reading.quantities import Marks, is_words
from identifier.data.reading.sheet import Sheet, TextColumn
from identifier.data.reading.table import Column, Table, check_extent
from identifier.data.reading.texts import Texts
from identifier.data.reading.units import DAY

_NAME = re.compile(
    r"_*(entity|tag|signal|variable|channel|sensor|topic|metric|field|key|parameter|series|point|item|node|device)?"
    r"[ _]?(name|id|path)?_*"
)
_VALUE = re.compile(r"_?(state|val|reading|result|wert|payload|v)|.*value.*")
_QUALITY = re.compile(r".*(quality|status).*")
_ABOUT_AN_ENTRY = re.compile(r".*(quality|status|unit|comment|note|remark|description|annotation|flag).*")
_BAD_QUALITY = r"(?i)^bad"
_NUMBERED_NAME = re.compile(r"(channel|sensor|tag|node|.*id)")
_INTERLEAVED = 0.2  # the share of rows at which the name changes, above which it is not some state of the rig


class _Roles(NamedTuple):
    time: TextColumn
    value: TextColumn
    labels: list[TextColumn]  # together they name a row's signal


def _varies(column: TextColumn) -> bool:
    return len(column.cells) > 0 and not pc.all(pc.equal(column.cells, column.cells[0])).as_py()


def _time_among(columns: list[TextColumn]) -> TextColumn | None:
    named = [each for each in columns if names.may_be_time(Column(each.name, np.zeros(0), each.unit))]
    clocks = [each for each in columns if is_clock(each)]
    leftmost = [each for each in columns[:1] if len(columns) == 2 and not _VALUE.fullmatch(names.bare(each.name))]
    return next((each for each in [*clocks, *named, *leftmost] if _varies(each)), None)


def _roles(sheet: Sheet) -> _Roles | None:
    """A time, one column of values, and a column of names. Where more hold numbers, the header must tell."""
    filled = [column for column in sheet.columns if column.seen]
    named_values = [each for each in filled if _VALUE.fullmatch(names.bare(each.name))]
    valued = [each for each in named_values if any(map(cells.is_value, each.seen))]
    wordy = [each for each in filled if is_words(each) and each not in valued]
    if not wordy and valued:
        wordy = [each for each in filled if _NUMBERED_NAME.fullmatch(names.bare(each.name)) and _is_few(each)]
    labels = [each for each in wordy if _varies(each) and not _ABOUT_AN_ENTRY.fullmatch(names.bare(each.name))]
    labels.sort(key=lambda each: not _NAME.fullmatch(names.bare(each.name)))
    numeric = [each for each in filled if each not in wordy]
    if not labels or (time := _time_among(numeric)) is None:
        return None
    values = [each for each in numeric if each is not time and not is_clock(each)]
    if len(values) > 1 and _NAME.fullmatch(names.bare(labels[0].name)):
        values = valued
    return _Roles(time, values[0], labels) if len(values) == 1 else None


def _is_few(column: TextColumn) -> bool:
    seen = column.seen
    return len(set(seen)) < len(seen) / 4


def _names(labels: list[TextColumn]) -> tuple[list[str], Integers]:
    """The signals, and which of them each row is. A further label counts if it splits a signal, as a host's may."""
    label = labels[0].cells
    found, codes = texts.distinct(label)
    for further in labels[1:]:
        both = texts.joined(further.cells, label)
        more, finer = texts.distinct(both)
        if len(more) > len(found):
            label = both
            found = more
            codes = finer
    return [name.rstrip(":= ") or "no name" for name in found], codes


def _values(sheet: Sheet, roles: _Roles) -> Texts:
    """The values, with a historian's verdict in place of any that it calls bad."""
    values = roles.value.cells
    for column in sheet.columns:
        if column is not roles.value and _QUALITY.fullmatch(names.bare(column.name)):
            values = pc.if_else(texts.matches(column.cells, _BAD_QUALITY), column.cells, values)
    return values


def long_table(sheet: Sheet, marks: Marks) -> Table | None:
    """The time and a column for each name; or None if the sheet is no long table."""
    if (roles := _roles(sheet)) is None:
        return None
    signal_names, codes = _names(roles.labels)
    if len(signal_names) > len(codes) / 2:
        return None
    time = read_column(roles.time, sheet.rows, marks)
    changes = np.count_nonzero(np.diff(codes))
    is_declared = _NAME.fullmatch(names.bare(roles.labels[0].name)) or _VALUE.fullmatch(names.bare(roles.value.name))
    jumps = np.diff(time.values)[np.diff(codes) != 0]
    starts_over = (jumps <= 0).any() or (time.is_clock and not time.origin and (jumps > DAY / 2).any())
    is_mixed = starts_over or changes > _INTERLEAVED * len(codes)
    if not (is_mixed or (is_declared and is_words(roles.labels[0]))):
        return None
    check_extent(0, len(signal_names) + 1)
    values = _values(sheet, roles)
    is_sorted_by_name = changes == len(signal_names) - 1
    signals: list[Signal] = []
    for name, places in zip(signal_names, texts.groups(codes), strict=True):
        own_time = time.at(places)
        if is_sorted_by_name and signals:
            own_time = on_same_day(own_time, signals[0].time)
        value = read_column(TextColumn(name, "", values.take(places)), sheet.rows[places], marks)
        signals.append(Signal(own_time, value, sheet.rows[places]))
    together = merged(signals)
    return Table([together.time, *together.values], together.rows, sheet.notes)
