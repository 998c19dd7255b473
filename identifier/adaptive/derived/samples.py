"""The derived form's regression on a uniform grid, in a form in which it holds exactly.

Row k is the mean of each term under a B-spline that spans the `order` intervals up to sample k. The mean of a
derivative is the mean of the signal itself under the spline's derivative, so nothing measured is differentiated. The
means are sums over Gauss points, on pieces that end at every edge of the inputs. Between its samples an output is a
polynomial through the six nearest.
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
from identifier.models.derived.form import Term
from identifier.models.derived.signals import Measured
from identifier.models.model import TIME, formulas_of_time
from identifier.solver.sources import EdgeFinder, Source

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_SMOOTHING_RADIANS = 0.5  # of the corner: the half-width of the fit that estimates a derivative under noise
_SMOOTHING_DEGREE = 4
_CENTRAL_DIFFERENCE = np.array([-0.5, 0.0, 0.5])


class Measurements(NamedTuple):
    """All that a law sees: outputs of shape (samples, outputs), `spacing` apart from t = 0, and the inputs."""

    spacing: float
    outputs: Floats
    source: Source


@cache
def _spline(order: int, derivative: int) -> Floats:
    """Entry (p, j) multiplies x^p on piece j of a B-spline's derivative, for x from 0 to 1."""
    spline = scipy.interpolate.BSpline.basis_element(np.arange(order + 1.0))
    pieces = np.arange(order)
    return np.array([spline(pieces, derivative + power) / math.factorial(power) for power in range(order - derivative)])


@cache
def _smoother(half_width: int, derivative: int) -> Floats:
    """Savitzky and Golay's weights for a derivative by the sample's index."""
    powers = np.vander(np.linspace(-1, 1, 2 * half_width + 1), max(_SMOOTHING_DEGREE, derivative) + 1, increasing=True)
    return np.linalg.pinv(powers)[derivative] * math.factorial(derivative) / half_width**derivative


class _Quadrature(NamedTuple):
    """Gauss points, in units of the spacing."""

    positions: Floats
    weights: Floats

    def means(self, first: int, count: int, order: int, derivative: int) -> csr_array:
        """The matrix from a signal at the points to the means of its derivative, for `count` rows from `first` on."""
        intervals = np.floor(self.positions).astype(int)
        spline = _spline(order, derivative)
        values = np.vander(intervals + 1 - self.positions, len(spline), increasing=True) @ spline
        rows = intervals[:, None] + 1 + np.arange(order) - first
        points = np.broadcast_to(np.arange(len(intervals))[:, None], rows.shape)
        kept = (rows >= 0) & (rows < count)
        entries = (values * self.weights[:, None])[kept]
        return csr_array((entries, (rows[kept], points[kept])), shape=(count, len(intervals)))


class Sampler:
    """Computes rows of the regression: the regressors of all the equations, and then each equation's target.

    `outputs` has the shape (samples, outputs, versions), and each version of the outputs gets its own rows.
    """

    def __init__(self, coefficients: Coefficients, measurements: Measurements, tuning: Tuning, outputs: Floats) -> None:
        self.form = form = coefficients.form
        self.coefficients = coefficients
        self.spacing = measurements.spacing
        self.source = measurements.source
        self.outputs = outputs
        self.order = 1 + max(equation.highest_derivative for equation in form.equations)
        is_smoothed = bool(form.estimated) and any(tuning.noise)
        half_width = max(round(_SMOOTHING_RADIANS / (tuning.corner * self.spacing)), self.order + 1)
        self.smoothing = half_width if is_smoothed else 0
        self.noise = tuning.noise
        self._sticking = standstill.sticking_outputs(form)
        self._differentiator = _smoother(self.smoothing, 1) if is_smoothed else _CENTRAL_DIFFERENCE
        self.lag = REACH + self.smoothing  # a row needs this many samples after its own
        if self._sticking:
            self.lag = max(self.lag, standstill.margin(self._differentiator, self.order))
        self._history = math.ceil(form.longest_history / self.spacing)
        self._time_edges = EdgeFinder(*formulas_of_time(form.functions))

    @property
    def first_row(self) -> int:
        """The first that needs no state from before t = 0, where the equations need not hold."""
        return self._history + self.order + self.lag

    def _delays(self, delay: Node | None) -> Floats:
        """A column with a delay's one value, or with its value at each candidate."""
        candidates = self.coefficients.candidates
        values = graph.compute([delay or graph.ZERO], lambda leaf: candidates[int(leaf.value)])[0]
        return np.reshape(values, (-1, 1))

    def _quadrature(self, first: int, last: int) -> _Quadrature:
        """For the intervals from sample `first` to sample `last`."""
        spacing = self.spacing
        start = first - math.ceil(self.form.longest_delay / spacing) - 1
        input_edges = self.source.edges(start * spacing, spacing, last - start)
        arrivals = [input_edges + self._delays(leaf.delay) for leaf in graph.leaves(self.form.functions, "input")]
        edges = np.concatenate([self._time_edges(first * spacing, spacing, last - first), *map(np.ravel, arrivals)])
        edges = np.round(edges / spacing, 9)
        knots = np.union1d(np.arange(first, last + 1), edges[(edges > first) & (edges < last)])
        halves = np.diff(knots)[:, None] / 2
        return _Quadrature((knots[:-1, None] + halves * (1 + _GAUSS_NODES)).ravel(), (halves * _GAUSS_WEIGHTS).ravel())

    def _curve(self, signal: Measured, is_smoothed: bool, first: int, last: int) -> scipy.interpolate.PPoly:
        """An output or its derivative by the sample's index, from sample `first` to sample `last`."""
        margin = self.smoothing if is_smoothed else 0
        samples = self.outputs[first - REACH + 1 - margin : last + REACH + margin, signal.output]
        if is_smoothed:
            samples = sliding_window_view(samples, 2 * margin + 1, axis=0) @ _smoother(margin, signal.derivative)
        powers = sliding_window_view(samples, 2 * REACH, axis=0) @ LAGRANGE
        curve = scipy.interpolate.PPoly(np.moveaxis(powers, -1, 0)[::-1], np.arange(first, last + 1.0))
        return curve if is_smoothed else curve.derivative(signal.derivative)

    def _functions(self, positions: Floats, first: int, last: int) -> dict[Node, Floats]:
        """Each function of measured signals at the points, of shape (candidates or 1, points, versions or 1)."""
        form = self.form
        earliest = first - self._history

        @cache
        def leaf_values(leaf: Node, is_smoothed: bool) -> Floats:
            then = positions - self._delays(leaf.delay) / self.spacing
            if signal := form.signals.measured(leaf):
                return self._curve(signal, is_smoothed, earliest, last)(then) / self.spacing**signal.derivative
            times = then.ravel() * self.spacing
            values = times if leaf is TIME else self.source.inputs(times, times)[int(leaf.value)]
            return values.reshape(*then.shape, 1)

        def computed(function: Node) -> Floats:
            is_estimated = bool(self.smoothing) and function in form.estimated
            values = graph.compute([function], lambda leaf: leaf_values(leaf, is_estimated))[0]
            return values + np.zeros((1, len(positions), 1))

        return {function: computed(function) for function in form.functions}

    def rows(self, first: int, count: int) -> Floats:
        """Of shape (count, coefficients + equations, versions). A row that is not finite is left empty."""
        form = self.form
        coefficients = self.coefficients
        quadrature = self._quadrature(first - self.order, first + count - 1)
        functions = self._functions(quadrature.positions, first - self.order, first + count - 1)
        means = cache(lambda derivative: quadrature.means(first, count, self.order, derivative))

        def mean_of(terms: Sequence[Term]) -> Floats:
            total = np.zeros((count, 1, 1))
            for weight, signal, derivative in terms:
                values = np.moveaxis(functions[signal], 1, 0)
                mean = means(derivative) @ values.reshape(len(values), -1)
                total = total + weight / self.spacing**derivative * mean.reshape(count, *values.shape[1:])
            return total

        rows = np.empty((count, coefficients.count + len(form.equations), self.outputs.shape[2]))
        with np.errstate(all="ignore"):
            for regressor, place in zip(form.regressors, coefficients.places, strict=True):
                rows[:, place] = mean_of(regressor.terms)
            for column, equation in enumerate(form.equations, coefficients.count):
                rows[:, [column]] = mean_of([form.left_side(equation)]) - mean_of(equation.known)
            for output in self._sticking:
                margin = standstill.margin(self._differentiator, self.order)
                samples = self.outputs[first - margin : first + count + margin, output, 0]
                weights = standstill.moving_weights(samples, self._differentiator, self.noise[output], self.order)
                rows *= weights[:, None, None]
        rows[~(np.abs(rows) < 1e100).all(axis=(1, 2))] = 0.0
        return rows
