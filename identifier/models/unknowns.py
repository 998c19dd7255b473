"""The unknowns of the matrix form."""

from typing import Literal, NamedTuple, get_args

Kind = Literal["A", "D", "G", "B"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Unknown(NamedTuple):
    """The coefficient of one regressor at one delay. `component` counts from 0."""

    kind: Kind
    delay: float
    component: int

    @property
    def label(self) -> str:
        """A short name such as `A2 @ 1.7`."""
        number = "" if self.kind == "B" else self.component + 1  # there is only one input
        return f"{self.kind}{number} @ {self.delay:.6g}"


def canonical(delay: float) -> float:
    """Drop the rounding noise of a computed delay, so that 17 * 0.1 and 1.7 are the same delay."""
    return float(f"{delay:.13g}") + 0.0  # adding 0.0 turns -0.0 into 0.0
