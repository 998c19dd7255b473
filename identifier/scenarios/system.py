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

_MULTIPLIED_BY = {"A": "state", "D": "formula of model.phi", "G": "formula of model.psi", "B": "input"}


class _Reader:
    """Collects the problems of separate fields, so that a user sees them all at once."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []

    def report(self, field: str, message: str) -> None:
        self.problems.append(Problem(field, message))

    def attempt(self, read: Callable[..., T], *args: Any, fallback: T) -> T:
        """`read(*args)`; or if that raises `InputError`, note its problems and go on with the `fallback`."""
        try:
            return read(*args)
        except InputError as error:
            self.problems += error.problems
            return fallback

    def formula(self, text: str, field: str, variables: tuple[str, ...]) -> Node:
        try:
            return formula.parse(text, variables)
        except formula.FormulaError as error:
            self.report(field, str(error))
            return Node("number")

    def formulas(self, texts: list[str], field: str, variables: tuple[str, ...]) -> tuple[Node, ...]:
        return tuple(self.formula(text, f"{field}[{i}]", variables) for i, text in enumerate(texts, 1))

    def vector(self, values: list[float] | None, field: str, n: int) -> Floats:
        """Of shape (n,), and zero if it is left out."""
        if values is None:
            return np.zeros(n)
        if len(values) != n:
            self.report(field, f"has {len(values)} entries; give {n}, one for each entry of model.C")
            return np.zeros(n)
        return np.array(values, dtype=float)

    def blocks(self, terms: list[schema.Term], field: str, model: MatrixModel, earlier: Blocks) -> Blocks:
        """The block [A D G B] at each delay. The terms' matrices replace those in a copy of the `earlier` blocks."""
        blocks = {delay: block.copy() for delay, block in earlier.items()}
        seen: set[tuple[float, Kind]] = set()
        for position, term in enumerate(terms, 1):
            delay = canonical(term.delay)
            block = blocks.setdefault(delay, np.zeros((model.n, model.signals)))
            for kind in KINDS:
                rows = getattr(term, kind)
                if rows is None:
                    continue
                matrix_field = f"{field}[{position}].{kind}"
                if (delay, kind) in seen:
                    self.report(matrix_field, f"is the second {kind} at delay {delay:g}; merge the two")
                seen.add((delay, kind))
                columns = model.columns(kind)
                block[:, columns] = self.attempt(_matrix, rows, matrix_field, kind, model, fallback=block[:, columns])
        return blocks

    def start(self, section: schema.Plant | schema.Identifier, field: str, n: int) -> Start:
        """The state at t = 0 and before. With a history and no x0, the state is the history's value at 0."""
        state = self.vector(section.x0, f"{field}.x0", n)
        if section.history is None:
            return Start(state)
        if len(section.history) != n:
            self.report(f"{field}.history", f"has {len(section.history)} formulas; give {n}, in t")
            return Start(state)
        start = Start(state, self.formulas(section.history, f"{field}.history", ("t",)))
        if section.x0 is not None:
            return start
        history_at_zero = start.before(np.zeros(1))[:, 0]
        return start._replace(state=history_at_zero)


def _matrix(rows: list[Any], field: str, kind: Kind, model: MatrixModel) -> Floats:
    """One matrix of a term, with n rows. A single column may be written as a row, as B always is."""
    n = model.n
    width = model.sizes[kind]
    signal = _MULTIPLIED_BY[kind]
    if width == 0:
        raise InputError(field, f"has no {signal} to multiply; add one or remove {kind}")
    matrix = numbers([rows] if kind == "B" else rows, field, ndim=2)
    if width == 1 and matrix.shape == (1, n):
        return matrix.T
    if kind == "B":
        raise InputError(field, f"has {len(rows)} entries; give {n}, one for each state")
    if matrix.shape != (n, width):
        given_size = f"{matrix.shape[0]} by {matrix.shape[1]}"
        raise InputError(field, f"is {given_size}; make it {n} by {width}, with a column for each {signal}")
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
            reader.report(f"model.{name}", "is zero, so y shows no unknown; give it an entry that is not")
    model.known.update(reader.blocks(section.terms, "model.terms", model, earlier={}))
    return model


def _read_plant(section: schema.Plant, model: MatrixModel, reader: _Reader) -> Plant:
    regimes = [Regime(0.0, reader.blocks(section.terms, "plant.terms", model, earlier={}))]
    for position, jump in enumerate(section.jumps, 1):
        field = f"plant.jumps[{position}]"
        previous = regimes[-1]
        if jump.time <= previous.start:
            reader.report(f"{field}.time", "is not after the jump before it; list jumps in order")
        blocks = reader.blocks(jump.terms, f"{field}.terms", model, earlier=previous.blocks)
        regimes.append(Regime(jump.time, blocks))
    return Plant(reader.start(section, "plant", model.n), tuple(regimes))


def needs_derived_form(model: MatrixModel, law: str) -> bool:
    """Whether no observer in the stepper can take these matrices under this law."""
    return model.is_deep or not law_named(law).in_stepper


def _undelayed_injection(K: Any, model: MatrixModel, is_derived: bool) -> Floats:
    """K at delay 0, of shape (n,); zero if it is left out or is still to be designed.

    The derived form's observer has one state, so it may be given one number k. That becomes the smallest K with
    C K = k.
    """
    field = "identifier.K"
    if K is None or K == "auto":
        return np.zeros(model.n)
    entries = K if isinstance(K, list) else [K]
    if is_derived and len(entries) == 1 and model.C.any():
        return numbers(entries, field, ndim=1) * model.C / (model.C @ model.C)
    if not isinstance(K, list) or len(K) != model.n:
        raise InputError(field, f'give a list of {model.n} numbers, one for each state, or "auto"')
    flat = [entry[0] if isinstance(entry, list) and len(entry) == 1 else entry for entry in K]  # it may be a column
    return numbers(flat, field, ndim=1)


def _read_injection(
    section: schema.Identifier, model: MatrixModel, is_derived: bool, reader: _Reader
) -> dict[float, Floats]:
    """K at each delay."""
    undelayed = reader.attempt(_undelayed_injection, section.K, model, is_derived, fallback=np.zeros(model.n))
    injection = {0.0: undelayed}
    for position, entry in enumerate(section.delayed_K, 1):
        field = f"identifier.delayed_K[{position}]"
        delay = canonical(entry.delay)
        if delay in injection:
            reader.report(f"{field}.delay", "is listed twice; merge the two gains")
        injection[delay] = reader.vector(entry.K, f"{field}.K", model.n)
    return injection


def _read_design(section: schema.Identifier, model: MatrixModel, reader: _Reader) -> Design:
    is_derived = needs_derived_form(model, section.law)
    injection = _read_injection(section, model, is_derived, reader)
    start = reader.start(section, "identifier", model.n)
    unknowns = reader.attempt(read_unknowns, section.delays, model.sizes, fallback=None)
    if unknowns is None:  # the remaining keys have a value for each unknown, so they cannot be checked
        raise_problems(reader.problems)
    assert unknowns is not None

    is_gain_given = "gain" in section.model_fields_set
    auto_gain = section.gain == "auto" or (is_derived and not is_gain_given)
    if auto_gain and section.law == GRADIENT and len(unknowns) > limits.DESIGNED_UNKNOWNS:
        message = f'is "auto" for {len(unknowns):,} unknowns, over the limit of {limits.DESIGNED_UNKNOWNS}'
        reader.report("identifier.gain", f"{message}; list fewer delays, or use least squares")
    if section.select and is_derived:
        requirement = "C T0 != 0" if model.is_deep else "the gradient law or least squares"
        remedy = "switch it off; or convert the scenario to equations, and give each unknown delay a range"
        reader.report("identifier.select", f"needs {requirement}; {remedy}")
    gain: Floats = np.zeros((len(unknowns), len(unknowns)))
    if not auto_gain:
        gain = reader.attempt(read_gain, section.gain, unknowns, fallback=gain)

    return Design(
        law=section.law,
        unknowns=unknowns,
        gain=gain,
        auto_gain=auto_gain,
        injection=injection,
        auto_K=section.K == "auto" or (auto_gain and section.K is None),
        bound=reader.attempt(read_bound, section.bound, unknowns, fallback=None),
        start=start,
        estimates=reader.attempt(read_estimates, section.estimates, unknowns, fallback=np.zeros(0)),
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
    reader.problems += document.noise.conflicts()
    design = _read_design(document.identifier, model, reader)
    raise_problems(reader.problems)
    return System(model, design, plant, u, u_history)
