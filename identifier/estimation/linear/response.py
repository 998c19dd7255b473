"""Data in scaled units, and a linear model's response to it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.solver.kernels.modes import mode_response


class Signal(NamedTuple):
    """Straight pieces from each knot on, and a constant before the first."""

    knots: Floats
    values: Floats
    slopes: Floats
    before: float

    @classmethod
    def through(cls, times: Floats, values: Floats, before: float, held: bool) -> "Signal":
        """Samples that are held, or joined by straight lines."""
        if held:
            changes = np.r_[True, np.diff(values) != 0]
            return cls(times[changes], values[changes], np.zeros(changes.sum()), before)
        return cls(times.copy(), values.copy(), np.r_[np.diff(values) / np.diff(times), 0.0], before)


@dataclass(frozen=True, eq=False)
class Data:
    """An input, and the output samples to fit. Times are in samples, and both signals have about unit size."""

    u: Signal
    times: Floats
    y: Floats

    @property
    def span(self) -> float:
        """From the first sample to the last."""
        return float(self.times[-1] - self.times[0])

    def after(self, time: float) -> "Data":
        """The samples from `time` on, but at least the last three quarters."""
        first = min(int(np.searchsorted(self.times, time)), len(self.times) // 4)
        return Data(self.u, self.times[first:], self.y[first:])


def poles_of(shape: Floats) -> Any:
    """The poles of a stable denominator: the logarithms of frequency and damping of each pair, then of a lone rate."""
    poles = []
    for frequency, damping in np.exp(shape[: len(shape) // 2 * 2]).reshape(-1, 2):
        root = -damping - np.sqrt(complex(damping**2 - 1))
        poles += [frequency * root, frequency / root]
    found = np.array(poles + [-np.exp(shape[-1])] * (len(shape) % 2), dtype=complex)
    for i in range(1, len(found)):  # partial fractions need distinct poles; the shift is far below any uncertainty
        if np.abs(found[:i] - found[i]).min() < 1e-5 * abs(found[i]):
            found[i] *= 1 + 1e-4 * i
    return found


def shape_of(poles: Any) -> Floats:
    """The inverse of `poles_of`. An unstable pole is mirrored."""
    real = sorted(max(abs(pole.real), 1e-12) for pole in poles if abs(pole.imag) <= 1e-9 * abs(pole))
    shape = [
        each
        for pole in poles
        if pole.imag > 1e-9 * abs(pole)
        for each in (abs(pole), max(abs(pole.real / abs(pole)), 1e-9))
    ]
    while len(real) > 1:
        a, b = real.pop(0), real.pop(0)
        shape += [(a * b) ** 0.5, (a + b) / 2 / (a * b) ** 0.5]
    return np.log(shape + real)


def filtered(poles: Any, signal: Signal, times: Floats, count: int) -> Floats:
    """s^j / D(s) applied to the signal for j below `count`, where D(0) = 1; of shape (count, times)."""
    modes = np.empty((len(poles), len(times)), dtype=complex)
    for i, pole in enumerate(poles):
        if i and pole.imag and abs(pole - poles[i - 1].conjugate()) < 1e-12 * abs(pole):
            modes[i] = modes[i - 1].conjugate()
        else:
            mode_response(pole, signal.knots, signal.values, signal.slopes, float(signal.before), times, modes[i])
    residues = np.prod(-poles) / np.prod(poles[:, None] - poles + np.eye(len(poles)), axis=1)
    return ((poles ** np.arange(count)[:, None] * residues) @ modes).real


def free_motions(poles: Any, elapsed: Floats) -> Floats:
    """A real basis of what a starting state adds to the output; of shape (order, times)."""
    rows = np.zeros((len(poles), len(elapsed)))
    for row, pole in zip(rows, poles, strict=True):
        alive = np.searchsorted(elapsed, -30 / pole.real)
        motion = np.exp(pole * np.maximum(elapsed[:alive], 0))
        row[:alive] = motion.imag if pole.imag > 1e-9 * abs(pole) else motion.real
    return rows


def project(rows: Floats, target: Floats) -> Floats:
    """The least-squares coefficients of some rows, which may be dependent and of any size."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    inverse = np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))) / np.outer(sizes, sizes)
    first = inverse @ (rows @ target)
    return first + inverse @ (rows @ (target - first @ rows))


class LinearModel(NamedTuple):
    """Poles, dead time, the number of zeros, and whether the start is `moving` rather than at rest."""

    shape: Floats
    delay: float
    zeros: int
    moving: bool

    @property
    def size(self) -> float:
        """What the model's figures weigh in a comparison. A zero is easily spurious, and a starting state harmless."""
        return len(self.shape) * (1 + 0.3 * self.moving) + 1.5 * self.zeros

    def rows(self, u: Signal, times: Floats, start: float) -> Floats:
        """The output is linear in these: the numerator's terms, the offset, and the motions from time `start`."""
        poles = poles_of(self.shape)
        motions = [free_motions(poles, times - start)] if self.moving else []
        return np.vstack([filtered(poles, u, times - self.delay, self.zeros + 1), np.ones(len(times)), *motions])

    def solve(self, data: Data) -> tuple[Floats, Floats]:
        """The best linear coefficients, and the output error that they leave."""
        rows = self.rows(data.u, data.times, data.times[0])
        coefficients = project(rows, data.y)
        return coefficients, data.y - coefficients @ rows
