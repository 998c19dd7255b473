"""The tabs of results, and the callbacks that fill them."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html

from identifier.errors import InputError
from identifier.runs.lab import stages, stored_result
from layouts.results import history
from layouts.results.answer import certificate_of
from layouts.results.panels import PANELS
from layouts.results.panels.base import Panel, RunOnShow
from layouts.web.access import own_job
from layouts.widgets import KEPT, attributes, script, tabs

_EMPTY = "Press Run, and the results appear here as they are computed."


def _tab(name: str, panel: Panel) -> tuple[str, html.Div]:
    """A panel's label and its content."""
    empty = html.P(_EMPTY, id=f"{name}-empty", className="empty")
    caption = html.P(panel.caption, className="hint caption")
    return panel.title, html.Div([empty, *panel.places(), caption], className="stack")


def layout() -> html.Div:
    """A tab for each panel, and the sliders."""
    contents = {name: _tab(name, panel) for name, panel in PANELS.items()}
    refreshes = {name: panel.refresh for name, panel in PANELS.items() if panel.draw}
    log_time = dmc.Checkbox(id="log-time", label="Log time", checked=False, size="xs", **KEPT)
    children = [
        tabs("results", contents | {"history": ("History", history.layout())}),
        html.Div(log_time, className="corner"),
        html.Div(id="sliders", role="group", **attributes(aria_label="Sliders")),
        dcc.Store(id="panel-refreshes", data=refreshes),
        *(dcc.Store(id=name) for name in ("run-milestone", "run-detail", "continued-to")),
    ]
    return html.Div(children, id="results-card", className="card results")


def _run_on_show(job_id: str | None) -> RunOnShow:
    """As much as there is of a job."""
    if not job_id:
        return RunOnShow()
    try:
        job = own_job(job_id)
        result = stored_result(job, with_curves=False)
        certificate = result.certificate if result else certificate_of(job)
        return RunOnShow(stages(job)[-1].scenario, certificate, result)
    except InputError:  # the summary says why
        return RunOnShow()


def register(app: Dash) -> None:
    """Add the results' callbacks. Only the tab in view is kept up to date."""
    app.clientside_callback(
        script("runProgress"),
        Output("run-milestone", "data"),
        Output("run-detail", "data"),
        Output("results-card", "data-shows"),
        Input("run-status", "data"),
        Input("results", "value"),
        State("run-milestone", "data"),
        State("run-detail", "data"),
        State("panel-refreshes", "data"),
    )
    app.clientside_callback(
        script("continuedTo"), Input("continued-to", "data"), State("toml", "value"), prevent_initial_call=True
    )

    @app.callback(Input("run-detail", "data"), prevent_initial_call=True)
    def draw_details(detail: dict[str, Any]) -> None:
        panel = PANELS.get(detail.get("tab", ""))
        if panel and panel.draw:
            panel.draw(_run_on_show(detail.get("id")))
