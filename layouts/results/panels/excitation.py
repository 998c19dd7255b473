"""Whether the input separates the unknowns."""

from typing import Any

from layouts.figures.analysis import excitation_figures
from layouts.results.panels.base import Panel, RunOnShow, plot_grid, show_figure, show_text, text_place
from layouts.results.summaries import excitation_details
from layouts.widgets import plot
from layouts.wording import reworded


def _places() -> list[Any]:
    return [text_place("excitation"), plot_grid(plot(id="eigenvalues"), plot(id="least"))]


def _draw(run: RunOnShow) -> None:
    result = run.result
    show_text("excitation", result and reworded(excitation_details(result.excitation), result.scenario))
    eigenvalues, least_over_time = excitation_figures(result.excitation) if result else (None, None)
    show_figure("eigenvalues", eigenvalues)
    show_figure("least", least_over_time)


PANEL = Panel("Excitation", _places, _draw)
