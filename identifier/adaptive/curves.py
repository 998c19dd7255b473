"""A run's thinned curves."""

from dataclasses import dataclass

from identifier.arrays import Floats
from identifier.models.unknowns import Unknown
from identifier.solver.kernels.layout import GREATEST, LATEST, LEAST


def channel_names(n: int, unknowns: tuple[Unknown, ...]) -> list[str]:
    """The channels in the order that the kernels write them."""
    states = [f"{name}{i + 1}" for name in ("x", "xhat", "eps") for i in range(n)]
    return ["time", "V", "u", "y", "yhat", "e", *states, *(unknown.label for unknown in unknowns)]


@dataclass(frozen=True, eq=False)
class Curves:
    """Named signals over time. Each point also keeps the extremes since the point before.

    `curves["y"]` are exact values at `curves.time`; `curves.low("y")` and `curves.high("y")` bound every step since
    the point before. The names are u, y, yhat, e, V, x1.., xhat1.., eps1.. and labels such as `A2 @ 1.7`.

    Raises:
        KeyError: For a name that is not among `names`.

    Example:
        >>> from identifier import Scenario, run
        >>> curves = run(Scenario.load("quick-start").updated({"run.duration": 5})).curves
        >>> float(curves.time[-1])
        5.0
        >>> bool(all(curves.low("y") <= curves["y"]) and all(curves["y"] <= curves.high("y")))
        True
    """

    names: list[str]
    _points: Floats  # (points, sides, channels)

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, name: str) -> Floats:
        return self._side(name, LATEST)

    def _side(self, name: str, side: int) -> Floats:
        if name not in self.names:
            raise KeyError(f"there is no curve {name!r}; the curves are {', '.join(self.names)}")
        return self._points[:, side, self.names.index(name)]

    @property
    def time(self) -> Floats:
        """The time of each point, in seconds."""
        return self["time"]

    def low(self, name: str) -> Floats:
        """At each point, a signal's least value since the point before."""
        return self._side(name, LEAST)

    def high(self, name: str) -> Floats:
        """At each point, a signal's greatest value since the point before."""
        return self._side(name, GREATEST)
