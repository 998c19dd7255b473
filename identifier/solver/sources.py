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
from identifier.solver.bandwidth import fastest_rate, spread
from identifier.solver.kernels.drive import find_edges
from identifier.solver.kernels.layout import CACHED_NOISE, CUBIC_TERMS, NOISE_POINTS, Drive, Table
from identifier.solver.tables import NO_TABLE, new_cursor, table_of

MOST_EDGES = 8192  # from one search, which bounds its time and memory
RISE = 0.02  # sample times: how long a jump takes in an input that also moves smoothly

_BENDING = ("abs", "min", "max", "cbrt")  # functions whose slope jumps, or is infinite, at one place
_RATE_DIGITS = 3  # so that the error of the differences cannot tip the choice of a step
_REST_SHARE = 0.1  # of y's standard deviation: a smaller first sample is taken for noise around zero


class Noise(NamedTuple):
    """Gaussian samples `sample_time` apart, joined smoothly."""

    std: float = 0.0
    sample_time: float = math.inf
    seed: int = 0


class Source(ABC):
    """The inputs of an integration, and what is added to its output. An *edge* is where an input jumps or bends."""

    count: int  # of inputs
    amplitude: float  # the largest |u|
    rate: float  # the fastest motion of u, in rad/s
    edge_rate: float  # about how many edges u has in a second
    longest_step: float  # a longer step would pass over noise or data

    @abstractmethod
    def inputs(self, times: Floats, inside: Floats) -> Floats:
        """The inputs at any times, negative ones too, with the shape (inputs, times).

        At an edge, each time takes the limit from the side on which its entry of `inside` lies.
        """

    def input(self, times: Floats, inside: Floats | None = None) -> Floats:
        """The first input."""
        return self.inputs(times, times if inside is None else inside)[0]

    @abstractmethod
    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        """The edges in the `cells * spacing` after `start`; no more than the first `MOST_EDGES`."""

    @abstractmethod
    def drive(self) -> Drive:
        """This source in the form that the stepper reads."""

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
        elif part.op in _BENDING:
            argument = part.args[0] if len(part.args) == 1 else Node("-", part.args)
            found[id(part)] = Node("heaviside", (argument,))
    return list(found.values())


class EdgeFinder:
    """Finds the edges of formulas in t."""

    def __init__(self, *nodes: Node) -> None:
        self.switches = tuple(switch for node in nodes for switch in _switches(node))
        self.native = compile_formulas(self.switches) if self.switches else None

    def __call__(self, start: float, spacing: float, cells: int) -> Floats:
        """The first `MOST_EDGES` edges in the `cells` intervals of the length `spacing` that follow `start`."""
        if self.native is None:
            return np.zeros(0)
        edges = np.empty(MOST_EDGES)
        count = find_edges(
            switches=self.native.addresses[0],
            argument=np.zeros(1),
            before=np.zeros(len(self.switches)),
            after=np.zeros(len(self.switches)),
            start=start,
            spacing=spacing,
            cells=cells,
            edges=edges,
        )
        return edges[:count]


def _amplitude(inputs: Floats) -> float:
    """The largest |u|; or 1 if u is always 0, so that it can serve as a scale."""
    return float(np.abs(inputs).max(initial=0)) or 1.0


def _check_finite(name: str, times: Floats, values: Floats) -> None:
    is_finite = np.isfinite(values)
    if not is_finite.all():
        when = times[~is_finite].min()
        message = f"is not a finite number at t = {when:.4g}; make it defined for the whole run"
        raise InputError(f"input.{name}", message)


def _empty_noise_cache() -> Floats:
    return np.full(CACHED_NOISE + NOISE_POINTS, np.nan)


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
            _check_finite(name, times, row)
        self.amplitude = _amplitude(values)
        rates = [fastest_rate(formula, times) for formula in self.formulas]
        self.rate = significant(max(rates, default=0.0), _RATE_DIGITS)
        switch_rates = [fastest_rate(switch, times) for switch in self.find_edges.switches]
        self.edge_rate = sum(switch_rates) / math.tau
        self.longest_step = self.noise.sample_time if self.noise.std else math.inf

    def inputs(self, times: Floats, inside: Floats) -> Floats:
        rows = []
        for formula, history in zip(self.formulas, self.histories, strict=True):
            before_start = evaluate(history, [times], [inside])
            from_start = evaluate(formula, [times], [inside])
            rows.append(np.where(inside < 0, before_start, from_start))
        return np.reshape(rows, (self.count, len(times)))

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        edges = self.find_edges(start, spacing, cells)
        if start >= 0:
            return edges
        earlier = self.find_earlier_edges(start, spacing, cells)
        return np.r_[earlier[earlier < 0], 0.0, edges[edges > 0]]

    def drive(self) -> Drive:
        return Drive(
            inputs=self.count,
            formula=self.native.addresses[0],
            u=NO_TABLE,
            y=NO_TABLE,
            noise_std=self.noise.std,
            noise_rate=1 / self.noise.sample_time,
            noise_seed=self.noise.seed,
            noise_cache=_empty_noise_cache(),
        )

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet.noise = Noise()
        quiet.longest_step = math.inf
        return quiet


class SampledSource(Source):
    """Logged inputs of shape (inputs, samples), each `held` between samples or smooth, and `earlier` before them."""

    def __init__(self, time: Floats, inputs: Floats, held: Sequence[bool], earlier: Floats) -> None:
        self.time = time
        self.count = len(inputs)
        self.earlier = earlier
        self.sample_time = float(np.median(np.diff(time)))
        self.longest_step = self.sample_time
        self._inputs = table_of(time, inputs, held)
        self.measured_table = NO_TABLE
        held_inputs = inputs[self._inputs.held]
        has_changed = np.diff(held_inputs, axis=1).any(axis=0)
        self.jumps = time[np.r_[True, has_changed]]  # the first sample is a jump from `earlier`
        self.amplitude = _amplitude(inputs)
        self.rate = 0.0
        self.edge_rate = len(self.jumps) / (time[-1] - time[0])

    def inputs(self, times: Floats, inside: Floats) -> Floats:
        rows = np.zeros((self.count, len(times)))
        for signal, held in enumerate(self._inputs.held):
            read_at = np.maximum(inside if held else times, self.time[0])
            piece = np.searchsorted(self.time, read_at, side="right") - 1
            cubics = self._inputs.coefficients[piece, signal]
            values = polyval(read_at - self.time[piece], cubics.T, tensor=False)
            rows[signal] = np.where(inside < self.time[0], self.earlier[signal], values)
        return rows

    def edges(self, start: float, spacing: float, cells: int) -> Floats:
        first, last = np.searchsorted(self.jumps, [start, start + spacing * cells], side="right")
        return self.jumps[first:last][:MOST_EDGES]

    def drive(self) -> Drive:
        return Drive(
            inputs=self.count,
            formula=0,
            u=self._inputs._replace(cursor=new_cursor()),
            y=self.measured_table._replace(cursor=new_cursor()),
            noise_std=0.0,
            noise_rate=0.0,
            noise_seed=0,
            noise_cache=_empty_noise_cache(),
        )

    def noiseless(self) -> Source:
        quiet = copy.copy(self)
        quiet.measured_table = NO_TABLE
        return quiet


class RecordSource(SampledSource):
    """One logged input with its output, for an online law to run on. `time` rises from 0.

    `spread` is the usual standard deviation of y. It comes from the caller, since these samples may be held out.
    `is_stated` says that `held` is the user's word, and not a guess from the look of the samples.
    """

    def __init__(self, time: Floats, u: Floats, y: Floats, held: bool, spread: float, is_stated: bool = False) -> None:
        super().__init__(time, inputs=u[None], held=[held], earlier=np.zeros(1))
        self.held = held
        self.is_stated = is_stated
        self.u = u
        self.y = y
        self._spread = spread
        self.measured_table = table_of(time, y[None], held=[False])

    def between(self, start: float, end: float) -> RecordSource:
        """The samples from the last one before `start` up to `end`, on the same clock."""
        first = max(int(np.searchsorted(self.time, start)) - 1, 0)
        kept = slice(first, np.searchsorted(self.time, end, side="right"))
        part = RecordSource(
            self.time[kept], self.u[kept], self.y[kept], held=self.held, spread=self._spread, is_stated=self.is_stated
        )
        part.earlier = part.u[:1] if first else self.earlier
        return part

    @property
    def starts_at_zero(self) -> bool:
        """Whether the first sample is so small that it is most likely noise on a rig at rest at zero."""
        return bool(abs(self.y[0]) < _REST_SHARE * self._spread)

    def earlier_output(self) -> float:
        return 0.0 if self.starts_at_zero else float(self.y[0])


def _staircase(knots: Floats, first_value: float, sizes: Floats) -> Table:
    """A held signal that jumps by `sizes` at the knots after the first."""
    coefficients = np.zeros((len(knots), 1, CUBIC_TERMS))
    coefficients[:, 0, 0] = first_value + np.r_[0.0, np.cumsum(sizes)]
    return Table(knots=knots, coefficients=coefficients, held=np.array([True]), cursor=new_cursor())


def _curve_with_ramps(curve: scipy.interpolate.PPoly, edges: Floats, sizes: Floats, rise_time: float) -> Table:
    """A curve plus ramps that rise by `sizes`. `edges` has the record's start, and then each ramp's start and end."""
    corners = edges[1:]
    knots = np.union1d(curve.x, corners)
    cubics = np.column_stack([curve(knots, order) / math.factorial(order) for order in range(CUBIC_TERMS)])
    corners_passed = np.searchsorted(corners, knots, side="right")
    ramps_passed = corners_passed // 2
    levels = np.r_[0.0, np.cumsum(sizes)]
    slopes = np.zeros(len(edges))  # from each edge on
    slopes[1::2] = sizes / rise_time
    cubics[:, 0] += levels[ramps_passed]
    cubics[:, 0] += slopes[corners_passed] * (knots - edges[corners_passed])
    cubics[:, 1] += slopes[corners_passed]
    cubics[-1, 1:] = 0  # the last value stays
    coefficients = np.ascontiguousarray(cubics[:, None])
    return Table(knots=knots, coefficients=coefficients, held=np.array([False]), cursor=new_cursor())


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
        self.sample_time = record.sample_time
        self.longest_step = record.sample_time
        self.rate = 0.0
        self.measured_table = NO_TABLE
        if curve is None:
            self.jumps = np.r_[record.time[0], times]
            self._inputs = _staircase(self.jumps, record.u[0], sizes)
        else:
            rise_time = RISE * self.sample_time
            corners = np.add.outer(times, [-rise_time / 2, rise_time / 2]).ravel()
            self.jumps = np.r_[record.time[0], corners]
            self._inputs = _curve_with_ramps(curve, self.jumps, sizes, rise_time)
        self.time = self._inputs.knots
        self.amplitude = _amplitude(self._inputs.coefficients[:, 0, 0])
        duration = max(self.time[-1] - self.time[0], self.sample_time)
        self.edge_rate = len(self.jumps) / duration
