"""Choosing a log, its columns and ranges, and the kind of model."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from identifier import limits
from identifier.data.reading.columns import TIME_UNITS
from identifier.errors import InputError
from identifier.fits.fitting import typed_model
from identifier.models.equations import vocabulary
from identifier.reports import number
from identifier.scenarios.samples import SAMPLES
from layouts.editor.state import EDITOR, current_draft
from layouts.records import equations, work
from layouts.records.sources import (
    COLUMNS,
    FORM,
    FURTHER,
    NO_TIME,
    RANGES,
    Log,
    input_before_in,
    optional_number,
    with_logs,
)
from layouts.web.access import lab, owner
from layouts.widgets import (
    KEPT,
    attributes,
    button,
    file_button,
    notice,
    plot,
    refusal,
    script,
    segments,
    select,
    table,
)

_MODEL_FIELDS = ("order", "integrators", "max-delay", "between", "subtract", "warm-up", "input-before", "equations")
_CHOICES = (*COLUMNS[:3], *FURTHER)  # the fields that choose among a log's columns
_MORE_LOGS = 4
_SHOWN_COLUMNS = 12
_TIMED = {
    "sample-time": "Sample time",
    "max-delay": "Largest dead time",
    "fit-from": "Fit from",
    "fit-to": "Fit to",
    "validate-from": "Hold out from",
    "validate-to": "Hold out to",
}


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
        dcc.Store(id="added-log"),
        dcc.Store(id="more-logs", storage_type="session"),
    ]
    reading = html.P("Reading the file", id="log-reading", hidden=True, role="status")
    drop = html.Div(
        zone, className="drop stack", tabIndex=0, role="group", **attributes(aria_label="Drop or paste a log")
    )
    return html.Section([drop, reading, html.Div(id="log-notice"), *stores], className="picker card stack")


def _text(identity: str, label: str, placeholder: str = "") -> dmc.TextInput:
    return dmc.TextInput(id=identity, label=label, placeholder=placeholder, value="", autoComplete="off", **KEPT)


def _timed(identity: str, placeholder: str = "") -> dmc.TextInput:
    return _text(identity, f"{_TIMED[identity]} (s)", placeholder)


def _further(label: str, identity: str) -> dmc.MultiSelect:
    return dmc.MultiSelect(id=identity, label=label, placeholder="add", data=[], value=[], hidePickedOptions=True)


def _pair(*children: Any, only: str = "") -> html.Div:
    return html.Div(list(children), className=f"side-by-side {only}")


def layout() -> html.Section:
    """The form."""
    orders = {"auto": "Choose for me", **{str(n): str(n) for n in range(1, 5)}}
    integrators = {"auto": "Choose for me", **{str(n): str(n) for n in range(3)}}
    levels = {"none": "Use u and y as logged", "first": "Subtract the first sample", "mean": "Subtract the means"}
    between = {"auto": "Automatic", "held": "Held", "smooth": "Smooth"}
    second = [
        file_button("Validate on a second file", "second-log", limits.UPLOAD_BYTES),
        button("Remove", "drop-second", "subtle", size="compact-xs"),
    ]
    more = [
        file_button("Add a record of the same rig", "added-log", limits.UPLOAD_BYTES),
        button("Remove them", "drop-more", "subtle", size="compact-xs"),
    ]
    modes = {"linear": "None in mind", "equations": "My equations", "scenario": "The Lab's model"}
    children = [
        html.H3("Model"),
        segments("Kind of model", "fit-mode", modes, "linear", fullWidth=True, size="xs", **KEPT),
        equations.layout(),
        html.Div(
            _pair(select("Input", "input-column", {}, None), select("Output", "output-column", {}, None)),
            className="linear scenario",
        ),
        _pair(_further("More inputs", "more-inputs"), _further("More outputs", "more-outputs"), only="linear"),
        _pair(
            select("Order", "order", orders, "auto", **KEPT),
            select("Integrators", "integrators", integrators, "auto", **KEPT),
            only="linear",
        ),
        html.P(
            "The model, law, candidate delays and bound are those now in the Lab. Its plant and input are not used.",
            className="hint scenario",
        ),
        html.Div(select("Operating point", "subtract", levels, "none", **KEPT), className="scenario"),
        html.H3("Data to use"),
        _pair(select("Time", "time-column", {}, None), _timed("sample-time")),
        _pair(_timed("fit-from", "the start"), _timed("fit-to", "the end")),
        _pair(_timed("validate-from", "nothing"), _timed("validate-to", "the end")),
        _text("input-before", "Input before the log", "as in its first row"),
        html.Div(second, className="row"),
        html.P(id="second-name", className="hint"),
        html.Div(
            [html.Div(more, className="row"), html.P(id="more-names", className="hint")], className="stack equations"
        ),
        html.Details(
            [
                html.Summary("More"),
                _pair(
                    select("Unit of time", "time-unit", {unit: unit for unit in TIME_UNITS}, "s", **KEPT),
                    _text("warm-up", "Warm-up samples", "automatic"),
                ),
                select("The input between samples", "between", between, "auto", **KEPT),
                _timed("max-delay", "automatic"),
                dmc.Checkbox(id="keep-bad", label="Keep bad samples in the fit", checked=False, mt="xs", **KEPT),
            ]
        ),
        html.Div(
            [
                html.Div(
                    [
                        button("Fit", "fit-start", "filled", px="xl", className="main"),
                        button("Stop", "fit-stop", disabled=True),
                    ],
                    className="row",
                ),
                html.Div(id="fit-refusal"),
            ],
            className="stack actions",
        ),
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
            "Bring a log. With no model in mind you get the gain, the time constants and the dead time. "
            "Or type your own equations, and get their parameters and delays with no starting guess."
        ),
    ]
    return html.Div(
        [html.Div(welcome, id="log-head", className="stack"), html.Div(id="log-notes"), plot(id="log-plot")],
        className="card stack",
    )


def _head(log: dict[str, str], found: work.Outline) -> list[Any]:
    rows = [[number(value, 10) for value in row[:_SHOWN_COLUMNS]] for row in found.first_rows]
    first = html.Details(
        [
            html.Summary(f"{found.rows:,} rows and {len(found.names)} columns: show the first rows"),
            table(found.names[:_SHOWN_COLUMNS], rows, words=0),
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


def _name_units(chosen: str, of_record: str) -> None:
    """The two differ in a log with no time, whose ranges are counted in samples."""
    for name, label in _TIMED.items():
        set_props(name, {"label": f"{label} ({chosen if name == 'sample-time' else of_record})"})


def _register_loading(app: Dash) -> None:
    @app.callback(
        Output("log", "data"),
        Output("log-notice", "children"),
        Output("log-head", "children"),
        *(Output(name, prop) for name in _CHOICES for prop in ("data", "value")),
        *(Output(name, "value") for name in RANGES),
        Input("log-upload", "data"),
        Input({"type": "sample", "key": ALL}, "n_clicks"),
        State("log", "data"),
        running=[(Output("log-reading", "hidden"), False, True)],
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
            source = Log.of(log)
            found = with_logs([source], work.outline, source)
        except InputError as error:
            return [no_update, refusal(error), *[no_update] * (1 + 2 * len(_CHOICES) + len(RANGES))]
        if trigger:
            set_props("fit", {"data": None})  # the last log's model stays under History
        guess = found.guess
        guessed = [str(guess.time or NO_TIME), guess.input and str(guess.input), str(guess.output)]
        values = [*(log.get("columns") or guessed), *(log.get("further") or ([], []))]
        names = [{"value": str(i), "label": name} for i, name in enumerate(found.names, 1)]
        choices = [[{"value": NO_TIME, "label": "No time column"}, *names], names, names, names, names]
        selects = [each for pair in zip(choices, values, strict=True) for each in pair]
        return [log, None, _head(log, found), *selects, *["" if trigger else no_update] * len(RANGES)]

    @app.callback(
        Output("log-plot", "data-figure"),
        Output("log-notes", "children"),
        Output("sample-time", "disabled"),
        Output("log", "data", allow_duplicate=True),
        Input(equations.BINDINGS, "value"),
        *(Input(name, "value") for name in (*COLUMNS, *RANGES)),
        Input("keep-bad", "checked"),
        Input("log-head", "children"),
        State("log", "data"),
        prevent_initial_call=True,
    )
    def show(_bindings: Any, *values: Any) -> tuple[Any, ...]:
        form = dict(zip((*COLUMNS, *RANGES, "keep-bad"), values, strict=False))
        log = values[-1]
        if not log or not form["output-column"]:
            raise PreventUpdate
        rest = (
            form["time-column"] != NO_TIME,
            log | {"columns": list(values[:3]), "further": [form[name] for name in FURTHER]},
        )
        try:
            bindings = ctx.inputs_list[0] if form["fit-mode"] == "equations" else None
            bound = equations.bound_columns(bindings) if bindings else None
            source = Log.of(log)
            found = with_logs([source], work.preview, source, form, bound)
            _name_units(form["time-unit"], found.time_unit)
            return found.figure, notice(found.notes), *rest
        except InputError as error:
            return "", refusal(error), *rest


def _register_further_logs(app: Dash) -> None:
    app.clientside_callback(
        script("nothing"), Output("second-log", "data"), Input("drop-second", "n_clicks"), prevent_initial_call=True
    )

    @app.callback(Output("second-name", "children"), Output("drop-second", "display"), Input("second-log", "data"))
    def name_second(log: dict[str, str] | None) -> tuple[str, str]:
        if not log:
            return "", "none"
        return f"The file {log['error']}" if "error" in log else f"Validating on {log['name']}", "block"

    @app.callback(
        Output("more-logs", "data"),
        Output("more-names", "children"),
        Output("drop-more", "display"),
        Input("added-log", "data"),
        Input("drop-more", "n_clicks"),
        State("more-logs", "data"),
    )
    def add_log(added: dict[str, str] | None, _clicks: int, logs: list[dict[str, str]] | None) -> tuple[Any, str, str]:
        logs = [] if ctx.triggered_id == "drop-more" else logs or []
        remark = ""
        if ctx.triggered_id == "added-log" and added:
            if "error" in added:
                remark = f"The file {added['error']}. "
            elif len(logs) == _MORE_LOGS:
                remark = f"The page takes {_MORE_LOGS} further records; the command line takes more. "
            else:
                logs = [*logs, added]
        names = f"Also fitting {', '.join(log['name'] for log in logs)}" if logs else ""
        return logs, remark + names, "block" if logs else "none"


def _settings(form: dict[str, Any], has_matrices: bool) -> dict[str, Any]:
    """The options that apply to the chosen kind of model."""
    warm_up = optional_number(form["warm-up"], "Warm-up samples")
    chosen = {
        "between_samples": form["between"],
        "warm_up": warm_up,
        "input_before": input_before_in(form),
        "keep_bad_samples": bool(form["keep-bad"]),
        "max_delay": optional_number(form["max-delay"], "Largest dead time"),
    }
    if form["fit-mode"] == "linear":
        chosen |= {"order": form["order"], "integrators": form["integrators"]}
    elif has_matrices:
        chosen |= {"subtract": form["subtract"]}
    return {name: value for name, value in chosen.items() if value not in ("auto", "none")}


def register(app: Dash) -> None:
    """Add the form's callbacks."""
    _register_loading(app)
    _register_further_logs(app)
    equations.register(app)
    app.clientside_callback(script("same"), Output("fit-form", "data-mode"), Input("fit-mode", "value"))
    app.clientside_callback(
        script("nothing"),
        Output("fit-refusal", "children", allow_duplicate=True),
        *(Input(name, "value") for name in (*COLUMNS, *RANGES, *_MODEL_FIELDS, equations.BINDINGS, equations.CELLS)),
        *(Input(name, "data") for name in ("second-log", "more-logs")),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("fit", "data"),
        Output("fit-refusal", "children"),
        Input("fit-start", "n_clicks"),
        State(equations.BINDINGS, "value"),
        State(equations.CELLS, "value"),
        *(State(name, "data") for name in ("log", "second-log", "more-logs")),
        *FORM,
        *(State(name, "value") for name in _MODEL_FIELDS),
        State("keep-bad", "checked"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def start(
        _clicks: int, _bindings: Any, _cells: Any, log: Any, second_log: Any, more: Any, *values: Any
    ) -> tuple[Any, Any]:
        form = dict(zip((*COLUMNS, *RANGES, *_MODEL_FIELDS, "keep-bad"), values, strict=False))
        bindings, cells = ctx.states_list[:2]
        try:
            typed = matrices = bound = None
            if form["fit-mode"] == "equations":
                vocabulary(form["equations"])
                typed = equations.typed_in(form["equations"], cells)
                bound = equations.bound_columns(bindings) if log else None
            elif form["fit-mode"] == "scenario":
                scenario = current_draft().scenario()
                typed = typed_model(None, scenario)
                matrices = None if typed else scenario.to_dict()
            logs = [Log.of(each) for each in (log, *(more or [] if bound else []))]
            second = Log.of(second_log) if second_log else None
            order = work.FitOrder(logs, second, form, bound, typed, matrices, _settings(form, bool(matrices)))
            job_id = with_logs(filter(None, [*logs, second]), work.submit_fit, order, lab().settings, owner())
            return {"id": job_id}, None
        except InputError as error:
            return no_update, refusal(error)
