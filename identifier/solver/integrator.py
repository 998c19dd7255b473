"""Drives the compiled stepper: owns its arrays, feeds it breaks and regimes, and saves and restores it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup, sparse
from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.solver import mesh
from identifier.solver.kernels import stepper
from identifier.solver.kernels.lanes import aligned, padded
from identifier.solver.kernels.layout import CLOCK, FILLED, HISTORY_FULL, PAUSED, Control, History, Watch, Work
from identifier.solver.sources import EdgeFinder

State = dict[str, Any]
TOLERANCE = 1e-6
ROUGH_TOLERANCE = 1e-5  # the kinks that such a nonlinearity sends through a delay cost this much in any case
ESCAPE_FACTOR = 1e12
_SHARES = np.array([0, 0.25, 0.75, 1])
_SAVED = ("clock", "state", "scale", "rates", "nodes")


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
        inverse_gain=sparse(table),
        sample_time=1.0,
        glanced=np.zeros(0, np.int32),
        glances=table,
        moment=table,
        moments=stack,
        probe_times=flat,
        probes=flat,
    )


def _ring(spans: Floats, cubics: Floats, taps: int, capacity: int) -> History:
    history = History(
        np.zeros((capacity, 3)), aligned(np.zeros((capacity, *cubics.shape[1:]))), np.zeros(taps, np.int64)
    )
    history.spans[: len(spans)], history.cubics[: len(spans)] = spans, cubics
    return history


class Integrator:
    """Integrates a setup with a fixed step, or with an automatic one that is at most `step`."""

    def __init__(self, setup: Setup, step: float, automatic: bool, saved: Mapping[str, Any] | None = None) -> None:
        self.setup, self.step, self.automatic = setup, float(step), automatic
        self._rough = mesh.has_rough_terms(setup)
        self.drive = setup.source.drive()
        self.breaks = mesh.Breaks(setup, step)
        self._equations = [setup.equations(regime) for regime in range(max(len(setup.regimes), 1))]
        self._jumps = np.array([regime.start for regime in setup.regimes[1:]])
        state, head = setup.first_state(), padded(2 * setup.model.n)
        self.size = max(setup.source.amplitude, float(np.abs(state).max()))
        least = 1e-2 if self._rough else 1e-9  # a state that chatters about zero would otherwise set its own scale
        self.work = Work(
            clock=np.zeros(1, CLOCK),
            state=state,
            scale=np.maximum(np.abs(state), np.where(np.arange(len(state)) < head, least * self.size, 1.0)),
            trial=state.copy(),
            rates=np.zeros((5, len(state))),
            taps=np.zeros(len(setup.delays) * setup.width + 1),
            forcing=np.zeros(head),
            regressors=np.zeros(len(state) - head),
            nodes=np.zeros((4, setup.width)),
        )
        self.work = Work(self.work.clock, *map(aligned, self.work[1:]))
        self.clock = self.work.clock[0]
        if saved is None:
            self._begin()
        else:
            self._restore(saved)

    @property
    def time(self) -> float:
        """The plant time reached."""
        return float(self.clock["time"])

    @property
    def estimates(self) -> Floats:
        """The gradient law's estimates; empty for any other."""
        return self.work.state[len(self.work.forcing) :][: len(self.setup.design.unknowns) if self.setup.design else 0]

    @property
    def regime(self) -> int:
        """The index of the plant's regime that holds from now on."""
        return int(np.searchsorted(self._jumps, self.time, side="right"))

    def _begin(self) -> None:
        """Fill the history before the origin."""
        setup = self.setup
        cells = math.ceil(setup.delays[-1] / self.step) + 2
        first = setup.origin - cells * self.step
        starts = [start for start in (setup.past, setup.design and setup.design.start) if start]
        find_edges = EdgeFinder(*(node for start in starts for node in start.history or ()))
        edges = np.union1d(setup.source.edges(first, self.step, cells), find_edges(first, self.step, cells))
        edges = edges[edges < setup.origin]
        knots = np.union1d(setup.origin - self.step * np.arange(cells + 1), edges)
        knots = knots[np.r_[np.diff(knots) > 1e-10 * self.step, True]]
        left, length = knots[:-1], np.diff(knots)
        values = np.array([setup.earlier_signals(left + share * length, left + length / 2) for share in _SHARES])
        if not (np.isfinite(values).all() and np.isfinite(self.work.state).all()):
            raise InputError(
                "plant.x0", "a history, phi or psi is not a finite number at or before t = 0; start where it is"
            )
        cubics = np.einsum("pk,ksr->rps", np.linalg.inv(np.vander(_SHARES, increasing=True)), values)
        self._lay(np.column_stack([left, knots[1:], 1 / length]), cubics)
        self.clock["time"] = self.clock["last_glance"] = self.clock["next_point"] = setup.origin
        self.clock["step"], self.clock["unsettled"] = self.step / 16, -1
        self.breaks.add_events(np.r_[edges, setup.origin, self._jumps])

    def _lay(self, spans: Floats, cubics: Floats) -> None:
        """Start a ring with these rows and room to spare."""
        capacity = min(1 << (int(1.5 * len(spans)) + 64).bit_length(), mesh.history_rows_allowed(self.setup))
        self.history = _ring(spans, cubics, len(self.setup.delays), capacity)
        self.clock["rows"] = len(spans)

    def _live_rows(self) -> tuple[Floats, Floats]:
        rows, capacity = int(self.clock["rows"]), len(self.history.spans)
        places = np.arange(max(rows - capacity + 1, 0), rows) % capacity
        first = np.searchsorted(self.history.spans[places, 1], self.time - self.setup.delays[-1])
        places = places[max(first - 1, 0) :]
        return self.history.spans[places], self.history.cubics[places]

    def advance(self, end: float, until: float, steps: int, watch: Watch) -> int:
        """Take up to `steps` steps, stopping once past `until`, and exactly at `end`. Returns the kernel's status."""
        regime = self.regime
        end = min(end, self._jumps[regime]) if regime < len(self._jumps) else end
        control = Control(
            automatic=self.automatic,
            longest=self.step,
            tolerance=ROUGH_TOLERANCE if self._rough and self.automatic else TOLERANCE,
            rough_floor=self.step / 16 if self._rough else 0.0,
            ceiling=ESCAPE_FACTOR * max(self.size, 1.0),
            breaks=self.breaks.upcoming(self.time, end),
        )
        status = stepper.advance(
            self._equations[regime], self.drive, control, self.history, self.work, watch, float(until), int(steps)
        )
        if status == HISTORY_FULL and len(self.history.spans) < mesh.history_rows_allowed(self.setup):
            self._lay(*self._live_rows())
            return PAUSED
        return status

    def finish(self, end: float, watch: Watch | None = None, steps: int = 1 << 62) -> int:
        """Integrate to `end`, unless it fails or takes more than `steps`."""
        watch, status, last = watch or blind_watch(), PAUSED, steps + int(self.clock["steps"])
        while status == PAUSED and self.time < end and self.clock["steps"] < last:
            status = self.advance(end, end, last - int(self.clock["steps"]), watch)
        return status

    def without_identifier(self, setup: Setup, step: float) -> "Integrator":
        """The plant of this integration, from here on alone. `setup` is this one's, less its design."""
        saved, width, count = self.save(), setup.width, len(self.work.forcing)
        saved |= {name: saved[name][..., :count] for name in ("state", "scale", "rates")}
        saved |= {name: saved[name][..., :width] for name in ("nodes", "cubics")}
        saved["state"][setup.model.n :] = saved["scale"][setup.model.n :] = 1e-9 * self.size
        alone = Integrator(setup, step, True, saved)
        alone.clock["strain"] = 0
        alone.mark_change()
        return alone

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on."""
        self.clock["last_step"] = 0
        self.clock["step"] = min(self.clock["step"], self.step)
        self.breaks.searched = self.time
        self.breaks.add_events(np.array([self.time]))

    def save(self) -> State:
        """Arrays from which the integration goes on exactly as if it had never paused."""
        spans, cubics = self._live_rows()
        state = {name: getattr(self.work, name).copy() for name in _SAVED}
        return state | {
            "spans": spans,
            "cubics": cubics,
            "pending": self.breaks.pending,
            "searched": self.breaks.searched,
        }

    def _restore(self, saved: Mapping[str, Any]) -> None:
        for name in _SAVED:
            getattr(self.work, name)[:] = saved[name]
        self.breaks.pending, self.breaks.searched = saved["pending"], float(saved["searched"])
        self._lay(saved["spans"], saved["cubics"])


def output_at(setup: Setup, times: Floats, step: float, automatic: bool = True, steps: int = 1 << 62) -> Floats:
    """y at increasing times from the origin on; NaN from wherever the integration fails or runs out of `steps`."""
    watch = blind_watch()._replace(probe_times=np.array(times, dtype=float), probes=np.full(len(times), np.nan))
    Integrator(setup, step, automatic).finish(float(times[-1]), watch, steps)
    return watch.probes
