"""Designing the gradient law's Gamma and K from regressors that a run has listened to.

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

_CHECK_GROWTH = 1.2
_FEWEST_ROWS = 8  # for each regressor
_FEWEST_PERIODS = 3
_UNEXCITED = INSUFFICIENT / 10  # the scaled eigenvalue of R at which the gain peaks; below it, the gain falls again
_WELL_EXCITED = 10 * _UNEXCITED  # the trials judge these directions only
_LEAST_SHARE = 0.15  # each half of a steady window has at least this share of the mean excitation in every direction
_DYING_SHARE = 0.01  # a direction with less in the window's second half holds only a transient
_ROUNDING = 1e-11  # a scaled eigenvalue
_SPEED_STEP = 1.6
_NEARLY_BEST = 0.8  # a gentler design is preferred if it has this share of the best rate
_NOISE_MARGIN = 3.0  # standard deviations of the estimates that must fit within the tolerance
_SETTLING_SHARE = 0.7  # of the time that is left: the design does not plan to settle later, whatever the noise


class Spectrum(NamedTuple):
    """R = (sizes sizes') * (vectors diag(values) vectors'), with the least eigenvalue first."""

    sizes: Floats
    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, mean_square: Floats) -> "Spectrum":
        """Decompose R, with each regressor scaled to unit size."""
        sizes = np.sqrt(mean_square.diagonal())
        sizes = np.where(sizes > 1e-100, sizes, 1.0)
        values, vectors = np.linalg.eigh(mean_square / np.outer(sizes, sizes))
        return cls(sizes, np.maximum(values, 0.0), vectors)

    def whitener(self, least: float = _WELL_EXCITED) -> Floats:
        """Phi @ whitener has the identity as its mean square. It leaves out eigenvalues under `least`."""
        kept = self.values > least
        return self.vectors[:, kept] / np.sqrt(self.values[kept]) / self.sizes[:, None]

    @property
    def bounded_inverse(self) -> Floats:
        """inv(R) in the excited directions. One that is not excited gets the gain of a direction of unit size."""
        gains = np.maximum(self.values / (self.values**2 + _UNEXCITED**2), 1 / max(self.values[-1], 1.0))
        inverse = (self.vectors * gains) @ self.vectors.T / np.outer(self.sizes, self.sizes)
        return (inverse + inverse.T) / 2

    @property
    def unexcited(self) -> int:
        """How many directions have a bounded gain."""
        return int(np.sum(self.values < _UNEXCITED))


def mean_square(regressors: Floats) -> Floats:
    """R, from a row Phi for each sample."""
    return regressors.T @ regressors / len(regressors)


def condition_number(mean_square: Floats) -> float | None:
    """Of R as it is, with no scaling; None if it is singular."""
    values = np.linalg.eigvalsh(mean_square)
    return float(values[-1] / values[0]) if values[0] > 1e-16 * values[-1] else None


def next_check(now: float, last_chance: float) -> float:
    """When a listening run next asks whether it has heard enough. One of those times is its `last_chance`."""
    due = _CHECK_GROWTH * now
    return min(due, last_chance) if now < last_chance else due


def is_worth_judging(rows: int, regressors: int, periods: float, is_late: bool) -> bool:
    """Whether a window of so many rows, and periods of the signals' typical frequency, can say anything of R."""
    return rows >= _FEWEST_ROWS * regressors and (is_late or periods > _FEWEST_PERIODS)


def is_audible(regressors: Floats) -> bool:
    """Whether there is anything to design on."""
    return bool(np.isfinite(regressors).all() and Spectrum.of(mean_square(regressors)).whitener().size)


def _late_shares(regressors: Floats) -> tuple[Floats, Floats]:
    """The whitened regressors, in directions whose mean squares over the window's second half are the shares."""
    whitened = regressors @ Spectrum.of(mean_square(regressors)).whitener()
    shares, directions = np.linalg.eigh(mean_square(whitened[len(whitened) // 2 :]))
    return whitened @ directions, shares


def is_steady(regressors: Floats) -> bool:
    """Whether both halves of a window excite each direction about equally, so that R will hold for what follows."""
    _, shares = _late_shares(regressors)
    return bool(len(shares)) and shares[0] > _LEAST_SHARE and shares[-1] < 2 - _LEAST_SHARE


def excites_all(regressors: Floats) -> bool:
    """Whether every direction is excited well enough to be judged."""
    return bool(Spectrum.of(mean_square(regressors)).values[0] > _WELL_EXCITED)


def without_transients(regressors: Floats) -> Floats:
    """The regressors, with each direction that dies away within the window shrunk to its size in the second half."""
    spectrum = Spectrum.of(mean_square(regressors))
    whitened = regressors @ spectrum.whitener(_ROUNDING)
    shares, directions = np.linalg.eigh(mean_square(whitened[len(whitened) // 2 :]))
    is_dying = shares < _DYING_SHARE * shares.max(initial=0.0)
    dying = whitened @ directions[:, is_dying]
    excess = dying * (1 - np.sqrt(shares[is_dying].clip(0.0)))
    return regressors - excess @ (dying.T @ regressors) / len(regressors)


def greatest_error(regressors: Floats, errors: Floats) -> float:
    """How far an estimate can stray under Gamma = gamma inv(R), from these starting errors.

    The law lowers error' R error, and on the way it can move an error from a strong direction into a weak one.
    """
    R = mean_square(regressors)
    return math.sqrt(max(errors @ R @ errors, 0.0) * Spectrum.of(R).bounded_inverse.diagonal().max())


class Demands(NamedTuple):
    """What least squares made of the listening, in the units of the tolerance, and the times around it."""

    noise: float  # the largest standard error
    distance: float  # the `greatest_error`
    listened: float
    left: float

    @property
    def quiet_speed(self) -> float:
        """The greatest gamma / K at which the noise stays within the tolerance.

        A law of that speed averages over the last 2 K / gamma of time, as least squares did over `listened`.
        """
        return 2 / self.listened / max(_NOISE_MARGIN * self.noise, 1e-100) ** 2

    @property
    def speed_limit(self) -> float:
        """The quiet speed; or if that could not settle within the run, the least that can."""
        e_folds = math.log(_NOISE_MARGIN * max(self.distance, 1.0))
        return max(self.quiet_speed, e_folds / (_SETTLING_SHARE * max(self.left, self.listened)))


class Loop(NamedTuple):
    """A design of the error system, and the rate at which its slowest error decayed in the trial, in 1/s."""

    gamma: float
    K: float
    rate: float
    speed: float = 0.0  # gamma / K, as it was aimed at


def _decay_rate(regressors: Floats, gamma: float, K: float, spacing: float) -> float:
    """With Gamma = gamma I. The first pass over the samples leaves the slowest error, and the second times it."""
    errors = np.random.default_rng(0).standard_normal((regressors.shape[1],))
    directions = gamma * regressors
    no_targets = np.zeros(len(regressors))
    output_error = 0.0
    for _ in range(2):
        output_error = adapt(regressors, directions, no_targets, float(K), spacing, output_error, errors)
        size = max(math.hypot(float(np.linalg.norm(errors)), math.sqrt(gamma) * output_error), 1e-100)
        errors /= size
        output_error /= size
    return -math.log(size) / (spacing * len(regressors))


def _gentlest(loops: Sequence[Loop]) -> Loop:
    best = max(loop.rate for loop in loops)
    return min((loop for loop in loops if loop.rate >= min(_NEARLY_BEST * best, best)), key=lambda loop: loop[:2])


def design_loop(regressors: Floats, spacing: float, dampings: Sequence[float], speed_limit: float) -> Loop:
    """The gamma, and the K among `dampings`, that bring the errors down fastest, with gamma / K within the limit."""
    whitened, shares = _late_shares(regressors)
    is_lasting = shares >= min(_LEAST_SHARE, shares[-1])  # no gain helps in a direction that only a transient excited
    whitened = np.ascontiguousarray(whitened[:, is_lasting])
    slowest = 1 / (spacing * len(regressors))
    loops = []
    for K in dampings:
        speed = min(slowest, speed_limit)
        best = 0.0
        while True:
            gamma = significant(speed * max(K, slowest))
            loops.append(Loop(gamma, K, _decay_rate(whitened, gamma, K, spacing), speed))
            best = max(best, loops[-1].rate)
            if speed >= min(speed_limit, K) or loops[-1].rate < best / 2:
                break
            speed = min(_SPEED_STEP * speed, speed_limit)
    return _gentlest(loops)


def design_damping(regressors: Floats, spacing: float, dampings: Sequence[float], gain: Floats) -> Loop:
    """The K among `dampings` that suits a given Gamma best."""
    weighted = np.ascontiguousarray(regressors @ np.linalg.cholesky(gain))
    return _gentlest([Loop(1.0, K, _decay_rate(weighted, 1.0, K, spacing)) for K in dampings])
