"""A browser's requests, without the browser."""

import json
import time
from collections.abc import Iterator
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

from identifier import Scenario
from layouts.editor.draft import Draft

PATIENCE = 120  # seconds
_POLL_PAUSE = 0.09
_ANSWER_PAUSE = 0.25


class User:
    """It sends what the page sends. `polls` holds the seconds that each poll took."""

    def __init__(self, url: str) -> None:
        self.connection = HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
        self.headers = {"Content-Type": "application/json"}
        self.headers["Cookie"] = self._ask("/")[0]["Set-Cookie"].partition(";")[0]
        self.callbacks = json.loads(self._ask("/_dash-dependencies")[1])
        self.polls: list[float] = []

    def _ask(self, path: str, body: Any = None) -> tuple[Any, bytes]:
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        self.connection.request("POST" if body else "GET", path, content, self.headers)
        answer = self.connection.getresponse()
        assert answer.status == 200, (path, answer.status)
        return answer.headers, answer.read()

    def _call(self, trigger: str, output: str, values: dict[str, Any]) -> Any:
        def given(items: list[dict[str, str]]) -> list[Any]:
            return [[] if each["id"].startswith("{") else each | {"value": values.get(each["id"])} for each in items]

        spec = next(each for each in self.callbacks if output in each["output"] and trigger in str(each["inputs"]))
        outputs = [each.split(".") for each in spec["output"].strip(".").split("...")]
        body = {
            "output": spec["output"],
            "outputs": [{"id": identity, "property": name} for identity, name in outputs],
            "inputs": given(spec["inputs"]),
            "state": given(spec["state"]),
            "changedPropIds": [f"{trigger}.{each['property']}" for each in spec["inputs"] if each["id"] == trigger],
        }
        return json.loads(self._ask("/_dash-update-component", body)[1])["response"]

    def start(self, example: str) -> str:
        """Press Run, and return the run's id."""
        values = {"start": 1, "playback": "in 4", "draft": Draft.of(Scenario.load(example)).model_dump()}
        job_id = self._call("start", "refusal.children", values)["run"]["data"]["id"]
        self._ask(f"/api/figures?run={job_id}")
        return job_id

    def slide(self, draft: dict[str, Any], key: str, value: float, shown: str | None) -> str:
        """Move a slider, and return its trial's id."""
        move = {"draft": draft, "key": key, "value": value, "keep": [shown] if shown else []}
        return json.loads(self._ask("/api/trials", move)[1])["run"]["id"]

    def open_log(self, content: bytes, name: str) -> Any:
        """Choose a file in Records, and return what the page is told of it."""
        upload = json.loads(self._ask("/api/uploads", content)[1]) | {"name": name}
        return self._call("log-upload", "log-notice.children", {"log-upload": upload})

    def follow(self, job_id: str) -> Iterator[dict[str, Any]]:
        """The status at each poll, to the run's end."""
        status: dict[str, Any] = {"rows": 0, "state": "queued"}
        answered = 0.0
        deadline = time.perf_counter() + PATIENCE
        while status["state"] in ("queued", "running") and time.perf_counter() < deadline:
            asked = time.perf_counter()
            status = json.loads(self._ask(f"/api/jobs/{job_id}?since={status['rows']}")[0]["X-Status"])
            self.polls.append(time.perf_counter() - asked)
            if status["rows"] and asked > answered + _ANSWER_PAUSE:
                answered = asked
                self._ask(f"/api/answers/{job_id}")
            yield status
            time.sleep(max(asked + _POLL_PAUSE - time.perf_counter(), 0))
