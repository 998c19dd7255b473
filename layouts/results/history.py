"""The list of a browser's jobs: open one, lay it over the present run, stop it or delete it."""

import time
from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier.errors import InputError
from identifier.laws import LAWS, spoken_name
from identifier.reports import number
from identifier.runs.job import Job, Request
from identifier.runs.lab import stages
from identifier.runs.store import DAY
from layouts.editor.draft import Draft, fingerprint
from layouts.web.access import lab, own_job, owner
from layouts.widgets import attributes, badge, button, refusal

_KINDS = {"certify": "certificate only", "fit": "fit of a record", "sweep": "sweep"}
_VIEWS = {"fit": "records", "sweep": "sweeps"}
_MOST_OVERLAYS = 5
_LATEST = 10


def layout() -> html.Div:
    """Filled whenever its tab is opened."""
    tidy = dcc.ConfirmDialogProvider(
        html.Button(f"Delete all but the latest {_LATEST}", className="file-button"),
        id="tidy",
        message=f"Delete every ended run but the latest {_LATEST} and those on show? This cannot be undone.",
    )
    return html.Div([html.Div(id="history", className="stack"), tidy], className="stack")


def short_name(job: Job) -> str:
    """A few characters that tell a run from its neighbours."""
    return f"run {job.id[:4]}"


def _span(seconds: float) -> str:
    size, unit = next(
        (size, unit) for size, unit in ((DAY, "d"), (3600, "h"), (60, "min"), (0, "s")) if seconds >= size
    )
    return f"{round(seconds / (size or 1))} {unit}"


def _request(job: Job) -> Request:
    try:
        return job.request
    except InputError:
        return Request(kind="run", title="A damaged run", created=0)


def _entry(job: Job, request: Request, shown: dict[str, Any]) -> html.Div:
    status, now, name = job.status(), time.time(), short_name(job)
    settings = (request.scenario or {}).get("identifier", {})
    law = settings.get("law", "gradient")
    if "equations" in (request.scenario or {}).get("model", {}):
        with suppress(InputError):
            law = (job.read("result.json") or {}).get("law", settings.get("law", "least-squares"))
    facts = [name, _KINDS.get(request.kind) or spoken_name(law)]
    if request.kind == "run":
        if law in LAWS and "gain" in LAWS[law].keys and type(settings.get("gain")) in (int, float):
            facts.append(f"gain {settings['gain']:g}")
        facts += [f"t = {status.time:.6g} s", f"error {number(status.max_error, 2)}"]
    facts += [f"{_span(max(now - request.created, 0))} ago"] * bool(request.created)
    if expiry := lab().store.expiry(status):
        facts.append(f"kept {_span(max(expiry - now, 0))} more")

    def action(verb: str) -> dmc.Button:
        return button(
            verb, {"type": "job", "do": verb, "key": job.id}, size="xs", **attributes(aria_label=f"{verb} {name}")
        )

    comparable = request.kind == "run" and status.rows > 0 and job.id != shown.get("id")
    overlay = "Hide" if job.id in shown.get("overlays", []) else "Overlay"
    verbs = [*[overlay] * comparable, *["Stop"] * status.active, "Open", "Delete"]
    note = [html.P(status.message, className="hint")] if status.state in ("failed", "expired") else []
    words = html.Div(
        [html.B(request.title), " ", badge(status.state), html.P(", ".join(facts), className="hint"), *note]
    )
    return html.Div(
        [words, html.Div(list(map(action, verbs)), className="row")],
        className=f"entry{' current' * (job.id == shown.get('id'))}",
    )


def _newest_first() -> list[tuple[Job, Request]]:
    return sorted(((job, _request(job)) for job in lab().store.jobs(owner())), key=lambda pair: -pair[1].created)


def _tidy(shown: dict[str, Any]) -> None:
    for job, _ in _newest_first()[_LATEST:]:
        if not job.status().active and job.id not in (shown.get("id"), *shown.get("overlays", [])):
            lab().store.delete(job)


def _listing(shown: dict[str, Any]) -> list[Any]:
    days = lab().settings.retention_days
    rule = (
        f"Results are kept for {days:g} days after a run ends; its settings stay until you delete it."
        if days
        else "Runs are kept until you delete them."
    )
    entries = [_entry(job, request, shown) for job, request in _newest_first()] or [
        html.Div("Your runs will be listed here.")
    ]
    return [html.P(f"Only this browser sees these. {rule}", className="hint"), *entries]


def _open(job: Job, shown: dict[str, Any]) -> dict[str, Any]:
    kind = job.request.kind
    if kind in _VIEWS:
        set_props(kind, {"data": {"id": job.id}})
        set_props("view", {"value": _VIEWS[kind]})
        return shown
    scenario = stages(job)[-1].scenario
    set_props("scenario-offer", {"data": {"toml": scenario.to_toml(), "at": time.time()}})
    set_props("results", {"value": "estimates" if kind == "run" else "certificate"})
    return {"id": job.id, "print": fingerprint(Draft.of(scenario).scenario()), "overlays": []}


def _apply(verb: str, job: Job, shown: dict[str, Any]) -> dict[str, Any]:
    others = [each for each in shown.get("overlays", []) if each != job.id]
    if verb == "Open" or (verb == "Overlay" and not shown):
        return _open(job, shown)
    if verb == "Stop":
        lab().stop(job)
        return shown
    if verb == "Delete":
        lab().store.delete(job)
    if not shown or shown["id"] == job.id:
        return {}
    return shown | {"overlays": [*others, job.id][-_MOST_OVERLAYS:] if verb == "Overlay" else others}


def register(app: Dash) -> None:
    """Add the list's callbacks."""

    @app.callback(
        Output("history", "children"),
        Output("run", "data", allow_duplicate=True),
        Input({"type": "job", "do": ALL, "key": ALL}, "n_clicks"),
        State("run", "data"),
        prevent_initial_call=True,
    )
    def act(_clicks: list[Any], shown: dict[str, Any] | None) -> tuple[Any, Any]:
        trigger: Any = ctx.triggered_id
        if not (trigger and ctx.triggered[0]["value"]):
            raise PreventUpdate
        try:
            changed = _apply(trigger["do"], own_job(trigger["key"]), shown or {})
        except InputError as error:
            return [refusal(error), *_listing(shown or {})], no_update
        return _listing(changed), no_update if changed == shown else changed or None

    @app.callback(
        Output("history", "children", allow_duplicate=True),
        Input("results", "value"),
        Input("run-milestone", "data"),
        Input("tidy", "submit_n_clicks"),
        State("run", "data"),
        prevent_initial_call="initial_duplicate",
    )
    def show(tab: str, _milestone: Any, _clicks: Any, shown: dict[str, Any] | None) -> Any:
        if ctx.triggered_id == "tidy":
            _tidy(shown or {})
        return _listing(shown or {}) if tab == "history" else no_update
