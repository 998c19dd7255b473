import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from identifier import certify, run
from identifier.certificates.roots import rightmost_roots
from identifier.expressions.enclosures import Enclosure, enclose
from identifier.expressions.formula import FormulaError, evaluate, parse
from identifier.expressions.intervals import ONE, ZERO, Interval, point
from identifier.expressions.lipschitz import lipschitz_bounds
from tests.helpers import scalar


def test_the_unit_delay_equation_has_lamberts_roots():
    roots = [complex(*pair) for pair in certify(scalar([{"delay": 1, "A": -1}])).roots]
    assert roots == pytest.approx([lambertw(-1, k) for branch in range(6) for k in (branch, -1 - branch)], abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_matrices_that_share_eigenvectors_have_lamberts_roots(seed):
    random = np.random.default_rng(seed)
    a = random.uniform(-5, 1, 3)
    b = random.uniform(-4, 4, 3)
    delay = 10 ** random.uniform(-2, 1)
    basis = random.normal(size=(3, 3))
    inverse = np.linalg.inv(basis)
    matrices = {0.0: basis @ np.diag(a) @ inverse, delay: basis @ np.diag(b) @ inverse}
    # Each mode obeys s = a + b exp(-s delay), which has a root on each branch of Lambert's W.
    argument = b * delay * np.exp(-a * delay)
    exact = np.concatenate([a + lambertw(argument, branch) / delay for branch in range(-9, 10)])
    roots = np.array(rightmost_roots(matrices)[:4])
    assert roots.real == pytest.approx(np.sort(exact.real)[::-1][:4], abs=1e-7)
    assert np.abs(roots[:, None] - exact).min(axis=1).max() < 1e-7


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        ("tanh(2*x1)", 2),
        ("abs(x1 - x2)", 2**0.5),
        ("clip(3*x1, -1, 1)", 3),
        ("x1/(1 + x1^2)", 1),
        ("1/(1 + exp(-x1))", 0.25),
        ("x1*exp(-x1^2)", 1),
        ("x1/(1 + x1^10)", 2.025),
    ],
)
def test_known_lipschitz_constants_are_enclosed_closely(text, constant):
    lower, upper, _ = lipschitz_bounds((parse(text, ("x1", "x2")),), 2)
    assert 0.99 * constant < lower <= constant <= upper < 1.1 * constant


@pytest.mark.parametrize(
    "text",
    [
        "x1^2",
        "cbrt(x1)",
        "sign(x1)",
        "sin(x1^2)",
        "1/x1",
        "x1*sin(x2)",
        "floor(x1)",
        "exp(x1/1e9)",
        "(x1 + x2)^0.3",
    ],
)
def test_no_bound_is_claimed_where_there_is_none(text):
    assert lipschitz_bounds((parse(text, ("x1", "x2")),), 2).upper == np.inf


FORMULAS = st.recursive(
    st.sampled_from(["x1", "x1", "x2", "0.5", "3", "(1 + x1^2)"]),
    lambda inner: (
        st.builds(
            "{}({})".format, st.sampled_from(["sin", "cos", "tanh", "atan", "abs", "exp", "-", "asinh", "sign"]), inner
        )
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=5,
)


MAY_BE_STEEP = re.compile(r"exp|sign|[*/^]")  # every other operation in FORMULAS has a slope of at most 1


def distinct_formulas(draws):
    """Some of FORMULAS by their text, without those whose constants are not finite."""
    formulas = {}

    @settings(max_examples=draws)
    @given(FORMULAS)
    def collect(text):
        with suppress(FormulaError):
            formulas[text] = parse(text, ("x1", "x2"))

    collect()
    return formulas


def enclosure_along_x1(node, cells, x2):
    if node.op == "number":
        return Enclosure(point(node.value), ZERO)
    if node.op == "variable":
        return Enclosure(cells, ONE) if node.value == 0 else Enclosure(point(x2), ZERO)
    return enclose(node, [enclosure_along_x1(arg, cells, x2) for arg in node.args])


@np.errstate(all="ignore")
def check_secants(text, formula):
    """Check the mean value theorem on the cells whose slope is bounded, and return their share of all the cells."""
    cuts = np.linspace(-2.9, 3.1, 201)
    x2 = 0.7
    slope = enclosure_along_x1(formula, Interval(cuts[:-1], cuts[1:]), x2).slope
    values = evaluate(formula, [cuts, np.full_like(cuts, x2)])
    secants = np.diff(values) / np.diff(cuts)
    rounding = 1e-10 * (1 + np.abs(values[1:]) + np.abs(values[:-1]))
    is_bounded = np.isfinite(secants) & np.isfinite(slope.magnitude)
    is_enclosed = (slope.low - rounding <= secants) & (secants <= slope.high + rounding)
    assert is_enclosed[is_bounded].all(), text
    return is_bounded.mean()


def test_no_pair_of_points_beats_the_bound():
    """A formula with no bound over all states must have cause for that, and its bounds on single cells must hold."""
    bounded = []
    bounded_on_most_cells = []
    for text, formula in distinct_formulas(draws=300).items():
        lower, upper, _ = lipschitz_bounds((formula,), 2)
        share_of_cells = check_secants(text, formula)
        if upper < np.inf:
            assert lower <= upper * (1 + 1e-6) + 1e-5, text
            if lower > 0:
                bounded.append(text)
        else:
            assert MAY_BE_STEEP.search(text), text
            if share_of_cells > 0.9:
                bounded_on_most_cells.append(text)
    assert len(bounded) >= 80
    assert len(bounded_on_most_cells) >= 50


@pytest.mark.parametrize("law", ["gradient", "least-squares"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_one_sinusoid_cannot_excite_six_unknowns(quick, law, noise):
    settings = {"input.u": "sin(2*t)", "identifier.delays": [0, 1, 2], "identifier.law": law, "noise.relative": noise}
    result = run(quick.updated(settings))
    assert result.excitation.verdict == "insufficient"
    assert result.excitation.inseparable
    assert not result.converged
    assert "Converged" not in result.assessment


def test_excitation_has_its_closed_form_and_names_the_inseparable_pair():
    """sin(t) and sin(t - d) have the correlation cos(d)."""

    def excitation(delay):
        return run(scalar([{"A": -1}], u="sin(t)", duration=2000, identifier__delays={"B": [0, delay]})).excitation

    assert excitation(1).eigenvalues == pytest.approx([1 - np.cos(1), 1 + np.cos(1)], abs=0.01)
    assert excitation(np.pi).inseparable in (["[B @ 0] + 1 [B @ 3.14159]"], ["[B @ 3.14159] + 1 [B @ 0]"])


def test_right_estimates_without_excitation_are_not_called_converged(quick):
    result = run(quick.updated({"input.u": "1", "identifier.law": "least-squares"}))
    assert result.max_error < 0.05
    assert not result.converged
