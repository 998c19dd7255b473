"""Lines such as `pwm: 20.0 1` among a table's rows: the changes of a signal that has no column."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Flags, Integers
from identifier.data.reading import cells, texts, timing, words
from identifier.data.reading.cells import DecimalMarks
from identifier.data.reading.clocks import Signal, merged, on_same_day
from identifier.data.reading.parsing import read_column
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.stamps import DATETIME
from identifier.data.reading.table import Column, Table
from identifier.data.reading.texts import Lines
from identifier.data.reading.units import is_unit

# These patterns are read by Python's `re` and by Arrow's RE2 alike. RE2 has no verbose mode and no look-around.
_GAP = r"[\s,;]+"
_NAME = r"(?P<name>[A-Za-z][\w.]*(?: [A-Za-z][\w.]*)?)"  # one word or two
_TIME = rf"(?P<time>{DATETIME}|-?[0-9]+(?:\.[0-9]*)?)"
_VALUE = r"(?P<value>[-+]?[0-9.][\w.%+-]*|[A-Za-z]+)"  # a number, perhaps with its unit, or a word
_SIGN_OR_GAP = rf"(?:\s*(?P<sign>[:=])\s*|{_GAP})"
_FORMS = tuple(
    rf"^[#\s]*{form}\s*$"
    for form in (
        f"{_NAME}{_SIGN_OR_GAP}{_TIME}{_GAP}{_VALUE}",  # pwm: 20.0 1
        f"{_TIME}{_GAP}{_NAME}{_SIGN_OR_GAP}{_VALUE}",  # 20.0 pwm=1
        f"{_NAME}{_SIGN_OR_GAP}{_VALUE}",  # pump ON
    )
)
_ANY_FORM = re.sub(r"\?P<\w+>", "?:", "|".join(_FORMS))  # without the groups' names, which must not repeat
_CELLS_OF_AN_EVENT = 3  # a name, a time and a value
_VALUE_SHARE = 0.7  # of its cells, above which a line is a row of the table; one cell in four may be a word


class Event(NamedTuple):
    """One line that sets a signal, still as text."""

    name: str
    position: int  # among the lines
    time: str  # if empty, the event goes with the next row
    value: str
    has_sign: bool  # whether a colon or an equals sign follows the name


Events = dict[str, list[Event]]  # by the signal's name


class _TableForm(NamedTuple):
    """What the lines that are no events show of the table."""

    first_position: int
    width: int  # in cells


def _match(line: str) -> re.Match[str] | None:
    for form in _FORMS:
        if found := re.match(form, line):
            return found
    return None


def _event(line: str, position: int, stamp: str) -> Event | None:
    """The event in a line, which has the time of its stamp unless it gives its own."""
    found = _match(line)
    if found is None:
        return None
    name = found["name"]
    value = found["value"]
    time = found.groupdict().get("time") or stamp
    has_sign = bool(found["sign"])
    if value.isalpha() and not words.is_switch(value):
        return None
    if words.is_missing(name) or words.is_switch(name) or (is_unit(name) and not has_sign):
        return None  # the name is a cell in a row of the table
    if not (time or has_sign or words.is_switch(value)):
        return None  # a title, such as `Run 2`
    return Event(name, position, time, value, has_sign)


def _is_table_row(row: list[str]) -> bool:
    return cells.count(cells.is_value_or_switch, row) > _VALUE_SHARE * len(row)


def _table_form(lines: Lines, is_candidate: Flags) -> _TableForm | None:
    """The form of the table in the lines that cannot be events, if most of those are rows of one."""
    others = np.flatnonzero(~is_candidate)
    sample = texts.sample(lines.texts.take(others), texts.SAMPLED_LINES)
    rows = [re.split(_GAP, line.strip()) for line in sample]
    widths = [len(row) for row in rows if _is_table_row(row)]
    if len(widths) <= len(rows) / 2:
        return None
    begin_with_digit = (position for position in map(int, others) if lines.line(position).lstrip()[:1].isdigit())
    commonest_width = max(set(widths), key=widths.count)
    return _TableForm(first_position=next(begin_with_digit, 0), width=commonest_width)


def _are_changes(events: list[Event], form: _TableForm) -> bool:
    """Whether the lines of one name are a signal's changes.

    Settings in a preamble are not, and neither are rows with a word in place of one of their numbers.
    """
    first = events[0]
    if not first.time:
        return len(events) > 1 and events[-1].position > form.first_position
    if first.has_sign:
        return True
    has_several_times = len({event.time for event in events}) > 1
    could_be_rows = form.width == _CELLS_OF_AN_EVENT and not words.is_switch(first.value)
    return has_several_times and not could_be_rows


def find_events(lines: Lines, stamps: TextColumn | None = None) -> Events:
    """The events among the lines of a table. `stamps` are the lines' time stamps, if those have been split off."""
    with_words = np.flatnonzero(texts.have_words(lines.texts))  # a quick test, which spares most lines the pattern
    is_candidate = np.zeros(len(lines.numbers), bool)
    is_candidate[with_words] = texts.matches(texts.take_rising(lines.texts, with_words), _ANY_FORM)
    candidates = np.flatnonzero(is_candidate)
    if not 0 < len(candidates) <= len(is_candidate) / 2:  # if most lines are such, they are a long table
        return {}
    form = _table_form(lines, is_candidate)
    if form is None:
        return {}
    by_name = defaultdict(list)
    for position in candidates.tolist():
        stamp = stamps.cell(position) if stamps else ""
        if event := _event(lines.line(position), position, stamp):
            by_name[event.name].append(event)
    return {name: events for name, events in by_name.items() if _are_changes(events, form)}


def without_events(lines: Lines, events: Events) -> Lines:
    """The other lines."""
    positions = [event.position for of_one_name in events.values() for event in of_one_name]
    is_other = np.ones(len(lines.numbers), bool)
    is_other[positions] = False
    return lines.where(is_other)


def _event_column(name: str, event_cells: list[str], rows: Integers) -> Column:
    column = TextColumn(name, "", texts.texts_of(event_cells))
    return read_column(column, rows, DecimalMarks(shown=set(), likely="."))


def _placed_at_next_rows(table: Table, value: Column, rows: Integers) -> Column:
    """Events without times, from some rows of the file, as entries in the table's next row after each."""
    positions = np.searchsorted(table.rows, rows)
    has_next_row = positions < len(table.rows)
    note = f"The lines that set {value.name!r} have no time, so each was taken to act from the row after it."
    value = value.with_note(note).at(has_next_row)
    return value.spread(positions[has_next_row], len(table.rows), rows[has_next_row])


def _with_initial_zero(signal: Signal, table_time: Column) -> Signal:
    """The signal with a 0 at the table's first time, if its first event turns it on and a later one turns it off.

    An event is a change, so such a signal must have begun at 0.
    """
    time, value, rows = signal
    table_start = np.nanmin(table_time.from_origin, initial=np.inf) + (table_time.origin - time.origin)
    is_turned_on_and_off = value.values[0] != 0 and 0 in value.values
    begins_after_table = time.from_origin[0] > table_start
    if not (is_turned_on_and_off and begins_after_table):
        return signal
    note = f"{value.name!r} was taken to be 0 before row {rows[0]}; if it was not, add an earlier event."
    times = np.r_[table_start, time.from_origin]
    return Signal(
        time=replace(time, values=times, offsets=times),
        value=replace(value, values=np.r_[0, value.values], offsets=None).with_note(note),
        rows=np.r_[rows[0], rows],
    )


def _merged_with(table: Table, time_number: int, event_signals: list[Signal]) -> Table:
    """The table with further signals, and with rows for their times. Its columns keep their numbers."""
    table_time = table.column(time_number)
    signals = [Signal(table_time, column, table.rows) for column in table.columns if column is not table_time]
    for signal in event_signals:
        dated = signal._replace(time=on_same_day(signal.time, table_time))
        signals.append(_with_initial_zero(dated, table_time))
    together = merged(signals)
    columns = together.values.copy()
    columns.insert(time_number - 1, together.time)
    return replace(table, columns=columns, rows=together.rows)


def with_events(table: Table, lines: Lines, events: Events) -> Table:
    """The table with a further column for each name. Events whose times are not like the table's are left out."""
    time_number = timing.time_column(table)
    timed_signals = []
    for name, of_one_name in events.items():
        rows = lines.numbers[[event.position for event in of_one_name]]
        value = _event_column(name, [event.value for event in of_one_name], rows)
        if not of_one_name[0].time:
            table = replace(table, columns=[*table.columns, _placed_at_next_rows(table, value, rows)])
            continue
        time = _event_column(name, [event.time for event in of_one_name], rows)
        if time_number and time.is_clock == table.column(time_number).is_clock:
            note = f"Lines such as row {rows[0]} were read as a time and a value of {name!r}."
            unnamed_time = replace(time, name="")  # or a unit of time might be read from the signal's name
            timed_signals.append(Signal(unnamed_time, value.with_note(note), rows))
        else:
            note = f"The lines of {name!r} were left out, first row {rows[0]}: the table has no such times."
            table.notes.append(note)
    if not timed_signals or not time_number:
        return table
    return _merged_with(table, time_number, timed_signals)
