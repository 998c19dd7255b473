import json
import math

import numpy as np
import pytest

from identifier import Scenario, run
from tests.helpers import estimates, scalar
from tests.solver import reference


def test_the_papers_example_matches_the_reference_at_10_s(shared):
    expected = json.loads((shared / "scenarios/paper-at-10s.json").read_text())
    result = run(Scenario.load(shared / "scenarios/paper.toml").updated({"run.duration": 10}))
    assert result.state == pytest.approx(expected["state"], abs=1e-4)
    assert result.state_estimate == pytest.approx(expected["state_estimate"], abs=1e-4)
    for ours, theirs in zip(result.parameters, expected["parameters"], strict=True):
        assert (ours.kind, ours.delay, ours.index) == (theirs["kind"], theirs["delay"], theirs["index"])
        assert ours.estimate == pytest.approx(theirs["estimate"], abs=0.02)


@pytest.mark.parametrize(("time", "value"), [(1, 0), (2, -1 / 2), (3, -1 / 6)])
@pytest.mark.parametrize("step", [None, 0.07])
def test_unit_delay_equation(time, value, step):
    result = run(scalar([{"delay": 1, "A": -1}], x0=1, duration=time, run__step=step))
    assert result.state[0] == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("u", ["sin(2*t) + cos(3*t)", "square(t, 0.937)"])
def test_fourth_order_with_delays_and_edges_off_the_grid(smooth_paper, u):
    delays = [0, 0.731, 1.213, 1.871]
    settings = {f"plant.terms[{i + 1}].delay": delay for i, delay in enumerate(delays)}
    settings |= {"identifier.delays": delays, "identifier.gain": 5, "model.psi": ["sin(y)"], "plant.x0": [0.5, -0.2]}
    scenario = smooth_paper.updated(settings | {"input.u": u, "run.duration": 6})

    def estimates_at(step):
        return estimates(run(scenario.updated({"run.step": step})))

    fine = estimates_at(0.0002)
    errors = [np.abs(estimates_at(step) - fine).max() for step in (0.008, 0.004, 0.002)]
    orders = -np.diff(np.log2(errors))
    assert orders.min() > 3.6


def random_case(seed):
    """The same random plant and identifier, as a scenario and as plain arrays."""
    random = np.random.default_rng(seed)
    n = 1 + seed % 3
    zeros = -random.uniform(0.5, 2, n - 1)
    C = np.atleast_1d(np.poly(zeros))[::-1] * random.choice([-1, 1])
    T0 = np.eye(n)[-1]
    delays = [0.0, *np.sort(random.uniform(0.2, 1.5, 2)).round(5).tolist()]

    def block(scale):
        """Random A, D, G and B."""
        return [scale * random.normal(size=shape) for shape in ((n, n), (n, 1), (n, 1), n)]

    known = {delay: block(0.05) for delay in delays[:2]}
    poles = -random.uniform(1, 3, n)
    companion = np.eye(n, k=1) - np.outer(T0, np.poly(poles)[:0:-1])
    known[0][0] += companion
    plant = {}
    for delay in delays:
        parts = zip(known.get(delay, block(0)), block(0.4), strict=True)
        plant[delay] = [base + np.multiply.outer(T0, extra[0]) for base, extra in parts]
    unknowns = len(delays) * (n + 3)
    root = random.normal(size=(unknowns, unknowns))
    gain = random.choice([3, 30, 300]) * (np.eye(unknowns) + 0.02 * root @ root.T)
    period = round(random.uniform(0.8, 2), 4)
    omega = round(random.uniform(2, 12), 3)
    K = {0.0: 2 * T0 * np.sign(C @ T0), delays[1]: 0.2 * random.normal(size=n)}

    def u(t, inside):
        square = 1 if inside % period < period / 2 else -1
        return math.sin(omega * t) + square

    case = reference.Case(
        C=C,
        T0=T0,
        delays=delays,
        known=known,
        plant=plant,
        gain=gain,
        K=K,
        x0=random.normal(size=n),
        xhat0=random.normal(size=n),
        phi=lambda x: np.tanh(x[:1] + x[-1:]),
        psi=lambda y: np.array([math.sin(y)]),
        u=u,
        edges=np.arange(0, 6, period / 2),
    )

    def terms(blocks):
        return [{"delay": delay, **dict(zip("ADGB", parts, strict=True))} for delay, parts in blocks.items()]

    injection = {"K": K[0], "delayed_K": [{"delay": delays[1], "K": K[delays[1]]}]}
    return case, Scenario(
        {
            "model": {"C": C, "T0": T0, "phi": [f"tanh(x1 + x{n})"], "psi": ["sin(y)"], "terms": terms(known)},
            "plant": {"x0": case.x0, "terms": terms(plant)},
            "input": {"u": f"sin({omega}*t) + square(t, {period})"},
            "identifier": {"delays": delays, "gain": gain, "x0": case.xhat0, **injection},
            "run": {"duration": 6},
        }
    )


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(8))
def test_random_plants_agree_with_an_independent_solver(seed):
    case, scenario = random_case(seed)
    x, xhat, kappa = reference.solve(case, 6)
    result = run(scenario)
    assert result.state == pytest.approx(x, abs=1e-5)
    assert result.state_estimate == pytest.approx(xhat, abs=1e-4)
    assert estimates(result) == pytest.approx(kappa, abs=1e-3)


@pytest.mark.parametrize("delay", [1e-9, 0.003, 0.04])
@pytest.mark.parametrize("step", [None, 0.05])
def test_a_delay_shorter_than_the_step(delay, step):
    """x = exp(-t) solves x' = -exp(-delay) x(t - delay)."""
    terms = [{"delay": delay, "A": -math.exp(-delay)}]
    result = run(scalar(terms, x0=1, duration=3, plant__history=["exp(-t)"], run__step=step))
    assert result.state[0] == pytest.approx(math.exp(-3), abs=2e-8)


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize(
    ("u", "area"),
    [
        ("1000*pulse(t - 0.0123, 1, 1e-5)", 0.03),
        ("step(t, 0.777)", 2.5 - 0.777),
        ("sign(sin(pi*t))", 0.5),
        ("abs(t - 1.111)", (1.111**2 + 1.389**2) / 2),
    ],
)
def test_edges_between_steps_and_narrow_pulses(u, area, step):
    result = run(scalar([{"delay": 0.4321, "B": 1}], u=u, duration=2.9321, run__step=step))
    assert result.state[0] == pytest.approx(area, abs=1e-10)


def test_a_narrow_smooth_bump_is_not_stepped_over():
    result = run(scalar([{"B": 1}], u="exp(-((t - 5.3)/0.002)^2)", duration=100))
    assert result.state[0] == pytest.approx(0.002 * math.sqrt(math.pi), rel=1e-5)


def test_the_input_before_the_start():
    result = run(scalar([{"delay": 2, "B": 1}], u="0", duration=3, input__history="step(t, -0.333) + t"))
    assert result.state[0] == pytest.approx(0.333 - 2, abs=1e-9)


def test_a_jump_of_the_plant_between_steps():
    jump = [{"time": 0.537, "terms": [{"A": -3}]}]
    result = run(scalar([{"A": -1}], x0=1, plant__jumps=jump, run__step=0.01))
    assert result.state[0] == pytest.approx(math.exp(-0.537 - 3 * 0.463), abs=1e-8)


def test_the_default_step_follows_a_high_gain_and_large_signals(quick):
    scenario = quick.updated({"identifier.gain": 3000, "plant.x0": [30], "run.duration": 3})
    fine = run(scenario.updated({"run.step": 4e-6}))
    assert estimates(run(scenario)) == pytest.approx(estimates(fine), rel=1e-4)


@pytest.mark.parametrize(("step", "warned"), [(None, False), (0.001, False), (0.01, True)])
def test_a_coarse_step_is_warned_of(paper, step, warned):
    result = run(paper.updated({"run.duration": 10, "run.step": step}))
    assert any("too coarse" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize(("push", "speed"), [(0.5, 0), (3, 2 * (1 - math.exp(-4)))])
def test_dry_friction_sticks_or_slides(push, speed):
    result = run(scalar([{"A": -1, "G": -1, "B": 1}], u=str(push), duration=4, model__psi=["sign(y)"]))
    assert result.outcome == "finished"
    assert result.state[0] == pytest.approx(speed, abs=1e-3)


def test_a_run_far_shorter_than_its_delay():
    assert run(scalar([{"delay": 5, "A": -1}], x0=1, duration=1e-3)).state[0] == pytest.approx(0.999, abs=1e-12)


@pytest.mark.slow
def test_a_plant_with_many_delayed_matrices_matches_its_closed_form():
    """Until the shortest delay has passed, each delayed term is constant: x' = -x + (sum of the matrices) x0."""
    random = np.random.default_rng(0)
    n = 9
    matrices = 0.1 * random.standard_normal((11, n, n))
    x0 = random.standard_normal(n)
    known = [{"A": -np.eye(n)}, *({"delay": 1 + 0.1 * k, "A": A} for k, A in enumerate(matrices))]
    data = {
        "model": {"C": np.eye(n)[0], "T0": np.eye(n)[0], "terms": known},
        "plant": {"terms": known, "x0": x0},
        "identifier": {"delays": {"B": [0]}, "x0": x0},
        "run": {"duration": 1},
    }
    result = run(Scenario(data))
    exact = x0 / math.e + matrices.sum(axis=0) @ x0 * (1 - 1 / math.e)
    assert result.state == pytest.approx(exact, abs=1e-6)
    assert result.state_estimate == pytest.approx(exact, abs=1e-6)
