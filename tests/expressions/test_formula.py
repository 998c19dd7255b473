from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from identifier.expressions.formula import FUNCTIONS, FormulaError, evaluate, parse

TIMES = np.random.default_rng(0).uniform(0, 10, 2000)


def values(text, times=TIMES):
    return evaluate(parse(text, ("t",)), [times])


@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("2*t^2 + 1", 19), ("cos(pi)", -1)]
)
def test_precedence(text, value):
    assert values(text, 3.0) == value


def test_signals_agree_with_scipy():
    assert np.array_equal(values("square(t, 2, 0.3)"), signal.square(np.pi * TIMES, 0.3))
    assert np.array_equal(values("pulse(t, 1, 0.25)"), TIMES % 1 < 0.25)
    assert values("chirp(t, 0.5, 3, 10)") == pytest.approx(signal.chirp(TIMES, 0.5, 10, 3, phi=-90), abs=1e-9)


def test_prbs_is_white_and_follows_its_seed():
    bits = 20_000
    middles_of_bits = np.arange(bits) + 0.5
    first = values("prbs(t, 1, 1)", middles_of_bits)
    second = values("prbs(t, 1, 2)", middles_of_bits)
    chance = 0.025  # 3.5 standard deviations of a mean over this many bits
    assert set(first) == {-1, 1}
    assert abs(first.mean()) < chance
    assert abs(first @ second) / bits < chance
    assert abs(first[1:] @ first[:-1]) / bits < chance
    assert np.array_equal(values("prbs(t, 1, 1)", middles_of_bits + 0.4), first)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "quote"),
        ("t.real", "not allowed"),
        ("[t][0]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("sine(t)", "did you mean sin"),
        ("x1", "here you can use t"),
        ("2t", "products with"),
        ("pulse(t, 1)", r"pulse\(t, period, duty\)"),
        ("pulse(t, 0, 0.5)", "period"),
        ("pulse(t, 1, 50)", "duty"),
        ("9^9^9^9", "finite"),
        ("", "empty"),
        ("(" * 50 + "t" + ")" * 50, "nested"),
        ("t+" * 5000 + "t", "longer"),
        ("-" * 3000 + "t", "chains|cannot read"),
        ("pulse(" * 30 + "t" + ", 1, 0.5)" * 30, "operations"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_say_why(text, words):
    with pytest.raises(FormulaError, match=words):
        parse(text, ("t",))


@given(st.text() | st.lists(st.sampled_from([*FUNCTIONS, *"()(),+-*/^t019. ", "e", "1e400", "(t)"])).map("".join))
def test_any_text_gives_a_formula_or_a_message(text):
    with suppress(FormulaError):
        assert values(text).shape == TIMES.shape
