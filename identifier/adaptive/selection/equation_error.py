"""The filtered regression of an experiment, with continuous delays.

    F (y' - C f0) / (C T0) = sum_j kappa_j F signal_j(t - tau_j)

F is a filter. Linear least squares gives the coefficients kappa, and Gauss-Newton steps refine the delays tau.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit

from identifier.adaptive.least_squares import START_UP
from identifier.adaptive.samples import delayed
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.lag_scan import LagScan
from identifier.adaptive.selection.structure import Rules, Structure, moved, structure
from identifier.arrays import Floats
from identifier.models.unknowns import Unknown

LEAST_ENERGY = 1e-200  # a floor for sums of squares, which leaves room to multiply their reciprocals
_RIDGE = 1e-12  # on a Gram matrix with a unit diagonal: well above rounding, and too small to bias a fit
_START_UPS_IN_DATA = 4  # the start-up weighting gives up at most one part in this many of the data
_CACHED_ROWS = 200  # regressors; more would be recomputed less often, and take more memory
_LEAST_ROW_CHARGE = 3000  # entries charged to the budget for a regressor, since a short one is mostly overhead

_MOST_ITERATIONS = 12  # of Gauss-Newton on the delays
_NEGLIGIBLE_GAIN = 1e-12  # of the target's energy: a smaller fall in the misfit is rounding
_STEP_SHARES = (1, 0.3)  # of a Gauss-Newton step, tried in turn
# A regressor is linear in its delay only nearby, so a step is cut to the longer of these.
_LONGEST_STEP_ON_GRID = 2  # grid steps
_LONGEST_STEP_IN_SAMPLES = 10

_BOUND_SLACK = 0.25  # of its range: how far a coefficient may lie outside it while other terms are still missing
_MOST_CANCELLING = 30.0  # times the target's norm: terms larger than this only cancel one another


class Fit(NamedTuple):
    """A structure fitted to a regression."""

    terms: Structure
    values: Floats  # the coefficient of each term
    residual: Floats  # (rows of the regression,)
    jacobian: Floats  # (terms + free delays, rows): each term's regressor, then the fit's derivative by each delay
    input_share: float = 1.0  # the energy of its terms in u, over the target's

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual @ self.residual)


def inverse_gram(rows: Floats) -> Floats:
    """The inverse of `rows @ rows.T`. Scaling and a small ridge make it safe against zero or dependent rows."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), LEAST_ENERGY))
    scale = np.outer(sizes, sizes)
    regularised = gram / scale + _RIDGE * np.eye(len(gram))
    return np.linalg.inv(regularised) / scale


class Regression:
    """Both sides of the regression through one filter, at every `stride`-th sample once the filter has filled.

    On measured signals this is the equation error, which noise in the regressors biases. On a model's own free run,
    through its own impulse response and with its `output_error` added to the target, it is the output error
    linearised about that model: the noise is then in the target alone, and white.

    Attributes:
        count: The number of rows.
        weights: The weight of each row, which the target and every regressor already carry.
        target: The left-hand side, of shape (count,).
        energy: The target's sum of squares.
    """

    def __init__(
        self, experiment: Experiment, rules: Rules, response: Floats, output_error: Floats | None = None
    ) -> None:
        """`response` is the filter's impulse response. `output_error` has an entry for each sample."""
        self.model = experiment.model
        self.rules = rules
        self.spacing = experiment.spacing
        self.lead = experiment.samples.lead
        self.stride = math.ceil(experiment.count / rules.effort.rows)

        moving_average = np.ones(self.stride) / self.stride
        response = np.convolve(response, moving_average)
        skipped = len(response)
        kept = slice(skipped, experiment.count, self.stride)
        filtered = scipy.signal.oaconvolve(experiment.signals, response[None], axes=1)
        self._signals = filtered[:, skipped : experiment.signals.shape[1]]
        self._slopes = np.gradient(self._signals, self.spacing, axis=1)
        target = scipy.signal.oaconvolve(experiment.target, response)[kept]
        self.count = len(target)

        if output_error is None:
            self.weights = self._start_up_weights(experiment, skipped)
        else:
            self.weights = np.ones(self.count)
            nodes = experiment.output_times.shape[1]  # means over intervals lie half a sample off, and are paired up
            smoothing = np.convolve(moving_average, np.ones(nodes) / nodes)
            target = target + np.convolve(output_error, smoothing)[kept]
        self.target = target * self.weights
        self.energy = float(self.target @ self.target) + LEAST_ENERGY
        self._cache: dict[tuple[Unknown, bool], Floats] = {}

    def _start_up_weights(self, experiment: Experiment, skipped: int) -> Floats:
        """1 / (1 + START_UP exp(-r t)), as in the online law, but never giving up more than a quarter of the data."""
        slowest_decay = _START_UPS_IN_DATA * math.log(START_UP) / experiment.end_time
        decay = float(np.clip(experiment.decay, slowest_decay, 1 / self.spacing))
        times = (experiment.first + skipped + self.stride * np.arange(self.count)) * self.spacing
        look_back = (self.lead + skipped / 2) * self.spacing  # the longest delay, and half the filter
        return expit(decay * (times - look_back) - math.log(START_UP))

    @cached_property
    def scan(self) -> LagScan:
        """Correlates rows with each of `rules.signals` at every lag."""
        columns = [self.model.column(term) for term in self.rules.signals]
        return LagScan(self._signals[columns], self.weights, lead=self.lead, stride=self.stride)

    def regressor(self, term: Unknown, derivative: bool = False) -> Floats:
        """A term's regressor, or its derivative in time. Those that were used last are cached."""
        key = (term, derivative)
        row = self._cache.pop(key, None)
        if row is None:
            signals = self._slopes if derivative else self._signals
            signal = signals[self.model.column(term)]
            lag = term.delay / self.spacing
            row = delayed(signal, lag, self.lead, self.count, self.stride) * self.weights
        if len(self._cache) > _CACHED_ROWS:
            oldest = next(iter(self._cache))
            del self._cache[oldest]
        self._cache[key] = row
        return row

    def _least_squares(self, terms: Structure) -> Fit:
        """The best coefficients at these delays. The Jacobian has no rows for the delays yet.

        A search solves thousands of these, each with a few terms and many rows. SciPy's QR takes twice as long as the
        normal equations, and its `lstsq` four times as long, for the same misfit to five digits.
        """
        regressors = np.array([self.regressor(term) for term in terms]).reshape(len(terms), self.count)
        self.rules.budget.rows -= len(terms) * max(self.count, _LEAST_ROW_CHARGE)
        values = inverse_gram(regressors) @ (regressors @ self.target)
        return Fit(terms, values, residual=self.target - values @ regressors, jacobian=regressors)

    def _with_delay_rows(self, fit: Fit, delays: list[float]) -> Fit:
        """Add the derivative by each delay to the Jacobian: minus the derivative in time of the terms that share it."""
        pairs = list(zip(fit.terms, fit.values, strict=True))
        rows = []
        for delay in delays:
            slopes = (value * self.regressor(term, derivative=True) for term, value in pairs if term.delay == delay)
            rows.append(-sum(slopes))
        return fit._replace(jacobian=np.vstack([fit.jacobian, *rows]))

    def frozen(self, terms: Structure) -> Fit:
        """The fit at exactly these delays, however poor it is."""
        return self._with_delay_rows(self._least_squares(terms), self.rules.free_delays(terms))

    def fit(self, terms: Structure, precision: float) -> Fit | None:
        """The fit at the best delays near these; None if the rules forbid the terms, or the result is implausible."""
        if not self.rules.allows(terms):
            return None
        fit = self._refined(structure(terms), precision)
        if not self._is_plausible(fit):
            return None
        input_rows = [index for index, term in enumerate(fit.terms) if term.kind == "B"]
        from_input = fit.values[input_rows] @ fit.jacobian[input_rows]
        return fit._replace(input_share=float(from_input @ from_input) / self.energy)

    def _refined(self, terms: Structure, precision: float) -> Fit:
        """Move the delays by Gauss-Newton until the misfit would fall by less than a share `precision` of itself."""
        fit = self._least_squares(terms)
        for _ in range(_MOST_ITERATIONS):
            delays = self.rules.free_delays(fit.terms)
            fit = self._with_delay_rows(fit, delays)
            gradient = fit.jacobian @ fit.residual
            step = inverse_gram(fit.jacobian) @ gradient
            promised_gain = step @ gradient
            if not delays or promised_gain < precision * fit.misfit + _NEGLIGIBLE_GAIN * self.energy:
                return fit
            better = self._line_search(fit, delays, step[len(fit.terms) :])
            if better is None:
                return fit
            fit = better
        return self.frozen(fit.terms)

    def _line_search(self, fit: Fit, delays: list[float], step: Floats) -> Fit | None:
        """A better fit along a `step` of the `delays`, within their limits, if there is one.

        The step is clipped to the limits. It comes from a linearisation and is checked anyway, so the exact bounded
        step of SciPy's `lsq_linear`, which takes seven times as long to find, is not needed.
        """
        longest_step = max(_LONGEST_STEP_ON_GRID * self.rules.grid, _LONGEST_STEP_IN_SAMPLES * self.spacing)
        step = step / max(np.abs(step).max() / longest_step, 1)
        low, high = np.array([self.rules.limits(fit.terms, delay) for delay in delays]).T
        for share in _STEP_SHARES:
            new_delays = np.clip(delays + share * step, low, high)
            changes = dict(zip(delays, new_delays, strict=True))
            terms = structure(moved(fit.terms, changes))
            if self.rules.allows(terms):
                trial = self._least_squares(terms)
                if trial.misfit < fit.misfit:
                    return trial
        return None

    def _is_plausible(self, fit: Fit) -> bool:
        """Whether the coefficients are about within their bounds, and free of huge terms that cancel."""
        low, high = self.rules.ranges(fit.terms).reshape(-1, 2).T
        slack = _BOUND_SLACK * (high - low)
        is_within_bounds = (low - slack <= fit.values) & (fit.values <= high + slack)
        regressors = fit.jacobian[: len(fit.terms)]
        term_norms = np.linalg.norm(regressors, axis=1) * np.abs(fit.values)
        is_moderate = term_norms <= _MOST_CANCELLING * math.sqrt(self.energy)
        return bool(is_within_bounds.all() and is_moderate.all())
