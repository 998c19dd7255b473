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
from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.expressions.printing import signed_sum
from identifier.models.derived import polynomials
from identifier.models.derived.elimination import NotCovered, Summand, eliminated, quoted, solved_for
from identifier.models.derived.polynomials import UNIT, Monomial
from identifier.models.derived.regressors import Regressor, Term, Weights, as_terms, independent_regressors
from identifier.models.derived.signals import Measured, Signals
from identifier.models.model import Model, parameter

DelayRanges = dict[int, tuple[float, float]]  # the lowest and highest value of each unknown delay, by its parameter

_RANGE_POINTS = 101  # a delay's formula is tried at every hundredth of its parameter's range
# A step in an input jumps. Two more orders of filtering make it and its slope continuous, so that the candidates of an
# unknown delay can interpolate it.
_SMOOTHING_ORDERS = 2


class DerivedEquation(NamedTuple):
    """The `order`-th derivative of an output is the sum of the known terms and the regressors."""

    output: int
    order: int
    known: tuple[Term, ...]
    regressors: tuple[Regressor, ...]

    @property
    def terms(self) -> list[Term]:
        """All the terms on the right side."""
        return [*self.known, *(term for regressor in self.regressors for term in regressor.terms)]

    @property
    def highest_derivative(self) -> int:
        """The highest order of a derivative on either side."""
        return max(self.order, *(term.derivative for term in self.terms))


@dataclass(frozen=True, eq=False)
class DerivedForm:
    """The equations that hold unknowns, and the range of each unknown delay by its parameter's index."""

    signals: Signals
    equations: tuple[DerivedEquation, ...]
    delay_ranges: DelayRanges

    @property
    def model(self) -> Model:
        """The model that the form was derived from."""
        return self.signals.model

    @cached_property
    def regressors(self) -> list[Regressor]:
        """The regressors of all the equations, in order."""
        return [regressor for equation in self.equations for regressor in equation.regressors]

    @cached_property
    def functions(self) -> list[Node]:
        """The distinct functions of measured signals in the equations."""
        terms = []
        for equation in self.equations:
            terms += [self.left_side(equation), *equation.terms]
        return list(dict.fromkeys(term.signal for term in terms))

    @cached_property
    def unknown_delays(self) -> list[int]:
        """The indices of the parameters that are unknown delays, and so get candidates."""
        return sorted({regressor.delay for regressor in self.regressors if regressor.delay is not None})

    @cached_property
    def estimated(self) -> list[Node]:
        """The functions that need an estimate of an output's derivative."""
        return [signal for signal in self.functions if not _is_exact(self.signals, signal)]

    @cached_property
    def _delays(self) -> list[Node]:
        return _delays_in(self.functions, "state", "input")

    @cached_property
    def longest_delay(self) -> float:
        """How far back the equations can read."""
        return self._longest(self._delays)

    @cached_property
    def longest_history(self) -> float:
        """How far back they depend on the states. The inputs are known before t = 0, so their delays do not count."""
        if any(index not in self.signals.from_outputs for index in self.model.delayed_states):
            return self.longest_delay  # eliminating a delayed state delays the inputs with it
        return self._longest(_delays_in(self.functions, "state"))

    def _longest(self, delays: Sequence[Node]) -> float:
        longest_of_each = [float(np.max(_across_range(delay, self.delay_ranges))) for delay in delays]
        return max(longest_of_each, default=0.0)

    def delay_span(self, index: int) -> float:
        """The width of a parameter's range, times the steepest slope of any delay by that parameter."""
        spans = []
        for delay in self._delays:
            if parameter(index) in graph.ordered([delay]):
                steps = np.abs(np.diff(_across_range(delay, self.delay_ranges)))
                spans.append(steps.max() * len(steps))
        return float(max(spans))

    def left_side(self, equation: DerivedEquation) -> Term:
        """The term y^(n) that an equation gives."""
        return Term(1.0, self.signals.leaf(Measured(equation.output)), equation.order)

    def filter_order(self, equation: DerivedEquation) -> int:
        """The order of an equation's filter: that of its highest derivative, or more for an input's unknown delay."""
        order = max(equation.highest_derivative, 1)
        for regressor in equation.regressors:
            if regressor.delay is None:
                continue
            for term in regressor.terms:
                if graph.leaves([term.signal], "input"):
                    order = max(order, term.derivative + _SMOOTHING_ORDERS)
        return order

    def text(self, terms: Sequence[Term]) -> str:
        """A sum of terms in the user's own names; empty if there are none."""
        texts = []
        for term in terms:
            sign = "-" if term.weight < 0 else ""
            texts.append(sign + self._unsigned_text(term))
        return signed_sum(texts) if texts else ""

    def _unsigned_text(self, term: Term) -> str:
        """A term without its sign, such as 2*y'(t - 1)."""
        size = f"{abs(term.weight):.6g}"
        if term.signal is graph.ONE:
            return size
        signal = self.signals.text(term.signal)
        primes = "'" * term.derivative
        if not term.signal.args:
            name, bracket, time = signal.partition("(")
            signal = name + primes + bracket + time
        elif primes or term.signal.op in ("+", "-", "neg"):
            signal = f"({signal}){primes}"
        return signal if size == "1" else f"{size}*{signal}"


def _delays_in(formulas: Sequence[Node], *kinds: str) -> list[Node]:
    """The delays at which some formulas read signals of these kinds."""
    return [leaf.delay for leaf in graph.leaves(formulas, *kinds) if leaf.delay]


def _is_exact(signals: Signals, function: Node) -> bool:
    """Whether a function holds no derivative, or is g(y) y', which is the derivative of a function of y."""
    leaves = graph.leaves([function], "state", "input", "time")
    for leaf in leaves:
        measured = signals.measured(leaf)
        if measured is None or measured.derivative == 0:
            continue
        y = signals.leaf(Measured(measured.output), leaf.delay)
        holds_only_y_and_its_rate = measured.derivative == 1 and set(leaves) == {leaf, y}
        return holds_only_y_and_its_rate and _is_proportional(function, leaf)
    return True


def _is_proportional(function: Node, leaf: Node) -> bool:
    """Whether each of a function's terms holds a leaf to the first power, and in no other way."""
    for monomial in polynomials.expand(function):
        with_leaf = [(factor, power) for factor, power in monomial if leaf in graph.ordered([factor])]
        if with_leaf != [(leaf, 1)]:
            return False
    return True


def _across_range(delay: Node, ranges: DelayRanges) -> Floats:
    """A delay's lengths as its one parameter crosses its range."""

    def values_of(leaf: Node) -> Floats:
        low, high = ranges[int(leaf.value)]
        return np.linspace(low, high, _RANGE_POINTS)

    (lengths,) = graph.compute([delay], values_of)
    return np.asarray(lengths)


def _unknown_delay(signals: Signals, signal: Node, ranges: DelayRanges) -> int | None:
    """The parameter on which a function's delays depend. Raises `NotCovered` if it can have no candidates."""
    term = quoted(signals, signal)
    parameters_inside = graph.leaves([signal], "parameter")
    if parameters_inside:
        raise NotCovered(f"The term {term} is not linear in {signals.text(parameters_inside[0])}.")
    delays = _delays_in([signal], "state", "input")
    indices = [int(leaf.value) for leaf in graph.leaves(delays, "parameter")]
    if not indices:
        return None
    names = [signals.model.parameters[index] for index in indices]
    if len(indices) > 1:
        raise NotCovered(f"The term {term} is delayed by {' and '.join(names)} at once; candidates serve one delay.")
    if indices[0] not in ranges:
        raise NotCovered(f"The delay in {term} has no candidates, since {names[0]} has no range; give it one.")
    lengths = np.hstack([_across_range(delay, ranges) for delay in delays])
    if not np.isfinite(lengths).all() or lengths.min() < 0:
        raise NotCovered(f"The delay in {term} is negative or undefined within the range of {names[0]}; narrow it.")
    return indices[0]


def _equation(signals: Signals, output: int, summands: list[Summand], ranges: DelayRanges) -> DerivedEquation:
    """Solve for the output's highest derivative, and group the terms by unknown delay and by product of parameters."""
    order, right_side = solved_for(signals, output, summands)
    sums_by_delay: dict[int | None, dict[Monomial, Weights]] = {None: {}}
    for weight, parameters, signal, derivative in right_side:
        delay = _unknown_delay(signals, signal, ranges)
        sums = sums_by_delay.setdefault(delay, {})
        weights = sums.setdefault(parameters, {})
        weights[signal, derivative] = weights.get((signal, derivative), 0.0) + weight
    known = sums_by_delay[None].pop(UNIT, {})  # the terms with neither an unknown delay nor a parameter
    regressors = []
    for delay, sums in sums_by_delay.items():
        if sums:
            regressors += independent_regressors(signals, sums, delay)
    return DerivedEquation(output, order, as_terms(known), tuple(regressors))


def _balances(signals: Signals) -> Iterator[tuple[int, Node]]:
    """For each output, a formula that the model makes zero. It is an equation that was not solved for a state."""
    model = signals.model
    for index, from_outputs in signals.from_outputs.items():
        if index not in signals.used_states:
            measured_rate = signals.rate_of(from_outputs)
            modelled_rate = signals.rewritten(model.rates[index])
            yield signals.output_of[index], graph.subtract(measured_rate, modelled_rate)
    for output, reading in enumerate(model.readings):
        if output not in signals.used_outputs:
            modelled_output = signals.rewritten(reading, keep_output=output)
            yield output, graph.subtract(signals.leaf(Measured(output)), modelled_output)


def _parameters_in(equations: Sequence[DerivedEquation]) -> set[int]:
    regressors = [regressor for equation in equations for regressor in equation.regressors]
    coefficients = [regressor.coefficient for regressor in regressors]
    in_coefficients = {int(leaf.value) for leaf in graph.leaves(coefficients, "parameter")}
    delays = {regressor.delay for regressor in regressors if regressor.delay is not None}
    return in_coefficients | delays


def _delay_ranges(model: Model, ranges: Mapping[str, tuple[float, float]]) -> DelayRanges:
    """The ranges of the parameters in delays. One that is a delay by itself cannot go below zero."""
    delay_ranges = {}
    for index in model.delay_parameters:
        name = model.parameters[index]
        if name not in ranges:
            continue
        low, high = ranges[name]
        if parameter(index) in model.delays and low < 0 < high:
            low = 0.0
        delay_ranges[index] = (low, high)
    return delay_ranges


def derive(model: Model, ranges: Mapping[str, tuple[float, float]]) -> DerivedForm:
    """Bring a model into the derived form. Raises `NotCovered`, with the term that is to blame.

    An output whose equation has no such form is left out, if the others hold all the parameters.

    >>> from identifier.models.equations import read_model
    >>> form = derive(read_model("N' = r*N*(1 - N(t - 1)/K)"), {})
    >>> [(form.signals.text(each.coefficient), form.text(each.terms)) for each in form.regressors]
    [('r', 'N'), ('r/K', '-N*N(t - 1)')]
    """
    signals = Signals(model)
    delay_ranges = _delay_ranges(model, ranges)
    equations = []
    obstacles = []
    for output, balance in _balances(signals):
        try:
            summands = eliminated(signals, balance)
            equations.append(_equation(signals, output, summands, delay_ranges))
        except NotCovered as obstacle:
            obstacles.append(obstacle)
    covered = _parameters_in(equations)
    missing = [name for i, name in enumerate(model.parameters) if i not in covered]
    if missing and obstacles:
        raise obstacles[0]
    if missing:
        raise NotCovered(f"No equation between the measured signals holds {missing[0]}.")
    form = DerivedForm(signals, tuple(each for each in equations if each.regressors), delay_ranges)
    if len(form.regressors) > limits.REGRESSORS:
        raise NotCovered(f"The derived form has {len(form.regressors):,} regressors; the limit is {limits.REGRESSORS}.")
    return form
