"""The size of the coefficients at each candidate delay."""

from layouts.figures.analysis import delay_map
from layouts.results.panels.base import Panel, RunOnShow, show_figure
from layouts.widgets import plot


def _draw(run: RunOnShow) -> None:
    result = run.result
    show_figure("delay-map", delay_map(result.parameters, result.scenario, result.time) if result else None)


PANEL = Panel(
    "Delay map",
    lambda: [plot(id="delay-map", size="tall")],
    _draw,
    caption="A delay is real where its coefficients stay away from zero.",
)
