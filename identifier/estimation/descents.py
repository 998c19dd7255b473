"""Minimisations that can be paused, with a count of their work and a note of how the fit stands."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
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

# A descent ends once it could gain less than this, in chi-square.
FINAL_PRECISION = 0.01  # a tenth of a standard error, for values that are reported
SEARCH_PRECISION = 1.0  # one standard error, which is enough to compare minima

_SAMPLES_PER_ENTRY = 300_000  # simulated between two chances to pause; each pause costs one more evaluation
_FEWEST_EVALUATIONS_PER_ENTRY = 2  # however long the data is, so that pauses do not double the work
_OVERHEAD_STEPS = 500  # what a simulation costs besides its steps, in steps
_UNRESOLVED_SHARE = 0.01  # of the cost that the integration error alone would give: a smaller fall is not sought


class Progress(NamedTuple):
    """The name of the present phase, the share of the work that is done, and the best model so far."""

    phase: str = "preparing"
    share: float = 0.0
    best: Solution | None = None


class _Outcome(NamedTuple):
    """How some iterations ended, and their work. A journal entry holds these numbers, and then the point reached."""

    cost: float
    predicted_cost: float
    damping: float
    converged: float  # 1 or 0
    steps: float
    simulations: float
    too_stiff: float


class Descents:
    """Does a task's work through a journal."""

    def __init__(self, task: Task, journal: Journal) -> None:
        self.task = task
        self.journal = journal
        self.progress = Progress()
        self.work = 0.0  # in integration steps and not in seconds, so that a budget is reproducible
        self.simulations = 0
        self.too_stiff = 0  # simulations that ran out of steps
        self.search_effort = ROUGH  # the search raises its limit on steps if the model proves stiff

    def objective(self, stretches: Sequence[Stretch], gains: Floats | None = None, fine: bool = False) -> OutputError:
        """The error on stretches that begin steadily, with each output weighed by its spread."""
        return OutputError(
            task=self.task,
            beginnings=[pasts.steady(self.task, stretch) for stretch in stretches],
            effort=FINE if fine else self.search_effort,
            noise=self.task.data_sizes.spreads,
            gains=gains,
        )

    def descend(
        self,
        objective: OutputError,
        point: Floats,
        evaluations: int,
        precision: float = FINAL_PRECISION,
        damping: float = FIRST_DAMPING,
        domain: Domain | None = None,
    ) -> Solution:
        """Minimise from a point, within the objective's own domain unless another is given."""
        domain = domain or objective.domain
        per_entry = max(_SAMPLES_PER_ENTRY // max(objective.samples, 1), _FEWEST_EVALUATIONS_PER_ENTRY)
        remaining = evaluations
        while True:
            outcome, point = self._iterate(objective, point, domain, min(remaining, per_entry), precision, damping)
            damping = outcome.damping
            remaining -= per_entry
            if outcome.converged or remaining <= 0:
                return Solution(objective, point, outcome.cost, bool(outcome.converged))

    def linearised(self, objective: OutputError, point: Floats, domain: Domain | None = None) -> Solution:
        """The point itself, with the cost that one Gauss-Newton step from it predicts. That takes one evaluation."""
        outcome, point = self._iterate(objective, point, domain or objective.domain, evaluations=0)
        return Solution(objective, point, outcome.predicted_cost, bool(outcome.converged))

    def show(self, **changes: object) -> None:
        """Update some fields of the progress."""
        self.progress = self.progress._replace(**changes)  # type: ignore[arg-type]

    def _iterate(
        self,
        objective: OutputError,
        point: Floats,
        domain: Domain,
        evaluations: int,
        precision: float = FINAL_PRECISION,
        damping: float = FIRST_DAMPING,
    ) -> tuple[_Outcome, Floats]:
        """One journal entry's worth of iterations, and the point that they reach."""
        entry = self.journal.entry(partial(_iterations, objective, point, domain, evaluations, precision, damping))
        length = len(_Outcome._fields)
        outcome = _Outcome(*entry[:length])
        self.work += outcome.steps + _OVERHEAD_STEPS * outcome.simulations
        self.simulations += int(outcome.simulations)
        self.too_stiff += int(outcome.too_stiff)
        return outcome, np.array(entry[length:])


def _cost_floor(objective: OutputError) -> float:
    """The fall in the cost that is too small to tell from the error of integration."""
    relative_error = min(objective.effort.global_error, NEGLIGIBLE)
    weighted_errors = relative_error * objective.task.data_sizes.spreads / objective.noise
    return _UNRESOLVED_SHARE * objective.samples * float(np.mean(weighted_errors**2))


def _iterations(
    objective: OutputError, point: Floats, domain: Domain, evaluations: int, precision: float, damping: float
) -> list[float]:
    """Run the minimiser, and return the journal's entry."""
    tally = objective.tally
    before = replace(tally)
    minimum = minimise(objective, point, domain, evaluations, precision, damping, floor=_cost_floor(objective))
    outcome = _Outcome(
        cost=minimum.cost,
        predicted_cost=minimum.predicted_cost,
        damping=minimum.damping,
        converged=minimum.converged,
        steps=tally.steps - before.steps,
        simulations=tally.simulations - before.simulations,
        too_stiff=tally.too_stiff - before.too_stiff,
    )
    return [*outcome, *minimum.point]
