"""`fit`: from a record to a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from identifier import limits
from identifier.data.record import Record
from identifier.errors import InputError, raise_problems
from identifier.estimation.validation import Options
from identifier.fits.binding import Typed
from identifier.fits.equation_report import conclude
from identifier.fits.equations import EquationFit
from identifier.fits.linear import fit_linear
from identifier.fits.modelled import ModelFit
from identifier.fits.results import Fit, FitProgress
from identifier.scenarios.certifying import certify
from identifier.scenarios.files import Scenario
from identifier.scenarios.runner import Runner
from identifier.schemas import problems_of
from identifier.threads import single_threaded

M = TypeVar("M", bound=BaseModel)


def _checked(schema: type[M], settings: Mapping[str, Any]) -> M:
    try:
        return schema.model_validate(settings)
    except ValidationError as error:
        raise_problems(problems_of(error, schema))
        raise


def checked_options(settings: dict[str, Any], has_model: bool, has_equations: bool, has_second: bool) -> Options:
    """The options of a fit, unless one is bad or two of them conflict."""
    options = _checked(Options, settings)
    for field in ("order", "integrators"):
        if has_model and getattr(options, field) is not None:
            raise InputError(field, "is for a linear fit, and this fit has its own model; leave one of the two out")
    if options.order and options.order < (options.integrators or 0):
        raise InputError("order", f"counts the integrators too, so it must be at least {options.integrators}; raise it")
    if not (has_equations or options.search):
        raise InputError("search", "can be switched off for equations only; leave it on")
    if has_equations and options.subtract:
        raise InputError("subtract", "is for a matrix scenario; in equations, write the offset as a parameter")
    if has_second and options.validate_range:
        raise InputError("validate_range", "is given together with a second record; keep one of the two")
    return options


def typed_model(equations: str | None, scenario: Scenario | None, **said: Mapping[str, Any] | None) -> Typed | None:
    """The equations to fit, if any. `said` holds `ranges`, `guesses` and `known`, and overrules a scenario."""
    if (
        scenario and not scenario.equations and scenario.sampled
    ):  # no observer takes C T0 = 0, so it is fitted as equations
        scenario = scenario.updated({"plant": None}).to_equations()
    system = scenario and scenario.equations
    if equations is not None and scenario is not None:
        raise InputError("equations", "are given together with a scenario; keep one of the two")
    if equations is None and system is None:
        if field := next((name for name, given in said.items() if given), None):
            raise InputError(field, "describe the parameters of equations, and there are none; add the equations")
        return None
    data: dict[str, Any] = {"equations": equations, **{name: given or {} for name, given in said.items()}}
    if system:
        freed = {*(said.get("ranges") or ()), *(said.get("guesses") or ())}
        known = {name: value for name, value in system.known.items() if name not in freed}
        own: dict[str, Mapping[str, Any]] = {"ranges": system.ranges, "guesses": system.guesses, "known": known}
        data = {name: {**given, **(said.get(name) or {})} for name, given in own.items()}
        data |= {"equations": system.text, "truth": system.truth}
        data |= {"inputs": list(system.model.inputs), "outputs": list(system.model.outputs)}
    typed = _checked(Typed, data)
    if any(math.isnan(end or 0.0) for ends in typed.ranges.values() for end in ends):
        raise InputError("ranges", "hold an end that is not a number; write None for an open end")
    return typed


@single_threaded
def fit(
    record: Record | Sequence[Record],
    *,
    equations: str | None = None,
    ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
    guesses: Mapping[str, float] | None = None,
    known: Mapping[str, float] | None = None,
    search: bool = True,
    order: int | None = None,
    scenario: Scenario | None = None,
    max_delay: float | None = None,
    fit_range: tuple[float, float] | None = None,
    validate_range: tuple[float, float] | None = None,
    validation: Record | None = None,
    warm_up: int | None = None,
    between_samples: Literal["held", "smooth"] | None = None,
    subtract: Literal["first", "mean"] | None = None,
    integrators: int | None = None,
    input_before: float | Sequence[float] | Mapping[str, float] | None = None,
    keep_bad_samples: bool = False,
    progress: Callable[[FitProgress], bool | None] | None = None,
) -> Fit:
    """Fit `equations`, or the model of a `scenario`; or else a linear model from each input to each output.

    A linear model's `order`, and how many of those poles are `integrators`, are chosen unless given. `input_before`
    is what the inputs were before the record: one value for all, one for each, or some by name. Spikes and dropouts
    in an output are left out, unless `keep_bad_samples`.

    Equations need no starting guess, and may be fitted to several records of one rig. `ranges`, `guesses` and `known`
    describe their parameters by name. With `search=False` the fit only descends from the guesses. `progress` is called
    many times a second; if it returns False the fit stops, and gives its best model so far.

    `fit_range` and `validate_range` count from a record's first sample. `validation` is a second record to judge the
    model on, of which only the first `warm_up` samples may set the starting state. `subtract` takes an operating point
    off u and y for a matrix scenario; a linear model has its own offset.

    >>> import numpy as np
    >>> time = np.arange(60.0)
    >>> record = Record(time, time >= 5, 3 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 8)))
    >>> found = fit(record, equations="T*y' = K*u(t - L) - y")
    >>> {name: round(value, 2) for name, value in found.values.items()}
    {'T': 8.0, 'K': 3.0, 'L': 2.5}
    >>> found = fit(record, order=1)
    >>> round(found.gain, 3), round(found.delay, 3), round(found.time_constants[0], 3)
    (3.0, 2.5, 8.0)
    """
    records: list[Any] = list(record) if isinstance(record, list | tuple) else [record]
    for each in [*records, *filter(lambda given: given is not None, [validation])]:
        if not isinstance(each, Record):
            raise InputError("record", "is not a Record; make one with Record(time, u, y), or read_record(frame, ...)")
    if not 1 <= len(records) <= limits.RECORDS:
        raise InputError("record", f"holds {len(records)} records; give from 1 to {limits.RECORDS}")
    typed = typed_model(equations, scenario, ranges=ranges, guesses=guesses, known=known)
    settings = {
        "search": search,
        "order": order,
        "max_delay": max_delay,
        "fit_range": fit_range,
        "validate_range": validate_range,
        "warm_up": warm_up,
        "between_samples": between_samples,
        "subtract": subtract,
        "integrators": integrators,
        "input_before": input_before,
        "keep_bad_samples": keep_bad_samples,
    }
    options = checked_options(settings, bool(typed or scenario), typed is not None, validation is not None)
    if typed:
        return _fit_equations(EquationFit(records, typed, options, validation), progress)
    if len(records) > 1:
        raise InputError("record", "holds several records, which only equations can be fitted to; type the model")
    if scenario is None:
        return fit_linear(records[0], options, validation)
    plan = ModelFit(records[0], scenario, options, validation)
    runner = Runner(plan.scenario, certify(plan.scenario), plan.source)
    return plan.conclude(runner, runner.advance())


def _fit_equations(plan: EquationFit, progress: Callable[[FitProgress], bool | None] | None) -> Fit:
    def keep_going(plan: EquationFit) -> bool:
        is_wanted = progress is None or progress(plan.report_progress()) is not False
        return is_wanted or plan.progress.best is None  # there must be something to show

    found = conclude(plan, plan.advance([], keep_going))
    assert found is not None
    return found
