"""A fitted model's step responses and Bode plots, each with the band of its uncertainty."""

from typing import Any

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.responses import Responses
from identifier.fits.results import Fit
from identifier.fits.summary import one_unit
from layouts.figures.common import axis, figure, line, safe
from layouts.widgets import Figure

_STANDARD_ERRORS = 1.96  # for 95%
_MOST_PAIRS = 9
_PHASE_SHOWN = 540  # degrees below the start; a dead time takes the phase on without end


def _with_band(name: str, x: list[float], values: list[float], stderr: list[float], y_axis: str = "y") -> list[Any]:
    reach: Floats = _STANDARD_ERRORS * np.array(stderr)
    outline = np.r_[values + reach, (values - reach)[::-1]]
    band = line("95% band", 0, [*x, *reversed(x)], outline) | {
        "fill": "toself",
        "line": {"width": 0},
        "hoverinfo": "skip",
        "showlegend": y_axis == "y",
    }
    return [trace | {"yaxis": y_axis} for trace in (band, line(name, 0, x, values) | {"showlegend": False})]


def _view(values: list[float], lowest: float = -np.inf) -> dict[str, float]:
    """A band that is far wider than the curve would flatten it."""
    low = max(min(values), lowest)
    extent = max(values) - low
    return {"clipmin": max(low - extent, lowest), "clipmax": max(values) + extent}


def _step_figure(responses: Responses, suffix: str, unit: str) -> Figure:
    traces = _with_band("response", responses.time, responses.step, responses.step_stderr)
    y = axis(safe(f"Change of {responses.output[:24]}"), autorangeoptions=_view(responses.step))
    return figure(f"Response to a step of 1{suffix}", traces, axis(f"Time ({unit})"), y, showlegend=True)


def _bode_figure(responses: Responses, suffix: str, unit: str) -> Figure:
    traces = [
        *_with_band("magnitude", responses.frequency, responses.magnitude, responses.magnitude_stderr),
        *_with_band("phase", responses.frequency, responses.phase, responses.phase_stderr, "y2"),
    ]
    phase_view = _view(responses.phase, responses.phase[0] - _PHASE_SHOWN)
    return figure(
        f"Bode plot{suffix}",
        traces,
        axis(f"Frequency (rad/{one_unit(unit)})", log=True, anchor="y2"),
        axis("Gain (dB)", domain=[0.54, 1], autorangeoptions=_view(responses.magnitude)),
        yaxis2=axis("Phase (deg)", domain=[0, 0.46], autorangeoptions=phase_view),
        showlegend=True,
    )


def response_figures(fit: Fit) -> list[Figure]:
    """For each pair of an input and an output, the step response and then the Bode plot."""
    figures = []
    for each in fit.responses[:_MOST_PAIRS]:
        suffix = safe(f": {each.input[:16]} to {each.output[:16]}") if len(fit.responses) > 1 else ""
        figures += [_step_figure(each, suffix, fit.time_unit), _bode_figure(each, suffix, fit.time_unit)]
    return figures
