"""The shape of a scenario file. Rules that span several fields are in `system`."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticCustomError

from identifier import limits
from identifier.errors import Problem
from identifier.laws import GRADIENT, laws_for_matrices
from identifier.models.unknowns import Kind


def is_bare_number(value: Any) -> bool:
    """Whether a value is an int or a float. `isinstance` would also accept true and false."""
    return type(value) in (int, float)


def _formula_text(value: Any) -> Any:
    """Accept a number where a formula is meant."""
    return repr(value) if is_bare_number(value) else value


def _rows(value: Any) -> Any:
    """Accept a number or a flat list where a matrix is meant; `system` turns it to fit the model."""
    if is_bare_number(value):
        return [[value]]
    if isinstance(value, list) and value and not any(isinstance(entry, list) for entry in value):
        return [value]
    return value


def _flat(value: Any) -> Any:
    """Accept a number, a row or a column where a vector is meant."""
    if is_bare_number(value):
        return [value]
    if not isinstance(value, list) or not all(isinstance(row, list) for row in value):
        return value
    is_row = len(value) == 1
    is_column = all(len(row) == 1 for row in value)
    if is_row or is_column:
        return [entry for row in value for entry in row]
    return value


def one_of(choices: Callable[[], Iterable[str]]) -> BeforeValidator:
    """Like a `Literal`, for names that come from a register."""

    def check(value: Any) -> Any:
        names = list(choices())
        if value not in names:
            *others, last = names
            expected = f"{', '.join(map(repr, others))} or {last!r}"
            raise PydanticCustomError("choice", "Input should be {expected}", {"expected": expected})
        return value

    return BeforeValidator(check)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Span = Annotated[Positive, Field(ge=limits.SHORTEST_TIME)]  # a time or a rate that is safe to divide by
Title = Annotated[str, Field(max_length=300)]
Notes = Annotated[str, Field(max_length=5000)]
Formula = Annotated[str, BeforeValidator(_formula_text)]
Vector = Annotated[list[Number], BeforeValidator(_flat), Field(min_length=1, max_length=limits.STATES)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_rows)]


class Section(BaseModel):
    """A table of the file: unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Term(Section):
    """The matrices at one delay. A matrix left out is zero."""

    delay: NonNegative = 0.0
    A: Matrix | None = None
    D: Matrix | None = None
    G: Matrix | None = None
    B: Vector | None = None


Terms = Annotated[list[Term], Field(max_length=limits.TERMS)]
Nonlinearities = Annotated[list[Formula], Field(max_length=limits.NONLINEARITIES)]


class KnownPart(Section):
    """All that the identifier may know."""

    C: Vector
    T0: Vector
    phi: Nonlinearities = []
    psi: Nonlinearities = []
    lipschitz: NonNegative | None = None
    terms: Terms = []


class Jump(Section):
    """From `time` on, each matrix given here replaces the plant's matrix at the same delay."""

    time: Span
    terms: Terms


class Plant(Section):
    """The simulated truth."""

    x0: Vector | None = None
    history: list[Formula] | None = None
    terms: Terms = []
    jumps: Annotated[list[Jump], Field(max_length=limits.JUMPS)] = []


class Input(Section):
    """The input from t = 0 on, and before."""

    u: Formula = "0"
    history: Formula = "0"


class Noise(Section):
    """Gaussian noise on the measured output."""

    std: NonNegative | None = None
    relative: NonNegative | None = None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**32)] = 0
    sample_time: Span | None = None

    def conflicts(self) -> list[Problem]:
        """The noise's size may be given in one way only."""
        if self.std is not None and self.relative is not None:
            return [Problem("noise.relative", "is given together with noise.std; keep one of the two")]
        return []


class DelayedGain(Section):
    """Injection of the output error as it was `delay` seconds ago."""

    delay: Span
    K: Vector


class Estimate(Section):
    """The starting value of one unknown."""

    kind: Kind
    delay: NonNegative = 0.0
    index: Annotated[int, Field(strict=True, ge=1)] = 1
    value: Number


class Identifier(Section):
    """The law and its settings. `delays`, `gain`, `K` and `bound` have several forms, which `unknowns` reads."""

    law: Annotated[str, one_of(laws_for_matrices)] = GRADIENT
    delays: Any = [0]
    gain: Any = 10
    K: Any = None
    delayed_K: Annotated[list[DelayedGain], Field(max_length=limits.TERMS)] = []
    bound: Any = None
    select: Annotated[bool, Field(strict=True)] = False
    x0: Vector | None = None
    history: list[Formula] | None = None
    estimates: Annotated[list[Estimate], Field(max_length=limits.UNKNOWNS)] = []
    filter: Span | None = None
    forgetting: Span | None = None


class Run(Section):
    """How long and how finely to integrate."""

    duration: Span = 100.0
    step: Span | None = None
    tolerance: Positive = 0.05
    points: Annotated[int, Field(strict=True, ge=10, le=5000)] = 250


class Document(Section):
    """A whole scenario file."""

    format: Literal[1, 2] = 1
    title: Title = "Untitled"
    notes: Notes = ""
    model: KnownPart
    plant: Plant | None = None
    input: Input = Input()
    noise: Noise = Noise()
    identifier: Identifier = Identifier()
    run: Run = Run()
