"""Figures of a sweep."""

import math
from typing import Any

from identifier.runs.sweeps import Sweep
from identifier.scenarios.files import write_value
from layouts.figures.common import (
    GREEN,
    ORANGE,
    YELLOW,
    Axis,
    Colour,
    Trace,
    axis,
    figure,
    marked_line,
    markers,
    safe,
)
from layouts.widgets import Figure

_VERDICTS: dict[str, tuple[Colour, str]] = {  # the colour and the symbol of each
    "certified": (GREEN, "circle"),
    "conditional": (YELLOW, "triangle-up"),
    "not-certified": (ORANGE, "x"),
    "solver-failed": ("soft", "square-open"),
}
_DASHES = ("solid", "dash", "dot")
_MOST_LINES = 6  # more would be hard to tell apart, and become a heat map
_MOST_TICKS = 10  # more labels would overlap
_LABEL_LETTERS = 40  # a value may be a whole formula or matrix

Rows = list[list[float | None]]  # of shape (values of the second setting, values of the first)


def _label(value: Any) -> str:
    text = value if isinstance(value, str) else write_value(value)
    return safe(text)[:_LABEL_LETTERS]


def _setting_axis(sweep: Sweep, setting: int) -> Axis:
    """Cases stand at even steps whatever their values, so that lists, words and ratios all plot alike."""
    values = sweep.values[setting]
    stride = math.ceil(len(values) / _MOST_TICKS)
    ticks = list(range(0, len(values), stride))
    return axis(
        safe(sweep.keys[setting]),
        tickvals=ticks,
        ticktext=[_label(values[tick]) for tick in ticks],
        range=[-0.5, len(values) - 0.5],
        zeroline=False,
    )


def _row_count(sweep: Sweep) -> int:
    """The number of values of the second setting, which varies fastest among the cases; 1 if there is none."""
    return len(sweep.values[1]) if len(sweep.keys) > 1 else 1


def _heat_map(rows: Rows, log: bool) -> Trace:
    if log:
        rows = [[math.log10(value) if value else value for value in row] for row in rows]
    return {
        "type": "heatmap",
        "z": rows,
        "y": list(range(len(rows))),
        "colorscale": "Cividis",
        "colorbar": {"thickness": 12, "title": {"text": "log10" if log else ""}},
    }


def _measure_figure(sweep: Sweep, title: str, values: list[float | None], log: bool) -> Figure:
    """One number of each case: a line for each value of a second setting, or a heat map when those are too many."""
    x = _setting_axis(sweep, 0)
    if all(value is None for value in values):
        words = {"text": "No case has this figure", "xref": "paper", "yref": "paper", "showarrow": False}
        return figure(title, [], x, axis("", visible=False), annotations=[words])
    row_count = _row_count(sweep)
    rows = [values[row::row_count] for row in range(row_count)]
    if row_count > _MOST_LINES:
        return figure(title, [_heat_map(rows, log)], x, _setting_axis(sweep, 1), uirevision=title)
    traces = []
    for index, row in enumerate(rows):
        name = _label(sweep.values[1][index]) if len(sweep.keys) > 1 else title
        dash = _DASHES[index % len(_DASHES)]
        traces.append(marked_line(name, index, list(range(len(row))), row, dash))
    y = axis("", log=log, rangemode="tozero")
    legend = {"title": {"text": safe(sweep.keys[-1])}}
    return figure(title, traces, x, y, legend=legend, uirevision=title)


def _region_figure(sweep: Sweep) -> Figure:
    """A marker for each case's certificate."""
    row_count = _row_count(sweep)
    traces = []
    for verdict, (colour, symbol) in _VERDICTS.items():
        indices = [index for index, case in enumerate(sweep.cases) if case.verdict == verdict]
        if indices:
            columns = [index // row_count for index in indices]
            rows = [index % row_count for index in indices]
            traces.append(markers(verdict.replace("-", " "), colour, columns, rows, symbol, size=11))
    x = _setting_axis(sweep, 0)
    y = _setting_axis(sweep, 1) if len(sweep.keys) > 1 else axis("", visible=False)
    return figure("Certified region", traces, x, y, showlegend=True, uirevision="region")


def sweep_figures(sweep: Sweep) -> tuple[Figure, Figure, Figure]:
    """Settling time, final error and the certified region. A case that has no such figure leaves a gap."""
    settling_times = [case.settling_time if case.outcome == "finished" else None for case in sweep.cases]
    final_errors = [case.max_error if case.outcome == "finished" else None for case in sweep.cases]
    return (
        _measure_figure(sweep, "Settling time (s)", settling_times, log=False),
        _measure_figure(sweep, "Final error", final_errors, log=True),
        _region_figure(sweep),
    )
