"""Gathering the terms of an equation into regressors that are linearly independent."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from identifier.arrays import TINY, Floats, significant
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.derived.polynomials import Monomial
from identifier.models.derived.signals import Signals

Weights = dict[tuple[Node, int], float]  # a sum of terms: the weight of each signal and order of derivative

_DEPENDENT = 1e-10  # a regressor this close to a sum of others, relative to its size, is that sum but for rounding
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


def as_terms(weights: Weights) -> tuple[Term, ...]:
    """The terms whose weights are not zero."""
    return tuple(Term(weight, signal, derivative) for (signal, derivative), weight in weights.items() if weight)


def _simplest_first(signals: Signals, monomial: Monomial) -> tuple[int, list[float], str]:
    """A key that sorts products of parameters by their degree, and then as the parameters come in the model."""
    formula = signals.formula(monomial)
    degree = sum(abs(power) for _, power in monomial)
    indices = sorted(leaf.value for leaf in graph.leaves([formula], "parameter"))
    return degree, indices, signals.text(formula)


def _weight_matrix(sums: Mapping[Monomial, Weights], monomials: list[Monomial]) -> Floats:
    """The weights, of shape (monomials, distinct terms), with each column scaled to a largest entry of 1."""
    columns = dict.fromkeys(column for weights in sums.values() for column in weights)
    rows = []
    for monomial in monomials:
        rows.append([sums[monomial].get(column, 0.0) for column in columns])
    matrix = np.array(rows)
    column_sizes = np.abs(matrix).max(axis=0)
    return matrix / column_sizes.clip(TINY)


def independent_regressors(signals: Signals, sums: Mapping[Monomial, Weights], delay: int | None) -> list[Regressor]:
    """Regressors for the sum of m g_m, where `sums` holds the terms g_m that each product of parameters m multiplies.

    If g_m = sum_k c_k g_k over simpler products k, it gets no regressor, and c_k m joins the coefficient of each g_k.
    """
    monomials = sorted(sums, key=lambda monomial: _simplest_first(signals, monomial))
    rows = _weight_matrix(sums, monomials)
    kept: list[int] = []
    coefficients: list[Node] = []
    for i, monomial in enumerate(monomials):
        basis = rows[kept]
        shares = np.linalg.lstsq(basis.T, rows[i])[0]
        residual = rows[i] - shares @ basis
        rounding = _DEPENDENT * np.abs(rows[i]).max()
        if np.abs(residual).max() > rounding:
            kept.append(i)
            coefficients.append(signals.formula(monomial))
            continue
        contributions = np.abs(shares) * np.abs(basis).max(axis=1)
        for k in np.flatnonzero(contributions > rounding):
            share = significant(shares[k], _DIGITS)
            sign = "+" if share > 0 else "-"
            coefficients[k] = graph.apply(sign, coefficients[k], signals.formula(monomial, abs(share)))
    regressors = []
    for i, coefficient in zip(kept, coefficients, strict=True):
        regressors.append(Regressor(coefficient, as_terms(sums[monomials[i]]), delay))
    return regressors
