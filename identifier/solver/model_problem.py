"""A model with its inputs and its past, as a problem for the stepper."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.models.model import Model
from identifier.solver.integrator import ESCAPE_FACTOR, TOLERANCE
from identifier.solver.kernels.drive import run_formulas
from identifier.solver.kernels.lanes import padded
from identifier.solver.kernels.layout import CUBIC_TERMS, NO_LAW, SPAN_START, Equations
from identifier.solver.problem import NO_ADAPTATION, Accuracy, PastRows, Shapes, Start
from identifier.solver.program import compile_delays, compile_model, delay_moves, tap_of
from identifier.solver.sources import Source

SHORTEST_DELAY = 1e-6  # of a step. An edge must take some time to arrive, or its delay would have no sensitivity
_LEAST_SIZE = 0.0  # the states may be in any units, so one says nothing of another's size
_NO_SIZE = 1e-100  # the size of a state that has not moved yet: not 0, since errors are divided by it
_REACH_ROUNDING = 1e-9  # relative: a delay on its upper bound may pass it by this much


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
        """How many patterns there are, each with an offset as its weight."""
        return len(self.state) - 1


class Settings(NamedTuple):
    """How to integrate a model."""

    step: float  # the ceiling of the automatic step
    reach: float  # no delay will be longer
    tolerance: float = TOLERANCE
    sizes: Floats | None = None  # of the states, where they are known beforehand; smaller motions are not resolved
    automatic: bool = True  # if not, `step` is the fixed step
    rough: bool = False  # whether to accept a lower accuracy at kinks, in place of tiny steps


class ModelProblem:
    """x' = f(x, x(t - tau), u, p) from a given past. Call `set` before each integration.

    Its sensitivities are by the parameters at the indices `by`, and then by the past's offsets; `by=None` means none.
    `sensitivity_count` is their number.
    """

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
        self.sensitivity_count = 0 if by is None else len(by) + past.offsets
        row = padded(self.sensitivity_count)
        moving = frozenset(self.by)
        self.program = compile_model(model, row, moving)
        self._moving_taps = [tap_of(model, delay) for delay in model.delays if delay_moves(delay, moving)]
        self.shapes = Shapes(
            state=self.program.padded_states + len(model.states) * row,
            parameters=len(model.parameters) + 1,  # the longest step follows the model's own
            row=row,
            innovations=len(model.outputs),
            is_floor=self.program.is_floor,
            reads_slopes=bool(self._moving_taps or self.program.is_floor),
        )
        self._state_taps = self._taps_that_read("state")
        self._input_taps = self._taps_that_read("input")
        self._parameters = np.full(self.shapes.parameters, settings.step)
        self._past_weights = np.ones(1 + past.offsets)  # 1 for the base, and then the offsets
        self._delay_formulas = compile_delays(model, tuple(self.by))
        self._delay_results = np.zeros(len(model.delays) * (1 + len(self.by)))
        self._lay_out_past()

    def _taps_that_read(self, kind: str) -> list[int]:
        """The undelayed tap, and those at which the model reads a signal of this kind."""
        delayed = {tap_of(self.model, node.delay) for node in self.model.delayed_signals if node.op == kind}
        return [0, *delayed]

    def _lay_out_past(self) -> None:
        """Build the history's rows. Their inputs and sensitivities never change; their states follow the offsets."""
        n = len(self.model.states)
        self._rows = PastRows.before(self.origin, self.settings.reach, self.settings.step, self.source.edges)
        patterns = self._rows.cubics(lambda times, _inside: self.past.before(times))
        self._patterns = np.moveaxis(patterns, 0, -1).copy()  # (rows, 4, n, 1 + offsets)
        self._cubics = np.zeros((len(self._rows.spans), CUBIC_TERMS, self.program.width))
        self._cubics[..., n : n + self.source.count] = self._rows.cubics(self.source.inputs)
        self._state = np.zeros(self.shapes.state)
        self._scale = np.full(self.shapes.state, _NO_SIZE)
        if self.shapes.row:
            self._seed_offsets()

    def _seed_offsets(self) -> None:
        """Up to the origin, a state's sensitivity to an offset is that offset's pattern."""
        n = len(self.model.states)
        row = self.shapes.row
        first_row_in_state = self.program.padded_states
        first_row_in_signals = self.program.width - n * row
        offset_lanes = np.arange(len(self.by), self.sensitivity_count)
        for i in range(n):
            lanes = i * row + offset_lanes
            self._state[first_row_in_state + lanes] = self.past.state[1:, i]
            self._cubics[..., first_row_in_signals + lanes] = self._patterns[:, :, i, 1:]

    def set(self, values: Floats, offsets: Floats) -> bool:
        """Take the parameters' values and the past's offsets. Returns whether the delays lie within reach."""
        settings = self.settings
        self._parameters[:-1] = values
        self._past_weights[1:] = offsets

        run_formulas(self._delay_formulas.addresses[0], self._parameters, self._delay_results)
        delays = self._delay_results[: len(self.model.delays)].tolist()
        shortest = SHORTEST_DELAY * settings.step
        self.delays = np.array([0.0] + [max(delay, shortest) for delay in delays])
        self.state_delays = self.delays.take(self._state_taps)
        self.input_delays = self.delays.take(self._input_taps)

        n = len(self.model.states)
        first_state = self._past_weights @ self.past.state
        known_sizes = _NO_SIZE if settings.sizes is None else settings.sizes
        sizes = np.maximum(np.abs(first_state), known_sizes)
        self._state[:n] = first_state
        self._scale[:n] = sizes
        self.accuracy = Accuracy(
            tolerance=settings.tolerance,
            least_size=_LEAST_SIZE,
            divergence_limit=ESCAPE_FACTOR * max(*sizes.tolist(), self.source.amplitude, 1.0),
            rough=settings.rough,
        )
        longest = settings.reach * (1 + _REACH_ROUNDING)
        return all(0 <= delay <= longest for delay in delays)

    def delay_seeds(self) -> Floats:
        """The derivative of each delay by each parameter of `by`, with the shape (delays, parameters)."""
        count = len(self.model.delays)
        return self._delay_results[count:].reshape(count, len(self.by))

    def parameters(self, regime: int) -> Floats:
        """The model's parameters, and then the longest step."""
        return self._parameters

    def equations(self) -> Equations:
        """The right-hand side."""
        stage, whole, signals, outputs = self.program.native.addresses
        return Equations(
            law=NO_LAW,
            n=len(self.model.states),
            signal_count=len(self.model.states) + self.source.count,
            width=self.program.width,
            routine_states=self.shapes.state,
            controlled_states=self.program.padded_states,
            stage_routine=stage,
            whole_routine=whole,
            signals_routine=signals,
            outputs_routine=outputs,
            has_delayed_outputs=self.program.has_delayed_outputs,
            delays=self.delays.copy(),
            moving_taps=np.array(self._moving_taps, dtype=np.int64),
            adaptation=NO_ADAPTATION,
        )

    def start(self, step: float) -> Start:
        """The state at the origin, and as much of the history as the present delays read."""
        n = len(self.model.states)
        earliest = self.origin - self.delays.max() - step
        row_starts = self._rows.spans[:, SPAN_START]
        first_row = max(int(row_starts.searchsorted(earliest)) - 1, 0)
        cubics = self._cubics[first_row:]
        cubics[..., :n] = self._patterns[first_row:] @ self._past_weights
        first_edge = self._rows.edges.searchsorted(earliest)
        return Start(
            state=self._state,
            scale=self._scale,
            spans=self._rows.spans[first_row:],
            cubics=cubics,
            edges=self._rows.edges[first_edge:],
        )
