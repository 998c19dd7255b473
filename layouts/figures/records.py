"""Figures of a record and of its fit."""

from typing import Any

import numpy as np

from identifier.data.record import Record
from identifier.data.thinning import thinned
from identifier.estimation.validation import FITTED, HELD_OUT, SECOND_FILE
from identifier.fits.results import Fit
from layouts.figures.common import axis, figure, line, safe
from layouts.widgets import Figure


def _band(ends: tuple[float, float], label: str, colour: str) -> dict[str, Any]:
    words = {"text": label, "textposition": "top left", "font": {"size": 12}}
    place = {"x0": ends[0], "x1": ends[1], "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", **place, "fillcolor": colour, "line": {"width": 0}, "layer": "below", "label": words}


def record_figure(
    record: Record, fit_range: tuple[float, float] | None, validate_range: tuple[float, float] | None
) -> Figure:
    """The output over the input, with the chosen ranges shaded."""
    u = line("input", 2, *thinned(record.time, record.u)) | {"yaxis": "y2", "line": {"shape": "hv", "width": 1.5}}
    y = line("output", 0, *thinned(record.time, record.y)) | {"line": {"width": 1.5}}
    bands = [
        _band(ends, *look)
        for ends, look in ((fit_range, ("fit", "#0072b222")), (validate_range, ("held out", "#d55e0029")))
        if ends
    ]
    below = axis(safe(record.names[0][:16]), domain=[0, 0.3])
    return figure(
        "The record",
        [y, u],
        axis("Time (s)", anchor="y2"),
        axis(safe(record.names[1][:24]), domain=[0.38, 1]),
        yaxis2=below,
        shapes=bands,
        showlegend=False,
    )


def free_run_figures(fit: Fit) -> list[Figure]:
    """The measurement against the model driven by the input alone; a second figure for a second file."""
    series, figures = fit._series[0], []
    for title, part in (
        ("Free run against the measurement", series.role != SECOND_FILE),
        ("Free run on the second file", series.role == SECOND_FILE),
    ):
        time, role = series.time[part], series.role[part]
        if len(time):
            measured = line("measured", "faint", *thinned(time, series.y[part])) | {"line": {"width": 6}}
            runs = [
                line(name, colour, *thinned(time, np.where(where, series.simulated[part], np.nan)))
                for name, colour, where in (
                    ("free run, fitted data", 0, role == FITTED),
                    ("free run, held-out data", 1, role >= HELD_OUT),
                )
                if where.any()
            ]
            figures.append(figure(title, [measured, *runs], axis("Time (s)"), axis(safe(fit.output[:30]))))
    return figures


def check_figures(fit: Fit) -> list[Figure]:
    """The residual's correlations, and the fit as a function of the delay."""
    figures = []
    if found := fit.correlations:
        ends = [0, found.lags[-1]]
        band = line(
            "99% band of white noise", "ink", [*ends, None, *ends], [found.band] * 2 + [None] + [-found.band] * 2, "dot"
        )
        traces = [
            line("with itself", 0, found.lags, found.auto),
            line("with the input", 1, found.lags, found.cross, "dash"),
            band,
        ]
        figures.append(figure("Correlation of the residual", traces, axis("Lag (s)"), axis("")))
    if profile := fit.delay_profile:
        curve = line("fit", 0, profile.delays, profile.fits) | {"mode": "lines+markers"}
        figures.append(figure("Fit against the delay", [curve], axis("Delay (s)"), axis("Free-run fit (%)")))
    return figures
