"""The figures that grow with a run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from identifier.laws import law_named, spoken_name
from identifier.models.matrix import System
from identifier.models.model import Model
from identifier.models.truth import on_candidates, truth_of
from identifier.scenarios.files import Scenario
from identifier.scenarios.runner import curve_names
from layouts.figures.common import axis, figure, line, safe
from layouts.signals import signal_name
from layouts.widgets import Figure

ESTIMATES = ("estimates", "estimates-2", "estimates-3", "estimates-4")  # the names of their figures
_KIND_TITLES = {"A": "states", "D": "phi(x)", "G": "psi(y)", "B": "the input"}
_WIDEST_RATIO = 60  # of two true values in one figure; a smaller one would lie on the axis
_DASHES = ("solid", "dot", "dashdot", "longdash")
_NAMED_TRACES = 8
_MOST_TRACES = 200


def _legends(system: System) -> list[str]:
    """Selection draws a term as its nearest candidate, so that curve takes the name of the true term."""
    unknowns = system.design.unknowns
    shown = list(unknowns)
    for term in (
        truth_of(system.model, system.plant.regimes[0].blocks).terms if system.plant and system.design.select else ()
    ):
        for place in np.flatnonzero(on_candidates({term: 1.0}, unknowns)):
            shown[place] = term
    return [signal_name(system.model, unknown) for unknown in shown]


class Shown:
    """A run to draw: its job's id, its scenario and law, and the name that tells it from the others.

    With no job it has not started, and only its true values are drawn.
    """

    def __init__(self, job: str, scenario: Scenario, law: str, name: str = "", duration: float | None = None) -> None:
        self.job = job
        self.name = safe(name)
        self.run = scenario.document.run
        self.duration = duration or self.run.duration
        self.law = law
        self.channels = {name: i for i, name in enumerate(curve_names(scenario, law))}
        self.model = scenario.sampled.model if scenario.sampled else None
        if scenario.equations:
            self.legends = list(scenario.equations.model.parameters)
            self.kinds: list[str] = []
            self.n = 0
            self.starts = [0.0]
            self.truths = [scenario.equations.true_values()]
        else:
            system = scenario.system
            regimes = system.plant.regimes if system.plant else ()
            self.kinds = [unknown.kind for unknown in system.design.unknowns]
            self.legends = _legends(system)
            self.n = 0 if scenario.sampled else system.model.n
            self.starts = [regime.start for regime in regimes]
            self.truths = [truth_of(system.model, regime.blocks).aimed_at(system.design) for regime in regimes]
        self.labels = list(self.channels)[len(self.channels) - len(self.legends) :]

    def curve(self, channel: str, name: str, colour: int | str, dash: str = "solid") -> dict[str, Any]:
        """A trace of one channel."""
        if not self.job:
            return line(name, colour, [None], [None], dash)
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
        return min(min(run.duration for run in self.runs) / 3000, 0.1) if self.log_time else 0.0

    def figure(self, title: str, traces: list[dict[str, Any]], y: dict[str, Any], **layout: Any) -> Figure | None:
        ends = [math.log10(self.start), math.log10(self.end)] if self.log_time else [0, self.end]
        revision = f"{self.runs[0].job} {self.log_time}"
        layout["meta"] = layout.get("meta", {}) | {"listener": self.runs[0].job}
        return (
            figure(title, traces, axis("Time (s)", self.log_time, range=ends), y, uirevision=revision, **layout)
            if traces
            else None
        )


def _groups(run: Shown) -> dict[str, list[int]]:
    """The title of each figure of estimates, and its unknowns. One figure holds them all wherever that can be read."""
    everything = list(range(len(run.legends)))
    subject = "Coefficients" if run.kinds else "Parameters"
    if not run.truths and len(everything) > _NAMED_TRACES:
        kinds = dict.fromkeys(run.kinds)
        return {f"{subject} of {_KIND_TITLES[kind]}": [i for i in everything if run.kinds[i] == kind] for kind in kinds}
    sizes = np.nan_to_num(np.abs(run.truths)).max(axis=0) if run.truths else np.zeros(len(everything))
    ordered = np.sort(sizes[sizes > 0])
    if not len(ordered) or ordered[-1] < _WIDEST_RATIO * ordered[0]:
        return {subject: everything}
    border = ordered[np.argmax(ordered[1:] / ordered[:-1])]
    return {
        f"Larger {subject.lower()}": [i for i in everything if sizes[i] > border],
        f"Smaller {subject.lower()}": [i for i in everything if sizes[i] <= border],
    }


def _looks(run: Shown, members: list[int]) -> list[tuple[int, int | str, bool]]:
    """Each unknown to draw, its colour, and whether the legend names it.

    In a crowd only the true terms are named, and the rest lie faintly behind them.
    """
    crowded = len(members) > _NAMED_TRACES
    real = [i for i in members if crowded and any(truth[i] for truth in run.truths)]
    if not real:
        return [(i, colour, not crowded) for colour, i in enumerate(members[:_MOST_TRACES])]
    behind: list[tuple[int, int | str, bool]] = [(i, "faint", False) for i in members[:_MOST_TRACES] if i not in real]
    return behind + [(i, colour, True) for colour, i in enumerate(real[:_MOST_TRACES])]


def _estimates(frame: _Frame, title: str, members: list[int]) -> Figure | None:
    main, *others = frame.runs
    traces = []
    for i, colour, is_named in _looks(main, members):
        label = main.labels[i]
        legend = safe(main.legends[i])
        unlisted = {"legendgroup": legend, "showlegend": False}
        traces.append(main.curve(label, legend, colour) | unlisted | {"showlegend": is_named})
        if is_named and main.truths:
            levels = [truth[i] for truth in main.truths]
            truth = line(f"true {legend}", colour, [frame.start, *main.starts[1:], frame.end], levels + levels[-1:])
            traces.append(truth | unlisted | {"line": {"dash": "dash", "shape": "hv", "width": 1.2}})
        for place, run in enumerate(others, 1):
            if label in run.labels:
                traces.append(run.curve(label, f"{legend}, {run.name}", colour, _DASHES[place % 4]) | unlisted)
    subtitle = " (dashed: true values)" if main.truths else ""
    meta = {"clip": main.run.tolerance, "name": title}
    return frame.figure(title + subtitle, traces, axis(""), meta=meta, showlegend=True)


def estimate_figures(runs: Sequence[Shown], log_time: bool) -> dict[str, Figure | None]:
    """By the names in `ESTIMATES`. The first run is the main one."""
    frame = _Frame(runs, log_time)
    figures = (_estimates(frame, title, members) for title, members in _groups(runs[0]).items())
    return dict(zip(ESTIMATES, figures, strict=False))


def _errors(frame: _Frame) -> dict[str, Figure | None]:
    parameters, states = [], []
    for place, run in enumerate(frame.runs):
        if run.truths and run.labels:
            style = run.name or spoken_name(run.law), place, _DASHES[place % 4]
            parameters.append(run.worst(run.labels, run.truths, *style))
        if run.truths and run.n:
            style = run.name or spoken_name(run.law), place, _DASHES[place % 4]
            states.append(run.worst([f"eps{i + 1}" for i in range(run.n)], [[0] * run.n] * len(run.truths), *style))
    tolerance = line("tolerance", "ink", [frame.start, frame.end], [frame.runs[0].run.tolerance] * 2, "dash")
    return {
        "parameter-error": frame.figure(
            "Largest error of the estimates", parameters and [*parameters, tolerance], axis("", log=True)
        ),
        "state-error-size": frame.figure("Largest error of the state", states, axis("", log=True)),
    }


def _signals(frame: _Frame, model: Model) -> dict[str, Figure | None]:
    """The inputs, outputs, states and V of a sampled run, which follow the time among its channels."""
    main = frame.runs[0]
    names = iter(list(main.channels)[1:])
    figures = {}
    for key, title, signals in (
        ("input", "Inputs", model.inputs),
        ("output", "Measured outputs", model.outputs),
        ("state-error", "States", model.states),
    ):
        traces = [main.curve(next(names), safe(name), colour) for colour, name in enumerate(signals)]
        figures[key] = frame.figure(title, traces, axis(""), showlegend=True)
    if law_named(main.law).has_functional:
        figures["functional"] = frame.figure("Lyapunov function V(t)", [main.curve(next(names), "V", 0)], axis(""))
    return figures


def curve_figures(runs: Sequence[Shown], log_time: bool) -> dict[str, Figure | None]:
    """Every live figure by its name; None for one that this scenario has no use for. The first run is the main one."""
    frame, main = _Frame(runs, log_time), runs[0]
    if main.model:
        signals = _signals(frame, main.model)
        estimates = estimate_figures(runs, log_time) if main.legends else {ESTIMATES[0]: signals["output"]}
        return estimates | _errors(frame) | signals

    def each_run(channel: str, name: str, colour: int) -> list[dict[str, Any]]:
        named = ((place, run) for place, run in enumerate(runs) if channel in run.channels)
        return [run.curve(channel, f"{name}, {run.name}" if i else name, colour, _DASHES[i % 4]) for i, run in named]

    errors = [trace for i in range(main.n * bool(main.truths)) for trace in each_run(f"eps{i + 1}", f"x{i + 1}", i)]
    estimate = [main.curve("yhat", "estimate of y", 1, "dot")]
    return {
        "state-error": frame.figure("State error", errors, axis(""), showlegend=True),
        **estimate_figures(runs, log_time),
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
