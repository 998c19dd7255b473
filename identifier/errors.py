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
    """A scenario, record or option that cannot be used.

    All bad input raises this error. It is a `ValueError`, and prints as one line for each problem.

    Args:
        field: Where the first problem is: a scenario's dotted key, or the name of an argument. It may be empty.
        message: What is wrong there, and what to do about it.
        more: Any further problems that were found in the same input.

    Attributes:
        problems: Every problem that was found, each with a `field` and a `message`.

    Example:
        >>> from identifier import read_record
        >>> try:
        ...     read_record({"t": [0, 1], "temp": [20, 21]}, output="level")
        ... except InputError as error:
        ...     problem = error.problems[0]
        >>> problem.field
        'output'
        >>> problem.message
        "there is no column 'level'; give a name or a number from: 1 't', 2 'temp'"
    """

    def __init__(self, field: str, message: str, more: Iterable[Problem] = ()) -> None:
        self.problems = [Problem(field, message), *more]
        super().__init__(field, message)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def raise_problems(problems: list[Problem]) -> None:
    """Raise one error for all the problems, if there are any."""
    if problems:
        first, *more = problems
        raise InputError(first.field, first.message, more)


def excerpt(value: object, length: int = 40) -> str:
    """Quote a piece of the user's input, cut short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[:length] + "...")
