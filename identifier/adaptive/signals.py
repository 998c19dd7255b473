"""The plant and the observer of an online run, written as formulas and compiled for the stepper.

The signals are laid out as kernels/layout.py describes. The rates are a matrix times the taps. Its entries are
parameters, so a run with other numbers in the same places needs no new code.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.expressions.instructions import LANES
from identifier.expressions.native import Native, Store, compile_routines, looped_sum
from identifier.models.lowering import signal_vector, weighted_sum
from identifier.models.matrix import MatrixModel
from identifier.solver.kernels.layout import ADDED, GRADIENT, INPUTS, LEAST_SQUARES, NO_LAW
from identifier.solver.problem import TABLE, stored

_LONG_ROW = 48  # delayed terms, from which on a rate sums them in a loop


class _Shape(NamedTuple):
    """All that the routines depend on, in a form that can key a cache."""

    signals: tuple[Node, ...]
    read_by_law: range
    width: int
    rows: int
    pattern: bytes


def _signals(model: MatrixModel, law: int, simulated: bool) -> list[Node]:
    x = [stored("state", i) for i in range(model.n)]
    observer = [stored("state", model.n + i) for i in range(model.n)]
    u = stored("instant", INPUTS)
    output = weighted_sum(model.C, x)
    y = graph.add(output if simulated else graph.ZERO, stored("instant", ADDED))
    signals = [y, *(signal_vector(model, x, output, u) if simulated else [graph.ZERO] * model.signals)]
    if law == NO_LAW:
        return signals
    error = graph.subtract(y, weighted_sum(model.C, observer))
    if law == LEAST_SQUARES:  # xhat = z + T0 (y - C z) / (C T0), which leaves no output error
        corrections = [weighted_sum([entry / model.CT0], [error]) for entry in model.T0]
        observer = [graph.add(z, correction) for z, correction in zip(observer, corrections, strict=True)]
        error = graph.ZERO
    return [*signals, *signal_vector(model, observer, y, u), error]


def _rate(shape: _Shape, first: int, columns: list[int]) -> Node:
    """One row of the matrix times the taps. Its entries are the parameters from `first` on.

    The undelayed terms are added last, since they are the last to be ready.
    """
    delayed = sum(column >= shape.width for column in columns)
    written_out = len(columns) - (delayed - delayed % LANES if delayed >= _LONG_ROW else 0)
    terms = [
        graph.multiply(
            stored("parameters", first + k), shape.signals[column] if column < shape.width else stored("taps", column)
        )
        for k, column in enumerate(columns[:written_out])
    ]
    if written_out < len(columns):
        terms.append(looped_sum(first + written_out, columns[written_out:]))
    return graph.total(reversed(terms))


@lru_cache(maxsize=128)
def _compiled(shape: _Shape) -> Native:
    pattern = np.frombuffer(shape.pattern, bool).reshape(shape.rows, -1)
    firsts = np.cumsum([0, *pattern.sum(axis=1)]).tolist()
    rates = [Store("rates", i, _rate(shape, firsts[i], np.flatnonzero(row).tolist())) for i, row in enumerate(pattern)]
    signals = [Store("signals", i, formula) for i, formula in enumerate(shape.signals)]
    stage = rates + [signals[i] for i in shape.read_by_law]
    outputs = [Store("signals", 0, stored("taps", 0))]
    return compile_routines([stage, rates + signals, signals, outputs], TABLE)


def compile_run(model: MatrixModel, law: int, simulated: bool, pattern: Floats) -> Native:
    """The routines of `Equations`, in its order. `pattern` marks the entries of the matrix, by (rate, tap, signal)."""
    signals = tuple(_signals(model, law, simulated))
    read_by_law = range(1 + model.signals, len(signals)) if law == GRADIENT else range(0)
    return _compiled(_Shape(signals, read_by_law, pattern.shape[2], len(pattern), pattern.tobytes()))
