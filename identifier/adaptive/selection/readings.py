"""What a logged input may have done between its samples. The samples allow a few readings, and y decides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from identifier.adaptive.selection.edges import Jumps, Timing
from identifier.arrays import Floats
from identifier.estimation.stretches import leaps, mostly_constant
from identifier.solver.sources import RISE, RebuiltSource, RecordSource, smooth_curve

Kind = Literal["steps on samples", "steps between samples", "curve", "curve with jumps on samples"]

_SLOPE = 4  # so many changes in a row, all in one direction, look like a slope rather than like steps
_MOSTLY = 0.5


@dataclass(frozen=True, eq=False)
class Reading:
    """The input as a `curve`, or a constant if it is None, plus `jumps` that `offsets` place in their `timing`."""

    kind: Kind
    record: RecordSource
    curve: scipy.interpolate.PPoly | None
    jumps: Jumps
    timing: Timing
    offsets: Floats

    @property
    def intervals(self) -> tuple[Floats, Floats]:
        """The earliest and the latest time of each edge. They leave room for a ramp, and keep the edges in order."""
        earliest = self.record.time[self.jumps.after]
        latest = self.record.time[self.jumps.after + 1]
        if self.kind == "steps on samples":
            return latest, latest
        margin = 0.51 * RISE * self.record.sample_time
        return earliest + margin, latest - margin

    @cached_property
    def times(self) -> Floats:
        """When the input jumps."""
        return np.clip(self.timing.expected + self.timing.doubt @ self.offsets, *self.intervals)

    @cached_property
    def source(self) -> RebuiltSource:
        """The input, to drive a free run."""
        return RebuiltSource(self.record, self.curve, self.times, self.jumps.sizes)

    def moved(self, offsets: Floats) -> Reading:
        """The same reading with other offsets."""
        return replace(self, offsets=offsets)


def reading_of(record: RecordSource, kind: Kind) -> Reading:
    """One reading of a record, with each edge where the samples of u alone would put it."""
    time = record.time
    u = record.u
    if kind in ("steps on samples", "steps between samples"):
        jumps = Jumps.at_every_change(u)
        curve = None
    else:
        jumps = Jumps.at_every_change(u[:1]) if record.is_stated else Jumps.on_a_curve(u)
        curve = smooth_curve(time, u - jumps.staircase(len(u)))
    earliest = time[jumps.after]
    latest = time[jumps.after + 1]
    is_certain = kind in ("steps on samples", "curve with jumps on samples") or not len(latest)
    timing = Timing.certain(latest) if is_certain else Timing.between(earliest, latest)
    return Reading(kind, record, curve, jumps, timing, np.zeros(timing.doubt.shape[1]))


def _has_slopes(u: Floats) -> bool:
    """Whether most of an input's changes come in runs, as in ramps between holds."""
    directions = np.sign(np.diff(u))
    in_a_run = np.abs(np.convolve(directions, np.ones(_SLOPE))) == _SLOPE
    return bool(in_a_run.sum() > _MOSTLY * np.count_nonzero(directions))


def _keeps_step_with_the_logger(reading: Reading) -> bool:
    """Whether the edges' clock puts them all mid-way, as it does only if its period is a whole number of samples."""
    middles = np.mean(reading.intervals, axis=0)
    is_midway = np.abs(reading.times - middles) < 0.1 * reading.record.sample_time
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
        found.insert(0 if _keeps_step_with_the_logger(between) else 1, on_samples)
    if not is_staircase and (mostly_constant(u) or leaps(u - between.jumps.staircase(len(u)))):
        found.append(reading_of(record, "steps on samples"))
    return found
