"""What the page and the command line do with jobs: start, steer and read them."""

import json
import time
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from identifier.adaptive.curves import Curves
from identifier.errors import InputError
from identifier.exports.script import Stage
from identifier.runs.crew import living_workers
from identifier.runs.job import TRIAL, Job, Kind, Request, Status, damaged
from identifier.runs.queue import Queue
from identifier.runs.store import Store, disk_error, set_reserve_aside
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import check_plant
from identifier.scenarios.result import Result, attach_curves
from identifier.scenarios.runner import check_change, curve_names
from identifier.settings import Settings

_ENDED_TRIALS = 4  # kept for each owner: enough for a run and its ghost in two tabs
_STUCK_AFTER = 3.0  # seconds without an update; a slice takes a tenth of one


class Lab:
    """A store with its queue."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.queue = Queue(self.store)

    def submit(
        self,
        owner: str,
        kind: Kind,
        title: str,
        scenario: Scenario | None,
        options: Mapping[str, Any] | None = None,
        files: Mapping[str, bytes] | None = None,
        speed: float | None = None,
        is_trial: bool = False,
    ) -> Job:
        """Store a job with any files that it needs, and queue it."""
        settings = scenario.to_dict() if scenario else None
        request = Request(kind=kind, title=title, created=time.time(), scenario=settings, options=dict(options or {}))
        job = self.store.create(owner, request, is_trial)
        try:
            for name, content in (files or {}).items():
                (job.folder / name).write_bytes(content)
            self.pace(job, speed)
            self._activate(job, duration=scenario.document.run.duration if scenario else 0.0)
        except OSError as error:
            self.store.delete(job)
            raise disk_error(error) from None
        return job

    def _activate(self, job: Job, **changes: Any) -> None:
        """The mark comes first: a job that is active without one would never be recovered."""
        self.store.issue_ticket(job)
        job.update(state="queued", message="", seconds_left=None, **changes)
        self.queue.put(job, first=True)

    def start(self, owner: str, scenario: Scenario, speed: float | None = None) -> Job:
        """Start a run. `speed` is the plant time to cover in a second; None is as fast as can be."""
        check_plant(scenario)
        return self.submit(owner, "run", scenario.title, scenario, speed=speed)

    def start_trial(self, owner: str, scenario: Scenario, keep: Collection[str] = ()) -> Job:
        """Start a passing run at full speed. It cancels the owner's other trials.

        A few ended ones stay, for the owner's other tabs, and so do those on show, whose ids are in `keep`.
        """
        check_plant(scenario)
        trials = self.store.trials(owner)
        shown = [job.id for job in trials if job.id in keep][-_ENDED_TRIALS:]
        latest = [job.id for job in trials[-_ENDED_TRIALS:]]
        for job in trials:
            if job.id in shown:
                self.stop(job)
            elif job.id not in latest or job.status().active:
                self.store.delete(job)
        return self.submit(owner, "run", scenario.title, scenario, is_trial=True)

    def problems(self) -> list[str]:
        """What a host should mend. Runs go on without the queue, but more slowly."""
        found = []
        if not self.queue.answers():
            found.append("The queue cannot be used.")
        if not self.store.has_room:
            found.append("The data folder is full, or cannot be written.")
        return found

    def notice(self, status: Status) -> str:
        """Why an active job has not moved for a while, if the lab itself is to blame."""
        is_stuck = status.active and time.time() > status.updated + _STUCK_AFTER
        if is_stuck and not living_workers(self.settings.data):
            return "Waiting for a worker: none is running. The run goes on when one starts"
        return ""

    def pace(self, job: Job, speed: float | None) -> None:
        """Set a run's playback speed."""
        job.write("pace.json", speed)

    def stop(self, job: Job) -> None:
        """Ask a job to stop after its present slice."""
        self.queue.ask_to_stop(job)

    def resume(self, owner: str, job: Job, scenario: Scenario, speed: float | None = None) -> None:
        """Continue a run that has ended, with this scenario from here on."""
        status = job.status()
        if job.request.kind != "run" or status.state not in ("stopped", "finished", "failed"):
            raise InputError("run", f"is {status.state}, so it cannot be continued; press Run to start a new one")
        check_change(stages(job)[-1].scenario, scenario, status.time)
        if job.is_trial:  # it becomes a stored run
            self.store.check_room(owner)
        else:
            self.store.check_capacity(owner)
        try:
            (job.folder / TRIAL).unlink(missing_ok=True)
            set_reserve_aside(job)
            job.write("resume.json", {"stage": status.stage + 1, "scenario": scenario.to_dict()})
            self.pace(job, speed)
            for name in ("stop", "attempts"):
                (job.folder / name).unlink(missing_ok=True)
            self._activate(job, duration=scenario.document.run.duration)
        except OSError as error:
            raise disk_error(error) from None


@lru_cache(maxsize=64)
def _scenario_in(text: str) -> Scenario:
    """The page asks after a live run several times a second."""
    return Scenario(json.loads(text))


def stages(job: Job) -> list[Stage]:
    """The scenarios that a run has had, each with the time up to which it held."""
    found = job.read("stages.json") or [{"scenario": job.request.scenario, "from": 0.0}]
    try:
        ends = [each["from"] for each in found[1:]] + [job.status().time]
        scenarios = [_scenario_in(json.dumps(each["scenario"])) for each in found]
        return [Stage(scenario, end) for scenario, end in zip(scenarios, ends, strict=True)]
    except (KeyError, TypeError) as error:
        raise damaged("stages.json") from error


def stored_result(job: Job, with_curves: bool = True) -> Result | None:
    """A run's latest snapshot; None before its first slice."""
    status = job.status()
    if not status.rows:
        return None
    scenario = stages(job)[-1].scenario
    result = job.read_as("result.json", Result)
    points = job.points(status, most=None if with_curves else 0)
    return attach_curves(result, scenario, Curves(curve_names(scenario, result.law), points))


def law_of(job: Job, scenario: Scenario) -> str:
    """The law that a run uses. A stored run keeps its own, whichever its scenario would start with."""
    stored = job.read("result.json") if scenario.equations else None
    return stored.get("law", scenario.law) if isinstance(stored, dict) else scenario.law
