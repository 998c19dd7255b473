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
from layouts.figures.common import BLUE, GREEN, ORANGE, Axis, Colour, Trace, axis, figure, line, safe
from layouts.signals import signal_name
from layouts.widgets import Figure

ESTIMATES = ("estimates", "estimates-2", "estimates-3", "estimates-4")  # the names of their figures
_KIND_TITLES = {"A": "states", "D": "phi(x)", "G": "psi(y)", "B": "the input"}
_WIDEST_RATIO = 60  # of two true values in one figure; a smaller one would lie on the axis
_DASHES = ("solid", "dot", "dashdot", "longdash")  # tell overlaid runs apart
_MOST_NAMED = 8  # curves in one legend; with more, the palette's colours would soon repeat
_MOST_TRACES = 200  # in one figure; more would slow every redraw
_LOG_TIME_RATIO = 3000  # a logarithmic time axis starts this many times before the end of the shortest run,
_LATEST_LOG_START = 0.1  # or at this many seconds if that is earlier


def _dash(run_index: int) -> str:
    return _DASHES[run_index % len(_DASHES)]


def _legends(system: System) -> list[str]:
    """Each unknown's signal. Selection draws a term as its nearest candidate, which takes the true term's name."""
    unknowns = system.design.unknowns
    named_after = list(unknowns)
    if system.plant and system.design.select:
        truth = truth_of(system.model, system.plant.regimes[0].blocks)
        for term in truth.terms:
            for index in np.flatnonzero(on_candidates({term: 1.0}, unknowns)):
                named_after[index] = term
    return [signal_name(system.model, unknown) for unknown in named_after]


class PlottedRun:
    """What the figures need to know of a run.

    Attributes:
        job: Its job's id. With none it has not started, and only its true values are drawn.
        name: Tells it from the other runs in a figure.
        channels: The index of each channel in its points.
        model: The model of a run on samples; None if the stepper has its observer.
        n: The number of state errors among the channels.
        estimate_channels: The channel of each unknown.
        legends: The name of each unknown in a legend.
        kinds: A, D, G or B for each unknown; empty for equations.
        regime_starts: The time at which each regime of the plant starts, in seconds.
        truths: The true values, of shape (regimes, unknowns); empty with no plant.
    """

    def __init__(self, job: str, scenario: Scenario, law: str, name: str = "", duration: float | None = None) -> None:
        self.job = job
        self.name = safe(name)
        self.law = law
        self.tolerance = scenario.document.run.tolerance
        self.duration = duration or scenario.document.run.duration
        self.channels = {channel: index for index, channel in enumerate(curve_names(scenario, law))}
        self.model = scenario.sampled.model if scenario.sampled else None
        if scenario.equations:
            self.n = 0
            self.legends = list(scenario.equations.model.parameters)
            self.kinds: list[str] = []
            self.regime_starts = [0.0]
            self.truths = [scenario.equations.true_values()]
        else:
            system = scenario.system
            regimes = system.plant.regimes if system.plant else ()
            self.n = 0 if scenario.sampled else system.model.n
            self.legends = _legends(system)
            self.kinds = [unknown.kind for unknown in system.design.unknowns]
            self.regime_starts = [regime.start for regime in regimes]
            self.truths = [truth_of(system.model, regime.blocks).targets(system.design) for regime in regimes]
        first_estimate = len(self.channels) - len(self.legends)  # the estimates are the last channels
        self.estimate_channels = list(self.channels)[first_estimate:]

    def curve(self, channel: str, name: str, colour: Colour, dash: str = "solid") -> Trace:
        """A trace of one channel."""
        if not self.job:
            return line(name, colour, [None], [None], dash)
        return line(name, colour, dash=dash, job=self.job, channel=self.channels[channel])

    def largest_error(self, channels: list[str], truths: Any, run_index: int) -> Trace:
        """A trace of max_i |channel_i - truth_i|, where `truths` has the shape (regimes, channels)."""
        return line(
            self.name or spoken_name(self.law),
            colour=run_index,
            dash=_dash(run_index),
            job=self.job,
            channels=[self.channels[channel] for channel in channels],
            truths=truths,
            starts=self.regime_starts,
        )


class _Timeline(NamedTuple):
    """The runs that share a time axis. The first is the main one, and the others are laid over it."""

    runs: Sequence[PlottedRun]
    log_time: bool

    @property
    def main(self) -> PlottedRun:
        return self.runs[0]

    @property
    def start(self) -> float:
        if not self.log_time:
            return 0.0
        shortest = min(run.duration for run in self.runs)
        return min(shortest / _LOG_TIME_RATIO, _LATEST_LOG_START)

    @property
    def end(self) -> float:
        return max(run.duration for run in self.runs)

    def figure(
        self, title: str, traces: list[Trace], y: Axis, meta: dict[str, Any] | None = None, **layout: Any
    ) -> Figure | None:
        """A figure against time; None if it has no traces. `meta` is for assets/plots.js."""
        if not traces:
            return None
        ends = [math.log10(self.start), math.log10(self.end)] if self.log_time else [0, self.end]
        time = axis("Time (s)", log=self.log_time, range=ends)
        meta = (meta or {}) | {"listener": self.main.job}  # the job whose time of listening is shaded
        return figure(title, traces, time, y, uirevision=f"{self.main.job} {self.log_time}", meta=meta, **layout)

    def overlaid(self, channel: str, name: str, colour: Colour) -> list[Trace]:
        """A trace of one channel for each run that has it."""
        traces = []
        for index, run in enumerate(self.runs):
            if channel in run.channels:
                label = name if index == 0 else f"{name}, {run.name}"
                traces.append(run.curve(channel, label, colour, _dash(index)))
        return traces


def _groups(run: PlottedRun) -> dict[str, list[int]]:
    """The title of each figure of estimates, and the indices of its unknowns.

    One figure holds them all wherever that can be read. Many unknowns with no true values are split by kind. True
    values of very different sizes are split where the ratio of two neighbouring sizes is largest.
    """
    unknowns = list(range(len(run.legends)))
    subject = "Coefficients" if run.kinds else "Parameters"
    if not run.truths:
        if len(unknowns) <= _MOST_NAMED:
            return {subject: unknowns}
        by_kind: dict[str, list[int]] = {}
        for index, kind in enumerate(run.kinds):
            by_kind.setdefault(f"{subject} of {_KIND_TITLES[kind]}", []).append(index)
        return by_kind
    sizes = np.nan_to_num(np.abs(run.truths)).max(axis=0)
    ascending = np.sort(sizes[sizes > 0])
    if len(ascending) == 0 or ascending[-1] < _WIDEST_RATIO * ascending[0]:
        return {subject: unknowns}
    ratios = ascending[1:] / ascending[:-1]
    border = ascending[np.argmax(ratios)]
    return {
        f"Larger {subject.lower()}": [index for index in unknowns if sizes[index] > border],
        f"Smaller {subject.lower()}": [index for index in unknowns if sizes[index] <= border],
    }


class _Style(NamedTuple):
    """How one unknown is drawn."""

    unknown: int
    colour: Colour
    is_named: bool  # in the legend


def _styles(run: PlottedRun, unknowns: list[int]) -> list[_Style]:
    """The unknowns in drawing order. Of many, only the plant's terms are named, and the rest lie faintly behind."""
    drawn = unknowns[:_MOST_TRACES]
    if len(unknowns) <= _MOST_NAMED:
        return [_Style(index, colour, is_named=True) for colour, index in enumerate(drawn)]
    in_plant = [index for index in unknowns if any(truth[index] for truth in run.truths)]
    if not in_plant:
        return [_Style(index, colour, is_named=False) for colour, index in enumerate(drawn)]
    behind = [_Style(index, "faint", is_named=False) for index in drawn if index not in in_plant]
    in_front = [_Style(index, colour, is_named=True) for colour, index in enumerate(in_plant[:_MOST_TRACES])]
    return behind + in_front


def _true_value(timeline: _Timeline, style: _Style, legend: str) -> Trace:
    """A dashed line at an unknown's true value, which steps at each jump of the plant."""
    main = timeline.main
    values = [truth[style.unknown] for truth in main.truths]
    times = [timeline.start, *main.regime_starts[1:], timeline.end]
    trace = line(f"true {legend}", style.colour, times, [*values, values[-1]])
    return trace | {"line": {"dash": "dash", "shape": "hv", "width": 1.2}}


def _estimate_figure(timeline: _Timeline, title: str, unknowns: list[int]) -> Figure | None:
    """Each unknown's estimate, its true value and its estimates in the other runs, under one entry of the legend."""
    main = timeline.main
    traces = []
    for style in _styles(main, unknowns):
        channel = main.estimate_channels[style.unknown]
        legend = safe(main.legends[style.unknown])
        estimate = main.curve(channel, legend, style.colour)
        companions = []
        if style.is_named and main.truths:
            companions.append(_true_value(timeline, style, legend))
        for index, run in enumerate(timeline.runs[1:], 1):
            if channel in run.estimate_channels:
                companions.append(run.curve(channel, f"{legend}, {run.name}", style.colour, _dash(index)))
        traces.append(estimate | {"legendgroup": legend, "showlegend": style.is_named})
        traces += [trace | {"legendgroup": legend, "showlegend": False} for trace in companions]
    subtitle = " (dashed: true values)" if main.truths else ""
    meta = {"clip": main.tolerance, "name": title}
    return timeline.figure(title + subtitle, traces, axis(""), meta=meta, showlegend=True)


def estimate_figures(runs: Sequence[PlottedRun], log_time: bool) -> dict[str, Figure | None]:
    """The figures of the estimates, by the names in `ESTIMATES`. The first run is the main one."""
    timeline = _Timeline(runs, log_time)
    groups = _groups(timeline.main)
    figures = [_estimate_figure(timeline, title, unknowns) for title, unknowns in groups.items()]
    return dict(zip(ESTIMATES, figures, strict=False))


def _error_figures(timeline: _Timeline) -> dict[str, Figure | None]:
    """The largest error of the estimates and of the state, for each run that has true values."""
    of_estimates = []
    of_state = []
    for index, run in enumerate(timeline.runs):
        if run.truths and run.estimate_channels:
            of_estimates.append(run.largest_error(run.estimate_channels, run.truths, index))
        if run.truths and run.n:
            state_errors = [f"eps{i + 1}" for i in range(run.n)]
            zeros = [[0] * run.n for _ in run.truths]
            of_state.append(run.largest_error(state_errors, zeros, index))
    if of_estimates:
        tolerance = timeline.main.tolerance
        of_estimates.append(line("tolerance", "ink", [timeline.start, timeline.end], [tolerance, tolerance], "dash"))
    return {
        "parameter-error": timeline.figure("Largest error of the estimates", of_estimates, axis("", log=True)),
        "state-error-size": timeline.figure("Largest error of the state", of_state, axis("", log=True)),
    }


def _sampled_signals(timeline: _Timeline, model: Model) -> dict[str, Figure | None]:
    """The inputs, outputs, states and V of a run on samples. Its channels are in that order, after the time."""
    main = timeline.main
    channels = iter(list(main.channels)[1:])
    figures = {}
    for key, title, signals in (
        ("input", "Inputs", model.inputs),
        ("output", "Measured outputs", model.outputs),
        ("state-error", "States", model.states),
    ):
        traces = [main.curve(next(channels), safe(name), colour) for colour, name in enumerate(signals)]
        figures[key] = timeline.figure(title, traces, axis(""), showlegend=True)
    if law_named(main.law).has_functional:
        V = main.curve(next(channels), "V", BLUE)
        figures["functional"] = timeline.figure("Lyapunov function V(t)", [V], axis(""))
    return figures


def _observer_signals(timeline: _Timeline) -> dict[str, Figure | None]:
    """The input, the output with the observer's estimate of it, and V, of a run whose observer is in the stepper."""
    main = timeline.main
    inputs = timeline.overlaid("u", "u", GREEN)
    outputs = [*timeline.overlaid("y", "y", BLUE), main.curve("yhat", "estimate of y", ORANGE, "dot")]
    V = [main.curve("V", "V", BLUE)] if main.truths else []
    if_empty = {"blank": "This run has no functional to evaluate"}
    return {
        "input": timeline.figure("Input u", inputs, axis("")),
        "output": timeline.figure("Output y and its estimate", outputs, axis("")),
        "functional": timeline.figure("Lyapunov-Krasovskii functional V(t)", V, axis(""), meta=if_empty),
    }


def _state_error_figure(timeline: _Timeline) -> Figure | None:
    if not timeline.main.truths:
        return None
    traces = []
    for i in range(timeline.main.n):
        traces += timeline.overlaid(f"eps{i + 1}", f"x{i + 1}", colour=i)
    return timeline.figure("State error", traces, axis(""), showlegend=True)


def curve_figures(runs: Sequence[PlottedRun], log_time: bool) -> dict[str, Figure | None]:
    """Every live figure by its name; None for one that this scenario has no use for. The first run is the main one."""
    timeline = _Timeline(runs, log_time)
    main = timeline.main
    if main.model is None:
        return {
            "state-error": _state_error_figure(timeline),
            **estimate_figures(runs, log_time),
            **_error_figures(timeline),
            **_observer_signals(timeline),
        }
    signals = _sampled_signals(timeline, main.model)
    # A plant with no unknowns is only simulated, and its outputs take the place of the estimates.
    estimates = estimate_figures(runs, log_time) if main.legends else {ESTIMATES[0]: signals["output"]}
    return estimates | _error_figures(timeline) | signals
