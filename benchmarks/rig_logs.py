"""Seeded logs of linear rigs, sound and otherwise, simulated by SciPy and sampled as a logger would."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import cont2discrete, lfilter

from identifier import Record
from identifier.arrays import Floats

FINE = 10  # simulation steps to a sample; a sample takes 1 s
INPUTS = ("one step", "few steps", "binary", "levels", "sines", "noise")
UNRELATED = ("drift", "sine", "random walk", "decay")
PLANTS = ("lag", "two lags", "resonance", "fast lag", "integrator")
NOISES = ("white", "coloured", "quantised")


class Plant(NamedTuple):
    """numerator(s) exp(-delay s) / denominator(s), highest powers first."""

    numerator: Sequence[float]
    denominator: Sequence[float]
    delay: float

    def sampled(self) -> tuple[Floats, Floats]:
        """As a filter of the fine steps, without the dead time."""
        numerator, denominator, _ = cont2discrete((self.numerator, self.denominator), 1 / FINE)
        return numerator[0], denominator

    def response(self, u: Floats) -> Floats:
        """At the samples, to an input that is held between them and was 0 before."""
        fine = np.r_[np.zeros(round(FINE * self.delay)), np.repeat(u, FINE)]
        return lfilter(*self.sampled(), fine)[: FINE * len(u) : FINE]


class Log(NamedTuple):
    """A record, what kind it is, and the plant behind it, if any."""

    record: Record
    kind: str
    plant: Plant | None = None


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_input(random: np.random.Generator, kind: str, count: int) -> Floats:
    """One of `INPUTS`, of about unit size."""
    time = np.arange(count)
    bit = max(round(count / random.uniform(10, 60)), 1)
    if kind == "one step":
        return (time >= count * random.uniform(0.1, 0.4)).astype(float)
    if kind == "few steps":
        edges = count * (np.arange(4) + random.uniform(0.3, 0.9, 4)) / 4.5
        return np.searchsorted(edges, time) % 2.0
    if kind == "binary":
        return np.repeat(np.r_[0, 1, random.integers(0, 2, count)], bit)[:count].astype(float)
    if kind == "levels":
        return np.repeat(np.r_[0, random.uniform(-1, 1, count)], bit)[:count]
    if kind == "sines":
        cycles = np.geomspace(2, 30, 5) * random.uniform(0.8, 1.2, 5)
        return np.sin(2 * np.pi * np.outer(time / count, cycles) + random.uniform(0, 6, 5)).sum(axis=1) / 2
    return lfilter([0.4], [1, -0.8], random.standard_normal(count))


def random_plant(random: np.random.Generator, kind: str, count: int) -> Plant:
    """One of `PLANTS`, which a record of `count` samples can show."""
    gain = float(random.choice([-1, 1])) * _log_uniform(random, 0.3, 5)
    lag = _log_uniform(random, count / 60, count / 8)
    delay = round(random.uniform(0, count / 25), 1)
    share = random.uniform(0.15, 0.6)  # the second lag's, of the first
    denominators = {
        "lag": [lag, 1],
        "two lags": [lag**2 * share, lag * (1 + share), 1],
        "resonance": [(lag / 2) ** 2, random.uniform(0.15, 0.6) * lag, 1],
        "fast lag": [random.uniform(0.3, 1.5), 1],
        "integrator": [lag, 0],
    }
    return Plant([gain], denominators[kind], delay)


def _measured(random: np.random.Generator, clean: Floats, kind: str) -> Floats:
    size = clean.std() * _log_uniform(random, 0.005, 0.1)
    noise = random.standard_normal(len(clean))
    if kind == "coloured":
        pole = random.uniform(0.6, 0.9)
        noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)
    if kind == "quantised":
        return 20 + np.round(clean / (2 * size) + 0.3 * noise) * 2 * size
    return 20 + clean + size * noise


def sound_log(seed: int) -> Log:
    """A plant with 0.5 to 10% noise. A third of the stable ones are logged from the middle of an experiment."""
    random = np.random.default_rng(seed)
    count = round(_log_uniform(random, 120, 1200))
    plant_kind = str(random.choice(PLANTS))
    input_kind = str(random.choice(INPUTS))
    noise_kind = str(random.choice(NOISES))
    plant = random_plant(random, plant_kind, count)
    is_underway = random.random() < 1 / 3 and input_kind not in ("one step", "few steps") and plant_kind != "integrator"
    skipped = count // 5 if is_underway else 0
    u = random_input(random, input_kind, count + skipped)
    y = _measured(random, plant.response(u)[skipped:], noise_kind)
    return Log(Record(np.arange(count), 3 + u[skipped:], y), f"{plant_kind}, {input_kind}, {noise_kind}", plant)


def unrelated_log(seed: int) -> Log:
    """An output that ignores the input, with the same noise."""
    random = np.random.default_rng(seed)
    count = round(_log_uniform(random, 120, 1200))
    output_kind = str(random.choice(UNRELATED))
    input_kind = str(random.choice(INPUTS))
    noise_kind = str(random.choice(NOISES))
    time = np.linspace(0, 1, count)
    outputs = {
        "drift": time + random.uniform(-0.8, 0.8) * time**2 + random.uniform(-0.3, 0.3) * time**3,
        "sine": np.sin(2 * np.pi * _log_uniform(random, 0.7, 15) * time + random.uniform(0, 6)),
        "random walk": np.cumsum(random.standard_normal(count)),
        "decay": np.exp(-time / _log_uniform(random, 0.05, 0.7)),
    }
    y = _measured(random, random.choice([-1, 1]) * outputs[output_kind], noise_kind)
    u = 3 + random_input(random, input_kind, count)
    return Log(Record(np.arange(count), u, y), f"{output_kind}, {input_kind}, {noise_kind}")


def closed_loop(
    plant: Plant, gains: tuple[float, float, float], set_point: Floats, load: Floats, noise: Floats
) -> Record:
    """A plant under a PID controller that acts at each sample. The `load` adds to its input, and is not logged."""
    numerator, denominator = plant.sampled()
    state = np.zeros(len(denominator) - 1)
    waiting = np.zeros(round(FINE * plant.delay))
    u = np.zeros(len(set_point))
    y = np.zeros(len(set_point))
    integral = 0.0
    for k, wanted in enumerate(set_point):
        y[k] = state[0] + noise[k]
        integral += wanted - y[k]
        u[k] = np.dot(gains, [wanted - y[k], integral, y[k - 1] - y[k] if k else 0.0])
        waiting = np.r_[waiting, np.full(FINE, u[k] + load[k])]
        state = lfilter(numerator, denominator, waiting[:FINE], zi=state)[1]
        waiting = waiting[FINE:]
    return Record(np.arange(len(y)), 40 + u, 50 + y)


def feedback_log(seed: int, is_set_point_moving: bool) -> Log:
    """A lag, an integrator with or without a lag, or two integrators, tuned by Skogestad's rules, under a load."""
    random = np.random.default_rng(seed)
    count = round(random.uniform(400, 1200))
    delay = round(random.uniform(0.5, 4), 1)
    lag = random.uniform(8, 30)
    pace = random.uniform(3, 5) * (delay + 1)
    kind = str(random.choice(["lag", "integrator", "integrator and lag", "two integrators"]))
    denominator, proportional, integral_time, derivative_time = {
        "lag": ([lag, 1], lag / pace, min(lag, 4 * pace), 0.0),
        "integrator": ([lag, 0], lag / pace, 6 * pace, 0.0),
        "integrator and lag": ([lag**2 / 2, lag, 0], lag / pace, 8 * pace, lag / 2),
        "two integrators": ([lag**2, 0, 0], lag**2 / (3 * pace**2), 12 * pace, 3 * pace),
    }[kind]
    plant = Plant([2.0], denominator, delay)
    gains = proportional / 2, proportional / 2 / integral_time, proportional / 2 * derivative_time
    set_point = random_input(random, "levels", count) if is_set_point_moving else np.zeros(count)
    load = 0.03 * proportional * lfilter([0.3], [1, -0.95], random.standard_normal(count))
    return Log(closed_loop(plant, gains, set_point, load, 0.004 * random.standard_normal(count)), kind, plant)
