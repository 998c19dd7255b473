"""What the stepper needs to be told of whatever it integrates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.solver.kernels.layout import Adaptation, Columns, Equations
from identifier.solver.sources import Source

# The arrays that a routine may read or write besides its arguments, in the order of `Work.addresses`.
TABLE = (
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
    np.zeros(0), np.zeros(0, np.int32), np.zeros(0), Columns(np.zeros(0, np.uint32), np.zeros((0, 0)))
)
_SHARES = np.array([0, 0.25, 0.75, 1])
_TO_CUBIC = np.linalg.inv(np.vander(_SHARES, increasing=True))


def stored(array: str, index: int) -> Node:
    """A number in one of a routine's arrays."""
    return graph.leaf("load", index, array)


def stored_row(array: str, index: int) -> Node:
    """The row of sensitivities that starts at an index."""
    return graph.leaf("lanes", index, array)


class Shapes(NamedTuple):
    """The sizes of the arrays of a problem."""

    state: int
    parameters: int
    row: int = 0  # the padded number of sensitivities
    innovations: int = 0
    is_floor: tuple[bool, ...] = ()  # for each switch
    reads_slopes: bool = False


class Accuracy(NamedTuple):
    """What the automatic step aims at; the fields are those of `Control`."""

    tolerance: float
    least_size: float
    ceiling: float
    rough: bool = False


class Start(NamedTuple):
    """The state at the origin, its sizes for the error control, the history's rows, and the edges within those."""

    state: Floats
    scale: Floats
    spans: Floats
    cubics: Floats
    edges: Floats


class Problem(Protocol):
    """A model with its inputs, or the online identifier with its plant."""

    @property
    def source(self) -> Source: ...
    @property
    def origin(self) -> float: ...
    @property
    def shapes(self) -> Shapes: ...
    @property
    def accuracy(self) -> Accuracy: ...
    @property
    def delays(self) -> Floats:
        """Of each tap, starting with 0."""

    @property
    def input_delays(self) -> Floats:
        """Those at which an input is read, and 0."""

    @property
    def state_delays(self) -> Floats:
        """Those at which any other signal is read, and 0."""

    @property
    def jumps(self) -> Floats:
        """The times at which a new regime starts."""

    @property
    def stops(self) -> Floats:
        """Further times at which a step must end, in order."""

    def equations(self) -> Equations: ...
    def parameters(self, regime: int) -> Floats: ...
    def start(self, step: float) -> Start: ...


class Rows(NamedTuple):
    """Pieces of the time before the origin, and the edges among their ends."""

    spans: Floats
    edges: Floats

    @classmethod
    def before(
        cls, origin: float, reach: float, step: float, find_edges: Callable[[float, float, int], Floats]
    ) -> "Rows":
        """Pieces of at most `step` that go back further than `reach`, and end at every edge."""
        cells = math.ceil(reach / step) + 2
        edges = find_edges(origin - cells * step, step, cells)
        edges = edges[edges < origin]
        knots = np.union1d(origin - step * np.arange(cells + 1), edges)
        knots = knots[np.r_[np.diff(knots) > 1e-10 * step, True]]
        return cls(np.column_stack([knots[:-1], knots[1:], 1 / np.diff(knots)]), edges)

    def cubics(self, signals: Callable[[Floats, Floats], Any]) -> Floats:
        """Of shape (..., rows, 4, signals), from `signals(times, inside)` of shape (..., signals, times)."""
        left = self.spans[:, 0]
        length = self.spans[:, 1] - left
        values = np.array([signals(left + share * length, left + length / 2) for share in _SHARES])
        return np.einsum("pk,k...sr->...rps", _TO_CUBIC, values)
