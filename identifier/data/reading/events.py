"""Lines such as `pwm: 20.0 1` among a table's rows: the changes of a signal that has no column."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.data.reading import cells, texts, timing, words
from identifier.data.reading.clocks import Signal, merged, on_same_day
from identifier.data.reading.parsing import read_column
from identifier.data.reading.quantities import Marks
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.stamps import MOMENT
from identifier.data.reading.table import Column, Table
from identifier.data.reading.texts import Lines
from identifier.data.reading.units import is_unit

# These patterns are read by Python's `re` and by Arrow's RE2 alike.
_GAP = r"[\s,;]+"
_NAME = r"(?P<name>[A-Za-z][\w.]*(?: [A-Za-z][\w.]*)?)"
_TIME = rf"(?P<time>{MOMENT}|-?[0-9]+(?:\.[0-9]*)?)"
_VALUE = r"(?P<value>[-+]?[0-9.][\w.%+-]*|[A-Za-z]+)"
_SIGN = r"(?:\s*(?P<sign>[:=])\s*|[\s,;]+)"
_FORMS = tuple(
    rf"^[#\s]*{form}\s*$"
    for form in (f"{_NAME}{_SIGN}{_TIME}{_GAP}{_VALUE}", f"{_TIME}{_GAP}{_NAME}{_SIGN}{_VALUE}", _NAME + _SIGN + _VALUE)
)
_ANY_FORM = re.sub(r"\?P<\w+>", "?:", "|".join(_FORMS))
_CELLS_OF_AN_EVENT = 3


class Event(NamedTuple):
    """A line's position, and its time and value as text. An event with no time goes with the next row."""

    place: int
    time: str
    value: str
    has_sign: bool


def _event(line: str, place: int, stamp: str) -> tuple[str, Event] | None:
    found = next(filter(None, (re.match(form, line) for form in _FORMS)), None)
    if found is None:
        return None
    name = found["name"]
    value = found["value"]
    is_value = not value.isalpha() or words.is_switch(value)
    if not is_value or words.is_missing(name) or words.is_switch(name) or (is_unit(name) and not found["sign"]):
        return None
    time = found.groupdict().get("time")
    if not (time or stamp or found["sign"] or words.is_switch(value)):
        return None
    return name, Event(place, time or stamp, value, bool(found["sign"]))


def _usual_row(lines: Lines, is_candidate: np.ndarray) -> tuple[int, int] | None:
    """The position of the first row of the table and its number of cells, if the other lines are mostly one."""
    others = np.flatnonzero(~is_candidate)
    rows = [re.split(_GAP, line.strip()) for line in texts.sample(lines.texts.take(others), 100)]
    widths = [len(row) for row in rows if sum(map(cells.is_reading, row)) > 0.7 * len(row)]
    if len(widths) <= len(rows) / 2:
        return None
    first = next((int(place) for place in others if lines.texts[int(place)].as_py().lstrip()[:1].isdigit()), 0)
    return first, max(set(widths), key=widths.count)


def _are_events(events: list[Event], first_row: int, width: int) -> bool:
    """Settings in a preamble are not events, and neither is a row with a word in place of one of its numbers."""
    if not events[0].time:
        return len(events) > 1 and events[-1].place > first_row
    if events[0].has_sign:
        return True
    return len({event.time for event in events}) > 1 and (
        width != _CELLS_OF_AN_EVENT or words.is_switch(events[0].value)
    )


def find_events(lines: Lines, stamps: TextColumn | None) -> dict[str, list[Event]]:
    """The events of each name."""
    lettered = np.flatnonzero(texts.have_words(lines.texts))
    is_candidate = np.zeros(len(lines.numbers), bool)
    is_candidate[lettered] = texts.matches(texts.chosen(lines.texts, lettered), _ANY_FORM)
    if not 0 < is_candidate.sum() <= len(is_candidate) / 2 or not (usual := _usual_row(lines, is_candidate)):
        return {}
    found = defaultdict(list)
    for place in np.flatnonzero(is_candidate).tolist():
        if named := _event(lines.texts[place].as_py(), place, stamps.cells[place].as_py() if stamps else ""):
            found[named[0]].append(named[1])
    return {name: events for name, events in found.items() if _are_events(events, *usual)}


def without_events(lines: Lines, events: dict[str, list[Event]]) -> Lines:
    """The other lines."""
    is_other = np.ones(len(lines.numbers), bool)
    is_other[[event.place for own in events.values() for event in own]] = False
    return lines.where(is_other)


def _beside_next_rows(table: Table, value: Column, rows: np.ndarray) -> Column:
    places = np.searchsorted(table.rows, rows)
    is_inside = places < len(table.rows)
    note = f"The lines that set {value.name!r} have no time, so each was taken to act from the row after it."
    value = replace(value, notes=(*value.notes, note))
    return value.at(is_inside).spread(places[is_inside], len(table.rows), rows[is_inside])


def _from_rest(signal: Signal, clock: Column) -> Signal:
    """An event is a change. So a signal whose first event turns it on, and that is later turned off, began at 0."""
    time, value, rows = signal
    start = np.nanmin(clock.from_origin, initial=np.inf) + (clock.origin - time.origin)
    if value.values[0] == 0 or 0 not in value.values or not time.from_origin[0] > start:
        return signal
    note = f"{value.name!r} was taken to be 0 before row {rows[0]}; if it was not, add an earlier event."
    times = np.r_[start, time.from_origin]
    return Signal(
        replace(time, values=times, offsets=times),
        replace(value, values=np.r_[0, value.values], offsets=None, notes=(*value.notes, note)),
        np.r_[rows[0], rows],
    )


def with_events(table: Table, lines: Lines, events: dict[str, list[Event]]) -> Table:
    """The table with a further column for each name. Events whose times are not like the table's are left out."""
    marks = Marks(set(), ".")
    number = timing.time_column(table)
    timed = []
    for name, own in events.items():
        rows = lines.numbers[[event.place for event in own]]
        value = read_column(TextColumn(name, "", texts.texts_of([event.value for event in own])), rows, marks)
        time = read_column(TextColumn(name, "", texts.texts_of([event.time for event in own])), rows, marks)
        if not own[0].time:
            table = replace(table, columns=[*table.columns, _beside_next_rows(table, value, rows)])
        elif number and time.is_clock == table.columns[number - 1].is_clock:
            note = f"Lines such as row {rows[0]} were read as a time and a value of {name!r}."
            timed.append(Signal(replace(time, name=""), replace(value, notes=(*value.notes, note)), rows))
        else:
            table.notes.append(
                f"The lines of {name!r} were left out, first row {rows[0]}: the table has no such times."
            )
    if not timed or not number:
        return table
    clock = table.columns[number - 1]
    timed = [_from_rest(signal._replace(time=on_same_day(signal.time, clock)), clock) for signal in timed]
    together = merged([Signal(clock, column, table.rows) for column in table.columns if column is not clock] + timed)
    columns = together.values.copy()
    columns.insert(number - 1, together.time)
    return replace(table, columns=columns, rows=together.rows)
