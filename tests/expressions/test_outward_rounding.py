"""Interval arithmetic and the Lipschitz bound, against exact fractions and against decimals of 80 digits."""

import math
import operator
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from identifier.expressions.formula import parse
from identifier.expressions.intervals import Interval
from identifier.expressions.lipschitz import lipschitz_bounds

PI = Decimal("3.1415926535897932384626433832795028841971693993751058209749445923078164062862090")


@pytest.fixture(autouse=True)
def _many_digits_and_no_warnings():
    with localcontext(prec=80), np.errstate(all="ignore"):
        yield


def upper_bound(*texts):
    return lipschitz_bounds(tuple(parse(text, ("x1", "x2")) for text in texts), 2).upper


def random_cells(seed, decades, count=100):
    """Cells with ends of either sign, whose sizes lie between these powers of ten."""
    random = np.random.default_rng(seed)
    ends = random.choice([-1, 1], (2, count)) * 10 ** random.uniform(*decades, (2, count))
    return Interval(ends.min(axis=0), ends.max(axis=0))


def ends(cells):
    return list(zip(cells.low.tolist(), cells.high.tolist(), strict=True))


def sine(x):
    x = x.remainder_near(2 * PI)
    term = total = x
    for k in range(3, 120, 2):
        term *= -x * x / (k * (k - 1))
        total += term
    return total


@pytest.mark.parametrize("decades", [(-3, 3), (-320, 308)], ids=["ordinary", "with overflow and underflow"])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_holds_the_exact_result(operation, decades):
    first = random_cells(1, decades)
    second = random_cells(2, decades)
    for a, b, (low, high) in zip(ends(first), ends(second), ends(operation(first, second)), strict=True):
        if operation is operator.truediv and b[0] < 0 < b[1]:
            assert (low, high) == (-math.inf, math.inf)
            continue
        exact = [operation(Fraction(x), Fraction(y)) for x in a for y in b]
        assert low <= min(exact)
        assert max(exact) <= high
        if decades == (-3, 3):
            assert (low, high) == pytest.approx((float(min(exact)), float(max(exact))), rel=1e-15, abs=0)


def test_exact_results_stay_exact():
    x = Interval(-3.0, 4.0)
    found = (x * Interval(0.5, 0.75) + Interval(2.25, 5.0)) ** 2 / Interval(2.0, 4.0)
    assert (found.low, found.high) == (0, 32)


@pytest.mark.parametrize(
    ("on_intervals", "on_decimals"),
    [
        (Interval.exp, Decimal.exp),
        (Interval.tanh, lambda x: 1 - 2 / (1 + (2 * x).exp())),
        (Interval.sinh, lambda x: (x.exp() - (-x).exp()) / 2),
        (Interval.cosh, lambda x: (x.exp() + (-x).exp()) / 2),
        (Interval.sin, sine),
        (Interval.cos, lambda x: sine(x + PI / 2)),
        (lambda x: abs(x).log(), lambda x: abs(x).ln()),
        (lambda x: x**7, lambda x: x**7),
        (lambda x: x**-2, lambda x: x**-2),
        (lambda x: abs(x) ** Fraction(-2, 3), lambda x: abs(x) ** (Decimal(-2) / 3)),
    ],
    ids=["exp", "tanh", "sinh", "cosh", "sin", "cos", "log", "odd power", "negative power", "fractional power"],
)
def test_functions_hold_the_exact_value_closely(on_intervals, on_decimals):
    points = np.r_[random_cells(3, (-8, 3), count=60).low, -800.0, 800.0, math.pi, math.pi / 2]
    for x, (low, high) in zip(points, ends(on_intervals(Interval(points, points))), strict=True):
        exact = on_decimals(Decimal(x))
        assert Decimal(low) <= exact <= Decimal(high)
        if 1e-290 < abs(exact) < 1e290:
            assert high - low <= 1e-14 * abs(float(exact))


def test_the_sine_reaches_its_peaks_far_from_zero():
    for turns in np.geomspace(1, 1e14, 100).astype(int).tolist():
        peak = 2 * PI * turns + PI / 2
        nearest = float(peak)
        other_side = math.nextafter(nearest, math.inf if nearest < peak else -math.inf)
        assert Interval(min(nearest, other_side), max(nearest, other_side)).sin().high == 1


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        ("x1/3", Fraction(1, 3)),
        ("x1 + 1e-17*x1", 1 + Fraction(1e-17)),
        ("0.7*sin(0.1*x1)", Fraction(0.7) * Fraction(0.1)),
        ("tanh(x1/49)", Fraction(1, 49)),
        ("atan(x1/7)/7", Fraction(1, 49)),
    ],
)
def test_the_bound_is_not_rounded_below_the_constant(text, constant):
    assert constant <= upper_bound(text) <= constant * (1 + 1e-14)


def test_a_slope_is_not_lost_by_cancellation():
    assert upper_bound("(1e17*x1 + x1) - 1e17*x1") >= 1


def test_the_norm_is_rounded_upwards():
    """The squared norm of [[a, b], [c, d]] is the larger root of z^2 - (a^2 + b^2 + c^2 + d^2) z + (a d - b c)^2."""
    for a, b, c, d in np.random.default_rng(0).integers(1, 100, (10, 4)).tolist():
        trace = Decimal(a**2 + b**2 + c**2 + d**2)
        norm = ((trace + (trace**2 - 4 * (a * d - b * c) ** 2).sqrt()) / 2).sqrt()
        bound = upper_bound(f"{a}*x1 + {b}*x2", f"{c}*x1 + {d}*x2")
        assert norm <= Decimal(bound) <= norm * Decimal(1 + 1e-13)


def test_the_usual_nonlinearities_have_the_constant_one_exactly():
    assert upper_bound("tanh(x1)", "sin(x2)") == 1
    assert upper_bound("atan(x2)", "clip(x1, -1, 1)") == 1
    assert upper_bound("0", "2") == 0


@pytest.mark.parametrize("text", ["(1 + sin(x1))^1.5", "(9 - (3*cos(x1))^2)^1.5", "(1 - exp(-x1^4))^1.5"])
def test_a_base_that_touches_zero_is_not_rounded_out_of_the_domain(text):
    assert upper_bound(text) < math.inf


@pytest.mark.parametrize(
    "text",
    [
        "1/(1 + 2^x1)",
        "x1/(1 + exp(-x1))",
        "1/(1 + exp(-x1^3))",
        "1/(exp(x1) + exp(-x1))",
        "exp(-exp(x1))",
        "tanh(exp(x1))",
        "atan(sinh(x1))",
        "x1/cosh(x1)",
        "tanh(max(x1, 0)^2)",
    ],
)
def test_a_formula_that_overflows_on_the_way_is_still_bounded_closely(text):
    lower, upper, _ = lipschitz_bounds((parse(text, ("x1",)),), 1)
    assert lower <= upper < 1.1 * lower


def test_an_overflowing_denominator_does_not_hide_a_faster_numerator():
    assert upper_bound("exp((x1/1000)^2)/cosh(x1)") == math.inf
