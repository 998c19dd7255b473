"""A fit of typed equations: the plan of which samples do what, and the work in slices."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.data.tidying import FEWEST_SAMPLES
from identifier.errors import InputError
from identifier.estimation.descents import Descents, Progress
from identifier.estimation.estimate import Estimate, estimate, from_guesses
from identifier.estimation.journal import Journal, Paused
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Knowledge, Task
from identifier.estimation.validation import (
    FITTED,
    SECOND_FILE,
    UNUSED,
    Options,
    roles_in_time,
    warm_up_samples,
)
from identifier.fits.binding import Typed, bind, held_inputs, whole_stretch
from identifier.fits.preparation import prepare
from identifier.fits.results import FitProgress


class Part(NamedTuple):
    """Consecutive samples of one record that have one role."""

    record: int
    samples: slice
    role: int


def _parts(record: int, roles: Floats) -> list[Part]:
    ends = [0, *(np.flatnonzero(np.diff(roles)) + 1).tolist(), len(roles)]
    parts = [Part(record, slice(first, end), int(roles[first])) for first, end in pairwise(ends)]
    return [part for part in parts if part.role != UNUSED and part.samples.stop - part.samples.start >= FEWEST_SAMPLES]


class EquationFit:
    """Checks its input when it is made. `advance` does the work."""

    def __init__(self, records: Sequence[Record], typed: Typed, options: Options, second: Record | None) -> None:
        self.typed = typed
        self.options = options
        records, second, self.bad_samples, self.notes = prepare(records, second, options)
        first = records[0]
        self.binding = bind(typed, first)
        model = self.binding.model
        if not options.search and (missing := [name for name in model.parameters if name not in typed.guesses]):
            raise InputError("guess", f"is missing for {', '.join(missing)}; with no search, each unknown needs one")
        self.records = [*records, *filter(None, [second])]
        held = held_inputs(records, model, options.between_samples)
        self.wholes = [whole_stretch(record, model, held, options.input_before is not None) for record in self.records]
        self.parts = [part for k, each in enumerate(records) for part in _parts(k, roles_in_time(each, options))]
        if second:
            self.parts.append(Part(len(records), slice(0, len(second.time)), SECOND_FILE))
        for part in self.parts:
            if part.role != FITTED:
                warm_up_samples(options, part.samples.stop - part.samples.start)
        self.fitted = [part for part in self.parts if part.role == FITTED]
        self._check_outputs()
        self.task = Task(model, list(map(self.stretch, self.fitted)), self._knowledge())
        self.progress = Progress()

    def stretch(self, part: Part) -> Stretch:
        """The samples of a part."""
        return self.wholes[part.record].part(part.samples.start, part.samples.stop)

    def _knowledge(self) -> Knowledge:
        knowledge = self.binding.knowledge
        return replace(knowledge, longest_delay=self.options.max_delay)

    def _check_outputs(self) -> None:
        model = self.binding.model
        outputs = np.vstack([np.zeros((0, len(model.outputs))), *(self.stretch(each).outputs for each in self.fitted)])
        for name, column in zip(model.outputs, outputs.T, strict=True):
            values = column[np.isfinite(column)]
            if len(values) < FEWEST_SAMPLES:
                raise InputError("fit_range", f"leaves {len(values)} samples of {name}, too few to fit; widen it")
            if np.ptp(values) == 0:
                raise InputError("output", f"{name} is constant over the data to fit; choose another column")
        unknowns = len(model.parameters) + len(self.fitted) * len(model.states)
        if np.isfinite(outputs).sum() <= unknowns:
            message = f"has fewer samples than the {unknowns} parameters and starting states"
            raise InputError("record", f"{message}; log for longer, or make some parameters known")

    def advance(self, entries: list[list[float]], keep_going: Callable[["EquationFit"], bool]) -> Estimate | None:
        """Work on from the journal's `entries`, and add to them. None if `keep_going` asked for a pause."""

        def ask() -> bool:
            self.progress = descents.progress
            return keep_going(self)

        descents = Descents(self.task, Journal(entries, ask))
        try:
            if not self.options.search:
                return from_guesses(descents)
            return estimate(descents, may_reinterpret_inputs=self.options.between_samples is None)
        except Paused:
            return None

    def report_progress(self) -> FitProgress:
        """How the work stands."""
        phase, share, best = self.progress
        values = dict(zip(self.task.model.parameters, best.values.tolist(), strict=True)) if best else {}
        return FitProgress(phase=phase, share=share, parameters=values)
