"""From rows as they were read to a record's samples: in order, one to a time, and with a note of all that was done."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from identifier import limits
from identifier.arrays import Flags, Floats, Integers
from identifier.data.contents import Channel, RecordData, Rows
from identifier.data.reading.table import NO_ENTRY, check_extent
from identifier.errors import InputError

FEWEST_SAMPLES = 12  # fewer cannot determine even a lag with dead time, its offset and its start
_LARGEST_VALUE = 1e100  # its square, and sums of such, are still finite
_LATEST_ELAPSED_TIME = 1e8  # a larger first time is a date, which means nothing to an equation
_FARTHEST_STEP_BACK = 3  # usual steps; a time that goes back further is a clock that was reset
_GAP = 1.8  # usual steps; just under the two that one lost sample leaves
_NOTABLE_JITTER = 0.005  # of the usual step


def as_numbers(values: Any, field: str) -> Floats:
    """One signal as a vector, with NaN for what is missing. Dates and durations become seconds."""
    try:
        kind = getattr(getattr(values, "dtype", None), "kind", "")
        if kind in ("M", "m"):  # NumPy's codes for dates and for durations
            times = np.asarray(values, dtype=f"{kind}8[ns]")
            first = times[~np.isnat(times)][0]
            values = (times - first) / np.timedelta64(1, "s")
        vector = np.atleast_1d(np.array(values, dtype=float).squeeze())
    except (TypeError, ValueError, IndexError):
        raise InputError(field, "is not an array of numbers; pass one value for each sample") from None
    if vector.ndim != 1:
        remedy = 'pass one value for each sample, or several signals by name, as {"a": ..., "b": ...}'
        raise InputError(field, f"has the shape {vector.shape}; {remedy}")
    vector[(vector >= _LARGEST_VALUE) | (vector <= -_LARGEST_VALUE)] = np.nan
    return vector


class _Notes:
    """Sentences about what was found, each with the first row in which it was."""

    def __init__(self, earlier: Sequence[str]) -> None:
        self.sentences = list(earlier)

    def count(self, where: Flags, rows: Integers, what: str) -> None:
        if where.any():
            self.sentences.append(f"{where.sum():,} {what}, first in row {rows[where][0]}.")

    def count_missing(self, signals: Floats, entries: Sequence[Integers], what: str) -> None:
        rows = np.full(signals.shape[1], NO_ENTRY)
        for values, own_rows in zip(signals, entries, strict=True):
            np.maximum(rows, own_rows, out=rows, where=np.isnan(values))
        self.count(rows != NO_ENTRY, rows, what)

    def describe_spacing(self, time: Floats, rows: Integers, unit: str) -> None:
        """Note gaps and jitter."""
        steps = np.diff(time)
        usual = float(np.median(steps))
        gaps = steps > _GAP * usual
        if gaps.any():
            self.sentences.append(
                f"There are {gaps.sum():,} gap(s), "
                f"the longest {steps.max():.4g} {unit} before row {rows[steps.argmax() + 1]}. "
                "Every sample keeps its own time, and the input is bridged across them."
            )
        jitter = steps[~gaps].std() / usual
        if jitter > _NOTABLE_JITTER:
            self.sentences.append(
                f"The sample time jitters by {jitter:.1%} around {usual:.4g} {unit}; every sample keeps its own time."
            )


def _check_shapes(given: Rows) -> None:
    """Refuse too many signals, two of one name, and any whose length is not that of the times."""
    if not given.outputs:
        raise InputError("output", "is missing; give at least one measured signal")
    for field, side in (("input", given.inputs), ("output", given.outputs)):
        if len(side) > limits.CHANNELS:
            raise InputError(field, f"has {len(side)} signals, over the limit of {limits.CHANNELS}; keep fewer")
        if len({channel.name for channel, _ in side}) < len(side):
            raise InputError(field, "has two signals of one name; keep one, or name them as NAME=COLUMN")
        for _, values in side:
            if len(values) != len(given.time):
                found = f"has {len(given.time)} times and {len(values)} {field}s"
                raise InputError("record", f"{found}; give as many of each")
    check_extent(len(given.time), 1 + len(given.inputs) + len(given.outputs))


def _order_in_time(time: Floats, rows: Integers, notes: _Notes) -> Integers | slice:
    """Rows that are newest first, or a little out of order, are sorted. A clock that was set back is an error."""
    if len(time) > 1 and (time[1:] >= time[:-1]).all():
        return slice(None)
    order = np.flatnonzero(np.isfinite(time))
    if len(order) < 2:
        raise InputError("record", f"has {len(order)} timed sample(s), too short to determine a model; log for longer")
    if time[order[-1]] < time[order[0]] and (np.diff(time[order]) <= 0).all():
        notes.sentences.append("The rows were newest first, and have been reversed.")
        order = order[::-1]
    steps = np.diff(time[order])
    rows_after_steps = rows[order[1:]]
    is_far_back = steps < -_FARTHEST_STEP_BACK * np.median(np.abs(steps))
    if is_far_back.any():
        first = is_far_back.argmax()
        found = f"goes back by {-steps[first]:.6g} in row {rows_after_steps[first]}"
        raise InputError("time", f"{found}; keep one experiment to a file, in order")
    notes.count(steps < 0, rows_after_steps, "row(s) a little out of order were sorted by time")
    return order[np.argsort(time[order], kind="stable")]


def _stacked(signals: Sequence[tuple[Channel, Floats]], order: Integers | slice, samples: int) -> Floats:
    """A copy with the shape (signals, samples)."""
    ordered = [as_numbers(values, "record")[order] for _, values in signals]
    return np.reshape(ordered, (len(signals), samples))


def _hold(values: Floats) -> None:
    """Fill each missing value with the last known one, and any before the first with that."""
    is_known = np.isfinite(values)
    if is_known.all():
        return
    own_or_first = np.where(is_known, np.arange(len(values)), is_known.argmax())
    values[:] = values[np.maximum.accumulate(own_or_first)]


def _means(values: Floats, groups: Integers) -> Floats:
    """Of each group, without the missing values."""
    counts = np.bincount(groups, np.isfinite(values))
    return np.bincount(groups, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def _merged_outputs(outputs: Floats, is_new_time: Flags) -> Floats:
    """The mean of each output at each distinct time. Raises `InputError` if too few are left."""
    if not is_new_time.all():
        groups = np.cumsum(is_new_time) - 1
        outputs = np.array([_means(values, groups) for values in outputs])
    usable = np.isfinite(outputs).sum(axis=1).min()
    if usable < FEWEST_SAMPLES:
        found = f"has only {usable} usable samples, too short to determine a model"
        raise InputError("record", f"{found}; at least {FEWEST_SAMPLES} are needed")
    return outputs


def tidy(given: Rows) -> RecordData:
    """Sort the rows, hold the inputs over their missing values, and merge the rows of one time."""
    _check_shapes(given)
    notes = _Notes(given.notes)
    rows = np.arange(len(given.time)) + 1 if given.numbers is None else given.numbers
    notes.count(np.isnan(given.time), rows, "row(s) with no time were left out")

    order = _order_in_time(given.time, rows, notes)
    time = given.time[order]
    rows = rows[order]
    inputs = _stacked(given.inputs, order, len(time))
    outputs = _stacked(given.outputs, order, len(time))
    entries = [each[order] for each in given.entries] if given.entries else [rows] * (len(inputs) + len(outputs))
    input_entries = entries[: len(inputs)]
    output_entries = entries[len(inputs) :]

    inputs_missing = np.isnan(inputs)
    if inputs_missing.all(axis=1).any():
        raise InputError("input", "holds no numbers; choose another column")
    notes.count_missing(inputs, input_entries, "missing input value(s) were taken to stay as they were")
    notes.count_missing(outputs, output_entries, "missing output value(s) were left out of the fit")
    for values in inputs:
        _hold(values)

    is_new_time = np.r_[True, time[1:] > time[:-1]]
    is_last_of_its_time = np.r_[is_new_time[1:], True]
    notes.count(~is_new_time, rows, "repeated time(s) were merged, keeping the last input and the mean output")
    outputs = _merged_outputs(outputs, is_new_time)
    first_time = float(time[0] + given.time_offset)
    elapsed = time[is_new_time]
    elapsed -= time[0]
    rows = rows[is_new_time]

    has_output = (output_entries[0] != NO_ENTRY)[is_new_time]
    output_interval = None
    if has_output.all():
        notes.describe_spacing(elapsed, rows, given.time_unit)
    else:
        output_interval = float(np.median(np.diff(elapsed[has_output])))
        notes.describe_spacing(elapsed[has_output], rows[has_output], given.time_unit)

    return RecordData(
        time=elapsed,
        time_unit=given.time_unit,
        first_time=first_time if abs(first_time) < _LATEST_ELAPSED_TIME else 0.0,
        output_interval=output_interval,
        rows=rows,
        input_channels=[channel for channel, _ in given.inputs],
        inputs=inputs.compress(is_last_of_its_time, axis=1),
        inputs_missing=inputs_missing.compress(is_last_of_its_time, axis=1),
        earlier_inputs=inputs[:, 0].copy(),  # a step logged as two rows at the first time shows what came before
        output_channels=[channel for channel, _ in given.outputs],
        outputs=outputs,
        notes=notes.sentences,
    )
