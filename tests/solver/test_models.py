"""Typed equations on the stepper: closed forms, another solver, and sensitivities against differences."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from identifier.expressions.formula import FUNCTIONS, parse
from identifier.models.equations import read_model
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Simulator
from identifier.solver.sources import FormulaSource, SampledSource

TIMES = np.linspace(0, 12, 241)
LEVELS = np.random.default_rng(0).uniform(-1, 2, 25)
STEPS = SampledSource(TIMES, inputs=np.repeat(LEVELS, 10)[None, : len(TIMES)], held=[True], earlier=np.zeros(1))


def source_of(u):
    """From no input, a formula in t, or samples."""
    if isinstance(u, SampledSource):
        return u
    if u is None:
        return FormulaSource({}, [], duration=TIMES[-1])
    return FormulaSource({"u": parse(u, ("t",))}, [parse("0", ())], duration=TIMES[-1])


def simulator(text, u=None, tolerance=1e-6, differentiate=False):
    """The offsets of its past are the starting state."""
    model = read_model(text)
    n = len(model.states)
    past = Past.constant(np.vstack([np.zeros(n), np.eye(n)]))
    by = range(len(model.parameters)) if differentiate else None
    return Simulator(model, source_of(u), TIMES, past, Settings(step=0.05, reach=3.0, tolerance=tolerance), by)


def output(text, start, u=None, values=()):
    response = simulator(text, u).run(np.array(values, dtype=float), np.array(start, dtype=float))
    assert response.ending == "finished"
    return response.outputs[:, 0]


@pytest.mark.parametrize("delay", [1.0, 0.73, 0.02])
def test_delayed_decay_against_its_series(delay):
    def series(t):
        """The sum of (-1)^k (t - (k - 1) delay)^k / k!, over the terms whose base is positive."""
        last = math.ceil(t / delay - 1e-9)
        logarithms = [k * math.log(t - (k - 1) * delay) - math.lgamma(k + 1) for k in range(last + 1)]
        return sum((-1) ** k * math.exp(logarithm) for k, logarithm in enumerate(logarithms))

    exact = [series(t) for t in TIMES[:101]]
    assert output("x' = -x(t - tau)", [1], values=[delay])[:101] == pytest.approx(exact, abs=3e-7)


def test_a_tank_runs_dry_and_stays_so():
    assert output("h' = -0.5*sqrt(h)", [4]) / 4 == pytest.approx(np.maximum(1 - TIMES / 8, 0) ** 2, abs=1e-6)


def test_dry_friction_loses_a_fixed_amplitude_each_swing_and_then_sticks():
    swing = np.minimum(TIMES // np.pi, 3)
    centre = 0.15 * (-1) ** swing
    exact = np.where(swing < 3, centre + (0.85 - 0.3 * swing) * np.cos(TIMES), -0.1)
    assert output("x'' = -x - 0.15*sign(x')", [1, 0]) == pytest.approx(exact, abs=1e-6)


def test_a_stuck_load_breaks_away_when_the_force_passes_the_friction():
    exact = np.maximum(TIMES - 3.33, 0) ** 3 / 6 / 1e-3
    response = simulator("1e-3*x'' = u - 3.33*sign(x')", "t").run(np.zeros(0), np.zeros(2))
    assert response.outputs[:, 0] == pytest.approx(exact, abs=1e-3)
    assert response.steps < 600


def test_two_loads_stick_together():
    text = "v' = u - 2*sign(v) - sign(v - w); w' = sign(v - w) - 0.6*u; y = abs(v) + abs(w)"
    assert np.abs(output(text, [0, 0], "sin(t)")).max() < 1e-4


def test_a_relay_with_delay_makes_a_triangle_wave():
    triangle = 0.77 - np.abs((TIMES - 1.27) % 3.08 - 1.54)
    exact = np.where(TIMES < 1.27, 0.5 - TIMES, triangle)
    assert output("x' = -sign(x(t - 0.77))", [0.5]) == pytest.approx(exact, abs=1e-9)


def test_a_narrow_pulse_in_the_equations_is_not_missed():
    assert output("x' = pulse(t - 0.01, 1, 1e-4)", [0])[-1] == pytest.approx(12e-4, rel=1e-6)


def test_coupled_highest_derivatives_against_scipy():
    text = "2*p'' + cos(a)*a'' - sin(a)*a'^2 = u; cos(a)*p'' + a'' + 9.8*sin(a) = -0.2*a'; y = p + sin(a)"

    def rates(t, w):
        _, v, a, spin = w
        forces = [np.sin(2 * t) + np.sin(a) * spin**2, -9.8 * np.sin(a) - 0.2 * spin]
        cart, pole = np.linalg.solve([[2, np.cos(a)], [np.cos(a), 1]], forces)
        return [v, cart, spin, pole]

    p, _, a, _ = solve_ivp(rates, (0, 12), [0, 0, 1, 0], "DOP853", TIMES, rtol=1e-11, atol=1e-12).y
    assert output(text, [0, 0, 1, 0], "sin(2*t)") == pytest.approx(p + np.sin(a), abs=2e-5)


def test_a_small_state_is_as_accurate_as_a_large_one():
    assert output("a' = -1e-3*a; b'' = -400*b; y = 1e9*b", [1e6, 1e-9, 0]) == pytest.approx(
        np.cos(20 * TIMES), abs=2e-4
    )


def test_an_output_takes_a_held_inputs_new_value_at_its_edge():
    assert output("x' = 0; y = u + u(t - 0.5)", [0], STEPS)[10:] == pytest.approx(
        STEPS.input(TIMES[10:]) + STEPS.input(TIMES[:-10])
    )


SMOOTH = [
    name
    for name in FUNCTIONS
    if name not in ("min", "max", "mod", "clip", "coin", "pulse", "square", "chirp", "prbs", "floor", "ceil")
]


@pytest.mark.parametrize(
    ("text", "values", "start", "u"),
    [
        ("x' = b*x(t - tau)/(1 + x(t - tau)^n) - g*x", [2, 1.37, 7.5, 1], [0.6], None),
        ("x'' = -c*x' - k*sin(x) + b*u(t - tau)", [0.4, 5, 2, 0.413], [0.2, 0], STEPS),
        ("x' = -x + a*u(t - p) + b*u(t - q)*x(t - q)", [1, 0.621, 0.3, 0.621], [0.1], STEPS),
        ("x' = -a*x + u(t - L/v); y = x(t - 2*L)^2", [1, 0.31, 0.7], [0.3], STEPS),
        ("x' = -x + u(t - tau)", [0.013], [0], STEPS),
        ("x'' = -x - d*x'(t - h) + u", [0.5, 0.017], [1, 0], "sin(2*t)"),
        ("m*x'' = u - F*sign(x') - c*x' - x", [0.7, 0.6, 0.2], [0.3, 0.1], "1.5*sin(t)"),
        ("v' = u(t - tau) - F*sign(v)", [0.23, 0.8], [0.2], STEPS),
        ("x' = -x + a*sign(u(t - tau))", [2, 0.331], [0.2], STEPS),
        ("x' = -a*sign(x(t - tau) - r)", [1.1, 0.77, 0.1], [0.5], None),
        ("x' = -x + a*step(t, s) + floor(w*t)", [2, 3.33, 0.41], [0], None),
        ("h' = b*max(u, 0) - a*sqrt(h); y = min(h + c, 1.2)", [1, 0.9, 0.1], [0.5], STEPS),
        *((f"x' = -x + {name}(0.6 + a*x + 0.2*sin(t))", [0.1], [0.2], None) for name in SMOOTH),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sensitivities_against_central_differences(text, values, start, u):
    plain = simulator(text, u, tolerance=1e-10)
    differentiated = simulator(text, u, tolerance=1e-8, differentiate=True)
    point = np.array([*values, *start], dtype=float)

    def response(simulator, point):
        return simulator.run(values=point[: len(values)], offsets=point[len(values) :])

    found = response(differentiated, point).sensitivities[:, 0]
    for lane, change in enumerate(1e-5 * np.eye(len(point))):
        above = response(plain, point + change).outputs[:, 0].copy()  # the next run writes over it
        below = response(plain, point - change).outputs[:, 0]
        expected = (above - below) / 2e-5
        assert found[:, lane] == pytest.approx(expected, abs=2e-3 * np.abs(expected).max() + 1e-6), lane


def test_a_simulation_ends_in_bounded_work():
    assert simulator("x' = x^2").run(np.zeros(0), np.ones(1)).ending == "diverged"
    stiff = simulator("x' = -1e6*(x - sin(t))").run(np.zeros(0), np.ones(1), most_steps=50_000)
    assert stiff.ending == "out of steps"
    assert stiff.steps == 50_000
    assert np.isnan(stiff.outputs[-1, 0])
