"""Bounds on the global Lipschitz constant of phi: a proven one from above, and a sampled one from below."""

import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.enclosures import Enclosure, enclose
from identifier.expressions.formula import Node, evaluate
from identifier.expressions.intervals import EVERYTHING, FAR, ONE, ZERO, Interval, point

SECONDS = 10.0  # the time allowed for the upper bound; only formulas of thousands of operations come near it
# Each half of the axis is cut at this many points, from this near to zero out to `FAR`. A cell is then 0.6% wide. More
# cells would give a tighter bound, more slowly.
_CUTS = 4000
_FIRST_CUT = 1e-7
_LARGEST_SLOPE = 1e100  # a bound beyond this is of no use to the LMI, and counts as none
_NORM_ULPS = 16  # for each row or column; LAPACK's largest singular value errs by a modest multiple of the size

_PAIRS = 3000  # of points for the lower bound; they take milliseconds
_CENTRE_DECADES = (-6, 3)  # the powers of ten between which a pair's distance from the origin lies
_SPACING_DECADES = (-3, 0)  # the same for its spacing, relative to that distance
_VALUE_ROUNDING = 1e-14  # relative; this much of a difference of two values of phi may be rounding


class LipschitzBounds(NamedTuple):
    """The constant is at least `lower` and at most `upper`, which is infinite when no bound could be found."""

    lower: float
    upper: float
    is_cut_short: bool = False  # whether time ran out


def _regions() -> list[Interval]:
    """Cells that cover the whole axis: those from -FAR to FAR, and one beyond each end."""
    positive_cuts = np.geomspace(_FIRST_CUT, FAR, _CUTS)
    cuts = np.r_[-positive_cuts[::-1], 0.0, positive_cuts]
    above_far = Interval(1.0, 1.0, power=1)
    return [Interval(cuts[:-1], cuts[1:]), above_far, -above_far]


class _SlopeBounds:
    """Bounds on the partial derivatives of one formula. Past the `deadline` it raises `TimeoutError`."""

    def __init__(self, formula: Node, deadline: float) -> None:
        self.formula = formula
        self.deadline = deadline
        self.variables: dict[Node, set[int]] = {}  # those that each part holds
        for node in reversed(list(formula.walk())):
            self.variables[node] = {int(node.value)} if node.op == "variable" else set()
            for arg in node.args:
                self.variables[node] |= self.variables[arg]
        # A part has the same enclosure for every variable that it lacks, so that one is kept.
        self._over_all_states: dict[Node, Enclosure] = {}

    def _enclosure(self, node: Node, variable: int, cells: Interval) -> Enclosure:
        """A part and its derivative by one variable, which lies in `cells` while the others are anywhere."""
        holds_variable = variable in self.variables[node]
        if node.op == "number":
            return Enclosure(point(node.value), ZERO)
        if node.op == "variable":
            return Enclosure(cells, ONE) if holds_variable else Enclosure(EVERYTHING, ZERO)
        if not holds_variable and node in self._over_all_states:
            return self._over_all_states[node]
        if time.monotonic() > self.deadline:
            raise TimeoutError
        found = enclose(node, [self._enclosure(arg, variable, cells) for arg in node.args])
        if not holds_variable:
            self._over_all_states[node] = found
        return found

    def steepest(self, variable: int) -> float:
        """A bound on the size of one partial derivative, over the whole state space."""
        if variable not in self.variables[self.formula]:
            return 0.0
        with np.errstate(all="ignore"):
            slopes = [self._enclosure(self.formula, variable, cells).slope for cells in _regions()]
            return max(float(np.max(slope.magnitude)) for slope in slopes)


def _norm_from_above(matrix: Floats) -> float:
    """A float at or above the spectral norm of a matrix with no negative entry."""
    if not (matrix < _LARGEST_SLOPE).all():
        return np.inf
    most_in_a_row = np.count_nonzero(matrix, axis=1).max()
    most_in_a_column = np.count_nonzero(matrix, axis=0).max()
    if max(most_in_a_row, most_in_a_column) <= 1:  # diagonal but for the order of its rows, so the norm is exact
        return float(matrix.max())
    allowance = _NORM_ULPS * max(matrix.shape) * np.finfo(float).eps
    return float(np.nextafter(np.linalg.norm(matrix, 2) * (1 + allowance), np.inf))


def _sampled_slope(phi: tuple[Node, ...], n: int) -> float:
    """The largest ratio |phi(a) - phi(b)| / |a - b| among pairs of points at many scales. Half lie along an axis."""
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(*_CENTRE_DECADES, _PAIRS)
    centres = random.standard_normal((n, _PAIRS)) * sizes
    directions = random.standard_normal((n, _PAIRS))
    axes = random.integers(n, size=_PAIRS // 2)
    is_off_axis = np.arange(n)[:, None] != axes
    directions[:, : len(axes)][is_off_axis] = 0.0
    shifts = directions * sizes * 10 ** random.uniform(*_SPACING_DECADES, _PAIRS)
    phi_ahead = np.array([evaluate(node, centres + shifts) for node in phi])
    phi_behind = np.array([evaluate(node, centres - shifts) for node in phi])
    with np.errstate(all="ignore"):
        rounding = _VALUE_ROUNDING * np.linalg.norm(phi_ahead, axis=0)
        rises = np.linalg.norm(phi_ahead - phi_behind, axis=0) - rounding
        ratios = rises / np.linalg.norm(2 * shifts, axis=0)
    return float(ratios[np.isfinite(ratios)].max(initial=0.0))


@lru_cache(maxsize=64)
def lipschitz_bounds(phi: tuple[Node, ...], n: int, seconds: float = SECONDS) -> LipschitzBounds:
    """Bounds on the least L with |phi(a) - phi(b)| <= L |a - b| for all states a and b of shape (n,).

    The upper bound is the spectral norm of the matrix of bounds on the Jacobian's entries, with every step rounded
    outwards. The numbers in a formula are taken as the floats that they were read as. It is infinite after `seconds`.

    >>> from identifier.expressions.formula import parse
    >>> lipschitz_bounds((parse("tanh(2*x1)", ("x1",)),), 1).upper
    2.0
    """
    if not phi:
        return LipschitzBounds(0.0, 0.0)
    deadline = time.monotonic() + seconds
    jacobian_bounds = np.zeros((len(phi), n))
    try:
        for row, formula in enumerate(phi):
            slopes = _SlopeBounds(formula, deadline)
            jacobian_bounds[row] = [slopes.steepest(variable) for variable in range(n)]
    except TimeoutError:
        return LipschitzBounds(_sampled_slope(phi, n), np.inf, is_cut_short=True)
    return LipschitzBounds(_sampled_slope(phi, n), _norm_from_above(jacobian_bounds))
