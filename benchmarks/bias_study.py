"""Whether least squares is unbiased under 5% noise: `python -m benchmarks.bias_study [SEEDS]`."""

import sys

import numpy as np

from benchmarks import HALF_INTERVAL
from identifier import Scenario, run

NOISE = 0.05  # of the output's standard deviation
_CASES: dict[str, dict[str, object]] = {
    "quick-start": {},
    "quick-start, with a candidate at 0.2 s": {"identifier.delays": [0, 0.2, 1]},
    "paper": {"run.duration": 200},
    "mackey-glass": {},
    "robot-arm-angle": {},
    "spring": {},
    "pendulum": {},
    "delayed-logistic": {},
    "car-following": {},
}


def scores(scenario: Scenario, seeds: int) -> tuple[float, float]:
    """The largest mean error of any unknown, in its mean standard errors; and the 95% intervals' coverage."""
    noisy = scenario.updated({"identifier.law": "least-squares", "noise.relative": NOISE})
    results = [run(noisy.updated({"noise.seed": seed})).parameters for seed in range(seeds)]
    errors = np.array([[each.estimate - (each.true or 0.0) for each in found] for found in results])
    stderrs = np.array([[each.stderr for each in found] for found in results], dtype=float)
    biases = errors.mean(axis=0) / stderrs.mean(axis=0)
    is_covered = np.abs(errors) <= HALF_INTERVAL * stderrs
    return float(np.abs(biases).max()), float(is_covered.mean())


def main(seeds: int = 50) -> None:
    """Print both figures for each case."""
    for name, settings in _CASES.items():
        bias, coverage = scores(Scenario.load(name.partition(",")[0]).updated(settings), seeds)
        print(f"{name}: largest bias {bias:.2f} standard errors, coverage {coverage:.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
