"""Figures of a record and of its fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from identifier.data.record import Record
from identifier.data.thinning import thinned
from identifier.estimation.validation import FITTED, HELD_OUT, SECOND_FILE, Correlations, Series
from identifier.fits.results import BadSample, DelayProfile, Fit
from layouts.figures.common import (
    BLUE,
    GREEN,
    ORANGE,
    Trace,
    axis,
    figure,
    in_row,
    line,
    marked_line,
    markers,
    row_axis_name,
    safe,
)
from layouts.widgets import Figure

_MOST_ROWS = 6  # channels in the preview; more rows would be too low to read
_ROW_GAP = 0.06  # of the figure's height
_OUTPUT_HEIGHT = 2.0  # of an output's row, where an input's is 1
_MOST_FIGURES = 12  # of free runs and predictions; each one slows the page
_OUTPUT_LETTERS = 24  # of a column's name, as fit along an output's row,
_INPUT_LETTERS = 16  # along an input's,
_AXIS_LETTERS = 30  # and along a whole figure
_FIT_SHADE = "#0072b222"  # the palette's blue and orange, nearly transparent
_HELD_OUT_SHADE = "#d55e0029"
_WORST_FIT = -100  # percent; a fit has no lower limit, and worse ones would flatten the peak


def _shaded_range(ends: tuple[float, float], label: str, colour: str) -> dict[str, Any]:
    start, end = ends
    return {
        "type": "rect",
        "x0": start,
        "x1": end,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "fillcolor": colour,
        "line": {"width": 0},
        "layer": "below",
        "label": {"text": label, "textposition": "top left", "font": {"size": 12}},
    }


def _bad_sample_rings(samples: Sequence[BadSample], column: str) -> list[Trace]:
    own = [sample for sample in samples if sample.column == column]
    if not own:
        return []
    times = [sample.time for sample in own]
    values = [sample.value for sample in own]
    hover = {"text": [f"row {sample.row}" for sample in own], "hovertemplate": "%{text}: %{y}"}
    return [markers("bad sample", ORANGE, times, values, "circle-open") | hover]


def _row_domains(rows: int, outputs: int) -> list[list[float]]:
    """The bottom and the top of each row, as shares of the figure's height."""
    heights = np.where(np.arange(rows) < outputs, _OUTPUT_HEIGHT, 1.0)
    edges = 1 - np.r_[0, np.cumsum(heights)] / heights.sum()
    bottoms = np.maximum(edges[1:], 0.0)
    tops = edges[:-1]
    tops[1:] -= _ROW_GAP
    return np.column_stack([bottoms, tops]).tolist()


def record_figure(
    record: Record,
    bad_samples: Sequence[BadSample],
    fit_range: tuple[float, float] | None,
    validate_range: tuple[float, float] | None,
) -> Figure:
    """A row for each output, and below them one for each input. The ranges are shaded, and bad samples ringed."""
    channels = [*record.data.output_channels, *record.data.input_channels][:_MOST_ROWS]
    signals = [*record.outputs.values(), *record.inputs.values()]
    domains = _row_domains(len(channels), len(record.outputs))
    traces = []
    y_axes = {}
    for row, channel in enumerate(channels):
        times, values = thinned(record.time, signals[row])
        if row < len(record.outputs):
            curve = line("output", BLUE, times, values) | {"line": {"width": 1.5, "shape": "linear"}}
            row_traces = [curve, *_bad_sample_rings(bad_samples, channel.column)]
            label = channel.column[:_OUTPUT_LETTERS]
        else:
            row_traces = [line("input", GREEN, times, values) | {"line": {"width": 1.5, "shape": "hv"}}]
            label = channel.column[:_INPUT_LETTERS]
        traces += [in_row(trace, row) for trace in row_traces]
        y_axes[row_axis_name(row)] = axis(safe(label), domain=domains[row])
    shapes = []
    if fit_range:
        shapes.append(_shaded_range(fit_range, "fit", _FIT_SHADE))
    if validate_range:
        shapes.append(_shaded_range(validate_range, "held out", _HELD_OUT_SHADE))
    x = axis(f"Time ({record.time_unit})", anchor=f"y{len(channels)}")
    y = y_axes.pop("yaxis")
    return figure("The record", traces, x, y, shapes=shapes, showlegend=False, **y_axes)


def _measured(time: Any, values: Any) -> Trace:
    """A wide, pale curve, on which the model's stays visible."""
    return line("measured", "faint", time, values) | {"line": {"width": 6}}


def live_figure(progress: dict[str, Any]) -> Figure | None:
    """The best model so far, on the stretch that is being worked on."""
    if "model" not in progress:
        return None
    name = "free run" if progress["is_free_run"] else "prediction, held to the data"
    traces = [_measured(*progress["measured"]), line(name, BLUE, *progress["model"])]
    return figure("The best model so far", traces, axis("Time"), axis(""), uirevision="live")


def _comparison(fit: Fit, series: Series, record_index: int, column: str, is_prediction: bool) -> Figure:
    """One output of one record, against the model's free run or its prediction."""
    in_record = series.record == record_index
    time = series.time[in_record]
    role = series.role[in_record]
    measured = series.y[in_record]
    modelled = series.predicted[in_record] if is_prediction else series.simulated[in_record]
    what = "prediction" if is_prediction else "free run"
    traces = [_measured(*thinned(time, measured))]
    for name, colour, in_part in (("fitted data", BLUE, role == FITTED), ("held-out data", ORANGE, role >= HELD_OUT)):
        if in_part.any():
            part = np.where(in_part, modelled, np.nan)
            traces.append(line(f"{what}, {name}", colour, *thinned(time, part)))
    if (role == SECOND_FILE).any():
        where = "on the second file"
    elif record_index > 0:
        where = f"on record {record_index + 1}"
    else:
        where = "against the measurement"
    low = np.nanmin(measured)
    high = np.nanmax(measured)
    extent = high - low
    view = {"clipmin": low - extent, "clipmax": high + extent}  # a run that escapes would flatten the data
    x = axis(f"Time ({fit.time_unit})")
    y = axis(safe(column[:_AXIS_LETTERS]), autorangeoptions=view)
    return figure(f"{what.capitalize()} {where}", traces, x, y)


def free_run_figures(fit: Fit) -> list[Figure]:
    """Each output of each record, against the model driven by the inputs alone; and its prediction, if it has one."""
    columns = [output.column for output in fit.outputs] or [fit.output]
    record_indices = np.unique(fit.series[0].record).astype(int).tolist()
    predictions = []
    free_runs = []
    for index in record_indices:
        for series, column in zip(fit.series, columns, strict=True):
            if series.is_predicted:
                predictions.append(_comparison(fit, series, index, column, is_prediction=True))
            free_runs.append(_comparison(fit, series, index, column, is_prediction=False))
    return [*predictions, *free_runs][:_MOST_FIGURES]


def _correlation_figure(fit: Fit, correlations: Correlations) -> Figure:
    """The residual's correlation with itself and with the input, and the band in which white noise stays."""
    lags = correlations.lags
    band = correlations.band
    traces = [line("with itself", BLUE, lags, correlations.auto)]
    if fit.input:
        traces.append(line("with the input", ORANGE, lags, correlations.cross, "dash"))
    band_lags = [0, lags[-1], None, 0, lags[-1]]
    band_levels = [band, band, None, -band, -band]
    traces.append(line("99% band of white noise", "ink", band_lags, band_levels, "dot"))
    return figure("Correlation of the residual", traces, axis(f"Lag ({fit.time_unit})"), axis(""))


def _profile_figure(fit: Fit, profile: DelayProfile) -> Figure:
    """The fit as a function of one delay."""
    name = safe(profile.name or "the delay")
    x = axis(name if profile.name else f"Delay ({fit.time_unit})")
    measure = "Prediction fit (%)" if fit.method == "prediction" else "Free-run fit (%)"
    y = axis(measure, autorangeoptions={"clipmin": _WORST_FIT})
    return figure(f"Fit against {name}", [marked_line("fit", BLUE, profile.delays, profile.fits)], x, y)


def check_figures(fit: Fit) -> list[Figure]:
    """The residual's correlations, and the fit as a function of each delay."""
    figures = []
    if fit.correlations:
        figures.append(_correlation_figure(fit, fit.correlations))
    if fit.delay_profiles:
        figures += [_profile_figure(fit, profile) for profile in fit.delay_profiles]
    elif fit.delay_profile:
        figures.append(_profile_figure(fit, fit.delay_profile))
    return figures
