"""The figures that grow with a run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from identifier.adaptive.curves import channel_names
from identifier.models.truth import truth_of
from identifier.models.unknowns import KINDS, Kind
from identifier.scenarios.files import Scenario
from layouts.figures.common import axis, figure, line, safe
from layouts.widgets import Figure

LAW_NAMES = {"gradient": "gradient law", "least-squares": "least squares"}
_KIND_TITLES = {"A": "A: states", "D": "D: phi(x)", "G": "G: psi(y)", "B": "B: input"}
_DASHES = ("solid", "dot", "dashdot", "longdash")
_NAMED_TRACES, _MOST_TRACES = 8, 128


class Shown:
    """A run to draw: its job's id, its scenario, and the name that tells it from the others."""

    def __init__(self, job: str, scenario: Scenario, name: str = "", duration: float | None = None) -> None:
        system = scenario.system
        self.job, self.name, self.run, self.n = job, safe(name), scenario.document.run, system.model.n
        self.duration, self.unknowns, self.law = (
            duration or self.run.duration,
            system.design.unknowns,
            system.design.law,
        )
        self.channels = {name: i for i, name in enumerate(channel_names(self.n, self.unknowns))}
        regimes = system.plant.regimes if system.plant else ()
        self.starts = [regime.start for regime in regimes]
        self.truths = [truth_of(system.model, regime.blocks).values(self.unknowns) for regime in regimes]

    def curve(self, channel: str, name: str, colour: int | str, dash: str = "solid") -> dict[str, Any]:
        """A trace of one channel."""
        return line(name, colour, dash=dash, job=self.job, channel=self.channels[channel])

    def worst(self, channels: list[str], truths: Any, name: str, colour: int, dash: str) -> dict[str, Any]:
        """A trace of the largest distance of some channels from their true values in each regime."""
        indices = [self.channels[channel] for channel in channels]
        return line(name, colour, dash=dash, job=self.job, channels=indices, truths=truths, starts=self.starts)


class _Frame(NamedTuple):
    runs: Sequence[Shown]
    log_time: bool

    @property
    def end(self) -> float:
        return max(run.duration for run in self.runs)

    @property
    def start(self) -> float:
        return min(min(run.duration for run in self.runs) / 300, 0.1) if self.log_time else 0.0

    def figure(self, title: str, traces: list[dict[str, Any]], y: dict[str, Any], **layout: Any) -> Figure | None:
        ends = [math.log10(self.start), math.log10(self.end)] if self.log_time else [0, self.end]
        revision = f"{self.runs[0].job} {self.log_time}"
        return (
            figure(title, traces, axis("Time (s)", self.log_time, range=ends), y, uirevision=revision, **layout)
            if traces
            else None
        )


def _looks(run: Shown, kind: Kind) -> list[tuple[int, int | str, bool]]:
    """Each unknown to draw, its colour, and whether the legend names it.

    In a crowd only the true terms are named, and the rest lie faintly behind them.
    """
    members = [i for i, unknown in enumerate(run.unknowns) if unknown.kind == kind]
    crowded = len(members) > _NAMED_TRACES
    real = [i for i in members if crowded and any(truth[i] for truth in run.truths)]
    if not real:
        return [(i, colour, not crowded) for colour, i in enumerate(members[:_MOST_TRACES])]
    behind: list[tuple[int, int | str, bool]] = [(i, "faint", False) for i in members[:_MOST_TRACES] if i not in real]
    return behind + [(i, colour, True) for colour, i in enumerate(real)]


def _estimates(frame: _Frame, kind: Kind) -> Figure | None:
    traces, colours = [], dict[str, int | str]()
    for place, run in enumerate(frame.runs):
        for i, own_colour, named in _looks(run, kind):
            label = run.unknowns[i].label
            colour, unlisted = colours.setdefault(label, own_colour), {"legendgroup": label, "showlegend": False}
            estimate = run.curve(label, f"{label}, {run.name}" if place else label, colour, _DASHES[place % 4])
            traces.append(estimate | unlisted | {"showlegend": named and not place})
            if named and run.truths and not place:
                times, levels = [frame.start, *run.starts[1:], frame.end], [truth[i] for truth in run.truths]
                truth = line(f"true {label}", colour, times, levels + levels[-1:])
                traces.append(truth | unlisted | {"line": {"dash": "dash", "shape": "hv", "width": 1.2}})
    return frame.figure(
        _KIND_TITLES[kind], traces, axis(""), meta={"clip": frame.runs[0].run.tolerance}, showlegend=True
    )


def _errors(frame: _Frame) -> dict[str, Figure | None]:
    parameters, states = [], []
    for place, run in enumerate(frame.runs):
        if run.truths:
            style = run.name or LAW_NAMES[run.law], place, _DASHES[place % 4]
            parameters.append(run.worst([unknown.label for unknown in run.unknowns], run.truths, *style))
            states.append(run.worst([f"eps{i + 1}" for i in range(run.n)], [[0] * run.n] * len(run.truths), *style))
    tolerance = line("tolerance", "ink", [frame.start, frame.end], [frame.runs[0].run.tolerance] * 2, "dash")
    return {
        "parameter-error": frame.figure(
            "Largest error of the estimates", parameters and [*parameters, tolerance], axis("", log=True)
        ),
        "state-error-size": frame.figure("Largest error of the state", states, axis("", log=True)),
    }


def curve_figures(runs: Sequence[Shown], log_time: bool) -> dict[str, Figure | None]:
    """Every live figure by its name; None for one that this scenario has no use for. The first run is the main one."""
    frame, main = _Frame(runs, log_time), runs[0]

    def each_run(channel: str, name: str, colour: int) -> list[dict[str, Any]]:
        named = ((place, run) for place, run in enumerate(runs) if channel in run.channels)
        return [run.curve(channel, f"{name}, {run.name}" if i else name, colour, _DASHES[i % 4]) for i, run in named]

    errors = [trace for i in range(main.n * bool(main.truths)) for trace in each_run(f"eps{i + 1}", f"x{i + 1}", i)]
    estimate = [main.curve("yhat", "estimate of y", 1, "dot")]
    return {
        "state-error": frame.figure("State error", errors, axis(""), showlegend=True),
        **{kind: _estimates(frame, kind) for kind in KINDS},
        **_errors(frame),
        "input": frame.figure("Input u", each_run("u", "u", 2), axis("")),
        "output": frame.figure("Output y and its estimate", each_run("y", "y", 0) + estimate, axis("")),
        "functional": frame.figure(
            "Lyapunov-Krasovskii functional V(t)",
            [main.curve("V", "V", 0)] * bool(main.truths),
            axis(""),
            meta={"blank": "This run has no functional to evaluate"},
        ),
    }
