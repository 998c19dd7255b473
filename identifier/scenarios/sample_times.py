"""How often a scenario's plant is sampled, when it is simulated as a log."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from identifier.adaptive import steps
from identifier.arrays import TINY, Floats, round_down
from identifier.expressions import graph
from identifier.models.derived.form import DerivedForm
from identifier.models.model import Model, formulas_of_time, parameter
from identifier.scenarios.equation_schema import EquationSystem
from identifier.scenarios.experiment import jacobian_at
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone
from identifier.solver.bandwidth import fastest_rate, spread
from identifier.solver.mesh import RADIANS_PER_STEP
from identifier.solver.sources import FormulaSource

USUAL_SAMPLES = 2000  # the fewest in a default log: enough to average its noise, and few enough to fit quickly

# A law on a derived form interpolates between samples, so it gets a finer log. More samples cost time in proportion.
_FINE_RADIANS = 0.05  # of the fastest motion, from one sample to the next
_FEWEST_FINE_SAMPLES = 10_000
_MOST_FINE_SAMPLES = 50_000


class Logger(NamedTuple):
    """How a plant is sampled. `noise.relative` is a share of each output's spread over the first `spread_samples`."""

    sample_time: float
    spread_samples: int = USUAL_SAMPLES

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Logger":
        """From a checkpoint's arrays."""
        return cls(float(saved["sample_time"]), int(saved.get("spread_samples", USUAL_SAMPLES)))


def input_source(system: EquationSystem, duration: float) -> FormulaSource:
    """The inputs of a scenario with equations, which are zero before t = 0."""
    histories = [graph.ZERO] * len(system.inputs)
    return FormulaSource(system.inputs, histories, duration)


def forcing_rate(model: Model, values: Floats, duration: float) -> float:
    """The highest frequency, in rad/s, of the parts of the equations that depend on t alone."""
    numbers = {parameter(i): graph.number(value) for i, value in enumerate(values)}
    forcing_terms = formulas_of_time(graph.substitute(model.rates, numbers))
    return max((fastest_rate(term, spread(0, duration)) for term in forcing_terms), default=0.0)


def _rate_from_formulas(scenario: Scenario) -> float:
    """The highest frequency, in rad/s, of the inputs and the forcing; for matrices, of their linear part too."""
    system = scenario.equations
    if system is None:
        setup = plant_alone(scenario)
        return max(setup.source.rate, steps.linear_rate(setup))
    duration = scenario.document.run.duration
    input_rate = input_source(system, duration).rate
    return max(input_rate, forcing_rate(system.model, system.true_values(), duration))


def _plant_rate(scenario: Scenario) -> float:
    """How fast the plant and its inputs move, in rad/s. For equations this adds the poles at the initial state."""
    system = scenario.equations
    if system is None:
        return _rate_from_formulas(scenario)
    jacobian = jacobian_at(system.model, system.true_values(), system.initial, by_size=True)
    fastest_pole = float(np.abs(np.linalg.eigvals(jacobian)).max())
    return max(fastest_pole, _rate_from_formulas(scenario))


def default_sample_time(scenario: Scenario) -> float:
    """`noise.sample_time`; or else one that resolves the inputs, and gives a few thousand samples or more."""
    document = scenario.document
    if document.noise.sample_time:
        return document.noise.sample_time
    for_count = document.run.duration / USUAL_SAMPLES
    for_resolution = RADIANS_PER_STEP / max(_rate_from_formulas(scenario), TINY)
    return round_down(min(for_count, for_resolution))


def fine_logger(scenario: Scenario, form: DerivedForm) -> Logger:
    """The logger for a law on a derived form. Its noise has the same size as the default logger's."""
    usual_sample_time = default_sample_time(scenario)
    if scenario.document.noise.sample_time:
        return Logger(usual_sample_time)
    duration = scenario.document.run.duration
    source = input_source(scenario.equations, duration) if scenario.equations else plant_alone(scenario).source

    # An input's edge puts a corner in an output of first order, and a corner is the hardest thing to interpolate.
    has_corners = source.edge_rate > 0 and any(equation.order == 1 for equation in form.equations)
    fewest_samples = _MOST_FINE_SAMPLES if has_corners else _FEWEST_FINE_SAMPLES
    for_resolution = _FINE_RADIANS / max(_plant_rate(scenario), TINY)
    wanted = float(np.clip(for_resolution, duration / _MOST_FINE_SAMPLES, duration / fewest_samples))
    sample_time = min(round_down(wanted), usual_sample_time)
    return Logger(sample_time, spread_samples=round(USUAL_SAMPLES * usual_sample_time / sample_time))
