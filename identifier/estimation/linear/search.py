"""Finding poles and dead time: starts from state-variable filters, then an output-error fit."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.estimation.linear.response import (
    Data,
    LinearModel,
    Signal,
    filtered,
    free_motions,
    poles_of,
    project,
    shape_of,
)
from identifier.estimation.uncertainty import long_run_variance

SEARCH_ROWS = 4000
_NUDGE = 1e-5
_RELATIVE_GAIN = 1e-7  # a fit ends once its cost can fall by no more than this share
FASTEST = 20.0  # per sample: a faster pole cannot be told from dead time


class Fitted(NamedTuple):
    """A model with the mean square of its output error."""

    model: LinearModel
    loss: float


def condensed(data: Data) -> Data:
    """A long record for the search: thinned as far as y's own pace allows, then cut to its liveliest stretch."""
    if len(data.y) <= SEARCH_ROWS:
        return data
    noise, block = np.mean(np.diff(data.y) ** 2), 1
    while block * SEARCH_ROWS < len(data.y):
        if np.mean((data.y[2 * block :] - data.y[: -2 * block]) ** 2) - noise > 0.01 * data.y.var():
            break
        block *= 2
    times, y = data.times[::block], data.y[::block]  # means over the blocks would pass for a further lag
    count = len(y)
    motion = np.cumsum(np.abs(np.diff(y, prepend=y[0])))
    first = int(np.argmax(motion[SEARCH_ROWS:] - motion[:-SEARCH_ROWS])) if count > 1.2 * SEARCH_ROWS else None
    part = slice(None) if first is None else slice(first, first + SEARCH_ROWS)
    times, u = times[part], data.u
    low, high = np.searchsorted(u.knots, [times[0] - np.ptp(times), times[-1]])
    low = max(low - 1, 0)
    u = Signal(
        u.knots[low : high + 1], u.values[low : high + 1], u.slopes[low : high + 1], u.values[low] if low else u.before
    )
    if len(u.knots) > 8 * SEARCH_ROWS:  # the means over short cells drive so slow a plant in the same way
        edges = np.linspace(u.knots[0], u.knots[-1], 4 * SEARCH_ROWS)
        spans = np.diff(u.knots)
        area = np.r_[0, np.cumsum(spans * (u.values[:-1] + u.slopes[:-1] * spans / 2))]
        u = Signal.through(edges[:-1], np.diff(np.interp(edges, u.knots, area)) / np.diff(edges), u.before, held=True)
    return Data(u, times, y[part])


def refine(data: Data, model: LinearModel, max_delay: float, effort: int = 40, move_delay: bool = True) -> Fitted:
    """Minimise the output error over the poles and the dead time; the linear coefficients follow from them."""
    n, move_delay = len(model.shape), bool(move_delay and max_delay > 0)
    span, pace = data.span, np.median(np.diff(data.times))
    rates = [math.log(0.01 / span), math.log(FASTEST)]
    limits = (
        [rates, [math.log(2e-3), math.log(1e3)]] * (n // 2) + [rates] * (n % 2) + [[0, max_delay / pace]] * move_delay
    )
    low, high = np.transpose(limits)

    def at(x: Floats) -> LinearModel:
        return model._replace(shape=x[:n], delay=float(x[n] * pace) if move_delay else model.delay)

    def output_error(x: Floats) -> Misfit:
        residual = at(x).solve(data)[1]

        def jacobian() -> Floats:
            return np.transpose(
                [(residual - at(x + nudge).solve(data)[1]) / _NUDGE for nudge in _NUDGE * np.eye(len(x))]
            )

        return Misfit(residual, jacobian)

    start = np.append(model.shape, model.delay / pace) if move_delay else model.shape
    scale = np.ones(len(start))
    scale[n:] = max(-0.1 / (pace * poles_of(model.shape).real.max()), 1)
    precision = _RELATIVE_GAIN * len(data.y)
    found = minimise(
        output_error, start, Domain.between(low, high, scale), effort, precision, floor=1e-24 * len(data.y)
    )
    return Fitted(at(found.point), found.cost / len(data.y))


def refine_across_samples(data: Data, model: LinearModel, max_delay: float, effort: int = 40) -> Fitted:
    """With a held input the error has a kink at each whole sample of delay, and often a minimum on either side."""
    best = refine(data, model, max_delay, effort)
    neighbours = [math.floor(best.model.delay) + side for side in (-0.5, 1.5)]
    others = [
        refine(data, best.model._replace(delay=delay), max_delay, effort)
        for delay in neighbours
        if 0 < delay < max_delay
    ]
    return min([best, *others], key=lambda each: each.loss)


def _first_order_starts(data: Data, max_delay: float) -> list[tuple[float, float]]:
    """Time constants and dead times at which a filtered input correlates best with y, at any lag, best first."""
    count = min(max(round(data.span / np.median(np.diff(data.times))), 8), 2 * SEARCH_ROWS)
    pace = data.span / count
    lags = math.ceil(max_delay / pace) + 1
    y = np.interp(data.times[0] + pace * np.arange(count), data.times, data.y)
    times, size, found = data.times[0] + pace * np.arange(1 - lags, count), fft.next_fast_len(count + lags), []
    for constant in np.geomspace(pace / 2, count * pace, 12):
        x = filtered(np.array([-1 / constant + 0j]), data.u, times, 1)[0]
        products = fft.irfft(fft.rfft(x, size) * fft.rfft(y - y.mean(), size).conj(), size)[:lags]
        sums, squares = (np.r_[0, np.cumsum(each)] for each in (x, x**2))
        spread = squares[count:] - squares[:-count] - (sums[count:] - sums[:-count]) ** 2 / count
        merit = np.r_[0, (products**2 / (spread + 1e-9 * count))[::-1] * (1 - 0.02 * np.arange(lags) / lags), 0]
        peaks = np.flatnonzero((merit[1:-1] > merit[:-2]) & (merit[1:-1] >= merit[2:]))
        found += [(merit[1 + lag], constant, min(lag * pace, max_delay)) for lag in peaks]
    starts: list[tuple[float, float]] = []
    for _, constant, delay in sorted(found, reverse=True):
        if len(starts) < 4 and all(abs(delay - other) > 2 * pace + max(constant, lag) / 2 for lag, other in starts):
            starts.append((constant, delay))
    return starts or [(10 * pace, 0.0)]


def blind_time(data: Data, max_delay: float) -> float:
    """For how long y may answer an input from before the record; 0 if the input changes too seldom for that."""
    constant, delay = _first_order_starts(data, max_delay)[0]
    reach = 1.2 * delay + min(constant, delay) / 2 + 1.5
    likely, cheap = (len(data.u.knots) - 1) * reach > 0.1 * data.span, reach < 0.01 * data.span
    return reach if len(data.u.knots) > 6 and (likely or cheap) else 0.0


def _by_filters(data: Data, model: LinearModel, y: Signal) -> LinearModel:
    """Filter u and y by the model's denominator, regress to get a new one, and repeat (Steiglitz and McBride)."""
    for _ in range(5):
        poles = poles_of(model.shape)
        inputs = filtered(poles, data.u, data.times - model.delay, model.zeros + 1)
        motions = [free_motions(poles, data.times - data.times[0])] if model.moving else []
        rows = np.vstack([filtered(poles, y, data.times, len(poles)), inputs, np.ones(len(data.y)), *motions])
        polynomial = (np.poly(poles) / np.prod(-poles)).real - np.r_[0, project(rows, data.y)[: len(poles)][::-1]]
        if not np.isfinite(polynomial).all():
            break
        model = model._replace(shape=np.clip(shape_of(np.roots(polynomial)), -25, math.log(FASTEST)))
    return model


def _loss(data: Data, model: LinearModel) -> float:
    return float(np.nan_to_num(np.mean(model.solve(data)[1] ** 2), nan=np.inf))


def fit_structures(data: Data, highest: int, max_delay: float, may_move: bool) -> list[Fitted]:
    """The best model of each order and number of zeros, each started both at rest and, if it `may_move`, in motion."""
    y = Signal.through(data.times, data.y, data.y[0], held=False)
    starts = [
        LinearModel(np.log([1 / constant]), delay, 0, may_move)
        for constant, delay in _first_order_starts(data, max_delay)
    ]
    best = {
        (1, 0): min((refine_across_samples(data, model, max_delay) for model in starts), key=lambda each: each.loss)
    }
    first = best[1, 0].model
    constant = min(math.exp(-first.shape[0]), data.span / 4)
    delays = [*np.linspace(0, 1.3 * first.delay + constant, 9), *(model.delay for model in starts)]
    delays += [first.delay - k * constant for k in (0, 0.5, 1.5, 3)]
    delays = np.unique(np.clip(delays, 0, max_delay).round(1)).tolist()
    for n in range(2, highest + 1):
        for zeros in range(n):
            lag = shape_of(-(n + 0.3 * np.arange(n)) / (constant + first.delay / 4) + 0j)
            trials = [_by_filters(data, LinearModel(lag, delay, zeros, may_move), y) for delay in delays]
            nested = [best[n, zeros - 1].model._replace(zeros=zeros)] if zeros else []
            if lower := best.get((n - 1, zeros)):  # one more pole, paid for out of the dead time
                extra = max(lower.model.delay / 3, 0.3)
                shape = shape_of(np.r_[poles_of(lower.model.shape), -1 / extra])
                nested.append(LinearModel(shape, max(lower.model.delay - extra, 0), zeros, may_move))
            picks = [min(group, key=lambda model: _loss(data, model)) for group in (trials, nested)]
            best[n, zeros] = min((refine(data, model, max_delay, 20) for model in picks), key=lambda each: each.loss)
    at_rest = (
        [refine(data, each.model._replace(moving=False), max_delay, 12) for each in best.values()] if may_move else []
    )
    return [*best.values(), *at_rest]


def scores(data: Data, fits: list[Fitted]) -> Floats:
    """An information criterion, lower for better.

    A real rig drifts. Its residual then counts as few independent samples, so that a further figure must earn
    its place by a clear gain; and a pole far slower than the rig's own, which only follows the drift, is barred.
    """
    best = min(fits, key=lambda each: each.loss)
    residual, count = best.model.solve(data)[1], len(data.y)
    colour = float(long_run_variance(residual, data.y - data.y.mean())) / max(best.loss, 1e-300)
    independent = count / max(colour, 1) if colour < 4 else np.clip(count / colour, 10, 20)
    prices = [each.model.size * max(math.log(count), 4) for each in fits]
    slowest = [-1 / poles_of(each.model.shape).real.max() for each in fits]
    drifts = (np.array(slowest) > max(4 * slowest[0], data.span / 10)) & (colour >= 4)
    losses = np.array([each.loss for each in fits]) + 1e-8 * data.y.var()
    return independent * np.log(losses) + prices + 1e6 * (drifts & (losses[0] < 0.1 * data.y.var()))
