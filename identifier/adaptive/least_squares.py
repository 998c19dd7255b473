"""The least-squares law: recursive in its sums, causal, and fed by u and y alone.

It solves the regression (y' - C f0) / (C T0) = kappa . Phi on the samples of samples.py. Each sample is weighted for
the start-up, and both sides then pass through the filter corner / (p + corner).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import expit

from identifier.adaptive.change_detection import ChangeTest
from identifier.adaptive.normal_equations import NormalEquations, Window
from identifier.adaptive.samples import REACH, Samples, longest_delay
from identifier.arrays import TINY, Floats, significant
from identifier.certificates.error_system import zero_dynamics
from identifier.certificates.roots import rightmost_roots
from identifier.estimation.stretches import significant_noise
from identifier.estimation.uncertainty import long_run_variance
from identifier.models.matrix import Design, MatrixModel

RECENT_SAMPLES = 4096  # those from which the standard errors take the residual's colour
TUNING_SAMPLES = 8192  # the default corner follows the input until so many samples of it have come
START_UP = 1e4  # the first samples weigh this many times less, since an unknown initial state may spoil them

# The default corner
_SLOWEST_CORNER = 0.01  # radians for each sample
_FASTEST_CORNER = 0.3
_STILL_POWER = 1e-20  # of an input's whole power: with less outside its mean, it is a constant with rounding on it
_FIRST_TUNING = 16  # samples
_TUNING_GROWTH = 1.5  # the corner is looked at again each time that the samples have grown by this factor
_OTHER_CORNER = 1.3  # a change by this factor is worth filtering the samples again
_NO_MORE_TUNING = 0

# The windows. The first has all the samples since the last change of the plant, and the recent ones follow it.
_WHOLE = 0
_FIRST_RECENT = 1
_RECENT_LENGTHS = np.array([1 / 8, 1, 8, 64])  # in horizons: a short one sees a change soon, a long one a small change
_HORIZON_TIME_CONSTANTS = 50  # of the filter: a horizon has at least so many,
_HORIZON_SAMPLES_PER_UNKNOWN = 40  # and at least so many samples, so that it can be fitted on its own
_TESTS_PER_SHORTEST_WINDOW = 3
_CHANGES_KEPT = 100  # the latest ones, for the report

# The updates. Each waits for a share of the samples that are in the sums, which is larger with many unknowns.
_UPDATE_BUDGET = 10_000  # the unknowns, over that share
_MOST_UPDATES_PER_AGE = 50
_FEWEST_UPDATES_PER_AGE = 5
_SHORTEST_BLOCK = 4  # samples
_OPERATIONS_PER_CHUNK = 2e8  # an update takes about the cube of the unknowns
_FIRST_SAMPLES_PER_UNKNOWN = 2  # before there are estimates, or standard errors
_LONGEST_FIRST_WAIT = 100  # samples: with many unknowns, the ridge allows estimates earlier
_SAMPLES_FOR_COLOUR = 16  # further ones, from which the standard errors can take a spectrum

# The ridge is the residual's variance over a prior variance of each term. Both are shares of the target's.
_PRIOR = 100.0  # before the data speak, a term's variance may be this many times the target's
_LEAST_PRIOR = 1e-9  # a term that has been starved to this can still come back
_LEAST_RIDGE = 1e-13  # keeps the scaled matrix positive definite under rounding
_LEAST_SPARSE_NOISE = 1e-10  # so that even exact data has a ridge that can starve terms
_LEAST_DETERMINED = 1e-12  # the floor of a divisor
_NO_ENERGY = 1e-250  # a smaller sum of squares counts as 0, and is not divided by
_ROUNDING = 1e-16  # of the target's energy: the sums cannot show a smaller residual


class Tuning(NamedTuple):
    """The time scales of the law."""

    corner: float  # of the filter, in rad/s
    decay: float  # the rate at which the observer's error fades, in 1/s
    memory: float  # the time constant of forgetting, in seconds


class Updates(NamedTuple):
    """Successive estimates. Each holds from its time until the next."""

    times: Floats  # (updates,)
    estimates: Floats  # (updates, unknowns)

    @classmethod
    def none(cls, unknowns: int) -> "Updates":
        return cls(np.zeros(0), np.zeros((0, unknowns)))

    @classmethod
    def single(cls, time: float, estimates: Floats) -> "Updates":
        return cls(np.array([time]), estimates[None])


def input_corner(u: Floats, spacing: float) -> float | None:
    """The geometric mean of the input's frequencies, weighed by their power, in rad/s; None if it is still."""
    u = np.nan_to_num(u, posinf=0, neginf=0)
    u = u / (np.abs(u).max() or 1.0)
    spectrum = np.fft.rfft((u - u.mean()) * np.hanning(len(u)))
    power = np.abs(spectrum)[1:] ** 2
    if not power.sum() > _STILL_POWER * len(u) * (u @ u):
        return None
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(u), spacing)[1:]
    typical = np.exp(power @ np.log(frequencies) / power.sum())
    return significant(float(np.clip(typical, _SLOWEST_CORNER / spacing, _FASTEST_CORNER / spacing)))


def still_corner(spacing: float, span: float) -> float:
    """The corner for as long as the input has not moved. `span` is the longest delay."""
    for_delay = 1 / span if span else math.inf
    return significant(min(for_delay, _SLOWEST_CORNER / spacing))


def observer_decay(model: MatrixModel) -> float:
    """How fast an unknown initial state fades from xhat, in 1/s; 0 if it never does."""
    zeros = rightmost_roots(zero_dynamics(model).linear_part())
    return max(-zeros[0].real, 0.0) if zeros else math.inf


def start_up_weights(times: Floats, decay: float, span: float) -> Floats:
    """1 / (1 + START_UP exp(-decay t)), with t counted from when the longest delay, `span`, reaches past the start."""
    if not decay:
        return np.ones(len(times))
    return expit(decay * np.maximum(times - span, 0) - math.log(START_UP))


class LeastSquares:
    """Sums of the filtered regression since the last change of the plant, and the estimates that solve them.

    Four more sums fade, and so hold only the recent past. When one of them prefers other estimates by far more than
    it used to, the plant has changed, and all the sums start again; see change_detection.py.

    Unless the user gives the filter's corner, it follows the input so far, and the sums are made anew when it moves.
    With `sparse`, each term's prior is learned from the data, which draws the spurious ones to 0.
    """

    def __init__(
        self,
        model: MatrixModel,
        design: Design,
        samples: Samples,
        tuning: Tuning,
        sparse: bool,
        saved: Mapping[str, Any] | None,
    ) -> None:
        self.model = model
        self.unknowns = design.unknowns
        self.bound = design.bound
        self.samples = samples
        self.sparse = sparse
        self.span = longest_delay(model, self.unknowns)
        count = len(self.unknowns)
        affordable_updates = _UPDATE_BUDGET // max(count, 1)
        self._updates_per_age = min(max(affordable_updates, _FEWEST_UPDATES_PER_AGE), _MOST_UPDATES_PER_AGE)
        self._signal_of_unknown = np.array([model.column(unknown) for unknown in self.unknowns], dtype=int)
        self._set_tuning(tuning)

        self.estimates = design.estimates.copy()
        self.changes = np.zeros(0)  # the times at which the plant was seen to change
        self.next_sample = 1  # the first that is not in the sums yet
        self._last_change_test = 1  # `next_sample` at that time
        self._next_tuning = _FIRST_TUNING  # the sample at which the corner is looked at again
        self._start_sums()
        if saved:
            self._restore(saved)
        if design.filter_corner:
            self._next_tuning = _NO_MORE_TUNING

    def _start_sums(self) -> None:
        """Begin every window at the next sample."""
        count = len(self.unknowns)
        windows = _FIRST_RECENT + len(_RECENT_LENGTHS)
        self.since = self.next_sample  # the first sample after the last change of the plant
        self._centre = self.estimates.copy()  # what the ridge draws the estimates towards
        self._prior = np.full(count, _PRIOR)
        self._filter_state = np.zeros((count + 1, 1))
        self._grams = np.zeros((windows, count + 1, count + 1))
        self._weight_squares = np.zeros(windows)
        self._weight_fourths = np.zeros(windows)
        self._usual_excess = np.full(len(_RECENT_LENGTHS), np.inf)

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {
            "estimates": self.estimates,
            "centre": self._centre,
            "sums": self._grams,
            "weights": np.array([self._weight_squares, self._weight_fourths]),
            "usual": self._usual_excess,
            "filtered": self._filter_state,
            "prior": self._prior,
            "counters": np.array([self.next_sample, self.since, self._last_change_test], dtype=np.int64),
            "changes": self.changes,
            "next_tuning": self._next_tuning,
        }

    def _restore(self, saved: Mapping[str, Any]) -> None:
        self.estimates = np.array(saved["estimates"])
        self._centre = np.array(saved["centre"])
        self._grams = np.array(saved["sums"])
        self._weight_squares, self._weight_fourths = np.array(saved["weights"])
        self._usual_excess = np.array(saved["usual"])
        self._filter_state = np.array(saved["filtered"])
        self._prior = np.array(saved["prior"])
        self.next_sample, self.since, self._last_change_test = saved["counters"].tolist()
        self.changes = np.array(saved["changes"])
        self._next_tuning = int(saved.get("next_tuning", _NO_MORE_TUNING))

    def _window(self, index: int) -> Window:
        return Window(self._grams[index], self._weight_squares[index], self._weight_fourths[index])

    @property
    def _age(self) -> int:
        """How many samples have come since the last change of the plant."""
        return self.next_sample - self.since

    def _set_tuning(self, tuning: Tuning) -> None:
        spacing = self.samples.spacing
        self.tuning = tuning
        self._pole = math.exp(-tuning.corner * spacing)
        self.horizon = max(  # in samples: enough to refit on
            _HORIZON_TIME_CONSTANTS / (tuning.corner * spacing), _HORIZON_SAMPLES_PER_UNKNOWN * len(self.unknowns)
        )
        self._recent_lengths = self.horizon * _RECENT_LENGTHS
        self._fading_rates = 1 / np.r_[tuning.memory / spacing, self._recent_lengths]  # of each window, for each sample

    def _filter(self, rows: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Each row through the low-pass filter, from its `state`; and the state after that."""
        return scipy.signal.lfilter([1 - self._pole], [1, -self._pole], rows, zi=state)

    def _regression(self, first: int, count: int) -> tuple[Floats, Floats]:
        """The regressors and the target, of the shape (unknowns + 1, count); and the samples' start-up weights."""
        spacing = self.samples.spacing
        rows = self.samples.regression(self.model, self.unknowns, first, count)
        times = spacing * np.arange(first, first + count)
        decay = min(self.tuning.decay, 1 / spacing)
        return rows, start_up_weights(times, decay, self.span)

    def _retune(self) -> None:
        """Set the corner from the latest samples of the input, and if it has moved, sum those again."""
        end = self.next_sample
        first = max(end - TUNING_SAMPLES, 1)
        corner = input_corner(self.samples.inputs(first, end), self.samples.spacing)
        if corner is not None and end >= TUNING_SAMPLES:
            self._next_tuning = _NO_MORE_TUNING
        else:
            self._next_tuning = min(math.ceil(_TUNING_GROWTH * end), end + TUNING_SAMPLES // 2)
        if corner is None or 1 / _OTHER_CORNER < corner / self.tuning.corner < _OTHER_CORNER:
            return
        self._set_tuning(self.tuning._replace(corner=corner))
        self._sum_again(max(first, self.since))

    def _sum_again(self, first: int) -> None:
        """Make the sums anew from the sample `first` on."""
        count = self.next_sample - first
        rows, weights = self._regression(first, count)
        filtered, self._filter_state = self._filter(rows * weights, np.zeros_like(self._filter_state))
        ages = np.arange(count)[::-1]
        fading = np.exp(-self._fading_rates[:, None] * ages)  # (windows, samples)
        self._grams = np.array([(filtered * of_window) @ filtered.T for of_window in fading])
        self._weight_squares = fading @ weights**2
        self._weight_fourths = fading**2 @ weights**4
        self._usual_excess[:] = np.inf

    @property
    def has_white_noise(self) -> bool:
        """Whether the latest samples of y have white noise on them."""
        end = self.next_sample - self.samples.first
        start = max(end - RECENT_SAMPLES, self.samples.lead)
        return significant_noise(self.samples.data[Samples.MEAN_Y, start:end]) > 0

    @property
    def unexplained_share(self) -> float:
        """The residual's share of the target's energy, at the present estimates."""
        whole = self._window(_WHOLE)
        return whole.residual_energy(self.estimates) / max(whole.target_energy, TINY)

    def _block_size(self) -> int:
        """The samples in the next update: few while the sums are young, and at most half a horizon later on."""
        for_age = max(self._age // self._updates_per_age, _SHORTEST_BLOCK)
        return int(min(for_age, self.horizon / 2, RECENT_SAMPLES / 2))

    @property
    def chunk_duration(self) -> float:
        """The plant time whose updates take a few hundredths of a second, but at least one update's."""
        operations_per_update = max(len(self.unknowns), 1) ** 3
        updates = max(_OPERATIONS_PER_CHUNK / operations_per_update, 1)
        return updates * self._block_size() * self.samples.spacing

    def update(self) -> tuple[Updates, Floats]:
        """Use the whole blocks of samples that have come. Returns the updates, and the regressors used, as rows."""
        available = max(self.samples.end - REACH - self.next_sample, 0)
        size = self._block_size()
        if available < size:
            return Updates.none(len(self.unknowns)), np.zeros((len(self.unknowns), 0))
        rows, weights = self._regression(self.next_sample, available)
        times = []
        estimates = []
        used = 0
        while used + size <= available:
            block = slice(used, used + size)
            self.absorb(rows[:, block], weights[block])
            times.append((self.next_sample + REACH) * self.samples.spacing)  # when the block's last sample was known
            estimates.append(self.estimates)
            used += size
            size = self._block_size()
        regressors = rows[:-1, :used]
        return Updates(np.array(times), np.array(estimates)), regressors

    def absorb(self, rows: Floats, weights: Floats) -> None:
        """Make one update, from a block of the regression with the shape (unknowns + 1, samples)."""
        self._add_to_sums(rows, weights)
        if self._next_tuning != _NO_MORE_TUNING and self.next_sample >= self._next_tuning:
            self._retune()
        test_interval = self._recent_lengths[0] / _TESTS_PER_SHORTEST_WINDOW
        is_test_due = self.next_sample - self._last_change_test >= test_interval
        if is_test_due and self._test_for_change():
            self.changes = np.append(self.changes, self.next_sample * self.samples.spacing)[-_CHANGES_KEPT:]
            self._start_sums()
        elif self._age >= min(_FIRST_SAMPLES_PER_UNKNOWN * len(self.unknowns), _LONGEST_FIRST_WAIT):
            self._estimate()

    def _add_to_sums(self, rows: Floats, weights: Floats) -> None:
        filtered, self._filter_state = self._filter(rows * weights, self._filter_state)
        fading = np.exp(-self._fading_rates * len(weights))
        self._grams *= fading[:, None, None]
        self._grams += filtered @ filtered.T
        self._weight_squares = self._weight_squares * fading + weights @ weights
        self._weight_fourths = self._weight_fourths * fading**2 + np.sum(weights**4)
        self.next_sample += len(weights)

    def _regressor_sizes(self, window: Window) -> Floats:
        """The root of each regressor's energy. A signal has the same size at all its delays: its largest."""
        energy = np.zeros(self.model.signals)
        np.maximum.at(energy, self._signal_of_unknown, window.normal_matrix.diagonal())
        signal_sizes = np.sqrt(np.where(energy > _NO_ENERGY, energy, 1.0))
        return signal_sizes[self._signal_of_unknown]

    def _normal_equations(self, window: Window, prior: Floats | float) -> NormalEquations | None:
        """A window's equations, with a ridge that shrinks with the residual; None if there is nothing to solve."""
        if not (self.unknowns and np.isfinite(window.gram).all() and window.target_energy > _NO_ENERGY):
            return None
        unexplained = min(window.residual_energy(self.estimates) / window.target_energy, 1.0)
        noise = unexplained / max(window.effective_count, 1.0)
        if self.sparse:  # a residual of missing terms is as slow as the filter, and must not buy spurious ones
            noise = max(noise, _LEAST_SPARSE_NOISE) / (1 - self._pole)
        ridge = np.full(len(self.unknowns), np.maximum(noise / prior, _LEAST_RIDGE))
        return NormalEquations.factored(window, self._regressor_sizes(window), ridge)

    def _estimate(self) -> None:
        """Solve the whole window for new estimates, and keep them within their bounds."""
        equations = self._normal_equations(self._window(_WHOLE), self._prior)
        if equations is None:
            return
        if self.sparse:
            estimates = equations.solve(centre=np.zeros(len(self.unknowns)))
            self._prior = _learned_prior(equations, estimates)
        else:
            estimates = equations.solve(self._centre)
        if self.bound is not None:
            lower, upper = self.bound.T
            estimates = np.clip(estimates, lower, upper)
        self.estimates = estimates

    def _test_for_change(self) -> bool:
        """Whether any recent window shows a change of the plant. Each that does not updates its usual excess."""
        elapsed = self.next_sample - self._last_change_test
        self._last_change_test = self.next_sample
        whole = self._window(_WHOLE)
        whole_equations = self._normal_equations(whole, _PRIOR)
        whole_estimates = whole_equations.solve(self.estimates) if whole_equations else self.estimates
        for k, length in enumerate(self._recent_lengths):
            if self._age < length:
                continue
            recent = self._window(_FIRST_RECENT + k)
            equations = self._normal_equations(recent, _PRIOR)
            if equations is None:
                continue
            test = ChangeTest.of(recent, equations.solve(whole_estimates), whole, whole_estimates)
            usual = float(self._usual_excess[k])
            is_short = length < self.horizon  # too short to be fitted well, so its excess is erratic
            if test.is_surprising(usual) or (test.dwarfs_residual and not is_short):
                return True
            usual = test.updated_usual(usual, lengths_elapsed=elapsed / length)
            self._usual_excess[k] = max(usual, test.level) if is_short else usual
        return False

    def standard_errors(self) -> Floats | None:
        """One standard deviation of each estimate, from the noise alone; None until there is enough data."""
        count = min(self._age, RECENT_SAMPLES)
        if count < _FIRST_SAMPLES_PER_UNKNOWN * len(self.unknowns) + _SAMPLES_FOR_COLOUR:
            return None
        whole = self._window(_WHOLE)
        equations = self._normal_equations(whole, self._prior)
        if equations is None:
            return None
        inverse = equations.scaled_inverse()

        # The recent samples show how much more the residual disturbs each estimate than white noise would.
        rows, weights = self._regression(self.next_sample - count, count)
        filtered, _ = self._filter(rows * weights, np.zeros_like(self._filter_state))
        regressors = filtered[:-1]
        target = filtered[-1]
        residual = target - self.estimates @ regressors
        influences = inverse @ (regressors / equations.sizes[:, None])
        colour = long_run_variance(residual, influences) / max(np.mean(residual**2), TINY)

        residual_energy = max(whole.residual_energy(self.estimates), _ROUNDING * whole.target_energy)
        degrees_of_freedom = max(whole.effective_count - len(self.unknowns), 1.0)
        variance = residual_energy / degrees_of_freedom
        return np.sqrt(variance * colour * inverse.diagonal()) / equations.sizes


def _learned_prior(equations: NormalEquations, estimates: Floats) -> Floats:
    """MacKay's rule: each term's prior variance is its square, over the share of it that the data determines."""
    determined = np.maximum(1 - equations.ridge * equations.scaled_inverse().diagonal(), _LEAST_DETERMINED)
    squares = (estimates * equations.sizes) ** 2 / equations.window.target_energy
    return np.clip(squares / determined, _LEAST_PRIOR, _PRIOR)
