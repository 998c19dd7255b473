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
from layouts.figures.curves import ESTIMATES, PlottedRun, curve_figures
from layouts.figures.records import live_figure
from layouts.following import follow_job
from layouts.records import findings
from layouts.web.access import own_job
from layouts.widgets import Figure, button, download, encode, notice, plot, progress, refusal, table

_LAW_CURVES = (*ESTIMATES, "output")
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
    curves = [plot(id={"type": "fit-curve", "key": name}) for name in _LAW_CURVES]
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


def _downloads(job: Job, fit: Fit) -> list[html.A]:
    """A link to each file that this fit has."""
    labels = dict(_DOWNLOADS)
    if fit.kind == "equations":
        labels["model.py"] = "Python"
    # Every fit has the two slowest files, so they are not made just to find that out.
    names = [name for name in labels if name in ("validation.csv", "report.html") or fit_file(fit, name)]
    return [download(job.id, name, labels[name]) for name in names]


def _details(job: Job, fit: Fit) -> list[Any]:
    """A finished fit: the model first, then its files, its warnings and the evidence."""
    identity = {"type": "to-lab", "key": job.id}
    open_in_lab = button("Open as a scenario", identity, "filled", size="xs", disabled=not fit.scenario_toml)
    return [
        html.H2(f"Model of {job.request.title}"),
        notice(refusals(fit), "bad"),
        *findings.typeset_model(fit),
        *findings.answer(fit),
        html.Div([open_in_lab, *_downloads(job, fit)], className="row"),
        notice(lesser_warnings(fit)),
        *findings.evidence(fit),
    ]


def _progress(job: Job) -> dict[str, Any]:
    return job.read("progress.json") or {}


def _best_values(job: Job) -> html.Div | None:
    values = _progress(job).get("parameters")
    if not values:
        return None
    row = [number(value) for value in values.values()]
    return table(list(values), [row], words=0)


def _result(job: Job) -> Any:
    """The fit; or why there is none; or the best values so far."""
    status = job.status()
    if fit := stored_fit(job):
        return _details(job, fit)
    if status.state in ("failed", "expired"):
        return notice([status.message], "bad")
    best = _best_values(job)
    if status.state == "stopped":
        words = "Stopped with these values, too soon to judge them." if best else "Stopped before there was a model."
        return [notice([f"{words} Press Fit to start again."]), best]
    return best


def _best_so_far(job: Job) -> Figure | None:
    return live_figure(_progress(job)) if job.status().active else None


def _delay_map(job: Job) -> Figure | None:
    """Only a fit that runs an online law has one."""
    result = stored_result(job, with_curves=False)
    return delay_map(result.parameters, result.scenario, result.time) if result else None


def _law_curves(job: Job) -> dict[str, Figure | None]:
    if not job.request.scenario:
        return {}
    scenario = stages(job)[0].scenario
    return curve_figures([PlottedRun(job.id, scenario, scenario.law)], log_time=False)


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
        if not shown:
            return None, "", ""
        try:
            job = own_job(shown["id"])
            return _result(job), encode(_best_so_far(job)), encode(_delay_map(job))
        except InputError as error:
            return refusal(error), "", ""

    @app.callback(
        Output({"type": "fit-curve", "key": ALL}, "data-figure"), Output("fit-law", "hidden"), Input("fit", "data")
    )
    def draw_curves(shown: dict[str, str] | None) -> tuple[list[str], bool]:
        figures = {}
        if shown:
            with suppress(InputError):
                figures = _law_curves(own_job(shown["id"]))
        return [encode(figures.get(name)) for name in _LAW_CURVES], not figures

    @app.callback(
        Output("scenario-offer", "data"), Input({"type": "to-lab", "key": ALL}, "n_clicks"), prevent_initial_call=True
    )
    def open_in_lab(clicks: list[int | None]) -> Any:
        if not any(clicks):  # the button has only been drawn
            return no_update
        trigger: Any = ctx.triggered_id
        with suppress(InputError):
            if fit := stored_fit(own_job(trigger["key"])):
                set_props("view", {"value": "lab"})
                set_props("run", {"data": None})
                return {"toml": fit.scenario_toml, "at": time.time()}
        return no_update
