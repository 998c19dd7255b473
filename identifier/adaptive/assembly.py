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
from identifier.models.matrix import Design, MatrixModel, Regime
from identifier.models.unknowns import Unknown
from identifier.solver.integrator import ESCAPE_FACTOR, TOLERANCE, Integrator
from identifier.solver.kernels.lanes import aligned, padded
from identifier.solver.kernels.layout import (
    GRADIENT,
    LEAST_SQUARES,
    MEASURED_Y,
    NO_LAW,
    PLANT_SIGNALS,
    Adaptation,
    Columns,
    Equations,
)
from identifier.solver.monitors import probes_at, probing_monitor
from identifier.solver.problem import NO_ADAPTATION, Accuracy, PastRows, Shapes, Start
from identifier.solver.simulate import MOST_STEPS
from identifier.solver.sources import EdgeFinder, Source

ROUGH_TOLERANCE = 1e-5  # the kinks that such a nonlinearity sends through a delay cost this much in any case
_LEAST_SIZE = 1e-3  # a state that has barely moved yet is judged by the others
_JUST_INSIDE = 1e-9  # of the way to a row's middle: a history is read this far from an edge, to get that side's limit

# The sizes that error control credits the states with at the start, as shares of `Setup.size`.
_FIRST_SIZE = 1e-9
_FIRST_ROUGH_SIZE = 1e-2  # a state that chatters about zero would otherwise set its own scale

_LAW_CODES = {laws.GRADIENT: GRADIENT, laws.LEAST_SQUARES: LEAST_SQUARES}


class Past(Protocol):
    """A state at the start, and its values before."""

    @property
    def state(self) -> Floats: ...
    @property
    def history(self) -> tuple[Node, ...] | None: ...
    def before(self, times: Floats) -> Floats: ...


def pad(values: Floats, fill: float = 0.0) -> Floats:
    """Fill the last axis up to whole groups of lanes."""
    result = np.full((*values.shape[:-1], padded(values.shape[-1])), fill)
    result[..., : values.shape[-1]] = values
    return aligned(result)


def _nonzero_columns(matrix: Floats) -> Columns:
    indices = np.flatnonzero(matrix.any(axis=0))
    return Columns(indices=indices.astype(np.uint32), values=pad(matrix.T[indices]))


@dataclass(frozen=True, eq=False)
class Setup:
    """What to integrate: a plant alone, a plant with an identifier, or an identifier on a record.

    It is the stepper's `Problem` for the matrix form. `regimes` and `past` are the simulated plant's, and `design` is
    the identifier's. The rates of x and of the observer are a matrix, the *coupling*, times the taps. The gradient
    law adds its own terms to that.
    """

    model: MatrixModel
    source: Source
    regimes: tuple[Regime, ...] = ()
    past: Past | None = None
    design: Design | None = None
    origin: float = 0.0

    @property
    def law(self) -> int:
        """The kernels' code for the law."""
        return NO_LAW if self.design is None else _LAW_CODES[self.design.law]

    @property
    def plant_signals(self) -> slice:
        """Where `[x, phi, psi, u]` lies among the signals."""
        return slice(PLANT_SIGNALS, PLANT_SIGNALS + self.model.signals)

    @property
    def observer_signals(self) -> slice:
        """Where `[xhat, phi, psi, u]` lies among the signals."""
        first = self.plant_signals.stop
        return slice(first, first + self.model.signals)

    @property
    def error_signal(self) -> int:
        """Which signal is e."""
        return self.observer_signals.stop

    @cached_property
    def width(self) -> int:
        """How many signals there are at each instant, padded."""
        return padded(self.error_signal + 1 if self.design else self.plant_signals.stop)

    @cached_property
    def sampled(self) -> Integers:
        """Which signals are y and `[xhat, phi, psi, u]`; for a plant alone, its own."""
        signals = self.observer_signals if self.design else self.plant_signals
        return np.r_[MEASURED_Y, np.arange(signals.start, signals.stop)]

    @property
    def stepper_unknowns(self) -> tuple[Unknown, ...]:
        """The unknowns whose estimates are part of the stepper's state: those of the gradient law."""
        return self.design.unknowns if self.design and self.law == GRADIENT else ()

    @property
    def state_histories(self) -> list[Node]:
        """The formulas in t that the plant's and the observer's states follow before the start."""
        formulas: list[Node] = []
        if self.past and self.past.history:
            formulas += self.past.history
        if self.design and self.design.start.history:
            formulas += self.design.start.history
        return formulas

    def _delays_of_blocks(self, columns: slice) -> set[float]:
        """The delays at which the plant or the observer has an entry in these columns of its blocks."""
        all_blocks = [regime.blocks for regime in self.regimes]
        if self.design:
            all_blocks.append(self.model.known)
        return {delay for blocks in all_blocks for delay, block in blocks.items() if block[:, columns].any()}

    @cached_property
    def input_delays(self) -> Floats:
        """The delays at which the stepper reads u, and 0."""
        delays = self._delays_of_blocks(self.model.columns("B"))
        delays |= {unknown.delay for unknown in self.stepper_unknowns if unknown.kind == "B"}
        return np.array(sorted(delays | {0.0}))

    @cached_property
    def state_delays(self) -> Floats:
        """The delays at which the stepper reads any other signal, and 0."""
        before_input = slice(self.model.columns("B").start)
        delays = self._delays_of_blocks(before_input)
        delays |= {unknown.delay for unknown in self.stepper_unknowns if unknown.kind != "B"}
        if self.design and self.law == GRADIENT:
            delays |= set(self.design.injection)
        return np.array(sorted(delays | {0.0}))

    @cached_property
    def delays(self) -> Floats:
        """All the delays of the taps, in order."""
        return np.union1d(self.input_delays, self.state_delays)

    def _coupling(self, regime: Regime | None) -> Floats:
        """The plant's blocks, and under them the observer's known blocks and its K, each at its tap."""
        model = self.model
        matrix = np.zeros((2 * model.n, len(self.delays), self.width))
        plant_rows = matrix[: model.n]
        observer_rows = matrix[model.n :]
        for tap, delay in enumerate(self.delays):
            if regime:
                plant_rows[:, tap, self.plant_signals] = regime.blocks.get(delay, 0.0)
            if self.design and delay in model.known:
                block = model.known[delay]
                if self.law == LEAST_SQUARES:  # z' = Pi f0
                    block = model.projector @ block
                observer_rows[:, tap, self.observer_signals] = block
            if self.design and self.law == GRADIENT:
                observer_rows[:, tap, self.error_signal] = self.design.injection.get(delay, 0.0)
        return matrix

    @cached_property
    def couplings(self) -> Floats:
        """The coupling in each regime, of the shape (regimes, 2 n, delays, width). A record counts as one regime."""
        if not self.regimes:
            return np.array([self._coupling(None)])
        return np.array([self._coupling(regime) for regime in self.regimes])

    def regressor_taps(self, of_plant: bool) -> Integers:
        """Where the gradient law's regressors lie among the taps; or the plant's own signals that they estimate.

        The paper states excitation for the plant's signals. The observer's also carry the adaptation's transient,
        which would pass for excitation.
        """
        signals = self.plant_signals if of_plant else self.observer_signals
        taps = np.searchsorted(self.delays, [unknown.delay for unknown in self.stepper_unknowns])
        columns = np.array([self.model.column(unknown) for unknown in self.stepper_unknowns])
        always_zero = len(self.delays) * self.width
        return pad(taps * self.width + signals.start + columns, fill=always_zero).astype(np.int32)

    @cached_property
    def _pattern(self) -> Floats:
        """Marks the entries of the coupling that any regime uses."""
        return np.asarray(self.couplings.any(axis=0))

    @cached_property
    def _entries(self) -> Floats:
        """Those entries' values, with a row for each regime."""
        return self.couplings[:, self._pattern]

    @cached_property
    def _routines(self) -> Native:
        return compile_run(self.model, self.law, simulated=bool(self.regimes), pattern=self._pattern)

    @property
    def _first_estimate(self) -> int:
        """Where the gradient law's estimates start in the stepper's state: after x, the observer and their padding."""
        return padded(2 * self.model.n)

    def parameters(self, regime: int) -> Floats:
        """What the routines read while a regime holds."""
        return self._entries[regime]

    @cached_property
    def shapes(self) -> Shapes:
        """The sizes of the stepper's arrays."""
        return Shapes(state=len(self.first_state()), parameters=self._entries.shape[1])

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
            tolerance=ROUGH_TOLERANCE if rough else TOLERANCE,
            least_size=_LEAST_SIZE,
            divergence_limit=ESCAPE_FACTOR * max(self.size, 1.0),
            rough=rough,
        )

    def _adaptation(self) -> Adaptation:
        if self.design is None or self.law != GRADIENT:
            return NO_ADAPTATION
        gain = np.sign(self.model.CT0) * self.design.gain
        return Adaptation(
            T0=pad(np.r_[np.zeros(self.model.n), self.model.T0]),
            regressor_taps=self.regressor_taps(of_plant=False),
            gain=pad(np.diag(gain)),
            cross_gain=_nonzero_columns(gain - np.diag(np.diag(gain))),
        )

    def equations(self) -> Equations:
        """The right-hand side."""
        stage, whole, signals, outputs = self._routines.addresses
        return Equations(
            law=self.law,
            n=self.model.n,
            signal_count=self.model.signals,
            width=self.width,
            routine_states=self._first_estimate,
            controlled_states=self.shapes.state,
            stage_routine=stage,
            whole_routine=whole,
            signals_routine=signals,
            outputs_routine=outputs,
            has_delayed_outputs=False,
            delays=self.delays.copy(),
            moving_taps=np.zeros(0, np.int64),
            adaptation=self._adaptation(),
        )

    def start(self, step: float) -> Start:
        """The state at the origin, and the history before it."""
        history_edges = EdgeFinder(*self.state_histories)

        def find_edges(first: float, spacing: float, cells: int) -> Floats:
            return np.union1d(self.source.edges(first, spacing, cells), history_edges(first, spacing, cells))

        rows = PastRows.before(self.origin, self.delays[-1], step, find_edges)
        cubics = rows.cubics(self.earlier_signals)
        state = self.first_state()
        if not (np.isfinite(cubics).all() and np.isfinite(state).all()):
            message = "a history, phi or psi is not a finite number at or before t = 0; start where it is"
            raise InputError("plant.x0", message)
        least_share = _FIRST_ROUGH_SIZE if self.model.is_rough else _FIRST_SIZE
        least_sizes = np.full(len(state), least_share * self.size)
        least_sizes[self._first_estimate :] = 1.0
        scale = np.maximum(np.abs(state), least_sizes)
        return Start(state=state, scale=scale, spans=rows.spans, cubics=cubics, edges=rows.edges)

    def first_state(self) -> Floats:
        """The stepper's state at the origin."""
        x = self.past.state if self.past else np.zeros(self.model.n)
        if self.design is None:
            return pad(np.r_[x, np.zeros(self.model.n)])
        xhat = self.design.start.state
        if self.law == LEAST_SQUARES:
            return pad(np.r_[x, self.model.projector @ xhat])
        states = pad(np.r_[x, xhat])
        return pad(np.r_[states, self.design.estimates])

    def _signal_vector(self, x: Floats, y: Floats, u: Floats) -> list[Floats]:
        """The rows `[x, phi(x), psi(y), u]`."""
        phi = [evaluate(node, x) for node in self.model.phi]
        psi = [evaluate(node, [y]) for node in self.model.psi]
        return [*x, *phi, *psi, u]

    def earlier_signals(self, times: Floats, inside: Floats) -> Floats:
        """The signals before the origin, of shape (width, times); at an edge, from the side of `inside`."""
        model = self.model
        u = self.source.input(times, inside)
        just_inside = times + _JUST_INSIDE * (inside - times)
        if self.past:
            x = self.past.before(just_inside)
            y = model.C @ x
            rows = [y, *self._signal_vector(x, y, u)]
        else:
            y = np.full(len(times), self.source.earlier_output())
            rows = [y, *np.zeros((model.signals, len(times)))]
        if self.design:
            xhat = self.design.start.before(just_inside)
            if self.law == LEAST_SQUARES:
                xhat = model.projector @ xhat + np.outer(model.T0, y) / model.CT0
            error = y - model.C @ xhat
            rows += [*self._signal_vector(xhat, y, u), error]
        return pad(np.array(rows).T).T


def output_at(setup: Setup, times: Floats, step: float, steps: int = MOST_STEPS) -> Floats:
    """y at increasing times from the origin on; NaN from wherever the integration fails or runs out of `steps`."""
    probes = probes_at(times, outputs=1)
    Integrator(setup, step, automatic=True).finish(float(times[-1]), probing_monitor(probes), steps)
    return probes.outputs[:, 0]
