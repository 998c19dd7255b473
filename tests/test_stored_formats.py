"""What earlier releases stored must still open. Add a folder for each new version; never change the old ones."""

import json
import shutil
from pathlib import Path

import flask
import pytest

from identifier import Scenario, Simulation, run
from identifier.data.storage import record_from_bytes
from identifier.fits.files import fit_file
from identifier.runs.fits import stored_fit
from identifier.runs.lab import Lab, stored_result
from identifier.runs.sweeps import Sweep
from identifier.runs.worker import Worker
from identifier.scenarios.links import read_link
from identifier.settings import Settings
from layouts.application import create_app
from layouts.editor.state import stored_draft
from layouts.records.sources import Log
from layouts.web.routes import EXPORTS
from tests.helpers import estimates, wait_for

STORED = Path(__file__).parent / "stored"
FIRST = STORED / "1"
SECOND = STORED / "2"
PENDULUM = {"c": 0.5, "k": 9, "tau": 0.4}


def without_later_fields(found, stored):
    """What a report holds of the fields that a stored one has, at every depth."""
    if isinstance(stored, dict):
        return {name: without_later_fields(found[name], value) for name, value in stored.items()}
    if isinstance(stored, list):
        return [without_later_fields(*pair) for pair in zip(found, stored, strict=True)]
    return found


def restored(stored, data):
    """A new lab whose store holds a copy of one job, and that job."""
    lab = Lab(Settings(data=data))
    shutil.copytree(stored, lab.store.home("ann") / ("0" * 32))
    (job,) = lab.store.jobs("ann")
    return lab, job


def finish(lab, job):
    lab.pace(job, None)
    lab.store.issue_ticket(job)
    lab.queue.put(job)
    queue = Worker(lab.settings).queue
    wait_for(lambda: queue.work() and not job.status().active)


def test_scenario_link_and_draft():
    scenario = Scenario.load(FIRST / "scenario.toml")
    assert len(scenario.system.plant.regimes) == 3
    assert Scenario.from_toml(read_link((FIRST / "link.txt").read_text().strip())) == scenario
    assert stored_draft(json.loads((FIRST / "draft.json").read_text())).scenario().title == scenario.title


@pytest.mark.parametrize("law", ["gradient", "least-squares"])
def test_a_stopped_run_opens_and_goes_on(law, tmp_path):
    lab, job = restored(FIRST / law, tmp_path)
    stopped = stored_result(job)
    assert (stopped.outcome, stopped.curves.time[-1]) == ("stopped", stopped.time)
    assert Simulation.load(job.folder / "checkpoint.npz").time == stopped.time
    lab.resume("ann", job, stopped.scenario)
    queue = Worker(lab.settings).queue
    wait_for(lambda: queue.work() and not job.status().active)
    assert estimates(stored_result(job)) == pytest.approx(estimates(run(stopped.scenario)), abs=1e-4)


def test_a_linear_fit_opens_with_its_files(tmp_path):
    _, job = restored(FIRST / "linear-fit", tmp_path)
    found = stored_fit(job)
    stored = json.loads((FIRST / "linear-fit/fit.json").read_text())
    assert without_later_fields(found.to_dict(), stored) == stored
    assert len(found.simulated) == 400
    found.save(tmp_path / "out")
    assert (tmp_path / "out/validation.csv").read_text().count("second file") > 300
    assert f"{stored['delay']:.10g}" in (tmp_path / "out/model.m").read_text()


def test_a_scenario_fit_opens_with_its_curves(tmp_path):
    _, job = restored(FIRST / "scenario-fit", tmp_path)
    found = stored_fit(job)
    stored = json.loads((FIRST / "scenario-fit/fit.json").read_text())
    assert without_later_fields(found.to_dict(), stored) == stored
    assert found.to_scenario().title == "Fitted model"
    assert stored_result(job).curves.time[-1] == pytest.approx(60, abs=0.2)


def test_a_fit_that_was_running_goes_on(tmp_path):
    lab, job = restored(FIRST / "scenario-fit-running", tmp_path)
    finish(lab, job)
    assert estimates(stored_fit(job)) == pytest.approx([-1, 0.4, -0.5, 0.6], abs=0.02)


def test_a_sweep_opens(tmp_path):
    _, job = restored(FIRST / "sweep", tmp_path)
    sweep = job.read_as("sweep.json", Sweep)
    assert [(case.values, case.outcome) for case in sweep.cases] == [([0.5], "finished"), ([2], "finished")]
    assert sweep.to_csv().startswith("identifier.gain,outcome")


def test_an_upload_opens(tmp_path):
    server = create_app(Settings(data=tmp_path)).server
    home = server.extensions["lab"].store.home("ann")
    shutil.copytree(FIRST / "upload", home)
    with server.test_request_context():
        flask.g.owner = "ann"
        table = Log.of(json.loads((home / "log.json").read_text())).table()
    assert [column.name for column in table.columns] == ["time (s)", "power (%)", "temperature (C)"]
    assert len(table.rows) == 400


def test_a_run_of_equations_goes_on():
    simulation = Simulation.load(SECOND / "checkpoint.npz")
    assert simulation.result().scenario == Scenario.load(SECOND / "scenario.toml")
    assert 8 <= simulation.time < 20
    assert estimates(simulation.advance()) == pytest.approx(list(PENDULUM.values()), rel=0.01)


def test_a_stored_run_of_equations_keeps_the_law_that_it_started_with(tmp_path):
    lab, job = restored(SECOND / "equation-run", tmp_path)
    stopped = stored_result(job)
    assert (stopped.law, stopped.scenario.law) == ("output-error", "least-squares")
    assert stopped.curves["tau"][-1] == stopped.parameters[-1].estimate
    assert "'law': 'output-error'" in EXPORTS["reproduce.py"](job)
    lab.resume("ann", job, stopped.scenario.updated({"run.duration": 25}))
    finish(lab, job)
    ended = stored_result(job)
    assert (ended.law, ended.certificate.verdict, ended.time, ended.converged) == (
        "output-error",
        "not-covered",
        25,
        True,
    )


def test_a_fit_of_equations_opens_with_its_files(tmp_path):
    _, job = restored(SECOND / "equation-fit", tmp_path)
    found = stored_fit(job)
    stored = json.loads((SECOND / "equation-fit/fit.json").read_text())
    assert without_later_fields(found.to_dict(), stored) == stored
    found.save(tmp_path / "out")
    assert "free run of speed" in (tmp_path / "out/validation.csv").read_text()
    assert repr(found.values["tau"]) in (tmp_path / "out/model.py").read_text()


def test_a_fit_of_equations_that_was_running_goes_on(tmp_path):
    lab, job = restored(SECOND / "equation-fit-running", tmp_path)
    finish(lab, job)
    assert stored_fit(job).values == pytest.approx(PENDULUM, rel=0.01)


@pytest.mark.parametrize("name", ["listening", "adapting", "derived-least-squares", "designed", "reviewed"])
def test_checkpoints_of_format_2_go_on(name):
    simulation = Simulation.load(STORED / f"checkpoint-2/{name}.npz")
    assert 0 < simulation.time < simulation.result().duration
    assert simulation.advance().converged


def test_a_fit_of_several_inputs_opens_with_its_rows(tmp_path):
    _, job = restored(STORED / "record-3/linear-fit", tmp_path)
    found = stored_fit(job)
    stored = json.loads((job.folder / "fit.json").read_text())
    assert without_later_fields(found.to_dict(), stored) == stored
    assert [each.row for each in found.bad_samples] == [102]
    assert record_from_bytes((job.folder / "record.npz").read_bytes()).data.rows[0] == 2
    assert "heater2" in fit_file(found, "model.py")


def test_a_draft_of_typed_numbers_opens():
    system = stored_draft(json.loads((STORED / "draft-2.json").read_text())).scenario().equations
    assert (system.known, system.truth) == ({"a2": 0.5}, {"a1": 2, "tau": 0.4})
