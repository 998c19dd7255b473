"""A linear model of one output, and the data that it is fitted to.

    y = offset + sum over the inputs of N(s) exp(-L s) / (s^m D(s)) u

Only D and L are searched for. The output is linear in all the rest, which least squares then gives at once.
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
WHITE_NOISE = np.zeros(0)

# What each part weighs when models are compared, in units of a pole.
_ZERO_WEIGHT = 1.5  # a zero is easily spurious
_INTEGRATOR_WEIGHT = 0.3  # it has no figure, but a lag that fits as well is the likelier
_OFF_WEIGHT = 0.2
_STATE_WEIGHT = 0.7


class Branch(NamedTuple):
    """One input's way to the output. `shape` holds the stable poles, as `poles_of` reads them."""

    shape: Floats
    delay: float
    zeros: int = 0
    integrators: int = 0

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


@dataclass(frozen=True, eq=False)
class Data:
    """Inputs, and the output samples to fit. Times are in samples, and every signal has about unit size.

    `off_levels` holds what an input of zero comes to in these units.
    """

    inputs: tuple[Signal, ...]
    times: Floats
    y: Floats
    off_levels: tuple[float, ...]
    _latest: dict[int, tuple[Any, Floats]] = field(default_factory=dict, init=False)

    @property
    def span(self) -> float:
        """From the first sample to the last."""
        return float(self.times[-1] - self.times[0])

    def part(self, samples: slice) -> "Data":
        """Some of the output's samples, with all of the inputs."""
        return replace(self, times=self.times[samples], y=self.y[samples])

    def after(self, time: float) -> "Data":
        """The samples from `time` on, but at least the last three quarters."""
        return self.part(slice(min(int(np.searchsorted(self.times, time)), len(self.times) // 4), None))

    def input(self, which: int, start: Start) -> Signal:
        """An input, with what it was before the record."""
        signal = self.inputs[which]
        return signal._replace(before=self.off_levels[which]) if start == "off" else signal

    def response(self, which: int, branch: Branch, start: Start) -> Floats:
        """A branch's rows. The last are kept, since a search moves one branch at a time."""
        key = (branch.shape.tobytes(), branch.delay, branch.zeros, branch.integrators, start == "off")
        if which not in self._latest or self._latest[which][0] != key:
            self._latest[which] = key, branch.rows(self.input(which, start), self.times)
        return self._latest[which][1]


class Coefficients(NamedTuple):
    """What the output is linear in. Each numerator has its constant first."""

    numerators: list[Floats]
    offset: float
    drift: float
    state: Floats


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
    def size(self) -> float:
        """What the model's figures weigh in a comparison."""
        poles = sum(len(branch.shape) for branch in self.branches)
        zeros = sum(branch.zeros for branch in self.branches)
        size = poles + _ZERO_WEIGHT * zeros + _INTEGRATOR_WEIGHT * self.integrators
        if self.has_drift:
            size += _STATE_WEIGHT
        if self.start == "off":
            size += _OFF_WEIGHT
        if self.start == "moving":
            size += _STATE_WEIGHT * max(poles + max(self.integrators - 1, 0), 0.5)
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
        speed = [elapsed] if self.integrators == 2 else []
        return np.vstack([*(free_motions(branch.poles, elapsed) for branch in self.branches), *speed])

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

    def solve(self, data: Data) -> tuple[Floats, Floats]:
        """The best weights of the rows, and the errors that they leave."""
        rows = prediction_errors(self.rows(data), self.noise)
        target = prediction_errors(data.y, self.noise)
        weights = project(rows, target)
        return weights, target - weights @ rows

    def errors(self, data: Data) -> Floats:
        """Of the free run; or with a noise model, of the prediction."""
        return self.solve(data)[1]

    def loss(self, data: Data) -> float:
        """The mean square of the errors."""
        return float(np.nan_to_num(np.mean(self.errors(data) ** 2), nan=np.inf))

    def named(self, weights: Floats) -> Coefficients:
        """The weights of the rows, by their meaning."""
        *numerators, rest = np.split(weights, np.cumsum([branch.zeros + 1 for branch in self.branches]))
        if self.has_drift:
            return Coefficients(numerators, offset=rest[0], drift=rest[1], state=rest[2:])
        return Coefficients(numerators, offset=rest[0], drift=0.0, state=rest[1:])

    def shares(self, data: Data, numerators: list[Floats]) -> Floats:
        """What each input adds to the output; of shape (inputs, times)."""
        pairs = enumerate(zip(self.branches, numerators, strict=True))
        return np.array([numerator @ data.response(which, branch, self.start) for which, (branch, numerator) in pairs])

    def free_run(self, data: Data) -> tuple[Coefficients, Floats]:
        """The coefficients, and the output that the inputs and the start give with them.

        A prediction is nearly blind to the offset and the drift, so those always come from the free run's own error.
        """
        numerators = self.named(self.solve(data)[0]).numerators
        forced = self.shares(data, numerators).sum(axis=0)
        rows = self.rows_without_input(data)
        weights = project(rows, data.y - forced)
        return self.named(np.concatenate([*numerators, weights])), forced + weights @ rows
