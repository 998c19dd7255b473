"""The tabs of results, and the callbacks that fill them."""

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update

from identifier.adaptive.parameters import terms_among
from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.models.unknowns import KINDS
from identifier.runs.lab import law_of, stages, stored_result
from identifier.scenarios.result import Result
from layouts.editor.equation import identified_equation, typed_equations
from layouts.figures.analysis import delay_map, excitation_figures, root_figure
from layouts.figures.curves import LAW_NAMES, Shown, curve_figures
from layouts.results import history, summaries
from layouts.web.access import own_job
from layouts.widgets import KEPT, encode, notice, plot, script, tabs, typeset

_CAPTIONS = {
    "estimates": (
        "Solid lines are the estimates and dashed lines the true values. "
        "In the matrix form, A2 @ 1.7 multiplies x2 delayed by 1.7 s. "
        "A selected term is drawn under the name of its nearest candidate."
    ),
    "errors": "How far the worst estimate and the worst state are from the truth, on logarithmic axes.",
    "signals": (
        "All that the identifier sees, and its estimate of y, which under least squares is y itself. "
        "A signal too fast to draw shows as a band."
    ),
    "map": "In the matrix form, a delay is real where its coefficients stay away from zero.",
}


def _curves(*names: str) -> html.Div:
    return html.Div([plot(id={"type": "curve", "key": name}) for name in names], className="plots")


def layout() -> html.Div:
    """A tab for each way of looking at a run."""
    contents: dict[str, tuple[str, list[Any]]] = {
        "estimates": ("Estimates", [_curves(*KINDS, "state-error")]),
        "errors": ("Errors", [_curves("parameter-error", "state-error-size")]),
        "signals": ("Signals", [_curves("input", "output")]),
        "map": ("Delay map", [plot(id="delay-map", size="tall")]),
        "excitation": (
            "Excitation",
            [
                html.Div(id="excitation", className="stack"),
                html.Div([plot(id="eigenvalues"), plot(id="least")], className="plots"),
            ],
        ),
        "certificate": (
            "Certificate",
            [
                html.Div(id="certificate", className="stack"),
                html.Div([plot(id="roots"), *_curves("functional").children], className="plots"),
            ],
        ),
        "design": ("Design", [html.Div(id="design", className="stack")]),
        "table": ("Table", [html.Div(id="identified", className="equation"), html.Div(id="table", className="stack")]),
    }
    empty = "Press Run, and the results appear here as they are computed."
    panels = {
        name: (
            label,
            html.Div(
                [
                    html.P(empty, id=f"{name}-empty", className="empty"),
                    html.P(_CAPTIONS.get(name), className="hint caption"),
                    *content,
                ],
                className="stack",
            ),
        )
        for name, (label, content) in contents.items()
    }
    log_time = dmc.Checkbox(id="log-time", label="Log time", checked=False, size="xs", **KEPT)
    stores = [dcc.Store(id=name) for name in ("run-milestone", "run-detail", "continued-to")]
    children = [
        tabs("results", panels | {"history": ("History", history.layout())}),
        html.Div(log_time, className="corner"),
        *stores,
    ]
    return html.Div(children, id="results-card", className="card results")


def _shown_runs(shown: dict[str, Any]) -> list[Shown]:
    """The main run and those laid over it, each with a name that tells it from the rest."""
    found = []
    for job_id in dict.fromkeys([shown["id"], *shown.get("overlays", [])]):
        with suppress(InputError):
            job = own_job(job_id)
            if job.request.kind == "run":
                scenario = stages(job)[-1].scenario
                found.append((job, scenario, law_of(job, scenario)))
    laws_differ = len({law for *_, law in found}) == len(found)
    runs = []
    for job, scenario, law in found:
        name = LAW_NAMES[law] if laws_differ else f"{LAW_NAMES[law]}, {history.short_name(job)}"
        runs.append(Shown(job.id, scenario, law, name, job.status().duration))
    return runs


def _snapshot(shown: dict[str, Any] | None) -> Result | None:
    try:
        return stored_result(own_job(shown["id"]), with_curves=False) if shown else None
    except InputError:  # the summary says why
        return None


def _design(result: Result | None) -> list[Any]:
    """What the law chose for itself, with a button that copies it."""
    if result is None:
        return []
    if result.design is None:
        nothing = 'This run chose nothing for itself. With the gain set to "auto", the gradient law designs its own.'
        return [html.P(result.assessment if result._is_listening else nothing)]
    copy = dmc.CopyButton(
        "Copy the settings", value=result.design.settings(), copiedChildren="Copied", variant="default"
    )
    return summaries.design_details(result.design, copy)


def _register_summary(app: Dash) -> None:
    @app.callback(
        Output("summary", "children"),
        Output("certificate", "children"),
        Output("roots", "data-figure"),
        Output("design", "children"),
        Input("run-milestone", "data"),
        State("run", "data"),
    )
    def summarise(_milestone: Any, shown: dict[str, Any] | None) -> tuple[Any, ...]:
        if not shown:
            return None, None, "", None
        try:
            job = own_job(shown["id"])
            status, result = job.status(), stored_result(job, with_curves=False)
            alone = job.request.kind == "certify" and status.state == "finished"
            certificate = job.read_as("certificate.json", Certificate) if alone else result and result.certificate
        except InputError as error:
            return notice([str(error)], "bad"), None, "", None
        summary = summaries.run_summary(result) if result else [certificate and summaries.verdict_line(certificate)]
        if status.state in ("failed", "expired"):
            summary = [*summary[:1], notice([status.message], "bad")]
        if not certificate:
            return summary, None, "", None
        return summary, summaries.certificate_details(certificate), encode(root_figure(certificate)), _design(result)


def register(app: Dash) -> None:
    """Add the results' callbacks. Only the tab in view is kept up to date."""
    _register_summary(app)
    app.clientside_callback(
        script("runProgress"),
        Output("run-milestone", "data"),
        Output("run-detail", "data"),
        Output("results-card", "data-shows"),
        Input("run-status", "data"),
        Input("results", "value"),
        State("run-milestone", "data"),
        State("run-detail", "data"),
    )
    app.clientside_callback(
        script("continuedTo"), Input("continued-to", "data"), State("toml", "value"), prevent_initial_call=True
    )

    @app.callback(
        Output({"type": "curve", "key": ALL}, "data-figure"), Input("run", "data"), Input("log-time", "checked")
    )
    def draw_curves(shown: dict[str, Any] | None, log_time: bool) -> list[str]:
        runs = _shown_runs(shown) if shown else []
        figures = curve_figures(runs, log_time) if runs else {}
        return [encode(figures.get(output["id"]["key"])) for output in ctx.outputs_list]

    @app.callback(
        Output("delay-map", "data-figure"),
        Output("excitation", "children"),
        Output("eigenvalues", "data-figure"),
        Output("least", "data-figure"),
        Output("identified", "children"),
        Output("table", "children"),
        Input("run-detail", "data"),
        State("run", "data"),
        prevent_initial_call=True,
    )
    def draw_details(detail: dict[str, Any], shown: dict[str, Any] | None) -> list[Any]:
        result, outputs = _snapshot(shown), list[Any]([no_update] * 6)
        if result is None:
            return [""] * 6
        if detail["tab"] == "map":
            outputs[0] = encode(delay_map(result.parameters, result.scenario, result.time))
        elif detail["tab"] == "excitation":
            outputs[1:4] = (
                summaries.excitation_details(result.excitation),
                *map(encode, excitation_figures(result.excitation)),
            )
        elif system := result.scenario.equations:
            values = system.known | {each.label: each.estimate for each in result.parameters}
            outputs[4:] = (
                typeset(typed_equations(system.text, values), "identified"),
                summaries.parameter_details(result),
            )
        else:
            floor = 0.0 if result.selection else result.scenario.document.run.tolerance
            left_out = (
                f"\n\nTerms under the tolerance of {floor:g} are left out; f0 stands for the known parts." * bool(floor)
            )
            outputs[4:] = (
                typeset(identified_equation(terms_among(result.parameters), floor) + left_out),
                summaries.parameter_details(result),
            )
        return outputs
