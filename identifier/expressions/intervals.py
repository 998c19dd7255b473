"""Interval arithmetic over many cells at once, including cells that reach to infinity.

Every result is rounded outwards, so it holds the true values. An infinite end means that there is no bound.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from identifier.expressions.rounding import (
    library_down,
    library_up,
    product_down,
    product_up,
    reciprocal_down,
    reciprocal_up,
    sum_down,
    sum_up,
)

FAR = 1e4  # where the cells that reach to infinity start; well beyond the states of a model in sensible units
_WIDEST_POWER = 100  # FAR to this power overflows, so no higher one says more
# An exponential whose argument is beyond +-100 at FAR is written with r^20 or r^-20, which outweighs the polynomials
# that models hold. The first number must exceed the second, so that the exponential gains on that power from FAR on.
_LARGE_ARGUMENT = 100
_EXPONENTIAL_POWER = 20
_PHASE_ROUNDING = 1e-15  # relative; above the three roundings in finding an angle's number of turns


@dataclass(frozen=True, eq=False)
class Interval:
    """Every value of `r**power * v` with v from `low` to `high`, and r at least `FAR`.

    The ends are numbers, or arrays of shape (cells,). On a cell that reaches to infinity, r is the size of the
    variable. Carrying its power apart lets x / (1 + x^2) come out small there, where plain intervals give infinity over
    infinity. Elsewhere the power is 0.
    """

    low: Any
    high: Any
    power: Fraction | int = 0

    @cached_property
    def is_zero(self) -> bool:
        """Whether it is exactly zero on every cell."""
        return not (np.any(self.low) or np.any(self.high))

    @cached_property
    def magnitude(self) -> Any:
        """A bound on the size of the values, for each cell."""
        return abs(self).plain().high

    def at_power(self, power: Fraction | int) -> "Interval":
        """The same set, or a larger one, written with another power."""
        if power == self.power:
            return self
        excess = max(-_WIDEST_POWER, min(self.power - power, _WIDEST_POWER))
        r_to_the_excess = Interval(FAR, np.inf) ** excess
        moved = self * r_to_the_excess
        return Interval(moved.low, moved.high, power)

    def plain(self) -> "Interval":
        """The same set, or a larger one, as an ordinary interval."""
        return self.at_power(0)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.power)

    def __abs__(self) -> "Interval":
        distance_from_zero = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return Interval(distance_from_zero, np.maximum(-self.low, self.high), self.power)

    def __add__(self, other: "Interval") -> "Interval":
        if other.is_zero:
            return self
        if self.is_zero:
            return other
        a, b = at_common_power(self, other)
        return _checked(sum_down(a.low, b.low), sum_up(a.high, b.high), a.power)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        if self.is_zero or other is ONE:
            return self
        if other.is_zero or self is ONE:
            return other
        if other.low is other.high:
            product = self._times(other.low)
        elif self.low is self.high:
            product = other._times(self.low)
        else:
            product = hull(self._times(other.low), self._times(other.high))
        return Interval(product.low, product.high, self.power + other.power)

    def _times(self, factor: Any) -> "Interval":
        """The ends times one number for each cell, without the power."""
        is_positive = factor > 0
        low = product_down(np.where(is_positive, self.low, self.high), factor)
        high = product_up(np.where(is_positive, self.high, self.low), factor)
        return Interval(low, high)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self if self.is_zero else self * other.reciprocal()

    def reciprocal(self) -> "Interval":
        """1 / x. It is unbounded on a cell that holds zero, but keeps its sign if the cell starts there."""
        excludes_zero = (self.low > 0) | (self.high < 0)
        starts_at_zero = (self.low == 0) & (self.high > 0)
        low = np.where(excludes_zero | starts_at_zero, reciprocal_down(self.high), -np.inf)
        high = np.where(excludes_zero, reciprocal_up(self.low), np.inf)
        return Interval(low, high, -self.power)

    def __pow__(self, exponent: Fraction | int) -> "Interval":
        """x^exponent. A fractional power has no bounds on a cell that holds negative numbers."""
        if exponent == 0:
            return ONE
        base = abs(self) if exponent % 2 == 0 else self
        base = Interval(base.low, base.high)  # the power of r is raised apart
        raised = _positive_power(base, exponent) if exponent > 0 else _positive_power(base.reciprocal(), -exponent)
        is_whole = exponent % 1 == 0 and float(exponent) == exponent
        if not is_whole:
            raised = where(self.low < 0, EVERYTHING, raised)
        return Interval(raised.low, raised.high, self.power * exponent)

    def through(self, rising: Callable[[Any], Any], exact_at: Sequence[float] = (0.0,)) -> "Interval":
        """The image under a library function that never falls.

        Its values at the points `exact_at` have no error, and no end is rounded past them. So exp stays positive, and
        tanh of a positive number lies from 0 to 1.
        """
        x = self.plain()
        low = library_down(rising(x.low))
        high = library_up(rising(x.high))
        for argument in exact_at:
            value = rising(argument)
            low = np.where(x.low >= argument, np.maximum(low, value), low)
            high = np.where(x.high <= argument, np.minimum(high, value), high)
        return _checked(low, high)

    def log(self) -> "Interval":
        return self.through(np.log, exact_at=(1.0,))

    def tanh(self) -> "Interval":
        return self.through(np.tanh, exact_at=(-np.inf, 0.0, np.inf))

    def exp(self) -> "Interval":
        """The exponential. Where it grows or dies away towards infinity, it is written with a high power of r."""
        if self.power >= 1:
            at_far = Interval(self.low, self.high) * point(FAR)
            logarithm_of_power = point(_EXPONENTIAL_POWER) * point(FAR).log()
            if np.all(at_far.high < -_LARGE_ARGUMENT):
                return Interval(0.0, (at_far + logarithm_of_power).exp().high, -_EXPONENTIAL_POWER)
            if np.all(at_far.low > _LARGE_ARGUMENT):
                return Interval((at_far - logarithm_of_power).exp().low, np.inf, _EXPONENTIAL_POWER)
        return self.through(np.exp, exact_at=(-np.inf, 0.0))

    def cosh(self) -> "Interval":
        """The hyperbolic cosine, which lies between exp(|x|) / 2 and exp(|x|)."""
        if self.power >= 1:
            exponential = abs(self).exp()
            if exponential.power > 0:
                return exponential * Interval(0.5, 1.0)
        return abs(self).through(np.cosh)

    def sinh(self) -> "Interval":
        if self.power >= 1:
            return self.cosh() * self.tanh()
        return self.through(np.sinh)

    def sin(self) -> "Interval":
        return self._wave(np.sin, peak=0.25)

    def cos(self) -> "Interval":
        return self._wave(np.cos, peak=0.0)

    def _wave(self, function: Callable[[Any], Any], peak: float) -> "Interval":
        """The image under the sine or the cosine, which is 1 at `peak` turns and -1 half a turn later."""
        x = self.plain()
        between_ends = hull(_value_at(function, x.low), _value_at(function, x.high))
        low = np.where(_may_hold_phase(x, peak + 0.5), -1.0, between_ends.low)
        high = np.where(_may_hold_phase(x, peak), 1.0, between_ends.high)
        return _checked(np.maximum(low, -1.0), np.minimum(high, 1.0))


def _value_at(function: Callable[[Any], Any], x: Any) -> Interval:
    """An interval around the value of a library function, which is exact at 0."""
    value = function(x)
    return where(x == 0, Interval(value, value), Interval(library_down(value), library_up(value)))


def _may_hold_phase(angles: Interval, phase: float) -> Any:
    """Whether each cell may hold an angle of `phase` turns plus a whole number of turns."""
    first = angles.low / math.tau - phase
    last = angles.high / math.tau - phase
    first = first - _PHASE_ROUNDING * (np.abs(first) + 1)
    last = last + _PHASE_ROUNDING * (np.abs(last) + 1)
    return np.floor(last) >= np.ceil(first)


def _positive_power(base: Interval, exponent: Fraction | int) -> Interval:
    """A power of an ordinary interval, which holds no negative number unless the exponent is odd."""
    if exponent == 1:
        return base
    if exponent == 2:
        return Interval(product_down(base.low, base.low), product_up(base.high, base.high))
    exact_at = (-1.0, 0.0, 1.0) if exponent % 2 == 1 else (0.0, 1.0)

    def raised(to: float) -> Interval:
        return base.through(lambda x: np.power(x, to), exact_at)

    nearest = float(exponent)
    if nearest == exponent:
        return raised(nearest)
    # An exponent such as 2/3 is no float, and its power lies between those of the floats on either side.
    return hull(raised(math.nextafter(nearest, 0.0)), raised(math.nextafter(nearest, math.inf)))


def _checked(low: Any, high: Any, power: Fraction | int = 0) -> Interval:
    """An interval with these ends, or the whole line on a cell where either is undefined."""
    is_undefined = np.isnan(low) | np.isnan(high)
    return Interval(np.where(is_undefined, -np.inf, low), np.where(is_undefined, np.inf, high), power)


def point(value: float) -> Interval:
    """One number."""
    return Interval(value, value)


def at_common_power(first: Interval, second: Interval) -> tuple[Interval, Interval]:
    """Both, written with the higher of their powers. That of an exact zero does not count."""
    if first.power == second.power:
        return first, second
    power = max((each.power for each in (first, second) if not each.is_zero), default=0)
    return first.at_power(power), second.at_power(power)


def hull(first: Interval, second: Interval) -> Interval:
    """An interval that holds both."""
    a, b = at_common_power(first, second)
    return Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high), a.power)


def where(condition: Any, first: Interval, second: Interval) -> Interval:
    """`first` on the cells where the condition holds, and `second` on the others."""
    if np.all(condition):
        return first
    if not np.any(condition):
        return second
    a, b = at_common_power(first, second)
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high), a.power)


ZERO = point(0.0)
ONE = point(1.0)
EVERYTHING = Interval(-np.inf, np.inf)
