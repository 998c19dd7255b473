"""A model with output injection, as in the paper's observer:

    x' = f(x, u, p) + sum over outputs j and depths d of  gain[j, d] direction[j, d](x, p) e_j

where e_j is output j's error at its latest sample, so the observer only ever uses the past. At depth 0 the direction
is the least change of the states that moves the output by 1. At depth d it is the least change of states not yet
reached that moves the output's d-th derivative by 1. For x'' = f, y = x that is the usual high-gain observer.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.calculus import derivatives, partials
from identifier.expressions.formula import Node
from identifier.models.model import Model, innovation, parameter, state

_MOST_DEPTHS = 4  # an output and three derivatives; each further one amplifies the noise by the bandwidth again
_LARGEST_FORMULA = 1500  # nodes in a gradient; repeated derivatives swell, and so would the time to compile and run
_WEAK_GRADIENT = 0.05  # where states move an output by less than this share of what is usual, the injection fades
_RADIANS_PER_SAMPLE = 0.8  # over a chain's length: the most that an error held between samples allows


class Injection(NamedTuple):
    """One term of the observer, which has one gain."""

    output: int
    depth: int
    is_direct: bool  # it reaches only the states that the output reads, or derivatives of those; no hidden ones


class Observer(NamedTuple):
    """The model whose further parameters are the gains of `injections`, in order."""

    model: Model
    injections: list[Injection]

    def gains(self, bandwidth: float, spacings: Floats, deep: bool) -> Floats:
        """Gains that put the poles of each output's chain of integrators at -`bandwidth`, as far as sampling allows.

        For a chain of m they are the coefficients of (s + bandwidth)^m. `spacings` holds the time between each
        output's samples. Unless the observer is `deep`, the injections into hidden states get the gain 0.
        """
        gains = np.zeros(len(self.injections))
        for output, spacing in enumerate(spacings):
            chain = [
                index
                for index, injection in enumerate(self.injections)
                if injection.output == output and (deep or injection.is_direct)
            ]
            for power, index in enumerate(chain, 1):
                pole = min(bandwidth, _RADIANS_PER_SAMPLE / (len(chain) * spacing))
                gains[index] = math.comb(len(chain), power) * pole**power
        return gains


def _time_derivative(formula: Node, model: Model) -> Node:
    """A formula's derivative in time, as far as it comes from the present states."""

    def rate_of(leaf: Node) -> Node:
        if leaf.op == "state" and not leaf.delay:
            return model.rates[int(leaf.value)]
        return graph.ZERO

    return derivatives([formula], rate_of)[0]


def _gradient(formula: Node, states: set[int]) -> dict[int, Node]:
    """A formula's derivatives by some present states, without those that are zero."""
    slopes = {i: partials([formula], state(i))[0] for i in sorted(states)}
    return {i: slope for i, slope in slopes.items() if slope is not graph.ZERO}


def _direction(gradient: dict[int, Node], sizes: Floats, usual: float) -> dict[int, Node]:
    """The least change of some states, each in units of its size, that moves a formula with this gradient g by 1:

        W g / (g'W g + (_WEAK_GRADIENT usual)^2),    W = diag(sizes^2)

    `usual` is the formula's expected size. Its term is left out if g is constant, and so cannot pass through zero.
    """
    weighted = {i: graph.multiply(graph.number(sizes[i] ** 2), slope) for i, slope in gradient.items()}
    divisor = graph.total(graph.multiply(weighted[i], slope) for i, slope in gradient.items())
    if divisor.op != "number":
        divisor = graph.add(divisor, graph.number((_WEAK_GRADIENT * usual) ** 2))
    return {i: graph.divide(component, divisor) for i, component in weighted.items()}


def observer_of(model: Model, state_sizes: Floats, output_sizes: Floats, time_scale: float) -> Observer:
    """The observer of a model. An output that shows only delayed states gets no injection."""
    rates = list(model.rates)
    injections: list[Injection] = []
    unreached = set(range(len(rates)))
    output_derivatives = dict(enumerate(model.readings))  # of the order `depth`, while they reach further states
    for depth in range(_MOST_DEPTHS):
        reached: set[int] = set()
        for output, formula in list(output_derivatives.items()):
            gradient = _gradient(formula, unreached)
            if not gradient or len(graph.ordered(gradient.values())) > _LARGEST_FORMULA:
                del output_derivatives[output]
                continue
            gain = parameter(len(model.parameters) + len(injections))
            correction = graph.multiply(gain, innovation(output))
            usual_size = output_sizes[output] / time_scale**depth
            for i, component in _direction(gradient, state_sizes, usual_size).items():
                rates[i] = graph.add(rates[i], graph.multiply(component, correction))

            follows_direct = Injection(output, depth - 1, is_direct=True) in injections
            reaches_derivatives = all(state(i) in model.rates for i in gradient)
            is_direct = depth == 0 or (follows_direct and reaches_derivatives)
            injections.append(Injection(output, depth, is_direct))
            reached |= set(gradient)
            output_derivatives[output] = _time_derivative(formula, model)
        unreached -= reached
    gain_names = tuple(f"gain {each.depth} of {model.outputs[each.output]}" for each in injections)
    return Observer(replace(model, parameters=model.parameters + gain_names, rates=tuple(rates)), injections)
