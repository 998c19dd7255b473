"""Free-run simulation of a structure, and the fit of its coefficients, delays and starting state to y."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup, output_at
from identifier.adaptive.samples import REACH
from identifier.adaptive.selection.equation_error import inverse_gram
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.structure import Rules, Structure, moved
from identifier.arrays import Floats
from identifier.models.matrix import Regime
from identifier.solver.integrator import Integrator, blind_watch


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
    """A candidate at its best. `jacobian` has rows for the coefficients, the free `delays` and the shift."""

    candidate: Candidate
    residual: Floats
    jacobian: Floats
    delays: list[float]

    @property
    def misfit(self) -> float:
        """The sum of the squared output errors."""
        return float(self.residual @ self.residual)


class FreeRun:
    """Simulates candidates from the input alone, with one fixed step so that differences between them are smooth."""

    def __init__(self, experiment: Experiment, rules: Rules, first: Candidate, move_delays: bool = True) -> None:
        self.experiment, self.rules, self.move_delays = experiment, rules, move_delays
        setup, length = self._setup(first), experiment.count * experiment.spacing
        self.rough = steps.has_rough_terms(setup)
        ceiling = max(steps.longest_step(setup, length), experiment.spacing / 20)
        exact = self._output(setup, ceiling, True, int(20 * length / ceiling))
        # A smooth error adds up over the samples as a change of the coefficients would; a rough one averages out.
        floor, share = (3e-5, 0.06) if self.rough else (2e-6, 0.5 / math.sqrt(experiment.count))
        enough = floor * experiment.output.std() + share * experiment.noise
        self.step = self.slope_step = 4 * ceiling  # slopes need far less accuracy than the misfit does
        while not (error := np.std(self.simulate(first) - exact)) <= enough and self.step > ceiling / 3:
            self.step /= 2
            self.slope_step = self.slope_step if error < 1e-3 * experiment.output.std() else self.step
        self.error = float(np.nan_to_num(min(error, enough)))

    def _setup(self, candidate: Candidate) -> Setup:
        experiment, model = self.experiment, self.experiment.model
        lead = experiment.samples.lead + (experiment.first > 0)  # the sample at 0 already holds some of the future
        states = experiment.signals[: model.n, :lead]
        times = (experiment.first - experiment.samples.lead + np.arange(lead)) * experiment.spacing
        regimes = (Regime(0.0, model.blocks_with(candidate.terms, candidate.values)),)
        past = _ObservedPast(
            times, states + (model.projector @ candidate.shift)[:, None], states[:, -1] + candidate.shift
        )
        return Setup(model, experiment.source.noiseless(), regimes, past, origin=experiment.window[0])

    def simulate(self, candidate: Candidate, step: float | None = None) -> Floats:
        """What the experiment's `output` would be; NaN from wherever it diverges."""
        step = step or self.step
        self.rules.budget.steps -= self.experiment.count * self.experiment.spacing / step
        return self._output(self._setup(candidate), step, False, 1 << 62)

    def _output(self, setup: Setup, step: float, automatic: bool, steps: int) -> Floats:
        times = self.experiment.output_times
        return (
            output_at(setup, times.ravel(), step, automatic, steps).reshape(times.shape)
            @ np.ones(times.shape[1])
            / times.shape[1]
        )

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

    def _changed(self, candidate: Candidate, delays: list[float], change: Floats, clip: bool = True) -> Candidate:
        count = len(candidate.terms)
        values, later = candidate.values + change[:count], delays + change[count : count + len(delays)]
        if clip:
            values = np.clip(values, *self.rules.ranges(candidate.terms).reshape(-1, 2).T)
            later = np.clip(
                later, *np.reshape([self.rules.limits(candidate.terms, delay) for delay in delays], (-1, 2)).T
            )
        terms = moved(candidate.terms, dict(zip(delays, later, strict=True)))
        return Candidate(terms, values, candidate.shift + change[count + len(delays) :])

    def _free_delays(self, terms: Structure) -> list[float]:
        return self.rules.free_delays(terms) if self.move_delays else []

    def _jacobian(self, candidate: Candidate) -> Floats:
        experiment, delays = self.experiment, self._free_delays(candidate.terms)
        sizes = experiment.sizes[[experiment.model.column(term) for term in candidate.terms]]
        typical = (
            np.sqrt(np.mean((candidate.values * sizes) ** 2)) if candidate.values.any() else experiment.target.std()
        )
        nudges = np.r_[
            typical / sizes, np.full(len(delays), 10 * experiment.spacing), experiment.sizes[: len(candidate.shift)]
        ]
        changes = np.diag(nudges * (2e-3 if self.rough else 1e-6))
        outputs = [self.simulate(self._changed(candidate, delays, row, clip=False), self.slope_step) for row in changes]
        return np.nan_to_num(
            (np.array(outputs) - self.simulate(candidate, self.slope_step)) / changes.diagonal()[:, None]
        )

    def polish(self, candidate: Candidate, to_beat: float = math.inf) -> Polished | None:
        """Levenberg-Marquardt, reusing a Jacobian while it serves. Gives up once it cannot reach `to_beat`."""
        measured = self.experiment.output
        residual, tiny = measured - self.simulate(candidate), 1e-12 * len(measured) * measured.var()
        if not np.isfinite(residual).all():
            return None
        for _ in range(8):
            fit = Polished(candidate, residual, self._jacobian(candidate), self._free_delays(candidate.terms))
            better = self._descend(fit, tiny)
            candidate, residual, gained = better.candidate, better.residual, fit.misfit - better.misfit
            if gained < 0.05 * better.misfit + tiny or better.misfit - gained > to_beat:
                break
        return better

    def _descend(self, fit: Polished, tiny: float) -> Polished:
        gram, damping = fit.jacobian @ fit.jacobian.T, 0.0
        inverse, count = inverse_gram(fit.jacobian), len(fit.residual)
        for _ in range(8):
            pull = fit.jacobian @ fit.residual
            if pull @ inverse @ pull < 0.2 * fit.misfit / count + tiny:
                break
            change = (
                np.linalg.solve(gram + np.diag(damping * gram.diagonal() + 1e-200), pull) if damping else inverse @ pull
            )
            trial = self._changed(fit.candidate, fit.delays, change)
            delays = self._free_delays(trial.terms)
            same_shape = len(delays) == len(fit.delays) and _order(trial.terms) == _order(fit.candidate.terms)
            residual = self.experiment.output - self.simulate(trial) if same_shape else np.full(1, np.nan)
            if residual @ residual < fit.misfit:
                fit, damping = Polished(trial, residual, fit.jacobian, delays), damping / 10
            else:
                damping = max(30 * damping, 1e-5)
        return fit


def _order(terms: Structure) -> list[int]:
    delays = sorted({term.delay for term in terms})
    return [delays.index(term.delay) for term in terms]
