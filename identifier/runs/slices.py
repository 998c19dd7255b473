"""One slice of a run: load its checkpoint, compute a little, and store the new points and checkpoint."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from identifier.adaptive.curves import Curves
from identifier.runs.job import Job, Status, patiently
from identifier.scenarios import checkpoints
from identifier.scenarios.certifying import certify
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plan_noise
from identifier.scenarios.result import Result, attach_curves, is_listening, time_listened
from identifier.scenarios.runner import Runner
from identifier.solver.sources import RecordSource

SLICE = 0.1  # seconds of computing, after which the plots move and other jobs get their turn
FIRST_SLICE = 0.03  # shorter, so that a run shows its first points at once
CASE_SLICE = 0.4  # longer, since a sweep's cases have no plots
FRAME = 0.1  # the pause between the slices of a paced run
_WORK_PER_LOAD = 3  # a slice computes for at least so many times as long as its checkpoint took to load
_LONGEST_CATCH_UP = 1.0  # seconds; a paced run that has waited longer does not leap ahead to make up for it
_SMOOTHING = 0.7  # the earlier estimate's weight in that of the time left
_certify = lru_cache(maxsize=32)(certify)  # a class starts the same example many times


@dataclass
class _Bookkeeping:
    """The store's own notes on a run, which are kept in its checkpoint so that they change together with it."""

    stages: list[dict[str, Any]]  # each has a `scenario`, and the time `from` which it holds
    rows: int = 0  # of the points that are stored
    stage: int = 0  # how many times the run has been continued
    started: float = 0.0  # the last slice, in seconds since 1970


def _open(job: Job, record: RecordSource | None) -> tuple[Runner, _Bookkeeping]:
    """The run as last stored, or a new one."""
    if job.status().rows or (job.folder / "checkpoint.npz").exists():
        header, arrays = patiently(lambda: checkpoints.read(job.folder / "checkpoint.npz"))
        return Runner.restored(header, arrays, record), _Bookkeeping(**header["notes"])
    scenario = Scenario(job.request.scenario or {})
    runner = Runner(scenario, _certify(scenario), record or plan_noise(scenario))
    return runner, _Bookkeeping(stages=[{"scenario": scenario.to_dict(), "from": 0.0}])


def _apply_resume(job: Job, runner: Runner, notes: _Bookkeeping) -> None:
    order = job.read("resume.json")
    if order and order["stage"] > notes.stage:
        runner.resume(Scenario(order["scenario"]))
        notes.stage = order["stage"]
        notes.stages.append({"scenario": order["scenario"], "from": runner.time})


def _length(job: Job, before: Status, loading: float) -> float:
    """For how many seconds to compute, in a slice that took `loading` seconds to open the run."""
    if job.is_case:
        return max(CASE_SLICE, _WORK_PER_LOAD * loading)
    if before.state == "queued" and not job.is_trial:
        return FIRST_SLICE
    return max(SLICE, _WORK_PER_LOAD * loading)


def _playback_due(before: Status, since_last_slice: float) -> float:
    """How many seconds of playback a slice of a paced run is to cover."""
    if before.state != "running":
        return FRAME
    return min(max(since_last_slice, 0.0), _LONGEST_CATCH_UP)


def _seconds_left(result: Result, pace: float | None, earlier: float | None) -> float | None:
    """`pace` is the plant time covered in a second, and `earlier` the last slice's estimate."""
    if not pace or result.outcome != "running":
        return None
    left = (result.duration - result.time) / pace
    return left if earlier is None else _SMOOTHING * earlier + (1 - _SMOOTHING) * left


def _publish(job: Job, result: Result, notes: _Bookkeeping, seconds_left: float | None) -> None:
    """Update the status, which tells the page that the new points and result are there."""
    job.update(
        state=result.outcome,
        message=result.assessment,
        time=result.time,
        duration=result.duration,
        seconds_left=seconds_left,
        verdict=result.certificate.verdict,
        max_error=result.max_error,
        settling_time=result.settling_time,
        converged=result.converged,
        listening=is_listening(result),
        listened=time_listened(result),
        rows=notes.rows,
        channels=len(result.curves.names),
        stage=notes.stage,
    )


def _store(job: Job, runner: Runner, notes: _Bookkeeping) -> None:
    """The points come first. The checkpoint counts them, so any that a crash leaves beyond it are written over."""
    notes.rows = job.append_points(runner.points(), notes.rows)
    with job.replacing("checkpoint.npz") as file:
        checkpoints.write(file, runner.header() | {"notes": vars(notes)}, runner.arrays())


def _with_all_curves(job: Job, result: Result, rows: int) -> Result:
    """A slice's own result has only the points of that slice."""
    names = result.curves.names
    points = job.points(Status(rows=rows, channels=len(names)))
    return attach_curves(result, result.scenario, Curves(names, points))


def advance_run(
    job: Job, record: RecordSource | None = None, conclude: Callable[[Runner, Result], None] | None = None
) -> float | None:
    """Returns the pause before the next slice, or None if the run has ended; `conclude` is called first."""
    started = time.time()
    processor_at_start = time.process_time()
    before = job.status()
    runner, notes = _open(job, record)
    _apply_resume(job, runner, notes)

    speed = job.read("pace.json")
    origin = runner.time
    until = origin + speed * _playback_due(before, started - notes.started) if speed else math.inf
    notes.started = started
    if job.stop_requested:
        result = runner.stop()
    else:
        loading = time.process_time() - processor_at_start
        result = runner.advance(until=until, seconds=_length(job, before, loading))

    _store(job, runner, notes)
    if before.state == "queued":
        job.write("stages.json", notes.stages)
    job.write("result.json", result.to_dict())
    if conclude and result.outcome in ("finished", "diverged"):
        conclude(runner, _with_all_curves(job, result, notes.rows))
    pace = (result.time - origin) / (time.time() - before.updated) if before.state == "running" else speed
    _publish(job, result, notes, _seconds_left(result, pace, before.seconds_left))
    if result.outcome != "running":
        return None
    return FRAME if result.time >= until else 0.0


def certify_only(job: Job) -> None:
    """A certificate with no run."""
    certificate = _certify(Scenario(job.request.scenario or {}))
    job.write("certificate.json", certificate.to_dict())
    job.update(state="finished", message=certificate.summary, verdict=certificate.verdict)


def stop_as_stored(job: Job) -> None:
    """End a job where its last whole slice left it."""
    result = job.read("result.json")
    if result and result["outcome"] == "running":
        job.write("result.json", result | {"outcome": "stopped"})
    job.update(state="stopped", seconds_left=None)
