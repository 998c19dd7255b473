"""The output-error law: the model is fitted again to the data so far, each time that has grown by a share.

It needs no special form of the model, and no theorem covers it. It is causal: an estimate rests on earlier samples.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.descents import Descents
from identifier.estimation.estimate import track
from identifier.estimation.journal import Journal, search_version
from identifier.estimation.output_error import Solution
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Knowledge, Task
from identifier.models.model import Model

_GROWTH = 1.5  # of the samples from one fit to the next, so all the fits cost about three times the last

# The first fit waits for so many samples, and so many more for each parameter.
_FIRST_SAMPLES = 30
_SAMPLES_PER_UNKNOWN = 10

# The columns of `OutputErrorLaw.updates`.
_SAMPLES_USED = 0
_ESTIMATES = slice(1, None)


class OutputErrorLaw:
    """`updates` has a row of `[samples used, estimates]` for each fit so far."""

    def __init__(self, model: Model, knowledge: Knowledge, saved: Mapping[str, Any] | None) -> None:
        self.model = model
        self.knowledge = knowledge
        saved = saved or {}
        guesses = [knowledge.guesses.get(name, np.nan) for name in model.parameters]
        self.updates = np.array(saved.get("updates", [[0.0, *guesses]]))
        self._journal_entries: list[list[float]] = []
        if str(saved.get("version")) == search_version():
            self._journal_entries = json.loads(saved["journal"].tobytes())

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back. They hold a fit that is under way too."""
        journal = np.frombuffer(json.dumps(self._journal_entries).encode(), np.uint8)
        return {"updates": self.updates, "version": search_version(), "journal": journal}

    @property
    def estimates(self) -> Floats:
        """The latest estimates; before the first fit the guesses, and NaN where there is none."""
        return self.updates[-1, _ESTIMATES]

    @property
    def samples_used(self) -> int:
        """How many samples the latest fit used."""
        return int(self.updates[-1, _SAMPLES_USED])

    @property
    def samples_due(self) -> int:
        """How many samples the next fit waits for."""
        first = _FIRST_SAMPLES + _SAMPLES_PER_UNKNOWN * len(self.model.parameters)
        return max(int(_GROWTH * self.samples_used), first)

    def update(self, stretch: Stretch, keep_going: Callable[[], bool]) -> Solution | None:
        """Fit these samples. Raises `Paused`, after which the same call goes on; None if no fit is possible yet."""
        solution = None
        every_output_moves = np.ptp(stretch.outputs, axis=0).all()
        if every_output_moves:
            try:
                task = Task(self.model, [stretch], self.knowledge)
                latest = self.estimates if np.isfinite(self.estimates).all() else None
                journal = Journal(self._journal_entries, keep_going)
                solution = track(Descents(task, journal), latest)
            except InputError:  # the data is still shorter than a delay, or no start could be simulated
                pass
        self._journal_entries = []
        estimates = solution.values if solution else self.estimates
        self.updates = np.vstack([self.updates, [len(stretch.time), *estimates]])
        return solution
