"""What is settled before a run starts: how the plant behaves alone, the noise, and whether the run is short."""

from functools import lru_cache

import numpy as np

from identifier import laws
from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup
from identifier.arrays import TINY, round_down
from identifier.certificates.hypotheses import Pilot
from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import ESCAPED
from identifier.solver.monitors import probes_at, probing_monitor
from identifier.solver.sources import FormulaSource, Noise, RecordSource

# The pilot is a simulation of the plant alone. It must be quick, since a certificate waits for it.
PILOT_STEPS = 50_000  # its length, in longest steps
_MOST_PILOT_STEPS = 4 * PILOT_STEPS  # that it may take, where error control shortens them
_PILOT_SAMPLES = 20_000  # of y, for its peak and its standard deviation

# The default noise is sampled so finely that it is white to the plant and the input.
_RADIANS_PER_NOISE_SAMPLE = 0.06  # of their fastest motion: about 100 samples to its period
_FEWEST_NOISE_SAMPLES = 4000  # in a run

# A short run has few unknowns and little work. Work is counted in steps times unknowns.
_FEW_NAMED_UNKNOWNS = 16
_FEW_UNKNOWNS = 60
_PLANTS_WORK = 10  # in each step, in units of one unknown's
_SHORT_WORK = 6e6
_LEAST_SQUARES_COST = 3  # the same work counts this many times over for any run but the gradient law alone


def plant_alone(scenario: Scenario) -> Setup:
    """The plant with no identifier and no noise."""
    system = scenario.system
    if system.plant is None:
        message = "is missing, so there is nothing to simulate; add it, or fit the scenario to a record"
        raise InputError("plant", message)
    source = FormulaSource({"u": system.u}, [system.u_history], scenario.document.run.duration)
    return Setup(system.model, source, regimes=system.plant.regimes, past=system.plant.start)


def check_plant(scenario: Scenario) -> None:
    """Refuse a scenario that has no plant to simulate."""
    if scenario.equations:
        scenario.equations.true_values()
    else:
        plant_alone(scenario)


@lru_cache(maxsize=16)
def pilot(scenario: Scenario) -> Pilot:
    """Simulate the plant alone for a bounded number of steps."""
    setup = plant_alone(scenario)
    duration = scenario.document.run.duration
    step = steps.longest_step(setup, duration)
    end = min(duration, PILOT_STEPS * step)
    steps.check_effort(setup, step, end, "plant.terms")
    probes = probes_at(np.linspace(0, end, _PILOT_SAMPLES), outputs=1)
    monitor = probing_monitor(probes)
    integrator = Integrator(setup, step, automatic=True)
    status = integrator.finish(end, monitor, _MOST_PILOT_STEPS)
    samples_reached = max(monitor.filled[0]["probes"], 1)
    y = probes.outputs[:samples_reached, 0]
    return Pilot(reached=integrator.time, escaped=status == ESCAPED, peak=float(np.abs(y).max()), spread=float(y.std()))


def _noise_sample_time(scenario: Scenario) -> float:
    setup = plant_alone(scenario)
    rate = max(setup.source.rate, steps.linear_rate(setup), TINY)
    for_motion = _RADIANS_PER_NOISE_SAMPLE / rate
    for_duration = scenario.document.run.duration / _FEWEST_NOISE_SAMPLES
    return round_down(min(for_motion, for_duration))


def plan_noise(scenario: Scenario) -> Noise:
    """The noise's size and spacing. They depend on the plant and the input only, so every law sees the same noise."""
    settings = scenario.document.noise
    if scenario.sampled or not (settings.std or settings.relative):  # a sampled run adds its noise to the samples
        return Noise()
    std = settings.std or 0.0
    if settings.relative:
        trial = pilot(scenario)
        std = settings.relative * (1.0 if trial.escaped else trial.spread)
    sample_time = settings.sample_time or _noise_sample_time(scenario)
    return Noise(std=std, sample_time=sample_time, seed=settings.seed)


def noise_share(scenario: Scenario, signals: Noise | RecordSource) -> float:
    """The simulated noise's share of y's variance."""
    if isinstance(signals, RecordSource) or not signals.std:
        return 0.0
    relative_std = signals.std / max(pilot(scenario).spread, TINY)
    return min(relative_std, 1.0) ** 2


def is_short(scenario: Scenario) -> bool:
    """Whether a run should take no more than a second or two, going by its size alone. Raises `InputError`."""
    check_plant(scenario)
    duration = scenario.document.run.duration
    if scenario.equations:  # its log has a bounded number of samples
        return len(scenario.equations.model.parameters) <= _FEW_NAMED_UNKNOWNS
    design = scenario.system.design
    count = len(design.unknowns)
    step = steps.longest_step(plant_alone(scenario), duration)
    work = (count + _PLANTS_WORK) * duration / step
    is_gradient_alone = design.law == laws.GRADIENT and not (design.select or scenario.sampled)
    most_work = _SHORT_WORK if is_gradient_alone else _SHORT_WORK / _LEAST_SQUARES_COST
    return count <= _FEW_UNKNOWNS and work <= most_work
