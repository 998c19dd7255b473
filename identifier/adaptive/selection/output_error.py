"""Free-run simulation of a structure, and the fit of its coefficients, delays and starting state to y."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.assembly import ROUGH_TOLERANCE, Setup
from identifier.adaptive.samples import REACH
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.readings import Reading
from identifier.adaptive.selection.structure import Rules, Structure, moved
from identifier.adaptive.selection.weighting import Weighting
from identifier.arrays import Floats
from identifier.estimation.fitter import CLOSE_DAMPING, Domain, Misfit, minimise
from identifier.models.lowering import lower
from identifier.models.matrix import Regime
from identifier.models.model import Model
from identifier.solver.integrator import Integrator, blind_watch
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import MOST_STEPS, Simulator

_PRECISION = 0.2  # in chi-square
_ROUGH_PRECISION = 1.0
_ROUGH_DAMPING = 1e-3
_SENSITIVITY_COST = 4  # a step with sensitivities counts as this many plain ones


@dataclass(frozen=True, eq=False)
class _ObservedPast:
    """The observer's states before a free run starts, with the part that y does not show moved by a constant."""

    times: Floats
    states: Floats
    state: Floats
    history: None = None

    def before(self, times: Floats) -> Floats:
        return np.array([np.interp(times, self.times, row) for row in self.states])


class Candidate(NamedTuple):
    """A model in full: its terms, their coefficients, and the shift of its starting state."""

    terms: Structure
    values: Floats
    shift: Floats


class Polished(NamedTuple):
    """A candidate at its best. `jacobian` has rows for the coefficients, the free `delays` and the shift.

    `error` is y less the free run. `residual` and `jacobian` are weighted as the runner that made them weighs.
    """

    candidate: Candidate
    residual: Floats
    jacobian: Floats
    delays: list[float]
    error: Floats

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual @ self.residual)


class FreeRun:
    """Simulates candidates from the input alone, with one fixed step so that differences between them are smooth.

    The input is the experiment's own, or a `reading` of its log.
    """

    def __init__(
        self,
        experiment: Experiment,
        rules: Rules,
        first: Candidate,
        move_delays: bool = True,
        reading: Reading | None = None,
    ) -> None:
        self.experiment = experiment
        self.rules = rules
        self.move_delays = move_delays
        self.reading = reading
        self.weighting = Weighting.none()
        self.source = reading.source if reading else experiment.source.noiseless()
        rough = experiment.model.is_rough
        length = experiment.count * experiment.spacing
        ceiling = max(steps.longest_step(self._setup(first), length), experiment.spacing / 20)
        self.settings = Settings(ceiling, experiment.samples.lead * experiment.spacing, rough=rough)
        if rough:
            self.settings = self.settings._replace(tolerance=ROUGH_TOLERANCE)
        exact = self.simulate(first, int(20 * length / ceiling))
        # A smooth error adds up over the samples as a change of the coefficients would; a rough one averages out.
        floor, share = (3e-5, 0.06) if rough else (2e-6, 0.5 / math.sqrt(experiment.count))
        enough = floor * experiment.output.std() + share * experiment.noise
        self.settings = self.settings._replace(step=4 * ceiling, automatic=False)
        while not (error := np.std(self.simulate(first) - exact)) <= enough and self.step > ceiling / 3:
            self.settings = self.settings._replace(step=self.step / 2)
        self.error = float(np.nan_to_num(min(error, enough)))

    def on(self, reading: Reading, weighting: Weighting | None = None) -> "FreeRun":
        """A runner with the same step and another reading of the input, whose errors are weighted by `weighting`."""
        other = copy.copy(self)
        other.reading = reading
        other.source = reading.source
        other.weighting = weighting or Weighting.none()
        return other

    @property
    def step(self) -> float:
        """The step that is accurate enough for this experiment."""
        return self.settings.step

    def _observed(self, shift: Floats) -> _ObservedPast:
        experiment = self.experiment
        lead = experiment.samples.lead + (experiment.first > 0)  # the sample at 0 already holds some of the future
        states = experiment.signals[: experiment.model.n, :lead]
        times = (experiment.first - experiment.samples.lead + np.arange(lead)) * experiment.spacing
        return _ObservedPast(times, states + (experiment.model.projector @ shift)[:, None], states[:, -1] + shift)

    def _setup(self, candidate: Candidate) -> Setup:
        model = self.experiment.model
        regimes = (Regime(0.0, model.blocks_with(candidate.terms, candidate.values)),)
        return Setup(model, self.source, regimes, self._observed(candidate.shift), origin=self.experiment.window[0])

    @cached_property
    def _past(self) -> Past:
        """The observed past, whose offsets are the shift."""
        model = self.experiment.model
        observed = self._observed(np.zeros(model.n))

        def before(times: Floats) -> Floats:
            patterns = np.repeat(model.projector.T[:, :, None], len(times), axis=2)
            return np.concatenate([observed.before(times)[None], patterns])

        return Past(self.experiment.window[0], np.vstack([observed.state, np.eye(model.n)]), before)

    def _simulator(self, model: Model, by: list[int] | None) -> Simulator:
        return Simulator(model, self.source, self.experiment.output_times.ravel(), self._past, self.settings, by)

    def _as_measured(self, simulated: Floats) -> Floats:
        """The mean over each entry's output times."""
        nodes = self.experiment.output_times.shape[1]
        return sum((simulated[node::nodes, 0] for node in range(1, nodes)), simulated[::nodes, 0]) / nodes

    def simulate(self, candidate: Candidate, most_steps: int = MOST_STEPS) -> Floats:
        """What the experiment's `output` would be; NaN from wherever it diverges."""
        model, delays = lower(self.experiment.model, candidate.terms)
        response = self._simulator(model, None).run(np.r_[candidate.values, delays], candidate.shift, most_steps)
        self.rules.budget.steps -= response.steps
        return self._as_measured(response.outputs)

    def replay(self, candidate: Candidate) -> Experiment:
        """The experiment as it would have gone, free of noise, if the candidate were the plant."""
        experiment, setup = self.experiment, self._setup(candidate)
        samples, intervals = experiment.samples, experiment.count + REACH
        moments = np.zeros((intervals + 1, 2, setup.width))
        watch = blind_watch()._replace(sample_time=samples.spacing, moment=moments[0].copy(), moments=moments)
        integrator = Integrator(setup, self.step, automatic=False)
        integrator.clock["interval"] = experiment.first
        integrator.finish((experiment.first + intervals) * samples.spacing, watch)
        times = (experiment.first + np.arange(-samples.lead, 0)) * samples.spacing
        earlier = np.insert(setup.earlier_signals(times, times)[setup.sampled], 1, 0.0, axis=0)
        return replace(
            experiment, samples=samples.with_moments(experiment.first, earlier, moments[:intervals, :, setup.sampled])
        )

    def _domain(self, candidate: Candidate, delays: list[float]) -> Domain:
        experiment = self.experiment
        sizes = experiment.sizes[[experiment.model.column(term) for term in candidate.terms]]
        typical = (
            np.sqrt(np.mean((candidate.values * sizes) ** 2)) if candidate.values.any() else experiment.target.std()
        )
        limits = [*self.rules.ranges(candidate.terms), *(self.rules.limits(candidate.terms, each) for each in delays)]
        low, high = np.reshape(limits, (-1, 2)).T
        scale = np.r_[typical / sizes, np.full(len(delays), 10 * experiment.spacing)]
        return Domain.between(low, high, scale).joined(Domain.unbounded(experiment.sizes[: len(candidate.shift)]))

    def polish_merging(self, candidate: Candidate) -> Polished | None:
        """Polish; and where one signal's two delays have run together, make the two terms one and polish again."""
        fit = self.polish(candidate)
        while fit and (twins := self.rules.twins(fit.candidate.terms)):
            terms, values, shift = fit.candidate
            kept, gone = twins
            values = values.copy()
            values[kept] += values[gone]
            fit = self.polish(Candidate(terms[:gone] + terms[gone + 1 :], np.delete(values, gone), shift))
        return fit

    def polish(self, candidate: Candidate, to_beat: float = math.inf) -> Polished | None:
        """Fit the coefficients, the free delays and the shift. Gives up once it cannot reach `to_beat`."""
        measured = self.experiment.output
        count = len(candidate.terms)
        model, delays = lower(self.experiment.model, candidate.terms)
        free = self.rules.free_delays(candidate.terms) if self.move_delays else []
        by = [*range(count), *(count + delays.index(delay) for delay in free)]
        simulator = self._simulator(model, by)
        offsets = self.reading.offsets if self.reading else np.zeros(0)
        latest: dict[bytes, Polished] = {}  # the last point at which a Jacobian was wanted

        def output_error(point: Floats) -> Misfit | None:
            if known := latest.get(point.tobytes()):
                return Misfit(known.residual, lambda: known.jacobian.T)
            values = np.r_[candidate.values, delays]
            values[by] = point[: len(by)]
            if (np.diff(values[count:]) <= 0).any():  # delays that pass one another make another structure
                return None
            response = simulator.run(values, point[len(by) :])
            self.rules.budget.steps -= _SENSITIVITY_COST * response.steps
            if response.ending != "finished":
                return None
            error = measured - self._as_measured(response.outputs)
            residual = self.weighting.residual(error, offsets)

            def jacobian() -> Floats:
                terms = moved(candidate.terms, dict(zip(delays, values[count:], strict=True)))
                found = Candidate(terms, values[:count], point[len(by) :])
                rows = self.weighting.jacobian(self._as_measured(response.sensitivities).T)
                latest.clear()
                latest[point.tobytes()] = Polished(found, residual, rows, point[count : len(by)].tolist(), error)
                return rows.T

            return Misfit(residual, jacobian)

        # The sensitivities of a rough model are only roughly right, and undamped steps on them go astray.
        rough = self.settings.rough
        descend = partial(
            minimise,
            output_error,
            domain=self._domain(candidate, free),
            precision=_ROUGH_PRECISION if rough else _PRECISION,
            floor=1e-12 * len(measured) * measured.var(),
        )
        found = descend(np.r_[candidate.values, free, candidate.shift], evaluations=2, damping=CLOSE_DAMPING / 100)
        if not found.converged and 2 * found.promise - found.cost < to_beat:
            damping = max(found.damping, _ROUGH_DAMPING) if rough else found.damping
            found = descend(found.point, evaluations=self.rules.effort.evaluations, damping=damping)
        return latest.get(found.point.tobytes()) if found.cost < math.inf else None
