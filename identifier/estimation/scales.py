"""The sizes of a model's parameters and hidden states, from the sizes of the data alone.

Terms that are added should be about equally large, the argument of a function about 1, and a state's rate about its
size over the time scale. In logarithms each such balance is a linear equation, and least squares reconciles them. The
result changes with the data's units as the true values do.

The logarithm of a size is kept as a row of coefficients of

    [log of each parameter's size, log of each state's size,  1, log of the time scale, spread weight]

The first two groups are solved for, in terms of the last three. The spread weight says whether a signal on a large
constant counts by its whole size (0) or by its spread (1), which depends on the model and is not known beforehand.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.model import Model

# The weights of the equations, where that of a balance of terms is 1.
_FIRM = 10.0  # for a size that is measured or stated
_WEAK = 0.2  # for one that is often far off: a delay against the time scale, or a logarithm's argument against 1
_LAST_RESORT = 1e-4  # draws every size to 1, which decides only what nothing else does

_TYPICAL_EXPONENT = 2.0  # for an unknown power; those of physical laws are seldom far from it
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}
_GIVEN_TERMS = 3  # the last entries of a row, which are not solved for
_LARGEST_LOGARITHM = 200  # the product of three such sizes is still finite


class Sizes(NamedTuple):
    """Positive sizes of the parameters and the states."""

    parameters: Floats
    states: Floats


class DataSizes(NamedTuple):
    """Positive sizes of the logged signals."""

    inputs: Floats  # root mean squares
    outputs: Floats  # root mean squares
    spreads: Floats  # the outputs' standard deviations
    input_spreads: Floats  # the inputs' standard deviations


class Scales:
    """The balance of a model's terms. `stated` maps the indices of some parameters to sizes that the user has given."""

    def __init__(self, model: Model, data: DataSizes, stated: Mapping[int, float]) -> None:
        self._parameter_count = len(model.parameters)
        unknowns = self._parameter_count + len(model.states)
        basis = np.eye(unknowns + _GIVEN_TERMS)
        self._constant, self._log_time, self._spread_weight = basis[unknowns:]
        input_sizes = np.outer(np.log(data.inputs), self._constant)
        input_spread_shares = np.outer(np.log(data.input_spreads / data.inputs), self._spread_weight)
        self._leaves = {
            "parameter": basis[: self._parameter_count],
            "state": basis[self._parameter_count : unknowns],
            "input": input_sizes + input_spread_shares,
        }
        self._equations = [_LAST_RESORT * row for row in basis[:unknowns]]  # each row should come to 0
        for index, size in stated.items():
            self._equate(basis[index], self._log_of(size), _FIRM)
        self._balance(model, data)
        equations = np.array(self._equations)
        # Of shape (unknowns, given terms).
        self._solution = np.linalg.lstsq(equations[:, :unknowns], -equations[:, unknowns:], rcond=None)[0]

    def at(self, time_scale: float, spread_weight: float) -> Sizes:
        """The sizes for a time scale, and a spread weight between 0 and 1."""
        logarithms = self._solution @ [1, math.log(time_scale), spread_weight]
        sizes = np.exp(logarithms.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        return Sizes(parameters=sizes[: self._parameter_count], states=sizes[self._parameter_count :])

    @property
    def powers_of_time(self) -> Floats:
        """Each parameter's dimension in time, as far as the balance shows it: 1 for a time constant, -1 for a rate."""
        _, by_log_time, _ = self._solution.T
        return by_log_time[: self._parameter_count].round()

    def _log_of(self, number: float) -> Floats:
        return math.log(number) * self._constant

    def _equate(self, first: Floats | None, second: Floats | None, weight: float = 1.0) -> None:
        """Ask that two sizes be equal, unless one is that of the number 0."""
        if first is not None and second is not None:
            self._equations.append(weight * (first - second))

    def _balance(self, model: Model, data: DataSizes) -> None:
        """Add the equations of the model's operations, rates, outputs and delays."""
        logarithms = self._logarithms([*model.rates, *model.readings, *model.delays])
        for i, rate in enumerate(model.rates):
            expected_rate = self._leaves["state"][i] - self._log_time
            for output, reading in enumerate(model.readings):
                if reading.op == "state" and reading.value == i:  # it may move little, on a large constant
                    spread_share = data.spreads[output] / data.outputs[output]
                    expected_rate = expected_rate + math.log(spread_share) * self._spread_weight
            self._equate(logarithms[rate], expected_rate)
        for reading, size in zip(model.readings, data.outputs, strict=True):
            self._equate(logarithms[reading], self._log_of(size), _FIRM)
        for delay in model.delays:
            self._equate(logarithms[delay], self._log_time, _WEAK)

    def _logarithms(self, formulas: list[Node]) -> dict[Node, Floats | None]:
        """The logarithm of the size of each part of some formulas; None for the number 0."""
        logarithms: dict[Node, Floats | None] = {}
        for node in graph.ordered(formulas):
            if node.op == "number":
                logarithms[node] = self._log_of(abs(node.value)) if node.value else None
            elif node.op in self._leaves:
                logarithms[node] = self._leaves[node.op][int(node.value)]
            elif not node.args:  # the time itself
                logarithms[node] = self._log_time
            else:
                of_arguments = [logarithms[argument] for argument in node.args]
                logarithms[node] = self._of_operation(node, [row for row in of_arguments if row is not None])
        return logarithms

    def _of_operation(self, node: Node, arguments: list[Floats]) -> Floats:
        """The logarithm of an operation's size, from those of its arguments. It adds the equation that those obey."""
        log_of_one = self._log_of(1)
        first = arguments[0]
        last = arguments[-1]
        match node.op:
            case "+" | "-" | "min" | "max":
                self._equate(first, last)
                return (first + last) / 2
            case "*":
                return first + last
            case "/":
                return first - last
            case "neg" | "abs":
                return first
            case "sqrt" | "cbrt":
                return _ROOTS[node.op] * first
            case "^" | "power" if node.args[1].op == "number":
                return node.args[1].value * first
            case "^" | "power":
                self._equate(last, self._log_of(_TYPICAL_EXPONENT), _FIRM)
                return _TYPICAL_EXPONENT * first
            case "sign" | "heaviside" | "coin":
                return log_of_one
        self._equate(first, log_of_one, _WEAK if node.op == "log" else 1.0)
        return log_of_one
