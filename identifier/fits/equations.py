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
from identifier.estimation.task import Task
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
from identifier.models.model import Model


class Part(NamedTuple):
    """Consecutive samples of one record that have one role."""

    record: int  # its index among the fit's records
    samples: slice
    role: int

    @property
    def length(self) -> int:
        """The number of samples."""
        return self.samples.stop - self.samples.start


def _parts(record: int, roles: Floats) -> list[Part]:
    """Split a record wherever the role changes, and keep the parts that are in use and long enough."""
    role_changes = np.flatnonzero(np.diff(roles)) + 1
    boundaries = [0, *role_changes.tolist(), len(roles)]
    parts = [Part(record, slice(first, end), int(roles[first])) for first, end in pairwise(boundaries)]
    return [part for part in parts if part.role != UNUSED and part.length >= FEWEST_SAMPLES]


def _check_every_unknown_has_a_guess(model: Model, typed: Typed) -> None:
    missing = [name for name in model.parameters if name not in typed.guesses]
    if missing:
        raise InputError("guess", f"is missing for {', '.join(missing)}; with no search, each unknown needs one")


def _check_outputs(model: Model, stretches: list[Stretch]) -> None:
    """Refuse stretches whose outputs are too few or too still to fit."""
    no_samples = np.zeros((0, len(model.outputs)))
    outputs = np.vstack([no_samples, *(stretch.outputs for stretch in stretches)])
    for name, column in zip(model.outputs, outputs.T, strict=True):
        values = column[np.isfinite(column)]
        if len(values) < FEWEST_SAMPLES:
            raise InputError("fit_range", f"leaves {len(values)} samples of {name}, too few to fit; widen it")
        if np.ptp(values) == 0:
            raise InputError("output", f"{name} is constant over the data to fit; choose another column")
    unknown_count = len(model.parameters) + len(stretches) * len(model.states)
    if np.isfinite(outputs).sum() <= unknown_count:
        message = f"has fewer samples than the {unknown_count} parameters and starting states"
        raise InputError("record", f"{message}; log for longer, or make some parameters known")


class EquationFit:
    """The plan of a fit of equations. It checks its input when it is made, and `advance` does the work.

    Attributes:
        records: Those to fit, and then the `second` one, to validate on, if there is one.
        whole_records: Each of them as one stretch.
        parts: The runs of samples that are fitted or held out.
        fitted: The parts that are fitted, in the order of the task's stretches.
    """

    def __init__(self, records: Sequence[Record], typed: Typed, options: Options, second: Record | None) -> None:
        self.typed = typed
        self.options = options
        prepared = prepare(records, second, options)
        self.bad_samples = prepared.bad_samples
        self.notes = prepared.notes
        self.binding = bind(typed, prepared.records[0])
        model = self.binding.model
        if not options.search:
            _check_every_unknown_has_a_guess(model, typed)

        self.records = list(prepared.records)
        self.parts: list[Part] = []
        for index, record in enumerate(prepared.records):
            self.parts += _parts(index, roles_in_time(record, options))
        if prepared.second:
            self.parts.append(Part(len(self.records), slice(0, len(prepared.second.time)), SECOND_FILE))
            self.records.append(prepared.second)
        for part in self.parts:
            if part.role != FITTED:
                warm_up_samples(options, part.length)  # refuses a warm-up that leaves nothing to score
        self.fitted = [part for part in self.parts if part.role == FITTED]

        held = held_inputs(prepared.records, model, options.between_samples)
        is_past_given = options.input_before is not None
        self.whole_records = [whole_stretch(record, model, held, is_past_given) for record in self.records]
        stretches = [self.stretch(part) for part in self.fitted]
        _check_outputs(model, stretches)
        knowledge = replace(self.binding.knowledge, longest_delay=options.max_delay)
        self.task = Task(model, stretches, knowledge)
        self.progress = Progress()

    def stretch(self, part: Part) -> Stretch:
        """The samples of a part."""
        return self.whole_records[part.record].part(part.samples.start, part.samples.stop)

    def advance(self, entries: list[list[float]], keep_going: Callable[["EquationFit"], bool]) -> Estimate | None:
        """Work on from the journal's `entries`, and add to them. None if `keep_going` asked for a pause."""

        def publish_progress_and_ask() -> bool:
            self.progress = descents.progress
            return keep_going(self)

        descents = Descents(self.task, Journal(entries, publish_progress_and_ask))
        try:
            if not self.options.search:
                return from_guesses(descents)
            return estimate(descents, may_reinterpret_inputs=self.options.between_samples is None)
        except Paused:
            return None

    def report_progress(self) -> FitProgress:
        """How the work stands."""
        progress = self.progress
        best_values = {}
        if progress.best:
            best_values = dict(zip(self.task.model.parameters, progress.best.values.tolist(), strict=True))
        return FitProgress(phase=progress.phase, share=progress.share, parameters=best_values)
