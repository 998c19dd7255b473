"""From the text of equations to a `Model`."""

import difflib
import graphlib
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.expressions import formula, graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import FUNCTIONS, FormulaError, Node
from identifier.expressions.syntax import EquationError, Statement, Syntax, read_statements
from identifier.models.model import TIME, Model, delayed, input_signal, parameter, state
from identifier.models.names import Names, mentions, sort_names

_OTHER_SPELLINGS = {
    "ln": "log",
    "sgn": "sign",
    "signum": "sign",
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "sat": "clip",
    "pow": "^",
}


class _Translator:
    """Turns syntax into formulas. A highest derivative is a leaf of its own until the equations are solved for it."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.states = names.states
        self.highest = [graph.leaf("highest", index) for index in range(len(names.orders))]
        self.meanings = {"t": TIME, "pi": graph.number(math.pi)}
        self.meanings |= {name: state(index) for index, name in enumerate(self.states)}
        self.meanings |= {name: input_signal(index) for index, name in enumerate(names.inputs)}
        self.meanings |= {name: parameter(index) for index, name in enumerate(names.parameters)}
        for node, (name, order) in zip(self.highest, names.orders.items(), strict=True):
            self.meanings[name + "'" * order] = node
        for name in _in_order_of_use(names.definitions):
            self.meanings[name] = self.formula(names.definitions[name].right)

    def formula(self, part: Syntax) -> Node:
        if part.kind == "name":
            return self._named(part)
        if part.kind == "number":
            found = graph.number(float(part.text))
        elif part.kind == "operator":
            args = [self.formula(arg) for arg in part.args]
            if part.text == "/" and args[1] is graph.ZERO:
                raise EquationError(part.place, "this divides by zero; mend the denominator")
            found = graph.apply("power" if part.text == "^" else part.text, *args)
        elif part.text in FUNCTIONS:
            found = self._function(part)
        else:
            found = self._at_a_time(part)
        if found.op == "number" and not math.isfinite(found.value):
            raise EquationError(part.place, "this is not a finite number; look for a huge power or a logarithm of 0")
        return found

    def _named(self, part: Syntax) -> Node:
        if part.spelling in self.meanings:
            return self.meanings[part.spelling]
        if part.text in FUNCTIONS:
            raise EquationError(
                part.place, f"{part.text} is a function; write {part.text}(...), or choose another name"
            )
        if part.text in self.names.orders:
            raise EquationError(part.place, f"{part.spelling} is a higher derivative than the equations give; lower it")
        raise EquationError(part.place, f"{part.text} is not a state, so it takes no prime; add {part.text}' = ...")

    def _function(self, part: Syntax) -> Node:
        args = [self.formula(arg) for arg in part.args]
        if part.text == "sqrt" and not (args[0].op == "number" and args[0].value < 0):
            args[0] = graph.apply("max", args[0], graph.ZERO)  # a step may carry an emptied tank just below zero
        stand_ins = [arg if arg.op == "number" else graph.leaf("variable", i) for i, arg in enumerate(args)]
        try:
            spelled = formula.call(part.text, stand_ins)
        except FormulaError as error:
            raise EquationError(part.place, f"this {error}") from None
        return graph.substitute([spelled], dict(zip(stand_ins, args, strict=True)))[0]

    def _at_a_time(self, part: Syntax) -> Node:
        """A signal with an argument, such as x(t - tau)."""
        if part.text not in (*self.names.orders, *self.names.inputs, *self.names.definitions):
            raise EquationError(part.place, _unknown_call(part))
        signal = self._named(part)
        time = self.formula(part.args[0])
        if len(part.args) > 1:
            raise EquationError(part.place, f"{part.spelling} is read at one time; write decimals with a point")
        if not graph.leaves([time], "time"):
            remedy = f"write {part.spelling}(t - delay), or {part.spelling}*(...) for a product"
            raise EquationError(part.place, f"{part.spelling} is a signal, and its argument is a time; {remedy}")
        if graph.leaves([time], "state", "input", "highest"):
            raise EquationError(part.place, "a state-dependent delay is not supported; make it a number or a parameter")
        if partials([time], TIME)[0] is not graph.ONE or _jumps_in_time(time):
            raise EquationError(part.place, "a time-varying delay is not supported; make it a number or a parameter")
        delay = graph.apply("neg", graph.substitute([time], {TIME: graph.ZERO})[0])
        if delay.op == "neg" or (delay.op == "number" and delay.value < 0):
            raise EquationError(part.place, f"this reads the future; write {part.spelling}(t - delay), with a minus")
        if delay is not graph.ZERO and graph.leaves([signal], "highest"):
            remedy = "only derivatives below the highest may be delayed"
            raise EquationError(
                part.place, f"delaying {part.spelling} makes a neutral equation, which is not supported; {remedy}"
            )
        return delayed(signal, delay)


def _jumps_in_time(node: Node) -> bool:
    return any(part.op in formula.JUMPING and graph.leaves([part], "time") for part in graph.ordered([node]))


def _has_time_argument(call: Syntax) -> bool:
    """Whether it reads like v(t) or v(t - 1), and not like a misspelt function."""
    first = call.args[0]
    while first.text == "-" and first.kind == "operator":
        first = first.args[0]
    return first.text == "t" and not (len(call.text) > 2 and _meant_function(call.text))


def _meant_function(name: str) -> str | None:
    return _OTHER_SPELLINGS.get(name) or next(iter(difflib.get_close_matches(name.lower(), FUNCTIONS, 1, 0.65)), None)


def _unknown_call(part: Syntax) -> str:
    name = part.text[:40]
    if _has_time_argument(part):
        product = f", or write {name[:-1]}*{name[-1]} for a product" if len(name) > 1 and name[-1] in "uxy" else ""
        return f"{name} is read at a time, but has no equation; add {name}' = ..., or name it as an input{product}"
    close = _meant_function(name)
    if close and len(name) > 1:
        return f"there is no function {name}; did you mean {close}?"
    return f"{name} is not a function; for a product write {name}*(...). The functions are {', '.join(FUNCTIONS)}"


def _in_order_of_use(definitions: dict[str, Statement]) -> list[str]:
    needs = {
        name: [part.text for part in statement.right.names() if part.text in definitions]
        for name, statement in definitions.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        name = error.args[1][0]
        message = f"{name} is defined by itself ({' from '.join(error.args[1])}); for a state write {name}' = ..."
        raise EquationError(definitions[name].place, message) from None


def _solved(translator: _Translator) -> list[Node]:
    """The highest derivatives h, from equations M h = f that are linear in them, by Gaussian elimination."""
    highest = translator.highest
    statements = translator.names.differential
    rows = []
    for statement in statements:
        left, right = translator.formula(statement.left), translator.formula(statement.right)
        row = [graph.subtract(*partials([left, right], each)) for each in highest]
        difference = graph.ordered([left, right])
        jumps = [node for node in difference if node.op in formula.JUMPING]
        if graph.leaves(row + jumps, "highest"):
            message = "the highest derivative must appear linearly, outside every function; solve the equation for it"
            raise EquationError(statement.place, message)
        rows.append([*row, graph.subtract(*graph.substitute([right, left], dict.fromkeys(highest, graph.ZERO)))])
    for i, statement in enumerate(statements):
        if rows[i][i] is graph.ZERO:
            raise EquationError(statement.place, "the highest derivative cancels out of this equation; check its terms")
        pivot_row = [graph.divide(entry, rows[i][i]) for entry in rows[i]]
        pivot_row[i] = graph.ONE
        for k, row in enumerate(rows):
            eliminated = [
                graph.subtract(entry, graph.multiply(row[i], own)) for entry, own in zip(row, pivot_row, strict=True)
            ]
            rows[k] = pivot_row if k == i else eliminated
    return [row[-1] for row in rows]


def _check_sizes(sizes: Sequence[tuple[int, int, str]]) -> None:
    for size, limit, what in sizes:
        if size > limit:
            raise InputError("equations", f"have {size:,} {what}, over the limit of {limit:,}; simplify the model")


def _names(statements: list[Statement], inputs: Sequence[str] | None) -> Names:
    _check_sizes([(len(statements), limits.EQUATIONS, "equations")])
    names = sort_names(statements, inputs)
    if not names.orders:
        raise InputError("equations", "hold no differential equation; write one such as x' = -a*x + b*u(t - tau)")
    return names


def _model(statements: list[Statement], inputs: Sequence[str] | None, outputs: Sequence[str] | None) -> Model:
    names = _names(statements, inputs)
    used = {part.text for statement in statements for part in mentions(statement)}
    for name in names.inputs:
        if name not in used or name in ("t", "pi", *FUNCTIONS):
            others = ", ".join(names.parameters) or "none is free"
            raise InputError(
                "input",
                f"{excerpt(name)} is not a name that the equations use for an input; name one of theirs ({others})",
            )
    _check_sizes(
        [
            (sum(names.orders.values()), limits.STATES, "states"),
            (len(names.parameters), limits.PARAMETERS, "parameters"),
            (len(names.inputs), limits.CHANNELS, "inputs"),
            (len(outputs or ()), limits.CHANNELS, "outputs"),
        ],
    )
    translator = _Translator(names)
    solution = dict(zip(translator.highest, _solved(translator), strict=True))
    if outputs is None:
        outputs = [names.default_output]
    offered = [*translator.states, *names.definitions]
    for name in outputs:
        if name not in offered:
            remedy = f"choose from {', '.join(offered)}, or add an equation for it"
            raise InputError("output", f"{excerpt(name)} is neither a state nor a defined signal; {remedy}")

    def formulas(spellings: Sequence[str]) -> tuple[Node, ...]:
        return tuple(graph.substitute([translator.meanings[each] for each in spellings], solution))

    model = Model(
        states=tuple(translator.states),
        inputs=names.inputs,
        outputs=tuple(outputs),
        parameters=names.parameters,
        rates=formulas([name + "'" for name in translator.states]),
        readings=formulas(outputs),
        signals=tuple(zip(names.definitions, formulas(list(names.definitions)), strict=True)),
    )
    parts = graph.ordered(model.rates + model.readings)
    _check_sizes(
        [
            (len(parts), limits.FORMULA_OPERATIONS, "operations"),
            (len(model.delays), limits.DELAYS, "distinct delays"),
            (sum(node.op in formula.JUMPING for node in parts), limits.SWITCHES, "functions that jump"),
        ],
    )
    return model


@lru_cache(maxsize=64)
def read_model(text: str, inputs: tuple[str, ...] | None = None, outputs: tuple[str, ...] | None = None) -> Model:
    """Read equations. Raises `InputError`, with the line and the column.

    By default the input is `u` where that appears, and the output is `y` where that is defined, else the first state.

    >>> model = read_model("m*x'' + c*x' + k*sin(x) = b*u(t - tau)")
    >>> model.states, model.inputs, model.outputs, model.parameters
    (('x', "x'"), ('u',), ('x',), ('m', 'c', 'k', 'b', 'tau'))
    """
    _check_sizes([(len(text), limits.FORMULA_LENGTH, "characters")])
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
    """Raises `InputError` as `read_model` does, but only for faults that no choice of inputs can mend."""
    _check_sizes([(len(text), limits.FORMULA_LENGTH, "characters")])
    try:
        statements = read_statements(text)
        names = _names(statements, None)
    except EquationError as error:
        raise InputError("equations", str(error)) from None
    taken = (*names.orders, *names.definitions, *names.inputs, *FUNCTIONS)
    calls = (part for statement in statements for part in mentions(statement) if part.kind == "call")
    signals = tuple(dict.fromkeys(part.text for part in calls if part.text not in taken and _has_time_argument(part)))
    free = tuple(dict.fromkeys(signals + names.parameters))
    return Vocabulary(names.inputs, names.default_output, (*names.states, *names.definitions), free, signals)
