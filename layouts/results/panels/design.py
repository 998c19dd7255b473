"""What the law chose for itself, with a button that copies it."""

from typing import Any

import dash_mantine_components as dmc
from dash import html

from identifier.scenarios.result import Result, is_listening
from layouts.results.panels.base import Panel, RunOnShow, show_text, text_place
from layouts.results.summaries import design_details

_NO_DESIGN = 'This run chose nothing for itself. With the gain set to "auto", the gradient law designs its own.'


def _details(result: Result) -> list[Any]:
    if result.design is None:
        return [html.P(result.assessment if is_listening(result) else _NO_DESIGN)]
    settings = result.design.settings()
    copy = dmc.CopyButton("Copy the settings", value=settings, copiedChildren="Copied", variant="default")
    return design_details(result.design, copy)


def _draw(run: RunOnShow) -> None:
    show_text("design", _details(run.result) if run.result else [])


PANEL = Panel("Design", lambda: [text_place("design")], _draw, refresh="at milestones")
