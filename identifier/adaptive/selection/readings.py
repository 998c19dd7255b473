"""What a logged input may have done between its samples.

Each way to rebuild it is called a reading. The samples of u allow a few, and the fit to y decides among them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy

from identifier.adaptive.selection.edges import Jumps, Timing
from identifier.arrays import Floats
from identifier.estimation.stretches import is_broadband, mostly_constant
from identifier.solver.sources import RISE, RebuiltSource, RecordSource
from identifier.solver.tables import smooth_curve

Kind = Literal["steps on samples", "steps between samples", "curve", "curve with jumps on samples"]

_SLOPE = 4  # so many changes in a row, all in one direction, look like a slope rather than like steps
_RAMP_MARGIN = 0.51  # of the ramp that stands for a jump: just over half, so that two ramps never touch
_MIDWAY = 0.1  # sample times within which an edge counts as being in the middle of its interval


class Intervals(NamedTuple):
    """The times between which each edge lies."""

    earliest: Floats
    latest: Floats


@dataclass(frozen=True, eq=False)
class Reading:
    """The input as a `curve`, or a constant if it is None, plus `jumps` that `offsets` place in their `timing`."""

    kind: Kind
    record: RecordSource
    curve: scipy.interpolate.PPoly | None
    jumps: Jumps
    timing: Timing
    offsets: Floats  # in standard deviations; one for each edge, or two for each clock

    @property
    def intervals(self) -> Intervals:
        """Where each edge may lie. The intervals leave room for a ramp, and keep the edges in order."""
        earliest = self.record.time[self.jumps.after]
        latest = self.record.time[self.jumps.after + 1]
        if self.kind == "steps on samples":
            return Intervals(latest, latest)
        margin = _RAMP_MARGIN * RISE * self.record.sample_time
        return Intervals(earliest + margin, latest - margin)

    @cached_property
    def times(self) -> Floats:
        """When the input jumps."""
        times = self.timing.expected + self.timing.uncertainty @ self.offsets
        earliest, latest = self.intervals
        return np.clip(times, earliest, latest)

    @cached_property
    def source(self) -> RebuiltSource:
        """The input, to drive a free run."""
        return RebuiltSource(self.record, self.curve, self.times, self.jumps.sizes)

    def with_offsets(self, offsets: Floats) -> Reading:
        """The same reading with its edges moved."""
        return replace(self, offsets=offsets)


def reading_of(record: RecordSource, kind: Kind) -> Reading:
    """One reading of a record, with each edge where the samples of u alone would put it."""
    time = record.time
    u = record.u
    if kind in ("steps on samples", "steps between samples"):
        jumps = Jumps.at_every_change(u)
        curve = None
    else:
        jumps = Jumps.none() if record.is_stated else Jumps.on_a_curve(u)
        curve = smooth_curve(time, u - jumps.staircase(len(u)))
    earliest = time[jumps.after]
    latest = time[jumps.after + 1]
    is_certain = kind in ("steps on samples", "curve with jumps on samples") or not len(latest)
    timing = Timing.certain(latest) if is_certain else Timing.between(earliest, latest)
    offsets = np.zeros(timing.uncertainty.shape[1])
    return Reading(kind, record, curve=curve, jumps=jumps, timing=timing, offsets=offsets)


def _has_slopes(u: Floats) -> bool:
    """Whether most of an input's changes come in runs, as in ramps between holds."""
    directions = np.sign(np.diff(u))
    ends_a_run = np.abs(np.convolve(directions, np.ones(_SLOPE))) == _SLOPE
    return bool(np.count_nonzero(ends_a_run) > np.count_nonzero(directions) / 2)


def _keeps_step_with_the_logger(reading: Reading) -> bool:
    """Whether the edges' clock puts them all mid-way, as it does only if its period is a whole number of samples."""
    middles = np.mean(reading.intervals, axis=0)
    is_midway = np.abs(reading.times - middles) < _MIDWAY * reading.record.sample_time
    return reading.timing.is_clocked and bool(is_midway.all())


def readings_of(record: RecordSource) -> list[Reading]:
    """The readings that a record's samples allow, the likeliest first.

    An edge is taken to lie between samples, unless the edges keep step with the logger, which then likely made them.
    """
    if record.is_stated:
        return [reading_of(record, "steps on samples" if record.held else "curve")]
    u = record.u
    is_staircase = mostly_constant(u) and not _has_slopes(u)
    between = reading_of(record, "steps between samples" if is_staircase else "curve")
    found = [between]
    if len(between.jumps.after):
        on_samples = reading_of(record, "steps on samples" if is_staircase else "curve with jumps on samples")
        found.append(on_samples)
        if _keeps_step_with_the_logger(between):
            found.reverse()
    if not is_staircase:
        # An input with holds, or with leaps that the jumps do not explain, may still have been held between samples.
        without_jumps = u - between.jumps.staircase(len(u))
        if mostly_constant(u) or is_broadband(without_jumps):
            found.append(reading_of(record, "steps on samples"))
    return found
