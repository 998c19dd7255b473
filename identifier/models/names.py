"""Sorting the names in some equations into states, inputs, defined signals and parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.expressions.formula import FUNCTIONS
from identifier.expressions.syntax import EquationError, Statement, Syntax

RESERVED = ("t", "pi")
_NO_MATCH = 1e9  # the cost of giving a state an equation that lacks its highest derivative; above any sum of real costs


class Names(NamedTuple):
    """What each name stands for. `orders` and `differential` both follow the order of the equations."""

    orders: dict[str, int]  # each state's highest derivative
    differential: list[Statement]  # the equation that gives that derivative
    definitions: dict[str, Statement]  # the equation of each defined signal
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


def _primed_mentions(statements: Sequence[Statement]) -> list[Syntax]:
    """The derivatives in some equations, from left to right."""
    return [part for statement in statements for part in mentions(statement) if part.primes]


def _has_derivative(side: Syntax) -> bool:
    return any(part.primes for part in side.names())


def _is_present_value(part: Syntax) -> bool:
    """Whether it is `x` or `x(t)`, with or without primes."""
    if part.kind == "call":
        return [arg.spelling for arg in part.args] == ["t"]
    return part.kind == "name"


def _is_leibniz_notation(part: Syntax) -> bool:
    """Whether it reads like dx/dt or d2x/dt^2."""
    if part.text != "/":
        return False
    denominator = part.args[1]
    if denominator.text not in ("dt", "^"):
        return False
    first_name = next(denominator.names(), None)
    return first_name is not None and first_name.text == "dt"


def _check_left_side(statement: Statement, inputs: Sequence[str]) -> None:
    """Refuse the usual mistakes on the left of an equation, each with its own remedy."""
    left = statement.left
    if _is_leibniz_notation(left):
        numerator = next(left.names()).text
        name = numerator.removeprefix("d").lstrip("0123456789") or "x"
        raise EquationError(statement.place, f"write derivatives with primes, such as {name}' or {name}''")
    if left.kind == "call" and left.args[0].kind == "number" and left.text not in FUNCTIONS:
        remedy = "a fit finds them, and a scenario has plant.initial"
        raise EquationError(statement.place, f"starting values are not written among the equations; {remedy}")
    if not _is_present_value(left):
        return
    if left.text in (*RESERVED, *FUNCTIONS):
        raise EquationError(statement.place, f"{left.text} already has a meaning; choose another name")
    if left.text in inputs and not _has_derivative(statement.right):
        message = f"{left.text} is an input, so no equation may define it; rename one of them"
        raise EquationError(statement.place, message)


def _highest_derivatives(
    differential: list[Statement], inputs: Sequence[str], defined: Sequence[str]
) -> dict[str, int]:
    """The order of each state's highest derivative that is not delayed."""
    orders: dict[str, int] = {}
    for part in _primed_mentions(differential):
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


def _matching_costs(differential: list[Statement], orders: dict[str, int]) -> Floats:
    """The cost of giving each equation to each state, of shape (equations, states).

    It is the number of names before the state's highest derivative in the equation. A fraction below 1 is added, so
    that the earlier of two equations wins a tie.
    """
    states = list(orders)
    costs = np.full((len(differential), len(states)), _NO_MATCH)
    for row, statement in enumerate(differential):
        tie_break = row / len(differential)
        for position, part in enumerate(mentions(statement)):
            if part.primes == orders.get(part.text) and _is_present_value(part):
                column = states.index(part.text)
                costs[row, column] = min(costs[row, column], position + tie_break)
    return costs


def _check_matching(differential: list[Statement], orders: dict[str, int], state_of_row: dict[int, str]) -> None:
    """Refuse a state that has no equation, and then an equation that has no state."""
    for part in _primed_mentions(differential):
        if part.text not in state_of_row.values():
            wanted = part.text + "'" * orders.get(part.text, part.primes)
            raise EquationError(part.place, f"the state {part.text} has no equation; add one such as {wanted} = ...")
    for row, statement in enumerate(differential):
        if row in state_of_row:
            continue
        derivatives = _primed_mentions([statement])
        if derivatives:
            repeated = derivatives[0].text
            raise EquationError(statement.place, f"{repeated} has a second equation here; keep one for each state")
        remedy = "put a single name on the left to define a signal, or a derivative such as x'"
        raise EquationError(statement.place, f"this equation holds no derivative; {remedy}")


def _in_order_of_equations(differential: list[Statement], orders: dict[str, int]) -> dict[str, int]:
    """Give each state an equation that holds its highest derivative, and sort `orders` by those equations."""
    states = list(orders)
    costs = _matching_costs(differential, orders)
    rows, columns = scipy.optimize.linear_sum_assignment(costs)
    state_of_row = {}
    for row, column in zip(rows, columns, strict=True):
        if costs[row, column] < _NO_MATCH:
            state_of_row[int(row)] = states[column]
    _check_matching(differential, orders, state_of_row)
    return {name: orders[name] for _, name in sorted(state_of_row.items())}


def _has_u_on_the_left(statement: Statement) -> bool:
    return _is_present_value(statement.left) and statement.left.text == "u"


def _gives_u(statement: Statement) -> bool:
    """Whether it makes u a state or a defined signal. `u = m*x''` does not: there u drives x."""
    if any(part.text == "u" and part.primes for part in statement.left.names()):
        return True
    return _has_u_on_the_left(statement) and not _has_derivative(statement.right)


def _gives_u_by_feedback(statements: list[Statement]) -> bool:
    """Whether there is an equation too many for u to be the input, as with `u = -k*x'` and `x'' = u`."""
    has_state_equation = any(_has_derivative(statement.left) for statement in statements)
    return has_state_equation and any(map(_has_u_on_the_left, statements))


def _default_inputs(statements: list[Statement]) -> list[str]:
    u_appears = any(part.text == "u" for statement in statements for part in mentions(statement))
    u_has_equation = any(map(_gives_u, statements)) or _gives_u_by_feedback(statements)
    return ["u"] if u_appears and not u_has_equation else []


def sort_names(statements: list[Statement], inputs: Sequence[str] | None) -> Names:
    """Find what each name stands for. With no list of `inputs`, `u` is the input if it appears and has no equation."""
    if inputs is None:
        inputs = _default_inputs(statements)
    definitions: dict[str, Statement] = {}
    differential = []
    for statement in statements:
        _check_left_side(statement, inputs)
        left = statement.left
        is_definition = _is_present_value(left) and not left.primes and left.text not in inputs
        if not is_definition:
            differential.append(statement)
        elif left.text in definitions:
            raise EquationError(statement.place, f"{left.text} is defined a second time; keep one of the two")
        else:
            definitions[left.text] = statement
    orders = _highest_derivatives(differential, inputs, defined=list(definitions))
    orders = _in_order_of_equations(differential, orders)
    taken = {*orders, *definitions, *inputs, *RESERVED, *FUNCTIONS}
    plain_names = [part.text for statement in statements for part in mentions(statement) if part.kind == "name"]
    parameters = dict.fromkeys(name for name in plain_names if name not in taken)
    return Names(orders, differential, definitions, tuple(inputs), tuple(parameters))
