"""What earlier releases stored must still open. Add a folder for each new version; never change the old ones."""

import json
import shutil
from pathlib import Path

import pytest

from identifier import Scenario, Simulation, run
from identifier.runs.lab import Lab, stored_result
from identifier.runs.worker import Worker
from identifier.scenario.links import read_link
from identifier.settings import Settings
from layouts.editor.state import stored_draft
from tests.helpers import estimates, wait_for

pytestmark = pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name
)


def test_scenario_link_and_draft(folder):
    scenario = Scenario.load(folder / "scenario.toml")
    assert len(scenario.system.plant.regimes) == 3
    assert Scenario.from_toml(read_link((folder / "link.txt").read_text().strip())) == scenario
    assert stored_draft(json.loads((folder / "draft.json").read_text())).scenario().title == scenario.title


@pytest.mark.parametrize("law", ["gradient", "least-squares"])
def test_a_stopped_run_opens_and_goes_on(folder, law, tmp_path):
    lab = Lab(Settings(data=tmp_path))
    shutil.copytree(folder / law, lab.store.home("ann") / ("0" * 32))
    (job,) = lab.store.jobs("ann")
    stopped = stored_result(job)
    assert (stopped.outcome, stopped.curves.time[-1]) == ("stopped", stopped.time)
    assert Simulation.load(job.folder / "checkpoint.npz").time == stopped.time
    lab.resume("ann", job, stopped.scenario)
    queue = Worker(lab.settings).queue
    wait_for(lambda: queue.work() and not job.status().active)
    assert estimates(stored_result(job)) == pytest.approx(estimates(run(stopped.scenario)), abs=1e-4)
