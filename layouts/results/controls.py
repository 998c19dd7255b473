"""Run, Stop, Continue and their kin. The store `run` says which jobs are on show."""

from collections.abc import Collection
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props

from identifier.errors import InputError
from identifier.runs.lab import stages
from identifier.scenarios.files import Scenario
from layouts.editor.draft import Draft, fingerprint
from layouts.editor.state import EDITOR, current_draft
from layouts.web.access import lab, own_job, owner
from layouts.widgets import KEPT, attributes, button, menu, progress, refusal, script, select
from layouts.wording import reworded

_PLAYBACK = {
    "in 4": "Play in 4 s",
    "in 30": "Play in 30 s",
    "1": "Real time",
    "10": "10 times real time",
    "100": "100 times real time",
    "full": "Full speed",
}
_EXPORTS = {
    "report.html": "Report (HTML)",
    "curves.csv": "Curves (CSV)",
    "parameters.csv": "Estimates (CSV)",
    "log.csv": "Simulated log (CSV)",
    "result.mat": "MATLAB data (MAT)",
    "result.json": "Result (JSON)",
    "certificate.json": "Certificate and proof (JSON)",
    "reproduce.py": "Python script",
}


def layout() -> html.Div:
    """The buttons, and the answer, which assets/stage.js fills."""
    items = [
        dmc.MenuItem(html.A(label, className="export", **attributes(data_export=name)))
        for name, label in _EXPORTS.items()
    ]
    hint = dmc.MenuLabel("Each figure has its own PNG and SVG buttons")
    export = html.Fieldset(menu("Export", [*items, hint], position="bottom-end"), id="export", disabled=True)
    name = attributes(aria_label="Playback speed")
    buttons = [
        button(
            "Run",
            "start",
            "filled",
            px="xl",
            size="xs",
            className="main",
            **attributes(aria_keyshortcuts="Control+Enter"),
        ),
        button("Stop", "stop", disabled=True, size="xs"),
        button("Continue", "continue", disabled=True, size="xs"),
        button("Certify", "certify", size="xs", className="working"),
        button("Compare laws", "compare", size="xs"),
        select("", "playback", _PLAYBACK, "in 4", className="playback", size="xs", **name, **KEPT),
        export,
        button("Link", "present-link", size="xs", className="presenting"),
    ]
    equations = [
        html.Span("True plant"),
        html.Div(id="equation", className="equation", tabIndex=0),
        html.Span("Identified"),
        html.Div(id="identified", className="equation", tabIndex=0),
    ]
    return html.Div(
        [
            html.Div(buttons, className="row"),
            html.Div(equations, className="pair"),
            html.Div(id="refusal"),
            html.Div(
                [
                    html.Div(id="problems"),
                    html.Div(id="summary", className="stack"),
                    html.P(id="stale", className="hint"),
                ],
                className="verdict",
            ),
            progress("run"),
            dcc.Store(id="run", storage_type="session"),
            dcc.Store(id="run-status"),
        ],
        className="card stack lead",
    )


def _speed(playback: str, span: float) -> float | None:
    if playback not in _PLAYBACK or playback == "full":
        return None
    return span / float(playback[3:]) if playback.startswith("in") else float(playback)


def _start(scenario: Scenario, playback: str) -> str:
    return lab().start(owner(), scenario, _speed(playback, scenario.document.run.duration)).id


def start_trial(scenario: Scenario, keep: Collection[str] = ()) -> dict[str, Any]:
    """Start a run that History does not list, in place of those in `keep`. Returns what the store `run` holds."""
    for replaced in _on_show({"overlays": keep}):
        lab().stop(replaced)
    job = lab().start_trial(owner(), scenario, keep)
    return {"id": job.id, "print": fingerprint(scenario), "overlays": [], "isTrial": True}


def play(draft: Draft) -> dict[str, Any] | None:
    """The same for a draft, if it can run. If not, the page already says why."""
    try:
        return start_trial(draft.scenario())
    except InputError:
        return None


def _continued(shown: dict[str, Any], scenario: Scenario, playback: str) -> dict[str, Any]:
    """A run that has used up its duration gets as long again."""
    job = own_job(shown.get("id"))
    reached = job.status().time
    if scenario.document.run.duration == reached:
        scenario = scenario.updated({"run.duration": 2 * reached})
    lab().resume(owner(), job, scenario, _speed(playback, scenario.document.run.duration - reached))
    set_props("continued-to", {"data": {"duration": scenario.document.run.duration}})
    return shown | {"print": fingerprint(scenario), "stage": job.status().stage + 1, "isTrial": False}


def _act(action: str, shown: dict[str, Any], playback: str) -> dict[str, Any]:
    scenario = current_draft().scenario()
    if action == "continue":
        return _continued(shown, scenario, playback)
    fresh = {"print": fingerprint(scenario), "overlays": shown.get("overlays", []) if action == "start" else []}
    if action == "certify":
        set_props("results", {"value": "certificate"})
        return fresh | {"id": lab().submit(owner(), "certify", scenario.title, scenario).id}
    if action == "compare" and scenario.sampled and scenario.sampled.form is None:
        raise InputError("Compare laws", f"needs the two certified laws. {scenario.sampled.obstacle}")
    fresh["id"] = _start(scenario, playback)
    if action == "compare":
        other = "least-squares" if scenario.law == "gradient" else "gradient"
        fresh["overlays"] = [_start(scenario.updated({"identifier.law": other}), playback)]
        set_props("results", {"value": "errors"})
        set_props("log-time", {"checked": True})
    return fresh


def _on_show(shown: dict[str, Any] | None) -> list[Any]:
    jobs = []
    for job_id in [shown.get("id"), *shown.get("overlays", [])] if shown else []:
        try:
            jobs.append(own_job(job_id))
        except InputError:
            continue
    return [job for job in jobs if job.status().active]


def register(app: Dash) -> None:
    """Add the buttons' callbacks."""

    @app.callback(
        Output("run", "data"),
        Output("refusal", "children"),
        *(Input(name, "n_clicks") for name in ("start", "continue", "certify", "compare")),
        State("run", "data"),
        State("playback", "value"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def act(*_: Any) -> tuple[Any, Any]:
        try:
            return _act(str(ctx.triggered_id), ctx.states["run.data"] or {}, ctx.states["playback.value"]), None
        except InputError as error:
            return no_update, reworded(refusal(error), None)

    @app.callback(Input("stop", "n_clicks"), State("run", "data"), prevent_initial_call=True)
    def stop(_clicks: int, shown: dict[str, Any] | None) -> None:
        for job in _on_show(shown):
            lab().stop(job)

    @app.callback(Input("playback", "value"), State("run", "data"), prevent_initial_call=True)
    def pace(playback: str, shown: dict[str, Any] | None) -> None:
        for job in _on_show(shown):
            lab().pace(job, _speed(playback, stages(job)[-1].scenario.document.run.duration))

    app.clientside_callback(script("followRun"), Input("run", "data"), Input("log-time", "checked"))
    app.clientside_callback(
        script("runControls"),
        *(Output(name, "disabled") for name in ("stop", "continue", "export")),
        Input("run-status", "data"),
        Input("run", "data"),
    )
