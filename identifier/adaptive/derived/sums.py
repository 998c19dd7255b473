"""Sums of products of the filtered rows, kept in blocks of time, and the normal equations that they make.

Noise in the outputs is in the regressors too, which biases least squares. So each row comes in three versions: from
the outputs as measured, and with noise of their own size added and subtracted. The added noise raises the sums by as
much as the outputs' own did, and that much is taken off. This is simulation extrapolation (Cook and Stefanski). It
removes the bias to the order of the noise's variance, in nonlinear terms too, and needs no simulation of the model.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.scaling import LEAST_SIZE
from identifier.arrays import Floats

_MOST_BLOCKS = 48  # then they are joined in pairs, so it is even. More steady the standard errors, and take memory
_FIRST_BLOCK_LENGTH = 4  # rows; short, so that even a short run has several blocks
_CLOSEST_FIT = 1e-8  # of a target's square: no equation is trusted to fit more closely, or it would outweigh the rest
_LEAST_RESIDUAL = 1e-200  # stands in for the squared residual of an equation whose target is zero

# Standard errors.
_FEWEST_STRETCHES = 6  # the spread of fewer says too little
_UNSEEN = 1e-10  # a direction with a smaller scaled eigenvalue of the information is not determined by the data
_INVOLVED = 1e-4  # and neither is a parameter with a larger squared share in such directions
_ACCURACY = 1e-6  # of a simulation: no estimate is surer than this share of itself
_QUANTILE = 0.975  # the errors are scaled so that intervals of 95% have that coverage


class NormalEquations(NamedTuple):
    """matrix @ theta = vector. Each may have a leading axis of blocks."""

    matrix: Floats  # (coefficients, coefficients)
    vector: Floats  # (coefficients,)


class Sums:
    """The sum of r r' over the rows r of a `FilteredRegression`, whose columns are the regressors and the targets.

    Attributes:
        measured: The sum as measured, of shape (columns, columns).
        blocks: The sum over each block of time with the noise's share taken off, of shape (blocks, columns, columns).
        block_length: The rows in a full block. It doubles as the run goes.
        count: The rows so far.
    """

    def __init__(self, coefficients: Coefficients, saved: Mapping[str, Any] | None = None) -> None:
        self.coefficients = coefficients
        self._equation_count = len(coefficients.form.equations)
        columns = coefficients.count + self._equation_count
        saved = saved or {}
        self.blocks = np.array(saved.get("blocks", np.zeros((0, columns, columns))))
        self.measured = np.array(saved.get("measured", np.zeros((columns, columns))))
        self.block_length = int(saved.get("block_length", _FIRST_BLOCK_LENGTH))
        self.count = int(saved.get("count", 0))

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {
            "blocks": self.blocks,
            "measured": self.measured,
            "block_length": self.block_length,
            "count": self.count,
        }

    @property
    def corrected(self) -> Floats:
        """The whole sum with the noise's share taken off, of shape (columns, columns)."""
        return self.blocks.sum(axis=0)

    def _open_block(self) -> None:
        if len(self.blocks) == _MOST_BLOCKS:
            self.blocks = self.blocks[::2] + self.blocks[1::2]
            self.block_length *= 2
        empty_block = np.zeros((1, *self.measured.shape))
        self.blocks = np.concatenate([self.blocks, empty_block])

    def _add_to_last_block(self, rows: Floats) -> None:
        versions = np.moveaxis(rows, 2, 0).copy()  # contiguous, which makes the products fast
        measured = versions[0].T @ versions[0]
        self.measured += measured
        if len(versions) == 1:
            self.blocks[-1] += measured
        else:
            with_twice_the_variance = np.mean([version.T @ version for version in versions[1:]], axis=0)
            self.blocks[-1] += 2 * measured - with_twice_the_variance  # extrapolated to a variance of zero
        self.count += len(rows)

    def add(self, rows: Floats, forgetting: float) -> None:
        """Take rows of shape (rows, columns, versions). Earlier sums shrink by `exp(-forgetting)` for each row."""
        while len(rows):
            if self.count % self.block_length == 0:
                self._open_block()
            room = self.block_length - self.count % self.block_length
            fitting_rows = rows[:room]
            rows = rows[room:]
            if forgetting:
                decay = math.exp(-forgetting * len(fitting_rows))
                self.blocks *= decay
                self.measured *= decay
            self._add_to_last_block(fitting_rows)

    def _least_squared_residual(self, equation: int) -> float:
        """What an equation leaves of its target's square, if its coefficients could be any numbers."""
        columns = np.flatnonzero(self.coefficients.equation_of == equation)
        target = self.coefficients.count + equation
        sizes = np.sqrt(self.measured[columns, columns]).clip(LEAST_SIZE)
        matrix = self.measured[np.ix_(columns, columns)] / np.outer(sizes, sizes)
        vector = self.measured[columns, target] / sizes
        target_square = self.measured[target, target]
        explained = vector @ np.linalg.lstsq(matrix, vector)[0]
        return max(target_square - explained, _CLOSEST_FIT * target_square, _LEAST_RESIDUAL)

    def weights(self) -> Floats:
        """A weight up to 1 for each equation, inverse to its squared residual, so that units do not matter."""
        if self._equation_count == 1:
            return np.ones(1)
        residuals = np.array([self._least_squared_residual(i) for i in range(self._equation_count)])
        return residuals.min() / residuals

    def normal_equations(self, products: Floats, weights: Floats) -> NormalEquations:
        """From sums of products, of shape (..., columns, columns), and a weight for each equation."""
        count = self.coefficients.count
        equation_of = self.coefficients.equation_of
        column_weights = weights[equation_of]
        same_equation = equation_of[:, None] == equation_of
        block_diagonal_weights = np.where(same_equation, column_weights, 0.0)
        target_columns = count + equation_of
        matrix = products[..., :count, :count] * block_diagonal_weights
        vector = products[..., np.arange(count), target_columns] * column_weights
        return NormalEquations(matrix, vector)

    def squared_residuals(self, products: Floats, theta: Floats) -> Floats:
        """Each equation's sum of (target - theta . Phi)^2, from sums of products of shape (columns, columns)."""
        equations = np.arange(self._equation_count)
        is_own = self.coefficients.equation_of == equations[:, None]
        own_theta = np.where(is_own, theta, 0.0)
        row_to_residuals = np.hstack([-own_theta, np.eye(self._equation_count)])  # (equations, columns)
        return np.einsum("ei,ij,ej->e", row_to_residuals, products, row_to_residuals)

    def standard_errors(self, values: Floats, independent_rows: float) -> Floats:
        """The parameters' standard errors by the jackknife: from how they move when one stretch of time is left out.

        That allows for noise of any colour and size. Each move is one Gauss-Newton step from the estimates `values`.
        A stretch has at least `independent_rows` rows. The result is NaN if there are too few stretches, and for a
        parameter that the data does not determine.
        """
        blocks_per_stretch = math.ceil(independent_rows / self.block_length)
        stretch_count = self.count // (blocks_per_stretch * self.block_length)
        if stretch_count < _FEWEST_STRETCHES:
            return np.full(len(values), np.nan)
        stretches = np.add.reduceat(self.blocks, blocks_per_stretch * np.arange(stretch_count))
        matrices, vectors = self.normal_equations(stretches, self.weights())

        jacobian = self.coefficients.jacobian(values)
        informations = jacobian.T @ matrices @ jacobian  # (stretches, parameters, parameters)
        gradients = (vectors - matrices @ self.coefficients.at(values)) @ jacobian  # (stretches, parameters)
        if not (np.isfinite(informations).all() and np.isfinite(gradients).all()):
            return np.full(len(values), np.nan)

        information = informations.sum(axis=0)
        sizes = np.sqrt(np.abs(information.diagonal())).clip(LEAST_SIZE)
        scales = np.outer(sizes, sizes)
        inverses_without_each = np.linalg.pinv((information - informations) / scales, hermitian=True)
        moves = np.einsum("bij,bj->bi", inverses_without_each, gradients / sizes) / sizes
        student_factor = stdtrit(stretch_count - 1, _QUANTILE) / ndtri(_QUANTILE)  # for the few stretches
        errors = student_factor * np.sqrt(np.sum(moves**2, axis=0))
        errors = np.maximum(errors, _ACCURACY * np.abs(values))

        eigenvalues, directions = np.linalg.eigh(information / scales)
        unseen_directions = directions[:, eigenvalues < _UNSEEN]
        is_undetermined = np.sum(unseen_directions**2, axis=1) > _INVOLVED
        return np.where(is_undetermined, np.nan, errors)
