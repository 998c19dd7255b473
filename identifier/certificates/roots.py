"""The rightmost characteristic roots of x' = sum of A_i x(t - tau_i).

They are the zeros of det M(s), with M(s) = s I - sum of A_i exp(-s tau_i). Chebyshev collocation of the solution
operator's generator gives starting values, and Newton's method on det M makes them exact. A value that Newton's method
does not confirm is dropped.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from identifier.arrays import Floats

# The collocation. A higher degree resolves faster roots, and its eigenvalues cost the cube of the matrix's size.
_DEGREE_PER_RADIAN = 0.6  # of the system's rate times its longest delay; a polynomial needs over 0.5 to follow a wave
_DEGREE_PER_ROOT = 2
_SPARE_DEGREE = 6
_LARGEST_MATRIX = 400  # rows, about
_LEAST_DEGREE_LIMIT = 20  # the limit on the size never lowers the degree below this
_CHAIN_NEIGHBOURS = 3  # starting values on each side of an undelayed mode

# Newton's method. A step is judged by how many times smaller than the root it is.
_NEWTON_STEPS = 60  # at a multiple root it converges only linearly
_LARGEST_EXPONENT = 200  # of exp(-s tau): further left there is no root of interest, and soon an overflow
_CONVERGED = 1e13  # near the limit of double precision
_CONVERGED_IF_MULTIPLE = 1e5  # a multiple root is known less well
_NEAR_ORIGIN = 1e-3  # over the longest delay: a smaller root is judged as if it had this size
_SAME_ROOT = 1e-6  # of its size: closer values are one root, and a smaller imaginary part is zero


def _lagrange_basis(nodes: Floats, weights: Floats, point: float) -> Floats:
    """The value of each node's Lagrange polynomial at a point, by the barycentric formula."""
    distances = point - nodes
    if not distances.all():
        return (distances == 0).astype(float)
    terms = weights / distances
    return terms / terms.sum()


def _collocated_generator(matrices: Mapping[float, Floats], degree: int) -> Floats:
    """The matrix from the history at `degree + 1` Chebyshev nodes on [-longest delay, 0] to its rate of change.

    At the first node, which is the present, the rate is the equation's right side. At the others it is the slope of
    the polynomial through the history. The matrix has n (degree + 1) rows.
    """
    n = len(next(iter(matrices.values())))
    longest_delay = max(matrices)
    indices = np.arange(degree + 1)
    nodes = (np.cos(np.pi * indices / degree) - 1) * longest_delay / 2
    weights = (-1.0) ** indices * np.r_[0.5, np.ones(degree - 1), 0.5]
    distances = nodes[:, None] - nodes + np.eye(degree + 1)  # the identity only keeps the diagonal finite
    differentiation = weights / weights[:, None] / distances
    differentiation -= np.diag(differentiation.sum(axis=1))
    generator = np.kron(differentiation, np.eye(n)).astype(float)
    generator[:n] = sum(np.kron(_lagrange_basis(nodes, weights, -delay), A) for delay, A in matrices.items())
    return generator


def _newton_root(delays: Floats, stack: Floats, root: complex) -> complex | None:
    """Iterate s <- s - 1 / trace(inv(M) M') from `root`; None if that does not converge.

    `stack` holds the A_i, with the shape (delays, n, n).
    """
    identity = np.eye(stack.shape[1])
    entries = stack.reshape(len(stack), -1)
    longest_delay = delays.max()

    def weighted_sum(weights: Any) -> Any:
        return np.dot(weights[None], entries).reshape(identity.shape)

    for _ in range(_NEWTON_STEPS):
        if -root.real * longest_delay > _LARGEST_EXPONENT:
            return None
        exponentials = np.exp(-root * delays)
        M = root * identity - weighted_sum(exponentials)
        M_slope = identity + weighted_sum(delays * exponentials)
        try:
            inverse_step = complex(np.trace(np.linalg.solve(M, M_slope)))
        except np.linalg.LinAlgError:  # M is singular, so this is a root
            return root
        if inverse_step == 0 or not np.isfinite(inverse_step):
            return None
        root -= 1 / inverse_step
        if abs(inverse_step) * max(abs(root), _NEAR_ORIGIN / longest_delay) > _CONVERGED:
            return root
    is_nearly_converged = abs(inverse_step) * max(abs(root), 1 / longest_delay) > _CONVERGED_IF_MULTIPLE
    return root if is_nearly_converged else None


def _starting_values(matrices: Mapping[float, Floats], undelayed_roots: list[complex], count: int) -> list[complex]:
    """Values near the rightmost `count` roots, for Newton's method."""
    stack = np.array(list(matrices.values()))
    n = stack.shape[1]
    longest_delay = max(matrices)
    balanced, _ = matrix_balance(np.abs(stack).sum(axis=0))
    radians = np.linalg.norm(balanced, 2) * longest_delay
    wanted_degree = math.ceil(_DEGREE_PER_RADIAN * radians) + _DEGREE_PER_ROOT * count + _SPARE_DEGREE
    degree = min(wanted_degree, max(_LARGEST_MATRIX // n, _LEAST_DEGREE_LIMIT))

    eigenvalues = np.linalg.eigvals(_collocated_generator(matrices, degree))
    is_resolved = np.abs(eigenvalues.imag) * longest_delay < 2 * degree
    rightmost = sorted(eigenvalues[(eigenvalues.imag >= 0) & is_resolved], key=_rightmost_first)

    # A fast, lightly damped mode can lie beyond the collocation's reach, on a chain of roots near its eigenvalue.
    offsets = [1j * math.pi * k / longest_delay for k in range(-_CHAIN_NEIGHBOURS, _CHAIN_NEIGHBOURS + 1)]
    chains = [root + offset for root in undelayed_roots if root.imag > 0 for offset in offsets]
    return [*map(complex, rightmost[: 2 * count]), *undelayed_roots, *chains]


def rightmost_roots(matrices: Mapping[float, Floats], count: int = 12) -> list[complex]:
    """About `count` roots, rightmost first, with both members of each pair. `matrices` maps tau_i to A_i, (n, n).

    >>> [round(root.imag, 6) for root in rightmost_roots({1.0: np.array([[-1.0]])}, 2)]
    [1.337236, -1.337236]
    """
    n = len(next(iter(matrices.values())))
    matrices = {delay: A for delay, A in matrices.items() if delay == 0 or A.any()}
    A0 = matrices.get(0.0, np.zeros((n, n)))
    undelayed_roots = [complex(root) for root in np.linalg.eigvals(A0)]
    longest_delay = max(matrices, default=0)
    if n == 0 or longest_delay == 0:
        return sorted(undelayed_roots, key=_rightmost_first)

    delays = np.array(list(matrices))
    stack = np.array(list(matrices.values()))
    roots: list[complex] = []
    for start in _starting_values(matrices, undelayed_roots, count):
        root = _newton_root(delays, stack, start)
        if root is None:
            continue
        resolution = _SAME_ROOT * max(abs(root), _NEAR_ORIGIN / longest_delay)
        frequency = abs(root.imag) if abs(root.imag) > resolution else 0.0
        root = complex(root.real, frequency)
        if all(abs(root - other) > resolution for other in roots):
            roots.append(root)
            if frequency:
                roots.append(root.conjugate())
    roots.sort(key=_rightmost_first)
    splits_a_pair = len(roots) > count and roots[count].imag < 0
    return roots[: count + 1] if splits_a_pair else roots[:count]


def _rightmost_first(root: complex) -> tuple[float, float, float]:
    """A sort key that keeps each pair together, with its upper member first."""
    return -root.real, abs(root.imag), -root.imag


def describe(root: complex) -> str:
    """A root, or a pair of roots, in a sentence."""
    if root.imag:
        return f"{root.real:.4g} \N{PLUS-MINUS SIGN} {abs(root.imag):.4g}j"
    return f"{root.real:.4g}"
