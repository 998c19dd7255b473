"""The LMI of an error system: its margin, the least gain that meets it, and the largest Lipschitz constant.

Three things keep the program small and well posed. `P T0 = s C'` is built into P, so there is no equality. The arrow
matrix is split into one inequality per delay and a sum. Delays with the same data share their variables, which loses
nothing, since the program is convex and symmetric in them.
"""

import math
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import matrix_balance, null_space

from identifier.arrays import Floats, significant
from identifier.certificates.error_system import Channel, ErrorSystem
from identifier.certificates.proof import Proof, ProofTerm, verified_margin
from identifier.certificates.solver import Inequality, Piece, SolverFailure, inequality, minimise

LARGEST_LIPSCHITZ = 1e6
_BALL = 1e7  # bounds the scaled variables, which would otherwise be free to drift


class Solution(NamedTuple):
    """With a proof, `margin` is the verified one. `slack` is the solver's own, and negative if there is no proof."""

    proof: Proof | None
    margin: float
    slack: float


@cache
def _symmetric_basis(size: int) -> Floats:
    rows, columns = np.triu_indices(size)
    basis = np.zeros((len(rows), size, size))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return basis


class _Multipliers(NamedTuple):
    S: Floats
    Q: Floats  # what this delay may take from the eps, eps block
    weight: float  # lambda
    nu: Floats
    mu: float


class _Group:
    """Channels with the same data, scaled, and their variables."""

    def __init__(self, drive: Floats, radius: Floats, delayed: bool, first: int) -> None:
        self.drive, self.radius, self.delayed, self.members = drive, radius, delayed, 0
        self.n, self.unsure = len(drive), np.flatnonzero(radius)
        self.nonlinear = drive.shape[1] > self.n
        self.pairs = self.n * (self.n + 1) // 2 * delayed
        self.indices = first + np.arange(2 * self.pairs + self.nonlinear + len(self.unsure) + bool(len(self.unsure)))

    def unpack(self, values: Floats) -> _Multipliers:
        basis, rest = _symmetric_basis(self.n)[: self.pairs].transpose(1, 2, 0), values[2 * self.pairs :]
        nu = np.zeros(len(self.radius))
        nu[self.unsure] = rest[self.nonlinear : self.nonlinear + len(self.unsure)]
        S, Q = basis @ values[: self.pairs], basis @ values[self.pairs : 2 * self.pairs]
        return _Multipliers(S, Q, rest[0] if self.nonlinear else 0.0, nu, rest[-1] if len(self.unsure) else 0.0)

    def box(self, values: Floats) -> Floats:
        """Positive semidefinite when mu is at least the sum of radius^2 / nu."""
        own = self.unpack(values)
        matrix = np.diag(np.r_[own.mu, own.nu[self.unsure]])
        matrix[0, 1:] = matrix[1:, 0] = self.radius[self.unsure]
        return matrix


class _Program:
    """The LMI in units that make its numbers about one. Variable 0 is the margin; P's variables follow."""

    gain_variables = 0

    def __init__(self, system: ErrorSystem, lipschitz: float) -> None:
        self.system, self.lipschitz = system, lipschitz
        n = self.n = len(system.C)
        pattern = np.zeros((n + 1, n + 1))
        pattern[:n, :n] = sum(np.abs(channel.A) for channel in system.channels)
        pattern[:n, n], pattern[n, :n] = np.abs(system.T0), np.abs(system.C)
        units = np.clip(matrix_balance(pattern, permute=False, separate=True)[1][0][:n], 1e-6, 1e6)
        self.units = units / units.max()
        self.delta_unit = max(lipschitz, 1e-3)
        norms = [np.linalg.norm(channel.A * self.units / self.units[:, None], 2) for channel in system.channels]
        self.rate = float(sum(norms)) or 1.0

        C, T0 = system.C * self.units, system.T0 / self.units
        self.c = C / (np.linalg.norm(C) or 1.0)
        self.size = float(C @ C / abs(C @ T0)) if C.any() else 1.0
        self.P_fixed, self.P_free = _shape_of_P(self.c, T0)
        self.shared = np.arange(1 + len(self.P_free) + self.gain_variables)
        self.count = len(self.shared)
        groups: dict[bytes, _Group] = {}
        self.group_of = [self._group(channel, groups, float(np.linalg.norm(C))) for channel in system.channels]
        self.groups = list(groups.values())

    def _column_units(self, channel: Channel) -> Floats:
        return np.r_[self.units, np.full(channel.D.shape[1], self.delta_unit)]

    def _group(self, channel: Channel, groups: dict[bytes, _Group], output_size: float) -> _Group:
        columns = self._column_units(channel) / self.rate
        drive = np.hstack([channel.A - np.outer(channel.K, self.system.C), channel.D]) * columns / self.units[:, None]
        radius = channel.radius * columns * output_size / self.size
        key = np.r_[channel.delay > 0, drive.ravel(), radius].tobytes()
        if key not in groups:
            groups[key] = _Group(drive, radius, channel.delay > 0, self.count)
            self.count += len(groups[key].indices)
        groups[key].members += 1
        return groups[key]

    def _P(self, values: Floats) -> Floats:
        return self.P_fixed + self.P_free.transpose(1, 2, 0) @ values[1 : 1 + len(self.P_free)]

    def _margin(self, values: Floats) -> float:
        return values[0]

    def _W(self, values: Floats) -> Floats:
        return np.zeros(self.n)

    def _arrow(self, group: _Group, values: Floats) -> Floats:
        """Minus one channel's share of the form, in (eps, eps delayed, delta), or in (eps, delta) at delay 0."""
        n, own = self.n, group.unpack(values[len(self.shared) :])
        width, start = len(group.radius), n * group.delayed
        sector = np.r_[(self.units * self.lipschitz / self.delta_unit) ** 2, -np.ones(width - n)]
        form = np.zeros((start + width, start + width))
        form[:n, start:] = self._P(values) @ group.drive
        form[:n, :n] -= 0.0 if group.delayed else np.outer(self._W(values), self.c)
        form += form.T
        form[start:, start:] += np.diag(own.weight * sector + own.nu + self._margin(values))
        form[start : start + n, start : start + n] -= own.S
        form[:n, :n] += -own.Q if group.delayed else own.mu * np.outer(self.c, self.c)
        return -form

    def _share(self, group: _Group, values: Floats) -> Floats:
        """Minus what a delayed group adds to the eps, eps block."""
        own, form = group.unpack(values), np.zeros((len(self.groups[0].radius),) * 2)
        form[: self.n, : self.n] = group.members * (own.S + own.Q + own.mu * np.outer(self.c, self.c))
        return -form

    def _ball(self) -> Inequality:
        """One bound on the sum of every diagonal entry, each of which is positive."""
        weights = np.zeros(self.count)
        weights[1 : 1 + len(self.P_free)] = np.trace(self.P_free, axis1=1, axis2=2)
        for group in self.groups:
            traces = np.trace(_symmetric_basis(self.n), axis1=1, axis2=2)[: group.pairs]
            weights[group.indices] = np.r_[traces, traces, np.ones(len(group.indices) - 2 * group.pairs)]
        indices = np.flatnonzero(np.r_[1, weights[1:]])
        return Inequality(indices, np.ones((1, 1)), -weights[indices, None, None] / _BALL)

    def inequalities(self) -> list[Inequality]:
        arrows = [Piece(np.r_[self.shared, group.indices], partial(self._arrow, group)) for group in self.groups]
        shares = [Piece(group.indices, partial(self._share, group)) for group in self.groups[1:]]
        positive = Piece(self.shared, lambda values: self._P(values) - self._margin(values) * np.eye(self.n))
        boxes = [Piece(group.indices, group.box) for group in self.groups if len(group.unsure)]
        return [inequality(arrows[0], *shares), *map(inequality, [*arrows[1:], positive, *boxes]), self._ball()]

    def proof(self, point: Floats, start: float) -> Proof:
        """The solver's point in the scenario's units."""
        system, unit, terms = self.system, self.size * self.rate, []
        squares = np.outer(self.units, self.units)
        for channel, group in zip(system.channels, self.group_of, strict=True):
            own = group.unpack(point[group.indices])
            nu = own.nu * unit / self._column_units(channel) ** 2
            mu = np.divide(channel.radius**2 * (1 + 1e-12), nu, out=np.zeros_like(nu), where=nu > 0)
            arrays = {"A": channel.A, "D": channel.D, "K": channel.K, "radius": channel.radius, "nu": nu, "mu": mu}
            fields = {name: array.tolist() for name, array in (arrays | {"S": own.S * unit / squares}).items()}
            weight = own.weight * unit / self.delta_unit**2
            terms.append(ProofTerm.model_validate({"delay": channel.delay, "lambda": weight, **fields}))
        return _proof(system, self.lipschitz, start, self._P(point) * self.size / squares, terms)


class _GainProgram(_Program):
    """The LMI with W = P K free. Variable 0 bounds the gain's size.

    With no `reach`, W lies along C', which makes K lie along s T0. By Finsler's lemma that finds a gain whenever
    there is one. Given that gain's size as `reach`, any direction is allowed and K' P K is made least.
    """

    def __init__(self, system: ErrorSystem, lipschitz: float, reach: float | None = None) -> None:
        self.reach, self.gain_variables = reach, len(system.C) if reach else 0
        super().__init__(system.with_gain(np.zeros(len(system.C))), lipschitz)

    def _margin(self, values: Floats) -> float:
        return 1e-6

    def _W(self, values: Floats) -> Floats:
        return self.reach * values[1 + len(self.P_free) : len(self.shared)] if self.reach else values[0] * self.c

    def _size(self, values: Floats) -> Floats:
        if not self.reach:
            return np.diag([values[0], 1 - values[0] / _BALL])
        W = self._W(values)[:, None] / self.reach
        return np.block([[values[:1, None], W.T], [W, self._P(values)]])

    def least(self, deadline: float) -> tuple[float, Floats] | None:
        """The least size, and a gain that has about a quarter more along s T0, where more never hurts."""
        inequalities = [*self.inequalities(), inequality(Piece(self.shared, self._size))]
        point, _ = minimise(np.eye(1, self.count)[0], inequalities, deadline)
        if point is None:
            return None
        C, T0 = self.system.C, self.system.T0
        K = np.linalg.solve(self._P(point), self._W(point)) * self.rate * self.units / np.linalg.norm(C * self.units)
        K += (0.25 * abs(C @ K) + 0.02 * self.rate) * T0 / (C @ T0)
        return point[0], np.array([significant(entry, 3) * (abs(entry) > 1e-9 * np.abs(K).max()) + 0.0 for entry in K])


def _proof(system: ErrorSystem, lipschitz: float, start: float, P: Floats, terms: list[ProofTerm]) -> Proof:
    C, T0, basis = system.C.tolist(), system.T0.tolist(), system.basis.tolist()
    return Proof(start=start, lipschitz=lipschitz, basis=basis, C=C, T0=T0, P=P.tolist(), terms=terms)


def _shape_of_P(c: Floats, T0: Floats) -> tuple[Floats, Floats]:
    """A fixed part and a basis for the rest. With no equality to meet, the trace of P is fixed to set its size."""
    if c.any():
        across = null_space(T0[None, :])
        return np.outer(c, c), across @ _symmetric_basis(len(c) - 1) @ across.T
    basis = _symmetric_basis(len(c))
    return np.eye(len(c)), basis[1:] - np.trace(basis[1:], axis1=1, axis2=2)[:, None, None] * basis[0]


def solve(system: ErrorSystem, lipschitz: float, deadline: float, start: float = 0.0) -> Solution:
    """Maximise the margin, and check the result in NumPy. Raises `SolverFailure` if the question stays open."""
    if not len(system.C):
        return Solution(_proof(system, lipschitz, start, np.zeros((0, 0)), []), 1.0, 1.0)
    program = _Program(system, lipschitz)
    point, converged = minimise(-np.eye(1, program.count)[0], program.inequalities(), deadline)
    if point is not None:
        proof = program.proof(point, start)
        if (margin := verified_margin(proof)) is not None:
            return Solution(proof, margin, max(point[0], 1e-12))
        if converged and point[0] < 1e-6:
            return Solution(None, min(point[0], 0.0), min(point[0], -1e-12))
    raise SolverFailure("CVXOPT stopped short of an answer that NumPy confirms")


def least_gain(system: ErrorSystem, lipschitz: float, deadline: float, along_T0: bool) -> Floats | None:
    """A modest injection at delay 0 that meets the LMI; None if there is none."""
    found = _GainProgram(system, lipschitz).least(deadline)
    if found is None:
        return None
    reach, K = found
    if not along_T0 and len(K) > 1:
        with suppress(SolverFailure, np.linalg.LinAlgError):  # the first gain serves if no smaller one is found
            _, smaller = _GainProgram(system, lipschitz, max(reach, 1e-3)).least(deadline) or found
            if smaller @ smaller < 0.8 * K @ K and solve(system.with_gain(smaller), lipschitz, deadline).proof:
                return smaller
    return K


def largest_lipschitz(system: ErrorSystem, known: tuple[float, Solution], deadline: float) -> float | None:
    """The largest L that is certified, to five digits; infinite if it has no limit, None if not even 0 is."""
    if not system.uses_phi:
        return math.inf if known[1].proof else None
    slacks = {known[0]: known[1].slack}

    def slack(lipschitz: float) -> float:
        if lipschitz not in slacks:
            slacks[lipschitz] = solve(system, lipschitz, deadline).slack
        return slacks[lipschitz]

    if slack(known[0]) < 0 and slack(0.0) < 0:
        return None
    low = high = known[0] or 1.0
    while slack(high) > 0:
        if high >= LARGEST_LIPSCHITZ:
            return math.inf
        low, high = high, 3 * high
    while slack(low) < 0:
        low, high = (low / 3 if low > 1e-9 else 0.0), low
    scipy.optimize.brentq(slack, low, high, xtol=1e-12, rtol=1e-5)
    best = max(lipschitz for lipschitz, value in slacks.items() if value > 0)
    return significant(best * (1 - 5e-6), 6)  # the figure is advice, so it stays on the certified side
