"""The exact response of linear filters to a sampled signal.

A stable denominator D(s), with D(0) = 1, is searched for as its *shape*. That holds ln(frequency) and ln(damping) for
each pair of poles, and then ln(rate) for a pole that is left over. Every real vector is the shape of a stable D, and a
pair passes smoothly from complex to real as its damping passes 1.
"""

from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.solver.kernels.modes import mode_response

# Shares of a pole's size.
_REAL = 1e-9  # a smaller imaginary part is rounding
_CONJUGATE = 1e-12  # two poles that are so near to being conjugates have conjugate responses
_REPEATED = 1e-5  # partial fractions need poles that are further apart than this
_SEPARATION = 1e-4  # by which a repeated pole is moved; far below any uncertainty

# Floors that keep the logarithms in a shape finite.
_LEAST_RATE = 1e-12
_LEAST_DAMPING = 1e-9

_LIFETIME = 30  # time constants, after which a free motion has fallen to 1e-13 and is taken as zero


class Integrals(NamedTuple):
    """A signal integrated once and twice."""

    first: Floats
    second: Floats


class Signal(NamedTuple):
    """Straight pieces from each knot on, and a constant before the first."""

    knots: Floats  # the time at which each piece starts
    values: Floats  # at those times
    slopes: Floats
    before: float

    @classmethod
    def through(cls, times: Floats, values: Floats, before: float, held: bool) -> "Signal":
        """Samples that are held, or joined by straight lines."""
        if held:
            is_new = np.r_[True, np.diff(values) != 0]
            knots = times[is_new]
            return cls(knots, values[is_new], np.zeros(len(knots)), before)
        slopes = np.diff(values) / np.diff(times)
        return cls(times.copy(), values.copy(), np.append(slopes, 0.0), before)

    def pieces_at(self, times: Floats) -> Any:
        """The index of the piece that holds each time; 0 before the first knot."""
        return np.maximum(np.searchsorted(self.knots, times, side="right") - 1, 0)

    def _within_pieces(self, pieces: Any, elapsed: Floats) -> Integrals:
        """The integrals over the first `elapsed` time of some pieces, each starting from zero."""
        value = self.values[pieces] - self.before
        slope = self.slopes[pieces]
        first = elapsed * (value + slope * elapsed / 2)
        second = elapsed**2 * (value / 2 + slope * elapsed / 6)
        return Integrals(first, second)

    def integrals(self, times: Floats) -> Integrals:
        """The integrals of the signal less `before`, from its first knot to each time."""
        lengths = np.diff(self.knots)
        whole = self._within_pieces(slice(-1), lengths)
        first_at_knots = np.r_[0.0, np.cumsum(whole.first)]
        second_at_knots = np.r_[0.0, np.cumsum(whole.second + first_at_knots[:-1] * lengths)]

        pieces = self.pieces_at(times)
        elapsed = np.maximum(times - self.knots[pieces], 0)
        part = self._within_pieces(pieces, elapsed)
        first = first_at_knots[pieces] + part.first
        second = second_at_knots[pieces] + first_at_knots[pieces] * elapsed + part.second
        return Integrals(first, second)


def poles_of(shape: Floats) -> Any:
    """The poles that a shape stands for, as a complex array. They are always distinct."""
    paired = 2 * (len(shape) // 2)
    found = []
    for frequency, damping in np.exp(shape[:paired]).reshape(-1, 2):
        root = -damping - np.sqrt(complex(damping**2 - 1))  # of s^2 + 2 damping s + 1; the other is its reciprocal
        found += [frequency * root, frequency / root]
    found.extend(-np.exp(shape[paired:]))
    poles = np.array(found, dtype=complex)
    for i in range(1, len(poles)):
        distance = np.abs(poles[:i] - poles[i]).min()
        if distance < _REPEATED * abs(poles[i]):
            poles[i] *= 1 + _SEPARATION * i
    return poles


def shape_of(poles: Any) -> Floats:
    """The inverse of `poles_of`. An unstable pole is mirrored, and real poles are paired from the slowest on."""
    figures = []
    rates = []
    for pole in poles:
        frequency = abs(pole)
        if abs(pole.imag) <= _REAL * frequency:
            rates.append(max(abs(pole.real), _LEAST_RATE))
        elif pole.imag > _REAL * frequency:  # it stands for its conjugate too
            damping = max(abs(pole.real / frequency), _LEAST_DAMPING)
            figures += [frequency, damping]
    rates.sort()
    while len(rates) > 1:
        slower = rates.pop(0)
        faster = rates.pop(0)
        frequency = (slower * faster) ** 0.5
        damping = (slower + faster) / 2 / frequency
        figures += [frequency, damping]
    return np.log(figures + rates)


def denominator_of(poles: Any) -> Floats:
    """D(s) with these roots and D(0) = 1, highest power first."""
    return np.atleast_1d(np.poly(poles) / np.prod(-poles)).real


def filtered(poles: Any, signal: Signal, times: Floats, count: int) -> Floats:
    """s^j / D(s) applied to the signal for j below `count`, where D(0) = 1; of shape (count, times).

    By partial fractions that is the sum over the poles p of p^j r / (s - p), where r is the residue of 1 / D at p.
    """
    modes = np.empty((len(poles), len(times)), dtype=complex)
    for i, pole in enumerate(poles):
        follows_its_conjugate = i > 0 and pole.imag and abs(pole - poles[i - 1].conjugate()) < _CONJUGATE * abs(pole)
        if follows_its_conjugate:
            modes[i] = modes[i - 1].conjugate()
        else:
            mode_response(pole, signal.knots, signal.values, signal.slopes, float(signal.before), times, modes[i])
    differences = poles[:, None] - poles + np.eye(len(poles))  # with ones on the diagonal
    residues = np.prod(-poles) / np.prod(differences, axis=1)
    powers = poles ** np.arange(count)[:, None]
    return ((powers * residues) @ modes).real


def integrated(poles: Any, integrators: int, signal: Signal, times: Floats, count: int) -> Floats:
    """s^j / (s^m D(s)) applied to the signal less `before`, for j below `count`; of shape (count, times).

    With D(s) = 1 + d1 s + d2 s^2 + ..., each further integral follows from the rows above it:
    1 / (s^k D) = 1 / s^k - d1 s / (s^k D) - d2 s^2 / (s^k D) - ...
    """
    order = len(poles)
    rows = np.zeros((0, len(times)))
    if order:
        rows = filtered(poles, signal, times, order)
        rows[0] -= signal.before
    coefficients = denominator_of(poles)[::-1][1:]  # d1, d2, ...
    for integral in signal.integrals(times)[:integrators]:
        rows = np.vstack([integral - coefficients @ rows[:order], rows])
    return rows[:count]


def free_motions(poles: Any, elapsed: Floats) -> Floats:
    """A real basis of what a starting state adds to the output; of shape (order, times).

    Of a complex pair, one pole gives the imaginary part of exp(pole t), and the other the real part.
    """
    rows = np.zeros((len(poles), len(elapsed)))
    for row, pole in zip(rows, poles, strict=True):
        end = np.searchsorted(elapsed, -_LIFETIME / pole.real)
        motion = np.exp(pole * np.maximum(elapsed[:end], 0))
        row[:end] = motion.imag if pole.imag > _REAL * abs(pole) else motion.real
    return rows
