"""An interpreter for the small part of MATLAB that the exports use, written from MATLAB's own rules.

A number is a matrix of shape (rows, columns), a cell array is a list of rows, and a struct is a dict. The parser turns
each expression and statement into a Python function of the variables in scope. Whatever it does not know is an error.
"""

import operator
import re
from functools import partial

import numpy as np

KEYWORDS = {
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function"),
    *("global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"),
}
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
TOKEN = re.compile(
    r"%[^\n]*"  # a comment
    r"|(?<![\w)\]])'[^'\n]*'"  # a string; straight after a value, a quote transposes instead
    r"|\d+\.?\d*(?:e[-+]?\d+)?|\w+|>=|~=|\n|\S"
)
ALL = object()  # the subscript :


def matrix(value):
    return np.atleast_2d(np.array(value, dtype=float))


def _on_numbers(operation):
    """An operator whose meaning for matrices the exports never use, so that a matrix is a mistake."""
    return lambda a, b: matrix(operation(np.float64(a.item()), np.float64(b.item())))


def _unique(values):
    distinct, first, inverse = np.unique(values.ravel(), return_index=True, return_inverse=True)
    return matrix(distinct), matrix(first + 1).T, matrix(inverse + 1).T


def _nthroot(x, n):
    return np.sign(x) * np.abs(x) ** (1 / n)


# The operators between two values, from the loosest to the tightest. Signs and powers are tighter still.
LEVELS = [
    {"<": _on_numbers(operator.lt), ">=": _on_numbers(operator.ge), "~=": _on_numbers(operator.ne)},
    {":": _on_numbers(lambda first, last: np.arange(first, last + 1))},
    {"+": np.add, "-": np.subtract},
    {"*": _on_numbers(operator.mul), "/": _on_numbers(operator.truediv)},
]
BUILT_IN = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "exp": np.exp, "log": np.log,
    "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign, "floor": np.floor, "round": np.round,
    "min": np.minimum, "max": np.maximum, "nthroot": _nthroot, "double": matrix, "unique": _unique, "struct": dict,
    "numel": lambda x: matrix(x.size),
    "zeros": lambda rows, columns: np.zeros((int(rows.item()), int(columns.item()))),
}  # fmt: skip


def _positions(subscript, size):
    if subscript is ALL:
        return np.arange(size)
    assert np.all(subscript >= 1), "subscripts count from 1"
    return subscript.ravel().astype(int) - 1


def _subscripted(value, subscripts, scope):
    """value(i) of a vector, or value(i, j). Within each subscript, `end` is the size along it."""
    sizes = value.shape if len(subscripts) == 2 else [value.size]
    positions = []
    for subscript, size in zip(subscripts, sizes, strict=True):
        positions.append(_positions(subscript(scope | {"end": matrix(size)}), size))
    if len(positions) == 2:
        return value[np.ix_(*positions)]
    chosen = matrix(value.ravel()[positions[0]])
    return chosen if value.shape[0] == 1 else chosen.T


def _call_or_subscript(target, arguments, scope):
    value = target(scope)
    if callable(value):
        return value(*[argument(scope) for argument in arguments])
    return _subscripted(value, arguments, scope)


def _cell(target, subscript, scope):
    (row,) = target(scope)
    return row[_positions(subscript(scope), len(row)).item()]


def _applied(operation, *operands):
    return lambda scope: operation(*[operand(scope) for operand in operands])


def _assign_entries(name, subscripts, value, scope):
    """name(i, j) = value, which makes the matrix larger if need be."""
    old = scope[name] if isinstance(scope.get(name), np.ndarray) else np.zeros((0, 0))
    rows = _positions(subscripts[0](scope), old.shape[0])
    columns = _positions(subscripts[1](scope), old.shape[1])
    new = np.zeros(np.maximum(old.shape, (rows.max() + 1, columns.max() + 1)))
    new[: old.shape[0], : old.shape[1]] = old
    new[np.ix_(rows, columns)] = value(scope).reshape(len(rows), len(columns))
    scope[name] = new


class _Parser:
    def __init__(self, text):
        self.tokens = [token for token in TOKEN.findall(text) if not token.startswith("%")] + [""]
        self.position = 0

    @property
    def ahead(self):
        return self.tokens[self.position]

    def next(self):
        self.position += 1
        return self.tokens[self.position - 1]

    def take(self, token):
        is_there = self.ahead == token
        if is_there:
            self.next()
        return is_there

    def expect(self, token):
        assert self.take(token), f"expected {token!r}, not {self.ahead!r}"

    def name(self):
        token = self.next()
        assert NAME.fullmatch(token), f"{token!r} is not a name"
        assert token not in KEYWORDS, f"{token} is a keyword"
        return token

    def listed(self, item, closing):
        items = []
        while not self.take(closing):
            if items:
                self.expect(",")
            items.append(item())
        return items

    def expression(self, level=0):
        if level == len(LEVELS):
            return self.signed()
        found = self.expression(level + 1)
        while self.ahead in LEVELS[level]:
            operation = LEVELS[level][self.next()]
            found = _applied(operation, found, self.expression(level + 1))
        return found

    def signed(self):
        """-a^b is -(a^b), and a^b^c is (a^b)^c."""
        if self.take("-"):
            return _applied(np.negative, self.signed())
        found = self.with_suffixes()
        while self.take("^"):
            found = _applied(_on_numbers(operator.pow), found, self.with_suffixes())
        return found

    def argument(self):
        return (lambda scope: ALL) if self.take(":") else self.expression()

    def with_suffixes(self):
        found = self.atom()
        while True:
            if self.take("("):
                found = partial(_call_or_subscript, found, self.listed(self.argument, ")"))
            elif self.take("{"):
                found = partial(_cell, found, *self.listed(self.expression, "}"))
            elif self.take("."):
                found = _applied(operator.itemgetter(self.name()), found)
            elif self.take("'"):
                found = _applied(np.transpose, found)
            else:
                return found

    def rows(self, closing):
        """The entries of a matrix or a cell array, row by row."""
        rows = [[]]
        while not self.take(closing):
            if self.take(";"):
                rows.append([])
            elif rows[-1]:
                self.expect(",")
            rows[-1].append(self.expression())
        return lambda scope: [[entry(scope) for entry in row] for row in rows]

    def atom(self):
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.take("["):
            return _applied(lambda rows: np.block(rows) if rows[0] else np.zeros((0, 0)), self.rows("]"))
        if self.take("{"):
            return self.rows("}")
        if self.take("@"):
            self.expect("(")
            parameters = self.listed(self.name, ")")
            body = self.expression()
            return lambda scope: lambda *values: body(scope | dict(zip(parameters, values, strict=True)))
        if self.take("end"):
            return operator.itemgetter("end")
        if self.ahead.startswith("'"):
            text = self.next().strip("'")
            return lambda scope: text
        if self.ahead[:1].isdigit():
            number = matrix(float(self.next()))
            return lambda scope: number
        return operator.itemgetter(self.name())

    def results(self):
        """The names on the left of `[a, ~, b] =` or of `a =`."""
        names = self.listed(self.result, "]") if self.take("[") else [self.name()]
        self.expect("=")
        return names

    def result(self):
        return "~" if self.take("~") else self.name()

    def assignment(self):
        if self.ahead == "[":
            names = self.results()
            values = self.expression()
            return lambda scope: scope.update(zip(names, values(scope), strict=True))
        name = self.name()
        if self.take("("):
            subscripts = self.listed(self.argument, ")")
            self.expect("=")
            return partial(_assign_entries, name, subscripts, self.expression())
        field = self.name() if self.take(".") else None
        self.expect("=")
        value = self.expression()
        if field:
            return lambda scope: scope[name].update({field: value(scope)})
        return lambda scope: scope.update({name: value(scope)})

    def conditional(self):
        condition = self.expression()
        body = self.block("end")
        return lambda scope: body(scope) if condition(scope).item() else None

    def loop(self):
        (name,) = self.results()
        values = self.expression()
        body = self.block("end")

        def repeat(scope):
            for value in values(scope).ravel():
                scope[name] = matrix(value)
                body(scope)

        return repeat

    def function(self):
        """A function has variables of its own, and each of them hides any function of the same name."""
        results = self.results()
        name = self.name()
        self.expect("(")
        parameters = self.listed(self.name, ")")
        body = self.block("end")

        def call(functions, *values):
            assert len(values) <= len(parameters), f"too many arguments for {name}"
            scope = functions | dict(zip(parameters, values, strict=False)) | {"nargin": matrix(len(values))}
            body(scope)
            found = [scope[result] for result in results]
            return found if len(found) > 1 else found[0]

        return lambda functions: functions.update({name: partial(call, functions)})

    def block(self, closing):
        compound = {"if": self.conditional, "for": self.loop, "function": self.function}
        statements = []
        while not self.take(closing):
            if self.ahead in compound:
                statements.append(compound[self.next()]())
            elif not self.take("\n"):
                statements.append(self.assignment())
                self.expect(";")

        def run_all(scope):
            for statement in statements:
                statement(scope)

        return run_all


def run_file(text, **toolbox):
    """The variables and functions that a file defines. `toolbox` supplies the functions that are not built in."""
    scope = BUILT_IN | toolbox
    _Parser(text).block(closing="")(scope)
    return scope
