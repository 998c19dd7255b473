"""A record: named inputs and outputs over time, tidied, with a note of all that was done to it."""

import copy
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from identifier import limits
from identifier.arrays import Floats, Integers
from identifier.data.reading.table import NO_ENTRY, check_extent
from identifier.errors import InputError

FEWEST_SAMPLES = 12
FORMAT = 3
_LARGEST_VALUE = 1e100  # its square, and sums of such, are still finite
_LATEST_ELAPSED_TIME = 1e8  # a larger first time is a date, which means nothing to an equation


class Channel(NamedTuple):
    """A signal's name for equations, and its column in the log. It `is_named` if the user chose that name."""

    name: str
    column: str
    is_named: bool = False


class Rows(NamedTuple):
    """Samples as they were read, before tidying. `numbers` are the rows' places in the file, for messages.

    Signals on their own clocks have `entries`: for each input and then each output, the file's row of each value, or
    `NO_ENTRY` where it was not logged. That is not a missing value.
    """

    time: Floats
    inputs: Sequence[tuple[Channel, Floats]]
    outputs: Sequence[tuple[Channel, Floats]]
    numbers: Integers | None = None
    notes: Sequence[str] = ()
    time_unit: str = "s"
    time_offset: float = 0.0  # what was taken off the times
    entries: Sequence[Integers] | None = None


def as_numbers(values: Any, field: str) -> Floats:
    """One signal as a vector, with NaN for what is missing. Dates and durations become seconds."""
    try:
        if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m"):
            times = np.asarray(values, dtype=f"{values.dtype.kind}8[ns]")
            values = (times - times[~np.isnat(times)][0]) / np.timedelta64(1, "s")
        vector = np.atleast_1d(np.array(values, dtype=float).squeeze())
    except (TypeError, ValueError, IndexError):
        raise InputError(field, "is not an array of numbers; pass one value for each sample") from None
    if vector.ndim != 1:
        remedy = 'pass one value for each sample, or several signals by name, as {"a": ..., "b": ...}'
        raise InputError(field, f"has the shape {vector.shape}; {remedy}")
    vector[(vector >= _LARGEST_VALUE) | (vector <= -_LARGEST_VALUE)] = np.nan
    return vector


def is_frame(source: object) -> bool:
    """Whether it holds columns by name, as a dict or a data frame does."""
    return isinstance(source, Mapping) or hasattr(source, "columns")


def frame_columns(frame: Any) -> dict[str, Any]:
    """The columns of a dict or a data frame."""
    return {str(name): frame[name] for name in getattr(frame, "columns", frame)}


def _channels(signals: Any, default: str, field: str) -> list[tuple[Channel, Floats]]:
    if signals is None:
        return []
    if not is_frame(signals):
        return [(Channel(default, default), as_numbers(signals, field))]
    return [(Channel(name, name, True), as_numbers(values, field)) for name, values in frame_columns(signals).items()]


class Record:
    """Samples of inputs and outputs. The arrays given are copied, and NaN marks a missing value.

    `u` and `y` are each one array, or several by name in a dict or a data frame; `u` may be None.

    `time` counts from the first sample and rises strictly. `inputs` and `outputs` map names to arrays, and `u` and
    `y` are the first of each. An input is complete; an output is NaN where it is missing. `notes` says what was
    found and what was done about it.

    >>> Record(range(20), [0, 1] * 10, [0.5] * 19 + [float("nan")]).notes
    ['1 missing output value(s) were left out of the fit, first in row 20.']
    >>> list(Record(range(20), None, {"prey": range(20), "predators": range(20)}).outputs)
    ['prey', 'predators']
    """

    def __init__(self, time: ArrayLike, u: Any, y: Any) -> None:
        self._tidy(Rows(as_numbers(time, "time"), _channels(u, "u", "input"), _channels(y, "y", "output")))

    @classmethod
    def _from_rows(cls, rows: Rows) -> "Record":
        record = cls.__new__(cls)
        record._tidy(rows)
        return record

    def _tidy(self, given: Rows) -> None:
        _check_shapes(given)
        self.notes = list(given.notes)
        self.time_unit = given.time_unit
        self._input_channels = [channel for channel, _ in given.inputs]
        self._output_channels = [channel for channel, _ in given.outputs]
        rows = np.arange(len(given.time)) + 1 if given.numbers is None else given.numbers
        self._note(np.isnan(given.time), rows, "row(s) with no time were left out")
        order = self._in_order(given.time, rows)
        time = given.time[order]
        rows = rows[order]
        inputs, outputs = (
            np.reshape([as_numbers(values, "record")[order] for _, values in side], (len(side), len(time)))
            for side in (given.inputs, given.outputs)
        )
        entries = [each[order] for each in given.entries] if given.entries else [rows] * (len(inputs) + len(outputs))
        missing = np.isnan(inputs)
        if missing.all(axis=1).any():
            raise InputError("input", "holds no numbers; choose another column")
        self._note_missing(inputs, entries[: len(inputs)], "missing input value(s) were taken to stay as they were")
        self._note_missing(outputs, entries[len(inputs) :], "missing output value(s) were left out of the fit")
        for values in inputs:
            _hold(values)
        fresh = np.r_[True, time[1:] > time[:-1]]
        self._note(~fresh, rows, "repeated time(s) were merged, keeping the last input and the mean output")
        is_last = np.r_[fresh[1:], True]
        self.time: Floats = time[fresh]
        self.time -= time[0]
        self._rows = rows[fresh]  # each sample's row in the file, for messages
        first_time = float(time[0] + given.time_offset)
        self._first_time = first_time if abs(first_time) < _LATEST_ELAPSED_TIME else 0.0
        self._earlier_inputs = inputs[:, 0].copy()  # a step logged as two rows at the first time shows what came before
        self._inputs = inputs.compress(is_last, axis=1)
        self._inputs_missing = missing.compress(is_last, axis=1)
        self._outputs = outputs if fresh.all() else np.array([_means(each, np.cumsum(fresh) - 1) for each in outputs])
        if (usable := np.isfinite(self._outputs).sum(axis=1).min()) < FEWEST_SAMPLES:
            found = f"has only {usable} usable samples, too short to determine a model"
            raise InputError("record", f"{found}; at least {FEWEST_SAMPLES} are needed")
        is_sampled = (entries[len(inputs)] != NO_ENTRY)[fresh]
        self._output_interval: float | None = None  # the sample time, if other signals have times between the output's
        if is_sampled.all():
            self._note_spacing(self.time, self._rows)
        else:
            self._output_interval = float(np.median(np.diff(self.time[is_sampled])))
            self._note_spacing(self.time[is_sampled], self._rows[is_sampled])

    def _note_missing(self, signals: Floats, entries: Sequence[Integers], what: str) -> None:
        rows = np.full(signals.shape[1], NO_ENTRY)
        for values, own in zip(signals, entries, strict=True):
            np.maximum(rows, own, out=rows, where=np.isnan(values))
        self._note(rows != NO_ENTRY, rows, what)

    def _note(self, where: Any, rows: Integers, what: str) -> None:
        if where.any():
            self.notes.append(f"{where.sum():,} {what}, first in row {rows[where][0]}.")

    def _in_order(self, time: Floats, rows: Integers) -> Integers | slice:
        """Rows that are newest first, or a little out of order, are sorted. A clock that was set back is an error."""
        if len(time) > 1 and (time[1:] >= time[:-1]).all():
            return slice(None)
        order = np.flatnonzero(np.isfinite(time))
        if len(order) < 2:
            raise InputError(
                "record", f"has {len(order)} timed sample(s), too short to determine a model; log for longer"
            )
        if time[order[-1]] < time[order[0]] and (np.diff(time[order]) <= 0).all():
            self.notes.append("The rows were newest first, and have been reversed.")
            order = order[::-1]
        steps = np.diff(time[order])
        if (far := steps < -3 * np.median(np.abs(steps))).any():
            row = rows[order[1:]][far][0]
            raise InputError(
                "time", f"goes back by {-steps[far][0]:.6g} in row {row}; keep one experiment to a file, in order"
            )
        self._note(steps < 0, rows[order[1:]], "row(s) a little out of order were sorted by time")
        return order[np.argsort(time[order], kind="stable")]

    def _note_spacing(self, time: Floats, rows: Integers) -> None:
        steps = np.diff(time)
        usual = float(np.median(steps))
        gaps = steps > 1.8 * usual
        if gaps.any():
            self.notes.append(
                f"There are {gaps.sum():,} gap(s), "
                f"the longest {steps.max():.4g} {self.time_unit} before row {rows[steps.argmax() + 1]}. "
                "Every sample keeps its own time, and the input is bridged across them."
            )
        if (jitter := steps[~gaps].std() / usual) > 0.005:
            self.notes.append(
                f"The sample time jitters by {jitter:.1%} around {usual:.4g} {self.time_unit}; "
                "every sample keeps its own time."
            )

    @property
    def sample_time(self) -> float:
        """The usual time between samples; of the first output, if the signals are each on their own clock."""
        return self._output_interval or float(np.median(np.diff(self.time)))

    @property
    def inputs(self) -> dict[str, Floats]:
        """Each input by its name."""
        return {channel.name: values for channel, values in zip(self._input_channels, self._inputs, strict=True)}

    @property
    def outputs(self) -> dict[str, Floats]:
        """Each output by its name."""
        return {channel.name: values for channel, values in zip(self._output_channels, self._outputs, strict=True)}

    @property
    def u(self) -> Floats:
        """The first input; zeros if there is none."""
        return self._inputs[0] if len(self._inputs) else np.zeros(len(self.time))

    @u.setter
    def u(self, values: Floats) -> None:
        self._inputs = np.vstack([values, self._inputs[1:]])

    @property
    def y(self) -> Floats:
        """The first output."""
        return self._outputs[0]

    @y.setter
    def y(self, values: Floats) -> None:
        self._outputs = np.vstack([values, self._outputs[1:]])

    @property
    def names(self) -> tuple[str, str]:
        """The columns of the first input and the first output."""
        return self._input_channels[0].column if self._input_channels else "", self._output_channels[0].column

    @names.setter
    def names(self, columns: tuple[str, str]) -> None:
        for channels, column in zip((self._input_channels, self._output_channels), columns, strict=True):
            channels[:1] = [channel._replace(column=column) for channel in channels[:1]]

    @property
    def _earlier_input(self) -> float:
        return float(self._earlier_inputs[0])

    def _part(self, first: int, end: int) -> "Record":
        """Some consecutive samples, with the time starting again from 0."""
        part = copy.copy(self)
        part.time = self.time[first:end] - self.time[first]
        part._rows = self._rows[first:end]
        part._inputs = self._inputs[:, first:end]
        part._inputs_missing = self._inputs_missing[:, first:end]
        part._outputs = self._outputs[:, first:end]
        part._earlier_inputs = self._inputs[:, first - 1] if first else self._earlier_inputs
        return part

    def _to_bytes(self) -> bytes:
        about = {
            "format": FORMAT,
            "inputs": self._input_channels,
            "outputs": self._output_channels,
            "notes": self.notes,
            "time_unit": self.time_unit,
            "first_time": self._first_time,
            "output_interval": self._output_interval,
        }
        file = io.BytesIO()
        np.savez(
            file,
            about=np.array(json.dumps(about)),
            time=self.time,
            rows=self._rows,
            inputs=self._inputs,
            inputs_missing=self._inputs_missing,
            earlier_inputs=self._earlier_inputs,
            outputs=self._outputs,
        )
        return file.getvalue()

    @classmethod
    def _from_bytes(cls, content: bytes) -> "Record":
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            saved = dict(archive)
        about = json.loads(str(saved["about"]))
        if isinstance(about, list):
            about, saved = _from_format_1(about, saved)
        if about["format"] > FORMAT:
            raise InputError(
                "record", f"has format {about['format']}, but this release reads {FORMAT}; upgrade Delay Lab"
            )
        record = cls.__new__(cls)
        record.time = saved["time"]
        record._rows = saved.get("rows", np.arange(len(record.time)) + 1)  # formats 1 and 2 did not keep them
        record.notes = about["notes"]
        record.time_unit = about["time_unit"]
        record._first_time = about["first_time"]
        record._output_interval = about.get("output_interval")
        record._input_channels = [Channel(*each) for each in about["inputs"]]
        record._output_channels = [Channel(*each) for each in about["outputs"]]
        record._inputs = saved["inputs"]
        record._inputs_missing = saved["inputs_missing"]
        record._earlier_inputs = saved["earlier_inputs"]
        record._outputs = saved["outputs"]
        return record


def _from_format_1(about: list[Any], saved: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """It held one input and one output, and had no mark of its version."""
    (input_column, output_column), notes, earlier = about
    described = {"format": 1, "inputs": [("u", input_column)], "outputs": [("y", output_column)], "notes": notes}
    arrays = {
        "time": saved["time"],
        "inputs": saved["u"][None],
        "inputs_missing": np.zeros((1, len(saved["u"])), dtype=bool),
        "earlier_inputs": np.array([earlier]),
        "outputs": saved["y"][None],
    }
    return described | {"time_unit": "s", "first_time": 0.0}, arrays


def _check_shapes(given: Rows) -> None:
    if not given.outputs:
        raise InputError("output", "is missing; give at least one measured signal")
    for field, side in (("input", given.inputs), ("output", given.outputs)):
        if len(side) > limits.CHANNELS:
            raise InputError(field, f"has {len(side)} signals, over the limit of {limits.CHANNELS}; keep fewer")
        if len({channel.name for channel, _ in side}) < len(side):
            raise InputError(field, "has two signals of one name; keep one, or name them as NAME=COLUMN")
        for _, values in side:
            if len(values) != len(given.time):
                raise InputError(
                    "record", f"has {len(given.time)} times and {len(values)} {field}s; give as many of each"
                )
    check_extent(len(given.time), 1 + len(given.inputs) + len(given.outputs))


def _hold(values: Floats) -> None:
    """Fill each missing value with the last known one, and any before the first with that."""
    is_known = np.isfinite(values)
    if not is_known.all():
        values[:] = values[np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))]


def _means(values: Floats, groups: Integers) -> Floats:
    """Of each group, without the missing values."""
    counts = np.bincount(groups, np.isfinite(values))
    return np.bincount(groups, np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)
