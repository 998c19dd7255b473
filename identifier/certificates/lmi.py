"""Three questions to the LMI of an error system: its margin, the least gain, and the largest Lipschitz constant.

`programs` states each as a semidefinite program. Every `deadline` is a value of `time.monotonic()`.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats, significant
from identifier.certificates.error_system import ErrorSystem
from identifier.certificates.programs import GainProgram, MarginProgram, proof_of
from identifier.certificates.proof import Proof, verified_margin
from identifier.certificates.solver import SolverFailure

# The solver's margin, in the program's scaled units.
_NO_MARGIN = 1e-6  # a converged optimum under this is zero within the solver's accuracy, so the LMI has no solution
_LEAST_SLACK = 1e-12  # keeps the slack off zero, so that its sign always gives the answer

# The least gain lies on the edge of the LMI. These additions along T0 buy a margin, at the price of more noise.
_EXTRA_GAIN = 0.25  # of the damping C K
_EXTRA_RATE = 0.02  # of the system's own rate, for a least gain near zero
_GAIN_DIGITS = 3
_NEGLIGIBLE_ENTRY = 1e-9  # of the largest entry of K
_LEAST_GAIN_UNIT = 1e-3  # in scaled units; the program divides by it
_CLEARLY_SMALLER = 0.8  # a K that is not along T0 is preferred if its square is under this share of the other's

# The search for the largest Lipschitz constant.
_UNLIMITED_LIPSCHITZ = 1e6  # a constant of this size that is certified counts as no limit
_NEGLIGIBLE_LIPSCHITZ = 1e-9  # below this the bracket goes straight to 0
_BRACKET_FACTOR = 3  # a larger one finds a bracket in fewer solves, and leaves a wider one
_LIPSCHITZ_ACCURACY = 1e-5  # relative
_LIPSCHITZ_RESOLUTION = 1e-12  # absolute, for a limit near 0
_LIPSCHITZ_DIGITS = 6
_DOWN_IN_SIX_DIGITS = 1 - 5e-6  # the figure is advice, so rounding must leave it on the certified side


class Solution(NamedTuple):
    """The answer to one LMI."""

    proof: Proof | None  # None if the LMI has no solution
    margin: float  # with a proof, the verified one; without, the solver's, which is not positive
    slack: float  # the solver's own margin: positive with a proof, and negative without


def solve(system: ErrorSystem, lipschitz: float, deadline: float, start: float = 0.0) -> Solution:
    """Maximise the margin, and check the result in NumPy. Raises `SolverFailure` if the question stays open.

    `start` is the plant time from which the system holds. It is only recorded in the proof.
    """
    if not len(system.C):  # with no states there is nothing to prove
        proof = proof_of(system, lipschitz, start, P=np.zeros((0, 0)), terms=[])
        return Solution(proof, margin=1.0, slack=1.0)
    program = MarginProgram(system, lipschitz)
    point, converged = program.solve(deadline)
    if point is not None:
        slack = program.objective(point)
        proof = program.proof(point, start)
        margin = verified_margin(proof)
        if margin is not None:
            return Solution(proof, margin, slack=max(slack, _LEAST_SLACK))
        if converged and slack < _NO_MARGIN:
            return Solution(None, margin=min(slack, 0.0), slack=min(slack, -_LEAST_SLACK))
    raise SolverFailure("CVXOPT stopped short of an answer that NumPy confirms")


class _Gain(NamedTuple):
    K: Floats  # (n,), with a margin added, and rounded
    least_size: float  # the program's optimum, in its scaled units


def _gain_with_margin(program: GainProgram, deadline: float) -> _Gain | None:
    """The program's least gain, with a little more along sign(C T0) T0, where more never hurts."""
    point = program.solve(deadline).point
    if point is None:
        return None
    C = program.system.C
    T0 = program.system.T0
    K = program.gain(point)
    extra_damping = _EXTRA_GAIN * abs(C @ K) + _EXTRA_RATE * program.rate
    K += extra_damping * T0 / (C @ T0)
    negligible = _NEGLIGIBLE_ENTRY * np.abs(K).max()
    rounded = [significant(entry, _GAIN_DIGITS) if abs(entry) > negligible else 0.0 for entry in K]
    return _Gain(np.array(rounded), program.objective(point))


def least_gain(system: ErrorSystem, lipschitz: float, deadline: float, along_T0: bool) -> Floats | None:
    """A modest injection at delay 0 that meets the LMI; None if there is none.

    It is first sought along T0. Unless it must stay `along_T0`, a clearly smaller one in any direction replaces it.
    """
    aligned = _gain_with_margin(GainProgram(system, lipschitz), deadline)
    if aligned is None:
        return None
    if along_T0 or len(aligned.K) == 1:
        return aligned.K
    with suppress(SolverFailure, np.linalg.LinAlgError):  # the first gain serves if no smaller one is found
        gain_unit = max(aligned.least_size, _LEAST_GAIN_UNIT)
        free = _gain_with_margin(GainProgram(system, lipschitz, gain_unit), deadline)
        if free is None:
            return aligned.K
        is_smaller = free.K @ free.K < _CLEARLY_SMALLER * aligned.K @ aligned.K
        if is_smaller and solve(system.with_gain(free.K), lipschitz, deadline).proof:
            return free.K
    return aligned.K


def largest_lipschitz(system: ErrorSystem, tried: float, solution: Solution, deadline: float) -> float | None:
    """The largest L that is certified, to five digits; infinite if it has no limit, None if not even 0 is.

    The search starts from the `solution` for the constant `tried`. It brackets the L at which the slack changes sign,
    and closes in on it by Brent's method.
    """
    if not system.uses_phi:
        return math.inf if solution.proof else None
    slacks = {tried: solution.slack}

    def slack(lipschitz: float) -> float:
        if lipschitz not in slacks:
            slacks[lipschitz] = solve(system, lipschitz, deadline).slack
        return slacks[lipschitz]

    if slack(tried) < 0 and slack(0.0) < 0:
        return None
    low = high = tried or 1.0
    while slack(high) > 0:
        if high >= _UNLIMITED_LIPSCHITZ:
            return math.inf
        low = high
        high *= _BRACKET_FACTOR
    while slack(low) < 0:
        high = low
        low = low / _BRACKET_FACTOR if low > _NEGLIGIBLE_LIPSCHITZ else 0.0
    # Brent's own answer may lie on either side of the limit, so the largest of its trials that passed is taken.
    scipy.optimize.brentq(slack, low, high, xtol=_LIPSCHITZ_RESOLUTION, rtol=_LIPSCHITZ_ACCURACY)
    largest = max(lipschitz for lipschitz, value in slacks.items() if value > 0)
    return significant(largest * _DOWN_IN_SIX_DIGITS, _LIPSCHITZ_DIGITS)
