"""Equations in TeX. Only numbers and parsed names reach it, never a user's own text."""

from collections.abc import Mapping, Sequence

import numpy as np

from identifier.adaptive.parameters import Parameter, figure
from identifier.arrays import Floats
from identifier.estimation.linear.reports import LinearChannel
from identifier.exports.transfer import by_output, polynomial_text
from identifier.expressions.syntax import read_statements
from identifier.expressions.tex import pieces, power_of_ten
from identifier.fits.results import Fit
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario

_SIGNALS = {"A": "x{0}({1})", "D": r"\varphi{0}(x({1}))", "G": r"\psi{0}(y({1}))", "B": "u({1})"}
_MOST_TERMS, _LARGEST_MATRIX = 24, 6
_LONGEST_FORMULA = 200


def _number(value: float) -> str:
    return power_of_ten(f"{value + 0.0:.5g}")


def _matrix(values: Floats) -> str:
    if values.size == 1:
        return _number(values.item())
    if max(values.shape) > _LARGEST_MATRIX:
        return rf"[{values.shape[0]} \times {values.shape[1]}]"
    return r"\begin{bmatrix}" + r"\\".join("&".join(map(_number, row)) for row in values) + r"\end{bmatrix}"


def _sum(left: str, terms: list[str], right: str = "") -> str:
    """Each term is inline mathematics of its own, so that a long equation wraps between them."""
    terms = terms[:_MOST_TERMS] + [r"\dots"] * (len(terms) > _MOST_TERMS) or ["0"]
    later = ["{}" + (term if term.startswith("-") else "+" + term) for term in terms[1:]]
    parts = [left + terms[0], *later]
    parts[-1] += right
    return " ".join(f"${part}$" for part in parts)


def typed_equations(text: str, values: Mapping[str, float] | None = None) -> str:
    """Equations that have been checked, as Markdown: a paragraph for each, which wraps between its terms."""
    lines = ([f"${{}}{piece}$" for piece in pieces(statement, values)] for statement in read_statements(text))
    return "\n\n".join(" ".join(line) for line in lines)


def _definition(symbol: str, formula: object) -> list[str]:
    """None of it, for a formula too long to show or in a spelling that only the matrix form reads."""
    try:
        (statement,) = read_statements(f"f = {formula}")
    except ValueError:
        return []
    return [symbol + " ".join(pieces(statement)[1:])] if len(str(formula)) < _LONGEST_FORMULA else []


def plant_equation(scenario: Scenario) -> str:
    """The plant, or the known model if there is none, as Markdown."""
    if scenario.equations:
        return typed_equations(scenario.equations.text)
    written = scenario.to_dict()["model"]
    model, plant = scenario.system.model, scenario.system.plant
    blocks = plant.regimes[0].blocks if plant else model.known
    terms = [
        rf"{_matrix(block[:, model.columns(kind)])}\,"
        + _SIGNALS[kind].format("", f"t-{_number(delay)}" if delay else "t")
        for delay, block in sorted(blocks.items())
        for kind in KINDS
        if block[:, model.columns(kind)].any()
    ]
    definitions = [rf"y = {'' if np.array_equal(model.C, [1]) else _matrix(model.C[None])}\,x"]
    for symbol, texts in ((r"\varphi", written.get("phi", [])), (r"\psi", written.get("psi", []))):
        for i, text in enumerate(texts, 1):
            definitions += _definition(f"{symbol}_{{{i}}} ", text)
    unknown = [] if plant else [r"T_0\,\kappa\cdot\Phi"]
    return _sum(r"\dot x = ", terms + unknown) + "\n\n" + " &emsp;".join(f"${each}$" for each in definitions)


def _uncertain(value: float, stderr: float | None) -> str:
    text, error = map(power_of_ten, figure(value, stderr))
    return rf"({text} \pm {error})" if error else text


def identified_equation(parameters: Sequence[Parameter], floor: float) -> str:
    """The estimates that are larger than `floor`, as Markdown."""
    terms = []
    for each in parameters:
        if abs(each.estimate) > floor:
            at = f"t-{_uncertain(each.delay, each.delay_stderr)}" if each.delay else "t"
            size = "-" * (each.estimate < 0) + _uncertain(abs(each.estimate), each.stderr)
            terms.append(rf"{size}\," + _SIGNALS[each.kind].format(f"_{{{each.index}}}", at))
    return _sum(r"\dot x = f_0 + T_0\,\big[", terms, r"\big]")


def transfer_function(fit: Fit) -> str:
    """A linear fit, as Markdown. With several channels, G has the numbers of the output and of the input."""

    def term(value: float, power: int) -> str:
        factor = "" if power and value == 1 else power_of_ten(f"{value:.4g}")
        return factor + {0: "", 1: r"\,s"}.get(power, rf"\,s^{power}")

    def formula(name: str, model: LinearChannel | Fit) -> str:
        numerator, denominator = (polynomial_text(side or [], term) for side in (model.numerator, model.denominator))
        delay = rf"\,e^{{-{power_of_ten(f'{model.delay:.4g}')}\,s}}" if model.delay else ""
        return rf"${name}(s) = \dfrac{{{numerator}}}{{{denominator}}}{delay}$"

    if len(fit.channels) <= 1:
        return formula("G", fit)
    return "\n\n".join(
        " \N{EM SPACE} ".join(formula(f"G_{{{i},{j}}}", channel) for j, channel in enumerate(row, 1))
        for i, row in enumerate(by_output(fit.channels), 1)
    )
