"""A fitted model on data that it has not seen. Of that data, only the warm-up samples set its starting state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import Finisher, Problem, may_start_from_zero
from identifier.estimation.fitter import Misfit, minimise
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import Solution, lowest_cost
from identifier.estimation.residuals import NEGLIGIBLE, mean_squares
from identifier.estimation.starts import Start
from identifier.estimation.stretches import Stretch, white_noise_size

# The prior of a hidden state is centred on its mean in the fitted run. Its width is the sum of three terms.
_PRIOR_SPREADS = 3.0  # times its standard deviation there: wide, so that the warm-up decides wherever it can
_PRIOR_SHARE_OF_MEAN = 0.1  # for a state that hardly moved there
_PRIOR_SHARE_OF_SIZE = 1e-3  # of its expected size, for a state that stayed at 0

_GUESSES = 5  # of a hidden first state, from along the fitted run; each costs a descent
_EVALUATIONS = 40  # generous, since the warm-up is short
_LEAST_NOISE = 0.1  # of the fit's error, so that a model that errs is not held to a clean sensor's precision
_SAMPLES_AFTER_HISTORY = 3  # the fewest that are left to fit the starting state to
_EXPLAINED = 1.3  # a warm-up whose errors are within this many times the noise needs no other history


class HeldOut(NamedTuple):
    """The model's outputs on a stretch, each of shape (samples, outputs)."""

    simulated: Floats  # a free run
    predicted: Floats | None  # one sample ahead; None unless the fit was by prediction


def _fitted_states(solution: Solution) -> Floats:
    """The states along the first fitted stretch, of shape (samples, n)."""
    states = solution.objective.response(solution.point, 0).states
    return states[np.isfinite(states).all(axis=1)]


class _WarmUp:
    """Fits the offsets of a past to the warm-up samples. A weak prior holds what so few samples leave open."""

    def __init__(self, solution: Solution) -> None:
        task = solution.objective.task
        self.task = task
        self.values = solution.values
        self.states = _fitted_states(solution)
        self.prior_means = self.states.mean(axis=0)
        self.prior_widths = (
            _PRIOR_SPREADS * self.states.std(axis=0)
            + _PRIOR_SHARE_OF_MEAN * np.abs(self.prior_means)
            + _PRIOR_SHARE_OF_SIZE * task.sizes.states
        )
        white_noise = np.array([white_noise_size(column) for column in solution.errors.T])
        error_sizes = np.sqrt(mean_squares(solution.errors))
        least_noise = np.maximum(_LEAST_NOISE * error_sizes, NEGLIGIBLE * task.data_sizes.spreads)
        self.noise = np.maximum(white_noise, least_noise)

    def _first_states(self, head: Stretch) -> list[Floats]:
        """Guesses of the first state: as measured, and with any hidden part from along the fitted run."""
        measured = self.task.measured_state(head)
        is_hidden = np.isnan(measured)
        if not is_hidden.any():
            return [measured]
        samples = np.linspace(0, len(self.states) - 1, _GUESSES).astype(int)
        return [np.where(is_hidden, state, measured) for state in self.states[samples]]

    def _solve(self, problem: Problem) -> Solution:
        """Minimise |residual|^2 + |(offsets - prior mean) / prior width|^2 over the offsets.

        A measured state has no prior. That of a correction to the history is centred on 0.
        """
        task = self.task
        objective = replace(problem.objective, noise=self.noise)
        n = len(task.model.states)
        correction_sizes = objective.beginnings[0].offsets.scale[n:]
        is_hidden = [i not in task.measured for i in range(n)]
        state_weights = np.where(is_hidden, 1 / self.prior_widths, 0.0)
        weights = np.concatenate([state_weights, 1 / correction_sizes])
        means = np.concatenate([self.prior_means, np.zeros(len(correction_sizes))])
        prior_jacobian = np.hstack([np.zeros((len(weights), task.parameter_count)), np.diag(weights)])

        def with_prior(point: Floats) -> Misfit | None:
            misfit = objective(point)
            if misfit is None:
                return None
            prior_residual = weights * (means - point[task.parameter_count :])
            residual = np.concatenate([misfit.residual, prior_residual])
            return Misfit(residual, lambda: np.vstack([misfit.jacobian(), prior_jacobian]))

        minimum = minimise(with_prior, problem.point, objective.holding_values(problem.point), _EVALUATIONS)
        return Solution(objective, minimum.point, minimum.cost, minimum.converged)

    def fit(self, head: Stretch) -> Solution:
        """The best fit of the warm-up `head`: from a steady past if that explains it, or else with a history."""
        task = self.task
        descents = Descents(task, Journal())
        starts = [Start(self.values, states=state[None]) for state in self._first_states(head)]
        finishers = [Finisher(descents, [head], start, gains=None, fine=True) for start in starts]
        problems = [finisher.steady() for finisher in finishers]
        if may_start_from_zero(task, [head]):
            problems += [finisher.steady(from_zero=True) for finisher in finishers]
        steady = lowest_cost([self._solve(problem) for problem in problems])

        needed = pasts.history_samples(task, head, self.values)
        history_length = min(needed, len(head.time) - _SAMPLES_AFTER_HISTORY)
        if history_length <= 0 or steady.cost < _EXPLAINED**2 * steady.objective.samples:
            return steady
        observed = [finisher.observed([history_length], corrects_measured=False) for finisher in finishers]
        with_history = lowest_cost([self._solve(problem) for problem in observed if problem is not None])
        return with_history if with_history.is_finite else steady


def _state_without_fit(solution: Solution, stretch: Stretch, warm_up: int) -> Floats:
    """The first state of the fitted data, but for what a single warm-up sample measures."""
    state = _fitted_states(solution)[0]
    if warm_up:
        for i, (output, order) in solution.objective.task.measured.items():
            if order == 0 and np.isfinite(stretch.outputs[0, output]):
                state[i] = stretch.outputs[0, output]
    return state


def run_held_out(solution: Solution, stretch: Stretch, warm_up: int) -> HeldOut:
    """Run a solution's model through a stretch whose first `warm_up` samples may be looked at."""
    fitted = solution.objective
    if warm_up < 2:
        beginning = pasts.steady(fitted.task, stretch)
        offsets = _state_without_fit(solution, stretch, warm_up)
    else:
        warm_up_fit = _WarmUp(solution).fit(stretch.part(0, warm_up))
        (beginning,) = warm_up_fit.objective.beginnings
        # The warm-up may have found that the inputs were zero before the record.
        whole_stretch = replace(stretch, inputs=beginning.stretch.inputs)
        beginning = beginning._replace(stretch=whole_stretch)
        offsets = warm_up_fit.offsets
    objective = replace(fitted, beginnings=[beginning], anchors={})
    point = np.concatenate([solution.point[: fitted.shared], offsets])
    free_run, free_point = objective.free_running(point)
    simulated = free_run.simulated(free_point)[0]
    predicted = objective.simulated(point)[0] if fitted.fits_gains else None
    return HeldOut(simulated, predicted)
