"""Formulas as source text of Python or MATLAB, or as they would be typed into equations."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from identifier import limits
from identifier.expressions import graph
from identifier.expressions.formula import Node

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)  # precedence, from the loosest to the tightest
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
# A part with more characters than this gets a variable. Shorter ones read better in place.
_LONGEST_REPEATED_PART = 25
_LONGEST_PART = 300
_LONGEST_STEM = 50  # characters of an identifier; it leaves room for suffixes within the 63 that MATLAB reads


class Language(NamedTuple):
    """How a language writes formulas."""

    power: str  # the operator
    prefix: str  # of a function that keeps its name
    functions: Mapping[str, str]  # templates for those that do not
    reserved: frozenset[str]  # words that cannot name a variable


class Assignment(NamedTuple):
    """One line of source: variable = formula."""

    variable: str
    formula: str


class _Printed(NamedTuple):
    """The text of a formula, and the precedence of its outermost operation."""

    text: str
    precedence: int

    def as_operand(self, least_precedence: int) -> str:
        """The text, in brackets if it binds more loosely than its place needs."""
        return self.text if self.precedence >= least_precedence else f"({self.text})"


PYTHON = Language(
    power="**",
    prefix="np.",
    functions={
        "asin": "np.arcsin({})",
        "acos": "np.arccos({})",
        "atan": "np.arctan({})",
        "asinh": "np.arcsinh({})",
        "min": "np.minimum({}, {})",
        "max": "np.maximum({}, {})",
        "heaviside": "np.heaviside({}, 1.0)",
        "power": "real_power({}, {})",
        "coin": "coin({}, {})",
    },
    reserved=frozenset([*keyword.kwlist, "np", "real_power", "coin"]),
)
MATLAB = Language(
    power="^",
    prefix="",
    functions={"cbrt": "nthroot({}, 3)", "heaviside": "double({} >= 0)", "power": "real_power({}, {})"},
    reserved=frozenset(
        [
            "break",
            "case",
            "catch",
            "classdef",
            "continue",
            "else",
            "elseif",
            "end",
            "for",
            "function",
            "global",
            "if",
            "otherwise",
            "parfor",
            "persistent",
            "return",
            "spmd",
            "switch",
            "try",
            "while",
            "nthroot",
            "double",
            "real_power",
        ]
    ),
)

_EQUATIONS = Language(power="^", prefix="", functions={}, reserved=frozenset())


def _in_ascii(character: str) -> str:
    """Any other character becomes the last word of its Unicode name, which for a Greek letter is `tau` or the like."""
    if character.isascii():
        return character
    return unicodedata.name(character, "x").split()[-1].lower()


class Namer:
    """Gives out identifiers that both Python and MATLAB accept, each once.

    >>> namer = Namer(taken=["end"])
    >>> namer("x''"), namer("end"), namer("2nd")
    ('x_ddot', 'end_', 'v2nd')
    """

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)

    def __call__(self, name: str) -> str:
        stem = name.rstrip("'")
        primes = len(name) - len(stem)
        in_ascii = "".join(map(_in_ascii, stem))
        identifier = re.sub(r"\W", "", in_ascii, flags=re.ASCII)[:_LONGEST_STEM]
        if not identifier[:1].isalpha():
            identifier = "v" + identifier
        if primes:
            identifier += "_" + "d" * primes + "ot"
        while identifier in self.taken:
            identifier += "_"
        self.taken.add(identifier)
        return identifier


def _operation(op: str, args: Sequence[_Printed], language: Language) -> _Printed:
    """An operation on arguments that are already printed, with no more brackets than it needs."""
    if op in _PRECEDENCE:
        precedence = _PRECEDENCE[op]
        left = args[0].as_operand(precedence)
        right = args[1].as_operand(precedence + 1)  # a - (b - c) keeps its brackets
        space = "" if precedence == _PRODUCT and language is _EQUATIONS else " "
        return _Printed(f"{left}{space}{op}{space}{right}", precedence)
    if op == "neg":
        return _Printed("-" + args[0].as_operand(_POWER), _SIGN)
    if op == "^":
        base = args[0].as_operand(_ATOM)
        exponent = args[1].as_operand(_ATOM)
        return _Printed(base + language.power + exponent, _POWER)
    texts = [arg.text for arg in args]
    if op in language.functions:
        return _Printed(language.functions[op].format(*texts), _ATOM)
    return _Printed(f"{language.prefix}{op}({', '.join(texts)})", _ATOM)


def _number(value: float) -> _Printed:
    text = repr(value).removesuffix(".0")
    return _Printed(text, _SIGN if value < 0 else _ATOM)


def as_typed(formula: Node, leaf_text: Callable[[Node], str]) -> str:
    """A formula in the language of equations, cut short with dots where it passes the limit on their length."""
    printed: dict[Node, _Printed] = {}
    for part in graph.ordered([formula]):
        if part.op == "number":
            printed[part] = _number(part.value)
        elif not part.args:
            printed[part] = _Printed(leaf_text(part), _ATOM)
        else:
            op = "^" if part.op == "power" else part.op
            printed[part] = _operation(op, [printed[arg] for arg in part.args], _EQUATIONS)
            if len(printed[part].text) > limits.FORMULA_LENGTH:
                printed[part] = printed[part]._replace(text="...")
    return printed[formula].text


def source_lines(
    results: Mapping[str, Node],
    *,
    leaves: Mapping[Node, str],
    names: Mapping[Node, str],
    language: Language,
    namer: Namer,
) -> list[Assignment]:
    """Assignments that compute some formulas. The last of them are those of the results, in their order.

    Args:
        results: The formulas, by the variables that receive them.
        leaves: The text of each leaf.
        names: Variables for parts that are to have their own. A long part gets one too.
        language: What to write in.
        namer: Names the variables of long parts.
    """
    parts = graph.ordered(results.values())
    uses = Counter(arg for part in parts for arg in part.args)
    printed: dict[Node, _Printed] = {}
    lines: list[Assignment] = []
    for part in parts:
        if part.op == "number":
            printed[part] = _number(part.value)
        elif not part.args:
            printed[part] = _Printed(leaves[part], _ATOM)
        else:
            printed[part] = _operation(part.op, [printed[arg] for arg in part.args], language)
            longest = _LONGEST_REPEATED_PART if uses[part] > 1 else _LONGEST_PART
            if part in names or len(printed[part].text) > longest:
                variable = names.get(part) or namer(f"part{len(lines) + 1}")
                lines.append(Assignment(variable, printed[part].text))
                printed[part] = _Printed(variable, _ATOM)
    return lines + [Assignment(variable, printed[formula].text) for variable, formula in results.items()]


def signed_sum(terms: Iterable[str]) -> str:
    """Terms joined into a sum, where a term's leading minus takes the place of the plus; "0" if there are none.

    >>> signed_sum(["-x", "2*u", "-0.5*y"])
    '-x + 2*u - 0.5*y'
    """
    text = ""
    for term in terms:
        if not text:
            text = term
        elif term.startswith("-"):
            text += f" - {term.removeprefix('-')}"
        else:
            text += f" + {term}"
    return text or "0"
