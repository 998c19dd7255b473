import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError, Scenario, run
from identifier.scenarios.logs import simulated_record
from identifier.scenarios.notations.reading import read_plant
from identifier.scenarios.to_matrices import as_matrices

s = control.tf("s")


def step_response(text, **values):
    plant = read_plant(text)
    model = {"equations": plant.equations, "outputs": plant.outputs}
    data = {"model": model, "parameters": {**plant.values, **values}, "input": {"u": "1"}, "run": {"duration": 8}}
    return simulated_record(Scenario(data), sample_time=0.1)


@pytest.mark.parametrize(
    ("text", "system", "delay"),
    [
        ("G(s) = 2e^(-0.5s)/(3s+1)", 2 / (3 * s + 1), 0.5),
        ("(s+3)*exp(-0.3*s)/((s+1)(s+2))", (s + 3) / (s + 1) / (s + 2), 0.3),
        ("s = tf('s');\nG = (1 - 2*s)/(3*s^2 + 4*s + 1);", (1 - 2 * s) / (3 * s**2 + 4 * s + 1), 0),
        ("G = 1/(s(2s+4)) - 1/(s+1)^2", 1 / (s * (2 * s + 4)) - 1 / (s + 1) ** 2, 0),
        ("tf([2 1], [4 2 3 1], 'InputDelay', 0.4)", control.tf([2, 1], [4, 2, 3, 1]), 0.4),
        (
            "A = [0 1; -2 -3]; B = [0; 4]; C = [1 2]; D = 0; % mine",
            control.ss([[0, 1], [-2, -3]], [0, 4], [1, 2], 0),
            0,
        ),
        ("A =\n\n  -1  2\n   0 -3\n\nB =\n\n  1\n  5\n", control.ss([[-1, 2], [0, -3]], [1, 5], [1, 0], 0), 0),
        ("sys = ss([0 1; -2 -3], [0; 1], [1 1], 0, 'InputDelay', 0.3)", (s + 1) / (s**2 + 3 * s + 2), 0.3),
        ("2*x'' + 3*x' + x/4 = 5*u(t - 0.7)", 5 / (2 * s**2 + 3 * s + 0.25), 0.7),
    ],
)
def test_a_notation_has_the_step_response_of_python_control(text, system, delay):
    log = step_response(text)
    expected = control.step_response(system, log.time).outputs
    assert log.y == pytest.approx(np.interp(log.time - delay, log.time, expected), abs=1e-4)


def test_a_transfer_function_keeps_the_users_names():
    log = step_response("w^2/(s^2 + 2*z*w*s + w^2)", w=2, z=0.3)
    assert log.y == pytest.approx(control.step_response(4 / (s**2 + 1.2 * s + 4), log.time).outputs, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "named", "known"),
    [
        ("x' = 0.2*x(t-17)/(1+x(t-17)^10) - 0.1*x", "x' = a1*x(t-tau)/(1+x(t-tau)^10) - a2*x", set()),
        ("2*x'' + 4*x = 5*u", "a1*x'' + a2*x = b*u", {"a1"}),
        ("x' = 2*(3*u - 4*x) + 1", "x' = b1*(b2*u - a*x) + d", {"b1"}),
        ("a' = -3*a + sin(2*t); y = 5*a", "a' = -a1*a + sin(2*t); y = 5*a", set()),
        ("x' = -k*x + 2*u", "x' = -k*x + 2*u", set()),
    ],
)
def test_which_numbers_become_unknowns(text, named, known):
    plant = read_plant(text)
    assert (plant.equations, plant.known) == (named, known)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("G = s/(s + 1)", "more poles than zeros"),
        ("G = exp(2*s)/(s + 1)", "negative delay"),
        ("G = exp(-s)/(s + 1) + 1/(s + 2)", "different delays"),
        ("G = 1/(s + 1)^0.5", "whole number"),
        ("A = [1 2 3; 4 5 6]", "must be square"),
        ("A = [0 1; -1 -1]; B = [1; 2; 3]", "B needs 2 rows"),
        ("A = [-1]; Ad = [0.5]", "'Ad'"),
    ],
)
def test_what_cannot_be_read_names_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        read_plant(text)


@given(st.lists(st.sampled_from([*"s()/*+-^=[];, 012\n", "exp", "A", "B", "tf(", "ss(", "x'", "K", "e"]), max_size=14))
def test_any_text_gives_equations_or_a_message(tokens):
    try:
        assert "'" in read_plant("".join(tokens)).equations
    except InputError as error:
        assert error.problems[0].field == "equations"


def test_linear_equations_as_matrices_are_the_same_plant():
    spring = Scenario.load("spring").updated({"run.duration": 20, "identifier.law": "least-squares"})
    matrices = as_matrices(spring)
    logs = [simulated_record(each, sample_time=0.1) for each in (spring, matrices)]
    assert logs[1].y == pytest.approx(logs[0].y, abs=1e-4)
    assert run(matrices).converged
    with pytest.raises(InputError, match="not linear"):
        as_matrices(Scenario.load("pendulum"))
