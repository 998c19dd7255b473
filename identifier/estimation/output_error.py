"""A model's output error on some stretches, as an objective for the fitter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit
from identifier.estimation.pasts import Beginning
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task
from identifier.solver.model_problem import Settings
from identifier.solver.simulate import MOST_STEPS, Feedback, Response, Simulator, fastest_decay

_SAFE_RADIANS = 1.5
_NEAR_THE_LIMIT = 0.8
_STEP_PER_TIME_SCALE = 0.5
_RESOLVED = 1e-2  # of a state's expected size: smaller motions need no relative accuracy


class Effort(NamedTuple):
    """How accurately to simulate, and after how many steps for each sample to give up."""

    tolerance: float
    steps_per_sample: int


ROUGH = Effort(1e-4, 15)
FINE = Effort(1e-6, 300)


@dataclass
class Tally:
    """The work done, and how many of the simulations ran out of steps."""

    steps: int = 0
    simulations: int = 0
    too_stiff: int = 0


@dataclass(frozen=True, eq=False)
class OutputError:
    """The unknowns are the model's parameters, then the gains if they are fitted, then each beginning's offsets.

    With no `gains` the model runs freely. With them it is the observer, and the errors are those of prediction one
    sample ahead. The first `skipped` of time is simulated but not scored. Each output's errors are divided by its
    entry of `noise`. `anchors` holds the unknowns at some indices to given values.
    """

    task: Task
    beginnings: Sequence[Beginning]
    effort: Effort
    noise: Floats
    gains: Floats | None = None
    fits_gains: bool = False
    skipped: float = 0.0
    step_limit: float = math.inf
    anchors: Mapping[int, float] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    @property
    def shared(self) -> int:
        """How many unknowns all the stretches share."""
        return self.task.count + (len(self.task.observer.links) if self.fits_gains else 0)

    @cached_property
    def places(self) -> list[slice]:
        """Where each beginning's offsets lie among the unknowns."""
        ends = list(accumulate((len(each.offsets.scale) for each in self.beginnings), initial=self.shared))
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def domain(self) -> Domain:
        """The bounds and sizes of the unknowns."""
        task = self.task
        domain = task.domain
        if self.fits_gains:
            spacings = self.beginnings[0].stretch.spacings
            highest = task.observer.gains(np.inf, spacings, deep=True) + task.observer.gains(
                np.inf, spacings, deep=False
            )
            usual = task.observer.gains(0.3 / task.time_scale, spacings, deep=True)
            domain = domain.joined(Domain.between(np.zeros(len(usual)), highest, usual))
        for each in self.beginnings:
            domain = domain.joined(each.offsets)
        for index, value in self.anchors.items():
            domain.low[index] = domain.high[index] = value
        return domain

    def holding_values(self, point: Floats) -> Domain:
        """The domain in which the model's parameters stay as they are at `point`."""
        return self.domain.holding(list(range(self.task.count)), point)

    @cached_property
    def scored(self) -> list[Floats]:
        """For each stretch, which of the simulated samples of each output count."""
        found = []
        for stretch, first, *_ in self.beginnings:
            late = stretch.time[first:] >= stretch.time[0] + self.skipped
            found.append(np.isfinite(stretch.outputs[first:]) & late[:, None])
        return found

    @cached_property
    def samples(self) -> int:
        """How many errors there are."""
        return sum(int(each.sum()) for each in self.scored)

    @cached_property
    def simulators(self) -> list[Simulator]:
        """One for each stretch."""
        task = self.task
        ripple = float(np.min(task.data_sizes.spreads / task.data_sizes.outputs))
        tolerance = self.effort.tolerance * min(max(3 * ripple, 1e-3), 1.0)
        simulators = []
        for stretch, first, *_, make_past in self.beginnings:
            settings = Settings(
                min(self._longest_step(stretch), self.step_limit), task.reach, tolerance, _RESOLVED * task.sizes.states
            )
            observing = self.gains is not None
            simulators.append(
                Simulator(
                    task.observer.model if observing else task.model,
                    stretch.inputs.source,
                    stretch.time[first:],
                    make_past(),
                    settings,
                    range(self.shared),
                    Feedback(stretch.outputs[first:], stretch.feedback_weights[first:]) if observing else None,
                )
            )
        return simulators

    def _longest_step(self, stretch: Stretch) -> float:
        """Error control cannot see what passes between a step's stages, so a step resolves what drives the model."""
        is_driven = self.gains is not None or self.task.model.uses_time or not all(stretch.inputs.held)
        if is_driven or stretch.inputs.exact:
            return stretch.sample_time
        return max(stretch.sample_time, _STEP_PER_TIME_SCALE * self.task.time_scale)

    def _steps_allowed(self, which: int) -> int:
        stretch = self.beginnings[which].stretch
        forced = stretch.span / self.step_limit
        return min(self.effort.steps_per_sample * (int(stretch.span / stretch.sample_time) + 100), MOST_STEPS) + int(
            forced
        )

    def presses_on_step_limit(self, point: Floats) -> bool:
        """Whether a slightly stiffer model could not have been simulated."""
        return self.response(point, 0).steps > _NEAR_THE_LIMIT * self._steps_allowed(0)

    def within_stability(self, point: Floats) -> "OutputError":
        """The same objective with sensitivities that can be trusted if the model is stiff.

        There the automatic step rides the edge of stability. That keeps the error small, but not its derivative.
        """
        steps = self.response(point, 0).steps
        integrator = self.simulators[0].integrator
        safe_step = _SAFE_RADIANS / max(fastest_decay(integrator), 1e-300) if integrator else math.inf
        return replace(self, step_limit=safe_step) if safe_step * steps < self.beginnings[0].stretch.span else self

    def free_running(self, point: Floats) -> tuple["OutputError", Floats]:
        """The same model and pasts with no injection, and the point without its gains."""
        free = replace(self, gains=None, fits_gains=False, anchors={})
        return free, np.delete(point, slice(self.task.count, self.shared))

    def response(self, point: Floats, which: int) -> Response:
        """The simulation of one stretch."""
        values = point[: self.shared]
        if self.gains is not None and not self.fits_gains:
            values = np.concatenate([values, self.gains])
        response = self.simulators[which].run(values, point[self.places[which]], self._steps_allowed(which))
        self.tally.steps += response.steps
        self.tally.simulations += 1
        if response.ending == "out of steps":
            self.tally.too_stiff += 1
        return response

    @cached_property
    def _targets(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each stretch: where the scored values lie in the flattened outputs, those values, and their weights."""
        found = []
        for (stretch, first, *_), scored in zip(self.beginnings, self.scored, strict=True):
            places = np.flatnonzero(scored)
            found.append((places, stretch.outputs[first:].ravel()[places], 1 / self.noise[places % len(self.noise)]))
        return found

    def __call__(self, point: Floats) -> Misfit | None:
        responses = []
        residuals = []
        for which, (places, measured, weights) in enumerate(self._targets):
            responses.append(self.response(point, which))
            if responses[-1].ending != "finished":
                return None
            residuals.append((measured - responses[-1].outputs.take(places)) * weights)

        def jacobian() -> Floats:
            whole = np.zeros((self.samples, len(point)))
            row = 0
            for response, own, (places, _, weights) in zip(responses, self.places, self._targets, strict=True):
                block = response.sensitivities.reshape(-1, response.sensitivities.shape[2])[places] * weights[:, None]
                whole[row : row + len(places), : self.shared] = block[:, : self.shared]
                whole[row : row + len(places), own] = block[:, self.shared :]
                row += len(places)
            return whole

        return Misfit(np.concatenate(residuals), jacobian)

    def simulated(self, point: Floats) -> list[Floats]:
        """Each stretch's outputs; NaN before its origin, and from wherever the simulation fails."""
        found = []
        for which, (stretch, first, *_) in enumerate(self.beginnings):
            found.append(np.full(stretch.outputs.shape, np.nan))
            found[-1][first:] = self.response(point, which).outputs
        return found


class Solution:
    """An objective at a point, with the cost there."""

    def __init__(self, objective: OutputError, point: Floats, cost: float, converged: bool) -> None:
        self.objective = objective
        self.point = point
        self.cost = cost
        self.converged = converged

    @property
    def values(self) -> Floats:
        """The model's parameters."""
        return self.point[: self.objective.task.count]

    @property
    def gains(self) -> Floats | None:
        """The fitted gains of a prediction; None if none were fitted."""
        objective = self.objective
        return self.point[objective.task.count : objective.shared] if objective.fits_gains else None

    @property
    def mean_square(self) -> float:
        """The cost of a sample, allowing for the unknowns that were fitted."""
        samples = self.objective.samples
        return self.cost / max(samples - len(self.point), samples / 2, 1)

    @cached_property
    def simulated(self) -> list[Floats]:
        """Each stretch's outputs."""
        return self.objective.simulated(self.point)

    @cached_property
    def errors(self) -> Floats:
        """Measured less simulated, of all the stretches end to end; NaN where not scored."""
        measured = [each.stretch.outputs for each in self.objective.beginnings]
        return np.vstack(measured) - np.vstack(self.simulated)


def effects_of_start(objective: OutputError, point: Floats) -> Floats:
    """At each sample of the first stretch, the most that its past moves an output; infinite if the simulation fails."""
    response = objective.response(point, 0)
    with np.errstate(all="ignore"):
        effects = np.abs(response.sensitivities[..., objective.shared :] * objective.beginnings[0].offsets.scale)
    is_usable = response.ending == "finished" and np.isfinite(effects).all()
    return effects.max(axis=(1, 2)) if is_usable else np.full(len(effects), np.inf)
