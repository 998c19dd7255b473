"""What is done to a record before any kind of fit: bad samples are left out, and the inputs' past is filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.estimation.bad_samples import bad_samples
from identifier.estimation.validation import Options
from identifier.fits.binding import check_same_channels, in_order_of
from identifier.fits.results import BadSample
from identifier.text import spoken_list

_ROWS_NAMED = 8  # in a note, which has to stay readable
_MOST_LISTED = 1000  # bad samples of each output, in a fit's JSON
_WILD_INPUT = 10  # an input's value is wild if it lies this many times the others' range beyond them
_MOST_WILD = 3  # samples at either extreme; more than that are a level of the input


class Prepared(NamedTuple):
    """The records to fit and the one to validate on, with their bad samples, and the notes on all of them."""

    records: list[Record]
    second: Record | None
    bad_samples: list[BadSample]
    notes: list[str]


def _values_in_rows(record: Record, signal: Floats, samples: Integers) -> str:
    """Some samples of a signal in words, such as "20 in row 3 and 0 in row 9"."""
    phrases = [f"{signal[i]:.6g} in row {record.data.rows[i]}" for i in samples[:_ROWS_NAMED]]
    if len(samples) > _ROWS_NAMED:
        phrases.append(f"{len(samples) - _ROWS_NAMED:,} more")
    return spoken_list(phrases)


def _wild_input_notes(record: Record) -> list[str]:
    """A lone input far outside all the others may be a fault or a real impulse, so it is only pointed out."""
    notes = []
    for channel, u in zip(record.data.input_channels, record.data.inputs, strict=True):
        ordered = np.sort(u)
        low = ordered[_MOST_WILD]
        high = ordered[-1 - _MOST_WILD]
        reach = _WILD_INPUT * (high - low)
        wild = np.flatnonzero((u < low - reach) | (u > high + reach))
        if reach and len(wild):
            notes.append(
                f"{excerpt(channel.column)} has {_values_in_rows(record, u, wild)}, "
                "far outside its other values. It was used as it stands; if the logger is at fault, empty that cell."
            )
    return notes


def _input_index(record: Record, name: str) -> int:
    """Of the input with that name, or that column."""
    channels = record.data.input_channels
    for index, channel in enumerate(channels):
        if name in (channel.name, channel.column):
            return index
    offered = ", ".join(excerpt(channel.name) for channel in channels)
    raise InputError("input_before", f"names {excerpt(name)}, which is not an input; choose from {offered}")


def _inputs_before(record: Record, given: float | list[float] | Mapping[str, float]) -> Floats:
    """Each input's value before the record, from one value for all, one for each, or some by name."""
    input_count = len(record.data.input_channels)
    if input_count == 0:
        raise InputError("input_before", "is given, but the record has no input; leave it out")
    if isinstance(given, Mapping):
        earlier = record.data.earlier_inputs.copy()
        for name, value in given.items():
            earlier[_input_index(record, name)] = value
        return earlier
    values = np.atleast_1d(given)
    if len(values) not in (1, input_count):
        message = f"has {len(values)} values for {input_count} input(s)"
        raise InputError("input_before", f"{message}; give one for all, or one for each in their order")
    return np.full(input_count, values, dtype=float)


def _screen_outputs(record: Record, number: int, keep: bool) -> tuple[list[BadSample], list[str]]:
    """Find the bad samples of a fit's record, counted from 1. Unless they are to be kept, they are made missing."""
    data = record.data
    listed = []
    notes = []
    for channel, y in zip(data.output_channels, data.outputs, strict=True):
        bad = bad_samples(y, list(data.inputs), list(data.earlier_inputs))
        if not len(bad):
            continue
        listed += [
            BadSample(record=number, column=channel.column, row=data.rows[i], time=record.time[i], value=y[i])
            for i in bad[:_MOST_LISTED]
        ]
        where = f" of record {number}" if number > 1 else ""
        count = f"{len(bad):,} bad samples" if len(bad) > 1 else "1 bad sample"
        treatment = "The fit leaves such samples out, unless told to keep them."
        if keep:
            treatment = "Kept in the fit, as asked."
        notes.append(f"{excerpt(channel.column)}{where} has {count}: {_values_in_rows(record, y, bad)}. {treatment}")
        if not keep:
            y[bad] = np.nan
    return listed, notes


def prepare(records: Sequence[Record], second: Record | None, options: Options) -> Prepared:
    """Copies of a fit's records, as the options want them, each with its channels in the order of the first."""
    first = records[0]
    for record in records[1:]:
        check_same_channels(first, record, "record")
    copies = [in_order_of(record, first) for record in records]
    if second:
        check_same_channels(first, second, "validation")
        copies.append(in_order_of(second, first))

    all_bad_samples: list[BadSample] = []
    notes: list[str] = []
    for number, record in enumerate(copies, 1):
        if options.input_before is not None:
            record.data = replace(record.data, earlier_inputs=_inputs_before(record, options.input_before))
        listed, output_notes = _screen_outputs(record, number, keep=options.keep_bad_samples)
        all_bad_samples += listed
        notes += output_notes + _wild_input_notes(record)
    for record in copies:
        notes += record.notes
    return Prepared(
        records=copies[: len(records)],
        second=copies[-1] if second else None,
        bad_samples=all_bad_samples,
        notes=list(dict.fromkeys(notes)),
    )
