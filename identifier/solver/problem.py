"""The interface between the stepper and whatever it integrates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.solver.kernels.layout import SPAN_END, SPAN_START, Adaptation, Columns, Equations
from identifier.solver.sources import Source

# The arrays that a routine may read or write besides its arguments, in the order of `Work.addresses`.
ROUTINE_ARRAYS = (
    "taps",
    "slopes",
    "scale",
    "parameters",
    "seeds",
    "delay_seeds",
    "innovations",
    "innovation_rows",
    "modes",
    "guards",
    "guard_rows",
)
NO_ADAPTATION = Adaptation(
    T0=np.zeros(0),
    regressor_taps=np.zeros(0, np.int32),
    gain=np.zeros(0),
    cross_gain=Columns(indices=np.zeros(0, np.uint32), values=np.zeros((0, 0))),
)

# A row of the past is the cubic through its values at these shares of its length, which are Chebyshev's extrema.
_SHARES = np.array([0, 0.25, 0.75, 1])
_VALUES_TO_CUBIC = np.linalg.inv(np.vander(_SHARES, increasing=True))
_SPARE_CELLS = 2  # steps of the past beyond the longest delay
_SHORTEST_ROW = 1e-10  # of a step: knots that are closer than this are merged


def stored(array: str, index: int) -> Node:
    """A number in one of a routine's arrays."""
    return graph.leaf("load", index, array)


def stored_row(array: str, index: int) -> Node:
    """The row of sensitivities that starts at an index."""
    return graph.leaf("lanes", index, array)


class Shapes(NamedTuple):
    """The sizes of the arrays of a problem."""

    state: int  # padded, with any estimates and sensitivities
    parameters: int
    row: int = 0  # the padded number of sensitivities
    innovations: int = 0  # outputs whose errors can be fed back
    is_floor: tuple[bool, ...] = ()  # for each switch
    reads_slopes: bool = False  # whether a routine needs the taps' derivatives in time


class Accuracy(NamedTuple):
    """What the automatic step aims at; see `Control`."""

    tolerance: float
    least_size: float
    divergence_limit: float
    rough: bool = False  # whether to accept a lower accuracy at kinks, in place of tiny steps


class Start(NamedTuple):
    """The state at the origin, and the history before it."""

    state: Floats
    scale: Floats  # the states' sizes, for the error control
    spans: Floats  # (rows, SPAN_COLUMNS)
    cubics: Floats  # (rows, CUBIC_TERMS, width)
    edges: Floats  # the times within the history at which a signal jumps or bends


class Problem(Protocol):
    """A model with its inputs, or the online identifier with its plant."""

    @property
    def source(self) -> Source:
        """The inputs, and what is added to the output."""

    @property
    def origin(self) -> float:
        """The time at which the integration starts."""

    @property
    def shapes(self) -> Shapes:
        """The sizes of the stepper's arrays."""

    @property
    def accuracy(self) -> Accuracy:
        """What the automatic step aims at."""

    @property
    def delays(self) -> Floats:
        """The delay of each tap, starting with 0."""

    @property
    def input_delays(self) -> Floats:
        """The delays at which an input is read, and 0."""

    @property
    def state_delays(self) -> Floats:
        """The delays at which any other signal is read, and 0."""

    @property
    def jumps(self) -> Floats:
        """The times at which a new regime starts."""

    @property
    def stops(self) -> Floats:
        """Further times at which a step must end, in order."""

    def equations(self) -> Equations:
        """The right-hand side."""

    def parameters(self, regime: int) -> Floats:
        """The numbers that the routines read while a regime holds."""

    def start(self, step: float) -> Start:
        """The state at the origin, and the history before it in rows of at most `step`."""


class PastRows(NamedTuple):
    """The history's rows before the origin, and the edges among their ends."""

    spans: Floats  # (rows, SPAN_COLUMNS)
    edges: Floats

    @classmethod
    def before(
        cls, origin: float, reach: float, step: float, find_edges: Callable[[float, float, int], Floats]
    ) -> "PastRows":
        """Rows of at most `step` that go back further than `reach`, and end at every edge."""
        cells = math.ceil(reach / step) + _SPARE_CELLS
        edges = find_edges(origin - cells * step, step, cells)
        edges = edges[edges < origin]
        grid = origin - step * np.arange(cells + 1)
        knots = np.union1d(grid, edges)
        is_apart_from_next = np.r_[np.diff(knots) > _SHORTEST_ROW * step, True]
        knots = knots[is_apart_from_next]
        starts = knots[:-1]
        ends = knots[1:]
        return cls(spans=np.column_stack([starts, ends, 1 / (ends - starts)]), edges=edges)

    def cubics(self, signals: Callable[[Floats, Floats], Any]) -> Floats:
        """The rows' cubics, of shape (..., rows, 4, signals), from `signals(times, inside)` (..., signals, times)."""
        starts = self.spans[:, SPAN_START]
        lengths = self.spans[:, SPAN_END] - starts
        middles = starts + lengths / 2
        values = np.array([signals(starts + share * lengths, middles) for share in _SHARES])
        # The indices are p for the power, k for the share, s for the signal and r for the row.
        return np.einsum("pk,k...sr->...rps", _VALUES_TO_CUBIC, values)
