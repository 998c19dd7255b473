"""The best branch of each structure for one input, with the other inputs' branches held."""

from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.criterion import WHITE, correlation_length
from identifier.estimation.linear.descent import FASTEST, Delays, Fitted, best_of, refine, refine_across_samples
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, shape_of
from identifier.estimation.linear.starts import best_starts, by_filters, correlated_lags, delay_grid, lags
from identifier.estimation.residuals import leaves_more_than_noise

_EFFORT = 20  # trial steps of each fit: enough to rank it, since the winner is fitted again
_TOKEN_EFFORT = 5  # the same for a fit that is only shown
_HOPELESS = 4.0  # an integrating branch whose errors are this many times a stable one's is not built on
_REAL = 1e-9  # per sample: a smaller imaginary part is rounding

# Starting values. More of them would find a narrow minimum more often, and take longer.
LAGS_IN_RECORD = 4  # a record shows a lag well only if it lasts this many times as long
_EVEN_DELAYS = 9  # dead times, evenly from the shortest to beyond that of the first-order branch
_DELAY_MARGIN = 1.3  # times that dead time; they reach one lag further still
_EARLIER_BY_LAGS = (0, 0.5, 1.5, 3)  # further ones lie so many lags before it, since it stands in for missing poles
_POLE_SPACING = 0.3  # between the starting poles of one branch, in units of its bandwidth, to keep them distinct
_DELAY_AS_LAG = 0.25  # the share of the first-order dead time that those poles take over
_PARTS_OF_DELAY = 3  # one part in this many of a branch's dead time becomes its next lag
_SHORTEST_NEW_LAG = 0.3  # samples; a shorter one would hardly show, and the fit could not move it
_GRID_LAGS = 5  # time constants that are tried behind an integrator
_GRID_DELAYS = 8  # dead times for each of those
_GRID_DELAYS_WITHOUT_LAG = 24  # more, since no lag can make up for a wrong one


class Structure(NamedTuple):
    """The counts that make a branch."""

    lags: int  # stable poles
    zeros: int = 0
    integrators: int = 0

    @property
    def stable(self) -> "Structure":
        """The structure of the same order that has lags for its integrators."""
        return Structure(self.lags + self.integrators, self.zeros)

    @property
    def is_basic(self) -> bool:
        """Whether it has no zeros, and at most one lag."""
        return self.lags <= 1 and self.zeros == 0


def with_integrators(branch: Branch, count: int) -> Branch:
    """The branch with so many more of its slowest poles made integrators."""
    slowest_first = branch.poles[np.argsort(np.abs(branch.poles))]
    kept = slowest_first[count:]
    splits_a_complex_pair = abs(kept.imag.sum()) > _REAL
    if splits_a_complex_pair:
        kept = -np.abs(kept) + 0j
    return branch._replace(shape=shape_of(kept), integrators=branch.integrators + count)


def own_part(data: Data, model: LinearModel, which: int) -> Floats:
    """y less what the other inputs add to it."""
    if len(model.branches) == 1:
        return data.y
    coefficients = model.named(model.solve(data).weights)
    shares = model.shares(data, coefficients.numerators)
    return data.y - shares.sum(axis=0) + shares[which]


def best_lag(data: Data, model: LinearModel, which: int, delays: Delays) -> Fitted:
    """The best first-order branch. The other branches move with it."""
    branches = correlated_lags(data.inputs[which], data.times, own_part(data, model, which), delays)
    starts = [model.with_branch(which, branch) for branch in branches]
    if len(model.branches) == 1:
        return best_of(refine_across_samples(data, start, delays) for start in starts)
    return best_of(refine(data, start, delays, _EFFORT) for start in starts)


class BranchSearch:
    """Climbs from a first-order branch to the higher structures, each started from those below it.

    Attributes:
        best: The best fit of each structure that has been tried.
    """

    def __init__(self, data: Data, first: Fitted, which: int, delays: Delays) -> None:
        """In the fit `first`, branch `which` has one lag."""
        self.data = data
        self.model = first.model
        self.which = which
        self.delays = delays
        self.best = {Structure(lags=1): first}
        y = own_part(data, first.model, which)
        self._y = Signal.through(data.times, y, before=y[0], held=False)
        self._first_order = first.model.branches[which]
        self._time_constant = min(self._first_order.longest_lag, data.span / LAGS_IN_RECORD)
        self._delay = max(self._first_order.delay, 0.0)
        self._trial_delays = self._likely_delays(y)

    def _likely_delays(self, y: Floats) -> list[float]:
        """The dead times from which the state-variable filters start, to a tenth of a sample."""
        delays = self.delays
        longest = _DELAY_MARGIN * self._delay + self._time_constant
        even = np.linspace(delays.shortest, longest, _EVEN_DELAYS)
        correlated = correlated_lags(self.data.inputs[self.which], self.data.times, y, delays)
        at_peaks = [branch.delay for branch in correlated]
        earlier = [self._first_order.delay - count * self._time_constant for count in _EARLIER_BY_LAGS]
        rounded = np.round([*even, *at_peaks, *earlier], 1)
        return np.unique(rounded.clip(delays.shortest, delays.longest)).tolist()

    def _best_branch(self, structure: Structure) -> Branch | None:
        fit = self.best.get(structure)
        return fit.model.branches[self.which] if fit else None

    def _from_simpler(self, structure: Structure) -> list[Branch]:
        """A simpler branch with one more zero; or with one more lag, which is taken out of its dead time."""
        found = []
        if simpler := self._best_branch(structure._replace(zeros=structure.zeros - 1)):
            found.append(simpler._replace(zeros=structure.zeros))
        if simpler := self._best_branch(structure._replace(lags=structure.lags - 1)):
            new_lag = max(simpler.delay / _PARTS_OF_DELAY, _SHORTEST_NEW_LAG)
            shape = shape_of(np.r_[simpler.poles, -1 / new_lag])
            delay = max(simpler.delay - new_lag, self.delays.shortest)
            found.append(simpler._replace(shape=shape, delay=delay))
        return found

    def _from_stable(self, structure: Structure) -> list[Branch]:
        """The stable branch of the same order, with its slowest poles made integrators."""
        stable = self._best_branch(structure.stable)
        return [] if stable is None else [with_integrators(stable, structure.integrators)]

    def _from_grid(self, structure: Structure) -> list[Branch]:
        """A grid of lags and dead times, for an integrating branch that is basic enough to have one."""
        if not structure.is_basic:
            return []
        if structure.lags:
            time_constants = np.geomspace(1, self.data.span / LAGS_IN_RECORD, _GRID_LAGS)
            shapes = [lags(time_constant) for time_constant in time_constants]
            grid = delay_grid(self.delays, _GRID_DELAYS)
        else:
            shapes = [lags()]
            grid = delay_grid(self.delays, _GRID_DELAYS_WITHOUT_LAG)
        delays = sorted({*grid, self._first_order.delay})
        return [Branch(shape, delay, integrators=structure.integrators) for shape in shapes for delay in delays]

    def _from_filters(self, structure: Structure) -> list[Branch]:
        """By state-variable filters at each likely dead time. They start as nearly equal lags with the rig's sum."""
        total_lag = self._time_constant + _DELAY_AS_LAG * self._delay
        rates = (structure.lags + _POLE_SPACING * np.arange(structure.lags)) / total_lag
        shape = shape_of(-rates + 0j)
        found = []
        for delay in self._trial_delays:
            start = self.model.with_branch(self.which, Branch(shape, delay, zeros=structure.zeros))
            found.append(by_filters(self.data, start, self.which, self._y).branches[self.which])
        return found

    def _refined(self, start: LinearModel, effort: int) -> Fitted:
        return refine(self.data, start, self.delays, effort, moved=[self.which])

    def _fit(self, structure: Structure) -> None:
        """Fit a structure from the best starting value of each kind."""
        groups = [self._from_simpler(structure)]
        if structure.integrators:
            groups += [self._from_stable(structure), self._from_grid(structure)]
        else:
            groups.append(self._from_filters(structure))
        starts = []
        for branches in groups:
            starts += best_starts(self.data, self.model, self.which, branches, count=1)
        if starts:
            self.best[structure] = best_of(self._refined(start, _EFFORT) for start in starts)

    def _fit_token(self, order: int) -> None:
        """A quick fit of an order that cannot win, to show what it would gain. It adds one very fast pole."""
        simpler = self.best[Structure(lags=order - 1)].model.branches[self.which]
        shape = shape_of(np.r_[simpler.poles, -FASTEST / order])
        start = self.model.with_branch(self.which, simpler._replace(shape=shape))
        self.best[Structure(lags=order)] = self._refined(start, _TOKEN_EFFORT)

    def _leaves_only_noise(self) -> bool:
        best = best_of(self.best.values())
        errors = best.model.errors(self.data)[:, None]
        is_white = correlation_length(self.data, best) < WHITE
        return is_white and not leaves_more_than_noise(errors, spreads=np.ones(1))[0]

    def add_stable(self, highest: int, is_required: bool) -> None:
        """Fit every stable structure up to an order; unless that one is required, only until noise alone is left."""
        for order in range(2, highest + 1):
            if is_required or order == 2 or not self._leaves_only_noise():
                for zeros in range(order):
                    self._fit(Structure(lags=order, zeros=zeros))
            else:
                self._fit_token(order)

    def add_integrating(self, highest: int, integrators: int, is_required: bool) -> None:
        """The same with integrators. Unless they are required, a start that is far behind is not followed up."""
        for order in range(integrators, highest + 1):
            for zeros in range(order):
                structure = Structure(lags=order - integrators, zeros=zeros, integrators=integrators)
                if structure.is_basic or is_required or self._is_promising(structure):
                    self._fit(structure)

    def _is_promising(self, structure: Structure) -> bool:
        """Whether the stable branch of the same order still fits fairly well once it is given the integrators."""
        stable = self.best.get(structure.stable)
        if stable is None or self._leaves_only_noise():
            return False
        (branch,) = self._from_stable(structure)
        loss = self.model.with_branch(self.which, branch).loss(self.data)
        return loss < _HOPELESS * stable.loss
