"""Writing each step's signals to the ring, and reading them back at the delays."""

from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined
from identifier.solver.kernels.lanes import load, store
from identifier.solver.kernels.layout import FIRST, MIDDLE, Equations, History, Work


@inlined
def slot(history: History, row: int) -> int:
    """Where a row lies in the ring, whose capacity is a power of two."""
    return row & (len(history.spans) - 1)


@inlined
def cubic_at(history: History, place: int, signal: int, share: float) -> float:
    """One signal, a share of the way through the step in slot `place`."""
    c = history.cubics
    return c[place, 0, signal] + share * (
        c[place, 1, signal] + share * (c[place, 2, signal] + share * c[place, 3, signal])
    )


@inlined
def cubics_at(history: History, place: int, signal: int, share: float) -> Any:
    """The same for the group of signals that starts at `signal`."""
    c, width = history.cubics, history.cubics.shape[2]
    at = 4 * width * place + signal
    return load(c, at) + share * (
        load(c, at + width) + share * (load(c, at + 2 * width) + share * load(c, at + 3 * width))
    )


@inlined
def _slopes_at(history: History, place: int, signal: int, share: float) -> Any:
    """The derivative in time of the group of signals that starts at `signal`."""
    c, width = history.cubics, history.cubics.shape[2]
    at = 4 * width * place + signal
    by_share = load(c, at + width) + share * (2 * load(c, at + 2 * width) + 3 * share * load(c, at + 3 * width))
    return by_share * history.spans[place, 2]


@inlined
def read_tap(
    equations: Equations, history: History, work: Work, tap: int, time: float, nudge: float, newest: int
) -> None:
    """Fill one delayed tap for `time`.

    The row is chosen at `time + nudge`, so that a signal that jumps is read from the side of the step being taken.
    """
    then = time - equations.delays[tap]
    row = history.cursors[tap]
    while row < newest and history.spans[slot(history, row), 1] <= then + nudge:
        row += 1
    while row > 0 and (row > newest or history.spans[slot(history, row), 0] > then + nudge):
        row -= 1
    history.cursors[tap] = row
    place = slot(history, row)
    share = min(max((then - history.spans[place, 0]) * history.spans[place, 2], 0.0), 1.0)
    for signal in range(0, equations.width, LANES):
        store(work.taps, tap * equations.width + signal, cubics_at(history, place, signal, share))
    if len(work.slopes):
        for signal in range(0, equations.width, LANES):
            store(work.slopes, tap * equations.width + signal, _slopes_at(history, place, signal, share))


@inlined
def read_taps(equations: Equations, history: History, work: Work, time: float, nudge: float, newest: int) -> None:
    """Fill all the delayed taps for `time`."""
    for tap in range(1, len(equations.delays)):
        read_tap(equations, history, work, tap, time, nudge, newest)


@inlined
def read_signals(history: History, row: int, time: float, signals: Floats) -> None:
    """The signals at a time within one row."""
    place = slot(history, row)
    share = (time - history.spans[place, 0]) * history.spans[place, 2]
    for signal in range(0, history.cubics.shape[2], LANES):
        store(signals, signal, cubics_at(history, place, signal, share))


@inlined
def open_row(history: History, row: int, start: float, end: float) -> None:
    """Give a row its stretch of time."""
    place = slot(history, row)
    history.spans[place, 0], history.spans[place, 1], history.spans[place, 2] = start, end, 1 / (end - start)


@inlined
def write_row(history: History, row: int, nodes: Floats, last: Floats, extra: int, at: float) -> None:
    """Store the cubics through the step's start, middle and end, and through node `extra` at the share `at`."""
    width, weight = nodes.shape[1], 1 / (at * (at - 0.5) * (at - 1))
    for signal in range(0, width, LANES):
        start, end = load(nodes, FIRST * width + signal), load(last, signal)
        linear = 4 * load(nodes, MIDDLE * width + signal) - 3 * start - end
        square = end - start - linear
        cube = (load(nodes, extra * width + signal) - start - at * (linear + at * square)) * weight
        place = 4 * width * slot(history, row) + signal
        store(history.cubics, place, start)
        store(history.cubics, place + width, linear + 0.5 * cube)
        store(history.cubics, place + 2 * width, square - 1.5 * cube)
        store(history.cubics, place + 3 * width, cube)
