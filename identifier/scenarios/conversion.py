"""A scenario in matrix form, written as equations.

Each entry of the plant's matrices becomes a parameter, and so does each delay. The user then marks which are unknown.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.arrays import round_down
from identifier.errors import InputError
from identifier.expressions.formula import Node, evaluate
from identifier.expressions.printing import as_typed
from identifier.models.matrix import Blocks, MatrixModel, System
from identifier.models.unknowns import KINDS, Unknown
from identifier.scenarios.files import Scenario
from identifier.scenarios.logs import default_sample_time

_SAME = 1e-12  # of an entry: the plant's is the known one
_USUAL_SAMPLES = 20_000
_MARKING = "A parameter with a bare number is known, and one with {true = ...} is to be identified."


class _Product(NamedTuple):
    """A term of a sum: `weight`, times a parameter if it has a `name`, times a signal."""

    weight: float
    name: str
    signal: str


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _sum(products: Iterable[_Product]) -> str:
    text = ""
    for weight, name, signal in products:
        factors = "*".join(filter(None, ["" if abs(weight) == 1 else _number(abs(weight)), name, signal]))
        sign = "-" if weight < 0 else "+"
        text += f" {sign} {factors}" if text else sign.strip("+") + factors
    return text or "0"


def _entries(model: MatrixModel, blocks: Blocks) -> Iterator[tuple[int, Unknown, float]]:
    """The row, the column and the value of each entry of some blocks, zeros included."""
    for delay, block in sorted(blocks.items()):
        for kind in KINDS:
            for component in range(model.sizes[kind]):
                column = Unknown(kind, delay, component)
                yield from ((row, column, float(value)) for row, value in enumerate(block[:, model.column(column)]))


class _Writer:
    """Collects each state's terms and the parameters in them."""

    def __init__(self, model: MatrixModel, delays: Iterable[float], names_delays: bool) -> None:
        self.model = model
        self.places = {delay: place for place, delay in enumerate(sorted({0.0, *delays}))}
        self.names_delays = names_delays
        self.rows: list[list[_Product]] = [[] for _ in range(model.n)]
        self.parameters: dict[str, Any] = {}

    def name(self, row: int | None, column: Unknown) -> str:
        """Such as a21 for an entry of A at delay 0, and a21_1 for the same at the first delay."""
        indices = [] if row is None else [row + 1]
        indices += [] if column.kind == "B" else [column.component + 1]
        joint = "_" if max(self.model.sizes.values()) > 9 else ""
        place = self.places[column.delay]
        return column.kind.lower() + joint.join(map(str, indices)) + (f"_{'at' * bool(joint)}{place}" if place else "")

    def add(self, row: int, column: Unknown, weight: float, name: str = "") -> None:
        signal = {"A": "x", "D": "phi", "G": "psi", "B": "u"}[column.kind]
        signal += "" if column.kind == "B" else str(column.component + 1)
        if column.delay and self.names_delays:
            delay = f"tau{self.places[column.delay]}"
            self.parameters[delay] = column.delay
            signal += f"(t - {delay})"
        elif column.delay:
            signal += f"(t - {_number(column.delay)})"
        self.rows[row].append(_Product(weight, name, signal))

    def equations(self) -> str:
        model = self.model
        lines = [f"x{i}' = {_sum(row)}" for i, row in enumerate(self.rows, 1)]
        lines.append("y = " + _sum(_Product(c, "", f"x{i}") for i, c in enumerate(model.C.tolist(), 1) if c))
        lines += [f"phi{i} = {as_typed(each, _state_name)}" for i, each in enumerate(model.phi, 1)]
        lines += [f"psi{i} = {as_typed(each, lambda _: 'y')}" for i, each in enumerate(model.psi, 1)]
        return "\n".join(lines) + "\n"


def _state_name(variable: Node) -> str:
    return f"x{int(variable.value) + 1}"


def _of_plant(system: System, blocks: Blocks) -> _Writer:
    """An entry is unknown if the plant's differs from the known part. Known ones have names too, while those fit."""
    model = system.model
    entries = [entry for entry in _entries(model, blocks) if entry[2]]
    names_all = len(entries) + len(blocks) <= limits.PARAMETERS
    writer = _Writer(model, blocks, names_all)
    for row, column, value in entries:
        known = model.known[column.delay][row, model.column(column)] if column.delay in model.known else 0.0
        is_known = abs(value - known) <= _SAME * abs(value)
        if is_known and not names_all:
            writer.add(row, column, value)
        else:
            writer.parameters[name := writer.name(row, column)] = value if is_known else {"true": value}
            writer.add(row, column, 1.0, name)
    return writer


def _of_identifier(system: System) -> _Writer:
    """The known parts as numbers, and the identifier's unknowns along T0."""
    model = system.model
    design = system.design
    writer = _Writer(model, (unknown.delay for unknown in design.unknowns), names_delays=False)
    for row, column, value in _entries(model, model.known):
        if value:
            writer.add(row, column, value)
    for i, unknown in enumerate(design.unknowns):
        name = writer.name(None, unknown)
        has_range = design.bound is not None and design.bound[i, 0] < design.bound[i, 1]
        writer.parameters[name] = {"range": design.bound[i].tolist()} if design.bound is not None and has_range else {}
        for row in np.flatnonzero(model.T0).tolist():
            writer.add(row, unknown, float(model.T0[row]), name)
    return writer


def _check_expressible(system: System) -> None:
    plant = system.plant
    if plant and len(plant.regimes) > 1:
        remedy = "remove them, convert, and then write each change with step(t, time)"
        raise InputError("plant.jumps", f"have no counterpart in equations; {remedy}")
    if plant and plant.start.history:
        raise InputError("plant.history", "has no counterpart in equations, whose states rest before t = 0; remove it")
    if plant and (system.u_history.args or evaluate(system.u_history, [-1.0])):
        raise InputError("input.history", "has no counterpart in equations, whose inputs are 0 before t = 0; remove it")


def as_equations(scenario: Scenario) -> Scenario:
    """The simulated plant; or with none, the identifier's model. Raises `InputError` if anything would be lost."""
    system = scenario.system
    _check_expressible(system)
    writer = _of_plant(system, system.plant.regimes[0].blocks) if system.plant else _of_identifier(system)
    if len(writer.parameters) > limits.PARAMETERS:
        message = f"gives {len(writer.parameters)} parameters, and equations may have {limits.PARAMETERS}"
        raise InputError("plant.terms" if system.plant else "identifier.delays", f"{message}; remove some")
    given = scenario.to_dict()
    has_input = any(product.signal.startswith("u") for row in writer.rows for product in row)
    initial = system.plant.start.state.tolist() if system.plant else []
    data = {
        "title": scenario.title,
        "notes": f"Converted from matrices. {_MARKING}",
        "model": {"equations": writer.equations()},
        "parameters": writer.parameters,
        "plant": {"initial": {f"x{i}": value for i, value in enumerate(initial, 1)}} if any(initial) else None,
        "input": {"u": given.get("input", {}).get("u", "0")} if has_input else None,
        "noise": given.get("noise"),
        "identifier": {"law": system.design.law},
        "run": given.get("run"),
    }
    return _within_a_log(Scenario(data)) if system.plant else Scenario(data)


def _within_a_log(scenario: Scenario) -> Scenario:
    """Equations run on a log, which holds fewer samples than the paper's law takes with a fixed gain."""
    sample_time = default_sample_time(scenario)
    if scenario.document.run.duration / sample_time <= limits.LOG_SAMPLES:
        return scenario
    duration = round_down(_USUAL_SAMPLES * sample_time)
    notice = f"Notice: the run is cut to {duration:g} s, since equations run on a log of limited length."
    return scenario.updated({"run.duration": duration, "notes": f"{scenario.document.notes}\n{notice}"})
