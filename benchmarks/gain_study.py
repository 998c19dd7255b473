"""How soon the designed gain settles on random plants: `python -m benchmarks.gain_study [FIRST_SEED [COUNT]]`."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from identifier import Result, Scenario, run

DURATION = 400.0
FIXED_DURATION = 4000.0  # a fixed gain that has not settled by then counts as if it just had
ILL_CONDITIONED = 1e4


def position_plant(seed: int) -> Scenario:
    """A stable plant of order 1 to 4 with its position measured, a delayed input, and every coefficient unknown.

    A third have a sine of the position too. Half are typed as equations and half as matrices, and half of each have a
    switching input.
    """
    random = np.random.default_rng(seed)
    order = 1 + seed % 4
    poles = -random.uniform(0.5, 3, order).astype(complex)
    if order > 1 and random.random() < 0.6:
        poles[:2] = poles[0] * np.exp(np.array([1j, -1j]) * random.uniform(0.4, 1.3))
    coefficients = np.poly(poles).real[:0:-1].round(3)
    input_gain = round(coefficients[0] * random.uniform(0.5, 2), 3)
    bend = round(coefficients[0] * random.uniform(0.1, 0.3), 3) if random.random() < 1 / 3 else 0.0
    delay = round(random.uniform(0, 1), 2)
    frequencies = np.geomspace(0.4, 5, 4) * random.uniform(0.85, 1.15, 4)
    sines = " + ".join(f"sin({omega:.3f}*t)" for omega in frequencies)
    u = f"2*prbs(t, {random.uniform(0.5, 1.5):.2f}, {seed})" if seed // 4 % 2 else sines
    shared: dict[str, Any] = {"title": f"Random plant {seed}", "input": {"u": u}, "run": {"duration": DURATION}}
    if seed // 8 % 2:
        shift = np.eye(order, k=1)
        last = np.eye(order)[-1]
        undelayed = {"A": shift - np.outer(last, coefficients), "G": -bend * last if bend else None}
        model = {"C": np.eye(order)[0], "T0": last, "psi": ["sin(y)"] if bend else [], "terms": [{"A": shift}]}
        plant = {"terms": [undelayed, {"delay": delay, "B": input_gain * last}]}
        identifier = {"delays": {"A": [0], "G": [0] if bend else [], "B": [delay]}, "gain": "auto", "K": "auto"}
        return Scenario(shared | {"model": model, "plant": plant, "identifier": identifier})
    primes = ["x" + "'" * i for i in range(order + 1)]
    terms = "".join(f" - a{i}*{primes[i]}" for i in range(order)) + (" - g*sin(x)" if bend else "")
    values = {f"a{i}": value for i, value in enumerate(coefficients.tolist())} | {"b": input_gain}
    parameters = {name: {"true": value} for name, value in (values | ({"g": bend} if bend else {})).items()}
    model = {"equations": f"{primes[-1]} = b*u(t - {delay}){terms}"}
    return Scenario(shared | {"model": model, "parameters": parameters, "identifier": {"law": "gradient"}})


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
