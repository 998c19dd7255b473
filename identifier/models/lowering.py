"""The matrix form as equations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from identifier.expressions import graph
from identifier.expressions.formula import Node, state_names
from identifier.models.matrix import MatrixModel
from identifier.models.model import Model, delayed, input_signal, parameter, state
from identifier.models.unknowns import Unknown


def weighted_sum(weights: Iterable[float], values: Sequence[Node]) -> Node:
    """The sum of weights[i] * values[i]."""
    pairs = zip(weights, values, strict=True)
    return graph.total(graph.multiply(graph.number(weight), value) for weight, value in pairs)


def signal_vector(matrices: MatrixModel, x: Sequence[Node], y: Node, u: Node) -> list[Node]:
    """[x, phi(x), psi(y), u], which the blocks multiply."""
    phi = graph.substitute(matrices.phi, {graph.leaf("variable", i): each for i, each in enumerate(x)})
    psi = graph.substitute(matrices.psi, {graph.leaf("variable", 0): y})
    return [*x, *phi, *psi, u]


class Lowered(NamedTuple):
    """A model whose parameters are the coefficients of some terms, and then their distinct delays other than 0."""

    model: Model
    delays: list[float]


def _unknown_part(
    matrices: MatrixModel, signals: Sequence[Node], terms: Sequence[Unknown], delays: Sequence[float]
) -> Node:
    """kappa . Phi, with the coefficients and then the `delays` as parameters."""
    delay_formulas = {0.0: graph.ZERO}
    for i, delay in enumerate(delays):
        delay_formulas[delay] = parameter(len(terms) + i)
    products = []
    for i, term in enumerate(terms):
        regressor = delayed(signals[matrices.column(term)], delay_formulas[term.delay])
        products.append(graph.multiply(parameter(i), regressor))
    return graph.total(products)


def _rates(matrices: MatrixModel, signals: Sequence[Node], unknown_part: Node) -> tuple[Node, ...]:
    """Each state's derivative: its row of each known block times the delayed signals, plus T0 `unknown_part`."""
    signals_at = {}
    for delay in matrices.known:
        signals_at[delay] = [delayed(signal, graph.number(delay)) for signal in signals]
    rates = []
    for i in range(matrices.n):
        known_parts = [weighted_sum(block[i], signals_at[delay]) for delay, block in matrices.known.items()]
        along_T0 = graph.multiply(graph.number(matrices.T0[i]), unknown_part)
        rates.append(graph.total([*known_parts, along_T0]))
    return tuple(rates)


def lower(matrices: MatrixModel, terms: Sequence[Unknown]) -> Lowered:
    """The model x' = known parts + T0 kappa . Phi, y = C x, where Phi holds each term's signal at its delay."""
    x = [state(i) for i in range(matrices.n)]
    y = weighted_sum(matrices.C, x)
    signals = signal_vector(matrices, x, y, input_signal(0))
    delays = sorted({term.delay for term in terms} - {0.0})
    unknown_part = _unknown_part(matrices, signals, terms, delays)
    coefficient_names = [f"kappa{i + 1}" for i in range(len(terms))]
    delay_names = [f"tau{i + 1}" for i in range(len(delays))]
    model = Model(
        states=state_names(matrices.n),
        inputs=("u",),
        outputs=("y",),
        parameters=(*coefficient_names, *delay_names),
        rates=_rates(matrices, signals, unknown_part),
        readings=(y,),
    )
    return Lowered(model, delays)


def with_named_unknowns(matrices: MatrixModel, terms: Sequence[Unknown]) -> Model:
    """The model of `lower` with the delays as numbers, and each coefficient named by its label."""
    model, delays = lower(matrices, terms)
    delay_names = model.parameters[len(terms) :]
    with_fixed_delays = model.with_known(dict(zip(delay_names, delays, strict=True)))
    return replace(with_fixed_delays, parameters=tuple(term.label for term in terms))
