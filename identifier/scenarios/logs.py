"""A scenario's plant, simulated alone and sampled as a logger would."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive import steps
from identifier.adaptive.divergence import Divergence
from identifier.arrays import Floats, round_down
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.expressions import graph
from identifier.models.derived.form import DerivedForm
from identifier.models.model import Model, formulas_of_time, parameter
from identifier.phases import phase
from identifier.scenarios.equation_schema import EquationSystem
from identifier.scenarios.experiment import jacobian_at
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone
from identifier.solver.integrator import Integrator, blind_watch, probes_at
from identifier.solver.mesh import RADIANS_PER_STEP, history_rows_allowed
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import MOST_STEPS, STABLE_RADIANS, Simulator, fastest_decay
from identifier.solver.sources import FormulaSource, Source, fastest_rate, spread

USUAL_SAMPLES = 2000
_FINE_RADIANS = 0.05  # of the fastest motion, for each sample of a law on a derived form
_FINE_SAMPLES = (10_000, 50_000)  # the fewest and the most that this asks for
_ON_A_SAMPLE = 1e-6
_STIFF_SHARE = 0.1  # a step this near to the limit of stability is held back by stiffness


class Log(NamedTuple):
    """Samples up to the end, or to where the simulation broke down. Each array has a column for each signal."""

    time: Floats
    inputs: Floats
    outputs: Floats  # with noise
    states: Floats
    source: Source
    step: float
    steps: int
    divergence: Divergence | None


class Logger(NamedTuple):
    """How a plant is sampled. `noise.relative` is a share of each output's spread over the first `spread_samples`."""

    sample_time: float
    spread_samples: int = USUAL_SAMPLES

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Logger":
        """From a checkpoint's arrays."""
        return cls(float(saved["sample_time"]), int(saved.get("spread_samples", USUAL_SAMPLES)))


def _source(system: EquationSystem, duration: float) -> FormulaSource:
    return FormulaSource(system.inputs, [graph.ZERO] * len(system.inputs), duration)


def _forcing_rate(model: Model, values: Floats, duration: float) -> float:
    """The highest frequency of the parts of the equations that depend on t alone."""
    meanings = {parameter(i): graph.number(value) for i, value in enumerate(values)}
    of_time = formulas_of_time(graph.substitute(model.rates, meanings))
    return max((fastest_rate(node, spread(0, duration)) for node in of_time), default=0.0)


def default_sample_time(scenario: Scenario) -> float:
    """`noise.sample_time`; or else one that resolves the inputs, and gives a few thousand samples or more."""
    document = scenario.document
    duration = document.run.duration
    if document.noise.sample_time:
        return document.noise.sample_time
    if system := scenario.equations:
        source = _source(system, duration)
        rate = max(source.rate, _forcing_rate(system.model, system.true_values(), duration))
    else:
        setup = plant_alone(scenario)
        rate = max(setup.source.rate, steps.linear_rate(setup))
    return round_down(min(duration / USUAL_SAMPLES, RADIANS_PER_STEP / max(rate, 1e-300)))


def _plant_rate(scenario: Scenario) -> float:
    """How fast the plant and its inputs move, in rad/s: a bound from the formulas, and the poles at the start."""
    duration = scenario.document.run.duration
    system = scenario.equations
    if system is None:
        setup = plant_alone(scenario)
        return max(setup.source.rate, steps.linear_rate(setup))
    values = system.true_values()
    jacobian = jacobian_at(system.model, values, system.initial, by_size=True)
    own = float(np.abs(np.linalg.eigvals(jacobian)).max())
    return max(own, _source(system, duration).rate, _forcing_rate(system.model, values, duration))


def fine_logger(scenario: Scenario, form: DerivedForm) -> Logger:
    """For the laws on a derived form, which interpolate between samples. Its noise is that of the default logger.

    An input's edge puts a corner in an output of first order, and that takes the most samples.
    """
    usual = default_sample_time(scenario)
    if scenario.document.noise.sample_time:
        return Logger(usual)
    duration = scenario.document.run.duration
    fewest, most = _FINE_SAMPLES
    source = _source(scenario.equations, duration) if scenario.equations else plant_alone(scenario).source
    if source.edge_rate and any(equation.order == 1 for equation in form.equations):
        fewest = most
    wanted = np.clip(_FINE_RADIANS / max(_plant_rate(scenario), 1e-300), duration / most, duration / fewest)
    sample_time = min(round_down(float(wanted)), usual)
    return Logger(sample_time, round(USUAL_SAMPLES * usual / sample_time))


def _noise(scenario: Scenario, outputs: Floats, logger: Logger) -> Floats:
    settings = scenario.document.noise
    sizes = settings.std or (settings.relative or 0.0) * outputs[: logger.spread_samples].std(axis=0)
    return sizes * np.random.default_rng(settings.seed).standard_normal(outputs.shape)


def _breakdown(simulator: Simulator, ending: str) -> Divergence:
    integrator = simulator.integrator
    assert integrator is not None
    time = integrator.time
    decay = fastest_decay(integrator)
    if decay * max(float(integrator.clock["step"]), 1e-7 * integrator.step) > _STIFF_SHARE * STABLE_RADIANS:
        message = (
            f"The model is too stiff to simulate past t = {time:.3g} s: one of its motions dies out in "
            f"{1 / decay:.1g} s, and the step must be as short. "
            "Replace that state by the value at which it settles, or shorten the run."
        )
        return Divergence(time=time, blame="step", message=message)
    if ending == "diverged":
        message = (
            f"The plant diverges at t = {time:.3g} s, or one of its formulas is undefined there. "
            "Check the signs, the values and plant.initial."
        )
        return Divergence(time=time, blame="plant", message=message)
    message = f"The simulation needs too many steps to go past t = {time:.3g} s. Shorten the run, or slow the model."
    return Divergence(time=time, blame="step", message=message)


def _equation_log(scenario: Scenario, system: EquationSystem, time: Floats, sample_time: float) -> Log:
    duration = float(time[-1])
    values = system.true_values()
    delays = system.model.delay_values(values)
    if not np.all(delays >= 0):
        raise InputError("parameters", "make a delay negative or undefined; a delay is 0 or more")
    source = _source(system, duration)
    rate = max(source.rate, _forcing_rate(system.model, values, duration), 1e-300)
    fixed = scenario.document.run.step
    step = min(fixed, duration) if fixed else min(sample_time, RADIANS_PER_STEP / rate)
    reach = float(delays.max(initial=0.0))
    if reach / step > history_rows_allowed(len(system.model.states) + source.count + 8) / 2:
        raise InputError(
            "parameters", f"give a delay of {reach:g} s, too many steps of {step:.2g} s to keep; shorten it"
        )
    settings = Settings(step, reach, automatic=fixed is None)
    simulator = Simulator(system.model, source, time, Past.constant(system.initial[None]), settings)
    response = simulator.run(values, most_steps=MOST_STEPS)
    count = int(np.argmin(np.append(np.isfinite(response.outputs).all(axis=1), False)))
    if count == 0:
        raise InputError("plant.initial", "makes an output undefined at t = 0; start where it is defined")
    divergence = None if response.ending == "finished" else _breakdown(simulator, response.ending)
    if divergence is None and count < len(time):
        message = f"An output is not a finite number at t = {time[count]:.3g} s. Guard its formula, with max for one."
        divergence = Divergence(time=time[count], blame="plant", message=message)
    time = time[:count]
    inputs = source.inputs(time, time + 1e-9 * step).T
    return Log(
        time, inputs, response.outputs[:count], response.states[:count], source, step, response.steps, divergence
    )


def _matrix_log(scenario: Scenario, time: Floats, sample_time: float) -> Log:
    setup = plant_alone(scenario)
    step = min(steps.longest_step(setup, scenario.document.run.duration), sample_time)
    integrator = Integrator(setup, step, automatic=True)
    probes = probes_at(time, 1, states=1 + setup.model.n)  # the signals start with y, and the states follow
    integrator.finish(float(time[-1]), blind_watch()._replace(probes=probes), MOST_STEPS)
    count = max(int(np.isfinite(probes.outputs).sum()), 1)
    divergence = None
    if count < len(time):
        message = f"The plant diverges at t = {integrator.time:.3g} s. Stabilise it, or weaken the input."
        divergence = Divergence(time=integrator.time, blame="plant", message=message)
    time = time[:count]
    inputs = setup.source.inputs(time, time + 1e-9 * sample_time).T
    taken = int(integrator.clock["steps"])
    return Log(time, inputs, probes.outputs[:count], probes.states[:count, 1:], setup.source, step, taken, divergence)


@lru_cache(maxsize=4)
@phase("simulating")
def plant_log(scenario: Scenario, logger: Logger, duration: float) -> Log:
    """The plant of a scenario, with its noise. The last sample is at `duration`."""
    sample_time = logger.sample_time
    if duration / sample_time > limits.LOG_SAMPLES:
        message = f"takes {duration / sample_time:.2g} samples, over the limit of {limits.LOG_SAMPLES:,}"
        raise InputError("run.duration", f"{message}; shorten the run, or set a longer noise.sample_time")
    time = np.append(sample_time * np.arange(math.ceil(duration / sample_time - 1e-6)), duration)
    system = scenario.equations
    log = _equation_log(scenario, system, time, sample_time) if system else _matrix_log(scenario, time, sample_time)
    return log._replace(outputs=log.outputs + _noise(scenario, log.outputs, logger))


def simulated_record(scenario: Scenario, *, sample_time: float | None = None) -> Record:
    """A log of any scenario's plant, with its noise. It ends early if the run is longer than a log may be.

    >>> record = simulated_record(Scenario.load("quick-start"), sample_time=0.5)
    >>> len(record.time), list(record.inputs), list(record.outputs)
    (201, ['u'], ['y'])
    """
    if sample_time is not None and not limits.SHORTEST_TIME <= sample_time < math.inf:
        raise InputError("sample_time", f"is {sample_time:g}; give the seconds between samples")
    sample_time = sample_time or default_sample_time(scenario)
    wanted = scenario.document.run.duration
    count = min(math.floor(wanted / sample_time + 1e-6), limits.LOG_SAMPLES - 1)
    log = plant_log(scenario, Logger(sample_time), max(count, 1) * sample_time)
    time = log.time
    model = scenario.equations and scenario.equations.model
    input_names, output_names = (model.inputs, model.outputs) if model else (("u",), ("y",))
    record = Record(
        time, dict(zip(input_names, log.inputs.T, strict=True)), dict(zip(output_names, log.outputs.T, strict=True))
    )
    edges = log.source.edges(0.0, sample_time, len(time) - 1) / sample_time
    if (np.abs(edges - edges.round()) > _ON_A_SAMPLE).any():
        record.notes.append("The input switches between samples; a sample time that divides its steps would show it.")
    if time[-1] < wanted - sample_time:
        reason = "a log may have no more samples" if len(time) > count else "the simulation broke down there"
        record.notes.append(f"It ends at t = {time[-1]:.6g} s, since {reason}.")
    return record


def log_csv(scenario: Scenario, sample_time: float | None = None) -> str:
    """The same as CSV text, under a line that says that it is no measurement."""
    record = simulated_record(scenario, sample_time=sample_time)
    columns = {"t": record.time, **record.inputs, **record.outputs}
    rows = (",".join(f"{value:.10g}" for value in row) for row in np.column_stack(list(columns.values())).tolist())
    remark = " ".join(["# Simulated by Delay Lab and not a measurement.", *record.notes]).replace(",", "")
    return "\n".join([remark, ",".join(columns), *rows]) + "\n"
