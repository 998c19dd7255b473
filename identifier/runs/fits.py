"""Fits as jobs. Equations are fitted in slices, and a scenario's law runs in slices like any run."""

import time
import zipfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from identifier.arrays import Floats, plain
from identifier.data.record import Record
from identifier.data.storage import record_from_bytes, record_to_bytes
from identifier.data.thinning import thinned
from identifier.estimation.journal import search_version
from identifier.estimation.output_error import Solution
from identifier.estimation.validation import SECOND_FILE, Options, Series
from identifier.fits.binding import Typed
from identifier.fits.equation_report import conclude
from identifier.fits.equations import EquationFit
from identifier.fits.fitting import checked_options
from identifier.fits.linear import check_linear, fit_linear
from identifier.fits.modelled import ModelFit
from identifier.fits.results import Fit, attach_series
from identifier.phases import phase
from identifier.runs.job import Job, damaged, patiently
from identifier.runs.lab import Lab
from identifier.runs.slices import advance_run
from identifier.scenarios.files import Scenario

SLICE = 0.25  # seconds of new work; longer than a run's, since each slice replays the journal first
_WORK_PER_REPLAY = 3  # a slice works for at least so many times as long as its replay took
_LIVE_POINTS = 400  # stretches in the plot of the best model so far: about one for every two pixels
_PLAYBACK = 3.0  # seconds that a law's run on a record is spread over, so that its transients can be seen
_SERIES_DIMENSIONS = 3  # outputs, fields of `Series`, samples


def _record_file(place: int) -> str:
    return f"record-{place + 1}.npz" if place else "record.npz"


def start_fit(
    lab: Lab,
    owner: str,
    title: str,
    records: Sequence[Record],
    second: Record | None,
    model: Scenario | Typed | None,
    settings: dict[str, Any],
) -> Job:
    """Check what can be checked at once, and queue the fit. Only equations can take several records."""
    options = checked_options(settings, model is not None, isinstance(model, Typed), second is not None)
    files = {_record_file(place): record_to_bytes(record) for place, record in enumerate(records)}
    if second:
        files["second.npz"] = record_to_bytes(second)
    if isinstance(model, Typed):
        EquationFit(records, model, options, second)
        stored = options.model_dump() | {"typed": model.model_dump(), "records": len(records)}
        return lab.submit(owner, "fit", title, None, stored, files)
    (record,) = records
    if model is None:
        check_linear(record, options, second)
        return lab.submit(owner, "fit", title, None, options.model_dump(), files)
    running = ModelFit(record, model, options, second).scenario
    speed = running.document.run.duration / _PLAYBACK
    return lab.submit(owner, "fit", title, running, options.model_dump(), files, speed)


def _record(job: Job, name: str) -> Record:
    try:
        return record_from_bytes(patiently((job.folder / name).read_bytes))
    except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(name) from error


def _second(job: Job) -> Record | None:
    return _record(job, "second.npz") if (job.folder / "second.npz").exists() else None


def _keep(job: Job, fit: Fit) -> None:
    with job.replacing("series.npy") as file:
        np.save(file, np.array(fit.series), allow_pickle=False)
    job.write("fit.json", fit.model_dump(mode="json", by_alias=True))


def _series_in(stored: Floats) -> list[Series]:
    """The first release kept one output, as five rows with no record number and no prediction."""
    if stored.ndim == _SERIES_DIMENSIONS:
        return [Series(*rows) for rows in stored]
    time, u, y, simulated, role = stored
    record = (role == SECOND_FILE).astype(float)
    return [Series(time, u, y, simulated, role, record, predicted=np.full(len(y), np.nan))]


def stored_fit(job: Job) -> Fit | None:
    """A job's fit; None until it has one."""
    if job.status().active or not (job.folder / "fit.json").exists():
        return None
    try:
        series = _series_in(patiently(lambda: np.load(job.folder / "series.npy", allow_pickle=False)))
    except PermissionError:
        raise
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise damaged("series.npy") from error
    return attach_series(job.read_as("fit.json", Fit), series)


@lru_cache(maxsize=2)
def prepared_equation_fit(root: Path, name: str) -> EquationFit:
    """It holds nothing that a slice changes, so a worker need not read the records again."""
    job = Job(root, name)
    stored = job.request.options
    records = [_record(job, _record_file(place)) for place in range(stored["records"])]
    return EquationFit(records, Typed.model_validate(stored["typed"]), Options.model_validate(stored), _second(job))


def _live_curves(best: Solution) -> dict[str, Any]:
    """The first output of the best model so far, and the samples that it was judged on."""
    stretch = best.objective.beginnings[0].stretch
    elapsed = stretch.time - stretch.inputs.time[0]
    return {
        "measured": thinned(elapsed, stretch.outputs[:, 0], _LIVE_POINTS),
        "model": thinned(elapsed, best.simulated[0][:, 0], _LIVE_POINTS),
        "is_free_run": best.objective.gains is None,
    }


def _advance_equations(job: Job) -> float | None:
    """Replay the journal, search for a while, and store either the journal or the finished fit."""
    plan = prepared_equation_fit(job.root, job.name)
    journal = job.read("journal.json") or {}
    entries = journal["entries"] if journal.get("format") == search_version() else []
    is_stopping = job.stop_requested
    started = time.monotonic()
    deadline = 0.0

    def keep_going(_: EquationFit) -> bool:
        nonlocal deadline
        now = time.monotonic()
        if not deadline:  # the first question comes once the journal has been replayed
            deadline = now + max(SLICE, _WORK_PER_REPLAY * (now - started))
        return now < deadline and not is_stopping

    found = plan.advance(entries, keep_going)
    if found or is_stopping:
        if fit := conclude(plan, found):
            _keep(job, fit)
        job.update(state="finished" if found else "stopped", message="", time=1.0, duration=1.0)
        for name in ("journal.json", "progress.json"):
            (job.folder / name).unlink(missing_ok=True)
        return None
    job.write("journal.json", {"format": search_version(), "entries": entries})
    progress = plan.report_progress()
    best = plan.progress.best
    job.write("progress.json", plain(progress.to_dict() | (_live_curves(best) if best else {})))
    job.update(state="running", message=progress.phase, time=progress.share, duration=1.0)
    return 0.0


def advance_fit(job: Job) -> float | None:
    """One slice of a fit; a linear one is done in a single slice."""
    if "typed" in job.request.options:
        return _advance_equations(job)
    record = _record(job, "record.npz")
    options = Options.model_validate(job.request.options)
    if job.request.scenario:
        plan = ModelFit(record, Scenario(job.request.scenario), options, _second(job))
        return advance_run(job, plan.source, lambda runner, result: _keep(job, plan.conclude(runner, result)))
    if not job.stop_requested:
        job.update(state="running", message="")
        with phase("fitting"):
            _keep(job, fit_linear(record, options, _second(job)))
    job.update(state="finished" if (job.folder / "fit.json").exists() else "stopped", message="")
    return None
