"""Writing each step's signals to the ring buffer, and reading them back at the delays.

A *row* counts the steps ever written, and its *slot* is where it lies in the ring. Within a row, a signal is

    c0 + c1 s + c2 s^2 + c3 s^3,        s = (t - start) / (end - start)

where s is the *share* of the step gone by.
"""

from typing import Any

from identifier.arrays import Floats
from identifier.expressions.instructions import LANES
from identifier.solver.jit import inlined
from identifier.solver.kernels.lanes import load, store
from identifier.solver.kernels.layout import (
    CUBIC_TERMS,
    INVERSE_LENGTH,
    MIDDLE_NODE,
    SPAN_END,
    SPAN_START,
    START_NODE,
    Equations,
    History,
    Work,
)


@inlined
def slot_of(history: History, row: int) -> int:
    """Where a row lies in the ring, whose capacity is a power of two."""
    return row & (len(history.spans) - 1)


@inlined
def share_of(history: History, slot: int, time: float) -> float:
    """How far `time` lies through the step in a slot."""
    return (time - history.spans[slot, SPAN_START]) * history.spans[slot, INVERSE_LENGTH]


@inlined
def cubic_at(history: History, slot: int, signal: int, share: float) -> float:
    """One signal, a share of the way through the step in a slot."""
    c0 = history.cubics[slot, 0, signal]
    c1 = history.cubics[slot, 1, signal]
    c2 = history.cubics[slot, 2, signal]
    c3 = history.cubics[slot, 3, signal]
    return c0 + share * (c1 + share * (c2 + share * c3))


@inlined
def _position(history: History, slot: int, power: int, signal: int) -> int:
    """The flat index of `cubics[slot, power, signal]`."""
    width = history.cubics.shape[2]
    return CUBIC_TERMS * width * slot + signal + power * width


@inlined
def cubics_at(history: History, slot: int, signal: int, share: float) -> Any:
    """The group of signals that starts at `signal`, a share of the way through the step in a slot."""
    c0 = load(history.cubics, _position(history, slot, 0, signal))
    c1 = load(history.cubics, _position(history, slot, 1, signal))
    c2 = load(history.cubics, _position(history, slot, 2, signal))
    c3 = load(history.cubics, _position(history, slot, 3, signal))
    return c0 + share * (c1 + share * (c2 + share * c3))


@inlined
def _slopes_at(history: History, slot: int, signal: int, share: float) -> Any:
    """The derivative in time of the group of signals that starts at `signal`."""
    c1 = load(history.cubics, _position(history, slot, 1, signal))
    c2 = load(history.cubics, _position(history, slot, 2, signal))
    c3 = load(history.cubics, _position(history, slot, 3, signal))
    by_share = c1 + share * (2 * c2 + 3 * share * c3)
    return by_share * history.spans[slot, INVERSE_LENGTH]


@inlined
def read_tap(
    equations: Equations, history: History, work: Work, tap: int, time: float, nudge: float, newest_row: int
) -> None:
    """Fill one delayed tap for `time`.

    The row is chosen for `time + nudge`, so that a signal that jumps is read from the side of the step being taken.
    """
    then = time - equations.delays[tap]
    row = history.cursors[tap]
    while row < newest_row and history.spans[slot_of(history, row), SPAN_END] <= then + nudge:
        row += 1
    while row > 0 and (row > newest_row or history.spans[slot_of(history, row), SPAN_START] > then + nudge):
        row -= 1
    history.cursors[tap] = row
    slot = slot_of(history, row)
    share = min(max(share_of(history, slot, then), 0.0), 1.0)
    first = tap * equations.width
    for signal in range(0, equations.width, LANES):
        store(work.taps, first + signal, cubics_at(history, slot, signal, share))
    if len(work.slopes):
        for signal in range(0, equations.width, LANES):
            store(work.slopes, first + signal, _slopes_at(history, slot, signal, share))


@inlined
def read_taps(equations: Equations, history: History, work: Work, time: float, nudge: float, newest_row: int) -> None:
    """Fill all the delayed taps for `time`."""
    for tap in range(1, len(equations.delays)):
        read_tap(equations, history, work, tap, time, nudge, newest_row)


@inlined
def read_signals(history: History, row: int, time: float, signals: Floats) -> None:
    """Fill `signals` for a time within one row."""
    slot = slot_of(history, row)
    share = share_of(history, slot, time)
    for signal in range(0, history.cubics.shape[2], LANES):
        store(signals, signal, cubics_at(history, slot, signal, share))


@inlined
def write_span(history: History, row: int, start: float, end: float) -> None:
    """Set the times that a row covers."""
    slot = slot_of(history, row)
    inverse_length = 1 / (end - start)
    history.spans[slot, SPAN_START] = start
    history.spans[slot, SPAN_END] = end
    history.spans[slot, INVERSE_LENGTH] = inverse_length


@inlined
def write_cubics(
    history: History, row: int, nodes: Floats, end_signals: Floats, fourth_node: int, share: float
) -> None:
    """Store the cubics through the step's start, middle and end, and through a fourth node that lies at `share`.

    Each is the parabola through the first three, plus the multiple of s (s - 1/2) (s - 1) that meets the fourth.
    """
    width = nodes.shape[1]
    weight = 1 / (share * (share - 0.5) * (share - 1))
    slot = slot_of(history, row)
    for signal in range(0, width, LANES):
        start = load(nodes, START_NODE * width + signal)
        end = load(end_signals, signal)
        middle = load(nodes, MIDDLE_NODE * width + signal)
        linear = 4 * middle - 3 * start - end
        square = end - start - linear
        fourth = load(nodes, fourth_node * width + signal)
        cube = (fourth - start - share * (linear + share * square)) * weight
        store(history.cubics, _position(history, slot, 0, signal), start)
        store(history.cubics, _position(history, slot, 1, signal), linear + 0.5 * cube)
        store(history.cubics, _position(history, slot, 2, signal), square - 1.5 * cube)
        store(history.cubics, _position(history, slot, 3, signal), cube)
