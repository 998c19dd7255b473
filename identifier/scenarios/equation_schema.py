"""A scenario whose model is equations: the shape of its file, and the rules that span its fields."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import InputError, Problem, excerpt, raise_problems
from identifier.expressions.formula import FormulaError, Node, parse
from identifier.laws import LAWS
from identifier.models.equations import read_model
from identifier.models.model import Model
from identifier.scenarios.schema import Formula, Noise, Number, Run, Section, Span, one_of

Names = Annotated[list[str], Field(max_length=limits.CHANNELS)]


class Equations(Section):
    """All that the identifier may know, besides the known parameters."""

    equations: str
    inputs: Names | None = None
    outputs: Names | None = None


class Described(Section):
    """A parameter. A bare number in the file is its `known` value."""

    known: Number | None = None
    true: Number | None = None
    range: tuple[Number, Number] | None = None
    guess: Number | None = None


def _known_if_bare(value: Any) -> Any:
    return {"known": value} if type(value) in (int, float) else value


class InitialState(Section):
    """The state at t = 0, and before."""

    initial: dict[str, Number] = Field(default_factory=dict)


class LawSection(Section):
    """The identifier of equations. `sampled_plan` picks the law if none is named, and reads `gain` and `K`."""

    law: Annotated[str, one_of(LAWS.keys)] | None = None
    gain: Any = None
    K: Any = None
    filter: Span | None = None
    forgetting: Span | None = None


class EquationDocument(Section):
    """A whole scenario file. `input` has a formula for each input."""

    format: Literal[2] = 2
    title: Annotated[str, Field(max_length=300)] = "Untitled"
    notes: Annotated[str, Field(max_length=5000)] = ""
    model: Equations
    parameters: dict[str, Annotated[Described, BeforeValidator(_known_if_bare)]] = Field(default_factory=dict)
    plant: InitialState = InitialState()
    input: dict[str, Formula] = Field(default_factory=dict)
    noise: Noise = Noise()
    identifier: LawSection = LawSection()
    run: Run = Run()


class EquationSystem(NamedTuple):
    """The model with its known values put in, what is said of the others, and the simulated experiment."""

    text: str
    model: Model
    known: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    guesses: dict[str, float]
    truth: dict[str, float]
    initial: Floats
    inputs: dict[str, Node]

    def true_values(self) -> Floats:
        """The simulated plant's parameters. Raises `InputError` if the plant cannot be simulated."""
        for name in self.model.parameters:
            if name not in self.truth:
                remedy = f"write {name} = {{true = ...}} or {name} = ... under [parameters], or fit a record"
                raise InputError(f"parameters.{name}", f"has no value, so the plant cannot be simulated; {remedy}")
        for name in self.model.inputs:
            if name not in self.inputs:
                raise InputError(
                    f"input.{name}", f'has no formula; write one under [input], such as {name} = "prbs(t, 1)"'
                )
        return np.array([self.truth[name] for name in self.model.parameters])


def _strangers(given: Iterable[str], offered: Sequence[str], section: str, what: str) -> list[Problem]:
    problems = []
    for name in given:
        if name not in offered:
            close = difflib.get_close_matches(name, offered, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"they are {', '.join(offered) or 'none'}"
            problems.append(Problem(f"{section}.{name[:40]}", f"{excerpt(name)} is not one of the {what}; {remedy}"))
    return problems


def _contradictions(name: str, entry: Described) -> list[Problem]:
    field = f"parameters.{name}"
    if entry.known is not None and entry != Described(known=entry.known):
        return [Problem(field, "is known, so it takes no true value, range or guess; remove those")]
    if entry.range and not entry.range[0] < entry.range[1]:
        return [Problem(f"{field}.range", "is empty; give [low, high] with the low end first")]
    if entry.range and entry.guess is not None and not entry.range[0] <= entry.guess <= entry.range[1]:
        return [Problem(f"{field}.guess", "lies outside the range; change one of the two")]
    return []


def build_equation_system(document: EquationDocument) -> EquationSystem:
    """Check the rules that span fields, and parse the formulas."""
    section = document.model
    inputs, outputs = (None if names is None else tuple(names) for names in (section.inputs, section.outputs))
    try:
        model = read_model(section.equations, inputs, outputs or None)
    except InputError as error:
        field, message = error.problems[0]
        raise InputError(f"model.{field.removesuffix('s')}s", message) from None
    described = document.parameters
    problems = _strangers(described, model.parameters, "parameters", "equations' parameters")
    problems += _strangers(document.plant.initial, model.states, "plant.initial", "states")
    problems += _strangers(document.input, model.inputs, "input", "inputs in model.inputs")
    problems += [problem for name, entry in described.items() for problem in _contradictions(name, entry)]
    if document.noise.std is not None and document.noise.relative is not None:
        problems.append(Problem("noise.relative", "is given together with noise.std; keep one of the two"))
    formulas = {}
    for name in (name for name in model.inputs if name in document.input):
        try:
            formulas[name] = parse(document.input[name], ("t",))
        except FormulaError as error:
            problems.append(Problem(f"input.{name}", str(error)))
    raise_problems(problems)

    def given(key: str) -> dict[str, Any]:
        return {name: value for name, entry in described.items() if (value := getattr(entry, key)) is not None}

    return EquationSystem(
        text=section.equations,
        model=model.with_known(given("known")),
        known=given("known"),
        ranges=given("range"),
        guesses=given("guess"),
        truth=given("true"),
        initial=np.array([document.plant.initial.get(name, 0.0) for name in model.states]),
        inputs=formulas,
    )
