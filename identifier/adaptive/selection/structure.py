"""Structures, and the rules that they obey.

A structure is the set of terms in a model, as a sorted tuple. Each term is one signal at one delay: a state (kind A),
a component of phi (D) or of psi (G), or the input (B). Terms with equal delays share that delay, and move together.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.effort import THOROUGH, Budget, Effort
from identifier.arrays import Floats
from identifier.models.unknowns import KINDS, Kind, Unknown

Structure = tuple[Unknown, ...]

SHORT_DELAY = 2.0  # grid steps: other states can make up for a delay of a state that is shorter than this
FINE_STEPS = 20  # in a grid step; a delay within one of these of the end of its range is as good as on it
_EXTRA_TERMS = 16  # the most beyond the number of undelayed candidates; it bounds the work of a search
_ROUNDING = 1e-12  # of a delay, so that two which lie exactly half a grid step apart are allowed

# Costs are in the units of a chi-square. Higher ones admit fewer false terms, and miss more weak ones.
DELAY_COST = 6.0  # of a delay that is refined: the data must be twenty times as likely with it
_UNDELAYED_COST = 11.0  # less than a delayed term's, since undelayed terms are few, and expected
_TERM_MARGIN = 5  # by which a delayed term must beat what the best spurious one would gain
# The search tries every lag whatever the grid, so the number of candidates counts only between these limits.
_FEWEST_CANDIDATES = 50
_MOST_CANDIDATES = 400


def structure(terms: Iterable[Unknown]) -> Structure:
    """Terms in the order of the unknowns, each once."""
    return tuple(sorted(set(terms), key=lambda term: (KINDS.index(term.kind), term.delay, term.component)))


def moved(terms: Iterable[Unknown], delays: dict[float, float]) -> Structure:
    """The same terms, in the same order, with each delay that is a key of `delays` replaced by its value."""
    return tuple(Unknown(kind, float(delays.get(delay, delay)), component) for kind, delay, component in terms)


def at_delay(terms: Iterable[Unknown], delay: float) -> Structure:
    """The signals of some terms, all at one delay."""
    return tuple(Unknown(term.kind, float(delay), term.component) for term in terms)


def without(terms: Structure, index: int) -> Structure:
    """The terms but for the one at `index`."""
    return terms[:index] + terms[index + 1 :]


def delays_of(terms: Structure) -> list[float]:
    """The distinct delays other than 0, shortest first."""
    return sorted({term.delay for term in terms} - {0.0})


class Span(NamedTuple):
    """A range of delays, with both ends."""

    low: float
    high: float


class Merge(NamedTuple):
    """A structure in which two neighbouring delays have become one."""

    terms: Structure
    removed: float  # the delay that is no longer in use

    @property
    def nearest(self) -> float:
        """Of 0 and the delays that remain, the nearest to the one that was removed."""
        remaining = {0.0, *(term.delay for term in self.terms)}
        return min(remaining, key=lambda delay: abs(delay - self.removed))

    @property
    def gap(self) -> float:
        """The distance between those two."""
        return abs(self.removed - self.nearest)


class Rules:
    """Which structures the candidates allow, and what each costs.

    Attributes:
        candidates: The candidate delays of each kind, shortest first.
        grid: The resolution of delays: the least gap between candidates, but at least two samples.
        signals: One undelayed term for each signal that has any candidate.
        undelayed: The candidates at delay 0.
        term_cost: The cost of a delayed term: 2 ln(n) + 5, where n is the number of candidates, clipped to 50..400.
        most_terms: The size of the largest structure.
    """

    def __init__(
        self, unknowns: Sequence[Unknown], bound: Floats | None, spacing: float, effort: Effort = THOROUGH
    ) -> None:
        """`bound` has the lowest and the highest coefficient of each unknown; `spacing` is the time between samples."""
        self.unknowns = unknowns
        self.bound = bound
        self.effort = effort
        self.budget = Budget()

        self.candidates: dict[Kind, Floats] = {}
        for kind in {each.kind for each in unknowns}:
            self.candidates[kind] = np.unique([each.delay for each in unknowns if each.kind == kind])
        gaps = np.concatenate([np.diff(delays) for delays in self.candidates.values()])
        least_gap = float(gaps.min()) if len(gaps) else 0.0
        self.grid = max(least_gap, 2 * spacing)
        self.set_shortest(self.grid / 2)

        self.signals = structure(at_delay(unknowns, 0.0))
        self.undelayed = structure(each for each in unknowns if each.delay == 0)
        self.most_terms = len(self.undelayed) + _EXTRA_TERMS

        # Among many candidates the best spurious one gains about twice the log of their number.
        candidate_count = min(max(len(unknowns), _FEWEST_CANDIDATES), _MOST_CANDIDATES)
        self.term_cost = 2 * math.log(candidate_count) + _TERM_MARGIN

    def without_short_delays(self, shortest: float) -> "Rules":
        """Stricter rules, in which no signal but the input is delayed by less than `shortest`. They share a budget."""
        stricter = copy.copy(self)
        stricter.set_shortest(max(self.shortest, shortest))
        return stricter

    def set_shortest(self, shortest: float) -> None:
        """Set the shortest delay of any signal but the input. If it is infinite, only the input can be delayed.

        The spans are worked out here once, since a search asks for them hundreds of thousands of times.
        """
        self.shortest = shortest
        self._spans: dict[Kind, Span] = {}
        for kind, delays in self.candidates.items():
            least = self.grid / FINE_STEPS if kind == "B" else shortest
            low = max(float(delays[0]), least)
            high = float(delays[-1])
            if math.isfinite(low):
                low = min(low, high)
            self._spans[kind] = Span(low, high)

    def span(self, kind: Kind) -> Span:
        """Where a delay of this kind may lie, other than at 0. A state that is barely delayed would only imitate y'."""
        return self._spans[kind]

    def limits(self, terms: Structure, delay: float) -> Span:
        """Where the terms that share `delay` may move to."""
        spans = [self._spans[term.kind] for term in terms if term.delay == delay]
        if len(spans) == 1:
            return spans[0]
        lows, highs = zip(*spans, strict=True)
        return Span(max(lows), min(highs))

    def at_longest_delay(self, terms: Structure) -> set[Unknown]:
        """The terms that have been pushed to the longest of several candidate delays."""
        found = set()
        for term in terms:
            low, high = self.span(term.kind)
            if low < high <= term.delay:
                found.add(term)
        return found

    def free_delays(self, terms: Structure) -> list[float]:
        """The delays that have room to be refined, shortest first."""
        free = []
        for delay in delays_of(terms):
            low, high = self.limits(terms, delay)
            if low < high:
                free.append(delay)
        return free

    def cost(self, terms: Structure) -> float:
        """The penalty on a structure, in the units of a chi-square.

        It is 11 for each undelayed term, `term_cost` for each delayed one, 6 for each free delay, and 6 for each state
        that has a short delay in place of none.
        """
        undelayed = sum(1 for term in terms if term.delay == 0)
        delayed = len(terms) - undelayed
        of_terms = _UNDELAYED_COST * undelayed + self.term_cost * delayed
        of_delays = DELAY_COST * (len(self.free_delays(terms)) + self._short_stand_ins(terms))
        return of_terms + of_delays

    def _short_stand_ins(self, terms: Structure) -> int:
        """How many states have a short delay in place of none. The undelayed term is by far the likelier."""
        count = 0
        for term in terms:
            if term.kind == "A" and 0 < term.delay < SHORT_DELAY * self.grid:
                undelayed = term._replace(delay=0.0)
                if undelayed in self.undelayed and undelayed not in terms:
                    count += 1
        return count

    def allows(self, terms: Structure) -> bool:
        """Whether each delay is in range, the terms are few enough, and no signal has two delays that nearly agree."""
        for term in terms:
            low, high = self._spans[term.kind]
            if low <= term.delay <= high:
                continue
            if term.delay != 0 or term not in self.undelayed:
                return False
        return len(terms) <= self.most_terms and self.duplicates(terms) is None

    def duplicates(self, terms: Structure) -> tuple[int, int] | None:
        """The indices of two terms that have one signal at delays within half a grid step, if any do."""
        resolution = self.grid / 2 - _ROUNDING
        for (i, first), (j, second) in combinations(enumerate(terms), 2):
            same_signal = first.kind == second.kind and first.component == second.component
            if same_signal and abs(first.delay - second.delay) < resolution:
                return i, j
        return None

    def ranges(self, terms: Structure) -> Floats:
        """The lowest and the highest coefficient of each term: those of the nearest candidate. Of shape (terms, 2)."""
        if self.bound is None:
            return np.full((len(terms), 2), [-np.inf, np.inf])
        return self.bound[[self._nearest_candidate(term) for term in terms]]

    def _nearest_candidate(self, term: Unknown) -> int:
        """Its index among the unknowns."""
        delays = self.candidates[term.kind]
        nearest = delays[np.abs(delays - term.delay).argmin()]
        return self.unknowns.index(term._replace(delay=nearest))

    def merges(self, terms: Structure) -> Iterator[Merge]:
        """Each allowed way to move one delay onto its neighbour, or onto 0. Undelayed terms never move."""
        for shorter, longer in pairwise([0.0, *delays_of(terms)]):
            moves = [(longer, shorter)]
            if shorter > 0:
                moves.append((shorter, longer))
            for removed, kept in moves:
                merged = structure(moved(terms, {removed: kept}))
                if self.allows(merged):
                    yield Merge(merged, removed)

    def signature(self, terms: Structure) -> tuple[object, ...]:
        """A key that is equal for structures whose delays are shared alike and round to the same half grid steps."""
        delays = [0.0, *delays_of(terms)]
        keys = []
        for term in structure(terms):
            half_steps = round(2 * term.delay / self.grid)
            keys.append((term.kind, term.component, delays.index(term.delay), half_steps))
        return tuple(keys)

    def alike(self, first: Structure, second: Structure) -> bool:
        """Whether two structures have the same signals, at delays within half a grid step."""
        if len(first) != len(second):
            return False
        for one, other in zip(_by_signal(first), _by_signal(second), strict=True):
            same_signal = one.kind == other.kind and one.component == other.component
            if not same_signal or abs(one.delay - other.delay) >= self.grid / 2:
                return False
        return True


def _by_signal(terms: Structure) -> list[Unknown]:
    return sorted(terms, key=lambda term: (term.kind, term.component, term.delay))
