"""A transfer function with a delay, N(s) exp(-L s) / D(s), as equations."""

import re
from itertools import zip_longest
from typing import NamedTuple, NoReturn

from identifier import limits
from identifier.arrays import significant
from identifier.errors import InputError, excerpt
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.expressions.printing import as_typed
from identifier.expressions.syntax import Syntax, read_statements
from identifier.scenarios.notations.state_space import input_delay
from identifier.scenarios.notations.typed import TypedPlant
from identifier.scenarios.paste import read_matrix

Polynomial = list[Node]  # the coefficients of 1, s, s^2 and so on

_EXAMPLE = "G(s) = 2*exp(-0.5*s)/(3*s + 1)"
_MATLAB_CALL = re.compile(r"\btf\(\s*(\[[^\]]*\]|[^,\[\]']+?)\s*,\s*(\[[^\]]*\])")  # tf([2 1], [4 2 1]
_MATLAB_VARIABLE = re.compile(r"\bs\s*=\s*tf\(\s*['\"]s['\"]\s*\)")
_LAPLACE_VARIABLE = re.compile(r"(?<![A-Za-z_])s(?!\w)")
_UNWRITTEN_PRODUCT = re.compile(r"(?:(?<=[\d)])|(?<=\bs))\s*(?=\(|s\b|exp\b|e\s*\^)")  # as in 3s or (s+1)(s+2)
_PRIME = re.compile("['\"\N{PRIME}]")
_DIGITS = 12  # hides the rounding of products


class _Ratio(NamedTuple):
    """numerator(s) exp(-delay s) / denominator(s)"""

    numerator: Polynomial
    denominator: Polynomial = [graph.ONE]  # noqa: RUF012 - it is never changed
    delay: Node = graph.ZERO


def _refuse(message: str) -> NoReturn:
    raise InputError("equations", message)


def is_meant(code: str) -> bool:
    """Whether a text is a call of MATLAB's `tf`, or a formula in s that has no derivative."""
    if _MATLAB_CALL.search(code):
        return True
    code = _MATLAB_VARIABLE.sub("", code)
    has_s = bool(_LAPLACE_VARIABLE.search(code))
    has_derivative = bool(_PRIME.search(code))
    return "/" in code and has_s and not has_derivative


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    product = [graph.ZERO] * (len(first) + len(second) - 1)
    if len(product) > limits.STATES + 1:
        _refuse(f"have an order over the limit of {limits.STATES}; simplify the transfer function")
    for i, left in enumerate(first):
        for j, right in enumerate(second):
            product[i + j] = graph.add(product[i + j], graph.multiply(left, right))
    return product


def _times(first: _Ratio, second: _Ratio) -> _Ratio:
    return _Ratio(
        _product(first.numerator, second.numerator),
        _product(first.denominator, second.denominator),
        graph.add(first.delay, second.delay),
    )


def _expanded(ratio: _Ratio, factor: Polynomial) -> _Ratio:
    """The same ratio, with its numerator and its denominator both multiplied by a factor."""
    return _times(ratio, _Ratio(factor, factor))


def _plus(first: _Ratio, second: _Ratio) -> _Ratio:
    if first.delay is not second.delay:
        _refuse("add terms with different delays; give the transfer function one delay, or write equations in t")
    if first.denominator != second.denominator:
        first_denominator = first.denominator
        first = _expanded(first, second.denominator)
        second = _expanded(second, first_denominator)
    pairs = zip_longest(first.numerator, second.numerator, fillvalue=graph.ZERO)
    return first._replace(numerator=[graph.add(*pair) for pair in pairs])


def _negated(ratio: _Ratio) -> _Ratio:
    return ratio._replace(numerator=[graph.apply("neg", each) for each in ratio.numerator])


def _inverse(ratio: _Ratio) -> _Ratio:
    return _Ratio(ratio.denominator, ratio.numerator, graph.apply("neg", ratio.delay))


class _Reader:
    """Multiplies a formula out. `names` holds the text of each leaf: the parameters, and later the signals."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def leaf(self, name: str) -> Node:
        if name not in self.names:
            self.names.append(name)
        return graph.leaf("variable", self.names.index(name))

    def text(self, node: Node) -> str:
        def rounded(part: Node) -> Node | None:
            return graph.number(significant(part.value, _DIGITS)) if part.op == "number" else None

        (tidy,) = graph.rewrite([node], rounded)
        return as_typed(tidy, lambda leaf: self.names[int(leaf.value)]).replace("+ -", "- ")

    def _exponential(self, exponent: Syntax) -> _Ratio:
        """exp(-L s), which is the only exponential that a transfer function may hold."""
        numerator, denominator, delay = self.ratio(exponent)
        is_multiple_of_s = len(numerator) == 2 and numerator[0] is graph.ZERO and len(denominator) == 1
        if not is_multiple_of_s or delay is not graph.ZERO:
            _refuse(f"have an exponential that is no delay; write it as in {_EXAMPLE}")
        factor_of_s = graph.divide(numerator[1], denominator[0])
        return _Ratio([graph.ONE], delay=graph.apply("neg", factor_of_s))

    def _power(self, base: Syntax, exponent: Syntax) -> _Ratio:
        if base.spelling == "e":
            return self._exponential(exponent)
        if not exponent.text.isdigit() or int(exponent.text) > limits.STATES:
            _refuse(f"have a power that is not a whole number up to {limits.STATES}; multiply it out")
        factor = self.ratio(base)
        is_constant = len(factor.numerator) == len(factor.denominator) == 1 and factor.delay is graph.ZERO
        if is_constant:
            constant = graph.divide(factor.numerator[0], factor.denominator[0])
            return _Ratio([graph.apply("power", constant, graph.number(int(exponent.text)))])
        power = _Ratio([graph.ONE])
        for _ in range(int(exponent.text)):
            power = _times(power, factor)
        return power

    def ratio(self, part: Syntax) -> _Ratio:
        if part.kind == "number":
            return _Ratio([graph.number(float(part.text))])
        if part.kind == "name" and part.text == "s":
            return _Ratio([graph.ZERO, graph.ONE])
        if part.kind == "name":
            return _Ratio([self.leaf(part.text)])
        if part.kind == "call":
            if part.text != "exp":
                _refuse(f"have {excerpt(part.text)} before a bracket; write a product with *, as in {_EXAMPLE}")
            return self._exponential(part.args[0])
        if part.text == "^":
            return self._power(*part.args)
        if part.text == "neg":
            return _negated(self.ratio(part.args[0]))
        left = self.ratio(part.args[0])
        right = self.ratio(part.args[1])
        match part.text:
            case "*":
                return _times(left, right)
            case "/":
                return _times(left, _inverse(right))
            case "+":
                return _plus(left, right)
            case _:
                return _plus(left, _negated(right))


def _trimmed(polynomial: Polynomial) -> Polynomial:
    """Without the zero coefficients of its highest powers."""
    degree = max((power for power, each in enumerate(polynomial) if each is not graph.ZERO), default=-1)
    return polynomial[: degree + 1]


def _matlab_polynomial(text: str) -> Polynomial:
    """MATLAB lists the highest power first."""
    coefficients = read_matrix(text, "equations")[0]
    return [graph.number(value) for value in reversed(coefficients)]


def _read(code: str, reader: _Reader) -> _Ratio:
    if call := _MATLAB_CALL.search(code):
        return _Ratio(
            numerator=_matlab_polynomial(call[1]),
            denominator=_matlab_polynomial(call[2]),
            delay=graph.number(input_delay(code)),
        )
    formula = _MATLAB_VARIABLE.sub("", code).strip(" ;\n")
    if formula.count("=") > 1 or "\n" in formula:
        _refuse(f"hold more than a transfer function; keep one line, such as {_EXAMPLE}")
    _, _, right_side = formula.rpartition("=")
    statements = read_statements("G = " + _UNWRITTEN_PRODUCT.sub("*", right_side))
    return reader.ratio(statements[0].right)


def _with_names(ratio: _Ratio, reader: _Reader) -> tuple[_Ratio, dict[str, float]]:
    """Replace the numbers by a0, a1, b0, tau and so on, and give their values.

    The ratio is scaled so that one coefficient of the denominator is 1: the constant if it was typed so, as in
    3 s + 1, and otherwise that of the highest power.
    """
    order = len(ratio.denominator) - 1
    is_time_constant_form = ratio.denominator[0] is graph.ONE and ratio.denominator[order] is not graph.ONE
    unit_power = 0 if is_time_constant_form else order
    scale = ratio.denominator[unit_power].value
    values = {}

    def named(name: str, value: float) -> Node:
        if not value:
            return graph.ZERO
        values[name] = significant(value, _DIGITS)
        return reader.leaf(name)

    denominator = [
        graph.ONE if power == unit_power else named(f"a{power}", each.value / scale)
        for power, each in enumerate(ratio.denominator)
    ]
    numerator = [named(f"b{power}", each.value / scale) for power, each in enumerate(ratio.numerator)]
    return _Ratio(numerator, denominator, named("tau", ratio.delay.value)), values


def _equations(ratio: _Ratio, reader: _Reader) -> str:
    """One equation in y if there are no zeros, and otherwise the observer form, whose first state is y.

    With b_k and a_k the coefficients of s^k in the numerator and the denominator, that form is

        a_n y' = x2 + b_(n-1) u - a_(n-1) y,     x_i' = x_(i+1) + b_(n-i) u - a_(n-i) y,     x_(n+1) = 0
    """
    numerator, denominator, delay = ratio
    order = len(denominator) - 1
    if delay is graph.ZERO:
        u = reader.leaf("u")
    else:
        delayed_time = graph.subtract(reader.leaf("t"), delay)
        u = reader.leaf(f"u({reader.text(delayed_time)})")
    y = [reader.leaf("y" + "'" * primes) for primes in range(order + 1)]  # y and its derivatives
    if len(numerator) == 1:
        left = graph.total(graph.multiply(denominator[power], y[power]) for power in range(order, -1, -1))
        right = graph.multiply(numerator[0], u)
        return f"{reader.text(left)} = {reader.text(right)}"

    lines = []
    for state in range(1, order + 1):
        power = order - state
        left = graph.multiply(denominator[order], y[1]) if state == 1 else reader.leaf(f"x{state}'")
        next_state = reader.leaf(f"x{state + 1}") if state < order else graph.ZERO
        input_term = graph.multiply(numerator[power], u) if power < len(numerator) else graph.ZERO
        output_term = graph.multiply(denominator[power], y[0])
        right = graph.subtract(graph.add(next_state, input_term), output_term)
        lines.append(f"{reader.text(left)} = {reader.text(right)}")
    return "\n".join(lines)


def as_equations(code: str) -> TypedPlant:
    """The equations from u to y. A formula that names no parameter has its numbers named. Raises `InputError`.

    A formula that cannot be parsed raises `EquationError` instead.

    >>> as_equations("G = 2e^(-0.5s)/(3s + 1)")[:2]
    ("a1*y' + y = b0*u(t - tau)", {'a1': 3.0, 'b0': 2.0, 'tau': 0.5})
    """
    reader = _Reader()
    numerator, denominator, delay = _read(code, reader)
    ratio = _Ratio(_trimmed(numerator), _trimmed(denominator), delay)
    if not 0 < len(ratio.numerator) < len(ratio.denominator):
        _refuse(f"need a numerator, and more poles than zeros; write a transfer function such as {_EXAMPLE}")
    if delay.op == "neg" or (delay.op == "number" and delay.value < 0):
        _refuse(f"have a negative delay; the exponent needs a minus, as in {_EXAMPLE}")
    if clashes := {"t", "u", "y"} & set(reader.names):
        _refuse(f"use {min(clashes)} as a parameter, but it names a signal or the time; rename it")
    values: dict[str, float] = {}
    if not reader.names:
        ratio, values = _with_names(ratio, reader)
    return TypedPlant(_equations(ratio, reader), values)
