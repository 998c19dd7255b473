"""Equations in TeX, as they were typed. Names hold only letters, digits and underscores, so none can be a command."""

import re
from collections.abc import Mapping
from typing import NamedTuple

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
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # precedence, from the loosest to the tightest
_BEFORE_SUBSCRIPT = re.compile(r"_+|(?<=\D)(?=\d+(?:_|$))")  # underscores, or the start of a word's closing digits


class _Typeset(NamedTuple):
    """The TeX of a formula, and the precedence of its outermost operation. A leading minus counts as a sum."""

    text: str
    precedence: int

    def as_operand(self, least_precedence: int) -> str:
        """The text, in brackets if it binds more loosely than its place needs."""
        return self.text if self.precedence >= least_precedence else _bracketed(self.text)


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def power_of_ten(text: str) -> str:
    """The TeX of a number. One such as 1.5e-07 is written with a power of ten."""
    mantissa, _, exponent = text.lower().partition("e")
    if not exponent:
        return mantissa
    return rf"{mantissa}{{\cdot}}10^{{{int(exponent)}}}"


def _word(text: str) -> str:
    if text in _GREEK:
        return f"\\{text}"
    if len(text) == 1 or text.isdigit():
        return text
    return rf"\mathit{{{text}}}"


def symbol(name: str, primes: int = 0) -> str:
    r"""A name, with its digits or what follows an underscore as a subscript.

    >>> print(symbol("tau1"), symbol("x", 2), symbol("k_in"))
    \tau_{1} x^{\prime\prime} k_{\mathit{in}}
    """
    words = [_word(part) for part in _BEFORE_SUBSCRIPT.split(name) if part]
    text = words[0] if words else _word("")  # a name may be nothing but underscores
    if len(words) > 1:
        text += "_{" + ",".join(words[1:]) + "}"
    if primes > _MOST_PRIMES:
        text += f"^{{({primes})}}"
    elif primes:
        text += "^{" + r"\prime" * primes + "}"
    return text


def _number(text: str) -> _Typeset:
    if text.startswith("-"):
        precedence = _SUM
    elif "e" in text.lower():
        precedence = _PRODUCT
    else:
        precedence = _ATOM
    return _Typeset(power_of_ten(text), precedence)


def _is_sum(part: Syntax) -> bool:
    return part.kind == "operator" and part.text in ("+", "-")


class _Typesetter:
    """Typesets formulas, with numbers in place of the parameters that have `values`."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values

    def terms(self, part: Syntax) -> list[str]:
        """The terms of a sum, each after the first with its sign."""
        from_the_right = []
        while _is_sum(part):
            earlier_terms, last_term = part.args
            from_the_right.append(self._signed_term(part.text, last_term))
            part = earlier_terms
        first = self.formula(part).text
        return [first, *reversed(from_the_right)]

    def _signed_term(self, sign: str, term: Syntax) -> str:
        """A term after its sign. If it starts with a minus, as a negative value does, the two signs are merged."""
        text = self.formula(term).text
        if _is_sum(term):
            return sign + _bracketed(text)
        if not text.startswith("-"):
            return sign + text
        return text if sign == "+" else "+" + text.removeprefix("-")

    def formula(self, part: Syntax) -> _Typeset:
        """Any part of an equation."""
        if part.kind == "number":
            return _number(part.text)
        if part.kind == "name":
            if part.text in self.values:
                return _number(f"{self.values[part.text]:.4g}")
            return _Typeset(symbol(part.text, part.primes), _ATOM)
        if part.kind == "call":
            return self._call(part)
        if _is_sum(part):
            return _Typeset(" ".join(self.terms(part)), _SUM)
        first = self.formula(part.args[0])
        if part.text == "neg":
            return _Typeset("-" + first.as_operand(_PRODUCT), _SUM)
        second = self.formula(part.args[1])
        if part.text == "/":
            return _Typeset(rf"\dfrac{{{first.text}}}{{{second.text}}}", _PRODUCT)
        if part.text == "^":
            return _Typeset(f"{{{first.as_operand(_ATOM)}}}^{{{second.text}}}", _POWER)
        if _is_sum(part.args[0]):
            first = _Typeset(_bracketed(first.text), _ATOM)
        return _product(first, second)

    def _call(self, part: Syntax) -> _Typeset:
        """A function of its arguments, or a signal at a time."""
        arguments = ", ".join(self.formula(arg).text for arg in part.args)
        if part.text in _WRAPPERS:
            opening, closing = _WRAPPERS[part.text]
            return _Typeset(opening + arguments + closing, _ATOM)
        name = rf"\operatorname{{{part.text}}}" if part.text in FUNCTIONS else symbol(part.text, part.primes)
        return _Typeset(name + _bracketed(arguments), _ATOM)


def _product(left: _Typeset, right: _Typeset) -> _Typeset:
    """Two factors side by side, with a dot only before a digit. A minus on the left one needs no brackets."""
    right_text = right.as_operand(_PRODUCT)
    starts_with_digit = right_text.lstrip("{")[:1].isdigit()
    separator = r"\cdot " if starts_with_digit else r"\,"
    return _Typeset(left.text + separator + right_text, min(left.precedence, _PRODUCT))


def pieces(statement: Statement, values: Mapping[str, float] | None = None) -> list[str]:
    """An equation, cut where a line may break. Parameters that have `values` are shown as those."""
    typesetter = _Typesetter(values or {})
    first, *later = typesetter.terms(statement.right)
    return [*typesetter.terms(statement.left), f"= {first}", *later]
