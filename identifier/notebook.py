"""Figures and HTML for a notebook. Users' text stays text in both."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, as on the page. They stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5508c", "#c48a00", "#3a9ad0", "#5c4a9e", "#4d4d4d", "#7a8c00")
FAINT = "#b8b8b8"
_SIZE = (8.0, 5.0)  # inches; at Matplotlib's 100 dots to the inch it fits a notebook's column
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}


class _ShownFigure(Figure):
    """A figure that a notebook displays by itself. Pyplot does not know of it, so it never has to be closed."""

    def _repr_png_(self) -> bytes:
        return _png(self)


def _png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


@contextmanager
def drawing(figure: Figure | None = None) -> Iterator[Figure]:
    """The figure to draw in, or a new one. Within the block a `$` in a name is not taken for mathematics."""
    with matplotlib.rc_context(_STYLE):
        yield figure or _ShownFigure(figsize=_SIZE, layout="constrained")


def colour(place: int) -> str:
    """For the curve at that place among its fellows."""
    return COLOURS[place % len(COLOURS)]


def legend_at_side(axes: Axes) -> None:
    """Name the labelled curves to the right of the plot, where they cover nothing."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def image(figure: Figure, description: str) -> str:
    """A figure inside the HTML."""
    content = base64.b64encode(_png(figure)).decode()
    return f'<p><img alt="{escape(description)}" style="max-width: 100%" src="data:image/png;base64,{content}"></p>'


def paragraph(text: str, lead: str = "") -> str:
    """With its `lead` in bold."""
    bold = f"<b>{escape(lead)}</b> " if lead else ""
    return f"<p>{bold}{escape(text)}</p>"


def code(text: str) -> str:
    """Lines as they stand."""
    return f"<pre>{escape(text)}</pre>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """With no `header`, only the rows."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    body = "".join(row(cells, "td") for cells in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
