"""Signals that are each on their own clock, laid on one table of all their times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.reading import names, timing
from identifier.data.reading.table import NO_ENTRY, Column, Table, check_extent, unnamed
from identifier.data.reading.units import DAY

_SET_BACK = 3  # usual steps; a smaller step back is a row a little out of order
_SHARED_SPAN = 0.1  # of two columns of one length, below which they are not times of one experiment


class Signal(NamedTuple):
    """Values, their times, and the rows of the file that they are in."""

    time: Column
    value: Column
    rows: Integers


class Merged(NamedTuple):
    """All the times in order, each signal with its `entries` at its own, and for each time a row that has it."""

    time: Column
    values: list[Column]
    rows: Integers

    def time_named(self, name: str) -> Column:
        """The common time, to stand in the place of one signal's own."""
        unit, _ = names.stated_unit(self.time) or ("", 0)
        return replace(self.time, name=name, unit=unit)


def on_same_day(time: Column, other: Column) -> Column:
    """Times of day without dates, moved by whole days so that they lie about the other clock's."""
    if not time.is_clock or time.origin or not len(timing.known(time)) or not len(timing.known(other)):
        return time
    apart = _middle(time) - _middle(other)
    return replace(time, values=time.values - DAY * round(apart / DAY), origin=other.origin)


def _middle(time: Column) -> float:
    return float(np.nanmin(time.values) + np.nanmax(time.values)) / 2


def _on_common_scale(time: Column, first: Column) -> Floats:
    """Times from the first clock's origin, and in its unit if both name one."""
    own = names.stated_unit(time)
    common = names.stated_unit(first)
    if own and common and own[1] != common[1] and not time.is_clock:
        return time.values * (own[1] / common[1]) - first.origin
    return time.from_origin + (time.origin - first.origin)


def _in_order(signal: Signal, first: Column) -> tuple[Floats, Signal]:
    """A signal's entries that have a time, sorted by it. One whose clock was set back gets a fault."""
    times = _on_common_scale(signal.time, first)
    places = np.flatnonzero(np.isfinite(times) & signal.value.has_entry)
    if (np.diff(times[places]) <= 0).all() and len(places) and times[places[-1]] < times[places[0]]:
        places = places[::-1]
    steps = np.diff(times[places])
    fault = signal.value.fault or signal.time.fault
    if not fault and (steps < 0).any() and (is_far := steps < -_SET_BACK * np.median(np.abs(steps))).any():
        row = signal.rows[places[1:]][is_far][0]
        fault = f"the time goes back by {-steps[is_far][0]:.6g} in row {row}; keep one experiment to a file, in order"
    notes = signal.value.notes
    if len(untimed := signal.rows[np.isnan(times) & np.isfinite(signal.value.values)]):
        notes += (f"{len(untimed):,} value(s) with no time were left out, first in row {untimed[0]}.",)
    places = places[np.argsort(times[places], kind="stable")]
    value = replace(signal.value.at(places), fault=fault, notes=notes)
    return times[places], Signal(signal.time, value, signal.rows[places])


def merged(signals: Sequence[Signal]) -> Merged:
    """A time gets as many rows as any one signal has entries at it."""
    first = signals[0].time
    ordered = [_in_order(signal, first) for signal in signals]
    instants = np.unique(np.concatenate([times for times, _ in ordered]))
    check_extent(len(instants), len(signals) + 1)
    indices = [np.searchsorted(instants, times) for times, _ in ordered]
    repeats = np.max([np.bincount(each, minlength=len(instants)) for each in indices], axis=0)
    starts = np.cumsum(repeats) - repeats
    offsets = np.repeat(instants, repeats)
    check_extent(len(offsets), len(signals) + 1)
    values = []
    rows = np.full(len(offsets), NO_ENTRY)
    for index, (_, signal) in zip(indices, ordered, strict=True):
        earlier_at_same_time = np.arange(len(index)) - np.searchsorted(index, index)
        places = starts[index] + earlier_at_same_time
        values.append(signal.value.spread(places, len(offsets), signal.rows))
        rows[places] = signal.rows
    shown = offsets if first.is_clock else offsets + first.origin
    return Merged(replace(first, values=shown, offsets=offsets, is_time=True, entries=None, fault=""), values, rows)


def _is_own_time(column: Column) -> bool:
    return column.is_clock or (names.may_be_time(column) and timing.is_ordered(column))


def _is_unnamed_time(column: Column) -> bool:
    """A clock, an even rise, or the times of a few events: in order, and ending before the table does."""
    return column.is_clock or timing.rises(column) or (bool(np.isnan(column.values[-1])) and timing.is_ordered(column))


def _time_places(columns: list[Column]) -> list[int]:
    """The positions of the time columns, if each is followed by values of its own."""
    if len(columns) < 4:
        return []
    if any(column.name != unnamed(number) for number, column in enumerate(columns, 1)):
        places = [i for i, column in enumerate(columns) if _is_own_time(column)]
    else:
        places = list(range(0, len(columns), 2)) if all(map(_is_unnamed_time, columns[::2])) else []
    has_values = np.diff([*places, len(columns)]) > 1
    is_one_kind = len({columns[i].is_clock for i in places}) == 1
    return places if len(places) > 1 and places[0] == 0 and has_values.all() and is_one_kind else []


def _are_separate_clocks(times: list[Column]) -> bool:
    """Not if they are copies of one clock; nor if they fill the same rows and have little of their ranges in common."""
    scaled = [_on_common_scale(on_same_day(each, times[0]), times[0]) for each in times]
    are_copies = all(np.array_equal(each, scaled[0], equal_nan=True) for each in scaled)
    if are_copies or any(np.isnan(each).all() for each in scaled):
        return False
    if any(not np.array_equal(np.isnan(each), np.isnan(scaled[0])) for each in scaled):
        return True
    starts = [np.nanmin(each) for each in scaled]
    ends = [np.nanmax(each) for each in scaled]
    return bool(min(ends) - max(starts) > _SHARED_SPAN * (max(ends) - min(starts)))


def with_side_by_side(table: Table) -> Table:
    """A table of time, value, time, value and so on, on one clock. Each column keeps its name and its number."""
    places = _time_places(table.columns)
    if not places or not _are_separate_clocks([table.columns[i] for i in places]):
        return table
    signals = []
    for place, column in enumerate(table.columns):
        if place in places:
            time = on_same_day(column, table.columns[0])
        else:
            signals.append(Signal(time, column, table.rows))
    together = merged(signals)
    values = iter(together.values)
    columns = [
        together.time_named(column.name) if place in places else next(values)
        for place, column in enumerate(table.columns)
    ]
    return Table(columns, together.rows, [*table.notes, "Each column was timed by the time column to its left."])
