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
    """For each delay, the block [A B] of formulas that hold no parameter."""
    signals = graph.leaves(formulas, "state", "input")
    if any(each is not graph.ZERO for each in graph.substitute(formulas, dict.fromkeys(signals, graph.ZERO))):
        _refuse("they have a term that multiplies no state and no input")
    blocks = {0.0: np.zeros((len(formulas), n + 1))}
    for signal in signals:
        slopes = partials(formulas, signal)
        if any(slope.op != "number" for slope in slopes):
            _refuse("they are not linear, and phi and psi have to be chosen by hand")
        block = blocks.setdefault(signal.delay.value if signal.delay else 0.0, np.zeros((len(formulas), n + 1)))
        block[:, int(signal.value) if signal.op == "state" else n] = [slope.value for slope in slopes]
    return dict(sorted(blocks.items()))


def _terms(blocks: dict[float, Floats]) -> list[dict[str, Any]]:
    terms = []
    for delay, block in blocks.items():
        matrices = {kind: part.tolist() for kind, part in (("A", block[:, :-1]), ("B", block[:, -1])) if part.any()}
        if matrices:
            terms.append({"delay": delay, **matrices})
    return terms


def _unknown_row(model: Model) -> int:
    """The paper's unknowns all enter along T0."""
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
    plant = model.with_known(dict(zip(model.parameters, system.true_values().tolist(), strict=True)))
    blocks = _linear_blocks(plant.rates, n)
    (_, (reading,)), *delayed = _linear_blocks(plant.readings, n).items()
    if delayed or reading[n]:
        _refuse("the output is more than a combination of the present states")
    T0 = np.eye(n)[_unknown_row(model)]
    known = {delay: block * (1 - T0[:, None]) for delay, block in blocks.items()}
    candidates = {
        kind: [delay for delay, block in blocks.items() if (T0 @ block)[columns].any()]
        for kind, columns in (("A", slice(n)), ("B", n))
    }
    given = scenario.to_dict()
    law = scenario.law if scenario.law in laws_for_matrices() else LEAST_SQUARES
    return Scenario(
        {
            "title": scenario.title,
            "model": {"C": reading[:n], "T0": T0, "terms": _terms(known)},
            "plant": {"x0": system.initial, "terms": _terms(blocks)},
            "input": {"u": given["input"][model.inputs[0]] if model.inputs else "0"},
            "noise": given.get("noise"),
            "identifier": {"law": law, "delays": candidates, "gain": "auto", "K": "auto"},
            "run": given.get("run"),
        }
    )
