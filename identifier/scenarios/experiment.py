"""An experiment for a plant whose user has not described one: its inputs, its start and its duration."""

import math
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.model import Model

# In radians per time scale. They span the poles of most plants, and ten unknowns can be told apart by five sines.
_FREQUENCIES = (0.3, 0.8, 2.1, 5.5, 13.0)
_DETUNING = 0.3  # from one input's frequencies to the next one's
_TIME_SCALES = 100  # in a run
_DISPLACEMENT = 0.5  # of a plant that has no input to move it
_SLOWEST_RATE = 1e-9  # a slower pole is an integrator
_MOST_DECADES = 6
_DELAY_MARGIN = 1.5


class Experiment(NamedTuple):
    """A formula for each input, the states that do not start at 0, and the duration in seconds."""

    inputs: dict[str, str]
    initial: dict[str, float]
    duration: float


def jacobian_at(model: Model, values: Floats, state: Floats, by_size: bool = False) -> Floats:
    """d(rates)/d(states), with the delays taken as 0 and the inputs as 1. `by_size` adds the slopes' sizes instead."""
    point = {"state": state, "parameter": values, "input": np.ones(len(model.inputs)), "time": np.zeros(1)}
    jacobian = np.zeros((len(state), len(state)))
    for leaf in graph.leaves(model.rates, "state"):
        slopes = graph.compute(partials(model.rates, leaf), lambda node: point[node.op][int(node.value)])
        finite = np.nan_to_num(np.array(slopes, dtype=float), posinf=0, neginf=0)
        jacobian[:, int(leaf.value)] += np.abs(finite) if by_size else finite
    return jacobian


def _time_scale(model: Model, values: Floats, state: Floats) -> float:
    """A power of ten, so that a small change of a parameter seldom changes the experiment."""
    rates = np.abs(np.linalg.eigvals(jacobian_at(model, values, state, by_size=not model.inputs)))
    rates = rates[rates > _SLOWEST_RATE]
    own = math.exp(-np.log(rates).mean()) if len(rates) else 1.0
    delay = float(np.nan_to_num(model.delay_values(values), posinf=0).max(initial=0))
    decades = math.trunc(math.log10(max(own, delay / 2)) * 1.25)  # from 0.16 to 6 s counts as 1 s
    return 10.0 ** np.clip(decades, -_MOST_DECADES, _MOST_DECADES)


def usual_experiment(model: Model, values: Floats) -> Experiment:
    """For the plant that has these `values` of the model's parameters."""
    state = np.zeros(len(model.states))
    state[0] = 0.0 if model.inputs else _DISPLACEMENT
    scale = _time_scale(model, values, state)
    inputs = {
        name: " + ".join(f"sin({frequency * (1 + _DETUNING * place) / scale:.3g}*t)" for frequency in _FREQUENCIES)
        for place, name in enumerate(model.inputs)
    }
    return Experiment(inputs, {} if model.inputs else {model.states[0]: _DISPLACEMENT}, _TIME_SCALES * scale)


def round_above(value: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is no less than a positive value.

    >>> round_above(0.6), round_above(25)
    (1.0, 50.0)
    """
    power = math.floor(math.log10(value))
    return next(number for leading in (1, 2, 5, 10) if (number := float(f"{leading}e{power}")) >= value)


def usual_longest_delay(delay: float) -> float:
    """A round end for the range of a delay, such as a user who knew only its order of size would give."""
    return round_above(_DELAY_MARGIN * delay) if delay > 0 else 1.0
