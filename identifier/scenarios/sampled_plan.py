"""How a scenario is identified from samples: one with equations, or with matrices whose C T0 is zero."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.law import DerivedLaw, LawSettings
from identifier.adaptive.derived.tuning import candidates
from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.task import Knowledge
from identifier.laws import GRADIENT, LEAST_SQUARES, OUTPUT_ERROR, law_named
from identifier.models.derived.elimination import NotCovered
from identifier.models.derived.form import DerivedForm, derive
from identifier.models.lowering import with_named_unknowns
from identifier.models.matrix import System
from identifier.models.model import Model
from identifier.scenarios.equation_schema import EquationDocument, EquationSystem
from identifier.scenarios.schema import Document
from identifier.scenarios.unknowns import numbers, positive_definite


class SampledPlan(NamedTuple):
    """The law in use. It runs on `form`; or it is the output-error law, and `obstacle` says why there is no form."""

    model: Model
    knowledge: Knowledge
    law: str
    settings: LawSettings
    form: DerivedForm | None = None
    obstacle: str = ""

    @property
    def implementation(self) -> type[DerivedLaw]:
        """The class of a law that runs on the form."""
        path = law_named(self.law).implementation
        assert path is not None
        return resolve_name(path)


def _with_form(plan: SampledPlan) -> SampledPlan:
    if not plan.model.parameters:
        return plan._replace(
            law=OUTPUT_ERROR, obstacle="The model has no unknowns, so there is no identifier to certify."
        )
    try:
        form = derive(plan.model, plan.knowledge.ranges)
    except NotCovered as obstacle:
        consequence = "So no certified law applies, and the model is fitted by output error to the data so far."
        return plan._replace(law=OUTPUT_ERROR, obstacle=f"{obstacle} {consequence}")
    if plan.law == OUTPUT_ERROR:
        remedy = 'For a certificate, set identifier.law to "gradient" or "least-squares".'
        return plan._replace(
            obstacle=f"The model has a derived form, but the output-error law has no theorem. {remedy}"
        )
    return plan._replace(form=form)


def _checked_gain(gain: Any, form: DerivedForm, corner: float | None) -> Floats | float:
    field = "identifier.gain"
    if not isinstance(gain, list):
        return float(positive_definite(gain, field, 1)[0, 0])
    if form.unknown_delays and corner is None:
        remedy = "set identifier.filter too, since the number of candidates follows from it"
        raise InputError(field, f"is a matrix, and a delay is unknown; {remedy}")
    coefficients = Coefficients(form, candidates(form, corner or 1.0))
    matrix = positive_definite(gain, field, coefficients.count)
    if matrix[coefficients.equation_of[:, None] != coefficients.equation_of].any():
        raise InputError(field, "couples the coefficients of different outputs; make those entries 0")
    return matrix


def _checked_damping(K: Any, form: DerivedForm) -> Floats:
    count = len(form.equations)
    values = numbers(K if isinstance(K, list) else [K] * count, "identifier.K", 1)
    if len(values) != count or (values < 0).any():
        remedy = f'give one number of 0 or more, a list of {count} for the derived equations, or "auto"'
        raise InputError("identifier.K", f"does not fit the derived form; {remedy}")
    return values


def _settings(document: Document | EquationDocument) -> LawSettings:
    section = document.identifier
    return LawSettings(document.run.tolerance, document.run.duration, section.filter, section.forgetting)


def plan_equations(document: EquationDocument, system: EquationSystem) -> SampledPlan:
    """With no law named, it is least squares; or the gradient law, if that law's gain or K is given."""
    section = document.identifier
    law = section.law or (LEAST_SQUARES if section.gain is None and section.K is None else GRADIENT)
    plan = _with_form(SampledPlan(system.model, Knowledge(system.ranges, system.guesses), law, _settings(document)))
    if plan.form is None:
        return plan
    keys = law_named(law).keys
    settings = plan.settings
    if "gain" in keys and section.gain not in (None, "auto"):
        settings = settings._replace(gain=_checked_gain(section.gain, plan.form, section.filter))
    if "K" in keys and section.K not in (None, "auto"):
        settings = settings._replace(K=_checked_damping(section.K, plan.form))
    return plan._replace(settings=settings)


def _gain_of_matrices(system: System, form: DerivedForm) -> Floats | float | None:
    design = system.design
    if design.auto_gain:
        return None
    if [form.signals.text(each.coefficient) for each in form.regressors] == list(form.model.parameters):
        return design.gain
    if np.array_equal(design.gain, design.gain[0, 0] * np.eye(len(design.gain))):
        return float(design.gain[0, 0])
    remedy = 'give one number, or "auto"'
    raise InputError("identifier.gain", f"is set for each unknown, but the derived form joins some of them; {remedy}")


def plan_matrices(document: Document, system: System) -> SampledPlan:
    """The unknowns become parameters under their labels. The derived observer has one state, whose K is C K."""
    design = system.design
    model = with_named_unknowns(system.model, design.unknowns)
    ranges = {} if design.bound is None else dict(zip(model.parameters, map(tuple, design.bound.tolist()), strict=True))
    guesses = dict(zip(model.parameters, design.estimates.tolist(), strict=True))
    plan = _with_form(SampledPlan(model, Knowledge(ranges, guesses), design.law, _settings(document)))
    if plan.form is None:
        if len(model.parameters) > limits.PARAMETERS:
            message = f"gives {len(model.parameters)} unknowns, and the output-error law takes {limits.PARAMETERS}"
            raise InputError("identifier.delays", f"{message}; list fewer delays. {plan.obstacle}")
        given = {name: guess for name, guess in guesses.items() if guess}
        return plan._replace(knowledge=replace(plan.knowledge, guesses=given))
    keys = law_named(design.law).keys
    settings = plan.settings
    if "gain" in keys:
        settings = settings._replace(gain=_gain_of_matrices(system, plan.form))
    damping = float(system.model.C @ design.injection[0.0])
    if "K" in keys and damping > 0:
        settings = settings._replace(K=np.array([damping]))
    return plan._replace(settings=settings)
