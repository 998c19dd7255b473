"""The output-error fit of every unknown, with no selection."""

import numpy as np

from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Parameter, unknown_of
from identifier.adaptive.selection.equation_error import Regression, low_pass
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import Candidate, FreeRun
from identifier.adaptive.selection.report import parameters_of
from identifier.adaptive.selection.structure import Rules
from identifier.arrays import Floats
from identifier.solver.sources import Source

MOST_UNKNOWNS = 200


def polish_all(source: Source, law: LeastSquares, estimates: Floats) -> list[Parameter] | None:
    """Start from whichever runs freely best: `estimates`, the law's own, or a regression on all the samples.

    None if there are too many unknowns or too few samples, or if every free run diverges.
    """
    experiment, terms = Experiment.seen_by(law, source, 0.0), law.unknowns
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
    return polished and sorted(parameters_of(polished), key=lambda each: terms.index(unknown_of(each)))
