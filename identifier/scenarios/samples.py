"""Sample logs. They are simulated by the lab itself whenever they are asked for, and say so in their first line."""

from functools import cache
from typing import NamedTuple

import numpy as np

from identifier.adaptive.assembly import output_at
from identifier.expressions.formula import evaluate
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone

_STEPS_PER_SAMPLE = 4  # at least; the automatic step may be shorter

# Lags of 60 and 12 s in series, with a gain of 0.8 and a dead time of 7.4 s. It does not start at rest.
_HEATER = {
    "model": {"C": [1, 0], "T0": [1, 0]},
    "plant": {"x0": [6, 14], "terms": [{"A": [[-1 / 12, 1 / 12], [0, -1 / 60]]}, {"delay": 7.4, "B": [0, 0.8 / 60]}]},
    "input": {"u": "40 + 20*prbs(t, 45, 3)", "history": "20"},
    "run": {"duration": 1200},
}


class Sample(NamedTuple):
    """A simulated rig, and how it is logged."""

    title: str
    truth: str  # the plant in words, for the log's first line
    header: str
    sample_time: float  # in seconds
    offset: float  # added to the output
    noise: float  # its standard deviation, in the output's unit


SAMPLES = {
    "heater": Sample(
        title="Simulated heater",
        truth="gain 0.8, time constants 60 and 12 s, dead time 7.4 s",
        header="time (s),power (%),temperature (C)",
        sample_time=1.0,
        offset=21.0,
        noise=0.15,
    ),
    "reactor": Sample(
        title="Simulated reactor",
        truth="the plant of the gallery's reactor; fit it with that scenario",
        header="time (s),feed,concentration",
        sample_time=0.125,
        offset=0.0,
        noise=0.003,
    ),
}


@cache
def sample_log(name: str) -> str:
    """One of the `SAMPLES` as CSV text."""
    sample = SAMPLES[name]
    scenario = Scenario(_HEATER) if name == "heater" else Scenario.load(name)
    times = np.arange(0, scenario.document.run.duration, sample.sample_time)
    inputs = evaluate(scenario.system.u, [times])
    outputs = output_at(plant_alone(scenario), times, sample.sample_time / _STEPS_PER_SAMPLE) + sample.offset
    outputs += sample.noise * np.random.default_rng(0).standard_normal(len(outputs))

    lines = [f"# Simulated by Delay Lab and not a measurement: {sample.truth}", sample.header]
    lines += [f"{t:g},{u:.4g},{y:.5g}" for t, u, y in zip(times, inputs, outputs, strict=True)]
    return "\n".join(lines) + "\n"
