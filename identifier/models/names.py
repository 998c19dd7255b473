"""Sorting the names in some equations into states, inputs, defined signals and parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from identifier.expressions.formula import FUNCTIONS
from identifier.expressions.syntax import EquationError, Statement, Syntax

RESERVED = ("t", "pi")
_NO_MATCH = 1e9


class Names(NamedTuple):
    """What each name stands for. `orders` and `differential` both follow the order of the equations."""

    orders: dict[str, int]  # each state's highest derivative
    differential: list[Statement]  # the equation that gives that derivative
    definitions: dict[str, Statement]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]

    @property
    def states(self) -> list[str]:
        """Each state, followed by its derivatives below the highest."""
        return [name + "'" * primes for name, order in self.orders.items() for primes in range(order)]

    @property
    def default_output(self) -> str:
        """`y` where that is defined, else the first state."""
        return "y" if "y" in self.definitions or "y" in self.orders else self.states[0]


def mentions(statement: Statement) -> list[Syntax]:
    """The names and calls in an equation, from left to right."""
    return [*statement.left.names(), *statement.right.names()]


def _is_present_value(part: Syntax) -> bool:
    """Whether it is `x` or `x(t)`, with or without primes."""
    return part.kind == "name" or (part.kind == "call" and [arg.spelling for arg in part.args] == ["t"])


def _check_left_side(statement: Statement, inputs: Sequence[str]) -> None:
    left = statement.left
    if left.text == "/" and left.args[1].text in ("dt", "^") and next(left.args[1].names(), left).text == "dt":
        name = next(left.names()).text.removeprefix("d").lstrip("0123456789") or "x"
        raise EquationError(statement.place, f"write derivatives with primes, such as {name}' or {name}''")
    if left.kind == "call" and left.args[0].kind == "number" and left.text not in FUNCTIONS:
        remedy = "a fit finds them, and a scenario has plant.initial"
        raise EquationError(statement.place, f"starting values are not written among the equations; {remedy}")
    if _is_present_value(left) and left.text in (*RESERVED, *FUNCTIONS):
        raise EquationError(statement.place, f"{left.text} already has a meaning; choose another name")
    if _is_present_value(left) and left.text in inputs and not any(part.primes for part in statement.right.names()):
        raise EquationError(
            statement.place, f"{left.text} is an input, so no equation may define it; rename one of them"
        )


def _orders(differential: list[Statement], inputs: Sequence[str], defined: Sequence[str]) -> dict[str, int]:
    orders: dict[str, int] = {}
    for part in (part for statement in differential for part in mentions(statement) if part.primes):
        if part.text in inputs:
            remedy = "a log holds no derivatives. For x' = f + b*u', define x = z + b*u and write z' = f"
            raise EquationError(part.place, f"{part.spelling} is the derivative of an input, and {remedy}")
        if part.text in (*RESERVED, *FUNCTIONS):
            raise EquationError(part.place, f"{part.text} already has a meaning, and takes no prime; rename the state")
        if part.text in defined:
            message = f"{part.text} is both defined and differentiated; give it one equation, or use two names"
            raise EquationError(part.place, message)
        if _is_present_value(part):
            orders[part.text] = max(orders.get(part.text, 0), part.primes)
    return orders


def _matched(differential: list[Statement], orders: dict[str, int]) -> dict[str, int]:
    """Give each state the equation of its highest derivative, preferring one that has it early on."""
    names = list(orders)
    costs = np.full((len(differential), len(names)), _NO_MATCH)
    for row, statement in enumerate(differential):
        for position, part in reversed(list(enumerate(mentions(statement)))):
            if part.primes and part.primes == orders.get(part.text) and _is_present_value(part):
                costs[row, names.index(part.text)] = position + row / len(differential)
    pairs = zip(*scipy.optimize.linear_sum_assignment(costs), strict=True)
    owners = {int(row): names[column] for row, column in pairs if costs[row, column] < _NO_MATCH}
    for part in (part for statement in differential for part in mentions(statement)):
        if part.primes and part.text not in owners.values():
            wanted = part.text + "'" * orders.get(part.text, part.primes)
            raise EquationError(part.place, f"the state {part.text} has no equation; add one such as {wanted} = ...")
    for row, statement in enumerate(differential):
        if row in owners:
            continue
        if repeated := next((part.text for part in mentions(statement) if part.primes), None):
            raise EquationError(statement.place, f"{repeated} has a second equation here; keep one for each state")
        remedy = "put a single name on the left to define a signal, or a derivative such as x'"
        raise EquationError(statement.place, f"this equation holds no derivative; {remedy}")
    return {owners[row]: orders[owners[row]] for row in sorted(owners)}


def _gives_u(statement: Statement) -> bool:
    """Whether it makes u a state or a defined signal. `u = m*x''` does not: there u drives x."""
    if any(part.text == "u" and part.primes for part in statement.left.names()):
        return True
    defines_u = _is_present_value(statement.left) and statement.left.text == "u"
    return defines_u and not any(part.primes for part in statement.right.names())


def _gives_u_by_feedback(statements: list[Statement]) -> bool:
    """Whether there is an equation too many for u to be the input, as with `u = -k*x'` beside `x'' = u`."""
    with_primes = [each for each in statements if any(part.primes for part in each.left.names())]
    return bool(with_primes) and any(_is_present_value(each.left) and each.left.text == "u" for each in statements)


def sort_names(statements: list[Statement], inputs: Sequence[str] | None) -> Names:
    """With no list of `inputs`, `u` is the input if it appears and has no equation."""
    everything = [part for statement in statements for part in mentions(statement)]
    if inputs is None:
        has_equation = any(map(_gives_u, statements)) or _gives_u_by_feedback(statements)
        inputs = ["u"] if any(part.text == "u" for part in everything) and not has_equation else []
    definitions: dict[str, Statement] = {}
    differential = []
    for statement in statements:
        _check_left_side(statement, inputs)
        left = statement.left
        if not _is_present_value(left) or left.primes or left.text in inputs:
            differential.append(statement)
        elif definitions.setdefault(left.text, statement) is not statement:
            raise EquationError(statement.place, f"{left.text} is defined a second time; keep one of the two")
    orders = _matched(differential, _orders(differential, inputs, list(definitions)))
    taken = {*orders, *definitions, *inputs, *RESERVED, *FUNCTIONS}
    parameters = dict.fromkeys(part.text for part in everything if part.kind == "name" and part.text not in taken)
    return Names(orders, differential, definitions, tuple(inputs), tuple(parameters))
