"""The least-squares law: recursive in its sums, causal, and fed by u and y alone."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.special import expit

from identifier.adaptive.samples import REACH, Samples, longest_delay
from identifier.arrays import Floats, significant
from identifier.certificates.error_system import zero_dynamics
from identifier.certificates.roots import rightmost_roots
from identifier.estimation.stretches import audible_noise
from identifier.estimation.uncertainty import long_run_variance
from identifier.models.matrix import Design, MatrixModel

RECENT_SAMPLES = 4096  # those from which the standard errors take the residual's colour
TUNING_SAMPLES = 8192  # the default corner follows the input until it has been heard over so many
START_UP = 1e4
_SLOWEST, _FASTEST = 0.01, 0.3  # radians of the default corner for each sample
_FIRST_TUNING = 16  # samples
_TUNING_GROWTH = 1.5
_OTHER_CORNER = 1.3  # a change by this factor is worth filtering the samples again
_HORIZONS = 8.0 ** np.arange(-1, 3)
_PRIOR = 100.0  # before the data speak, a term's variance may be this many times the target's
_ALARM = 10.0
_OPERATIONS_PER_LEG = 2e8  # an update takes about the cube of the unknowns


class Tuning(NamedTuple):
    """The filter's corner and the decay rate of the observer's error, in rad/s; a memory, in seconds."""

    corner: float
    decay: float
    memory: float


def input_corner(u: Floats, spacing: float) -> float | None:
    """The geometric mean of the input's frequencies, weighed by their power; None if it is still."""
    u = np.nan_to_num(u, posinf=0, neginf=0)
    u = u / (np.abs(u).max() or 1.0)
    power = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u))))[1:] ** 2
    if not power.sum() > 1e-20 * len(u) * (u @ u):
        return None
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(u), spacing)[1:]
    typical = np.exp(power @ np.log(frequencies) / power.sum())
    return significant(float(np.clip(typical, _SLOWEST / spacing, _FASTEST / spacing)))


def still_corner(spacing: float, span: float) -> float:
    """The corner for as long as the input has not moved."""
    return significant(min(1 / span if span else math.inf, _SLOWEST / spacing))


def observer_decay(model: MatrixModel) -> float:
    """How fast an unknown initial state fades from xhat; 0 if it never does."""
    zeros = rightmost_roots(zero_dynamics(model).linear_part())
    return max(-zeros[0].real, 0.0) if zeros else math.inf


def start_up_weights(times: Floats, decay: float, span: float) -> Floats:
    """1 / (1 + 1e4 exp(-decay t)), with t counted from when the longest delay reaches past the start."""
    return expit(decay * np.maximum(times - span, 0) - math.log(START_UP)) if decay else np.ones(len(times))


def _solved(factor: Floats, right: Floats) -> Floats:
    """Solve with a Cholesky factor. At these sizes the checks of `cho_solve` cost far more than LAPACK's work."""
    solution, _ = dpotrs(factor, right)
    return solution


def _misfit(gram: Floats, estimates: Floats) -> float:
    vector = np.append(estimates, -1)
    return max(float(vector @ gram @ vector), 0.0)


class LeastSquares:
    """Sums of the filtered regression since the last change of the plant, and the estimates that solve them.

    Beside the main sums, four fading ones watch the recent past. When the recent data prefers other estimates by
    far more than it used to, the plant has changed, and the sums start again.

    Unless the user gives the filter's corner, it follows the input heard so far, and the sums are made anew when it
    moves. `next_tuning` is the sample at which it is looked at again, or 0 once it stays.
    """

    _SAVED = ("estimates", "centre", "sums", "weights", "usual", "filtered", "prior", "counters", "changes")

    def __init__(
        self,
        model: MatrixModel,
        design: Design,
        samples: Samples,
        tuning: Tuning,
        sparse: bool,
        saved: Mapping[str, Any] | None,
    ) -> None:
        self.model, self.unknowns, self.bound = model, design.unknowns, design.bound
        self.samples, self.sparse = samples, sparse
        count = len(self.unknowns)
        self.eagerness = np.clip(10_000 // max(count, 1), 5, 50)  # an update costs the cube of the unknowns
        self.span = longest_delay(model, self.unknowns)
        self.signal = np.array([model.column(unknown) for unknown in self.unknowns], dtype=int)
        self._tune(tuning)
        self.next_tuning = int(saved.get("next_tuning", 0)) if saved else _FIRST_TUNING
        if design.filter_corner:
            self.next_tuning = 0
        self.estimates, self.centre = design.estimates.copy(), design.estimates.copy()
        self.sums = np.zeros((1 + len(_HORIZONS), count + 1, count + 1))
        self.weights = np.zeros((2, 1 + len(_HORIZONS)))  # sums of the squared and fourth-power weights
        self.usual = np.full(len(_HORIZONS), np.inf)
        self.filtered = np.zeros((count + 1, 1))
        self.prior = np.full(count, _PRIOR)
        self.counters = np.ones(3, dtype=np.int64)  # the next sample, the sums' first, and the last check's
        self.changes = np.zeros(0)
        for name in self._SAVED if saved else ():
            setattr(self, name, np.array(saved[name]))  # type: ignore[index]

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {name: getattr(self, name) for name in (*self._SAVED, "next_tuning")}

    def _tune(self, tuning: Tuning) -> None:
        spacing = self.samples.spacing
        self.tuning = tuning
        self.pole = math.exp(-tuning.corner * spacing)
        self.horizon = max(50 / (tuning.corner * spacing), 40 * len(self.unknowns))  # in samples: enough to refit on
        self.horizons = self.horizon * _HORIZONS
        self.fading = 1 / np.r_[tuning.memory / spacing, self.horizons]

    def _retune(self) -> None:
        """Set the corner from the latest samples of the input, and if it has moved, sum those again."""
        samples = self.samples
        end = self.next_sample
        first = max(end - TUNING_SAMPLES, 1)
        corner = input_corner(samples.data[-1, first - samples.first : end - samples.first], samples.spacing)
        is_final = corner is not None and end >= TUNING_SAMPLES
        self.next_tuning = 0 if is_final else min(math.ceil(_TUNING_GROWTH * end), end + TUNING_SAMPLES // 2)
        if corner is None or 1 / _OTHER_CORNER < corner / self.tuning.corner < _OTHER_CORNER:
            return
        self._tune(self.tuning._replace(corner=corner))
        first = max(first, self.since)
        weights = self._weights(first, end - first)
        rows = samples.regression(self.model, self.unknowns, first, end - first) * weights
        filtered, self.filtered = scipy.signal.lfilter([1 - self.pole], [1, -self.pole], rows, zi=0 * self.filtered)
        kept = np.exp(-self.fading[:, None] * np.arange(end - first)[::-1])
        self.sums = np.array([(filtered * each) @ filtered.T for each in kept])
        self.weights = np.array([kept @ weights**2, kept**2 @ weights**4])
        self.usual[:] = np.inf

    @property
    def since(self) -> int:
        """The first sample after the last change of the plant."""
        return int(self.counters[1])

    @property
    def next_sample(self) -> int:
        """The first that is not in the sums yet."""
        return int(self.counters[0])

    @property
    def hears_noise(self) -> bool:
        """Whether the latest samples of y have white noise on them."""
        end = self.next_sample - self.samples.first
        return audible_noise(self.samples.data[Samples.MEAN_Y, max(end - RECENT_SAMPLES, self.samples.lead) : end]) > 0

    @property
    def unexplained_share(self) -> float:
        """Of the target's square, at the present estimates."""
        return _misfit(self.sums[0], self.estimates) / max(self.sums[0, -1, -1], 1e-300)

    def _block(self) -> int:
        """Updates come often while the sums are young, and at least twice a horizon later on."""
        return int(min(max((self.counters[0] - self.since) // self.eagerness, 4), self.horizon / 2, RECENT_SAMPLES / 2))

    @property
    def span_of_a_leg(self) -> float:
        """The plant time whose updates take a few hundredths of a second, but at least one update's."""
        updates = max(_OPERATIONS_PER_LEG / max(len(self.unknowns), 1) ** 3, 1)
        return updates * self._block() * self.samples.spacing

    def _weights(self, first: int, count: int) -> Floats:
        decay = min(self.tuning.decay, 1 / self.samples.spacing)
        return start_up_weights(self.samples.spacing * np.arange(first, first + count), decay, self.span)

    def update(self) -> tuple[Floats, Floats]:
        """Use the samples that have come. Returns rows of `[time, estimates]`, and the regressors that were used."""
        first = int(self.counters[0])
        count = max(self.samples.end - REACH - first, 0)
        if count < self._block():
            return np.zeros((0, 1 + len(self.unknowns))), np.zeros((len(self.unknowns), 0))
        rows, weights = self.samples.regression(self.model, self.unknowns, first, count), self._weights(first, count)
        updates, used = [], 0
        while used + (size := self._block()) <= count:
            self.absorb(rows[:, used : used + size], weights[used : used + size])
            used += size
            updates.append(np.r_[(self.counters[0] + REACH) * self.samples.spacing, self.estimates])
        return np.array(updates), rows[:-1, :used]

    def absorb(self, rows: Floats, weights: Floats) -> None:
        filtered, self.filtered = scipy.signal.lfilter(
            [1 - self.pole], [1, -self.pole], rows * weights, zi=self.filtered
        )
        kept = np.exp(-self.fading * len(weights))
        self.sums *= kept[:, None, None]
        self.sums += filtered @ filtered.T
        self.weights = self.weights * [kept, kept**2] + [[weights @ weights], [np.sum(weights**4)]]
        self.counters[0] += len(weights)
        if 0 < self.next_tuning <= self.counters[0]:
            self._retune()
        if self.counters[0] - self.counters[2] >= self.horizons[0] / 3 and self._changed():
            self.changes = np.append(self.changes, self.counters[0] * self.samples.spacing)[-100:]
            self.centre, self.counters[1] = self.estimates.copy(), self.counters[0]
            self.sums[:], self.weights[:], self.filtered[:], self.usual[:], self.prior[:] = 0, 0, 0, np.inf, _PRIOR
        elif self.counters[0] - self.since >= min(2 * len(self.unknowns), 100):
            self._estimate()

    def _effective_count(self, which: int) -> float:
        return float(self.weights[0, which] ** 2 / max(self.weights[1, which], 1e-300))

    def _factor(self, which: int, prior: Floats | float) -> tuple[Floats, Floats, Floats] | None:
        """The scaled normal matrix's factor, its scales and its ridge. The ridge shrinks with the residual."""
        gram = self.sums[which]
        if not (len(self.unknowns) and np.isfinite(gram).all() and gram[-1, -1] > 1e-250):
            return None
        energy = np.zeros(self.model.signals)
        np.maximum.at(energy, self.signal, gram.diagonal()[:-1])
        sizes = np.sqrt(np.where(energy > 1e-250, energy, 1.0))[self.signal]
        noise = min(_misfit(gram, self.estimates) / gram[-1, -1], 1.0) / max(self._effective_count(which), 1.0)
        if self.sparse:  # a residual of missing terms is as slow as the filter, and must not buy spurious ones
            noise = max(noise, 1e-10) / (1 - self.pole)
        ridge = np.maximum(noise / prior, 1e-13) * np.ones(len(sizes))
        factor, failure = dpotrf(gram[:-1, :-1] / np.outer(sizes, sizes) + np.diag(ridge))
        return None if failure else (factor, sizes, ridge)

    def _solve(self, which: int, factored: tuple[Floats, Floats, Floats], centre: Floats) -> Floats:
        gram, (factor, sizes, _) = self.sums[which], factored
        return centre + _solved(factor, (gram[:-1, -1] - gram[:-1, :-1] @ centre) / sizes) / sizes

    def _estimate(self) -> None:
        if (factored := self._factor(0, self.prior)) is None:
            return
        estimates = self._solve(0, factored, 0 * self.centre if self.sparse else self.centre)
        if self.sparse:
            # MacKay's rule gives each term the prior that the data supports, which starves the spurious ones.
            factor, sizes, ridge = factored
            learned = np.maximum(1 - ridge * _solved(factor, np.eye(len(sizes))).diagonal(), 1e-12)
            self.prior = np.clip((estimates * sizes) ** 2 / self.sums[0, -1, -1] / learned, 1e-9, _PRIOR)
        self.estimates = estimates if self.bound is None else np.clip(estimates, *self.bound.T)

    def _changed(self) -> bool:
        age, elapsed = self.counters[0] - self.since, self.counters[0] - self.counters[2]
        self.counters[2] = self.counters[0]
        main = self._factor(0, _PRIOR)
        settled = self._solve(0, main, self.estimates) if main else self.estimates
        for watch, horizon in enumerate(self.horizons):
            if age < horizon or (factored := self._factor(1 + watch, _PRIOR)) is None:
                continue
            gram, mass = self.sums[1 + watch], self.weights[0, 1 + watch]
            own = _misfit(gram, self._solve(1 + watch, factored, settled)) / mass
            excess = _misfit(gram, settled) / mass - own
            chance = own * len(self.unknowns) / self._effective_count(1 + watch)
            floor = 1e-8 * max(gram[-1, -1] / mass, self.sums[0, -1, -1] / self.weights[0, 0])
            usual = float(self.usual[watch])
            surprising = excess > _ALARM * max(floor, chance, usual)
            outgrown = horizon >= self.horizon and excess > _ALARM * max(floor, own)
            if surprising or outgrown:
                return True
            # What is usual follows the excess's logarithm. In the shortest window it is erratic, so peaks count there.
            level = max(excess, floor, 1e-300)
            drift = level if math.isinf(usual) else usual * (level / usual) ** min(elapsed / (4 * horizon), 0.5)
            self.usual[watch] = drift if watch else max(drift, level)
        return False

    def standard_errors(self) -> Floats | None:
        """One standard deviation of each estimate, from the noise alone; None until there is enough data."""
        first = max(self.since, int(self.counters[0]) - RECENT_SAMPLES)
        count = int(self.counters[0]) - first
        if count < 2 * len(self.unknowns) + 16 or (factored := self._factor(0, self.prior)) is None:
            return None
        factor, sizes, _ = factored
        rows = self.samples.regression(self.model, self.unknowns, first, count) * self._weights(first, count)
        rows = scipy.signal.lfilter([1 - self.pole], [1, -self.pole], rows)
        residual = rows[-1] - self.estimates @ rows[:-1]
        inverse = _solved(factor, np.eye(len(sizes)))
        colour = long_run_variance(residual, inverse @ (rows[:-1] / sizes[:, None])) / max(np.mean(residual**2), 1e-300)
        misfit = max(_misfit(self.sums[0], self.estimates), 1e-16 * self.sums[0, -1, -1])
        variance = misfit / max(self._effective_count(0) - len(sizes), 1.0)
        return np.sqrt(variance * colour * inverse.diagonal()) / sizes
