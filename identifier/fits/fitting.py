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
from identifier.fits.modelled import ModelFit, without_longer_delays
from identifier.fits.results import Fit, FitProgress
from identifier.scenarios.certifying import certify
from identifier.scenarios.equation_schema import EquationSystem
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
    if not options.search and not has_equations:
        raise InputError("search", "can be switched off for equations only; leave it on")
    if has_equations and options.subtract:
        raise InputError(
            "subtract", "is for a matrix scenario with C T0 != 0; in equations, write the offset as a parameter"
        )
    if has_second and options.validate_range:
        raise InputError("validate_range", "is given together with a second record; keep one of the two")
    return options


def _scenario_fields(system: EquationSystem, said: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The fields of `Typed` for a scenario's equations. A range or a guess from the caller makes a value unknown."""
    ranges = said.get("ranges", {})
    guesses = said.get("guesses", {})
    still_known = {name: value for name, value in system.known.items() if name not in ranges and name not in guesses}
    return {
        "equations": system.text,
        "ranges": {**system.ranges, **ranges},
        "guesses": {**system.guesses, **guesses},
        "known": {**still_known, **said.get("known", {})},
        "truth": system.truth,
        "inputs": list(system.model.inputs),
        "outputs": list(system.model.outputs),
    }


def typed_model(
    equations: str | None,
    scenario: Scenario | None,
    max_delay: float | None = None,
    **said: Mapping[str, Any] | None,
) -> Typed | None:
    """The equations to fit, if any. `said` holds `ranges`, `guesses` and `known`, and overrules a scenario.

    A matrix scenario that has to be fitted as equations first loses its candidates beyond `max_delay`.
    """
    if scenario and scenario.sampled and not scenario.equations:
        # No observer in the stepper takes these matrices, as when C T0 = 0, so they are fitted as equations.
        max_delay = _checked(Options, {"max_delay": max_delay}).max_delay
        scenario = without_longer_delays(scenario, max_delay).updated({"plant": None}).to_equations()
    if equations is not None and scenario is not None:
        raise InputError("equations", "are given together with a scenario; keep one of the two")
    descriptions = {field: values for field, values in said.items() if values}
    if equations is not None:
        typed = _checked(Typed, {"equations": equations, **descriptions})
    elif scenario and scenario.equations:
        typed = _checked(Typed, _scenario_fields(scenario.equations, descriptions))
    elif descriptions:
        first_field = next(iter(descriptions))
        raise InputError(first_field, "describe the parameters of equations, and there are none; add the equations")
    else:
        return None
    for ends in typed.ranges.values():
        if any(end is not None and math.isnan(end) for end in ends):
            raise InputError("ranges", "hold an end that is not a number; write None for an open end")
    return typed


def _checked_records(record: Record | Sequence[Record], validation: Record | None) -> list[Record]:
    """The records to fit, as a list."""
    records: list[Any] = list(record) if isinstance(record, list | tuple) else [record]
    given = records if validation is None else [*records, validation]
    if not all(isinstance(each, Record) for each in given):
        raise InputError("record", "is not a Record; make one with Record(time, u, y), or read_record(frame, ...)")
    if not 1 <= len(records) <= limits.RECORDS:
        raise InputError("record", f"holds {len(records)} records; give from 1 to {limits.RECORDS}")
    return records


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

    No starting guess is needed. All times are in the record's unit.

    Args:
        record: The samples to fit. Equations may have a list of records of one rig, which share the parameters.
        equations: The model, in the language of docs/equations.md.
        ranges: The lowest and the highest value of some of the equations' parameters. None leaves an end open.
        guesses: Values of some parameters to descend from, besides the search.
        known: Values of the parameters that are not to be fitted.
        search: If False, equations are only descended from `guesses`, which must then cover every unknown.
        order: A linear model's number of poles, integrators included, from 1 to 4. By default it is chosen.
        scenario: A scenario whose model is fitted, in matrix form or as equations. `ranges`, `guesses` and `known`
            overrule what it says of its equations' parameters.
        max_delay: The longest delay to consider. In equations, a delay's own range takes precedence.
        fit_range: The first and the last time to fit, counted from a record's first sample. By default all of it.
        validate_range: The same for samples that are held out. They are scored, and never fitted.
        validation: A second record to score the model on, in place of `validate_range`.
        warm_up: How many of the first held-out samples may set the starting state, and are not scored. By default it
            is 50, or twice the longest delay if that is more, up to a quarter of them.
        between_samples: Whether the inputs are `held` or `smooth` between samples. A linear fit holds them by default,
            and the other kinds go by the data.
        subtract: Take the `first` or the `mean` values off u and y, for a matrix scenario. A linear model has its own
            offset, and in equations one can be written as a parameter.
        integrators: How many of a linear model's poles are at 0, from 0 to 2. By default it is chosen.
        input_before: What the inputs were before the record: one value for all, one for each, or some by name.
        keep_bad_samples: Whether to fit an output's spikes and dropouts too.
        progress: Called many times a second during a fit of equations. If it returns False the fit stops, and gives
            its best model so far.

    Returns:
        The model with its uncertainties, its scores and its `warnings`. A poor fit is a warning, and raises nothing.

    Raises:
        InputError: If an option is bad, two of them conflict, the equations cannot be read, or the record is too short
            or too still to fit.

    Example:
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
    records = _checked_records(record, validation)
    typed = typed_model(equations, scenario, max_delay, ranges=ranges, guesses=guesses, known=known)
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
    options = checked_options(
        settings,
        has_model=typed is not None or scenario is not None,
        has_equations=typed is not None,
        has_second=validation is not None,
    )
    if typed:
        return _fit_equations(EquationFit(records, typed, options, validation), progress)
    if len(records) > 1:
        raise InputError("record", "holds several records, which only equations can be fitted to; type the model")
    if scenario is None:
        return fit_linear(records[0], options, validation)
    return _fit_matrices(ModelFit(records[0], scenario, options, validation))


def _fit_matrices(plan: ModelFit) -> Fit:
    runner = Runner(plan.scenario, certify(plan.scenario), plan.source)
    return plan.conclude(runner, runner.advance())


def _fit_equations(plan: EquationFit, progress: Callable[[FitProgress], bool | None] | None) -> Fit:
    def keep_going(plan: EquationFit) -> bool:
        if progress is None:
            return True
        wants_to_stop = progress(plan.report_progress()) is False
        has_a_model_to_show = plan.progress.best is not None
        return not (wants_to_stop and has_a_model_to_show)

    estimate = plan.advance([], keep_going)
    report = conclude(plan, estimate)
    assert report is not None
    return report
