"""A scenario's plant, simulated alone and sampled as a logger would."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive import steps
from identifier.adaptive.divergence import Divergence
from identifier.arrays import TINY, Floats
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.phases import phase
from identifier.scenarios.equation_schema import EquationSystem
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone
from identifier.scenarios.sample_times import Logger, default_sample_time, forcing_rate, input_source
from identifier.solver.integrator import Integrator
from identifier.solver.mesh import RADIANS_PER_STEP, history_rows_allowed
from identifier.solver.model_problem import Past, Settings
from identifier.solver.monitors import empty_monitor, probes_at
from identifier.solver.simulate import MOST_STEPS, STABLE_RADIANS, Simulator, fastest_decay
from identifier.solver.sources import Source

_SAMPLE_ROUNDING = 1e-6  # of a sample time: a time this near to a sample is on it
_JUST_AFTER = 1e-9  # of a step: an input that switches on a sample is logged with its new value
_STIFF_SHARE = 0.1  # of the limit of stability: a step longer than this is held back by stiffness
_COLLAPSED_STEP = 1e-7  # of the step's ceiling: the least that the step is taken to be in that test
_SPARE_SIGNALS = 8  # an allowance for what the stepper's history holds besides the states and the inputs


class Log(NamedTuple):
    """Samples up to the end, or to where the simulation broke down."""

    time: Floats  # (samples,)
    inputs: Floats  # (samples, inputs)
    outputs: Floats  # (samples, outputs), with noise
    states: Floats  # (samples, states)
    source: Source  # the inputs at any time
    step: float  # the integrator's fixed step, or the ceiling of its automatic one
    steps: int  # how many it took
    divergence: Divergence | None


def _noise(scenario: Scenario, outputs: Floats, logger: Logger) -> Floats:
    """Gaussian noise of the same shape as the outputs."""
    settings = scenario.document.noise
    std: Floats | float
    if settings.std:
        std = settings.std
    else:
        output_spreads = outputs[: logger.spread_samples].std(axis=0)
        std = (settings.relative or 0.0) * output_spreads
    return std * np.random.default_rng(settings.seed).standard_normal(outputs.shape)


def _explain_breakdown(simulator: Simulator, ending: str) -> Divergence:
    integrator = simulator.integrator
    assert integrator is not None
    time = integrator.time
    decay_rate = fastest_decay(integrator)
    last_step = max(float(integrator.clock["step"]), _COLLAPSED_STEP * integrator.step)
    if decay_rate * last_step > _STIFF_SHARE * STABLE_RADIANS:
        message = (
            f"The model is too stiff to simulate past t = {time:.3g} s: one of its motions dies out in "
            f"{1 / decay_rate:.1g} s, and the step must be as short. "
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


def _longest_delay(system: EquationSystem) -> float:
    delays = system.model.delay_values(system.true_values())
    if not np.all(delays >= 0):
        raise InputError("parameters", "make a delay negative or undefined; a delay is 0 or more")
    return float(delays.max(initial=0.0))


def _check_history_fits(longest_delay: float, step: float, signal_count: int) -> None:
    if longest_delay / step > history_rows_allowed(signal_count + _SPARE_SIGNALS) / 2:
        message = f"give a delay of {longest_delay:g} s, too many steps of {step:.2g} s to keep; shorten it"
        raise InputError("parameters", message)


def _leading_finite_rows(outputs: Floats) -> int:
    bad_rows = np.flatnonzero(~np.isfinite(outputs).all(axis=1))
    return int(bad_rows[0]) if len(bad_rows) else len(outputs)


def _equation_log(scenario: Scenario, system: EquationSystem, time: Floats, sample_time: float) -> Log:
    duration = float(time[-1])
    values = system.true_values()
    longest_delay = _longest_delay(system)
    source = input_source(system, duration)
    rate = max(source.rate, forcing_rate(system.model, values, duration), TINY)
    fixed_step = scenario.document.run.step
    step = min(fixed_step, duration) if fixed_step else min(sample_time, RADIANS_PER_STEP / rate)
    _check_history_fits(longest_delay, step, signal_count=len(system.model.states) + source.count)

    settings = Settings(step, longest_delay, automatic=fixed_step is None)
    past = Past.constant(system.initial[None])
    simulator = Simulator(system.model, source, time, past, settings)
    response = simulator.run(values, most_steps=MOST_STEPS)

    count = _leading_finite_rows(response.outputs)
    if count == 0:
        raise InputError("plant.initial", "makes an output undefined at t = 0; start where it is defined")
    divergence = None
    if response.ending != "finished":
        divergence = _explain_breakdown(simulator, response.ending)
    elif count < len(time):
        message = f"An output is not a finite number at t = {time[count]:.3g} s. Guard its formula, with max for one."
        divergence = Divergence(time=time[count], blame="plant", message=message)
    time = time[:count]
    return Log(
        time=time,
        inputs=source.inputs(time, time + _JUST_AFTER * step).T,
        outputs=response.outputs[:count],
        states=response.states[:count],
        source=source,
        step=step,
        steps=response.steps,
        divergence=divergence,
    )


def _matrix_log(scenario: Scenario, time: Floats, sample_time: float) -> Log:
    setup = plant_alone(scenario)
    step = min(steps.longest_step(setup, scenario.document.run.duration), sample_time)
    integrator = Integrator(setup, step, automatic=True)
    probes = probes_at(time, 1, states=1 + setup.model.n)  # the signals start with y, and the states follow
    integrator.finish(float(time[-1]), empty_monitor()._replace(probes=probes), MOST_STEPS)

    count = max(int(np.isfinite(probes.outputs).sum()), 1)
    divergence = None
    if count < len(time):
        message = f"The plant diverges at t = {integrator.time:.3g} s. Stabilise it, or weaken the input."
        divergence = Divergence(time=integrator.time, blame="plant", message=message)
    time = time[:count]
    return Log(
        time=time,
        inputs=setup.source.inputs(time, time + _JUST_AFTER * sample_time).T,
        outputs=probes.outputs[:count],
        states=probes.states[:count, 1:],
        source=setup.source,
        step=step,
        steps=int(integrator.clock["steps"]),
        divergence=divergence,
    )


@lru_cache(maxsize=4)
@phase("simulating")
def plant_log(scenario: Scenario, logger: Logger, duration: float) -> Log:
    """Simulate a scenario's plant, and add its noise. The samples are evenly spaced, but the last is at `duration`."""
    sample_time = logger.sample_time
    intervals = duration / sample_time
    if intervals > limits.LOG_SAMPLES:
        message = f"takes {intervals:.2g} samples, over the limit of {limits.LOG_SAMPLES:,}"
        raise InputError("run.duration", f"{message}; shorten the run, or set a longer noise.sample_time")
    before_end = sample_time * np.arange(math.ceil(intervals - _SAMPLE_ROUNDING))
    time = np.append(before_end, duration)
    if scenario.equations:
        log = _equation_log(scenario, scenario.equations, time, sample_time)
    else:
        log = _matrix_log(scenario, time, sample_time)
    return log._replace(outputs=log.outputs + _noise(scenario, log.outputs, logger))


def _as_record(scenario: Scenario, log: Log) -> Record:
    if scenario.equations:
        input_names = scenario.equations.model.inputs
        output_names = scenario.equations.model.outputs
    else:
        input_names = ("u",)
        output_names = ("y",)
    inputs = dict(zip(input_names, log.inputs.T, strict=True))
    outputs = dict(zip(output_names, log.outputs.T, strict=True))
    return Record(log.time, inputs, outputs)


def _switches_between_samples(log: Log, sample_time: float) -> bool:
    edges_in_samples = log.source.edges(0.0, sample_time, len(log.time) - 1) / sample_time
    distances_to_a_sample = np.abs(edges_in_samples - edges_in_samples.round())
    return bool((distances_to_a_sample > _SAMPLE_ROUNDING).any())


def simulated_record(scenario: Scenario, *, sample_time: float | None = None) -> Record:
    """Simulate a scenario's plant with no identifier, and log it.

    Args:
        scenario: The plant, its inputs, its noise and the duration.
        sample_time: The seconds between samples. By default it is `noise.sample_time`; or else one that resolves the
            inputs and gives at least 2,000 samples.

    Returns:
        The inputs and the noisy outputs, under the model's names. The record ends early if the simulation breaks down
        or a log may hold no more samples, and its `notes` then say so.

    Raises:
        InputError: If the scenario has no plant to simulate, or the sample time is not a positive number.

    Example:
        >>> record = simulated_record(Scenario.load("quick-start"), sample_time=0.5)
        >>> len(record.time), list(record.inputs), list(record.outputs)
        (201, ['u'], ['y'])
    """
    if sample_time is None:
        sample_time = default_sample_time(scenario)
    elif not limits.SHORTEST_TIME <= sample_time < math.inf:
        raise InputError("sample_time", f"is {sample_time:g}; give the seconds between samples")
    duration = scenario.document.run.duration
    intervals = min(math.floor(duration / sample_time + _SAMPLE_ROUNDING), limits.LOG_SAMPLES - 1)
    log = plant_log(scenario, Logger(sample_time), max(intervals, 1) * sample_time)

    record = _as_record(scenario, log)
    if _switches_between_samples(log, sample_time):
        record.notes.append("The input switches between samples; a sample time that divides its steps would show it.")
    end = log.time[-1]
    if end < duration - sample_time:
        is_full = len(log.time) > intervals
        reason = "a log may have no more samples" if is_full else "the simulation broke down there"
        record.notes.append(f"It ends at t = {end:.6g} s, since {reason}.")
    return record


def log_csv(scenario: Scenario, sample_time: float | None = None) -> str:
    """A simulated record as CSV text, under a line that says that it is no measurement."""
    record = simulated_record(scenario, sample_time=sample_time)
    columns = {"t": record.time, **record.inputs, **record.outputs}
    remark = " ".join(["# Simulated by Delay Lab and not a measurement.", *record.notes])
    lines = [remark.replace(",", ""), ",".join(columns)]  # with commas, the remark would look like a row
    for row in np.column_stack(list(columns.values())).tolist():
        lines.append(",".join(f"{value:.10g}" for value in row))
    return "\n".join(lines) + "\n"
