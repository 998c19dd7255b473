"""The language: what a text means, and what is said when it means nothing."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError
from identifier.expressions import graph
from identifier.expressions.syntax import read_statements
from identifier.expressions.tex import pieces
from identifier.models.equations import read_model, vocabulary


def rates(text, states=(), inputs=(), t=0.0, **parameters):
    """A delayed signal counts as its present value less its delay."""
    model = read_model(text)
    values = [parameters[name] for name in model.parameters]

    def value_of(node):
        if node.op == "time":
            return t
        present = {"state": states, "input": inputs, "parameter": values}[node.op][int(node.value)]
        if node.delay is None:
            return present
        (delay,) = graph.compute([node.delay], value_of)
        return present - delay

    return graph.compute(model.rates, value_of)


def test_an_equation_is_solved_for_its_highest_derivative():
    found = rates("m*x'' + c*x' + k*sin(x) = b*u(t - tau)", [0.5, 2], [7], m=2, c=3, k=5, b=11, tau=1)
    assert found == pytest.approx([2, (11 * 6 - 3 * 2 - 5 * np.sin(0.5)) / 2])


def test_coupled_equations_are_solved_for_their_highest_derivatives_together():
    assert rates("2*x' + z' = x; m*z' - x' = -z", [7, -7], m=3) == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("x' = -x^2", -9),
        ("x' = 2^-x*8", 1),
        ("x' = 2^x^2", 512),
        ("x' = 12/x/2 - 1 - 1", 0),
        ("x' = x**2 + 1e-1 + .5", 9.6),
        ("x\N{PRIME} = \N{MINUS SIGN}2\N{MIDDLE DOT}x\N{SUPERSCRIPT TWO}", -18),
        ("x'(t) = x(t) + x(t - 0) + x(-1 + t)", 8),
        ("x' = x(t - 1 - 0.5) + x(t - 2 + 0.5)", 3),
        ("0 = x' + x  # a comment; with x = 3", -3),
        ("x' = f(t - 1); f = g(t - 0.5) + t; g = 2*x", 2 * 1.5 + 9),
        ("x' = sqrt(1 - x) + (1 - x)^0.5 + (1 - x)^3", -8),
    ],
)
def test_what_a_formula_means(text, rate):
    assert rates(text, [3], t=10.0) == pytest.approx([rate])


def test_names_that_mean_something_elsewhere_are_ordinary():
    model = read_model("I' = e*lambda*I - beta*N + \N{GREEK SMALL LETTER OMEGA}*pi")
    assert model.parameters == ("e", "lambda", "beta", "N", "\N{GREEK SMALL LETTER OMEGA}")
    assert model.inputs == ()


def test_states_follow_the_equations_and_outputs_have_defaults():
    model = read_model("flow = a*sqrt(h)\nz''' = -z' + flow\nh' = u - flow\ny = min(z, 10)")
    assert (model.states, model.inputs, model.outputs) == (("z", "z'", "z''", "h"), ("u",), ("y",))
    assert read_model("b' = a; a' = -b").outputs == ("b",)


@pytest.mark.parametrize(
    ("text", "inputs"),
    [("u = m*x'' + x", ("u",)), ("x'' = u; u = -k*x'", ()), ("u' = -u; x' = u", ()), ("2*u' + u = 1", ())],
)
def test_u_is_the_input_unless_it_has_an_equation(text, inputs):
    assert read_model(text).inputs == inputs


@pytest.mark.parametrize(("time", "delay"), [("t - a - b", 5), ("t - a - 0.5", 3.5), ("t - a + b", 1), ("-a + t", 3)])
def test_a_delay_may_be_a_sum(time, delay):
    assert rates(f"x' = x({time})", [0], a=3, b=2) == [-delay]


def test_delays_are_told_apart_by_name():
    assert len(read_model("x' = x(t - a) + u(t - a) + x(t - b) + x(t - 2*a) + x(t - 1)").delays) == 4


def test_names_read_at_a_time_are_offered_as_inputs():
    assert vocabulary("x' = -a*x + heat(t - L) + v(t) + cos(t)").read_at_times == ("heat", "v")


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("x' = -2x", "line 1, column 8", "write 2*x"),
        ("x' = -x\ny = 3(x + 1)", "line 2, column 6", "write 3*("),
        ("x' = -a x", "line 1, column 9", "write a*x"),
        ("x' = sni(x)", "line 1, column 6", "did you mean sin?"),
        ("x' = sinn(t)", "line 1, column 6", "did you mean sin?"),
        ("x' = ln(x)", "line 1, column 6", "did you mean log?"),
        ("x' = sin x", "line 1, column 10", "write sin(x)"),
        ("x' = k(x + 1)", "line 1, column 6", "write k*(...)"),
        ("x' = x(1 - x)", "line 1, column 6", "x*(...) for a product"),
        ("x' = min(x)", "line 1, column 6", "write min(x, y)"),
        ("x'' = -x + z'", "line 1, column 12", "the state z has no equation"),
        ("x' = v(t - 1)", "line 1, column 6", "add v' = ..., or name it as an input"),
        ("x' = 1; x' = 2", "line 1, column 9", "second equation"),
        ("x' = a; a = 1; a = 2", "line 1, column 16", "second time"),
        ("x' = a\na = b\nb = a", "line 2, column 1", "defined by itself"),
        ("x' = (x + 1", "line 1, column 6", "never closed"),
        ("x' = x +", "line 1, column 9", "missing at the end"),
        ("x' = x[1]", "line 1, column 7", "round brackets"),
        ("x' = 0,5*x", "line 1, column 7", "with a point"),
        ("x' == x", "line 1, column 5", "with one ="),
        ("x' = x(t - 0,7)", "line 1, column 6", "with a point"),
        ("x' = Ku(t - L)", "line 1, column 6", "write K*u"),
        ("x' + x", "line 1, column 1", "has no ="),
        ("dx/dt = -x", "line 1, column 1", "such as x'"),
        ("x' = -x; x(0) = 1", "line 1, column 10", "plant.initial"),
        ("x' = x'(t - 1)", "line 1, column 6", "neutral"),
        ("x' = -x(t - x)", "line 1, column 7", "state-dependent"),
        ("x' = -x(t/2)", "line 1, column 7", "time-varying"),
        ("x' = -x(t - 1 - sin(t))", "line 1, column 7", "time-varying"),
        ("x' = -x(t + 1)", "line 1, column 7", "future"),
        ("x'^2 = x", "line 1, column 1", "linearly"),
        ("x' + sign(x') = u", "line 1, column 1", "linearly"),
        ("x' = x' + x", "line 1, column 1", "cancels"),
        ("x' = u' - x", "line 1, column 6", "derivative of an input"),
        ("x' = x/0", "line 1, column 7", "divides by zero"),
        ("t' = 1", "line 1, column 1", "another name"),
        ("x' = __import__('os')", "line 1, column 17", "prime"),
    ],
)
def test_a_fault_is_placed_and_a_remedy_given(text, place, advice):
    with pytest.raises(InputError) as caught:
        read_model(text)
    (problem,) = caught.value.problems
    assert problem.field == "equations"
    assert problem.message.startswith(place)
    assert advice in problem.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x" + "'" * 21 + " = -x", "21 states, over the limit of 20"),
        ("x' = " + "(" * 50 + "x" + ")" * 50, "nested more than 40 deep"),
        ("x' = " + "+".join(f"a{i}" for i in range(61)), "61 parameters, over the limit of 60"),
        ("x' = " + "+".join(f"x(t-{i + 1})" for i in range(31)), "31 distinct delays, over the limit of 30"),
        ("x' = " + "+".join(f"sign(x-{i})" for i in range(21)), "21 functions that jump, over the limit of 20"),
        ("x' = x" + "+x" * 201, "more than 200 operations"),
        ("x' = 1" + " " * 8000, "8,006 characters, over the limit of 8,000"),
    ],
    ids=["states", "nesting", "parameters", "delays", "switches", "chain", "length"],
)
def test_limits_are_named(text, words):
    with pytest.raises(InputError, match=words):
        read_model(text)


def test_signals_that_double_on_every_line_stay_small():
    lines = ["s0 = x", *(f"s{i + 1} = sin(s{i})*s{i}" for i in range(90)), "x' = s90"]
    assert len(graph.ordered(read_model("\n".join(lines)).rates)) == 181


PIECES = ["x", "x'", "x''", "y", "u", "t", "k", "2", "(", ")", "(t - k)", "+", "-", "*", "/", "^", "=", ";", "sin", ","]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join), st.sampled_from(["", "x' = ", "x'' = k*"]))
def test_any_text_is_a_model_or_a_refusal(tail, head):
    with suppress(InputError):
        model = read_model(head + tail)
        assert len(model.rates) == len(model.states)
        assert all(pieces(statement) for statement in read_statements(head + tail))


def test_typesetting_keeps_the_brackets_that_matter():
    (statement,) = read_statements("x'' = -k_1*(x - a)^2 + b*u(t - tau) - (p + q) - c*x'")
    assert pieces(statement, {"b": -2.0, "c": -3e-7}) == [
        r"x^{\prime\prime}",
        r"= -k_{1}\,{\left(x -a\right)}^{2}",
        r"-2\,u\left(t -\tau\right)",
        r"-\left(p +q\right)",
        r"+3{\cdot}10^{-7}\,x^{\prime}",
    ]
