"""Figures of a sweep."""

import math
from typing import Any

from identifier.runs.sweeps import Case, Sweep
from identifier.scenarios.files import write_value
from layouts.figures.common import axis, figure, line, markers, safe
from layouts.widgets import Figure

_VERDICTS: dict[str, tuple[int | str, str]] = {
    "certified": (2, "circle"),
    "conditional": (4, "triangle-up"),
    "not-certified": (1, "x"),
    "solver-failed": ("soft", "square-open"),
}
_MOST_LINES = 6


def _label(value: Any) -> str:
    return safe(value if isinstance(value, str) else write_value(value))[:40]


def _categories(key: str, values: list[Any]) -> dict[str, Any]:
    """Cases stand at even steps whatever their values, so that lists, words and ratios all plot alike."""
    ticks = list(range(0, len(values), math.ceil(len(values) / 10)))
    return axis(
        safe(key),
        tickvals=ticks,
        ticktext=[_label(values[i]) for i in ticks],
        range=[-0.5, len(values) - 0.5],
        zeroline=False,
    )


def _measure(sweep: Sweep, title: str, values: list[float | None], log: bool) -> Figure:
    """A line for each value of a second setting; or a map, when those are too many."""
    x, count = _categories(sweep.keys[0], sweep.values[0]), len(sweep.values[1]) if len(sweep.keys) > 1 else 1
    rows = [values[j::count] for j in range(count)]
    if all(value is None for value in values):
        words = {"text": "No case has this figure", "xref": "paper", "yref": "paper", "showarrow": False}
        return figure(title, [], x, axis("", visible=False), annotations=[words])
    if count > _MOST_LINES:
        z = [[math.log10(value) if value and log else value for value in row] for row in rows]
        cells = {
            "type": "heatmap",
            "z": z,
            "y": list(range(count)),
            "colorscale": "Cividis",
            "colorbar": {"thickness": 12, "title": {"text": "log10" * log}},
        }
        return figure(title, [cells], x, _categories(sweep.keys[1], sweep.values[1]), uirevision=title)
    names = [_label(value) for value in sweep.values[1]] if len(sweep.keys) > 1 else [title]
    traces = [
        line(name, j, list(range(len(row))), row, ("solid", "dash", "dot")[j % 3]) | {"mode": "lines+markers"}
        for j, (name, row) in enumerate(zip(names, rows, strict=True))
    ]
    return figure(
        title,
        traces,
        x,
        axis("", log, rangemode="tozero"),
        legend={"title": {"text": safe(sweep.keys[-1])}},
        uirevision=title,
    )


def _region(sweep: Sweep) -> Figure:
    count, traces = len(sweep.cases) // len(sweep.values[0]), []
    for verdict, (colour, symbol) in _VERDICTS.items():
        places = [divmod(i, count) for i, case in enumerate(sweep.cases) if case.verdict == verdict]
        if places:
            traces.append(
                markers(verdict.replace("-", " "), colour, [i for i, _ in places], [j for _, j in places], symbol, 11)
            )
    y = _categories(sweep.keys[1], sweep.values[1]) if len(sweep.keys) > 1 else axis("", visible=False)
    return figure(
        "Certified region", traces, _categories(sweep.keys[0], sweep.values[0]), y, showlegend=True, uirevision="region"
    )


def sweep_figures(sweep: Sweep) -> tuple[Figure, Figure, Figure]:
    """Settling time, final error and the certified region. A case that has no such figure leaves a gap."""

    def finished(case: Case, value: float | None) -> float | None:
        return value if case.outcome == "finished" else None

    return (
        _measure(sweep, "Settling time (s)", [finished(case, case.settling_time) for case in sweep.cases], log=False),
        _measure(sweep, "Final error", [finished(case, case.max_error) for case in sweep.cases], log=True),
        _region(sweep),
    )
