"""Sweeps: one scenario run over a grid of one or two settings. Each case is a run on the common queue."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from identifier import limits
from identifier.arrays import significant
from identifier.errors import InputError, excerpt
from identifier.reports import Report, number
from identifier.runs.job import Job, Request, Status
from identifier.runs.lab import Lab
from identifier.runs.queue import Queue
from identifier.scenarios.files import Scenario, read_value, with_settings, write_value
from identifier.scenarios.planning import check_plant
from identifier.tables import csv_text

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"
_CHECK_EVERY = 0.1


class Case(Report):
    """One point of the grid. `values` follow the sweep's `keys`."""

    values: list[Any]
    outcome: str
    verdict: str | None
    max_error: float | None
    settling_time: float | None
    converged: bool
    message: str


class Sweep(Report):
    """The cases, with the last key varying fastest."""

    keys: list[str]
    values: list[list[Any]]
    cases: list[Case]

    def table(self) -> tuple[list[str], list[list[str]], int]:
        """A header and rows for reading, and how many of the columns are words."""
        rows = [
            [
                *(write_value(value).strip('"') for value in case.values),
                case.outcome,
                case.verdict or "-",
                number(case.max_error),
                number(case.settling_time),
            ]
            for case in self.cases
        ]
        return [*self.keys, "Outcome", "Certificate", "Final error", "Settling time (s)"], rows, len(self.keys) + 2

    def to_csv(self) -> str:
        """A row for each case."""
        names = [name for name in Case.model_fields if name != "values"]
        rows = (
            [
                *(v if isinstance(v, int | float | str) else write_value(v) for v in case.values),
                *(getattr(case, n) for n in names),
            ]
            for case in self.cases
        )
        return csv_text([*self.keys, *names], rows)


def _progression(start: float, step: float, stop: float, by_ratio: bool, field: str) -> list[float]:
    if (
        not max(abs(start), abs(stop)) <= limits.MAGNITUDE
        or (by_ratio and min(start, step, stop) <= 0)
        or step == by_ratio
    ):
        raise InputError(
            field, "a range needs finite ends and a step that moves; with a ratio, all three must be positive"
        )
    steps = (math.log(stop) - math.log(start)) / math.log(step) if by_ratio else (stop - start) / step
    count = math.floor(min(max(steps, -1), 1e9) + 1e-9) + 1
    _check_count(count, field)
    values = [significant(start * step**i if by_ratio else start + i * step, 12) for i in range(count)]
    return [int(value) if value.is_integer() else value for value in values]


def read_values(text: str, field: str) -> list[Any]:
    """Values between commas; or `start:step:stop` as in MATLAB, where a step of `x2` doubles.

    >>> read_values("1:x10:100", "gain"), read_values("0:1:2", "seed"), read_values("[0, 1], [0, 2]", "K")
    ([1, 10, 100], [0, 1, 2], [[0, 1], [0, 2]])
    """
    if match := re.fullmatch(f"{_NUMBER}:\\s*(x?){_NUMBER}:{_NUMBER}", text[:200]):
        return _progression(float(match[1]), float(match[3]), float(match[4]), bool(match[2]), field)
    try:
        found = read_value(f"[{text}]", field)
    except InputError:
        found = [word.strip() for word in text.split(",")] if re.fullmatch(r"[A-Za-z ,-]+", text) else []
    if not found:
        raise InputError(field, f"cannot read {excerpt(text)}; list values such as 1, 2, 5, or write start:step:stop")
    return found[0] if len(found) == 1 and isinstance(found[0], list) else found


def _check_count(count: int, field: str) -> None:
    if not 1 <= count <= limits.SWEEP_CASES:
        raise InputError(field, f"gives {count:,} cases; a sweep has from 1 to {limits.SWEEP_CASES}")


def start_sweep(
    lab: Lab, owner: str, scenario: Scenario, axes: Mapping[str, Sequence[Any]], seconds: float = math.inf
) -> Job:
    """Check the cases, for up to so many `seconds`, and queue the sweep. A bad case that is found later fails alone."""
    if len(axes) not in (1, 2):
        raise InputError("vary", "give one or two different settings to vary")
    _check_count(math.prod(map(len, axes.values())), "vary")
    check_plant(scenario)
    if "noise.seed" in axes and not (scenario.document.noise.std or scenario.document.noise.relative or len(axes) > 1):
        raise InputError("noise.seed", "changes nothing, since the scenario has no noise; set noise.relative first")
    deadline = time.monotonic() + seconds
    for values in product(*axes.values()):
        scenario.updated(dict(zip(axes, values, strict=True)))
        if time.monotonic() > deadline:
            break
    options = {"keys": list(axes), "values": [list(values) for values in axes.values()]}
    return lab.submit(owner, "sweep", scenario.title, scenario, options)


def _start_case(queue: Queue, sweep: Job, case: Job, values: Sequence[Any]) -> None:
    settings = {"run.points": 10} | dict(zip(sweep.request.options["keys"], values, strict=True))
    scenario = with_settings(sweep.request.scenario or {}, settings)  # the case's own first slice checks it
    queue.store.lay_out(case, Request(kind="run", title="", created=time.time(), scenario=scenario))
    queue.store.issue_ticket(case)
    case.update(state="queued")
    queue.put(case)


def advance_sweep(job: Job, queue: Queue) -> float | None:
    """Gather the cases' progress, and keep a few of them on the queue, so that others' runs still get their turns."""
    options, stopping = job.request.options, job.stop_requested
    grid = [list(values) for values in product(*options["values"])]
    known = job.read_as("sweep.json", Sweep).cases if (job.folder / "sweep.json").exists() else []
    cases, active, done = [], 0, 0.0
    for position, values in enumerate(grid):
        if known and known[position].outcome not in ("waiting", "queued", "running"):
            cases.append(known[position])
            done += 1
            continue
        child = job.child(f"case-{position}")
        status = child.status() if (child.folder / "request.json").exists() else Status(state="waiting")
        if status.state == "waiting" and not stopping and active < queue.store.settings.sweep_lanes:
            _start_case(queue, job, child, values)
            status = Status(state="queued")
        if status.active and stopping:
            queue.ask_to_stop(child)
        active += status.active
        done += status.time / (status.duration or 1) if status.active else status.state != "waiting"
        figures = status.model_dump(include={"verdict", "max_error", "settling_time", "converged", "message"})
        cases.append(Case(values=values, outcome=status.state, **figures))
    job.write("sweep.json", Sweep(keys=options["keys"], values=options["values"], cases=cases).to_dict())
    ended = sum(case.outcome not in ("waiting", "queued", "running") for case in cases)
    job.update(
        state="running" if active else "stopped" if stopping else "finished",
        message=f"{ended} of {len(grid)} cases have ended.",
        time=done,
        duration=len(grid),
        seconds_left=(time.time() - job.request.created) * (len(grid) - done) / done if done and active else None,
    )
    return _CHECK_EVERY if active else None
