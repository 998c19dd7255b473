"""A time in two columns: whole seconds, and beside them the milli-, micro- or nanoseconds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from identifier.arrays import Floats
from identifier.data.reading import names
from identifier.data.reading.table import Column
from identifier.errors import excerpt

_FRACTION_UNITS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}  # by their length in seconds
_ROWS_LOOKED_AT = 5000  # of each pair of neighbouring columns: five seconds at a kilohertz
_FEWEST_ROWS = 10  # fewer could fit by chance
_ADVANCING_SHARE = 0.99  # of the rows, at which the sum of the two columns must rise
_LEAST_REACH = 0.4  # seconds, that the largest fraction must pass; at two samples a second it is at least 0.5


def _unevenness(times: Floats) -> float:
    """The steps' mean distance from their median."""
    steps = np.diff(times)
    return float(np.abs(steps - np.median(steps)).mean())


def _stated_seconds(column: Column) -> float | None:
    unit = names.stated_unit(column)
    return unit.seconds if unit else None


def _are_whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all())


def _largest_possible_unit(counts: Floats, stated: float | None) -> float | None:
    """The largest unit in which all the counts are below a second. If a unit is stated, only that one is tried."""
    candidates = [stated] if stated is not None and stated in _FRACTION_UNITS else list(_FRACTION_UNITS)
    return next((unit for unit in candidates if counts.max() < round(1 / unit)), None)


def _fraction_unit(whole: Column, fraction: Column) -> float | None:
    """The unit of `fraction` in seconds, if it holds the fractions of the seconds in `whole`."""
    if whole.fault or fraction.fault or fraction.is_clock:
        return None
    seconds = whole.values[:_ROWS_LOOKED_AT]
    counts = fraction.values[:_ROWS_LOOKED_AT]
    has_both = np.isfinite(seconds) & np.isfinite(counts)
    seconds = seconds[has_both]
    counts = counts[has_both]
    if len(seconds) < _FEWEST_ROWS or not _are_whole(seconds) or not _are_whole(counts) or counts.min() < 0:
        return None
    whole_unit = _stated_seconds(whole)
    if whole_unit not in (None, 1.0) or seconds[0] == seconds[-1]:
        return None
    stated_unit = _stated_seconds(fraction)
    unit = _largest_possible_unit(counts, stated_unit)
    if unit is None:
        return None
    times = seconds + counts * unit
    if (np.diff(times) > 0).mean() < _ADVANCING_SHARE:
        return None
    # Any small numbers beside rising seconds get this far, so there must be some evidence as well.
    names_say_so = whole_unit == 1 and stated_unit == unit
    repeated_seconds = np.count_nonzero(np.diff(seconds) == 0)
    subdivides_seconds = repeated_seconds >= _FEWEST_ROWS and counts.max() * unit > _LEAST_REACH
    if names_say_so or subdivides_seconds or _unevenness(times) < _unevenness(seconds) / 2:
        return unit
    return None


def _combined_time(whole: Column, fraction: Column, unit: float) -> Column:
    """The sum of the two columns. It counts from the first whole second, so that a float keeps the fractions."""
    start = 0 if whole.is_clock else int(np.nanmin(whole.values))
    offsets = whole.values - start + fraction.values * unit
    time = replace(whole, values=offsets + start, unit="s", is_time=True, origin=whole.origin + start, offsets=offsets)
    finding = f"Column {excerpt(fraction.name)} was taken as the {_FRACTION_UNITS[unit]} of the seconds beside it"
    return time.with_note(f"{finding}; delete that column if it is something else.")


def with_subseconds(columns: list[Column]) -> list[Column]:
    """The columns, with the fractions added to the whole seconds if two neighbours hold those."""
    for position, (whole, fraction) in enumerate(pairwise(columns)):
        unit = _fraction_unit(whole, fraction)
        if unit is None:
            continue
        finding = f"the values are the {_FRACTION_UNITS[unit]} of the time in {excerpt(whole.name)}"
        combined = columns.copy()
        combined[position] = _combined_time(whole, fraction, unit)
        combined[position + 1] = replace(fraction, fault=f"{finding}; choose another column")
        return combined
    return columns
