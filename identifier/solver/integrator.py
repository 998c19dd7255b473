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
    EVENT,
    FILLED,
    HISTORY_FULL,
    INPUTS,
    NO_SWITCH,
    PAUSED,
    Control,
    Equations,
    History,
    Probes,
    Sparse,
    Switches,
    Watch,
    Work,
)
from identifier.solver.problem import TABLE, Problem

TOLERANCE = 1e-6
ESCAPE_FACTOR = 1e12
_SAVED = ("clock", "state", "scale", "rates", "nodes")
_UNLIMITED = 1 << 62
P = TypeVar("P", bound=Problem)


def probes_at(times: Floats, outputs: int, row: int = 0, states: int = 0) -> Probes:
    """Room for outputs at increasing times. What the integration does not reach stays NaN."""
    count = len(times)
    return Probes(
        times=np.array(times, dtype=float),
        outputs=np.full((count, outputs), np.nan),
        rows=aligned(np.zeros((count, outputs, row))),
        states=np.full((count, states), np.nan),
        measured=np.zeros((0, 0)),
        weights=np.zeros((0, 0)),
    )


def blind_watch() -> Watch:
    """A watch that notes nothing. Callers switch parts on by replacing them."""
    flat, table, stack = np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0))
    return Watch(
        filled=np.zeros(1, FILLED),
        spacing=1.0,
        growth=0.0,
        final=math.inf,
        envelope=table,
        points=stack,
        truth=flat,
        tolerance=1.0,
        P=table,
        lags=np.zeros(0, np.int64),
        S=stack,
        energy=stack,
        inverse_gain=Sparse(np.zeros(0, np.uint32), np.zeros(0, np.uint32), flat),
        sample_time=1.0,
        glanced=np.zeros(0, np.int32),
        glances=table,
        moment=table,
        moments=stack,
        probes=probes_at(flat, 0),
    )


def _zeros(*shape: int) -> Floats:
    return aligned(np.zeros(shape))


def _work(problem: Problem, equations: Equations, size: int) -> Work:
    shapes = problem.shapes
    taps = len(equations.delays)
    switches = len(shapes.is_floor)
    return Work(
        clock=np.zeros(1, CLOCK),
        state=_zeros(size),
        scale=_zeros(size),
        trial=_zeros(size),
        rates=_zeros(5, size),
        taps=_zeros(taps * equations.width + 1),
        slopes=_zeros(taps * equations.width if shapes.reads_slopes else 0),
        instants=np.zeros((3, INPUTS + 2 * problem.source.count)),
        regressors=_zeros(size - equations.head),
        nodes=_zeros(4, equations.width),
        delay_seeds=np.zeros((taps, shapes.row)),
        innovations=np.zeros(shapes.innovations),
        innovation_rows=np.zeros((shapes.innovations, shapes.row)),
        switches=Switches(
            event=np.zeros(1, EVENT),
            is_floor=np.array(shapes.is_floor, dtype=bool),
            modes=np.zeros(switches),
            guards=np.zeros((switches, 4)),
            earlier=np.zeros((switches, 4)),
            guard_rows=np.zeros((switches, shapes.row)),
            timing=np.zeros(shapes.row),
        ),
        addresses=np.zeros(len(TABLE), np.int64),
    )


def _shortest(delays: Floats) -> float:
    return min(filter(None, delays.tolist()), default=math.inf)


class Integrator(Generic[P]):
    """Integrates a problem with a fixed step, or with an automatic one that is at most `step`."""

    def __init__(self, problem: P, step: float, automatic: bool, saved: Mapping[str, Any] | None = None) -> None:
        self.problem = problem
        self.step = float(step)
        self.automatic = automatic
        self.drive = problem.source.drive()
        self.equations = problem.equations()
        self.work = _work(problem, self.equations, problem.shapes.state)
        self.clock = self.work.clock[0]
        self.history = History(np.zeros((0, 3)), np.zeros((0, 4, 0)), np.zeros(len(problem.delays), np.int64))
        self.parameters = np.zeros(problem.shapes.parameters)
        self.seeds = np.zeros((problem.shapes.parameters, problem.shapes.row))
        arrays = (
            self.work._asdict() | self.work.switches._asdict() | {"parameters": self.parameters, "seeds": self.seeds}
        )
        self.work.addresses[:] = [arrays[name].ctypes.data for name in TABLE]
        if saved is None:
            self.restart()
        else:
            self._restore(saved)

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.clock["time"])

    @property
    def regime(self) -> int:
        """The index of the plant's regime that holds from now on."""
        return int(self.problem.jumps.searchsorted(self.time, side="right"))

    def _reset(self) -> None:
        self.breaks = mesh.Breaks(self.problem, self.step)
        self.equations.delays[:] = self.problem.delays
        self.work.clock[0] = 0
        self.work.innovations[:] = 0
        self.work.innovation_rows[:] = 0
        self.work.switches.event[0] = (NO_SWITCH, NO_SWITCH, 0, math.nan)
        self.work.switches.modes[:] = 0
        self.work.switches.earlier[:] = math.nan

    def restart(self) -> None:
        """Go to the origin of the problem as it now is. Its delays and values may have changed, but not its shapes."""
        problem = self.problem
        start = problem.start(self.step)
        self._reset()
        self.work.state[:] = start.state
        self.work.scale[:] = start.scale
        self._lay(start.spans, start.cubics)
        self.clock["time"] = self.clock["last_glance"] = self.clock["next_point"] = problem.origin
        self.clock["step"] = self.step / 16
        self.clock["unsettled"] = -1
        self.breaks.add_events(np.concatenate([start.edges, [problem.origin], problem.jumps]))

    def _lay(self, spans: Floats, cubics: Floats, least: int = 0) -> None:
        """Start the ring with these rows and room to spare."""
        wanted = max(1 << (int(1.5 * len(spans)) + 64).bit_length(), least)
        capacity = min(wanted, mesh.history_rows_allowed(self.equations.width))
        if capacity > len(self.history.spans):
            self.history = self.history._replace(
                spans=np.zeros((capacity, 3)), cubics=_zeros(capacity, *cubics.shape[1:])
            )
        self.history.spans[: len(spans)] = spans
        self.history.cubics[: len(spans)] = cubics
        self.history.cursors[:] = 0
        self.clock["rows"] = len(spans)

    @property
    def _reach(self) -> float:
        """How far back the taps read. A probe reads them up to one step late."""
        return max(self.problem.delays.tolist()) + (self.step if self.equations.outputs_look_back else 0.0)

    def _live_rows(self) -> tuple[Floats, Floats]:
        rows, capacity = int(self.clock["rows"]), len(self.history.spans)
        places = np.arange(max(rows - capacity + 1, 0), rows) % capacity
        first = np.searchsorted(self.history.spans[places, 1], self.time - self._reach)
        places = places[max(first - 1, 0) :]
        return self.history.spans[places], self.history.cubics[places]

    def advance(self, end: float, until: float, steps: int, watch: Watch) -> int:
        """Take up to `steps` steps, stopping once past `until`, and exactly at `end`. Returns the kernel's status."""
        problem = self.problem
        accuracy = problem.accuracy
        regime = self.regime
        self.parameters[:] = problem.parameters(regime)
        if regime < len(problem.jumps):
            end = min(end, problem.jumps[regime])
        control = Control(
            automatic=self.automatic,
            longest=self.step,
            tolerance=accuracy.tolerance if self.automatic else TOLERANCE,
            rough_floor=self.step / 16 if accuracy.rough else 0.0,
            ceiling=accuracy.ceiling,
            least_size=accuracy.least_size,
            shortest_delay=_shortest(problem.delays),
            shortest_state_delay=_shortest(problem.state_delays),
            reach=self._reach,
            breaks=self.breaks.upcoming(self.time, end),
        )
        status = stepper.advance(
            self.equations, self.drive, control, self.history, self.work, watch, float(until), int(steps)
        )
        capacity = len(self.history.spans)
        if status == HISTORY_FULL and capacity < mesh.history_rows_allowed(self.equations.width):
            self._lay(*self._live_rows(), least=2 * capacity)
            return PAUSED
        return status

    def finish(self, end: float, watch: Watch | None = None, steps: int = _UNLIMITED) -> int:
        """Integrate to `end`, unless it fails or takes more than `steps`."""
        watch = watch or blind_watch()
        status = PAUSED
        last = steps + int(self.clock["steps"])
        while status == PAUSED and self.time < end and self.clock["steps"] < last:
            status = self.advance(end, end, last - int(self.clock["steps"]), watch)
        return status

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on."""
        self.clock["last_step"] = 0
        self.clock["step"] = min(self.clock["step"], self.step)
        self.breaks.searched = self.time
        self.breaks.add_events(np.array([self.time]))

    def save(self) -> dict[str, Any]:
        """Arrays from which an online run goes on exactly as if it had never paused."""
        spans, cubics = self._live_rows()
        state = {name: getattr(self.work, name).copy() for name in _SAVED}
        return state | {
            "spans": spans,
            "cubics": cubics,
            "pending": self.breaks.pending,
            "searched": self.breaks.searched,
        }

    def _restore(self, saved: Mapping[str, Any]) -> None:
        self._reset()
        for name in _SAVED:
            getattr(self.work, name)[:] = saved[name]
        self.breaks.pending = saved["pending"]
        self.breaks.searched = float(saved["searched"])
        self._lay(saved["spans"], saved["cubics"])
