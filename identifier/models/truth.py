"""The true parameters of a simulated plant, and where it leaves the identifier's model class."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.models.matrix import Blocks, Design, MatrixModel, System
from identifier.models.unknowns import KINDS, Unknown


def on_candidates(terms: Mapping[Unknown, float], unknowns: Sequence[Unknown]) -> Floats:
    """A value for each unknown, with each term counted for the same signal's candidate that is nearest in delay."""
    values = np.zeros(len(unknowns))
    for term, value in terms.items():
        same = [i for i, each in enumerate(unknowns) if (each.kind, each.component) == (term.kind, term.component)]
        if same:
            values[min(same, key=lambda i: abs(unknowns[i].delay - term.delay))] += value
    return values


class Truth(NamedTuple):
    """The coefficients that are not zero, and the columns that no coefficient along T0 can give."""

    terms: dict[Unknown, float]
    unmatched: list[Unknown]

    def values(self, unknowns: tuple[Unknown, ...]) -> Floats:
        """The true value of each unknown; NaN where matching fails, since there is none."""
        return np.array([np.nan if each in self.unmatched else self.terms.get(each, 0.0) for each in unknowns])

    def aimed_at(self, design: Design) -> Floats:
        """What the curves should reach. Under selection, a delay between candidates counts for the nearest."""
        exact = self.values(design.unknowns)
        return np.where(np.isnan(exact), np.nan, on_candidates(self.terms, design.unknowns)) if design.select else exact


def truth_of(model: MatrixModel, blocks: Blocks) -> Truth:
    """Split the plant's difference from the known parts along T0."""
    truth = Truth({}, [])
    zero = np.zeros((model.n, model.signals))
    for delay in sorted({*blocks, *model.known}):
        plant, known = blocks.get(delay, zero), model.known.get(delay, zero)
        along = model.T0 @ (plant - known) / (model.T0 @ model.T0)
        rest = np.abs(plant - known - np.outer(model.T0, along)).max(axis=0)
        rounding = 1e-9 * np.maximum(np.abs(plant), np.abs(known)).max(axis=0)
        for kind in KINDS:
            for component in range(model.sizes[kind]):
                unknown = Unknown(kind, delay, component)
                column = model.column(unknown)
                if rest[column] > rounding[column]:
                    truth.unmatched.append(unknown)
                elif abs(along[column]) * np.abs(model.T0).max() > rounding[column]:
                    truth.terms[unknown] = float(along[column])
    return truth


class Departures(NamedTuple):
    """The true terms, of any regime, that break matching, are not candidates, or lie outside the bound."""

    unmatched: list[Unknown]
    unlisted: list[Unknown]
    outside: list[Unknown]


def departures(system: System) -> Departures:
    """Compare the simulated plant with what the identifier assumes."""
    unknowns, bound = system.design.unknowns, system.design.bound
    unmatched, unlisted, outside = set(), set(), set()
    for regime in system.plant.regimes if system.plant else ():
        truth = truth_of(system.model, regime.blocks)
        unmatched |= set(truth.unmatched)
        unlisted |= set(truth.terms) - set(unknowns)
        if bound is not None:
            values = truth.values(unknowns)
            slack = 1e-9 * np.abs(values)
            outside |= {
                unknowns[i] for i in np.flatnonzero((values + slack < bound[:, 0]) | (values - slack > bound[:, 1]))
            }
    return Departures(sorted(unmatched), sorted(unlisted), sorted(outside))


def listing(unknowns: list[Unknown], most: int = 6) -> str:
    """Name some unknowns in a sentence."""
    names = ", ".join(unknown.label for unknown in unknowns[:most])
    return names + (f" and {len(unknowns) - most} more" if len(unknowns) > most else "")
