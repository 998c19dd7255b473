"""Figures of a record and of its fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from identifier.data.record import Record
from identifier.data.thinning import thinned
from identifier.estimation.validation import FITTED, HELD_OUT, SECOND_FILE, Series
from identifier.fits.results import BadSample, Fit
from layouts.figures.common import axis, figure, line, markers, safe
from layouts.widgets import Figure

_MOST_ROWS = 6
_ROW_GAP = 0.06
_MOST_FIGURES = 12


def _band(ends: tuple[float, float], label: str, colour: str) -> dict[str, Any]:
    words = {"text": label, "textposition": "top left", "font": {"size": 12}}
    place = {"x0": ends[0], "x1": ends[1], "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", **place, "fillcolor": colour, "line": {"width": 0}, "layer": "below", "label": words}


def _bad_markers(samples: Sequence[BadSample]) -> list[dict[str, Any]]:
    if not samples:
        return []
    trace = markers("bad sample", 1, [each.time for each in samples], [each.value for each in samples], "circle-open")
    return [trace | {"text": [f"row {each.row}" for each in samples], "hovertemplate": "%{text}: %{y}"}]


def record_figure(
    record: Record,
    bad_samples: Sequence[BadSample],
    fit_range: tuple[float, float] | None,
    validate_range: tuple[float, float] | None,
) -> Figure:
    """A row for each output, and below them one for each input. The ranges are shaded, and bad samples ringed."""
    channels = [*record.data.output_channels, *record.data.input_channels][:_MOST_ROWS]
    signals = [*record.outputs.values(), *record.inputs.values()]
    heights = np.where(np.arange(len(channels)) < len(record.outputs), 2.0, 1.0)
    tops = 1 - np.r_[0, np.cumsum(heights)] / heights.sum()
    traces = []
    axes = {}
    for row, (channel, values) in enumerate(zip(channels, signals, strict=False)):
        is_output = row < len(record.outputs)
        trace = line("output" if is_output else "input", 0 if is_output else 2, *thinned(record.time, values))
        traces.append(
            trace | {"yaxis": f"y{row + 1}", "line": {"width": 1.5, "shape": "linear" if is_output else "hv"}}
        )
        own = [each for each in bad_samples if is_output and each.column == channel.column]
        traces += [trace | {"yaxis": f"y{row + 1}"} for trace in _bad_markers(own)]
        domain = [max(tops[row + 1], 0.0), tops[row] - (_ROW_GAP if row else 0.0)]
        axes[f"yaxis{row + 1 if row else ''}"] = axis(safe(channel.column[: 24 if is_output else 16]), domain=domain)
    bands = [
        _band(ends, *look)
        for ends, look in ((fit_range, ("fit", "#0072b222")), (validate_range, ("held out", "#d55e0029")))
        if ends
    ]
    time = axis(f"Time ({record.time_unit})", anchor=f"y{len(channels)}")
    return figure("The record", traces, time, axes.pop("yaxis"), shapes=bands, showlegend=False, **axes)


def _measured(time: Any, values: Any) -> dict[str, Any]:
    return line("measured", "faint", time, values) | {"line": {"width": 6}}


def live_figure(progress: dict[str, Any]) -> Figure | None:
    """The best model so far, on the stretch that is being worked on."""
    if "model" not in progress:
        return None
    name = "free run" if progress["is_free_run"] else "prediction, held to the data"
    traces = [_measured(*progress["measured"]), line(name, 0, *progress["model"])]
    return figure("The best model so far", traces, axis("Time"), axis(""), uirevision="live")


def _comparison(fit: Fit, series: Series, place: int, column: str, predicted: bool) -> Figure:
    own = series.record == place
    time = series.time[own]
    role = series.role[own]
    measured = series.y[own]
    what = "prediction" if predicted else "free run"
    model = (series.predicted if predicted else series.simulated)[own]
    runs = [
        line(f"{what}, {name}", colour, *thinned(time, np.where(where, model, np.nan)))
        for name, colour, where in (("fitted data", 0, role == FITTED), ("held-out data", 1, role >= HELD_OUT))
        if where.any()
    ]
    where = (
        "on the second file"
        if (role == SECOND_FILE).any()
        else f"on record {place + 1}"
        if place
        else "against the measurement"
    )
    low, high = np.nanmin(measured), np.nanmax(measured)
    view = {"clipmin": low - (high - low), "clipmax": high + (high - low)}  # a run that escapes would flatten the data
    y = axis(safe(column[:30]), autorangeoptions=view)
    return figure(
        f"{what.capitalize()} {where}", [_measured(*thinned(time, measured)), *runs], axis(f"Time ({fit.time_unit})"), y
    )


def free_run_figures(fit: Fit) -> list[Figure]:
    """Each output of each record, against the model driven by the inputs alone; and its prediction, if it has one."""
    columns = [each.column for each in fit.outputs] or [fit.output]
    return [
        _comparison(fit, series, place, column, predicted)
        for predicted in (True, False)
        for place in np.unique(fit.series[0].record).astype(int).tolist()
        for series, column in zip(fit.series, columns, strict=True)
        if series.is_predicted or not predicted
    ][:_MOST_FIGURES]


def check_figures(fit: Fit) -> list[Figure]:
    """The residual's correlations, and the fit as a function of each delay."""
    figures = []
    if found := fit.correlations:
        ends = [0, found.lags[-1]]
        band = line(
            "99% band of white noise", "ink", [*ends, None, *ends], [found.band] * 2 + [None] + [-found.band] * 2, "dot"
        )
        traces = [line("with itself", 0, found.lags, found.auto)]
        if fit.input:
            traces.append(line("with the input", 1, found.lags, found.cross, "dash"))
        figures.append(figure("Correlation of the residual", [*traces, band], axis(f"Lag ({fit.time_unit})"), axis("")))
    for profile in fit.delay_profiles or filter(None, [fit.delay_profile]):
        curve = line("fit", 0, profile.delays, profile.fits) | {"mode": "lines+markers"}
        name = safe(profile.name or "the delay")
        x = axis(name if profile.name else f"Delay ({fit.time_unit})")
        y = axis(
            "Prediction fit (%)" if fit.method == "prediction" else "Free-run fit (%)",
            autorangeoptions={"clipmin": -100},
        )
        figures.append(figure(f"Fit against {name}", [curve], x, y))
    return figures
