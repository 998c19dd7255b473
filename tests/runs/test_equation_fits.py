"""A fit of equations as a job: it shows its best model as it goes, can be stopped, and survives a change of worker."""

import pytest

from benchmarks.equation_study import records_of
from benchmarks.study.families import FAMILIES
from identifier import fit
from identifier.fits.binding import Typed
from identifier.runs import fits
from identifier.runs.fits import start_fit, stored_fit


@pytest.fixture(scope="module")
def case():
    return next(family for family in FAMILIES if family.name == "cascaded-tanks").draw(0)


@pytest.fixture
def job(lab, case, monkeypatch):
    monkeypatch.setattr(fits, "SLICE", 0.02)
    return start_fit(lab, "ann", "tanks", records_of(case), None, Typed(equations=case.equations), {})


def best_so_far(job):
    return (job.read("progress.json") or {}).get("parameters")


def test_slices_end_at_the_answer_of_a_direct_fit(job, work, case):
    work(lambda: best_so_far(job))
    assert job.status().message.startswith("searching")
    assert len(job.read("progress.json")["model"][0]) > 100
    fits.prepared_equation_fit.cache_clear()  # as if another worker took over
    work(lambda: not job.status().active)
    direct = fit(records_of(case), equations=case.equations)
    assert stored_fit(job).to_dict() == direct.to_dict()
    assert list(stored_fit(job).simulated) == list(direct.simulated)


def test_a_stopped_job_keeps_its_best_model(lab, job, work):
    work(lambda: best_so_far(job))
    shown = best_so_far(job)
    lab.stop(job)
    work(lambda: not job.status().active)
    assert (job.status().state, stored_fit(job).outcome, stored_fit(job).values) == ("stopped", "stopped", shown)


def test_a_journal_of_other_code_is_begun_again(job, work, case):
    job.write("journal.json", {"format": "another", "entries": [[1.0]]})
    work(lambda: not job.status().active)
    assert stored_fit(job).values == pytest.approx(case.truth, rel=0.02)
