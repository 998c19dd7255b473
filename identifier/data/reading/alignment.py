"""Which of a table's rows make the record, when the chosen signals do not all have a value in every row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.reading.table import Column
from identifier.errors import InputError, excerpt

_HELD = "The signals are logged at different times, and each input is held until its next value."
_FEWEST_PERIODIC = 12  # entries; fewer are taken as changes, however evenly they come
_SILENT_STEPS = 5  # after which a signal that was logged at a steady rate has ended


class Alignment(NamedTuple):
    """A mask of the rows to keep, and notes on what was left out."""

    is_kept: np.ndarray
    notes: list[str]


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
    places = np.flatnonzero(column.has_entry)
    is_change = np.zeros(len(column.values), bool)
    is_change[places] = np.diff(column.values[places], prepend=np.nan) != 0
    return is_change


def _unknown_stretches(column: Column, time: Floats, measured: Floats, is_separate: bool) -> dict[str, np.ndarray]:
    """The rows in which an input is not known, by the reason. `measured` are the times of the outputs' values."""
    found = {}
    known_times = time[np.isfinite(column.values) & np.isfinite(time)]
    sample_time = np.median(np.abs(np.diff(measured)))
    if is_separate and len(known_times) and known_times.min() - measured.min() > sample_time:
        found["is unknown before its first value"] = time < known_times.min()
    if (end := _end_of(column, time, measured.max())) is not None:
        found["ends before the output"] = time > end
    return found


def _without_empty_end(is_sample: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """Without the rows that only the table's longer columns reach."""
    last = np.flatnonzero(np.any([np.isfinite(column.values) for column in columns], axis=0))[-1]
    return is_sample & (np.arange(len(is_sample)) <= last) if is_sample[last:].sum() > _SILENT_STEPS else is_sample


def aligned(time: Floats, inputs: Sequence[Column], outputs: Sequence[Column], rows: Integers) -> Alignment:
    """The outputs' samples for as long as every input is known, and the inputs' changes up to the last of them."""
    columns = [*inputs, *outputs]
    if all(column.entries is None and np.isfinite(column.values).all() for column in columns):
        return Alignment(np.ones(len(time), bool), [])
    is_sample = np.any([column.has_entry for column in outputs], axis=0)
    is_measured = np.any([np.isfinite(column.values) for column in outputs], axis=0) & np.isfinite(time)
    if is_measured.sum() < 2:
        return Alignment(is_sample, [])
    separate = [column for column in inputs if not np.array_equal(column.has_entry, is_sample)]
    notes = [_HELD] if separate else []
    is_sample = _without_empty_end(is_sample, columns)
    for column in inputs:
        name = excerpt(column.name)
        for reason, is_unknown in _unknown_stretches(column, time, time[is_measured], column in separate).items():
            lost = rows[is_sample & is_unknown]
            is_sample &= ~is_unknown
            if not (is_sample & is_measured).any():
                raise InputError("input", f"{name} has no values while the output has; check that they share a clock")
            if len(lost):
                notes.append(f"Input {name} {reason}, so {len(lost):,} sample(s) were left out, from row {lost[0]}.")
    is_kept = is_sample.copy()
    for column in separate:
        is_kept |= _is_change(column) & (time <= np.nanmax(time[is_sample]))
    return Alignment(is_kept, notes)
