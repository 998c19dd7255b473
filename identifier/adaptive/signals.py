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
from identifier.solver.kernels.layout import ADDED, GRADIENT, INPUTS, LEAST_SQUARES, MEASURED_Y, NO_LAW, PLANT_SIGNALS
from identifier.solver.problem import ROUTINE_ARRAYS, stored

_LONG_ROW = 48  # delayed terms, from which on a rate sums them in a loop, which is far quicker to compile


class _Shape(NamedTuple):
    """All that the routines depend on, in a form that can key a cache."""

    signals: tuple[Node, ...]
    read_by_law: range  # the signals that every stage must compute
    width: int  # the padded number of signals
    rows: int  # of the matrix
    pattern: bytes  # a flag for each entry of the matrix, set if it is used


def _signals(model: MatrixModel, law: int, simulated: bool) -> list[Node]:
    """The undelayed signals, as formulas of the state and the instant. On a record, the plant's are 0."""
    x = [stored("state", i) for i in range(model.n)]
    observer = [stored("state", model.n + i) for i in range(model.n)]
    u = stored("instant", INPUTS)
    if simulated:
        output = weighted_sum(model.C, x)
        plant_signals = signal_vector(model, x, output, u)
    else:
        output = graph.ZERO
        plant_signals = [graph.ZERO] * model.signals
    y = graph.add(output, stored("instant", ADDED))
    signals = [y, *plant_signals]
    if law == NO_LAW:
        return signals
    error = graph.subtract(y, weighted_sum(model.C, observer))
    if law == LEAST_SQUARES:  # xhat = z + T0 (y - C z) / (C T0), which leaves no output error
        corrections = [weighted_sum([entry / model.CT0], [error]) for entry in model.T0]
        observer = [graph.add(z, correction) for z, correction in zip(observer, corrections, strict=True)]
        error = graph.ZERO
    return [*signals, *signal_vector(model, observer, y, u), error]


def _rate(shape: _Shape, first: int, columns: list[int]) -> Node:
    """One row of the matrix times the taps. Its entries lie in `columns`, and are the parameters from `first` on.

    The undelayed terms are added last, since they are the last to be ready.
    """
    delayed = [column for column in columns if column >= shape.width]
    looped = 0
    if len(delayed) >= _LONG_ROW:
        looped = len(delayed) - len(delayed) % LANES  # the loop takes whole groups of lanes
    written_out = len(columns) - looped
    terms = []
    for k, column in enumerate(columns[:written_out]):
        entry = stored("parameters", first + k)
        signal = shape.signals[column] if column < shape.width else stored("taps", column)
        terms.append(graph.multiply(entry, signal))
    if looped:
        terms.append(looped_sum(first + written_out, columns[written_out:]))
    return graph.total(reversed(terms))


@lru_cache(maxsize=128)
def _compiled(shape: _Shape) -> Native:
    pattern = np.frombuffer(shape.pattern, bool).reshape(shape.rows, -1)
    rates = []
    first_parameter = 0
    for i, row in enumerate(pattern):
        columns = np.flatnonzero(row).tolist()
        rates.append(Store("rates", i, _rate(shape, first_parameter, columns)))
        first_parameter += len(columns)
    signals = [Store("signals", i, formula) for i, formula in enumerate(shape.signals)]
    stage = rates + [signals[i] for i in shape.read_by_law]
    whole = rates + signals
    outputs = [Store("signals", 0, stored("taps", MEASURED_Y))]
    return compile_routines([stage, whole, signals, outputs], ROUTINE_ARRAYS)


def compile_run(model: MatrixModel, law: int, simulated: bool, pattern: Floats) -> Native:
    """The routines of `Equations`, in its order. `pattern` marks the entries of the matrix, by (rate, tap, signal)."""
    signals = tuple(_signals(model, law, simulated))
    identifier_signals = range(PLANT_SIGNALS + model.signals, len(signals))
    rows, _taps, width = pattern.shape
    shape = _Shape(
        signals=signals,
        read_by_law=identifier_signals if law == GRADIENT else range(0),
        width=width,
        rows=rows,
        pattern=pattern.tobytes(),
    )
    return _compiled(shape)
