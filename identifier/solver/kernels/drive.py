"""The input, the noise and measured signals, at any instant."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.formula import GOLDEN, MIXERS, SEED_STRIDE
from identifier.solver.jit import call_formulas, inlined, kernel
from identifier.solver.kernels.layout import (
    ADDED,
    CACHED_INDEX,
    CACHED_NOISE,
    INPUTS,
    INSIDE,
    NOISE_POINTS,
    NOW,
    Drive,
    Table,
)

# The constants of the hash that the formulas' random signals use, as unsigned words so that products wrap around.
_GOLDEN = np.uint64(GOLDEN)
_STRIDE = np.uint64(SEED_STRIDE)
_SHIFT_1, _FACTOR_1 = np.array(MIXERS[0], dtype=np.uint64)
_SHIFT_2, _FACTOR_2 = np.array(MIXERS[1], dtype=np.uint64)
_MANTISSA_BITS = 53
_SPARE_BITS = np.uint64(64 - _MANTISSA_BITS)

_SLOPE_SPAN = 1000  # resolutions: long enough for a difference to rise above rounding, and a millionth of a step
_MOST_BISECTIONS = 80  # more than a double has bits; the bound matters only next to t = 0, where doubles are dense


@inlined
def _look_up(table: Table, signal: int, time: float) -> float:
    """One signal of a table. The search starts from the piece that was read last, which is seldom far off."""
    piece = table.cursor[0]
    while piece + 1 < len(table.knots) and table.knots[piece + 1] <= time:
        piece += 1
    while piece > 0 and table.knots[piece] > time:
        piece -= 1
    table.cursor[0] = piece
    since = time - table.knots[piece]
    c = table.coefficients[piece, signal]
    return c[0] + since * (c[1] + since * (c[2] + since * c[3]))


@inlined
def _uniform(index: int, seed: int) -> float:
    """A hash of the index and the seed, uniform between 0 and 1."""
    mixed = (np.uint64(index) + np.uint64(seed) * _STRIDE) * _GOLDEN
    mixed = (mixed ^ (mixed >> _SHIFT_1)) * _FACTOR_1
    mixed = (mixed ^ (mixed >> _SHIFT_2)) * _FACTOR_2
    return (float(mixed >> _SPARE_BITS) + 0.5) / 2.0**_MANTISSA_BITS


@inlined
def _gaussian(index: int, seed: int) -> float:
    """Noise sample `index`, by Box and Muller. As a function of its index, it does not depend on steps or pauses."""
    stream = -1 - seed  # apart from the seeds that prbs is given
    radius = math.sqrt(-2 * math.log(_uniform(2 * index, stream)))
    return radius * math.cos(2 * math.pi * _uniform(2 * index + 1, stream))


@inlined
def _noise(drive: Drive, time: float) -> float:
    """The Catmull-Rom curve through the noise samples a, b, c and d, a share s of the way from b to c."""
    position = time * drive.noise_rate
    cache = drive.noise_cache
    index = math.floor(position)
    if index != cache[CACHED_INDEX]:
        is_next_interval = index == cache[CACHED_INDEX] + 1
        kept = NOISE_POINTS - 1 if is_next_interval else 0
        for i in range(NOISE_POINTS):
            if i < kept:
                cache[CACHED_NOISE + i] = cache[CACHED_NOISE + i + 1]
            else:
                cache[CACHED_NOISE + i] = _gaussian(index + i - 1, drive.noise_seed)
        cache[CACHED_INDEX] = index
    s = position - index
    a = cache[CACHED_NOISE]
    b = cache[CACHED_NOISE + 1]
    c = cache[CACHED_NOISE + 2]
    d = cache[CACHED_NOISE + 3]
    return drive.noise_std * (b + 0.5 * s * (c - a + s * (2 * a - 5 * b + 4 * c - d + s * (3 * (b - c) + d - a))))


@inlined
def read_instant(drive: Drive, time: float, inside: float, instant: Floats) -> None:
    """Fill `instant` with all that enters at `time`.

    The inputs are those of the smooth piece that holds the time `inside`: at an edge, this picks one side's limit.
    What is added to C x to give the measured y is noise, or a whole recorded output.
    """
    instant[NOW] = time
    instant[INSIDE] = inside
    if drive.formula:
        call_formulas(drive.formula, instant, NOW, instant, INPUTS)
    else:
        for i in range(drive.inputs):
            read_at = inside if drive.u.held[i] else time
            instant[INPUTS + i] = _look_up(drive.u, i, read_at)
    if len(drive.y.knots):
        instant[ADDED] = _look_up(drive.y, 0, time)
    elif drive.noise_std:
        instant[ADDED] = _noise(drive, time)


@inlined
def read_input_slopes(drive: Drive, instant: Floats, spare: Floats, resolution: float) -> None:
    """Add the inputs' derivatives in time to an instant, by a forward difference within its smooth piece."""
    span = _SLOPE_SPAN * resolution
    read_instant(drive, instant[NOW] + span, instant[INSIDE], spare)
    for i in range(INPUTS, INPUTS + drive.inputs):
        instant[i + drive.inputs] = (spare[i] - instant[i]) / span


@inlined
def _evaluate_switches(switches: int, time: float, argument: Floats, values: Floats) -> None:
    argument[0] = time
    call_formulas(switches, argument, 0, values, 0)


@inlined
def _has_switched(switches: int, time: float, argument: Floats, before: Floats, after: Floats) -> bool:
    """Evaluate the switches at `time` into `after`, and tell whether any differs from `before`. NaN does not."""
    _evaluate_switches(switches, time, argument, after)
    for i in range(len(before)):  # noqa: SIM110 - kernels cannot use generators
        if abs(before[i] - after[i]) > 0:
            return True
    return False


@kernel
def find_edges(
    switches: int,
    argument: Floats,
    before: Floats,
    after: Floats,
    start: float,
    spacing: float,
    cells: int,
    edges: Floats,
) -> int:
    """Write to `edges` the times at which a switch of the input changes, to the last bit, and return their number.

    `switches` is the address of compiled formulas in t. They are compared at the ends of `cells` intervals of the
    length `spacing`, and a change is located by bisection. The switch of a pulse is a counter, so a pulse is found
    however narrow it is. The search stops when `edges` is full.

    `argument` is scratch space for one time, and `before` and `after` for a value of each switch.
    """
    found = 0
    left = start
    _evaluate_switches(switches, left, argument, before)
    for cell in range(1, cells + 1):
        end = start + cell * spacing
        while found < len(edges) and _has_switched(switches, end, argument, before, after):
            right = end
            for _ in range(_MOST_BISECTIONS):
                middle = left + (right - left) / 2
                if middle <= left or middle >= right:
                    break
                if _has_switched(switches, middle, argument, before, after):
                    right = middle
                else:
                    left = middle
            edges[found] = right
            found += 1
            left = right
            _evaluate_switches(switches, left, argument, before)
        left = end
    return found


@kernel
def run_formulas(address: int, values: Floats, results: Floats) -> None:
    """Evaluate compiled formulas of `values` into `results`, for a caller in Python."""
    call_formulas(address, values, 0, results, 0)
