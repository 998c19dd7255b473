"""Drives the compiled stepper: owns its arrays, feeds it breaks and regimes, and saves and restores it."""

import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from identifier.arrays import Floats
from identifier.solver import mesh
from identifier.solver.kernels import stepper
from identifier.solver.kernels.lanes import aligned
from identifier.solver.kernels.layout import (
    CLOCK,
    CUBIC_TERMS,
    EVENT,
    GUARD_COLUMNS,
    HISTORY_FULL,
    INPUTS,
    INSTANTS,
    NO_SWITCH,
    NODES,
    PAUSED,
    SPAN_COLUMNS,
    SPAN_END,
    STAGES,
    Control,
    Equations,
    History,
    Monitor,
    Switches,
    Work,
)
from identifier.solver.monitors import empty_monitor
from identifier.solver.problem import ROUTINE_ARRAYS, Problem

TOLERANCE = 1e-6  # of each state's size, in one step
ESCAPE_FACTOR = 1e12  # a state has diverged once it is this many times the size of the start and the input

_FIRST_STEP_SHARE = 1 / 16  # of the ceiling: a cautious start, from which the step can reach the ceiling in three
_ROUGH_STEP_SHARE = 1 / 16  # of the ceiling: a rough nonlinearity may not force a shorter step for full accuracy
_NEVER = -1.0  # the time at which an estimate was last out of tolerance, if none has been
_UNLIMITED = 1 << 62  # steps; adding those already taken cannot overflow

# A new ring has room for its rows times a factor, and some more, so that it seldom has to grow.
_RING_FACTOR = 1.5
_RING_SPARE_ROWS = 64

# A checkpoint holds these arrays of `Work`, and the clock, two of whose fields have other names there.
_STORED_ARRAYS = ("state", "scale", "rates", "nodes")
_STORED_FIELDS = {"tiny_steps": "strain", "last_regressor_sample": "last_glance"}
_STORED_CLOCK = np.dtype([(_STORED_FIELDS.get(name, name), CLOCK[name]) for name in CLOCK.names or ()], align=True)

_NO_EVENT = np.zeros(1, EVENT)
_NO_EVENT["sought"] = NO_SWITCH
_NO_EVENT["due"] = NO_SWITCH
_NO_EVENT["last_break"] = math.nan

P = TypeVar("P", bound=Problem)


def _aligned_zeros(*shape: int) -> Floats:
    return aligned(np.zeros(shape))


def _new_work(problem: Problem, equations: Equations) -> Work:
    shapes = problem.shapes
    taps = len(equations.delays)
    switches = len(shapes.is_floor)
    return Work(
        clock=np.zeros(1, CLOCK),
        state=_aligned_zeros(shapes.state),
        scale=_aligned_zeros(shapes.state),
        trial=_aligned_zeros(shapes.state),
        rates=_aligned_zeros(STAGES, shapes.state),
        taps=_aligned_zeros(taps * equations.width + 1),
        slopes=_aligned_zeros(taps * equations.width if shapes.reads_slopes else 0),
        instants=np.zeros((INSTANTS, INPUTS + 2 * problem.source.count)),
        regressors=_aligned_zeros(shapes.state - equations.routine_states),
        nodes=_aligned_zeros(NODES, equations.width),
        delay_seeds=np.zeros((taps, shapes.row)),
        innovations=np.zeros(shapes.innovations),
        innovation_rows=np.zeros((shapes.innovations, shapes.row)),
        switches=Switches(
            event=np.zeros(1, EVENT),
            is_floor=np.array(shapes.is_floor, dtype=bool),
            modes=np.zeros(switches),
            guards=np.zeros((switches, GUARD_COLUMNS)),
            start_guards=np.zeros((switches, GUARD_COLUMNS)),
            guard_rows=np.zeros((switches, shapes.row)),
            crossing_row=np.zeros(shapes.row),
        ),
        addresses=np.zeros(len(ROUTINE_ARRAYS), np.int64),
    )


def _shortest_positive(delays: Floats) -> float:
    positive = [delay for delay in delays.tolist() if delay > 0]
    return min(positive) if positive else math.inf


class Integrator(Generic[P]):
    """Integrates a problem with a fixed step, or with an automatic one that is at most `step`.

    It starts at the problem's origin, or from the arrays that `save` gave.
    """

    def __init__(self, problem: P, step: float, automatic: bool, saved: Mapping[str, Any] | None = None) -> None:
        self.problem = problem
        self.step = float(step)
        self.automatic = automatic
        self.drive = problem.source.drive()
        self.equations = problem.equations()
        self.work = _new_work(problem, self.equations)
        self.clock = self.work.clock[0]
        self.history = History(
            spans=np.zeros((0, SPAN_COLUMNS)),
            cubics=np.zeros((0, CUBIC_TERMS, 0)),
            cursors=np.zeros(len(problem.delays), np.int64),
        )
        self.parameters = np.zeros(problem.shapes.parameters)
        self.seeds = np.zeros((problem.shapes.parameters, problem.shapes.row))  # the parameters' own sensitivities
        self._note_addresses()
        if saved is None:
            self.restart()
        else:
            self._restore(saved)

    def _note_addresses(self) -> None:
        """Tell the routines where their arrays lie. From here on, those arrays may only be changed in place."""
        arrays = self.work._asdict() | self.work.switches._asdict()
        arrays["parameters"] = self.parameters
        arrays["seeds"] = self.seeds
        self.work.addresses[:] = [arrays[name].ctypes.data for name in ROUTINE_ARRAYS]

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.clock["time"])

    @property
    def steps_taken(self) -> int:
        """Since the origin."""
        return int(self.clock["steps"])

    @property
    def regime(self) -> int:
        """The index of the plant's regime that holds from now on."""
        return int(self.problem.jumps.searchsorted(self.time, side="right"))

    def _reset(self) -> None:
        """Forget all that an earlier integration left in the breaks, the clock and the switches."""
        self.breaks = mesh.Breaks(self.problem, self.step)
        self.equations.delays[:] = self.problem.delays
        self.work.clock[0] = 0
        self.work.innovations[:] = 0
        self.work.innovation_rows[:] = 0
        switches = self.work.switches
        switches.modes[:] = 0
        switches.start_guards[:] = math.nan
        switches.event[:] = _NO_EVENT

    def restart(self) -> None:
        """Go to the origin of the problem. Its delays and values may have changed, but not its shapes."""
        problem = self.problem
        start = problem.start(self.step)
        self._reset()
        self.work.state[:] = start.state
        self.work.scale[:] = start.scale
        self._fill_ring(start.spans, start.cubics)
        self.clock["time"] = problem.origin
        self.clock["last_regressor_sample"] = problem.origin
        self.clock["next_point"] = problem.origin
        self.clock["step"] = _FIRST_STEP_SHARE * self.step
        self.clock["unsettled"] = _NEVER
        self.breaks.add_events(np.concatenate([start.edges, [problem.origin], problem.jumps]))

    def _fill_ring(self, spans: Floats, cubics: Floats, least_capacity: int = 0) -> None:
        """Start the history with these rows and room to spare."""
        rows = len(spans)
        with_room = int(_RING_FACTOR * rows) + _RING_SPARE_ROWS
        next_power_of_two = 2 ** with_room.bit_length()
        capacity = min(max(next_power_of_two, least_capacity), mesh.history_rows_allowed(self.equations.width))
        if capacity > len(self.history.spans):
            self.history = self.history._replace(
                spans=np.zeros((capacity, SPAN_COLUMNS)), cubics=_aligned_zeros(capacity, *cubics.shape[1:])
            )
        self.history.spans[:rows] = spans
        self.history.cubics[:rows] = cubics
        self.history.cursors[:] = 0
        self.clock["rows"] = rows

    @property
    def _reach(self) -> float:
        """How far back the taps read. A probe reads them up to one step late."""
        longest_delay = max(self.problem.delays.tolist())
        return longest_delay + self.step if self.equations.has_delayed_outputs else longest_delay

    def _live_rows(self) -> tuple[Floats, Floats]:
        """The spans and the cubics that the delays can still read, oldest first."""
        rows = int(self.clock["rows"])
        capacity = len(self.history.spans)
        oldest_row = max(rows - capacity + 1, 0)
        slots = np.arange(oldest_row, rows) % capacity
        first_needed = np.searchsorted(self.history.spans[slots, SPAN_END], self.time - self._reach)
        slots = slots[max(first_needed - 1, 0) :]
        return self.history.spans[slots], self.history.cubics[slots]

    def _control(self, end: float) -> Control:
        problem = self.problem
        accuracy = problem.accuracy
        return Control(
            automatic=self.automatic,
            longest_step=self.step,
            tolerance=accuracy.tolerance if self.automatic else TOLERANCE,
            rough_step=_ROUGH_STEP_SHARE * self.step if accuracy.rough else 0.0,
            divergence_limit=accuracy.divergence_limit,
            least_size=accuracy.least_size,
            shortest_delay=_shortest_positive(problem.delays),
            shortest_state_delay=_shortest_positive(problem.state_delays),
            reach=self._reach,
            breaks=self.breaks.upcoming(self.time, end),
        )

    def advance(self, end: float, until: float, steps: int, monitor: Monitor) -> int:
        """Take up to `steps` steps, stopping once past `until`, and exactly at `end`. Returns the stepper's status.

        It may also pause earlier: at a jump of the plant, to look for further breaks, or to enlarge the history.
        """
        problem = self.problem
        regime = self.regime
        self.parameters[:] = problem.parameters(regime)
        if regime < len(problem.jumps):
            end = min(end, problem.jumps[regime])
        status = stepper.advance(
            self.equations, self.drive, self._control(end), self.history, self.work, monitor, float(until), int(steps)
        )
        capacity = len(self.history.spans)
        if status == HISTORY_FULL and capacity < mesh.history_rows_allowed(self.equations.width):
            spans, cubics = self._live_rows()
            self._fill_ring(spans, cubics, least_capacity=2 * capacity)
            return PAUSED
        return status

    def finish(self, end: float, monitor: Monitor | None = None, steps: int = _UNLIMITED) -> int:
        """Integrate to `end`, unless it fails or takes more than `steps`. Returns the stepper's last status."""
        monitor = monitor or empty_monitor()
        step_limit = self.steps_taken + steps
        status = PAUSED
        while status == PAUSED and self.time < end and self.steps_taken < step_limit:
            status = self.advance(end, until=end, steps=step_limit - self.steps_taken, monitor=monitor)
        return status

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on, which makes the present time a break."""
        self.clock["last_step"] = 0
        self.clock["step"] = min(self.clock["step"], self.step)
        self.breaks.searched = self.time
        self.breaks.add_events(np.array([self.time]))

    def save(self) -> dict[str, Any]:
        """Arrays from which an online run goes on exactly as if it had never paused."""
        spans, cubics = self._live_rows()
        return {
            "clock": self.work.clock.astype(_STORED_CLOCK),
            **{name: getattr(self.work, name).copy() for name in _STORED_ARRAYS},
            "spans": spans,
            "cubics": cubics,
            "pending": self.breaks.pending,
            "searched": self.breaks.searched,
        }

    def _restore(self, saved: Mapping[str, Any]) -> None:
        self._reset()
        self.work.clock[:] = saved["clock"]  # NumPy matches the fields by position
        for name in _STORED_ARRAYS:
            getattr(self.work, name)[:] = saved[name]
        self.breaks.pending = saved["pending"]
        self.breaks.searched = float(saved["searched"])
        self._fill_ring(saved["spans"], saved["cubics"])
