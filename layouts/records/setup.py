"""Choosing a log, its columns and ranges, and the kind of model."""

from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier import limits
from identifier.data.reading.columns import guess_columns
from identifier.data.reading.table import Table
from identifier.errors import InputError
from identifier.reports import number
from identifier.runs.fits import start_fit
from identifier.scenarios.samples import SAMPLES
from layouts.editor.state import EDITOR, current_draft
from layouts.figures.records import record_figure
from layouts.records.sources import COLUMNS, FORM, NO_TIME, RANGES, optional_number, ranges_in, record_in, table_in
from layouts.web.access import lab, owner
from layouts.widgets import (
    KEPT,
    attributes,
    button,
    encode,
    file_button,
    notice,
    plot,
    refusal,
    script,
    segments,
    select,
    table,
)

_MODEL_FIELDS = ("fit-mode", "order", "max-delay", "between", "subtract")


def picker() -> html.Section:
    """Where a log comes in."""
    samples = [
        button(each.title, {"type": "sample", "key": name}, "subtle", size="compact-xs")
        for name, each in SAMPLES.items()
    ]
    zone = [
        file_button("Choose a log file", "log-upload", limits.UPLOAD_BYTES),
        html.P(
            "Or drop one here, or click here and paste a table. CSV, TSV, text, xlsx or MAT, "
            f"up to {limits.UPLOAD_BYTES // 10**6} MB.",
            className="hint",
        ),
        html.Div(samples, className="row"),
    ]
    stores = [
        dcc.Store(id="log-upload"),
        dcc.Store(id="log", storage_type="session"),
        dcc.Store(id="second-log", storage_type="session"),
    ]
    drop = html.Div(
        zone, className="drop stack", tabIndex=0, role="group", **attributes(aria_label="Drop or paste a log")
    )
    return html.Section([drop, html.Div(id="log-notice"), *stores], className="picker card stack")


def _text(identity: str, label: str, placeholder: str = "") -> dmc.TextInput:
    return dmc.TextInput(id=identity, label=label, placeholder=placeholder, value="", autoComplete="off", **KEPT)


def _pair(*children: Any, only: str = "") -> html.Div:
    return html.Div(list(children), className=f"side-by-side {only}")


def layout() -> html.Section:
    """The form."""
    orders = {"auto": "Choose for me", **{str(n): str(n) for n in range(1, 5)}}
    levels = {"none": "Use u and y as logged", "first": "Subtract the first sample", "mean": "Subtract the means"}
    between = {"auto": "Automatic", "held": "Held", "smooth": "Smooth"}
    second = [
        file_button("Validate on a second file", "second-log", limits.UPLOAD_BYTES),
        button("Remove", "drop-second", "subtle", size="compact-xs"),
    ]
    children = [
        html.H3("Columns"),
        _pair(select("Input", "input-column", {}, None), select("Output", "output-column", {}, None)),
        _pair(select("Time", "time-column", {}, None), _text("sample-time", "Sample time (s)")),
        html.H3("Data to use"),
        _pair(_text("fit-from", "Fit from (s)", "the start"), _text("fit-to", "Fit to (s)", "the end")),
        _pair(
            _text("validate-from", "Hold out from (s)", "nothing"), _text("validate-to", "Hold out to (s)", "the end")
        ),
        html.Div(second, className="row"),
        html.P(id="second-name", className="hint"),
        html.H3("Model"),
        segments(
            "Kind of model",
            "fit-mode",
            {"linear": "None in mind", "scenario": "The Lab's model"},
            "linear",
            fullWidth=True,
            **KEPT,
        ),
        _pair(
            select("Order", "order", orders, "auto", **KEPT),
            _text("max-delay", "Largest dead time (s)", "automatic"),
            only="linear",
        ),
        html.P(
            "The model, law, candidate delays and bound are those now in the Lab. Its plant and input are not used.",
            className="hint scenario",
        ),
        html.Div(select("Operating point", "subtract", levels, "none", **KEPT), className="scenario"),
        html.Details([html.Summary("More"), select("The input between samples", "between", between, "auto", **KEPT)]),
        html.Div(
            [button("Fit", "fit-start", "filled", px="xl"), button("Stop", "fit-stop", disabled=True)], className="row"
        ),
        html.Div(id="fit-refusal"),
    ]
    return html.Section(
        children,
        id="fit-form",
        className="editor form card stack",
        **attributes(data_mode="linear", aria_label="Fit settings"),
    )


def preview() -> html.Div:
    """The log as it was read."""
    welcome = [
        html.H2("Identify a rig from its log"),
        html.P(
            "Bring a log of one input and one output. You get the gain, the time constants and the dead time, "
            "with a free run to judge them by."
        ),
    ]
    return html.Div(
        [html.Div(welcome, id="log-head", className="stack"), html.Div(id="log-notes"), plot(id="log-plot")],
        className="card stack",
    )


def _head(log: dict[str, str], found: Table) -> list[Any]:
    columns = found.columns[:12]
    rows = [
        [number(None if np.isnan(each.values[i]) else each.values[i], 10) for each in columns]
        for i in range(min(4, len(found.rows)))
    ]
    first = html.Details(
        [
            html.Summary(f"{len(found.rows):,} rows and {len(found.columns)} columns: show the first rows"),
            table([each.name for each in columns], rows, words=0),
        ]
    )
    return [
        html.H2(log["name"]),
        *(
            [html.P(f"Simulated, not measured: {SAMPLES[log['sample']].truth}.", className="hint")]
            if "sample" in log
            else []
        ),
        first,
    ]


def _register_loading(app: Dash) -> None:
    @app.callback(
        Output("log", "data"),
        Output("log-notice", "children"),
        Output("log-head", "children"),
        *(Output(name, prop) for name in COLUMNS[:3] for prop in ("data", "value")),
        *(Output(name, "value") for name in RANGES),
        Input("log-upload", "data"),
        Input({"type": "sample", "key": ALL}, "n_clicks"),
        State("log", "data"),
    )
    def load(upload: dict[str, str], _clicks: list[Any], kept: dict[str, Any] | None) -> list[Any]:
        trigger: Any = ctx.triggered_id
        log = (
            upload
            if trigger == "log-upload"
            else {"sample": trigger["key"], "name": SAMPLES[trigger["key"]].title}
            if trigger
            else kept
        )
        if not log:
            raise PreventUpdate
        try:
            found = table_in(log)
        except InputError as error:
            return [no_update, refusal(error), *[no_update] * 11]
        if trigger:
            set_props("fit", {"data": None})  # the last log's model stays under History
        guess = guess_columns(found)
        values = log.get("columns") or [str(each or NO_TIME) for each in guess]
        names = [{"value": str(i), "label": each.name} for i, each in enumerate(found.columns, 1)]
        choices = [[{"value": NO_TIME, "label": "No time column"}, *names], names, names]
        selects = [each for pair in zip(choices, values, strict=True) for each in pair]
        return [log, None, _head(log, found), *selects, *["" if trigger else no_update] * len(RANGES)]

    @app.callback(
        Output("log-plot", "data-figure"),
        Output("log-notes", "children"),
        Output("sample-time", "disabled"),
        Output("log", "data", allow_duplicate=True),
        *(Input(name, "value") for name in COLUMNS + RANGES),
        Input("log-head", "children"),
        State("log", "data"),
        prevent_initial_call=True,
    )
    def show(*values: Any) -> tuple[Any, ...]:
        form, log = dict(zip(COLUMNS + RANGES, values, strict=False)), values[-1]
        if not log or not form["input-column"]:
            raise PreventUpdate
        rest = form["time-column"] != NO_TIME, log | {"columns": list(values[:3])}
        try:
            record = record_in(log, form)
            return encode(record_figure(record, **ranges_in(form, record))), notice(record.notes), *rest
        except InputError as error:
            return "", refusal(error), *rest


def register(app: Dash) -> None:
    """Add the form's callbacks."""
    _register_loading(app)
    app.clientside_callback(script("same"), Output("fit-form", "data-mode"), Input("fit-mode", "value"))
    app.clientside_callback(
        script("nothing"), Output("second-log", "data"), Input("drop-second", "n_clicks"), prevent_initial_call=True
    )

    @app.callback(Output("second-name", "children"), Output("drop-second", "display"), Input("second-log", "data"))
    def name_second(log: dict[str, str] | None) -> tuple[str, str]:
        return (
            ("", "none")
            if not log
            else (f"The file {log['error']}" if "error" in log else f"Validating on {log['name']}", "block")
        )

    @app.callback(
        Output("fit", "data"),
        Output("fit-refusal", "children"),
        Input("fit-start", "n_clicks"),
        State("log", "data"),
        State("second-log", "data"),
        *FORM,
        *(State(name, "value") for name in _MODEL_FIELDS),
        *EDITOR,
        prevent_initial_call=True,
    )
    def start(_clicks: int, log: dict[str, str], second_log: dict[str, str] | None, *values: Any) -> tuple[Any, Any]:
        form = dict(zip(COLUMNS + RANGES + _MODEL_FIELDS, values, strict=False))
        try:
            record = record_in(log, form)
            second = record_in(second_log, form, like=table_in(log)) if second_log else None
            scenario = current_draft().scenario() if form["fit-mode"] == "scenario" else None
            own = (
                {"subtract": form["subtract"]}
                if scenario
                else {"order": form["order"], "max_delay": optional_number(form["max-delay"], "Largest dead time")}
            )
            chosen = {
                name: value
                for name, value in (own | {"between_samples": form["between"]}).items()
                if value not in ("auto", "none")
            }
            return {
                "id": start_fit(
                    lab(), owner(), log["name"][:200], [record], second, scenario, chosen | ranges_in(form, record)
                ).id
            }, None
        except InputError as error:
            return no_update, refusal(error)
