"""Which of a table's rows make the record, when the chosen signals do not all have a value in every row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Flags, Floats, Integers
from identifier.data.reading.table import Column
from identifier.errors import InputError, excerpt

_HELD_NOTE = "The signals are logged at different times, and each input is held until its next value."
_FEWEST_PERIODIC = 12  # entries; fewer are taken as changes, however evenly they come
_STEADY_SHARE = 0.8  # of the steps of a steady rate that are within half of the median; the rest may be lost samples
_SILENT_STEPS = 5  # after which a signal that was logged at a steady rate has ended, and not just lost a few samples


class Alignment(NamedTuple):
    """The rows to keep, and notes on what was left out."""

    is_kept: Flags  # (rows,)
    notes: list[str]


def _end_time(column: Column, time: Floats, last_output_time: float) -> float | None:
    """When an input ended, if it was logged at a steady rate and then fell silent. One logged on change never ends."""
    is_known = np.isfinite(column.values) & np.isfinite(time)
    if is_known.all() or np.count_nonzero(is_known) < _FEWEST_PERIODIC:
        return None
    times = np.sort(time[is_known])
    steps = np.diff(times)
    usual_step = np.median(steps)
    is_usual = np.abs(steps - usual_step) <= usual_step / 2
    is_steady = is_usual.mean() > _STEADY_SHARE
    values = column.values[is_known]
    is_square_wave = bool(np.diff(values).all()) and len(np.unique(values)) == 2  # whose changes are steady too
    is_silent = last_output_time - times[-1] > _SILENT_STEPS * usual_step
    if is_steady and is_silent and not is_square_wave:
        return float(times[-1])
    return None


def _is_change(column: Column) -> Flags:
    """The entries that differ from the one before. The others add nothing to an input that is held."""
    positions = np.flatnonzero(column.has_entry)
    is_change = np.zeros(len(column.values), bool)
    is_change[positions] = np.diff(column.values[positions], prepend=np.nan) != 0
    return is_change


def _unknown_rows(column: Column, time: Floats, output_times: Floats, has_own_times: bool) -> dict[str, Flags]:
    """The rows in which an input is not known, by the reason."""
    by_reason = {}
    input_times = time[np.isfinite(column.values) & np.isfinite(time)]
    if has_own_times and len(input_times):
        sample_time = np.median(np.abs(np.diff(output_times)))
        start = input_times.min()
        if start - output_times.min() > sample_time:
            by_reason["is unknown before its first value"] = time < start
    end = _end_time(column, time, output_times.max())
    if end is not None:
        by_reason["ends before the output"] = time > end
    return by_reason


def _any_has_value(columns: Sequence[Column]) -> Flags:
    return np.any([np.isfinite(column.values) for column in columns], axis=0)


def _without_empty_end(is_sample: Flags, columns: Sequence[Column]) -> Flags:
    """The samples without the rows at the end that only other, longer columns of the table reach."""
    last_filled = np.flatnonzero(_any_has_value(columns))[-1]
    if is_sample[last_filled:].sum() <= _SILENT_STEPS:
        return is_sample
    return is_sample & (np.arange(len(is_sample)) <= last_filled)


def aligned(time: Floats, inputs: Sequence[Column], outputs: Sequence[Column], rows: Integers) -> Alignment:
    """The outputs' samples for as long as every input is known, and the inputs' changes up to the last of them."""
    columns = [*inputs, *outputs]
    if all(column.entries is None and np.isfinite(column.values).all() for column in columns):
        return Alignment(np.ones(len(time), bool), [])
    is_sample = np.any([column.has_entry for column in outputs], axis=0)
    is_measured = _any_has_value(outputs) & np.isfinite(time)
    if is_measured.sum() < 2:
        return Alignment(is_sample, [])
    with_own_times = [column for column in inputs if not np.array_equal(column.has_entry, is_sample)]
    notes = [_HELD_NOTE] if with_own_times else []

    is_sample = _without_empty_end(is_sample, columns)
    for column in inputs:
        name = excerpt(column.name)
        by_reason = _unknown_rows(column, time, time[is_measured], has_own_times=column in with_own_times)
        for reason, is_unknown in by_reason.items():
            lost = rows[is_sample & is_unknown]
            is_sample &= ~is_unknown
            if not (is_sample & is_measured).any():
                raise InputError("input", f"{name} has no values while the output has; check that they share a clock")
            if len(lost):
                notes.append(f"Input {name} {reason}, so {len(lost):,} sample(s) were left out, from row {lost[0]}.")

    is_kept = is_sample.copy()
    for column in with_own_times:
        last_sample_time = np.nanmax(time[is_sample])
        is_kept |= _is_change(column) & (time <= last_sample_time)
    return Alignment(is_kept, notes)
