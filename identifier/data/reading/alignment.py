"""Which of a table's rows make the record, when the chosen signals do not all have a value in every row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.reading.table import NO_ENTRY, Column
from identifier.errors import InputError, excerpt

_FEWEST_PERIODIC = 12  # entries; fewer are taken as changes, however evenly they come
_SILENT_STEPS = 5  # after which a signal that was logged at a steady rate has ended


class Alignment(NamedTuple):
    """A mask of the rows to keep, and notes on what was left out."""

    is_kept: np.ndarray
    notes: list[str]


def _has_entry(column: Column) -> np.ndarray:
    return np.ones(len(column.values), bool) if column.entries is None else column.entries != NO_ENTRY


def _end_of(column: Column, time: Floats, last_output: float) -> float | None:
    """When an input ended, if it was logged at a steady rate and then fell silent. One logged on change never ends."""
    is_known = np.isfinite(column.values) & np.isfinite(time)
    if is_known.all() or np.count_nonzero(is_known) < _FEWEST_PERIODIC:
        return None
    times = np.sort(time[is_known])
    steps = np.diff(times)
    usual = np.median(steps)
    values = column.values[is_known]
    is_steady = (np.abs(steps - usual) <= usual / 2).mean() > 0.8
    is_square_wave = bool(np.diff(values).all()) and len(np.unique(values)) == 2
    has_ended = is_steady and not is_square_wave and last_output - times[-1] > _SILENT_STEPS * usual
    return float(times[-1]) if has_ended else None


def _is_change(column: Column) -> np.ndarray:
    """The entries that differ from the one before. Holding the input makes the others say nothing."""
    places = np.flatnonzero(_has_entry(column))
    is_change = np.zeros(len(column.values), bool)
    is_change[places] = np.diff(column.values[places], prepend=np.nan) != 0
    return is_change


def aligned(time: Floats, inputs: Sequence[Column], outputs: Sequence[Column], rows: np.ndarray) -> Alignment:
    """The outputs' samples for as long as every input is known, and the inputs' changes up to the last of them."""
    if all(column.entries is None and np.isfinite(column.values).all() for column in [*inputs, *outputs]):
        return Alignment(np.ones(len(time), bool), [])
    is_sample = np.any([_has_entry(column) for column in outputs], axis=0)
    has_own_clock = [not np.array_equal(_has_entry(column), is_sample) for column in inputs]
    timed = time[is_sample & np.isfinite(time)]
    if len(timed) < 2:
        return Alignment(is_sample, [])
    notes = []

    def leave_out(is_unknown: np.ndarray, column: Column, reason: str) -> None:
        if not (is_sample & ~is_unknown).any():
            found = f"{excerpt(column.name)} has no values while the output has"
            raise InputError("input", f"{found}; check that the two are on one clock")
        if len(lost := rows[is_sample & is_unknown]):
            outcome = f"{len(lost):,} sample(s) were left out, from row {lost[0]}"
            notes.append(f"The input {excerpt(column.name)} {reason}, so {outcome}.")
        is_sample[is_unknown] = False

    for column, is_separate in zip(inputs, has_own_clock, strict=True):
        known_times = time[np.isfinite(column.values + time)] if is_separate else np.zeros(0)
        if len(known_times) and known_times.min() - timed.min() > np.median(np.abs(np.diff(timed))):
            leave_out(time < known_times.min(), column, "is unknown before its first value")
        if (end := _end_of(column, time, timed.max())) is not None:
            leave_out(time > end, column, "ends before the output")
    is_kept = is_sample.copy()
    for column, is_separate in zip(inputs, has_own_clock, strict=True):
        if is_separate:
            is_kept |= _is_change(column) & (time <= np.nanmax(time[is_sample]))
    if any(has_own_clock):
        notes.append("The signals are logged at different times, and each input is held until its next value.")
    return Alignment(is_kept, notes)
