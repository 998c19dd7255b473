"""Opening a log, previewing the record in it, and adding further logs.

A log's store holds its `name`, and the `id` of its upload, the key of its `sample` or an `error`. The main log's also
keeps the chosen `columns` and `further` columns, so that they survive a reload.
"""

from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier import limits
from identifier.errors import InputError
from identifier.reports import number
from identifier.scenarios.samples import SAMPLES
from layouts.records import equations, work
from layouts.records.form import show_units
from layouts.records.sources import (
    FURTHER_COLUMNS,
    MAIN_COLUMNS,
    NO_TIME,
    RANGES,
    RECORD_FIELDS,
    Log,
    column_choices,
    with_logs,
)
from layouts.widgets import attributes, button, file_button, notice, plot, refusal, script, table

_COLUMN_FIELDS = (*MAIN_COLUMNS, *FURTHER_COLUMNS)
_MOST_FURTHER_LOGS = 4  # the server keeps only a browser's latest few uploads
_SHOWN_COLUMNS = 12  # in the table of a log's first rows
_SHOWN_DIGITS = 10  # enough for a time in seconds since 1970
_MEGABYTE = 10**6  # bytes


def picker() -> html.Section:
    """Where a log comes in."""
    samples = [
        button(sample.title, {"type": "sample", "key": name}, "subtle", size="compact-xs")
        for name, sample in SAMPLES.items()
    ]
    hint = (
        "Or drop one here, or click here and paste a table. CSV, TSV, text, xlsx or MAT, "
        f"up to {limits.UPLOAD_BYTES // _MEGABYTE} MB."
    )
    ways_in = [
        file_button("Choose a log file", "log-upload", limits.UPLOAD_BYTES),
        html.P(hint, className="hint"),
        html.Div(samples, className="row"),
    ]
    aria = attributes(aria_label="Drop or paste a log")
    children = [
        html.Div(ways_in, className="drop stack", tabIndex=0, role="group", **aria),
        html.P("Reading the file", id="log-reading", hidden=True, role="status"),
        html.Div(id="log-notice"),
        dcc.Store(id="log-upload"),
        dcc.Store(id="log", storage_type="session"),
        dcc.Store(id="second-log", storage_type="session"),
        dcc.Store(id="added-log"),
        dcc.Store(id="more-logs", storage_type="session"),
    ]
    return html.Section(children, className="picker card stack")


def preview() -> html.Div:
    """The log as it was read."""
    welcome = [
        html.H2("Identify a rig from its log"),
        html.P(
            "Bring a log. With no model in mind you get the gain, the time constants and the dead time. "
            "Or type your own equations, and get their parameters and delays with no starting guess."
        ),
    ]
    children = [html.Div(welcome, id="log-head", className="stack"), html.Div(id="log-notes"), plot(id="log-plot")]
    return html.Div(children, className="card stack")


def _head(log: dict[str, Any], outline: work.Outline) -> list[Any]:
    """A log's name, the truth behind a sample, and the first rows."""
    parts: list[Any] = [html.H2(log["name"])]
    if "sample" in log:
        truth = SAMPLES[log["sample"]].truth
        parts.append(html.P(f"Simulated, not measured: {truth}.", className="hint"))
    rows = [[number(value, _SHOWN_DIGITS) for value in row[:_SHOWN_COLUMNS]] for row in outline.first_rows]
    size = html.Summary(f"{outline.rows:,} rows and {len(outline.names)} columns: show the first rows")
    first_rows = table(outline.names[:_SHOWN_COLUMNS], rows, words=0)
    return [*parts, html.Details([size, first_rows])]


def _column_outputs(log: dict[str, Any], outline: work.Outline) -> list[Any]:
    """The entries and the value of each of `_COLUMN_FIELDS`: as chosen before a reload, or else as guessed."""
    guess = outline.guess
    guessed = [str(guess.time or NO_TIME), str(guess.input) if guess.input else None, str(guess.output)]
    main = log.get("columns") or guessed
    further = log.get("further") or [[], []]
    outputs = []
    for identity, value in zip(_COLUMN_FIELDS, [*main, *further], strict=True):
        entries = column_choices(outline.names)
        if identity == "time-column":
            entries.insert(0, {"value": NO_TIME, "label": "No time column"})
        outputs += [entries, value]
    return outputs


def _register_opening(app: Dash) -> None:
    """Open an upload or a sample; or, as the page loads, the log that was open before."""
    outputs = [
        Output("log", "data"),
        Output("log-notice", "children"),
        Output("log-head", "children"),
        *(Output(name, prop) for name in _COLUMN_FIELDS for prop in ("data", "value")),
        *(Output(name, "value") for name in RANGES),
    ]

    @app.callback(
        *outputs,
        Input("log-upload", "data"),
        Input({"type": "sample", "key": ALL}, "n_clicks"),
        State("log", "data"),
        running=[(Output("log-reading", "hidden"), False, True)],
    )
    def open_log(upload: dict[str, str], _clicks: list[Any], log: dict[str, Any] | None) -> list[Any]:
        trigger: Any = ctx.triggered_id
        is_new = bool(trigger)
        if trigger == "log-upload":
            log = upload
        elif is_new:
            log = {"sample": trigger["key"], "name": SAMPLES[trigger["key"]].title}
        if not log:
            raise PreventUpdate
        try:
            source = Log.of(log)
            outline = with_logs([source], work.outline, source)
        except InputError as error:
            the_rest = [no_update] * (len(outputs) - 2)
            return [no_update, refusal(error), *the_rest]
        if is_new:
            set_props("fit", {"data": None})  # the last log's model stays under History
        ranges = ["" if is_new else no_update for _ in RANGES]
        return [log, None, _head(log, outline), *_column_outputs(log, outline), *ranges]


def _preview_of(log: dict[str, Any], form: dict[str, Any], bindings: list[dict[str, Any]]) -> work.Preview:
    is_bound = form["fit-mode"] == "equations" and bindings
    bound = equations.bound_columns(bindings) if is_bound else None
    source = Log.of(log)
    return with_logs([source], work.preview, source, form, bound)


def _register_preview(app: Dash) -> None:
    """Plot the record whenever the log or the choice of its columns and ranges changes."""

    @app.callback(
        Output("log-plot", "data-figure"),
        Output("log-notes", "children"),
        Output("sample-time", "disabled"),
        Output("log", "data", allow_duplicate=True),
        Input(equations.BINDINGS, "value"),
        *(Input(name, "value") for name in RECORD_FIELDS),
        Input("keep-bad", "checked"),
        Input("log-head", "children"),
        State("log", "data"),
        prevent_initial_call=True,
    )
    def show(*_: Any) -> tuple[Any, ...]:
        log = ctx.states["log.data"]
        form = {name: ctx.inputs[f"{name}.value"] for name in RECORD_FIELDS}
        form["keep-bad"] = ctx.inputs["keep-bad.checked"]
        if not log or not form["output-column"]:
            raise PreventUpdate
        has_time_column = form["time-column"] != NO_TIME
        log_with_choices = log | {
            "columns": [form[name] for name in MAIN_COLUMNS],
            "further": [form[name] for name in FURTHER_COLUMNS],
        }
        try:
            shown = _preview_of(log, form, bindings=ctx.inputs_list[0])
        except InputError as error:
            return "", refusal(error), has_time_column, log_with_choices
        show_units(form["time-unit"], shown.time_unit)
        return shown.figure, notice(shown.notes), has_time_column, log_with_choices


def _register_further_logs(app: Dash) -> None:
    """Keep the file to validate on, and the further records to fit."""
    app.clientside_callback(
        script("nothing"), Output("second-log", "data"), Input("drop-second", "n_clicks"), prevent_initial_call=True
    )

    @app.callback(Output("second-name", "children"), Output("drop-second", "display"), Input("second-log", "data"))
    def name_second(log: dict[str, str] | None) -> tuple[str, str]:
        if not log:
            return "", "none"
        words = f"The file {log['error']}" if "error" in log else f"Validating on {log['name']}"
        return words, "block"

    @app.callback(
        Output("more-logs", "data"),
        Output("more-names", "children"),
        Output("drop-more", "display"),
        Input("added-log", "data"),
        Input("drop-more", "n_clicks"),
        State("more-logs", "data"),
    )
    def add_log(added: dict[str, str] | None, _clicks: int, logs: list[dict[str, str]] | None) -> tuple[Any, str, str]:
        if logs is None or "drop-more.n_clicks" in ctx.triggered_prop_ids:
            logs = []
        remark = ""
        if "added-log.data" in ctx.triggered_prop_ids and added:
            if "error" in added:
                remark = f"The file {added['error']}. "
            elif len(logs) == _MOST_FURTHER_LOGS:
                remark = f"The page takes {_MOST_FURTHER_LOGS} further records; the command line takes more. "
            else:
                logs = [*logs, added]
        if not logs:
            return logs, remark, "none"
        names = ", ".join(log["name"] for log in logs)
        return logs, f"{remark}Also fitting {names}", "block"


def register(app: Dash) -> None:
    """Add the logs' callbacks."""
    _register_opening(app)
    _register_preview(app)
    _register_further_logs(app)
