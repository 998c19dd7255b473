"""Starting points for a search, spread about the sizes that the data suggests."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task
from identifier.models.model import state

_NEGATIVE_SHARE = 0.15  # people mostly write equations so that their parameters are positive
_MOST_EXCHANGES = 15
_TIME_SPREAD = 1.0  # the standard deviation of the time scale's logarithm
_GUESS_KEPT = 0.7  # the share of starts that take a guess as it is


class Start(NamedTuple):
    """Values of the parameters, and the first state of each stretch, of shape (stretches, n)."""

    values: Floats
    states: Floats

    @property
    def point(self) -> Floats:
        """The unknowns of an objective whose stretches begin steadily."""
        return np.concatenate([self.values, self.states.ravel()])


class Starts:
    """Draws starts. They depend on the task alone, so a fit gives the same answer each time."""

    def __init__(self, task: Task, stretches: Sequence[Stretch] | None = None) -> None:
        """They are for the short data, unless other `stretches` are given."""
        self.task = task
        self.random = np.random.default_rng(0)
        self.shown = np.array(list(map(task.shown_state, stretches))) if stretches else task.first_states
        self.is_derivative = np.array([state(i) in task.model.rates for i in range(len(task.model.states))])

    def _start(self, values: Floats, hidden: Floats) -> Start:
        states = np.where(np.isnan(self.shown), np.where(self.is_derivative, 0.0, hidden), self.shown)
        return Start(values.clip(self.task.low, self.task.high), states)

    def central(self) -> Start:
        """The user's guesses, and otherwise the expected sizes."""
        task = self.task
        values = task.sizes.parameters * np.where(task.high > 0, 1, -1)
        values[task.delays] = task.low[task.delays]
        values[list(task.guesses)] = list(task.guesses.values())
        return self._start(values, task.sizes.states)

    def _delays(self, count: int) -> Floats:
        """One in each equal share of each range: half of them on a linear scale, and half on a logarithmic one."""
        task = self.task
        columns = []
        for i in task.delays:
            shares = (np.arange(count) + self.random.random(count)) / count
            width = task.high[i] - task.low[i]
            knee = min(task.low[i] + task.time_scale, width)
            crowded = knee * np.expm1(shares * math.log1p(width / knee))
            columns.append(
                self.random.permutation(task.low[i] + np.where(np.arange(count) % 2, shares * width, crowded))
            )
        return np.reshape(columns, (len(task.delays), count)).T

    def _scattered(self, sizes: Floats, spread: float, negative_share: float) -> Floats:
        signs = np.where(self.random.random(len(sizes)) < negative_share, -1, 1)
        return signs * sizes * np.exp(spread * self.random.standard_normal(len(sizes)))

    def draw(self, count: int, spread: float) -> list[Start]:
        """`spread` is the standard deviation of the logarithm of each size."""
        task = self.task
        starts = []
        for number, delays in enumerate(self._delays(count)):
            time_scale = task.time_scale * math.exp(_TIME_SPREAD * self.random.standard_normal())
            sizes = task.scales.at(time_scale, self.random.random())
            negative_share = 2 * _NEGATIVE_SHARE * (number % 2)
            values = self._scattered(sizes.parameters, spread, negative_share)
            values = np.where((values < task.low) | (values > task.high), -values, values)
            for i in np.flatnonzero((values < task.low) | (values > task.high)).tolist():
                values[i] = self._within(task.low[i], task.high[i], abs(values[i]))
            values[task.delays] = delays
            for i, guess in task.guesses.items():
                if self.random.random() < _GUESS_KEPT:
                    values[i] = guess
            starts.append(self._start(values, self._scattered(sizes.states, spread, negative_share)))
        return starts

    def _within(self, low: float, high: float, size: float) -> float:
        if math.isinf(low) or math.isinf(high):
            return low + size if math.isinf(high) else high - size
        if low * high > 0:
            return float(low * (high / low) ** self.random.random())
        return float(self.random.uniform(low, high))

    def exchanged(self, centre: Start) -> list[tuple[Start, list[int]]]:
        """Starts in which two time constants or two rates have changed places, each with the indices of those two.

        Lags in series often fit either way round.
        """
        task = self.task
        powers = task.scales.powers_of_time
        timed = [i for i in range(task.count) if abs(powers[i]) == 1 and i not in task.model.delay_parameters]
        starts = []
        for first, second in list(combinations(timed, 2))[:_MOST_EXCHANGES]:
            values = centre.values.copy()
            if values[first] * values[second] > 0:
                values[[first, second]] = values[[second, first]] ** (powers[first] * powers[second])
                starts.append((Start(values.clip(task.low, task.high), centre.states), [first, second]))
        return starts

    def around(self, centre: Start, count: int) -> list[Start]:
        """Starts in which a few of the values have moved, some by a little and some by much."""
        task = self.task
        starts = []
        for fresh in self.draw(count, 1.0):
            spread = self.random.choice([0.1, 0.3, 1.0])
            nearby = self._scattered(centre.values, spread, 0.0)
            renewed = self.random.random(task.count) < 1 / max(task.count, 1)
            values = np.where(renewed, fresh.values, nearby).clip(task.low, task.high)
            starts.append(Start(values, centre.states))
        return starts
