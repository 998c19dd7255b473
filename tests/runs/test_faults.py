"""Real processes, really killed."""

import json
import subprocess
import sys

import numpy as np
import psutil
import pytest

from benchmarks import harness
from identifier import run
from identifier.runs.lab import Lab, stored_result
from identifier.settings import Settings
from tests.helpers import wait_for

SPEED = 500  # plant seconds a second, so that even a fast machine is still in mid-run when a fault comes


@pytest.fixture(scope="module")
def undisturbed(paper):
    return run(paper.updated({"run.duration": 1500, "noise.std": 0.001, "noise.sample_time": 0.004}))


def progresses(job):
    reached = job.status().time
    wait_for(lambda: job.status().time > reached)


def assert_ends_as(job, undisturbed):
    wait_for(lambda: not job.status().active)
    result = stored_result(job)
    assert result.to_dict() == undisturbed.to_dict()
    assert np.array_equal(result.curves.low("A1 @ 0"), undisturbed.curves.low("A1 @ 0"))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("kills", [1, 2])
def test_killed_workers_are_replaced_and_the_run_goes_on(lab, tmp_path, undisturbed, kills):
    with harness.server(tmp_path) as server:
        job = lab.start("ann", undisturbed.scenario, SPEED)
        for _ in range(kills):
            progresses(job)
            for worker in psutil.Process(server.process.pid).children():
                worker.kill()
            assert job.status().active
        assert_ends_as(job, undisturbed)
        workers = psutil.Process(server.process.pid).children()
    assert server.process.returncode == 0
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)


@pytest.mark.slow
def test_a_killed_server_leaves_no_worker_and_its_run_goes_on(lab, tmp_path, undisturbed):
    with harness.server(tmp_path) as server:
        job = lab.start("ann", undisturbed.scenario, SPEED)
        progresses(job)
        workers = psutil.Process(server.process.pid).children()
        server.process.kill()
    wait_for(lambda: not any(worker.is_running() and worker.status() != "zombie" for worker in workers))
    assert job.status().active
    with harness.server(tmp_path):
        assert_ends_as(job, undisturbed)


def test_a_redis_restart_loses_nothing(tmp_path, real_redis, start_worker, undisturbed, quick):
    lab = Lab(Settings(data=tmp_path, redis_url=real_redis.url))
    start_worker(redis_url=real_redis.url)
    job = lab.start("ann", undisturbed.scenario, SPEED)
    progresses(job)
    real_redis.kill()
    meanwhile = lab.start("bob", quick)
    assert job.status().active
    real_redis.start()
    assert_ends_as(job, undisturbed)
    wait_for(lambda: meanwhile.status().converged)


def test_a_run_that_keeps_crashing_its_worker_fails(lab, tmp_path, quick, work):
    crash = (
        "import os; from identifier.runs import worker; from identifier.settings import Settings;"
        "worker.advance_run = lambda job: os._exit(9); worker.Worker(Settings.from_environment()).serve()"
    )
    job = lab.start("ann", quick)
    for _ in range(3):
        assert (
            subprocess.run([sys.executable, "-c", crash], env=harness.environment(tmp_path), timeout=90).returncode == 9
        )
    lab.queue.put(job)
    work(lambda: not job.status().active)
    assert job.status().state == "failed"
    assert "taken its worker down 3 times" in job.status().message


@pytest.mark.slow
def test_the_same_sweep_on_sqlite_and_on_redis(tmp_path, real_redis, start_worker):
    def sweep(**settings):
        command = [sys.executable, "-m", "identifier.cli", "sweep", "parameter-jump", "--json"]
        command += ["--vary", "noise.seed=0:1:2", "--vary", "identifier.law=gradient,least-squares"]
        return json.loads(subprocess.check_output(command, env=harness.environment(tmp_path, **settings), timeout=120))

    alone = sweep(workers=1)
    for _ in range(2):
        start_worker(redis_url=real_redis.url)
    assert sweep(redis_url=real_redis.url) == alone
    assert len({case["max_error"] for case in alone["cases"]}) == 6
