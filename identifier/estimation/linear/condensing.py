"""A long record made short enough to search."""

from dataclasses import replace

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.model import Data
from identifier.estimation.linear.response import Signal

SEARCH_ROWS = 4000
_SMOOTH = 0.01  # of y's variance: the most by which it may change across two kept samples


def _liveliest(y: Floats) -> slice:
    if len(y) <= 1.2 * SEARCH_ROWS:
        return slice(None)
    motion = np.cumsum(np.abs(np.diff(y, prepend=y[0])))
    first = int(np.argmax(motion[SEARCH_ROWS:] - motion[:-SEARCH_ROWS]))
    return slice(first, first + SEARCH_ROWS)


def _around(u: Signal, times: Floats) -> Signal:
    """The input over these times, and as long again before them."""
    low, high = np.searchsorted(u.knots, [times[0] - np.ptp(times), times[-1]])
    low = max(low - 1, 0)
    kept = slice(low, high + 1)
    u = Signal(u.knots[kept], u.values[kept], u.slopes[kept], u.values[low] if low else u.before)
    if len(u.knots) <= 8 * SEARCH_ROWS:
        return u
    # The means over short cells drive so slow a plant in the same way.
    edges = np.linspace(u.knots[0], u.knots[-1], 4 * SEARCH_ROWS)
    means = u.before + np.diff(u.integrals(edges)[0]) / np.diff(edges)
    return Signal.through(edges[:-1], means, u.before, held=True)


def liveliest_stretch(data: Data) -> Data:
    """The consecutive samples over which y moves the most."""
    part = data.part(_liveliest(data.y))
    return replace(part, inputs=tuple(_around(u, part.times) for u in data.inputs))


def condensed(data: Data) -> Data:
    """The record thinned as far as y's own pace allows, and then cut to its liveliest stretch."""
    if len(data.y) <= SEARCH_ROWS:
        return data
    noise = np.mean(np.diff(data.y) ** 2)
    stride = 1
    while stride * SEARCH_ROWS < len(data.y):
        change = np.mean((data.y[2 * stride :] - data.y[: -2 * stride]) ** 2)
        if change - noise > _SMOOTH * data.y.var():
            break
        stride *= 2
    return liveliest_stretch(data.part(slice(None, None, stride)))  # means over blocks would pass for a further lag
