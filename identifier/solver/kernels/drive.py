"""The input, the noise and measured signals, at any instant."""

import math

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.formula import GOLDEN, MIXERS, SEED_STRIDE
from identifier.solver.jit import call_formulas, inlined, kernel
from identifier.solver.kernels.layout import ADDED, INPUTS, INSIDE, NOW, Drive, Table

_GOLDEN, _STRIDE = np.uint64(GOLDEN), np.uint64(SEED_STRIDE)
(_SHIFT_1, _FACTOR_1), (_SHIFT_2, _FACTOR_2) = (map(np.uint64, mixer) for mixer in MIXERS)


_SLOPE_SPAN = 1000  # times the gap between times that count as the same


@inlined
def _look_up(table: Table, signal: int, time: float) -> float:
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
    mixed = (np.uint64(index) + np.uint64(seed) * _STRIDE) * _GOLDEN
    mixed = (mixed ^ (mixed >> _SHIFT_1)) * _FACTOR_1
    mixed = (mixed ^ (mixed >> _SHIFT_2)) * _FACTOR_2
    return (float(mixed >> np.uint64(11)) + 0.5) / 2.0**53


@inlined
def _gaussian(index: int, seed: int) -> float:
    """Noise sample `index`. It is a function of the index, so the step and the slicing cannot change it."""
    stream = -1 - seed  # apart from the seeds that prbs is given
    radius = math.sqrt(-2 * math.log(_uniform(2 * index, stream)))
    return radius * math.cos(2 * math.pi * _uniform(2 * index + 1, stream))


@inlined
def _noise(drive: Drive, time: float) -> float:
    """A Catmull-Rom curve through the noise samples."""
    position, cache = time * drive.noise_rate, drive.noise_cache
    index = math.floor(position)
    if index != cache[0]:
        kept = 3 if index == cache[0] + 1 else 0
        for i in range(4):
            cache[1 + i] = cache[2 + i] if i < kept else _gaussian(index + i - 1, drive.noise_seed)
        cache[0] = index
    s, a, b, c, d = position - index, cache[1], cache[2], cache[3], cache[4]
    return drive.noise_std * (b + 0.5 * s * (c - a + s * (2 * a - 5 * b + 4 * c - d + s * (3 * (b - c) + d - a))))


@inlined
def read_instant(drive: Drive, time: float, inside: float, instant: Floats) -> None:
    """All that enters at `time`, on the smooth piece that holds `inside`: at an edge this picks one side's limit.

    What is added to C x to give the measured y is noise, or a whole recorded output.
    """
    instant[NOW] = time
    instant[INSIDE] = inside
    if drive.formula:
        call_formulas(drive.formula, instant, NOW, instant, INPUTS)
    else:
        for i in range(drive.inputs):
            instant[INPUTS + i] = _look_up(drive.u, i, inside if drive.u.held[i] else time)
    if len(drive.y.knots):
        instant[ADDED] = _look_up(drive.y, 0, time)
    elif drive.noise_std:
        instant[ADDED] = _noise(drive, time)


@inlined
def read_input_slopes(drive: Drive, instant: Floats, spare: Floats, gap: float) -> None:
    """Add the inputs' derivatives in time to an instant, by a difference within its smooth piece."""
    span = _SLOPE_SPAN * gap
    read_instant(drive, instant[NOW] + span, instant[INSIDE], spare)
    for i in range(INPUTS, INPUTS + drive.inputs):
        instant[i + drive.inputs] = (spare[i] - instant[i]) / span


@inlined
def _differs(switches: int, time: float, modes: Floats, count: int) -> bool:
    """Whether any switch at `time` differs from `modes[1 : 1 + count]`. The rest of `modes` is scratch."""
    modes[0] = time
    call_formulas(switches, modes, 0, modes, 1 + count)
    for i in range(1, 1 + count):  # noqa: SIM110 - kernels cannot use generators
        if abs(modes[i] - modes[count + i]) > 0:
            return True
    return False


@kernel
def find_edges(switches: int, modes: Floats, start: float, spacing: float, cells: int, edges: Floats) -> int:
    """Write the times at which a switch of the input changes, to the last bit, and return how many there are.

    The switch of a pulse is a counter, so a pulse is found however narrow it is. `modes` is scratch space for
    one number and two values of each switch. The search stops when `edges` is full.
    """
    count, found, left = len(modes) // 2, 0, start
    modes[0] = left
    call_formulas(switches, modes, 0, modes, 1)
    for cell in range(1, cells + 1):
        end = start + cell * spacing
        while found < len(edges) and _differs(switches, end, modes, count):
            right = end
            for _ in range(80):
                middle = left + (right - left) / 2
                if middle <= left or middle >= right:
                    break
                if _differs(switches, middle, modes, count):
                    right = middle
                else:
                    left = middle
            edges[found] = left = modes[0] = right
            found += 1
            call_formulas(switches, modes, 0, modes, 1)
        left = end
    return found


@kernel
def run_formulas(address: int, values: Floats, results: Floats) -> None:
    """Compiled formulas, for a caller in Python."""
    call_formulas(address, values, 0, results, 0)
