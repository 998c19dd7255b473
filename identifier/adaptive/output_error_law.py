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

_GROWTH = 1.5
_FIRST_SAMPLES = 30
_SAMPLES_PER_UNKNOWN = 10


class OutputErrorLaw:
    """`updates` has a row of `[samples used, estimates]` for each fit so far."""

    def __init__(self, model: Model, knowledge: Knowledge, saved: Mapping[str, Any] | None) -> None:
        self.model = model
        self.knowledge = knowledge
        saved = saved or {}
        guesses = [knowledge.guesses.get(name, np.nan) for name in model.parameters]
        self.updates = np.array(saved.get("updates", [[0.0, *guesses]]))
        self._entries: list[list[float]] = []
        if str(saved.get("version")) == search_version():
            self._entries = json.loads(saved["journal"].tobytes())

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back. They hold a fit that is under way too."""
        journal = np.frombuffer(json.dumps(self._entries).encode(), np.uint8)
        return {"updates": self.updates, "version": search_version(), "journal": journal}

    @property
    def estimates(self) -> Floats:
        """The latest; before the first fit the guesses, and NaN where there is none."""
        return self.updates[-1, 1:]

    @property
    def samples_used(self) -> int:
        """By the latest fit."""
        return int(self.updates[-1, 0])

    @property
    def samples_due(self) -> int:
        """How many samples the next fit waits for."""
        first = _FIRST_SAMPLES + _SAMPLES_PER_UNKNOWN * len(self.model.parameters)
        return max(int(_GROWTH * self.samples_used), first)

    def update(self, stretch: Stretch, keep_going: Callable[[], bool]) -> Solution | None:
        """Fit these samples. Raises `Paused`, after which the same call goes on; None if no fit is possible yet."""
        solution = None
        if np.ptp(stretch.outputs, axis=0).all():
            try:
                task = Task(self.model, [stretch], self.knowledge)
                latest = self.estimates if np.isfinite(self.estimates).all() else None
                solution = track(Descents(task, Journal(self._entries, keep_going)), latest)
            except InputError:  # the data is still shorter than a delay, or no start could be simulated
                pass
        self._entries = []
        self.updates = np.vstack(
            [self.updates, [len(stretch.time), *(solution.values if solution else self.estimates)]]
        )
        return solution
