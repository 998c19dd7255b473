import errno
import time

import numpy as np
import pytest

from identifier import InputError, run
from identifier.runs.job import Job
from identifier.runs.lab import Lab, stored_result
from identifier.runs.store import DAY
from identifier.runs.sweeps import Sweep, read_values, start_sweep
from identifier.settings import Settings


def ended(*jobs):
    return lambda: not any(job.status().active for job in jobs)


def test_a_stored_run_equals_a_direct_one(lab, work, paper):
    scenario = paper.updated({"run.duration": 2500})
    job = lab.start("ann", scenario, speed=3000)
    work(ended(job))
    stored, direct = stored_result(job), run(scenario)
    assert job.status().version > 3
    assert stored.to_dict() == direct.to_dict()
    assert np.array_equal(stored.curves.high("B @ 0"), direct.curves.high("B @ 0"))
    assert lab.store.active() == []


def test_long_runs_and_sweeps_do_not_block_a_short_run(lab, work, paper, quick):
    long = [lab.start("ann", paper), start_sweep(lab, "ann", paper, {"identifier.gain": list(range(1, 50))})]
    work(lambda: long[1].status().state == "running")
    short = lab.start("bob", quick)
    work(ended(short))
    assert short.status().state == "finished"
    assert long[0].status().time < 20_000
    for job in long:
        lab.stop(job)
    work(ended(*long))
    assert [job.status().state for job in long] == ["stopped", "stopped"]


def test_owners_see_only_their_own_runs(lab, quick):
    job = lab.start("ann", quick)
    assert lab.store.find("ann", job.id).folder == job.folder
    assert lab.store.jobs("bob") == []
    for owner, job_id in (("bob", job.id), ("bob", f"../{job.name}"), ("ann", None)):
        with pytest.raises(InputError, match="not among your runs"):
            lab.store.find(owner, job_id)


def test_limits_are_per_owner(tmp_path, quick):
    lab = Lab(Settings(data=tmp_path, active_runs=2, stored_runs=3))
    first, second = lab.start("ann", quick), lab.start("ann", quick)
    with pytest.raises(InputError, match="2 going"):
        lab.start("ann", quick)
    lab.start("bob", quick)
    for job in (first, second):
        job.update(state="finished")
    lab.start("ann", quick)
    with pytest.raises(InputError, match="3 stored"):
        lab.start("ann", quick)
    lab.store.delete(first)
    assert lab.start("ann", quick).status().active


def test_an_expired_run_stays_listed_with_its_scenario(lab, work, quick):
    old = lab.start("ann", quick)
    work(ended(old))
    going = lab.start("ann", quick)
    lab.store.expire(time.time() + 29 * DAY)
    assert stored_result(old).converged
    lab.store.expire(time.time() + 31 * DAY)
    assert (old.status().state, going.status().state) == ("expired", "queued")
    assert "removed after 30 days" in old.status().message
    assert sorted(path.name for path in old.folder.iterdir()) == ["request.json", "status.json"]


@pytest.mark.parametrize("name", ["checkpoint.npz", "points.f64", "status.json"])
def test_a_damaged_run_harms_no_other(lab, work, paper, quick, name):
    victim = lab.start("ann", paper)
    work(lambda: victim.status().rows)
    (victim.folder / name).write_bytes(b"garbage")
    other = lab.start("ann", quick)
    work(ended(victim, other))
    assert (victim.status().state, other.status().state) == ("failed", "finished")
    assert "damaged" in victim.status().message


def test_deleting_a_run_in_progress(lab, work, paper):
    job = lab.start("ann", paper)
    work(lambda: job.status().rows)
    lab.store.delete(job)
    work(lambda: not lab.store.active())
    assert lab.store.jobs("ann") == []


def test_a_full_disk_fails_a_run_that_can_then_go_on(lab, work, paper, monkeypatch):
    scenario = paper.updated({"run.duration": 2500})
    job = lab.start("ann", scenario, speed=3000)
    work(lambda: job.status().rows)
    replacing = Job.replacing

    def full_until_the_reserve_is_freed(self, name):
        if name != "status.json" or (self.folder / "reserve").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return replacing(self, name)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "replacing", full_until_the_reserve_is_freed)
        work(ended(job))
        with pytest.raises(InputError, match="No space left"):
            lab.start("bob", scenario)
    assert "free some disk space" in job.status().message
    assert lab.store.jobs("bob") == []
    lab.resume("ann", job, scenario)
    work(ended(job))
    direct = run(scenario)
    assert stored_result(job).to_dict() == direct.to_dict()
    assert np.array_equal(stored_result(job).curves.time, direct.curves.time)


def test_a_sweeps_cases_equal_direct_runs(lab, work, quick):
    job = start_sweep(lab, "ann", quick, {"identifier.gain": [0.1, 2], "identifier.K": [[-1.5], [1]]})
    work(ended(job))
    cases = job.read_as("sweep.json", Sweep).cases
    assert [case.verdict for case in cases] == ["not-certified", "certified"] * 2
    direct = run(quick.updated({"identifier.gain": 2, "identifier.K": [1]}))
    assert (cases[3].max_error, cases[3].settling_time) == (direct.max_error, direct.settling_time)


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        ("identifier.gain", "1, -1", "must be positive"),
        ("identifier.gian", "1", "did you mean gain"),
        ("identifier.gain", "1:1e-9:2", "from 1 to 400"),
        ("identifier.gain", "1:0:2", "a step that moves"),
        ("identifier.gain", "1 to 5", "cannot read"),
        ("noise.seed", "1, 2", "no noise"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(lab, quick, key, values, words):
    with pytest.raises(InputError, match=words):
        start_sweep(lab, "ann", quick, {key: read_values(values, key)})
    assert lab.store.jobs("ann") == []


def test_a_bad_setting_names_its_variable(monkeypatch):
    monkeypatch.setenv("DELAYLAB_WORKERS", "many")
    with pytest.raises(InputError, match="DELAYLAB_WORKERS: is 'many'"):
        Settings.from_environment()
