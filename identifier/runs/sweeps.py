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
_RANGE = re.compile(rf"{_NUMBER}:\s*(x?){_NUMBER}:{_NUMBER}")  # start:step:stop, or start:xratio:stop
_LONGEST_RANGE = 200  # characters that are matched against that
_MOST_STEPS = 1e9  # a range's count is cut here, so that it stays a whole number that can be named in a refusal
_ROUNDING = 1e-9  # of a step; a stop that rounding leaves this short of a step is still included
_DIGITS = 12  # of a range's values, so that 0.1 + 0.2 is 0.3
_CHECK_EVERY = 0.1  # seconds between two looks at the cases
_CASE_POINTS = 10  # the least density of curves, since a sweep draws none
_UNENDED = ("waiting", "queued", "running")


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
        rows = []
        for case in self.cases:
            settings = [value if isinstance(value, int | float | str) else write_value(value) for value in case.values]
            rows.append([*settings, *(getattr(case, name) for name in names)])
        return csv_text([*self.keys, *names], rows)


def _progression(start: float, step: float, stop: float, by_ratio: bool, field: str) -> list[float]:
    """start + i step, or start step^i, as far as `stop`."""
    has_finite_ends = max(abs(start), abs(stop)) <= limits.MAGNITUDE
    moves = (min(start, step, stop) > 0 and step != 1) if by_ratio else step != 0
    if not (has_finite_ends and moves):
        raise InputError(
            field, "a range needs finite ends and a step that moves; with a ratio, all three must be positive"
        )
    steps = (math.log(stop) - math.log(start)) / math.log(step) if by_ratio else (stop - start) / step
    steps = min(max(steps, -1), _MOST_STEPS)
    count = math.floor(steps + _ROUNDING) + 1
    _check_count(count, field)
    exact = [start * step**i if by_ratio else start + i * step for i in range(count)]
    rounded = [significant(value, _DIGITS) for value in exact]
    return [int(value) if value.is_integer() else value for value in rounded]


def read_values(text: str, field: str) -> list[Any]:
    """Values between commas; or `start:step:stop` as in MATLAB, where a step of `x2` doubles.

    >>> read_values("1:x10:100", "gain"), read_values("0:1:2", "seed"), read_values("[0, 1], [0, 2]", "K")
    ([1, 10, 100], [0, 1, 2], [[0, 1], [0, 2]])
    """
    if match := _RANGE.fullmatch(text[:_LONGEST_RANGE]):
        start, ratio_mark, step, stop = match.groups()
        return _progression(float(start), float(step), float(stop), by_ratio=bool(ratio_mark), field=field)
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
    noise = scenario.document.noise
    if list(axes) == ["noise.seed"] and not (noise.std or noise.relative):
        raise InputError("noise.seed", "changes nothing, since the scenario has no noise; set noise.relative first")
    deadline = time.monotonic() + seconds
    for values in product(*axes.values()):
        scenario.updated(dict(zip(axes, values, strict=True)))
        if time.monotonic() > deadline:
            break
    options = {"keys": list(axes), "values": [list(values) for values in axes.values()]}
    return lab.submit(owner, "sweep", scenario.title, scenario, options)


def _start_case(queue: Queue, sweep: Job, case: Job, values: Sequence[Any]) -> None:
    settings = {"run.points": _CASE_POINTS} | dict(zip(sweep.request.options["keys"], values, strict=True))
    scenario = with_settings(sweep.request.scenario or {}, settings)  # the case's own first slice checks it
    queue.store.lay_out(case, Request(kind="run", title="", created=time.time(), scenario=scenario))
    queue.store.issue_ticket(case)
    case.update(state="queued")
    queue.put(case)


def _tend_case(
    queue: Queue, sweep: Job, position: int, values: list[Any], may_start: bool, is_stopping: bool
) -> Status:
    """Start or stop a case that has not ended, as is due, and say how it stands."""
    case = sweep.child(f"case-{position}")
    status = case.status() if (case.folder / "request.json").exists() else Status(state="waiting")
    if is_stopping and status.active:
        queue.ask_to_stop(case)
    if status.state == "waiting" and may_start and not is_stopping:
        _start_case(queue, sweep, case, values)
        return Status(state="queued")
    return status


def _share_done(status: Status) -> float:
    if status.active:
        return status.time / (status.duration or 1)
    return 0.0 if status.state == "waiting" else 1.0


def _publish(job: Job, cases: list[Case], done: float, is_going: bool, is_stopping: bool) -> None:
    """`done` counts cases, and a running one by its share."""
    options = job.request.options
    job.write("sweep.json", Sweep(keys=options["keys"], values=options["values"], cases=cases).to_dict())
    ended = sum(case.outcome not in _UNENDED for case in cases)
    last_state = "stopped" if is_stopping else "finished"
    elapsed = time.time() - job.request.created
    job.update(
        state="running" if is_going else last_state,
        message=f"{ended} of {len(cases)} cases have ended.",
        time=done,
        duration=len(cases),
        seconds_left=elapsed * (len(cases) - done) / done if done and is_going else None,
    )


def advance_sweep(job: Job, queue: Queue) -> float | None:
    """Gather the cases' progress, and keep a few of them on the queue, so that others' runs still get their turns."""
    is_stopping = job.stop_requested
    earlier = job.read_as("sweep.json", Sweep).cases if (job.folder / "sweep.json").exists() else []
    cases = []
    active = 0
    done = 0.0
    for position, values in enumerate(map(list, product(*job.request.options["values"]))):
        if earlier and earlier[position].outcome not in _UNENDED:
            cases.append(earlier[position])
            done += 1
            continue
        may_start = active < queue.store.settings.sweep_lanes
        status = _tend_case(queue, job, position, values, may_start, is_stopping)
        if status.active:
            active += 1
        done += _share_done(status)
        figures = status.model_dump(include={"verdict", "max_error", "settling_time", "converged", "message"})
        cases.append(Case(values=values, outcome=status.state, **figures))
    _publish(job, cases, done, is_going=active > 0, is_stopping=is_stopping)
    return _CHECK_EVERY if active else None
