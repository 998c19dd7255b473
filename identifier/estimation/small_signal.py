"""The step and frequency responses of a model's equations, linearised about an operating point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.responses import STEP_POINTS, Responses, frequency_grid
from identifier.estimation.uncertainty import Uncertain
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node
from identifier.models.model import Model
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Response, Simulator
from identifier.solver.sources import SampledSource

_MOST_PAIRS = 12  # of an input and an output
_SETTLED = 0.01  # of the response's size
_MOST_STEPS = 200_000
_NUDGE = 1e-6


class Fitted(NamedTuple):
    """A model's parameters with their covariance, and the record that they came from."""

    values: Floats
    covariance: Floats
    mean_state: Floats
    mean_inputs: Floats
    sample_time: float
    span: float


class _Linearised:
    """Each state and input, at each of its delays, with its coefficient in every rate and reading."""

    def __init__(self, model: Model, fitted: Fitted) -> None:
        self.fitted = fitted
        formulas = model.rates + model.readings
        self.signals = graph.leaves(formulas, "state", "input")
        means = {"state": fitted.mean_state, "input": fitted.mean_inputs}
        point = {signal: graph.number(means[signal.op][int(signal.value)]) for signal in self.signals}
        self.slopes = [graph.substitute(partials(formulas, signal), point) for signal in self.signals]
        linear = [
            graph.total(
                graph.multiply(slopes[row], signal) for signal, slopes in zip(self.signals, self.slopes, strict=True)
            )
            for row in range(len(formulas))
        ]
        n = len(model.states)
        self.model = replace(model, rates=tuple(linear[:n]), readings=tuple(linear[n:]), signals=())

    def transfer(self, values: Floats, frequency: Floats) -> Any:
        """G = C (sI - A)^-1 B + D with the delays inside each matrix; of shape (frequencies, outputs, inputs)."""

        def numbers(formulas: Sequence[Node]) -> Floats:
            return np.array(graph.compute(formulas, lambda node: values[int(node.value)]), dtype=float)

        model = self.model
        n = len(model.states)
        s = 1j * frequency[:, None]
        system = np.zeros((len(s), n + len(model.outputs), n + len(model.inputs)), dtype=complex)
        for signal, slopes in zip(self.signals, self.slopes, strict=True):
            column = int(signal.value) + (n if signal.op == "input" else 0)
            system[:, :, column] += numbers(slopes) * np.exp(-s * numbers([signal.delay or graph.ZERO]))
        states = np.linalg.solve(s[..., None] * np.eye(n) - system[:, :n, :n], system[:, :n, n:])
        return system[:, n:, :n] @ states + system[:, n:, n:]

    def step(self, which: int, time: Floats, by: Sequence[int] | None = None) -> Response:
        """From rest, to a unit step of one input."""
        model = self.model
        count = len(model.inputs)
        source = SampledSource(time[[0, -1]], np.outer(np.eye(count)[which], [1, 1]), [True] * count, np.zeros(count))
        reach = float(model.delay_values(self.fitted.values).max(initial=0.0))
        settings = Settings(time[-1] / len(time), reach)
        simulator = Simulator(model, source, time, Past.constant(np.zeros((1, len(model.states)))), settings, by)
        return simulator.run(self.fitted.values, most_steps=_MOST_STEPS)

    def horizon(self, which: int) -> float:
        """Until the step response has settled, or has grown for a while."""
        time = np.r_[0, np.geomspace(self.fitted.sample_time, self.fitted.span, 400)]
        outputs = self.step(which, time).outputs
        if not np.isfinite(outputs).all():
            return float(time[np.isfinite(outputs).all(axis=1)][-1] / 10)
        is_moving = (np.abs(outputs - outputs[-1]) > _SETTLED * np.abs(outputs).max(axis=0)).any(axis=1)
        return float(min(1.3 * time[is_moving].max(initial=10 * time[1]), time[-1]))


def _unwrapped_phase(transfer: Any, frequency: Floats, line: _Linearised, pair: tuple[int, int]) -> Floats:
    """A delay turns the phase by many circles between two frequencies, so its slope tells how many."""
    nearby = line.transfer(line.fitted.values, frequency * (1 + _NUDGE))[:, *pair]
    slope = np.angle(nearby / transfer) / (_NUDGE * frequency)
    expected = np.maximum(slope[1:], slope[:-1]).clip(max=0) * np.diff(frequency)
    turns = expected + np.angle(transfer[1:] / transfer[:-1] * np.exp(-1j * expected))
    return np.angle(transfer[0]) + np.r_[0, np.cumsum(turns)]


@np.errstate(all="ignore")  # a response that is not finite is left out
def small_signal_responses(
    model: Model, fitted: Fitted, inputs: Sequence[str], outputs: Sequence[str]
) -> list[Responses]:
    """For each pair in which the output answers the input. None for equations that hold the time itself."""
    is_usable = np.isfinite(fitted.mean_state).all() and np.isfinite(fitted.covariance).all()
    if model.uses_time or not is_usable or not 0 < len(model.inputs) * len(model.outputs) <= _MOST_PAIRS:
        return []
    line = _Linearised(model, fitted)
    values = fitted.values
    nudges = _NUDGE * np.maximum(np.abs(values), np.sqrt(np.abs(fitted.covariance.diagonal())).clip(1e-12))
    found = []
    for which, name in enumerate(inputs[: len(model.inputs)]):
        horizon = max(line.horizon(which), fitted.sample_time)
        time = np.linspace(0, horizon, STEP_POINTS)
        step = line.step(which, time, range(len(values)))
        frequency = frequency_grid(horizon / 5, fitted.sample_time, fitted.span)
        transfer = line.transfer(values, frequency)
        moved = np.array([line.transfer(values + each, frequency) for each in np.diag(nudges)]).reshape(
            -1, *transfer.shape
        )
        for output, column in enumerate(outputs):
            own = transfer[:, output, which]
            slopes = np.log(moved[:, :, output, which] / own) / nudges[:, None]
            curves = (
                Uncertain.through(step.outputs[:, output], step.sensitivities[:, output].T, fitted.covariance),
                Uncertain.through(np.log(np.abs(own)), slopes.real, fitted.covariance),
                Uncertain.through(
                    _unwrapped_phase(own, frequency, line, (output, which)), slopes.imag, fitted.covariance
                ),
            )
            if all(np.isfinite(curve).all() for curve in curves):
                found.append(Responses.of((name, column), time, curves[0], frequency, *curves[1:]))
    return found
