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

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)  # how tightly a part holds together
_TIGHTNESS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_WORTH_A_NAME = 25  # characters, for a part that is used twice
_LONGEST_PART = 300


class Language(NamedTuple):
    """How a language spells what differs between the two. Other functions are `prefix` and their own names."""

    power: str
    prefix: str
    functions: Mapping[str, str]
    reserved: frozenset[str]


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


class Namer:
    """Gives out identifiers that both languages accept, each once."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)

    def __call__(self, name: str) -> str:
        stem = name.rstrip("'")
        spelled = "".join(c if c.isascii() else unicodedata.name(c, "x").split()[-1].lower() for c in stem)
        plain = re.sub(r"\W", "", spelled, flags=re.ASCII)[:50]
        primes = len(name) - len(stem)
        found = (plain if plain[:1].isalpha() else f"v{plain}") + (f"_{'d' * primes}ot" if primes else "")
        while found in self.taken:
            found += "_"
        self.taken.add(found)
        return found


def _spelled(node: Node, args: Sequence[tuple[str, int]], language: Language) -> tuple[str, int]:
    def within(position: int, least: int) -> str:
        text, tightness = args[position]
        return text if tightness >= least else f"({text})"

    if node.op in _TIGHTNESS:
        own = _TIGHTNESS[node.op]
        space = "" if own == _PRODUCT and language is _EQUATIONS else " "
        return f"{within(0, own)}{space}{node.op}{space}{within(1, own + 1)}", own
    if node.op == "neg":
        return f"-{within(0, _POWER)}", _SIGN
    if node.op == "^":
        return f"{within(0, _ATOM)}{language.power}{within(1, _ATOM)}", _POWER
    texts = [text for text, _ in args]
    if node.op in language.functions:
        return language.functions[node.op].format(*texts), _ATOM
    return f"{language.prefix}{node.op}({', '.join(texts)})", _ATOM


def _number(value: float) -> tuple[str, int]:
    return repr(value).removesuffix(".0"), _SIGN if value < 0 else _ATOM


def as_typed(formula: Node, leaf_text: Callable[[Node], str]) -> str:
    """A formula in the language of equations, cut short with dots where it passes the limit on their length."""
    spelled: dict[Node, tuple[str, int]] = {}
    for part in graph.ordered([formula]):
        if part.op == "number":
            spelled[part] = _number(part.value)
        elif part.args:
            node = Node("^") if part.op == "power" else part
            text, tightness = _spelled(node, [spelled[arg] for arg in part.args], _EQUATIONS)
            spelled[part] = text if len(text) <= limits.FORMULA_LENGTH else "...", tightness
        else:
            spelled[part] = leaf_text(part), _ATOM
    return spelled[formula][0]


def source_lines(
    results: Sequence[tuple[str, Node]],
    leaves: Mapping[Node, str],
    names: Mapping[Node, str],
    language: Language,
    namer: Namer,
) -> list[tuple[str, str]]:
    """Assignments, as variables and their formulas, that end in `results`.

    A part gets a variable of its own if it has one of the `names`, or is long and used more than once.
    """
    parts = graph.ordered(formula for _, formula in results)
    uses = Counter(arg for part in parts for arg in part.args)
    spelled: dict[Node, tuple[str, int]] = {}
    lines: list[tuple[str, str]] = []
    for part in parts:
        if part.op == "number":
            spelled[part] = _number(part.value)
        elif not part.args:
            spelled[part] = leaves[part], _ATOM
        else:
            text, _ = spelled[part] = _spelled(part, [spelled[arg] for arg in part.args], language)
            if part in names or len(text) > (_WORTH_A_NAME if uses[part] > 1 else _LONGEST_PART):
                lines.append((names.get(part) or namer(f"part{len(lines) + 1}"), text))
                spelled[part] = lines[-1][0], _ATOM
    return lines + [(name, spelled[formula][0]) for name, formula in results]
