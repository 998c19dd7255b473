"""Telling the notations apart."""

import re
from functools import lru_cache

from identifier import limits
from identifier.errors import InputError
from identifier.expressions.syntax import EquationError
from identifier.models.equations import vocabulary
from identifier.scenarios.notations import state_space, transfer
from identifier.scenarios.notations.numbers import with_named_numbers
from identifier.scenarios.notations.typed import TypedPlant

_COMMENT = re.compile(r"[#%].*")


@lru_cache(maxsize=64)
def read_plant(text: str, names_numbers: bool = True) -> TypedPlant:
    """A plant in any notation. Raises `InputError`.

    In equations that name no parameter, the numbers become the parameters, unless `names_numbers` is false.

    >>> read_plant("x' = -2*x + u(t - 0.4)")[:2]
    ("x' = -a*x + u(t - tau)", {'a': 2.0, 'tau': 0.4})
    >>> read_plant("G(s) = K*exp(-L*s)/(T*s + 1)").equations
    "T*y' + y = K*u(t - L)"
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError("equations", f"are over the limit of {limits.FORMULA_LENGTH:,} characters; simplify the model")
    code = _COMMENT.sub("", text)
    try:
        if transfer.is_meant(code):
            return transfer.as_equations(code)
    except EquationError as error:
        # The error's line and column are those of a rewritten formula, and would mislead.
        _position, _, message = str(error).partition(": ")
        raise InputError("equations", message) from None
    if state_space.is_meant(code):
        return state_space.as_equations(code)
    words = vocabulary(text)
    has_parameters = bool(set(words.free) - set(words.read_at_times))
    if names_numbers and not has_parameters:
        return with_named_numbers(text)
    return TypedPlant(text)
