import runpy

import control
import numpy as np
import pytest
from scipy import signal

from benchmarks.real_records import RECORDS
from identifier import InputError, Record, Scenario, fit, read_record, run, simulated_record
from identifier.scenarios.samples import sample_log


def rig(numerator, denominator, delay, *, count=1500, noise=0.01, seed=0, hold=12):
    """Samples 0.1 s apart from the middle of an experiment, simulated by SciPy on a grid ten times as fine."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.choice([-1.0, 1.0], count), hold)[: count + 300]
    fine = np.r_[np.zeros(round(100 * delay)), np.repeat(u, 10)][: 10 * len(u)]
    y = signal.dlsim(signal.cont2discrete(signal.tf2ss(numerator, denominator), 0.01), fine)[1][::10, 0]
    return 0.1 * np.arange(count), u[300:], y[300:] + 5 + noise * y.std() * random.standard_normal(count)


LAG = ([2], [3, 3.5, 1], 1.23)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("real", RECORDS, ids=lambda real: real.file)
def test_the_real_records(shared, real):
    record = real.read()
    found = fit(record, order=real.order)
    assert found.gain == pytest.approx(real.gain, rel=0.05)
    assert found.delay == pytest.approx(real.delay, abs=max(record.sample_time, 0.1 * real.delay))
    assert found.fit > real.fit - 1
    assert fit(record).gain == pytest.approx(real.gain, rel=0.15)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("law", ["gradient", "least-squares"])
def test_the_papers_model_on_its_record(shared, paper, law):
    record = read_record(shared / "records/paper-simulated.csv", input="u", output="y")
    found = fit(record, scenario=paper.updated({"identifier.law": law}))
    truth = [each.true for each in run(paper.updated({"run.duration": 0.1})).parameters]
    assert [each.estimate for each in found.parameters] == pytest.approx(truth, abs=0.05)
    assert found.fit > 98.9
    assert all(each.true is None for each in found.parameters)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    ("numerator", "denominator", "delay"),
    [
        ([-1.5], [2, 1], 0.04),
        ([1], [1, 1], 4.56),
        LAG,
        ([1], [4, 4, 1], 0.5),
        ([1], [0.25, 0.1, 1], 2.34),
        ([-2, 1], [3, 4, 1], 0.87),
        ([1], np.polymul([2, 1], [0.5, 0.4, 1]), 1.5),
        ([3], np.polymul([1, 0.6, 1], [0.1, 0.1, 1]), 0.66),
    ],
    ids=str,
)
def test_the_order_and_the_model_are_found(numerator, denominator, delay):
    found = fit(Record(*rig(numerator, denominator, delay)))
    assert found.numerator == pytest.approx(numerator, rel=0.03)
    assert found.denominator == pytest.approx(list(denominator), rel=0.03)
    assert found.delay == pytest.approx(delay, abs=0.02)
    assert found.offset == pytest.approx(5, abs=0.01)
    assert [each.order for each in found.orders] == [1, 2, 3, 4]
    assert found.delay_profile.delays[np.argmax(found.delay_profile.fits)] == pytest.approx(delay, abs=0.05)


def test_damping_is_reported():
    (pair,) = fit(Record(*rig([1], [0.25, 0.1, 1], 1)), order=2).oscillations
    assert (pair.frequency, pair.damping) == pytest.approx((2, 0.1), rel=0.01)


@pytest.mark.slow
def test_standard_errors_match_the_scatter():
    scores = []
    for seed in range(20):
        found = fit(Record(*rig([2], [1.5, 1], 0.73, count=400, noise=0.05, seed=seed)), order=1)
        misses = np.array([found.gain - 2, found.delay - 0.73, found.time_constants[0] - 1.5])
        scores.append(misses / [found.stderr.gain, found.stderr.delay, *found.stderr.time_constants])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.45)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("shifts", "units"),
    [
        ((0, 0, 300), (1, 1, 1)),
        ((0, 50, 0), (1, 1, 1)),
        ((1.7e9, 0, 0), (1, 1, 1)),
        ((0, 0, 0), (1, 1e6, 1e-6)),
        ((0, 0, 0), (1e6, 1e-6, 1e6)),
    ],
)
def test_offsets_and_units_leave_the_model_and_the_arrays_alone(shifts, units):
    arrays = rig(*LAG, count=600)
    moved = [array * unit + shift for array, unit, shift in zip(arrays, units, shifts, strict=True)]
    for array in moved:
        array.flags.writeable = False
    base, found = fit(Record(*arrays)), fit(Record(*moved))
    assert found.gain == pytest.approx(base.gain * units[2] / units[1], rel=1e-4)
    assert [found.delay, *found.time_constants] == pytest.approx(
        np.array([base.delay, *base.time_constants]) * units[0], rel=1e-4
    )


def test_gaps_and_missing_values_do_not_move_the_delay():
    time, u, y = rig(*LAG)
    kept = (np.random.default_rng(0).random(len(u)) < 0.5) | (np.diff(u, prepend=0) != 0)
    y[100:160] = np.nan
    assert fit(Record(time[kept], u[kept], y[kept]), order=2).delay == pytest.approx(1.23, abs=0.02)


def test_a_long_record_is_searched_in_part_and_fitted_whole():
    found = fit(Record(*rig([2], [30, 1], 12.34, count=30_000, hold=150)))
    assert (found.order, found.gain, found.delay) == pytest.approx((1, 2, 12.34), rel=2e-3)


def test_held_out_data_is_never_fitted():
    time, u, y = rig(*LAG)
    spoiled = np.where(time > 100, 5 + 3 * (y - 5), y)
    honest, other = (fit(Record(time, u, each), order=2, validate_range=(100, 150)) for each in (y, spoiled))
    assert honest.denominator == other.denominator
    assert honest.validation_fit > 98 > 50 > other.validation_fit
    assert "much worse on the held-out data" in other.warnings[0]
    assert fit(Record(time, u, y), order=2, validate_range=(0, 50)).validation_fit > 80


def test_a_second_record_is_scored_by_its_own_input_and_output():
    """Its rig has 1.25 times the gain, so the model misses a fifth of each swing, and its true score is near 80."""
    training = Record(*rig(*LAG, count=600))
    time, u, y = rig(*LAG, count=700, seed=1)
    _, _, exact = rig(*LAG, count=700, seed=1, noise=0)
    assert abs(np.corrcoef(training.u, u[:600])[0, 1]) < 0.3
    stronger = 5 + 1.25 * (y - 5)
    same = fit(training, order=2, validation=Record(time, u, y), warm_up=100)
    other = fit(training, order=2, validation=Record(time, u, stronger), warm_up=100)
    assert same.validation_fit > 98
    assert (other.gain, other.denominator, other.fit) == (same.gain, same.denominator, same.fit)
    miss = (stronger - exact)[100:]
    assert other.validation_rmse == pytest.approx(np.sqrt(np.mean(miss**2)), rel=0.03)
    assert other.validation_fit == pytest.approx(100 * (1 - np.sqrt(np.mean(miss**2)) / stronger[100:].std()), abs=0.6)


def test_residual_correlations_show_a_missing_lag():
    right, wrong = (fit(Record(*rig(*LAG)), order=order).correlations for order in (2, 1))
    assert np.mean(np.abs(right.auto[1:] + right.cross) > right.band) < 0.1
    assert wrong.auto[1] > 0.8


def test_a_record_that_cannot_determine_a_model_says_so():
    time, u, y = rig(*LAG)
    with pytest.raises(InputError, match="input: is constant"):
        fit(Record(time, 0 * u, y))
    with pytest.raises(InputError, match="too short"):
        fit(Record(time[5:25], u[5:25] + np.arange(20), y[5:25]), order=4)
    with pytest.raises(InputError, match="fit_range"):
        fit(Record(time, u, y), fit_range=(900, 1000))
    assert "explains nothing" in fit(Record(time, u, np.random.default_rng(0).normal(size=len(u)))).warnings[0]
    assert "too short for the slowest" in " ".join(fit(Record(time, u, np.cumsum(u)), order=1, integrators=0).warnings)
    assert "presses on its limit" in " ".join(fit(Record(time, u, y), order=1, max_delay=0.5).warnings)
    assert "cannot determine" in " ".join(
        fit(
            Record(time, np.sin(time), np.sin(time - 1) + 0.02 * np.random.default_rng(1).normal(size=len(u))), order=2
        ).warnings
    )


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("plant", [([2], [3, 1], 1.2), ([-2, 1], [3, 4, 1], 0.87), ([1], [1, 1.3, 2.4, 1], 0)], ids=str)
def test_the_exports_are_the_same_model(plant, tmp_path):
    found = fit(Record(*rig(*plant)))
    found.save(tmp_path)
    model = runpy.run_path(tmp_path / "model.py")
    scenario = Scenario.load(tmp_path / "scenario.toml")
    step = run(scenario.updated({"input.u": "1", "run.duration": 3 + model["delay"]}))
    assert step.state[0] == pytest.approx(control.step_response(model["G"], [0, 3]).outputs[-1], rel=1e-4)
    assert "'InputDelay'" in (tmp_path / "model.m").read_text()
    assert run(scenario).converged


@pytest.fixture(scope="module")
def reactor_log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "reactor.csv"
    path.write_text(sample_log("reactor"))
    assert path.read_text().startswith("# Simulated")
    return read_record(path, input="feed", output="concentration")


@pytest.mark.parametrize(
    "ranges", [{"validate_range": (200, 300)}, {"fit_range": (50, 300), "validate_range": (0, 50)}]
)
def test_selection_on_a_record(reactor_log, ranges):
    found = fit(reactor_log, scenario=Scenario.load("reactor"), **ranges)
    assert [each.delay for each in found.parameters] == pytest.approx([0, 4.3, 0, 1.6], abs=0.01)
    assert [each.estimate for each in found.parameters] == pytest.approx([-1, 0.4, -0.5, 0.6], abs=0.01)
    assert found.validation_fit > 98
    assert run(found.to_scenario()).outcome == "finished"


def test_the_gradient_law_on_a_record_has_its_bounded_certificate(reactor_log):
    identifier = {"delays": {"A": [0, 4.3], "G": [0], "B": [1.6]}, "bound": 2, "K": "auto"}
    found = fit(
        reactor_log, scenario=Scenario.load("reactor").updated({"identifier": identifier}), validate_range=(200, 300)
    )
    assert (found.certificate.verdict, found.certificate.form) == ("certified", "bounded")
    assert [each.estimate for each in found.parameters] == pytest.approx([-1, 0.4, -0.5, 0.6], abs=0.01)
    assert found.observer_fit != found.fit > 98
    assert found.validation_fit > 98


def test_an_operating_point_is_subtracted_only_when_asked(quick):
    time, u = 0.1 * np.arange(1500), np.repeat(np.r_[0, np.random.default_rng(0).choice([-1, 1], 124)], 12)
    y = signal.lsim(([1.5], [1, 2]), np.r_[np.zeros(10), u[:-10]], time, interp=False)[1]
    record = Record(time, u + 3, y + 5)
    assert fit(record, scenario=quick).fit < 80
    found = fit(record, scenario=quick, subtract="first")
    assert [each.estimate for each in found.parameters] == pytest.approx([-2, 0, 0, 1.5], abs=0.05)


def test_the_largest_delay_trims_a_scenarios_candidates(reactor_log, quick):
    found = fit(reactor_log, scenario=quick.updated({"identifier.delays": [0, 1.6, 4.3]}), max_delay=2)
    assert [each.label for each in found.parameters] == ["A1 @ 0", "A1 @ 1.6", "B @ 0", "B @ 1.6"]


def test_the_largest_delay_also_trims_a_scenario_that_is_fitted_as_equations():
    arm = Scenario.load("robot-arm-angle").updated({"run.duration": 10})  # B's candidates are 0, 0.2 and 0.4
    found = fit(simulated_record(arm, sample_time=0.05), scenario=arm, max_delay=0.3, progress=lambda _: False)
    assert "u(t - 0.2)" in found.equation
    assert "u(t - 0.4)" not in found.equation


@pytest.mark.parametrize("model", ["linear", "scenario"])
def test_only_the_warm_up_sets_a_held_out_start(model, quick):
    lag = ([1.5], [1, 2], 1.0)
    options = {"order": 1} if model == "linear" else {"scenario": quick}
    time, u, y = rig(*lag, seed=1)
    offset = 0 if model == "linear" else 5
    spoiled = np.where(np.arange(len(y)) < 30, y, y + np.exp(-time / 3))
    training = rig(*lag)
    honest, other = (
        fit(
            Record(*training[:2], training[2] - offset),
            validation=Record(time, u, each - offset),
            warm_up=30,
            **options,
        )
        for each in (y, spoiled)
    )
    assert honest.validation_fit > 98
    np.testing.assert_array_equal(honest.series[0].simulated, other.series[0].simulated)
    assert honest.validation_rmse == pytest.approx(0.01 * y.std(), rel=0.2)


def test_an_order_that_cannot_follow_the_rig_is_not_blamed_on_the_input():
    found = fit(Record(*rig([1], [0.01, 0.004, 1], 0.3, hold=2)), order=1)
    assert found.fit < 30
    assert found.idle_inputs == []
    assert found.warnings


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("frequency", "lag"), [(1, 1.7), (0.5, 2.3), (0.2, 0.3)])
def test_a_single_sine_determines_no_model_and_is_not_called_idle(frequency, lag):
    time = 0.1 * np.arange(1500)
    y = 0.4 * np.sin(frequency * time - lag) + 0.02 * np.random.default_rng(1).normal(size=len(time))
    found = fit(Record(time, 5 + np.sin(frequency * time), y))
    assert f"single sine of period {2 * np.pi / frequency:.3g} s" in found.warnings[0]
    assert found.idle_inputs == []
