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

_DEEPEST = 4
_LARGEST_FORMULA = 1500
_FAINT = 0.05  # where states move an output by less than this share of what is usual, the injection fades
_RADIANS_PER_SAMPLE = 0.8  # over a chain's length: the most that an error held between samples allows


class Link(NamedTuple):
    """One gain. It `is_plain` if it only reaches the output's own states and their lower derivatives."""

    output: int
    depth: int
    is_plain: bool


class Observer(NamedTuple):
    """The model whose further parameters are the gains of `links`."""

    model: Model
    links: list[Link]

    def gains(self, bandwidth: float, spacings: Floats, deep: bool) -> Floats:
        """Gains that put each chain of integrators' poles at -`bandwidth`, or as near as the sampling allows."""
        gains = np.zeros(len(self.links))
        for output, spacing in enumerate(spacings):
            chain = [i for i, link in enumerate(self.links) if link.output == output and (deep or link.is_plain)]
            for power, i in enumerate(chain, 1):
                pole = min(bandwidth, _RADIANS_PER_SAMPLE / (len(chain) * spacing))
                gains[i] = math.comb(len(chain), power) * pole**power
        return gains


def _rate_of(formula: Node, model: Model) -> Node:
    """A formula's derivative in time, as far as it comes from the present states."""
    return derivatives(
        [formula], lambda node: model.rates[int(node.value)] if node.op == "state" and not node.delay else graph.ZERO
    )[0]


def _direction(slopes: dict[int, Node], sizes: Floats, usual: float) -> dict[int, Node]:
    """The least change of some states, each in units of its size, that moves a formula with these slopes by 1."""
    weighted = {i: graph.multiply(graph.number(sizes[i] ** 2), slope) for i, slope in slopes.items()}
    squares = graph.total(graph.multiply(weighted[i], slope) for i, slope in slopes.items())
    if squares.op != "number":
        squares = graph.add(squares, graph.number((_FAINT * usual) ** 2))
    return {i: graph.divide(each, squares) for i, each in weighted.items()}


def observer_of(model: Model, state_sizes: Floats, output_sizes: Floats, time_scale: float) -> Observer:
    """The observer of a model. An output that shows only delayed states gets no injection."""
    rates = list(model.rates)
    links: list[Link] = []
    unreached = set(range(len(rates)))
    formulas = dict(enumerate(model.readings))
    for depth in range(_DEEPEST):
        reached: set[int] = set()
        for output, formula in list(formulas.items()):
            slopes = {
                i: slope for i in sorted(unreached) if (slope := partials([formula], state(i))[0]) is not graph.ZERO
            }
            if not slopes or len(graph.ordered(slopes.values())) > _LARGEST_FORMULA:
                del formulas[output]
                continue
            push = graph.multiply(parameter(len(model.parameters) + len(links)), innovation(output))
            for i, share in _direction(slopes, state_sizes, output_sizes[output] / time_scale**depth).items():
                rates[i] = graph.add(rates[i], graph.multiply(share, push))
            follows_plain = depth == 0 or Link(output, depth - 1, True) in links
            are_derivatives = all(state(i) in model.rates for i in slopes)
            links.append(Link(output, depth, follows_plain and (depth == 0 or are_derivatives)))
            reached |= set(slopes)
            formulas[output] = _rate_of(formula, model)
        unreached -= reached
    names = tuple(f"gain {link.depth} of {model.outputs[link.output]}" for link in links)
    return Observer(replace(model, parameters=model.parameters + names, rates=tuple(rates)), links)
