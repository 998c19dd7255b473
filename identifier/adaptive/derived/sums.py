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
from identifier.arrays import Floats

_MOST_BLOCKS = 48
_FEWEST_BLOCKS = 6  # for standard errors
_FIRST_BLOCK = 4  # rows
_EXACT = 1e-8  # of a target's square: no equation is trusted to fit more closely than this
_UNSEEN = 1e-10  # a scaled eigenvalue of the information
_INVOLVED = 1e-4  # a parameter's squared share in such directions
_ACCURACY = 1e-6  # of a simulation: no estimate is surer than this share of itself
_INTERVAL = 0.975  # the upper end of the intervals whose coverage the standard errors are scaled for


class NormalEquations(NamedTuple):
    """matrix theta = vector. Each may have a leading axis of blocks."""

    matrix: Floats
    vector: Floats


class Sums:
    """`blocks` are free of the noise's share, and `measured` is their total with it. Columns are as in the rows."""

    def __init__(self, coefficients: Coefficients, saved: Mapping[str, Any] | None = None) -> None:
        self.coefficients = coefficients
        width = coefficients.count + len(coefficients.form.equations)
        saved = saved or {}
        self.blocks = np.array(saved.get("blocks", np.zeros((0, width, width))))
        self.measured = np.array(saved.get("measured", np.zeros((width, width))))
        self.block_length = int(saved.get("block_length", _FIRST_BLOCK))
        self.count = int(saved.get("count", 0))

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {name: getattr(self, name) for name in ("blocks", "measured", "block_length", "count")}

    def _open_block(self) -> None:
        if len(self.blocks) == _MOST_BLOCKS:
            self.blocks = self.blocks[::2] + self.blocks[1::2]
            self.block_length *= 2
        self.blocks = np.concatenate([self.blocks, np.zeros((1, *self.measured.shape))])

    def add(self, rows: Floats, fading: float) -> None:
        """Take rows of shape (rows, columns, versions). Earlier sums shrink by `exp(-fading)` for each row."""
        while len(rows):
            if self.count % self.block_length == 0:
                self._open_block()
            piece, rows = np.split(rows, [self.block_length - self.count % self.block_length])
            if fading:
                self.blocks *= math.exp(-fading * len(piece))
                self.measured *= math.exp(-fading * len(piece))
            measured, *noisier = (version.T @ version for version in np.moveaxis(piece, 2, 0).copy())
            self.measured += measured
            self.blocks[-1] += 2 * measured - np.mean(noisier, axis=0) if noisier else measured
            self.count += len(piece)

    def _free_misfit(self, equation: int) -> float:
        """What an equation leaves of its target, whatever its coefficients."""
        own = np.flatnonzero(self.coefficients.equation_of == equation)
        target = self.coefficients.count + equation
        sizes = np.sqrt(self.measured[own, own]).clip(1e-140)
        matrix = self.measured[np.ix_(own, own)] / np.outer(sizes, sizes)
        vector = self.measured[own, target] / sizes
        energy = self.measured[target, target]
        return max(energy - vector @ np.linalg.lstsq(matrix, vector)[0], _EXACT * energy, 1e-200)

    def weights(self) -> Floats:
        """Each equation counts by the inverse of its misfit, so that the outputs' units do not matter."""
        equations = range(len(self.coefficients.form.equations))
        misfits = np.array([self._free_misfit(each) for each in equations] if len(equations) > 1 else [1.0])
        return misfits.min() / misfits

    def normal_equations(self, products: Floats, weights: Floats) -> NormalEquations:
        """From sums of products, of shape (..., columns, columns)."""
        count = self.coefficients.count
        equation_of = self.coefficients.equation_of
        own_weights = weights[equation_of]
        matrix = products[..., :count, :count] * (equation_of[:, None] == equation_of) * own_weights
        return NormalEquations(matrix, products[..., np.arange(count), count + equation_of] * own_weights)

    def misfits(self, products: Floats, theta: Floats) -> Floats:
        """Each equation's sum of squared residuals."""
        equations = np.arange(len(self.coefficients.form.equations))
        residuals = np.hstack([-theta * (self.coefficients.equation_of == equations[:, None]), np.eye(len(equations))])
        return np.einsum("ei,ij,ej->e", residuals, products, residuals)

    def standard_errors(self, values: Floats, independent_rows: float) -> Floats:
        """Of the parameters, by the jackknife: from how they move when one stretch of time is left out.

        That allows for noise of any colour and size. A stretch has at least `independent_rows` rows. NaN if there
        are too few stretches, and for a parameter that the data does not determine.
        """
        joined = math.ceil(independent_rows / self.block_length)
        count = self.count // (joined * self.block_length)
        if count < _FEWEST_BLOCKS:
            return np.full(len(values), np.nan)
        stretches = np.add.reduceat(self.blocks, joined * np.arange(count))
        matrices, vectors = self.normal_equations(stretches, self.weights())
        jacobian = self.coefficients.jacobian(values)
        informations = jacobian.T @ matrices @ jacobian
        scores = (vectors - matrices @ self.coefficients.at(values)) @ jacobian
        if not (np.isfinite(informations).all() and np.isfinite(scores).all()):
            return np.full(len(values), np.nan)
        total = informations.sum(axis=0)
        sizes = np.sqrt(np.abs(total.diagonal())).clip(1e-140)
        others = np.linalg.pinv((total - informations) / np.outer(sizes, sizes), hermitian=True)
        moves = np.einsum("bij,bj->bi", others, scores / sizes) / sizes
        few_stretches = stdtrit(count - 1, _INTERVAL) / ndtri(_INTERVAL)
        errors = few_stretches * np.sqrt(np.sum(moves**2, axis=0))
        strengths, directions = np.linalg.eigh(total / np.outer(sizes, sizes))
        is_undetermined = np.sum(directions[:, strengths < _UNSEEN] ** 2, axis=1) > _INVOLVED
        return np.where(is_undetermined, np.nan, np.maximum(errors, _ACCURACY * np.abs(values)))
