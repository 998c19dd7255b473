"""Linear models with several inputs and outputs, and with integrators; and every model's responses."""

import runpy
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

from benchmarks.rig_logs import Plant, random_input
from identifier import InputError, Record, Scenario, fit, read_record, run
from identifier.estimation.linear.response import Signal, integrated
from identifier.scenarios.logs import simulated_record

LOGS = Path(__file__).parents[1] / "logs"


def figures(channel):
    return [channel.gain, *channel.time_constants, channel.delay]


def rig(plant, seed=0, count=400, bias=0.0, noise=0.005):
    """A log about u = 50 and y = 10, with a constant `bias` that adds to the input but is not logged."""
    random = np.random.default_rng(seed)
    u = random_input(random, "levels", count)
    y = plant.response(u)
    if bias:  # it has acted since before the record, so no dead time holds it back
        y += plant._replace(delay=0).response(np.full(count, bias))
    measured = 10 + y + noise * y.std() * random.standard_normal(count)
    return Record(np.arange(count), 50 + u, measured)


@pytest.fixture(scope="module")
def heaters():
    return fit(read_record(LOGS / "two_inputs.csv", input=["heater1", "heater2"], output=["temp1", "temp2"]))


def test_each_input_has_its_own_lag_and_dead_time(heaters):
    pairs = [(each.input, each.output) for each in heaters.channels]
    assert pairs == [(u, y) for y in ("temp1", "temp2") for u in ("heater1", "heater2")]
    assert figures(heaters.channels[0]) == pytest.approx([0.55, 160, 15], rel=0.02)
    assert figures(heaters.channels[1]) == pytest.approx([0.1, 200, 40], rel=0.05)
    assert [each.start for each in heaters.outputs] == ["off", "off"]
    assert heaters.gain == heaters.channels[0].gain
    assert heaters.fit == heaters.outputs[0].fit


def test_the_exports_of_several_channels_are_the_same_model(heaters, tmp_path):
    heaters.save(tmp_path)
    model = runpy.run_path(tmp_path / "model.py")
    gains = np.reshape([each.gain for each in heaters.channels], (2, 2))
    assert model["G_delayed"].dcgain() == pytest.approx(gains, rel=1e-6)
    assert model["delay"][0][1] == pytest.approx(heaters.channels[1].delay)
    steps = {"input": {"u1": "0", "u2": "1"}, "run.duration": 300}
    log = simulated_record(Scenario.load(tmp_path / "scenario.toml").updated(steps))
    for name, channel in zip(("y1", "y2"), heaters.channels[1::2], strict=True):
        elapsed = log.time[-1] - channel.delay
        expected = channel.gain * (1 - np.exp(-elapsed / channel.time_constants[0]))
        assert log.outputs[name][-1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_two_real_heaters(shared):
    record = read_record(shared / "records/tclab_mimo.txt", input=[2, 3], output=5)
    for found in (fit(record), fit(record, order=1, input_before=0)):
        assert [each.gain for each in found.channels] == pytest.approx([0.145, 0.33], rel=0.05)
        assert found.fit > 96


@pytest.mark.slow
def test_a_heater_beside_the_weather_and_an_input_that_does_nothing():
    random = np.random.default_rng(0)
    time = np.arange(600)
    inputs = {
        name: random_input(random, kind, 750)
        for name, kind in (("heater", "binary"), ("outdoor", "sines"), ("spare", "levels"))
    }
    from_heater = Plant([3], [120, 26, 1], 4.5).response(inputs["heater"])
    from_outdoor = Plant([0.8], [35, 1], 12).response(inputs["outdoor"])
    logged = slice(150, None)  # so that the log starts in motion
    y = (from_heater + from_outdoor)[logged] + 0.01 * random.standard_normal(600)
    record = Record(time, {name: u[logged] for name, u in inputs.items()}, y)
    found = fit(record, validate_range=(450, 600))
    assert figures(found.channels[0]) == pytest.approx([3, 20, 6, 4.5], rel=0.05)
    assert figures(found.channels[1]) == pytest.approx([0.8, 35, 12], rel=0.05)
    assert found.idle_inputs == ["spare"]
    assert found.channels[2].gain == pytest.approx(0, abs=0.02)
    assert found.validation_fit > 97


def test_the_inputs_before_are_checked():
    record = read_record(LOGS / "two_inputs.csv", input=["heater1", "heater2"], output="temp1")
    with pytest.raises(InputError, match="3 values for 2 input"):
        fit(record, input_before=[0, 0, 0])
    with pytest.raises(InputError, match="'fan', which is not an input"):
        fit(record, input_before={"fan": 0})
    assert fit(record, order=1, input_before={"heater1": 0}).gain == pytest.approx(0.55, rel=0.01)


@pytest.mark.parametrize("integrators", [1, 2])
@pytest.mark.parametrize("held", [True, False])
def test_the_integrated_response_is_scipys(integrators, held):
    time = np.arange(60.0)
    u = np.r_[0, np.random.default_rng(0).normal(size=59)]
    poles = np.array([-0.2 + 0.5j, -0.2 - 0.5j, -1.3])
    denominator = np.r_[np.poly(poles).real / np.prod(-poles).real, np.zeros(integrators)]
    raised = Signal.through(time, u + 4, before=4, held=held)
    rows = integrated(poles, integrators, raised, time, count=3 + integrators)
    assert len(rows) == 3 + integrators
    for power, row in enumerate(rows):
        expected = signal.lsim((np.r_[1, np.zeros(power)], denominator), u, time, interp=not held)[1]
        assert row == pytest.approx(expected, abs=1e-8)


def test_a_level_is_an_integrator(tmp_path):
    found = fit(read_record(LOGS / "integrator.csv", input="valve", output="level"))
    assert (found.integrators, found.order, found.time_constants, found.denominator) == (1, 1, [], [1, 0])
    assert [found.gain, found.delay] == pytest.approx([0.02, 7.3], rel=0.01)
    assert -found.outputs[0].drift / found.gain == pytest.approx(50, abs=0.01)
    ramp = run(found.to_scenario().updated({"input.u": "1", "run.duration": 100 + found.delay}))
    assert ramp.state[0] == pytest.approx(100 * found.gain, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "bias"),
    [(Plant([0.3], [8, 1, 0], 2.6), 0), (Plant([0.3], [1, 0], 5.5), 0.4), (Plant([-0.02], [1, 0, 0], 3.4), 0.1)],
    ids=["with a lag", "out of balance", "two"],
)
def test_integrators_are_chosen_and_run_on_from_a_warm_up(plant, bias):
    found = fit(rig(plant, bias=bias, noise=0.0005), validation=rig(plant, seed=1, bias=bias, noise=0.0005))
    assert found.denominator == pytest.approx(plant.denominator, rel=0.05)
    assert [found.gain, found.delay] == pytest.approx([plant.numerator[0], plant.delay], rel=0.05)
    assert -found.outputs[0].drift / found.gain == pytest.approx(50 - bias, abs=0.01)
    assert found.validation_fit > 97


def test_the_integrators_can_be_given():
    record = rig(Plant([2], [20, 1], 3))
    assert fit(record, integrators=1, order=1).denominator == [1, 0]
    with pytest.raises(InputError, match="order: counts the integrators"):
        fit(record, integrators=2, order=1)
    with pytest.raises(InputError, match="integrators: is for a linear fit"):
        fit(record, integrators=1, equations="y' = b*u")


@pytest.mark.parametrize(
    "model", [{"order": 2}, {"equations": "y'' = -a*y' - b*(y - c) + k*u(t - L)"}], ids=["linear", "equations"]
)
def test_the_responses_are_those_of_python_control(model):
    plant = Plant([2], [30, 4, 1], 3.2)
    (found,) = fit(rig(plant), **model).responses
    truth = control.tf(plant.numerator, plant.denominator)
    time = np.array(found.time)
    fine = np.linspace(0, time[-1], 5000)
    step = np.interp(time - plant.delay, fine, control.step_response(truth, fine).outputs)
    frequency = np.array(found.frequency)
    response = truth(1j * frequency)
    expected = {
        "step": step,
        "magnitude": 20 * np.log10(np.abs(response)),
        "phase": np.degrees(np.unwrap(np.angle(response)) - frequency * plant.delay),
    }
    for name, values in expected.items():
        stderr = np.array(getattr(found, f"{name}_stderr"))
        assert np.all(np.abs(getattr(found, name) - values) < 4 * stderr + 1e-3)
        assert 0 < np.median(stderr) < 0.005 * np.ptp(values)


def test_a_matrix_scenarios_response(quick):
    record = rig(Plant([0.75], [5, 1], 10))
    scaled = Record(record.time / 10, record.u - 50, record.y - 10)
    (found,) = fit(scaled, scenario=quick).responses
    assert found.step[-1] == pytest.approx(0.75, rel=0.02)
    assert found.magnitude[0] == pytest.approx(20 * np.log10(0.75), abs=0.1)


def test_the_cascaded_tanks(shared):
    found = fit(read_record(shared / "records/dataBenchmark.csv", input="uEst", output="yEst", sample_time=4), order=1)
    assert 4 < found.gain < 5.4
    assert 27 < found.delay < 43
    assert found.fit > 73


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("before", [0, 3])
@pytest.mark.parametrize("denominator", [[18, 1], [70, 23, 1]])
def test_a_step_in_the_first_row_buys_no_poles(before, denominator):
    u = np.repeat([1, 0, 0.6, 0.1, 1], 80)
    y = Plant([2], denominator, 7.3).response(u) + 0.005 * np.random.default_rng(0).standard_normal(len(u))
    found = fit(Record(np.arange(len(u)), before + u, y))
    assert found.denominator == pytest.approx(denominator, rel=0.05)
    assert [*found.numerator, found.delay] == pytest.approx([2, 7.3], rel=0.03)
