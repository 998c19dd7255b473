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
from identifier.scenarios.schema import Formula, Noise, Notes, Number, Run, Section, Span, Title, is_bare_number, one_of

_LONGEST_NAME_SHOWN = 40  # characters, in the field of a message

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
    return {"known": value} if is_bare_number(value) else value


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
    title: Title = "Untitled"
    notes: Notes = ""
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
    truth: dict[str, float]  # the simulated plant's values of the unknown parameters
    initial: Floats  # (states,), at t = 0 and before
    inputs: dict[str, Node]  # formulas in t

    def true_values(self) -> Floats:
        """The simulated plant's parameters. Raises `InputError` if the plant cannot be simulated."""
        for name in self.model.parameters:
            if name not in self.truth:
                remedy = f"write {name} = {{true = ...}} or {name} = ... under [parameters], or fit a record"
                raise InputError(f"parameters.{name}", f"has no value, so the plant cannot be simulated; {remedy}")
        for name in self.model.inputs:
            if name not in self.inputs:
                remedy = f'write one under [input], such as {name} = "prbs(t, 1)"'
                raise InputError(f"input.{name}", f"has no formula; {remedy}")
        return np.array([self.truth[name] for name in self.model.parameters])


def suggest_name(name: str, valid: Sequence[str]) -> str:
    """The remedy for a name that is not valid: the nearest one that is, or else all of them."""
    similar = difflib.get_close_matches(name, valid, n=1)
    if similar:
        return f"did you mean {similar[0]}?"
    return f"they are {', '.join(valid) or 'none'}"


def _unknown_names(given: Iterable[str], valid: Sequence[str], section: str, what: str) -> list[Problem]:
    problems = []
    for name in given:
        if name not in valid:
            field = f"{section}.{name[:_LONGEST_NAME_SHOWN]}"
            problems.append(Problem(field, f"{excerpt(name)} is not one of the {what}; {suggest_name(name, valid)}"))
    return problems


def _contradictions(name: str, entry: Described) -> list[Problem]:
    field = f"parameters.{name}"
    if entry.known is not None and entry != Described(known=entry.known):
        return [Problem(field, "is known, so it takes no true value, range or guess; remove those")]
    if entry.range is None:
        return []
    low, high = entry.range
    if not low < high:
        return [Problem(f"{field}.range", "is empty; give [low, high] with the low end first")]
    if entry.guess is not None and not low <= entry.guess <= high:
        return [Problem(f"{field}.guess", "lies outside the range; change one of the two")]
    return []


def _parse_model(section: Equations) -> Model:
    inputs = None if section.inputs is None else tuple(section.inputs)
    outputs = tuple(section.outputs) if section.outputs else None
    try:
        return read_model(section.equations, inputs, outputs)
    except InputError as error:
        field, message = error.problems[0]
        plural = field.removesuffix("s") + "s"  # the file's keys are equations, inputs and outputs
        raise InputError(f"model.{plural}", message) from None


def build_equation_system(document: EquationDocument) -> EquationSystem:
    """Check the rules that span fields, and parse the formulas."""
    model = _parse_model(document.model)
    described = document.parameters
    problems = _unknown_names(described, model.parameters, "parameters", "equations' parameters")
    problems += _unknown_names(document.plant.initial, model.states, "plant.initial", "states")
    problems += _unknown_names(document.input, model.inputs, "input", "inputs in model.inputs")
    for name, entry in described.items():
        problems += _contradictions(name, entry)
    problems += document.noise.conflicts()

    input_formulas = {}
    for name in model.inputs:
        if name not in document.input:
            continue
        try:
            input_formulas[name] = parse(document.input[name], ("t",))
        except FormulaError as error:
            problems.append(Problem(f"input.{name}", str(error)))
    raise_problems(problems)

    known = {name: entry.known for name, entry in described.items() if entry.known is not None}
    return EquationSystem(
        text=document.model.equations,
        model=model.with_known(known),
        known=known,
        ranges={name: entry.range for name, entry in described.items() if entry.range is not None},
        guesses={name: entry.guess for name, entry in described.items() if entry.guess is not None},
        truth={name: entry.true for name, entry in described.items() if entry.true is not None},
        initial=np.array([document.plant.initial.get(name, 0.0) for name in model.states]),
        inputs=input_formulas,
    )
