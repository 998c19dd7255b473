"""Starting points for a search, spread about the sizes that the data suggests."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from identifier.arrays import Flags, Floats
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task
from identifier.models.model import state

# People mostly write equations so that their parameters are positive. So half of the starts have no negative values.
_NEGATIVE_SHARE = 0.3  # of the values in the other half
_MOST_EXCHANGES = 15  # all the pairs among six lags; each pair costs two descents
_TIME_SPREAD = 1.0  # the standard deviation of the time scale's logarithm, since a plant's rates differ from its data's
_GUESS_KEPT = 0.7  # the share of starts that take a guess as it is; the rest allow for a wrong guess
_NEARBY_SPREADS = (0.1, 0.3, 1.0)  # of the logarithms, about a known fit: from a tenth of each value to a factor of e


class Start(NamedTuple):
    """Where a descent begins."""

    values: Floats  # (parameters,)
    states: Floats  # (stretches, n): the first state of each stretch

    @property
    def point(self) -> Floats:
        """The unknowns of an objective whose stretches begin steadily."""
        return np.concatenate([self.values, self.states.ravel()])


class Exchange(NamedTuple):
    """A start in which two parameters have changed places."""

    start: Start
    pair: list[int]  # their indices


class Starts:
    """Draws starts. They depend on the task alone, so a fit gives the same answer each time."""

    def __init__(self, task: Task, stretches: Sequence[Stretch] | None = None) -> None:
        """The starts are for the task's short data, unless other `stretches` are given."""
        self.task = task
        self.random = np.random.default_rng(0)
        if stretches:
            self.measured_states = np.array([task.measured_state(stretch) for stretch in stretches])
        else:
            self.measured_states = task.first_states
        self.is_derivative = np.array([state(i) in task.model.rates for i in range(len(task.model.states))])

    def _start(self, values: Floats, hidden_states: Floats) -> Start:
        """A state starts as measured. Failing that it starts at 0 if it is another's derivative, or else as given."""
        unmeasured = np.where(self.is_derivative, 0.0, hidden_states)
        states = np.where(np.isnan(self.measured_states), unmeasured, self.measured_states)
        return Start(values.clip(self.task.low, self.task.high), states)

    def central(self) -> Start:
        """The user's guesses, and otherwise the expected sizes and the shortest delays."""
        task = self.task
        signs = np.where(task.high > 0, 1, -1)
        values = task.sizes.parameters * signs
        values[task.delays] = task.low[task.delays]
        for i, guess in task.guesses.items():
            values[i] = guess
        return self._start(values, task.sizes.states)

    def _delays(self, count: int) -> Floats:
        """A Latin hypercube of shape (count, delays). Half of it is on a logarithmic scale, to favour short delays."""
        task = self.task
        delays = np.zeros((count, len(task.delays)))
        is_odd = np.arange(count) % 2 == 1
        for column, i in enumerate(task.delays):
            shares = (np.arange(count) + self.random.random(count)) / count  # one in each equal part of 0 to 1
            width = task.high[i] - task.low[i]
            linear_up_to = min(task.low[i] + task.time_scale, width)
            logarithmic = linear_up_to * np.expm1(shares * math.log1p(width / linear_up_to))
            above_low = np.where(is_odd, shares * width, logarithmic)
            delays[:, column] = self.random.permutation(task.low[i] + above_low)
        return delays

    def _scattered(self, sizes: Floats, spread: float, negative_share: float) -> Floats:
        """Each size times a log-normal factor, and some with the sign changed."""
        signs = np.where(self.random.random(len(sizes)) < negative_share, -1, 1)
        return signs * sizes * np.exp(spread * self.random.standard_normal(len(sizes)))

    def _is_out_of_range(self, values: Floats) -> Flags:
        return (values < self.task.low) | (values > self.task.high)

    def _within_ranges(self, values: Floats) -> Floats:
        """A value outside its range changes sign. If that does not bring it inside, it is drawn anew."""
        values = np.where(self._is_out_of_range(values), -values, values)
        for i in np.flatnonzero(self._is_out_of_range(values)).tolist():
            values[i] = self._drawn_between(self.task.low[i], self.task.high[i], size=abs(values[i]))
        return values

    def _drawn_between(self, low: float, high: float, size: float) -> float:
        """A random value in a finite range, or the value at the distance `size` from a range's only end."""
        if math.isinf(high):
            return low + size
        if math.isinf(low):
            return high - size
        if low * high > 0:  # the ends have one sign, so a logarithmic scale serves
            return float(low * (high / low) ** self.random.random())
        return float(self.random.uniform(low, high))

    def draw(self, count: int, spread: float) -> list[Start]:
        """Random starts. `spread` is the standard deviation of the logarithm of each size."""
        task = self.task
        starts = []
        for number, delays in enumerate(self._delays(count)):
            time_scale = task.time_scale * math.exp(_TIME_SPREAD * self.random.standard_normal())
            sizes = task.scales.at(time_scale, spread_weight=self.random.random())
            negative_share = _NEGATIVE_SHARE if number % 2 == 1 else 0.0
            values = self._within_ranges(self._scattered(sizes.parameters, spread, negative_share))
            values[task.delays] = delays
            for i, guess in task.guesses.items():
                if self.random.random() < _GUESS_KEPT:
                    values[i] = guess
            hidden_states = self._scattered(sizes.states, spread, negative_share)
            starts.append(self._start(values, hidden_states))
        return starts

    def exchanged(self, centre: Start) -> list[Exchange]:
        """Starts in which two time constants or rates have changed places. Lags in series often fit either way."""
        task = self.task
        powers = task.scales.powers_of_time
        lags = [i for i, power in enumerate(powers) if abs(power) == 1 and i not in task.model.delay_parameters]
        exchanges = []
        for first, second in list(combinations(lags, 2))[:_MOST_EXCHANGES]:
            values = centre.values.copy()
            if values[first] * values[second] > 0:
                exponent = powers[first] * powers[second]  # -1 between a time constant and a rate
                values[[first, second]] = values[[second, first]] ** exponent
                start = Start(values.clip(task.low, task.high), centre.states)
                exchanges.append(Exchange(start, [first, second]))
        return exchanges

    def around(self, centre: Start, count: int) -> list[Start]:
        """Starts in which all the values have moved by random factors, and about one has been drawn anew."""
        task = self.task
        starts = []
        for fresh in self.draw(count, spread=1.0):
            spread = self.random.choice(_NEARBY_SPREADS)
            nearby = self._scattered(centre.values, spread, negative_share=0.0)
            is_renewed = self.random.random(task.parameter_count) < 1 / max(task.parameter_count, 1)
            values = np.where(is_renewed, fresh.values, nearby)
            starts.append(Start(values.clip(task.low, task.high), centre.states))
        return starts
