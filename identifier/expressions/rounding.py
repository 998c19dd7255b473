"""Arithmetic on floats or arrays that is rounded down or up, where the processor rounds to the nearest.

A sum, a product or a reciprocal is moved by one float only if it was rounded the wrong way, so an exact result stays
exact. Overflow and underflow are rounded like anything else. Callers silence NumPy's warnings about them.
"""

from typing import Any

import numpy as np

_FLOAT = np.finfo(float)
_SPLITTER = 2.0**27 + 1  # splits the 53 bits of a float into two halves, whose products are exact
_SMALLEST_CHECKED = 2.0**-900  # the rounding error of a smaller product may itself underflow
_LIBRARY_ULPS = 8  # allowed for the error of exp, sin and the like; twice that of NumPy's least accurate versions


def _next_below(value: Any, where: Any) -> Any:
    result = np.array(value, dtype=float)
    return np.nextafter(result, -np.inf, out=result, where=where)


def sum_down(a: Any, b: Any) -> Any:
    """A float at or below a + b. Knuth's two-sum gives the rounding error exactly, or NaN after an overflow."""
    total = np.add(a, b)
    part_from_b = total - a
    part_from_a = total - part_from_b
    error = (a - part_from_a) + (b - part_from_b)
    is_low_enough = np.isfinite(error) & (error >= 0)
    return _next_below(total, where=~is_low_enough)


def sum_up(a: Any, b: Any) -> Any:
    """A float at or above a + b."""
    return -sum_down(-a, -b)


def _halves(value: Any) -> tuple[Any, Any]:
    scaled = _SPLITTER * value
    leading = scaled - (scaled - value)
    return leading, value - leading


def _product_error(a: Any, b: Any, product: Any) -> Any:
    """a b - product by Dekker's method, which is exact unless something overflows or underflows."""
    a_leading, a_trailing = _halves(a)
    b_leading, b_trailing = _halves(b)
    error = a_leading * b_leading - product
    error = error + a_leading * b_trailing
    error = error + a_trailing * b_leading
    return error + a_trailing * b_trailing


def product_down(a: Any, b: Any) -> Any:
    """A float at or below a b. Zero times infinity is zero, since an infinite end only says that there is no bound."""
    has_zero_factor = (a == 0) | (b == 0)
    product = np.where(has_zero_factor, 0.0, np.multiply(a, b))
    error = _product_error(a, b, product)
    error_is_known = np.isfinite(error) & (np.abs(product) >= _SMALLEST_CHECKED)
    is_plus_zero = (product == 0) & ~np.signbit(product)  # exact, or a positive product that has underflowed
    is_low_enough = is_plus_zero | (error_is_known & (error >= 0))
    return _next_below(product, where=~is_low_enough)


def product_up(a: Any, b: Any) -> Any:
    """A float at or above a b."""
    return -product_down(-a, b)


def reciprocal_down(a: Any) -> Any:
    """A float at or below 1 / a."""
    quotient = np.divide(1.0, a)
    # The quotient is too high if |a| times it exceeds the sign of a.
    is_too_high = product_up(np.abs(a), quotient) > np.sign(a)
    return _next_below(quotient, where=is_too_high)


def reciprocal_up(a: Any) -> Any:
    """A float at or above 1 / a."""
    return -reciprocal_down(-a)


def library_down(result: Any) -> Any:
    """A float at or below the true value for which a library function gave `result`."""
    without_overflow = np.minimum(result, _FLOAT.max)
    allowance = _LIBRARY_ULPS * _FLOAT.eps * np.abs(without_overflow) + _FLOAT.smallest_normal
    return without_overflow - allowance


def library_up(result: Any) -> Any:
    """A float at or above the true value for which a library function gave `result`."""
    return -library_down(-result)
