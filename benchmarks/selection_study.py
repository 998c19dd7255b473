"""How often selection recovers a random plant exactly: `python -m benchmarks.selection_study [FIRST_SEED [COUNT]]`."""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.plants import GRID, random_plant
from identifier import Result, run
from identifier.adaptive.parameters import terms_among
from identifier.models.truth import truth_of


class Trial(NamedTuple):
    """One plant's outcome, and whether each 95% interval of a correctly kept term covered the truth."""

    outcome: str
    warned: bool
    coefficients: list[bool]
    delays: list[bool]
    delay_error: float


def judge(result: Result) -> Trial:
    """Compare the kept terms with the plant."""
    system = result.scenario.system
    assert system.plant is not None
    right = [each for each in terms_among(result.parameters) if each.true_delay is not None]
    missed = len(truth_of(system.model, system.plant.regimes[0].blocks).terms) - len(right)
    extra = len(result.parameters) - len(right)
    error = max((abs(each.delay - (each.true_delay or 0)) for each in right), default=0.0)
    faults = {(True, True): "a term exchanged", (True, False): "a term missed", (False, True): "an extra term"}
    return Trial(
        faults.get((missed > 0, extra > 0), "exact" if error <= GRID / 10 else "a delay imprecise"),
        any("about as well" in warning or "may be missing" in warning for warning in result.warnings),
        [abs(each.estimate - (each.true or 0)) <= 1.96 * (each.stderr or 0) for each in right],
        [abs(each.delay - (each.true_delay or 0)) <= 1.96 * each.delay_stderr for each in right if each.delay_stderr],
        error,
    )


def _trial(seed: int) -> Trial:
    started = time.perf_counter()
    trial = judge(run(random_plant(seed)))
    print(
        f"seed {seed}: {trial.outcome}{', warned' * trial.warned} ({time.perf_counter() - started:.1f} s)", flush=True
    )
    return trial


def main(first: int = 3000, count: int = 120) -> None:
    """Print the rate, the kinds of failure and the intervals' coverage."""
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(_trial, range(first, first + count)))
    for outcome, number in Counter(trial.outcome for trial in trials).most_common():
        warned = sum(trial.warned for trial in trials if trial.outcome == outcome)
        print(f"{outcome}: {number} of {count} ({number / count:.1%}), {warned} with a warning")
    for name in ("coefficients", "delays"):
        covered = [hit for trial in trials for hit in getattr(trial, name)]
        print(f"95% intervals of {name} cover the truth in {np.mean(covered):.1%} of {len(covered)}")
    print(f"median of the largest delay error: {np.median([trial.delay_error for trial in trials]):.2g} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
