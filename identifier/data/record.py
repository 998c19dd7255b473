"""A record: one input and one output over time, tidied, with a note of all that was done to it."""

import copy
import io
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from identifier.arrays import Floats, Integers
from identifier.data.reading.table import check_extent
from identifier.errors import InputError

FEWEST_SAMPLES = 12


def _vector(values: ArrayLike, field: str) -> Floats:
    try:
        vector = np.atleast_1d(np.array(values, dtype=float).squeeze())
    except (TypeError, ValueError):
        raise InputError(field, "is not an array of numbers; pass one value for each sample") from None
    if vector.ndim != 1:
        raise InputError(field, f"has the shape {vector.shape}; pass one value for each sample")
    return np.where(np.abs(vector) < 1e100, vector, np.nan)


class Record:
    """Samples of an input and an output. The arrays given are copied, and NaN marks a missing value.

    `time` is in seconds from the first sample and rises strictly. `u` is complete; `y` is NaN where it is missing.
    `notes` says what was found and what was done about it.

    >>> Record(range(20), [0, 1] * 10, [0.5] * 19 + [float("nan")]).notes
    ['1 missing output value(s) were left out of the fit, first in row 20.']
    """

    def __init__(self, time: ArrayLike, u: ArrayLike, y: ArrayLike) -> None:
        self._tidy(time, u, y, None, ("u", "y"), [])

    @classmethod
    def _from_rows(cls, *arguments: Any) -> "Record":
        record = cls.__new__(cls)
        record._tidy(*arguments)
        return record

    def _tidy(
        self,
        times: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        rows: Integers | None,
        names: tuple[str, str],
        notes: list[str],
    ) -> None:
        time, u, y = _vector(times, "time"), _vector(inputs, "input"), _vector(outputs, "output")
        if not len(time) == len(u) == len(y):
            raise InputError(
                "record", f"has {len(time)} times, {len(u)} inputs and {len(y)} outputs; give as many of each"
            )
        check_extent(len(time), 3)
        self.names, self.notes = names, notes
        rows = np.arange(len(time)) + 1 if rows is None else rows
        self._note(np.isnan(time), rows, "row(s) with no time were left out")
        order = self._in_order(time, rows)
        time, u, y, rows = time[order], u[order], y[order], rows[order]
        if np.isnan(u).all():
            raise InputError("input", "holds no numbers; choose another column")
        self._note(np.isnan(u), rows, "missing input value(s) were taken to stay as they were")
        known = np.flatnonzero(np.isfinite(u))
        u = u[known[np.maximum(np.searchsorted(known, np.arange(len(u)), side="right") - 1, 0)]]
        self._note(np.isnan(y), rows, "missing output value(s) were left out of the fit")
        fresh = np.r_[True, np.diff(time) > 0]
        self._note(~fresh, rows, "repeated time(s) were merged, keeping the last input and the mean output")
        groups = np.cumsum(fresh) - 1
        counts = np.bincount(groups, np.isfinite(y))
        self._earlier_input = float(u[0])  # a step logged as two rows at the first time shows what came before
        self.time: Floats = time[fresh] - time[0]
        self.u: Floats = u[np.r_[fresh[1:], True]]
        self.y: Floats = np.bincount(groups, np.nan_to_num(y)) / np.where(counts > 0, counts, np.nan)
        if np.isfinite(self.y).sum() < FEWEST_SAMPLES:
            found = f"has only {np.isfinite(self.y).sum()} usable samples, too short to determine a model"
            raise InputError("record", f"{found}; at least {FEWEST_SAMPLES} are needed")
        self._note_spacing(rows[fresh])

    def _note(self, where: Any, rows: Integers, what: str) -> None:
        if where.any():
            self.notes.append(f"{where.sum():,} {what}, first in row {rows[where][0]}.")

    def _in_order(self, time: Floats, rows: Integers) -> Integers:
        """Rows that are newest first, or a little out of order, are sorted. A clock that was set back is an error."""
        order = np.flatnonzero(np.isfinite(time))
        if len(order) < 2:
            raise InputError(
                "record", f"has {len(order)} timed sample(s), too short to determine a model; log for longer"
            )
        if time[order[-1]] < time[order[0]] and (np.diff(time[order]) <= 0).all():
            self.notes.append("The rows were newest first, and have been reversed.")
            order = order[::-1]
        steps = np.diff(time[order])
        if (far := steps < -3 * np.median(np.abs(steps))).any():
            row = rows[order[1:]][far][0]
            raise InputError(
                "time", f"goes back by {-steps[far][0]:.6g} in row {row}; keep one experiment to a file, in order"
            )
        self._note(steps < 0, rows[order[1:]], "row(s) a little out of order were sorted by time")
        return order[np.argsort(time[order], kind="stable")]

    def _note_spacing(self, rows: Integers) -> None:
        steps, usual = np.diff(self.time), self.sample_time
        gaps = steps > 1.8 * usual
        if gaps.any():
            self.notes.append(
                f"There are {gaps.sum():,} gap(s), "
                f"the longest {steps.max():.4g} s before row {rows[steps.argmax() + 1]}. "
                "Every sample keeps its own time, and the input is bridged across them."
            )
        if (jitter := steps[~gaps].std() / usual) > 0.005:
            self.notes.append(
                f"The sample time jitters by {jitter:.1%} around {usual:.4g} s; every sample keeps its own time."
            )

    @property
    def sample_time(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.time)))

    def _part(self, first: int, end: int) -> "Record":
        """Some consecutive samples, with the time starting again from 0."""
        part = copy.copy(self)
        part.time, part.u, part.y = self.time[first:end] - self.time[first], self.u[first:end], self.y[first:end]
        part._earlier_input = float(self.u[first - 1]) if first else self._earlier_input
        return part

    def _to_bytes(self) -> bytes:
        file, about = io.BytesIO(), json.dumps([self.names, self.notes, self._earlier_input])
        np.savez(file, time=self.time, u=self.u, y=self.y, about=np.array(about))
        return file.getvalue()

    @classmethod
    def _from_bytes(cls, content: bytes) -> "Record":
        record = cls.__new__(cls)
        with np.load(io.BytesIO(content), allow_pickle=False) as saved:
            record.time, record.u, record.y = saved["time"], saved["u"], saved["y"]
            names, record.notes, record._earlier_input = json.loads(str(saved["about"]))
        record.names = tuple(names)
        return record
