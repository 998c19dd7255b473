"""Signals that are each logged at their own times, merged into one table of all those times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.reading import names, timing
from identifier.data.reading.table import NO_ENTRY, Column, Table, check_extent, default_name
from identifier.data.reading.units import DAY

_SET_BACK_STEPS = 3  # median steps; a smaller step back is a row a little out of order
_LEAST_OVERLAP = 0.1  # of their whole range; two full columns that overlap less are not times of one experiment
_FEWEST_SIDE_BY_SIDE = 4  # columns: two times, each with a value


class Signal(NamedTuple):
    """Values, their times, and the rows of the file that they are in. All three have one length."""

    time: Column
    value: Column
    rows: Integers


class Merged(NamedTuple):
    """Several signals on one time axis."""

    time: Column  # the times of all the signals, in order
    values: list[Column]  # each signal, with `entries` at its own times
    rows: Integers  # for each time, a row of the file that has it

    def time_named(self, name: str) -> Column:
        """The common time, to stand in the place of one signal's own."""
        unit = names.stated_unit(self.time)
        return replace(self.time, name=name, unit=unit.name if unit else "")


class _SortedSignal(NamedTuple):
    """A signal in the order of its times, which are on the scale that all the signals share."""

    times: Floats
    value: Column
    rows: Integers


def _middle(time: Column) -> float:
    return float(np.nanmin(time.values) + np.nanmax(time.values)) / 2


def on_same_day(time: Column, reference: Column) -> Column:
    """Times of day without dates, moved by whole days to lie nearest to a reference. Other times stay as they are."""
    is_time_of_day = time.is_clock and not time.origin
    if not is_time_of_day or not len(time.known()) or not len(reference.known()):
        return time
    days_apart = round((_middle(time) - _middle(reference)) / DAY)
    return replace(time, values=time.values - DAY * days_apart, origin=reference.origin)


def _on_scale_of(time: Column, reference: Column) -> Floats:
    """Times from the reference's origin, and in its unit if both name one."""
    own_unit = names.stated_unit(time)
    common_unit = names.stated_unit(reference)
    if own_unit and common_unit and own_unit.seconds != common_unit.seconds and not time.is_clock:
        factor = own_unit.seconds / common_unit.seconds
        return time.values * factor - reference.origin
    return time.from_origin + (time.origin - reference.origin)


def _is_newest_first(times: Floats) -> bool:
    return len(times) > 0 and times[-1] < times[0] and bool((np.diff(times) <= 0).all())


def _set_back_fault(times: Floats, rows: Integers) -> str:
    """The fault of a clock that was set back, or nothing if it was not."""
    steps = np.diff(times)
    if not (steps < 0).any():
        return ""
    far_back = np.flatnonzero(steps < -_SET_BACK_STEPS * np.median(np.abs(steps)))
    if not len(far_back):
        return ""
    first = far_back[0]
    remedy = "keep one experiment to a file, in order"
    return f"the time goes back by {-steps[first]:.6g} in row {rows[first + 1]}; {remedy}"


def _sorted(signal: Signal, reference: Column) -> _SortedSignal:
    """A signal's entries that have a time, sorted by it. One whose clock was set back gets a fault."""
    times = _on_scale_of(signal.time, reference)
    positions = np.flatnonzero(np.isfinite(times) & signal.value.has_entry)
    if _is_newest_first(times[positions]):
        positions = positions[::-1]
    fault = signal.value.fault or signal.time.fault or _set_back_fault(times[positions], signal.rows[positions])
    positions = positions[np.argsort(times[positions], kind="stable")]
    value = replace(signal.value.at(positions), fault=fault)
    untimed = signal.rows[np.isnan(times) & np.isfinite(signal.value.values)]
    if len(untimed):
        value = value.with_note(f"{len(untimed):,} value(s) with no time were left out, first in row {untimed[0]}.")
    return _SortedSignal(times[positions], value, signal.rows[positions])


def merged(signals: Sequence[Signal]) -> Merged:
    """The signals on one time axis, which has the first one's origin and unit.

    A time gets as many rows as any one signal has entries at it.
    """
    reference = signals[0].time
    ordered = [_sorted(signal, reference) for signal in signals]
    column_count = len(signals) + 1

    instants = np.unique(np.concatenate([signal.times for signal in ordered]))
    check_extent(len(instants), column_count)
    instant_indices = [np.searchsorted(instants, signal.times) for signal in ordered]
    entries_at_instant = [np.bincount(indices, minlength=len(instants)) for indices in instant_indices]
    rows_at_instant = np.max(entries_at_instant, axis=0)
    del entries_at_instant  # as large as the whole table
    instant_starts = np.cumsum(rows_at_instant) - rows_at_instant
    offsets = np.repeat(instants, rows_at_instant)
    check_extent(len(offsets), column_count)

    values = []
    rows = np.full(len(offsets), NO_ENTRY)
    for signal, indices in zip(ordered, instant_indices, strict=True):
        earlier_at_same_time = np.arange(len(indices)) - np.searchsorted(indices, indices)
        positions = instant_starts[indices] + earlier_at_same_time
        values.append(signal.value.spread(positions, len(offsets), signal.rows))
        rows[positions] = signal.rows
    times = offsets if reference.is_clock else offsets + reference.origin
    time = replace(reference, values=times, offsets=offsets, is_time=True, entries=None, fault="")
    return Merged(time, values, rows)


def _is_named_time(column: Column) -> bool:
    return column.is_clock or (names.may_be_time(column) and timing.is_ordered(column))


def _is_unnamed_time(column: Column) -> bool:
    """A clock, an even rise, or the times of a few events: in order, and ending before the table does."""
    if column.is_clock or timing.rises(column):
        return True
    ends_early = bool(np.isnan(column.values[-1]))
    return ends_early and timing.is_ordered(column)


def _time_positions(columns: list[Column]) -> list[int]:
    """The positions of the columns that look like times. Without a header, those must be every other one."""
    has_header = any(column.name != default_name(number) for number, column in enumerate(columns, 1))
    if has_header:
        return [position for position, column in enumerate(columns) if _is_named_time(column)]
    if all(map(_is_unnamed_time, columns[::2])):
        return list(range(0, len(columns), 2))
    return []


def _are_separate_clocks(times: list[Column]) -> bool:
    """Not if they are copies of one clock; nor if they fill the same rows and have little of their ranges in common."""
    reference = times[0]
    scaled = [_on_scale_of(on_same_day(time, reference), reference) for time in times]
    are_copies = all(np.array_equal(each, scaled[0], equal_nan=True) for each in scaled)
    if are_copies or any(np.isnan(each).all() for each in scaled):
        return False
    fill_same_rows = all(np.array_equal(np.isnan(each), np.isnan(scaled[0])) for each in scaled)
    if not fill_same_rows:
        return True
    starts = [np.nanmin(each) for each in scaled]
    ends = [np.nanmax(each) for each in scaled]
    overlap = min(ends) - max(starts)
    whole_range = max(ends) - min(starts)
    return bool(overlap > _LEAST_OVERLAP * whole_range)


def _is_side_by_side(columns: list[Column], time_positions: list[int]) -> bool:
    """Whether the columns begin with a time, and are several separate times of one kind, each followed by values."""
    if len(time_positions) < 2 or time_positions[0] != 0:
        return False
    group_widths = np.diff([*time_positions, len(columns)])
    times = [columns[position] for position in time_positions]
    is_one_kind = len({time.is_clock for time in times}) == 1
    return bool((group_widths > 1).all()) and is_one_kind and _are_separate_clocks(times)


def with_side_by_side_merged(table: Table) -> Table:
    """A table of time, value, time, value and so on, on one time axis. Any other table stays as it is.

    Each column keeps its name and its number.
    """
    if len(table.columns) < _FEWEST_SIDE_BY_SIDE:
        return table
    time_positions = _time_positions(table.columns)
    if not _is_side_by_side(table.columns, time_positions):
        return table
    signals = []
    for position, column in enumerate(table.columns):
        if position in time_positions:
            time = on_same_day(column, table.columns[0])
        else:
            signals.append(Signal(time, column, table.rows))
    together = merged(signals)
    columns = together.values.copy()
    for position in time_positions:
        columns.insert(position, together.time_named(table.columns[position].name))
    return Table(columns, together.rows, [*table.notes, "Each column was timed by the time column to its left."])
