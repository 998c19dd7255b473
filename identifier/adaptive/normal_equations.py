"""The sums of a weighted regression target = kappa . Phi over a window, and their solution with a ridge."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from identifier.arrays import TINY, Floats


class Window(NamedTuple):
    """Sums over samples whose weights are w."""

    gram: Floats  # (unknowns + 1, unknowns + 1): of v v', where v = w [Phi, target]
    weight_squares: float  # of w^2
    weight_fourths: float  # of w^4

    @property
    def normal_matrix(self) -> Floats:
        """The sum of w^2 Phi Phi'."""
        return self.gram[:-1, :-1]

    @property
    def right_side(self) -> Floats:
        """The sum of w^2 Phi target."""
        return self.gram[:-1, -1]

    @property
    def target_energy(self) -> float:
        """The sum of w^2 target^2."""
        return self.gram[-1, -1]

    @property
    def effective_count(self) -> float:
        """How many samples of equal weight would average noise as well as these do."""
        return float(self.weight_squares**2 / max(self.weight_fourths, TINY))

    def residual_energy(self, estimates: Floats) -> float:
        """The sum of w^2 (target - estimates . Phi)^2."""
        vector = np.append(estimates, -1)
        return max(float(vector @ self.gram @ vector), 0.0)


class NormalEquations(NamedTuple):
    """A window's normal matrix, with each regressor divided by its size and a ridge on the diagonal, factored.

    They call LAPACK directly: at these sizes, the checks of SciPy's `cho_solve` cost far more than its work.
    """

    window: Window
    sizes: Floats  # (unknowns,)
    ridge: Floats  # (unknowns,)
    cholesky: Floats

    @classmethod
    def factored(cls, window: Window, sizes: Floats, ridge: Floats) -> "NormalEquations | None":
        """None if the matrix is not positive definite."""
        scaled = window.normal_matrix / np.outer(sizes, sizes)
        cholesky, failure = dpotrf(scaled + np.diag(ridge))
        return None if failure else cls(window, sizes, ridge, cholesky)

    def solve(self, centre: Floats) -> Floats:
        """The estimates, where the ridge draws them towards `centre`."""
        gradient = self.window.right_side - self.window.normal_matrix @ centre
        scaled_change, _ = dpotrs(self.cholesky, gradient / self.sizes)
        return centre + scaled_change / self.sizes

    def scaled_inverse(self) -> Floats:
        """The inverse of the scaled matrix with its ridge."""
        inverse, _ = dpotrs(self.cholesky, np.eye(len(self.sizes)))
        return inverse
