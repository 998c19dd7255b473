"""The output-error fit of every unknown, with no selection."""

import numpy as np

from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Parameter, unknown_of
from identifier.adaptive.selection.equation_error import Regression, low_pass
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.report import parameters_of
from identifier.adaptive.selection.structure import QUICK, THOROUGH, Effort, Rules
from identifier.arrays import Floats
from identifier.phases import phase
from identifier.solver.sources import Source

MOST_UNKNOWNS = 200
_CORNERS = (1, 0.2)  # of the regressions that give starts, over the input's. The lower one lets less noise in
_FOLLOWING = 0.15  # of y's spread: what a free run may miss beyond the noise
_NOISE_ALONE = 1.5  # times the white noise


def _follows(experiment: Experiment, error: Floats) -> bool:
    return bool(error.std() < _FOLLOWING * experiment.output.std() + _NOISE_ALONE * experiment.noise)


def _polished(experiment: Experiment, law: LeastSquares, estimates: Floats, effort: Effort) -> Polished | None:
    """Start from whichever runs freely best: `estimates`, the law's own, or a regression on all the samples."""
    terms = law.unknowns
    if len(terms) > MOST_UNKNOWNS or experiment.count < 3 * len(terms) + 12:
        return None
    rules = Rules(terms, law.bound, experiment.spacing, effort)
    filters = (low_pass(experiment, factor * experiment.corner) for factor in _CORNERS)
    regressions = [Regression(experiment, rules, response).frozen(terms).values for response in filters]
    starts = [
        Candidate(terms, np.clip(values, *rules.ranges(terms).T), np.zeros(law.model.n))
        for values in (*regressions, law.estimates, estimates)
    ]
    runner = FreeRun(experiment, rules, starts[0], move_delays=False)
    misses = [np.nan_to_num(np.std(runner.simulate(start) - experiment.output), nan=np.inf) for start in starts]
    return runner.polish(starts[int(np.argmin(misses))])


def _in_order(polished: Polished, law: LeastSquares) -> list[Parameter]:
    return sorted(parameters_of(polished), key=lambda each: law.unknowns.index(unknown_of(each)))


def polish_all(source: Source, law: LeastSquares, estimates: Floats) -> list[Parameter] | None:
    """None if there are too many unknowns or too few samples, or if every free run diverges."""
    polished = _polished(Experiment.seen_by(law, source, 0.0), law, estimates, THOROUGH)
    return polished and _in_order(polished, law)


@phase("fitting")
def unbiased(source: Source, law: LeastSquares, estimates: Floats, since: float) -> list[Parameter] | None:
    """The same on the samples after `since`, but only if the free run follows y; a chaotic plant's will not.

    It takes few steps, since `estimates` have been reviewed before.
    """
    experiment = Experiment.seen_by(law, source, since)
    polished = _polished(experiment, law, estimates, QUICK)
    return _in_order(polished, law) if polished and _follows(experiment, polished.error) else None
