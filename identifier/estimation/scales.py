"""The sizes of a model's parameters and hidden states, from the sizes of the data alone.

Terms that are added should be about equally large, the argument of a function about 1, and a state's rate about its
size over the time scale. In logarithms each such wish is a linear equation, and least squares reconciles them. The
result changes with the data's units as the true values do.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.model import Model

_TYPICAL_EXPONENT = 2.0
_FIRM, _WEAK, _LAST_RESORT = 10.0, 0.2, 1e-4  # the weights of wishes, where 1 is the usual
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}
_CONDITIONS = 3  # the terms of a logarithm that are not sought: 1, the time scale's logarithm, and the ripple


class Sizes(NamedTuple):
    """Positive sizes of the parameters and the states."""

    parameters: Floats
    states: Floats


class DataSizes(NamedTuple):
    """Root mean squares of the inputs and the outputs, and the standard deviations of the outputs and the inputs."""

    inputs: Floats
    outputs: Floats
    spreads: Floats
    input_spreads: Floats


class Scales:
    """The balance of a model. `fixed` maps the indices of some parameters to sizes that the user has given."""

    def __init__(self, model: Model, data: DataSizes, fixed: Mapping[int, float]) -> None:
        self._count = len(model.parameters)
        sought = self._count + len(model.states)
        basis = np.eye(sought + _CONDITIONS)
        self._one, self._time, ripple = basis[sought:]
        self._leaves = {
            "parameter": basis[: self._count],
            "state": basis[self._count : sought],
            "input": np.outer(np.log(data.inputs), self._one)
            + np.outer(np.log(data.input_spreads / data.inputs), ripple),
        }
        self._wishes = [_LAST_RESORT * row for row in basis[:sought]]
        self._wishes += [_FIRM * (basis[index] - math.log(size) * self._one) for index, size in fixed.items()]
        logarithms = self._logarithms([*model.rates, *model.readings, *model.delays])
        for i, rate in enumerate(model.rates):
            motion = self._leaves["state"][i] - self._time
            for output, reading in enumerate(model.readings):
                if reading.op == "state" and reading.value == i:  # it may ripple on a large constant
                    motion = motion + math.log(data.spreads[output] / data.outputs[output]) * ripple
            self._wish(logarithms[rate], motion)
        for reading, size in zip(model.readings, data.outputs, strict=True):
            self._wish(logarithms[reading], math.log(size) * self._one, _FIRM)
        for delay in model.delays:
            self._wish(logarithms[delay], self._time, _WEAK)
        wishes = np.array(self._wishes)
        self._solution = np.linalg.lstsq(wishes[:, :sought], -wishes[:, sought:], rcond=None)[0]

    def at(self, time_scale: float, ripple: float = 0.0) -> Sizes:
        """The sizes for a time scale. With `ripple` 1 signals count by their spreads; with 0, by their sizes."""
        sizes = np.exp((self._solution @ [1, math.log(time_scale), ripple]).clip(-200, 200))
        return Sizes(sizes[: self._count], sizes[self._count :])

    @property
    def powers_of_time(self) -> Floats:
        """Each parameter's dimension in time, as far as the balance shows it: 1 for a time constant, -1 for a rate."""
        return self._solution[: self._count, 1].round()

    def _wish(self, first: Floats | None, second: Floats | None, weight: float = 1.0) -> None:
        if first is not None and second is not None:
            self._wishes.append(weight * (first - second))

    def _logarithms(self, roots: list[Node]) -> dict[Node, Floats | None]:
        """Each part's logarithm, as weights of what is sought and of the conditions; None for the number 0."""
        found: dict[Node, Floats | None] = {}
        for node in graph.ordered(roots):
            if node.op == "number":
                found[node] = math.log(abs(node.value)) * self._one if node.value else None
            elif node.op in self._leaves:
                found[node] = self._leaves[node.op][int(node.value)]
            elif not node.args:
                found[node] = self._time
            else:
                found[node] = self._of_operation(node, [each for arg in node.args if (each := found[arg]) is not None])
        return found

    def _of_operation(self, node: Node, args: list[Floats]) -> Floats:
        unity = 0 * self._one
        first = args[0]
        last = args[-1]
        match node.op:
            case "+" | "-" | "min" | "max":
                self._wish(first, last)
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
                self._wish(last, math.log(_TYPICAL_EXPONENT) * self._one, _FIRM)
                return _TYPICAL_EXPONENT * first
            case "sign" | "heaviside" | "coin":
                return unity
        self._wish(first, unity, _WEAK if node.op == "log" else 1.0)
        return unity
