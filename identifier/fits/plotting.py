"""A fit as a Matplotlib figure, and as HTML for a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from identifier import notebook
from identifier.adaptive.parameters import parameter_table
from identifier.data.thinning import thinned
from identifier.estimation.validation import HELD_OUT, Series
from identifier.fits.files import output_columns
from identifier.fits.summary import channel_table, lesser_warnings, main_figures, refusals

if TYPE_CHECKING:
    from identifier.fits.results import Fit

_MOST_RECORDS = 4  # columns in a figure; more would be too narrow to read
_OUTPUT_HEIGHT = 3  # times the input's


def _of_record(series: Series, place: float) -> Series:
    is_own = series.record == place
    return Series(*(field[is_own] for field in series))


def _draw_output(axes: Axes, series: Series) -> None:
    """The measured samples and the model's, with those that were held out shaded."""
    time = series.time
    axes.plot(*thinned(time, series.y), ".", color=notebook.FAINT, markersize=3, label="measured")
    if series.is_predicted:
        axes.plot(*thinned(time, series.predicted), color=notebook.colour(1), linewidth=1, label="prediction")
        axes.set_ylim(axes.get_ylim())  # the free run of such a model may run away
    axes.plot(*thinned(time, series.simulated), color=notebook.colour(0), linewidth=1.2, label="free run")
    held_out = time[series.role >= HELD_OUT]
    if len(held_out):
        axes.axvspan(held_out[0], held_out[-1], color=notebook.colour(2), alpha=0.1, linewidth=0, label="held out")


def _records_shown(fit: Fit) -> list[float]:
    """The first few, and the last, which is the second file if there is one."""
    *earlier, last = np.unique(fit.series[0].record).tolist()
    return [*earlier[: _MOST_RECORDS - 1], last]


def plot_fit(fit: Fit, figure: Figure | None = None) -> Figure:
    """A row for each output and one for the first input, and a column for each record."""
    records = _records_shown(fit)
    outputs = output_columns(fit)
    heights = [_OUTPUT_HEIGHT] * len(outputs)
    if fit.input:
        heights.append(1)
    with notebook.drawing(figure) as figure:
        grid = figure.subplots(
            len(heights), len(records), sharex="col", sharey="row", squeeze=False, height_ratios=heights
        )
        for column, place in zip(grid.T, records, strict=True):
            own = [_of_record(series, place) for series in fit.series]
            for axes, series in zip(column, own, strict=False):
                _draw_output(axes, series)
            if fit.input:
                column[-1].step(*thinned(own[0].time, own[0].u), where="post", color=notebook.colour(1), linewidth=1)
            column[-1].set_xlabel(f"Time ({fit.time_unit})")
        for axes, name in zip(grid[:, 0], [*outputs, fit.input], strict=False):
            axes.set_ylabel(name)
        notebook.legend_at_side(grid[0, -1])
    return figure


def fit_html(fit: Fit) -> str:
    """Any warning that rules the model out, and then the model, its scores, the other notes and the plot."""
    parts = [notebook.paragraph(each, lead="Warning:") for each in refusals(fit)]
    parts.append(notebook.code(fit.equation))
    if fit.parameters:
        parts.append(notebook.table(*parameter_table(fit.parameters)))
    if len(fit.channels) > 1:
        parts.append(notebook.table(*channel_table(fit)))
    parts.append(notebook.table((), main_figures(fit)))
    parts += [notebook.paragraph(each, lead="Note:") for each in lesser_warnings(fit)]
    parts.append(notebook.image(plot_fit(fit), "The measured outputs and the model's free run against time"))
    return "\n".join(parts)
