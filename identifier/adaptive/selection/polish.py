"""The output-error fit of every unknown, with no selection."""

import numpy as np

from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Parameter, unknown_of
from identifier.adaptive.selection.equation_error import Regression, low_pass
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.report import parameters_of
from identifier.adaptive.selection.structure import Rules
from identifier.arrays import Floats
from identifier.solver.sources import Source

MOST_UNKNOWNS = 200
_FOLLOWING = 0.15  # of y's spread: what a free run may miss beyond the noise
_NOISE_ALONE = 1.5  # times the white noise


def _polished(source: Source, law: LeastSquares, estimates: Floats, since: float) -> tuple[FreeRun, Polished] | None:
    """Start from whichever runs freely best: `estimates`, the law's own, or a regression on all the samples."""
    experiment, terms = Experiment.seen_by(law, source, since), law.unknowns
    if len(terms) > MOST_UNKNOWNS or experiment.count < 3 * len(terms) + 12:
        return None
    rules = Rules(terms, law.bound, experiment.spacing)
    whole = [
        Regression(experiment, rules, low_pass(experiment, law.tuning.corner * k)).frozen(terms).values
        for k in (1, 0.2)
    ]
    starts = [
        Candidate(terms, np.clip(each, *rules.ranges(terms).T), np.zeros(law.model.n))
        for each in (*whole, law.estimates, estimates)
    ]
    runner = FreeRun(experiment, rules, starts[0], move_delays=False)
    misses = [np.nan_to_num(np.std(runner.simulate(start) - experiment.output), nan=np.inf) for start in starts]
    polished = runner.polish(starts[int(np.argmin(misses))])
    return polished and (runner, polished)


def _in_order(polished: Polished, law: LeastSquares) -> list[Parameter]:
    return sorted(parameters_of(polished), key=lambda each: law.unknowns.index(unknown_of(each)))


def polish_all(source: Source, law: LeastSquares, estimates: Floats) -> list[Parameter] | None:
    """None if there are too many unknowns or too few samples, or if every free run diverges."""
    found = _polished(source, law, estimates, 0.0)
    return found and _in_order(found[1], law)


def unbiased(source: Source, law: LeastSquares, estimates: Floats, since: float) -> list[Parameter] | None:
    """The same on the samples after `since`, but only if the free run follows y; a chaotic plant's will not."""
    if (found := _polished(source, law, estimates, since)) is None:
        return None
    runner, polished = found
    output = runner.experiment.output
    miss = np.std(output - runner.simulate(polished.candidate))
    follows = miss < _FOLLOWING * output.std() + _NOISE_ALONE * runner.experiment.noise
    return _in_order(polished, law) if follows else None
