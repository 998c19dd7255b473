"""The output-error fit of every unknown, with no selection. The delays stay at the candidates."""

import numpy as np

from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Parameter, unknown_of
from identifier.adaptive.selection.effort import QUICK, THOROUGH, Effort
from identifier.adaptive.selection.equation_error import Regression
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.filters import low_pass
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.report import parameters_of
from identifier.adaptive.selection.structure import Rules
from identifier.arrays import Floats
from identifier.phases import phase
from identifier.solver.sources import Source

MOST_UNKNOWNS = 200  # each adds a sensitivity to every free run
_SAMPLES_PER_UNKNOWN = 3  # the fewest that are worth a fit
_SPARE_SAMPLES = 12  # needed beyond those, since the regressions lose some to their filters
_CORNERS = (1, 0.2)  # of the regressions that give starts, over the input's. The lower one lets less noise in

# A free run follows y if its error is under the sum of these.
_MODEL_ERROR = 0.15  # of y's spread
_NOISE_MARGIN = 1.5  # times the white noise


def _follows_y(experiment: Experiment, error: Floats) -> bool:
    allowed = _MODEL_ERROR * experiment.output.std() + _NOISE_MARGIN * experiment.noise
    return bool(error.std() < allowed)


def _polished(experiment: Experiment, law: LeastSquares, estimates: Floats, effort: Effort) -> Polished | None:
    """Start from whichever runs freely best: `estimates`, the law's own, or a regression on all the samples."""
    terms = law.unknowns
    fewest_samples = _SAMPLES_PER_UNKNOWN * len(terms) + _SPARE_SAMPLES
    if len(terms) > MOST_UNKNOWNS or experiment.count < fewest_samples:
        return None
    rules = Rules(terms, law.bound, experiment.spacing, effort)
    by_regression = []
    for factor in _CORNERS:
        regression = Regression(experiment, rules, low_pass(experiment, factor * experiment.corner))
        by_regression.append(regression.frozen(terms).values)
    low, high = rules.ranges(terms).T
    starts = [
        Candidate(terms, np.clip(values, low, high), shift=np.zeros(law.model.n))
        for values in (*by_regression, law.estimates, estimates)
    ]
    runner = FreeRun(experiment, rules, starts[0], move_delays=False)

    def error_size(start: Candidate) -> float:
        error = runner.simulate(start) - experiment.output
        return float(np.nan_to_num(np.std(error), nan=np.inf))

    return runner.polish(min(starts, key=error_size))


def _in_order_of_unknowns(polished: Polished, law: LeastSquares) -> list[Parameter]:
    return sorted(parameters_of(polished), key=lambda each: law.unknowns.index(unknown_of(each)))


def polish_all(source: Source, law: LeastSquares, estimates: Floats) -> list[Parameter] | None:
    """Fit a free run to all the samples that the law holds, with a parameter for each of its unknowns.

    Returns None if there are too many unknowns or too few samples, or if every free run diverges.
    """
    experiment = Experiment.seen_by(law, source, since=0.0)
    polished = _polished(experiment, law, estimates, THOROUGH)
    return _in_order_of_unknowns(polished, law) if polished else None


@phase("fitting")
def unbiased(source: Source, law: LeastSquares, estimates: Floats, since: float) -> list[Parameter] | None:
    """As `polish_all` on the samples after `since`, but only if the free run follows y; a chaotic plant's will not.

    It takes few steps, since `estimates` have been reviewed before.
    """
    experiment = Experiment.seen_by(law, source, since)
    polished = _polished(experiment, law, estimates, QUICK)
    if polished is None or not _follows_y(experiment, polished.error):
        return None
    return _in_order_of_unknowns(polished, law)
