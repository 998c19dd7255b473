"""Selection's result as parameters, an equation and warnings."""

from typing import NamedTuple

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.excitation import ExcitationMeter
from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Alternative, Parameter, Selection, equation, parameter, unknown_of
from identifier.adaptive.samples import delayed
from identifier.adaptive.selection.choice import Choice, choose
from identifier.adaptive.selection.effort import QUICK, THOROUGH
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import FreeRun, Polished
from identifier.adaptive.selection.structure import FINE_STEPS, Rules, Structure, structure
from identifier.estimation.uncertainty import covariance, fit_percent
from identifier.models.truth import truth_of
from identifier.models.unknowns import Unknown
from identifier.phases import phase

_FEWEST_SAMPLES = 100  # to select from; they must also span twice the longest delay


class Selected(NamedTuple):
    """What a run reports in place of its full list of estimates. With no `selection`, only `warnings` applies."""

    warnings: list[str]
    selection: Selection | None = None
    parameters: list[Parameter] = []  # noqa: RUF012 - never changed
    max_error: float | None = None  # of any coefficient, where the plant is known
    meter: ExcitationMeter | None = None  # of the kept terms


def parameters_of(fit: Polished) -> list[Parameter]:
    """The terms of a fit, in order, with standard errors."""
    variances = covariance(fit.jacobian, fit.residual).diagonal()
    coefficient_errors, other_errors = np.split(np.sqrt(np.abs(variances)), [len(fit.terms)])
    delay_errors = dict(zip(fit.delays, other_errors, strict=False))  # those of the shift are left over
    found = {}
    for term, value, error in zip(fit.terms, fit.candidate.values, coefficient_errors, strict=True):
        found[term] = parameter(term, value, stderr=error, delay_stderr=delay_errors.get(term.delay))
    return [found[term] for term in structure(fit.terms)]


def paired_with_truth(
    parameters: list[Parameter], truth: dict[Unknown, float], grid: float
) -> tuple[list[Parameter], float]:
    """The parameters with their true values, and the largest error of any coefficient.

    Each is paired with the true term that has its signal within half a grid step; with none, its true value is 0.
    A true term that was missed counts as an error of its full size.
    """
    unpaired = dict(truth)
    paired = []
    for each in parameters:
        same_signal = [term for term in unpaired if term._replace(delay=each.delay) == unknown_of(each)]
        nearest = min(same_signal, key=lambda term: abs(term.delay - each.delay), default=None)
        if nearest is not None and abs(nearest.delay - each.delay) <= grid / 2:
            true_figures = {"true": unpaired.pop(nearest), "true_delay": nearest.delay}
        else:
            true_figures = {"true": 0.0}
        paired.append(each.model_copy(update=true_figures))
    errors = [abs(each.estimate - (each.true or 0.0)) for each in paired]
    missed = [abs(value) for value in unpaired.values()]
    return paired, max(errors + missed, default=0.0)


def _meter(experiment: Experiment, terms: Structure) -> ExcitationMeter:
    """The excitation of the kept terms. That of a dense grid is always poor, and says nothing about the result."""
    regressors = []
    for term in terms:
        signal = experiment.signals[experiment.model.column(term)]
        lag = term.delay / experiment.spacing
        regressors.append(delayed(signal, lag, experiment.samples.lead, experiment.count))
    durations = np.full(experiment.count, experiment.spacing)
    meter = ExcitationMeter(terms)
    meter.marks[:] = experiment.start_time
    meter.add(np.column_stack([durations, *regressors]))
    return meter


def _is_at_end_of_range(rules: Rules, term: Parameter) -> bool:
    """Whether a delay is within its standard error of the last candidate, or of a first one other than 0."""
    candidates = rules.candidates[term.kind]
    if len(candidates) == 1:
        return False
    tolerance = np.clip(term.delay_stderr or 0.0, rules.grid / FINE_STEPS, rules.grid / 2)
    is_at_last = term.delay >= candidates[-1] - tolerance
    is_at_first = candidates[0] > 0 and term.delay <= candidates[0] + tolerance
    return bool(is_at_last or is_at_first)


def _range_warnings(rules: Rules, parameters: list[Parameter]) -> list[str]:
    warnings = []
    for each in parameters:
        if _is_at_end_of_range(rules, each):
            warnings.append(
                f"The delay of {each.label} presses on the end of the candidates' range; widen identifier.delays."
            )
        low, high = rules.ranges((unknown_of(each),))[0]
        if not low < each.estimate < high:
            warnings.append(f"The coefficient of {each.label} presses on its bound; widen identifier.bound.")
    return warnings


def _structure_warnings(choice: Choice, alternatives: list[Alternative]) -> list[str]:
    """What casts doubt on the choice of the terms."""
    warnings = []
    if alternatives:
        warnings.append(
            f"Another structure fits about as well: {alternatives[0].equation}. A richer input would tell them apart."
        )
    if not choice.by_free_run:
        warnings.append(
            "No free run follows the output, so the terms rest on the equation error alone. "
            "The plant may be chaotic, or have terms outside the candidates."
        )
    elif not choice.leaves_only_noise:
        warnings.append(
            "The free run leaves more than noise, so a term may be missing; widen the candidates, or add to phi or psi."
        )
    return warnings


def _selection(experiment: Experiment, rules: Rules, choice: Choice, parameters: list[Parameter]) -> Selection:
    """The chosen equation and its alternatives, each with the fit of its free run."""
    output = experiment.output
    if choice.by_free_run:
        simulated = output - choice.best.error
    else:
        candidate = choice.best.candidate
        simulated = FreeRun(experiment, rules, candidate).simulate(candidate)
    alternatives = [
        Alternative(equation=equation(parameters_of(rival)), fit=fit_percent(output, output - rival.error))
        for rival in choice.rivals
    ]
    return Selection(
        equation=equation(parameters),
        fit=fit_percent(output, simulated),
        window=[experiment.start_time, experiment.end_time],
        alternatives=alternatives,
    )


@phase("selecting")
def select_terms(setup: Setup, law: LeastSquares, since: float, quick: bool = False) -> Selected:
    """Select from what the law has seen after `since`. The plant in `setup` serves only to score the result.

    A `quick` search is for a run that is still going. It takes a fraction of the time, and is a little less sure.
    """
    experiment = Experiment.seen_by(law, setup.source, since)
    if not law.unknowns or experiment.count < max(_FEWEST_SAMPLES, 2 * experiment.samples.lead):
        return Selected(
            ["There is too little data to select terms from; run for many times the longest candidate delay."]
        )
    rules = Rules(law.unknowns, law.bound, experiment.spacing, QUICK if quick else THOROUGH)
    choice = choose(experiment, rules) if experiment.output.std() > 0 else None
    if choice is None:
        return Selected(["Selection found no term that the data supports; use a livelier input or a longer run."])

    parameters = parameters_of(choice.best)
    selection = _selection(experiment, rules, choice, parameters)
    warnings = _range_warnings(rules, parameters) + _structure_warnings(choice, selection.alternatives)
    max_error = None
    if setup.regimes:
        begun = [regime for regime in setup.regimes if regime.start < experiment.end_time]
        truth = truth_of(setup.model, begun[-1].blocks)
        parameters, max_error = paired_with_truth(parameters, truth.terms, rules.grid)
    meter = _meter(experiment, structure(choice.best.terms))
    return Selected(warnings, selection, parameters, max_error=max_error, meter=meter)
