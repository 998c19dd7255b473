"""Equations typed with numbers, as homework states them. Each coefficient and each delay gets a name."""

from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from identifier.expressions.formula import FUNCTIONS
from identifier.expressions.syntax import Statement, Syntax, read_statements
from identifier.models.names import mentions
from identifier.scenarios.notations.typed import TypedPlant


class _Number(NamedTuple):
    """A number in the text, and the start of the name that it will get."""

    part: Syntax
    stem: str


def _is_operation(part: Syntax, *signs: str) -> bool:
    return part.kind == "operator" and part.text in signs


def _terms(part: Syntax) -> list[Syntax]:
    return [term for arg in part.args for term in _terms(arg)] if _is_operation(part, "+", "-", "neg") else [part]


def _factors(term: Syntax) -> list[Syntax]:
    """With any number that divides it, but no other divisor."""
    if _is_operation(term, "*", "neg"):
        return [factor for arg in term.args for factor in _factors(arg)]
    if _is_operation(term, "/"):
        dividend, divisor = term.args
        return _factors(dividend) + ([divisor] if divisor.kind == "number" else [])
    return [term]


def _delays(statement: Statement) -> Iterator[Syntax]:
    for part in mentions(statement):
        if part.kind == "call" and part.text not in FUNCTIONS and _is_operation(part.args[0], "-"):
            time, delay = part.args[0].args
            if time.text == "t" and delay.kind == "number" and float(delay.text):
                yield delay


def _highest_derivative(term: Syntax) -> int:
    return max((part.primes for part in term.names()), default=0)


class _Finder:
    """Collects the coefficients. Exponents, and numbers inside functions, are part of the model's form and stay."""

    def __init__(self) -> None:
        self.coefficients: list[_Number] = []
        self.redundant: list[Syntax] = []

    def _own_coefficient(self, term: Syntax, is_outermost: bool) -> Syntax | None:
        names = [part.text for part in term.names()]
        number = next((each for each in _factors(term) if each.kind == "number" and float(each.text)), None)
        if number is None or not (names or is_outermost):  # such as the 1 in r*N*(1 - N/K)
            return None
        self.coefficients.append(_Number(number, "b" if "u" in names else "a" if names else "d"))
        return number

    def in_sum(self, terms: list[Syntax], is_outermost: bool) -> list[Syntax | None]:
        """Each term's own coefficient, if it has one."""
        found = []
        for term in terms:
            own = self._own_coefficient(term, is_outermost)
            for bracket in (factor for factor in _factors(term) if _is_operation(factor, "+", "-")):
                if all(self.in_sum(_terms(bracket), is_outermost=False)) and own:
                    self.redundant.append(own)
            found.append(own)
        return found

    def in_equation(self, statement: Statement) -> None:
        """An equation may be scaled. So if every term has a coefficient, the highest derivative's is redundant."""
        terms = [term for side in (statement.left, statement.right) for term in _terms(side) if term.text != "0"]
        found = self.in_sum(terms, is_outermost=True)
        if all(found):
            _, leading = max(zip(terms, found, strict=True), key=lambda pair: _highest_derivative(pair[0]))
            assert leading is not None
            self.redundant.append(leading)


def _names(numbers: list[_Number], taken: set[str]) -> dict[Syntax, str]:
    """Such as a1, a2, b and tau. Equal delays are one delay."""

    def identity(number: _Number) -> object:
        return float(number.part.text) if number.stem == "tau" else number.part

    stems = {identity(number): number.stem for number in numbers}
    totals = Counter(stems.values())
    names: dict[object, str] = {}
    for key, stem in stems.items():
        suffixes = (str(each or "") for each in count(0 if totals[stem] == 1 else 1))
        names[key] = next(stem + each for each in suffixes if stem + each not in (*taken, *names.values()))
    return {number.part: names[identity(number)] for number in numbers}


def with_named_numbers(text: str) -> TypedPlant:
    """The output's own equation is the sensor, which stays as it is.

    >>> with_named_numbers("N' = 1.8*N*(1 - N(t - 1)/3)").equations
    "N' = a1*N*(1 - N(t - tau)/a2)"
    """
    statements = read_statements(text)
    finder = _Finder()
    delays = []
    for statement in statements:
        if statement.left.spelling != "y":
            finder.in_equation(statement)
        delays += [_Number(part, "tau") for part in _delays(statement)]
    taken = {part.text for statement in statements for part in mentions(statement)}
    names = _names(finder.coefficients + delays, taken)
    lines = text.splitlines()
    for part in sorted(names, key=lambda each: each.place, reverse=True):
        line = lines[part.place.line - 1]
        start = part.place.column - 1
        lines[part.place.line - 1] = line[:start] + names[part] + line[start + len(part.text) :]
    values = {name: float(part.text) for part, name in names.items()}
    return TypedPlant("\n".join(lines), values, frozenset(names[part] for part in finder.redundant))
