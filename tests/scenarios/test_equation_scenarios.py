"""Scenarios of format 2: the file, the run by output error, and simulated logs."""

import io
import math

import numpy as np
import pytest
from scipy.io import loadmat

from identifier import InputError, Scenario, Simulation, certify, fit, run, simulated_record
from identifier.scenarios.result import result_mat

PENDULUM = '''
format = 2

[model]
equations = """
x'' = -c*x' - k*sin(x) + b*u(t - tau)
y = x
"""

[parameters]
c = {true = 0.5}
k = {true = 9, range = [0, 100], guess = 5}
tau = {true = 0.4, range = [0, 1]}
b = 2

[plant]
initial = {x = 0.2, "x'" = 0}

[input]
u = "prbs(t, 0.7)"

[noise]
relative = 0.01
sample_time = 0.05

[identifier]
law = "output-error"

[run]
duration = 30
'''


@pytest.fixture(scope="module")
def pendulum():
    return Scenario.from_toml(PENDULUM)


@pytest.fixture(scope="module")
def result(pendulum):
    return run(pendulum)


def simulated(equations, duration, **initial):
    return run(
        Scenario({"model": {"equations": equations}, "plant": {"initial": initial}, "run": {"duration": duration}})
    )


def test_the_file_is_written_as_it_was_read(pendulum):
    assert pendulum.to_toml() == PENDULUM.lstrip()
    assert Scenario.from_toml(pendulum.to_toml()) == pendulum
    assert pendulum.updated({"plant.initial.x'": 1}).to_dict()["plant"]["initial"] == {"x": 0.2, "x'": 1}


def test_a_matrix_scenario_keeps_format_1_and_may_say_2(quick):
    assert quick.to_dict()["format"] == 1
    assert run(quick.updated({"format": 2})).converged


def test_a_run_finds_the_unknowns_by_name_and_claims_no_proof(pendulum, result):
    assert [(each.name, each.true) for each in result.parameters] == [("c", 0.5), ("k", 9), ("tau", 0.4)]
    assert all(abs(each.estimate - each.true) < 4 * each.stderr for each in result.parameters)
    assert (result.converged, result.law, result.certificate.verdict) == (True, "output-error", "not-covered")
    assert certify(pendulum).reasons
    assert result.curves["k"][[0, -1]] == pytest.approx([5, result.parameters[1].estimate])
    assert result.curves["x'"][-1] == result.state[1]
    assert loadmat(io.BytesIO(result_mat(result)))["x_dot"][-1] == result.state[1]


def test_the_law_is_causal(pendulum):
    changed = run(
        pendulum.updated({"input.u": "prbs(t, 0.7) + step(t, 20)", "noise": {"std": 0.003, "sample_time": 0.05}})
    )
    same = run(pendulum.updated({"noise": {"std": 0.003, "sample_time": 0.05}}))
    early = same.curves.time < 20
    assert changed.curves["k"][early] == pytest.approx(same.curves["k"][early], rel=1e-6)
    assert changed.curves["k"][-1] != same.curves["k"][-1]


def test_a_run_goes_on_from_a_checkpoint_to_the_same_numbers(pendulum, result, tmp_path):
    simulation = Simulation(pendulum)
    while simulation.advance(seconds=0.05).outcome == "running":
        simulation.save(tmp_path / "run.npz")
        simulation = Simulation.load(tmp_path / "run.npz")
    assert simulation.result().parameters == result.parameters
    np.testing.assert_array_equal(simulation.result().curves["tau"], result.curves["tau"])
    with pytest.raises(InputError, match="only the duration"):
        simulation.resume(pendulum.updated({"parameters.b": 3, "run.duration": 40}))
    simulation.resume(pendulum.updated({"run.duration": 40}))
    assert simulation.advance().curves.time[-1] == 40


def test_a_scenario_with_no_unknowns_is_simulated():
    found = simulated("x' = -x(t - 1); z'' = -z", 3, x=1, z=1)
    assert found.state == pytest.approx([-1 / 6, math.cos(3), -math.sin(3)], abs=1e-8)
    assert (found.outcome, found.parameters, found.converged) == ("finished", [], False)


@pytest.mark.parametrize(
    ("equations", "blame", "words"),
    [("x' = x^2", "plant", "diverges at t = 1 s"), ("x' = -1e12*(x - sin(t))", "step", "too stiff")],
)
def test_a_breakdown_is_explained(equations, blame, words):
    found = simulated(equations, 10, x=1)
    assert (found.outcome, found.divergence.blame) == ("diverged", blame)
    assert words in found.assessment


def test_a_moderately_stiff_model_gets_its_result():
    assert simulated("x' = -1e5*(x - sin(t))", 5, x=1).state == pytest.approx([math.sin(5 - 1e-5)], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "field", "advice"),
    [
        ({"format": 1}, "format", "format = 2"),
        ({"model.equations": "x' = 2x"}, "model.equations", "line 1, column 7"),
        ({"model.outputs": ["z"]}, "model.outputs", "choose from x, x', y"),
        ({"parameters.tua": 1}, "parameters.tua", "did you mean tau?"),
        ({"parameters.c.ture": 1}, "parameters.c.ture", "did you mean true?"),
        ({"parameters.k.guess": 200}, "parameters.k.guess", "outside the range"),
        ({"parameters.c": None}, "parameters.c", "has no value"),
        ({"parameters.tau.true": -1}, "parameters", "negative"),
        ({"plant.initial.z": 1}, "plant.initial.z", "they are x, x'"),
        ({"input.v": "1"}, "input.v", "they are u"),
        ({"input.u": "sinn(t)"}, "input.u", "did you mean sin?"),
        ({"identifier.law": "newton"}, "identifier.law", "output-error"),
        ({"identifier": {"gain": -1}}, "identifier.gain", "must be positive"),
        ({"identifier": {"gain": "fast"}}, "identifier.gain", '"auto"'),
        ({"identifier": {"gain": [[1]]}}, "identifier.gain", "set identifier.filter too"),
        ({"identifier": {"gain": [[1]], "filter": 2}}, "identifier.gain", "12 by 12"),
        ({"identifier": {"K": [1, 2]}}, "identifier.K", "give one number"),
        ({"run.duration": 1e6}, "run.duration", "noise.sample_time"),
    ],
)
def test_errors_name_the_field_and_the_remedy(pendulum, settings, field, advice):
    with pytest.raises(InputError) as caught:
        Simulation(pendulum.updated(settings))
    assert caught.value.problems[0].field == field
    assert advice in caught.value.problems[0].message


def test_a_scenario_is_fitted_back_from_its_own_log(pendulum):
    found = fit(simulated_record(pendulum), scenario=pendulum)
    assert [(each.name, each.true) for each in found.parameters] == [("c", 0.5), ("k", 9), ("tau", 0.4)]
    assert all(abs(each.estimate - each.true) < 4 * each.stderr for each in found.parameters)


def test_the_matrix_form_and_its_equations_are_one_model(smooth_paper):
    equations = """
        y = x1 + 3*x2
        x1' = x2
        late = -0.1*x1(t - 1) + 0.2*x2(t - 1) - 0.5*tanh(x1(t - 1.7)) - 0.8*tanh(x2(t - 1.7))
        x2' = -2*x1 - 4*x2 + late - 2*y*abs(y) + u - u(t - 2.3)
    """
    data = smooth_paper.to_dict()
    typed = Scenario({"model": {"equations": equations}, "input": data["input"], "run": data["run"]})
    first, second = (simulated_record(each, sample_time=0.01) for each in (smooth_paper, typed))
    assert second.y == pytest.approx(first.y, abs=1e-5)
    assert list(second.u) == list(first.u)
