"""What is to be fitted: a model, what the user says of its parameters, and the sizes that the data gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.fitter import Domain
from identifier.estimation.observer import Observer, observer_of
from identifier.estimation.scales import DataSizes, Scales, Sizes
from identifier.estimation.stretches import Stretch, condensed
from identifier.expressions.calculus import partials
from identifier.models.model import Model, parameter, state

DEFAULT_DELAY_SHARE = 0.2  # of the searched stretch: the longest delay, where the user gives no range
_LONGEST_DELAY_SHARE = 0.9
_SAMPLES_BEYOND = 50  # help to smooth the samples before them


@dataclass(frozen=True)
class Knowledge:
    """What the user says of the unknowns, by name. `longest_delay` ends the range of a delay that has none."""

    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    guesses: Mapping[str, float] = field(default_factory=dict)
    longest_delay: float | None = None


def _root_mean_square(rows: Floats) -> Floats:
    """Of each row, without its missing values; 1 for a row of zeros."""
    sizes = np.sqrt(np.nansum(rows**2, axis=1) / np.maximum(np.isfinite(rows).sum(axis=1), 1))
    return np.where(sizes > 0, sizes, 1.0)


class Task:
    """A model and the stretches to fit it to. `short` is the data that the search for a start works on."""

    def __init__(self, model: Model, stretches: Sequence[Stretch], knowledge: Knowledge) -> None:
        self.model = model
        self.stretches = list(stretches)
        self.count = len(model.parameters)
        self.guesses = {
            i: knowledge.guesses[name] for i, name in enumerate(model.parameters) if name in knowledge.guesses
        }
        ranges = [knowledge.ranges.get(name, (-math.inf, math.inf)) for name in model.parameters]
        self.low, self.high = np.array(ranges, dtype=float).reshape(-1, 2).T.copy()
        # A parameter that is a length of time is searched across its range; one such as the v of L/v is not.
        self.delays = [
            i
            for i in model.delay_parameters
            if all(each.op == "number" for each in partials(model.delays, parameter(i)))
        ]
        if knowledge.longest_delay is not None:
            self.high[[i for i in self.delays if self.high[i] == math.inf]] = knowledge.longest_delay
        self._span = max(stretch.span for stretch in stretches)
        self.short = condensed(stretches, self._longest_stated_delay())
        self.time_scale = min(stretch.time_scale for stretch in self.short)
        self._bound_delays()

    def _longest_stated_delay(self) -> float:
        stated = [delay.value for delay in self.model.delays if delay.op == "number"]
        stated += [self.high[i] if self.high[i] < math.inf else self.guesses.get(i, self.low[i]) for i in self.delays]
        return min(max([0.0, *stated]), self._span)

    def _bound_delays(self) -> None:
        longest = _LONGEST_DELAY_SHARE * self._span
        default = DEFAULT_DELAY_SHARE * max(stretch.span for stretch in self.short)
        for i in self.delays:
            self.low[i] = max(self.low[i], 0.0)
            if self.high[i] == math.inf:
                self.high[i] = max(default, 2 * self.low[i], 2 * self.guesses.get(i, 0.0))
            self.high[i] = min(self.high[i], longest)
            if not self.low[i] < self.high[i]:
                remedy = f"a delay lies between 0 and the record's length, {self._span:.6g}. Check the time's unit"
                raise InputError("range", f"leaves no room for the delay {self.model.parameters[i]}; {remedy}")
        for delay in self.model.delays:
            if delay.op == "number" and not 0 <= delay.value <= longest:
                remedy = f"it must lie between 0 and the record's length, {self._span:.6g}. Check the time's unit"
                raise InputError("equations", f"has a delay of {delay.value:.6g}; {remedy}")

    @cached_property
    def reach(self) -> float:
        """The longest that any delay can be."""
        if self.delays != self.model.delay_parameters:
            return _LONGEST_DELAY_SHARE * self._span
        middle = np.zeros(self.count)
        middle[self.delays] = (self.low[self.delays] + self.high[self.delays]) / 2
        reach = self.model.delay_values(middle)
        for i in self.delays:
            slopes = np.array([each.value for each in partials(self.model.delays, parameter(i))])
            reach += np.abs(slopes) * (self.high[i] - middle[i])
        return float(reach.max(initial=0.0))

    @cached_property
    def data_sizes(self) -> DataSizes:
        """The sizes of the signals, over all the stretches."""
        outputs = np.vstack([stretch.outputs for stretch in self.stretches]).T
        inputs = np.hstack([stretch.inputs.values for stretch in self.stretches])
        means = np.nanmean(outputs, axis=1, keepdims=True)
        sizes = _root_mean_square(inputs)
        input_spreads = np.where(np.ptp(inputs, axis=1) > 0, inputs.std(axis=1), sizes)
        return DataSizes(sizes, _root_mean_square(outputs), _root_mean_square(outputs - means), input_spreads)

    @cached_property
    def scales(self) -> Scales:
        """The balance of the model's terms."""
        stated = {i: abs(guess) for i, guess in self.guesses.items() if guess}
        for i in range(self.count):
            if 0 < self.low[i] < self.high[i] < 100 * self.low[i]:
                stated.setdefault(i, math.sqrt(self.low[i] * self.high[i]))
        return Scales(self.model, self.data_sizes, stated)

    @cached_property
    def sizes(self) -> Sizes:
        """The sizes to expect at the outputs' own time scale."""
        return self.scales.at(self.time_scale, ripple=0.5)

    @cached_property
    def domain(self) -> Domain:
        """The parameters' bounds, and how each is best moved."""
        beside = self.model.companions
        nonlinear = {i for i in range(self.count) if i in beside[i]} | (
            set(self.model.delay_parameters) - set(self.delays)
        )
        by_ratio = np.array(
            [math.inf if i in nonlinear else float(bool(beside[i] & nonlinear)) for i in range(self.count)]
        )
        scale = np.minimum(self.sizes.parameters, self.high - self.low)
        by_ratio[self.delays] = 0
        scale[self.delays] = self.time_scale
        return Domain(self.low, self.high, scale, by_ratio)

    @cached_property
    def observer(self) -> Observer:
        """The model with output injection."""
        return observer_of(self.model, self.sizes.states, self.data_sizes.outputs, self.time_scale)

    @cached_property
    def measured(self) -> dict[int, tuple[int, int]]:
        """The states that are an output or a derivative of one, each with that output and the derivative's order."""
        model = self.model
        found = {i: (model.readings.index(state(i)), 0) for i in range(len(model.states)) if state(i) in model.readings}
        for _ in model.states:
            for i, (output, order) in list(found.items()):
                if model.rates[i].op == "state" and not model.rates[i].delay:
                    found.setdefault(int(model.rates[i].value), (output, order + 1))
        return found

    def measured_curves(self, stretch: Stretch, count: int) -> dict[int, scipy.interpolate.CubicSpline]:
        """Curves through a stretch's first `count` samples, for the states that the outputs show."""
        head = stretch.part(0, count + _SAMPLES_BEYOND)
        curves = {output: head.smoothed(output) for output in {output for output, _ in self.measured.values()}}
        return {i: curve.derivative(order) for i, (output, order) in self.measured.items() if (curve := curves[output])}

    def shown_state(self, stretch: Stretch, sample: int = 0) -> Floats:
        """What the outputs show of the state at a sample; NaN for the rest."""
        shown = np.full(len(self.model.states), np.nan)
        for i, curve in self.measured_curves(stretch, sample).items():
            shown[i] = curve(max(stretch.time[sample], curve.x[0]))
        return shown

    @cached_property
    def first_states(self) -> Floats:
        """The same at the start of each short stretch."""
        return np.array([self.shown_state(stretch) for stretch in self.short])
