"""The records of the study, and the helpers that draw parameters, inputs, sample times and noise."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.study.reference import Array, Trajectory

Signal = Callable[[float], float]

SEEDS = range(5)  # the draws that are known to lie in each family's intended regime
SPREAD = 0.25  # of a true parameter about its nominal value
NOISE_RANGE = (0.01, 0.05)  # as a share of each output's standard deviation
JITTER = 0.4  # of an uneven sample about its slot, in intervals: under a half, so that samples keep their order
SINES = 6  # in a smooth input
OUTAGE = 0.03  # the share of a log that is lost in one stretch


class Log(NamedTuple):
    """One record of a rig. Time starts at zero, and every array has one value for each sample.

    Inputs are exact. A held input keeps the value of a sample until the next one. Outputs are noisy, and NaN marks
    a missing value.
    """

    time: Array
    inputs: dict[str, Array]
    outputs: dict[str, Array]


class Case(NamedTuple):
    """One problem for the fitter, with its answer.

    `truth` has every parameter of `equations`, and `delay_ranges` a range to search for each that is a delay.
    `noise` is the standard deviation of the noise as a share of that of the output, the same for every output.
    """

    equations: str
    logs: list[Log]
    truth: dict[str, float]
    delay_ranges: dict[str, tuple[float, float]]
    noise: float


class Family(NamedTuple):
    """A model from the literature. `draw(seed)` gives the same case each time it is called."""

    name: str
    source: str
    draw: Callable[[int], Case]


def family(name: str, source: str, build: Callable[[Generator], Case]) -> Family:
    """A family whose random numbers depend on its name as well as the seed, so no two families share them."""

    def draw(seed: int) -> Case:
        return build(np.random.default_rng([zlib.crc32(name.encode()), seed]))

    return Family(name, source, draw)


def near(rng: Generator, nominal: float, spread: float = SPREAD) -> float:
    """A value drawn uniformly within the share `spread` of `nominal`."""
    return nominal * rng.uniform(1 - spread, 1 + spread)


def vary(rng: Generator, nominal: Mapping[str, float], spread: float = SPREAD) -> dict[str, float]:
    """Parameters drawn independently, each within the share `spread` of its nominal value."""
    return {name: near(rng, value, spread) for name, value in nominal.items()}


def noise_share(rng: Generator) -> float:
    """The noise level of one case."""
    return rng.uniform(*NOISE_RANGE)


def even_times(samples: int, interval: float, first: float = 0.0) -> Array:
    """Evenly spaced times. With `first` above zero, the log is cut from the middle of a run."""
    return first + interval * np.arange(samples, dtype=float)


def uneven_times(rng: Generator, samples: int, interval: float, first: float = 0.0) -> Array:
    """Times that stray from an even spacing, except for the first."""
    times = even_times(samples, interval, first)
    times[1:] += interval * rng.uniform(-JITTER, JITTER, samples - 1)
    return times


@dataclass(frozen=True)
class Held:
    """An input that has `levels[k]` from `times[k]` until the next time, and its first level before them all."""

    times: Array
    levels: Array

    def __call__(self, time: float) -> float:
        latest = int(np.searchsorted(self.times, time, side="right")) - 1
        return float(self.levels[max(latest, 0)])

    @property
    def edges(self) -> Array:
        """The times at which the level changes."""
        return self.times[1:][np.diff(self.levels) != 0]


def binary_sequence(rng: Generator, times: Array, hold: int, amplitude: float) -> Held:
    """Plus or minus `amplitude`, chosen at random every `hold` samples, after a first stretch at zero."""
    instants = times[::hold]
    levels = amplitude * rng.choice([-1.0, 1.0], len(instants))
    levels[0] = 0.0
    return Held(instants, levels)


def random_steps(rng: Generator, times: Array, holds: tuple[int, int], levels: tuple[float, float]) -> Held:
    """Steps to random levels in the range `levels`, each held for a number of samples in the range `holds`."""
    indices = [0]
    while (following := indices[-1] + int(rng.integers(*holds, endpoint=True))) < len(times):
        indices.append(following)
    return Held(times[indices], rng.uniform(*levels, len(indices)))


def sum_of_sines(rng: Generator, periods: tuple[float, float], rms: float, mean: float = 0.0) -> Signal:
    """A smooth input of equal sines with random phases, one in each equal share of `periods` on a log scale."""
    bands = np.geomspace(*periods, SINES + 1)
    frequencies = 2 * np.pi / rng.uniform(bands[:-1], bands[1:])
    phases = rng.uniform(0, 2 * np.pi, SINES)
    amplitude = rms * np.sqrt(2 / SINES)

    def signal(time: float) -> float:
        return float(mean + amplitude * np.sin(frequencies * time + phases).sum())

    return signal


def record(
    rng: Generator,
    trajectory: Trajectory,
    times: Array,
    noise: float,
    outputs: Mapping[str, int],
    inputs: Mapping[str, Signal] | None = None,
) -> Log:
    """Log a trajectory with white Gaussian noise. `outputs` gives each measured state's place in the state vector."""
    states = trajectory.sample(times)
    measured = {}
    for name, index in outputs.items():
        exact = states[:, index]
        measured[name] = exact + rng.normal(0.0, noise * exact.std(), len(times))
    applied = {name: np.array([signal(time) for time in times]) for name, signal in (inputs or {}).items()}
    return Log(times - times[0], applied, measured)


def with_missing_values(rng: Generator, log: Log, share: float) -> Log:
    """A copy in which each output loses about `share` of its values at random, and one stretch as well."""
    samples = len(log.time)
    outage = round(OUTAGE * samples)
    outputs = {}
    for name, values in log.outputs.items():
        lost = rng.random(samples) < share
        first_lost = rng.integers(outage, samples - 2 * outage)
        lost[first_lost : first_lost + outage] = True
        outputs[name] = np.where(lost, np.nan, values)
    return log._replace(outputs=outputs)
