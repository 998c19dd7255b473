"""Equations between measured signals alone, from a model whose hidden states enter linearly.

The derivative p and each delay are operators that commute, so they can be treated as variables. The hidden states h
that an equation needs then obey M h + b = 0, and the equation itself is c h + d = 0, with polynomials in p, the
delays and the parameters in M and c. The determinant of [[M, b], [c, d]] is zero, and holds no hidden state.
"""

from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.derived import polynomials
from identifier.models.derived.polynomials import UNIT, Entangled, Monomial, Polynomial, has_signals
from identifier.models.derived.signals import Measured, Signals
from identifier.models.model import at_delay, delayed, state

DERIVATIVE = graph.leaf("d/dt")  # the operator p; that of a delay is a `shift` leaf
_LONGEST_QUOTE = 80  # characters of a term in a message, which is about a line


class NotCovered(Exception):
    """The model cannot be brought into the paper's form. The message names the term that is to blame."""


class Summand(NamedTuple):
    """weight * parameters * (the `derivative`-th derivative of `signal`), where `signal` holds no hidden state."""

    weight: float
    parameters: Monomial
    signal: Node
    derivative: int


class _Linear(NamedTuple):
    """An equation that is linear in the hidden states: the sum of hidden[i] * (state i), plus `rest`, is zero."""

    hidden: dict[int, Polynomial]
    rest: Polynomial


def quoted(signals: Signals, term: Node) -> str:
    """A term, short enough for a sentence."""
    text = signals.text(term)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _expanded(signals: Signals, formula: Node) -> Polynomial:
    try:
        return polynomials.expand(formula)
    except Entangled as error:
        part = error.part
        inside = part.args[1] if part.op == "/" else part
        names = ", ".join(signals.text(each) for each in graph.leaves([inside], "parameter"))
        raise NotCovered(f"The term {quoted(signals, part)} is not linear in {names}.") from None


def _signal_factors(monomial: Monomial) -> Monomial:
    """The factors that change with time."""
    return frozenset((factor, power) for factor, power in monomial if has_signals(factor))


def _lone_signal(factors: Monomial) -> Node | None:
    """The leaf, if these factors are one state or output to the first power."""
    if len(factors) != 1:
        return None
    factor, power = next(iter(factors))
    return factor if factor.op == "state" and power == 1 else None


def _with_derivative_operator(signals: Signals, monomial: Monomial, factors: Monomial) -> Monomial:
    """A monomial whose signal `factors` are just an output's k-th derivative, as p^k y. Any other is left as it is."""
    lone = _lone_signal(factors)
    if lone is None:
        return monomial
    measured = signals.measured(lone)
    if measured is None or measured.derivative == 0:
        return monomial
    output = signals.leaf(Measured(measured.output), lone.delay)
    constants = monomial - factors
    return constants | {(output, 1), (DERIVATIVE, measured.derivative)}


def _linear(signals: Signals, polynomial: Polynomial) -> _Linear:
    """Sort an equation's terms by hidden state, with derivatives and the hidden states' delays as operators."""
    hidden_terms: dict[int, list[tuple[Monomial, float]]] = {}
    other_terms = []
    for monomial, weight in polynomial.items():
        factors = _signal_factors(monomial)
        states = graph.leaves([factor for factor, _ in factors], "state")
        hidden_states = [leaf for leaf in states if signals.is_hidden(leaf)]
        if not hidden_states:
            other_terms.append((_with_derivative_operator(signals, monomial, factors), weight))
            continue
        lone = _lone_signal(factors)
        if lone is None:
            name = min(signals.text(at_delay(leaf, None)) for leaf in hidden_states)
            term = quoted(signals, signals.formula(factors))
            raise NotCovered(f"The term {term} is not linear in {name}, which is not measured.")
        coefficient = monomial - factors
        if lone.delay:
            coefficient |= {(graph.leaf("shift", delay=lone.delay), 1)}
        hidden_terms.setdefault(int(lone.value), []).append((coefficient, weight))
    hidden = {index: polynomials.collected(terms) for index, terms in hidden_terms.items()}
    return _Linear(hidden, rest=polynomials.collected(other_terms))


def _hidden_equation(signals: Signals, index: int) -> _Linear:
    """The equation p h - rate = 0 of the hidden state h at this index."""
    rate = _expanded(signals, signals.rewritten(signals.model.rates[index]))
    derivative = {frozenset({(state(index), 1), (DERIVATIVE, 1)}): 1.0}
    difference = polynomials.total([derivative, polynomials.scaled(rate, -1)])
    return _linear(signals, difference)


def _needed_equations(signals: Signals, equation: _Linear) -> dict[int, _Linear]:
    """The equations of the hidden states in `equation`, of the hidden states in those, and so on."""
    needed: dict[int, _Linear] = {}
    pending = list(equation.hidden)
    while pending:
        index = pending.pop()
        if index not in needed:
            needed[index] = _hidden_equation(signals, index)
            pending.extend(needed[index].hidden)
    return needed


def _without_hidden_states(signals: Signals, equation: _Linear) -> Polynomial:
    """The determinant of [[M, b], [c, d]], whose last row is `equation`."""
    needed = _needed_equations(signals, equation)
    indices = sorted(needed)

    def row(linear: _Linear) -> list[Polynomial]:
        coefficients = [linear.hidden.get(index, {}) for index in indices]
        return [*coefficients, linear.rest]

    hidden_rows = [row(needed[index]) for index in indices]
    return polynomials.determinant([*hidden_rows, row(equation)])


def _summand(signals: Signals, monomial: Monomial, weight: float) -> Summand | None:
    """A term with its operators applied to its signal; None for the derivative of a constant."""
    factors = _signal_factors(monomial)
    shifts = frozenset((factor, power) for factor, power in monomial if factor.op == "shift")
    derivative = dict(monomial).get(DERIVATIVE, 0)
    if derivative and not factors:
        return None
    signal = signals.formula(factors)
    delays = [graph.multiply(graph.number(power), shift.delay or graph.ZERO) for shift, power in shifts]
    for delay in sorted(delays, key=signals.text):  # a fixed order, so that equal sums of delays are one formula
        signal = delayed(signal, delay)
    parameters = monomial - factors - shifts - {(DERIVATIVE, derivative)}
    return Summand(weight, parameters, signal, derivative)


def eliminated(signals: Signals, balance: Node) -> list[Summand]:
    """The equation `balance = 0`, free of hidden states, as summands that add up to zero. Raises `NotCovered`."""
    try:
        equation = _linear(signals, _expanded(signals, balance))
        polynomial = _without_hidden_states(signals, equation)
    except polynomials.TooLarge:
        raise NotCovered(f"Multiplied out, the equations have over {polynomials.MOST_TERMS:,} terms.") from None
    summands = [_summand(signals, monomial, weight) for monomial, weight in polynomial.items()]
    return [summand for summand in summands if summand is not None]


def solved_for(signals: Signals, output: int, summands: list[Summand]) -> tuple[int, list[Summand]]:
    """The order n of an output's equation, and the summands of y^(n) = ... Raises `NotCovered`."""
    y = signals.leaf(Measured(output))
    of_y = [each for each in summands if each.signal is y]
    order = max((each.derivative for each in of_y), default=0)
    of_highest_order = [each for each in of_y if each.derivative == order]
    if len(of_highest_order) != 1 or order == 0:
        name = signals.model.outputs[output]
        raise NotCovered(f"The equations do not give the highest derivative of {name} in terms of measured signals.")
    (leading,) = of_highest_order
    factor = polynomials.reciprocal(leading.parameters, -leading.weight)  # the minus moves a term to the right side
    right_side = []
    for summand in summands:
        if summand is leading:
            continue
        quotient = polynomials.product({summand.parameters: summand.weight}, factor)
        parameters, weight = next(iter(quotient.items()), (UNIT, 0.0))  # one term, or none if it underflows
        right_side.append(summand._replace(weight=weight, parameters=parameters))
    return order, right_side
