"""Fits of typed equations with no guess. The logs come from SciPy, through the study's reference solver."""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from benchmarks.equation_study import records_of
from benchmarks.real_records import EMPS, SILVERBOX, TANKS, fit_blowflies
from benchmarks.study.families import FAMILIES
from benchmarks.study.reference import solve
from identifier import InputError, Record, Scenario, fit, read_record, run, simulated_record
from identifier.estimation.finishing import may_start_from_zero
from identifier.estimation.validation import Options
from identifier.fits.binding import Typed
from identifier.fits.equations import EquationFit

CASES = {family.name: family.draw for family in FAMILIES}
LAG = "T*y' = K*u(t - L) - y"
LAG_TRUTH = {"T": 1.5, "K": 2.0, "L": 0.73}
SPRING = "m*y'' + c*y' + k*y = b*u"


def logged(numerator, denominator, delay=0.0, count=500, noise=0.02, seed=0, colour=0.0):
    """The time, u and y of a plant, 0.1 s apart, from the middle of an experiment with random steps.

    The noise is a share of y's spread, and `colour` is its correlation from one sample to the next.
    """
    samples_per_step = 12
    unlogged = 8 * samples_per_step
    substeps = 10  # of the exact simulation, in each sample
    substep = 0.1 / substeps
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, count), samples_per_step)[: unlogged + count]
    delayed_u = np.r_[np.zeros(round(delay / substep)), np.repeat(u, substeps)][: substeps * len(u)]
    plant_numerator, plant_denominator, _ = signal.cont2discrete((numerator, denominator), substep)
    y = signal.lfilter(plant_numerator[0], plant_denominator, delayed_u)[substeps * unlogged :: substeps]
    settling = 100  # samples of the noise's filter
    white = random.standard_normal(settling + count)
    errors = signal.lfilter([np.sqrt(1 - colour**2)], [1, -colour], white)[settling:]
    return 0.1 * np.arange(count), u[unlogged:], y + noise * y.std() * errors


def lag(**options):
    return logged([2], [1.5, 1], delay=0.73, **options)


def spring(**options):
    return Record(*logged([3], [2, 0.8, 8], **options))


@pytest.fixture(scope="module")
def lag_fit():
    return fit(Record(*lag()), equations=LAG)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("name", CASES)
def test_a_family_of_the_study(name):
    case = CASES[name](0)
    found = fit(records_of(case), equations=case.equations, ranges=case.delay_ranges)
    for each in found.parameters:
        assert each.estimate == pytest.approx(case.truth[each.name], abs=4 * each.stderr)
        assert each.stderr < 0.1 * each.estimate
    assert found.more_than_noise == []
    assert (found.method == "prediction") == (name in ("mackey-glass", "lorenz", "levitation"))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("benchmark", "model", "most"),
    [
        (SILVERBOX, "plain", 0.38),
        (SILVERBOX, "square term", 0.31),
        (EMPS, "plain", 8.5),
        (TANKS, "plain", 0.68),
        (TANKS, "and the pump's offset", 0.36),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_the_public_records(shared, benchmark, model, most):
    training, test = benchmark.read()
    found = fit(training, equations=benchmark.models[model], validation=test, warm_up=benchmark.warm_up)
    assert benchmark.factor * found.validation_rmse <= most
    assert found.more_than_noise == ["y"]


def test_the_blowflies(shared):
    assert 13.5 <= fit_blowflies().values["tau"] <= 15.5


@pytest.mark.parametrize(("seconds", "volts", "metres"), [(1e-6, 1e5, 1e-8), (3e4, 1e-7, 1e6)])
def test_units_do_not_matter(lag_fit, seconds, volts, metres):
    time, u, y = lag()
    base = lag_fit.values
    found = fit(Record(time * seconds, u * volts, y * metres), equations=LAG).values
    expected = {"T": base["T"] * seconds, "K": base["K"] * metres / volts, "L": base["L"] * seconds}
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_step_in_the_first_row_shows_its_dead_time():
    time = np.arange(80.0)
    y = 3 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 8))
    found = fit(Record(time, np.ones(80), y), equations=LAG)
    assert found.values == pytest.approx({"T": 8, "K": 3, "L": 7.5}, rel=1e-3)
    assert "zero before the record" in " ".join(found.warnings)


def test_a_stated_earlier_input_holds_for_the_search_of_a_long_log():
    time = 0.02 * np.arange(6000)
    y = 3 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 8))  # an input of 0 before the log would fit exactly
    plan = EquationFit([Record(time, np.ones(6000), y)], Typed(equations=LAG), Options(input_before=0.5), None)
    assert plan.task.short[0].sample_time > 0.03
    assert not may_start_from_zero(plan.task, plan.task.short)


def test_an_input_that_is_held_though_it_looks_smooth_is_found_out():
    time = 0.1 * np.arange(400)
    u = np.sin(time) + np.sin(2.7 * time)
    y = signal.lsim(([2], [0.3, 1]), u, time, interp=False)[1]
    found = fit(Record(time, u, y), equations="T*y' = K*u - y")
    assert found.inputs[0].between_samples == "held"
    assert found.values == pytest.approx({"T": 0.3, "K": 2}, rel=1e-3)


def test_an_unknown_frequency_is_found_on_the_logs_own_clock():
    time = 100 + 0.1 * np.arange(600)
    exact = solve_ivp(lambda t, x: -0.3 * x + 2 * np.sin(1.7 * t), time[[0, -1]], [5], t_eval=time, rtol=1e-9).y[0]
    found = fit(Record(time, None, exact), equations="x' = -a*x + A*sin(w*t)")
    assert found.values == pytest.approx({"a": 0.3, "A": 2, "w": 1.7}, rel=1e-3)


def test_a_stiff_model_is_fitted_or_refused():
    record = Record(*logged([2], [1.5, 1], count=150, noise=0.01))
    found = fit(record, equations="T*y' = z - y; z' = 2000*(K*u - z)")
    assert found.values == pytest.approx({"T": 1.5, "K": 2}, rel=0.02)
    with pytest.raises(InputError, match="too stiff"):
        fit(record, equations="T*y' = z - y; z' = 1e9*(K*u - z)")


@pytest.mark.slow
def test_standard_errors_allow_for_coloured_noise():
    scores = []
    for seed in range(20):
        record = Record(*lag(seed=seed, noise=0.05, colour=0.9))
        found = fit(record, equations=LAG, guesses=LAG_TRUTH, search=False)
        scores.append([(each.estimate - LAG_TRUTH[each.name]) / each.stderr for each in found.parameters])
        assert found.more_than_noise == ["y"]
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.45)


def test_parameters_that_cannot_be_separated_are_named():
    found = fit(spring(), equations=SPRING)
    assert found.inseparable == [["m", "c", "k", "b"]]
    assert "cannot separate m, c, k and b" in found.warnings[0]
    assert all(each.stderr is None for each in found.parameters)
    assert found.alternatives == []
    settled = fit(spring(), equations=SPRING, known={"m": 2})
    assert settled.values == pytest.approx({"c": 0.8, "k": 8, "b": 3}, rel=0.02)
    assert (settled.inseparable, settled.warnings) == ([], [])


def test_a_term_that_is_never_excited_is_named():
    found = fit(Record(*lag()), equations="T*y' = K*u(t - L) - y + g*max(u - 50, 0)")
    assert found.inseparable == [["g"]]
    assert [each.name for each in found.parameters if each.stderr is None] == ["g"]


def test_ranges_are_kept_and_their_ends_reported():
    found = fit(Record(*lag()), equations=LAG, ranges={"L": (0, 0.5), "K": (None, 10)})
    assert (found.values["L"], found.at_end_of_range, found.more_than_noise) == (0.5, ["L"], ["y"])
    assert max(found.delay_profile.delays) == 0.5


def test_the_cost_against_the_delay_peaks_at_the_truth():
    (profile,) = fit(Record(*lag()), equations=LAG, ranges={"L": (0, 4)}).delay_profiles
    assert (profile.name, profile.delays[0], profile.delays[-1]) == ("L", 0, 4)
    assert profile.delays[np.argmax(profile.fits)] == pytest.approx(0.73, abs=0.01)
    assert profile.fits[-1] < 50


def test_a_periodic_input_leaves_rival_delays_and_the_shortest_is_given():
    time = 0.05 * np.arange(800)
    y = sum((2 * np.exp(1j * w * (time - 0.7)) / (1 + 0.5j * w)).imag for w in (np.pi, 3 * np.pi / 2))
    noisy = y + 0.01 * np.random.default_rng(0).standard_normal(len(y))
    found = fit(
        Record(time, np.sin(np.pi * time) + np.sin(1.5 * np.pi * time), noisy), equations=LAG, ranges={"L": (0, 6)}
    )
    assert found.values["L"] == pytest.approx(0.7, abs=0.01)
    assert any("L = 4.7" in each.equation for each in found.alternatives)


def test_lags_in_series_fit_either_way_round_and_a_guess_decides():
    record = Record(*logged([2], np.polymul([0.4, 1], [2.5, 1])))
    for first, second in ((0.4, 2.5), (2.5, 0.4)):
        found = fit(record, equations="A*x' = K*u - x; B*y' = x - y", guesses={"A": 1.2 * first})
        assert found.values == pytest.approx({"A": first, "K": 2, "B": second}, rel=0.06)
        assert "Another minimum fits about as well" in " ".join(found.warnings)


def test_only_the_warm_up_sets_a_held_out_start(tmp_path):
    time, u, y = lag(seed=1)
    spoiled = np.where(np.arange(len(y)) < 20, y, y + 5)

    def scored_rows(name, measured):
        second = Record(time, u, measured)
        found = fit(Record(*lag()), equations=LAG, guesses=LAG_TRUTH, search=False, validation=second, warm_up=20)
        found.save(tmp_path / name)
        table = pd.read_csv(tmp_path / name / "validation.csv")
        rows = table[table.role == "second file"]
        assert found.validation_rmse == pytest.approx(np.sqrt(np.mean((rows.y - rows["free run"]) ** 2)))
        return rows

    honest = scored_rows("honest", y)
    assert len(honest) == len(y) - 20
    assert list(honest["free run"]) == list(scored_rows("spoiled", spoiled)["free run"])
    assert np.std(honest.y - honest["free run"]) < 0.025 * y.std()


def test_a_held_out_range_in_the_middle_is_never_fitted():
    time, u, y = lag()
    spoiled = np.where((time >= 20) & (time <= 32), 3 * y, y)
    honest = fit(Record(time, u, y), equations=LAG, validate_range=(20, 32))
    other = fit(Record(time, u, spoiled), equations=LAG, validate_range=(20, 32))
    assert other.values == honest.values == pytest.approx(LAG_TRUTH, rel=0.02)
    assert honest.validation_fit > 96 > 50 > other.validation_fit


def test_a_data_frame_with_named_channels():
    case = CASES["cascaded-tanks"](1)
    log = case.logs[0]
    index = pd.Timestamp("2026-01-05 23:50") + pd.to_timedelta(log.time, unit="s")
    frame = pd.DataFrame(
        {"low": log.outputs["h2"], "pump": log.inputs["u1"], "u2": log.inputs["u2"], "note": "ok"}, index
    )
    frame["h1"] = log.outputs["h1"]
    named = read_record(frame, input={"u2": "u2", "u1": "pump"}, output={"h2": "low", "h1": "h1"})
    guesses = {name: 1.2 * value for name, value in case.truth.items()}
    found = fit(named, equations=case.equations, guesses=guesses, search=False)
    assert found.values == pytest.approx(case.truth, rel=0.03)
    assert [(each.name, each.column) for each in found.outputs] == [("h2", "low"), ("h1", "h1")]
    assert found.rmse == found.outputs[0].rmse
    assert list(Record(frame.index, frame[["pump", "u2"]], frame["low"]).inputs) == ["pump", "u2"]


@pytest.mark.parametrize(
    ("options", "field", "advice"),
    [
        ({"ranges": {"Tau": (0, 1)}}, "range", "they are T, K, L"),
        ({"ranges": {"L": (2, 1)}}, "range", "low end first"),
        ({"ranges": {"L": (900, 1000)}}, "range", "time's unit"),
        ({"ranges": {"K": (0, 1)}, "guesses": {"K": 2}}, "guess", "outside its range"),
        ({"known": {"T": 0}}, "known", "division by zero"),
        ({"known": {"L": -1}}, "equations", "between 0 and"),
        ({"search": False}, "guess", "missing for T, K, L"),
        ({"order": 2}, "order", "leave one of the two out"),
        ({"equations": "y' = -a*y"}, "input", "no place in the equations"),
        ({"validate_range": (40, 50), "warm_up": 500}, "warm_up", "lower it"),
        ({"equations": None, "known": {"T": 1}}, "known", "add the equations"),
    ],
)
def test_bad_options_are_refused_by_name(options, field, advice):
    with pytest.raises(InputError) as caught:
        fit(Record(*lag()), **{"equations": LAG} | options)
    assert caught.value.problems[0].field == field
    assert advice in caught.value.problems[0].message


def test_a_missing_input_is_not_taken_for_a_parameter():
    time, _, y = lag()
    with pytest.raises(InputError, match="is missing for u"):
        fit(Record(time, None, y), equations="T*y' = K*u - y")


def test_a_stopped_fit_gives_its_best_model_so_far():
    seen = []

    def until_second_round(progress):
        seen.append(progress)
        return "round 2" not in progress.phase

    found = fit(Record(*lag()), equations=LAG, progress=until_second_round)
    assert (found.outcome, seen[0].parameters) == ("stopped", {})
    assert found.values == seen[-1].parameters == pytest.approx(LAG_TRUTH, rel=0.03)
    assert "was stopped" in found.warnings[0]
    assert [each.share for each in seen] == sorted(each.share for each in seen)


def test_the_answer_does_not_depend_on_where_the_work_pauses():
    def plan():
        return EquationFit([Record(*lag(count=200))], Typed(equations=LAG), Options(), None)

    entries = []
    found = None
    while found is None:
        pause_at = len(entries) + 37
        found = plan().advance(entries, lambda _, pause_at=pause_at: len(entries) < pause_at)
    unpaused_entries = []
    unpaused = plan().advance(unpaused_entries, lambda _: True)
    assert len(entries) > 100
    np.testing.assert_equal(entries, unpaused_entries)
    assert list(found.solution.point) == list(unpaused.solution.point)


def test_the_exports_are_the_same_model(tmp_path):
    equations = "pull = lambda*x(t - h)^n\nx'' = b*u(t - 2*h) - c*x' - pull\ny = 2*x + abs(x')"
    truth = {"lambda": 1.0, "h": 0.2, "n": 1.3, "b": 1.0, "c": 2.0}
    data = {
        "model": {"equations": equations},
        "parameters": {name: {"true": value} for name, value in truth.items()},
        "plant": {"initial": {"x": 1}},
        "input": {"u": "1.5 + prbs(t, 2)"},
        "run": {"duration": 30},
    }
    record = simulated_record(Scenario(data), sample_time=0.1)
    found = fit(
        record, equations=equations, known={"c": 2}, guesses={"lambda": 1.1, "h": 0.21, "n": 1.2, "b": 1}, search=False
    )
    found.save(tmp_path)

    model = runpy.run_path(tmp_path / "model.py")
    assert model["PARAMETERS"] == pytest.approx(truth, rel=1e-3)

    def inputs(time):
        return [record.u[int(time / 0.1 + 1e-9)] if time >= 0 else 0.0]

    def derivative(t, state, past):
        return model["rates"](t, state, past, inputs)

    delay = model["PARAMETERS"]["h"]
    solution = solve(derivative, model["FIRST_STATE"], 10, delays=[delay], edges=2 * delay + np.arange(0, 10, 2))
    outputs = [model["outputs"](0, state)[0] for state in solution.sample(record.time[:100])]
    assert outputs == pytest.approx(record.y[:100], abs=2e-3)

    scenario = Scenario.load(tmp_path / "scenario.toml")
    again = simulated_record(scenario.updated({"input.u": data["input"]["u"]}), sample_time=0.1)
    assert again.y == pytest.approx(record.y, abs=2e-3)
    assert run(scenario).converged

    matlab = (tmp_path / "model.m").read_text()
    for line in (
        "x_delayed = Z(1, 1);",
        "u_delayed = inputs{1}(t - (2 * p.h));",
        "pull = lambda * real_power(x_delayed, n);",
        "p.c = 2.0;",
    ):
        assert line in matlab


def step_test(*, samples, interval, step, gain, lag, delay, rest, noise):
    """A lag with a dead time, whose input steps from 0 to 1 at the sample `step`."""
    time = interval * np.arange(samples)
    since_arrival = np.maximum(time - interval * step - delay, 0)
    y = rest + gain * (1 - np.exp(-since_arrival / lag))
    errors = noise * np.random.default_rng(1).standard_normal(samples)
    return Record(time, np.arange(samples) >= step, y + errors)


def test_a_step_test_is_not_given_up_as_history():
    record = step_test(samples=300, interval=1.0, step=5, gain=40, lag=30, delay=12, rest=21, noise=0.2)
    found = fit(record, equations="T*y' = K*u(t - L) - (y - Ta)")
    assert found.values == pytest.approx({"T": 30, "K": 40, "L": 12, "Ta": 21}, rel=0.02)
    assert found.warnings == []
    coarse = step_test(samples=20, interval=0.8, step=1, gain=2, lag=1.5, delay=0.73, rest=0, noise=0.01)
    assert fit(coarse, equations=LAG).values == pytest.approx(LAG_TRUTH, rel=0.04)


def test_a_large_operating_point_does_no_harm():
    time, u, y = lag()
    found = fit(Record(time, u + 5000, y + 300), equations="T*y' = K*u(t - L) + y0 - y")
    assert found.values == pytest.approx(LAG_TRUTH | {"y0": -9700}, rel=0.02)


def test_a_delay_that_depends_on_how_the_input_is_read_says_so():
    time = 0.1 * np.arange(600)
    u = np.sin(time) + np.sin(2.7 * time) + np.sin(0.37 * time)
    y = signal.lsim(([2], [1.5, 1]), np.r_[0, 0, u[:-2]], time, interp=False)[1]
    found = fit(Record(time, u, y + 0.01 * np.random.default_rng(0).standard_normal(600)), equations=LAG)
    (rival,) = found.alternatives
    assert found.values["L"] == pytest.approx(0.25, abs=0.01)
    assert rival.equation.endswith("if u is held between samples")
    assert float(rival.equation.split("L = ")[1].split(",")[0]) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("seed", [0, 1])
def test_one_sine_cannot_tell_a_delay_from_a_lag(seed):
    time = 0.1 * np.arange(500)
    exact = (2 * np.exp(1j * (time - 0.73)) / (1 + 1.5j)).imag
    y = exact + 0.02 * np.random.default_rng(seed).standard_normal(500)
    assert "separate T, K and L" in fit(Record(time, np.sin(time), y), equations=LAG).warnings[0]


def test_a_lag_too_fast_to_see_gets_no_tight_error():
    record = Record(*logged([2], np.polymul([1.5, 1], [3e-4, 1]), noise=0.03))
    guesses = {"T": 1.5, "F": 3e-4, "K": 2}
    found = fit(
        record, equations="T*y' = z - y; F*z' = K*u - z", ranges={"F": (2e-4, 4e-4)}, guesses=guesses, search=False
    )
    standard_errors = {each.name: each.stderr for each in found.parameters}
    assert standard_errors["F"] > 1e-3
