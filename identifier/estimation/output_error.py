"""A model's output error on some stretches, as an objective for the fitter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from identifier.arrays import TINY, Flags, Floats, Integers
from identifier.estimation.fitter import Domain, Misfit
from identifier.estimation.pasts import Beginning
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task
from identifier.solver.model_problem import Settings
from identifier.solver.simulate import MOST_STEPS, Feedback, Response, Simulator, fastest_decay

_SAFE_RADIANS = 1.5  # a step times the fastest rate of decay: about half of Runge-Kutta's limit of stability
_NEAR_STEP_LIMIT = 0.8  # of the steps allowed: with more, a trial of somewhat faster rates would run out
_STEP_PER_TIME_SCALE = 0.5  # the longest step under held inputs: about a dozen to a cycle of the outputs
_SPARE_SAMPLES = 100  # added to a stretch's length in its allowance of steps, for the short steps at its start
_RESOLVED_MOTION = 1e-2  # of a state's expected size: smaller motions need no relative accuracy
_ERROR_GROWTH = 10  # the error of a whole run, as a multiple of the tolerance of one step: an order of magnitude
_SPREADS_PER_SIZE = 3  # an output that is larger than this many spreads rides on a constant, and needs more accuracy
_TIGHTEST_SHARE = 1e-3  # of the effort's tolerance: the most that such a constant may tighten it, to bound the work
_USUAL_BANDWIDTH = 0.3  # over the time scale: midway among the search's observers, and the scale of fitted gains


class Effort(NamedTuple):
    """How accurately to simulate, and after how many steps for each sample to give up."""

    tolerance: float
    steps_per_sample: int

    @property
    def global_error(self) -> float:
        """The error to expect of a whole simulation, as a share of an output's spread."""
        return _ERROR_GROWTH * self.tolerance


ROUGH = Effort(tolerance=1e-4, steps_per_sample=15)  # enough to rank minima, and quick to drop a stiff trial
FINE = Effort(tolerance=1e-6, steps_per_sample=300)  # for reported values: far below a sensor's noise


@dataclass
class Tally:
    """The work done, and how many of the simulations ran out of steps."""

    steps: int = 0
    simulations: int = 0
    too_stiff: int = 0


class _Targets(NamedTuple):
    """The scored values of one stretch, each of shape (scored values,)."""

    indices: Integers  # into the flattened (samples, outputs) of its simulation
    measured: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class OutputError:
    """The residuals (y - yhat) / noise, of every scored sample of every output on every stretch.

    With no `gains`, yhat is a free run of the model. With them it comes from the observer, and the errors are those of
    prediction one sample ahead. The vector of unknowns is called a point:

        [the model's parameters, the gains if they are fitted, the offsets of each beginning in turn]
    """

    task: Task
    beginnings: Sequence[Beginning]  # one for each stretch
    effort: Effort
    noise: Floats  # (outputs,)
    gains: Floats | None = None
    fits_gains: bool = False
    unscored_time: float = 0.0  # at the start of each stretch, which is simulated but not scored
    step_limit: float = math.inf
    anchors: Mapping[int, float] = field(default_factory=dict)  # unknowns that are held, by index, with their values
    tally: Tally = field(default_factory=Tally)

    @property
    def stretches(self) -> list[Stretch]:
        """The data."""
        return [beginning.stretch for beginning in self.beginnings]

    @property
    def uses_history(self) -> bool:
        """Whether the first samples of any stretch serve as its history."""
        return any(beginning.first for beginning in self.beginnings)

    @property
    def shared(self) -> int:
        """How many unknowns all the stretches share: the parameters, and the gains if they are fitted."""
        if self.fits_gains:
            return self.task.parameter_count + len(self.task.observer.injections)
        return self.task.parameter_count

    @cached_property
    def places(self) -> list[slice]:
        """Where each beginning's offsets lie in a point."""
        counts = [beginning.offset_count for beginning in self.beginnings]
        edges = accumulate(counts, initial=self.shared)
        return [slice(start, end) for start, end in pairwise(edges)]

    @cached_property
    def domain(self) -> Domain:
        """The bounds and sizes of the unknowns."""
        domain = self.task.domain
        if self.fits_gains:
            domain = domain.joined(self._domain_of_gains())
        for beginning in self.beginnings:
            domain = domain.joined(beginning.offsets)
        for index, value in self.anchors.items():
            domain.low[index] = domain.high[index] = value
        return domain

    def _domain_of_gains(self) -> Domain:
        """A gain lies between 0 and the sum of the highest that the sampling allows in the two kinds of observer."""
        observer = self.task.observer
        spacings = self.stretches[0].spacings
        highest = observer.gains(np.inf, spacings, deep=True) + observer.gains(np.inf, spacings, deep=False)
        usual = observer.gains(_USUAL_BANDWIDTH / self.task.time_scale, spacings, deep=True)
        return Domain.between(np.zeros(len(usual)), highest, scale=usual)

    def holding_values(self, point: Floats) -> Domain:
        """The domain in which the model's parameters stay as they are at `point`."""
        return self.domain.holding(list(range(self.task.parameter_count)), point)

    @cached_property
    def scored(self) -> list[Flags]:
        """For each stretch, which values count, of shape (simulated samples, outputs)."""
        masks = []
        for beginning in self.beginnings:
            is_late_enough = beginning.time >= beginning.stretch.time[0] + self.unscored_time
            masks.append(np.isfinite(beginning.outputs) & is_late_enough[:, None])
        return masks

    @cached_property
    def samples(self) -> int:
        """How many residuals there are."""
        return sum(int(mask.sum()) for mask in self.scored)

    @cached_property
    def simulators(self) -> list[Simulator]:
        """One simulator for each stretch."""
        return [self._simulator(beginning) for beginning in self.beginnings]

    def _simulator(self, beginning: Beginning) -> Simulator:
        """It simulates the model, or its observer if there are gains, with sensitivities to all the unknowns."""
        task = self.task
        stretch = beginning.stretch
        settings = Settings(
            step=min(self._longest_step(stretch), self.step_limit),
            reach=task.longest_delay,
            tolerance=self._tolerance,
            sizes=_RESOLVED_MOTION * task.sizes.states,
        )
        model = task.model
        feedback = None
        if self.gains is not None:
            model = task.observer.model
            feedback = Feedback(beginning.outputs, stretch.feedback_weights[beginning.first :])
        past = beginning.make_past()
        return Simulator(
            model, stretch.inputs.source, beginning.time, past, settings, by=range(self.shared), feedback=feedback
        )

    @cached_property
    def _tolerance(self) -> float:
        """The tolerance is relative to a state's size, so a small motion on a large constant needs a tighter one."""
        sizes = self.task.data_sizes
        least_relative_spread = float(np.min(sizes.spreads / sizes.outputs))
        share = max(_SPREADS_PER_SIZE * least_relative_spread, _TIGHTEST_SHARE)
        return self.effort.tolerance * min(share, 1.0)

    def _longest_step(self, stretch: Stretch) -> float:
        """Error control cannot see what passes between a step's stages, so a step resolves what drives the model."""
        is_driven = self.gains is not None or self.task.model.uses_time or not all(stretch.inputs.held)
        if is_driven or stretch.inputs.exact:
            return stretch.sample_time
        return max(stretch.sample_time, _STEP_PER_TIME_SCALE * self.task.time_scale)

    def _steps_allowed(self, which: int) -> int:
        stretch = self.beginnings[which].stretch
        samples = int(stretch.span / stretch.sample_time) + _SPARE_SAMPLES
        forced_by_step_limit = int(stretch.span / self.step_limit)
        return min(self.effort.steps_per_sample * samples, MOST_STEPS) + forced_by_step_limit

    def presses_on_step_limit(self, point: Floats) -> bool:
        """Whether a slightly stiffer model could not have been simulated."""
        return self.response(point, 0).steps > _NEAR_STEP_LIMIT * self._steps_allowed(0)

    def within_stability(self, point: Floats) -> "OutputError":
        """The same objective with sensitivities that can be trusted if the model is stiff.

        There the automatic step stays at the edge of stability. That keeps the error small, but not its derivative.
        """
        steps = self.response(point, 0).steps
        integrator = self.simulators[0].integrator
        if integrator is None:
            return self
        safe_step = _SAFE_RADIANS / max(fastest_decay(integrator), TINY)
        if safe_step * steps < self.stretches[0].span:
            return replace(self, step_limit=safe_step)
        return self

    def free_running(self, point: Floats) -> tuple["OutputError", Floats]:
        """The same model and pasts with no injection, and the point without its gains."""
        objective = replace(self, gains=None, fits_gains=False, anchors={})
        return objective, np.delete(point, slice(self.task.parameter_count, self.shared))

    def response(self, point: Floats, which: int) -> Response:
        """The simulation of the stretch with the index `which`."""
        values = point[: self.shared]
        if self.gains is not None and not self.fits_gains:
            values = np.concatenate([values, self.gains])
        offsets = point[self.places[which]]
        response = self.simulators[which].run(values, offsets, self._steps_allowed(which))
        self.tally.steps += response.steps
        self.tally.simulations += 1
        if response.ending == "out of steps":
            self.tally.too_stiff += 1
        return response

    @cached_property
    def _targets(self) -> list[_Targets]:
        targets = []
        for beginning, mask in zip(self.beginnings, self.scored, strict=True):
            indices = np.flatnonzero(mask)
            output_of_each = indices % len(self.noise)
            measured = beginning.outputs.ravel()[indices]
            targets.append(_Targets(indices, measured, weights=1 / self.noise[output_of_each]))
        return targets

    def __call__(self, point: Floats) -> Misfit | None:
        """The residuals at a point; None if any stretch cannot be simulated to its end."""
        responses = []
        residuals = []
        for which, targets in enumerate(self._targets):
            response = self.response(point, which)
            if response.ending != "finished":
                return None
            simulated = response.outputs.take(targets.indices)
            responses.append(response)
            residuals.append((targets.measured - simulated) * targets.weights)
        return Misfit(np.concatenate(residuals), lambda: self._jacobian(responses, unknowns=len(point)))

    def _jacobian(self, responses: Sequence[Response], unknowns: int) -> Floats:
        """A stretch's rows are zero but in the columns of the shared unknowns and of its own offsets."""
        jacobian = np.zeros((self.samples, unknowns))
        shared = self.shared
        first_row = 0
        for response, own_columns, targets in zip(responses, self.places, self._targets, strict=True):
            sensitivities = response.sensitivities.reshape(-1, response.sensitivities.shape[2])
            block = sensitivities[targets.indices] * targets.weights[:, None]
            rows = slice(first_row, first_row + len(block))
            jacobian[rows, :shared] = block[:, :shared]
            jacobian[rows, own_columns] = block[:, shared:]
            first_row = rows.stop
        return jacobian

    def simulated(self, point: Floats) -> list[Floats]:
        """Each stretch's (samples, outputs); NaN during its history, and from wherever the simulation fails."""
        runs = []
        for which, beginning in enumerate(self.beginnings):
            outputs = np.full(beginning.stretch.outputs.shape, np.nan)
            outputs[beginning.first :] = self.response(point, which).outputs
            runs.append(outputs)
        return runs


class Solution:
    """An objective at a point. The cost is the sum of the squared residuals, and infinite if the simulation fails."""

    def __init__(self, objective: OutputError, point: Floats, cost: float, converged: bool) -> None:
        self.objective = objective
        self.point = point
        self.cost = cost
        self.converged = converged

    @property
    def is_finite(self) -> bool:
        """Whether the model could be simulated."""
        return self.cost < math.inf

    @property
    def values(self) -> Floats:
        """The model's parameters."""
        return self.point[: self.objective.task.parameter_count]

    @property
    def gains(self) -> Floats | None:
        """The fitted gains of a prediction; None if none were fitted."""
        objective = self.objective
        if not objective.fits_gains:
            return None
        return self.point[objective.task.parameter_count : objective.shared]

    @property
    def offsets(self) -> Floats:
        """The offsets of all the beginnings, end to end."""
        return self.point[self.objective.shared :]

    @property
    def mean_square(self) -> float:
        """The cost for each degree of freedom.

        While each output is weighed by its spread, this is the share of the variance that the fit leaves.
        """
        samples = self.objective.samples
        degrees_of_freedom = max(samples - len(self.point), samples / 2, 1)
        return self.cost / degrees_of_freedom

    @cached_property
    def simulated(self) -> list[Floats]:
        """Each stretch's (samples, outputs)."""
        return self.objective.simulated(self.point)

    @cached_property
    def errors(self) -> Floats:
        """Measured less simulated, of all the stretches end to end; NaN where either is missing."""
        measured = [stretch.outputs for stretch in self.objective.stretches]
        return np.vstack(measured) - np.vstack(self.simulated)


def lowest_cost(solutions: Sequence[Solution]) -> Solution:
    """The solution with the lowest cost; the first of them in a tie."""
    return min(solutions, key=lambda solution: solution.cost)


def effects_of_start(objective: OutputError, point: Floats) -> Floats:
    """At each sample of the first stretch, the most that a large change of one offset moves an output.

    All are infinite if the simulation fails.
    """
    response = objective.response(point, 0)
    by_offsets = response.sensitivities[..., objective.shared :]  # (samples, outputs, offsets)
    with np.errstate(all="ignore"):
        effects = np.abs(by_offsets * objective.beginnings[0].offsets.scale)
    if response.ending != "finished" or not np.isfinite(effects).all():
        return np.full(len(effects), np.inf)
    return effects.max(axis=(1, 2))
