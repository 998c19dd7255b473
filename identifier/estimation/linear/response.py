"""The exact response of linear filters to a sampled signal."""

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

    def integrals(self, times: Floats) -> tuple[Floats, Floats]:
        """The first and the second integral of the signal less `before`, from its first knot to each time."""

        def gained(piece: Any, span: Floats) -> tuple[Floats, Floats]:
            value = self.values[piece] - self.before
            slope = self.slopes[piece]
            return span * (value + slope * span / 2), span**2 * (value / 2 + slope * span / 6)

        spans = np.diff(self.knots)
        once, twice = gained(slice(-1), spans)
        first = np.r_[0.0, np.cumsum(once)]
        second = np.r_[0.0, np.cumsum(twice + first[:-1] * spans)]
        piece = np.maximum(np.searchsorted(self.knots, times, side="right") - 1, 0)
        elapsed = np.maximum(times - self.knots[piece], 0)
        once, twice = gained(piece, elapsed)
        return first[piece] + once, second[piece] + first[piece] * elapsed + twice


def poles_of(shape: Floats) -> Any:
    """The poles of a stable denominator: the logarithms of frequency and damping of each pair, then of a lone rate."""
    poles = []
    for frequency, damping in np.exp(shape[: len(shape) // 2 * 2]).reshape(-1, 2):
        root = -damping - np.sqrt(complex(damping**2 - 1))
        poles += [frequency * root, frequency / root]
    found = np.array(poles + list(-np.exp(shape[len(poles) :])), dtype=complex)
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


def denominator_of(poles: Any) -> Floats:
    """D(s) with these roots and D(0) = 1, highest power first."""
    return np.atleast_1d(np.poly(poles) / np.prod(-poles)).real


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


def integrated(poles: Any, integrators: int, signal: Signal, times: Floats, count: int) -> Floats:
    """s^j / (s^m D(s)) applied to the signal less `before`, for j below `count`; of shape (count, times).

    With D(s) = 1 + d1 s + d2 s^2 + ..., each further integral follows from the rows above it:
    1 / (s^k D) = 1 / s^k - d1 s / (s^k D) - d2 s^2 / (s^k D) - ...
    """
    rows = np.zeros((0, len(times)))
    if len(poles):
        rows = filtered(poles, signal, times, len(poles))
        rows[0] -= signal.before
    rising = denominator_of(poles)[::-1][1:]
    for integral in signal.integrals(times)[:integrators]:
        rows = np.vstack([integral - rising @ rows[: len(poles)], rows])
    return rows[:count]


def free_motions(poles: Any, elapsed: Floats) -> Floats:
    """A real basis of what a starting state adds to the output; of shape (order, times)."""
    rows = np.zeros((len(poles), len(elapsed)))
    for row, pole in zip(rows, poles, strict=True):
        alive = np.searchsorted(elapsed, -30 / pole.real)
        motion = np.exp(pole * np.maximum(elapsed[:alive], 0))
        row[:alive] = motion.imag if pole.imag > 1e-9 * abs(pole) else motion.real
    return rows
