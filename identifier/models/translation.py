"""From the syntax of equations to formulas, with a remedy for each thing that has no meaning."""

import difflib
import graphlib
import math

from identifier.expressions import formula, graph
from identifier.expressions.calculus import partials
from identifier.expressions.formula import FUNCTIONS, FormulaError, Node
from identifier.expressions.syntax import LONGEST_QUOTED_NAME, EquationError, Statement, Syntax
from identifier.models.model import TIME, delayed, input_signal, parameter, state
from identifier.models.names import Names

# How like a function's name a word must be to pass for a misspelling of it, on difflib's scale from 0 to 1. Two
# letters of three, as in `sni`, are just enough.
_LEAST_SIMILARITY = 0.65
_USUAL_SIGNALS = ("u", "x", "y")  # a name that ends in one of these, such as Ku, may be a product without its *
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


class Translator:
    """Turns syntax into formulas.

    Attributes:
        highest: A leaf for each state's highest derivative, which stands in until the equations are solved for it.
        meanings: The formula of each name, with its primes.
    """

    def __init__(self, names: Names) -> None:
        self.names = names
        self.highest = [graph.leaf("highest", index) for index in range(len(names.orders))]
        self.meanings = {"t": TIME, "pi": graph.number(math.pi)}
        self.meanings |= {name: state(index) for index, name in enumerate(names.states)}
        self.meanings |= {name: input_signal(index) for index, name in enumerate(names.inputs)}
        self.meanings |= {name: parameter(index) for index, name in enumerate(names.parameters)}
        for node, (name, order) in zip(self.highest, names.orders.items(), strict=True):
            self.meanings[name + "'" * order] = node
        for name in _in_order_of_use(names.definitions):
            self.meanings[name] = self.formula(names.definitions[name].right)

    def formula(self, part: Syntax) -> Node:
        """The formula of any part of an equation. Raises `EquationError`."""
        if part.kind == "name":
            return self._named(part)
        if part.kind == "number":
            found = graph.number(float(part.text))
        elif part.kind == "operator":
            args = [self.formula(arg) for arg in part.args]
            if part.text == "/" and args[1] is graph.ZERO:
                raise EquationError(part.place, "this divides by zero; mend the denominator")
            op = "power" if part.text == "^" else part.text
            found = graph.apply(op, *args)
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
            message = f"{part.text} is a function; write {part.text}(...), or choose another name"
            raise EquationError(part.place, message)
        if part.text in self.names.orders:
            raise EquationError(part.place, f"{part.spelling} is a higher derivative than the equations give; lower it")
        raise EquationError(part.place, f"{part.text} is not a state, so it takes no prime; add {part.text}' = ...")

    def _function(self, part: Syntax) -> Node:
        """A call of one of `FUNCTIONS`."""
        args = [self.formula(arg) for arg in part.args]
        is_negative_constant = args[0].op == "number" and args[0].value < 0
        if part.text == "sqrt" and not is_negative_constant:
            args[0] = graph.apply("max", args[0], graph.ZERO)  # a step may carry an emptied tank just below zero
        # `formula.call` measures its arguments as trees, which overstates a graph with shared parts. So it is given
        # placeholders for all but the constants, which it checks.
        placeholders = [arg if arg.op == "number" else graph.leaf("variable", i) for i, arg in enumerate(args)]
        try:
            in_primitives = formula.call(part.text, placeholders)
        except FormulaError as error:
            raise EquationError(part.place, f"this {error}") from None
        arguments = dict(zip(placeholders, args, strict=True))
        return graph.substitute([in_primitives], arguments)[0]

    def _at_a_time(self, part: Syntax) -> Node:
        """A signal with an argument, such as x(t - tau)."""
        if part.text not in (*self.names.orders, *self.names.inputs, *self.names.definitions):
            raise EquationError(part.place, _unknown_call(part))
        signal = self._named(part)
        time = self.formula(part.args[0])
        if len(part.args) > 1:
            raise EquationError(part.place, f"{part.spelling} is read at one time; write decimals with a point")
        delay = _delay(part, time)
        if delay is not graph.ZERO and graph.leaves([signal], "highest"):
            fault = f"delaying {part.spelling} makes a neutral equation, which is not supported"
            raise EquationError(part.place, f"{fault}; only derivatives below the highest may be delayed")
        return delayed(signal, delay)


def _delay(call: Syntax, time: Node) -> Node:
    """The delay in a signal's argument, which must be `t - delay` with a constant delay."""
    if not graph.leaves([time], "time"):
        remedy = f"write {call.spelling}(t - delay), or {call.spelling}*(...) for a product"
        raise EquationError(call.place, f"{call.spelling} is a signal, and its argument is a time; {remedy}")
    if graph.leaves([time], "state", "input", "highest"):
        raise EquationError(call.place, "a state-dependent delay is not supported; make it a number or a parameter")
    (slope,) = partials([time], TIME)
    if slope is not graph.ONE or _jumps_in_time(time):
        raise EquationError(call.place, "a time-varying delay is not supported; make it a number or a parameter")
    (at_time_zero,) = graph.substitute([time], {TIME: graph.ZERO})
    delay = graph.apply("neg", at_time_zero)
    if delay.op == "neg" or (delay.op == "number" and delay.value < 0):
        raise EquationError(call.place, f"this reads the future; write {call.spelling}(t - delay), with a minus")
    return delay


def _jumps_in_time(node: Node) -> bool:
    jumps = graph.leaves([node], *formula.JUMPING)
    return bool(graph.leaves(jumps, "time"))


def has_time_argument(call: Syntax) -> bool:
    """Whether it reads like v(t) or v(t - 1), and not like a misspelt function."""
    first = call.args[0]
    while first.text == "-" and first.kind == "operator":
        first = first.args[0]
    if first.text != "t":
        return False
    is_too_short_for_a_function = len(call.text) <= 2
    return is_too_short_for_a_function or _meant_function(call.text) is None


def _meant_function(name: str) -> str | None:
    """The function that an unknown name most likely stands for, if there is one."""
    if name in _OTHER_SPELLINGS:
        return _OTHER_SPELLINGS[name]
    close = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1, cutoff=_LEAST_SIMILARITY)
    return close[0] if close else None


def _unknown_call(part: Syntax) -> str:
    """The message for a call of a name that is neither a function nor a signal."""
    name = part.text[:LONGEST_QUOTED_NAME]
    if has_time_argument(part):
        message = f"{name} is read at a time, but has no equation; add {name}' = ..., or name it as an input"
        if len(name) > 1 and name.endswith(_USUAL_SIGNALS):
            message += f", or write {name[:-1]}*{name[-1]} for a product"
        return message
    close = _meant_function(name)
    if close and len(name) > 1:
        return f"there is no function {name}; did you mean {close}?"
    return f"{name} is not a function; for a product write {name}*(...). The functions are {', '.join(FUNCTIONS)}"


def _in_order_of_use(definitions: dict[str, Statement]) -> list[str]:
    """The defined signals, each after those that its definition uses."""
    needs = {
        name: [part.text for part in statement.right.names() if part.text in definitions]
        for name, statement in definitions.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        name = cycle[0]
        message = f"{name} is defined by itself ({' from '.join(cycle)}); for a state write {name}' = ..."
        raise EquationError(definitions[name].place, message) from None
