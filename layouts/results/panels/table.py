"""The estimates as numbers."""

from layouts.results.panels.base import Panel, RunOnShow, show_text, text_place
from layouts.results.summaries import parameter_details
from layouts.wording import reworded


def _draw(run: RunOnShow) -> None:
    show_text("table", run.result and reworded(parameter_details(run.result), run.scenario))


PANEL = Panel("Table", lambda: [text_place("table")], _draw)
