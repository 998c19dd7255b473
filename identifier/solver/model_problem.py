"""A model with its inputs and its past, as a problem for the stepper."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.models.model import Model
from identifier.solver.integrator import ESCAPE_FACTOR, TOLERANCE
from identifier.solver.kernels.drive import run_formulas
from identifier.solver.kernels.lanes import padded
from identifier.solver.kernels.layout import NO_LAW, Equations
from identifier.solver.problem import NO_ADAPTATION, Accuracy, Rows, Shapes, Start
from identifier.solver.program import compile_delays, compile_model, delay_moves
from identifier.solver.sources import Source

SHORTEST_DELAY = 1e-6  # of a step. An edge must take some time to arrive, or its delay would have no sensitivity
_LEAST_SIZE = 0.0  # the states may be in any units, so one says nothing of another's size
_NO_SIZE = 1e-100


class Past(NamedTuple):
    """The states at the origin and before it, as a base plus some `offsets` times as many patterns.

    `state` has the shape (1 + offsets, n), with the base first. `before(times)` gives (1 + offsets, n, times).
    """

    origin: float
    state: Floats
    before: Callable[[Floats], Floats]

    @classmethod
    def constant(cls, state: Floats, origin: float = 0.0) -> "Past":
        """States that have always been as they are at the origin."""
        return cls(origin, state, lambda times: np.repeat(state[..., None], len(times), axis=-1))

    @property
    def offsets(self) -> int:
        """How many numbers move it."""
        return len(self.state) - 1


class Settings(NamedTuple):
    """How to integrate a model."""

    step: float  # the ceiling of the automatic step
    reach: float  # no delay will be longer
    tolerance: float = TOLERANCE
    sizes: Floats | None = None  # of the states, where they are known beforehand; smaller motions are not resolved
    automatic: bool = True
    rough: bool = False  # whether to accept a lower accuracy at kinks, in place of tiny steps


class ModelProblem:
    """Its sensitivities are by the parameters at the indices `by` and then by the offsets; `by=None` means none."""

    def __init__(
        self, model: Model, source: Source, past: Past, settings: Settings, by: Sequence[int] | None = None
    ) -> None:
        self.model = model
        self.source = source
        self.past = past
        self.settings = settings
        self.origin = past.origin
        self.jumps = np.zeros(0)
        self.stops = np.zeros(0)
        self.by = list(by or ())
        self.lanes = 0 if by is None else len(by) + past.offsets
        row = padded(self.lanes)
        self.program = compile_model(model, row, frozenset(self.by))
        self._moving_taps = [1 + k for k, delay in enumerate(model.delays) if delay_moves(delay, frozenset(self.by))]
        self.shapes = Shapes(
            state=self.program.values + len(model.states) * row,
            parameters=len(model.parameters) + 1,
            row=row,
            innovations=len(model.outputs),
            is_floor=self.program.is_floor,
            reads_slopes=bool(self._moving_taps or self.program.is_floor),
        )
        self._taps_of = {
            kind: [0, *{1 + model.delays.index(node.delay) for node in model.delayed_signals if node.op == kind}]
            for kind in ("state", "input")
        }
        self._values = np.full(self.shapes.parameters, settings.step)
        self._weights = np.ones(1 + past.offsets)
        self._delay_routine = compile_delays(model, tuple(self.by))
        self._delay_results = np.zeros(len(model.delays) * (1 + len(self.by)))
        self._lay_out_past()

    def _lay_out_past(self) -> None:
        """The history's rows. Their inputs and sensitivities never change; their states follow the offsets."""
        n = len(self.model.states)
        row = self.shapes.row
        self._rows = Rows.before(self.origin, self.settings.reach, self.settings.step, self.source.edges)
        patterns = self._rows.cubics(lambda times, _inside: self.past.before(times))
        self._patterns = np.moveaxis(patterns, 0, -1).copy()  # (rows, 4, n, 1 + offsets)
        self._cubics = np.zeros((len(self._rows.spans), 4, self.program.width))
        self._cubics[..., n : n + self.source.count] = self._rows.cubics(self.source.inputs)
        self._state = np.zeros(self.shapes.state)
        self._scale = np.full(self.shapes.state, _NO_SIZE)
        for i in range(n if row else 0):
            lanes = i * row + np.arange(len(self.by), self.lanes)
            self._state[self.program.values + lanes] = self.past.state[1:, i]
            self._cubics[..., self.program.width - n * row + lanes] = self._patterns[:, :, i, 1:]

    def set(self, values: Floats, offsets: Floats) -> bool:
        """Take the parameters' values and the past's offsets. Returns whether the delays lie within reach."""
        settings = self.settings
        self._values[:-1] = values
        self._weights[1:] = offsets
        run_formulas(self._delay_routine.addresses[0], self._values, self._delay_results)
        delays = self._delay_results[: len(self.model.delays)].tolist()
        self.delays = np.array([0.0, *(max(delay, SHORTEST_DELAY * settings.step) for delay in delays)])
        self.state_delays = self.delays.take(self._taps_of["state"])
        self.input_delays = self.delays.take(self._taps_of["input"])
        n = len(self.model.states)
        self._state[:n] = first_state = self._weights @ self.past.state
        self._scale[:n] = sizes = np.maximum(
            np.abs(first_state), _NO_SIZE if settings.sizes is None else settings.sizes
        )
        ceiling = ESCAPE_FACTOR * max(*sizes.tolist(), self.source.amplitude, 1.0)
        self.accuracy = Accuracy(settings.tolerance, _LEAST_SIZE, ceiling, settings.rough)
        return all(0 <= delay <= settings.reach * (1 + 1e-9) for delay in delays)

    def delay_seeds(self) -> Floats:
        """The derivative of each delay by each parameter of `by`."""
        count = len(self.model.delays)
        return self._delay_results[count:].reshape(count, len(self.by))

    def parameters(self, regime: int) -> Floats:
        """What the routines read."""
        return self._values

    def equations(self) -> Equations:
        """The right-hand side."""
        stage, whole, signals, outputs = self.program.native.addresses
        return Equations(
            law=NO_LAW,
            n=len(self.model.states),
            signals=len(self.model.states) + self.source.count,
            width=self.program.width,
            head=self.shapes.state,
            controlled=self.program.values,
            stage_routine=stage,
            whole_routine=whole,
            signals_routine=signals,
            outputs_routine=outputs,
            outputs_look_back=self.program.outputs_look_back,
            delays=self.delays.copy(),
            moving_taps=np.array(self._moving_taps, dtype=np.int64),
            adaptation=NO_ADAPTATION,
        )

    def start(self, step: float) -> Start:
        """The state at the origin, and as much of the history as the present delays read."""
        n = len(self.model.states)
        earliest = self.origin - self.delays.max() - step
        first = max(int(self._rows.spans[:, 0].searchsorted(earliest)) - 1, 0)
        cubics = self._cubics[first:]
        cubics[..., :n] = self._patterns[first:] @ self._weights
        edges = self._rows.edges[self._rows.edges.searchsorted(earliest) :]
        return Start(self._state, self._scale, self._rows.spans[first:], cubics, edges)
