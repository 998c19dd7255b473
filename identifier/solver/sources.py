"""Where the inputs and the measured y come from: formulas and noise, or a record."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from identifier.arrays import Floats, significant
from identifier.errors import InputError
from identifier.expressions.formula import JUMPING, Node, evaluate
from identifier.expressions.native import compile_formulas
from identifier.solver.kernels.drive import find_edges
from identifier.solver.kernels.layout import Drive, Table

MOST_EDGES = 8192
_NO_TABLE = Table(np.zeros(0), np.zeros((0, 0, 4)), np.zeros(0, bool), np.zeros(1, np.int64))
_GAP = 2.5  # sample times; a spline would swing wide across a longer stretch
_FINE_DEGREE = 7  # at six samples to a period, such a spline's error is a thousandth of a cubic's
RISE = 0.02  # sample times: how long a jump takes in an input that also moves smoothly


class Noise(NamedTuple):
    """Gaussian samples `sample_time` apart, joined smoothly."""

    std: float = 0.0
    sample_time: float = math.inf
    seed: int = 0


class Source(ABC):
    """The inputs, and what is measured."""

    count: int  # of inputs
    amplitude: float  # the largest |u|
    rate: float  # the fastest motion of u, in rad/s
    edge_rate: float  # about how many edges u has in a second
    longest_step: float  # a longer step would pass over noise or data

    @abstractmethod
    def inputs(self, times: Floats, inside: Floats) -> Floats:
        """A row for each input at any times, negative ones too; at an edge, the limit from the side of `inside`."""

    def input(self, times: Floats, inside: Floats | None = None) -> Floats:
        """The first input."""
        return self.inputs(times, times if inside is None else inside)[0]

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
    def noiseless(self) -> Source:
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
        return edges[: find_edges(self.native.addresses[0], modes, start, spacing, cells, edges)]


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
    """A simulated experiment. `formulas` maps each input's name to its formula in t; `histories` hold before t = 0."""

    def __init__(
        self, formulas: Mapping[str, Node], histories: Sequence[Node], duration: float, noise: Noise | None = None
    ) -> None:
        self.formulas = tuple(formulas.values())
        self.histories = tuple(histories)
        self.count = len(formulas)
        self.noise = noise or Noise()
        self.native = compile_formulas(self.formulas, hold_jumps=True)
        self.find_edges = EdgeFinder(*self.formulas)
        self.find_earlier_edges = EdgeFinder(*histories)
        times = spread(0, duration)
        values = self.inputs(times, times)
        for name, row in zip(formulas, values, strict=True):
            if not np.isfinite(row).all():
                when = times[~np.isfinite(row)].min()
                message = f"is not a finite number at t = {when:.4g}; make it defined for the whole run"
                raise InputError(f"input.{name}", message)
        self.amplitude = float(np.abs(values).max(initial=0)) or 1.0
        self.rate = significant(max((fastest_rate(each, times) for each in self.formulas), default=0.0), 3)
        self.edge_rate = sum(fastest_rate(switch, times) for switch in self.find_edges.switches) / (2 * math.pi)
        self.longest_step = self.noise.sample_time if self.noise.std else math.inf

    def inputs(self, times: Floats, inside: Floats) -> Floats:
        rows = [
            np.where(inside < 0, evaluate(history, [times], [inside]), evaluate(formula, [times], [inside]))
            for formula, history in zip(self.formulas, self.histories, strict=True)
        ]
        return np.reshape(rows, (self.count, len(times)))

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        edges = self.find_edges(start, spacing, cells)
        if start >= 0:
            return edges
        earlier = self.find_earlier_edges(start, spacing, cells)
        return np.r_[earlier[earlier < 0], 0.0, edges[edges > 0]]

    def drive(self) -> Drive:
        std, sample_time, seed = self.noise
        cache = np.full(5, np.nan)
        return Drive(self.count, self.native.addresses[0], _NO_TABLE, _NO_TABLE, std, 1 / sample_time, seed, cache)

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet.noise, quiet.longest_step = Noise(), math.inf
        return quiet


def _table(time: Floats, rows: Floats, held: Sequence[bool]) -> Table:
    """Each row of samples as steps, or as a spline with straight lines across gaps. The last value stays."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > _GAP * np.median(steps))
    coefficients = np.zeros((len(time), len(rows), 4))
    for signal, values in enumerate(rows):
        coefficients[:, signal, 0] = values
        if not held[signal]:
            coefficients[:-1, signal] = scipy.interpolate.CubicSpline(time, values, bc_type="natural").c[::-1].T
            coefficients[gaps, signal, 1] = np.diff(values)[gaps] / steps[gaps]
            coefficients[gaps, signal, 2:] = 0
    return Table(np.array(time, dtype=float), coefficients, np.array(held, dtype=bool), np.zeros(1, np.int64))


class SampledSource(Source):
    """Logged inputs of shape (inputs, samples), each `held` between samples or smooth, and `earlier` before them."""

    def __init__(self, time: Floats, inputs: Floats, held: Sequence[bool], earlier: Floats) -> None:
        self.time = time
        self.count = len(inputs)
        self.earlier = earlier
        self.sample_time = self.longest_step = float(np.median(np.diff(time)))
        self._inputs = _table(time, inputs, held)
        self.measured_table = _NO_TABLE
        changes = np.diff(inputs[self._inputs.held], axis=1).any(axis=0)
        self.jumps = time[np.r_[True, changes]]
        self.amplitude = float(np.abs(inputs).max(initial=0)) or 1.0
        self.rate = 0.0
        self.edge_rate = len(self.jumps) / (time[-1] - time[0])

    def inputs(self, times: Floats, inside: Floats) -> Floats:
        rows = np.zeros((self.count, len(times)))
        for signal, held in enumerate(self._inputs.held):
            at = np.maximum(inside if held else times, self.time[0])
            piece = np.searchsorted(self.time, at, side="right") - 1
            values = polyval(at - self.time[piece], self._inputs.coefficients[piece, signal].T, tensor=False)
            rows[signal] = np.where(inside < self.time[0], self.earlier[signal], values)
        return rows

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        first, last = np.searchsorted(self.jumps, [start, start + spacing * cells], side="right")
        return self.jumps[first:last][:MOST_EDGES]

    def drive(self) -> Drive:
        u, y = (table._replace(cursor=np.zeros(1, np.int64)) for table in (self._inputs, self.measured_table))
        return Drive(self.count, 0, u, y, 0.0, 0.0, 0, np.zeros(5))

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet.measured_table = _NO_TABLE
        return quiet


class RecordSource(SampledSource):
    """One logged input with its output, for an online law to run on. `time` rises from 0.

    `spread` is the usual standard deviation of y. It comes from the caller, since these samples may be held out.
    `is_stated` says that `held` is the user's word, and not a guess from the look of the samples.
    """

    def __init__(self, time: Floats, u: Floats, y: Floats, held: bool, spread: float, is_stated: bool = False) -> None:
        super().__init__(time, u[None], [held], np.zeros(1))
        self.held = held
        self.is_stated = is_stated
        self.u = u
        self.y = y
        self._spread = spread
        self.measured_table = _table(time, y[None], [False])

    def between(self, start: float, end: float) -> RecordSource:
        """The samples from the last one before `start` up to `end`, on the same clock."""
        first = max(int(np.searchsorted(self.time, start)) - 1, 0)
        kept = slice(first, np.searchsorted(self.time, end, side="right"))
        part = RecordSource(self.time[kept], self.u[kept], self.y[kept], self.held, self._spread, self.is_stated)
        part.earlier = part.u[:1] if first else self.earlier
        return part

    @property
    def starts_at_zero(self) -> bool:
        """Whether the first sample is so small that it is most likely noise on a rig at rest at zero."""
        return bool(abs(self.y[0]) < 0.1 * self._spread)

    def earlier_output(self) -> float:
        return 0.0 if self.starts_at_zero else float(self.y[0])


def smooth_curve(time: Floats, values: Floats) -> scipy.interpolate.PPoly:
    """Cubic pieces through the samples of a smooth signal.

    A cubic spline loses (omega * sample time)^4 / 720 of a sine, which a long record shows. So unless there are gaps,
    the pieces are half a sample long and follow a spline of high degree.
    """
    steps = np.diff(time)
    if len(time) > _FINE_DEGREE and steps.max() < _GAP * steps.min():
        halves = np.union1d(time, time[:-1] + steps / 2)
        fine = scipy.interpolate.make_interp_spline(time, values, _FINE_DEGREE)
        return scipy.interpolate.CubicSpline(halves, fine(halves))
    return scipy.interpolate.PPoly(_table(time, values[None], [False]).coefficients[:-1, 0, ::-1].T, time)


class RebuiltSource(SampledSource):
    """The input of a `record` as a `curve` plus jumps of some `sizes` at rising `times`, which need not be samples.

    With no curve it is a staircase from the first sample. The stepper reads an input as either held or continuous,
    so on a curve each jump is a ramp that lasts `RISE` of a sample. The times must lie further apart than that.
    """

    def __init__(
        self, record: RecordSource, curve: scipy.interpolate.PPoly | None, times: Floats, sizes: Floats
    ) -> None:
        self.count = 1
        self.earlier = record.earlier
        self.sample_time = self.longest_step = record.sample_time
        self.rate = 0.0
        self.measured_table = _NO_TABLE
        levels = np.r_[0.0, np.cumsum(sizes)]
        if curve is None:
            self.time = self.jumps = np.r_[record.time[0], times]
            coefficients = np.zeros((len(self.time), 4))
            coefficients[:, 0] = record.u[0] + levels
        else:
            corners = (times[:, None] + RISE * self.sample_time * np.array([-0.5, 0.5])).ravel()
            self.jumps = np.r_[record.time[0], corners]
            self.time = np.union1d(curve.x, corners)
            coefficients = np.column_stack([curve(self.time, order) / math.factorial(order) for order in range(4)])
            corners_passed = np.searchsorted(corners, self.time, side="right")
            slopes = np.zeros(len(self.jumps))
            slopes[1::2] = sizes / (RISE * self.sample_time)
            coefficients[:, 0] += levels[corners_passed // 2]
            coefficients[:, 0] += slopes[corners_passed] * (self.time - self.jumps[corners_passed])
            coefficients[:, 1] += slopes[corners_passed]
            coefficients[-1, 1:] = 0  # the last value stays
        held = np.array([curve is None])
        self._inputs = Table(self.time, np.ascontiguousarray(coefficients[:, None]), held, np.zeros(1, np.int64))
        self.amplitude = float(np.abs(coefficients[:, 0]).max()) or 1.0
        self.edge_rate = len(self.jumps) / max(self.time[-1] - self.time[0], self.sample_time)
