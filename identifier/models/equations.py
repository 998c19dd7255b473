"""From the text of equations to a `Model`."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import FUNCTIONS, JUMPING, Node
from identifier.expressions.syntax import EquationError, Statement, read_statements
from identifier.models.model import Model
from identifier.models.names import RESERVED, Names, mentions, sort_names
from identifier.models.translation import Translator, has_time_argument


def _augmented_row(translator: Translator, statement: Statement) -> list[Node]:
    """An equation as a row of [M f], where M h = f and h holds the highest derivatives."""
    left = translator.formula(statement.left)
    right = translator.formula(statement.right)
    coefficients = []
    for derivative in translator.highest:
        on_the_left, on_the_right = partials([left, right], derivative)
        coefficients.append(graph.subtract(on_the_left, on_the_right))
    jumps = graph.leaves([left, right], *JUMPING)  # their slope is 0, so the coefficients do not show what they hold
    if graph.leaves(coefficients + jumps, "highest"):
        message = "the highest derivative must appear linearly, outside every function; solve the equation for it"
        raise EquationError(statement.place, message)
    without_highest = dict.fromkeys(translator.highest, graph.ZERO)
    rest_of_left, rest_of_right = graph.substitute([left, right], without_highest)
    return [*coefficients, graph.subtract(rest_of_right, rest_of_left)]


def _minus_multiple(row: list[Node], factor: Node, other: list[Node]) -> list[Node]:
    """row - factor * other"""
    return [graph.subtract(entry, graph.multiply(factor, each)) for entry, each in zip(row, other, strict=True)]


def _solve_for_highest(translator: Translator) -> dict[Node, Node]:
    """The formula of each highest derivative, from M h = f by Gauss-Jordan elimination."""
    statements = translator.names.differential
    rows = [_augmented_row(translator, statement) for statement in statements]
    for i, statement in enumerate(statements):
        pivot = rows[i][i]
        if pivot is graph.ZERO:
            raise EquationError(statement.place, "the highest derivative cancels out of this equation; check its terms")
        rows[i] = [graph.divide(entry, pivot) for entry in rows[i]]
        rows[i][i] = graph.ONE
        for k, row in enumerate(rows):
            if k != i:
                rows[k] = _minus_multiple(row, row[i], rows[i])
    return {derivative: row[-1] for derivative, row in zip(translator.highest, rows, strict=True)}


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError("equations", f"have {size:,} {what}, over the limit of {limit:,}; simplify the model")


def _names(statements: list[Statement], inputs: Sequence[str] | None) -> Names:
    _check_size(len(statements), limits.EQUATIONS, "equations")
    names = sort_names(statements, inputs)
    if not names.orders:
        raise InputError("equations", "hold no differential equation; write one such as x' = -a*x + b*u(t - tau)")
    return names


def _check_inputs(statements: list[Statement], names: Names) -> None:
    used = {part.text for statement in statements for part in mentions(statement)}
    for name in names.inputs:
        if name not in used or name in (*RESERVED, *FUNCTIONS):
            others = ", ".join(names.parameters) or "none is free"
            fault = f"{excerpt(name)} is not a name that the equations use for an input"
            raise InputError("input", f"{fault}; name one of theirs ({others})")


def _check_outputs(outputs: Sequence[str], names: Names) -> None:
    offered = [*names.states, *names.definitions]
    for name in outputs:
        if name not in offered:
            remedy = f"choose from {', '.join(offered)}, or add an equation for it"
            raise InputError("output", f"{excerpt(name)} is neither a state nor a defined signal; {remedy}")


def _check_formula_sizes(model: Model) -> None:
    parts = graph.ordered(model.rates + model.readings)
    jumps = [node for node in parts if node.op in JUMPING]
    _check_size(len(parts), limits.FORMULA_OPERATIONS, "operations")
    _check_size(len(model.delays), limits.DELAYS, "distinct delays")
    _check_size(len(jumps), limits.SWITCHES, "functions that jump")


def _model(statements: list[Statement], inputs: Sequence[str] | None, outputs: Sequence[str] | None) -> Model:
    """Sort the names, translate the equations, and solve them for their highest derivatives."""
    names = _names(statements, inputs)
    if outputs is None:
        outputs = [names.default_output]
    _check_inputs(statements, names)
    _check_size(sum(names.orders.values()), limits.STATES, "states")
    _check_size(len(names.parameters), limits.PARAMETERS, "parameters")
    _check_size(len(names.inputs), limits.CHANNELS, "inputs")
    _check_size(len(outputs), limits.CHANNELS, "outputs")
    translator = Translator(names)
    solution = _solve_for_highest(translator)
    _check_outputs(outputs, names)

    def formulas(spellings: Sequence[str]) -> tuple[Node, ...]:
        unsolved = [translator.meanings[each] for each in spellings]
        return tuple(graph.substitute(unsolved, solution))

    defined = list(names.definitions)
    model = Model(
        states=tuple(names.states),
        inputs=names.inputs,
        outputs=tuple(outputs),
        parameters=names.parameters,
        rates=formulas([name + "'" for name in names.states]),
        readings=formulas(outputs),
        signals=tuple(zip(defined, formulas(defined), strict=True)),
    )
    _check_formula_sizes(model)
    return model


@lru_cache(maxsize=64)
def read_model(text: str, inputs: tuple[str, ...] | None = None, outputs: tuple[str, ...] | None = None) -> Model:
    """Read equations. Raises `InputError`, with the line and the column.

    By default the input is `u` where that appears, and the output is `y` where that is defined, else the first state.

    >>> model = read_model("m*x'' + c*x' + k*sin(x) = b*u(t - tau)")
    >>> model.states, model.inputs, model.outputs, model.parameters
    (('x', "x'"), ('u',), ('x',), ('m', 'c', 'k', 'b', 'tau'))
    """
    _check_size(len(text), limits.FORMULA_LENGTH, "characters")
    try:
        return _model(read_statements(text), inputs, outputs)
    except EquationError as error:
        raise InputError("equations", str(error)) from None


class Vocabulary(NamedTuple):
    """The names in some equations, before it is settled which of them are measured."""

    inputs: tuple[str, ...]  # by default
    output: str  # by default
    measurable: tuple[str, ...]  # the states and the defined signals
    free: tuple[str, ...]  # parameters, unless they are named as inputs
    read_at_times: tuple[str, ...]  # those of them that are written like signals, as in v(t - 1)


@lru_cache(maxsize=64)
def vocabulary(text: str) -> Vocabulary:
    """The names in some equations. Raises `InputError` only for faults that no choice of inputs can mend."""
    _check_size(len(text), limits.FORMULA_LENGTH, "characters")
    try:
        statements = read_statements(text)
        names = _names(statements, None)
    except EquationError as error:
        raise InputError("equations", str(error)) from None
    taken = (*names.orders, *names.definitions, *names.inputs, *FUNCTIONS)
    calls = [part for statement in statements for part in mentions(statement) if part.kind == "call"]
    like_signals = [call.text for call in calls if call.text not in taken and has_time_argument(call)]
    return Vocabulary(
        inputs=names.inputs,
        output=names.default_output,
        measurable=(*names.states, *names.definitions),
        free=tuple(dict.fromkeys([*like_signals, *names.parameters])),
        read_at_times=tuple(dict.fromkeys(like_signals)),
    )
