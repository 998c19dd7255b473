"""The paper's matrix form, split into what the identifier may know and the simulated truth.

The matrices at one delay are kept side by side as one block `[A D G B]`, which multiplies the signal vector
`[x, phi(x), psi(y), u]`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import formula
from identifier.expressions.formula import Node
from identifier.models.unknowns import KINDS, Kind, Unknown

Blocks = dict[float, Floats]  # for each delay, its block [A D G B] of shape (n, signals)

_ROUNDING = 1e-12  # a C T0 this small, relative to the sum of its terms' sizes, is zero but for rounding
_SMALLEST_CT0 = 1e-30  # the laws divide by C T0, so one this small counts as zero whatever its terms


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """What the identifier knows of the plant

        x' = sum_i [A_i x(t - tau_i) + D_i phi(x(t - tau_i)) + G_i psi(y(t - tau_i)) + B_i u(t - tau_i)],    y = C x

    Each of the plant's matrices is its known part plus T0 times a row of unknowns.
    """

    C: Floats  # (n,)
    T0: Floats  # (n,)
    phi: tuple[Node, ...]  # formulas of x
    psi: tuple[Node, ...]  # formulas of y
    known: Blocks
    lipschitz: float | None = None  # the Lipschitz constant of phi that the user declares

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.C)

    @property
    def CT0(self) -> float:
        """How strongly the unknowns act on the output's derivative."""
        return float(self.C @ self.T0)

    @property
    def is_deep(self) -> bool:
        """Whether C T0 = 0, so that the relative degree from the unknowns to the output is above one."""
        size_of_terms = float(np.abs(self.C) @ np.abs(self.T0))
        return abs(self.CT0) <= max(_ROUNDING * size_of_terms, _SMALLEST_CT0)

    @property
    def projector(self) -> Floats:
        """Pi = I - T0 C / (C T0), which removes the unknowns from the state equation."""
        return np.eye(self.n) - np.outer(self.T0, self.C) / self.CT0

    @property
    def is_rough(self) -> bool:
        """Whether a nonlinearity may jump or have an unbounded slope."""
        return any(map(formula.is_rough, self.phi + self.psi))

    @cached_property
    def sizes(self) -> dict[Kind, int]:
        """How many signals each kind multiplies."""
        return {"A": self.n, "D": len(self.phi), "G": len(self.psi), "B": 1}

    @property
    def signals(self) -> int:
        """The length of the signal vector."""
        return sum(self.sizes.values())

    @cached_property
    def _first_columns(self) -> dict[Kind, int]:
        first_columns = {}
        column = 0
        for kind in KINDS:
            first_columns[kind] = column
            column += self.sizes[kind]
        return first_columns

    def columns(self, kind: Kind) -> slice:
        """The columns of one of the four matrices in a block."""
        first = self._first_columns[kind]
        return slice(first, first + self.sizes[kind])

    def column(self, unknown: Unknown) -> int:
        """The index of the signal that an unknown multiplies."""
        return self._first_columns[unknown.kind] + unknown.component

    def blocks_with(self, unknowns: Sequence[Unknown], values: Floats) -> Blocks:
        """The plant that has these values for these unknowns."""
        blocks = {delay: block.copy() for delay, block in self.known.items()}
        for unknown, value in zip(unknowns, values, strict=True):
            block = blocks.setdefault(unknown.delay, np.zeros((self.n, self.signals)))
            block[:, self.column(unknown)] += self.T0 * value
        return blocks


class Start(NamedTuple):
    """A state at t = 0, and formulas in t for the time before; without them the state was constant."""

    state: Floats
    history: tuple[Node, ...] | None = None

    def before(self, times: Floats) -> Floats:
        """The state at times up to 0, of shape (n, times)."""
        if self.history is None:
            return np.repeat(self.state[:, None], len(times), axis=1)
        return np.array([formula.evaluate(node, [times]) for node in self.history])


class Regime(NamedTuple):
    """The true plant from `start` until its next jump."""

    start: float
    blocks: Blocks


class Plant(NamedTuple):
    """The simulated truth."""

    start: Start
    regimes: tuple[Regime, ...]

    def regime_at(self, time: float) -> int:
        """The index of the regime that holds from `time` on."""
        jumps_so_far = [regime for regime in self.regimes[1:] if regime.start <= time]
        return len(jumps_so_far)


@dataclass(frozen=True, eq=False)
class Design:
    """The identifier's settings."""

    law: str
    unknowns: tuple[Unknown, ...]
    gain: Floats  # Gamma, of shape (unknowns, unknowns)
    auto_gain: bool  # whether the run designs Gamma from the regressors that it measures; until then `gain` is zero
    injection: dict[float, Floats]  # for each delay, the observer's gain K of shape (n,)
    auto_K: bool  # whether the K at delay 0 is still to be found
    bound: Floats | None  # (unknowns, 2): the lowest and the highest value of each
    start: Start  # of the observer
    estimates: Floats  # (unknowns,), at t = 0
    select: bool  # whether the true terms are selected from among the candidates
    filter_corner: float | None  # of the least-squares law's filter, in rad/s
    forgetting: float | None  # the time constant of the least-squares law's memory, in seconds


class System(NamedTuple):
    """All the arrays and parsed formulas of a scenario."""

    model: MatrixModel
    design: Design
    plant: Plant | None  # None if there is no plant to simulate
    u: Node  # the input as a formula of t
    u_history: Node  # the same before t = 0
