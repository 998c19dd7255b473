"""From estimates of the coefficients back to the parameters.

The parameters p minimise |W (thetahat - theta(p))|, where W' W is the sum of Phi Phi'. That is the change in the
regression's own output. So an error of thetahat in a direction that the data does not show has no effect on p, even
where there are more coefficients than parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.scaling import LEAST_SIZE, with_unit_diagonal
from identifier.arrays import TINY, Floats
from identifier.estimation.fitter import CLOSE_DAMPING, Domain, Minimum, Misfit, minimise
from identifier.estimation.task import Knowledge
from identifier.expressions import graph
from identifier.expressions.calculus import partials
from identifier.models.model import parameter

_ROUNDING = 1e-14  # a scaled eigenvalue, or a share of the target's square, that double precision cannot tell from zero

# One descent.
_EVALUATIONS = 40  # at most; the next update goes on from where a descent stops
_PRECISION = 1e-3  # it ends once the cost can fall by less than this share of a mean squared residual
_RATIO_SCALE = 1e-30  # so small a scale makes the minimiser step a parameter by ratios, whatever its size

# The search of the whole range. More starts miss fewer minima, and each costs a descent.
_FIRST_VALUE_STEP = 0.1  # between the starting values of parameters with no guess
_SCAN_POINTS = 3  # for each candidate of a delay
_SCAN_PASSES = 2  # over several delays, since the best value of each depends on the others
_DELAY_STARTS = 3  # the best minima of a scan that are followed up
_RANDOM_STARTS = 12
_RANDOM_SIGNS = (1, 1, 1, -1)  # physical parameters are mostly positive
_ROOM_TO_IMPROVE = 2  # random starts are tried if the best cost is this many times that of free coefficients

# Comparing minima.
_TIE = 0.01  # a cost within this share of the best is as good
_TIE_ROUNDINGS = 100  # and so is one within this many times the target's rounding, for a fit that is exact
_DISTANCE_DECIMALS = 2  # distances from the guesses that agree this far are equal, and then the signs decide
_DISTINCT = 0.02  # of the sum of their sizes: two values of a parameter that differ by less are the same
_NEGLIGIBLE = 1e-9  # and so are two that differ by less than this, for a parameter near zero


class Target(NamedTuple):
    """An estimate thetahat with its weights. Solving back minimises |values - root @ theta(p)|^2.

    Attributes:
        root: W, of shape (directions, coefficients), with a row for each direction that the data shows.
        values: W thetahat, of shape (directions,). It is empty if the data shows nothing.
    """

    root: Floats
    values: Floats

    @classmethod
    def of(cls, matrix: Floats, vector: Floats) -> "Target":
        """The target of the normal equations `matrix @ thetahat = vector`, which need not have a unique solution.

        Least squares passes its sums. A law that has thetahat itself passes `matrix` and `matrix @ thetahat`.

        Args:
            matrix: The sum or the mean of Phi Phi', of shape (coefficients, coefficients). Entries between the
                coefficients of different equations must be zero. Once the noise's share is taken off, an eigenvalue
                can be slightly negative; its size then serves.
            vector: The same sum or mean of Phi times its equation's target, of shape (coefficients,).

        Example:
            >>> target = Target.of(np.diag([4.0, 0.0]), np.array([12.0, 0.0]))
            >>> target.root.shape, target.square
            ((1, 2), 36.0)
        """
        scaled, sizes = with_unit_diagonal(matrix)
        eigenvalues, eigenvectors = np.linalg.eigh(scaled)
        is_shown = np.abs(eigenvalues) > _ROUNDING
        square_roots = np.sqrt(np.abs(eigenvalues[is_shown]))
        directions = eigenvectors.T[is_shown]
        root = square_roots[:, None] * directions * sizes
        values = directions @ (vector / sizes) / square_roots
        return cls(root, values)

    @property
    def square(self) -> float:
        """|W thetahat|^2, which is the cost of theta = 0."""
        return float(self.values @ self.values)

    @property
    def rounding(self) -> float:
        """A cost that is as good as zero."""
        return _ROUNDING * self.square


class BackSolver:
    """Finds the parameters, within their ranges, whose coefficients fit a `Target` best.

    Among equal fits it prefers the one nearer the guesses, and then the one with fewer negative values. It holds no
    state that changes, so there is nothing to save. A law passes it to `DerivedLaw.solve_back`.

    Args:
        coefficients: theta as a function of the parameters.
        knowledge: The user's ranges and guesses.

    Attributes:
        low: Each parameter's lower bound, which may be infinite; `high` has the upper ones.
        guesses: Each parameter's guess, or NaN.
        is_linear: Whether the formulas of the coefficients are linear in the parameters.
    """

    def __init__(self, coefficients: Coefficients, knowledge: Knowledge) -> None:
        self.coefficients = coefficients
        form = coefficients.form
        names = form.model.parameters
        ranges = []
        for i, name in enumerate(names):
            given_range = knowledge.ranges.get(name, (-np.inf, np.inf))
            ranges.append(form.delay_ranges.get(i, given_range))
        self.low, self.high = np.array(ranges, dtype=float).T
        self.guesses = np.array([knowledge.guesses.get(name, np.nan) for name in names])

        # A parameter that is left in its own derivative, such as the K of r/K, steps by ratios. So it keeps its sign
        # within a descent.
        formulas = [regressor.coefficient for regressor in form.regressors]
        self.is_linear = True
        self._steps_by_ratio = np.zeros(len(names), dtype=bool)
        for i in range(len(names)):
            left_in_derivative = graph.leaves(partials(formulas, parameter(i)), "parameter")
            if left_in_derivative:
                self.is_linear = False
            self._steps_by_ratio[i] = parameter(i) in left_in_derivative and i not in form.unknown_delays

    def _within_range(self, values: Floats, shares: Floats | float) -> Floats:
        """Values outside their ranges move to this share of the way across. An open end counts as 0 for that."""
        is_outside = (values <= self.low) | (values >= self.high)
        low = np.nan_to_num(self.low, neginf=0.0)
        high = np.nan_to_num(self.high, posinf=0.0)
        return np.where(is_outside, low + shares * (high - low), values)

    @property
    def first_values(self) -> Floats:
        """The parameters that a search starts from: the guesses, and for the others values near 1.

        Those all differ, since the Jacobian can be singular where two parameters are equal.
        """
        near_one = 1 + _FIRST_VALUE_STEP * np.arange(len(self.guesses))
        unguessed = self._within_range(near_one, shares=0.5)
        return np.where(np.isnan(self.guesses), unguessed, self.guesses)

    @property
    def first_coefficients(self) -> Floats:
        """A start for a law's thetahat, as a new array of shape (coefficients,).

        It has the coefficients that the guesses give, and 0 for each that depends on a parameter with no guess.
        """
        return np.nan_to_num(self.coefficients.at(self.guesses), posinf=0, neginf=0)

    def _domain(self, target: Target, start: Floats) -> Domain:
        """The ranges, and the size of a large step: one that could explain the whole target."""
        with np.errstate(all="ignore"):
            sensitivities = np.linalg.norm(target.root @ self.coefficients.jacobian(start), axis=0)
            large_steps = np.nan_to_num(np.linalg.norm(target.values) / sensitivities, nan=1.0, posinf=1.0)
        large_steps = np.minimum(large_steps, self.high - self.low)
        scale = np.where(self._steps_by_ratio, _RATIO_SCALE, large_steps)
        by_ratio = np.where(self._steps_by_ratio, np.inf, 0.0)
        return Domain(self.low, self.high, scale, by_ratio)

    def descend(self, target: Target, start: Floats) -> Minimum:
        """The minimum that is nearest to these values of the parameters."""
        coefficients = self.coefficients

        def misfit(values: Floats) -> Misfit:
            residual = target.values - target.root @ coefficients.at(values)
            return Misfit(residual, lambda: target.root @ coefficients.jacobian(values))

        return minimise(
            misfit,
            start,
            self._domain(target, start),
            evaluations=_EVALUATIONS,
            precision=_PRECISION,
            damping=CLOSE_DAMPING,
            floor=_ROUNDING * target.rounding,
        )

    def _free_cost(self, target: Target, values: Floats) -> float:
        """The least cost at the delays among these values, if each regressor's coefficient could be any number."""
        coefficients = self.coefficients
        first_entries = [entries.start for entries in coefficients.slices]
        shared_root = target.root * coefficients.shares(values)
        columns = np.add.reduceat(shared_root, first_entries, axis=1)  # one for each regressor
        columns /= np.linalg.norm(columns, axis=0).clip(LEAST_SIZE)
        solution = np.linalg.lstsq(columns, target.values)[0]
        residual = target.values - columns @ solution
        return float(residual @ residual)

    def _scan(self, target: Target, values: Floats, delay: int) -> list[Floats]:
        """These values with one delay moved to each of the best local minima across its range, the best first."""
        count = _SCAN_POINTS * len(self.coefficients.candidates[delay])
        trials = np.tile(values, (count, 1))
        trials[:, delay] = np.linspace(self.low[delay], self.high[delay], count)
        costs = np.array([self._free_cost(target, trial) for trial in trials])
        previous_costs = np.r_[np.inf, costs[:-1]]
        next_costs = np.r_[costs[1:], np.inf]
        minima = np.flatnonzero((costs <= previous_costs) & (costs < next_costs))
        best_first = minima[np.argsort(costs[minima])]
        return list(trials[best_first[:_DELAY_STARTS]])

    def _scanned_starts(self, target: Target, values: Floats) -> list[Floats]:
        """Starts from scanning one unknown delay after another; with no such delay, just these values."""
        delays = list(self.coefficients.candidates)
        passes = _SCAN_PASSES if len(delays) > 1 else 1
        starts = [values]
        for _ in range(passes):
            for delay in delays:
                minima = self._scan(target, starts[0], delay)
                if minima:
                    starts = minima
        return starts

    def _random_starts(self, values: Floats) -> Iterator[Floats]:
        """Starts with sizes over two decades, by turns about 1 and about those of `values`. The delays stay."""
        random = np.random.default_rng(0)
        count = len(values)
        delays = list(self.coefficients.candidates)
        for attempt in range(_RANDOM_STARTS):
            typical_sizes = np.abs(values) if attempt % 2 else 1.0
            sizes = typical_sizes * 10 ** random.uniform(-1, 1, count)
            signs = random.choice(_RANDOM_SIGNS, count)
            start = self._within_range(sizes * signs, shares=random.random(count))
            start[delays] = values[delays]
            yield start

    def _implausibility(self, values: Floats) -> tuple[float, int]:
        """A sort key: the relative distance from the guesses, and then the number of negative values."""
        sizes = (np.abs(values) + np.abs(self.guesses)).clip(TINY)
        distance = float(np.nansum(np.abs(values - self.guesses) / sizes))
        return round(distance, _DISTANCE_DECIMALS), int(np.count_nonzero(values < 0))

    def _best_fits(self, target: Target, minima: list[Minimum]) -> list[Floats]:
        """The minima that fit as well as the best, the most plausible first; otherwise they keep their order."""
        least_cost = min(minimum.cost for minimum in minima)
        tied_cost = (1 + _TIE) * least_cost + _TIE_ROUNDINGS * target.rounding
        tied = [minimum.point for minimum in minima if minimum.cost <= tied_cost]
        return sorted(tied, key=self._implausibility)

    def search(self, target: Target, latest: Floats) -> Floats:
        """The best parameters in the whole range.

        Descents start from the `latest` values and from a scan of the delays. If free coefficients would fit clearly
        better than the best of those, more start from random values.
        """
        scanned = self._scanned_starts(target, self.first_values)
        minima = [self.descend(target, start) for start in [latest, *scanned]]
        best = min(minima, key=lambda minimum: minimum.cost)
        could_improve = best.cost > _ROOM_TO_IMPROVE * self._free_cost(target, best.point) + target.rounding
        if could_improve and not self.is_linear:
            minima += [self.descend(target, start) for start in self._random_starts(scanned[0])]
        return self._best_fits(target, minima)[0]

    def rival(self, target: Target, values: Floats) -> Floats | None:
        """Other values that fit as well and have no more minus signs, as when two time constants change places."""
        starts = [values, *self._scanned_starts(target, values)]
        if not self.is_linear:
            starts.extend(self._random_starts(values))
        minima = [self.descend(target, start) for start in starts]
        for other in self._best_fits(target, minima):
            resolution = _DISTINCT * (np.abs(other) + np.abs(values)) + _NEGLIGIBLE
            is_distinct = (np.abs(other - values) > resolution).any()
            if is_distinct and np.count_nonzero(other < 0) <= np.count_nonzero(values < 0):
                return other
        return None
