"""Figures of one snapshot: the delay map, the excitation and the roots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from identifier.adaptive.excitation import INSUFFICIENT, WEAK, Excitation
from identifier.adaptive.parameters import AnyParameter, terms_among
from identifier.certificates.certificate import Certificate
from identifier.models.truth import truth_of
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario
from layouts.figures.common import axis, figure, line, markers
from layouts.widgets import Figure

_FLOOR = 1e-16


def _sizes(terms: Sequence[tuple[str, float, float]], kind: str) -> dict[float, float]:
    """The length of a kind's coefficients at each delay."""
    sizes: dict[float, float] = {}
    for each, delay, value in terms:
        if each == kind:
            sizes[delay] = float(np.hypot(sizes.get(delay, 0.0), value))
    return sizes


def delay_map(parameters: Sequence[AnyParameter], scenario: Scenario, time: float) -> Figure | None:
    """A row for each kind, with a stem at each delay as tall as its coefficients."""
    if scenario.equations:
        return None
    system = scenario.system
    estimated = [(each.kind, each.delay, each.estimate) for each in terms_among(parameters)]
    kinds = [kind for kind in KINDS if any(unknown.kind == kind for unknown in system.design.unknowns)]
    truth = (
        truth_of(system.model, system.plant.regimes[system.plant.regime_at(time)].blocks).terms if system.plant else {}
    )
    true_terms = [(unknown.kind, unknown.delay, value) for unknown, value in truth.items()]
    traces, rows = [], {}
    for row, kind in enumerate(kinds):
        sizes, true_sizes, place = _sizes(estimated, kind), _sizes(true_terms, kind), {"yaxis": f"y{row + 1}"}
        stems = line(
            kind,
            KINDS.index(kind),
            [x for delay in sizes for x in (delay, delay, None)],
            [y for size in sizes.values() for y in (0, size, None)],
        )
        traces += [
            stems | place | {"line": {"width": 4}, "hoverinfo": "skip", "showlegend": False},
            markers(kind, KINDS.index(kind), list(sizes), list(sizes.values()), "circle", 6)
            | place
            | {"showlegend": False},
            markers("true", "ink", list(true_sizes), list(true_sizes.values()), "diamond-open", 13)
            | place
            | {"showlegend": not row, "legendgroup": "true"},
        ]
        domain = [1 - (row + 0.86) / len(kinds), 1 - row / len(kinds)]
        rows[f"yaxis{row + 1 if row else ''}"] = axis(f"|{kind}|", domain=domain, rangemode="tozero", nticks=4)
    if not kinds:
        return None
    x = axis("Delay (s)", anchor=f"y{len(kinds)}", zeroline=False)
    return figure("Size of the coefficients at each delay", traces, x, rows.pop("yaxis"), uirevision="map", **rows)


def _thresholds(start: float, end: float) -> list[dict[str, Any]]:
    levels = (("weak below", WEAK, "dash"), ("insufficient below", INSUFFICIENT, "dot"))
    return [line(name, "ink", [start, end], [level] * 2, dash) for name, level, dash in levels]


def excitation_figures(excitation: Excitation) -> tuple[Figure | None, Figure | None]:
    """Every eigenvalue now, and the least one over time."""
    if not excitation.history:
        return None, None
    values, (times, levels) = np.maximum(excitation.eigenvalues[::-1], _FLOOR), np.array(excitation.history).T
    spectrum = [
        markers("eigenvalue", 0, np.arange(len(values)) + 1, values, "circle", 7),
        *_thresholds(0.5, len(values) + 0.5),
    ]
    course = [
        line("least eigenvalue", 0, times, np.maximum(levels, _FLOOR)) | {"mode": "lines+markers"},
        *_thresholds(0, times[-1]),
    ]
    return (
        figure("How well each direction is excited", spectrum, axis("Direction"), axis("", log=True), uirevision="now"),
        figure("The worst direction over time", course, axis("Time (s)"), axis("", log=True), uirevision="course"),
    )


def root_figure(certificate: Certificate) -> Figure | None:
    """The rightmost roots and zeros. Anything right of the dashed axis is unstable."""
    groups = {
        "plant": (certificate.roots, 0, "x-thin-open"),
        "error system": (certificate.error_roots, 1, "square-open"),
        "zeros": (certificate.zeros, 2, "circle-open"),
    }
    traces = [
        markers(name, colour, [re for re, _ in roots], [im for _, im in roots], symbol)
        for name, (roots, colour, symbol) in groups.items()
        if roots
    ]
    border = {
        "type": "line",
        "x0": 0,
        "x1": 0,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "line": {"dash": "dash", "color": "#888"},
    }
    x = axis("Real part", rangemode="tozero")
    return (
        figure(
            "Rightmost roots", traces, x, axis("Imaginary part"), shapes=[border], showlegend=True, uirevision="roots"
        )
        if traces
        else None
    )
