"""The Sweeps view: the Lab's scenario over a grid of settings."""

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update

from identifier.errors import InputError
from identifier.runs.sweeps import Sweep, read_values, start_sweep
from layouts.editor.state import EDITOR, current_draft
from layouts.figures.sweeps import sweep_figures
from layouts.following import follow_job
from layouts.web.access import lab, own_job, owner
from layouts.widgets import KEPT, button, download, encode, notice, plot, progress, refusal, script, table

_KEYS = [
    *(f"identifier.{key}" for key in ("gain", "law", "K", "bound", "filter", "forgetting")),
    *("noise.seed", "noise.relative", "model.lipschitz", "run.step", "plant.terms[2].delay", "plant.terms[2].A[1][1]"),
]
_AXES = {"first": ("Setting", "identifier.gain", "0.125:x2:64"), "second": ("Second setting", "", "")}
_CHECKING_SECONDS = 0.2  # the cases that these leave unchecked are checked by the workers
_PLOTS = ("sweep-settling", "sweep-error", "sweep-region")


def layout() -> list[Any]:
    """The form, and the results beside it."""
    fields: list[Any] = []
    for name, (label, key, values) in _AXES.items():
        options = {"placeholder": "" if key else "optional", **KEPT}
        fields += [
            dmc.Autocomplete(id=f"{name}-key", label=label, data=_KEYS, value=key, **options),
            dmc.TextInput(id=f"{name}-values", label=f"Values of the {label.lower()}", value=values, **options),
        ]
    hint = (
        "A setting is any key of the scenario file. Values are a list such as 1, 2, 5, or start:step:stop, "
        "where a step of x2 doubles."
    )
    buttons = html.Div(
        [button("Run sweep", "sweep-start", "filled", className="main"), button("Stop", "sweep-stop", disabled=True)],
        className="row",
    )
    form = [*fields, html.P(hint, className="hint"), buttons, html.Div(id="sweep-refusal")]
    welcome = [
        html.H2("Sweep a setting"),
        html.P("Run the scenario that is now in the Lab over one or two settings, or over noise seeds."),
    ]
    plots = html.Div([plot(id=name) for name in _PLOTS], className="plots")
    stores = [dcc.Store(id="sweep", storage_type="session"), dcc.Store(id="sweep-status"), dcc.Store(id="sweep-tick")]
    results = [
        html.Div(welcome, id="sweep-head", className="stack"),
        progress("sweep"),
        plots,
        html.Div(id="sweep-table", className="stack"),
    ]
    return [
        html.Section([*form, *stores], className="picker card stack"),
        html.Section(html.Div(results, className="card stack"), className="stage"),
    ]


def register(app: Dash) -> None:
    """Add the view's callbacks."""
    follow_job(app, "sweep", "followSweep")
    app.clientside_callback(
        script("nothing"),
        Output("sweep-refusal", "children", allow_duplicate=True),
        *(Input(f"{name}-{part}", "value") for name in _AXES for part in ("key", "values")),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("sweep", "data"),
        Output("sweep-refusal", "children"),
        Input("sweep-start", "n_clicks"),
        *(State(f"{name}-{part}", "value") for name in _AXES for part in ("key", "values")),
        *EDITOR,
        prevent_initial_call=True,
    )
    def start(_clicks: int, *texts: Any) -> tuple[Any, Any]:
        try:
            pairs = [(key.strip(), values or "") for key, values in (texts[:2], texts[2:4]) if key and key.strip()]
            if len(dict(pairs)) < len(pairs):
                raise InputError("Second setting", "is the same as the first; choose another, or leave it empty")
            axes = {key: read_values(values, key) for key, values in pairs}
            return {"id": start_sweep(lab(), owner(), current_draft().scenario(), axes, _CHECKING_SECONDS).id}, None
        except InputError as error:
            return no_update, refusal(error)

    @app.callback(
        Output("sweep-head", "children"),
        Output("sweep-table", "children"),
        *(Output(name, "data-figure") for name in _PLOTS),
        Input("sweep-tick", "data"),
        State("sweep", "data"),
    )
    def show(_tick: Any, shown: dict[str, str] | None) -> list[Any]:
        if not shown:
            return [no_update] * 5
        try:
            job = own_job(shown["id"])
            status, heading = job.status(), html.H2(f"Sweep of {job.request.title}")
            if status.state in ("queued", "failed", "expired"):
                return [[heading, notice([status.message] * (not status.active), "bad")], None, "", "", ""]
            sweep = job.read_as("sweep.json", Sweep)
        except InputError as error:
            return [refusal(error), None, "", "", ""]
        caption = html.P("A gap is a case that did not settle, diverged or has not ended yet.", className="hint")
        failures = notice(dict.fromkeys(case.message for case in sweep.cases if case.outcome == "failed"), "bad")
        rest = (
            []
            if status.active
            else [html.Div(download(job.id, "sweep.csv", "Table (CSV)"), className="row"), table(*sweep.table())]
        )
        return [[heading, caption, failures], rest, *map(encode, sweep_figures(sweep))]
