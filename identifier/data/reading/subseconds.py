"""A time in two columns: whole seconds, and beside them the milli-, micro- or nanoseconds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from identifier.arrays import Floats
from identifier.data.reading import names
from identifier.data.reading.table import Column
from identifier.errors import excerpt

_FRACTIONS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_ROWS_LOOKED_AT = 5000
_FEWEST_ROWS = 10


def _unevenness(times: Floats) -> float:
    steps = np.diff(times)
    return float(np.abs(steps - np.median(steps)).mean())


def _fraction_unit(whole: Column, part: Column) -> float | None:
    """The unit of `part` in seconds, if it holds the fractions of the seconds in `whole`."""
    both = np.array([whole.values[:_ROWS_LOOKED_AT], part.values[:_ROWS_LOOKED_AT]])
    seconds, counts = both = both[:, np.isfinite(both).all(axis=0)]
    if part.is_clock or len(seconds) < _FEWEST_ROWS or (both != np.round(both)).any() or counts.min() < 0:
        return None
    _, whole_unit = names.stated_unit(whole) or ("", None)
    _, part_unit = names.stated_unit(part) or ("", None)
    if whole_unit not in (None, 1.0) or seconds[0] == seconds[-1]:
        return None
    candidates = [part_unit] if part_unit in _FRACTIONS else list(_FRACTIONS)
    unit = next((each for each in candidates if each and round(1 / each) > counts.max()), None)
    if unit is None:
        return None
    times = seconds + counts * unit
    if (np.diff(times) > 0).mean() < 0.99:
        return None
    are_named = whole_unit == 1 and part_unit == unit
    fills_each_second = np.count_nonzero(np.diff(seconds) == 0) >= _FEWEST_ROWS and counts.max() * unit > 0.4
    return unit if are_named or fills_each_second or _unevenness(times) < _unevenness(seconds) / 2 else None


def with_subseconds(columns: list[Column]) -> list[Column]:
    """The columns, with the fractions added to the whole seconds if two neighbours hold those."""
    for place, (whole, part) in enumerate(pairwise(columns)):
        if whole.fault or part.fault or not (unit := _fraction_unit(whole, part)):
            continue
        start = 0 if whole.is_clock else int(np.nanmin(whole.values))
        offsets = whole.values - start + part.values * unit
        remedy = "delete that column if it is something else"
        note = f"Column {excerpt(part.name)} was taken as the {_FRACTIONS[unit]} of the seconds beside it; {remedy}."
        time = replace(
            whole,
            values=offsets + start,
            unit="s",
            notes=(*whole.notes, note),
            is_time=True,
            origin=whole.origin + start,
            offsets=offsets,
        )
        fault = f"the values are the {_FRACTIONS[unit]} of the time in {excerpt(whole.name)}; choose another column"
        return [*columns[:place], time, replace(part, fault=fault), *columns[place + 2 :]]
    return columns
