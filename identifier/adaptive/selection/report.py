"""Selection's result as parameters, an equation and warnings."""

from typing import NamedTuple

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.excitation import ExcitationMeter
from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Alternative, Parameter, Selection, equation, parameter, unknown_of
from identifier.adaptive.samples import delayed
from identifier.adaptive.selection.choice import choose
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.output_error import FreeRun, Polished
from identifier.adaptive.selection.structure import QUICK, THOROUGH, Rules, Structure, structure
from identifier.estimation.uncertainty import covariance, fit_percent
from identifier.models.truth import truth_of
from identifier.models.unknowns import Unknown
from identifier.phases import phase


class Selected(NamedTuple):
    """What a run reports in place of its full list of estimates. With no `selection`, only `warnings` applies."""

    warnings: list[str]
    selection: Selection | None = None
    parameters: list[Parameter] = []  # noqa: RUF012 - never changed
    max_error: float | None = None
    meter: ExcitationMeter | None = None


def parameters_of(fit: Polished) -> list[Parameter]:
    """The terms of a fit, in order, with standard errors."""
    terms, errors = fit.candidate.terms, np.sqrt(np.abs(covariance(fit.jacobian, fit.residual).diagonal()))
    delay_errors = dict(zip(fit.delays, errors[len(terms) :], strict=False))
    found = {
        term: parameter(term, value, stderr=error, delay_stderr=delay_errors.get(term.delay))
        for term, value, error in zip(terms, fit.candidate.values, errors, strict=False)
    }
    return [found[term] for term in structure(terms)]


def compared(parameters: list[Parameter], truth: dict[Unknown, float], grid: float) -> tuple[list[Parameter], float]:
    """Pair each kept term with the true one within half a grid step. A true term that was missed counts in full."""
    left, paired = dict(truth), []
    for each in parameters:
        same = [term for term in left if term._replace(delay=each.delay) == unknown_of(each)]
        twin = min(same, key=lambda term: abs(term.delay - each.delay), default=None)
        matches = twin is not None and abs(twin.delay - each.delay) <= grid / 2
        paired.append(
            each.model_copy(
                update={"true": left.pop(twin), "true_delay": twin.delay} if twin and matches else {"true": 0.0}
            )
        )
    errors = [abs(each.estimate - (each.true or 0.0)) for each in paired]
    return paired, max([*errors, *map(abs, left.values())], default=0.0)


def _meter(experiment: Experiment, terms: Structure) -> ExcitationMeter:
    """The excitation of the kept terms. That of a dense grid is always poor, and beside the point."""
    meter, lead = ExcitationMeter(terms), experiment.samples.lead
    meter.marks[:] = experiment.window[0]
    signals = [experiment.signals[experiment.model.column(term)] for term in terms]
    rows = [
        delayed(row, term.delay / experiment.spacing, lead, experiment.count)
        for row, term in zip(signals, terms, strict=True)
    ]
    meter.add(np.column_stack([np.full(experiment.count, experiment.spacing), *rows]))
    return meter


def _range_warnings(rules: Rules, parameters: list[Parameter]) -> list[str]:
    found = []
    for each in parameters:
        first, last = rules.candidates[each.kind][[0, -1]]
        reach = max(rules.grid / 20, min(each.delay_stderr or 0.0, rules.grid / 2))
        if first < last and (each.delay >= last - reach or (first > 0 and each.delay <= first + reach)):
            found.append(
                f"The delay of {each.label} presses on the end of the candidates' range; widen identifier.delays."
            )
        low, high = rules.ranges((unknown_of(each),))[0]
        if not low < each.estimate < high:
            found.append(f"The coefficient of {each.label} presses on its bound; widen identifier.bound.")
    return found


@phase("selecting")
def select_terms(setup: Setup, law: LeastSquares, since: float, quick: bool = False) -> Selected:
    """Select from what the law has seen. The plant in `setup` serves only to score the result afterwards.

    A `quick` search is for a run that is still going. It takes a fraction of the time, and is a little less sure.
    """
    experiment = Experiment.seen_by(law, setup.source, since)
    if not law.unknowns or experiment.count < max(100, 2 * experiment.samples.lead):
        return Selected(
            ["There is too little data to select terms from; run for many times the longest candidate delay."]
        )
    rules = Rules(law.unknowns, law.bound, experiment.spacing, QUICK if quick else THOROUGH)
    choice = choose(experiment, rules) if experiment.output.std() > 0 else None
    if choice is None:
        return Selected(["Selection found no term that the data supports; use a livelier input or a longer run."])
    output, parameters, best = experiment.output, parameters_of(choice.best), choice.best
    simulated = (
        output - best.error
        if choice.by_free_run
        else FreeRun(experiment, rules, best.candidate).simulate(best.candidate)
    )
    alternatives = [
        Alternative(equation=equation(parameters_of(rival)), fit=fit_percent(output, output - rival.error))
        for rival in choice.rivals
    ]
    selection = Selection(
        equation=equation(parameters),
        fit=fit_percent(output, simulated),
        window=experiment.window,
        alternatives=alternatives,
    )
    warnings = _range_warnings(rules, parameters)
    if alternatives:
        warnings.append(
            f"Another structure fits about as well: {alternatives[0].equation}. A richer input would tell them apart."
        )
    if not choice.by_free_run:
        warnings.append(
            "No free run follows the output, so the terms rest on the equation error alone. "
            "The plant may be chaotic, or have terms outside the candidates."
        )
    elif not choice.explained:
        warnings.append(
            "The free run leaves more than noise, so a term may be missing; widen the candidates, or add to phi or psi."
        )
    max_error = None
    if setup.regimes:
        blocks = [regime.blocks for regime in setup.regimes if regime.start < experiment.window[1]][-1]
        parameters, max_error = compared(parameters, truth_of(setup.model, blocks).terms, rules.grid)
    return Selected(warnings, selection, parameters, max_error, _meter(experiment, structure(best.candidate.terms)))
