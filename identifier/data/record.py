"""A record: named inputs and outputs over time, tidied, with a note of all that was done to it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from identifier.arrays import Floats
from identifier.data.contents import Channel, RecordData, Rows
from identifier.data.tidying import as_numbers, tidy


def is_frame(source: object) -> bool:
    """Whether it holds columns by name, as a dict or a data frame does."""
    return isinstance(source, Mapping) or hasattr(source, "columns")


def frame_columns(frame: Any) -> dict[str, Any]:
    """The columns of a dict or a data frame."""
    return {str(name): frame[name] for name in getattr(frame, "columns", frame)}


def _channels(signals: Any, default_name: str, field: str) -> list[tuple[Channel, Floats]]:
    if signals is None:
        return []
    if not is_frame(signals):
        return [(Channel(default_name, default_name), as_numbers(signals, field))]
    columns = frame_columns(signals)
    return [(Channel(name, name, is_named=True), as_numbers(values, field)) for name, values in columns.items()]


def _by_name(channels: list[Channel], signals: Floats) -> dict[str, Floats]:
    return {channel.name: values for channel, values in zip(channels, signals, strict=True)}


def _with_first_column(channels: list[Channel], column: str) -> list[Channel]:
    return [channels[0]._replace(column=column), *channels[1:]] if channels else []


class Record:
    """Samples of inputs and outputs, to fit a model to. `read_record` makes one from a file.

    Args:
        time: The time of each sample, as seconds, dates or durations.
        u: The input as one array, or several by name in a dict or a data frame. None if there is no input.
        y: The output, or several, likewise. NaN marks a missing value.

    The arrays are copied and tidied: rows are put in order, and an input is held over its missing values.

    Raises:
        InputError: If the arrays differ in length, the time goes back, or fewer than 12 samples are usable.

    Example:
        >>> Record(range(20), [0, 1] * 10, [0.5] * 19 + [float("nan")]).notes
        ['1 missing output value(s) were left out of the fit, first in row 20.']
        >>> list(Record(range(20), None, {"prey": range(20), "predators": range(20)}).outputs)
        ['prey', 'predators']
    """

    data: RecordData  # for the library's own use

    def __init__(self, time: ArrayLike, u: Any, y: Any) -> None:
        self.data = tidy(Rows(as_numbers(time, "time"), _channels(u, "u", "input"), _channels(y, "y", "output")))

    def __repr__(self) -> str:
        inputs = ", ".join(self.inputs) or "no input"
        span = f"{len(self.time):,} samples over {self.time[-1]:.6g} {self.time_unit}"
        return f"<Record from {inputs} to {', '.join(self.outputs)}: {span}>"

    @property
    def time(self) -> Floats:
        """The time of each sample. It counts from the first, and rises strictly."""
        return self.data.time

    @time.setter
    def time(self, values: Floats) -> None:
        self.data = replace(self.data, time=values)

    @property
    def time_unit(self) -> str:
        """The unit of `time`, and of a fit's delays and time constants."""
        return self.data.time_unit

    @time_unit.setter
    def time_unit(self, unit: str) -> None:
        self.data = replace(self.data, time_unit=unit)

    @property
    def notes(self) -> list[str]:
        """What was found in the samples, and what was done about it."""
        return self.data.notes

    @notes.setter
    def notes(self, sentences: list[str]) -> None:
        self.data = replace(self.data, notes=sentences)

    @property
    def sample_time(self) -> float:
        """The usual time between samples; of the first output, if the signals are each on their own clock."""
        return self.data.output_interval or float(np.median(np.diff(self.time)))

    @property
    def inputs(self) -> dict[str, Floats]:
        """Each input by its name. An input has no missing value."""
        return _by_name(self.data.input_channels, self.data.inputs)

    @property
    def outputs(self) -> dict[str, Floats]:
        """Each output by its name, with NaN where it is missing."""
        return _by_name(self.data.output_channels, self.data.outputs)

    @property
    def u(self) -> Floats:
        """The first input; zeros if there is none."""
        return self.data.inputs[0] if len(self.data.inputs) else np.zeros(len(self.time))

    @u.setter
    def u(self, values: Floats) -> None:
        self.data = replace(self.data, inputs=np.vstack([values, self.data.inputs[1:]]))

    @property
    def y(self) -> Floats:
        """The first output."""
        return self.data.outputs[0]

    @y.setter
    def y(self, values: Floats) -> None:
        self.data = replace(self.data, outputs=np.vstack([values, self.data.outputs[1:]]))

    @property
    def names(self) -> tuple[str, str]:
        """The columns of the first input and the first output."""
        inputs = self.data.input_channels
        return inputs[0].column if inputs else "", self.data.output_channels[0].column

    @names.setter
    def names(self, columns: tuple[str, str]) -> None:
        input_column, output_column = columns
        self.data = replace(
            self.data,
            input_channels=_with_first_column(self.data.input_channels, input_column),
            output_channels=_with_first_column(self.data.output_channels, output_column),
        )


def as_record(data: RecordData) -> Record:
    """A record of samples that have been tidied already."""
    record = Record.__new__(Record)
    record.data = data
    return record
