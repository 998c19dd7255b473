"""A model's outputs at given times, and on request their derivatives by its parameters and its past."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node
from identifier.models.model import Model, state
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import AT_END, ESCAPED, INPUTS, PAUSED, STEP_COLLAPSED, Monitor
from identifier.solver.model_problem import ModelProblem, Past, Settings
from identifier.solver.monitors import probes_at, probing_monitor
from identifier.solver.sources import Source

Ending = Literal["finished", "diverged", "out of steps", "delay out of range"]
MOST_STEPS = 20_000_000  # of one simulation, so that a stiff model cannot run for ever
STABLE_RADIANS = 2.8  # Runge-Kutta's step is unstable beyond this, over the fastest rate of decay
_STIFF_RATIO = 10.0  # a model is stiff only if its fastest decay is this many times its fastest growth
_SHORTEST_RUN = 1e-3  # of a step: the stepper must move, even if only the origin is asked for
_NO_OFFSETS = np.zeros(0)


class Feedback(NamedTuple):
    """Measured outputs, NaN where missing. The model's `innovation` leaves hold their errors times `weights`."""

    measured: Floats  # (times, outputs)
    weights: Floats  # (times, outputs)


class Response(NamedTuple):
    """What a simulation gave. Its arrays hold until the simulator's next run; what it did not reach is NaN."""

    outputs: Floats  # (times, outputs)
    sensitivities: Floats  # (times, outputs, parameters asked for + offsets)
    states: Floats  # (times, n)
    ending: Ending
    steps: int


def _integrate(integrator: Integrator[ModelProblem], monitor: Monitor, end: float, most_steps: int) -> Ending:
    """Integrate from the origin to `end`. A collapsed step does not end it, since `most_steps` bounds the work."""
    status = PAUSED
    steps_left = most_steps
    while status in (PAUSED, STEP_COLLAPSED) and steps_left > 0:
        integrator.clock["tiny_steps"] = 0
        status = integrator.advance(end, until=end, steps=steps_left, monitor=monitor)
        if status == PAUSED and integrator.time >= end:
            return "finished"
        steps_left = most_steps - integrator.steps_taken
    return "diverged" if status == ESCAPED else "out of steps"


def _undelayed_jacobian(integrator: Integrator[ModelProblem]) -> Floats:
    """The transpose of df/dx at the state reached. An entry that is not finite counts as 0."""
    model = integrator.problem.model
    work = integrator.work
    n = len(model.states)
    leaf_values = {"state": work.state, "input": work.instants[AT_END, INPUTS:], "parameter": integrator.parameters}

    def value_of(node: Node) -> float:
        if node.op in leaf_values:
            return float(leaf_values[node.op][int(node.value)])
        return integrator.time if node.op == "time" else 0.0

    entries = [entry for i in range(n) for entry in partials(model.rates, state(i))]
    jacobian = np.array(graph.compute(entries, value_of), dtype=float).reshape(n, n)
    return np.nan_to_num(jacobian, posinf=0, neginf=0)


def fastest_decay(integrator: Integrator[ModelProblem]) -> float:
    """The fastest rate at which a disturbance of the state reached would die out, from the undelayed Jacobian.

    It is 0 if another disturbance grows nearly as fast, since that is an escape and not stiffness.
    """
    real_parts = np.linalg.eigvals(_undelayed_jacobian(integrator)).real
    decay = -float(real_parts.min())
    growth = max(real_parts.max(), 0.0)
    return decay if decay > _STIFF_RATIO * growth else 0.0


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
        self.end = max(float(times[-1]), past.origin + _SHORTEST_RUN * settings.step)
        probes = probes_at(times, outputs=len(model.outputs), row=self.problem.shapes.row, states=len(model.states))
        if feedback:
            probes = probes._replace(measured=np.array(feedback.measured), weights=np.array(feedback.weights))
            self.problem.stops = probes.times
        self.monitor = probing_monitor(probes)
        self.integrator: Integrator[ModelProblem] | None = None

    def _restarted(self) -> Integrator[ModelProblem]:
        problem = self.problem
        if self.integrator is None:
            self.integrator = Integrator(problem, problem.settings.step, problem.settings.automatic)
            for lane, parameter in enumerate(problem.by):
                self.integrator.seeds[parameter, lane] = 1
        else:
            self.integrator.restart()
        if len(self.integrator.equations.moving_taps):
            self.integrator.work.delay_seeds[1:, : len(problem.by)] = problem.delay_seeds()
        return self.integrator

    def run(self, values: Floats, offsets: Floats = _NO_OFFSETS, most_steps: int = MOST_STEPS) -> Response:
        """Simulate with these values of the parameters and these offsets of the past."""
        probes = self.monitor.probes
        self.monitor.filled[0] = 0
        ending: Ending = "delay out of range"
        steps = 0
        if self.problem.set(values, offsets):
            integrator = self._restarted()
            ending = _integrate(integrator, self.monitor, self.end, most_steps)
            steps = integrator.steps_taken
        if ending != "finished":
            reached = self.monitor.filled[0]["probes"]
            probes.outputs[reached:] = np.nan
            probes.states[reached:] = np.nan
        return Response(
            outputs=probes.outputs,
            sensitivities=probes.rows[..., : self.problem.sensitivity_count],
            states=probes.states,
            ending=ending,
            steps=steps,
        )
