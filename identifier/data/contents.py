"""What a record holds: its samples as they were read, and as they are once tidied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from identifier.arrays import Flags, Floats, Integers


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


@dataclass(frozen=True, eq=False)
class RecordData:
    """The tidied samples behind a `Record`. This is not part of the public interface."""

    time: Floats  # (samples,), from 0 and rising strictly
    time_unit: str
    first_time: float  # the log's own time at the first sample; 0 if that was a date
    output_interval: float | None  # the sample time, if other signals have times between the first output's
    rows: Integers  # (samples,), each sample's row in the file, for messages
    input_channels: list[Channel]
    inputs: Floats  # (inputs, samples), complete
    inputs_missing: Flags  # (inputs, samples), where a value was filled in
    earlier_inputs: Floats  # (inputs,), just before the first sample
    output_channels: list[Channel]
    outputs: Floats  # (outputs, samples), NaN where missing
    notes: list[str]

    def part(self, first: int, end: int) -> "RecordData":
        """Some consecutive samples, with the time starting again from 0."""
        return replace(
            self,
            time=self.time[first:end] - self.time[first],
            rows=self.rows[first:end],
            inputs=self.inputs[:, first:end],
            inputs_missing=self.inputs_missing[:, first:end],
            earlier_inputs=self.inputs[:, first - 1] if first else self.earlier_inputs,
            outputs=self.outputs[:, first:end],
        )

    def reordered(self, inputs: list[int], outputs: list[int]) -> "RecordData":
        """A copy of the signals at these places, in this order."""
        return replace(
            self,
            input_channels=[self.input_channels[place] for place in inputs],
            inputs=self.inputs[inputs],
            inputs_missing=self.inputs_missing[inputs],
            earlier_inputs=self.earlier_inputs[inputs],
            output_channels=[self.output_channels[place] for place in outputs],
            outputs=self.outputs[outputs],
        )
