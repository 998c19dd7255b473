"""The step and frequency responses of a model's equations, linearised about an operating point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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

_Complexes = NDArray[np.complex128]

_MOST_PAIRS = 12  # of an input and an output; each adds its curves to the report
_MOST_STEPS = 200_000  # of the integrator for a step response, so that a stiff model cannot hold up the report
_DIFFERENCE_STEP = 1e-6  # relative, for derivatives by differences: the errors of curvature and rounding are both small
_LEAST_SIZE = 1e-12  # for the difference step of a parameter that is exactly 0 and has no standard error

# The length of a step response.
_TRIAL_POINTS = 400  # on a logarithmic scale, which finds the settling time to a few percent
_SETTLED = 0.01  # of the response's size
_SHOWN_SETTLING_TIMES = 1.3  # so that the final value is seen to hold
_SAMPLES_IF_STATIC = 10  # taken as the settling time of a response that is complete at once
_OVERFLOW_DIVISOR = 10  # a response that escapes is shown for a tenth of the time that this takes
_TIME_CONSTANTS_SHOWN = 5  # a lag settles to 1% in about so many, which gives the slowest time constant


class Fitted(NamedTuple):
    """A model's parameters with their covariance, and the operating point and timing of their record."""

    values: Floats  # (parameters,)
    covariance: Floats  # (parameters, parameters)
    mean_state: Floats  # (n,)
    mean_inputs: Floats  # (inputs,)
    sample_time: float
    span: float


class _Linearised:
    """A model linearised about its record's mean state and inputs. Its coefficients are formulas of the parameters."""

    def __init__(self, model: Model, fitted: Fitted) -> None:
        self.fitted = fitted
        formulas = model.rates + model.readings
        signals = graph.leaves(formulas, "state", "input")  # each state and input, at each of its delays
        means = {"state": fitted.mean_state, "input": fitted.mean_inputs}
        operating_point = {signal: graph.number(means[signal.op][int(signal.value)]) for signal in signals}
        # For each signal, its coefficient in every rate and then in every reading.
        self.coefficients = {
            signal: graph.substitute(partials(formulas, signal), operating_point) for signal in signals
        }
        linear = [self._linear_formula(row) for row in range(len(formulas))]
        n = len(model.states)
        self.model = replace(model, rates=tuple(linear[:n]), readings=tuple(linear[n:]), signals=())

    def _linear_formula(self, row: int) -> Node:
        return graph.total(graph.multiply(column[row], signal) for signal, column in self.coefficients.items())

    def transfer(self, values: Floats, frequency: Floats) -> _Complexes:
        """G = C (sI - A)^-1 B + D with the delays inside each matrix; of shape (frequencies, outputs, inputs)."""

        def evaluated(formulas: Sequence[Node]) -> Floats:
            return np.array(graph.compute(formulas, lambda node: values[int(node.value)]), dtype=float)

        model = self.model
        n = len(model.states)
        s = 1j * frequency[:, None]
        system = np.zeros((len(s), n + len(model.outputs), n + len(model.inputs)), dtype=complex)
        for signal, coefficients in self.coefficients.items():
            column = n + int(signal.value) if signal.op == "input" else int(signal.value)
            delay = evaluated([signal.delay or graph.ZERO])
            system[:, :, column] += evaluated(coefficients) * np.exp(-s * delay)
        A = system[:, :n, :n]
        B = system[:, :n, n:]
        C = system[:, n:, :n]
        D = system[:, n:, n:]
        return C @ np.linalg.solve(s[..., None] * np.eye(n) - A, B) + D

    def step(self, which: int, time: Floats, by: Sequence[int] | None = None) -> Response:
        """The response from rest to a unit step of the input `which`, with sensitivities to the parameters `by`."""
        model = self.model
        input_count = len(model.inputs)
        levels = np.zeros((input_count, 2))  # at the first time and the last
        levels[which] = 1
        source = SampledSource(time[[0, -1]], levels, held=[True] * input_count, earlier=np.zeros(input_count))
        longest_delay = float(model.delay_values(self.fitted.values).max(initial=0.0))
        settings = Settings(step=time[-1] / len(time), reach=longest_delay)
        rest = Past.constant(np.zeros((1, len(model.states))))
        simulator = Simulator(model, source, time, rest, settings, by)
        return simulator.run(self.fitted.values, most_steps=_MOST_STEPS)

    def horizon(self, which: int) -> float:
        """How long to show the step response of the input `which`: until it has settled, or has grown for a while."""
        fitted = self.fitted
        time = np.r_[0, np.geomspace(fitted.sample_time, fitted.span, _TRIAL_POINTS)]
        outputs = self.step(which, time).outputs
        is_finite = np.isfinite(outputs).all(axis=1)
        if not is_finite.all():
            return float(time[is_finite][-1] / _OVERFLOW_DIVISOR)
        band = _SETTLED * np.abs(outputs).max(axis=0)
        is_moving = (np.abs(outputs - outputs[-1]) > band).any(axis=1)
        settling_time = time[is_moving].max(initial=_SAMPLES_IF_STATIC * time[1])
        return float(min(_SHOWN_SETTLING_TIMES * settling_time, time[-1]))


def _unwrapped_phase(frequency: Floats, transfer: _Complexes, slightly_higher: _Complexes) -> Floats:
    """The continuous phase of a transfer function, which is also given at frequencies one difference step higher.

    A delay turns the phase by many circles between two frequencies of the grid, and its slope tells how many.
    """
    slope = np.angle(slightly_higher / transfer) / (_DIFFERENCE_STEP * frequency)
    gentler_slope = np.maximum(slope[1:], slope[:-1]).clip(max=0)  # a resonance is steep at one end only
    expected_turns = gentler_slope * np.diff(frequency)
    corrections = np.angle(transfer[1:] / transfer[:-1] * np.exp(-1j * expected_turns))
    return np.angle(transfer[0]) + np.r_[0, np.cumsum(expected_turns + corrections)]


def _responses_to(linearised: _Linearised, which: int, input_name: str, output_names: Sequence[str]) -> list[Responses]:
    """The responses of each output to the input `which`, without those that are not finite."""
    fitted = linearised.fitted
    values = fitted.values
    horizon = max(linearised.horizon(which), fitted.sample_time)
    time = np.linspace(0, horizon, STEP_POINTS)
    step = linearised.step(which, time, by=range(len(values)))

    frequency = frequency_grid(horizon / _TIME_CONSTANTS_SHOWN, fitted.sample_time, fitted.span)
    transfers = linearised.transfer(values, frequency)
    slightly_higher = linearised.transfer(values, frequency * (1 + _DIFFERENCE_STEP))
    standard_errors = np.sqrt(np.abs(fitted.covariance.diagonal()))
    changes = _DIFFERENCE_STEP * np.maximum(np.abs(values), standard_errors.clip(_LEAST_SIZE))
    perturbed = np.zeros((len(values), *transfers.shape), dtype=complex)
    for i, change in enumerate(np.diag(changes)):
        perturbed[i] = linearised.transfer(values + change, frequency)

    responses = []
    for output, output_name in enumerate(output_names):
        transfer = transfers[:, output, which]
        # log G = log |G| + j phase, so its derivatives by the parameters give those of both.
        log_slopes = np.log(perturbed[:, :, output, which] / transfer) / changes[:, None]
        unwrapped = _unwrapped_phase(frequency, transfer, slightly_higher[:, output, which])
        step_curve = Uncertain.through(step.outputs[:, output], step.sensitivities[:, output].T, fitted.covariance)
        log_gain = Uncertain.through(np.log(np.abs(transfer)), log_slopes.real, fitted.covariance)
        phase = Uncertain.through(unwrapped, log_slopes.imag, fitted.covariance)
        if all(np.isfinite(curve).all() for curve in (step_curve, log_gain, phase)):
            responses.append(Responses.of((input_name, output_name), time, step_curve, frequency, log_gain, phase))
    return responses


@np.errstate(all="ignore")  # a response that is not finite is left out
def small_signal_responses(
    model: Model, fitted: Fitted, inputs: Sequence[str], outputs: Sequence[str]
) -> list[Responses]:
    """The responses of each pair in which the output depends on the input. `inputs` and `outputs` are their names.

    There are none for equations that hold the time itself.
    """
    is_usable = np.isfinite(fitted.mean_state).all() and np.isfinite(fitted.covariance).all()
    pairs = len(model.inputs) * len(model.outputs)
    if model.uses_time or not is_usable or not 0 < pairs <= _MOST_PAIRS:
        return []
    linearised = _Linearised(model, fitted)
    responses = []
    for which, name in enumerate(inputs[: len(model.inputs)]):
        responses += _responses_to(linearised, which, name, outputs)
    return responses
