"""Stepwise search on a regression: add, drop, swap, merge and split, by an information criterion."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from identifier.adaptive.selection.equation_error import Fit, Regression, inverse_gram
from identifier.adaptive.selection.structure import Structure, moved, structure
from identifier.estimation.uncertainty import long_run_variance

RESOLUTION = 1e-4  # a term that changes the signal by a smaller share than this is taken for integration error
_LEAST_INPUT_SHARE = 1e-6  # so that structures with no term in u still compare with one another
_COARSE_SAMPLES = 300.0  # a search that counts only so many residuals finds the clear terms, and soon
_SECOND_ORDER = 0.02  # of the gain that a linearised error promises: a smaller part may be the linearisation's fault


class Search:
    """One search. `seen` keeps every structure that it fitted.

    On smooth signals, differences of delayed states imitate y'. That shrinks the whole equation, its error and its
    terms in u alike. With `per_input` the error is measured against those terms, and shrinking gains nothing.
    """

    def __init__(
        self, regression: Regression, samples: float, protected: Structure = (), per_input: bool = False
    ) -> None:
        """`samples` is the number of independent residuals; `protected` terms are never dropped."""
        self.regression, self.rules, self.samples, self.protected = regression, regression.rules, samples, protected
        input_is_known = any(block[:, -1].any() for block in regression.model.known.values())  # and so cannot shrink
        self.per_input = per_input and not input_is_known
        self.floor = RESOLUTION**2 * regression.energy * samples / self.rules.term_cost
        self.seen: dict[tuple[object, ...], Fit | None] = {}

    def score(self, fit: Fit | None) -> float:
        """Lower is better."""
        if fit is None:
            return math.inf
        scale = fit.input_share + _LEAST_INPUT_SHARE if self.per_input else 1.0
        return self.samples * math.log((fit.misfit + self.floor) / scale) + self.rules.cost(fit.terms)

    def _affordable(self) -> bool:
        """Once the budget is spent, a search may still fit its start and prune it."""
        return len(self.seen) < (self.rules.effort.fits if self.rules.budget.rows > 0 else 25)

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
        if not self.rules.effort.restarts:
            return
        removals = [[term] for term in terms if term not in self.protected]
        removals += [group for delay in delays if len(group := [term for term in terms if term.delay == delay]) > 1]
        for removed in removals:
            yield from self._grown(tuple(term for term in terms if term not in removed), 2, tuple(removed))

    def admit(self, terms: Structure) -> None:
        """Let the search stand on a structure that a free run has borne out, however implausible its regression is."""
        if self.fit(terms) is None and self.rules.allows(terms):
            self.seen[self.rules.signature(terms)] = self.regression.frozen(structure(terms))

    def run(self, start: Structure) -> Fit | None:
        """Improve on `start` until no move helps."""
        best = self.pruned(self.fit(start) or self.fit(()))
        while best:
            trial = min(self._grown(best.terms, self.rules.effort.additions), key=self.score, default=None)
            if self.score(trial) > self.score(best) - 0.5:
                better = (each for each in self._rearranged(best) if self.score(each) < self.score(best) - 0.5)
                trial = self.pruned(next(better, None))
            if trial is None:
                break
            best = trial
        return best


def clear_terms(regression: Regression, samples: float, per_input: bool) -> Fit | None:
    """The structure that a search from nothing finds.

    The undelayed terms stay in while the delays are sought, since a greedy search that drops them never recovers.
    """
    undelayed = regression.rules.undelayed
    found = Search(regression, samples, undelayed, per_input).run(undelayed)
    return Search(regression, samples, (), per_input).run(found.terms) if found and found.terms else None


def ranked_structures(regression: Regression, start: Structure, samples: float) -> list[Fit]:
    """What to try after `start`: the best structure that searches from it and from nothing find, and those as good.

    A long way from `start` the linearised error is itself wrong, and that buys terms. So the best structure's
    leading terms come first.
    """
    rules = regression.rules
    search = Search(regression, samples)
    search.admit(start)
    best = search.run(start)
    coarse = Search(regression, min(samples, _COARSE_SAMPLES), rules.undelayed, per_input=True)
    fresh = coarse.run(rules.undelayed) if rules.effort.restarts else None
    other = search.pruned(search.fit(fresh.terms)) if fresh else None
    if other and not (best and rules.alike(other.terms, best.terms)):
        best = min(best, search.run(other.terms), key=search.score)
    if best is None:
        return []
    close = [
        fit for fit in search.seen.values() if fit and search.score(fit) < search.score(best) + rules.term_cost / 2
    ]
    ranking = sorted(close, key=search.score)
    doubtful_gain = _SECOND_ORDER * (search.score(search.fit(start)) - search.score(best))
    if rules.term_cost < doubtful_gain < math.inf:
        strict = Search(regression, samples * rules.term_cost / doubtful_gain)
        if leading := strict.pruned(strict.fit(best.terms)):
            ranking.insert(0, leading)
    return ranking


def independent_samples(regression: Regression, fit: Fit) -> float:
    """How many independent residuals a fit's misfit is worth, judged in the band of the signals."""
    if not fit.misfit:
        return regression.count / 10
    variance = float(long_run_variance(fit.residual, regression.target))
    return float(np.clip(fit.misfit / max(variance, 1e-300), min(200, regression.count), 10 * regression.count))
