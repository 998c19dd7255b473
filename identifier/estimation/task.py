"""What is to be fitted: a model, what the user says of its parameters, and the sizes that the data gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.errors import InputError
from identifier.estimation.condensing import condensed
from identifier.estimation.fitter import Domain
from identifier.estimation.observer import Observer, observer_of
from identifier.estimation.scales import DataSizes, Scales, Sizes
from identifier.estimation.stretches import Stretch
from identifier.expressions.calculus import partials
from identifier.models.model import Model, parameter, state

_DEFAULT_DELAY_SHARE = 0.2  # of the searched stretch: the longest delay, where the user gives no range
_LONGEST_DELAY_SHARE = 0.9  # of the longest stretch, so that some samples are left to show the delay's effect
_SMOOTHING_MARGIN = 50  # samples after a history that help to smooth it: half of the widest smoothing window
_NARROW_RANGE = 100  # the ratio of a range's ends, under which its geometric mean is within ten times any value in it


@dataclass(frozen=True)
class Knowledge:
    """What the user says of the unknowns, by name. `longest_delay` ends the range of a delay that has none."""

    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    guesses: Mapping[str, float] = field(default_factory=dict)
    longest_delay: float | None = None


class Measurement(NamedTuple):
    """A state is this output's derivative of this order. At the order 0 it is the output itself."""

    output: int
    order: int


def _root_mean_square(rows: Floats) -> Floats:
    """Of each row, without its missing values; 1 for a row of zeros."""
    counts = np.isfinite(rows).sum(axis=1)
    sizes = np.sqrt(np.nansum(rows**2, axis=1) / np.maximum(counts, 1))
    return np.where(sizes > 0, sizes, 1.0)


def _enters_delays_linearly(model: Model, index: int) -> bool:
    return all(slope.op == "number" for slope in partials(model.delays, parameter(index)))


class Task:
    """A model and the stretches to fit it to. Parameters and states are referred to by their indices in the model.

    Attributes:
        short: A short version of the data, on which the search works.
        time_scale: The time in which the fastest output turns through about a radian.
        guesses: The user's guesses.
        low, high: The bounds of each parameter.
        delays: The parameters that are a length of time, and so are searched across their ranges. The v of a delay L/v
            is not one.
    """

    def __init__(self, model: Model, stretches: Sequence[Stretch], knowledge: Knowledge) -> None:
        self.model = model
        self.stretches = list(stretches)
        self.parameter_count = len(model.parameters)
        self.guesses = {
            i: knowledge.guesses[name] for i, name in enumerate(model.parameters) if name in knowledge.guesses
        }
        ranges = [knowledge.ranges.get(name, (-math.inf, math.inf)) for name in model.parameters]
        self.low = np.array([low for low, _ in ranges], dtype=float)
        self.high = np.array([high for _, high in ranges], dtype=float)
        self.delays = [i for i in model.delay_parameters if _enters_delays_linearly(model, i)]
        if knowledge.longest_delay is not None:
            unbounded = [i for i in self.delays if self.high[i] == math.inf]
            self.high[unbounded] = knowledge.longest_delay
        self._span = max(stretch.span for stretch in stretches)
        self.short = condensed(stretches, self._longest_stated_delay())
        self.time_scale = min(stretch.time_scale for stretch in self.short)
        self._bound_delays()

    def _longest_stated_delay(self) -> float:
        """The longest delay that the equations, the ranges or the guesses speak of, up to the data's length."""
        stated = [delay.value for delay in self.model.delays if delay.op == "number"]
        for i in self.delays:
            if self.high[i] < math.inf:
                stated.append(self.high[i])
            else:
                stated.append(self.guesses.get(i, self.low[i]))
        return min(max([0.0, *stated]), self._span)

    def _bound_delays(self) -> None:
        """Give each unknown delay a finite range, and refuse a delay that the data is too short to show."""
        longest = _LONGEST_DELAY_SHARE * self._span
        default = _DEFAULT_DELAY_SHARE * max(stretch.span for stretch in self.short)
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
    def longest_delay(self) -> float:
        """The longest that any delay can be while the parameters stay within their bounds."""
        if self.delays != self.model.delay_parameters:
            return _LONGEST_DELAY_SHARE * self._span
        # Each delay is linear in the parameters, so it is longest at a corner of their ranges.
        middle = np.zeros(self.parameter_count)
        middle[self.delays] = (self.low[self.delays] + self.high[self.delays]) / 2
        lengths = self.model.delay_values(middle)
        for i in self.delays:
            slopes = np.array([slope.value for slope in partials(self.model.delays, parameter(i))])
            lengths += np.abs(slopes) * (self.high[i] - middle[i])
        return float(lengths.max(initial=0.0))

    @cached_property
    def data_sizes(self) -> DataSizes:
        """The sizes of the signals, over all the stretches."""
        outputs = np.vstack([stretch.outputs for stretch in self.stretches]).T
        inputs = np.hstack([stretch.inputs.values for stretch in self.stretches])
        output_means = np.nanmean(outputs, axis=1, keepdims=True)
        input_sizes = _root_mean_square(inputs)
        input_moves = np.ptp(inputs, axis=1) > 0
        return DataSizes(
            inputs=input_sizes,
            outputs=_root_mean_square(outputs),
            spreads=_root_mean_square(outputs - output_means),
            input_spreads=np.where(input_moves, inputs.std(axis=1), input_sizes),
        )

    @cached_property
    def scales(self) -> Scales:
        """The sizes that balance the model's terms. A guess or a narrow range states a parameter's size."""
        stated = {i: abs(guess) for i, guess in self.guesses.items() if guess}
        for i, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if 0 < low < high < _NARROW_RANGE * low:
                stated.setdefault(i, math.sqrt(low * high))
        return Scales(self.model, self.data_sizes, stated)

    @cached_property
    def sizes(self) -> Sizes:
        """The sizes to expect at the outputs' own time scale."""
        return self.scales.at(self.time_scale, spread_weight=0.5)

    @cached_property
    def domain(self) -> Domain:
        """The parameters' bounds, and how each is best moved.

        One that enters nonlinearly steps by ratios. One that multiplies such a parameter does so until it would
        change by its own size, so that it can still change sign. Delays and the rest step by differences.
        """
        coupled_parameters = self.model.coupled_parameters
        nonlinear = {i for i in range(self.parameter_count) if i in coupled_parameters[i]}
        nonlinear |= set(self.model.delay_parameters) - set(self.delays)
        by_ratio = np.zeros(self.parameter_count)
        for i in range(self.parameter_count):
            if i in nonlinear:
                by_ratio[i] = math.inf
            elif coupled_parameters[i] & nonlinear:
                by_ratio[i] = 1.0
        by_ratio[self.delays] = 0
        scale = np.minimum(self.sizes.parameters, self.high - self.low)
        scale[self.delays] = self.time_scale
        return Domain(self.low, self.high, scale, by_ratio)

    @cached_property
    def observer(self) -> Observer:
        """The model with output injection."""
        return observer_of(self.model, self.sizes.states, self.data_sizes.outputs, self.time_scale)

    @cached_property
    def measured(self) -> dict[int, Measurement]:
        """The states that are an output or a derivative of one."""
        model = self.model
        measured = {}
        for i in range(len(model.states)):
            if state(i) in model.readings:
                measured[i] = Measurement(output=model.readings.index(state(i)), order=0)
        for _ in model.states:  # each pass finds the derivatives of one more order
            for i, (output, order) in list(measured.items()):
                rate = model.rates[i]
                if rate.op == "state" and not rate.delay:
                    measured.setdefault(int(rate.value), Measurement(output, order + 1))
        return measured

    def measured_curves(self, stretch: Stretch, count: int) -> dict[int, scipy.interpolate.CubicSpline]:
        """For each measured state, a smooth curve through a stretch's first `count` samples."""
        head = stretch.part(0, count + _SMOOTHING_MARGIN)
        outputs = {measurement.output for measurement in self.measured.values()}
        output_curves = {output: head.smoothed(output) for output in outputs}
        state_curves = {}
        for i, (output, order) in self.measured.items():
            curve = output_curves[output]
            if curve is not None:
                state_curves[i] = curve.derivative(order)
        return state_curves

    def measured_state(self, stretch: Stretch, sample: int = 0) -> Floats:
        """The state at a sample, of shape (n,), with NaN for the states that are not measured."""
        values = np.full(len(self.model.states), np.nan)
        for i, curve in self.measured_curves(stretch, sample).items():
            first_known_time = curve.x[0]
            values[i] = curve(max(stretch.time[sample], first_known_time))
        return values

    @cached_property
    def first_states(self) -> Floats:
        """The measured state at the start of each short stretch, of shape (stretches, n)."""
        return np.array([self.measured_state(stretch) for stretch in self.short])
