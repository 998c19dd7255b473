"""A linear model of one output, and the data that it is fitted to.

    y = offset + sum over the inputs of N(s) exp(-L s) / (s^m D(s)) u

Only D and L are searched for. The output is linear in all the rest, which least squares then gives at once.

Throughout this package, a *branch* is one input's transfer function, and `which` is the index of an input and of its
branch. A *figure* is any number that is fitted. *Rows* are regressors, and *weights* are their coefficients.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.response import Signal, filtered, free_motions, integrated, poles_of
from identifier.estimation.regression import prediction_errors, project

# Before the record, the rig rested at its first inputs; or rested with the inputs at zero; or was in mid-transient.
Start = Literal["rest", "off", "moving"]
WHITE_NOISE = np.zeros(0)  # an autoregression with no weights

# What each part weighs when models are compared, in units of a pole.
_ZERO_WEIGHT = 1.5  # a zero is easily spurious
_INTEGRATOR_WEIGHT = 0.3  # it has no figure, but a lag that fits as well is the likelier
_OFF_WEIGHT = 0.2  # it has no figure either, but a start at rest that fits as well is the likelier
_STATE_WEIGHT = 0.7  # of each starting state, and of a drift; they are not part of the transfer function
_FEWEST_STATES = 0.5  # counted for a start in motion, so that it never ties with a start at rest

_MOST_SKIPPED = 0.25  # of the samples, at the start of a record


class Branch(NamedTuple):
    """One input's transfer function N(s) exp(-L s) / (s^m D(s)), but for the coefficients of N."""

    shape: Floats  # the poles of D, as `poles_of` reads them
    delay: float  # L, in samples
    zeros: int = 0  # the degree of N
    integrators: int = 0  # m

    @property
    def poles(self) -> Any:
        """Those of D(s)."""
        return poles_of(self.shape)

    @property
    def order(self) -> int:
        """The number of poles, with the integrators."""
        return len(self.shape) + self.integrators

    @property
    def longest_lag(self) -> float:
        """The largest time constant; 0 if there is none."""
        return float(np.max(-1 / self.poles.real, initial=0.0))

    def rows(self, u: Signal, times: Floats) -> Floats:
        """The response to u of each of the numerator's terms, the constant first; of shape (zeros + 1, times)."""
        if self.integrators:
            return integrated(self.poles, self.integrators, u, times - self.delay, self.zeros + 1)
        return filtered(self.poles, u, times - self.delay, self.zeros + 1)


class _CachedRows(NamedTuple):
    key: tuple[object, ...]
    rows: Floats


@dataclass(frozen=True, eq=False)
class Data:
    """Inputs, and the output samples to fit. Times are in samples, and every signal has about unit size.

    `off_levels` holds what an input of zero comes to in these units.
    """

    inputs: tuple[Signal, ...]
    times: Floats
    y: Floats
    off_levels: tuple[float, ...]
    _latest: dict[int, _CachedRows] = field(default_factory=dict, init=False)

    @property
    def span(self) -> float:
        """From the first sample to the last."""
        return float(self.times[-1] - self.times[0])

    def part(self, samples: slice) -> "Data":
        """Some of the output's samples, with all of the inputs."""
        return replace(self, times=self.times[samples], y=self.y[samples])

    def after(self, time: float) -> "Data":
        """The samples from `time` on, but at least the last three quarters."""
        first = int(np.searchsorted(self.times, time))
        latest_first = int(_MOST_SKIPPED * len(self.times))
        return self.part(slice(min(first, latest_first), None))

    def input(self, which: int, start: Start) -> Signal:
        """An input, with what it was before the record."""
        signal = self.inputs[which]
        return signal._replace(before=self.off_levels[which]) if start == "off" else signal

    def response(self, which: int, branch: Branch, start: Start) -> Floats:
        """A branch's rows. The last are kept, since a search moves one branch at a time."""
        key = (branch.shape.tobytes(), branch.delay, branch.zeros, branch.integrators, start == "off")
        if which not in self._latest or self._latest[which].key != key:
            rows = branch.rows(self.input(which, start), self.times)
            self._latest[which] = _CachedRows(key, rows)
        return self._latest[which].rows


class Coefficients(NamedTuple):
    """What the output is linear in."""

    numerators: list[Floats]  # N of each branch, with its constant first
    offset: float
    drift: float  # a constant that enters ahead of the integrators
    state: Floats  # the weights of the free motions; empty unless the record starts in motion

    @property
    def gains(self) -> list[float]:
        """N(0) of each branch."""
        return [numerator[0] for numerator in self.numerators]


class Solution(NamedTuple):
    """The least-squares weights of a model's rows, and the errors that they leave."""

    weights: Floats
    errors: Floats


class Simulated(NamedTuple):
    """A model's free run."""

    coefficients: Coefficients
    output: Floats


class LinearModel(NamedTuple):
    """A branch for each input, and how the record starts.

    An integrating model `drifts` if the inputs before the record did not hold its output still. `noise` holds the
    weights of an autoregression of the output error; with any, the model is judged by its one-step prediction.
    """

    branches: tuple[Branch, ...]
    start: Start
    drifts: bool = False
    noise: Floats = WHITE_NOISE

    @property
    def integrators(self) -> int:
        """The most in any branch."""
        return max(branch.integrators for branch in self.branches)

    @property
    def longest_delay(self) -> float:
        """The longest dead time of any branch; negative if the output leads every input."""
        return max(branch.delay for branch in self.branches)

    @property
    def has_noise_model(self) -> bool:
        """Whether the model is judged by its prediction."""
        return len(self.noise) > 0

    @property
    def size(self) -> float:
        """What the model's figures weigh in a comparison, in units of a pole."""
        poles = sum(len(branch.shape) for branch in self.branches)
        zeros = sum(branch.zeros for branch in self.branches)
        size = poles + _ZERO_WEIGHT * zeros + _INTEGRATOR_WEIGHT * self.integrators
        if self.has_drift:
            size += _STATE_WEIGHT
        if self.start == "off":
            size += _OFF_WEIGHT
        if self.start == "moving":
            states = poles + max(self.integrators - 1, 0)  # the last integrator's state is the offset
            size += _STATE_WEIGHT * max(states, _FEWEST_STATES)
        return size

    @property
    def has_drift(self) -> bool:
        """Whether the drift is among the coefficients."""
        return self.integrators > 0 and (self.drifts or self.start == "moving")

    def with_branch(self, which: int, branch: Branch) -> "LinearModel":
        """The model with one branch exchanged."""
        return self._replace(branches=(*self.branches[:which], branch, *self.branches[which + 1 :]))

    def drift_row(self, elapsed: Floats) -> Floats:
        """What a constant of 1 becomes behind the integrators."""
        return elapsed**self.integrators / math.factorial(self.integrators)

    def motions(self, elapsed: Floats) -> Floats:
        """What a starting state can add to the output, apart from a constant; of shape (states, times)."""
        rows = [free_motions(branch.poles, elapsed) for branch in self.branches]
        if self.integrators == 2:
            rows.append(elapsed)  # a starting speed
        return np.vstack(rows)

    def rows_without_input(self, data: Data) -> Floats:
        """The rows of the offset, the drift and the starting state."""
        elapsed = data.times - data.times[0]
        rows = [np.ones(len(elapsed))]
        if self.has_drift:
            rows.append(self.drift_row(elapsed))
        if self.start == "moving":
            rows.append(self.motions(elapsed))
        return np.vstack(rows)

    def rows(self, data: Data) -> Floats:
        """The output is linear in these: each numerator's terms, and then those without an input."""
        responses = [data.response(which, branch, self.start) for which, branch in enumerate(self.branches)]
        return np.vstack([*responses, self.rows_without_input(data)])

    def solve(self, data: Data) -> Solution:
        """The best weights of the rows, and the errors that they leave."""
        rows = prediction_errors(self.rows(data), self.noise)
        target = prediction_errors(data.y, self.noise)
        weights = project(rows, target)
        return Solution(weights, target - weights @ rows)

    def errors(self, data: Data) -> Floats:
        """The errors of the free run; or with a noise model, of the prediction."""
        return self.solve(data).errors

    def loss(self, data: Data) -> float:
        """The mean square of the errors, with infinity for NaN so that such a model comes last."""
        mean_square = np.mean(self.errors(data) ** 2)
        return float(np.nan_to_num(mean_square, nan=np.inf))

    def named(self, weights: Floats) -> Coefficients:
        """The weights of the rows, by their meaning."""
        numerator_ends = np.cumsum([branch.zeros + 1 for branch in self.branches])
        *numerators, rest = np.split(weights, numerator_ends)
        if self.has_drift:
            return Coefficients(numerators, offset=rest[0], drift=rest[1], state=rest[2:])
        return Coefficients(numerators, offset=rest[0], drift=0.0, state=rest[1:])

    def shares(self, data: Data, numerators: list[Floats]) -> Floats:
        """What each input adds to the output; of shape (inputs, times)."""
        shares = []
        for which, branch in enumerate(self.branches):
            shares.append(numerators[which] @ data.response(which, branch, self.start))
        return np.array(shares)

    def free_run(self, data: Data) -> Simulated:
        """The coefficients, and the output that the inputs and the start give with them.

        A prediction is nearly blind to the offset and the drift, so those always come from the free run's own error.
        """
        numerators = self.named(self.solve(data).weights).numerators
        forced = self.shares(data, numerators).sum(axis=0)
        rows = self.rows_without_input(data)
        weights = project(rows, data.y - forced)
        coefficients = self.named(np.concatenate([*numerators, weights]))
        return Simulated(coefficients, output=forced + weights @ rows)
