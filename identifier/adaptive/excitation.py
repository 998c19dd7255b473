"""The persistent-excitation integral of the regressors, measured as a run goes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.linalg import qr

from identifier.arrays import TINY, Floats
from identifier.models.unknowns import Unknown
from identifier.reports import Report
from identifier.solver.kernels.layout import DURATION, FIRST_REGRESSOR

Verdict = Literal["sufficient", "weak", "insufficient"]

# Bounds on the least eigenvalue of the scaled mean of Phi Phi'. Noise in an estimate grows as one over its root.
INSUFFICIENT = 1e-6
WEAK = 1e-4
_NOISE_MARGIN = 3  # times the noise's share of y's variance: excitation below that may be the noise's own

_BLOCK = 256  # regressor samples that are summed at once
_LEAST_ENERGY_SHARE = 0.25  # a regressor is scaled as if it had at least this share of its mean square over the run
_NO_SIZE = 1e-140  # the product of two smaller sizes would come near to underflow

# A report names so many directions, by so many further unknowns that have at least such a share in them.
_NAMED_DIRECTIONS = 6
_NAMED_UNKNOWNS = 5
_NAMED_SHARE = 0.05

# The meter's two periods, as indices of its `sums` and of its `marks`; and the last of the marks.
_CLOSED, _OPEN, _SUMMED_TO = range(3)


class Excitation(Report):
    """The eigenvalues of the mean of Phi Phi' over `window`, with each regressor scaled to unit size.

    `level` is the least of them. Each of `inseparable` is a change of the unknowns that the data barely shows.
    `history` has pairs of a time and the level at that time.
    """

    verdict: Verdict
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
    """Integrates Phi Phi' over a window that doubles as the run goes, so that start-up transients drop out of it.

    The window is the last closed period and the open one. A period closes once it has doubled the time.
    """

    def __init__(self, unknowns: tuple[Unknown, ...], saved: Mapping[str, Any] | None = None) -> None:
        self.unknowns = unknowns
        count = len(unknowns)
        saved = saved or {}
        self.sums = np.array(saved.get("sums", np.zeros((2, count, count))))  # the integral over each period
        self.marks = np.array(saved.get("marks", np.zeros(3)))  # the periods' starts, and the time summed up to
        self.energy = np.array(saved.get("energy", np.zeros(count)))  # the integral of each Phi^2 over the whole run
        self.waiting = saved.get("waiting", np.zeros((0, FIRST_REGRESSOR + count)))  # samples short of a block
        self.history = saved.get("history", np.zeros((0, 2)))  # the end and the level of each closed period

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {
            "sums": self.sums,
            "marks": self.marks,
            "energy": self.energy,
            "waiting": self.waiting,
            "history": self.history,
        }

    def add(self, rows: Floats) -> None:
        """Take regressor samples: in each row, the length of time that it stands for, and then Phi.

        They are summed in fixed blocks, so that the result does not depend on the batches that they come in.
        """
        rows = np.concatenate([self.waiting, rows])
        in_whole_blocks = len(rows) - len(rows) % _BLOCK
        for first in range(0, in_whole_blocks, _BLOCK):
            block = rows[first : first + _BLOCK]
            integral = _integral(block)
            self.sums[_OPEN] += integral
            self.energy += integral.diagonal()
            self.marks[_SUMMED_TO] += block[:, DURATION].sum()
            if self.marks[_SUMMED_TO] >= 2 * self.marks[_OPEN]:
                self._close_period()
        self.waiting = rows[in_whole_blocks:]

    def _close_period(self) -> None:
        end = self.marks[_SUMMED_TO]
        self.sums[_CLOSED] = self.sums[_OPEN]
        self.sums[_OPEN] = 0
        self.marks[_CLOSED] = self.marks[_OPEN]
        self.marks[_OPEN] = end
        matrix, _sizes = self._scaled_mean(self.sums[_CLOSED], end)
        level = np.linalg.eigvalsh(matrix).min(initial=1.0)
        self.history = np.vstack([self.history, [end, max(level, 0.0)]])

    def _scaled_mean(self, integral: Floats, end: float) -> tuple[Floats, Floats]:
        """The mean of Phi Phi' from the window's start to `end`, with each regressor over its size; and the sizes.

        A regressor that has died away is scaled by its size over the whole run, so that it counts as gone.
        """
        length = max(end - self.marks[_CLOSED], TINY)
        mean = np.nan_to_num(integral / length, posinf=0, neginf=0)
        over_whole_run = np.nan_to_num(self.energy) / max(end, TINY)
        sizes = np.sqrt(np.maximum(mean.diagonal(), _LEAST_ENERGY_SHARE * over_whole_run))
        sizes = np.where(sizes > _NO_SIZE, sizes, 1.0)
        return mean / np.outer(sizes, sizes), sizes

    def report(self, noise_share: float = 0.0) -> Excitation:
        """The present verdict. Noise of this share of y's variance can pass for excitation, so it must be exceeded."""
        end = self.marks[_SUMMED_TO] + self.waiting[:, DURATION].sum()
        integral = self.sums.sum(axis=0) + _integral(self.waiting)
        matrix, sizes = self._scaled_mean(integral, end)
        return judge_excitation(
            matrix,
            sizes,
            labels=[unknown.label for unknown in self.unknowns],
            noise_share=noise_share,
            window=[self.marks[_CLOSED], end],
            history=self.history.tolist(),
        )


def judge_excitation(
    matrix: Floats,
    sizes: Floats,
    labels: Sequence[str],
    noise_share: float,
    window: list[float],
    history: list[list[float]],
) -> Excitation:
    """Judge `matrix`: the mean of Phi Phi' over `window`, with each regressor divided by its entry of `sizes`."""
    values, vectors = np.linalg.eigh(matrix)
    level = max(float(values.min(initial=1.0)), 0.0)
    weak = max(WEAK, _NOISE_MARGIN * noise_share)
    verdict = _verdict(level, weak)
    is_poor = values < (INSUFFICIENT if verdict == "insufficient" else weak)
    _start, end = window
    return Excitation(
        verdict=verdict,
        level=level,
        window=window,
        eigenvalues=np.maximum(values, 0).tolist(),
        inseparable=_named_directions(vectors[:, is_poor], sizes, labels),
        history=[*history, [end, level]],
    )


def _verdict(level: float, weak: float) -> Verdict:
    if level < INSUFFICIENT:
        return "insufficient"
    if level < weak:
        return "weak"
    return "sufficient"


def _named_directions(vectors: Floats, sizes: Floats, labels: Sequence[str]) -> list[str]:
    """Write the columns of `vectors` in a basis where each has an unknown of its own, which keeps them short."""
    if not vectors.size:
        return []
    _triangle, order = qr(vectors.T, mode="r", pivoting=True)
    pivots = np.sort(order[: vectors.shape[1]])
    directions = np.linalg.solve(vectors[pivots].T, vectors.T)  # each is 1 at its own pivot, and 0 at the others
    names = []
    for pivot, direction in zip(pivots[:_NAMED_DIRECTIONS], directions, strict=False):
        names.append(_direction_text(direction, pivot, sizes, labels))
    return names


def _direction_text(direction: Floats, pivot: int, sizes: Floats, labels: Sequence[str]) -> str:
    """Such as `[A1 @ 0] - 0.5 [B1 @ 0]`: a direction of the scaled regressors, in the units of the unknowns."""
    largest_first = np.argsort(-np.abs(direction))
    others = [i for i in largest_first if i != pivot and abs(direction[i]) > _NAMED_SHARE]
    change = direction / sizes * sizes[pivot]
    parts = [f"[{labels[pivot]}]"]
    for i in others[:_NAMED_UNKNOWNS]:
        sign = "-" if change[i] < 0 else "+"
        parts.append(f"{sign} {abs(change[i]):.2g} [{labels[i]}]")
    if len(others) > _NAMED_UNKNOWNS:
        parts.append("+ ...")
    return " ".join(parts)


def _integral(samples: Floats) -> Floats:
    """The integral of Phi Phi' over some regressor samples."""
    weighted = samples[:, FIRST_REGRESSOR:] * np.sqrt(samples[:, [DURATION]])
    return weighted.T @ weighted
