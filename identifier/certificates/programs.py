"""The LMI of an error system as a semidefinite program. `proof.whole_matrix` states the LMI itself.

Three things keep the program small and well posed.

- `P T0 = s C'`, with s = sign(C T0), is built into P, so there is no equality.
- The whole matrix is an arrow: each delay couples to eps alone. So it splits exactly into a small inequality for each
  delay, which may draw a matrix Q_i from the (eps, eps) block, and one at delay 0 that pays for all the Q_i.
- Delays with the same data share their variables. That loses nothing, since the program is convex and symmetric in
  them.

Each inequality is written as a function from its variables to a matrix that must be positive semidefinite.
"""

from abc import ABC, abstractmethod
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, null_space

from identifier.arrays import Floats
from identifier.certificates.error_system import Channel, ErrorSystem
from identifier.certificates.proof import Proof, ProofTerm
from identifier.certificates.solver import Answer, Inequality, Piece, inequality, minimise

_VARIABLE_BOUND = 1e7  # on the scaled variables, which would otherwise be free to drift; far above their usual size
_LEAST_STATE_UNIT = 1e-6  # limits on the balancing, which can be extreme for a state that is barely coupled
_GREATEST_STATE_UNIT = 1e6
_LEAST_DELTA_UNIT = 1e-3  # delta is measured in units of L, which may be zero
_GAIN_MARGIN = 1e-6  # in scaled units: the margin that the least gain must leave, to make the inequality strict
_ROUND_UP = 1 + 1e-12  # keeps nu mu >= radius^2 true after rounding


@cache
def _symmetric_basis(size: int) -> Floats:
    """A basis of the symmetric matrices, of shape (size (size + 1) / 2, size, size)."""
    rows, columns = np.triu_indices(size)
    members = np.arange(len(rows))
    basis = np.zeros((len(rows), size, size))
    basis[members, rows, columns] = 1
    basis[members, columns, rows] = 1
    return basis


def _combination(basis: Floats, weights: Floats) -> Floats:
    """The sum of weights[k] * basis[k]."""
    return basis.transpose(1, 2, 0) @ weights


def _traces(basis: Floats) -> Floats:
    return np.trace(basis, axis1=1, axis2=2)


def _parametrise_P(c: Floats, T0: Floats) -> tuple[Floats, Floats]:
    """A fixed part of P, of shape (n, n), and a basis for the rest, of shape (variables, n, n).

    With c the unit vector along C', P = c c' + N X N' has P T0 along C' for every symmetric X, where N spans the
    vectors orthogonal to T0. With no such equality to meet, the trace of P is fixed to set its size.
    """
    n = len(c)
    if c.any():
        N = null_space(T0[None, :])
        return np.outer(c, c), N @ _symmetric_basis(n - 1) @ N.T
    first = _symmetric_basis(n)[0]
    others = _symmetric_basis(n)[1:]
    traceless = others - _traces(others)[:, None, None] * first
    return np.eye(n), traceless


def _state_units(system: ErrorSystem) -> Floats:
    """A unit for each state, at most 1, that balances the rows and columns of [[sum |A_i|, |T0|], [|C|, 0]]."""
    n = len(system.C)
    couplings = np.zeros((n + 1, n + 1))
    couplings[:n, :n] = sum(np.abs(channel.A) for channel in system.channels)
    couplings[:n, n] = np.abs(system.T0)
    couplings[n, :n] = np.abs(system.C)
    _, (scales, _) = matrix_balance(couplings, permute=False, separate=True)
    units = np.clip(scales[:n], _LEAST_STATE_UNIT, _GREATEST_STATE_UNIT)
    return units / units.max()


class _Multipliers(NamedTuple):
    """The variables of one channel, in scaled units. Those that it has no need of are zero."""

    S: Floats  # (n, n)
    Q: Floats  # (n, n): what this delay may draw from the (eps, eps) block
    lipschitz_weight: float  # lambda
    nu: Floats  # (n + m,)
    mu: float  # the sum of the columns' mu


class _ChannelGroup:
    """Channels with the same scaled data, and the variables that they share.

    The variables are, in order: S and Q if the channels are delayed; lambda if phi acts in them; and nu for each
    uncertain column, followed by mu, if there are such columns. `indices` are their places in the whole program.
    """

    def __init__(self, drive: Floats, radius: Floats, is_delayed: bool, first_index: int) -> None:
        self.drive = drive  # [A - K C, D], of shape (n, n + m)
        self.radius = radius  # (n + m,)
        self.is_delayed = is_delayed
        self.channel_count = 0
        n, width = drive.shape
        self.uses_phi = width > n
        self.uncertain_columns = np.flatnonzero(radius)
        self.is_uncertain = len(self.uncertain_columns) > 0

        self._basis = _symmetric_basis(n) if is_delayed else np.zeros((0, n, n))
        entries = len(self._basis)
        self._S = slice(0, entries)
        self._Q = slice(entries, 2 * entries)
        self._lambda = self._Q.stop
        first_nu = self._lambda + 1 if self.uses_phi else self._lambda
        self._nu = slice(first_nu, first_nu + len(self.uncertain_columns))
        self._mu = self._nu.stop
        count = self._mu + 1 if self.is_uncertain else self._mu
        self.indices = first_index + np.arange(count)

    def multipliers(self, values: Floats) -> _Multipliers:
        """From the values of the group's own variables."""
        nu = np.zeros(len(self.radius))
        nu[self.uncertain_columns] = values[self._nu]
        return _Multipliers(
            S=_combination(self._basis, values[self._S]),
            Q=_combination(self._basis, values[self._Q]),
            lipschitz_weight=values[self._lambda] if self.uses_phi else 0.0,
            nu=nu,
            mu=values[self._mu] if self.is_uncertain else 0.0,
        )

    def trace_weights(self) -> Floats:
        """The weights of the variables in trace(S) + trace(Q) + lambda + sum(nu) + mu."""
        weights = np.ones(len(self.indices))
        weights[self._S] = _traces(self._basis)
        weights[self._Q] = _traces(self._basis)
        return weights

    def box_condition(self, values: Floats) -> Floats:
        """[[mu, radius'], [radius, diag(nu)]], which is positive semidefinite when mu >= sum of radius^2 / nu."""
        own = self.multipliers(values)
        radius = self.radius[self.uncertain_columns]
        matrix = np.diag(np.r_[own.mu, own.nu[self.uncertain_columns]])
        matrix[0, 1:] = radius
        matrix[1:, 0] = radius
        return matrix


class _Program(ABC):
    """The LMI in units that make its numbers about one.

    Variable 0 is the objective. P's variables follow, then any of W = P K, and then those of each group of channels.
    The ones before the groups' are `shared`.

    Attributes:
        state_units: The unit of each component of eps, of shape (n,).
        delta_unit: The unit of every component of delta.
        rate: The unit of 1 / time.
        P_unit: The factor from the scaled P to one that meets P T0 = s C', given the states' units.
        c: The unit vector along the scaled C', or zero if C is.
    """

    def __init__(self, system: ErrorSystem, lipschitz: float, W_variables: int = 0) -> None:
        self.system = system
        self.lipschitz = lipschitz
        self.n = len(system.C)

        units = _state_units(system)
        self.state_units = units
        self.delta_unit = max(lipschitz, _LEAST_DELTA_UNIT)
        norms = [np.linalg.norm(channel.A * units / units[:, None], 2) for channel in system.channels]
        self.rate = float(sum(norms)) or 1.0
        C = system.C * units
        T0 = system.T0 / units
        self.C_norm = float(np.linalg.norm(C))
        self.c = C / (self.C_norm or 1.0)
        self.P_unit = float(C @ C / abs(C @ T0)) if C.any() else 1.0

        self.P_fixed, self.P_basis = _parametrise_P(self.c, T0)
        self.P_variables = slice(1, 1 + len(self.P_basis))
        self.W_variables = slice(self.P_variables.stop, self.P_variables.stop + W_variables)
        self.shared = np.arange(self.W_variables.stop)
        self.variable_count = len(self.shared)
        self.groups: list[_ChannelGroup] = []  # the first is that of delay 0
        self.group_of_channel: list[_ChannelGroup] = []
        self._group_channels()

    def _column_units(self, channel: Channel) -> Floats:
        """The units of (eps, delta), which the columns of [A D] multiply."""
        return np.r_[self.state_units, np.full(channel.D.shape[1], self.delta_unit)]

    def _group_channels(self) -> None:
        """Scale each channel, and give new variables only to one whose data has not been met before."""
        by_data: dict[bytes, _ChannelGroup] = {}
        for channel in self.system.channels:
            column_scales = self._column_units(channel) / self.rate
            closed_loop = channel.A - np.outer(channel.K, self.system.C)
            drive = np.hstack([closed_loop, channel.D]) * column_scales / self.state_units[:, None]
            radius = channel.radius * column_scales * self.C_norm / self.P_unit
            is_delayed = channel.delay > 0
            data = np.r_[is_delayed, drive.ravel(), radius].tobytes()
            group = by_data.get(data)
            if group is None:
                group = _ChannelGroup(drive, radius, is_delayed, first_index=self.variable_count)
                by_data[data] = group
                self.groups.append(group)
                self.variable_count += len(group.indices)
            group.channel_count += 1
            self.group_of_channel.append(group)

    @staticmethod
    def objective(values: Floats) -> float:
        """The variable that is optimised: the margin, or the size of the gain."""
        return values[0]

    def _P(self, values: Floats) -> Floats:
        return self.P_fixed + _combination(self.P_basis, values[self.P_variables])

    @abstractmethod
    def _margin(self, values: Floats) -> float:
        """By how much the inequalities must hold."""

    @abstractmethod
    def _W(self, values: Floats) -> Floats:
        """P K for the injection that is being designed, of shape (n,)."""

    def _channel_condition(self, group: _ChannelGroup, values: Floats) -> Floats:
        """Minus one channel's part of the quadratic form, less the margin.

        It is in (eps, eps delayed, delta), or in (eps, delta) at delay 0. `values` are the shared variables, and then
        the group's.
        """
        n = self.n
        own = group.multipliers(values[len(self.shared) :])
        width = len(group.radius)
        first = n if group.is_delayed else 0
        present = slice(0, n)
        channel_signals = slice(first, first + width)
        channel_error = slice(first, first + n)

        form = np.zeros((first + width, first + width))
        form[present, channel_signals] = self._P(values) @ group.drive
        if not group.is_delayed:
            form[present, present] -= np.outer(self._W(values), self.c)
        form += form.T

        # The diagonal of L^2 |eps|^2 - |delta|^2, in scaled units.
        error_weights = (self.state_units * self.lipschitz / self.delta_unit) ** 2
        sector = np.r_[error_weights, -np.ones(width - n)]
        diagonal = own.lipschitz_weight * sector + own.nu + self._margin(values)
        form[channel_signals, channel_signals] += np.diag(diagonal)
        form[channel_error, channel_error] -= own.S
        if group.is_delayed:
            form[present, present] -= own.Q
        else:
            form[present, present] += own.mu * np.outer(self.c, self.c)
        return -form

    def _load_on_present(self, group: _ChannelGroup, values: Floats) -> Floats:
        """Minus what a delayed group adds to the (eps, eps) block, in the shape of the inequality at delay 0."""
        own = group.multipliers(values)
        size = len(self.groups[0].radius)
        load = own.S + own.Q + own.mu * np.outer(self.c, self.c)
        form = np.zeros((size, size))
        form[: self.n, : self.n] = group.channel_count * load
        return -form

    def _P_condition(self, values: Floats) -> Floats:
        return self._P(values) - self._margin(values) * np.eye(self.n)

    def _trace_bound(self) -> Inequality:
        """One bound on the sum of every diagonal entry of P and the multipliers, each of which is positive."""
        weights = np.zeros(self.variable_count)
        weights[self.P_variables] = _traces(self.P_basis)
        for group in self.groups:
            weights[group.indices] = group.trace_weights()
        is_listed = weights != 0
        is_listed[0] = True  # with a weight of zero, so that the inequality always has a variable
        indices = np.flatnonzero(is_listed)
        return Inequality(indices, constant=np.ones((1, 1)), slopes=-weights[indices, None, None] / _VARIABLE_BOUND)

    def _inequalities(self) -> list[Inequality]:
        """The conditions of the LMI."""
        undelayed, *delayed = [
            Piece(np.r_[self.shared, group.indices], partial(self._channel_condition, group)) for group in self.groups
        ]
        loads = [Piece(group.indices, partial(self._load_on_present, group)) for group in self.groups[1:]]
        boxes = [Piece(group.indices, group.box_condition) for group in self.groups if group.is_uncertain]
        return [
            inequality(undelayed, *loads),
            *map(inequality, delayed),
            inequality(Piece(self.shared, self._P_condition)),
            *map(inequality, boxes),
            self._trace_bound(),
        ]

    def _objective_cost(self) -> Floats:
        """The cost vector that picks out the objective."""
        cost = np.zeros(self.variable_count)
        cost[0] = 1.0
        return cost


class MarginProgram(_Program):
    """Maximises the margin of the LMI, with the system's own injections."""

    def _margin(self, values: Floats) -> float:
        return self.objective(values)

    def _W(self, values: Floats) -> Floats:
        return np.zeros(self.n)

    def solve(self, deadline: float) -> Answer:
        """Raises `SolverFailure`."""
        return minimise(-self._objective_cost(), self._inequalities(), deadline)

    def _proof_term(self, channel: Channel, scaled: _Multipliers) -> ProofTerm:
        form_unit = self.P_unit * self.rate
        S = scaled.S * form_unit / np.outer(self.state_units, self.state_units)
        nu = scaled.nu * form_unit / self._column_units(channel) ** 2
        least_mu = np.divide(channel.radius**2 * _ROUND_UP, nu, out=np.zeros_like(nu), where=nu > 0)
        return ProofTerm.model_validate(
            {
                "delay": channel.delay,
                "A": channel.A.tolist(),
                "D": channel.D.tolist(),
                "K": channel.K.tolist(),
                "radius": channel.radius.tolist(),
                "S": S.tolist(),
                "lambda": scaled.lipschitz_weight * form_unit / self.delta_unit**2,
                "nu": nu.tolist(),
                "mu": least_mu.tolist(),
            }
        )

    def proof(self, point: Floats, start: float) -> Proof:
        """The solver's point in the scenario's units. It is still to be verified."""
        terms = [
            self._proof_term(channel, group.multipliers(point[group.indices]))
            for channel, group in zip(self.system.channels, self.group_of_channel, strict=True)
        ]
        P = self._P(point) * self.P_unit / np.outer(self.state_units, self.state_units)
        return proof_of(self.system, self.lipschitz, start, P, terms)


class GainProgram(_Program):
    """Minimises the size of the injection at delay 0. The LMI is linear in W = P K, so W is a variable.

    With no `gain_unit`, W is the objective times c, which makes K lie along s T0. By Finsler's lemma that finds a gain
    whenever there is one. Given that gain's size as `gain_unit`, any direction is allowed and K' P K is made least.
    """

    def __init__(self, system: ErrorSystem, lipschitz: float, gain_unit: float | None = None) -> None:
        n = len(system.C)
        self.gain_unit = gain_unit
        super().__init__(system.with_gain(np.zeros(n)), lipschitz, W_variables=0 if gain_unit is None else n)

    def _margin(self, values: Floats) -> float:
        return _GAIN_MARGIN

    def _W(self, values: Floats) -> Floats:
        if self.gain_unit is None:
            return self.objective(values) * self.c
        return self.gain_unit * values[self.W_variables]

    def _size_condition(self, values: Floats) -> Floats:
        """Along T0, the size lies from 0 to its bound. Otherwise it is at least W' inv(P) W, by Schur's complement."""
        size = self.objective(values)
        if self.gain_unit is None:
            return np.diag([size, 1 - size / _VARIABLE_BOUND])
        W = self._W(values)[:, None] / self.gain_unit
        return np.block([[np.array([[size]]), W.T], [W, self._P(values)]])

    def solve(self, deadline: float) -> Answer:
        """Raises `SolverFailure`."""
        inequalities = [*self._inequalities(), inequality(Piece(self.shared, self._size_condition))]
        return minimise(self._objective_cost(), inequalities, deadline)

    def gain(self, point: Floats) -> Floats:
        """K = inv(P) W at the solver's point, in the scenario's units."""
        scaled = np.linalg.solve(self._P(point), self._W(point))
        return scaled * self.rate * self.state_units / self.C_norm


def proof_of(system: ErrorSystem, lipschitz: float, start: float, P: Floats, terms: list[ProofTerm]) -> Proof:
    """The record of a solution, with the system's own data."""
    return Proof(
        start=start,
        lipschitz=lipschitz,
        basis=system.basis.tolist(),
        C=system.C.tolist(),
        T0=system.T0.tolist(),
        P=P.tolist(),
        terms=terms,
    )
