"""The matrix form as equations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.matrix import MatrixModel
from identifier.models.model import Model, delayed, input_signal, parameter, state
from identifier.models.unknowns import Unknown


def weighted_sum(weights: Iterable[float], values: Sequence[Node]) -> Node:
    """weights . values"""
    return graph.total(
        graph.multiply(graph.number(weight), value) for weight, value in zip(weights, values, strict=True)
    )


def signal_vector(matrices: MatrixModel, x: Sequence[Node], y: Node, u: Node) -> list[Node]:
    """[x, phi(x), psi(y), u], which the blocks multiply."""
    phi = graph.substitute(matrices.phi, {graph.leaf("variable", i): each for i, each in enumerate(x)})
    psi = graph.substitute(matrices.psi, {graph.leaf("variable", 0): y})
    return [*x, *phi, *psi, u]


class Lowered(NamedTuple):
    """A model whose parameters are the coefficients of some terms, and then their distinct delays other than 0."""

    model: Model
    delays: list[float]


def lower(matrices: MatrixModel, terms: Sequence[Unknown]) -> Lowered:
    """x' = known parts + T0 (sum of each term's coefficient times its signal at its delay), y = C x."""
    x = [state(i) for i in range(matrices.n)]
    y = weighted_sum(matrices.C, x)
    signals = signal_vector(matrices, x, y, input_signal(0))
    delays = sorted({term.delay for term in terms} - {0.0})
    lags = {0.0: graph.ZERO} | {delay: parameter(len(terms) + i) for i, delay in enumerate(delays)}
    unknown = graph.total(
        graph.multiply(parameter(i), delayed(signals[matrices.column(term)], lags[term.delay]))
        for i, term in enumerate(terms)
    )
    known = [
        (block, [delayed(signal, graph.number(delay)) for signal in signals]) for delay, block in matrices.known.items()
    ]
    rates = [
        graph.total(
            [*(weighted_sum(block[i], late) for block, late in known), weighted_sum([matrices.T0[i]], [unknown])]
        )
        for i in range(matrices.n)
    ]
    model = Model(
        states=tuple(f"x{i + 1}" for i in range(matrices.n)),
        inputs=("u",),
        outputs=("y",),
        parameters=(*(f"kappa{i + 1}" for i in range(len(terms))), *(f"tau{i + 1}" for i in range(len(delays)))),
        rates=tuple(rates),
        readings=(y,),
    )
    return Lowered(model, delays)


def with_named_unknowns(matrices: MatrixModel, terms: Sequence[Unknown]) -> Model:
    """The same with the delays as numbers, and each coefficient named by its label."""
    model, delays = lower(matrices, terms)
    fixed = model.with_known(dict(zip(model.parameters[len(terms) :], delays, strict=True)))
    return replace(fixed, parameters=tuple(term.label for term in terms))
