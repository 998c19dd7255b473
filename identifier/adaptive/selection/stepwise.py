"""Stepwise search on a regression: add, drop, swap, merge and split, by an information criterion.

    score = samples * ln(misfit + floor) + cost of the structure

Here `samples` is the number of independent residuals, so the score is in the units of a chi-square.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.additions import additions
from identifier.adaptive.selection.equation_error import Fit, Regression, inverse_gram
from identifier.adaptive.selection.structure import Structure, at_delay, delays_of, structure, without
from identifier.arrays import TINY
from identifier.estimation.uncertainty import long_run_variance

RESOLUTION = 1e-4  # a term that changes the signal by a smaller share than this is taken for integration error
_LEAST_INPUT_SHARE = 1e-6  # so that structures with no term in u still compare with one another
_DELAY_PRECISION = 0.3  # in chi-square: delays are refined until less than this is left to gain
_LEAST_IMPROVEMENT = 0.5  # in chi-square: a move must gain more than refining the delays may have left
_FITS_OVER_BUDGET = 25  # once the budget is spent, a search may still fit its start and prune it

# Each trial costs a fit, so only the likely ones are made.
_TRIAL_DROPS = 3  # the weakest terms that are tried for dropping
_DROPPABLE_LOSS = 3  # times a term's cost: a term whose loss would be larger is not tried
_MERGEABLE_GAP = 1.5  # grid steps between two delays that are tried as one
_TRIAL_REPLACEMENTS = 2  # additions that are tried in the place of removed terms
_TRIAL_ALIASES = 2  # further ones, that have the signals of those terms
_SPLIT = 1e-6  # the share by which a term's delay is changed, so that it no longer moves with the others

_COARSE_SAMPLES = 300.0  # a search that counts only so many residuals finds the clear terms, and soon
_SECOND_ORDER = 0.02  # of the gain that a linearised error promises: a smaller part may be the linearisation's fault

# The spectrum of a residual is only estimated, so what it is worth is kept within limits.
_FEWEST_INDEPENDENT = 200  # residuals
_MOST_PER_ROW = 10  # residuals for each row; over 1 if the noise lies outside the band of the signals
_ROWS_PER_EXACT_RESIDUAL = 10  # assumed for an exact fit, whose residual has no spectrum


class _Offer(NamedTuple):
    """A structure with more terms. Offers sort by their gain."""

    net_gain: float  # in chi-square, less half of what the new terms cost, since refining their delay will gain more
    terms: Structure
    is_alias: bool  # whether it adds the very signals that were removed


class Search:
    """One search. `seen` keeps every structure that it fitted, by its signature.

    On smooth signals, differences of delayed states imitate y'. That shrinks the whole equation, its error and its
    terms in u alike. With `per_input` the error is measured against those terms, and shrinking gains nothing.
    """

    def __init__(
        self, regression: Regression, samples: float, protected: Structure = (), per_input: bool = False
    ) -> None:
        """`samples` is the number of independent residuals; `protected` terms are never dropped."""
        self.regression = regression
        self.rules = regression.rules
        self.samples = samples
        self.protected = protected
        # A known term in u cannot shrink, so the equation cannot either.
        input_is_known = any(block[:, -1].any() for block in regression.model.known.values())
        self.per_input = per_input and not input_is_known
        # With this floor, a term that changes the target by the share RESOLUTION gains just what it costs.
        self.floor = RESOLUTION**2 * regression.energy * samples / self.rules.term_cost
        self.seen: dict[tuple[object, ...], Fit | None] = {}

    def score(self, fit: Fit | None) -> float:
        """The information criterion, lower for better; infinite where there is no fit."""
        if fit is None:
            return math.inf
        misfit = fit.misfit + self.floor
        if self.per_input:
            misfit /= fit.input_share + _LEAST_INPUT_SHARE
        return self.samples * math.log(misfit) + self.rules.cost(fit.terms)

    def _may_fit_more(self) -> bool:
        most = self.rules.effort.fits if self.rules.budget.rows > 0 else _FITS_OVER_BUDGET
        return len(self.seen) < most

    def fit(self, terms: Structure) -> Fit | None:
        """The fit of a structure. To save memory it has no Jacobian, and only the norm of its residual."""
        if not self.rules.allows(terms):
            return None
        key = self.rules.signature(terms)
        if key not in self.seen and self._may_fit_more():
            fit = self.regression.fit(structure(terms), precision=_DELAY_PRECISION / self.samples)
            if fit:
                fit = fit._replace(residual=np.array([math.sqrt(fit.misfit)]), jacobian=np.zeros(0))
            self.seen[key] = fit
        return self.seen.get(key)

    def admit(self, terms: Structure) -> None:
        """Let the search start from a structure that a free run has confirmed, however implausible its regression."""
        if self.fit(terms) is None and self.rules.allows(terms):
            self.seen[self.rules.signature(terms)] = self.regression.frozen(structure(terms))

    def _first_below(self, score: float, trials: Iterable[Fit | None]) -> Fit | None:
        """The first trial with a lower score. Those after it are never fitted."""
        return next((trial for trial in trials if self.score(trial) < score), None)

    def _simplifications(self, fit: Fit) -> list[Structure]:
        """The structure without each of its weakest terms, and with each pair of close delays merged."""
        terms = fit.terms
        full = self.regression.frozen(terms)
        variances = inverse_gram(full.jacobian).diagonal()[: len(terms)]
        # Wald's statistic: by how much the score would rise without each term.
        losses = full.values**2 / variances * self.samples / (fit.misfit + self.floor)
        weakest = [index for index in np.argsort(losses) if terms[index] not in self.protected]
        options = []
        for index in weakest[:_TRIAL_DROPS]:
            if losses[index] < _DROPPABLE_LOSS * self.rules.term_cost:
                options.append(without(terms, index))
        for merge in self.rules.merges(terms):
            if merge.gap < _MERGEABLE_GAP * self.rules.grid:
                options.append(merge.terms)
        return options

    def pruned(self, fit: Fit | None) -> Fit | None:
        """Drop terms and merge delays for as long as that pays."""
        while fit:
            trials = map(self.fit, self._simplifications(fit))
            better = self._first_below(self.score(fit), trials)
            if better is None:
                break
            fit = better
        return fit

    def _pruned_fit(self, terms: Structure) -> Fit | None:
        return self.pruned(self.fit(terms))

    def _grown(self, base: Structure, most: int, removed: Structure = ()) -> Iterator[Fit | None]:
        """`base` with each of the `most` promising additions.

        The signals of any `removed` terms are also tried at their best delays, which finds a periodic input's aliases.
        """
        if not self._may_fit_more():
            return
        fit = self.regression.frozen(base)
        chi_square_per_misfit = self.samples / (fit.misfit + self.floor)
        base_cost = self.rules.cost(base)
        removed_signals = at_delay(removed, 0.0)
        offers = []
        for addition in additions(self.regression, fit):
            terms = structure(base + addition.terms)
            added_cost = self.rules.cost(terms) - base_cost
            net_gain = addition.gain * chi_square_per_misfit - added_cost / 2
            if net_gain > 0 and self.rules.allows(terms):
                is_alias = at_delay(addition.terms, 0.0) == removed_signals
                offers.append(_Offer(net_gain, terms, is_alias))
        offers.sort(reverse=True)
        aliases = [offer for offer in offers if offer.is_alias]
        for offer in offers[:most] + aliases[:_TRIAL_ALIASES]:
            yield self._pruned_fit(offer.terms)

    def _rearranged(self, terms: Structure) -> Iterator[Fit | None]:
        """Structures that adding or dropping alone would not reach."""
        yield from self._with_every_state(terms)
        yield from self._with_one_delay_changed(terms)
        yield from self._with_derivative_for_difference(terms)
        if self.rules.effort.restarts:
            yield from self._with_terms_replaced(terms)

    def _with_every_state(self, terms: Structure) -> Iterator[Fit | None]:
        """At each delay that any signal but u has, add all the others but u, and then prune."""
        for delay in delays_of(terms):
            if any(term.delay == delay and term.kind != "B" for term in terms):
                signals = at_delay(self.rules.signals, delay)
                states = [term for term in signals if term.kind != "B" and self.rules.allows((term,))]
                yield self._pruned_fit(structure([*terms, *states]))

    def _with_one_delay_changed(self, terms: Structure) -> Iterator[Fit | None]:
        """Give one term a delay of its own, or another term's delay."""
        delays = delays_of(terms)
        for term in terms:
            others = [other for other in terms if other != term]
            if term.delay == 0:
                new_delays = [self.rules.span(term.kind).low]
            else:
                new_delays = [delay for delay in delays if delay != term.delay]
                if any(other.delay == term.delay for other in others):
                    new_delays.insert(0, term.delay * (1 - _SPLIT))
            for delay in new_delays:
                yield self.fit(structure([*others, term._replace(delay=delay)]))

    def _with_derivative_for_difference(self, terms: Structure) -> Iterator[Fit | None]:
        """One state at two delays may stand in for its derivative between them, so try each other state there."""
        for early, late in combinations(terms, 2):
            if not (early.kind == late.kind == "A" and early.component == late.component):
                continue
            kept = [term for term in terms if term.delay != late.delay or term.kind != "A"]
            midway = (early.delay + late.delay) / 2
            for term in at_delay(self.rules.signals, midway):
                if term.kind == "A" and term.component != late.component:
                    yield self._pruned_fit(structure([*kept, term]))

    def _with_terms_replaced(self, terms: Structure) -> Iterator[Fit | None]:
        """Remove one term, or all those that share a delay, and add whatever is then most promising."""
        removals: list[Structure] = [(term,) for term in terms if term not in self.protected]
        for delay in delays_of(terms):
            sharing = tuple(term for term in terms if term.delay == delay)
            if len(sharing) > 1:
                removals.append(sharing)
        for removed in removals:
            kept = tuple(term for term in terms if term not in removed)
            yield from self._grown(kept, _TRIAL_REPLACEMENTS, removed)

    def run(self, start: Structure) -> Fit | None:
        """Improve on `start` until no move helps."""
        best = self.pruned(self.fit(start) or self.fit(()))
        while best:
            to_beat = self.score(best) - _LEAST_IMPROVEMENT
            grown = self._grown(best.terms, self.rules.effort.additions)
            trial = min(grown, key=self.score, default=None)
            if self.score(trial) > to_beat:
                trial = self.pruned(self._first_below(to_beat, self._rearranged(best.terms)))
            if trial is None:
                break
            best = trial
        return best


def clear_terms(regression: Regression, samples: float, per_input: bool) -> Fit | None:
    """The structure that a search from nothing finds.

    The undelayed terms stay in while the delays are sought, since a greedy search that drops them never recovers.
    """
    undelayed = regression.rules.undelayed
    found = Search(regression, samples, protected=undelayed, per_input=per_input).run(undelayed)
    if found is None or not found.terms:
        return None
    return Search(regression, samples, per_input=per_input).run(found.terms)


def _from_nothing(search: Search) -> Fit | None:
    """What a coarse search from the undelayed terms finds, fitted and pruned by the criterion of `search`."""
    undelayed = search.rules.undelayed
    coarse = Search(search.regression, min(search.samples, _COARSE_SAMPLES), protected=undelayed, per_input=True)
    found = coarse.run(undelayed)
    return search.pruned(search.fit(found.terms)) if found else None


def _leading_terms(search: Search, start: Structure, best: Fit) -> Fit | None:
    """`best` without the terms that the error of linearising about `start` could explain; None if that is small."""
    term_cost = search.rules.term_cost
    gain = search.score(search.fit(start)) - search.score(best)
    doubtful_gain = _SECOND_ORDER * gain
    if not term_cost < doubtful_gain < math.inf:
        return None
    strict = Search(search.regression, search.samples * term_cost / doubtful_gain)
    return strict.pruned(strict.fit(best.terms))


def ranked_structures(regression: Regression, start: Structure, samples: float) -> list[Fit]:
    """What to try after `start`: the best structure that searches from it and from nothing find, and those as good.

    A long way from `start` the linearised error is itself wrong, and that admits false terms. So the best structure's
    leading terms come first.
    """
    rules = regression.rules
    search = Search(regression, samples)
    search.admit(start)
    best = search.run(start)
    fresh = _from_nothing(search) if rules.effort.restarts else None
    if fresh and (best is None or not rules.alike(fresh.terms, best.terms)):
        best = min(best, search.run(fresh.terms), key=search.score)
    if best is None:
        return []

    about_as_good = search.score(best) + rules.term_cost / 2
    ranking = [fit for fit in search.seen.values() if fit and search.score(fit) < about_as_good]
    ranking.sort(key=search.score)
    if leading := _leading_terms(search, start, best):
        ranking.insert(0, leading)
    return ranking


def independent_samples(regression: Regression, fit: Fit) -> float:
    """How many independent residuals a fit's misfit is worth, judged in the band of the signals."""
    if not fit.misfit:
        return regression.count / _ROWS_PER_EXACT_RESIDUAL
    variance = float(long_run_variance(fit.residual, regression.target))
    independent = fit.misfit / max(variance, TINY)
    fewest = min(_FEWEST_INDEPENDENT, regression.count)
    return float(np.clip(independent, fewest, _MOST_PER_ROW * regression.count))
