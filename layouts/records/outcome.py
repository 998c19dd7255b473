"""A fit's progress and its result."""

import time
from contextlib import suppress
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props

from identifier.errors import InputError
from identifier.fits.files import fit_file
from identifier.fits.results import Fit
from identifier.fits.summary import lesser_warnings, refusals
from identifier.reports import number
from identifier.runs.fits import stored_fit
from identifier.runs.job import Job
from identifier.runs.lab import stages, stored_result
from layouts.figures.analysis import delay_map
from layouts.figures.curves import ESTIMATES, Shown, curve_figures
from layouts.figures.records import live_figure
from layouts.following import follow_job
from layouts.records import findings
from layouts.web.access import own_job
from layouts.widgets import button, download, encode, notice, plot, progress, refusal, table

_DOWNLOADS = {
    "model.py": "python-control",
    "model.m": "MATLAB",
    "parameters.csv": "Estimates (CSV)",
    "scenario.toml": "Scenario",
    "validation.csv": "Free run (CSV)",
    "fit.json": "JSON",
    "report.html": "Report (HTML)",
}


def layout() -> html.Div:
    """Empty until there is a fit."""
    curves = [plot(id={"type": "fit-curve", "key": name}) for name in (*ESTIMATES, "output")]
    law = [html.H3("The law on this record"), html.Div(curves, className="plots"), plot(id="fit-map", size="tall")]
    stores = [dcc.Store(id="fit", storage_type="session"), dcc.Store(id="fit-status"), dcc.Store(id="fit-tick")]
    children = [
        progress("fit"),
        html.Div(id="fit-result", className="stack"),
        plot(id="fit-live"),
        html.Div(law, id="fit-law", className="stack", hidden=True),
        *stores,
    ]
    return html.Div(children, className="card stack outcome")


def _details(job: Job, fit: Fit) -> list[Any]:
    offered = [name for name in _DOWNLOADS if name in ("validation.csv", "report.html") or fit_file(fit, name)]
    labels = _DOWNLOADS | ({"model.py": "Python"} if fit.kind == "equations" else {})
    actions = [
        button(
            "Open as a scenario", {"type": "to-lab", "key": job.id}, "filled", size="xs", disabled=not fit.scenario_toml
        )
    ]
    return [
        html.H2(f"Model of {job.request.title}"),
        notice(refusals(fit), "bad"),
        *findings.typeset_model(fit),
        *findings.answer(fit),
        html.Div([*actions, *(download(job.id, name, labels[name]) for name in offered)], className="row"),
        notice(lesser_warnings(fit)),
        *findings.evidence(fit),
    ]


def _progress(job: Job) -> dict[str, Any]:
    return (job.status().active and job.read("progress.json")) or {}


def _result(job: Job) -> Any:
    status, fit = job.status(), stored_fit(job)
    if fit:
        return _details(job, fit)
    if status.state in ("failed", "expired"):
        return notice([status.message], "bad")
    values = (job.read("progress.json") or {}).get("parameters", {})
    best = table(list(values), [list(map(number, values.values()))], words=0) if values else None
    if status.state == "stopped":
        said = "Stopped with these values, too soon to judge them." if best else "Stopped before there was a model."
        return [notice([f"{said} Press Fit to start again."]), best]
    return best


def register(app: Dash) -> None:
    """Add the outcome's callbacks."""
    follow_job(app, "fit", "followFit")

    @app.callback(
        Output("fit-result", "children"),
        Output("fit-live", "data-figure"),
        Output("fit-map", "data-figure"),
        Input("fit-tick", "data"),
        State("fit", "data"),
    )
    def show(_tick: Any, shown: dict[str, str] | None) -> tuple[Any, str, str]:
        try:
            job = own_job(shown["id"]) if shown else None
            result = job and stored_result(job, with_curves=False)
            terms = delay_map(result.parameters, result.scenario, result.time) if result else None
            return job and _result(job), encode(live_figure(_progress(job)) if job else None), encode(terms)
        except InputError as error:
            return refusal(error), "", ""

    @app.callback(
        Output({"type": "fit-curve", "key": ALL}, "data-figure"), Output("fit-law", "hidden"), Input("fit", "data")
    )
    def draw_curves(shown: dict[str, str] | None) -> tuple[list[str], bool]:
        drawn = {}
        with suppress(InputError):
            if shown and (job := own_job(shown["id"])).request.scenario:
                scenario = stages(job)[0].scenario
                drawn = curve_figures([Shown(job.id, scenario, scenario.law)], log_time=False)
        return [encode(drawn.get(output["id"]["key"])) for output in ctx.outputs_list[0]], not drawn

    @app.callback(
        Output("scenario-offer", "data"), Input({"type": "to-lab", "key": ALL}, "n_clicks"), prevent_initial_call=True
    )
    def open_in_lab(clicks: list[int | None]) -> Any:
        trigger: Any = ctx.triggered_id
        with suppress(InputError):
            if any(clicks) and (fit := stored_fit(own_job(trigger["key"]))):
                set_props("view", {"value": "lab"})
                set_props("run", {"data": None})
                return {"toml": fit.scenario_toml, "at": time.time()}
        return no_update
