"""Descents that can be paused, with a count of their work and a note of how the fit stands."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.fitter import FIRST_DAMPING, Domain, minimise
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import FINE, ROUGH, OutputError, Solution
from identifier.estimation.residuals import NEGLIGIBLE
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task

_SAMPLES_PER_ENTRY = 300_000  # simulated between two chances to pause, where that allows at least two evaluations
_STEPS_PER_EVALUATION = 500  # what an evaluation costs besides its steps


class Progress(NamedTuple):
    """The name of the present phase, the share of the work that is done, and the best model so far."""

    phase: str = "preparing"
    share: float = 0.0
    best: Solution | None = None


class Descents:
    """Does a task's work through a journal. `work` counts steps of the stepper, so that budgets are reproducible."""

    def __init__(self, task: Task, journal: Journal) -> None:
        self.task = task
        self.journal = journal
        self.progress = Progress()
        self.work = 0.0
        self.too_stiff = 0  # simulations that ran out of steps
        self.simulations = 0
        self.rough = ROUGH

    def objective(self, stretches: Sequence[Stretch], gains: Floats | None = None, fine: bool = False) -> OutputError:
        """The error on stretches that begin steadily, with each output weighed by its spread."""
        beginnings = [pasts.steady(self.task, stretch) for stretch in stretches]
        return OutputError(self.task, beginnings, FINE if fine else self.rough, self.task.data_sizes.spreads, gains)

    def descend(
        self,
        objective: OutputError,
        point: Floats,
        evaluations: int,
        precision: float = 0.01,
        damping: float = FIRST_DAMPING,
        domain: Domain | None = None,
    ) -> Solution:
        """Minimise from a point. With no evaluations, the cost is that which the linearised model promises."""
        at_once = max(_SAMPLES_PER_ENTRY // max(objective.samples, 1), 2)
        left = evaluations
        while True:
            entry = self.journal.entry(
                lambda point=point, damping=damping, left=left: _descent(  # type: ignore[misc]
                    objective, point, domain or objective.domain, min(left, at_once), precision, damping
                )
            )
            cost, promise, damping, converged, steps, simulations, too_stiff, *coordinates = entry
            point = np.array(coordinates)
            self.work += steps + _STEPS_PER_EVALUATION * simulations
            self.simulations += int(simulations)
            self.too_stiff += int(too_stiff)
            left -= at_once
            if converged or left <= 0:
                return Solution(objective, point, cost if evaluations else promise, bool(converged))

    def show(self, **changes: object) -> None:
        """Update the progress."""
        self.progress = self.progress._replace(**changes)  # type: ignore[arg-type]


def _descent(
    objective: OutputError, point: Floats, domain: Domain, evaluations: int, precision: float, damping: float
) -> list[float]:
    tally = objective.tally
    before = replace(tally)
    resolution = min(10 * objective.effort.tolerance, NEGLIGIBLE) * objective.task.data_sizes.spreads / objective.noise
    floor = 0.01 * objective.samples * float(np.mean(resolution**2))
    found = minimise(objective, point, domain, evaluations, precision, damping, floor)
    work = (now - then for now, then in zip(astuple(tally), astuple(before), strict=True))
    return [found.cost, found.promise, found.damping, found.converged, *work, *found.point]
