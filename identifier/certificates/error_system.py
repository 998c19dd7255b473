"""The dynamics of the state error, in the three forms that a certificate can take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from identifier.arrays import Floats
from identifier.models.matrix import Blocks, Design, MatrixModel


class Channel(NamedTuple):
    """How the error at one delay drives the error now. `radius` bounds the unknowns of `[A D]`'s columns."""

    delay: float
    A: Floats
    D: Floats
    K: Floats
    radius: Floats


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """eps' = sum over the channels of (A - K C) eps(t - delay) + D delta. The first channel has delay 0."""

    channels: tuple[Channel, ...]
    C: Floats
    T0: Floats
    basis: Floats

    @property
    def uses_phi(self) -> bool:
        """Whether the Lipschitz constant enters the LMI."""
        return any(channel.D.shape[1] for channel in self.channels)

    def linear_part(self) -> dict[float, Floats]:
        """The matrices whose characteristic roots belong to the error."""
        return {channel.delay: channel.A - np.outer(channel.K, self.C) for channel in self.channels}

    def with_gain(self, K: Floats) -> "ErrorSystem":
        """The same with another injection at delay 0."""
        return replace(self, channels=(self.channels[0]._replace(K=K), *self.channels[1:]))


def _channels(found: list[Channel]) -> tuple[Channel, ...]:
    """Leave out whatever nothing passes through: its multipliers would be free variables."""
    kept = []
    for channel in found:
        n = len(channel.A)
        if not (channel.D.any() or channel.radius[n:].any()):
            channel = channel._replace(D=channel.D[:, :0], radius=channel.radius[:n])
        if channel.delay == 0 or channel.D.size or any(part.any() for part in channel[1:]):
            kept.append(channel)
    return tuple(kept)


def gradient_error(
    model: MatrixModel, design: Design, blocks: Blocks, radii: dict[float, Floats] | None = None
) -> ErrorSystem:
    """The gradient law's error for the plant `blocks`, give or take `radii`."""
    radii, channels = radii or {}, []
    for delay in sorted({0.0, *blocks, *design.injection}):
        block = blocks.get(delay, np.zeros((model.n, model.signals)))
        radius = radii.get(delay, np.zeros(model.signals))[: model.columns("D").stop]
        K = design.injection.get(delay, np.zeros(model.n))
        channels.append(Channel(delay, block[:, model.columns("A")], block[:, model.columns("D")], K, radius))
    return ErrorSystem(_channels(channels), model.C, model.T0, np.eye(model.n))


def bounded_error(model: MatrixModel, design: Design) -> ErrorSystem:
    """The gradient law's error for every plant in the box. It uses no true value."""
    assert design.bound is not None
    radii: dict[float, Floats] = {}
    for unknown, (low, high) in zip(design.unknowns, design.bound, strict=True):
        radii.setdefault(unknown.delay, np.zeros(model.signals))[model.column(unknown)] = (high - low) / 2
    return gradient_error(model, design, model.blocks_with(design.unknowns, design.bound.mean(axis=1)), radii)


def zero_dynamics(model: MatrixModel) -> ErrorSystem:
    """The error of z = Pi x, which lies in the kernel of C. Neither the unknowns nor any gain enters it."""
    basis = null_space(model.C[None, :])
    onto, zero, channels = basis.T @ model.projector, np.zeros(model.n - 1), []
    for delay in sorted({0.0, *model.known}):
        block = model.known.get(delay, np.zeros((model.n, model.signals)))
        block = np.where(np.abs(onto @ block) > 1e-13 * (np.abs(onto) @ np.abs(block)), onto @ block, 0.0)
        A, D = block[:, model.columns("A")] @ basis, block[:, model.columns("D")]
        channels.append(Channel(delay, A, D, zero, np.zeros(len(A) + D.shape[1])))
    return ErrorSystem(_channels(channels), zero, zero, basis)
