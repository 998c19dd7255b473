"""The Sweeps view: the Lab's scenario over a grid of settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update
from dash.exceptions import PreventUpdate

from identifier.errors import InputError
from identifier.runs.sweeps import Sweep, read_values, start_sweep
from layouts.editor.state import EDITOR, current_draft
from layouts.figures.sweeps import sweep_figures
from layouts.following import follow_job
from layouts.web.access import lab, own_job, owner
from layouts.widgets import KEPT, Figure, button, download, encode, notice, plot, progress, refusal, script, table

_SUGGESTED_KEYS = [
    "identifier.gain",
    "identifier.law",
    "identifier.K",
    "identifier.bound",
    "identifier.filter",
    "identifier.forgetting",
    "noise.seed",
    "noise.relative",
    "model.lipschitz",
    "run.step",
    "plant.terms[2].delay",
    "plant.terms[2].A[1][1]",
]
_CHECKING_SECONDS = 0.2  # spent on checking cases before the sweep starts; the workers check the rest
_PLOTS = ("sweep-settling", "sweep-error", "sweep-region")
_AXIS_FIELDS = ("first-key", "first-values", "second-key", "second-values")


class _AxisText(NamedTuple):
    """What is typed for one axis: a key of the scenario, and its values."""

    key: str | None
    values: str | None


def _axis_fields(name: str, label: str, key: str = "", values: str = "") -> list[Any]:
    options = {"placeholder": "" if key else "optional", **KEPT}
    return [
        dmc.Autocomplete(id=f"{name}-key", label=label, data=_SUGGESTED_KEYS, value=key, **options),
        dmc.TextInput(id=f"{name}-values", label=f"Values of the {label.lower()}", value=values, **options),
    ]


def _form() -> list[Any]:
    hint = (
        "A setting is any key of the scenario file. Values are a list such as 1, 2, 5, or start:step:stop, "
        "where a step of x2 doubles."
    )
    start = button("Run sweep", "sweep-start", "filled", className="main")
    stop = button("Stop", "sweep-stop", disabled=True)
    return [
        *_axis_fields("first", "Setting", key="identifier.gain", values="0.125:x2:64"),
        *_axis_fields("second", "Second setting"),
        html.P(hint, className="hint"),
        html.Div([start, stop], className="row"),
        html.Div(id="sweep-refusal"),
        dcc.Store(id="sweep", storage_type="session"),
        dcc.Store(id="sweep-status"),
        dcc.Store(id="sweep-tick"),
    ]


def layout() -> list[Any]:
    """The form, and the results beside it."""
    welcome = [
        html.H2("Sweep a setting"),
        html.P("Run the scenario that is now in the Lab over one or two settings, or over noise seeds."),
    ]
    results = [
        html.Div(welcome, id="sweep-head", className="stack"),
        progress("sweep"),
        html.Div([plot(id=name) for name in _PLOTS], className="plots"),
        html.Div(id="sweep-table", className="stack"),
    ]
    return [
        html.Section(_form(), className="picker card stack"),
        html.Section(html.Div(results, className="card stack"), className="stage"),
    ]


def _read_axes(first: _AxisText, second: _AxisText) -> dict[str, list[Any]]:
    """The values of each key that is given. Raises `InputError`."""
    texts: dict[str, str] = {}
    for axis in (first, second):
        key = (axis.key or "").strip()
        if key in texts:
            raise InputError("Second setting", "is the same as the first; choose another, or leave it empty")
        if key:
            texts[key] = axis.values or ""
    return {key: read_values(values, key) for key, values in texts.items()}


def _outputs(head: Any, below: Any = None, figures: Sequence[Figure] = ()) -> list[Any]:
    """The values for the view's head, for the place below its plots, and for each plot."""
    encoded = [encode(figure) for figure in figures] if figures else [""] * len(_PLOTS)
    return [head, below, *encoded]


def _results(job_id: str) -> list[Any]:
    """The outputs for a sweep as it stands. Its table appears once it has ended. Raises `InputError`."""
    job = own_job(job_id)
    status = job.status()
    heading = html.H2(f"Sweep of {job.request.title}")
    if status.state == "queued":
        return _outputs([heading, None])
    if status.state in ("failed", "expired"):
        return _outputs([heading, notice([status.message], "bad")])
    sweep = job.read_as("sweep.json", Sweep)
    caption = html.P("A gap is a case that did not settle, diverged or has not ended yet.", className="hint")
    failures = dict.fromkeys(case.message for case in sweep.cases if case.outcome == "failed")
    below = []
    if not status.active:
        link = download(job.id, "sweep.csv", "Table (CSV)")
        below = [html.Div(link, className="row"), table(*sweep.table())]
    return _outputs([heading, caption, notice(failures, "bad")], below, sweep_figures(sweep))


def register(app: Dash) -> None:
    """Add the view's callbacks."""
    follow_job(app, "sweep", "followSweep")
    app.clientside_callback(
        script("nothing"),
        Output("sweep-refusal", "children", allow_duplicate=True),
        *(Input(name, "value") for name in _AXIS_FIELDS),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("sweep", "data"),
        Output("sweep-refusal", "children"),
        Input("sweep-start", "n_clicks"),
        *(State(name, "value") for name in _AXIS_FIELDS),
        *EDITOR,
        prevent_initial_call=True,
    )
    def start(
        _clicks: int, first_key: str, first_values: str, second_key: str, second_values: str, *_editor: Any
    ) -> tuple[Any, Any]:
        try:
            axes = _read_axes(_AxisText(first_key, first_values), _AxisText(second_key, second_values))
            job = start_sweep(lab(), owner(), current_draft().scenario(), axes, _CHECKING_SECONDS)
        except InputError as error:
            return no_update, refusal(error)
        return {"id": job.id}, None

    @app.callback(
        Output("sweep-head", "children"),
        Output("sweep-table", "children"),
        *(Output(name, "data-figure") for name in _PLOTS),
        Input("sweep-tick", "data"),
        State("sweep", "data"),
    )
    def show(_tick: Any, shown: dict[str, str] | None) -> list[Any]:
        if not shown:
            raise PreventUpdate
        try:
            return _results(shown["id"])
        except InputError as error:
            return _outputs(refusal(error))
