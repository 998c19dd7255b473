"""What a result panel is, and the places that it can hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from dash import html, set_props

from identifier.certificates.certificate import Certificate
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from layouts.widgets import Figure, attributes, encode, plot


class RunOnShow(NamedTuple):
    """Each is None until it is there. A certificate may come with no run, and a `result` here has no curves."""

    scenario: Scenario | None = None
    certificate: Certificate | None = None
    result: Result | None = None


@dataclass(frozen=True)
class Panel:
    """One tab of the results.

    Attributes:
        title: The tab's label.
        places: Makes its empty contents, once.
        draw: Fills them, while its tab is in view. A panel of live curves needs none: assets/stage.js keeps those.
        refresh: When to draw again: whenever the run has advanced, or only as it starts, adapts and ends.
        caption: A sentence under the contents, shown once there is a run.
    """

    title: str
    places: Callable[[], list[Any]]
    draw: Callable[[RunOnShow], None] | None = None
    refresh: Literal["always", "at milestones"] = "always"
    caption: str | None = None


def text_place(identity: str) -> html.Div:
    """A place that `show_text` fills."""
    return html.Div(id=identity, className="stack")


def live_curve(name: str) -> html.Div:
    """A place for one of `curve_figures`, which grows with the run."""
    return plot(**attributes(data_curve=name))


def plot_grid(*plots: html.Div) -> html.Div:
    """Plots side by side, as far as there is room."""
    return html.Div(list(plots), className="plots")


def show_text(identity: str, children: Any) -> None:
    """Put Dash components in a text place; None empties it."""
    set_props(identity, {"children": children})


def show_figure(identity: str, figure: Figure | None) -> None:
    """Put a figure in a plot; None hides it."""
    set_props(identity, {"data-figure": encode(figure)})
