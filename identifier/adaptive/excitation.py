"""The persistent-excitation integral of the regressors, measured as a run goes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.linalg import qr

from identifier.arrays import Floats
from identifier.models.unknowns import Unknown
from identifier.reports import Report

INSUFFICIENT, WEAK = 1e-6, 1e-4
_BLOCK = 256
_NAMED = 6


class Excitation(Report):
    """The eigenvalues of the mean of Phi Phi' over `window`, with each regressor scaled to unit size.

    `level` is the least of them. Each of `inseparable` is a change of the unknowns that the data barely shows.
    """

    verdict: Literal["sufficient", "weak", "insufficient"]
    level: float
    window: list[float]
    eigenvalues: list[float]
    inseparable: list[str]
    history: list[list[float]]

    @property
    def summary(self) -> str:
        """The verdict and what to do about it."""
        if self.verdict == "sufficient":
            return "The input separates all the unknowns."
        if self.verdict == "weak":
            return (
                "Excitation is weak: some combinations of unknowns barely show, so they converge slowly and feel noise."
            )
        return (
            "Excitation is insufficient: some combinations of unknowns leave no trace, whatever the output error. "
            "Add frequencies to the input, or list fewer unknowns."
        )


NOTHING_SEEN = Excitation(verdict="insufficient", level=0.0, window=[0, 0], eigenvalues=[], inseparable=[], history=[])


class ExcitationMeter:
    """Sums Phi Phi' over a window that doubles as the run goes, so that start-up transients drop out of it."""

    def __init__(self, unknowns: tuple[Unknown, ...], saved: Mapping[str, Any] | None = None) -> None:
        self.unknowns, count = unknowns, len(unknowns)
        saved = saved or {}
        self.sums = np.array(saved.get("sums", np.zeros((2, count, count))))  # the last period, and the open one
        self.marks = np.array(saved.get("marks", np.zeros(3)))  # their starts, and the time summed up to
        self.energy = np.array(saved.get("energy", np.zeros(count)))
        self.waiting = saved.get("waiting", np.zeros((0, 1 + count)))
        self.history = saved.get("history", np.zeros((0, 2)))

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {name: getattr(self, name) for name in ("sums", "marks", "energy", "waiting", "history")}

    def add(self, rows: Floats) -> None:
        """Take rows of `[time stood for, Phi]`. They are summed in fixed blocks, whatever batches they come in."""
        rows = np.concatenate([self.waiting, rows])
        whole = len(rows) // _BLOCK * _BLOCK
        for first in range(0, whole, _BLOCK):
            block = rows[first : first + _BLOCK]
            gram = _gram(block)
            self.sums[1] += gram
            self.energy += gram.diagonal()
            self.marks[2] += block[:, 0].sum()
            if self.marks[2] >= 2 * self.marks[1]:
                self.sums[:] = self.sums[1].copy(), 0 * gram
                self.marks[:2] = self.marks[1:].copy()
                level = np.linalg.eigvalsh(self._scaled(self.sums[0], self.marks[2])[0]).min(initial=1.0)
                self.history = np.vstack([self.history, [self.marks[2], max(level, 0.0)]])
        self.waiting = rows[whole:]

    def _scaled(self, gram: Floats, end: float) -> tuple[Floats, Floats]:
        """A regressor that has died away is scaled by its size over the whole run, so that it counts as gone."""
        mean = np.nan_to_num(gram / max(end - self.marks[0], 1e-300), posinf=0, neginf=0)
        sizes = np.sqrt(np.maximum(mean.diagonal(), np.nan_to_num(self.energy) / max(end, 1e-300) / 4))
        sizes[~(sizes > 1e-140)] = 1.0
        return mean / np.outer(sizes, sizes), sizes

    def report(self, noise_share: float = 0.0) -> Excitation:
        """The present verdict. Noise of this share of y's variance can pass for excitation, so it must be exceeded."""
        end = self.marks[2] + self.waiting[:, 0].sum()
        matrix, sizes = self._scaled(self.sums.sum(axis=0) + _gram(self.waiting), end)
        labels = [unknown.label for unknown in self.unknowns]
        return judge_excitation(matrix, sizes, labels, noise_share, [self.marks[0], end], self.history.tolist())


def judge_excitation(
    matrix: Floats,
    sizes: Floats,
    labels: Sequence[str],
    noise_share: float,
    window: list[float],
    history: list[list[float]],
) -> Excitation:
    """From the mean of Phi Phi', once each regressor has been divided by its entry of `sizes`."""
    values, vectors = np.linalg.eigh(matrix)
    level = max(float(values.min(initial=1.0)), 0.0)
    weak = max(WEAK, 3 * noise_share)
    poor = values < (INSUFFICIENT if level < INSUFFICIENT else weak)
    return Excitation(
        verdict="insufficient" if level < INSUFFICIENT else "weak" if level < weak else "sufficient",
        level=level,
        window=window,
        eigenvalues=np.maximum(values, 0).tolist(),
        inseparable=_named(vectors[:, poor], sizes, labels),
        history=[*history, [window[1], level]],
    )


def _named(vectors: Floats, sizes: Floats, labels: Sequence[str]) -> list[str]:
    """Write the weak directions in a basis where each has an unknown of its own, which keeps them short."""
    if not vectors.size:
        return []
    pivots = np.sort(qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]])
    names = []
    for pivot, scaled in zip(pivots[:_NAMED], np.linalg.solve(vectors[pivots].T, vectors.T), strict=False):
        others = [i for i in np.argsort(-np.abs(scaled)) if i != pivot and abs(scaled[i]) > 0.05]
        change = scaled / sizes * sizes[pivot]
        parts = [f"{'-' if change[i] < 0 else '+'} {abs(change[i]):.2g} [{labels[i]}]" for i in others[:5]]
        names.append(" ".join([f"[{labels[pivot]}]", *parts, *["+ ..."] * (len(others) > 5)]))
    return names


def _gram(rows: Floats) -> Floats:
    weighted = rows[:, 1:] * np.sqrt(rows[:, :1])
    return weighted.T @ weighted
