"""A scenario as arrays, split into what the identifier may know and the simulated truth.

The matrices at one delay are kept side by side as one block `[A D G B]`, which multiplies the signal vector
`[x, phi(x), psi(y), u]`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError, Problem, raise_problems
from identifier.scenario import formula, schema
from identifier.scenario.formula import Node
from identifier.scenario.schema import KINDS, Kind
from identifier.scenario.unknowns import (
    Unknown,
    canonical,
    numbers,
    read_bound,
    read_estimates,
    read_gain,
    read_unknowns,
)

Blocks = dict[float, Floats]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Model:
    """The known model. `known` maps a delay to its block, of shape (n, signals)."""

    C: Floats
    T0: Floats
    phi: tuple[Node, ...]
    psi: tuple[Node, ...]
    known: Blocks

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.C)

    @property
    def CT0(self) -> float:
        """How strongly the unknowns act on the output's derivative."""
        return float(self.C @ self.T0)

    @property
    def projector(self) -> Floats:
        """Pi = I - T0 C / (C T0), which removes the unknowns from the state equation."""
        return np.eye(self.n) - np.outer(self.T0, self.C) / self.CT0

    @cached_property
    def sizes(self) -> dict[Kind, int]:
        """How many signals each kind multiplies."""
        return {"A": self.n, "D": len(self.phi), "G": len(self.psi), "B": 1}

    @property
    def signals(self) -> int:
        """The length of the signal vector."""
        return sum(self.sizes.values())

    def columns(self, kind: Kind) -> slice:
        """Where a kind lies in a block."""
        start = sum(self.sizes[earlier] for earlier in KINDS[: KINDS.index(kind)])
        return slice(start, start + self.sizes[kind])

    def column(self, unknown: Unknown) -> int:
        """The signal that an unknown multiplies."""
        return self.columns(unknown.kind).start + unknown.component

    def blocks_with(self, unknowns: Sequence[Unknown], values: Floats) -> Blocks:
        """The plant that has these values for these unknowns."""
        blocks = {delay: block.copy() for delay, block in self.known.items()}
        for unknown, value in zip(unknowns, values, strict=True):
            block = blocks.setdefault(unknown.delay, np.zeros((self.n, self.signals)))
            block[:, self.column(unknown)] += self.T0 * value
        return blocks


class Start(NamedTuple):
    """A state at t = 0, and formulas in t for the time before; without them the state was constant."""

    state: Floats
    history: tuple[Node, ...] | None = None

    def before(self, times: Floats) -> Floats:
        """The state at times up to 0, of shape (n, times)."""
        if self.history is None:
            return np.repeat(self.state[:, None], len(times), axis=1)
        return np.array([formula.evaluate(node, [times]) for node in self.history])


class Regime(NamedTuple):
    """The true plant from `start` until its next jump."""

    start: float
    blocks: Blocks


class Plant(NamedTuple):
    """The simulated truth."""

    start: Start
    regimes: tuple[Regime, ...]

    def regime_at(self, time: float) -> int:
        """The index of the regime that holds from `time` on."""
        return sum(regime.start <= time for regime in self.regimes[1:])


@dataclass(frozen=True, eq=False)
class Design:
    """The identifier's settings. `injection` maps a delay to its K; with `auto_K` the one at 0 is still to be found."""

    law: str
    unknowns: tuple[Unknown, ...]
    gain: Floats
    injection: dict[float, Floats]
    auto_K: bool
    bound: Floats | None
    start: Start
    estimates: Floats


class System(NamedTuple):
    """All the arrays and parsed formulas of a scenario."""

    model: Model
    design: Design
    plant: Plant | None
    u: Node
    u_history: Node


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

    def blocks(self, terms: list[schema.Term], field: str, model: Model, earlier: Blocks) -> Blocks:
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


def _matrix(rows: list[Any], field: str, kind: Kind, model: Model) -> Floats:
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


def _read_model(section: schema.Model, reader: _Reader) -> Model:
    n = len(section.C)
    model = Model(
        C=np.array(section.C),
        T0=reader.vector(section.T0, "model.T0", n),
        phi=reader.formulas(section.phi, "model.phi", formula.state_names(n)),
        psi=reader.formulas(section.psi, "model.psi", ("y",)),
        known={},
    )
    if len(section.T0) == n and abs(model.CT0) <= max(1e-12 * float(np.abs(model.C) @ np.abs(model.T0)), 1e-30):
        reason = (
            "C T0 = 0: the unknowns do not act on the first derivative of y, so neither law can see them. "
            "Measure a state that T0 enters, or fit a record by its order, which allows any relative degree"
        )
        reader.problems.append(Problem("model.T0", reason))
    model.known.update(reader.blocks(section.terms, "model.terms", model, {}))
    return model


def _read_plant(section: schema.Plant, model: Model, reader: _Reader) -> Plant:
    regimes = [Regime(0.0, reader.blocks(section.terms, "plant.terms", model, {}))]
    for position, jump in enumerate(section.jumps, 1):
        field = f"plant.jumps[{position}]"
        if jump.time <= regimes[-1].start:
            reader.problems.append(Problem(f"{field}.time", "is not after the jump before it; list jumps in order"))
        regimes.append(Regime(jump.time, reader.blocks(jump.terms, f"{field}.terms", model, regimes[-1].blocks)))
    return Plant(reader.start(section, "plant", model.n), tuple(regimes))


def _injection(K: Any, n: int) -> Floats:
    if K is None or K == "auto":
        return np.zeros(n)
    if not isinstance(K, list) or len(K) != n:
        raise InputError("identifier.K", f'give a list of {n} numbers, one for each state, or "auto"')
    return numbers(
        [entry[0] if isinstance(entry, list) and len(entry) == 1 else entry for entry in K], "identifier.K", 1
    )


def _read_design(section: schema.Identifier, model: Model, reader: _Reader) -> Design:
    injection = {0.0: reader.attempt(np.zeros(model.n), _injection, section.K, model.n)}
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
    return Design(
        law=section.law,
        unknowns=unknowns,
        gain=reader.attempt(np.zeros(0), read_gain, section.gain, unknowns),
        injection=injection,
        auto_K=section.K == "auto",
        bound=reader.attempt(None, read_bound, section.bound, unknowns),
        start=start,
        estimates=reader.attempt(np.zeros(0), read_estimates, section.estimates, unknowns),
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
