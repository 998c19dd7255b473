"""A run's thinned curves."""

from dataclasses import dataclass
from typing import Literal

from identifier.arrays import Floats
from identifier.models.unknowns import Unknown


def channel_names(n: int, unknowns: tuple[Unknown, ...]) -> list[str]:
    """The channels in the order that the kernels write them."""
    states = [f"{name}{i + 1}" for name in ("x", "xhat", "eps") for i in range(n)]
    return ["time", "V", "u", "y", "yhat", "e", *states, *(unknown.label for unknown in unknowns)]


@dataclass(frozen=True, eq=False)
class Curves:
    """Named signals over time. Each point closes a stretch of the run and keeps that stretch's extremes.

    `curves["y"]` are exact values at `curves.time`; `curves.low("y")` and `curves.high("y")` bound every step since
    the point before. The names are u, y, yhat, e, V, x1.., xhat1.., eps1.. and labels such as `A2 @ 1.7`.
    """

    names: list[str]
    _points: Floats  # (points, 3, channels): the value, the least and the greatest

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, name: str) -> Floats:
        return self._side(name, 0)

    def _side(self, name: str, side: Literal[0, 1, 2]) -> Floats:
        if name not in self.names:
            raise KeyError(f"there is no curve {name!r}; the curves are {', '.join(self.names)}")
        return self._points[:, side, self.names.index(name)]

    @property
    def time(self) -> Floats:
        """The time of each point, in seconds."""
        return self["time"]

    def low(self, name: str) -> Floats:
        """The least value in each stretch."""
        return self._side(name, 1)

    def high(self, name: str) -> Floats:
        """The greatest value in each stretch."""
        return self._side(name, 2)
