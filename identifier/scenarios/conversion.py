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
from identifier.expressions.printing import as_typed, signed_sum
from identifier.models.matrix import Blocks, MatrixModel, System
from identifier.models.unknowns import KINDS, Unknown
from identifier.scenarios.files import Scenario
from identifier.scenarios.sample_times import default_sample_time

_ROUNDING = 1e-12  # a plant's entry that is within this share of the known part counts as known
_SHORTENED_RUN_SAMPLES = 20_000  # a tenth of what a log may hold, so that the converted scenario runs quickly
_SIGNAL_NAMES = {"A": "x", "D": "phi", "G": "psi", "B": "u"}
_HOW_TO_MARK = "A parameter with a bare number is known, and one with {true = ...} is to be identified."


class _Product(NamedTuple):
    """A term of a sum: `weight`, times a parameter unless that is empty, times a signal."""

    weight: float
    parameter: str
    signal: str


class _Entry(NamedTuple):
    """An entry of a matrix. Its `column` says which signal it multiplies, and at what delay."""

    row: int
    column: Unknown
    value: float


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _product_text(product: _Product) -> str:
    factors = []
    if abs(product.weight) != 1:
        factors.append(_number(abs(product.weight)))
    if product.parameter:
        factors.append(product.parameter)
    factors.append(product.signal)
    sign = "-" if product.weight < 0 else ""
    return sign + "*".join(factors)


def _sum(products: Iterable[_Product]) -> str:
    return signed_sum(map(_product_text, products))


def _nonzero_entries(model: MatrixModel, blocks: Blocks) -> Iterator[_Entry]:
    """In the order of delay, kind, column and row."""
    for delay, block in sorted(blocks.items()):
        for kind in KINDS:
            for component in range(model.sizes[kind]):
                column = Unknown(kind, delay, component)
                for row, value in enumerate(block[:, model.column(column)]):
                    if value:
                        yield _Entry(row, column, float(value))


class _Writer:
    """Collects each state's terms and the parameters in them. With `names_delays`, each delay is a parameter too."""

    def __init__(self, model: MatrixModel, delays: Iterable[float], names_delays: bool) -> None:
        self.model = model
        self.delay_numbers = {delay: number for number, delay in enumerate(sorted({0.0, *delays}))}
        self.names_delays = names_delays
        self.rows: list[list[_Product]] = [[] for _ in range(model.n)]
        self.parameters: dict[str, Any] = {}

    def name(self, row: int | None, column: Unknown) -> str:
        """Such as a21 for an entry of A at delay 0, and a21_1 for the same at the first delay.

        Where an index may have two digits, these are a2_1 and a2_1_at1.
        """
        indices = []
        if row is not None:
            indices.append(str(row + 1))
        if column.kind != "B":
            indices.append(str(column.component + 1))
        has_long_indices = max(self.model.sizes.values()) > 9
        separator = "_" if has_long_indices else ""
        name = column.kind.lower() + separator.join(indices)
        delay_number = self.delay_numbers[column.delay]
        if delay_number == 0:
            return name
        return f"{name}_at{delay_number}" if has_long_indices else f"{name}_{delay_number}"

    def add(self, row: int, column: Unknown, weight: float, parameter: str = "") -> None:
        signal = _SIGNAL_NAMES[column.kind]
        if column.kind != "B":
            signal += str(column.component + 1)
        if column.delay and self.names_delays:
            delay_name = f"tau{self.delay_numbers[column.delay]}"
            self.parameters[delay_name] = column.delay
            signal += f"(t - {delay_name})"
        elif column.delay:
            signal += f"(t - {_number(column.delay)})"
        self.rows[row].append(_Product(weight, parameter, signal))

    def has_input(self) -> bool:
        return any(product.signal.startswith("u") for row in self.rows for product in row)

    def equations(self) -> str:
        model = self.model
        output_terms = [_Product(weight, "", f"x{i}") for i, weight in enumerate(model.C.tolist(), 1) if weight]
        lines = [f"x{i}' = {_sum(row)}" for i, row in enumerate(self.rows, 1)]
        lines.append(f"y = {_sum(output_terms)}")
        lines += [f"phi{i} = {as_typed(formula, _state_name)}" for i, formula in enumerate(model.phi, 1)]
        lines += [f"psi{i} = {as_typed(formula, lambda _: 'y')}" for i, formula in enumerate(model.psi, 1)]
        return "\n".join(lines) + "\n"


def _state_name(variable: Node) -> str:
    return f"x{int(variable.value) + 1}"


def _is_known(model: MatrixModel, entry: _Entry) -> bool:
    """Whether a plant's entry is the same as the model's known part."""
    known = 0.0
    if entry.column.delay in model.known:
        known = model.known[entry.column.delay][entry.row, model.column(entry.column)]
    return abs(entry.value - known) <= _ROUNDING * abs(entry.value)


def _write_plant(model: MatrixModel, blocks: Blocks) -> _Writer:
    """Known entries and delays get names too, unless that would pass the limit on parameters."""
    entries = list(_nonzero_entries(model, blocks))
    names_all = len(entries) + len(blocks) <= limits.PARAMETERS
    writer = _Writer(model, delays=blocks, names_delays=names_all)
    for entry in entries:
        is_known = _is_known(model, entry)
        if is_known and not names_all:
            writer.add(entry.row, entry.column, entry.value)
            continue
        name = writer.name(entry.row, entry.column)
        writer.parameters[name] = entry.value if is_known else {"true": entry.value}
        writer.add(entry.row, entry.column, 1.0, name)
    return writer


def _write_identifier(system: System) -> _Writer:
    """The known parts as numbers, and the identifier's unknowns along T0."""
    model = system.model
    design = system.design
    writer = _Writer(model, delays=[unknown.delay for unknown in design.unknowns], names_delays=False)
    for entry in _nonzero_entries(model, model.known):
        writer.add(entry.row, entry.column, entry.value)
    for i, unknown in enumerate(design.unknowns):
        name = writer.name(None, unknown)
        writer.parameters[name] = {}
        if design.bound is not None:
            low, high = design.bound[i].tolist()
            if low < high:
                writer.parameters[name]["range"] = [low, high]
        for row in np.flatnonzero(model.T0).tolist():
            writer.add(row, unknown, float(model.T0[row]), name)
    return writer


def _check_expressible(system: System) -> None:
    plant = system.plant
    if plant is None:
        return
    if len(plant.regimes) > 1:
        remedy = "remove them, convert, and then write each change with step(t, time)"
        raise InputError("plant.jumps", f"have no counterpart in equations; {remedy}")
    if plant.start.history:
        raise InputError("plant.history", "has no counterpart in equations, whose states rest before t = 0; remove it")
    if system.u_history.args or evaluate(system.u_history, [-1.0]):  # anything but the number 0
        raise InputError("input.history", "has no counterpart in equations, whose inputs are 0 before t = 0; remove it")


def _plant_section(system: System) -> dict[str, Any] | None:
    """The initial state; None if it is zero."""
    if system.plant is None or not system.plant.start.state.any():
        return None
    state = system.plant.start.state.tolist()
    return {"initial": {f"x{i}": value for i, value in enumerate(state, 1)}}


def as_equations(scenario: Scenario) -> Scenario:
    """The simulated plant; or with none, the identifier's model. Raises `InputError` if anything would be lost."""
    system = scenario.system
    plant = system.plant
    _check_expressible(system)
    writer = _write_plant(system.model, plant.regimes[0].blocks) if plant else _write_identifier(system)
    if len(writer.parameters) > limits.PARAMETERS:
        message = f"gives {len(writer.parameters)} parameters, and equations may have {limits.PARAMETERS}"
        raise InputError("plant.terms" if plant else "identifier.delays", f"{message}; remove some")

    given = scenario.to_dict()
    input_formula = given.get("input", {}).get("u", "0")
    data = {
        "title": scenario.title,
        "notes": f"Converted from matrices. {_HOW_TO_MARK}",
        "model": {"equations": writer.equations()},
        "parameters": writer.parameters,
        "plant": _plant_section(system),
        "input": {"u": input_formula} if writer.has_input() else None,
        "noise": given.get("noise"),
        "identifier": {"law": system.design.law},
        "run": given.get("run"),
    }
    converted = Scenario(data)
    return _shortened_to_fit_a_log(converted) if plant else converted


def _shortened_to_fit_a_log(scenario: Scenario) -> Scenario:
    """Equations run on a log, which holds fewer samples than the paper's law takes with a fixed gain."""
    sample_time = default_sample_time(scenario)
    if scenario.document.run.duration / sample_time <= limits.LOG_SAMPLES:
        return scenario
    duration = round_down(_SHORTENED_RUN_SAMPLES * sample_time)
    notice = f"Notice: the run is cut to {duration:g} s, since equations run on a log of limited length."
    return scenario.updated({"run.duration": duration, "notes": f"{scenario.document.notes}\n{notice}"})
