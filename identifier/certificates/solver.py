"""Semidefinite programs through PICOS and CVXOPT, within limits on time and size.

Whatever goes wrong in the solver is raised as `SolverFailure`.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from identifier.arrays import Floats, Integers

_MOST_ITERATIONS = 60  # an interior-point method that has not converged in a few dozen has stalled
_ACCURACIES = (1e-7, 1e-5, 1e-4)  # of feasibility. CVXOPT breaks down when it cannot reach one, so looser ones follow
_RELATIVE_GAP = 1e-2  # the optimum need only be rough, since every answer is verified afterwards
_ACCURACY_OVER_GAP = 10  # near an optimum of zero its sign matters, so the absolute gap is this much finer
_MOST_VARIABLES = 4000  # each iteration factors a dense matrix of this size, and cannot be interrupted
_MOST_COEFFICIENTS = 4e6  # in one inequality, whose slopes are dense: 32 MB
_LOCK = threading.Lock()  # CVXOPT's options belong to the process


class SolverFailure(Exception):
    """The solver gave no answer. That says nothing about whether there is one."""


class Piece(NamedTuple):
    """A symmetric matrix that is affine in some of the variables."""

    indices: Integers  # of those variables
    matrix: Callable[[Floats], Floats]  # from their values to the matrix


class Inequality(NamedTuple):
    """The condition that constant + sum of x[indices[j]] * slopes[j] is positive semidefinite."""

    indices: Integers  # (variables,)
    constant: Floats  # (size, size)
    slopes: Floats  # (variables, size, size)


class Answer(NamedTuple):
    """Where the solver stopped."""

    point: Floats | None  # None if it proved that no point meets the inequalities
    converged: bool


def inequality(*pieces: Piece) -> Inequality:
    """The sum of pieces that share no variable, with its coefficients read off at the unit vectors."""
    constants = [piece.matrix(np.zeros(len(piece.indices))) for piece in pieces]
    indices = np.concatenate([piece.indices for piece in pieces])
    if len(indices) * constants[0].size > _MOST_COEFFICIENTS or indices.max() >= _MOST_VARIABLES:
        raise SolverFailure("the LMI is too large to solve in reasonable time")
    slopes = []
    for piece, constant in zip(pieces, constants, strict=True):
        for unit_vector in np.eye(len(piece.indices)):
            slopes.append(piece.matrix(unit_vector) - constant)
    return Inequality(indices, np.sum(constants, axis=0), np.array(slopes))


def _at_least_two_rows(condition: Inequality) -> Inequality:
    """PICOS would move a 1 by 1 inequality to another cone, out of the order that `_NewtonSystem` relies on."""
    if len(condition.constant) > 1:
        return condition
    return Inequality(condition.indices, condition.constant * np.eye(2), condition.slopes * np.eye(2))


class _ScaledInequality(NamedTuple):
    """An inequality under one iteration's scaling, which takes a matrix Z to R' Z R."""

    indices: Integers
    R: Floats  # (size, size)
    G: Floats  # (variables, size^2): each row is minus a scaled slope


class _NewtonSystem:
    """The linear system of one iteration, factored:  (sum of G G') x = right side + sum of G z, over the inequalities.

    CVXOPT's own solvers treat every inequality as holding every variable, which takes time cubic in the number of
    delays. Here each inequality adds only to the rows and columns of its own variables.
    """

    def __init__(self, inequalities: Sequence[Inequality], variable_count: int, scaling: Any) -> None:
        self._inequalities = []
        normal_matrix = np.zeros((variable_count, variable_count))
        for condition, factor in zip(inequalities, scaling["rti"], strict=True):
            indices = condition.indices
            R = np.array(factor)
            G = -(R.T @ condition.slopes @ R).reshape(len(indices), -1)
            normal_matrix[np.ix_(indices, indices)] += G @ G.T
            self._inequalities.append(_ScaledInequality(indices, R, G))
        try:
            self._cholesky = cho_factor(normal_matrix)
        except ValueError as error:
            raise ArithmeticError from error  # which is how CVXOPT expects to hear of a singular system

    def solve(self, x: Any, _y: Any, z: Any) -> None:
        """Overwrite CVXOPT's right sides with the solution. `z` holds a flattened matrix for each inequality."""
        x_values = np.asarray(x)[:, 0]
        z_values = np.asarray(z)[:, 0]
        z_parts = []
        start = 0
        for indices, R, G in self._inequalities:
            z_part = z_values[start : start + R.size]
            given = z_part.reshape(R.shape)
            upper = np.triu(given)  # CVXOPT fills one triangle, which is the upper one seen by rows
            symmetric = upper + upper.T - np.diag(given.diagonal())
            z_part[:] = (R.T @ symmetric @ R).ravel()
            x_values[indices] += G @ z_part
            z_parts.append(z_part)
            start += R.size
        x_values[:] = cho_solve(self._cholesky, x_values, check_finite=False)
        for (indices, _, G), z_part in zip(self._inequalities, z_parts, strict=True):
            z_part[:] = x_values[indices] @ G - z_part


def _picos_problem(cost: Floats, inequalities: Sequence[Inequality]) -> tuple[Any, Any]:
    """The problem, and its vector of variables."""
    import cvxopt  # a linear fit imports this module, but solves nothing
    import picos

    problem = picos.Problem()
    x = picos.RealVariable("x", len(cost))
    problem.set_objective("min", picos.Constant(cost.reshape(1, -1)) * x)
    for condition in inequalities:
        flat_slopes = condition.slopes.reshape(len(condition.indices), -1)
        variables, entries = np.nonzero(flat_slopes)
        shape = (condition.constant.size, len(cost))
        slopes = cvxopt.spmatrix(flat_slopes[variables, entries], entries, condition.indices[variables], shape)
        constant = cvxopt.matrix(condition.constant.ravel())
        matrix = picos.expressions.AffineExpression("F(x)", condition.constant.shape, {(x,): slopes, (): constant})
        problem.add_constraint(matrix >> 0)
    return problem, x


def minimise(cost: Floats, inequalities: Sequence[Inequality], deadline: float) -> Answer:
    """Minimise cost . x under the inequalities. Raises `SolverFailure` if CVXOPT breaks down or passes `deadline`."""
    import picos

    inequalities = [_at_least_two_rows(condition) for condition in inequalities]
    problem, x = _picos_problem(cost, inequalities)

    def factor_newton_system(scaling: Any) -> Callable[[Any, Any, Any], None]:
        """CVXOPT calls this once an iteration, so it is also where the deadline is kept."""
        if time.monotonic() > deadline:
            raise SolverFailure("the time limit was reached")
        return _NewtonSystem(inequalities, len(cost), scaling).solve

    failure = "CVXOPT stopped short of an answer"
    answer = None
    for accuracy in _ACCURACIES:
        try:
            with _LOCK:
                solution = problem.solve(
                    solver="cvxopt",
                    primals=None,
                    duals=False,
                    max_iterations=_MOST_ITERATIONS,
                    cvxopt_kktsolver=factor_newton_system,
                    rel_prim_fsb_tol=accuracy,
                    rel_dual_fsb_tol=accuracy,
                    rel_ipm_opt_tol=_RELATIVE_GAP,
                    abs_ipm_opt_tol=accuracy / _ACCURACY_OVER_GAP,
                )
        except (ArithmeticError, ValueError, MemoryError, picos.SolutionFailure) as error:
            failure = f"CVXOPT broke down ({type(error).__name__})"
            continue
        if solution.problemStatus == "infeasible":
            return Answer(point=None, converged=True)
        if x.valued and np.isfinite(x.np).all():
            point = np.atleast_1d(x.np).astype(float)
            answer = Answer(point, converged=solution.claimedStatus == "optimal")
            if answer.converged:
                break
    if answer is None:
        raise SolverFailure(failure)
    return answer
