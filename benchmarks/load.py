"""Two workers under load, all on loopback: a class that presses Run or drags sliders, and the largest jobs."""

import argparse
import io
import math
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import harness
from benchmarks.largest_jobs import LARGEST, longest_record
from benchmarks.visitors import PATIENCE, User
from identifier import Scenario, run
from identifier.runs.crew import is_locked
from identifier.runs.job import Job
from identifier.runs.lab import Lab
from identifier.settings import Settings
from layouts.editor.draft import Draft

USERS = 30
WORKERS = 2
_DRAGGING = 10.0  # seconds
_SLIDER_PATIENCE = 0.35  # seconds that the page gives a trial before it sends the next value
_HEAD_START = 1.0  # seconds that the large jobs have


class Outcome(NamedTuple):
    """What one user saw of a quick start."""

    first_points: float
    max_error: float | None


def _quick_start(user: User) -> Outcome:
    pressed = time.perf_counter()
    first_points = math.inf
    for status in user.follow(user.start("quick-start")):
        if status["rows"]:
            first_points = min(first_points, time.perf_counter() - pressed)
    return Outcome(first_points, status["max_error"])


def _polls(users: list[User]) -> str:
    return f"95% of polls within {1000 * np.percentile([each for user in users for each in user.polls], 95):.0f} ms"


def _a_class_runs(url: str) -> None:
    """A run is correct if it ends with exactly the error of a direct run."""
    expected = run(Scenario.load("quick-start")).max_error
    users = [User(url) for _ in range(USERS)]
    with ThreadPoolExecutor(USERS) as pool:
        outcomes = list(pool.map(_quick_start, users))
    correct = sum(each.max_error == expected for each in outcomes)
    slowest = max(each.first_points for each in outcomes)
    print(f"{USERS} press Run: {correct} correct, the last first points after {slowest:.2f} s, {_polls(users)}")


def _drag(user: User, seed: int) -> tuple[int, float]:
    """How many redraws a user got while dragging, and the seconds from letting go to the last one."""
    draft = Draft.of(Scenario.load("quick-start")).model_dump()
    random = np.random.default_rng(seed)
    let_go = time.perf_counter() + _DRAGGING
    shown = None
    redraws = 0
    is_last = False
    while not is_last:
        is_last = time.perf_counter() > let_go
        trial = user.slide(draft, "term1A1", -random.uniform(1.5, 4), shown)
        sent = time.perf_counter()
        for status in user.follow(trial):
            if status["rows"]:
                shown = trial
                redraws += 1
                break
            if not is_last and time.perf_counter() > sent + _SLIDER_PATIENCE and status.get("is_begun"):
                break
    return redraws, time.perf_counter() - let_go


def _a_class_drags(url: str) -> None:
    users = [User(url) for _ in range(USERS)]
    with ThreadPoolExecutor(USERS) as pool:
        redraws, waits = zip(*pool.map(_drag, users, range(USERS)), strict=True)
    print(
        f"{USERS} drag a slider for {_DRAGGING:g} s: {min(redraws)} to {max(redraws)} redraws each, "
        f"the last {max(waits):.1f} s after letting go, {_polls(users)}"
    )


def _seconds_to_free(lab: Lab, job: Job, action: Callable[[Job], None]) -> float:
    """Until neither the job nor any case of it is marked active or held by a worker."""
    started = time.perf_counter()
    action(job)
    while time.perf_counter() < started + PATIENCE:
        own = [each for each in lab.store.active() if each.name.startswith(job.name)]
        if not any(each.is_gone or each.status().active or is_locked(each.folder / "lock") for each in own):
            break
        time.sleep(0.01)
    return time.perf_counter() - started


def _beside_the_largest(url: str, lab: Lab) -> None:
    for kind, start in LARGEST.items():
        jobs = [start(lab, f"user {place}") for place in range(WORKERS)]
        time.sleep(_HEAD_START)
        user = User(url)
        outcome = _quick_start(user)
        going = sum(job.status().active for job in jobs)
        stop = _seconds_to_free(lab, jobs[0], lab.stop)
        time.sleep(_HEAD_START)
        delete = _seconds_to_free(lab, jobs[1], lab.store.delete)
        print(
            f"Beside {kind}: first points after {outcome.first_points:.2f} s, {_polls([user])}; "
            f"of {going} still going, Stop frees the worker in {stop:.2f} s and Delete in {delete:.2f} s",
            flush=True,
        )
        time.sleep(3 * _HEAD_START)  # a worker that had to end itself is replaced meanwhile


def _beside_an_upload(url: str) -> None:
    record = longest_record()
    file = io.BytesIO()
    np.savetxt(file, np.c_[record.time, record.u, record.y], "t=%d u=%.6f y=%.6f")
    reading = threading.Thread(target=User(url).open_log, args=(file.getvalue(), "serial.txt"))
    reading.start()
    time.sleep(_HEAD_START)
    user = User(url)
    outcome = _quick_start(user)
    reading.join()
    size = f"{file.tell() / 1e6:.0f} MB"
    print(
        f"Beside an upload of {size} of serial text: first points after {outcome.first_points:.2f} s, {_polls([user])}"
    )


def main() -> None:
    """The users, the server and the workers share this machine."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("class", "largest"))
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data), workers=WORKERS) as server:
        time.sleep(4)  # the workers find one another
        if only != "largest":
            _a_class_runs(server.url)
            _a_class_drags(server.url)
        if only != "class":
            _beside_the_largest(server.url, Lab(Settings(data=Path(data))))
            _beside_an_upload(server.url)


if __name__ == "__main__":
    main()
