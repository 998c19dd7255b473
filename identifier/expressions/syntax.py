"""The text of equations as a syntax tree that remembers where each part stood.

Python's own parser cannot serve here: primes are quotes to it, and `lambda` is a keyword.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

from identifier import limits
from identifier.errors import excerpt
from identifier.expressions.formula import FUNCTIONS

# Characters that arrive when equations are pasted from a document, and those that were meant.
_LOOKALIKES = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{MIDDLE DOT}": "*",
        "\N{DOT OPERATOR}": "*",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{PRIME}": "'",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{LEFT SINGLE QUOTATION MARK}": "'",
        "\N{ACUTE ACCENT}": "'",
        "\N{DOUBLE PRIME}": '"',
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
        "\N{ZERO WIDTH NO-BREAK SPACE}": " ",
        "\N{ZERO WIDTH SPACE}": " ",
    }
)
_SUPERSCRIPTS = {"\N{SUPERSCRIPT TWO}": "2", "\N{SUPERSCRIPT THREE}": "3"}
_SUPERSCRIPT_MARKS = "".join(_SUPERSCRIPTS)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"  # such as 2, 2.5, .5 or 1e-3
    rf"|(?P<name>[^\W\d{_SUPERSCRIPT_MARKS}][^\W{_SUPERSCRIPT_MARKS}]*['\"]*)"  # a word with any primes
    r"|(?P<mark>\*\*|\S)"  # an operator, a bracket, or any other single character
)
_ARITHMETIC = ("+", "-", "*", "/")
_MARKS_AFTER_AN_OPERAND = (*_ARITHMETIC, "^", "**", ")", "=", ",")
LONGEST_QUOTED_NAME = 40  # characters in a message: enough to recognise a name by, and short of a line
# The advice for a mark that stands where it cannot.
_REMEDIES = {
    "[": "use round brackets",
    "]": "use round brackets",
    "{": "use round brackets",
    "}": "use round brackets",
    "'": "a prime follows a state's name directly, as in x'",
    "<": "write a condition with heaviside, sign, min or max",
    ">": "write a condition with heaviside, sign, min or max",
    "|": "write abs(...)",
    ",": "write decimals with a point, and one equation to a line",
    "=": "write one equation to a line, with one =",
    ")": "it has no ( to close",
    "%": "a comment starts with #",
}


class Place(NamedTuple):
    """Where a piece of text starts, counting from 1."""

    line: int
    column: int


class EquationError(ValueError):
    """A fault in the text of equations. The message names the place and the remedy."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(f"line {place.line}, column {place.column}: {message}")


@dataclass(frozen=True)
class Syntax:
    """A `number`, a `name` with its `primes`, a `call` of a name on `args`, or an `operator` on `args`."""

    kind: Literal["number", "name", "call", "operator"]
    text: str
    place: Place
    args: tuple["Syntax", ...] = ()
    primes: int = 0

    @property
    def spelling(self) -> str:
        """A name with its primes."""
        return self.text + "'" * self.primes

    def names(self) -> Iterator["Syntax"]:
        """The names and calls within, from left to right."""
        pending = [self]
        while pending:
            part = pending.pop()
            if part.kind in ("name", "call"):
                yield part
            pending += part.args[::-1]


class Statement(NamedTuple):
    """One equation."""

    left: Syntax
    right: Syntax
    place: Place


class _Token(NamedTuple):
    kind: str  # number, name, mark or end
    text: str
    place: Place


class _Parser:
    """Recursive descent over the tokens of one equation, with a method for each rule of the grammar:

        statement = sum "=" sum
        sum       = product {("+" | "-") product}
        product   = signed {("*" | "/") signed}
        signed    = ("+" | "-") signed | power
        power     = atom ["^" signed]
        atom      = number | name | name "(" sum {"," sum} ")" | "(" sum ")"

    A power may also be written with ** or with a superscript.
    """

    def __init__(self, tokens: list[_Token]) -> None:
        last = tokens[-1]
        end = Place(last.place.line, last.place.column + len(last.text))
        self.tokens = [*tokens, _Token("end", "", end)]
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *marks: str) -> _Token | None:
        """Consume the next token and return it, if it is one of these marks."""
        token = self.ahead
        if token.kind != "mark" or token.text not in marks:
            return None
        self.position += 1
        return token

    def statement(self) -> Statement:
        start = self.ahead.place
        left = self.sum()
        if not self.take("="):
            if self.ahead.kind == "end":
                raise EquationError(start, "this has no =; write a whole equation on one line, such as x' = -a*x + b*u")
            self.unexpected()
        if self.ahead.text == "=":
            self.unexpected()
        right = self.sum()
        if self.ahead.kind != "end":
            self.unexpected()
        return Statement(left, right, start)

    def sum(self) -> Syntax:
        found = self.product()
        while mark := self.take("+", "-"):
            found = Syntax("operator", mark.text, mark.place, (found, self.product()))
        return found

    def product(self) -> Syntax:
        found = self.signed()
        while mark := self.take("*", "/"):
            found = Syntax("operator", mark.text, mark.place, (found, self.signed()))
        return found

    def signed(self) -> Syntax:
        """A power with any signs before it. Every kind of nesting passes through here."""
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise EquationError(
                self.ahead.place, f"this is nested more than {limits.FORMULA_NESTING} deep; simplify it"
            )
        if mark := self.take("-"):
            found = Syntax("operator", "neg", mark.place, (self.signed(),))
        elif self.take("+"):
            found = self.signed()
        else:
            found = self.power()
        self.depth -= 1
        return found

    def power(self) -> Syntax:
        base = self.atom()
        if mark := self.take(*_SUPERSCRIPTS):
            exponent = Syntax("number", _SUPERSCRIPTS[mark.text], mark.place)
            return Syntax("operator", "^", mark.place, (base, exponent))
        if mark := self.take("^", "**"):
            return Syntax("operator", "^", mark.place, (base, self.signed()))
        return base

    def atom(self) -> Syntax:
        token = self.ahead
        if bracket := self.take("("):
            inner = self.sum()
            self.close(bracket)
            return inner
        if token.kind not in ("number", "name"):
            self.missing_operand()
        self.position += 1
        if token.kind == "number":
            return Syntax("number", token.text, token.place)
        return self.name_or_call(token)

    def name_or_call(self, token: _Token) -> Syntax:
        name = token.text.rstrip("'\"")
        primes = token.text.count("'") + 2 * token.text.count('"')
        bracket = self.take("(")
        if bracket is None:
            return Syntax("name", name, token.place, primes=primes)
        args = [self.sum()]
        while self.take(","):
            args.append(self.sum())
        self.close(bracket)
        return Syntax("call", name, token.place, tuple(args), primes)

    def close(self, bracket: _Token) -> None:
        if self.take(")"):
            return
        if self.ahead.kind == "end" or self.ahead.text == "=":
            raise EquationError(bracket.place, "this ( is never closed; add a )")
        self.unexpected()

    def missing_operand(self) -> NoReturn:
        token = self.ahead
        if token.kind != "end" and token.text not in _MARKS_AFTER_AN_OPERAND:
            self.unexpected()
        where = "at the end; keep an equation on one line" if token.kind == "end" else f"before {token.text}; add it"
        raise EquationError(token.place, f"a number or a name is missing {where}")

    def unexpected(self) -> NoReturn:
        """Refuse the next token, with the likeliest remedy."""
        token = self.ahead
        before = self.tokens[self.position - 1]
        if token.kind == "mark" and token.text != "(":
            remedy = _REMEDIES.get(token.text, "use numbers, names, + - * / ^ and functions such as sin(...)")
            raise EquationError(token.place, f"{excerpt(token.text)} cannot stand here; {remedy}")
        quoted = token.text[:LONGEST_QUOTED_NAME]
        if before.text in FUNCTIONS:
            raise EquationError(token.place, f"a function needs brackets; write {before.text}({quoted})")
        product = f"{before.text[:LONGEST_QUOTED_NAME]}*{quoted}"
        raise EquationError(token.place, f"an operator is missing; for a product, write {product}")


def _tokens_by_equation(line: str, line_number: int) -> list[list[_Token]]:
    """The tokens of each equation on a line."""
    without_comment = line.partition("#")[0]
    equations: list[list[_Token]] = [[]]
    for match in _TOKEN.finditer(without_comment):
        if match[0] == ";":
            equations.append([])
        else:
            place = Place(line_number, match.start() + 1)
            equations[-1].append(_Token(match.lastgroup or "", match[0], place))
    return [tokens for tokens in equations if tokens]


def read_statements(text: str) -> list[Statement]:
    """The equations in a text: one to a line or separated by `;`, with comments from `#` on.

    >>> [statement.left.spelling for statement in read_statements("x'' = -x; y = x  # position")]
    ["x''", 'y']
    """
    statements = []
    lines = text.translate(_LOOKALIKES).splitlines()
    for line_number, line in enumerate(lines, 1):
        for tokens in _tokens_by_equation(line, line_number):
            operators = [token for token in tokens if token.text in _ARITHMETIC]
            if len(operators) > limits.FORMULA_CHAIN:
                message = f"this has more than {limits.FORMULA_CHAIN} operations; define parts of it as signals"
                raise EquationError(tokens[0].place, message)
            statements.append(_Parser(tokens).statement())
    return statements
