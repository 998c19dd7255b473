"""How often a linear fit's warnings are right, on seeded logs that are sound, unrelated, or taken under feedback."""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.rig_logs import Log, feedback_log, sound_log, unrelated_log
from identifier import Fit, fit
from identifier.warmup import warm_up

FAMILIES: dict[str, Callable[[int], Log]] = {
    "sound": sound_log,
    "unrelated": unrelated_log,
    "moving set point": partial(feedback_log, is_set_point_moving=True),
    "fixed set point": partial(feedback_log, is_set_point_moving=False),
}
_FEEDBACK_SHARE = 5  # one log under feedback for so many of the others
_GAIN_TOLERANCE = 0.1


def _findings(log: Log, found: Fit) -> dict[str, bool]:
    findings = {
        "the input explains nothing": bool(found.idle_inputs),
        "lost a sample": bool(found.bad_samples),
        "a lead": bool(found.lead),
        "a changing gain": any("operating point" in each for each in found.warnings),
        "a fixed set point": found.feedback == "fixed-set-point",
        "a moving set point": found.feedback == "moving-set-point",
    }
    if log.plant and found.gain:
        lags = np.trim_zeros(np.array(log.plant.denominator), "b")
        gain = log.plant.numerator[0] / lags[-1]
        has_integrators = found.integrators == len(log.plant.denominator) - len(lags)
        findings["right integrators, and gain within 10%"] = (
            has_integrators and abs(found.gain / gain - 1) < _GAIN_TOLERANCE
        )
    return findings


def _trial(family: str, seed: int) -> tuple[str, dict[str, bool]]:
    log = FAMILIES[family](seed)
    return log.kind, _findings(log, fit(log.record))


def main() -> None:
    """Print what was said of each log, and then the counts of each family."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=5000, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=200, help="how many sound logs, and unrelated ones")
    parser.add_argument("--family", choices=FAMILIES, action="append", help="all unless given")
    parser.add_argument("--workers", type=int, help="processes; one for each core unless given")
    arguments = parser.parse_args()
    warm_up()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for family in arguments.family or FAMILIES:
            count = arguments.count // _FEEDBACK_SHARE if "set point" in family else arguments.count
            seeds = range(arguments.first, arguments.first + count)
            totals: Counter[str] = Counter()
            for seed, (kind, findings) in zip(seeds, pool.map(partial(_trial, family), seeds), strict=True):
                said = [name for name, is_so in findings.items() if is_so]
                print(f"  {family} {seed} ({kind}): {'; '.join(said)}", flush=True)
                totals.update(said)
            print(
                f"{family}, of {count}: " + "; ".join(f"{name} {total}" for name, total in totals.items()), flush=True
            )


if __name__ == "__main__":
    main()
