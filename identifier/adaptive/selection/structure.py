"""Structures, and the rules that they obey. A structure is a sorted tuple of terms; equal delays move together."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.models.unknowns import Kind, Unknown

Structure = tuple[Unknown, ...]
SHORT = 2.0  # grid steps: other states can make up for a delay of a state that is shorter than this


def structure(terms: Iterable[Unknown]) -> Structure:
    """Terms in the order of the unknowns, each once."""
    return tuple(sorted(set(terms), key=lambda term: ("ADGB".index(term.kind), term.delay, term.component)))


def moved(terms: Iterable[Unknown], delays: dict[float, float]) -> Structure:
    """The same terms, in the same order, with some delays replaced."""
    return tuple(Unknown(kind, float(delays.get(delay, delay)), component) for kind, delay, component in terms)


@dataclass
class Budget:
    """The work that a selection may still do. It is counted, not timed, so that the result is reproducible."""

    rows: float = 8e8  # numbers read by regressions
    steps: float = 3e7


class Effort(NamedTuple):
    """How hard a selection looks."""

    rows: int  # of a regression, which averages neighbouring samples to have no more
    fits: int  # structures in one search
    additions: int  # tried at each step of a search
    guesses: int  # by equation error, for as long as the free run leaves more than noise
    rounds: int  # of search and polish after each guess
    rivals: int  # polished in each round
    evaluations: int  # free runs in a polish, after its first three
    turns: int  # between a log's weighting, the model and the edges
    restarts: bool  # whether to search from nothing in each round, and to seek each term's place anew
    fits_edges: bool  # whether a log's single edges are unknowns; if not, their doubt counts as noise


THOROUGH = Effort(
    rows=10_000,
    fits=500,
    additions=5,
    guesses=6,
    rounds=8,
    rivals=3,
    evaluations=15,
    turns=6,
    restarts=True,
    fits_edges=True,
)
QUICK = Effort(
    rows=2000,
    fits=60,
    additions=2,
    guesses=2,
    rounds=3,
    rivals=1,
    evaluations=2,
    turns=2,
    restarts=False,
    fits_edges=False,
)


class Rules:
    """What the candidates allow: a range of delays for each kind, a resolution, and bounds."""

    def __init__(
        self, unknowns: Sequence[Unknown], bound: Floats | None, spacing: float, effort: Effort = THOROUGH
    ) -> None:
        self.effort = effort
        self.unknowns, self.bound = unknowns, bound
        self.candidates: dict[Kind, Floats] = {
            kind: np.unique([each.delay for each in unknowns if each.kind == kind])
            for kind in {each.kind for each in unknowns}
        }
        self._ends = {kind: (float(delays[0]), float(delays[-1])) for kind, delays in self.candidates.items()}
        gaps = np.concatenate([np.diff(delays) for delays in self.candidates.values()])
        self.grid = max(float(gaps.min()) if len(gaps) else 0.0, 2 * spacing)
        self.signals = structure(each._replace(delay=0.0) for each in unknowns)
        self.undelayed = structure(each for each in unknowns if each.delay == 0)
        # Among many candidates the best spurious one gains about twice the log of their number.
        self.term_cost = 2 * math.log(min(max(len(unknowns), 50), 400)) + 5
        self.undelayed_cost = 11.0  # these are few, and expected
        self.delay_cost = 6.0
        self.set_shortest(self.grid / 2)
        self.budget = Budget()
        self.most_terms = len(self.undelayed) + 16

    def without_short_delays(self, shortest: float) -> "Rules":
        """Stricter rules, in which no signal but the input is delayed by less than `shortest`."""
        stricter = copy.copy(self)
        stricter.set_shortest(max(self.shortest, shortest))
        return stricter

    def set_shortest(self, shortest: float) -> None:
        """Work out the spans once, since a search asks for them hundreds of thousands of times."""
        self.shortest = shortest
        self._spans: dict[Kind, tuple[float, float]] = {}
        for kind, (first, last) in self._ends.items():
            low = max(first, self.grid / 20 if kind == "B" else shortest)
            self._spans[kind] = (low if math.isinf(low) else min(low, last)), last

    def span(self, kind: Kind) -> tuple[float, float]:
        """Where a delay of this kind may lie, other than at 0. A state just delayed would only imitate y'."""
        return self._spans[kind]

    def limits(self, terms: Structure, delay: float) -> tuple[float, float]:
        """Where the terms that share `delay` may move to."""
        spans = [self._spans[term.kind] for term in terms if term.delay == delay]
        if len(spans) == 1:
            return spans[0]
        lows, highs = zip(*spans, strict=True)
        return max(lows), min(highs)

    def pressing(self, terms: Structure) -> set[Unknown]:
        """The terms that have been pushed to the longest of several candidate delays."""
        return {term for term in terms if self.span(term.kind)[0] < self.span(term.kind)[1] <= term.delay}

    def free_delays(self, terms: Structure) -> list[float]:
        """The delays that are refined."""
        limits = {delay: self.limits(terms, delay) for delay in sorted({term.delay for term in terms} - {0.0})}
        return [delay for delay, (low, high) in limits.items() if low < high]

    def cost(self, terms: Structure) -> float:
        """The price of a structure, in the units of a chi-square."""
        undelayed = sum(term.delay == 0 for term in terms)
        prices = self.undelayed_cost * undelayed + self.term_cost * (len(terms) - undelayed)
        return prices + self.delay_cost * (len(self.free_delays(terms)) + self._stand_ins(terms))

    def _stand_ins(self, terms: Structure) -> int:
        """How many states have a short delay in place of none. The undelayed term is by far the likelier."""
        short = (term._replace(delay=0.0) for term in terms if term.kind == "A" and 0 < term.delay < SHORT * self.grid)
        return sum(term in self.undelayed and term not in terms for term in short)

    def allows(self, terms: Structure) -> bool:
        """Whether each delay is in range, and no signal appears twice within the grid's resolution."""
        for term in terms:
            low, high = self.span(term.kind)
            if not (low <= term.delay <= high or (term.delay == 0 and term in self.undelayed)):
                return False
        return len(terms) <= self.most_terms and self.twins(terms) is None

    def twins(self, terms: Structure) -> tuple[int, int] | None:
        """The places of two terms that have one signal at delays closer than the grid's resolution, if any do."""
        for (i, first), (j, second) in combinations(enumerate(terms), 2):
            same_signal = first.kind == second.kind and first.component == second.component
            if same_signal and abs(first.delay - second.delay) < self.grid / 2 - 1e-12:
                return i, j
        return None

    def ranges(self, terms: Structure) -> Floats:
        """The bound on each term: that of the nearest candidate. Of shape (terms, 2)."""
        if self.bound is None:
            return np.full((len(terms), 2), [-np.inf, np.inf])
        nearest = [self.candidates[t.kind][np.abs(self.candidates[t.kind] - t.delay).argmin()] for t in terms]
        return self.bound[
            [self.unknowns.index(t._replace(delay=delay)) for t, delay in zip(terms, nearest, strict=True)]
        ]

    def merges(self, terms: Structure) -> Iterator[Structure]:
        """The structures in which two neighbouring delays have become one."""
        for low, high in pairwise(sorted({0.0, *(term.delay for term in terms)})):
            for change in ({high: low}, {low: high})[: 2 if low else 1]:
                if self.allows(merged := structure(moved(terms, change))):
                    yield merged

    def signature(self, terms: Structure) -> tuple[object, ...]:
        """Equal for structures that differ only by a little in their delays."""
        order = sorted({0.0, *(term.delay for term in terms)})
        return tuple(
            (t.kind, t.component, order.index(t.delay), round(2 * t.delay / self.grid)) for t in structure(terms)
        )

    def alike(self, first: Structure, second: Structure) -> bool:
        """Whether two structures have the same terms, to the grid's resolution."""
        ordered = [sorted((term.kind, term.component, term.delay) for term in terms) for terms in (first, second)]
        return len(first) == len(second) and all(
            a[:2] == b[:2] and abs(a[2] - b[2]) < self.grid / 2 for a, b in zip(*ordered, strict=True)
        )
