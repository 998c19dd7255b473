"""One slice of a run: load its checkpoint, compute a little, and store the new points and checkpoint."""

import math
import time
from collections.abc import Callable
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

FIRST_SLICE, SLICE = 0.03, 0.1
FRAME = 0.1  # the pause between the slices of a paced run
_certify = lru_cache(maxsize=32)(certify)  # a class starts the same example many times


def _open(job: Job, record: RecordSource | None) -> tuple[Runner, dict[str, Any]]:
    """The run as last stored, and the store's own notes on it."""
    if job.status().rows or (job.folder / "checkpoint.npz").exists():
        header, arrays = patiently(lambda: checkpoints.read(job.folder / "checkpoint.npz"))
        return Runner.restored(header, arrays, record), header["notes"]
    scenario = Scenario(job.request.scenario or {})
    notes = {"rows": 0, "stage": 0, "started": 0.0, "stages": [{"scenario": scenario.to_dict(), "from": 0.0}]}
    return Runner(scenario, _certify(scenario), record or plan_noise(scenario)), notes


def _apply_resume(job: Job, runner: Runner, notes: dict[str, Any]) -> None:
    order = job.read("resume.json")
    if order and order["stage"] > notes["stage"]:
        runner.resume(Scenario(order["scenario"]))
        notes["stage"] = order["stage"]
        notes["stages"].append({"scenario": order["scenario"], "from": runner.time})


def _length(job: Job, before: Status, loading: float) -> float:
    """Slices are short so that plots move; but a sweep's cases have none, and a run may be slow to load."""
    if job.is_case:
        return max(4 * SLICE, 3 * loading)
    return FIRST_SLICE if before.state == "queued" and not job.is_trial else max(SLICE, 3 * loading)


def advance_run(
    job: Job, record: RecordSource | None = None, conclude: Callable[[Runner, Result], None] | None = None
) -> float | None:
    """Returns the pause before the next slice, or None if the run has ended; `conclude` is called first."""
    started, processor, before = time.time(), time.process_time(), job.status()
    runner, notes = _open(job, record)
    _apply_resume(job, runner, notes)
    speed, origin = job.read("pace.json"), runner.time
    elapsed = min(max(started - notes["started"], 0.0), 1.0) if before.state == "running" else FRAME
    notes["started"] = started
    if job.stop_requested:
        result = runner.stop()
    else:
        seconds = _length(job, before, time.process_time() - processor)
        result = runner.advance(until=origin + speed * elapsed if speed else math.inf, seconds=seconds)
    points = runner.points()
    notes["rows"] = job.append_points(points, notes["rows"])
    with job.replacing("checkpoint.npz") as file:
        checkpoints.write(file, runner.header() | {"notes": notes}, runner.arrays())
    if before.state == "queued":
        job.write("stages.json", notes["stages"])
    job.write("result.json", result.to_dict())
    if conclude and result.outcome in ("finished", "diverged"):
        everything = job.points(Status(rows=notes["rows"], channels=points.shape[2]))
        conclude(runner, attach_curves(result, result.scenario, Curves(result.curves.names, everything)))
    pace = (result.time - origin) / (time.time() - before.updated) if before.state == "running" else speed
    _publish(job, result, pace, before.seconds_left, rows=notes["rows"], channels=points.shape[2], stage=notes["stage"])
    if result.outcome != "running":
        return None
    return FRAME if speed and result.time >= origin + speed * elapsed else 0.0


def _publish(job: Job, result: Result, pace: float | None, earlier: float | None, **counts: int) -> None:
    left = (result.duration - result.time) / pace if pace and result.outcome == "running" else None
    job.update(
        state=result.outcome,
        message=result.assessment,
        time=result.time,
        duration=result.duration,
        seconds_left=left if left is None or earlier is None else 0.7 * earlier + 0.3 * left,
        verdict=result.certificate.verdict,
        max_error=result.max_error,
        settling_time=result.settling_time,
        converged=result.converged,
        listening=is_listening(result),
        listened=time_listened(result),
        **counts,
    )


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
