import numpy as np
import pytest

from benchmarks.bias_study import scores
from identifier import Scenario, Simulation, run
from identifier.adaptive.samples import delayed
from tests.helpers import estimates


@pytest.fixture(scope="module")
def fast(paper):
    return paper.updated({"identifier.law": "least-squares", "run.duration": 200})


@pytest.mark.parametrize(("settings", "settled"), [({}, 10), ({"plant.x0": [0.2, 0]}, 60)])
def test_the_papers_example_settles_in_seconds(fast, settings, settled):
    result = run(fast.updated(settings))
    assert result.settling_time < settled
    assert result.max_error < 2e-3
    late = result.curves.time >= settled
    assert all(np.abs(result.curves[each.label][late] - each.true).max() < 0.05 for each in result.parameters)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(3))
def test_one_percent_of_noise(fast, seed):
    result = run(fast.updated({"noise": {"relative": 0.01, "seed": seed}}))
    assert result.max_error < 0.05
    assert result.detected_changes == []


@pytest.mark.slow
def test_standard_errors_match_the_scatter(quick):
    scenario = quick.updated({"identifier.law": "least-squares", "noise.relative": 0.01})
    results = [run(scenario.updated({"noise.seed": seed})) for seed in range(30)]
    deviations = [(each.estimate - each.true) / each.stderr for result in results for each in result.parameters]
    assert 0.7 < np.sqrt(np.mean(np.square(deviations))) < 1.4


def test_the_law_is_causal(fast):
    """What the plant does after t = 5 cannot show in the estimates before then."""
    other = fast.updated({"plant.jumps": [{"time": 5, "terms": [{"B": [0, 3]}]}]})
    first = Simulation(fast).advance(until=4.99)
    second = Simulation(other).advance(until=4.99)
    assert estimates(first).any()
    assert np.array_equal(estimates(first), estimates(second))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("noise", "after"), [(0, 110), (0.01, 220)])
def test_a_jump_is_followed(fast, noise, after):
    jump = [{"time": 100, "terms": [{"A": [[0, 1], [-3, -4]]}]}]
    result = run(fast.updated({"plant.jumps": jump, "noise.relative": noise, "run.duration": 300}))
    assert result.parameters[0].true == -3
    assert 100 < result.detected_changes[0] < 105
    assert result.settling_time < after


@pytest.mark.parametrize("when", [10, 40])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_early_jump_is_followed(quick, when, noise):
    jump = [{"time": when, "terms": [{"delay": 1, "A": 0.2}]}]
    settings = {
        "identifier.law": "least-squares",
        "plant.jumps": jump,
        "noise.relative": noise,
        "run.duration": when + 20,
    }
    assert run(quick.updated(settings)).max_error < 0.02


@pytest.mark.parametrize(("value", "changes"), [(0.79, 1), (0.7999, 0)])
def test_a_set_memory_follows_too(quick, value, changes):
    """The smaller jump from 0.8 is not detected, so forgetting alone has to follow it."""
    jump = [{"time": 50, "terms": [{"delay": 1, "A": value}]}]
    settings = {
        "identifier.law": "least-squares",
        "plant.jumps": jump,
        "identifier.forgetting": 5,
        "identifier.filter": 3,
    }
    result = run(quick.updated(settings))
    assert len(result.detected_changes) == changes
    assert result.max_error < 1e-5


@pytest.mark.parametrize(
    "settings", [{}, {"plant.x0": [0.2, 0]}, {"noise.std": 0.01}, {"identifier.forgetting": 0.1, "plant.x0": [1, 0]}]
)
def test_no_excitation_leaves_the_estimates_finite(fast, settings):
    result = run(fast.updated({"input.u": "0", "run.duration": 500} | settings))
    assert result.outcome == "finished"
    assert result.excitation.verdict == "insufficient"
    assert np.abs(estimates(result)).max() < 1e3


def test_the_whole_model_class():
    """Known delayed and nonlinear parts off T0, a negative C T0, delays between samples, and a switching input."""
    known = [
        {"A": [[-1, 1, 0], [0, -2, 1], [0, 0, 0]], "G": [0.2, 0, 0]},
        {"delay": 0.437, "D": [0.3, 0, 0], "B": [0, 0.5, 0]},
    ]
    plant = [
        {"A": [[-1, 1, 0], [0, -2, 1], [-1, 0.5, -3]], "G": [0.2, 0, -0.4], "B": [0, 0, 2]},
        {"delay": 0.437, "D": [0.3, 0, 0], "B": [0, 0.5, 0]},
        {"delay": 1.2345, "D": [0, 0, 0.7], "B": [0, 0, -1]},
    ]
    data = {
        "model": {"C": [-1, -0.5, -2], "T0": [0, 0, 1], "phi": ["tanh(x1 + x2)"], "psi": ["cos(y)"], "terms": known},
        "plant": {"x0": [1, -1, 0.5], "terms": plant},
        "input": {"u": "2*prbs(t, 0.377)"},
        "identifier": {"law": "least-squares", "delays": [0, 1.2345]},
    }
    result = run(Scenario(data))
    assert result.certificate.verdict == "certified"
    assert result.max_error < 5e-3


def test_reading_between_samples():
    samples = np.sin(0.2 * np.arange(100))
    positions = 20 - 7.3 + 2 * np.arange(30)
    assert delayed(samples, lag=7.3, first=20, count=30, stride=2) == pytest.approx(np.sin(0.2 * positions), abs=1e-6)


def test_noise_in_the_regressors_leaves_no_bias(quick):
    """A state delayed by 0.2 s imitates y'. Uncorrected, that biases its coefficient by 16 standard errors."""
    scenario = quick.updated({"identifier.delays": [0, 0.2, 1]})
    bias, coverage = scores(scenario, 12)
    assert bias < 0.8
    assert coverage >= 0.9
    result = run(scenario.updated({"identifier.law": "least-squares", "noise.relative": 0.05}))
    assert [result.curves[each.label][-1] for each in result.parameters] == estimates(result).tolist()


def test_the_default_filter_does_not_look_ahead(quick):
    scenario = quick.updated({"identifier.law": "least-squares", "noise": {"std": 0.01, "sample_time": 0.01}})
    louder = scenario.updated({"input.u": f"{scenario.document.input.u} + 40*step(t, 30)*sin(0.1*t)"})
    first = Simulation(scenario).advance(until=29)
    second = Simulation(louder).advance(until=29)
    assert first.design.filter == second.design.filter
    assert estimates(second) == pytest.approx(estimates(first), abs=1e-5)
