"""Scaling a matrix of products, such as the sum of Phi Phi', so that its eigenvalues do not depend on units."""

import numpy as np

from identifier.arrays import Floats

LEAST_SIZE = 1e-140  # a smaller signal counts as zero; the product of two such sizes does not yet underflow


def with_unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    """The matrix divided by sizes sizes', and those sizes. A row whose diagonal entry is zero gets the size 1."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes = np.where(sizes > LEAST_SIZE, sizes, 1.0)
    return matrix / np.outer(sizes, sizes), sizes
