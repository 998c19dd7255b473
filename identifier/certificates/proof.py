"""A solution of the LMI with all its data, and the NumPy check that alone may call it a certificate."""

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from identifier.arrays import Floats
from identifier.reports import Report

Rows = list[list[float]]


class ProofTerm(Report):
    """The error system and the multipliers at one delay. The unknowns lie within `radius` of what A and D hold."""

    delay: float
    A: Rows
    D: Rows
    K: list[float]
    radius: list[float]
    S: Rows
    multiplier: float = Field(alias="lambda")
    nu: list[float]
    mu: list[float]


class Proof(Report):
    """Everything needed to check the LMI again. The error is `basis` times the vector that P weighs."""

    start: float
    lipschitz: float
    basis: Rows
    C: list[float]
    T0: list[float]
    P: Rows
    terms: list[ProofTerm]


def whole_matrix(proof: Proof) -> Floats:
    """The quadratic form that bounds V', in (eps, delta_0, eps(t - tau_1), delta_1, ...)."""
    P, C, n = np.array(proof.P), np.array(proof.C), len(proof.C)
    corner, top, diagonal = np.zeros((n, n)), [], []
    for term in proof.terms:
        D, S = np.array(term.D).reshape(n, -1), np.array(term.S)
        weights = np.r_[np.full(n, term.multiplier * proof.lipschitz**2), np.full(D.shape[1], -term.multiplier)]
        diagonal.append(np.diag(weights + term.nu) - block_diag(S, np.zeros((D.shape[1],) * 2)))
        top.append(P @ np.hstack([np.array(term.A) - np.outer(term.K, C), D]))
        corner += S + sum(term.mu) * np.outer(C, C)
    matrix, row = block_diag(*diagonal), np.hstack(top)
    matrix[:n] += row
    matrix[:, :n] += row.T
    matrix[:n, :n] += corner
    return matrix


def _definiteness(matrix: Floats) -> float:
    """The least eigenvalue once the diagonal is scaled to one, which makes it independent of units."""
    diagonal = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (diagonal > 0).all()):
        return -1.0
    return float(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal))).min(initial=1.0))


def verified_margin(proof: Proof) -> float | None:
    """How far inside the LMI the proof lies, from 0 to 1; None if any of its conditions fails."""
    P, C, T0 = np.array(proof.P), np.array(proof.C), np.array(proof.T0)
    if not len(C):
        return 1.0
    if np.abs(P @ T0 - np.sign(C @ T0) * C).max() > 1e-11 * (np.abs(P) @ np.abs(T0)).max():
        return None
    for term in proof.terms:
        nu, mu, radius = np.array(term.nu), np.array(term.mu), np.array(term.radius)
        if term.multiplier < 0 or (nu < 0).any() or (mu < 0).any() or (nu * mu < radius**2).any():
            return None
    positive = [P, *(np.array(term.S) for term in proof.terms[1:])]
    margin = _definiteness(-whole_matrix(proof))
    return margin if min(margin, *map(_definiteness, positive)) > 1e-9 else None
