"""An experiment for a plant whose user has not described one: its inputs, its start and its duration."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node
from identifier.models.model import Model

# In radians per time scale. They span the poles of most plants, and ten unknowns can be told apart by five sines.
_FREQUENCIES = (0.3, 0.8, 2.1, 5.5, 13.0)
_DETUNING = 0.3  # each further input's frequencies are higher by this share, so that the inputs can be told apart
_TIME_SCALES_PER_RUN = 100  # about five periods of the slowest sine
_DISPLACEMENT = 0.5  # the first state's start, in a plant that has no input to move it
_SLOWEST_RATE = 1e-9  # in rad/s; a slower pole is an integrator
_DECADE_STRETCH = 1.25  # of a time's logarithm before it is truncated, so that 0.16 to 6 s counts as 1 s
_MOST_DECADES = 6  # the time scale stays between a microsecond and a million seconds
_DELAY_MARGIN = 1.5  # a delay's range ends at least this many times as far out, which keeps the delay well inside


class Experiment(NamedTuple):
    """A formula for each input, the states that do not start at 0, and the duration in seconds."""

    inputs: dict[str, str]
    initial: dict[str, float]
    duration: float


def jacobian_at(model: Model, values: Floats, state: Floats, by_size: bool = False) -> Floats:
    """d(rates)/d(states), of shape (states, states), with the delays taken as 0 and the inputs as 1.

    A state that is read at several delays has a slope for each, and they are added. With `by_size` their absolute
    values are added, so that they cannot cancel. A slope that is not finite counts as 0.
    """
    point = {"state": state, "parameter": values, "input": np.ones(len(model.inputs)), "time": np.zeros(1)}

    def value_of(leaf: Node) -> float:
        return point[leaf.op][int(leaf.value)]

    jacobian = np.zeros((len(state), len(state)))
    for leaf in graph.leaves(model.rates, "state"):
        slopes = np.array(graph.compute(partials(model.rates, leaf), value_of), dtype=float)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        jacobian[:, int(leaf.value)] += np.abs(slopes) if by_size else slopes
    return jacobian


def _time_scale(model: Model, values: Floats, state: Floats) -> float:
    """The geometric mean of the plant's time constants, or half its longest delay if that is more.

    It is rounded to a power of ten, so that a small change of a parameter seldom changes the experiment.
    """
    jacobian = jacobian_at(model, values, state, by_size=not model.inputs)
    rates = np.abs(np.linalg.eigvals(jacobian))
    rates = rates[rates > _SLOWEST_RATE]
    time_constant = math.exp(-np.log(rates).mean()) if len(rates) else 1.0
    delays = np.nan_to_num(model.delay_values(values), posinf=0)
    longest_delay = float(delays.max(initial=0))
    decades = math.trunc(math.log10(max(time_constant, longest_delay / 2)) * _DECADE_STRETCH)
    return 10.0 ** np.clip(decades, -_MOST_DECADES, _MOST_DECADES)


def _sum_of_sines(input_index: int, time_scale: float) -> str:
    detuning = 1 + _DETUNING * input_index
    return " + ".join(f"sin({frequency * detuning / time_scale:.3g}*t)" for frequency in _FREQUENCIES)


def usual_experiment(model: Model, values: Floats) -> Experiment:
    """Sums of sines that suit the plant with these parameter `values`; or if it has no input, a displaced start."""
    initial = {} if model.inputs else {model.states[0]: _DISPLACEMENT}
    state = np.array([initial.get(name, 0.0) for name in model.states])
    time_scale = _time_scale(model, values, state)
    inputs = {name: _sum_of_sines(index, time_scale) for index, name in enumerate(model.inputs)}
    return Experiment(inputs, initial, duration=_TIME_SCALES_PER_RUN * time_scale)


def round_above(value: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is no less than a positive value.

    >>> round_above(0.6), round_above(25)
    (1.0, 50.0)
    """
    power = math.floor(math.log10(value))
    round_numbers = [float(f"{leading}e{power}") for leading in (1, 2, 5, 10)]
    return min(number for number in round_numbers if number >= value)


def usual_longest_delay(delay: float) -> float:
    """A round end for the range of a delay, such as a user who knew only its order of size would give."""
    return round_above(_DELAY_MARGIN * delay) if delay > 0 else 1.0
