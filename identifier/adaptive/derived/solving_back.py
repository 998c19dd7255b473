"""From estimates of the coefficients back to the parameters.

The parameters p minimise |W (thetahat - theta(p))|, where W' W is the sum of Phi Phi'. That is the change in the
regression's own output, so a direction that the data does not show has no say, and neither has it where there are
more coefficients than parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.arrays import Floats
from identifier.estimation.fitter import CLOSE_DAMPING, Domain, Minimum, Misfit, minimise
from identifier.estimation.task import Knowledge
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.model import parameter

_ROUNDING = 1e-14  # a scaled eigenvalue, or a share of the target's square, that says nothing
_EVALUATIONS = 40
_PRECISION = 1e-3
_SCAN_POINTS = 3  # for each candidate
_DELAY_STARTS = 3
_RANDOM_STARTS = 12
_TIE = 0.01  # of the best cost
_DISTINCT = 0.02  # of a parameter's size


class Target(NamedTuple):
    """W, of shape (directions, coefficients), and W thetahat."""

    root: Floats
    values: Floats

    @classmethod
    def of(cls, matrix: Floats, vector: Floats) -> "Target":
        """From the normal equations `matrix theta = vector`.

        Once the noise's share is taken off, an eigenvalue can be slightly negative. Its size then serves.
        """
        sizes = np.sqrt(np.abs(matrix.diagonal()))
        sizes = np.where(sizes > 1e-140, sizes, 1.0)
        strengths, directions = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        seen = np.abs(strengths) > _ROUNDING
        roots = np.sqrt(np.abs(strengths[seen]))
        return cls(roots[:, None] * directions.T[seen] * sizes, directions.T[seen] @ (vector / sizes) / roots)

    @property
    def rounding(self) -> float:
        """A cost that is as good as zero."""
        return _ROUNDING * float(self.values @ self.values)


class BackSolver:
    """Finds the parameters within their ranges. Among equal fits it prefers positive values, then the guesses."""

    def __init__(self, coefficients: Coefficients, knowledge: Knowledge) -> None:
        self.coefficients = coefficients
        form = coefficients.form
        names = form.model.parameters
        ranges = [
            form.delay_ranges.get(i) or knowledge.ranges.get(name, (-np.inf, np.inf)) for i, name in enumerate(names)
        ]
        self.low, self.high = np.array(ranges, dtype=float).T
        self.guesses = np.array([knowledge.guesses.get(name, np.nan) for name in names])
        formulas = [regressor.coefficient for regressor in form.regressors]
        companions = [graph.leaves(partials(formulas, parameter(i)), "parameter") for i in range(len(names))]
        self.is_linear = not any(companions)
        # A parameter such as the K of r/K steps by ratios, whatever its size, and keeps its sign within a descent.
        self._is_curved = np.array([parameter(i) in each for i, each in enumerate(companions)])
        self._is_curved[form.unknown_delays] = False

    def _within_range(self, values: Floats, shares: Floats | float) -> Floats:
        """Values outside their ranges move to this share of the way across."""
        outside = (values <= self.low) | (values >= self.high)
        low, high = np.nan_to_num(self.low, neginf=0.0), np.nan_to_num(self.high, posinf=0.0)
        return np.where(outside, low + shares * (high - low), values)

    @property
    def first_values(self) -> Floats:
        """The guesses. The others are near 1 and all different, since equal values can sit on a fold."""
        unguessed = self._within_range(1 + 0.1 * np.arange(len(self.guesses)), 0.5)
        return np.where(np.isnan(self.guesses), unguessed, self.guesses)

    @property
    def first_coefficients(self) -> Floats:
        """Those that the guesses give, and 0 for the others."""
        return np.nan_to_num(self.coefficients.at(self.guesses), posinf=0, neginf=0)

    def descend(self, target: Target, start: Floats) -> Minimum:
        """The nearest minimum."""
        coefficients = self.coefficients

        def misfit(values: Floats) -> Misfit:
            residual = target.values - target.root @ coefficients.at(values)
            return Misfit(residual, lambda: target.root @ coefficients.jacobian(values))

        with np.errstate(all="ignore"):  # a large change is one that could explain the whole target
            effects = np.linalg.norm(target.root @ coefficients.jacobian(start), axis=0)
            large = np.nan_to_num(np.linalg.norm(target.values) / effects, nan=1.0, posinf=1.0)
        scale = np.where(self._is_curved, 1e-30, np.minimum(large, self.high - self.low))
        domain = Domain(self.low, self.high, scale, np.where(self._is_curved, np.inf, 0.0))
        floor = _ROUNDING * target.rounding
        return minimise(misfit, start, domain, _EVALUATIONS, _PRECISION, CLOSE_DAMPING, floor)

    def _least_cost(self, target: Target, values: Floats) -> float:
        """At these delays, with each regressor's whole coefficient free."""
        coefficients = self.coefficients
        starts = [place.start for place in coefficients.places]
        columns = np.add.reduceat(target.root * coefficients.shares(values), starts, axis=1)
        columns /= np.linalg.norm(columns, axis=0).clip(1e-140)
        residual = target.values - columns @ np.linalg.lstsq(columns, target.values)[0]
        return float(residual @ residual)

    def _scanned(self, target: Target, values: Floats) -> list[Floats]:
        """These values with the delays at the best minima of a scan, one delay after another."""
        candidates = self.coefficients.candidates
        found = [values]
        for delay in list(candidates) * min(len(candidates), 2):
            trials = np.tile(found[0], (_SCAN_POINTS * len(candidates[delay]), 1))
            trials[:, delay] = np.linspace(self.low[delay], self.high[delay], len(trials))
            costs = np.array([np.inf, *(self._least_cost(target, trial) for trial in trials), np.inf])
            minima = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
            found = list(trials[minima[np.argsort(costs[1 + minima])][:_DELAY_STARTS]]) or found
        return found

    def _random_starts(self, values: Floats) -> Iterator[Floats]:
        """Sizes over two decades about those of `values`, and mostly positive. The delays stay."""
        random = np.random.default_rng(0)
        delays = list(self.coefficients.candidates)
        for attempt in range(_RANDOM_STARTS):
            sizes = (np.abs(values) if attempt % 2 else 1.0) * 10 ** random.uniform(-1, 1, len(values))
            start = self._within_range(sizes * random.choice([1, 1, 1, -1], len(values)), random.random(len(values)))
            start[delays] = values[delays]
            yield start

    def _ties(self, target: Target, minima: list[Minimum]) -> list[Floats]:
        """The minima that fit as well as the best, the most plausible first; otherwise they keep their order."""
        least = min(each.cost for each in minima)
        tied = [each.point for each in minima if each.cost <= (1 + _TIE) * least + 100 * target.rounding]

        def implausibility(values: Floats) -> tuple[float, int]:
            apart = np.abs(values - self.guesses) / (np.abs(values) + np.abs(self.guesses)).clip(1e-300)
            return round(float(np.nansum(apart)), 2), int(np.sum(values < 0))

        return sorted(tied, key=implausibility)

    def search(self, target: Target, latest: Floats) -> Floats:
        """The best minimum that starts from the `latest` values, from the first ones and from a scan lead to."""
        starts = [latest, *self._scanned(target, self.first_values)]
        minima = [self.descend(target, start) for start in starts]
        best = min(minima, key=lambda each: each.cost)
        has_room = best.cost > 2 * self._least_cost(target, best.point) + target.rounding
        if has_room and not self.is_linear:
            minima += [self.descend(target, start) for start in self._random_starts(starts[1])]
        return self._ties(target, minima)[0]

    def rival(self, target: Target, values: Floats) -> Floats | None:
        """Other values that fit as well and have no more minus signs, as when two time constants change places."""
        starts = [values, *self._scanned(target, values), *(() if self.is_linear else self._random_starts(values))]
        for other in self._ties(target, [self.descend(target, start) for start in starts]):
            differs = np.abs(other - values) > _DISTINCT * (np.abs(other) + np.abs(values)) + 1e-9
            if differs.any() and np.sum(other < 0) <= np.sum(values < 0):
                return other
        return None
