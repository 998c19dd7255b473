"""From a model, a plant and a law to the stepper's flat arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from identifier import laws
from identifier.adaptive.signals import compile_run
from identifier.arrays import Floats, Integers
from identifier.errors import InputError
from identifier.expressions.formula import Node, evaluate
from identifier.expressions.native import Native
from identifier.models.matrix import Blocks, Design, MatrixModel, Regime
from identifier.solver.integrator import ESCAPE_FACTOR, TOLERANCE, Integrator, blind_watch, probes_at
from identifier.solver.kernels.lanes import aligned, padded
from identifier.solver.kernels.layout import GRADIENT, LEAST_SQUARES, NO_LAW, Adaptation, Columns, Equations, Sparse
from identifier.solver.problem import NO_ADAPTATION, Accuracy, Rows, Shapes, Start
from identifier.solver.simulate import MOST_STEPS
from identifier.solver.sources import EdgeFinder, Source

ROUGH_TOLERANCE = 1e-5  # the kinks that such a nonlinearity sends through a delay cost this much in any case
_LEAST_SIZE = 1e-3  # a state that has barely moved yet is judged by the others

_STEPPERS_LAWS = {laws.GRADIENT: GRADIENT, laws.LEAST_SQUARES: LEAST_SQUARES}


class Past(Protocol):
    """A state at the start, and its course before."""

    @property
    def state(self) -> Floats: ...
    @property
    def history(self) -> tuple[Node, ...] | None: ...
    def before(self, times: Floats) -> Floats: ...


def sparse(matrix: Floats) -> Sparse:
    """The entries that are not zero, column by column."""
    columns, rows = np.nonzero(matrix.T)
    return Sparse(rows.astype(np.uint32), columns.astype(np.uint32), matrix[rows, columns])


def pad(values: Floats, fill: float = 0.0) -> Floats:
    """Fill the last axis up to whole groups of lanes."""
    result = np.full((*values.shape[:-1], padded(values.shape[-1])), fill)
    result[..., : values.shape[-1]] = values
    return aligned(result)


def _columns(matrix: Floats) -> Columns:
    index = np.flatnonzero(matrix.any(axis=0))
    return Columns(index.astype(np.uint32), pad(matrix.T[index]))


@dataclass(frozen=True, eq=False)
class Setup:
    """What to integrate: a plant alone, a plant with an identifier, or an identifier on a record."""

    model: MatrixModel
    source: Source
    regimes: tuple[Regime, ...] = ()
    past: Past | None = None
    design: Design | None = None
    origin: float = 0.0

    @property
    def law(self) -> int:
        """The kernels' code for the law."""
        return NO_LAW if self.design is None else _STEPPERS_LAWS[self.design.law]

    @property
    def width(self) -> int:
        """How many signals there are at each instant, padded."""
        return padded(1 + self.model.signals if self.design is None else 2 + 2 * self.model.signals)

    @cached_property
    def sampled(self) -> Integers:
        """Which signals are y and `[xhat, phi, psi, u]`; for a plant alone, its own."""
        return np.r_[0, 1 + np.arange(self.model.signals) + (self.model.signals if self.design else 0)]

    @property
    def error_signal(self) -> int:
        """Which signal is e."""
        return 1 + 2 * self.model.signals

    def _blocks(self) -> list[Blocks]:
        return [regime.blocks for regime in self.regimes] + ([self.model.known] if self.design else [])

    def _delays(self, of_input: bool) -> set[float]:
        columns = slice(-1, None) if of_input else slice(0, -1)
        delays = {delay for blocks in self._blocks() for delay, block in blocks.items() if block[:, columns].any()}
        if self.design and self.law == GRADIENT:
            delays |= {unknown.delay for unknown in self.design.unknowns if (unknown.kind == "B") == of_input}
            delays |= set() if of_input else set(self.design.injection)
        return delays

    @cached_property
    def input_delays(self) -> Floats:
        """The delays at which the stepper reads u, and 0."""
        return np.array(sorted(self._delays(of_input=True) | {0.0}))

    @cached_property
    def state_delays(self) -> Floats:
        """The delays at which the stepper reads any other signal, and 0."""
        return np.array(sorted(self._delays(of_input=False) | {0.0}))

    @cached_property
    def delays(self) -> Floats:
        """All the delays of the taps, in order."""
        return np.union1d(self.input_delays, self.state_delays)

    def coupling(self, regime: int) -> Floats:
        """The matrix from taps to the rates of x and the observer, of shape (2 n, delays, width)."""
        model, n, known = self.model, self.model.n, 1 + self.model.signals
        matrix = np.zeros((2 * n, len(self.delays), self.width))
        for tap, delay in enumerate(self.delays):
            if self.regimes:
                matrix[:n, tap, 1:known] = self.regimes[regime].blocks.get(delay, 0.0)
            if self.design and delay in model.known:
                block = model.known[delay]
                matrix[n:, tap, known : self.error_signal] = block if self.law == GRADIENT else model.projector @ block
            if self.design and self.law == GRADIENT:
                matrix[n:, tap, self.error_signal] = self.design.injection.get(delay, 0.0)
        return matrix

    def regressor_taps(self, of_plant: bool) -> Integers:
        """Where the gradient law's regressors lie among the taps; or the plant's own signals that they estimate.

        The paper states excitation for the plant's signals. The observer's also carry the adaptation's transient,
        which would pass for excitation.
        """
        unknowns = self.design.unknowns if self.design and self.law == GRADIENT else ()
        taps = np.searchsorted(self.delays, [unknown.delay for unknown in unknowns])
        columns = np.array([self.model.column(unknown) for unknown in unknowns]) + (
            0 if of_plant else self.model.signals
        )
        return pad(taps * self.width + 1 + columns, len(self.delays) * self.width).astype(np.int32)

    @cached_property
    def _couplings(self) -> Floats:
        return np.array([self.coupling(regime) for regime in range(max(len(self.regimes), 1))])

    @cached_property
    def _entries(self) -> Floats:
        """For each regime, the entries of the coupling that are not zero in all of them."""
        return self._couplings[:, self._couplings.any(axis=0)]

    @cached_property
    def _routines(self) -> Native:
        return compile_run(self.model, self.law, bool(self.regimes), np.asarray(self._couplings.any(axis=0)))

    def parameters(self, regime: int) -> Floats:
        """What the routines read while a regime holds."""
        return self._entries[regime]

    @cached_property
    def shapes(self) -> Shapes:
        """The sizes of the stepper's arrays."""
        return Shapes(len(self.first_state()), self._entries.shape[1])

    @cached_property
    def jumps(self) -> Floats:
        """When the plant changes."""
        return np.array([regime.start for regime in self.regimes[1:]])

    @property
    def stops(self) -> Floats:
        """A run needs no step to end at a given time."""
        return np.zeros(0)

    @cached_property
    def size(self) -> float:
        """The size of the input and the start."""
        return max(self.source.amplitude, float(np.abs(self.first_state()).max()))

    @cached_property
    def accuracy(self) -> Accuracy:
        """Lower where a nonlinearity keeps the method from its full order."""
        rough = self.model.is_rough
        return Accuracy(
            ROUGH_TOLERANCE if rough else TOLERANCE, _LEAST_SIZE, ESCAPE_FACTOR * max(self.size, 1.0), rough
        )

    def _adaptation(self) -> Adaptation:
        if self.design is None or self.law != GRADIENT:
            return NO_ADAPTATION
        gain = np.sign(self.model.CT0) * self.design.gain
        return Adaptation(
            channel=pad(np.r_[np.zeros(self.model.n), self.model.T0]),
            regressors=self.regressor_taps(of_plant=False),
            gain=pad(np.diag(gain)),
            cross_gain=_columns(gain - np.diag(np.diag(gain))),
        )

    def equations(self) -> Equations:
        """The right-hand side."""
        stage, whole, signals, outputs = self._routines.addresses
        return Equations(
            law=self.law,
            n=self.model.n,
            signals=self.model.signals,
            width=self.width,
            head=padded(2 * self.model.n),
            controlled=self.shapes.state,
            stage_routine=stage,
            whole_routine=whole,
            signals_routine=signals,
            outputs_routine=outputs,
            outputs_look_back=False,
            delays=self.delays.copy(),
            moving_taps=np.zeros(0, np.int64),
            adaptation=self._adaptation(),
        )

    def start(self, step: float) -> Start:
        """The state at the origin, and the history before it."""
        starts = [start for start in (self.past, self.design and self.design.start) if start]
        of_histories = EdgeFinder(*(node for start in starts for node in start.history or ()))

        def find_edges(first: float, spacing: float, cells: int) -> Floats:
            return np.union1d(self.source.edges(first, spacing, cells), of_histories(first, spacing, cells))

        rows = Rows.before(self.origin, self.delays[-1], step, find_edges)
        cubics = rows.cubics(self.earlier_signals)
        state = self.first_state()
        if not (np.isfinite(cubics).all() and np.isfinite(state).all()):
            message = "a history, phi or psi is not a finite number at or before t = 0; start where it is"
            raise InputError("plant.x0", message)
        least = 1e-2 if self.model.is_rough else 1e-9  # a state that chatters about zero would set its own scale
        is_estimate = np.arange(len(state)) >= padded(2 * self.model.n)
        scale = np.maximum(np.abs(state), np.where(is_estimate, 1.0, least * self.size))
        return Start(state, scale, rows.spans, cubics, rows.edges)

    def first_state(self) -> Floats:
        """The stepper's state at the origin."""
        x = self.past.state if self.past else np.zeros(self.model.n)
        if self.design is None:
            return pad(np.r_[x, np.zeros(self.model.n)])
        if self.law == LEAST_SQUARES:
            return pad(np.r_[x, self.model.projector @ self.design.start.state])
        return pad(np.r_[pad(np.r_[x, self.design.start.state]), self.design.estimates])

    def earlier_signals(self, times: Floats, inside: Floats) -> Floats:
        """The signals before the origin, of shape (width, times); at an edge, from the side of `inside`."""
        model, u = self.model, self.source.input(times, inside)
        near = times + 1e-9 * (inside - times)

        def block(x: Floats, y: Floats) -> list[Floats]:
            return [*x, *(evaluate(node, x) for node in model.phi), *(evaluate(node, [y]) for node in model.psi), u]

        x = self.past.before(near) if self.past else np.zeros((model.n, len(times)))
        y = model.C @ x + (0.0 if self.past else self.source.earlier_output())
        rows = [y, *(block(x, y) if self.past else np.zeros((model.signals, len(times))))]
        if self.design:
            estimate = self.design.start.before(near)
            if self.law == LEAST_SQUARES:
                estimate = model.projector @ estimate + np.outer(model.T0, y) / model.CT0
            rows += [*block(estimate, y), y - model.C @ estimate]
        return pad(np.array(rows).T).T


def output_at(setup: Setup, times: Floats, step: float, steps: int = MOST_STEPS) -> Floats:
    """y at increasing times from the origin on; NaN from wherever the integration fails or runs out of `steps`."""
    watch = blind_watch()._replace(probes=probes_at(times, 1))
    Integrator(setup, step, automatic=True).finish(float(times[-1]), watch, steps)
    return watch.probes.outputs[:, 0]
