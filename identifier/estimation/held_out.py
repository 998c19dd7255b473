"""A fitted model on data that it has not seen. Only the warm-up samples set its starting state."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation import pasts
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import Finisher
from identifier.estimation.fitter import Misfit, minimise
from identifier.estimation.journal import Journal
from identifier.estimation.output_error import OutputError, Solution
from identifier.estimation.residuals import NEGLIGIBLE, mean_squares
from identifier.estimation.starts import Start
from identifier.estimation.stretches import Stretch, white_noise_size

_TRIES = 5  # first states, taken from along the fitted run
_LEEWAY = 3.0  # a hidden state is expected within this many of its standard deviations in the fitted run
_SAMPLES_AFTER_HISTORY = 3
_EXPLAINED = 1.3  # a warm-up whose errors are within this many times the noise needs no other history


class HeldOut(NamedTuple):
    """Outputs at a stretch's samples: of a free run, and if the fit was by prediction, one sample ahead."""

    simulated: Floats
    predicted: Floats | None


class _WarmUp:
    """Fits the offsets of a past to the warm-up samples. A weak prior holds what so few samples leave open."""

    def __init__(self, solution: Solution) -> None:
        self.task = task = solution.objective.task
        self.values = solution.values
        states = solution.objective.response(solution.point, 0).states
        self.states = states[np.isfinite(states).all(axis=1)]
        self.leeway = (
            _LEEWAY * self.states.std(axis=0) + 0.1 * np.abs(self.states.mean(axis=0)) + 1e-3 * task.sizes.states
        )
        white = np.array([white_noise_size(column) for column in solution.errors.T])
        least = np.maximum(0.1 * np.sqrt(mean_squares(solution.errors)), NEGLIGIBLE * task.data_sizes.spreads)
        self.noise = np.maximum(white, least)

    def guesses(self, head: Stretch) -> list[Floats]:
        shown = self.task.shown_state(head)
        along = self.states[np.linspace(0, len(self.states) - 1, _TRIES).astype(int)]
        return [np.where(np.isnan(shown), state, shown) for state in along[: _TRIES if np.isnan(shown).any() else 1]]

    def fit(self, objective: OutputError, point: Floats) -> Solution:
        task = self.task
        objective = replace(objective, noise=self.noise)
        n = len(task.model.states)
        offsets = len(point) - task.count
        centre = np.pad(self.states.mean(axis=0), (0, offsets - n))
        is_hidden = [i not in task.measured for i in range(n)]
        weights = np.concatenate(
            [np.where(is_hidden, 1 / self.leeway, 0.0), 1 / objective.beginnings[0].offsets.scale[n:]]
        )
        prior = np.hstack([np.zeros((offsets, task.count)), np.diag(weights)])

        def with_prior(point: Floats) -> Misfit | None:
            misfit = objective(point)
            if misfit is None:
                return None
            residual = np.concatenate([misfit.residual, weights * (centre - point[task.count :])])
            return Misfit(residual, lambda: np.vstack([misfit.jacobian(), prior]))

        found = minimise(with_prior, point, objective.holding_values(point), 40)
        return Solution(objective, found.point, found.cost, found.converged)

    def best(self, head: Stretch) -> Solution:
        task = self.task
        descents = Descents(task, Journal())
        finishers = [
            Finisher(descents, [head], Start(self.values, guess[None]), None, True) for guess in self.guesses(head)
        ]
        fits = [self.fit(*each.steady()) for each in finishers]
        if finishers[0].may_start_from_zero():
            fits += [self.fit(*each.steady(from_zero=True)) for each in finishers]
        best = min(fits, key=lambda each: each.cost)
        first = min(pasts.history_samples(task, head, self.values), len(head.time) - _SAMPLES_AFTER_HISTORY)
        if first <= 0 or best.cost < _EXPLAINED**2 * best.objective.samples:
            return best
        others = [self.fit(*begun) for each in finishers if (begun := each.observed([first], corrected=False))]
        observed = min(others, key=lambda each: each.cost)
        return observed if observed.cost < math.inf else best


def run_held_out(solution: Solution, stretch: Stretch, warm_up: int) -> HeldOut:
    """Run a solution's model through a stretch whose first `warm_up` samples may be looked at."""
    warm = _WarmUp(solution)
    fitted = solution.objective
    if warm_up < 2:  # what these samples do not show starts as it did in the fitted data
        beginning = pasts.steady(warm.task, stretch)
        offsets = warm.states[0].copy()
        for i, (output, order) in warm.task.measured.items():
            if warm_up and order == 0 and np.isfinite(stretch.outputs[0, output]):
                offsets[i] = stretch.outputs[0, output]
    else:
        found = warm.best(stretch.part(0, warm_up))
        beginning = found.objective.beginnings[0]
        beginning = beginning._replace(stretch=replace(stretch, inputs=beginning.stretch.inputs))
        offsets = found.point[warm.task.count :]
    objective = replace(fitted, beginnings=[beginning], anchors={})
    point = np.concatenate([solution.point[: fitted.shared], offsets])
    free, free_point = objective.free_running(point)
    return HeldOut(free.simulated(free_point)[0], objective.simulated(point)[0] if fitted.fits_gains else None)
