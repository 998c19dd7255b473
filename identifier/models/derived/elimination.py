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

DERIVATIVE = graph.leaf("d/dt")
_SHOWN_LENGTH = 80  # characters of a term that is blamed


class NotCovered(Exception):
    """The model cannot be brought into the paper's form. The message names the term that is to blame."""


class Summand(NamedTuple):
    """weight * parameters * (the `derivative`-th derivative of `signal`), where `signal` holds no hidden state."""

    weight: float
    parameters: Monomial
    signal: Node
    derivative: int


class _Linear(NamedTuple):
    """sum of hidden[i] * (state i) + rest = 0"""

    hidden: dict[int, Polynomial]
    rest: Polynomial


def quoted(signals: Signals, term: Node) -> str:
    """A term, short enough for a sentence."""
    text = signals.text(term)
    return text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "..."


def _expanded(signals: Signals, formula: Node) -> Polynomial:
    try:
        return polynomials.expand(formula)
    except Entangled as error:
        part = error.part
        inside = part.args[1] if part.op == "/" else part
        names = ", ".join(signals.text(each) for each in graph.leaves([inside], "parameter"))
        raise NotCovered(f"The term {quoted(signals, part)} is not linear in {names}.") from None


def _lone_signal(factors: Monomial) -> Node | None:
    """The leaf, if these factors are one state or output to the first power."""
    if len(factors) != 1:
        return None
    ((factor, power),) = factors
    return factor if factor.op == "state" and power == 1 else None


def _linear(signals: Signals, polynomial: Polynomial) -> _Linear:
    """Sort an equation's terms by hidden state, with derivatives and the hidden states' delays as operators."""
    hidden: dict[int, list[tuple[Monomial, float]]] = {}
    rest = []
    for monomial, weight in polynomial.items():
        factors = frozenset(each for each in monomial if has_signals(each[0]))
        constants = monomial - factors
        lone = _lone_signal(factors)
        unseen = [leaf for leaf in graph.leaves(dict(factors), "state") if signals.is_hidden(leaf)]
        if lone and unseen:
            shift = {(graph.leaf("shift", delay=lone.delay), 1)} if lone.delay else set()
            hidden.setdefault(int(lone.value), []).append((constants | shift, weight))
        elif unseen:
            name = min(signals.text(at_delay(leaf, None)) for leaf in unseen)
            term = quoted(signals, signals.formula(factors))
            raise NotCovered(f"The term {term} is not linear in {name}, which is not measured.")
        elif lone and (measured := signals.measured(lone)) and measured.derivative:
            output = signals.leaf(Measured(measured.output), lone.delay)
            rest.append((constants | {(output, 1), (DERIVATIVE, measured.derivative)}, weight))
        else:
            rest.append((monomial, weight))
    return _Linear({i: polynomials.collected(terms) for i, terms in hidden.items()}, polynomials.collected(rest))


def _hidden_equation(signals: Signals, index: int) -> _Linear:
    """p h - rate = 0"""
    rate = _expanded(signals, signals.rewritten(signals.model.rates[index]))
    own = {frozenset({(state(index), 1), (DERIVATIVE, 1)}): 1.0}
    return _linear(signals, polynomials.total([own, polynomials.scaled(rate, -1)]))


def _summand(signals: Signals, monomial: Monomial, weight: float) -> Summand | None:
    """None for the derivative of a constant."""
    factors = frozenset(each for each in monomial if has_signals(each[0]))
    shifts = frozenset(each for each in monomial if each[0].op == "shift")
    derivative = dict(monomial).get(DERIVATIVE, 0)
    if derivative and not factors:
        return None
    signal = signals.formula(factors)
    delays = [graph.multiply(graph.number(power), shift.delay or graph.ZERO) for shift, power in shifts]
    for delay in sorted(delays, key=signals.text):
        signal = delayed(signal, delay)
    return Summand(weight, monomial - factors - shifts - {(DERIVATIVE, derivative)}, signal, derivative)


def eliminated(signals: Signals, balance: Node) -> list[Summand]:
    """The equation `balance = 0`, free of hidden states, as summands that add up to zero. Raises `NotCovered`."""
    try:
        own = _linear(signals, _expanded(signals, balance))
        needed: dict[int, _Linear] = {}
        pending = list(own.hidden)
        while pending:
            if (index := pending.pop()) not in needed:
                needed[index] = _hidden_equation(signals, index)
                pending += needed[index].hidden
        order = sorted(needed)
        equations = [*(needed[index] for index in order), own]
        found = polynomials.determinant([[*(each.hidden.get(i, {}) for i in order), each.rest] for each in equations])
    except polynomials.TooLarge:
        raise NotCovered(f"Multiplied out, the equations have over {polynomials.MOST_TERMS:,} terms.") from None
    return [summand for term in found.items() if (summand := _summand(signals, *term))]


def solved_for(signals: Signals, output: int, summands: list[Summand]) -> tuple[int, list[Summand]]:
    """The order n of an output's equation, and the summands of y^(n) = ... Raises `NotCovered`."""
    own = [each for each in summands if each.signal is signals.leaf(Measured(output))]
    order = max((each.derivative for each in own), default=0)
    leading = [each for each in own if each.derivative == order]
    if len(leading) != 1 or order == 0:
        name = signals.model.outputs[output]
        raise NotCovered(f"The equations do not give the highest derivative of {name} in terms of measured signals.")
    divisor = polynomials.reciprocal(leading[0].parameters, -leading[0].weight)
    right_side = []
    for each in summands:
        if each is not leading[0]:
            quotient = polynomials.product({each.parameters: each.weight}, divisor)
            parameters, weight = next(iter(quotient.items()), (UNIT, 0.0))
            right_side.append(each._replace(weight=weight, parameters=parameters))
    return order, right_side
