"""The best branch of each structure for one input, with the other inputs' branches held."""

from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.criterion import WHITE, colour
from identifier.estimation.linear.descent import FASTEST, Delays, Fitted, best_of, refine, refine_across_samples
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, shape_of
from identifier.estimation.linear.starts import best_starts, by_filters, correlated_lags, delay_grid, lags
from identifier.estimation.residuals import leaves_more_than_noise

_EFFORT = 20
_HOPELESS = 4.0  # an integrating branch whose errors are this many times a stable one's is not built on


class Structure(NamedTuple):
    """The counts that make a branch."""

    lags: int
    zeros: int = 0
    integrators: int = 0


def with_integrators(branch: Branch, count: int) -> Branch:
    """The branch with so many more of its slowest poles made integrators."""
    kept = branch.poles[np.argsort(np.abs(branch.poles))][count:]
    if abs(kept.imag.sum()) > 1e-9:  # one of a complex pair
        kept = -np.abs(kept) + 0j
    return branch._replace(shape=shape_of(kept), integrators=branch.integrators + count)


def own_part(data: Data, model: LinearModel, which: int) -> Floats:
    """y less what the other inputs add to it."""
    if len(model.branches) == 1:
        return data.y
    shares = model.shares(data, model.named(model.solve(data)[0]).numerators)
    return data.y - shares.sum(axis=0) + shares[which]


def best_lag(data: Data, model: LinearModel, which: int, delays: Delays) -> Fitted:
    """The best first-order branch. The other branches move with it."""
    starts = correlated_lags(data.inputs[which], data.times, own_part(data, model, which), delays)
    if len(model.branches) == 1:
        return best_of(refine_across_samples(data, model.with_branch(which, each), delays) for each in starts)
    return best_of(refine(data, model.with_branch(which, each), delays, _EFFORT) for each in starts)


class BranchSearch:
    """Climbs from a first-order branch to the higher structures, each started from those below it."""

    def __init__(self, data: Data, first: Fitted, which: int, delays: Delays) -> None:
        self.data = data
        self.model = first.model
        self.which = which
        self.delays = delays
        self.best = {Structure(1): first}
        y = own_part(data, first.model, which)
        self._y = Signal.through(data.times, y, y[0], held=False)
        lag = first.model.branches[which]
        self._constant = min(lag.longest_lag, data.span / 4)
        self._delay = max(lag.delay, 0.0)
        tried = [
            *np.linspace(delays.shortest, 1.3 * self._delay + self._constant, 9),
            *(each.delay for each in correlated_lags(data.inputs[which], data.times, y, delays)),
            *(lag.delay - share * self._constant for share in (0, 0.5, 1.5, 3)),
        ]
        self._tried_delays = np.unique(np.clip(np.round(tried, 1), *delays)).tolist()

    def _branch(self, structure: Structure) -> Branch | None:
        return self.best[structure].model.branches[self.which] if structure in self.best else None

    def _from_simpler(self, structure: Structure) -> list[Branch]:
        """With one more zero; or with one more lag, paid for out of the dead time."""
        found = []
        if simpler := self._branch(structure._replace(zeros=structure.zeros - 1)):
            found.append(simpler._replace(zeros=structure.zeros))
        if simpler := self._branch(structure._replace(lags=structure.lags - 1)):
            extra = max(simpler.delay / 3, 0.3)
            shape = shape_of(np.r_[simpler.poles, -1 / extra])
            found.append(simpler._replace(shape=shape, delay=max(simpler.delay - extra, self.delays.shortest)))
        return found

    def _from_stable(self, structure: Structure) -> list[Branch]:
        """The stable branch of the same order, with its slowest poles made integrators."""
        stable = self._branch(Structure(structure.lags + structure.integrators, structure.zeros))
        return [] if stable is None else [with_integrators(stable, structure.integrators)]

    def _from_grid(self, structure: Structure) -> list[Branch]:
        """For an integrating branch with at most one lag."""
        if structure.zeros or structure.lags > 1:
            return []
        shapes = [lags(each) for each in np.geomspace(1, self.data.span / 4, 5)] if structure.lags else [lags()]
        delays = {*delay_grid(self.delays, 8 if structure.lags else 24), self.model.branches[self.which].delay}
        return [Branch(shape, delay, 0, structure.integrators) for shape in shapes for delay in sorted(delays)]

    def _by_filters(self, structure: Structure) -> list[Branch]:
        n = structure.lags
        shape = shape_of(-(n + 0.3 * np.arange(n)) / (self._constant + self._delay / 4) + 0j)
        starts = [
            self.model.with_branch(self.which, Branch(shape, each, structure.zeros)) for each in self._tried_delays
        ]
        return [by_filters(self.data, start, self.which, self._y).branches[self.which] for start in starts]

    def _fit(self, structure: Structure) -> None:
        groups = [self._from_simpler(structure)]
        if structure.integrators:
            groups += [self._from_stable(structure), self._from_grid(structure)]
        else:
            groups.append(self._by_filters(structure))
        starts = [start for group in groups for start in best_starts(self.data, self.model, self.which, group, 1)]
        if starts:
            self.best[structure] = best_of(
                refine(self.data, each, self.delays, _EFFORT, [self.which]) for each in starts
            )

    def _fit_token(self, structure: Structure) -> None:
        """A quick fit of an order that cannot win, to show what it would gain."""
        simpler = self.best[structure._replace(lags=structure.lags - 1)].model.branches[self.which]
        nearly_the_same = simpler._replace(shape=shape_of(np.r_[simpler.poles, -FASTEST / structure.lags]))
        start = self.model.with_branch(self.which, nearly_the_same)
        self.best[structure] = refine(self.data, start, self.delays, _EFFORT // 4, [self.which])

    def _leaves_only_noise(self) -> bool:
        best = best_of(self.best.values())
        errors = best.model.errors(self.data)[:, None]
        return colour(self.data, best) < WHITE and not leaves_more_than_noise(errors, np.ones(1))[0]

    def add_stable(self, highest: int, is_required: bool) -> None:
        """Fit every stable structure up to an order; unless that one is required, only until noise alone is left."""
        for order in range(2, highest + 1):
            if is_required or order == 2 or not self._leaves_only_noise():
                for zeros in range(order):
                    self._fit(Structure(order, zeros))
            else:
                self._fit_token(Structure(order))

    def add_integrating(self, highest: int, integrators: int, is_required: bool) -> None:
        """The same with integrators. Unless they are required, a start that is far behind is not followed up."""
        for order in range(integrators, highest + 1):
            for zeros in range(order):
                structure = Structure(order - integrators, zeros, integrators)
                is_basic = structure.lags <= 1 and not zeros
                if is_basic or is_required or self._is_promising(structure):
                    self._fit(structure)

    def _is_promising(self, structure: Structure) -> bool:
        stable = self.best.get(Structure(structure.lags + structure.integrators, structure.zeros))
        if stable is None or self._leaves_only_noise():
            return False
        (start,) = self._from_stable(structure)
        return self.model.with_branch(self.which, start).loss(self.data) < _HOPELESS * stable.loss
