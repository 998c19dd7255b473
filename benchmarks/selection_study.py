"""How often selection recovers a random plant exactly: `python -m benchmarks.selection_study [FIRST_SEED [COUNT]]`.

It works on 50 Hz logs from the reference solver, or with `--simulated` on the lab's own runs.
"""

import argparse
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import HALF_INTERVAL
from benchmarks.plant_logs import NOISE, random_log
from benchmarks.plants import GRID, random_plant
from identifier import Fit, Result, Scenario, fit, run
from identifier.adaptive.parameters import terms_among
from identifier.adaptive.selection.report import paired_with_truth
from identifier.models.truth import truth_of
from identifier.warmup import warm_up

EXACT = "exact"
IMPRECISE = "a delay imprecise"
TOLERANCE = GRID / 10  # of each delay in an exact result


class Trial(NamedTuple):
    """One plant's outcome, and whether each 95% interval of a correctly kept term covered the truth.

    `delay_error` is the largest, and `delay_stderr` the standard error that was reported for that delay.
    """

    outcome: str
    warned: bool
    coefficients: list[bool]
    delays: list[bool]
    delay_error: float
    delay_stderr: float


class Timed(NamedTuple):
    """A trial, the kind of data that it had, and how long the whole fit or run took."""

    trial: Trial
    kind: str
    seconds: float


def _outcome(misses: bool, has_extra: bool, delay_error: float) -> str:
    if misses:
        return "a term exchanged" if has_extra else "a term missed"
    if has_extra:
        return "an extra term"
    return EXACT if delay_error <= TOLERANCE else IMPRECISE


def judge_against(plant: Scenario, found: Result | Fit) -> Trial:
    """Compare the kept terms with a plant. They are exact if they are its terms, with every delay within tolerance."""
    system = plant.system
    assert system.plant is not None
    truth = truth_of(system.model, system.plant.regimes[0].blocks).terms
    kept, _ = paired_with_truth(terms_among(found.parameters or []), truth, GRID)
    right = [each for each in kept if each.true_delay is not None]
    errors = [(abs(each.delay - (each.true_delay or 0)), each.delay_stderr or 0.0) for each in right]
    error, stderr = max(errors, default=(0.0, 0.0))
    return Trial(
        outcome=_outcome(misses=len(right) < len(truth), has_extra=len(right) < len(kept), delay_error=error),
        warned=any("about as well" in warning or "may be missing" in warning for warning in found.warnings),
        coefficients=[abs(each.estimate - (each.true or 0)) <= HALF_INTERVAL * (each.stderr or 0) for each in right],
        delays=[miss <= HALF_INTERVAL * spread for miss, spread in errors if spread],
        delay_error=error,
        delay_stderr=stderr,
    )


def judge(result: Result) -> Trial:
    """Compare the kept terms of a simulated run with its own plant."""
    return judge_against(result.scenario, result)


def _on_a_log(seed: int, noise: float) -> Timed:
    log = random_log(seed, noise)
    started = time.perf_counter()
    found = fit(log.record, scenario=log.plant)
    return Timed(judge_against(log.plant, found), f"{log.input}, {log.noise} noise", time.perf_counter() - started)


def _simulated(seed: int, noise: float) -> Timed:
    plant = random_plant(seed).updated({"noise.relative": noise})
    started = time.perf_counter()
    return Timed(judge(run(plant)), "simulated", time.perf_counter() - started)


def _line(seed: int, timed: Timed) -> str:
    trial = timed.trial
    line = f"seed {seed}, {timed.kind}, {timed.seconds:.1f} s: {trial.outcome}"
    if trial.outcome == IMPRECISE:
        line += f", by {trial.delay_error:.3f} s with a standard error of {trial.delay_stderr:.3f} s"
    return f"{line}, warned" if trial.warned else line


def _summarise(results: Sequence[Timed]) -> None:
    """Print the rate, the kinds of failure, the intervals' coverage and the times."""
    trials = [each.trial for each in results]
    for outcome, number in Counter(trial.outcome for trial in trials).most_common():
        warned = sum(trial.warned for trial in trials if trial.outcome == outcome)
        print(f"{outcome}: {number} of {len(trials)} ({number / len(trials):.1%}), {warned} with a warning")
    for kind in sorted({each.kind for each in results}):
        outcomes = [each.trial.outcome for each in results if each.kind == kind]
        print(f"{kind}: {outcomes.count(EXACT)} of {len(outcomes)} exact")
    for name in ("coefficients", "delays"):
        covered = [hit for trial in trials for hit in getattr(trial, name)]
        print(f"95% intervals of {name} cover the truth in {np.mean(covered):.1%} of {len(covered)}")
    print(f"median of the largest delay error: {np.median([trial.delay_error for trial in trials]):.2g} s")
    seconds = [each.seconds for each in results]
    print(f"time: {np.median(seconds):.1f} s in the median, and at most {max(seconds):.1f} s")


def main() -> None:
    """Print a line for each plant, and then a summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=9600, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=96, help="how many plants")
    parser.add_argument("--simulated", action="store_true", help="select within the lab's own runs")
    parser.add_argument("--noise", type=float, default=NOISE, help="as a share of the output's standard deviation")
    parser.add_argument("--workers", type=int, help="processes; one for each core unless given")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    trial = partial(_simulated if arguments.simulated else _on_a_log, noise=arguments.noise)
    warm_up()
    results = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for seed, timed in zip(seeds, pool.map(trial, seeds), strict=True):
            print(_line(seed, timed), flush=True)
            results.append(timed)
    _summarise(results)


if __name__ == "__main__":
    main()
