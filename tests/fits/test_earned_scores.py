"""A score must be earned by the input, and a log that cannot give the right model says why."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.rig_logs import Plant, feedback_log, random_input, sound_log, unrelated_log
from identifier import InputError, Record, Scenario, fit, read_record
from identifier.estimation.bad_samples import bad_samples
from identifier.estimation.feedback import controller_between

LOGS = Path(__file__).parents[1] / "logs"
LAG = Plant([2], [20, 1], 7.3)


def logged(name, u, y):
    return read_record(LOGS / name, input=u, output=y)


def figures(found):
    return [found.gain, *found.time_constants, found.delay]


def noise(count, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def test_an_input_with_no_effect_earns_no_score():
    found = fit(logged("unrelated_input.csv", "power", "temp"))
    assert found.warnings[0].startswith("The input 'power' explains nothing of 'temp'")
    assert (found.idle_inputs, found.fit_from_input) == (["power"], 0)
    assert found.fit < 20


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(6))
def test_unrelated_logs_are_called_so_and_sound_ones_are_not(seed):
    assert fit(unrelated_log(seed).record, order=1).idle_inputs == ["u"]
    assert fit(sound_log(seed).record, order=1).idle_inputs == []


def test_equations_are_told_when_their_own_motion_earns_the_score():
    found = fit(logged("unrelated_input.csv", "power", "temp"), equations="y'' = -k*(y - m) + b*u")
    assert found.fit > 95
    assert found.fit_from_input == 0
    assert "the model's own motion" in found.warnings[0]


def test_the_part_of_the_fit_that_a_decay_reaches_alone_is_not_the_inputs():
    time = np.arange(300.0)
    u = random_input(np.random.default_rng(1), "binary", 300)
    decay = 30 * np.exp(-time / 20)
    y = LAG.response(u) + decay + noise(300, 0.01)
    _, (squared_error,), _, _ = np.linalg.lstsq(np.c_[np.ones(300), decay], y)
    fit_of_decay = 100 * (1 - np.sqrt(squared_error / 300) / y.std())
    for found in (fit(Record(time, u, y), order=1), fit(Record(time, u, y), equations="T*y' = K*u(t - L) + c - y")):
        assert found.fit - found.fit_from_input == pytest.approx(fit_of_decay, abs=1)


def test_a_start_at_rest_is_believed(shared):
    record = read_record(shared / "records/tclab_siso.txt", input=2, output=3)
    for found in (fit(record, order=1), fit(record)):
        assert found.outputs[0].start == "rest"
        assert found.offset == pytest.approx(73.7, abs=1.5)
        assert 0.19 < found.gain < 0.27
    assert "starts at rest, but the model does not" in fit(record, equations="T*y' = K*u(t - L) + c - y").warnings[0]


@pytest.mark.parametrize("quiet", [0, 30])
def test_a_drift_does_not_become_a_starting_state(quiet):
    time = np.arange(600.0)
    u = np.select([time < quiet, time < 250, time < 420], [0, 60, 90], 30)
    y = 21 + Plant([0.6], [150, 1], 12).response(u) + 1.5 * np.sin(time / 130) ** 2 + noise(600, 0.1)
    found = fit(Record(time, u, y), order=1)
    assert found.outputs[0].start == ("rest" if quiet else "off")
    assert found.gain == pytest.approx(0.6, rel=0.05)


@pytest.mark.slow
def test_emps_is_an_integrator_whose_held_out_score_uses_the_warm_up_alone(shared):
    training = read_record(shared / "records/nonlinear/emps-train.csv", input="u", output="y")
    test = read_record(shared / "records/nonlinear/emps-test.csv", input="u", output="y")
    found = fit(training, validation=test, warm_up=20)
    assert (found.integrators, found.oscillations) == (1, [])
    assert 80 < found.validation_fit < 94  # the published linear model's 5.53 mm is 93%


def test_an_integrators_held_out_run_ignores_what_follows_the_warm_up():
    plant = Plant([0.1], [1, 0], 3.0)
    time = np.arange(200.0)

    def log(seed):
        u = random_input(np.random.default_rng(seed), "levels", 200)
        return u, plant.response(u) + noise(200, 0.01, seed)

    def held_out_run(second):
        found = fit(Record(time, *log(0)), order=1, integrators=1, max_delay=5, validation=second, warm_up=20)
        (series,) = found.series
        return series.simulated[series.is_held_out]

    u, y = log(1)
    honest = held_out_run(Record(time, u, y))
    drifting = y + 0.05 * np.maximum(time - 19, 0)
    assert honest == pytest.approx(y[20:], abs=0.1 * np.ptp(y))
    assert list(held_out_run(Record(time, u, drifting))) == list(honest)


def test_a_spike_is_named_and_left_out_unless_it_is_to_be_kept():
    record = logged("sensor_spike.csv", "power", "temp")
    found = fit(record, order=1)
    assert [(each.row, each.value) for each in found.bad_samples] == [(52, 0)]
    assert "1 bad sample: 0 in row 52" in found.warnings[0]
    assert figures(found) == pytest.approx([2, 20, 7.3], rel=0.01)
    assert fit(record, equations="T*y' = K*u(t - L) + c - y").values["T"] == pytest.approx(20, rel=0.01)
    assert fit(record, order=1, keep_bad_samples=True).time_constants[0] != pytest.approx(20, rel=0.05)
    assert record.y[50] == 0


@pytest.mark.parametrize("bad", [[0], [199], [60], [60, 62], [20, 90, 150], list(range(100, 112))], ids=str)
@pytest.mark.parametrize("reading", [0, 85, -999])
def test_spikes_and_dropouts_are_found(bad, reading):
    u = random_input(np.random.default_rng(0), "few steps", 200)
    y = 20 + LAG.response(u) + noise(200, 0.05)
    y[bad] = reading
    assert bad_samples(y, [u], [0]).tolist() == bad


def test_a_smooth_input_accounts_for_no_spike():
    time = np.arange(300)
    u = np.sin(0.07 * time) + np.sin(0.21 * time) + np.sin(0.49 * time)
    y = LAG.response(u) + noise(300, 0.01)
    for place in range(5, 295, 7):
        assert bad_samples(np.where(time == place, 90, y), [u], [0]).tolist() == [place]


def test_sound_logs_lose_no_sample_and_show_no_controller():
    for record in (sound_log(seed).record for seed in range(100)):
        assert not len(bad_samples(record.y, [record.u], [record.u[0]]))
        assert controller_between(record.u, record.y) is None


@pytest.mark.parametrize("width", [1, 4])
def test_a_fast_plants_answer_to_a_pulse_is_no_spike(width):
    u = np.zeros(150)
    u[40 : 40 + width] = 1
    y = Plant([2], [0.3, 1], 5.2).response(u) + noise(150, 0.01)
    assert not len(bad_samples(y, [u], [0]))


def test_a_wild_input_is_pointed_out():
    u = random_input(np.random.default_rng(0), "binary", 200)
    y = LAG.response(u) + noise(200, 0.01)
    u[70] = -999
    found = fit(Record(np.arange(200), u, y), order=1, max_delay=10)
    assert any("-999 in row 71" in each for each in found.warnings)


def test_an_output_that_leads_its_input():
    found = fit(logged("input_logged_late.csv", "volts", "speed"))
    assert found.warnings[0].startswith("The output leads the input by 4 s")
    assert [found.lead, *figures(found)] == pytest.approx([4, 2, 20, 0], abs=0.1)


def test_a_lead_with_a_random_input_is_not_taken_for_feedback():
    u = random_input(np.random.default_rng(0), "noise", 409)
    y = Plant([1.5], [24, 11, 1], 0).response(u)[9:] + noise(400, 0.003)
    found = fit(Record(np.arange(400), u[:400], y))
    assert (found.feedback, found.order) == (None, 2)
    assert [found.lead, found.gain] == pytest.approx([9, 1.5], rel=0.03)


def test_feedback_at_a_fixed_set_point():
    record = logged("closed_loop.csv", "OP", "PV")
    for found in (fit(record), fit(record, equations="T*y' = K*u(t - L) + c - y", ranges={"L": (0, 20)})):
        assert found.feedback == "fixed-set-point"
        assert "feedback at a fixed set point" in found.warnings[0]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("seed", "kind", "integrators"), [(3, "lag", 0), (12, "integrator and lag", 1), (18, "two integrators", 2)]
)
def test_the_plant_is_found_under_feedback_with_a_moving_set_point(seed, kind, integrators):
    log = feedback_log(seed, is_set_point_moving=True)
    found = fit(log.record)
    assert (log.kind, found.feedback, found.integrators) == (kind, "moving-set-point", integrators)
    assert found.gain == pytest.approx(2 / log.plant.denominator[-1 - integrators], rel=0.1)
    assert found.delay == pytest.approx(log.plant.delay, abs=0.5)


@pytest.mark.parametrize("where", ["before the lag", "after it", "nowhere"])
def test_a_gain_that_changes_with_the_operating_point(where):
    u = np.repeat([0, 2, 5, 9, 4, 10, 1, 7], 100).astype(float)

    def curve(signal):
        return signal + 0.1 * signal**2  # its slope runs from 1 to 3

    outputs = {
        "before the lag": LAG.response(curve(u)),
        "after it": 2 * curve(LAG.response(u) / 2),
        "nowhere": LAG.response(u),
    }
    found = fit(Record(np.arange(800), u, outputs[where] + noise(800, 0.05)), order=1)
    said = [each for each in found.warnings if "changes with the operating point" in each]
    if where == "nowhere":
        assert said == []
    else:
        numbers = re.search(r"it is about (\S+) \w+ (\S+) \w+ (\S+) \w+ (\S+)", said[0]).groups()
        low_gain, low, high_gain, high = map(float, numbers)
        assert [low_gain, high_gain] == pytest.approx([2 + 0.4 * low, 2 + 0.4 * high], rel=0.1)


def test_a_step_in_the_first_row_needs_the_input_before():
    record = logged("step_in_first_row.csv", "power", "temp")
    with pytest.raises(InputError, match="--input-before 0"):
        fit(record)
    assert figures(fit(record, input_before=0)) == pytest.approx([2, 20, 7.3], rel=0.01)
    found = fit(record, equations="T*y' = K*u(t - L) + c - y", input_before=10)
    assert found.values["K"] == pytest.approx(2.5, rel=0.01)


def swing(start, seed, frequencies=(1.1, 5.3)):
    """A lightly damped pendulum, driven by two sines, whose sensor gives the angle plus half the speed."""
    time = np.arange(0, 40, 0.02)
    slow, fast = frequencies

    def torque(t):
        return 0.3 * (np.sin(slow * t) + np.sin(fast * t + 1))

    def rates(t, x):
        return [x[1], -9 * np.sin(x[0]) - 0.05 * x[1] + 2 * torque(t)]

    angle, speed = solve_ivp(rates, (0, 40), start, t_eval=time, rtol=1e-8, atol=1e-9).y
    return Record(time, torque(time), angle + 0.5 * speed + noise(len(time), 0.01, seed))


PENDULUM = {"identifier": {"law": "least-squares", "delays": {"A": [0], "D": [0], "B": [0]}}}


def test_a_swinging_pendulum_keeps_its_swing():
    training = swing([2, 0], seed=0)
    second = swing([2.4, 0], seed=1, frequencies=(0.8, 4.6))
    found = fit(training, scenario=Scenario.load("robot-arm").updated(PENDULUM), validation=second)
    assert found.fit > 98
    assert found.validation_fit > 95
    assert found.warnings == []


def test_a_term_that_is_never_excited_gets_no_false_figure():
    unused = {"model.psi": ["max(y - 50, 0)"], "identifier.delays.G": [0]}
    found = fit(swing([0, 1], seed=0), scenario=Scenario.load("robot-arm").updated(PENDULUM).updated(unused))
    (term,) = (each for each in found.parameters if each.kind == "G")
    assert (term.estimate, term.stderr, found.excitation.verdict) == (0, None, "insufficient")
    assert "does not excite G1 @ 0" in found.warnings[0]
