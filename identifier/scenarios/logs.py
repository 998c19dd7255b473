"""A scenario's plant, simulated alone and sampled as a logger would."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive import steps
from identifier.adaptive.assembly import output_at
from identifier.adaptive.divergence import Divergence
from identifier.arrays import Floats, round_down
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.model import TIME, Model, parameter
from identifier.scenarios.equation_schema import EquationSystem
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone
from identifier.solver.mesh import RADIANS_PER_STEP, history_rows_allowed
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import MOST_STEPS, STABLE_RADIANS, Simulator, fastest_decay
from identifier.solver.sources import FormulaSource, Source, fastest_rate, spread

USUAL_SAMPLES = 2000
_NOISE_SAMPLES = 2000  # `noise.relative` is a share of the output's spread over this many first samples
_ON_A_SAMPLE = 1e-6
_STIFF_SHARE = 0.1  # a step this near to the limit of stability is held back by stiffness


class Log(NamedTuple):
    """Samples up to the end, or to where the simulation broke down. Each array has a column for each signal."""

    time: Floats
    inputs: Floats
    outputs: Floats  # with noise
    states: Floats
    source: FormulaSource
    step: float
    steps: int
    divergence: Divergence | None


def _source(system: EquationSystem, duration: float) -> FormulaSource:
    return FormulaSource(system.inputs, [graph.ZERO] * len(system.inputs), duration)


def _forcing_rate(model: Model, values: Floats, duration: float) -> float:
    """The highest frequency of the parts of the equations that depend on t alone."""
    meanings = {parameter(i): graph.number(value) for i, value in enumerate(values)} | {TIME: graph.leaf("variable")}
    of_time: dict[Node, None] = {}
    for node in graph.ordered(graph.substitute(model.rates, meanings)):
        if node.op in ("number", "variable") or (node.args and all(arg in of_time for arg in node.args)):
            of_time[node] = None
    small = [node for node in of_time if node.size <= limits.FORMULA_CHAIN]
    return max((fastest_rate(node, spread(0, duration)) for node in small), default=0.0)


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


def _noise(scenario: Scenario, outputs: Floats) -> Floats:
    settings = scenario.document.noise
    sizes = settings.std or (settings.relative or 0.0) * outputs[:_NOISE_SAMPLES].std(axis=0)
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


@lru_cache(maxsize=4)
def equation_log(scenario: Scenario, sample_time: float, duration: float) -> Log:
    """The plant of a scenario with equations. The last sample is at `duration`."""
    system = scenario.equations
    assert system is not None
    values = system.true_values()
    delays = system.model.delay_values(values)
    if not np.all(delays >= 0):
        raise InputError("parameters", "make a delay negative or undefined; a delay is 0 or more")
    if duration / sample_time > limits.LOG_SAMPLES:
        message = f"takes {duration / sample_time:.2g} samples, over the limit of {limits.LOG_SAMPLES:,}"
        raise InputError("run.duration", f"{message}; shorten the run, or set a longer noise.sample_time")
    time = np.append(sample_time * np.arange(math.ceil(duration / sample_time - 1e-6)), duration)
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
    outputs = response.outputs[:count]
    inputs = source.inputs(time, time + 1e-9 * step).T
    return Log(
        time,
        inputs,
        outputs + _noise(scenario, outputs),
        response.states[:count],
        source,
        step,
        response.steps,
        divergence,
    )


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
    if system := scenario.equations:
        log = equation_log(scenario, sample_time, max(count, 1) * sample_time)
        time, inputs, outputs = log.time, log.inputs, log.outputs
        source: Source = log.source
        input_names, output_names = system.model.inputs, system.model.outputs
    else:
        setup = plant_alone(scenario)
        time = sample_time * np.arange(count + 1)
        outputs = output_at(setup, time, min(steps.longest_step(setup, wanted), sample_time))[:, None]
        outputs = outputs[np.isfinite(outputs[:, 0])]
        time = time[: len(outputs)]
        outputs += _noise(scenario, outputs)
        source = setup.source
        inputs = source.inputs(time, time + 1e-9 * sample_time).T
        input_names, output_names = ("u",), ("y",)
    record = Record(
        time, dict(zip(input_names, inputs.T, strict=True)), dict(zip(output_names, outputs.T, strict=True))
    )
    edges = source.edges(0.0, sample_time, len(time) - 1) / sample_time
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
