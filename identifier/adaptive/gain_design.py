"""Designing the gradient law's Gamma and K from measured regressors.

A run first *listens*: it measures its regressors, and does not adapt yet.

The law is slow where its regressors are nearly dependent, and the proof allows any positive definite Gamma. So
Gamma = gamma inv(R), with R = mean(Phi Phi'). The error system

    e' = -K e + error . Phi,        error' = -Gamma Phi e

holds no true value, so each choice of gamma and K can be tried on the regressors themselves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.adaptive.excitation import INSUFFICIENT
from identifier.adaptive.gradient_steps import adapt
from identifier.arrays import Floats, significant

LONGEST_LISTENING = 0.25  # of the run
MOST_PERIODS = 200  # of the signals' typical frequency: listening ends after so many, however long the run
START_UP_SHARE = 1 / 3  # of the listening. Its transient excites weak directions once and never again

_CHECK_GROWTH = 1.2  # whether to end the listening is asked each time that the run has grown by this factor
_FEWEST_ROWS = 8  # samples for each regressor, before R is worth judging
_FEWEST_PERIODS = 3  # of the signals' typical frequency; fewer cannot show whether the signals are steady
_UNEXCITED = INSUFFICIENT / 10  # the scaled eigenvalue of R at which the gain peaks; below it, the gain falls again
_WELL_EXCITED = 10 * _UNEXCITED  # the trials judge these directions only
_LEAST_SHARE = 0.15  # each half of a steady window has at least this share of the mean excitation in every direction
_DYING_SHARE = 0.01  # a direction with less in the window's second half holds only a transient
_ROUNDING = 1e-11  # a smaller scaled eigenvalue is the rounding of the sums
_SINGULAR = 1e-16  # of the greatest eigenvalue: a double cannot tell a smaller one from 0
_NEGLIGIBLE = 1e-100  # a floor for sizes whose squares are divided by
_SPEED_STEP = 1.6  # the factor between the speeds that are tried: a smaller one finds the best more nearly, but slowly
_PAST_THE_BEST = 0.5  # of the best rate: once a trial falls below it, no higher speed is tried
_NEARLY_BEST = 0.8  # a gentler design is preferred if it has this share of the best rate
_NOISE_MARGIN = 3.0  # standard deviations of the estimates that must fit within the tolerance
_SETTLING_SHARE = 0.7  # of the time that is left: the design does not plan to settle later, whatever the noise


class Spectrum(NamedTuple):
    """R = (sizes sizes') * (vectors diag(values) vectors'), with the least eigenvalue first."""

    sizes: Floats  # (regressors,): the root of each one's mean square
    values: Floats  # (regressors,)
    vectors: Floats  # (regressors, regressors), as columns

    @classmethod
    def of(cls, mean_square: Floats) -> "Spectrum":
        """Decompose R, with each regressor scaled to unit size."""
        sizes = np.sqrt(mean_square.diagonal())
        sizes = np.where(sizes > _NEGLIGIBLE, sizes, 1.0)
        values, vectors = np.linalg.eigh(mean_square / np.outer(sizes, sizes))
        return cls(sizes, np.maximum(values, 0.0), vectors)

    def whitener(self, least: float = _WELL_EXCITED) -> Floats:
        """Phi @ whitener has the identity as its mean square. It leaves out eigenvalues under `least`."""
        kept = self.values > least
        return self.vectors[:, kept] / np.sqrt(self.values[kept]) / self.sizes[:, None]

    @property
    def bounded_inverse(self) -> Floats:
        """inv(R) in the excited directions. One that is not excited gets the gain of a direction of unit size."""
        regularised = self.values / (self.values**2 + _UNEXCITED**2)
        least_gain = 1 / max(self.values[-1], 1.0)
        gains = np.maximum(regularised, least_gain)
        scaled_inverse = (self.vectors * gains) @ self.vectors.T
        inverse = scaled_inverse / np.outer(self.sizes, self.sizes)
        return (inverse + inverse.T) / 2

    @property
    def unexcited(self) -> int:
        """How many directions have a bounded gain."""
        return int(np.sum(self.values < _UNEXCITED))


def mean_square(regressors: Floats) -> Floats:
    """R, from a row Phi for each sample."""
    return regressors.T @ regressors / len(regressors)


def condition_number(mean_square: Floats) -> float | None:
    """The condition number of R as it is, with no scaling; None if it is singular."""
    values = np.linalg.eigvalsh(mean_square)
    return float(values[-1] / values[0]) if values[0] > _SINGULAR * values[-1] else None


def next_check(now: float, last_chance: float) -> float:
    """When a listening run next asks whether it has listened enough. One of those times is its `last_chance`."""
    due = _CHECK_GROWTH * now
    return min(due, last_chance) if now < last_chance else due


def is_worth_judging(rows: int, regressors: int, periods: float, is_late: bool) -> bool:
    """Whether a window of so many rows, and periods of the signals' typical frequency, can say anything of R."""
    return rows >= _FEWEST_ROWS * regressors and (is_late or periods > _FEWEST_PERIODS)


def has_signal(regressors: Floats) -> bool:
    """Whether the regressors are finite and excite some direction, so that there is anything to design on."""
    return bool(np.isfinite(regressors).all() and Spectrum.of(mean_square(regressors)).whitener().size)


class _Directions(NamedTuple):
    """Regressors in a basis where their mean square is I over a window, and diagonal over its second half."""

    whitened: Floats  # (samples, directions)
    rotation: Floats  # (directions, directions): from `whitened` to that basis
    late_shares: Floats  # that diagonal, rising. It is 1 for a steady direction, and 0 for one that has died away

    @classmethod
    def of(cls, regressors: Floats, least: float = _WELL_EXCITED) -> "_Directions":
        """Directions with a scaled eigenvalue under `least` are left out."""
        whitened = regressors @ Spectrum.of(mean_square(regressors)).whitener(least)
        second_half = whitened[len(whitened) // 2 :]
        late_shares, rotation = np.linalg.eigh(mean_square(second_half))
        return cls(whitened, rotation, late_shares)


def is_steady(regressors: Floats) -> bool:
    """Whether both halves of a window excite each direction about equally, so that R will hold for what follows."""
    late_shares = _Directions.of(regressors).late_shares
    if not len(late_shares):
        return False
    lasts = late_shares[0] > _LEAST_SHARE
    was_there_early = late_shares[-1] < 2 - _LEAST_SHARE  # the shares of the two halves add up to 2
    return bool(lasts and was_there_early)


def excites_all(regressors: Floats) -> bool:
    """Whether every direction is excited well enough to be judged."""
    return bool(Spectrum.of(mean_square(regressors)).values[0] > _WELL_EXCITED)


def without_transients(regressors: Floats) -> Floats:
    """The regressors, with each direction that dies away within the window shrunk to its size in the second half."""
    directions = _Directions.of(regressors, least=_ROUNDING)
    shares = directions.late_shares
    is_dying = shares < _DYING_SHARE * shares.max(initial=0.0)
    dying = directions.whitened @ directions.rotation[:, is_dying]
    excess = dying * (1 - np.sqrt(shares[is_dying].clip(0.0)))
    return regressors - excess @ (dying.T @ regressors) / len(regressors)


def greatest_error(regressors: Floats, errors: Floats) -> float:
    """How far an estimate can stray under Gamma = gamma inv(R), from these starting errors.

    The law lowers error' R error, and on the way it can move an error from a strong direction into a weak one.
    """
    R = mean_square(regressors)
    weighted_square = max(errors @ R @ errors, 0.0)
    largest_gain = Spectrum.of(R).bounded_inverse.diagonal().max()
    return math.sqrt(weighted_square * largest_gain)


class Demands(NamedTuple):
    """What a design must achieve, going by least squares on the listening. Errors are in units of the tolerance."""

    noise: float  # the largest standard error
    distance: float  # the `greatest_error`
    listened: float  # seconds
    left: float  # seconds in which to settle

    @property
    def quiet_speed(self) -> float:
        """The greatest gamma / K at which the noise stays within the tolerance.

        A law of that speed averages over the last 2 K / gamma of time, as least squares did over `listened`.
        """
        return 2 / self.listened / max(_NOISE_MARGIN * self.noise, _NEGLIGIBLE) ** 2

    @property
    def speed_limit(self) -> float:
        """The quiet speed; or if that could not settle within the run, the least that can."""
        e_folds = math.log(_NOISE_MARGIN * max(self.distance, 1.0))
        settling_time = _SETTLING_SHARE * max(self.left, self.listened)
        return max(self.quiet_speed, e_folds / settling_time)


class Loop(NamedTuple):
    """A design of the error system, and the rate at which its slowest error decayed in the trial, in 1/s."""

    gamma: float
    K: float
    rate: float
    speed: float = 0.0  # gamma / K, as it was aimed at


def _decay_rate(regressors: Floats, gamma: float, K: float, spacing: float) -> float:
    """The rate at which the error system's slowest error decays with Gamma = gamma I, in 1/s.

    The first pass over the samples leaves the slowest error, and the second times it.
    """
    errors = np.random.default_rng(0).standard_normal((regressors.shape[1],))
    directions = gamma * regressors
    no_targets = np.zeros(len(regressors))
    output_error = 0.0
    for _ in range(2):
        output_error = adapt(regressors, directions, no_targets, float(K), spacing, output_error, errors)
        size = math.hypot(float(np.linalg.norm(errors)), math.sqrt(gamma) * output_error)  # the root of gamma V
        size = max(size, _NEGLIGIBLE)
        errors /= size
        output_error /= size
    return -math.log(size) / (spacing * len(regressors))


def _gentlest(loops: Sequence[Loop]) -> Loop:
    """Of the designs that are nearly the fastest, the one with the least gamma, and then the least K."""
    best = max(loop.rate for loop in loops)
    good_enough = min(_NEARLY_BEST * best, best)  # the best rate may be negative
    good = [loop for loop in loops if loop.rate >= good_enough]
    return min(good, key=lambda loop: (loop.gamma, loop.K))


def _try_speeds(whitened: Floats, spacing: float, K: float, speed_limit: float) -> list[Loop]:
    """Trials at one K and rising speeds gamma / K, until they reach the limit or K itself, or get worse."""
    slowest = 1 / (spacing * len(whitened))  # one e-fold in the window
    speed = min(slowest, speed_limit)
    best = 0.0
    loops = []
    while True:
        gamma = significant(speed * max(K, slowest))
        rate = _decay_rate(whitened, gamma, K, spacing)
        loops.append(Loop(gamma=gamma, K=K, rate=rate, speed=speed))
        best = max(best, rate)
        if speed >= min(speed_limit, K) or rate < _PAST_THE_BEST * best:
            return loops
        speed = min(_SPEED_STEP * speed, speed_limit)


def design_loop(regressors: Floats, spacing: float, dampings: Sequence[float], speed_limit: float) -> Loop:
    """The gamma, and the K among `dampings`, that bring the errors down fastest, with gamma / K within the limit.

    `regressors` has a row Phi for each sample, and the samples are `spacing` apart.
    """
    directions = _Directions.of(regressors)
    shares = directions.late_shares
    is_lasting = shares >= min(_LEAST_SHARE, shares[-1])  # no gain helps in a direction that only a transient excited
    rotated = directions.whitened @ directions.rotation
    lasting = np.ascontiguousarray(rotated[:, is_lasting])
    loops = []
    for K in dampings:
        loops += _try_speeds(lasting, spacing, K, speed_limit)
    return _gentlest(loops)


def design_damping(regressors: Floats, spacing: float, dampings: Sequence[float], gain: Floats) -> Loop:
    """The K among `dampings` that suits a given Gamma best."""
    weighted = np.ascontiguousarray(regressors @ np.linalg.cholesky(gain))  # for these, Gamma = I does the same
    loops = [Loop(gamma=1.0, K=K, rate=_decay_rate(weighted, gamma=1.0, K=K, spacing=spacing)) for K in dampings]
    return _gentlest(loops)
