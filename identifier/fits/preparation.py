"""What is done to a record before any kind of fit: bad samples are left out, and the inputs' past is filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.estimation.bad_samples import bad_samples
from identifier.estimation.validation import Options
from identifier.fits.binding import check_same_channels, in_order_of
from identifier.fits.results import BadSample
from identifier.text import spoken_list

_ROWS_NAMED = 8
_MOST_LISTED = 1000  # for each output
_WILD_INPUT = 10  # times the range of an input's other values
_MOST_WILD = 3  # samples


class Prepared(NamedTuple):
    """The records to fit and the one to validate on, with their bad samples, and the notes on all of them."""

    records: list[Record]
    second: Record | None
    bad_samples: list[BadSample]
    notes: list[str]


def _readings(values: Floats, rows: Sequence[int]) -> str:
    """20 in row 3 and 0 in row 9"""
    named = [f"{value:.6g} in row {row}" for value, row in zip(values[:_ROWS_NAMED], rows, strict=False)]
    if len(values) > _ROWS_NAMED:
        named.append(f"{len(values) - _ROWS_NAMED:,} more")
    return spoken_list(named)


def _wild_input_notes(record: Record) -> list[str]:
    """A lone input far outside all the others may be a fault or a real impulse, so it is only pointed out."""
    notes = []
    for channel, u in zip(record.data.input_channels, record.data.inputs, strict=True):
        ordered = np.sort(u)
        low, high = ordered[_MOST_WILD], ordered[-1 - _MOST_WILD]
        reach = _WILD_INPUT * (high - low)
        wild = np.flatnonzero((u < low - reach) | (u > high + reach))
        if reach and len(wild):
            notes.append(
                f"{excerpt(channel.column)} has {_readings(u[wild], record.data.rows[wild].tolist())}, "
                "far outside its other values. It was used as it stands; if the logger is at fault, empty that cell."
            )
    return notes


def _inputs_before(record: Record, given: float | list[float] | Mapping[str, float]) -> Floats:
    channels = record.data.input_channels
    if not channels:
        raise InputError("input_before", "is given, but the record has no input; leave it out")
    if isinstance(given, Mapping):
        earlier = record.data.earlier_inputs.copy()
        for name, value in given.items():
            places = [place for place, channel in enumerate(channels) if name in (channel.name, channel.column)]
            if not places:
                offered = ", ".join(excerpt(channel.name) for channel in channels)
                raise InputError("input_before", f"names {excerpt(name)}, which is not an input; choose from {offered}")
            earlier[places[0]] = value
        return earlier
    values = np.atleast_1d(given)
    if len(values) not in (1, len(channels)):
        found = f"has {len(values)} values for {len(channels)} input(s)"
        raise InputError("input_before", f"{found}; give one for all, or one for each in their order")
    return values * np.ones(len(channels))


def _screen(record: Record, place: int, keep: bool) -> tuple[list[BadSample], list[str]]:
    """Find a record's bad samples, and unless they are to be kept, make them missing."""
    found = []
    notes = []
    for channel, y in zip(record.data.output_channels, record.data.outputs, strict=True):
        bad = bad_samples(y, list(record.data.inputs), list(record.data.earlier_inputs))
        if not len(bad):
            continue
        found += [
            BadSample(record=place + 1, column=channel.column, row=record.data.rows[i], time=record.time[i], value=y[i])
            for i in bad[:_MOST_LISTED]
        ]
        where = f" of record {place + 1}" if place else ""
        count = f"{len(bad):,} bad samples" if len(bad) > 1 else "1 bad sample"
        fate = "Kept in the fit, as asked." if keep else "The fit leaves such samples out, unless told to keep them."
        notes.append(
            f"{excerpt(channel.column)}{where} has {count}: {_readings(y[bad], record.data.rows[bad].tolist())}. {fate}"
        )
        if not keep:
            y[bad] = np.nan
    return found, notes + _wild_input_notes(record)


def prepare(records: Sequence[Record], second: Record | None, options: Options) -> Prepared:
    """Copies of a fit's records, as the options want them, each with its channels in the order of the first."""
    for record in records[1:]:
        check_same_channels(records[0], record, "record")
    if second:
        check_same_channels(records[0], second, "validation")
    copies = [in_order_of(record, records[0]) for record in (*records, second) if record]
    found: list[BadSample] = []
    notes: list[str] = []
    for place, record in enumerate(copies):
        if options.input_before is not None:
            record.data = replace(record.data, earlier_inputs=_inputs_before(record, options.input_before))
        own, about = _screen(record, place, options.keep_bad_samples)
        found += own
        notes += about
    notes += [note for record in copies for note in record.notes]
    return Prepared(copies[: len(records)], copies[-1] if second else None, found, list(dict.fromkeys(notes)))
