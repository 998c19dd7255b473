"""Estimates as they are reported, and the equation that they make."""

import math
from collections.abc import Sequence

from identifier.arrays import significant
from identifier.estimation.named import NamedParameter
from identifier.expressions.printing import signed_sum
from identifier.models.unknowns import Kind, Unknown
from identifier.reports import Report, SparseReport, number
from identifier.tables import csv_text

_MOST_DIGITS = 6  # of a figure, however small its standard error
_NOT_KNOWN = "-"  # what `number` writes for None


class Parameter(SparseReport):
    """One unknown. `index` counts from 1. Fields that are not known are None, and left out of the JSON."""

    kind: Kind
    delay: float
    index: int
    estimate: float
    true: float | None = None
    stderr: float | None = None
    delay_stderr: float | None = None
    true_delay: float | None = None

    @property
    def label(self) -> str:
        """A short name such as `A2 @ 1.7`."""
        return unknown_of(self).label


AnyParameter = Parameter | NamedParameter  # of the matrix form, or of equations


def terms_among(parameters: Sequence[AnyParameter]) -> list[Parameter]:
    """The parameters that are terms of the matrix form. That is all of them, or none."""
    return [each for each in parameters if isinstance(each, Parameter)]


def field_names(parameters: Sequence[AnyParameter]) -> list[str]:
    """The fields that these parameters have."""
    kind = type(parameters[0]) if parameters else Parameter
    return list(kind.model_fields)


class Alternative(Report):
    """Another structure that the data supports about as well."""

    equation: str
    fit: float | None


class Selection(Report):
    """The outcome of delay selection. `fit` is the free-run percentage over `window`, in seconds."""

    equation: str
    fit: float | None
    window: list[float]
    alternatives: list[Alternative]


def unknown_of(parameter: Parameter) -> Unknown:
    """The term that a parameter belongs to."""
    return Unknown(parameter.kind, parameter.delay, parameter.index - 1)


def parameter(unknown: Unknown, estimate: float, **known: float | None) -> Parameter:
    """A parameter, without whichever of the optional figures are not finite."""
    finite = {name: float(value) for name, value in known.items() if value is not None and math.isfinite(value)}
    return Parameter(kind=unknown.kind, delay=unknown.delay, index=unknown.component + 1, estimate=estimate, **finite)


def equation(parameters: Sequence[Parameter]) -> str:
    """The identified equation as text, with one standard error after each figure that has one.

    >>> equation([Parameter(kind="B", delay=2.3, index=1, estimate=-1.0)])
    "x' = f0 + T0 [-1 u(t - 2.3)]"
    """
    terms = []
    for term in parameters:
        sign = "-" if term.estimate < 0 else ""
        terms.append(f"{sign}{_with_error(abs(term.estimate), term.stderr)} {_regressor_text(term)}")
    return f"x' = f0 + T0 [{signed_sum(terms)}]"


def _regressor_text(term: Parameter) -> str:
    """The signal that a term multiplies, such as `phi1(x(t - 1.7))`."""
    time = f"t - {_with_error(term.delay, term.delay_stderr)}" if term.delay else "t"
    by_kind = {
        "A": f"x{term.index}({time})",
        "D": f"phi{term.index}(x({time}))",
        "G": f"psi{term.index}(y({time}))",
        "B": f"u({time})",
    }
    return by_kind[term.kind]


def figure(value: float, stderr: float | None) -> tuple[str, str]:
    """A value with the digits that its standard error justifies, and that error; empty if it has none."""
    if not stderr or not value:
        return f"{value:.4g}", ""
    value_decade = math.floor(math.log10(abs(value)))
    error_decade = math.floor(math.log10(stderr))
    digits = min(max(value_decade - error_decade + 1, 1), _MOST_DIGITS)
    return f"{significant(value, digits):g}", f"{significant(stderr, 1):g}"


def _with_error(value: float, stderr: float | None) -> str:
    text, error = figure(value, stderr)
    return f"({text} \N{PLUS-MINUS SIGN} {error})" if error else text


def parameter_table(parameters: Sequence[AnyParameter]) -> tuple[list[str], list[list[str]]]:
    """A header and rows of text, without the columns that no parameter has."""
    terms = terms_among(parameters)
    heading = "Term" if terms else "Parameter"
    errors = [None if each.true is None else each.estimate - each.true for each in parameters]
    columns: dict[str, list[str]] = {
        heading: [each.label for each in parameters],
        "Estimate": [number(each.estimate, 5) for each in parameters],
        "Std. error": [number(each.stderr, 2) for each in parameters],
        "True": [number(each.true, 5) for each in parameters],
        "Error": [number(error, 2) for error in errors],
        "Delay's std. error": [number(each.delay_stderr, 2) for each in terms],
        "True delay": [number(each.true_delay, 5) for each in terms],
    }
    kept = {name: cells for name, cells in columns.items() if any(cell != _NOT_KNOWN for cell in cells)}
    rows = [list(row) for row in zip(*kept.values(), strict=True)]
    return list(kept), rows


def parameters_csv(parameters: Sequence[AnyParameter]) -> str:
    """A row for each parameter."""
    names = field_names(parameters)
    rows = [[getattr(each, name) for name in names] for each in parameters]
    return csv_text(names, rows)
