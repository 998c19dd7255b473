"""MAT files: their vectors as a table, each timed by the time vector that belongs to it."""

import io
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from identifier import limits
from identifier.data.reading import names, preamble, timing
from identifier.data.reading.clocks import Signal, merged
from identifier.data.reading.table import Column, Table, check_extent
from identifier.errors import InputError

_SECONDS = 60
_SHORTEST_SIGNAL = 12  # without a time vector of its own; a shorter vector holds settings
_NEARLY_AS_LONG = 0.9  # a vector much shorter than the time vector may as well have been sampled more slowly


def _vectors(content: bytes) -> list[Column]:
    """The readers can crash on a damaged file, so they run in a process of their own."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab.py")), str(limits.RECORD_CELLS)]
    try:
        answer = subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS, check=True).stdout
    except subprocess.SubprocessError:
        found = f"is a damaged MAT file, or has over {limits.RECORD_CELLS:,} numbers"
        raise InputError("record", f"{found}; save just the signals with '-v7'") from None
    with np.load(io.BytesIO(answer), allow_pickle=False) as archive:
        saved = {key: archive[key] for key in archive}
    saved["offsets"][~np.isfinite(saved["offsets"])] = np.nan
    pieces = np.split(saved["offsets"], np.cumsum(saved["lengths"]))
    paths = saved["paths"].tolist()
    labels = saved["labels"].tolist()
    uses = Counter(labels + paths)
    return [
        Column(label if label and uses[label] == 1 else path, piece + origin, alias=path, origin=origin, offsets=piece)
        for path, label, origin, piece in zip(paths, labels, saved["origins"].tolist(), pieces, strict=False)
    ]


def _is_named_time(vector: Column) -> bool:
    own_name = vector.alias.rpartition(".")[2]
    return names.may_be_time(replace(vector, name=own_name)) and timing.is_ordered(vector)


def _kinship(time: Column, signal: Column) -> tuple[int, int]:
    """How near two variables are: in one structure, or failing that named alike, as `t_u` and `u` are."""
    folder = _common_start(time.alias, signal.alias)
    ending = _common_start(time.alias[::-1], signal.alias[::-1])
    return max(folder.rfind("."), folder.rfind("(")), len(ending)


def _common_start(first: str, second: str) -> str:
    differences = (place for place, (one, other) in enumerate(zip(first, second, strict=False)) if one != other)
    return first[: next(differences, len(second))]


def _clocks(vectors: list[Column]) -> dict[Column, Column]:
    """Each signal's time vector, if it has one of its own length. A time vector is its own."""
    times = [vector for vector in vectors if _is_named_time(vector)]
    timed_lengths = {len(time.values) for time in times}
    leading = [each for each in vectors if each.alias.endswith("(1)") and len(each.values) not in timed_lengths]
    leading = [each for each in leading if timing.is_ordered(each)]
    clocks = {time: time for time in times + leading}
    for vector in vectors:
        matrix = vector.alias.rpartition("(")[0]
        own = [time for time in leading if time.alias.removesuffix("(1)") == matrix]
        fitting = [time for time in times + own if len(time.values) == len(vector.values)]
        if fitting and vector not in clocks:
            clocks[vector] = max(fitting, key=lambda time: _kinship(time, vector))
    return clocks


def _on_own_clocks(vectors: list[Column], clocks: dict[Column, Column]) -> Table:
    signals = [vector for vector in vectors if clocks.get(vector, vector) is not vector]
    together = merged([Signal(clocks[each], each, np.arange(len(each.values)) + 1) for each in signals])
    placed = dict(zip(signals, together.values, strict=True))
    columns = [placed.get(each) or together.time_named(each.name) for each in vectors if each in clocks]
    return Table(columns, together.rows, ["Each signal was timed by its own time vector."])


def _padded(vector: Column, length: int, is_timed: bool) -> Column:
    count = len(vector.values)
    fault = ""
    if is_timed and count < _NEARLY_AS_LONG * length:
        fault = f"there are {count:,} values for {length:,} times; save a time vector of its own beside it"
    padding = np.full(length - count, np.nan)
    return replace(
        vector, values=np.r_[vector.values, padding], offsets=np.r_[vector.from_origin, padding], fault=fault
    )


def _side_by_side(vectors: list[Column], clocks: dict[Column, Column]) -> Table:
    """The longest vectors, and the shorter ones after them as far as the limits allow."""
    length = len(vectors[0].values)
    longest = [vector for vector in vectors if len(vector.values) == length]
    check_extent(length, len(longest))
    room = min(limits.RECORD_COLUMNS, limits.RECORD_CELLS // length) - len(longest)
    shorter = [vector for vector in vectors if _SHORTEST_SIGNAL <= len(vector.values) < length][:room]
    is_timed = any(vector in clocks for vector in longest)
    columns = longest + [_padded(vector, length, is_timed) for vector in shorter]
    return Table(columns, np.arange(length) + 1)


def mat_table(content: bytes) -> Table:
    """The signals in a MAT file of any version, the longest first."""
    found = _vectors(content)
    vectors = sorted((each for each in found if len(each.values) > 1), key=lambda each: -len(each.values))
    if len(vectors) < 2:
        remedy = "save plain vectors, matrices or structures, not a table, a timeseries or iddata"
        raise InputError("record", f"has no two vectors of one length; {remedy}")
    vectors = vectors[: limits.RECORD_COLUMNS + 1]
    clocks = _clocks(vectors)
    used = [time for signal, time in clocks.items() if signal is not time]
    is_one_clock = all(np.array_equal(time.values, used[0].values) for time in used)
    untimed_longest = [each for each in vectors if len(each.values) == len(vectors[0].values) and each not in clocks]
    if used and len(untimed_longest) < 2 and (untimed_longest or not is_one_clock):
        return _on_own_clocks(vectors, clocks)
    statements = (preamble.stated_by_name(each.name, each.values[0]) for each in found if len(each.values) == 1)
    return preamble.with_stated_time(_side_by_side(vectors, clocks), next(filter(None, statements), None))
