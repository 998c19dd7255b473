"""Selection from sampled logs. The reference solver makes them, and they are short so that it is quick."""

from functools import cache

import numpy as np
import pytest

from benchmarks.plant_logs import Input, binary_sequence, irregular_steps, logged, noisy, response, sines
from benchmarks.plants import random_plant
from benchmarks.selection_study import judge_against
from benchmarks.study.logs import Held
from identifier import Record, Scenario, certify, fit, read_record
from identifier.adaptive.selection.edges import Jumps, Timing
from identifier.adaptive.selection.readings import reading_of, readings_of
from identifier.adaptive.selection.report import select_terms
from identifier.estimation.validation import Options
from identifier.fits.modelled import ModelFit
from identifier.scenarios.runner import Runner
from identifier.solver.sources import RecordSource

SAMPLE_TIME = 0.02
DURATION = 50
TIMES = np.arange(0, DURATION, SAMPLE_TIME)
PLANT = Scenario(
    {
        "model": {"C": [1], "T0": [1]},
        "plant": {"terms": [{"delay": 0, "A": -2, "B": 2}, {"delay": 0.835, "B": -1.2}, {"delay": 1.462, "A": 0.8}]},
        "identifier": {"law": "least-squares", "select": True, "delays": {"start": 0, "stop": 2, "step": 0.1}},
    }
)


def staircase(times, levels):
    return Input(np.zeros(0), np.zeros(0), Held(times, levels))


def inputs():
    random = np.random.default_rng(0)
    steps = irregular_steps(random, DURATION).staircase
    ticks = np.r_[0, np.arange(0.405, DURATION, 0.4)]
    return {
        "irregular steps": staircase(steps.times, steps.levels),
        "steps on samples": staircase(TIMES[(steps.times / SAMPLE_TIME).astype(int)], steps.levels),
        "binary sequence": binary_sequence(random, DURATION),
        "clock in step with the logger": staircase(ticks, random.choice([-1.0, 1.0], len(ticks))),
        "sines and steps": sines(random, DURATION)._replace(staircase=steps),
    }


INPUTS = inputs()


@cache
def output(name):
    return response(PLANT, INPUTS[name], TIMES)


def log(name, pole=0.0, share=0.01):
    """A record under one of the inputs. The noise has this `share` of y's spread, and a `pole` colours it."""
    return logged(TIMES, INPUTS[name], noisy(np.random.default_rng(1), output(name), pole, share))


def source_of(u, times=TIMES):
    return RecordSource(times, np.array([u(time) for time in times]), 0 * times, held=False, spread=1.0)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", INPUTS)
def test_doubt_about_edges_buys_no_terms_and_biases_no_delay(name):
    trial = judge_against(PLANT, fit(log(name, share=0.002), scenario=PLANT))
    assert trial.outcome == "exact"
    assert trial.delay_error < SAMPLE_TIME / 10
    assert not trial.warned


def test_coloured_noise_buys_no_terms_and_is_not_taken_for_a_missing_one():
    found = fit(log("binary sequence", pole=0.95), scenario=PLANT)
    trial = judge_against(PLANT, found)
    assert trial.outcome == "exact"
    assert not trial.warned
    assert found.fit > 98.7  # the noise leaves 99, and edges held to the next sample would leave far less


def test_delayed_states_do_not_imitate_the_outputs_derivative():
    plant = random_plant(28)
    random = np.random.default_rng(2)
    u = sines(random, DURATION)
    found = fit(logged(TIMES, u, noisy(random, response(plant, u, TIMES), pole=0.0)), scenario=plant)
    assert judge_against(plant, found).outcome == "exact"


def test_a_delayed_input_does_not_stand_in_for_a_state_at_a_short_delay():
    """That structure is 1% off, and its error can pass for coloured noise."""
    plant = random_plant(7257)
    random = np.random.default_rng([7257, 1])
    u = binary_sequence(random, DURATION)
    found = fit(logged(TIMES, u, noisy(random, response(plant, u, TIMES), pole=0.0, share=0.002)), scenario=plant)
    assert judge_against(plant, found).outcome == "exact"


@pytest.mark.slow
def test_the_papers_record_on_the_dense_grid(shared):
    plant = Scenario.load("unknown-delays")
    found = fit(read_record(shared / "records/paper-simulated.csv", input="u", output="y"), scenario=plant)
    assert len(found.parameters) == 9
    assert judge_against(plant, found).outcome == "exact"


def selected_so_far(record, until, max_delay=None):
    plan = ModelFit(record, PLANT, Options(max_delay=max_delay), None)
    runner = Runner(plan.scenario, certify(plan.scenario), plan.source)
    runner.advance(until=until)
    main = runner.run.main
    return select_terms(main.setup, main.fit.law, since=0.0, quick=True)


def test_a_quick_selection_finds_the_terms_from_the_samples_seen_so_far():
    record = log("binary sequence")
    is_later = record.time > 41
    spoiled_u = np.where(is_later, np.roll(record.u, 7), record.u)
    spoiled_y = np.where(is_later, 0, record.y)
    spoiled = Record(record.time, spoiled_u, spoiled_y)
    honest = selected_so_far(record, 40)
    other = selected_so_far(spoiled, 40)
    assert judge_against(PLANT, honest).outcome == "exact"
    assert other.selection.equation == honest.selection.equation
    assert other.selection.fit == pytest.approx(honest.selection.fit, abs=1e-6)


def test_a_term_outside_the_candidates_is_not_taken_for_coloured_noise():
    selected = selected_so_far(log("binary sequence", pole=0.9), 40, max_delay=1)
    assert any("may be missing" in warning for warning in selected.warnings)


def test_a_clock_times_its_edges_better_than_a_sample_can():
    u = INPUTS["binary sequence"]
    reading = readings_of(source_of(u))[0]
    assert reading.times == pytest.approx(u.staircase.edges, abs=SAMPLE_TIME / 10)


def test_irregular_edges_are_taken_midway():
    edges = INPUTS["irregular steps"].staircase.edges
    latest = np.ceil(edges / SAMPLE_TIME) * SAMPLE_TIME
    timing = Timing.between(latest - SAMPLE_TIME, latest)
    assert timing.expected == pytest.approx(latest - SAMPLE_TIME / 2)
    uniform_deviation = SAMPLE_TIME / np.sqrt(12)
    assert timing.uncertainty.toarray() == pytest.approx(uniform_deviation * np.eye(len(edges)))


def test_the_users_word_on_the_input_is_kept():
    u = source_of(INPUTS["binary sequence"]).u
    (reading,) = readings_of(RecordSource(TIMES, u, 0 * u, held=True, spread=1.0, is_stated=True))
    assert reading.source.input(TIMES + 0.9 * SAMPLE_TIME) == pytest.approx(u)


def test_jumps_are_found_on_a_curve_and_bends_are_not():
    pulse = np.zeros(len(TIMES))
    pulse[500:502] = 0.5, 1
    bends = 5 * np.abs(TIMES - 30).clip(max=1)
    jumps = Jumps.on_a_curve(np.sin(9 * TIMES) + bends + pulse)
    assert jumps.after.tolist() == [499, 500, 501]
    assert jumps.sizes == pytest.approx([0.5, 0.5, -1], abs=0.01)


def test_a_curve_with_jumps_is_rebuilt_between_its_samples():
    u = INPUTS["sines and steps"]
    reading = reading_of(source_of(u), "curve")
    before_an_edge = np.searchsorted(TIMES, u.staircase.edges) - 1
    middles = np.delete(TIMES[:-1], before_an_edge) + SAMPLE_TIME / 2
    assert reading.source.input(middles) == pytest.approx([u(time) for time in middles], abs=0.02)


def test_a_sine_is_rebuilt_from_six_samples_a_period():
    times = np.arange(200.0)
    inner = np.linspace(20, 180, 1001)
    rebuilt = reading_of(source_of(np.sin, times), "curve").source
    assert rebuilt.input(inner) == pytest.approx(np.sin(inner), abs=3e-4)  # a cubic spline errs by 3e-3
