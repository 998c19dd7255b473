"""Where u and the measured y come from: formulas and noise, or a record."""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.expressions.formula import JUMPING, Node, evaluate
from identifier.expressions.native import compile_formulas
from identifier.solver.kernels.drive import find_edges
from identifier.solver.kernels.layout import Drive, Table

MOST_EDGES = 8192
_NO_TABLE = Table(np.zeros(0), np.zeros((0, 4)), np.zeros(1, np.int64))


class Noise(NamedTuple):
    """Gaussian samples `sample_time` apart, joined smoothly."""

    std: float = 0.0
    sample_time: float = math.inf
    seed: int = 0


class Source(ABC):
    """An input, and what is measured."""

    amplitude: float  # the largest |u|
    rate: float  # the fastest motion of u, in rad/s
    edge_rate: float  # about how many edges u has in a second
    longest_step: float  # a longer step would pass over noise or data

    @abstractmethod
    def input(self, times: Floats, inside: Floats | None = None) -> Floats:
        """u at any times, negative ones too; at an edge, the limit from the side of `inside`."""

    @abstractmethod
    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        """Where u jumps or bends in the `cells * spacing` after `start`; no more than the first `MOST_EDGES`."""

    @abstractmethod
    def drive(self) -> Drive:
        """The same for the stepper."""

    def earlier_output(self) -> float:
        """What is added to C x before t = 0 to give the measured y."""
        return 0.0

    @abstractmethod
    def noiseless(self) -> "Source":
        """The input alone, to drive a free run."""


def _switches(node: Node) -> list[Node]:
    """Formulas that change value exactly where `node` jumps or bends."""
    found = {}
    for part in node.walk():
        if part.op in JUMPING:
            found[id(part)] = part
        elif part.op in ("abs", "min", "max", "cbrt"):
            argument = part.args[0] if len(part.args) == 1 else Node("-", part.args)
            found[id(part)] = Node("heaviside", (argument,))
    return list(found.values())


class EdgeFinder:
    """Finds the edges of formulas in t."""

    def __init__(self, *nodes: Node) -> None:
        self.switches = tuple(switch for node in nodes for switch in _switches(node))
        self.native = compile_formulas(self.switches) if self.switches else None

    def __call__(self, start: float, spacing: float, cells: int) -> Floats:
        if self.native is None:
            return np.zeros(0)
        edges, modes = np.empty(MOST_EDGES), np.zeros(1 + 2 * len(self.switches))
        return edges[: find_edges(self.native.address, modes, start, spacing, cells, edges)]


def spread(start: float, end: float, count: int = 1024) -> Floats:
    """Times that fill a range without falling into step with any periodic signal."""
    return start + (end - start) * (np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


def _slopes(node: Node, times: Floats) -> tuple[Floats, Floats, Floats]:
    """A formula's value and first two derivatives, within its smooth pieces."""
    shift = 1e-6 * max(np.ptp(times), 1e-9) ** 0.5
    before, value, after = (evaluate(node, [times + k * shift], [times]) for k in (-1, 0, 1))
    with np.errstate(all="ignore"):
        bend = np.maximum(np.abs(after - 2 * value + before) - 1e-14 * np.abs(value), 0)
        return (
            value,
            np.nan_to_num(np.abs(after - before) / (2 * shift), posinf=0),
            np.nan_to_num(bend / shift**2, posinf=0),
        )


def fastest_rate(node: Node, times: Floats) -> float:
    """An estimate of the highest frequency in a formula of t, in rad/s."""
    if not node.args:
        return 0.0
    rates = [fastest_rate(arg, times) for arg in node.args]
    if node.op == "*":
        return sum(rates)
    if node.op == "^" and node.args[1].op == "number":
        return rates[0] * min(max(abs(node.args[1].value), 1), 8)
    if node.op in ("sin", "cos", "tan", "tanh", "atan", "cosh", "floor", "exp"):
        value, slope, bend = _slopes(node.args[0], times)
        if node.op == "exp":  # a bell is as fast as it is narrow; its far tails are steep but nil
            return max(rates[0], float(np.sqrt(bend.max())), float(slope[value > -10].max(initial=0)))
        return max(rates[0], float(slope.max()) * (2 * math.pi if node.op == "floor" else 1))
    return max(rates)


class FormulaSource(Source):
    """A simulated experiment."""

    def __init__(self, u: Node, history: Node, duration: float, noise: Noise | None = None) -> None:
        self.u, self.history, self.noise = u, history, noise or Noise()
        self.native = compile_formulas((u,), hold_jumps=True)
        self.find_edges, self.find_earlier_edges = EdgeFinder(u), EdgeFinder(history)
        times = spread(0, duration)
        values = evaluate(u, [times])
        if not np.isfinite(values).all():
            when = times[~np.isfinite(values)].min()
            raise InputError("input.u", f"is not a finite number at t = {when:.4g}; make it defined for the whole run")
        self.amplitude = float(np.abs(values).max()) or 1.0
        self.rate = float(f"{fastest_rate(u, times):.3g}")
        self.edge_rate = sum(fastest_rate(switch, times) for switch in self.find_edges.switches) / (2 * math.pi)
        self.longest_step = self.noise.sample_time if self.noise.std else math.inf

    def input(self, times: Floats, inside: Floats | None = None) -> Floats:
        inside = times if inside is None else inside
        return np.where(inside < 0, evaluate(self.history, [times], [inside]), evaluate(self.u, [times], [inside]))

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        edges = self.find_edges(start, spacing, cells)
        if start >= 0:
            return edges
        earlier = self.find_earlier_edges(start, spacing, cells)
        return np.r_[earlier[earlier < 0], 0.0, edges[edges > 0]]

    def drive(self) -> Drive:
        std, sample_time, seed = self.noise
        cache = np.full(5, np.nan)
        return Drive(self.native.address, _NO_TABLE, False, _NO_TABLE, std, 1 / sample_time, seed, cache, np.zeros(3))

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet.noise, quiet.longest_step = Noise(), math.inf
        return quiet


class RecordSource(Source):
    """Measured samples, with `time` rising from 0. `held` keeps u constant between samples; else it is smooth."""

    def __init__(self, time: Floats, u: Floats, y: Floats, held: bool) -> None:
        self.time, self.u, self.y, self.held, self.earlier_input = time, u, y, held, 0.0
        self.sample_time = self.longest_step = float(np.median(np.diff(time)))
        changes = np.r_[True, np.diff(u) != 0]
        self.jumps = time[changes] if held else time[:1]
        self.amplitude = float(np.abs(u).max()) or 1.0
        self.rate = 0.0
        self.edge_rate = len(self.jumps) / time[-1]
        if held:
            self.u_curve = PPoly(np.vstack([np.zeros((3, changes.sum())), u[changes]]), np.r_[self.jumps, time[-1] + 1])
        else:
            self.u_curve = self._smooth(u)
        self._tables = [(curve.x[:-1].copy(), curve.c[::-1].T.copy()) for curve in (self.u_curve, self._smooth(y))]

    @property
    def starts_at_zero(self) -> bool:
        """Whether the first sample is so small that it is most likely noise on a rig at rest at zero."""
        return bool(abs(self.y[0]) < 0.1 * self.y.std())

    def _smooth(self, values: Floats) -> PPoly:
        """A spline, but a straight line across gaps, where a spline would swing wide."""
        spline = CubicSpline(self.time, values, bc_type="natural")
        gaps = np.flatnonzero(np.diff(self.time) > 2.5 * self.sample_time)
        spline.c[:2, gaps] = 0
        spline.c[2, gaps] = np.diff(values)[gaps] / np.diff(self.time)[gaps]
        return spline

    def input(self, times: Floats, inside: Floats | None = None) -> Floats:
        inside = times if inside is None else inside
        at = np.clip(inside if self.held else times, 0, self.time[-1])
        return np.where(inside < 0, self.earlier_input, self.u_curve(at))

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        first, last = np.searchsorted(self.jumps, [start, start + spacing * cells], side="right")
        return self.jumps[first:last][:MOST_EDGES]

    def drive(self) -> Drive:
        u, y = (Table(*table, np.zeros(1, np.int64)) for table in self._tables)
        return Drive(0, u, self.held, y, 0.0, 0.0, 0, np.zeros(5), np.zeros(3))

    def earlier_output(self) -> float:
        return 0.0 if self.starts_at_zero else float(self.y[0])

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet._tables = [self._tables[0], (_NO_TABLE.knots, _NO_TABLE.coefficients)]
        return quiet
