"""What is proved, with the roots and the functional V."""

from typing import Any

from layouts.figures.analysis import root_figure
from layouts.results.panels.base import Panel, RunOnShow, live_curve, plot_grid, show_figure, show_text, text_place
from layouts.results.summaries import certificate_details
from layouts.widgets import plot
from layouts.wording import reworded


def _places() -> list[Any]:
    return [text_place("certificate"), plot_grid(plot(id="roots"), live_curve("functional"))]


def _draw(run: RunOnShow) -> None:
    certificate = run.certificate
    show_text("certificate", certificate and reworded(certificate_details(certificate), run.scenario))
    show_figure("roots", root_figure(certificate) if certificate else None)


PANEL = Panel("Certificate", _places, _draw, refresh="at milestones")
