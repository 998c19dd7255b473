"""What figures have in common.

A trace's `meta.colour` is a place in the theme's palette. A trace whose `meta` names a `job` has no data of its own:
assets/live.js fills it from that job's points.
"""

from html import escape
from typing import Any

from layouts.widgets import Figure


def safe(text: str) -> str:
    """Users' text for a label. Plotly would otherwise read tags in it."""
    return escape(text, quote=False)


def axis(title: str, log: bool = False, **options: Any) -> dict[str, Any]:
    """An axis with a title."""
    return {"title": {"text": title}, "type": "log" if log else "linear", **options}


def line(name: str, colour: int | str, x: Any = (), y: Any = (), dash: str = "solid", **meta: Any) -> dict[str, Any]:
    """A curve. `colour` is a place in the palette, or "ink" for that of the text."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": x,
        "y": y,
        "line": {"dash": dash},
        "meta": {"colour": colour, **meta},
    }


def markers(name: str, colour: int | str, x: Any, y: Any, symbol: str, size: int = 10) -> dict[str, Any]:
    """Points without a line."""
    return line(name, colour, x, y) | {
        "mode": "markers",
        "cliponaxis": False,
        "marker": {"symbol": symbol, "size": size, "line": {"width": 2}},
    }


def figure(title: str, traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    """A figure with one pair of axes."""
    return {"data": traces, "layout": {"title": {"text": title}, "xaxis": x, "yaxis": y, **layout}}
