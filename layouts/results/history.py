"""The list of a browser's jobs: open one, lay it over the present run, stop it or delete it.

`shown` is the content of the store `run`, which layouts/results/controls.py describes.
"""

import time
from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier.errors import InputError
from identifier.laws import GRADIENT, LAWS, LEAST_SQUARES, spoken_name
from identifier.reports import number
from identifier.runs.job import Job, Request, Status
from identifier.runs.lab import stages
from identifier.runs.store import DAY
from layouts.editor.draft import Draft, fingerprint
from layouts.web.access import lab, own_job, owner
from layouts.widgets import attributes, badge, button, refusal

_KINDS = {"certify": "certificate only", "fit": "fit of a record", "sweep": "sweep"}
_VIEWS = {"fit": "records", "sweep": "sweeps"}
_MOST_OVERLAYS = 5  # more curves could not be told apart
_LATEST = 10  # the jobs that tidying spares
_SHORT_ID = 4  # characters, which tell a few dozen runs apart
_TIME_UNITS = {"d": DAY, "h": 3600, "min": 60}  # in seconds, the longest first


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
    return f"run {job.id[:_SHORT_ID]}"


def _rough_time(seconds: float) -> str:
    """A length of time in its largest unit.

    >>> _rough_time(7300)
    '2 h'
    """
    for unit, size in _TIME_UNITS.items():
        if seconds >= size:
            return f"{round(seconds / size)} {unit}"
    return f"{round(max(seconds, 0))} s"


def _request(job: Job) -> Request:
    try:
        return job.request
    except InputError:
        return Request(kind="run", title="A damaged run", created=0)


def _law(job: Job, scenario: dict[str, Any]) -> str:
    """A run's law, from its stored data. Building each scenario to ask it would make a long list slow."""
    settings = scenario.get("identifier", {})
    if "equations" in scenario.get("model", {}):
        with suppress(InputError):
            result = job.read("result.json") or {}
            return result.get("law", settings.get("law", LEAST_SQUARES))
    return settings.get("law", GRADIENT)


def _run_facts(job: Job, request: Request, status: Status) -> list[str]:
    """The law, its gain if that is one number, the time reached and the largest error."""
    scenario = request.scenario or {}
    law = _law(job, scenario)
    facts = [spoken_name(law)]
    gain = scenario.get("identifier", {}).get("gain")
    reads_gain = law in LAWS and "gain" in LAWS[law].keys
    if reads_gain and type(gain) in (int, float):
        facts.append(f"gain {gain:g}")
    return [*facts, f"t = {status.time:.6g} s", f"error {number(status.max_error, 2)}"]


def _facts(job: Job, request: Request, status: Status) -> str:
    """The line under an entry's title."""
    facts = [short_name(job)]
    if request.kind == "run":
        facts += _run_facts(job, request, status)
    else:
        facts.append(_KINDS[request.kind])
    now = time.time()
    if request.created:
        facts.append(f"{_rough_time(now - request.created)} ago")
    if expiry := lab().store.expiry(status):
        facts.append(f"kept {_rough_time(expiry - now)} more")
    return ", ".join(facts)


def _button(verb: str, job: Job) -> dmc.Button:
    identity = {"type": "job", "do": verb, "key": job.id}
    return button(verb, identity, size="xs", **attributes(aria_label=f"{verb} {short_name(job)}"))


def _entry(job: Job, request: Request, shown: dict[str, Any]) -> html.Div:
    """A job's title, state and facts, and a button for each thing that can be done with it."""
    status = job.status()
    is_main = job.id == shown.get("id")
    facts = html.P(_facts(job, request, status), className="hint")
    words: list[Any] = [html.B(request.title), " ", badge(status.state), facts]
    if status.state in ("failed", "expired"):
        words.append(html.P(status.message, className="hint"))
    verbs = []
    if request.kind == "run" and status.rows > 0 and not is_main:
        verbs.append("Hide" if job.id in shown.get("overlays", []) else "Overlay")
    if status.active:
        verbs.append("Stop")
    buttons = [_button(verb, job) for verb in (*verbs, "Open", "Delete")]
    children = [html.Div(words), html.Div(buttons, className="row")]
    return html.Div(children, className="entry current" if is_main else "entry")


def _newest_first() -> list[Job]:
    return sorted(lab().store.jobs(owner()), key=lambda job: -_request(job).created)


def _tidy(shown: dict[str, Any]) -> None:
    on_show = [shown.get("id"), *shown.get("overlays", [])]
    for job in _newest_first()[_LATEST:]:
        if not job.status().active and job.id not in on_show:
            lab().store.delete(job)


def _listing(shown: dict[str, Any]) -> list[Any]:
    if days := lab().settings.retention_days:
        rule = f"Results are kept for {days:g} days after a run ends; its settings stay until you delete it."
    else:
        rule = "Runs are kept until you delete them."
    entries = [_entry(job, _request(job), shown) for job in _newest_first()]
    if not entries:
        entries = [html.Div("Your runs will be listed here.")]
    return [html.P(f"Only this browser sees these. {rule}", className="hint"), *entries]


def _open(job: Job, shown: dict[str, Any]) -> dict[str, Any]:
    """Show a fit or a sweep in its view, or a run with its settings in the Lab. Returns the new `shown`."""
    kind = job.request.kind
    if kind in _VIEWS:
        set_props(kind, {"data": {"id": job.id}})
        set_props("view", {"value": _VIEWS[kind]})
        return shown
    scenario = stages(job)[-1].scenario
    set_props("scenario-offer", {"data": {"toml": scenario.to_toml(), "at": time.time()}})
    set_props("results", {"value": "estimates" if kind == "run" else "certificate"})
    as_in_the_editor = Draft.of(scenario).scenario()
    return {"id": job.id, "print": fingerprint(as_in_the_editor), "overlays": []}


def _apply(verb: str, job: Job, shown: dict[str, Any]) -> dict[str, Any]:
    """Do what a job's button says, and return the new `shown`."""
    if verb == "Open" or (verb == "Overlay" and not shown):
        return _open(job, shown)
    if verb == "Stop":
        lab().stop(job)
        return shown
    if verb == "Delete":
        lab().store.delete(job)
    if not shown or shown["id"] == job.id:
        return {}
    overlays = [each for each in shown.get("overlays", []) if each != job.id]
    if verb == "Overlay":
        overlays = [*overlays, job.id][-_MOST_OVERLAYS:]
    return shown | {"overlays": overlays}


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
        pressed = [ctx.triggered_prop_ids[change["prop_id"]] for change in ctx.triggered if change["value"]]
        if not pressed:  # the buttons have only been drawn
            raise PreventUpdate
        trigger: Any = pressed[0]
        try:
            changed = _apply(trigger["do"], own_job(trigger["key"]), shown or {})
        except InputError as error:
            return [refusal(error), *_listing(shown or {})], no_update
        if changed == shown:
            return _listing(changed), no_update
        return _listing(changed), changed or None

    @app.callback(
        Output("history", "children", allow_duplicate=True),
        Input("results", "value"),
        Input("run-milestone", "data"),
        Input("tidy", "submit_n_clicks"),
        State("run", "data"),
        prevent_initial_call="initial_duplicate",
    )
    def show(tab: str, _milestone: Any, _clicks: Any, shown: dict[str, Any] | None) -> Any:
        if "tidy.submit_n_clicks" in ctx.triggered_prop_ids:
            _tidy(shown or {})
        return _listing(shown or {}) if tab == "history" else no_update
