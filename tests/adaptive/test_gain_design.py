"""The gain that designs itself, and the matrix form's laws on a record whose later samples change."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.gain_study import greatest_rise, position_plant
from identifier import Scenario, Simulation, certify, run, simulated_record
from identifier.adaptive.gradient_steps import adapt
from identifier.scenarios.runner import Runner
from identifier.solver.sources import RecordSource
from tests.helpers import estimates

AUTO = {"identifier.gain": "auto", "identifier.K": "auto"}


@pytest.fixture(scope="module")
def designed(quick):
    return run(quick.updated(AUTO))


def test_the_steps_follow_the_laws_differential_equation():
    def Phi(time):
        return np.array([np.sin(time), np.cos(2.3 * time)])

    gain = np.array([[3.0, 1.0], [1.0, 2.0]])
    theta = np.array([1.0, -2.0])

    def rates(time, state):
        error = state[0]
        thetahat = state[1:]
        return [-1.5 * error + (theta - thetahat) @ Phi(time), *(gain @ Phi(time) * error)]

    expected = solve_ivp(rates, (0, 4), [0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    regressors = np.ascontiguousarray(Phi(0.001 * (np.arange(4000) + 0.5)).T)
    found = np.zeros(2)
    error = adapt(regressors, regressors @ gain, regressors @ theta, 1.5, 0.001, 0.0, found)
    assert [error, *found] == pytest.approx(expected, abs=1e-5)


def test_the_papers_example_settles_within_150_seconds(paper):
    result = run(paper.updated(AUTO | {"run.duration": 1000}))
    assert len(result.parameters) == 24
    assert result.settling_time < 150
    assert 1e5 < result.design.condition < 1e6
    assert result.certificate.K == result.design.K == result.certificate.proofs[0].terms[0].K


def test_nothing_adapts_while_the_law_listens_and_then_v_never_rises(designed):
    listening = designed.curves.time <= designed.design.adapts_from
    for parameter in designed.parameters:
        assert not designed.curves[parameter.label][listening].any()
    assert np.isnan(designed.curves["V"][listening]).all()
    assert designed.certificate.verdict == "certified"
    assert designed.converged
    assert greatest_rise(designed) <= 1e-8


@pytest.mark.parametrize("name", ["quick-start", "spring"])
def test_the_copied_matrices_run_as_fixed_numbers(name):
    first = run(Scenario.load(name).updated(AUTO))
    copied = {f"identifier.{key}": value for key, value in tomllib.loads(first.design.settings()).items()}
    second = run(first.scenario.updated(copied))
    assert second.converged
    assert second.settling_time < first.settling_time


@pytest.mark.parametrize("seed", [1, 6, 11, 12])
def test_random_plants_settle(seed):
    result = run(position_plant(seed))
    assert result.certificate.verdict == "certified"
    assert result.settling_time is not None
    assert greatest_rise(result) <= 1e-8


def test_noise_lowers_the_gain(quick, designed):
    noisy = run(quick.updated(AUTO | {"noise.relative": 0.1, "run.duration": 300}))
    noisy_speed = noisy.design.gamma[0] / noisy.design.K[0]
    noiseless_speed = designed.design.gamma[0] / designed.design.K[0]
    assert noisy_speed < 0.5 * noiseless_speed
    assert "noise" in noisy.design.notes[0]
    assert noisy.converged


def test_directions_that_are_not_excited_get_a_bounded_gain():
    result = run(Scenario.load("poor-excitation").updated(AUTO))
    assert "4 of 6 directions unexcited" in result.warnings[0]
    assert np.abs(estimates(result)).max() < 5
    assert abs(result.curves["e"][-1]) < 1e-4


def test_a_box_is_certified_with_the_designed_k():
    result = run(Scenario.load("robot-arm").updated({"identifier.gain": "auto", "run.duration": 60}))
    assert result.certificate.verdict == "certified"
    assert result.certificate.form == "bounded"
    assert result.converged


def test_slices_and_checkpoints_change_nothing(designed, tmp_path):
    sliced = Simulation(designed.scenario)
    for until in (3, 9, 15.1, 40):
        sliced.advance(until=until)
        sliced.save(tmp_path / "run.npz")
        sliced = Simulation.load(tmp_path / "run.npz")
    assert sliced.advance().to_dict() == designed.to_dict()


@pytest.mark.parametrize("law", ["gradient", "least-squares"])
def test_a_records_later_samples_change_neither_the_tuning_nor_earlier_estimates(quick, law):
    record = simulated_record(quick.updated({"noise.relative": 0.01}), sample_time=0.02)
    scenario = quick.updated(AUTO | {"identifier.law": law, "plant": None, "identifier.bound": 3})
    later = record.time > 40

    def until_the_change(u, y):
        source = RecordSource(record.time, u, y, held=False, spread=record.y.std())
        return Runner(scenario, certify(scenario), source).advance(until=39)

    first = until_the_change(record.u, record.y)
    second = until_the_change(np.where(later, 5 * np.sin(14 * record.time), record.u), np.where(later, 0, record.y))
    assert first.design.filter or first.design.gain
    assert second.design.filter == first.design.filter
    assert second.design.K == first.design.K
    assert second.design.gamma == first.design.gamma
    assert np.array(second.design.gain or 0) == pytest.approx(np.array(first.design.gain or 0), rel=1e-9)
    assert second.curves["A1 @ 1"] == pytest.approx(first.curves["A1 @ 1"], abs=1e-9)
    assert estimates(first) == pytest.approx([-2, 0.8, 1.5, 0], abs=0.05)
