"""Whether an input explains anything, and how much of a fit is owed to it.

Any slow signal can be half imitated by some filter of some input, so a good score proves little. The model is therefore
set against the best regression of the output that has no input: a trend, decays and sines, and coloured noise. Both
are judged by what they leave unpredicted from one sample to the next, at each time scale of the record.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Minimum, Misfit, minimise
from identifier.estimation.regression import autoregression, prediction_errors, project, unexplained
from identifier.estimation.uncertainty import fit_percent

# A time scale is the record in means of blocks of samples.
_FEWEST_SAMPLES = 20  # or blocks; with fewer, a trend and a sine can imitate almost any response
_MOST_BLOCKS = 4000  # to bound the work. The finest scales of a long record use its first part
_MANY_BLOCKS = 500  # a time scale with so many is costly, so the next is four times as coarse and not twice
_LONG_STRIDE = 4  # that factor

_NOISE_ORDERS = (0, 1, 2, 4, 8)  # of the errors' autoregression; doubling covers the range in few trials
_SAMPLES_PER_NOISE_ORDER = 12  # the fewest, so that the autoregression does not fit the noise itself
_NOISE_ITERATIONS = 3  # between the regression and its autoregression, which settle quickly
_SAMPLES_PER_REGRESSOR = 3  # the fewest, so that a regression with no input cannot just interpolate y
_ROUNDING = 1e-6  # of y's spread: two exact regressions tie at this error

# A mode is a decay or a damped sine. Time runs from 0 to 1, so its rate and frequency are per record.
_MOST_MODES = 2  # enough for the free motion of a second-order rig, or a drift with a cycle
_DECAY_RATES = 8  # starting rates, from one per record to one per two samples
_ZERO_PADDING = 8  # times the signal's length, which places a spectral peak to an eighth of a cycle
_LEAST_FREQUENCY = 1.0  # radians; a slower sine is the same as a trend
_SCALE_DIVISOR = 10  # a tenth of its rate or frequency is a large change of a mode
_MODE_EVALUATIONS = 15  # few, since there are at most two unknowns and they start near
_DIFFERENCE_STEP = 1e-5  # for the Jacobian: small against a mode's scale of 1 or more, and far above rounding

# What chance can gain beyond Schwarz's price of the parameters, in chi-square, by searching dead times, structures and
# time scales. It gains the most where the errors are a large, slow wander, as those of a random walk are.
_CHANCE = 14.0
_CHANCE_IF_WANDERING = 28.0
_LARGE_WANDER = 0.02  # of y's variance
_SLOW_WANDER = 0.8  # the correlation of one error with the next
_PLAIN_PARAMETERS = 3  # a gain, a lag and a dead time. Each further one was chosen among many, and is paid for twice


class Effect(NamedTuple):
    """What some inputs add to the output."""

    response: Floats  # (samples,)
    slopes: Floats  # (parameters, samples): its derivatives by each parameter that was fitted to make it
    inputs: int = 1  # how many inputs


class _Regressors(NamedTuple):
    """Signals that may explain the output."""

    rows: Floats  # (regressors, samples)
    searched: int = 0  # how many nonlinear parameters were fitted to make them

    def extended(self, rows: Floats, searched: int = 0) -> "_Regressors":
        return _Regressors(np.vstack([self.rows, rows]), self.searched + searched)


def fit_without_input(y: Floats, unforced: Floats) -> float:
    """The score, in percent, that a constant and the rows of `unforced` reach alone."""
    rows = np.vstack([np.ones(len(y)), unforced])
    score = fit_percent(y, y - unexplained(rows, y))
    return max(score or 0.0, 0.0)


def _mode(time: Floats, rate: float, frequency: float = 0.0) -> Floats:
    """The one row of a decay, or the two of a damped sine."""
    envelope = np.exp(-rate * time)
    if not frequency:
        return envelope[None]
    return np.array([envelope * np.cos(frequency * time), envelope * np.sin(frequency * time)])


def _strongest_frequency(time: Floats, signal: Floats) -> float:
    """The angular frequency of a signal's highest spectral peak, and at least half a cycle over the record."""
    resampled = np.interp(np.linspace(0, 1, len(signal)), time, signal)
    amplitudes = np.abs(fft.rfft(resampled, _ZERO_PADDING * len(signal)))
    cycles = int(np.argmax(amplitudes)) / _ZERO_PADDING
    return 2 * math.pi * max(cycles, 0.5)


def _best_mode(time: Floats, y: Floats, others: Floats) -> Floats:
    """The rows of the decay or the damped sine that best explains y together with the rows `others`.

    The amplitudes are projected out, so a point is just [rate] or [rate, frequency]. `scipy.optimize.least_squares`
    finds the same modes in twice the time.
    """

    def residual_at(point: Floats) -> Floats:
        return unexplained(np.vstack([others, _mode(time, *point)]), y)

    def misfit(point: Floats) -> Misfit:
        residual = residual_at(point)

        def jacobian() -> Floats:
            steps = _DIFFERENCE_STEP * np.eye(len(point))
            return np.transpose([residual - residual_at(point + step) for step in steps]) / _DIFFERENCE_STEP

        return Misfit(residual, jacobian)

    def minimum_from(start: Floats, low: Floats) -> Minimum:
        nyquist = np.full(len(start), math.pi * len(y))
        domain = Domain.between(low, nyquist, scale=np.maximum(start / _SCALE_DIVISOR, 1.0))
        return minimise(misfit, start, domain, _MODE_EVALUATIONS)

    rates = np.geomspace(1, len(y) / 2, _DECAY_RATES)
    rate = min(rates, key=lambda rate: residual_at(np.array([rate])).var())
    decay = minimum_from(np.array([rate]), low=np.zeros(1))
    frequency = _strongest_frequency(time, unexplained(others, y))
    sine = minimum_from(np.array([0.0, frequency]), low=np.array([0.0, _LEAST_FREQUENCY]))
    best = sine if sine.cost < decay.cost else decay
    return _mode(time, *best.point)


def _innovations(y: Floats, rows: Floats, order: int) -> Floats:
    """What a regression leaves unpredicted, if its errors follow an autoregression (Cochrane and Orcutt's method)."""
    errors = unexplained(rows, y)
    if order == 0:
        return errors
    for _ in range(_NOISE_ITERATIONS):
        noise_model = autoregression(errors, order)
        coefficients = project(prediction_errors(rows, noise_model), prediction_errors(y, noise_model))
        errors = y - coefficients @ rows
    return prediction_errors(errors, noise_model)


def _criterion(y: Floats, regressors: _Regressors) -> float:
    """Schwarz's criterion, N log(variance) + parameters log(N), of a regression with the best order of noise.

    The variance is the unbiased one, which already charges about 1 for each linear parameter.
    """
    rows = regressors.rows
    if len(rows) > len(y) / 2:
        return math.inf
    orders = [order for order in _NOISE_ORDERS if order <= len(y) // _SAMPLES_PER_NOISE_ORDER]
    count = len(y) - max(orders)  # every order is judged on the same samples
    criteria = []
    for order in orders:
        innovations = _innovations(y, rows, order)[-count:]
        parameters = order + len(rows)
        variance = innovations @ innovations / max(count - parameters, 1) + _ROUNDING**2
        criteria.append(count * math.log(variance) + parameters * (math.log(count) - 1))
    return min(criteria) + regressors.searched * math.log(count)


def _block_sizes(samples: int) -> Iterator[int]:
    """The samples in a block, at each time scale of a record."""
    size = 1
    while samples // size >= _FEWEST_SAMPLES:
        yield size
        size *= 2 if samples // size < _MANY_BLOCKS else _LONG_STRIDE


def _block_means(signals: Floats, size: int) -> Floats:
    """The means of the first whole blocks, along the last axis."""
    count = min(signals.shape[-1] // size, _MOST_BLOCKS)
    blocks = signals[..., : count * size].reshape(*signals.shape[:-1], count, size)
    return blocks.mean(axis=-1)


def _regressors_without_input(time: Floats, y: Floats, given: Floats, modes: int) -> list[_Regressors]:
    """Each set of regressors that needs no input, as far as there are samples for it."""
    time = (time - time[0]) / np.ptp(time)
    level = _Regressors(np.vstack([np.ones(len(y)), given]))
    trend = level.extended(time)
    choices = [level, trend]
    if modes:
        choices.append(trend.extended(time**2))
    for regressors in (level, trend):
        for _ in range(modes):
            mode = _best_mode(time, y, regressors.rows)
            regressors = regressors.extended(mode, searched=len(mode))
            choices.append(regressors)
    affordable = [choice for choice in choices if len(choice.rows) < len(y) / _SAMPLES_PER_REGRESSOR]
    return affordable or [level]


def _gain_by_chance(y: Floats, rows: Floats) -> float:
    """What an unrelated input may gain, in chi-square, given the errors that the model's `rows` leave."""
    errors = unexplained(rows, y)
    is_large = errors.var() > _LARGE_WANDER * y.var()
    is_slow = errors[1:] @ errors[:-1] > _SLOW_WANDER * errors @ errors
    return _CHANCE_IF_WANDERING if is_large and is_slow else _CHANCE


def _evidence(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats], modes: int) -> Iterator[float]:
    """At each time scale, how much better y is explained with an effect than without, in chi-square.

    The effect is tried as it is, and with its parameters adjusted to that time scale. Their price is taken off, so
    that chance seldom gives a positive number.
    """
    y = (y - y.mean()) / y.std()
    given_rows = np.vstack([np.zeros((0, len(y))), *given])
    parameters = len(effect.slopes)
    further_parameters = max(parameters - _PLAIN_PARAMETERS * effect.inputs, 0)
    chance = _gain_by_chance(y, np.vstack([np.ones(len(y)), effect.response, given_rows]))
    for size in _block_sizes(len(y)):
        output = _block_means(y, size)
        if not np.ptp(output):
            continue
        response = _block_means(effect.response, size)
        slopes = _block_means(effect.slopes, size)
        others = _block_means(given_rows, size)
        unforced = _regressors_without_input(_block_means(time, size), output, others, modes)
        forced = [regressors.extended(response, searched=parameters - 1) for regressors in unforced]
        forced += [regressors.extended(slopes) for regressors in unforced]
        without_input = min(_criterion(output, regressors) for regressors in unforced)
        with_input = min(_criterion(output, regressors) for regressors in forced)
        yield without_input - with_input - chance - further_parameters * math.log(len(output))


def _is_supported(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats], modes: int) -> bool:
    if len(y) < _FEWEST_SAMPLES:
        return True
    return any(margin > 0 for margin in _evidence(time, y, effect, given, modes))


def has_effect(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats]) -> bool:
    """Whether the evidence favours the inputs at any time scale; true also of a record that is too short to judge.

    `given` holds the model's other parts, which may explain y both with the effect and without it.
    """
    return _is_supported(time, y, effect, given, modes=_MOST_MODES)


def adds_effect(time: Floats, y: Floats, effect: Effect, given: Sequence[Floats]) -> bool:
    """`has_effect` for one of several inputs that together do explain y, which then needs no modes of its own."""
    return _is_supported(time, y, effect, given, modes=0)
