"""How soon the designed gain settles on random plants: `python -m benchmarks.gain_study [FIRST_SEED [COUNT]]`."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from identifier import Result, Scenario, run
from identifier.arrays import Floats

DURATION = 400.0  # seconds for the designed gain to settle in, listening included
FIXED_DURATION = 4000.0  # a fixed gain that has not settled by then counts as if it just had
ILL_CONDITIONED = 1e4  # a condition number of R


class _Plant(NamedTuple):
    """x^(n) = input_gain u(t - delay) - sum_i coefficients[i] x^(i) - sine sin(x)"""

    coefficients: Floats
    input_gain: float
    sine: float
    delay: float


def _random_plant(random: np.random.Generator, order: int) -> _Plant:
    poles = -random.uniform(0.5, 3, order).astype(complex)
    if order > 1 and random.random() < 0.6:
        poles[:2] = poles[0] * np.exp(np.array([1j, -1j]) * random.uniform(0.4, 1.3))
    coefficients = np.poly(poles).real[:0:-1].round(3)
    stiffness = coefficients[0]
    input_gain = round(stiffness * random.uniform(0.5, 2), 3)
    sine = round(stiffness * random.uniform(0.1, 0.3), 3) if random.random() < 1 / 3 else 0.0
    return _Plant(coefficients, input_gain, sine, delay=round(random.uniform(0, 1), 2))


def _as_matrices(plant: _Plant) -> dict[str, Any]:
    order = len(plant.coefficients)
    shift = np.eye(order, k=1)
    T0 = np.eye(order)[-1]
    undelayed = {"A": shift - np.outer(T0, plant.coefficients), "G": -plant.sine * T0 if plant.sine else None}
    delayed = {"delay": plant.delay, "B": plant.input_gain * T0}
    candidates = {"A": [0], "G": [0] if plant.sine else [], "B": [plant.delay]}
    return {
        "model": {"C": np.eye(order)[0], "T0": T0, "psi": ["sin(y)"] if plant.sine else [], "terms": [{"A": shift}]},
        "plant": {"terms": [undelayed, delayed]},
        "identifier": {"delays": candidates, "gain": "auto", "K": "auto"},
    }


def _as_equations(plant: _Plant) -> dict[str, Any]:
    right_side = f"b*u(t - {plant.delay})"
    values = {}
    derivative = "x"
    for i, coefficient in enumerate(plant.coefficients.tolist()):
        right_side += f" - a{i}*{derivative}"
        values[f"a{i}"] = coefficient
        derivative += "'"
    values["b"] = plant.input_gain
    if plant.sine:
        right_side += " - g*sin(x)"
        values["g"] = plant.sine
    return {
        "model": {"equations": f"{derivative} = {right_side}"},
        "parameters": {name: {"true": value} for name, value in values.items()},
        "identifier": {"law": "gradient"},
    }


def position_plant(seed: int) -> Scenario:
    """A stable plant of order 1 to 4 with its position measured, a delayed input, and every coefficient unknown.

    A third have a sine of the position too. Half are typed as equations and half as matrices, and half of each have a
    switching input.
    """
    random = np.random.default_rng(seed)
    plant = _random_plant(random, order=1 + seed % 4)
    is_switching = seed // 4 % 2 == 1
    has_matrices = seed // 8 % 2 == 1
    frequencies = np.geomspace(0.4, 5, 4) * random.uniform(0.85, 1.15, 4)
    if is_switching:
        u = f"2*prbs(t, {random.uniform(0.5, 1.5):.2f}, {seed})"
    else:
        u = " + ".join(f"sin({omega:.3f}*t)" for omega in frequencies)
    experiment: dict[str, Any] = {"title": f"Random plant {seed}", "input": {"u": u}, "run": {"duration": DURATION}}
    return Scenario(experiment | (_as_matrices(plant) if has_matrices else _as_equations(plant)))


def greatest_rise(result: Result) -> float:
    """Of V from one point to the next, over its first value."""
    V = result.curves["V"][np.isfinite(result.curves["V"])]
    return float(np.diff(V).max() / V[0])


class Trial(NamedTuple):
    """One plant's settling times, listening included; infinite for the designed gain if it did not settle."""

    designed: float
    fixed: float
    condition: float
    rise: float


def _trial(seed: int) -> Trial:
    scenario = position_plant(seed)
    designed = run(scenario)
    assert designed.design is not None and designed.certificate.verdict == "certified"
    fixed = run(scenario.updated({"identifier.gain": 10, "run.duration": FIXED_DURATION}))
    condition = designed.design.condition or math.inf
    trial = Trial(
        designed.settling_time or math.inf, fixed.settling_time or FIXED_DURATION, condition, greatest_rise(designed)
    )
    print(
        f"seed {seed}: listened {designed.design.adapts_from:.3g} s, settled at {trial.designed:.3g} s against "
        f"{trial.fixed:.4g} s; condition {trial.condition:.1g}, V rose by {trial.rise:.1g}",
        flush=True,
    )
    return trial


def main(first: int = 1000, count: int = 50) -> None:
    """Print how many settle, how much sooner than with `gain = 10`, and the greatest rise of V."""
    trials = [_trial(seed) for seed in range(first, first + count)]
    times = [trial.designed for trial in trials]
    print(f"{np.isfinite(times).sum()} of {count} settle within {DURATION:g} s; the median at {np.median(times):.3g} s")
    hard = [trial.fixed / trial.designed for trial in trials if trial.condition > ILL_CONDITIONED]
    print(f"{len(hard)} have cond(R) over {ILL_CONDITIONED:,.0f}: {np.median(hard):.3g} times sooner in the median")
    print(f"greatest rise of V: {max(trial.rise for trial in trials):.1g} of its first value")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
