"""Free-run simulation of a structure, and the fit of its coefficients, delays and starting state to y.

Such a fit is called a polish, since it starts from a regression's estimates, which are already close.
"""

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
from identifier.adaptive.selection.structure import Rules, Structure, moved, without
from identifier.adaptive.selection.weighting import Weighting
from identifier.arrays import Floats
from identifier.estimation.fitter import CLOSE_DAMPING, Domain, Misfit, minimise
from identifier.models.lowering import lower
from identifier.models.matrix import Regime
from identifier.models.model import Model
from identifier.solver.integrator import Integrator
from identifier.solver.model_problem import Past, Settings
from identifier.solver.monitors import empty_monitor
from identifier.solver.simulate import MOST_STEPS, Simulator

# The fixed step is halved until a free run agrees with one that has an automatic step, under a ceiling.
_MOST_STEPS_PER_SAMPLE = 20  # the ceiling is no shorter than this makes it, which bounds the work
_REFERENCE_STEPS = 20  # the most that the automatic run may take, for each step of the ceiling's length
_FIRST_STEP = 4  # times the ceiling
_LAST_STEP = 0.25  # times the ceiling
_SMOOTH_ACCURACY = 2e-6  # of y's spread: the integration error that is allowed where there is no noise
_ROUGH_ACCURACY = 3e-5  # the same for a model with kinks, whose error falls more slowly with the step
_ROUGH_NOISE_SHARE = 0.06  # of the noise: what a rough model may err by beyond that

_PRECISION = 0.2  # in chi-square: a polish ends when less than this is left to gain
_ROUGH_PRECISION = 1.0  # the same where the sensitivities are only roughly right
_ROUGH_DAMPING = 1e-3  # the least with which to go on from there, since undamped steps on them go astray
_TRIAL_EVALUATIONS = 2  # free runs that show whether a polish is worth finishing
_TRIAL_DAMPING = CLOSE_DAMPING / 100  # so small that those are Gauss-Newton steps
_NEGLIGIBLE_GAIN = 1e-12  # of y's sum of squares: a smaller fall in the misfit is rounding
_LARGE_DELAY_CHANGE = 10  # samples; it sets the scale on which the minimiser moves a delay
_SENSITIVITY_COST = 4  # a step with sensitivities counts as this many plain ones


@dataclass(frozen=True, eq=False)
class _ObservedPast:
    """The observer's states before a free run starts, with the part that y does not show moved by a constant."""

    times: Floats
    states: Floats  # (n, times)
    state: Floats  # (n,), at the start
    history: None = None

    def before(self, times: Floats) -> Floats:
        return np.array([np.interp(times, self.times, row) for row in self.states])


class Candidate(NamedTuple):
    """A model in full."""

    terms: Structure
    values: Floats  # the coefficient of each term
    shift: Floats  # (n,): its starting state less the observer's


class Polished(NamedTuple):
    """A candidate at the minimum of its output error."""

    candidate: Candidate
    residual: Floats  # the error, under the weighting of the runner that made it
    jacobian: Floats  # (terms + delays + n, residuals): by the coefficients, the delays and the shift; weighted too
    delays: list[float]  # those that were free
    error: Floats  # y less the free run, at each sample

    @property
    def terms(self) -> Structure:
        """The candidate's terms."""
        return self.candidate.terms

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual @ self.residual)


class FreeRun:
    """Simulates candidates from the input alone, with one fixed step so that differences between them are smooth.

    The input is the experiment's own, or a `reading` of its log.

    Attributes:
        integration_error: The standard deviation of the error that the fixed step makes in y, up to what is allowed.
    """

    def __init__(
        self,
        experiment: Experiment,
        rules: Rules,
        first: Candidate,
        move_delays: bool = True,
        reading: Reading | None = None,
    ) -> None:
        """The step is chosen to suit the candidate `first`. Without `move_delays`, a polish holds every delay."""
        self.experiment = experiment
        self.rules = rules
        self.move_delays = move_delays
        self.reading = reading
        self.weighting = Weighting.none()
        self.source = reading.source if reading else experiment.source.noiseless()
        self._choose_step(first)

    def _allowed_error(self) -> float:
        """How large the integration error may be without moving the estimates."""
        experiment = self.experiment
        # A smooth error adds up over the samples as a change of the coefficients would; a rough one averages out.
        if experiment.model.is_rough:
            accuracy = _ROUGH_ACCURACY
            noise_share = _ROUGH_NOISE_SHARE
        else:
            accuracy = _SMOOTH_ACCURACY
            noise_share = 0.5 / math.sqrt(experiment.count)  # half a standard error
        return accuracy * experiment.output.std() + noise_share * experiment.noise

    def _choose_step(self, candidate: Candidate) -> None:
        """Set `settings` to the longest fixed step that is accurate enough, and `integration_error` to its error."""
        experiment = self.experiment
        is_rough = experiment.model.is_rough
        duration = experiment.count * experiment.spacing
        ceiling = steps.longest_step(self._setup(candidate), duration)
        ceiling = max(ceiling, experiment.spacing / _MOST_STEPS_PER_SAMPLE)
        self.settings = Settings(step=ceiling, reach=experiment.samples.lead * experiment.spacing, rough=is_rough)
        if is_rough:
            self.settings = self.settings._replace(tolerance=ROUGH_TOLERANCE)
        reference = self.simulate(candidate, most_steps=int(_REFERENCE_STEPS * duration / ceiling))

        allowed = self._allowed_error()
        step = _FIRST_STEP * ceiling
        while True:
            self.settings = self.settings._replace(step=step, automatic=False)
            error = np.std(self.simulate(candidate) - reference)  # NaN if either run diverges
            if error <= allowed or step <= _LAST_STEP * ceiling:
                break
            step /= 2
        self.integration_error = float(np.nan_to_num(min(error, allowed)))

    def on(self, reading: Reading, weighting: Weighting | None = None) -> "FreeRun":
        """A runner with the same step and another reading of the input, whose errors are weighted by `weighting`."""
        other = copy.copy(self)
        other.reading = reading
        other.source = reading.source
        other.weighting = weighting or Weighting.none()
        return other

    def _observed_past(self, shift: Floats) -> _ObservedPast:
        experiment = self.experiment
        lead = experiment.samples.lead
        count = lead + 1 if experiment.first > 0 else lead  # the sample at 0 already holds some of the future
        states = experiment.signals[: experiment.model.n, :count]
        times = (experiment.first - lead + np.arange(count)) * experiment.spacing
        unseen_shift = experiment.model.projector @ shift
        return _ObservedPast(times, states=states + unseen_shift[:, None], state=states[:, -1] + shift)

    def _setup(self, candidate: Candidate) -> Setup:
        """The candidate as a plant."""
        model = self.experiment.model
        regime = Regime(0.0, model.blocks_with(candidate.terms, candidate.values))
        past = self._observed_past(candidate.shift)
        return Setup(model, self.source, regimes=(regime,), past=past, origin=self.experiment.start_time)

    @cached_property
    def _past(self) -> Past:
        """The observed past in the simulator's form: a base, and then its derivative by each entry of the shift."""
        model = self.experiment.model
        observed = self._observed_past(np.zeros(model.n))

        def before(times: Floats) -> Floats:
            patterns = np.repeat(model.projector.T[:, :, None], len(times), axis=2)
            return np.concatenate([observed.before(times)[None], patterns])

        return Past(self.experiment.start_time, np.vstack([observed.state, np.eye(model.n)]), before)

    def simulator(self, model: Model, by: list[int] | None = None) -> Simulator:
        """Runs `model` over the experiment, with sensitivities to the parameters at the indices `by` and the shift."""
        times = self.experiment.output_times.ravel()
        return Simulator(model, self.source, times, self._past, self.settings, by=by)

    def simulate(self, candidate: Candidate, most_steps: int = MOST_STEPS) -> Floats:
        """What the experiment's `output` would be; NaN from wherever it diverges."""
        model, delays = lower(self.experiment.model, candidate.terms)
        parameters = np.r_[candidate.values, delays]
        response = self.simulator(model).run(parameters, candidate.shift, most_steps)
        self.rules.budget.steps -= response.steps
        return self.experiment.as_measured(response.outputs)

    def replay(self, candidate: Candidate) -> Experiment:
        """The experiment as it would have gone, free of noise, if the candidate were the plant."""
        experiment = self.experiment
        samples = experiment.samples
        setup = self._setup(candidate)
        intervals = experiment.count + REACH
        moments = np.zeros((intervals + 1, 2, setup.width))  # each signal's plain and ramped mean over each interval
        monitor = empty_monitor()._replace(sample_time=samples.spacing, moment=moments[0].copy(), moments=moments)
        integrator = Integrator(setup, self.settings.step, automatic=False)
        integrator.clock["interval"] = experiment.first
        integrator.finish((experiment.first + intervals) * samples.spacing, monitor)

        earlier_times = (experiment.first + np.arange(-samples.lead, 0)) * samples.spacing
        earlier = setup.earlier_signals(earlier_times, earlier_times)[setup.sampled]
        earlier = np.insert(earlier, samples.SLOPE_Y, 0.0, axis=0)  # y' is never read before the start
        replayed = samples.with_moments(experiment.first, earlier, moments[:intervals, :, setup.sampled])
        return replace(experiment, samples=replayed)

    def _domain(self, candidate: Candidate, delays: list[float]) -> Domain:
        """The bounds and the scales of the coefficients, the free `delays` and the shift."""
        experiment = self.experiment
        columns = [experiment.model.column(term) for term in candidate.terms]
        signal_sizes = experiment.sizes[columns]
        if candidate.values.any():
            term_size = np.sqrt(np.mean((candidate.values * signal_sizes) ** 2))
        else:
            term_size = experiment.target.std()
        delay_scales = np.full(len(delays), _LARGE_DELAY_CHANGE * experiment.spacing)
        scale = np.r_[term_size / signal_sizes, delay_scales]

        delay_limits = [self.rules.limits(candidate.terms, delay) for delay in delays]
        limits = [*self.rules.ranges(candidate.terms), *delay_limits]
        low, high = np.reshape(limits, (-1, 2)).T
        state_sizes = experiment.sizes[: len(candidate.shift)]
        return Domain.between(low, high, scale).joined(Domain.unbounded(state_sizes))

    def polish_merging(self, candidate: Candidate) -> Polished | None:
        """Polish; and where one signal's two delays have run together, make the two terms one and polish again."""
        fit = self.polish(candidate)
        while fit:
            duplicates = self.rules.duplicates(fit.terms)
            if duplicates is None:
                break
            kept, removed = duplicates
            values = fit.candidate.values.copy()
            values[kept] += values[removed]
            merged = Candidate(without(fit.terms, removed), np.delete(values, removed), fit.candidate.shift)
            fit = self.polish(merged)
        return fit

    def polish(self, candidate: Candidate, to_beat: float = math.inf) -> Polished | None:
        """Fit the coefficients, the free delays and the shift; None if the candidate cannot be simulated.

        It ends early if the misfit would not reach `to_beat` even by falling twice as far as the Jacobian promises.
        """
        measured = self.experiment.output
        is_rough = self.settings.rough
        objective = _OutputError(self, candidate)
        descend = partial(
            minimise,
            objective,
            domain=self._domain(candidate, objective.free_delays),
            precision=_ROUGH_PRECISION if is_rough else _PRECISION,
            floor=_NEGLIGIBLE_GAIN * len(measured) * measured.var(),
        )
        found = descend(objective.start, evaluations=_TRIAL_EVALUATIONS, damping=_TRIAL_DAMPING)
        best_case = 2 * found.predicted_cost - found.cost
        if not found.converged and best_case < to_beat:
            damping = max(found.damping, _ROUGH_DAMPING) if is_rough else found.damping
            found = descend(found.point, evaluations=self.rules.effort.evaluations, damping=damping)
        return objective.fit_at(found.point) if found.cost < math.inf else None


class _OutputError:
    """The objective of a polish. Its point holds the coefficients, then the free delays, then the shift."""

    def __init__(self, runner: FreeRun, candidate: Candidate) -> None:
        self._runner = runner
        self._terms = candidate.terms
        self._offsets = runner.reading.offsets if runner.reading else np.zeros(0)
        self.free_delays = runner.rules.free_delays(candidate.terms) if runner.move_delays else []
        self.start = np.r_[candidate.values, self.free_delays, candidate.shift]

        # The simulator's parameters are the coefficients and then all the delays, free or not.
        model, self._delays = lower(runner.experiment.model, candidate.terms)
        self._parameters = np.r_[candidate.values, self._delays]
        count = len(candidate.terms)
        delay_indices = [count + self._delays.index(delay) for delay in self.free_delays]
        self._fitted = [*range(count), *delay_indices]
        self._simulator = runner.simulator(model, by=self._fitted)
        self._latest: dict[bytes, Polished] = {}

    def fit_at(self, point: Floats) -> Polished | None:
        """The fit at `point`, if that is the last one at which a Jacobian was wanted."""
        return self._latest.get(point.tobytes())

    def __call__(self, point: Floats) -> Misfit | None:
        """The weighted output error; None where the model cannot be simulated."""
        if known := self.fit_at(point):
            return Misfit(known.residual, lambda: known.jacobian.T)
        runner = self._runner
        experiment = runner.experiment
        count = len(self._terms)
        fitted, shift = np.split(point, [len(self._fitted)])
        parameters = self._parameters.copy()
        parameters[self._fitted] = fitted
        coefficients, delays = np.split(parameters, [count])
        if (np.diff(delays) <= 0).any():  # delays that pass one another make another structure
            return None

        response = self._simulator.run(parameters, shift)
        runner.rules.budget.steps -= _SENSITIVITY_COST * response.steps
        if response.ending != "finished":
            return None
        error = experiment.output - experiment.as_measured(response.outputs)
        residual = runner.weighting.residual(error, self._offsets)

        def jacobian() -> Floats:
            rows = runner.weighting.jacobian(experiment.as_measured(response.sensitivities).T)
            terms = moved(self._terms, dict(zip(self._delays, delays, strict=True)))
            candidate = Candidate(terms, coefficients, shift)
            fit = Polished(candidate, residual, jacobian=rows, delays=fitted[count:].tolist(), error=error)
            self._latest = {point.tobytes(): fit}
            return rows.T

        return Misfit(residual, jacobian)
