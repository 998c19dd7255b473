"""Thirty users press Run on the quick start together, while another's 100,000 s run is going. All on loopback.

Each user sends what the page sends for a run: the Run callback, the polls, and the callbacks that draw the results.
"""

import json
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from benchmarks import harness
from identifier import Scenario, run
from layouts.editor.draft import Draft

USERS, PAUSE, PATIENCE = 30, 0.09, 120


class Outcome(NamedTuple):
    """What one user saw."""

    first_points: float
    polls: list[float]
    max_error: float | None
    seconds: float


class User:
    """A browser's requests, without the browser."""

    def __init__(self, url: str) -> None:
        self.connection, self.headers = (
            HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE),
            {"Content-Type": "application/json"},
        )
        self.headers["Cookie"] = self._ask("/")[0]["Set-Cookie"].partition(";")[0]
        self.callbacks = json.loads(self._ask("/_dash-dependencies")[1])

    def _ask(self, path: str, body: Any = None) -> tuple[Any, bytes]:
        self.connection.request("POST" if body else "GET", path, body and json.dumps(body), self.headers)
        answer = self.connection.getresponse()
        assert answer.status == 200, (path, answer.status)
        return answer.headers, answer.read()

    def _call(self, trigger: str, output: str, values: dict[str, Any]) -> Any:
        def given(items: list[dict[str, str]]) -> list[Any]:
            return [[] if each["id"].startswith("{") else each | {"value": values.get(each["id"])} for each in items]

        spec = next(each for each in self.callbacks if output in each["output"] and trigger in str(each["inputs"]))
        outputs: list[Any] = [
            dict(zip(("id", "property"), each.split("."), strict=True))
            for each in spec["output"].strip(".").split("...")
        ]
        if outputs[0]["id"].startswith("{"):
            outputs = [
                {"id": {"type": "curve", "key": key}, "property": "data-figure"} for key in ("A", "B", "state-error")
            ]
        changed = [f"{each['id']}.{each['property']}" for each in spec["inputs"] if each["id"] == trigger]
        body = {
            "output": spec["output"],
            "outputs": outputs,
            "inputs": given(spec["inputs"]),
            "state": given(spec["state"]),
        }
        return json.loads(self._ask("/_dash-update-component", body | {"changedPropIds": changed})[1])["response"]

    def start(self, name: str) -> dict[str, Any]:
        """Press Run on an example."""
        values = {"start": 1, "playback": "in 4", "draft": Draft.of(Scenario.load(name)).model_dump()}
        shown = self._call("start", "refusal.children", values)["run"]["data"]
        self._call("run", '"type":"curve"', {"run": shown, "log-time": False})
        return shown

    def poll(self, shown: dict[str, Any], since: int = 0) -> dict[str, Any]:
        """Fetch the new points, and return the status."""
        return json.loads(self._ask(f"/api/jobs/{shown['id']}?since={since}")[0]["X-Status"])

    def watch(self, together: threading.Barrier) -> Outcome:
        """Run the quick start, and follow it to its end."""
        together.wait()
        pressed = time.perf_counter()
        shown, status, polls, first = self.start("quick-start"), {"rows": 0, "state": "queued"}, [], float("inf")
        while status["state"] in ("queued", "running") and time.perf_counter() < pressed + PATIENCE:
            asked, before = time.perf_counter(), status["state"]
            status = self.poll(shown, status["rows"])  # type: ignore[arg-type]
            polls.append(time.perf_counter() - asked)
            first = min(first, time.perf_counter() - pressed) if status["rows"] else first
            if status["state"] != before:
                self._call("run-milestone", "summary.children", {"run": shown})
            time.sleep(PAUSE)
        return Outcome(first, polls, status.get("max_error"), time.perf_counter() - pressed)  # type: ignore[arg-type]


def main() -> None:
    """A run is correct if it ends with exactly the error of a direct run."""
    expected = run(Scenario.load("quick-start")).max_error
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server:
        users, lecturer, together = [User(server.url) for _ in range(USERS)], User(server.url), threading.Barrier(USERS)
        long = lecturer.start("paper")
        time.sleep(2)
        with ThreadPoolExecutor(USERS) as pool:
            outcomes = list(pool.map(lambda user: user.watch(together), users))
        print("The long run is still", lecturer.poll(long)["state"])
    polls = [poll for outcome in outcomes for poll in outcome.polls]
    print(
        f"Correct: {sum(each.max_error == expected for each in outcomes)} of {USERS}, "
        f"the last after {max(each.seconds for each in outcomes):.1f} s"
    )
    print(f"First points: the slowest after {max(each.first_points for each in outcomes):.2f} s")
    print(f"Polls: {len(polls)}, 95% within {1000 * np.percentile(polls, 95):.0f} ms")


if __name__ == "__main__":
    main()
