"""Figures of one snapshot: the delay map, the excitation and the roots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.adaptive.excitation import INSUFFICIENT, WEAK, Excitation
from identifier.adaptive.parameters import AnyParameter, terms_among
from identifier.certificates.certificate import Certificate
from identifier.models.truth import truth_of
from identifier.models.unknowns import KINDS, Kind
from identifier.scenarios.files import Scenario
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
)
from layouts.widgets import Figure

_FLOOR = 1e-16  # rounding error; an eigenvalue of zero is drawn here, since a log axis has no zero
_ROW_FILL = 0.86  # of a row's height in the delay map; the rest parts it from the next


class _Coefficient(NamedTuple):
    kind: str
    delay: float
    value: float


def _norms(coefficients: Sequence[_Coefficient], kind: Kind) -> dict[float, float]:
    """The Euclidean norm of a kind's coefficients at each delay."""
    norms: dict[float, float] = {}
    for each in coefficients:
        if each.kind == kind:
            norms[each.delay] = float(np.hypot(norms.get(each.delay, 0.0), each.value))
    return norms


def _true_coefficients(scenario: Scenario, time: float) -> list[_Coefficient]:
    plant = scenario.system.plant
    if plant is None:
        return []
    regime = plant.regimes[plant.regime_at(time)]
    truth = truth_of(scenario.system.model, regime.blocks)
    return [_Coefficient(term.kind, term.delay, value) for term, value in truth.terms.items()]


def _stems(kind: Kind, heights: dict[float, float]) -> list[Trace]:
    """A vertical line with a dot on top, at each delay."""
    colour = KINDS.index(kind)
    x: list[float | None] = []
    y: list[float | None] = []
    for delay, height in heights.items():
        x += [delay, delay, None]
        y += [0, height, None]
    stems = line(kind, colour, x, y) | {"line": {"width": 4}, "hoverinfo": "skip"}
    tops = markers(kind, colour, list(heights), list(heights.values()), "circle", size=6)
    return [trace | {"showlegend": False} for trace in (stems, tops)]


def delay_map(parameters: Sequence[AnyParameter], scenario: Scenario, time: float) -> Figure | None:
    """A row for each kind, with a stem at each delay as tall as the norm of its coefficients."""
    if scenario.equations:
        return None
    estimated_kinds = {unknown.kind for unknown in scenario.system.design.unknowns}
    kinds = [kind for kind in KINDS if kind in estimated_kinds]
    if not kinds:
        return None
    estimates = [_Coefficient(each.kind, each.delay, each.estimate) for each in terms_among(parameters)]
    true_values = _true_coefficients(scenario, time)
    traces = []
    y_axes = {}
    for row, kind in enumerate(kinds):
        true_norms = _norms(true_values, kind)
        truth = markers("true", "ink", list(true_norms), list(true_norms.values()), "diamond-open", size=13)
        truth |= {"showlegend": row == 0, "legendgroup": "true"}
        stems = _stems(kind, _norms(estimates, kind))
        traces += [in_row(trace, row) for trace in (*stems, truth)]
        top = 1 - row / len(kinds)
        bottom = 1 - (row + _ROW_FILL) / len(kinds)
        y_axes[row_axis_name(row)] = axis(f"|{kind}|", domain=[bottom, top], rangemode="tozero", nticks=4)
    x = axis("Delay (s)", anchor=f"y{len(kinds)}", zeroline=False)
    y = y_axes.pop("yaxis")
    return figure("Size of the coefficients at each delay", traces, x, y, uirevision="map", **y_axes)


def _thresholds(start: float, end: float) -> list[Trace]:
    return [
        line("weak below", "ink", [start, end], [WEAK, WEAK], "dash"),
        line("insufficient below", "ink", [start, end], [INSUFFICIENT, INSUFFICIENT], "dot"),
    ]


def _eigenvalue_figure(excitation: Excitation) -> Figure:
    eigenvalues = np.maximum(excitation.eigenvalues[::-1], _FLOOR)
    directions = np.arange(len(eigenvalues)) + 1
    traces = [
        markers("eigenvalue", BLUE, directions, eigenvalues, "circle", size=7),
        *_thresholds(0.5, len(eigenvalues) + 0.5),
    ]
    return figure("How well each direction is excited", traces, axis("Direction"), axis("", log=True), uirevision="now")


def _least_eigenvalue_figure(excitation: Excitation) -> Figure:
    times, least = np.array(excitation.history).T
    traces = [marked_line("least eigenvalue", BLUE, times, np.maximum(least, _FLOOR)), *_thresholds(0, times[-1])]
    return figure(
        "The worst direction over time", traces, axis("Time (s)"), axis("", log=True), uirevision="worst-direction"
    )


def excitation_figures(excitation: Excitation) -> tuple[Figure | None, Figure | None]:
    """Every eigenvalue now, and the least one over time."""
    if not excitation.history:
        return None, None
    return _eigenvalue_figure(excitation), _least_eigenvalue_figure(excitation)


def root_figure(certificate: Certificate) -> Figure | None:
    """The rightmost roots and zeros. Anything right of the dashed axis is unstable."""
    traces = []
    for name, roots, colour, symbol in (
        ("plant", certificate.roots, BLUE, "x-thin-open"),
        ("error system", certificate.error_roots, ORANGE, "square-open"),
        ("zeros", certificate.zeros, GREEN, "circle-open"),
    ):
        if roots:
            real, imaginary = zip(*roots, strict=True)
            traces.append(markers(name, colour, list(real), list(imaginary), symbol))
    if not traces:
        return None
    imaginary_axis = {
        "type": "line",
        "x0": 0,
        "x1": 0,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"dash": "dash", "color": "#888"},
    }
    x = axis("Real part", rangemode="tozero")
    y = axis("Imaginary part")
    return figure("Rightmost roots", traces, x, y, shapes=[imaginary_axis], showlegend=True, uirevision="roots")
