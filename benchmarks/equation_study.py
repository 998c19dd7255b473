"""How often a fit with no guess finds the best minimum, and how often its intervals hold the truth.

`python -m benchmarks.equation_study`. The fits run one at a time, so that their times mean something.
"""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import HALF_INTERVAL
from benchmarks.study.families import FAMILIES
from benchmarks.study.logs import SEEDS, Case, Family
from benchmarks.study.unseen import UNSEEN
from benchmarks.timing import timed
from identifier import Fit, Record, fit
from identifier.estimation.residuals import advantage

AS_GOOD = 4.0  # a chi-square: within this, a fit has reached the cost of the one that started at the truth


class Trial(NamedTuple):
    """One fit. A miss `is_flagged` if the fit itself said that it leaves more than noise."""

    has_reached: bool
    is_flagged: bool
    covered: list[bool]
    seconds: float


def records_of(case: Case) -> list[Record]:
    """A case's logs as the lab takes them."""
    return [Record(log.time, log.inputs or None, log.outputs) for log in case.logs]


def _errors(found: Fit) -> np.ndarray:
    return np.column_stack(
        [each.y - (each.predicted if each.is_predicted else each.simulated) for each in found.series]
    )


def trial(case: Case) -> Trial:
    """Fit with the delays' ranges alone, and again by descending from the truth."""
    records = records_of(case)
    seconds, found = timed(fit, records, equations=case.equations, ranges=case.delay_ranges)
    between = {each.between_samples for each in found.inputs}
    from_truth = fit(
        records,
        equations=case.equations,
        ranges=case.delay_ranges,
        guesses=case.truth,
        search=False,
        between_samples=between.pop() if len(between) == 1 else None,
    )
    spreads = np.array([np.nanstd(each.y) for each in found.series])
    behind = advantage(_errors(from_truth), _errors(found), spreads)
    covered = [
        abs(each.estimate - case.truth[each.label]) <= HALF_INTERVAL * (each.stderr or 0.0)
        for each in found.parameters or []
    ]
    return Trial(behind < AS_GOOD, bool(found.more_than_noise), covered, seconds)


def _line(name: str, trials: Sequence[Trial]) -> str:
    misses = [each for each in trials if not each.has_reached]
    covered = [hit for each in trials for hit in each.covered]
    seconds = [each.seconds for each in trials]
    return (
        f"{name:24} reached {len(trials) - len(misses)} of {len(trials)}, "
        f"flagged {sum(each.is_flagged for each in misses)} of {len(misses)} misses "
        f"and {sum(each.is_flagged for each in trials if each.has_reached)} others, "
        f"covered {sum(covered)} of {len(covered)} ({np.mean(covered):.1%}), "
        f"median {statistics.median(seconds):.1f} s, slowest {max(seconds):.1f} s"
    )


def study(title: str, families: Sequence[Family]) -> list[Trial]:
    """Print a line for each family, and one for them all."""
    trials = []
    for family in families:
        own = [trial(family.draw(seed)) for seed in SEEDS]
        print(_line(family.name, own), flush=True)
        trials += own
    print(_line(title, trials), end="\n\n")
    return trials


if __name__ == "__main__":
    print(_line("ALL", study("DEVELOPMENT", FAMILIES) + study("UNSEEN", UNSEEN)))
