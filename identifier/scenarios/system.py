"""Reading a matrix scenario into arrays, with the rules that span several fields."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import InputError, Problem, raise_problems
from identifier.expressions import formula
from identifier.expressions.formula import Node
from identifier.laws import GRADIENT, law_named
from identifier.models.matrix import Blocks, Design, MatrixModel, Plant, Regime, Start, System
from identifier.models.unknowns import KINDS, Kind, canonical
from identifier.scenarios import schema
from identifier.scenarios.unknowns import numbers, read_bound, read_estimates, read_gain, read_unknowns

T = TypeVar("T")


class _Reader:
    """Collects the problems of separate fields, so that a user sees them all at once."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []

    def attempt(self, fallback: T, read: Callable[..., T], *args: Any) -> T:
        try:
            return read(*args)
        except InputError as error:
            self.problems += error.problems
            return fallback

    def formula(self, text: str, field: str, variables: tuple[str, ...]) -> Node:
        try:
            return formula.parse(text, variables)
        except formula.FormulaError as error:
            self.problems.append(Problem(field, str(error)))
            return Node("number")

    def formulas(self, texts: list[str], field: str, variables: tuple[str, ...]) -> tuple[Node, ...]:
        return tuple(self.formula(text, f"{field}[{i}]", variables) for i, text in enumerate(texts, 1))

    def vector(self, values: list[float] | None, field: str, n: int) -> Floats:
        if values is not None and len(values) != n:
            self.problems.append(Problem(field, f"has {len(values)} entries; give {n}, one for each entry of model.C"))
            values = None
        return np.zeros(n) if values is None else np.array(values, dtype=float)

    def blocks(self, terms: list[schema.Term], field: str, model: MatrixModel, earlier: Blocks) -> Blocks:
        blocks = {delay: block.copy() for delay, block in earlier.items()}
        seen: set[tuple[float, Kind]] = set()
        for position, term in enumerate(terms, 1):
            delay = canonical(term.delay)
            block = blocks.setdefault(delay, np.zeros((model.n, model.signals)))
            for kind in KINDS:
                if (rows := getattr(term, kind)) is None:
                    continue
                name, columns = f"{field}[{position}].{kind}", model.columns(kind)
                if (delay, kind) in seen:
                    self.problems.append(Problem(name, f"is the second {kind} at delay {delay:g}; merge the two"))
                seen.add((delay, kind))
                block[:, columns] = self.attempt(block[:, columns], _matrix, rows, name, kind, model)
        return blocks

    def start(self, section: schema.Plant | schema.Identifier, field: str, n: int) -> Start:
        state = self.vector(section.x0, f"{field}.x0", n)
        if section.history is None:
            return Start(state)
        if len(section.history) != n:
            self.problems.append(Problem(f"{field}.history", f"has {len(section.history)} formulas; give {n}, in t"))
            return Start(state)
        start = Start(state, self.formulas(section.history, f"{field}.history", ("t",)))
        return start if section.x0 is not None else start._replace(state=start.before(np.zeros(1))[:, 0])


def _matrix(rows: list[Any], field: str, kind: Kind, model: MatrixModel) -> Floats:
    shape = (model.n, model.sizes[kind])
    source = {"A": "state", "D": "formula of model.phi", "G": "formula of model.psi", "B": "input"}[kind]
    if not shape[1]:
        raise InputError(field, f"has no {source} to multiply; add one or remove {kind}")
    matrix = numbers([rows] if kind == "B" else rows, field, 2)
    if shape[1] == 1 and matrix.shape == shape[::-1]:
        return matrix.T
    if kind == "B":
        raise InputError(field, f"has {len(rows)} entries; give {model.n}, one for each state")
    if matrix.shape != shape:
        found = f"{matrix.shape[0]} by {matrix.shape[1]}"
        raise InputError(field, f"is {found}; make it {shape[0]} by {shape[1]}, with a column for each {source}")
    return matrix


def _read_model(section: schema.KnownPart, reader: _Reader) -> MatrixModel:
    n = len(section.C)
    model = MatrixModel(
        C=np.array(section.C),
        T0=reader.vector(section.T0, "model.T0", n),
        phi=reader.formulas(section.phi, "model.phi", formula.state_names(n)),
        psi=reader.formulas(section.psi, "model.psi", ("y",)),
        known={},
        lipschitz=section.lipschitz,
    )
    for name, vector in (("C", section.C), ("T0", section.T0)):
        if not any(vector):
            reader.problems.append(
                Problem(f"model.{name}", "is zero, so y shows no unknown; give it an entry that is not")
            )
    model.known.update(reader.blocks(section.terms, "model.terms", model, {}))
    return model


def _read_plant(section: schema.Plant, model: MatrixModel, reader: _Reader) -> Plant:
    regimes = [Regime(0.0, reader.blocks(section.terms, "plant.terms", model, {}))]
    for position, jump in enumerate(section.jumps, 1):
        field = f"plant.jumps[{position}]"
        if jump.time <= regimes[-1].start:
            reader.problems.append(Problem(f"{field}.time", "is not after the jump before it; list jumps in order"))
        regimes.append(Regime(jump.time, reader.blocks(jump.terms, f"{field}.terms", model, regimes[-1].blocks)))
    return Plant(reader.start(section, "plant", model.n), tuple(regimes))


def needs_derived_form(model: MatrixModel, law: str) -> bool:
    """Whether no observer in the stepper can take these matrices under this law."""
    return model.is_deep or not law_named(law).in_stepper


def _injection(K: Any, model: MatrixModel, is_derived: bool) -> Floats:
    n = model.n
    if K is None or K == "auto":
        return np.zeros(n)
    if is_derived and model.C.any() and (not isinstance(K, list) or len(K) == 1):  # the derived form's one K
        return numbers(K if isinstance(K, list) else [K], "identifier.K", 1) * model.C / (model.C @ model.C)
    if not isinstance(K, list) or len(K) != n:
        raise InputError("identifier.K", f'give a list of {n} numbers, one for each state, or "auto"')
    return numbers(
        [entry[0] if isinstance(entry, list) and len(entry) == 1 else entry for entry in K], "identifier.K", 1
    )


def _read_design(section: schema.Identifier, model: MatrixModel, reader: _Reader) -> Design:
    is_derived = needs_derived_form(model, section.law)
    injection = {0.0: reader.attempt(np.zeros(model.n), _injection, section.K, model, is_derived)}
    for position, entry in enumerate(section.delayed_K, 1):
        field = f"identifier.delayed_K[{position}]"
        if canonical(entry.delay) in injection:
            reader.problems.append(Problem(f"{field}.delay", "is listed twice; merge the two gains"))
        injection[canonical(entry.delay)] = reader.vector(entry.K, f"{field}.K", model.n)
    start = reader.start(section, "identifier", model.n)
    unknowns = reader.attempt(None, read_unknowns, section.delays, model.sizes)
    if unknowns is None:
        raise_problems(reader.problems)
    assert unknowns is not None
    auto_gain = section.gain == "auto" or (is_derived and "gain" not in section.model_fields_set)
    if auto_gain and section.law == GRADIENT and len(unknowns) > limits.DESIGNED_UNKNOWNS:
        message = f'is "auto" for {len(unknowns):,} unknowns, over the limit of {limits.DESIGNED_UNKNOWNS}'
        reader.problems.append(Problem("identifier.gain", f"{message}; list fewer delays, or use least squares"))
    if section.select and is_derived:
        lack = "C T0 != 0" if model.is_deep else "the gradient law or least squares"
        remedy = "switch it off; or convert the scenario to equations, and give each unknown delay a range"
        reader.problems.append(Problem("identifier.select", f"needs {lack}; {remedy}"))
    no_gain = np.zeros((len(unknowns), len(unknowns)))
    return Design(
        law=section.law,
        unknowns=unknowns,
        gain=no_gain if auto_gain else reader.attempt(no_gain, read_gain, section.gain, unknowns),
        auto_gain=auto_gain,
        injection=injection,
        auto_K=section.K == "auto" or (auto_gain and section.K is None),
        bound=reader.attempt(None, read_bound, section.bound, unknowns),
        start=start,
        estimates=reader.attempt(np.zeros(0), read_estimates, section.estimates, unknowns),
        select=section.select,
        filter_corner=section.filter,
        forgetting=section.forgetting,
    )


def build_system(document: schema.Document) -> System:
    """Check the rules that span fields, and build the arrays."""
    reader = _Reader()
    model = _read_model(document.model, reader)
    plant = _read_plant(document.plant, model, reader) if document.plant else None
    u = reader.formula(document.input.u, "input.u", ("t",))
    u_history = reader.formula(document.input.history, "input.history", ("t",))
    if document.noise.std is not None and document.noise.relative is not None:
        reader.problems.append(Problem("noise.relative", "is given together with noise.std; keep one of the two"))
    design = _read_design(document.identifier, model, reader)
    raise_problems(reader.problems)
    return System(model, design, plant, u, u_history)
