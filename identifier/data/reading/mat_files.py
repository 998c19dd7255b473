"""MAT files: their vectors as a table, each timed by the time vector that belongs to it.

A vector's `alias` is its path in the file, as MATLAB writes it: `out.signals(2).values`, or `data(1)` for the first
column of a matrix.
"""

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
from identifier.data.reading.table import Column, Table, check_extent, row_numbers
from identifier.errors import InputError

# From version 5 on, a header of 128 bytes ends in the version and the byte order.
_VERSION_BYTES = slice(124, 126)
_BYTE_ORDER_BYTES = slice(126, 128)
_VERSION_4_HEADER = slice(0, 20)  # five 32-bit integers, small enough to have zero bytes
_READING_SECONDS = 60  # after which the file counts as damaged
_SHORTEST_SIGNAL = 12  # without a time vector of its own; a shorter vector holds settings
_NEARLY_AS_LONG = 0.9  # a vector much shorter than the time vector may as well have been sampled more slowly
_FIRST_COLUMN = "(1)"

_TimeVectors = dict[Column, Column]  # the time vector of each vector that has one; a time vector's is itself


def is_mat_file(content: bytes, file_name: str) -> bool:
    """Whether it is a MAT file. Version 4 has no signature, so its name must tell."""
    has_byte_order = content[_BYTE_ORDER_BYTES] in (b"IM", b"MI")
    if has_byte_order and (content.startswith(b"MATLAB") or 0 in content[_VERSION_BYTES]):
        return True
    if content.startswith(b"MATLAB 7.3"):
        return True
    return file_name.lower().endswith(".mat") and 0 in content[_VERSION_4_HEADER]


def _read_in_child_process(content: bytes) -> dict[str, np.ndarray]:
    """The arrays that the script `matlab.py` makes of a file. Its libraries can crash on a damaged one."""
    script = Path(__file__).with_name("matlab.py")
    command = [sys.executable, "-P", str(script), str(limits.RECORD_CELLS)]
    try:
        child = subprocess.run(command, input=content, capture_output=True, timeout=_READING_SECONDS, check=True)
    except subprocess.SubprocessError:
        found = f"is a damaged MAT file, or has over {limits.RECORD_CELLS:,} numbers"
        raise InputError("record", f"{found}; save just the signals with '-v7'") from None
    with np.load(io.BytesIO(child.stdout), allow_pickle=False) as archive:
        return {key: archive[key] for key in archive}


def _vectors(content: bytes) -> list[Column]:
    """Every vector and number in a file, named by its label if no other has that name, and otherwise by its path."""
    saved = _read_in_child_process(content)
    all_offsets = saved["offsets"]
    all_offsets[~np.isfinite(all_offsets)] = np.nan
    pieces = np.split(all_offsets, np.cumsum(saved["lengths"]))
    paths = saved["paths"].tolist()
    labels = saved["labels"].tolist()
    origins = saved["origins"].tolist()
    uses = Counter(labels + paths)
    vectors = []
    for path, label, origin, offsets in zip(paths, labels, origins, pieces, strict=False):
        name = label if label and uses[label] == 1 else path
        vectors.append(Column(name, offsets + origin, alias=path, origin=origin, offsets=offsets))
    return vectors


def _is_named_time(vector: Column) -> bool:
    field_name = vector.alias.rpartition(".")[2]
    return names.may_be_time(replace(vector, name=field_name)) and timing.is_ordered(vector)


def _common_start(first: str, second: str) -> str:
    length = 0
    for one, other in zip(first, second, strict=False):
        if one != other:
            break
        length += 1
    return first[:length]


def _closeness(time: Column, signal: Column) -> tuple[int, int]:
    """A key to sort by: how deep a structure two vectors share, and then how alike they end, as `t_u` and `u` do."""
    shared_path = _common_start(time.alias, signal.alias)
    shared_parent_length = max(shared_path.rfind("."), shared_path.rfind("("))
    shared_ending = _common_start(time.alias[::-1], signal.alias[::-1])
    return shared_parent_length, len(shared_ending)


def _time_vectors(vectors: list[Column]) -> _TimeVectors:
    """Each signal's time: the closest named time of its length, or else the first column of its own matrix."""
    named_times = [vector for vector in vectors if _is_named_time(vector)]
    timed_lengths = {len(time.values) for time in named_times}
    first_columns = [
        vector
        for vector in vectors
        if vector.alias.endswith(_FIRST_COLUMN)
        and len(vector.values) not in timed_lengths
        and timing.is_ordered(vector)
    ]
    time_of = {time: time for time in named_times + first_columns}
    for vector in vectors:
        if vector in time_of:
            continue
        matrix = vector.alias.rpartition("(")[0]
        in_own_matrix = [time for time in first_columns if time.alias == matrix + _FIRST_COLUMN]
        candidates = [time for time in named_times + in_own_matrix if len(time.values) == len(vector.values)]
        if candidates:
            time_of[vector] = max(candidates, key=lambda time: _closeness(time, vector))
    return time_of


def _longest(vectors: list[Column]) -> list[Column]:
    """Of vectors that are sorted with the longest first, those of that length."""
    return [vector for vector in vectors if len(vector.values) == len(vectors[0].values)]


def _needs_merging(vectors: list[Column], time_of: _TimeVectors) -> bool:
    """Whether the signals are those with time vectors, and those cannot simply stand beside the longest vectors."""
    used_times = [time for signal, time in time_of.items() if signal is not time]
    untimed_longest = [vector for vector in _longest(vectors) if vector not in time_of]
    if not used_times or len(untimed_longest) >= 2:  # two such are an input and an output in their own right
        return False
    if untimed_longest:
        return True
    return not all(np.array_equal(time.values, used_times[0].values) for time in used_times)


def _merged_table(vectors: list[Column], time_of: _TimeVectors) -> Table:
    """The signals that have time vectors, on one time axis. That takes the place of each time vector."""
    timed = [vector for vector in vectors if vector in time_of]
    signals = [vector for vector in timed if time_of[vector] is not vector]
    together = merged([Signal(time_of[each], each, row_numbers(len(each.values))) for each in signals])
    merged_signals = dict(zip(signals, together.values, strict=True))
    columns = [merged_signals.get(vector) or together.time_named(vector.name) for vector in timed]
    return Table(columns, together.rows, ["Each signal was timed by its own time vector."])


def _padded(vector: Column, length: int, is_timed: bool) -> Column:
    """A short vector with missing values after it. It has a fault if it is much shorter than a time vector."""
    count = len(vector.values)
    fault = ""
    if is_timed and count < _NEARLY_AS_LONG * length:
        fault = f"there are {count:,} values for {length:,} times; save a time vector of its own beside it"
    padding = np.full(length - count, np.nan)
    values = np.r_[vector.values, padding]
    offsets = np.r_[vector.from_origin, padding]
    return replace(vector, values=values, offsets=offsets, fault=fault)


def _side_by_side_table(vectors: list[Column], time_of: _TimeVectors) -> Table:
    """The longest vectors, and the shorter ones after them as far as the limits allow."""
    longest = _longest(vectors)
    length = len(longest[0].values)
    check_extent(length, len(longest))
    most_columns = min(limits.RECORD_COLUMNS, limits.RECORD_CELLS // length)
    shorter = [vector for vector in vectors if _SHORTEST_SIGNAL <= len(vector.values) < length]
    is_timed = any(vector in time_of for vector in longest)
    padded = [_padded(vector, length, is_timed) for vector in shorter[: most_columns - len(longest)]]
    return Table(longest + padded, row_numbers(length))


def _stated_sample_time(numbers: list[Column]) -> preamble.StatedSampleTime | None:
    for number in numbers:
        if stated := preamble.stated_by_name(number.name, number.values[0]):
            return stated
    return None


def mat_table(content: bytes) -> Table:
    """The signals in a MAT file of any version, the longest first."""
    variables = _vectors(content)
    numbers = [each for each in variables if len(each.values) == 1]
    vectors = [each for each in variables if len(each.values) > 1]
    if len(vectors) < 2:
        remedy = "save plain vectors, matrices or structures, not a table, a timeseries or iddata"
        raise InputError("record", f"has no two vectors of one length; {remedy}")
    vectors.sort(key=lambda vector: len(vector.values), reverse=True)
    vectors = vectors[: limits.RECORD_COLUMNS + 1]  # one more shows the excess
    time_of = _time_vectors(vectors)
    if _needs_merging(vectors, time_of):
        return _merged_table(vectors, time_of)
    return preamble.with_stated_time(_side_by_side_table(vectors, time_of), _stated_sample_time(numbers))
