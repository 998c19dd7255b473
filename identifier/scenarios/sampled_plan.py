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
    """The law in use, and what it is told.

    The law runs on the derived `form`. The output-error law has none, and `obstacle` then says why no theorem applies.
    """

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


def _plan_for(document: Document | EquationDocument, model: Model, knowledge: Knowledge, law: str) -> SampledPlan:
    """The plan for the wanted law, with no gain or K yet. A model with no derived form gets the output-error law."""
    settings = LawSettings(
        tolerance=document.run.tolerance,
        duration=document.run.duration,
        corner=document.identifier.filter,
        memory=document.identifier.forgetting,
    )

    def by_output_error(obstacle: str) -> SampledPlan:
        return SampledPlan(model, knowledge, OUTPUT_ERROR, settings, obstacle=obstacle)

    if not model.parameters:
        return by_output_error("The model has no unknowns, so there is no identifier to certify.")
    try:
        form = derive(model, knowledge.ranges)
    except NotCovered as obstacle:
        consequence = "So no certified law applies, and the model is fitted by output error to the data so far."
        return by_output_error(f"{obstacle} {consequence}")
    if law == OUTPUT_ERROR:
        remedy = 'For a certificate, set identifier.law to "gradient" or "least-squares".'
        return by_output_error(f"The model has a derived form, but the output-error law has no theorem. {remedy}")
    return SampledPlan(model, knowledge, law, settings, form=form)


def _checked_gain(gain: Any, form: DerivedForm, corner: float | None) -> Floats | float:
    """Gamma: a positive number, or a matrix over the form's coefficients with a block for each derived equation."""
    field = "identifier.gain"
    if not isinstance(gain, list):
        return float(positive_definite(gain, field, size=1)[0, 0])
    if form.unknown_delays and corner is None:
        remedy = "set identifier.filter too, since the number of candidates follows from it"
        raise InputError(field, f"is a matrix, and a delay is unknown; {remedy}")
    coefficients = Coefficients(form, candidates(form, corner or 1.0))  # with no unknown delay, any corner will do
    matrix = positive_definite(gain, field, coefficients.count)
    in_different_equations = coefficients.equation_of[:, None] != coefficients.equation_of
    if matrix[in_different_equations].any():
        raise InputError(field, "couples the coefficients of different outputs; make those entries 0")
    return matrix


def _checked_injection(K: Any, form: DerivedForm) -> Floats:
    """K, of shape (derived equations,). One number stands for all of them."""
    count = len(form.equations)
    entries = K if isinstance(K, list) else [K] * count
    values = numbers(entries, "identifier.K", ndim=1)
    if len(values) != count or (values < 0).any():
        remedy = f'give one number of 0 or more, a list of {count} for the derived equations, or "auto"'
        raise InputError("identifier.K", f"does not fit the derived form; {remedy}")
    return values


def plan_equations(document: EquationDocument, system: EquationSystem) -> SampledPlan:
    """With no law named, it is least squares; or the gradient law, if that law's gain or K is given."""
    section = document.identifier
    has_gains = section.gain is not None or section.K is not None
    default_law = GRADIENT if has_gains else LEAST_SQUARES
    law = section.law or default_law
    plan = _plan_for(document, system.model, Knowledge(system.ranges, system.guesses), law)
    if plan.form is None:
        return plan
    keys = law_named(law).keys
    settings = plan.settings
    if "gain" in keys and section.gain not in (None, "auto"):
        settings = settings._replace(gain=_checked_gain(section.gain, plan.form, section.filter))
    if "K" in keys and section.K not in (None, "auto"):
        settings = settings._replace(K=_checked_injection(section.K, plan.form))
    return plan._replace(settings=settings)


def _gain_of_matrices(system: System, form: DerivedForm) -> Floats | float | None:
    """A matrix scenario's Gamma, for the derived form. None leaves it to the law."""
    design = system.design
    if design.auto_gain:
        return None
    coefficient_names = [form.signals.text(regressor.coefficient) for regressor in form.regressors]
    if coefficient_names == list(form.model.parameters):
        return design.gain
    first_entry = design.gain[0, 0]
    if np.array_equal(design.gain, first_entry * np.eye(len(design.gain))):
        return float(first_entry)
    remedy = 'give one number, or "auto"'
    raise InputError("identifier.gain", f"is set for each unknown, but the derived form joins some of them; {remedy}")


def plan_matrices(document: Document, system: System) -> SampledPlan:
    """The unknowns become parameters under their labels. The derived observer has one state, whose K is C K."""
    design = system.design
    model = with_named_unknowns(system.model, design.unknowns)
    ranges = {}
    if design.bound is not None:
        for name, (low, high) in zip(model.parameters, design.bound.tolist(), strict=True):
            ranges[name] = (low, high)
    guesses = dict(zip(model.parameters, design.estimates.tolist(), strict=True))
    plan = _plan_for(document, model, Knowledge(ranges, guesses), design.law)
    if plan.form is None:
        if len(model.parameters) > limits.PARAMETERS:
            message = f"gives {len(model.parameters)} unknowns, and the output-error law takes {limits.PARAMETERS}"
            raise InputError("identifier.delays", f"{message}; list fewer delays. {plan.obstacle}")
        given = {name: guess for name, guess in guesses.items() if guess}  # zero is the default, and no guess
        return plan._replace(knowledge=replace(plan.knowledge, guesses=given))
    keys = law_named(design.law).keys
    settings = plan.settings
    if "gain" in keys:
        settings = settings._replace(gain=_gain_of_matrices(system, plan.form))
    injection = float(system.model.C @ design.injection[0.0])
    if "K" in keys and injection > 0:
        settings = settings._replace(K=np.array([injection]))
    return plan._replace(settings=settings)
