"""Equations typed with numbers, as homework states them. Each coefficient and each delay gets a name."""

from collections import Counter
from collections.abc import Iterator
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
    """The terms of a sum, without their signs."""
    if not _is_operation(part, "+", "-", "neg"):
        return [part]
    return [term for arg in part.args for term in _terms(arg)]


def _factors(term: Syntax) -> list[Syntax]:
    """The factors of a product. A divisor counts as one only if it is a number."""
    if _is_operation(term, "*", "neg"):
        return [factor for arg in term.args for factor in _factors(arg)]
    if _is_operation(term, "/"):
        dividend, divisor = term.args
        factors = _factors(dividend)
        if divisor.kind == "number":
            factors.append(divisor)
        return factors
    return [term]


def _is_nonzero_number(part: Syntax) -> bool:
    return part.kind == "number" and float(part.text) != 0


def _delays(statement: Statement) -> Iterator[Syntax]:
    """The numbers in delayed signals, such as the 17 of x(t - 17)."""
    for part in mentions(statement):
        is_signal_at_a_time = part.kind == "call" and part.text not in FUNCTIONS
        if is_signal_at_a_time and _is_operation(part.args[0], "-"):
            time, delay = part.args[0].args
            if time.text == "t" and _is_nonzero_number(delay):
                yield delay


def _stem(names_in_term: list[str]) -> str:
    """A coefficient is called b if it multiplies the input, a if any other signal, and d if it stands alone."""
    if "u" in names_in_term:
        return "b"
    return "a" if names_in_term else "d"


def _highest_derivative(term: Syntax) -> int:
    return max((part.primes for part in term.names()), default=0)


class _Finder:
    """Collects the coefficients. Exponents, and numbers inside functions, are part of the model's form and stay.

    A `redundant` coefficient only scales others, so the data could not tell it from them.
    """

    def __init__(self) -> None:
        self.coefficients: list[_Number] = []
        self.redundant: list[Syntax] = []

    def _collect_from_term(self, term: Syntax, is_outermost: bool) -> Syntax | None:
        """Note the first number among a term's factors as its coefficient, and return it."""
        numbers = [factor for factor in _factors(term) if _is_nonzero_number(factor)]
        if not numbers:
            return None
        names = [part.text for part in term.names()]
        if not names and not is_outermost:  # such as the 1 in r*N*(1 - N/K)
            return None
        self.coefficients.append(_Number(numbers[0], _stem(names)))
        return numbers[0]

    def _collect_from_sum(self, terms: list[Syntax], is_outermost: bool) -> list[Syntax | None]:
        """Note the coefficients of some terms and of the sums within them. Returns each term's own, if it has one."""
        coefficients = []
        for term in terms:
            coefficient = self._collect_from_term(term, is_outermost)
            for factor in _factors(term):
                if not _is_operation(factor, "+", "-"):
                    continue
                inner_coefficients = self._collect_from_sum(_terms(factor), is_outermost=False)
                if coefficient and all(inner_coefficients):  # such as the 2 in 2*(3*u - 4*x)
                    self.redundant.append(coefficient)
            coefficients.append(coefficient)
        return coefficients

    def collect(self, statement: Statement) -> None:
        """An equation may be scaled. So if every term has a coefficient, the highest derivative's is redundant."""
        both_sides = _terms(statement.left) + _terms(statement.right)
        terms = [term for term in both_sides if term.text != "0"]
        coefficients = self._collect_from_sum(terms, is_outermost=True)
        if all(coefficients):
            orders = [_highest_derivative(term) for term in terms]
            leading = coefficients[orders.index(max(orders))]
            assert leading is not None
            self.redundant.append(leading)


def _free_name(stem: str, is_only_one: bool, taken: set[str]) -> str:
    """The stem itself if it will do, and otherwise the stem with the lowest number that is free."""
    if is_only_one and stem not in taken:
        return stem
    number = 1
    while f"{stem}{number}" in taken:
        number += 1
    return f"{stem}{number}"


def _names(numbers: list[_Number], taken: set[str]) -> dict[Syntax, str]:
    """Such as a1, a2, b and tau. Equal delays are one delay."""

    def identity(number: _Number) -> object:
        return float(number.part.text) if number.stem == "tau" else number.part

    stems = {identity(number): number.stem for number in numbers}
    totals = Counter(stems.values())
    names: dict[object, str] = {}
    for key, stem in stems.items():
        names[key] = _free_name(stem, is_only_one=totals[stem] == 1, taken=taken | set(names.values()))
    return {number.part: names[identity(number)] for number in numbers}


def _with_replacements(text: str, names: dict[Syntax, str]) -> str:
    """Put each name in its number's place. Going backwards keeps the positions of the others valid."""
    lines = text.splitlines()
    for part in sorted(names, key=lambda each: each.place, reverse=True):
        row = part.place.line - 1
        start = part.place.column - 1
        end = start + len(part.text)
        lines[row] = lines[row][:start] + names[part] + lines[row][end:]
    return "\n".join(lines)


def with_named_numbers(text: str) -> TypedPlant:
    """Replace each coefficient and each delay by a name. The equation of y is the sensor, and keeps its numbers.

    >>> with_named_numbers("N' = 1.8*N*(1 - N(t - 1)/3)").equations
    "N' = a1*N*(1 - N(t - tau)/a2)"
    """
    statements = read_statements(text)
    finder = _Finder()
    delays = []
    for statement in statements:
        if statement.left.spelling != "y":
            finder.collect(statement)
        delays += [_Number(part, "tau") for part in _delays(statement)]
    taken = {part.text for statement in statements for part in mentions(statement)}
    names = _names(finder.coefficients + delays, taken)
    return TypedPlant(
        equations=_with_replacements(text, names),
        values={name: float(part.text) for part, name in names.items()},
        known=frozenset(names[part] for part in finder.redundant),
    )
