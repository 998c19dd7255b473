"""Fits as jobs. A scenario's law runs in slices like any run, so its transients can be watched."""

import zipfile
from typing import Any

import numpy as np

from identifier.data.record import Record
from identifier.estimation.validation import Options, Series, roles_of
from identifier.fits.fitting import checked_options
from identifier.fits.linear import fit_linear
from identifier.fits.modelled import ModelFit
from identifier.fits.results import Fit
from identifier.runs.job import Job, damaged
from identifier.runs.lab import Lab
from identifier.runs.slices import advance_run
from identifier.scenarios.files import Scenario


def start_fit(
    lab: Lab,
    owner: str,
    title: str,
    record: Record,
    second: Record | None,
    scenario: Scenario | None,
    settings: dict[str, Any],
) -> Job:
    """Check what can be checked at once, and queue the fit."""
    options = checked_options(settings, scenario is not None, second is not None)
    roles_of(record, options)
    files = {"record.npz": record._to_bytes()} | ({"second.npz": second._to_bytes()} if second else {})
    running = scenario and ModelFit(record, scenario, options, second).scenario
    speed = running.document.run.duration / 3 if running else None  # slow enough to watch the transients
    return lab.submit(owner, "fit", title, running, options.model_dump(), files, speed)


def _record(job: Job, name: str) -> Record:
    try:
        return Record._from_bytes((job.folder / name).read_bytes())
    except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(name) from error


def _keep(job: Job, fit: Fit) -> None:
    with job.replacing("series.npy") as file:
        np.save(file, np.array(fit._series), allow_pickle=False)
    job.write("fit.json", fit.model_dump(mode="json", by_alias=True))


def stored_fit(job: Job) -> Fit | None:
    """A job's fit; None until it has one."""
    if job.status().active or not (job.folder / "fit.json").exists():
        return None
    try:
        series = Series(*np.load(job.folder / "series.npy", allow_pickle=False))
    except (OSError, ValueError, EOFError) as error:
        raise damaged("series.npy") from error
    return job.read_as("fit.json", Fit)._attach(series)


def advance_fit(job: Job) -> float | None:
    """One slice of a fit; a linear one is done in a single slice."""
    record, options = _record(job, "record.npz"), Options.model_validate(job.request.options)
    second = _record(job, "second.npz") if (job.folder / "second.npz").exists() else None
    if job.request.scenario:
        plan = ModelFit(record, Scenario(job.request.scenario), options, second)
        return advance_run(job, plan.source, lambda simulation, result: _keep(job, plan.conclude(simulation, result)))
    if not job.stop_requested:
        job.update(state="running", message="fitting")
        _keep(job, fit_linear(record, options, second))
    job.update(state="finished" if (job.folder / "fit.json").exists() else "stopped", message="")
    return None
