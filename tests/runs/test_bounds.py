"""No job can hold the lab: each is sliced, set aside or ended."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from benchmarks import harness
from benchmarks.largest_jobs import long_formulas
from identifier import Scenario, Simulation, certify
from identifier.adaptive.least_squares import LeastSquares
from identifier.expressions.lipschitz import lipschitz_bounds
from identifier.runs import slices
from identifier.runs import worker as worker_module
from identifier.runs.crew import Membership
from identifier.runs.lab import Lab
from identifier.runs.sweeps import Sweep, start_sweep
from identifier.runs.worker import Worker
from identifier.scenarios import certifying
from identifier.settings import Settings
from tests.helpers import wait_for


def work_until(worker, condition):
    takes_slow = not worker.membership.is_kept_quick
    wait_for(lambda: condition() or (worker.queue.work(takes_slow) and condition()))


def test_the_lipschitz_bound_has_a_deadline():
    model = long_formulas(count=2).system.model
    bounds = lipschitz_bounds(model.phi, model.n, seconds=0.0)
    assert (bounds.upper, bounds.is_cut_short) == (np.inf, True)
    assert bounds.lower > 0


def test_compiling_does_not_count_against_the_certificate(quick, monkeypatch):
    pilot = certifying.pilot
    now = time.monotonic

    def an_hour_later(scenario):
        monkeypatch.setattr(time, "monotonic", lambda: now() + 3600)
        return pilot(scenario)

    monkeypatch.setattr(certifying, "pilot", an_hour_later)
    assert certify(quick).verdict == "certified"


def test_a_slice_of_many_unknowns_makes_few_updates(paper, monkeypatch):
    dense = {"start": 0, "step": 0.02, "stop": 2}
    simulation = Simulation(paper.updated({"identifier.law": "least-squares", "identifier.delays": dense}))
    updates = []
    monkeypatch.setattr(
        LeastSquares, "absorb", lambda law, *rows, absorb=LeastSquares.absorb: updates.append(absorb(law, *rows))
    )
    while not updates:
        simulation.advance(seconds=0)
    assert len(updates) <= 3


@pytest.mark.parametrize("limit", ["time", "memory"])
def test_work_that_overruns_fails_alone(tmp_path, quick, monkeypatch, limit):
    megabytes = round(psutil.Process().memory_info().rss / 1e6) + 200
    settings = Settings(
        data=tmp_path, **({"step_seconds": 0.3} if limit == "time" else {"worker_megabytes": megabytes})
    )
    lab = Lab(settings)

    def greedy(_scenario):
        held = np.ones(40_000_000 if limit == "memory" else 1)
        wait_for(lambda: not len(held), seconds=30)

    job = lab.start("ann", quick)
    with monkeypatch.context() as patch:
        patch.setattr(slices, "_certify", greedy)
        work_until(Worker(settings), lambda: not job.status().active)
    assert job.status().state == "failed"
    assert ("took over 0.3 s" if limit == "time" else "MB of memory") in job.status().message
    other = lab.start("bob", quick)
    work_until(Worker(Settings(data=tmp_path)), lambda: other.status().converged)


def test_an_interruption_that_python_drops_comes_again(tmp_path, quick, monkeypatch):
    class SlowToFinalise:
        def __del__(self):
            wait_for(lambda: False, seconds=10)

    def slice_with_a_finaliser(_scenario):
        SlowToFinalise()
        wait_for(lambda: False, seconds=10)

    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", lambda event: dropped.append(event.exc_type.__name__))
    monkeypatch.setattr(slices, "_certify", slice_with_a_finaliser)
    settings = Settings(data=tmp_path, step_seconds=0.2)
    job = Lab(settings).start("ann", quick)
    work_until(Worker(settings), lambda: not job.status().active)
    assert dropped == ["Interrupted"]
    assert "took over 0.2 s" in job.status().message


def test_a_worker_stuck_in_native_code_ends_itself_and_blames_that_job(lab, tmp_path, quick):
    stuck = (
        "import hashlib; from identifier.runs import worker; from identifier.settings import Settings;"
        "worker.advance_run = lambda job: hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1);"
        "worker.Worker(Settings.from_environment(), is_replaceable=True).serve()"
    )
    job = lab.start("ann", quick)
    subprocess.run([sys.executable, "-c", stuck], env=harness.environment(tmp_path, step_seconds=0.2), timeout=90)
    assert "took over 0.2 s" in job.status().message
    assert lab.store.active() == []


def test_one_of_two_workers_is_kept_for_quick_work(lab, quick, monkeypatch):
    monkeypatch.setattr(worker_module, "_QUICK", 0.2)
    first = Worker(lab.settings)
    first.membership.renew(may_be_quick=True)
    assert not first.membership.is_kept_quick
    second = Membership(lab.settings.data)
    second.renew(may_be_quick=False)
    first.membership.renew(may_be_quick=True)
    assert first.membership.is_kept_quick

    slow = lab.start("ann", quick)
    with monkeypatch.context() as patch:
        patch.setattr(slices, "_certify", lambda _: wait_for(lambda: False, seconds=30))
        work_until(first, lambda: slow.is_slow)
    assert not first.queue.work(takes_slow=False)
    assert slow.status().active
    work_until(Worker(lab.settings), lambda: slow.status().converged)


def test_a_sweep_that_is_checked_late_loses_only_its_bad_case(lab, work, quick):
    job = start_sweep(lab, "ann", quick, {"identifier.gain": [1, -1, 2]}, seconds=0)
    work(lambda: not job.status().active)
    cases = job.read_as("sweep.json", Sweep).cases
    assert [case.outcome for case in cases] == ["finished", "failed", "finished"]
    assert "a gain must be positive" in cases[1].message


def test_stop_does_not_wait_behind_slow_work(lab, work):
    job = lab.start("ann", Scenario.load("paper"))
    work(lambda: job.status().rows)
    job.set_slow(True)
    lab.queue.put(job)
    lab.stop(job)
    queue = Worker(lab.settings).queue
    wait_for(lambda: queue.work(takes_slow=False) and job.status().state == "stopped")
