"""Semidefinite programs through PICOS and CVXOPT, within a time limit and without raising."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from identifier.arrays import Floats, Integers

ITERATIONS = 60
_ACCURACIES = (1e-7, 1e-5, 1e-4)  # CVXOPT breaks down when it cannot reach one, so looser ones follow
MOST_VARIABLES = 4000
MOST_COEFFICIENTS = 4e6
_LOCK = threading.Lock()  # CVXOPT's options belong to the process


class SolverFailure(Exception):
    """The solver gave no answer. That says nothing about whether there is one."""


class Piece(NamedTuple):
    """A symmetric matrix that is affine in the variables at `indices`."""

    indices: Integers
    matrix: Callable[[Floats], Floats]


class Inequality(NamedTuple):
    """constant + sum of x[indices[j]] * slopes[j] is positive semidefinite."""

    indices: Integers
    constant: Floats
    slopes: Floats


class Answer(NamedTuple):
    """The solver's last point (None if it proved that there is none), and whether it converged."""

    point: Floats | None
    converged: bool


def inequality(*pieces: Piece) -> Inequality:
    """The sum of pieces that share no variable, with its coefficients read off at the unit vectors."""
    constants = [piece.matrix(np.zeros(len(piece.indices))) for piece in pieces]
    indices = np.concatenate([piece.indices for piece in pieces])
    if len(indices) * constants[0].size > MOST_COEFFICIENTS or indices.max() >= MOST_VARIABLES:
        raise SolverFailure("the LMI is too large to solve in reasonable time")
    slopes = [
        piece.matrix(unit) - constant
        for piece, constant in zip(pieces, constants, strict=True)
        for unit in np.eye(len(piece.indices))
    ]
    return Inequality(indices, np.sum(constants, axis=0), np.array(slopes))


def _at_least_two_rows(each: Inequality) -> Inequality:
    """PICOS would move a 1 by 1 inequality to another cone, out of the order that `_newton_solver` relies on."""
    if len(each.constant) > 1:
        return each
    return Inequality(each.indices, each.constant * np.eye(2), each.slopes * np.eye(2))


def _newton_solver(inequalities: Sequence[Inequality], count: int, deadline: float) -> Callable[[Any], Any]:
    """CVXOPT's hook for its linear systems.

    Its own solvers treat every inequality as holding every variable, which takes time cubic in the number of
    delays. The hook runs once an iteration, so it is also where the deadline is kept.
    """

    def factor(scaling: Any) -> Callable[[Any, Any, Any], None]:
        if time.monotonic() > deadline:
            raise SolverFailure("the time limit was reached")
        roots = [np.array(root) for root in scaling["rti"]]
        scaled = [
            -(r.T @ each.slopes @ r).reshape(len(each.indices), -1) for each, r in zip(inequalities, roots, strict=True)
        ]
        normal = np.zeros((count, count))
        for each, rows in zip(inequalities, scaled, strict=True):
            normal[np.ix_(each.indices, each.indices)] += rows @ rows.T
        try:
            cholesky = cho_factor(normal)
        except ValueError as error:
            raise ArithmeticError from error

        def solve(x: Any, _y: Any, z: Any) -> None:
            right, parts, start = np.asarray(x)[:, 0], [], 0
            for each, r, rows in zip(inequalities, roots, scaled, strict=True):
                part = np.asarray(z)[start : start + r.size, 0]
                given = part.reshape(r.shape)  # CVXOPT fills one triangle, which is the upper one seen by rows
                upper = np.triu(given)
                part[:] = (r.T @ (upper + upper.T - np.diag(given.diagonal())) @ r).ravel()
                right[each.indices] += rows @ part
                parts.append(part)
                start += r.size
            right[:] = cho_solve(cholesky, right, check_finite=False)
            for each, rows, part in zip(inequalities, scaled, parts, strict=True):
                part[:] = right[each.indices] @ rows - part

        return solve

    return factor


def minimise(cost: Floats, inequalities: Sequence[Inequality], deadline: float) -> Answer:
    """Minimise cost . x. Raises `SolverFailure` if the solver breaks down or passes `deadline`."""
    import cvxopt  # a linear fit imports this module, but solves nothing
    import picos

    inequalities = [_at_least_two_rows(each) for each in inequalities]
    problem, x = picos.Problem(), picos.RealVariable("x", len(cost))
    problem.set_objective("min", picos.Constant(cost.reshape(1, -1)) * x)
    for each in inequalities:
        flat = each.slopes.reshape(len(each.indices), -1)
        variable, entry = np.nonzero(flat)
        slopes = cvxopt.spmatrix(flat[variable, entry], entry, each.indices[variable], (flat.shape[1], len(cost)))
        coefficients = {(x,): slopes, (): cvxopt.matrix(each.constant.ravel())}
        problem.add_constraint(picos.expressions.AffineExpression("F(x)", each.constant.shape, coefficients) >> 0)
    failure = "CVXOPT stopped short of an answer"
    last = None
    for accuracy in _ACCURACIES:
        try:
            with _LOCK:
                solution = problem.solve(
                    solver="cvxopt",
                    primals=None,
                    duals=False,
                    max_iterations=ITERATIONS,
                    cvxopt_kktsolver=_newton_solver(inequalities, len(cost), deadline),
                    rel_prim_fsb_tol=accuracy,
                    rel_dual_fsb_tol=accuracy,
                    rel_ipm_opt_tol=1e-2,
                    abs_ipm_opt_tol=accuracy / 10,
                )
        except (ArithmeticError, ValueError, MemoryError, picos.SolutionFailure) as error:
            failure = f"CVXOPT broke down ({type(error).__name__})"
            continue
        if solution.problemStatus == "infeasible":
            return Answer(None, True)
        if x.valued and np.isfinite(x.np).all():
            last = Answer(np.atleast_1d(x.np).astype(float), solution.claimedStatus == "optimal")
            if last.converged:
                break
    if last is None:
        raise SolverFailure(failure)
    return last
