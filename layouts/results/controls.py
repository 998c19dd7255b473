"""The buttons that start, stop, continue and pace a run.

The store `run` says which jobs are on show. It holds the main job's `id`, the ids of its `overlays`, and as `print` the
fingerprint of its settings. `isTrial` marks a run that History does not list, and `stage` changes at each Continue.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props

from identifier.errors import InputError
from identifier.laws import GRADIENT, LEAST_SQUARES
from identifier.runs.job import Job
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


def _export_menu() -> html.Fieldset:
    """assets/files.js downloads the item that is clicked. The fieldset is there to disable the menu."""
    items = [
        dmc.MenuItem(html.A(label, className="export", **attributes(data_export=name)))
        for name, label in _EXPORTS.items()
    ]
    hint = dmc.MenuLabel("Each figure has its own PNG and SVG buttons")
    return html.Fieldset(menu("Export", [*items, hint], position="bottom-end"), id="export", disabled=True)


def _buttons() -> list[Any]:
    shortcut = attributes(aria_keyshortcuts="Control+Enter")
    playback_name = attributes(aria_label="Playback speed")
    return [
        button("Run", "start", "filled", px="xl", size="xs", className="main", **shortcut),
        button("Stop", "stop", disabled=True, size="xs"),
        button("Continue", "continue", disabled=True, size="xs"),
        button("Certify", "certify", size="xs", className="working"),
        button("Compare laws", "compare", size="xs"),
        select("", "playback", _PLAYBACK, "in 4", className="playback", size="xs", **playback_name, **KEPT),
        _export_menu(),
        button("Link", "present-link", size="xs", className="presenting"),
    ]


def layout() -> html.Div:
    """The buttons, and the answer, which assets/stage.js fills."""
    equations = [
        html.Span("True plant"),
        html.Div(id="equation", className="equation", tabIndex=0),
        html.Span("Identified"),
        html.Div(id="identified", className="equation", tabIndex=0),
    ]
    verdict = [
        html.Div(id="problems"),
        html.Div(id="summary", className="stack"),
        html.P(id="stale", className="hint"),
    ]
    children = [
        html.Div(_buttons(), className="row"),
        html.Div(equations, className="pair"),
        html.Div(id="refusal"),
        html.Div(verdict, className="verdict"),
        progress("run"),
        dcc.Store(id="run", storage_type="session"),
        dcc.Store(id="run-status"),
    ]
    return html.Div(children, className="card stack lead")


def _speed(playback: str, duration: float) -> float | None:
    """Simulated seconds per second, for `duration` seconds of a run; None for full speed."""
    if playback not in _PLAYBACK or playback == "full":
        return None
    if playback.startswith("in "):
        return duration / float(playback.removeprefix("in "))
    return float(playback)


def _active_jobs(job_ids: Iterable[str | None]) -> list[Job]:
    """Those of this browser's jobs that are still there and still going."""
    jobs = []
    for job_id in job_ids:
        with suppress(InputError):
            jobs.append(own_job(job_id))
    return [job for job in jobs if job.status().active]


def _active_on_show(shown: dict[str, Any] | None) -> list[Job]:
    if not shown:
        return []
    return _active_jobs([shown.get("id"), *shown.get("overlays", [])])


def _start(scenario: Scenario, playback: str) -> str:
    speed = _speed(playback, scenario.document.run.duration)
    return lab().start(owner(), scenario, speed).id


def start_trial(scenario: Scenario, keep: Collection[str] = ()) -> dict[str, Any]:
    """Start a run that History does not list, and return the store `run` for it.

    The runs in `keep` are stopped but not deleted, since their curves are still on show.
    """
    for replaced in _active_jobs(keep):
        lab().stop(replaced)
    job = lab().start_trial(owner(), scenario, keep)
    return {"id": job.id, "print": fingerprint(scenario), "overlays": [], "isTrial": True}


def play(draft: Draft) -> dict[str, Any] | None:
    """Start a trial of a draft; None if it cannot run, in which case the page already says why."""
    try:
        return start_trial(draft.scenario())
    except InputError:
        return None


def _continue(shown: dict[str, Any], scenario: Scenario, playback: str) -> dict[str, Any]:
    """Resume the run on show. One that has used up its duration gets as long again."""
    job = own_job(shown.get("id"))
    reached = job.status().time
    if scenario.document.run.duration == reached:
        scenario = scenario.updated({"run.duration": 2 * reached})
    duration = scenario.document.run.duration
    lab().resume(owner(), job, scenario, _speed(playback, duration - reached))
    set_props("continued-to", {"data": {"duration": duration}})
    return shown | {"print": fingerprint(scenario), "stage": job.status().stage + 1, "isTrial": False}


def _certify(scenario: Scenario) -> dict[str, Any]:
    set_props("results", {"value": "certificate"})
    job = lab().submit(owner(), "certify", scenario.title, scenario)
    return {"id": job.id, "print": fingerprint(scenario), "overlays": []}


def _compare(scenario: Scenario, playback: str) -> dict[str, Any]:
    """Run the scenario's own law, and the other certified one as an overlay."""
    if scenario.sampled and scenario.sampled.form is None:
        raise InputError("Compare laws", f"needs the two certified laws. {scenario.sampled.obstacle}")
    other_law = LEAST_SQUARES if scenario.law == GRADIENT else GRADIENT
    main_id = _start(scenario, playback)
    overlay_id = _start(scenario.updated({"identifier.law": other_law}), playback)
    set_props("results", {"value": "errors"})
    set_props("log-time", {"checked": True})
    return {"id": main_id, "print": fingerprint(scenario), "overlays": [overlay_id]}


def _press(button_id: str, shown: dict[str, Any], playback: str) -> dict[str, Any]:
    """Do what a button says with the editor's scenario, and return the new store `run`. Raises `InputError`."""
    scenario = current_draft().scenario()
    if button_id == "continue":
        return _continue(shown, scenario, playback)
    if button_id == "certify":
        return _certify(scenario)
    if button_id == "compare":
        return _compare(scenario, playback)
    return {"id": _start(scenario, playback), "print": fingerprint(scenario), "overlays": shown.get("overlays", [])}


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
    def press(*_: Any) -> tuple[Any, Any]:
        shown = ctx.states["run.data"] or {}
        playback = ctx.states["playback.value"]
        try:
            return _press(str(ctx.triggered_id), shown, playback), None
        except InputError as error:
            return no_update, reworded(refusal(error), None)

    @app.callback(Input("stop", "n_clicks"), State("run", "data"), prevent_initial_call=True)
    def stop(_clicks: int, shown: dict[str, Any] | None) -> None:
        for job in _active_on_show(shown):
            lab().stop(job)

    @app.callback(Input("playback", "value"), State("run", "data"), prevent_initial_call=True)
    def pace(playback: str, shown: dict[str, Any] | None) -> None:
        for job in _active_on_show(shown):
            scenario = stages(job)[-1].scenario
            lab().pace(job, _speed(playback, scenario.document.run.duration))

    app.clientside_callback(script("followRun"), Input("run", "data"), Input("log-time", "checked"))
    app.clientside_callback(
        script("runControls"),
        *(Output(name, "disabled") for name in ("stop", "continue", "export")),
        Input("run-status", "data"),
        Input("run", "data"),
    )
