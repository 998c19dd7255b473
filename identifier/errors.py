"""The one exception that bad input raises."""

from collections.abc import Iterable
from typing import NamedTuple


class Problem(NamedTuple):
    """What is wrong with one field, and what to do about it."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InputError(ValueError):
    """A scenario, record or option that cannot be used. `problems` lists every fault that was found."""

    def __init__(self, field: str, message: str, more: Iterable[Problem] = ()) -> None:
        self.problems = [Problem(field, message), *more]
        super().__init__(field, message)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def raise_problems(problems: list[Problem]) -> None:
    """Raise one error for all the problems, if there are any."""
    if problems:
        raise InputError(problems[0].field, problems[0].message, problems[1:])


def excerpt(value: object, length: int = 40) -> str:
    """Quote a piece of the user's input, cut short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[:length] + "...")
