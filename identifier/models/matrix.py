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

Blocks = dict[float, Floats]


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """The known model. `known` maps a delay to its block, of shape (n, signals).

    `lipschitz` is the constant of phi that the user declares, if any.
    """

    C: Floats
    T0: Floats
    phi: tuple[Node, ...]
    psi: tuple[Node, ...]
    known: Blocks
    lipschitz: float | None = None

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
        """Whether C T0 = 0, so that the unknowns lie deeper than the output's first derivative."""
        return abs(self.CT0) <= max(1e-12 * float(np.abs(self.C) @ np.abs(self.T0)), 1e-30)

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
    def _starts(self) -> dict[Kind, int]:
        return {kind: sum(self.sizes[earlier] for earlier in KINDS[:place]) for place, kind in enumerate(KINDS)}

    def columns(self, kind: Kind) -> slice:
        """Where a kind lies in a block."""
        return slice(self._starts[kind], self._starts[kind] + self.sizes[kind])

    def column(self, unknown: Unknown) -> int:
        """The signal that an unknown multiplies."""
        return self._starts[unknown.kind] + unknown.component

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
        return sum(regime.start <= time for regime in self.regimes[1:])


@dataclass(frozen=True, eq=False)
class Design:
    """The identifier's settings. `injection` maps a delay to its K; with `auto_K` the one at 0 is still to be found.

    With `auto_gain`, `gain` is zero until the run has listened.
    """

    law: str
    unknowns: tuple[Unknown, ...]
    gain: Floats
    auto_gain: bool
    injection: dict[float, Floats]
    auto_K: bool
    bound: Floats | None
    start: Start
    estimates: Floats
    select: bool
    filter_corner: float | None
    forgetting: float | None


class System(NamedTuple):
    """All the arrays and parsed formulas of a scenario."""

    model: MatrixModel
    design: Design
    plant: Plant | None
    u: Node
    u_history: Node
