"""A model's outputs at given times, and on request their derivatives by its parameters and its past."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node
from identifier.models.model import Model, state
from identifier.solver.integrator import Integrator, blind_watch, probes_at
from identifier.solver.kernels.layout import ESCAPED, INPUTS, PAUSED, STRAINED, Watch
from identifier.solver.model_problem import ModelProblem, Past, Settings
from identifier.solver.sources import Source

Ending = Literal["finished", "diverged", "out of steps", "delay out of range"]
MOST_STEPS = 20_000_000
STABLE_RADIANS = 2.8  # Runge-Kutta's step is unstable beyond this, over the fastest rate of decay
_STIFF_RATIO = 10.0
_NO_OFFSETS = np.zeros(0)


class Feedback(NamedTuple):
    """Measured outputs, NaN where missing. The model's `innovation` leaves hold their errors times `weights`."""

    measured: Floats
    weights: Floats


class Response(NamedTuple):
    """What a simulation gave. Its arrays hold until the simulator's next run; what it did not reach is NaN."""

    outputs: Floats  # (times, outputs)
    sensitivities: Floats  # (times, outputs, parameters asked for + offsets)
    states: Floats  # (times, n)
    ending: Ending
    steps: int


def advance_model(integrator: Integrator[ModelProblem], watch: Watch, end: float, until: float, steps: int) -> Ending:
    """Integrate until past `until`, on the mesh that ends at `end`, unless that takes more than `steps`."""
    clock = integrator.clock
    last = int(clock["steps"]) + steps
    status = PAUSED
    while status in (PAUSED, STRAINED) and clock["steps"] < last:
        clock["strain"] = 0
        status = integrator.advance(end, until, last - int(clock["steps"]), watch)
        if status == PAUSED and integrator.time >= min(end, until):
            return "finished"
    return "diverged" if status == ESCAPED else "out of steps"


def fastest_decay(integrator: Integrator[ModelProblem]) -> float:
    """The fastest rate at which a disturbance of the state reached would die out, from the undelayed Jacobian.

    It is 0 if another disturbance grows nearly as fast, since that is an escape and not stiffness.
    """
    problem = integrator.problem
    model = problem.model
    work = integrator.work
    n = len(model.states)
    leaf_values = {"state": work.state, "input": work.instants[0, INPUTS:], "parameter": integrator.parameters}

    def value_of(node: Node) -> float:
        if node.op in leaf_values:
            return float(leaf_values[node.op][int(node.value)])
        return integrator.time if node.op == "time" else 0.0

    entries = [entry for i in range(n) for entry in partials(model.rates, state(i))]
    jacobian = np.nan_to_num(np.array(graph.compute(entries, value_of), dtype=float).reshape(n, n), posinf=0, neginf=0)
    rates = np.linalg.eigvals(jacobian).real
    return -float(rates.min()) if -rates.min() > _STIFF_RATIO * max(rates.max(), 0.0) else 0.0


class Simulator:
    """Simulates one model on one set of inputs, again and again with other values.

    `times` rise and start at the past's origin or later. Sensitivities are by the parameters at the indices `by`,
    and then by the past's offsets; `by=None` asks for none.
    """

    def __init__(
        self,
        model: Model,
        source: Source,
        times: Floats,
        past: Past,
        settings: Settings,
        by: Sequence[int] | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        self.problem = ModelProblem(model, source, past, settings, by)
        self.end = max(float(times[-1]), past.origin + 1e-3 * settings.step)
        probes = probes_at(times, len(model.outputs), self.problem.shapes.row, len(model.states))
        if feedback:
            probes = probes._replace(measured=np.array(feedback.measured), weights=np.array(feedback.weights))
            self.problem.stops = probes.times
        self.watch = blind_watch()._replace(probes=probes)
        self.integrator: Integrator[ModelProblem] | None = None

    def _restarted(self) -> Integrator[ModelProblem]:
        problem = self.problem
        if self.integrator is None:
            self.integrator = Integrator(problem, problem.settings.step, problem.settings.automatic)
            self.integrator.seeds[problem.by, range(len(problem.by))] = 1
        else:
            self.integrator.restart()
        if len(self.integrator.equations.moving_taps):
            self.integrator.work.delay_seeds[1:, : len(problem.by)] = problem.delay_seeds()
        return self.integrator

    def run(self, values: Floats, offsets: Floats = _NO_OFFSETS, most_steps: int = MOST_STEPS) -> Response:
        """Simulate with these values of the parameters."""
        probes = self.watch.probes
        self.watch.filled[0] = 0
        ending: Ending = "delay out of range"
        steps = 0
        if self.problem.set(values, offsets):
            integrator = self._restarted()
            ending = advance_model(integrator, self.watch, self.end, self.end, most_steps)
            steps = int(integrator.clock["steps"])
        if ending != "finished":
            reached = self.watch.filled[0]["probes"]
            probes.outputs[reached:] = probes.states[reached:] = np.nan
        return Response(probes.outputs, probes.rows[..., : self.problem.lanes], probes.states, ending, steps)
