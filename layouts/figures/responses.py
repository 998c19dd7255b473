"""A fitted model's step responses and Bode plots, each with the band of its uncertainty."""

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.responses import Responses
from identifier.fits.results import Fit
from identifier.fits.summary import one_unit
from layouts.figures.common import BLUE, Trace, axis, figure, line, safe
from layouts.widgets import Figure

_STANDARD_ERRORS = 1.96  # for 95%
_MOST_PAIRS = 9  # three inputs by three outputs; each pair adds two figures, and each figure slows the page
_AXIS_LETTERS = 24  # of a column's name, as fit along an axis,
_TITLE_LETTERS = 16  # and twice in a title
_GAIN_DOMAIN = [0.54, 1]  # shares of a Bode plot's height
_PHASE_DOMAIN = [0, 0.46]
_PHASE_SHOWN = 540  # degrees below the start; a dead time takes the phase on without end


def _with_band(name: str, x: list[float], values: list[float], stderr: list[float], y_axis: str = "y") -> list[Trace]:
    """The band of values +- 1.96 standard errors as a filled outline, and the curve on top of it."""
    half_width: Floats = _STANDARD_ERRORS * np.array(stderr)
    upper = values + half_width
    lower = values - half_width
    band = line("95% band", BLUE, [*x, *reversed(x)], np.r_[upper, lower[::-1]]) | {
        "fill": "toself",
        "line": {"width": 0},
        "hoverinfo": "skip",
        "showlegend": y_axis == "y",
        "yaxis": y_axis,
    }
    curve = line(name, BLUE, x, values) | {"showlegend": False, "yaxis": y_axis}
    return [band, curve]


def _view(values: list[float], lowest: float = -np.inf) -> dict[str, float]:
    """Limits for an axis, one extent of the curve beyond it on each side. A far wider band would flatten the curve."""
    low = max(min(values), lowest)
    high = max(values)
    extent = high - low
    return {"clipmin": max(low - extent, lowest), "clipmax": high + extent}


def _step_figure(responses: Responses, suffix: str, unit: str) -> Figure:
    traces = _with_band("response", responses.time, responses.step, responses.step_stderr)
    output = safe(responses.output[:_AXIS_LETTERS])
    y = axis(f"Change of {output}", autorangeoptions=_view(responses.step))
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
        axis("Gain (dB)", domain=_GAIN_DOMAIN, autorangeoptions=_view(responses.magnitude)),
        yaxis2=axis("Phase (deg)", domain=_PHASE_DOMAIN, autorangeoptions=phase_view),
        showlegend=True,
    )


def response_figures(fit: Fit) -> list[Figure]:
    """For each pair of an input and an output, the step response and then the Bode plot."""
    figures = []
    for pair in fit.responses[:_MOST_PAIRS]:
        suffix = ""
        if len(fit.responses) > 1:
            suffix = safe(f": {pair.input[:_TITLE_LETTERS]} to {pair.output[:_TITLE_LETTERS]}")
        figures.append(_step_figure(pair, suffix, fit.time_unit))
        figures.append(_bode_figure(pair, suffix, fit.time_unit))
    return figures
