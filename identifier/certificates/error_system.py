"""The dynamics of the state error eps = x - xhat, in the three forms that a matrix scenario's certificate can take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from identifier.arrays import Floats
from identifier.models.matrix import Blocks, Design, MatrixModel

_CANCELLED = 1e-13  # a sum under this share of the sizes of its terms is rounding, and counts as exactly zero


class Channel(NamedTuple):
    """How the error at one delay drives the error now: by (A - K C) eps(t - delay) + D delta(t - delay)."""

    delay: float  # s
    A: Floats  # (n, n)
    D: Floats  # (n, m), where m is the length of phi, or 0 if phi does not act at this delay
    K: Floats  # (n,), the output injection
    radius: Floats  # (n + m,): each column of [A D] is uncertain by up to this much times T0


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """eps' = sum over the channels of (A - K C) eps(t - delay) + D delta(t - delay), with delta = phi(x) - phi(xhat).

    The unknowns' errors enter along T0, and the condition `P T0 = sign(C T0) C'` cancels them in V'. Where no unknown
    enters, C and T0 are zero and P is free of that condition.
    """

    channels: tuple[Channel, ...]  # the first has delay 0
    C: Floats  # (n,)
    T0: Floats  # (n,)
    basis: Floats  # (the plant's states, n): x - xhat = basis @ eps

    @property
    def uses_phi(self) -> bool:
        """Whether the Lipschitz constant enters the LMI."""
        return any(channel.D.shape[1] for channel in self.channels)

    def linear_part(self) -> dict[float, Floats]:
        """A - K C at each delay, whose characteristic roots are those of the error."""
        return {channel.delay: channel.A - np.outer(channel.K, self.C) for channel in self.channels}

    def with_gain(self, K: Floats) -> "ErrorSystem":
        """The same system with another injection at delay 0."""
        undelayed, *delayed = self.channels
        return replace(self, channels=(undelayed._replace(K=K), *delayed))


def _without_idle_parts(channels: list[Channel]) -> tuple[Channel, ...]:
    """Leave out each D and each delay that nothing passes through: its multipliers would be free variables."""
    kept = []
    for channel in channels:
        n = len(channel.A)
        uses_phi = channel.D.any() or channel.radius[n:].any()
        if not uses_phi:
            channel = channel._replace(D=channel.D[:, :0], radius=channel.radius[:n])
        uses_error = channel.A.any() or channel.K.any() or channel.radius.any()
        if channel.delay == 0 or uses_phi or uses_error:
            kept.append(channel)
    return tuple(kept)


def gradient_error(
    model: MatrixModel, design: Design, blocks: Blocks, radii: dict[float, Floats] | None = None
) -> ErrorSystem:
    """The gradient law's error for the plant `blocks`. At each delay, `radii` has the uncertainty of each column."""
    radii = radii or {}
    A_columns = model.columns("A")
    D_columns = model.columns("D")
    channels = []
    for delay in sorted({0.0, *blocks, *design.injection}):
        block = blocks.get(delay, np.zeros((model.n, model.signals)))
        radius = radii.get(delay, np.zeros(model.signals))
        K = design.injection.get(delay, np.zeros(model.n))
        # G and B multiply measured signals, so they drop out of the error.
        channels.append(
            Channel(delay, A=block[:, A_columns], D=block[:, D_columns], K=K, radius=radius[: D_columns.stop])
        )
    return ErrorSystem(_without_idle_parts(channels), C=model.C, T0=model.T0, basis=np.eye(model.n))


def bounded_error(model: MatrixModel, design: Design) -> ErrorSystem:
    """The gradient law's error for every plant in the box of `identifier.bound`. It uses no true value."""
    assert design.bound is not None
    radii: dict[float, Floats] = {}
    for unknown, (low, high) in zip(design.unknowns, design.bound, strict=True):
        radius = radii.setdefault(unknown.delay, np.zeros(model.signals))
        radius[model.column(unknown)] = (high - low) / 2
    centre = model.blocks_with(design.unknowns, design.bound.mean(axis=1))
    return gradient_error(model, design, centre, radii)


def zero_dynamics(model: MatrixModel) -> ErrorSystem:
    """The error of z = Pi x, with Pi = I - T0 C / (C T0), in an orthonormal basis of the kernel of C.

    It has n - 1 states. Neither the unknowns nor any gain enters it.
    """
    basis = null_space(model.C[None, :])
    projection = basis.T @ model.projector
    zero = np.zeros(model.n - 1)
    channels = []
    for delay in sorted({0.0, *model.known}):
        block = model.known.get(delay, np.zeros((model.n, model.signals)))
        projected = projection @ block
        rounding = _CANCELLED * (np.abs(projection) @ np.abs(block))
        projected = np.where(np.abs(projected) > rounding, projected, 0.0)
        A = projected[:, model.columns("A")] @ basis
        D = projected[:, model.columns("D")]
        channels.append(Channel(delay, A=A, D=D, K=zero, radius=np.zeros(len(A) + D.shape[1])))
    return ErrorSystem(_without_idle_parts(channels), C=zero, T0=zero, basis=basis)
