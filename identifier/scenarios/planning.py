"""What is settled before a run starts: the noise, the step, and how often the identifier samples."""

from functools import lru_cache

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup
from identifier.arrays import round_down
from identifier.certificates.hypotheses import Pilot
from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from identifier.solver.integrator import Integrator, blind_watch, probes_at
from identifier.solver.kernels.layout import ESCAPED
from identifier.solver.sources import FormulaSource, Noise, RecordSource

PILOT_STEPS = 50_000
_FEW_NAMED_UNKNOWNS = 16
_FEW_UNKNOWNS = 60
_PLANTS_WORK = 10  # in each step, in units of one unknown's
_SHORT_WORK = 6e6


def plant_alone(scenario: Scenario) -> Setup:
    """The plant with no identifier and no noise."""
    system = scenario.system
    if system.plant is None:
        raise InputError(
            "plant", "is missing, so there is nothing to simulate; add it, or fit the scenario to a record"
        )
    source = FormulaSource({"u": system.u}, [system.u_history], scenario.document.run.duration)
    return Setup(system.model, source, system.plant.regimes, system.plant.start)


def check_plant(scenario: Scenario) -> None:
    """Refuse a scenario that has no plant to simulate."""
    if scenario.equations:
        scenario.equations.true_values()
    else:
        plant_alone(scenario)


@lru_cache(maxsize=16)
def pilot(scenario: Scenario) -> Pilot:
    """Simulate the plant alone for a bounded number of steps."""
    setup, duration = plant_alone(scenario), scenario.document.run.duration
    step = steps.longest_step(setup, duration)
    end = min(duration, PILOT_STEPS * step)
    steps.check_effort(setup, step, end, "plant.terms")
    times = np.linspace(0, end, 20_000)
    watch = blind_watch()._replace(probes=probes_at(times, 1))
    integrator = Integrator(setup, step, automatic=True)
    status = integrator.finish(end, watch, 4 * PILOT_STEPS)
    y = watch.probes.outputs[: max(watch.filled[0]["probes"], 1), 0]
    return Pilot(integrator.time, status == ESCAPED, float(np.abs(y).max()), float(y.std()))


def plan_noise(scenario: Scenario) -> Noise:
    """The noise's size and spacing. They depend on the plant and the input only, so every law sees the same noise."""
    settings = scenario.document.noise
    if scenario.sampled or not (settings.std or settings.relative):  # a sampled run adds its noise to the samples
        return Noise()
    std = settings.std or 0.0
    if settings.relative:
        trial = pilot(scenario)
        std = settings.relative * (1.0 if trial.escaped else trial.spread)
    setup = plant_alone(scenario)
    rate = max(setup.source.rate, steps.linear_rate(setup), 1e-300)
    return Noise(
        std, settings.sample_time or round_down(min(0.06 / rate, scenario.document.run.duration / 4000)), settings.seed
    )


def noise_share(scenario: Scenario, signals: Noise | RecordSource) -> float:
    """The simulated noise's share of y's variance."""
    if isinstance(signals, RecordSource) or not signals.std:
        return 0.0
    return min(signals.std / max(pilot(scenario).spread, 1e-300), 1.0) ** 2


def is_short(scenario: Scenario) -> bool:
    """Whether a run should take no more than a second or two, going by its size alone. Raises `InputError`."""
    check_plant(scenario)
    duration = scenario.document.run.duration
    if scenario.equations:  # its log has a bounded number of samples
        return len(scenario.equations.model.parameters) <= _FEW_NAMED_UNKNOWNS
    design = scenario.system.design
    count = len(design.unknowns)
    work = (count + _PLANTS_WORK) * duration / steps.longest_step(plant_alone(scenario), duration)
    is_gradient_alone = design.law == "gradient" and not (design.select or scenario.sampled)
    return count <= _FEW_UNKNOWNS and work <= (_SHORT_WORK if is_gradient_alone else _SHORT_WORK / 3)
