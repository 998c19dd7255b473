"""The derived form of a model: for each output y,

    y^(n) = known terms + sum_j theta_j g_j

where each coefficient theta_j is a formula of the parameters, and each regressor g_j a sum of derivatives of
functions of measured signals. Filtered, this is the paper's plant with one state.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.arrays import Floats, significant
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.derived import polynomials
from identifier.models.derived.elimination import NotCovered, Summand, eliminated, quoted, solved_for
from identifier.models.derived.polynomials import UNIT, Monomial
from identifier.models.derived.signals import Measured, Signals
from identifier.models.model import Model, parameter

_DEPENDENT = 1e-10  # a regressor this close to a sum of others is that sum
_DIGITS = 12  # of the weights in such a sum; the rest is rounding


class Term(NamedTuple):
    """weight * (the `derivative`-th derivative of `signal`)"""

    weight: float
    signal: Node
    derivative: int


class Regressor(NamedTuple):
    """coefficient * (the sum of the terms). `delay` is the index of the unknown delay in them, if there is one."""

    coefficient: Node
    terms: tuple[Term, ...]
    delay: int | None


class DerivedEquation(NamedTuple):
    """The `order`-th derivative of an output is the sum of the known terms and the regressors."""

    output: int
    order: int
    known: tuple[Term, ...]
    regressors: tuple[Regressor, ...]

    @property
    def terms(self) -> list[Term]:
        """All on the right side."""
        return [*self.known, *(term for regressor in self.regressors for term in regressor.terms)]

    @property
    def highest_derivative(self) -> int:
        """On either side."""
        return max(self.order, *(term.derivative for term in self.terms))


@dataclass(frozen=True, eq=False)
class DerivedForm:
    """The equations that hold unknowns, and the range of each unknown delay by its parameter's index."""

    signals: Signals
    equations: tuple[DerivedEquation, ...]
    delay_ranges: dict[int, tuple[float, float]]

    @property
    def model(self) -> Model:
        """What it was derived from."""
        return self.signals.model

    @cached_property
    def regressors(self) -> list[Regressor]:
        """Of all the equations, in order."""
        return [regressor for equation in self.equations for regressor in equation.regressors]

    @cached_property
    def functions(self) -> list[Node]:
        """The distinct functions of measured signals in the equations."""
        terms = (term for equation in self.equations for term in (self.left_side(equation), *equation.terms))
        return list(dict.fromkeys(term.signal for term in terms))

    @cached_property
    def unknown_delays(self) -> list[int]:
        """The parameters that get candidates."""
        return sorted({regressor.delay for regressor in self.regressors if regressor.delay is not None})

    @cached_property
    def estimated(self) -> list[Node]:
        """The functions that need an estimate of an output's derivative."""
        return [signal for signal in self.functions if not _is_exact(self.signals, signal)]

    @cached_property
    def _delays(self) -> list[Node]:
        return [leaf.delay for leaf in graph.leaves(self.functions, "state", "input") if leaf.delay]

    @cached_property
    def longest_delay(self) -> float:
        """How far back the equations can read."""
        return self._longest(self._delays)

    @cached_property
    def longest_history(self) -> float:
        """How far back they depend on the states. The inputs are known before t = 0, so their delays do not count."""
        if any(index not in self.signals.shown for index in self.model.delayed_states):
            return self.longest_delay  # eliminating a delayed state delays the inputs with it
        return self._longest([leaf.delay for leaf in graph.leaves(self.functions, "state") if leaf.delay])

    def _longest(self, delays: Sequence[Node]) -> float:
        return max((float(np.max(_across_range(delay, self.delay_ranges))) for delay in delays), default=0.0)

    def swing(self, index: int) -> float:
        """How far a delay would move across this parameter's range, if it moved all the way as fast as it can."""
        moving = [delay for delay in self._delays if parameter(index) in graph.ordered([delay])]
        steps = [np.abs(np.diff(_across_range(delay, self.delay_ranges))) for delay in moving]
        return float(max(each.max() * len(each) for each in steps))

    def left_side(self, equation: DerivedEquation) -> Term:
        """y^(n)"""
        return Term(1.0, self.signals.leaf(Measured(equation.output)), equation.order)

    def filter_order(self, equation: DerivedEquation) -> int:
        """That of the highest derivative; and with an unknown delay enough more that a step is rounded off twice."""
        delayed = (term for regressor in equation.regressors if regressor.delay is not None for term in regressor.terms)
        of_inputs = (term.derivative + 2 for term in delayed if graph.leaves([term.signal], "input"))
        return max(equation.highest_derivative, *of_inputs, 1)

    def text(self, terms: Sequence[Term]) -> str:
        """A sum of terms in the user's own names."""
        parts = []
        for weight, signal, derivative in terms:
            body = self.signals.text(signal)
            if derivative and signal.args:
                body = f"({body})" + "'" * derivative
            elif derivative:
                name, bracket, time = body.partition("(")
                body = name + "'" * derivative + bracket + time
            elif signal.op in ("+", "-", "neg"):
                body = f"({body})"
            size = f"{abs(weight):.6g}"
            product = size if signal is graph.ONE else body if size == "1" else f"{size}*{body}"
            parts.append(("- " if weight < 0 else "+ ") + product)
        text = " ".join(parts).removeprefix("+ ")
        return "-" + text[2:] if text.startswith("- ") else text


def _is_exact(signals: Signals, function: Node) -> bool:
    """Whether a function holds no derivative, or is g(y) y', which is the derivative of a function of y."""
    leaves = graph.leaves([function], "state", "input", "time")
    rates = [(leaf, measured) for leaf in leaves if (measured := signals.measured(leaf)) and measured.derivative]
    if not rates:
        return True
    rate, measured = rates[0]
    value = signals.leaf(Measured(measured.output), rate.delay)
    if measured.derivative > 1 or set(leaves) != {rate, value}:
        return False
    return all(
        [each for each in monomial if rate in graph.ordered([each[0]])] == [(rate, 1)]
        for monomial in polynomials.expand(function)
    )


def _across_range(delay: Node, ranges: Mapping[int, tuple[float, float]]) -> Floats:
    """A delay's lengths as its one parameter crosses its range."""
    return np.asarray(graph.compute([delay], lambda leaf: np.linspace(*ranges[int(leaf.value)], 101))[0])


def _unknown_delay(signals: Signals, signal: Node, ranges: Mapping[int, tuple[float, float]]) -> int | None:
    """The parameter on which a function's delays depend. Raises `NotCovered` if it can have no candidates."""
    term = quoted(signals, signal)
    if inside := graph.leaves([signal], "parameter"):
        raise NotCovered(f"The term {term} is not linear in {signals.text(inside[0])}.")
    delays = [leaf.delay for leaf in graph.leaves([signal], "state", "input") if leaf.delay]
    unknown = [int(leaf.value) for leaf in graph.leaves(delays, "parameter")]
    names = [signals.model.parameters[index] for index in unknown]
    if len(unknown) > 1:
        raise NotCovered(f"The term {term} is delayed by {' and '.join(names)} at once; candidates serve one delay.")
    if unknown and unknown[0] not in ranges:
        raise NotCovered(f"The delay in {term} has no candidates, since {names[0]} has no range; give it one.")
    lengths = np.hstack([0.0, *(_across_range(delay, ranges) for delay in delays)])
    if unknown and not (np.isfinite(lengths).all() and lengths.min() >= 0):
        raise NotCovered(f"The delay in {term} is negative or undefined within the range of {names[0]}; narrow it.")
    return unknown[0] if unknown else None


def _terms(weights: Mapping[tuple[Node, int], float]) -> tuple[Term, ...]:
    return tuple(Term(weight, signal, derivative) for (signal, derivative), weight in weights.items() if weight)


def _independent(
    signals: Signals, sums: Mapping[Monomial, Mapping[tuple[Node, int], float]], delay: int | None
) -> list[Regressor]:
    """A regressor for each product of parameters; one that is a sum of earlier ones joins their coefficients."""

    def simplicity(monomial: Monomial) -> tuple[int, list[float], str]:
        formula = signals.formula(monomial)
        indices = sorted(leaf.value for leaf in graph.leaves([formula], "parameter"))
        return sum(abs(power) for _, power in monomial), indices, signals.text(formula)

    columns = list(dict.fromkeys(column for weights in sums.values() for column in weights))
    monomials = sorted(sums, key=simplicity)
    rows = np.array([[sums[monomial].get(column, 0.0) for column in columns] for monomial in monomials])
    rows /= np.abs(rows).max(axis=0).clip(1e-300)
    kept: list[int] = []
    coefficients: list[Node] = []
    for i, monomial in enumerate(monomials):
        shares = np.linalg.lstsq(rows[kept].T, rows[i])[0]
        size = np.abs(rows[i]).max()
        if np.abs(rows[i] - shares @ rows[kept]).max() > _DEPENDENT * size:
            kept.append(i)
            coefficients.append(signals.formula(monomial))
            continue
        for place in np.flatnonzero(np.abs(shares) * np.abs(rows[kept]).max(axis=1) > _DEPENDENT * size):
            share = significant(shares[place], _DIGITS)
            part = signals.formula(monomial, abs(share))
            coefficients[place] = graph.apply("+" if share > 0 else "-", coefficients[place], part)
    return [Regressor(each, _terms(sums[monomials[i]]), delay) for i, each in zip(kept, coefficients, strict=True)]


def _equation(
    signals: Signals, output: int, summands: list[Summand], ranges: Mapping[int, tuple[float, float]]
) -> DerivedEquation:
    order, right_side = solved_for(signals, output, summands)
    groups: dict[int | None, dict[Monomial, dict[tuple[Node, int], float]]] = {None: {}}
    for weight, parameters, signal, derivative in right_side:
        weights = groups.setdefault(_unknown_delay(signals, signal, ranges), {}).setdefault(parameters, {})
        weights[signal, derivative] = weights.get((signal, derivative), 0.0) + weight
    known = _terms(groups[None].pop(UNIT, {}))
    regressors = [each for delay, sums in groups.items() if sums for each in _independent(signals, sums, delay)]
    return DerivedEquation(output, order, known, tuple(regressors))


def _balances(signals: Signals) -> Iterator[tuple[int, Node]]:
    """For each output, a formula that the model makes zero."""
    model = signals.model
    for index, shown in signals.shown.items():
        if index not in signals.settled:
            rate = signals.rewritten(model.rates[index])
            yield signals.output_of[index], graph.subtract(signals.rate_of(shown), rate)
    for output, reading in enumerate(model.readings):
        if output not in signals.read:
            yield output, graph.subtract(signals.leaf(Measured(output)), signals.rewritten(reading, output))


def _parameters_in(equations: Sequence[DerivedEquation]) -> set[int]:
    regressors = [regressor for equation in equations for regressor in equation.regressors]
    found = {int(leaf.value) for leaf in graph.leaves([each.coefficient for each in regressors], "parameter")}
    return found | {each.delay for each in regressors if each.delay is not None}


def derive(model: Model, ranges: Mapping[str, tuple[float, float]]) -> DerivedForm:
    """Bring a model into the derived form. Raises `NotCovered`, with the term that is to blame.

    An output whose equation has no such form is left out, if the others hold all the parameters.

    >>> from identifier.models.equations import read_model
    >>> form = derive(read_model("N' = r*N*(1 - N(t - 1)/K)"), {})
    >>> [(form.signals.text(each.coefficient), form.text(each.terms)) for each in form.regressors]
    [('r', 'N'), ('r/K', '-N*N(t - 1)')]
    """
    signals = Signals(model)
    delay_ranges = {i: ranges[name] for i in model.delay_parameters if (name := model.parameters[i]) in ranges}
    for i, (low, high) in delay_ranges.items():
        if parameter(i) in model.delays and low < 0 < high:  # it is a length of time itself
            delay_ranges[i] = (0.0, high)
    equations = []
    obstacles = []
    for output, balance in _balances(signals):
        try:
            equations.append(_equation(signals, output, eliminated(signals, balance), delay_ranges))
        except NotCovered as obstacle:
            obstacles.append(obstacle)
    missing = [name for i, name in enumerate(model.parameters) if i not in _parameters_in(equations)]
    if missing:
        raise next(iter(obstacles), NotCovered(f"No equation between the measured signals holds {missing[0]}."))
    form = DerivedForm(signals, tuple(each for each in equations if each.regressors), delay_ranges)
    if len(form.regressors) > limits.REGRESSORS:
        raise NotCovered(f"The derived form has {len(form.regressors):,} regressors; the limit is {limits.REGRESSORS}.")
    return form
