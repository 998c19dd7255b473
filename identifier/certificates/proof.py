"""A solution of the LMI with all its data, and the NumPy check that alone may call it a certificate."""

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from identifier.arrays import Floats
from identifier.reports import Report

Rows = list[list[float]]

_EQUALITY_ROUNDING = 1e-11  # of the size of its terms: P T0 = s C' is built into P, so only rounding may be left
_LEAST_EIGENVALUE = 1e-9  # of a matrix with a unit diagonal: well above the rounding in computing it


class ProofTerm(Report):
    """The error system and the LMI's multipliers at one delay. There are n states, and D has m columns."""

    delay: float
    A: Rows  # (n, n)
    D: Rows  # (n, m)
    K: list[float]  # (n,)
    radius: list[float]  # (n + m,): how far the unknown of each column of [A D] may lie from what A and D hold
    S: Rows  # (n, n), the weight of this delay's integral in V; zero at delay 0
    multiplier: float = Field(alias="lambda")  # of the Lipschitz condition L^2 |eps|^2 - |delta|^2 >= 0
    nu: list[float]  # (n + m,): an unknown that multiplies a component chi costs nu chi^2 + mu (C eps)^2
    mu: list[float]  # (n + m,)


class Proof(Report):
    """Everything needed to check the LMI again. The error is `basis` times the vector that P weighs."""

    start: float  # the time from which it holds, in s
    lipschitz: float
    basis: Rows  # (the plant's states, n)
    C: list[float]  # (n,)
    T0: list[float]  # (n,)
    P: Rows  # (n, n)
    terms: list[ProofTerm]  # the first has delay 0

    @property
    def uses_phi(self) -> bool:
        """Whether the Lipschitz constant enters the LMI."""
        return any(len(row) > 0 for term in self.terms for row in term.D)


def whole_matrix(proof: Proof) -> Floats:
    """The symmetric matrix of the quadratic form that bounds V', in (eps, delta_0, eps_1, delta_1, ...).

    With eps_i = eps(t - tau_i), and chi running over the components of eps_i and delta_i, the form is

        sum_i [ 2 eps' P ((A_i - K_i C) eps_i + D_i delta_i) + eps' S_i eps - eps_i' S_i eps_i
                + lambda_i (L^2 |eps_i|^2 - |delta_i|^2) + sum_chi (nu chi^2 + mu (C eps)^2) ]
    """
    P = np.array(proof.P)
    C = np.array(proof.C)
    n = len(C)
    diagonal_blocks = []  # of each (eps_i, delta_i) with itself
    cross_blocks = []  # of eps with each (eps_i, delta_i)
    present_block = np.zeros((n, n))  # of eps with itself
    for term in proof.terms:
        D = np.array(term.D).reshape(n, -1)
        S = np.array(term.S)
        m = D.shape[1]
        error_weights = np.full(n, term.multiplier * proof.lipschitz**2)
        delta_weights = np.full(m, -term.multiplier)
        weights = np.r_[error_weights, delta_weights] + term.nu
        diagonal_blocks.append(np.diag(weights) - block_diag(S, np.zeros((m, m))))
        closed_loop = np.array(term.A) - np.outer(term.K, C)
        cross_blocks.append(P @ np.hstack([closed_loop, D]))
        present_block += S + sum(term.mu) * np.outer(C, C)
    matrix = block_diag(*diagonal_blocks)
    cross = np.hstack(cross_blocks)
    matrix[:n] += cross
    matrix[:, :n] += cross.T
    matrix[:n, :n] += present_block
    return matrix


def _least_scaled_eigenvalue(matrix: Floats) -> float:
    """Once the diagonal is scaled to one, which makes it independent of units; -1 if it cannot be so scaled."""
    diagonal = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (diagonal > 0).all()):
        return -1.0
    scaled = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return float(np.linalg.eigvalsh(scaled).min(initial=1.0))


def _has_valid_multipliers(term: ProofTerm) -> bool:
    """Whether lambda >= 0, and [[nu, radius], [radius, mu]] is positive semidefinite for each column."""
    nu = np.array(term.nu)
    mu = np.array(term.mu)
    radius = np.array(term.radius)
    is_any_negative = term.multiplier < 0 or (nu < 0).any() or (mu < 0).any()
    return not (is_any_negative or (nu * mu < radius**2).any())


def verified_margin(proof: Proof) -> float | None:
    """How far inside the LMI the proof lies, from 0 to 1; None if any of its conditions fails.

    They are: P T0 = sign(C T0) C', valid multipliers, P > 0, S_i > 0, and a negative definite `whole_matrix`.
    """
    P = np.array(proof.P)
    C = np.array(proof.C)
    T0 = np.array(proof.T0)
    if not len(C):  # an error system with no states
        return 1.0
    mismatch = np.abs(P @ T0 - np.sign(C @ T0) * C).max()
    rounding = _EQUALITY_ROUNDING * (np.abs(P) @ np.abs(T0)).max()
    if mismatch > rounding or not all(map(_has_valid_multipliers, proof.terms)):
        return None
    margin = _least_scaled_eigenvalue(-whole_matrix(proof))
    weights_of_V = [P] + [np.array(term.S) for term in proof.terms[1:]]
    least = min(margin, *map(_least_scaled_eigenvalue, weights_of_V))
    return margin if least > _LEAST_EIGENVALUE else None
