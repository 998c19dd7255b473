"""Linear equations, written in the paper's matrix form."""

from typing import Any, NoReturn

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import Node
from identifier.laws import LEAST_SQUARES, laws_for_matrices
from identifier.models.model import Model
from identifier.scenarios.files import Scenario


def _refuse(reason: str) -> NoReturn:
    raise InputError("model.equations", f"cannot be written as matrices, since {reason}. Press New for blank matrices")


def _linear_blocks(formulas: tuple[Node, ...], n: int) -> dict[float, Floats]:
    """For each delay, in order, the block [A B] of shape (formulas, n + 1). The formulas hold no parameter."""
    signals = graph.leaves(formulas, "state", "input")
    with_signals_at_zero = graph.substitute(formulas, dict.fromkeys(signals, graph.ZERO))
    if any(remainder is not graph.ZERO for remainder in with_signals_at_zero):
        _refuse("they have a term that multiplies no state and no input")
    shape = (len(formulas), n + 1)
    blocks = {0.0: np.zeros(shape)}
    for signal in signals:
        slopes = partials(formulas, signal)
        if any(slope.op != "number" for slope in slopes):
            _refuse("they are not linear, and phi and psi have to be chosen by hand")
        delay = signal.delay.value if signal.delay else 0.0
        column = int(signal.value) if signal.op == "state" else n
        block = blocks.setdefault(delay, np.zeros(shape))
        block[:, column] = [slope.value for slope in slopes]
    return dict(sorted(blocks.items()))


def _output_row(plant: Model) -> Floats:
    """C in y = C x."""
    n = len(plant.states)
    blocks = _linear_blocks(plant.readings, n)
    undelayed = blocks[0.0][0]
    feedthrough = undelayed[n]
    if len(blocks) > 1 or feedthrough:
        _refuse("the output is more than a combination of the present states")
    return undelayed[:n]


def _terms(blocks: dict[float, Floats]) -> list[dict[str, Any]]:
    """The blocks as a scenario's terms, without the matrices that are zero."""
    terms = []
    for delay, block in blocks.items():
        matrices = {"A": block[:, :-1], "B": block[:, -1]}
        nonzero = {kind: matrix.tolist() for kind, matrix in matrices.items() if matrix.any()}
        if nonzero:
            terms.append({"delay": delay, **nonzero})
    return terms


def _unknown_row(model: Model) -> int:
    """The one state whose equation holds the parameters, since the paper's unknowns all enter along T0."""
    rows = [row for row, rate in enumerate(model.rates) if graph.leaves([rate], "parameter")]
    if len(rows) > 1 or graph.leaves(model.readings, "parameter"):
        _refuse("the paper's form has all its unknowns in one state's equation")
    return rows[0] if rows else len(model.rates) - 1


def as_matrices(scenario: Scenario) -> Scenario:
    """The whole row that holds the unknowns becomes unknown, and its delays the candidates. Raises `InputError`.

    >>> as_matrices(Scenario.load("spring")).to_dict()["plant"]["terms"]
    [{'delay': 0.0, 'A': [[0.0, 1.0], [-4.0, -0.6]]}, {'delay': 0.37, 'B': [0.0, 2.0]}]
    """
    system = scenario.equations
    assert system is not None
    model = system.model
    n = len(model.states)
    if len(model.inputs) > 1 or len(model.outputs) > 1:
        _refuse("the paper's form has one input and one output")
    true_values = dict(zip(model.parameters, system.true_values().tolist(), strict=True))
    plant = model.with_known(true_values)
    blocks = _linear_blocks(plant.rates, n)
    C = _output_row(plant)
    unknown_row = _unknown_row(model)
    T0 = np.eye(n)[unknown_row]
    other_rows = 1 - T0[:, None]
    known = {delay: block * other_rows for delay, block in blocks.items()}
    candidates = {
        "A": [delay for delay, block in blocks.items() if block[unknown_row, :n].any()],
        "B": [delay for delay, block in blocks.items() if block[unknown_row, n]],
    }
    given = scenario.to_dict()
    law = scenario.law if scenario.law in laws_for_matrices() else LEAST_SQUARES
    return Scenario(
        {
            "title": scenario.title,
            "model": {"C": C, "T0": T0, "terms": _terms(known)},
            "plant": {"x0": system.initial, "terms": _terms(blocks)},
            "input": {"u": given["input"][model.inputs[0]] if model.inputs else "0"},
            "noise": given.get("noise"),
            "identifier": {"law": law, "delays": candidates, "gain": "auto", "K": "auto"},
            "run": given.get("run"),
        }
    )
