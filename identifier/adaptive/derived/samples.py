"""The derived form's regression on a uniform grid, in a form in which it holds exactly.

Row k is the mean of each term under a B-spline that spans the `order` intervals up to sample k. The mean of a
derivative is the mean of the signal itself under the spline's derivative, so nothing measured is differentiated. The
means are sums over Gauss points, on pieces that end at every edge of the inputs. Between its samples an output is a
polynomial through the six nearest.

A position is a time in units of the spacing, so sample k lies at position k.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from identifier.adaptive.derived import standstill
from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.tuning import Tuning
from identifier.adaptive.samples import LAGRANGE, REACH
from identifier.arrays import Floats
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.derived.regressors import Term
from identifier.models.derived.signals import Measured
from identifier.models.model import TIME, formulas_of_time
from identifier.solver.sources import EdgeFinder, Source

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)  # on [-1, 1]; exact up to degree 7
_POSITION_DECIMALS = 9  # edges that differ from each other or from a sample by less are the same but for rounding
_LARGEST_ENTRY = 1e100  # of a row: the products of larger ones would soon overflow

# A derivative that has to be estimated under noise comes from a local polynomial fit. A wider fit or a lower degree
# lets less noise through, and rounds off more of the signal.
_SMOOTHING_RADIANS = 0.5  # of the corner: the fit's half-width
_SMOOTHING_DEGREE = 4
_CENTRAL_DIFFERENCE = np.array([-0.5, 0.0, 0.5])


class Measurements(NamedTuple):
    """All that a law sees of the plant."""

    spacing: float  # between samples, in s; the first is at t = 0
    outputs: Floats  # (samples, outputs), with their noise
    source: Source  # the inputs, which are known at every instant


@cache
def _spline_polynomials(order: int, derivative: int) -> Floats:
    """Entry (p, j) multiplies x^p on piece j of a B-spline's derivative, for x from 0 to 1."""
    spline = scipy.interpolate.BSpline.basis_element(np.arange(order + 1.0))
    piece_starts = np.arange(order)
    powers = range(order - derivative)
    return np.array([spline(piece_starts, derivative + power) / math.factorial(power) for power in powers])


@cache
def _smoothing_weights(half_width: int, derivative: int) -> Floats:
    """Savitzky and Golay's weights for a derivative by the position.

    The fit is made on [-1, 1], which keeps it well conditioned however many samples it spans.
    """
    degree = max(_SMOOTHING_DEGREE, derivative)
    powers = np.vander(np.linspace(-1, 1, 2 * half_width + 1), degree + 1, increasing=True)
    return np.linalg.pinv(powers)[derivative] * math.factorial(derivative) / half_width**derivative


class _Quadrature(NamedTuple):
    """Gauss points and their weights, in units of the spacing."""

    positions: Floats  # (points,)
    weights: Floats  # (points,)

    def mean_matrix(self, first: int, count: int, order: int, derivative: int) -> csr_array:
        """The matrix from a signal at the points to the means of its derivative, for `count` rows from `first` on.

        A point enters the rows of the `order` samples that follow it, each through another piece of the spline.
        """
        point_count = len(self.positions)
        next_samples = np.floor(self.positions).astype(int) + 1
        polynomials = _spline_polynomials(order, derivative)
        powers = np.vander(next_samples - self.positions, len(polynomials), increasing=True)
        entries = (powers @ polynomials) * self.weights[:, None]  # (points, order), as are the next two
        rows = next_samples[:, None] + np.arange(order) - first
        columns = np.broadcast_to(np.arange(point_count)[:, None], rows.shape)
        kept = (rows >= 0) & (rows < count)
        return csr_array((entries[kept], (rows[kept], columns[kept])), shape=(count, point_count))


class Sampler:
    """Computes rows of the regression before its filter: all the regressors, and then each equation's target.

    Attributes:
        outputs: Of shape (samples, outputs, versions). Each version of the outputs gets its own rows.
        order: How many intervals the B-spline spans, which is one more than the highest derivative.
        lag: How many samples after its own a row needs.
    """

    def __init__(self, coefficients: Coefficients, measurements: Measurements, tuning: Tuning, outputs: Floats) -> None:
        form = coefficients.form
        self.form = form
        self.coefficients = coefficients
        self.spacing = measurements.spacing
        self.source = measurements.source
        self.outputs = outputs
        self.noise = tuning.noise
        self.order = 1 + max(equation.highest_derivative for equation in form.equations)
        self._history_samples = math.ceil(form.longest_history / self.spacing)
        self._find_time_edges = EdgeFinder(*formulas_of_time(form.functions))

        self._smoothing_half_width = 0  # in samples; 0 where nothing is smoothed
        self._differentiator = _CENTRAL_DIFFERENCE
        if form.estimated and any(tuning.noise):
            wanted = round(_SMOOTHING_RADIANS / (tuning.corner * self.spacing))
            self._smoothing_half_width = max(wanted, self.order + 1)
            self._differentiator = _smoothing_weights(self._smoothing_half_width, 1)

        self._sticking_outputs = standstill.sticking_outputs(form)
        self.lag = REACH + self._smoothing_half_width
        if self._sticking_outputs:
            self.lag = max(self.lag, standstill.margin(self._differentiator, self.order))

    @property
    def first_row(self) -> int:
        """The first row that needs no state from before t = 0, where the equations need not hold."""
        return self._history_samples + self.order + self.lag

    def _delay_values(self, delay: Node | None) -> Floats:
        """A delay's length in seconds, of shape (1, 1); or for an unknown one, of shape (candidates, 1)."""
        candidates = self.coefficients.candidates
        values = graph.compute([delay or graph.ZERO], lambda leaf: candidates[int(leaf.value)])[0]
        return np.reshape(values, (-1, 1))

    def _edges(self, first: int, last: int) -> Floats:
        """The positions between two samples at which a delayed input or a function of t jumps or bends."""
        spacing = self.spacing
        earliest = first - math.ceil(self.form.longest_delay / spacing) - 1
        input_edges = self.source.edges(earliest * spacing, spacing, last - earliest)
        times = [self._find_time_edges(first * spacing, spacing, last - first)]
        for leaf in graph.leaves(self.form.functions, "input"):
            arrivals = input_edges + self._delay_values(leaf.delay)
            times.append(arrivals.ravel())
        positions = np.round(np.concatenate(times) / spacing, _POSITION_DECIMALS)
        return positions[(positions > first) & (positions < last)]

    def _quadrature(self, first: int, last: int) -> _Quadrature:
        """Gauss points from sample `first` to sample `last`, on pieces that end at every sample and every edge."""
        knots = np.union1d(np.arange(first, last + 1), self._edges(first, last))
        half_lengths = np.diff(knots)[:, None] / 2
        positions = knots[:-1, None] + half_lengths * (1 + _GAUSS_NODES)
        weights = half_lengths * _GAUSS_WEIGHTS
        return _Quadrature(positions.ravel(), weights.ravel())

    def _interpolant(self, signal: Measured, is_smoothed: bool, first: int, last: int) -> scipy.interpolate.PPoly:
        """An output or its derivative as a function of the position, from sample `first` to sample `last`."""
        half_width = self._smoothing_half_width if is_smoothed else 0
        start = first - REACH + 1 - half_width
        stop = last + REACH + half_width
        samples = self.outputs[start:stop, signal.output]
        if is_smoothed:
            weights = _smoothing_weights(half_width, signal.derivative)
            samples = sliding_window_view(samples, len(weights), axis=0) @ weights
        polynomials = sliding_window_view(samples, 2 * REACH, axis=0) @ LAGRANGE  # (intervals, versions, powers)
        highest_power_first = np.moveaxis(polynomials, -1, 0)[::-1]
        curve = scipy.interpolate.PPoly(highest_power_first, np.arange(first, last + 1.0))
        return curve if is_smoothed else curve.derivative(signal.derivative)

    def _function_values(self, positions: Floats, first: int, last: int) -> dict[Node, Floats]:
        """Each function of measured signals at positions between samples `first` and `last`.

        The values have the shape (candidates or 1, positions, versions or 1).
        """
        form = self.form
        earliest = first - self._history_samples

        @cache
        def leaf_values(leaf: Node, is_smoothed: bool) -> Floats:
            delayed_positions = positions - self._delay_values(leaf.delay) / self.spacing
            signal = form.signals.measured(leaf)
            if signal:
                curve = self._interpolant(signal, is_smoothed, earliest, last)
                return curve(delayed_positions) / self.spacing**signal.derivative
            times = delayed_positions.ravel() * self.spacing
            values = times if leaf is TIME else self.source.inputs(times, times)[int(leaf.value)]
            return values.reshape(*delayed_positions.shape, 1)

        def values_of(function: Node) -> Floats:
            is_smoothed = self._smoothing_half_width > 0 and function in form.estimated
            values = graph.compute([function], lambda leaf: leaf_values(leaf, is_smoothed))[0]
            return values + np.zeros((1, len(positions), 1))  # a constant needs the axes too

        return {function: values_of(function) for function in form.functions}

    def _moving_weights(self, output: int, first: int, count: int) -> Floats:
        """A weight for each row, which is 0 where this output may be stuck."""
        margin = standstill.margin(self._differentiator, self.order)
        samples = self.outputs[first - margin : first + count + margin, output, 0]
        return standstill.moving_weights(samples, self._differentiator, self.noise[output], self.order)

    def rows(self, first: int, count: int) -> Floats:
        """The rows from `first` on, of shape (count, coefficients + equations, versions).

        A row that is not finite is set to zero, and so counts for nothing.
        """
        form = self.form
        coefficients = self.coefficients
        first_sample = first - self.order
        last_sample = first + count - 1
        quadrature = self._quadrature(first_sample, last_sample)
        function_values = self._function_values(quadrature.positions, first_sample, last_sample)

        @cache
        def mean_matrix(derivative: int) -> csr_array:
            return quadrature.mean_matrix(first, count, self.order, derivative)

        def mean_of(terms: Sequence[Term]) -> Floats:
            """Of a sum of terms, in the shape (count, candidates or 1, versions or 1)."""
            total = np.zeros((count, 1, 1))
            for weight, signal, derivative in terms:
                by_point = np.moveaxis(function_values[signal], 1, 0)
                flat_means = mean_matrix(derivative) @ by_point.reshape(len(by_point), -1)
                means = flat_means.reshape(count, *by_point.shape[1:])
                total = total + weight / self.spacing**derivative * means
            return total

        version_count = self.outputs.shape[2]
        rows = np.empty((count, coefficients.count + len(form.equations), version_count))
        with np.errstate(all="ignore"):
            for regressor, columns in zip(form.regressors, coefficients.slices, strict=True):
                rows[:, columns] = mean_of(regressor.terms)
            for column, equation in enumerate(form.equations, start=coefficients.count):
                rows[:, [column]] = mean_of([form.left_side(equation)]) - mean_of(equation.known)
            for output in self._sticking_outputs:
                rows *= self._moving_weights(output, first, count)[:, None, None]
        is_usable = (np.abs(rows) < _LARGEST_ENTRY).all(axis=(1, 2))
        rows[~is_usable] = 0.0
        return rows
