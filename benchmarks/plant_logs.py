"""Sampled logs of the random plants, from the reference solver, which shares no code with the lab's stepper."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.plants import TANH_GAIN, random_plant
from benchmarks.study.logs import Held
from benchmarks.study.reference import Array, Past, solve
from identifier import Record, Scenario

SAMPLE_TIME = 0.02
DURATION = 200.0
NOISE = 0.01  # as a share of the output's standard deviation
POLES = (0.8, 0.95)  # of coloured noise: its power in the plant's band is 9 to 39 times that of white noise
BITS = (0.2, 0.6)  # the range of a binary sequence's bit, in seconds


class Input(NamedTuple):
    """Sines of amplitude 0.5 plus a staircase. Before time zero the input is 0."""

    frequencies: Array
    phases: Array
    staircase: Held

    def __call__(self, time: float) -> float:
        if time < 0:
            return 0.0
        return 0.5 * float(np.sin(self.frequencies * time + self.phases).sum()) + self.staircase(time)


def sines(random: Generator, duration: float) -> Input:
    """Twelve sines from 0.3 to 15 rad/s."""
    frequencies = np.geomspace(0.3, 15, 12) * random.uniform(0.9, 1.1, 12)
    return Input(frequencies, random.uniform(0, 2 * np.pi, 12), Held(np.zeros(1), np.zeros(1)))


def binary_sequence(random: Generator, duration: float) -> Input:
    """Plus or minus 1, on a clock that has nothing to do with the logger's."""
    times = np.arange(0, duration, random.uniform(*BITS))
    return Input(np.zeros(0), np.zeros(0), Held(times, random.choice([-1.0, 1.0], len(times))))


def irregular_steps(random: Generator, duration: float) -> Input:
    """Steps to random levels at random times, so that no edge says anything about another."""
    holds = random.uniform(0.2, 1.4, int(duration / 0.2))
    times = np.r_[0.0, np.cumsum(holds)]
    times = times[times < duration]
    return Input(np.zeros(0), np.zeros(0), Held(times, random.uniform(-1.7, 1.7, len(times))))


def sines_and_pulses(random: Generator, duration: float) -> Input:
    """The sines, and every second or two a pulse that lasts from one sample to ten."""
    starts = np.cumsum(random.uniform(1, 2, int(duration)))
    starts = starts[starts < duration]
    ends = starts + SAMPLE_TIME * 10 ** random.uniform(0, 1, len(starts))
    times = np.r_[0.0, np.column_stack([starts, ends]).ravel()]
    levels = np.r_[0.0, np.tile([2.0, 0.0], len(starts))]
    return sines(random, duration)._replace(staircase=Held(times, levels))


INPUTS: tuple[Callable[[Generator, float], Input], ...] = (sines, binary_sequence, sines_and_pulses, irregular_steps)


def response(plant: Scenario, u: Input, times: Array) -> Array:
    """The output of one of the random plants at `times`, from rest."""
    system = plant.system
    assert system.plant is not None
    model = system.model
    blocks = system.plant.regimes[0].blocks
    of_states = {delay: block[:, :-1] for delay, block in blocks.items() if block[:, :-1].any()}
    of_input = {delay: block[:, -1] for delay, block in blocks.items() if block[:, -1].any()}

    def derivative(time: float, state: Array, past: Past) -> list[float]:
        rates = np.zeros(model.n)
        for delay, matrix in of_states.items():
            x = past(time - delay) if delay else state
            rates += matrix @ (np.append(x, np.tanh(TANH_GAIN * x[0])) if model.phi else x)
        for delay, column in of_input.items():
            rates += column * u(time - delay)
        return list(rates)

    state_delays = [delay for delay in of_states if delay]
    edges = [edge + delay for edge in (0.0, *u.staircase.edges) for delay in of_input]
    return solve(derivative, [0.0] * model.n, times[-1], state_delays, edges).sample(times) @ model.C


def noisy(random: Generator, output: Array, pole: float, share: float = NOISE) -> Array:
    """The output plus noise v with v[k] = pole v[k - 1] + white, whose size is a share of the output's."""
    noise = lfilter([1], [1, -pole], random.standard_normal(len(output)))
    return output + share * output.std() * noise / noise.std()


def logged(times: Array, u: Input, y: Array) -> Record:
    """The record of an input and an output."""
    return Record(times, np.array([u(time) for time in times]), y)


class PlantLog(NamedTuple):
    """A plant, its log, and the kinds of its input and its noise."""

    plant: Scenario
    record: Record
    input: str
    noise: str


def random_log(seed: int, noise: float = NOISE) -> PlantLog:
    """200 s of `random_plant(seed)` at 50 Hz. Any 24 seeds in a row hold each input, noise and order equally often."""
    plant = random_plant(seed)
    random = np.random.default_rng([seed, 1])
    draw_input = INPUTS[seed % len(INPUTS)]
    is_coloured = bool(seed // len(INPUTS) % 2)
    u = draw_input(random, DURATION)
    times = np.arange(0, DURATION, SAMPLE_TIME)
    pole = random.uniform(*POLES) if is_coloured else 0.0
    record = logged(times, u, noisy(random, response(plant, u, times), pole, noise))
    return PlantLog(plant, record, draw_input.__name__.replace("_", " "), "coloured" if is_coloured else "white")
