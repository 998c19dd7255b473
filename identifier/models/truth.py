"""The true parameters of a simulated plant, and where it leaves the identifier's model class."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.models.matrix import Blocks, Design, MatrixModel, System
from identifier.models.unknowns import KINDS, Unknown

_ROUNDING = 1e-9  # a relative difference up to this is put down to rounding, or to a value typed with few digits


def on_candidates(terms: Mapping[Unknown, float], unknowns: Sequence[Unknown]) -> Floats:
    """A value for each unknown, with each term counted for the same signal's candidate that is nearest in delay."""
    values = np.zeros(len(unknowns))
    for term, value in terms.items():
        distances = {}  # in delay, by the index of the candidate
        for i, candidate in enumerate(unknowns):
            if candidate.kind == term.kind and candidate.component == term.component:
                distances[i] = abs(candidate.delay - term.delay)
        if distances:
            nearest = min(distances, key=lambda i: distances[i])
            values[nearest] += value
    return values


class Truth(NamedTuple):
    """The coefficients that are not zero, and the columns that no coefficient along T0 can give."""

    terms: dict[Unknown, float]
    unmatched: list[Unknown]

    def values(self, unknowns: tuple[Unknown, ...]) -> Floats:
        """The true value of each unknown; NaN where matching fails, since there is none."""
        return np.array([np.nan if each in self.unmatched else self.terms.get(each, 0.0) for each in unknowns])

    def targets(self, design: Design) -> Floats:
        """What the estimates should reach. Under selection, a delay between candidates counts for the nearest."""
        exact = self.values(design.unknowns)
        if not design.select:
            return exact
        on_nearest = on_candidates(self.terms, design.unknowns)
        return np.where(np.isnan(exact), np.nan, on_nearest)


def truth_of(model: MatrixModel, blocks: Blocks) -> Truth:
    """Solve plant - known = T0 kappa at each delay by least squares. A column that leaves a residual is unmatched."""
    truth = Truth(terms={}, unmatched=[])
    T0 = model.T0
    zero = np.zeros((model.n, model.signals))
    for delay in sorted({*blocks, *model.known}):
        plant = blocks.get(delay, zero)
        known = model.known.get(delay, zero)
        difference = plant - known
        kappa = T0 @ difference / (T0 @ T0)
        residual = np.abs(difference - np.outer(T0, kappa)).max(axis=0)
        effect = np.abs(kappa) * np.abs(T0).max()
        column_sizes = np.maximum(np.abs(plant), np.abs(known)).max(axis=0)
        rounding = _ROUNDING * column_sizes
        for kind in KINDS:
            for component in range(model.sizes[kind]):
                unknown = Unknown(kind, delay, component)
                column = model.column(unknown)
                if residual[column] > rounding[column]:
                    truth.unmatched.append(unknown)
                elif effect[column] > rounding[column]:
                    truth.terms[unknown] = float(kappa[column])
    return truth


class Departures(NamedTuple):
    """The true terms, of any regime, that break matching, are not candidates, or lie outside the bound."""

    unmatched: list[Unknown]
    unlisted: list[Unknown]
    outside: list[Unknown]


def _outside_bound(truth: Truth, design: Design) -> list[Unknown]:
    if design.bound is None:
        return []
    values = truth.values(design.unknowns)
    slack = _ROUNDING * np.abs(values)
    lowest, highest = design.bound.T
    is_outside = (values + slack < lowest) | (values - slack > highest)
    return [design.unknowns[i] for i in np.flatnonzero(is_outside)]


def departures(system: System) -> Departures:
    """Compare the simulated plant with what the identifier assumes."""
    if system.plant is None:
        return Departures(unmatched=[], unlisted=[], outside=[])
    unmatched: set[Unknown] = set()
    unlisted: set[Unknown] = set()
    outside: set[Unknown] = set()
    for regime in system.plant.regimes:
        truth = truth_of(system.model, regime.blocks)
        unmatched.update(truth.unmatched)
        unlisted.update(set(truth.terms) - set(system.design.unknowns))
        outside.update(_outside_bound(truth, system.design))
    return Departures(sorted(unmatched), sorted(unlisted), sorted(outside))


def listing(unknowns: list[Unknown], most: int = 6) -> str:
    """Name up to `most` unknowns in a sentence, and count the others."""
    names = ", ".join(unknown.label for unknown in unknowns[:most])
    if len(unknowns) > most:
        return f"{names} and {len(unknowns) - most} more"
    return names
