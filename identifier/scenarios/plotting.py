"""A run's result as a Matplotlib figure, and as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from identifier import notebook
from identifier.adaptive.parameters import parameter_table
from identifier.arrays import Floats
from identifier.models.truth import truth_of
from identifier.scenarios.result import estimate_names, time_listened

if TYPE_CHECKING:
    from identifier.scenarios.files import Scenario
    from identifier.scenarios.result import Result

_MOST_NAMED = 12  # curves in a legend; of more, those that end near zero lie faintly behind the rest
_REACH = 2.5  # times the largest final or true value; a wild first guess beyond that would flatten the other curves
_MARGIN = 0.05  # of the axis, kept free at each end


def _true_values(scenario: Scenario) -> dict[float, Floats]:
    """By the time from which they hold. One that is not known is NaN, and a run on a record has none."""
    if scenario.equations:
        return {0.0: scenario.equations.true_values()}
    system = scenario.system
    regimes = system.plant.regimes if system.plant else ()
    return {regime.start: truth_of(system.model, regime.blocks).targets(system.design) for regime in regimes}


def _limit_height(axes: Axes, final: Floats, truths: Floats, tolerance: float) -> None:
    """Cut the axis off at a few times the true values, or the final ones where there are none."""
    known = truths[np.isfinite(truths)]
    scale = np.abs(known if known.any() else np.nan_to_num(final)).max(initial=tolerance)
    low, high = np.clip(axes.dataLim.intervaly, -_REACH * scale, _REACH * scale)
    if low < high:
        margin = _MARGIN * (high - low)
        axes.set_ylim(low - margin, high + margin)


def draw_estimates(axes: Axes, result: Result, names: Sequence[str]) -> None:
    """These unknowns against time, each with its true value dashed. The time of listening is shaded."""
    curves = result.curves
    every_name = estimate_names(result)
    places = [every_name.index(name) for name in names]
    regimes = {start: values for start, values in _true_values(result.scenario).items() if start <= result.time}
    truths = np.reshape([values[places] for values in regimes.values()], (len(regimes), len(names)))
    final = np.array([curves[name][-1] for name in names])
    tolerance = result.scenario.document.run.tolerance

    sizes = np.nan_to_num(np.abs(np.vstack([final, truths]))).max(axis=0)
    largest = np.argsort(-sizes)[:_MOST_NAMED]
    named = [i for i in range(len(names)) if len(names) <= _MOST_NAMED or (i in largest and sizes[i] > tolerance)]
    for i, name in enumerate(names):
        if i not in named:
            axes.plot(curves.time, curves[name], color=notebook.FAINT, linewidth=0.6)
    for order, i in enumerate(named):
        colour = notebook.colour(order)
        axes.plot(curves.time, curves[names[i]], color=colour, label=names[i])
        if regimes:
            levels = [*truths[:, i], truths[-1, i]]
            axes.step([*regimes, result.time], levels, "--", where="post", color=colour, linewidth=0.8)
    if listened := time_listened(result):
        axes.axvspan(0, listened, color=notebook.FAINT, alpha=0.3, linewidth=0, label="listening")
    _limit_height(axes, final, truths, tolerance)
    notebook.legend_at_side(axes)


def draw_signals(axes: Axes, result: Result, names: Sequence[str]) -> None:
    """These curves against time. One that is too fast for the points shows as the band between its extremes."""
    curves = result.curves
    for place, name in enumerate(names):
        colour = notebook.colour(place)
        axes.fill_between(curves.time, curves.low(name), curves.high(name), color=colour, alpha=0.4, linewidth=0)
        axes.plot(curves.time, curves[name], color=colour, linewidth=0.8, label=name)
    notebook.legend_at_side(axes)


def _measured_names(result: Result) -> dict[str, list[str]]:
    """The curves of the outputs and of the inputs, under the titles of their plots."""
    plan = result.scenario.sampled
    if plan is None:
        return {"Outputs": ["y"], "Inputs": ["u"]}
    after_time = result.curves.names[1:]
    inputs = after_time[: len(plan.model.inputs)]
    outputs = after_time[len(inputs) :][: len(plan.model.outputs)]
    return {"Outputs": outputs, "Inputs": inputs} if inputs else {"Outputs": outputs}


def plot_result(result: Result, figure: Figure | None = None) -> Figure:
    """The estimates, the outputs and the inputs, one above the other."""
    estimates = estimate_names(result)
    signals = _measured_names(result)
    heights = dict.fromkeys(signals, 1)
    if estimates:
        heights = {"Estimates": 3} | heights
    with notebook.drawing(figure) as figure:
        column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=list(heights.values()))[:, 0]
        for title, axes in zip(heights, column, strict=True):
            axes.set_ylabel(title)
            if title in signals:
                draw_signals(axes, result, signals[title])
            else:
                draw_estimates(axes, result, estimates)
        column[0].set_title(result.title, loc="left")
        column[-1].set_xlabel("Time (s)")
    return figure


def result_html(result: Result) -> str:
    """The assessment, the certificate's verdict, the warnings, the estimates and the plot."""
    certificate = result.certificate
    parts = [
        notebook.paragraph(result.assessment, lead=f"{result.title}: {result.outcome} at t = {result.time:.6g} s."),
        notebook.paragraph(certificate.summary, lead=f"Certificate: {certificate.verdict}."),
        *(notebook.paragraph(each, lead="Warning:") for each in result.warnings if each != result.assessment),
    ]
    if result.selection:
        parts.append(notebook.code(result.selection.equation))
    if result.parameters:
        parts.append(notebook.table(*parameter_table(result.parameters)))
    parts.append(notebook.image(plot_result(result), "The estimates and the signals against time"))
    return "\n".join(parts)
