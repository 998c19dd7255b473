import tracemalloc

import numpy as np
import pytest

from identifier import InputError, Scenario, Simulation, run
from tests.helpers import estimates, scalar

LAWS = ["gradient", "least-squares"]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("step", [None, 0.003])
def test_slices_and_checkpoints_change_nothing(paper, tmp_path, law, step):
    jumps = [{"time": 13.3, "terms": [{"B": [0, 2]}]}]
    settings = {"identifier.law": law, "run.duration": 40, "run.step": step, "noise.std": 0.01, "plant.jumps": jumps}
    scenario = paper.updated(settings)
    whole, sliced = run(scenario), Simulation(scenario)
    for until in np.sort(np.random.default_rng(0).uniform(0, 40, 12)):
        sliced.advance(until=until)
        sliced.save(tmp_path / "run.npz")
        sliced = Simulation.load(tmp_path / "run.npz")
    result = sliced.advance()
    assert result.to_dict() == whole.to_dict()
    for name in result.curves.names:
        np.testing.assert_allclose(result.curves.high(name), whole.curves.high(name), rtol=1e-9 * (name == "V"))


@pytest.mark.parametrize("law", LAWS)
def test_plot_density_changes_nothing(quick, law):
    few, many = (run(quick.updated({"identifier.law": law, "run.points": points})) for points in (10, 2000))
    assert len(many.curves) > 20 * len(few.curves)
    assert few.to_dict() == many.to_dict()


def test_thinned_curves_keep_their_peaks_and_first_seconds():
    curves = run(scalar([{"A": -1, "B": 1}], u="sin(t) + 50*pulse(t - 4000.5*pi, 1e6, 1e-9)", duration=2e4)).curves
    assert len(curves) < 2000
    assert curves.high("u").max() == pytest.approx(51)
    assert curves.time[0] == 0
    assert np.sum(curves.time < 10) >= 15


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("law", LAWS)
def test_memory_does_not_grow_with_duration(quick, law):
    peaks = []
    for duration in (4000, 40_000):
        simulation = Simulation(quick.updated({"identifier.law": law, "run.duration": duration}))
        tracemalloc.start()
        simulation.advance()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6


def test_noise_is_seeded_has_its_size_and_ignores_the_step():
    def noisy(seed, step):
        noise = {"std": 0.5, "seed": seed, "sample_time": 0.01}
        return run(scalar([], duration=40, noise=noise, run__step=step, run__points=5000)).curves

    first, finer, other = noisy(1, 0.01), noisy(1, 0.005), noisy(2, 0.01)
    assert first["y"].std() == pytest.approx(0.5, rel=0.05)
    assert abs(np.corrcoef(first["y"], other["y"])[0, 1]) < 0.06
    assert np.interp(first.time, finer.time, finer["y"])[:900] == pytest.approx(first["y"][:900], abs=1e-9)


def test_estimates_that_start_right_stay_right(quick):
    start = [{"kind": "A", "value": -2}, {"kind": "A", "delay": 1, "value": 0.8}, {"kind": "B", "value": 1.5}]
    result = run(quick.updated({"identifier.estimates": start}))
    assert result.settling_time == 0
    assert np.abs(result.curves["eps1"]).max() < 1e-12


def test_the_settling_time_is_when_the_errors_last_left_the_tolerance(quick):
    result = run(quick.updated({"run.points": 5000}))
    worst = np.max([np.abs(result.curves[each.label] - each.true) for each in result.parameters], axis=0)
    assert result.settling_time == pytest.approx(result.curves.time[worst > 0.05][-1], abs=0.05)


def test_continuing_with_another_input_and_gain(quick):
    simulation = Simulation(quick.updated({"run.duration": 5}))
    simulation.advance()
    simulation.resume(quick.updated({"input.u": "3", "identifier.gain": 1e-12, "run.duration": 8}))
    result = simulation.advance()
    joined = run(
        quick.updated({"input.u": f"({quick.document.input.u})*(1 - step(t, 5)) + 3*step(t, 5)", "run.duration": 8})
    )
    assert result.state == pytest.approx(joined.state, abs=1e-5)
    assert estimates(result) == pytest.approx(estimates(run(quick.updated({"run.duration": 5}))), abs=1e-9)
    assert np.all(np.diff(result.curves.time) > 0)


def test_only_some_settings_can_change_in_mid_run(quick):
    simulation = Simulation(quick)
    simulation.advance(until=5)
    assert simulation.stop().outcome == "stopped"
    with pytest.raises(InputError, match=r"identifier\.delays: cannot change"):
        simulation.resume(quick.updated({"identifier.delays": [0, 2]}))
    with pytest.raises(InputError, match=r"run\.duration"):
        simulation.resume(quick.updated({"run.duration": 2}))
    simulation.resume()
    assert simulation.advance().to_dict() == run(quick).to_dict()


@pytest.mark.parametrize("law", LAWS)
def test_the_example_as_printed_escapes(law):
    result = run(Scenario.load("paper-as-printed").updated({"identifier.law": law}))
    assert (result.outcome, result.divergence.blame) == ("diverged", "plant")
    assert result.time == pytest.approx(1.9605, abs=1e-3)
    assert result.curves.time[-1] == result.time
    assert np.isfinite(result.curves["y"]).all()


@pytest.mark.parametrize(
    ("settings", "blame"),
    [
        ({"plant.terms[1].A": 1}, "plant"),
        ({"plant.terms[1].A": 1, "run.step": 0.001}, "plant"),
        ({"model.psi": ["sqrt(1 + y)"], "plant.terms[1].G": 0.01}, "plant"),
        ({"identifier.K": [-50], "identifier.delays": {"B": [0]}}, "identifier"),
        ({"identifier.gain": 1000, "run.step": 0.1}, "step"),
    ],
)
def test_divergence_names_the_culprit(quick, settings, blame):
    result = run(quick.updated(settings))
    assert (result.outcome, result.divergence.blame) == ("diverged", blame)
    assert result.settling_time is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"plant.terms[1].A": [[0, 2], [-2, -4]]}, "matching"),
        ({"plant.terms[2].delay": 1.05}, "not among the candidates"),
    ],
)
def test_a_plant_outside_the_model_class_runs_with_a_warning(smooth_paper, settings, words):
    result = run(smooth_paper.updated(settings))
    assert (result.outcome, result.certificate.verdict) == ("finished", "conditional")
    assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"run.duration": 1e12}, "run.duration"),
        ({"run.step": 1e-7, "run.duration": 1}, "run.step"),
        ({"identifier.delays": [0, 1e9]}, "identifier.delays"),
        ({"plant.terms[2].delay": 1e9}, "plant.terms"),
        ({"input.u": "log(t - 1)"}, "input.u"),
        ({"model.phi": ["log(x1)"]}, "plant.x0"),
        ({"plant": None}, "plant"),
        ({"run.points": 5000, "identifier.delays": {"start": 0, "stop": 9, "step": 0.01}}, "run.points"),
    ],
)
def test_a_run_that_cannot_be_done_is_refused(quick, settings, field):
    with pytest.raises(InputError) as caught:
        run(quick.updated(settings))
    assert caught.value.problems[0].field == field


def test_a_damaged_checkpoint_is_refused(tmp_path):
    (tmp_path / "run.npz").write_bytes(b"PK\x03\x04 not an archive")
    with pytest.raises(InputError, match="damaged"):
        Simulation.load(tmp_path / "run.npz")
