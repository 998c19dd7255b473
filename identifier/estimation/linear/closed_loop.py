"""A linear model from a log taken under feedback, by the prediction-error method.

A controller passes the disturbance on to the input, so the best free run is not the plant's: it leans towards the
inverse of the controller. With a model of the disturbance, the best one-step prediction is the plant's again.
"""

from itertools import product

import numpy as np

from identifier.estimation.linear.choice import MOST_INTEGRATORS, Choice, Wanted, highest_order
from identifier.estimation.linear.criterion import Criterion
from identifier.estimation.linear.descent import Fitted, best_of, refine, refine_across_samples
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.search import Structure, with_integrators
from identifier.estimation.linear.starts import best_starts, delay_grid, lags
from identifier.estimation.regression import autoregression

_NOISE_ORDER = 6
_HIGHEST_ORDER = 3  # unless a higher one is asked for
_STARTS = 3
_EFFORT = 25


def _grid(data: Data, structure: Structure, wanted: Wanted) -> list[Branch]:
    constants = np.geomspace(1.5, data.span / 8, 4) if structure.lags else [1.0]
    shapes = [lags(*(constant / 3.0 ** np.arange(structure.lags))) for constant in constants]
    return [
        Branch(shape, delay, 0, structure.integrators)
        for shape, delay in product(shapes, delay_grid(wanted.delays, 30))
    ]


def with_noise_model(data: Data, model: LinearModel) -> LinearModel:
    """The model with the autoregression of its free run's error."""
    return model._replace(noise=autoregression(data.y - model.free_run(data)[1], _NOISE_ORDER))


def _from_grids(data: Data, wanted: Wanted, model: LinearModel, which: int) -> list[Fitted]:
    """The best of each structure without zeros. The noise model starts as if the input had no effect."""
    highest = wanted.order or max(min(highest_order(data, wanted), _HIGHEST_ORDER), wanted.integrators or 0)
    noise = autoregression(data.y - data.y.mean(), _NOISE_ORDER)
    unaided = model._replace(start="rest", drifts=True, noise=noise)
    fits = []
    for order, integrators in product(range(1, highest + 1), range(MOST_INTEGRATORS + 1)):
        if integrators <= order and wanted.integrators in (None, integrators):
            grid = _grid(data, Structure(order - integrators, 0, integrators), wanted)
            starts = best_starts(data, unaided, which, grid, _STARTS)
            best = best_of(refine(data, start, wanted.delays, _EFFORT) for start in starts)
            fits.append(refine_across_samples(data, best.model, wanted.delays, _EFFORT))
    return fits


def choose_by_prediction(data: Data, wanted: Wanted, open_loop: Choice, which: int) -> Choice:
    """Search again the branch of the input that the controller moves. `open_loop` is the choice by free runs."""
    fits = _from_grids(data, wanted, open_loop.model, which)
    if open_loop.model.branches[which].order < _HIGHEST_ORDER:  # a higher one has spent its poles on the disturbance
        fits.append(refine(data, with_noise_model(data, open_loop.model), wanted.delays, _EFFORT))
    criterion = Criterion.on(data, best_of(fits))
    for place, fit in enumerate(fits):  # the loop hides so long a lag: it acts as an integrator
        branch = fit.model.branches[which]
        if wanted.integrators is None and branch.longest_lag > data.span / 4 and branch.integrators < MOST_INTEGRATORS:
            model = fit.model.with_branch(which, with_integrators(branch, 1))._replace(drifts=True)
            fits[place] = refine(data, model, wanted.delays, _EFFORT)
    for fit in sorted(fits, key=criterion.score)[:_STARTS]:
        fits.append(refine(data, fit.model._replace(start="moving"), wanted.delays, _EFFORT))
    ranked = [fit.model for fit in sorted(fits, key=criterion.score)]
    by_order = {each.branches[0].order: each for each in reversed(ranked)}
    return Choice(next(each for each in ranked if wanted.allows(each.branches[which])), dict(sorted(by_order.items())))
