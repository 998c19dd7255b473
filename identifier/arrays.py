"""Array types, conversion to strict JSON, and rounding."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # of float64, which NumPy's stubs lose track of in arithmetic
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

TINY = 1e-300  # a floor for divisors and logarithms: far below any real value, and its reciprocal is still finite

_ROUND_MANTISSAS = (1, 2, 2.5, 4, 5)  # each divides ten evenly
# A round value that arithmetic has left a little too small, such as 0.09999999999999999, still counts as round.
_EXPONENT_SLACK = 1e-9
_MANTISSA_SLACK = 1e-6


def plain(value: Any) -> Any:
    """Return `value` as built-in types that strict JSON can hold: a number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def significant(value: float, digits: int = 2) -> float:
    """Round to a number of significant digits."""
    return float(f"{value:.{digits}g}")


def round_down(value: float) -> float:
    """The largest of 1, 2, 2.5, 4 or 5 times a power of ten that does not exceed a positive `value`."""
    exponent = math.floor(math.log10(value) + _EXPONENT_SLACK)
    mantissa = value / 10.0**exponent
    rounded = max(each for each in _ROUND_MANTISSAS if each <= mantissa + _MANTISSA_SLACK)
    return float(f"{rounded}e{exponent}")


def standardised(values: Floats) -> Floats:
    """With the mean 0 and, unless they are constant, the variance 1."""
    return (values - values.mean()) / (values.std() or 1)
