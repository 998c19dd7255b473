"""Interval arithmetic over many cells at once, including cells that reach to infinity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

FAR = 1e4


@dataclass(frozen=True)
class Interval:
    """Every value of `r**power * v` with v from `low` to `high`, and r at least `FAR`.

    On a cell that reaches to infinity r is the size of the variable. Carrying its power apart lets x / (1 + x^2)
    come out small there, where plain intervals give infinity over infinity. Elsewhere the power is 0.
    """

    low: Any
    high: Any
    power: float = 0.0

    def at_power(self, power: float) -> "Interval":
        """The same set, or a larger one, written with another power."""
        if power == self.power or not (np.any(self.low) or np.any(self.high)):
            return Interval(self.low, self.high, power)
        edge = np.float64(FAR) ** (self.power - power)
        return Interval(self.low, self.high, power) * (
            Interval(0.0, edge) if power > self.power else Interval(edge, np.inf)
        )

    def __add__(self, other: "Interval") -> "Interval":
        powers = [each.power for each in (self, other) if np.any(each.low) or np.any(each.high)]
        a, b = (each.at_power(max(powers, default=0.0)) for each in (self, other))
        return _checked(a.low + b.low, a.high + b.high, a.power)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.power)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        pairs = [(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        products = np.broadcast_arrays(*[np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)) for a, b in pairs])
        return _checked(np.min(products, axis=0), np.max(products, axis=0), self.power + other.power)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0.0), np.maximum(-self.low, self.high), self.power)

    def __pow__(self, exponent: float) -> "Interval":
        if exponent < 0:
            base = self**-exponent
            apart = (base.low > 0) | (base.high < 0)
            low = np.where(apart | (base.low == 0), np.divide(1, base.high), -np.inf)
            return _checked(low, np.where(apart, np.divide(1, base.low), np.inf), -base.power)
        base = abs(self) if exponent % 2 == 0 else self
        if exponent % 1 != 0:  # NumPy gives NaN for a negative base, except for minus infinity
            base = Interval(np.where(base.low < 0, np.nan, base.low), base.high, base.power)
        return _checked(np.power(base.low, exponent), np.power(base.high, exponent), self.power * exponent)

    def through(self, rising: Callable[[Any], Any]) -> "Interval":
        """The image under a function that never falls."""
        plain = self.at_power(0.0)
        return _checked(rising(plain.low), rising(plain.high), 0.0)

    def exp(self) -> "Interval":
        """The exponential. Where it dies away it is written as a negative power, so that it outweighs polynomials."""
        if self.power >= 1 and np.all(self.high * FAR < -100):
            return Interval(0.0, np.exp(self.high * FAR + 20 * np.log(FAR)) + 1e-300, -20.0)
        return self.through(np.exp)

    def sin(self, shift: float = 0.0) -> "Interval":
        """The sine of the values plus `shift`."""
        plain = self.at_power(0.0)
        low, high = plain.low + shift, plain.high + shift

        def reaches(angle: float) -> Any:
            return np.floor((high - angle) / (2 * np.pi)) >= np.ceil((low - angle) / (2 * np.pi))

        ends = np.sin(low), np.sin(high)
        return _checked(
            np.where(reaches(-np.pi / 2), -1.0, np.minimum(*ends)),
            np.where(reaches(np.pi / 2), 1.0, np.maximum(*ends)),
            0.0,
        )

    def choose(self, condition: Any, other: "Interval", other_condition: Any) -> "Interval":
        """This where `condition` holds, `other` where its own does, and a set around both elsewhere."""
        a, b = self.at_power(0.0), other.at_power(0.0)
        cases = [condition, other_condition]
        low, high = np.minimum(a.low, b.low), np.maximum(a.high, b.high)
        return Interval(np.select(cases, [a.low, b.low], low), np.select(cases, [a.high, b.high], high))


def _checked(low: Any, high: Any, power: float) -> Interval:
    """An end that is undefined becomes the whole line."""
    lost = np.isnan(low) | np.isnan(high)
    return Interval(np.where(lost, -np.inf, low), np.where(lost, np.inf, high), power)


def point(value: float) -> Interval:
    """One number."""
    return Interval(value, value)


EVERYTHING = Interval(-np.inf, np.inf)
