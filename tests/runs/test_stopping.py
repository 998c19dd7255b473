"""Phases, Stop within any of them, and the runs that sliders start."""

import threading

import pytest

from identifier import InputError, Scenario
from identifier.phases import phase
from identifier.runs import slices
from identifier.runs.lab import Lab, stored_result
from identifier.settings import Settings
from tests.helpers import wait_for


def in_phase(job, name, action):
    """Do something from another thread, once the job says that it is in a phase."""
    thread = threading.Thread(target=lambda: wait_for(lambda: job.phase() == name) and action(job))
    thread.start()
    return thread


def endless(name):
    @phase(name)
    def work(*_, **__):
        wait_for(lambda: False, seconds=30)

    return work


@pytest.mark.parametrize("kind", ["run", "certify"])
def test_stop_ends_a_certificate_that_never_would(lab, work, quick, monkeypatch, kind):
    monkeypatch.setattr(slices, "_certify", endless("certifying"))
    job = lab.submit("ann", kind, "", quick)
    in_phase(job, "certifying", lab.stop)
    work(lambda: not job.status().active)
    assert job.status().state == "stopped"


def test_delete_frees_the_worker(lab, work, quick, monkeypatch, caplog):
    monkeypatch.setattr(slices, "_certify", endless("certifying"))
    in_phase(lab.start("ann", quick), "certifying", lab.store.delete)
    work(lambda: not lab.store.active())
    assert caplog.text == ""


def test_a_run_stopped_in_selection_keeps_its_results_and_goes_on(lab, work, monkeypatch):
    reactor = Scenario.load("reactor")
    job = lab.start("ann", reactor, speed=100)
    work(lambda: job.status().rows)
    with monkeypatch.context() as patch:
        patch.setattr("identifier.adaptive.reviews.select_terms", endless("selecting"))
        in_phase(job, "selecting", lab.stop)
        work(lambda: not job.status().active)
    assert (job.status().state, stored_result(job).outcome) == ("stopped", "stopped")
    lab.resume("ann", job, reactor)
    work(lambda: not job.status().active)
    assert stored_result(job).converged


def test_trials_cancel_one_another_and_count_against_nothing(tmp_path, quick):
    lab = Lab(Settings(data=tmp_path, active_runs=1, stored_runs=1))
    shown = lab.start_trial("ann", quick)
    trials = [lab.start_trial("ann", quick, keep=[shown.id]) for _ in range(20)]
    assert [job.id for job in lab.store.trials("ann")] == [shown.id, trials[-1].id]
    assert shown.stop_requested
    run = lab.start("ann", quick)
    assert [job.id for job in lab.store.jobs("ann")] == [run.id]
    for _ in range(20):
        lab.start_trial("ann", quick).update(state="finished")
    assert len(lab.store.trials("ann")) <= 5


def test_a_trial_that_is_continued_becomes_a_run(tmp_path, quick):
    lab = Lab(Settings(data=tmp_path, stored_runs=1))
    first = lab.start_trial("ann", quick)
    first.update(state="stopped")
    lab.resume("ann", first, quick)
    assert [job.id for job in lab.store.jobs("ann")] == [first.id]
    second = lab.start_trial("ann", quick)
    second.update(state="stopped")
    with pytest.raises(InputError, match="1 stored"):
        lab.resume("ann", second, quick)
