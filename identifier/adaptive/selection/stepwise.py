"""Stepwise search on a regression: add, drop, swap, merge and split, by an information criterion."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from identifier.adaptive.selection.equation_error import Fit, Regression, inverse_gram
from identifier.adaptive.selection.structure import Structure, moved, structure
from identifier.estimation.uncertainty import long_run_variance

RESOLUTION = 1e-4  # a term that changes the signal by a smaller share than this is taken for integration error
MOST_FITS = 500


class Search:
    """One search. `seen` keeps every structure that it fitted."""

    def __init__(self, regression: Regression, samples: float, protected: Structure = ()) -> None:
        """`samples` is the number of independent residuals; `protected` terms are never dropped."""
        self.regression, self.rules, self.samples, self.protected = regression, regression.rules, samples, protected
        self.floor = RESOLUTION**2 * regression.energy * samples / self.rules.term_cost
        self.seen: dict[tuple[object, ...], Fit | None] = {}

    def score(self, fit: Fit | None) -> float:
        """Lower is better."""
        if fit is None:
            return math.inf
        return self.samples * math.log((fit.misfit + self.floor) / fit.scale) + self.rules.cost(fit.terms)

    def _affordable(self) -> bool:
        """Once the budget is spent, a search may still fit its start and prune it."""
        return len(self.seen) < (MOST_FITS if self.rules.budget.rows > 0 else 25)

    def fit(self, terms: Structure) -> Fit | None:
        """The fit of a structure, remembered without its bulky design."""
        if not self.rules.allows(terms):
            return None
        key = self.rules.signature(terms)
        if key not in self.seen and self._affordable():
            fit = self.regression.fit(structure(terms), 0.3 / self.samples)
            self.seen[key] = fit and fit._replace(residual=np.array([math.sqrt(fit.misfit)]), design=np.zeros(0))
        return self.seen.get(key)

    def pruned(self, fit: Fit | None) -> Fit | None:
        """Drop terms and merge delays for as long as that pays."""
        while fit:
            whole = self.regression.frozen(fit.terms)
            variances = inverse_gram(whole.design).diagonal()[: len(fit.terms)]
            losses = whole.values**2 / variances * self.samples / (fit.misfit + self.floor)
            weakest = [i for i in np.argsort(losses) if fit.terms[i] not in self.protected]
            options = [fit.terms[:i] + fit.terms[i + 1 :] for i in weakest[:3] if losses[i] < 3 * self.rules.term_cost]
            options += [terms for terms in self.rules.merges(fit.terms) if self._close(fit.terms, terms)]
            better = next((trial for trial in map(self.fit, options) if self.score(trial) < self.score(fit)), None)
            if better is None:
                break
            fit = better
        return fit

    def _close(self, before: Structure, after: Structure) -> bool:
        (gone,) = {term.delay for term in before} - {term.delay for term in after}
        return min(abs(gone - delay) for delay in {0.0, *(term.delay for term in after)}) < 1.5 * self.rules.grid

    def _grown(self, base: Structure, most: int, like: Structure = ()) -> Iterator[Fit | None]:
        """The most promising additions; and the two best delays for the signals of `like`, which finds aliases."""
        if not self._affordable():
            return
        fit = self.regression.frozen(base)
        unit, offers = self.samples / (fit.misfit + self.floor), []
        for gain, added in self.regression.additions(fit):
            terms = structure(fit.terms + added)
            net = gain * unit - (self.rules.cost(terms) - self.rules.cost(fit.terms)) / 2
            if net > 0 and self.rules.allows(terms):
                offers.append((net, terms, [term[::2] for term in added] == [term[::2] for term in like]))
        offers.sort(reverse=True)
        for _, terms, _ in offers[:most] + [offer for offer in offers if offer[2]][:2]:
            yield self.pruned(self.fit(terms))

    def _rearranged(self, fit: Fit) -> Iterator[Fit | None]:
        """Structures that adding or dropping alone would not reach."""
        terms, signals = fit.terms, self.rules.signals
        delays = sorted({term.delay for term in terms} - {0.0})
        for delay in delays:  # every state at this delay, then prune
            if any(term.delay == delay and term.kind != "B" for term in terms):
                states = [
                    term for term in moved(signals, {0.0: delay}) if term.kind != "B" and self.rules.allows((term,))
                ]
                yield self.pruned(self.fit(structure([*terms, *states])))
        for term in terms:  # a delay of its own for one term, or another term's delay
            rest = [other for other in terms if other != term]
            if term.delay == 0 or any(other.delay == term.delay for other in rest):
                own = term.delay * (1 - 1e-6) if term.delay else self.rules.span(term.kind)[0]
                yield self.fit(structure([*rest, term._replace(delay=own)]))
            for delay in delays if term.delay else ():
                yield self.fit(structure([*rest, term._replace(delay=delay)])) if delay != term.delay else None
        for early, late in combinations(
            terms, 2
        ):  # one state at two delays may stand in for its derivative between them
            if early.kind == late.kind == "A" and early.component == late.component:
                rest = [other for other in terms if other.delay != late.delay or other.kind != "A"]
                between = [term for term in moved(signals, {0.0: (early.delay + late.delay) / 2}) if term.kind == "A"]
                yield from (
                    self.pruned(self.fit(structure([*rest, term])))
                    for term in between
                    if term.component != late.component
                )
        removals = [[term] for term in terms if term not in self.protected]
        removals += [group for delay in delays if len(group := [term for term in terms if term.delay == delay]) > 1]
        for removed in removals:
            yield from self._grown(tuple(term for term in terms if term not in removed), 2, tuple(removed))

    def run(self, start: Structure) -> Fit | None:
        """Improve on `start` until no move helps."""
        best = self.pruned(self.fit(start) or self.fit(()))
        while best:
            trial = min(self._grown(best.terms, 5), key=self.score, default=None)
            if self.score(trial) > self.score(best) - 0.5:
                better = (each for each in self._rearranged(best) if self.score(each) < self.score(best) - 0.5)
                trial = self.pruned(next(better, None))
            if trial is None:
                break
            best = trial
        return best


def ranked_structures(regression: Regression, start: Structure, samples: float) -> list[Fit]:
    """The best structure that searches from `start` and from nothing find, then those about as good.

    The undelayed terms stay in while the delays are sought, since a greedy search that drops them never recovers.
    """
    undelayed = regression.rules.undelayed
    fresh = Search(regression, samples, undelayed).run(undelayed)
    search = Search(regression, samples)
    best = min(
        (search.run(terms) for terms in (start, fresh.terms if fresh else ()) if terms), key=search.score, default=None
    )
    close = [
        fit
        for fit in search.seen.values()
        if fit and search.score(fit) < search.score(best) + regression.rules.term_cost / 2
    ]
    return sorted(close, key=search.score)


def independent_samples(regression: Regression, fit: Fit | None) -> float:
    """How many independent residuals a fit's misfit is worth, judged in the band of the signals."""
    if fit is None or not fit.misfit:
        return regression.count / 10
    variance = float(long_run_variance(fit.residual, regression.target))
    return float(np.clip(fit.misfit / max(variance, 1e-300), min(200, regression.count), 10 * regression.count))
