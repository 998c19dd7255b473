"""From equations to the paper's form, against forms worked out by hand and against transfer functions."""

import numpy as np
import pytest
from scipy.signal import ss2tf

from identifier.expressions import graph
from identifier.models.derived.elimination import NotCovered
from identifier.models.derived.form import derive
from identifier.models.equations import read_model

RANGES = {"tau": (0, 1), "sigma": (0, 1)}


def derived(text, *outputs):
    return derive(read_model(text, None, outputs or None), RANGES)


def terms(form):
    return {form.signals.text(each.coefficient): form.text(each.terms) for each in form.regressors}


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("m*x'' + c*x' + k*sin(x) = u(t - tau)", 2, {"c/m": "-x'", "k/m": "-sin(x)", "1/m": "u(t - tau)"}),
        ("x' = v; v' = -k*x - c*v", 2, {"k": "-x", "c": "-x'"}),
        ("x'' = mu*(1 - x^2)*x' - x", 2, {"mu": "x' - x^2*x'"}),
        ("T*x' = K*u - x; y = x + y0", 1, {"1/T": "-y", "y0/T": "1", "K/T": "u"}),
        ("x' = -a*x + b*x*u + c*(u - x(t - 2))", 1, {"a": "-x", "b": "u*x", "c": "u - x(t - 2)"}),
        ("p' = -a*p + b*u; q' = a*p - c*q; y = q", 2, {"a + c": "-y'", "a*c": "-y", "a*b": "u"}),
        ("p' = -p + u; q' = g*p(t - 1) - q^3; y = q", 2, {"g": "u(t - 1)"}),
    ],
)
def test_forms_worked_out_by_hand(text, order, expected):
    form = derived(text)
    assert (form.equations[0].order, terms(form), form.estimated) == (order, expected, [])


def test_each_measured_state_gives_an_equation():
    form = derived("S' = -beta*S*I; I' = beta*S*I - g*I", "S", "I")
    assert [[form.text(each.terms) for each in equation.regressors] for equation in form.equations] == [
        ["-I*S"],
        ["I*S", "-I"],
    ]


@pytest.mark.parametrize("term", ["sign(x')", "x'^2", "u*x'", "x(t - 1)*x'"])
def test_a_term_that_is_no_derivative_needs_an_estimated_one(term):
    assert len(derived(f"x'' = -x + k*{term}").estimated) == 1


@pytest.mark.parametrize(
    ("text", "blame"),
    [
        ("x' = -x + sin(w*t)", "sin(w*t) is not linear in w"),
        ("x' = u - V*x/(Km + x)", "V*x/(Km + x) is not linear in Km"),
        ("p' = -a*p^2 + u; q' = p - b*q; y = q", "p^2 is not linear in p, which is not measured"),
        ("x' = -a*x + u; y = x^2", "x^2 is not linear in x"),
        ("x' = -x + u(t - L)", "L has no range"),
        ("x' = -x(t - tau)*u(t - sigma)", "sigma and tau at once"),
        ("x' = -x + u(t - (tau - 0.5))", "negative"),
        ("x' = -x + u; z' = -a*z", "holds a"),
        ("x' = (a*x + b*u + c*x^2 + d + f*sin(x) + g*cos(x) + h*u^2)^6*(k*x + m + n*u)^6", "terms"),
    ],
)
def test_what_stands_in_the_way_is_named(text, blame):
    with pytest.raises(NotCovered) as caught:
        derived(text)
    assert blame in str(caught.value)


def linear_combination(weights, signals):
    return " + ".join(f"({weight})*{signal}" for weight, signal in zip(weights, signals, strict=True))


@pytest.mark.parametrize("seed", range(8))
def test_elimination_gives_the_transfer_function(seed):
    """For x' = A x + B u and y = C x, with parameters in place of two entries of A and one of B."""
    random = np.random.default_rng(seed)
    n = 2 + seed % 3
    A = random.normal(size=(n, n))
    B = random.normal(size=(n, 1))
    C = random.normal(size=(1, n))
    entries = np.hstack([A, B]).tolist()
    values = {}
    for name, (row, column) in {"p": (0, 0), "q": (-1, 0), "r": (0, -1)}.items():
        values[name] = entries[row][column]
        entries[row][column] = name
    states = [f"x{i}" for i in range(n)]
    lines = [f"x{i}' = {linear_combination(row, [*states, 'u'])}" for i, row in enumerate(entries)]
    lines.append(f"y = {linear_combination(C[0], states)}")

    form = derived("\n".join(lines))
    (equation,) = form.equations
    groups = [(graph.ONE, equation.known)] + [(each.coefficient, each.terms) for each in equation.regressors]
    right_side = {"y": np.zeros(n + 1), "u": np.zeros(n + 1)}  # polynomials in s, the highest power first
    for coefficient, own_terms in groups:
        (value,) = graph.compute([coefficient], lambda leaf: values[form.model.parameters[int(leaf.value)]])
        for weight, signal, derivative in own_terms:
            right_side[form.signals.text(signal)][n - derivative] += value * weight
    numerator, denominator = ss2tf(A, B, C, 0)
    assert equation.order == n
    assert right_side["u"] == pytest.approx(numerator[0], abs=1e-9)
    assert -right_side["y"][1:] == pytest.approx(denominator[1:], abs=1e-9)
