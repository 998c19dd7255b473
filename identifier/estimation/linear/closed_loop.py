"""A linear model from a log taken under feedback, by the prediction-error method.

A controller passes the disturbance on to the input, so the best free run is not the plant's: it leans towards the
inverse of the controller. With a model of the disturbance, the best one-step prediction is the plant's again.
"""

from itertools import product

import numpy as np

from identifier.estimation.linear.choice import MOST_INTEGRATORS, Choice, Wanted, best_of_each_order, highest_order
from identifier.estimation.linear.criterion import Criterion
from identifier.estimation.linear.descent import Fitted, best_of, refine, refine_across_samples
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.search import LAGS_IN_RECORD, Structure, with_integrators
from identifier.estimation.linear.starts import best_starts, delay_grid, lags
from identifier.estimation.regression import autoregression

_NOISE_ORDER = 6  # of the autoregression: more would suit more disturbances, and each is a figure to search for
_HIGHEST_ORDER = 3  # unless a higher one is asked for, since a loop shows little of the plant
_STARTS = 3  # the best points of a grid that are refined, and the best fits that are tried with a fitted state
_EFFORT = 25  # trial steps of each fit

# The grid of starting values. Correlation would find the controller, so it cannot give them.
_GRID_LAGS = 4  # values of the longest time constant
_SHORTEST_GRID_LAG = 1.5  # samples
_GRID_LAGS_IN_RECORD = 8  # the last of them fits this many times into the record
_LAG_RATIO = 3.0  # of each time constant in a branch to the next
_GRID_DELAYS = 30


def _grid(data: Data, structure: Structure, wanted: Wanted) -> list[Branch]:
    shapes = [lags()]
    if structure.lags:
        longest_lags = np.geomspace(_SHORTEST_GRID_LAG, data.span / _GRID_LAGS_IN_RECORD, _GRID_LAGS)
        ratios = _LAG_RATIO ** np.arange(structure.lags)
        shapes = [lags(*(longest / ratios)) for longest in longest_lags]
    delays = delay_grid(wanted.delays, _GRID_DELAYS)
    return [Branch(shape, delay, integrators=structure.integrators) for shape, delay in product(shapes, delays)]


def _with_noise_model(data: Data, model: LinearModel) -> LinearModel:
    """The model with the autoregression of its free run's error."""
    errors = data.y - model.free_run(data).output
    return model._replace(noise=autoregression(errors, _NOISE_ORDER))


def _structures(data: Data, wanted: Wanted) -> list[Structure]:
    """Those to try. None has zeros."""
    highest = wanted.order
    if not highest:
        highest = min(highest_order(data, wanted), _HIGHEST_ORDER)
        highest = max(highest, wanted.integrators or 0)
    return [
        Structure(lags=order - integrators, integrators=integrators)
        for order, integrators in product(range(1, highest + 1), range(MOST_INTEGRATORS + 1))
        if integrators <= order and wanted.allows_integrators(integrators)
    ]


def _from_grids(data: Data, wanted: Wanted, model: LinearModel, which: int) -> list[Fitted]:
    """The best fit of each structure. The noise model starts as if the input had no effect."""
    noise = autoregression(data.y - data.y.mean(), _NOISE_ORDER)
    model = model._replace(start="rest", drifts=True, noise=noise)
    fits = []
    for structure in _structures(data, wanted):
        starts = best_starts(data, model, which, _grid(data, structure, wanted), count=_STARTS)
        best = best_of(refine(data, start, wanted.delays, _EFFORT) for start in starts)
        fits.append(refine_across_samples(data, best.model, wanted.delays, _EFFORT))
    return fits


def _with_long_lag_as_integrator(data: Data, wanted: Wanted, fit: Fitted, which: int) -> Fitted:
    """A loop hides a very long lag, which acts as an integrator. So it is made one, unless their number is given."""
    branch = fit.model.branches[which]
    may_add_one = wanted.integrators is None and branch.integrators < MOST_INTEGRATORS
    if may_add_one and branch.longest_lag > data.span / LAGS_IN_RECORD:
        model = fit.model.with_branch(which, with_integrators(branch, 1))
        return refine(data, model._replace(drifts=True), wanted.delays, _EFFORT)
    return fit


def choose_by_prediction(data: Data, wanted: Wanted, open_loop: Choice, which: int) -> Choice:
    """Search again the branch of the input that the controller moves. `open_loop` is the choice by free runs."""
    fits = _from_grids(data, wanted, open_loop.model, which)
    if open_loop.model.branches[which].order < _HIGHEST_ORDER:  # a higher one has spent its poles on the disturbance
        fits.append(refine(data, _with_noise_model(data, open_loop.model), wanted.delays, _EFFORT))
    criterion = Criterion.on(data, best_of(fits))
    fits = [_with_long_lag_as_integrator(data, wanted, fit, which) for fit in fits]
    for fit in sorted(fits, key=criterion.score)[:_STARTS]:
        fits.append(refine(data, fit.model._replace(start="moving"), wanted.delays, _EFFORT))
    ranked = [fit.model for fit in sorted(fits, key=criterion.score)]
    best = next(model for model in ranked if wanted.allows(model.branches[which]))
    return Choice(best, best_of_each_order(ranked))
