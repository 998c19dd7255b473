"""What figures have in common.

A trace's `meta.colour` is an index into the theme's palette, or the name of one of its greys. A trace whose `meta`
names a `job` has no data of its own: assets/live.js fills it from that job's points.
"""

from html import escape
from typing import Any

from layouts.widgets import Figure

Trace = dict[str, Any]
Axis = dict[str, Any]
Colour = int | str  # an index into the palette; or "ink", "soft" or "faint", from the text's colour to a pale grey

# Indices into the palette of assets/plot-theme.js.
BLUE = 0
ORANGE = 1
GREEN = 2
YELLOW = 4


def safe(text: str) -> str:
    """Users' text for a label. Plotly would otherwise read tags in it."""
    return escape(text, quote=False)


def axis(title: str, log: bool = False, **options: Any) -> Axis:
    """An axis with a title."""
    return {"title": {"text": title}, "type": "log" if log else "linear", **options}


def row_axis_name(row: int) -> str:
    """The layout's name for the y axis of a row of plots, counted from 0."""
    return "yaxis" if row == 0 else f"yaxis{row + 1}"


def in_row(trace: Trace, row: int) -> Trace:
    """A trace on the y axis of that row."""
    return trace | {"yaxis": f"y{row + 1}"}


def line(name: str, colour: Colour, x: Any = (), y: Any = (), dash: str = "solid", **meta: Any) -> Trace:
    """A curve. A None in `x` and `y` leaves a gap."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": x,
        "y": y,
        "line": {"dash": dash},
        "meta": {"colour": colour, **meta},
    }


def marked_line(name: str, colour: Colour, x: Any, y: Any, dash: str = "solid") -> Trace:
    """A curve with a dot at each point."""
    return line(name, colour, x, y, dash) | {"mode": "lines+markers"}


def markers(name: str, colour: Colour, x: Any, y: Any, symbol: str, size: int = 10) -> Trace:
    """Points without a line. `size` is in pixels."""
    return line(name, colour, x, y) | {
        "mode": "markers",
        "cliponaxis": False,
        "marker": {"symbol": symbol, "size": size, "line": {"width": 2}},
    }


def figure(title: str, traces: list[Trace], x: Axis, y: Axis, **layout: Any) -> Figure:
    """A figure with one pair of axes. A user's zoom is kept for as long as the layout's `uirevision` stays the same."""
    return {"data": traces, "layout": {"title": {"text": title}, "xaxis": x, "yaxis": y, **layout}}
