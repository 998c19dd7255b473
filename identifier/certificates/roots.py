"""The rightmost characteristic roots of x' = sum of A_i x(t - tau_i).

Chebyshev collocation of the solution operator's generator gives starting values, and Newton's method on the
characteristic matrix makes them exact. A value that Newton's method does not confirm is dropped.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from identifier.arrays import Floats

LARGEST_MATRIX = 400


def _lagrange_basis(nodes: Floats, weights: Floats, point: float) -> Floats:
    """The value of each node's Lagrange polynomial at a point, by the barycentric formula."""
    distances = point - nodes
    if not distances.all():
        return (distances == 0).astype(float)
    terms = weights / distances
    return terms / terms.sum()


def _collocation(matrices: Mapping[float, Floats], degree: int) -> Floats:
    n, span = len(next(iter(matrices.values()))), max(matrices)
    nodes = (np.cos(np.pi * np.arange(degree + 1) / degree) - 1) * span / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    generator = np.kron(derivative, np.eye(n)).astype(float)
    generator[:n] = sum(np.kron(_lagrange_basis(nodes, weights, -delay), A) for delay, A in matrices.items())
    return generator


def _polish(delays: Floats, stack: Floats, root: complex) -> complex | None:
    identity = np.eye(stack.shape[1])
    entries = stack.reshape(len(stack), -1)

    def weighted_sum(weights: Any) -> Any:
        return np.dot(weights[None], entries).reshape(identity.shape)

    for _ in range(60):
        if -root.real * delays.max() > 200:
            return None
        factors = np.exp(-root * delays)
        value = root * identity - weighted_sum(factors)
        slope = identity + weighted_sum(delays * factors)
        try:
            ratio = complex(np.trace(np.linalg.solve(value, slope)))
        except np.linalg.LinAlgError:
            return root
        if not (ratio and np.isfinite(ratio)):
            return None
        root -= 1 / ratio
        if abs(ratio) * max(abs(root), 1e-3 / delays.max()) > 1e13:
            return root
    return root if abs(ratio) * max(abs(root), 1 / delays.max()) > 1e5 else None  # a multiple root is known less well


def rightmost_roots(matrices: Mapping[float, Floats], count: int = 12) -> list[complex]:
    """About `count` roots, rightmost first, with both members of each pair.

    >>> [round(root.imag, 6) for root in rightmost_roots({1.0: np.array([[-1.0]])}, 2)]
    [1.337236, -1.337236]
    """
    n = len(next(iter(matrices.values())))
    matrices = {delay: A for delay, A in matrices.items() if delay == 0 or A.any()}
    undelayed = [complex(root) for root in np.linalg.eigvals(matrices.get(0.0, np.zeros((n, n))))]
    if not n or max(matrices, default=0) == 0:
        return sorted(undelayed, key=_order)
    delays, stack = np.array(list(matrices)), np.array(list(matrices.values()))
    reach = np.linalg.norm(matrix_balance(np.abs(stack).sum(axis=0))[0], 2) * delays.max()
    degree = min(math.ceil(0.6 * reach) + 2 * count + 6, max(LARGEST_MATRIX // n, 20))
    guesses = np.linalg.eigvals(_collocation(matrices, degree))
    guesses = guesses[(guesses.imag >= 0) & (np.abs(guesses.imag) * delays.max() < 2 * degree)]
    # A fast, lightly damped mode can lie beyond the collocation's reach, on a chain of roots near its eigenvalue.
    chains = [root + 1j * math.pi * k / delays.max() for root in undelayed if root.imag > 0 for k in range(-3, 4)]
    roots: list[complex] = []
    for guess in [*sorted(guesses, key=_order)[: 2 * count], *undelayed, *chains]:
        root = _polish(delays, stack, complex(guess))
        if root is None:
            continue
        close = 1e-6 * max(abs(root), 1e-3 / delays.max())
        root = complex(root.real, abs(root.imag) if abs(root.imag) > close else 0.0)
        if all(abs(root - other) > close for other in roots):
            roots += [root, root.conjugate()] if root.imag else [root]
    roots.sort(key=_order)
    return roots[: count + (len(roots) > count and roots[count].imag < 0)]


def _order(root: complex) -> tuple[float, float, float]:
    return -root.real, abs(root.imag), -root.imag


def describe(root: complex) -> str:
    """A root, or a pair of roots, in a sentence."""
    return f"{root.real:.4g}" + (f" \N{PLUS-MINUS SIGN} {abs(root.imag):.4g}j" if root.imag else "")
