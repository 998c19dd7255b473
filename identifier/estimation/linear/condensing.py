"""A long record made short enough to search."""

from dataclasses import replace

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.model import Data
from identifier.estimation.linear.response import Signal

SEARCH_ROWS = 4000  # samples of y; more would slow every trial of a search, and the last fit sees them all anyway
_MOST_UNCUT = 1.2 * SEARCH_ROWS  # samples; to cut so few more would save little
_SMOOTH = 0.01  # of y's variance: the most by which it may change across two kept samples
_INPUT_CELLS = 4 * SEARCH_ROWS  # over which an input with over twice as many knots is averaged


def _liveliest(y: Floats) -> slice:
    """The `SEARCH_ROWS` consecutive samples with the largest total variation."""
    if len(y) <= _MOST_UNCUT:
        return slice(None)
    variation = np.cumsum(np.abs(np.diff(y, prepend=y[0])))
    first = int(np.argmax(variation[SEARCH_ROWS:] - variation[:-SEARCH_ROWS]))
    return slice(first, first + SEARCH_ROWS)


def _input_around(u: Signal, times: Floats) -> Signal:
    """The input over these times, and as long again before them."""
    first, last = np.searchsorted(u.knots, [times[0] - np.ptp(times), times[-1]])
    first = max(first - 1, 0)
    kept = slice(first, last + 1)
    before = u.values[first] if first > 0 else u.before
    return Signal(u.knots[kept], u.values[kept], u.slopes[kept], before)


def _coarsened(u: Signal) -> Signal:
    """An input with far more knots than y has samples, as its means over short cells. They drive a slow plant alike."""
    if len(u.knots) <= 2 * _INPUT_CELLS:
        return u
    edges = np.linspace(u.knots[0], u.knots[-1], _INPUT_CELLS)
    means = u.before + np.diff(u.integrals(edges).first) / np.diff(edges)
    return Signal.through(edges[:-1], means, u.before, held=True)


def liveliest_stretch(data: Data) -> Data:
    """The consecutive samples over which y moves the most."""
    part = data.part(_liveliest(data.y))
    inputs = tuple(_coarsened(_input_around(u, part.times)) for u in data.inputs)
    return replace(part, inputs=inputs)


def condensed(data: Data) -> Data:
    """The record thinned as far as y's own speed allows, and then cut to its liveliest stretch.

    Samples are skipped and not averaged, since means over blocks would pass for a further lag.
    """
    y = data.y
    if len(y) <= SEARCH_ROWS:
        return data
    noise = np.mean(np.diff(y) ** 2)  # what a mean squared change has at any distance
    stride = 1
    while stride * SEARCH_ROWS < len(y):
        doubled = 2 * stride
        change = np.mean((y[doubled:] - y[:-doubled]) ** 2)
        if change - noise > _SMOOTH * y.var():
            break
        stride = doubled
    thinned = data.part(slice(None, None, stride))
    return liveliest_stretch(thinned)
