"""Equations in TeX, as they were typed. Names hold only letters, digits and underscores, so none can be a command."""

import re
from collections.abc import Mapping

from identifier.expressions.formula import FUNCTIONS
from identifier.expressions.syntax import Statement, Syntax

_GREEK = frozenset(
    [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "iota",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
        "pi",
        "rho",
        "sigma",
        "tau",
        "upsilon",
        "phi",
        "chi",
        "psi",
        "omega",
        "Gamma",
        "Delta",
        "Theta",
        "Lambda",
        "Xi",
        "Pi",
        "Sigma",
        "Phi",
        "Psi",
        "Omega",
    ]
)
_WRAPPERS = {"abs": (r"\left|", r"\right|"), "sqrt": (r"\sqrt{", "}"), "cbrt": (r"\sqrt[3]{", "}")}
_MOST_PRIMES = 3  # a higher derivative has its order in brackets
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a part holds together


def power_of_ten(text: str) -> str:
    """A number such as 1.5e-07."""
    mantissa, _, exponent = text.lower().partition("e")
    return rf"{mantissa}{{\cdot}}10^{{{int(exponent)}}}" if exponent else mantissa


def _word(text: str) -> str:
    if text in _GREEK:
        return f"\\{text}"
    return text if len(text) == 1 or text.isdigit() else rf"\mathit{{{text}}}"


def symbol(name: str, primes: int = 0) -> str:
    r"""A name, with its digits or what follows an underscore as a subscript.

    >>> print(symbol("tau1"), symbol("x", 2), symbol("k_in"))
    \tau_{1} x^{\prime\prime} k_{\mathit{in}}
    """
    stem, *parts = [part for part in re.split(r"_+|(?<=\D)(?=\d+(?:_|$))", name) if part] or [""]
    subscript = f"_{{{','.join(map(_word, parts))}}}" if parts else ""
    derivative = r"\prime" * primes if primes <= _MOST_PRIMES else f"({primes})"
    return _word(stem) + subscript + (f"^{{{derivative}}}" if primes else "")


class _Typesetter:
    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values

    def within(self, part: Syntax, least: int) -> str:
        text, tightness = self.formula(part)
        return text if tightness >= least else rf"\left({text}\right)"

    def terms(self, part: Syntax) -> list[str]:
        """The terms of a sum, each after the first with its sign."""
        later: list[str] = []
        while part.kind == "operator" and part.text in "+-":
            term = part.args[1]
            text = self.formula(term)[0]
            if text.startswith("-") and term.text not in (
                "+",
                "-",
            ):  # a negative value, or a product that starts with one
                later.append(text if part.text == "+" else f"+{text[1:]}")
            else:
                later.append(part.text + (rf"\left({text}\right)" if term.text in ("+", "-") else text))
            part = part.args[0]
        return [self.formula(part)[0], *later[::-1]]

    def _number(self, text: str) -> tuple[str, int]:
        return power_of_ten(text), _SUM if text.startswith("-") else _PRODUCT if "e" in text.lower() else _ATOM

    def formula(self, part: Syntax) -> tuple[str, int]:
        if part.kind == "number":
            return self._number(part.text)
        if part.kind == "name":
            if part.text in self.values:
                return self._number(f"{self.values[part.text]:.4g}")
            return symbol(part.text, part.primes), _ATOM
        if part.kind == "call":
            name = rf"\operatorname{{{part.text}}}" if part.text in FUNCTIONS else symbol(part.text, part.primes)
            opening, closing = _WRAPPERS.get(part.text, (rf"{name}\left(", r"\right)"))
            return opening + ", ".join(self.formula(arg)[0] for arg in part.args) + closing, _ATOM
        first = part.args[0]
        last = part.args[-1]
        match part.text:
            case "neg":
                return "-" + self.within(first, _PRODUCT), _SUM
            case "/":
                return rf"\dfrac{{{self.formula(first)[0]}}}{{{self.formula(last)[0]}}}", _PRODUCT
            case "^":
                return f"{{{self.within(first, _ATOM)}}}^{{{self.formula(last)[0]}}}", _POWER
            case "*":
                left, tightness = self.formula(first)
                if tightness == _SUM and first.text in "+-":
                    left, tightness = rf"\left({left}\right)", _ATOM
                right = self.within(last, _PRODUCT)
                return left + (r"\cdot " if right.lstrip("{")[:1].isdigit() else r"\,") + right, min(
                    tightness, _PRODUCT
                )
        return " ".join(self.terms(part)), _SUM


def pieces(statement: Statement, values: Mapping[str, float] | None = None) -> list[str]:
    """An equation, cut where a line may break. Parameters that have `values` are shown as those."""
    typesetter = _Typesetter(values or {})
    first, *later = typesetter.terms(statement.right)
    return [*typesetter.terms(statement.left), f"= {first}", *later]
