"""The figures that grow with a run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from identifier.models.model import Model
from identifier.models.truth import truth_of
from identifier.models.unknowns import KINDS, Kind
from identifier.scenarios.files import Scenario
from identifier.scenarios.simulation import curve_names
from layouts.figures.common import axis, figure, line, safe
from layouts.widgets import Figure

LAW_NAMES = {"gradient": "gradient law", "least-squares": "least squares", "output-error": "output error"}
_KIND_TITLES = {"A": "A: states", "D": "D: phi(x)", "G": "G: psi(y)", "B": "B: input"}
_NAMED_TITLES = {"A": "Parameters", "B": "Delays"}
_DASHES = ("solid", "dot", "dashdot", "longdash")
_NAMED_TRACES, _MOST_TRACES = 8, 128


class Shown:
    """A run to draw: its job's id, its scenario and law, and the name that tells it from the others."""

    def __init__(self, job: str, scenario: Scenario, law: str, name: str = "", duration: float | None = None) -> None:
        self.job = job
        self.name = safe(name)
        self.run = scenario.document.run
        self.duration = duration or self.run.duration
        self.law = law
        self.channels = {name: i for i, name in enumerate(curve_names(scenario, law))}
        self.model = scenario.sampled.model if scenario.sampled else None
        if scenario.equations:
            # Estimates share the figures of the matrix form: coefficients that of A, and delays that of B.
            model = scenario.equations.model
            self.kinds = ["B" if i in model.delay_parameters else "A" for i in range(len(model.parameters))]
            self.titles = _NAMED_TITLES
            self.n = 0
            self.starts = [0.0]
            self.truths = [scenario.equations.true_values()]
        else:
            system = scenario.system
            regimes = system.plant.regimes if system.plant else ()
            self.kinds = [unknown.kind for unknown in system.design.unknowns]
            self.titles = _KIND_TITLES
            self.n = 0 if scenario.sampled else system.model.n
            self.starts = [regime.start for regime in regimes]
            self.truths = [truth_of(system.model, regime.blocks).aimed_at(system.design) for regime in regimes]
        self.labels = list(self.channels)[len(self.channels) - len(self.kinds) :]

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
        layout["meta"] = layout.get("meta", {}) | {"listener": self.runs[0].job}
        return (
            figure(title, traces, axis("Time (s)", self.log_time, range=ends), y, uirevision=revision, **layout)
            if traces
            else None
        )


def _looks(run: Shown, kind: Kind) -> list[tuple[int, int | str, bool]]:
    """Each unknown to draw, its colour, and whether the legend names it.

    In a crowd only the true terms are named, and the rest lie faintly behind them.
    """
    members = [i for i, own in enumerate(run.kinds) if own == kind]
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
            label = run.labels[i]
            colour, unlisted = colours.setdefault(label, own_colour), {"legendgroup": label, "showlegend": False}
            estimate = run.curve(label, f"{label}, {run.name}" if place else label, colour, _DASHES[place % 4])
            traces.append(estimate | unlisted | {"showlegend": named and not place})
            if named and run.truths and not place:
                times, levels = [frame.start, *run.starts[1:], frame.end], [truth[i] for truth in run.truths]
                truth = line(f"true {label}", colour, times, levels + levels[-1:])
                traces.append(truth | unlisted | {"line": {"dash": "dash", "shape": "hv", "width": 1.2}})
    return frame.figure(
        frame.runs[0].titles.get(kind, kind),
        traces,
        axis(""),
        meta={"clip": frame.runs[0].run.tolerance},
        showlegend=True,
    )


def _errors(frame: _Frame) -> dict[str, Figure | None]:
    parameters, states = [], []
    for place, run in enumerate(frame.runs):
        if run.truths and run.labels:
            style = run.name or LAW_NAMES[run.law], place, _DASHES[place % 4]
            parameters.append(run.worst(run.labels, run.truths, *style))
        if run.truths and run.n:
            style = run.name or LAW_NAMES[run.law], place, _DASHES[place % 4]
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
    if main.law == "gradient":
        figures["functional"] = frame.figure("Lyapunov function V(t)", [main.curve(next(names), "V", 0)], axis(""))
    return figures


def curve_figures(runs: Sequence[Shown], log_time: bool) -> dict[str, Figure | None]:
    """Every live figure by its name; None for one that this scenario has no use for. The first run is the main one."""
    frame, main = _Frame(runs, log_time), runs[0]
    if main.model:
        return {kind: _estimates(frame, kind) for kind in KINDS} | _errors(frame) | _signals(frame, main.model)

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
