"""What is done to a record before any kind of fit: bad samples are left out, and the inputs' past is filled in."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.errors import InputError, excerpt
from identifier.estimation.bad_samples import bad_samples
from identifier.estimation.validation import Options
from identifier.fits.results import BadSample
from identifier.text import spoken_list

_ROWS_NAMED = 8
_MOST_LISTED = 1000  # for each output
_WILD_INPUT = 10  # times the range of an input's other values
_MOST_WILD = 3  # samples


class Prepared(NamedTuple):
    """A record to fit, whose notes name its bad samples."""

    record: Record
    bad_samples: list[BadSample]


def _readings(values: Floats, rows: Sequence[int]) -> str:
    """20 in row 3 and 0 in row 9"""
    named = [f"{value:.6g} in row {row}" for value, row in zip(values[:_ROWS_NAMED], rows, strict=False)]
    if len(values) > _ROWS_NAMED:
        named.append(f"{len(values) - _ROWS_NAMED:,} more")
    return spoken_list(named)


def _wild_input_notes(record: Record) -> list[str]:
    """A lone input far outside all the others may be a fault or a real impulse, so it is only pointed out."""
    notes = []
    for channel, u in zip(record._input_channels, record._inputs, strict=True):
        ordered = np.sort(u)
        low, high = ordered[_MOST_WILD], ordered[-1 - _MOST_WILD]
        reach = _WILD_INPUT * (high - low)
        wild = np.flatnonzero((u < low - reach) | (u > high + reach))
        if reach and len(wild):
            notes.append(
                f"{excerpt(channel.column)} has {_readings(u[wild], record._rows[wild].tolist())}, far outside its other "
                "values. It was used as it stands; if it is a fault of the logger, empty that cell."
            )
    return notes


def _inputs_before(record: Record, given: float | list[float] | Mapping[str, float]) -> Floats:
    channels = record._input_channels
    if not channels:
        raise InputError("input_before", "is given, but the record has no input; leave it out")
    if isinstance(given, Mapping):
        earlier = record._earlier_inputs.copy()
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


def prepared(record: Record, options: Options, place: int = 0) -> Prepared:
    """A copy of a record, as the options want it. `place` counts the records of a fit from 0."""
    ready = copy.copy(record)
    ready._outputs = record._outputs.copy()
    if options.input_before is not None:
        ready._earlier_inputs = _inputs_before(record, options.input_before)
    found = []
    notes = []
    for channel, y in zip(record._output_channels, ready._outputs, strict=True):
        if not len(bad := bad_samples(y, list(record._inputs), list(ready._earlier_inputs))):
            continue
        found += [
            BadSample(record=place + 1, column=channel.column, row=record._rows[i], time=record.time[i], value=y[i])
            for i in bad[:_MOST_LISTED]
        ]
        where = f" of record {place + 1}" if place else ""
        count = f"{len(bad):,} bad samples" if len(bad) > 1 else "1 bad sample"
        fate = "Kept in the fit, as asked."
        if not options.keep_bad_samples:
            fate = "Left out of the fit; to keep such readings, use --keep-bad-samples."
        notes.append(
            f"{excerpt(channel.column)}{where} has {count}: {_readings(y[bad], record._rows[bad].tolist())}. {fate}"
        )
        if not options.keep_bad_samples:
            y[bad] = np.nan
    ready.notes = notes + _wild_input_notes(record) + record.notes
    return Prepared(ready, found)
