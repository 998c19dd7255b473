"""`fit`: from a record to a model."""

from typing import Any, Literal

from pydantic import ValidationError

from identifier.data.record import Record
from identifier.errors import InputError, raise_problems
from identifier.estimation.validation import Options
from identifier.fits.linear import fit_linear
from identifier.fits.modelled import ModelFit
from identifier.fits.results import Fit
from identifier.scenarios.certifying import certify
from identifier.scenarios.files import Scenario
from identifier.scenarios.simulation import Simulation
from identifier.schemas import problems_of
from identifier.threads import single_threaded


def checked_options(settings: dict[str, Any], has_scenario: bool, has_second: bool) -> Options:
    """The options of a fit, unless one is bad or two of them conflict."""
    try:
        options = Options.model_validate(settings)
    except ValidationError as error:
        raise_problems(problems_of(error, Options))
        raise
    if has_scenario and options.order is not None:
        raise InputError("order", "is for a linear fit, and a scenario has its own model; leave one of the two out")
    if has_second and options.validate_range:
        raise InputError("validate_range", "is given together with a second record; keep one of the two")
    return options


@single_threaded
def fit(
    record: Record,
    *,
    order: int | None = None,
    scenario: Scenario | None = None,
    max_delay: float | None = None,
    fit_range: tuple[float, float] | None = None,
    validate_range: tuple[float, float] | None = None,
    validation: Record | None = None,
    between_samples: Literal["held", "smooth"] | None = None,
    subtract: Literal["first", "mean"] | None = None,
) -> Fit:
    """Fit a linear model with dead time, of `order` or of the order that suits; or the model of a `scenario`.

    Ranges are in seconds from the record's first sample. `validation` is a second record to judge the model on.
    `subtract` takes an operating point off u and y for a scenario's model; a linear one has its own offset.

    >>> import numpy as np
    >>> time = np.arange(60.0)
    >>> found = fit(Record(time, time >= 5, 3 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 8))), order=1)
    >>> round(found.gain, 3), round(found.delay, 3), round(found.time_constants[0], 3)
    (3.0, 2.5, 8.0)
    """
    ranges = {"fit_range": fit_range, "validate_range": validate_range}
    settings = {
        "order": order,
        "max_delay": max_delay,
        "between_samples": between_samples,
        "subtract": subtract,
        **ranges,
    }
    options = checked_options(settings, scenario is not None, validation is not None)
    if scenario is None:
        return fit_linear(record, options, validation)
    plan = ModelFit(record, scenario, options, validation)
    simulation = Simulation._with(plan.scenario, certify(plan.scenario), plan.source)
    return plan.conclude(simulation, simulation.advance())
