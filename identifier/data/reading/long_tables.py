"""Long tables: a row for each name, time and value, in any order of the columns and of the rows."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading import cells, names, texts
from identifier.data.reading.cells import DecimalMarks
from identifier.data.reading.clocks import Signal, merged, on_same_day
from identifier.data.reading.datetimes import is_clock
from identifier.data.reading.parsing import read_column
from identifier.data.reading.quantities import is_words
from identifier.data.reading.sheet import Sheet, TextColumn
from identifier.data.reading.table import Column, Table, check_extent
from identifier.data.reading.texts import Texts
from identifier.data.reading.units import DAY

# These match a column's whole heading, in lower case.
_NAME_HEADING = re.compile(  # tag, name, entity_id, _field
    r"""
    _*
    (entity|tag|signal|variable|channel|sensor|topic|metric|field|key|parameter|series|point|item|node|device)?
    [ _]? (name|id|path)?
    _*
    """,
    re.VERBOSE,
)
_NUMBERED_NAME_HEADING = re.compile(r"(channel|sensor|tag|node|.*id)")  # above signals that have numbers for names
_VALUE_HEADING = re.compile(r"_?(state|val|reading|result|wert|payload|v)|.*value.*")
_QUALITY_HEADING = re.compile(r".*(quality|status).*")
_REMARK_HEADING = re.compile(r".*(quality|status|unit|comment|note|remark|description|annotation|flag).*")

_BAD_QUALITY = r"(?i)^bad"
_INTERLEAVED_SHARE = 0.2  # of the rows, at which the name changes; above this it is not some state of the rig
_ROWS_PER_NUMBERED_NAME = 4  # numbers that repeat less than so often are values, not names


class _Roles(NamedTuple):
    """What the columns of a long table are."""

    time: TextColumn
    value: TextColumn
    labels: list[TextColumn]  # together they name a row's signal; the likeliest to do so alone is first


def _is_headed(column: TextColumn, heading: re.Pattern[str]) -> bool:
    return bool(heading.fullmatch(names.bare(column.name)))


def _varies(column: TextColumn) -> bool:
    if not len(column.cells):
        return False
    equals_first = pc.equal(column.cells, column.cells[0])
    return not pc.all(equals_first).as_py()


def _has_numbered_names(column: TextColumn) -> bool:
    repeats_often = len(set(column.examples)) < len(column.examples) / _ROWS_PER_NUMBERED_NAME
    return repeats_often and _is_headed(column, _NUMBERED_NAME_HEADING)


def _has_time_heading(column: TextColumn) -> bool:
    return names.may_be_time(Column(column.name, values=np.zeros(0), unit=column.unit))


def _time_among(columns: list[TextColumn]) -> TextColumn | None:
    """The first that varies of: the clocks, the columns named as times, and the left one of just two columns."""
    candidates = [*filter(is_clock, columns), *filter(_has_time_heading, columns)]
    if len(columns) == 2 and not _is_headed(columns[0], _VALUE_HEADING):
        candidates.append(columns[0])
    return next(filter(_varies, candidates), None)


def _is_declared_value(column: TextColumn) -> bool:
    return _is_headed(column, _VALUE_HEADING) and any(map(cells.is_value, column.examples))


def _roles(sheet: Sheet) -> _Roles | None:
    """A time, one column of values, and a column of names. Where more hold numbers, the header must tell."""
    filled = [column for column in sheet.columns if column.examples]
    declared_values = [column for column in filled if _is_declared_value(column)]
    descriptive = [column for column in filled if is_words(column) and column not in declared_values]
    if not descriptive and declared_values:
        descriptive = [column for column in filled if _has_numbered_names(column)]
    labels = [column for column in descriptive if _varies(column) and not _is_headed(column, _REMARK_HEADING)]
    if not labels:
        return None
    labels.sort(key=lambda column: not _is_headed(column, _NAME_HEADING))

    numeric = [column for column in filled if column not in descriptive]
    time = _time_among(numeric)
    if time is None:
        return None
    values = [column for column in numeric if column is not time and not is_clock(column)]
    if len(values) > 1 and _is_headed(labels[0], _NAME_HEADING):
        values = declared_values
    return _Roles(time, values[0], labels) if len(values) == 1 else None


def _signal_names(labels: list[TextColumn]) -> tuple[list[str], Integers]:
    """The signals, and which of them each row is. A further label counts if it splits a signal, as a host's may."""
    row_names = labels[0].cells
    distinct_names, codes = texts.distinct(row_names)
    for label in labels[1:]:
        longer_row_names = texts.joined(label.cells, row_names)
        longer_names, longer_codes = texts.distinct(longer_row_names)
        if len(longer_names) > len(distinct_names):
            row_names = longer_row_names
            distinct_names = longer_names
            codes = longer_codes
    return [name.rstrip(":= ") or "no name" for name in distinct_names], codes


def _value_cells(sheet: Sheet, roles: _Roles) -> Texts:
    """The values, with a historian's quality in place of any that it calls bad."""
    values = roles.value.cells
    for column in sheet.columns:
        if column is not roles.value and _is_headed(column, _QUALITY_HEADING):
            is_bad = texts.matches(column.cells, _BAD_QUALITY)
            values = pc.if_else(is_bad, column.cells, values)
    return values


def _labels_are_signals(roles: _Roles, time: Column, codes: Integers) -> bool:
    """Whether the labels name different signals, rather than phases of one experiment such as `ramp` and `soak`."""
    name_changes = np.diff(codes) != 0
    steps_at_changes = np.diff(time.values)[name_changes]
    time_starts_over = (steps_at_changes <= 0).any()
    if time.is_clock and not time.origin:  # without dates, a step back may have been read as passing midnight
        time_starts_over |= (steps_at_changes > DAY / 2).any()
    are_interleaved = np.count_nonzero(name_changes) > _INTERLEAVED_SHARE * len(codes)
    if time_starts_over or are_interleaved:
        return True
    header_says_so = _is_headed(roles.labels[0], _NAME_HEADING) or _is_headed(roles.value, _VALUE_HEADING)
    return header_says_so and is_words(roles.labels[0])


def long_table(sheet: Sheet, marks: DecimalMarks) -> Table | None:
    """The time and a column for each name; or None if the sheet is no long table."""
    roles = _roles(sheet)
    if roles is None:
        return None
    signal_names, codes = _signal_names(roles.labels)
    if len(signal_names) > len(codes) / 2:  # signals with fewer than two values each
        return None
    time = read_column(roles.time, sheet.rows, marks)
    if not _labels_are_signals(roles, time, codes):
        return None
    check_extent(rows=0, columns=len(signal_names) + 1)

    value_cells = _value_cells(sheet, roles)
    is_sorted_by_name = np.count_nonzero(np.diff(codes)) == len(signal_names) - 1
    signals: list[Signal] = []
    for name, positions in zip(signal_names, texts.positions_by_code(codes), strict=True):
        rows = sheet.rows[positions]
        own_time = time.at(positions)
        if is_sorted_by_name and signals:
            own_time = on_same_day(own_time, signals[0].time)
        value = read_column(TextColumn(name, "", value_cells.take(positions)), rows, marks)
        signals.append(Signal(own_time, value, rows))
    together = merged(signals)
    return Table([together.time, *together.values], together.rows, sheet.notes)
