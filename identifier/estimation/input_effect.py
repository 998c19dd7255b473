"""Whether an input explains anything, and how much of a fit is owed to it.

Any slow signal can be half imitated by some filter of some input, so a good score proves little. The model is therefore
set against the best account of the output that has no input: a trend, decays and sines, and coloured noise. Both are
judged by what they leave unpredicted from one sample to the next, at each time scale of the record.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.estimation.regression import autoregression, prediction_errors, project, unexplained
from identifier.estimation.uncertainty import fit_percent

FEWEST_SAMPLES = 20
_MOST_SAMPLES = 4000  # at one time scale
_NOISE_ORDERS = (0, 1, 2, 4, 8)
_NOISE_ROUNDS = 3
_OWN_MOTIONS = 2
# What chance can gain beyond Schwarz's price of the figures, in chi-square, by searching dead times, structures and
# time scales. It gains the most where the errors are a large, slow wander, as those of a random walk are.
_CHANCE = 14.0
_CHANCE_IF_WANDERING = 28.0
_PLAIN_FIGURES = 3  # a gain, a lag and a dead time. Each further one was chosen among many, and is paid for twice
_LARGE = 0.02  # of y's variance
_SLOW = 0.8  # the correlation of one error with the next
_ROUNDING = 1e-6  # of y's spread
_NUDGE = 1e-5


class Effect(NamedTuple):
    """What some inputs add to the output, and its derivatives by each figure that was fitted to make it."""

    response: Floats
    slopes: Floats
    inputs: int = 1


class _Account(NamedTuple):
    """Rows that may explain the output, and how many figures were searched for to make them."""

    rows: Floats
    searched: int = 0


def fit_without_input(y: Floats, unforced: Floats) -> float:
    """The score that a constant and the rows of `unforced` reach alone."""
    rows = np.vstack([np.ones(len(y)), unforced])
    return max(fit_percent(y, y - unexplained(rows, y)) or 0.0, 0.0)


def _motion(time: Floats, rate: float, frequency: float = 0.0) -> Floats:
    envelope = np.exp(-rate * time)
    return np.array(
        [envelope * np.cos(frequency * time), envelope * np.sin(frequency * time)] if frequency else [envelope]
    )


def _own_motion(time: Floats, y: Floats, others: Floats) -> Floats:
    """The rows of the decay or the damped sine that best explains what `others` leave. Time runs from 0 to 1."""

    def left(point: Floats) -> Floats:
        return unexplained(np.vstack([others, _motion(time, *point)]), y)

    def misfit(point: Floats) -> Misfit:
        errors = left(point)
        nudges = _NUDGE * np.eye(len(point))
        return Misfit(errors, lambda: np.transpose([errors - left(point + nudge) for nudge in nudges]) / _NUDGE)

    even = np.interp(np.linspace(0, 1, len(y)), time, unexplained(others, y))
    padding = 8
    cycles = max(int(np.argmax(np.abs(fft.rfft(even, padding * len(y))))) / padding, 0.5)
    decay = min((np.array([rate]) for rate in np.geomspace(1, len(y) / 2, 8)), key=lambda each: left(each).var())
    minima = []
    for start in (decay, np.array([0.0, 2 * math.pi * cycles])):
        low = np.array([0.0, 1.0])[: len(start)]
        domain = Domain.between(low, np.full(len(start), math.pi * len(y)), np.maximum(start / 10, 1.0))
        minima.append(minimise(misfit, start, domain, 15))
    return _motion(time, *min(minima, key=lambda each: each.cost).point)


def _cost(y: Floats, account: _Account) -> float:
    """Schwarz's criterion of a regression whose errors follow an autoregression, of the best order."""
    rows = account.rows
    if len(rows) > len(y) / 2:
        return math.inf
    orders = [order for order in _NOISE_ORDERS if order <= len(y) // 12]
    count = len(y) - orders[-1]
    costs = []
    for order in orders:
        errors = unexplained(rows, y)
        for _ in range(_NOISE_ROUNDS if order else 0):
            noise = autoregression(errors, order)
            errors = y - project(prediction_errors(rows, noise), prediction_errors(y, noise)) @ rows
        news = prediction_errors(errors, noise)[-count:] if order else errors[-count:]
        figures = order + len(rows)
        variance = news @ news / max(count - figures, 1) + _ROUNDING**2
        costs.append(count * math.log(variance) + figures * (math.log(count) - 1))
    return min(costs) + account.searched * math.log(count)


def _block_means(signals: Floats, size: int) -> Floats:
    count = signals.shape[-1] // size
    return signals[..., : count * size].reshape(*signals.shape[:-1], count, size).mean(axis=-1)


def _time_scales(count: int) -> Iterator[tuple[slice, int]]:
    """The samples to use, and how many make a block. The finest scales of a long record use its first part."""
    size = 1
    while count // size >= FEWEST_SAMPLES:
        yield slice(size * _MOST_SAMPLES), size
        size *= 2 if count // size < 500 else 4


def _accounts(time: Floats, y: Floats, given: Floats, own_motions: int) -> list[_Account]:
    """Those that need no input, from the plainest to the richest, as far as there are samples for them."""
    time = (time - time[0]) / np.ptp(time)
    level = np.vstack([np.ones(len(y)), given])
    trend = np.vstack([level, time])
    accounts = [_Account(level), _Account(trend)]
    if own_motions:
        accounts.append(_Account(np.vstack([trend, time**2])))
    for rows in (level, trend):
        searched = 0
        for _ in range(own_motions):
            motion = _own_motion(time, y, rows)
            rows = np.vstack([rows, motion])
            searched += len(motion)
            accounts.append(_Account(rows, searched))
    return [each for each in accounts if len(each.rows) < len(y) / 3] or accounts[:1]


def _chance(y: Floats, rows: Floats) -> float:
    errors = unexplained(rows, y)
    wanders = errors.var() > _LARGE * y.var() and errors[1:] @ errors[:-1] > _SLOW * errors @ errors
    return _CHANCE_IF_WANDERING if wanders else _CHANCE


def evidence(
    time: Floats, y: Floats, effect: Effect, given: Sequence[Floats], own_motions: int = _OWN_MOTIONS
) -> Iterator[float]:
    """At each time scale, how much better y is explained with an effect than without, in chi-square.

    `given` holds the model's other parts, which both accounts may use. The effect is tried as it is, and with its
    figures adjusted to that time scale. Their price is taken off, so that chance seldom gives a positive number.
    """
    signals = np.vstack([time, (y - y.mean()) / y.std(), effect.response, effect.slopes, *given])
    figures = len(effect.slopes)
    chance = _chance(signals[1], np.vstack([np.ones(len(y)), effect.response, *given]))
    for samples, size in _time_scales(len(y)):
        means = _block_means(signals[:, samples], size)
        times, output, response = means[:3]
        slopes, others = np.split(means[3:], [figures])
        if not np.ptp(output):
            continue
        accounts = _accounts(times, output, others, own_motions)
        forced = [_Account(np.vstack([rows, response]), searched + figures - 1) for rows, searched in accounts]
        forced += [_Account(np.vstack([rows, slopes]), searched) for rows, searched in accounts]
        without, with_input = (min(_cost(output, each) for each in side) for side in (accounts, forced))
        yield without - with_input - chance - max(figures - _PLAIN_FIGURES * effect.inputs, 0) * math.log(len(times))


def has_effect(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats]) -> bool:
    """Whether the evidence favours the inputs at any time scale. A record too short to judge gets the benefit."""
    return len(y) < FEWEST_SAMPLES or any(each > 0 for each in evidence(time, y, effect, given))


def adds_effect(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats]) -> bool:
    """The same for one of several inputs that together do explain y, which then needs no motions of its own."""
    return len(y) < FEWEST_SAMPLES or any(each > 0 for each in evidence(time, y, effect, given, own_motions=0))
