"""What every notation is read into."""

from collections.abc import Mapping
from typing import NamedTuple


class TypedPlant(NamedTuple):
    """Equations in which each coefficient has a name, and the `values` that the user wrote in place of those names.

    The `known` ones are best left known, since the data could not tell them from the rest. `inputs` and `outputs` are
    None where the equations' own defaults hold.
    """

    equations: str
    values: Mapping[str, float] = {}
    known: frozenset[str] = frozenset()
    inputs: tuple[str, ...] | None = None
    outputs: tuple[str, ...] | None = None
