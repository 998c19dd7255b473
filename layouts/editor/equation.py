"""Equations in TeX. Only numbers and allow-listed names reach it, never a user's own text."""

import ast
from collections.abc import Sequence

import numpy as np

from identifier.adaptive.parameters import Parameter, figure
from identifier.arrays import Floats
from identifier.expressions.formula import syntax
from identifier.fits.results import Fit
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario

_SIGNALS = {"A": "x{0}({1})", "D": r"\varphi{0}(x({1}))", "G": r"\psi{0}(y({1}))", "B": "u({1})"}
_WRAPPERS = {"abs": r"\left|{}\right|", "sqrt": r"\sqrt{{{}}}", "cbrt": r"\sqrt[3]{{{}}}"}
_MOST_TERMS, _LARGEST_MATRIX = 24, 6


def _power_of_ten(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa}{{\cdot}}10^{{{int(exponent)}}}" if exponent else mantissa


def _number(value: float) -> str:
    return _power_of_ten(f"{value + 0.0:.5g}")


def _matrix(values: Floats) -> str:
    if values.size == 1:
        return _number(values.item())
    if max(values.shape) > _LARGEST_MATRIX:
        return rf"[{values.shape[0]} \times {values.shape[1]}]"
    return r"\begin{bmatrix}" + r"\\".join("&".join(map(_number, row)) for row in values) + r"\end{bmatrix}"


def _grouped(tree: ast.expr, tight: bool) -> str:
    loose = isinstance(tree, ast.UnaryOp) or (
        isinstance(tree, ast.BinOp) and (tight or isinstance(tree.op, ast.Add | ast.Sub))
    )
    return rf"\left({_formula(tree)}\right)" if loose else _formula(tree)


def _formula(tree: ast.expr) -> str:
    match tree:
        case ast.Constant(value=int() | float() as value):
            return _number(value)
        case ast.Name(id=name):
            return r"\pi" if name == "pi" else f"x_{{{name[1:]}}}" if name[0] == "x" else name
        case ast.UnaryOp(op=op, operand=operand):
            return "-" * isinstance(op, ast.USub) + _grouped(operand, False)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return rf"\dfrac{{{_formula(left)}}}{{{_formula(right)}}}"
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return f"{{{_grouped(left, True)}}}^{{{_formula(right)}}}"
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            second = _grouped(right, False)
            return _grouped(left, False) + (r"\cdot " if second.lstrip("{")[0].isdigit() else r"\,") + second
        case ast.BinOp(left=left, op=op, right=right):
            return f"{_formula(left)} {'+' if isinstance(op, ast.Add) else '-'} {_grouped(right, False)}"
        case ast.Call(func=ast.Name(id=name), args=args):
            return _WRAPPERS.get(name, rf"\operatorname{{{{{name}}}}}({{}})").format(", ".join(map(_formula, args)))
    raise ValueError("the formula was not checked")


def _sum(left: str, terms: list[str], right: str = "") -> str:
    """Each term is inline mathematics of its own, so that a long equation wraps between them."""
    terms = terms[:_MOST_TERMS] + [r"\dots"] * (len(terms) > _MOST_TERMS) or ["0"]
    later = ["{}" + (term if term.startswith("-") else "+" + term) for term in terms[1:]]
    parts = [left + terms[0], *later]
    parts[-1] += right
    return " ".join(f"${part}$" for part in parts)


def plant_equation(scenario: Scenario) -> str:
    """The plant, or the known model if there is none, as Markdown."""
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
    for symbol, texts in ((r"\varphi", scenario.document.model.phi), (r"\psi", scenario.document.model.psi)):
        definitions += [
            f"{symbol}_{{{i}}} = {_formula(syntax(text))}" for i, text in enumerate(texts, 1) if len(text) < 200
        ]
    unknown = [] if plant else [r"T_0\,\kappa\cdot\Phi"]
    return _sum(r"\dot x = ", terms + unknown) + "\n\n" + " &emsp;".join(f"${each}$" for each in definitions)


def _uncertain(value: float, stderr: float | None) -> str:
    text, error = map(_power_of_ten, figure(value, stderr))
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
    """A linear fit, as Markdown."""

    def polynomial(coefficients: list[float]) -> str:
        powers = ["", r"\,s", r"\,s^2", r"\,s^3", r"\,s^4"][: len(coefficients)][::-1]
        return "+".join(
            _power_of_ten(f"{c:.4g}") + power for c, power in zip(coefficients, powers, strict=True)
        ).replace("+-", "-")

    delay = rf"\,e^{{-{_power_of_ten(f'{fit.delay:.4g}')}\,s}}" if fit.delay else ""
    return rf"$G(s) = \dfrac{{{polynomial(fit.numerator or [])}}}{{{polynomial(fit.denominator or [])}}}{delay}$"
